"""Turns a table with one row per visit into ``(X, y)``, with a record for each subject."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._utils.messages import Either, Text
from ..._utils.typing import Flags, Floats, Frame, Records
from .._checks import Labels
from .._faults import listing_faults
from .._flat_table import Panel
from .._flatten_subjects import build_panel
from .._y_subjects import to_records
from ._blanks import DROP_HINT, settle_blanks
from ._column_values import AT_END_CURE, AT_ENTRY_CURE, Rows, number_subjects
from ._docstrings import documented_reader
from ._event_codes import refuse_words
from ._lookalike_logs import GAPS_IN_OTHER_READER, warn_of_gaps, warn_of_missing_id
from ._lookalike_periods import SINCE_IN_OTHER_READER, warn_of_late_records
from ._lookalikes import warn_of_lookalikes, warn_of_stray_date
from ._named_columns import as_names, check_once, check_one_count, select
from ._row_ids import ids_of_rows, in_order_of_rows, likely_ids, unused_name, with_row_ids

CHANGING_HINT = Text(
    Either(
        "If it really changes, use intervals_from_frame or read_intervals.",
        "If it really changes, name it in --varying.",
    )
)


@documented_reader
def panel_from_frame(
    frame: Frame,
    *,
    id: str | None = None,
    time: str,
    count: str,
    covariates: Sequence[str] = (),
    cumulative: bool = False,
    follow_up: str | None = None,
    terminal: str | None = None,
    start: str | None = None,
    missing: str = "raise",
    blank: str = "raise",
) -> tuple[pd.DataFrame, Records]:
    """Build covariates and a panel target from a table of visits.

    It warns if the times look like calendar years or like those of events, or if new counts look
    cumulative. See :doc:`/data` for the rules.

    Parameters
    ----------
    frame : pandas or polars DataFrame
        One row per visit, in any order. A row with neither time nor count is not a visit. A
        subject without visits has such a row, or one with time 0 and count 0.
    {id}
    time, count : str
        The columns with the time since entry, and the number of new events.
    {subject_columns}
    {missing}
    {subject_blank}

    Returns
    -------
    X : pandas DataFrame
        One row per subject, indexed by sorted id.
    y : structured ndarray of shape (n_subjects,)
        With the fields ``time``, ``count`` (new events), ``follow_up`` and ``terminal``.

    Examples
    --------
    >>> import pandas as pd
    >>> from skpanel import panel_from_frame
    >>> visits = pd.DataFrame(
    ...     {"who": ["b", "a", "a"], "month": [2, 6, 3], "new": [0, 2, 1], "dose": [0, 5, 5]}
    ... )
    >>> X, y = panel_from_frame(visits, id="who", time="month", count="new", covariates=["dose"])
    >>> X["dose"].to_dict(), y["time"][0]
    ({'a': 5, 'b': 0}, array([3., 6.]))
    """
    check_one_count(count)
    covariates = as_names(covariates)
    check_once("covariates", covariates)
    optional = [name for name in (follow_up, terminal, start) if name is not None]
    labels = Labels(
        None, time, count, follow_up or "follow_up", terminal or "", if_missing=DROP_HINT
    )

    def read(table: pd.DataFrame) -> tuple[pd.DataFrame, Panel, bool]:
        table = settle_blanks(table, labels, owner, covariates, optional, missing, blank)
        subject, ids = number_subjects(table[owner])
        rows = Rows(table, subject, ids, labels)
        for name, cure in [(follow_up, AT_END_CURE), (start, AT_ENTRY_CURE)]:
            if name is not None:
                rows.check_constant(name, cure)
        # Visits come first: a repeated visit is the clearer sign of two subjects with one id.
        panel = _visits(rows, follow_up, terminal, start, cumulative)
        for name in covariates:
            rows.check_constant(name, AT_ENTRY_CURE + " " + CHANGING_HINT)
        rows.check_covariates(covariates)
        has_gaps = start is None and _warn_of_gaps(rows, follow_up)
        return rows.per_subject(covariates), panel, has_gaps

    wanted = [time, count, *covariates, *optional]
    table = select(frame, wanted if id is None else [id, *wanted])
    refuse_words(table[count], takes_codes=False)
    owner = unused_name("row", wanted) if id is None else id
    row_ids = None
    if id is None:
        row_ids = ids_of_rows(frame, len(table))
        table = with_row_ids(table, owner, row_ids)
        warn_of_missing_id(table[time], likely_ids(frame))
    # A big file's table must not be in memory beside y.
    del frame
    X, panel, has_gaps = listing_faults(read, table, owner)
    del table
    has_warned = has_gaps or warn_of_lookalikes(
        panel, labels, cumulative, has_start=start is not None, has_ends=follow_up is not None
    )
    if not (has_warned or cumulative):
        warn_of_late_records(count, panel, None, SINCE_IN_OTHER_READER)
    if start is not None:
        warn_of_stray_date(panel, X.index, time, start)
    y = to_records(panel, X.index)
    return (X, y) if row_ids is None else in_order_of_rows(X, y, row_ids)


def _warn_of_gaps(rows: Rows, follow_up: str | None) -> bool:
    """Warn if the order of the rows shows that their times are gaps, and return whether it did."""
    name = rows.labels.time
    subject, time, count = rows.subject, rows.elapsed(name, None), rows.numbers(rows.labels.count)
    ends = None if follow_up is None else rows.elapsed(follow_up, None)
    if not (is_visit := ~np.isnan(count)).all():
        subject, time, count = subject[is_visit], time[is_visit], count[is_visit]
        ends = None if ends is None else ends[is_visit]
    return warn_of_gaps(name, subject, time, count, ends, GAPS_IN_OTHER_READER)


def _ends_by_rows(rows: Rows, time: Floats, is_visit: Flags, is_flagged: Flags) -> Floats | None:
    """The ends of follow-up, if the table gives terminal events rows of their own, without counts.

    A subject's follow-up then ends at the first such row that is flagged, or else at its last row.
    """
    is_flagged_at_visit = np.bincount(rows.subject, is_flagged & is_visit & (time > 0)) > 0
    is_death = is_flagged & ~is_flagged_at_visit[rows.subject] & (time > 0)
    if not is_death.any():
        return None
    last, death = np.zeros(len(rows.first)), np.full(len(rows.first), np.inf)
    np.fmax.at(last, rows.subject, time)
    np.minimum.at(death, rows.subject[is_death], time[is_death])
    return np.minimum(last, death)


def _visits(
    rows: Rows, follow_up: str | None, terminal: str | None, start: str | None, cumulative: bool
) -> Panel:
    """Read a table's times, counts, ends of follow-up and terminal events into a checked Panel."""
    labels = rows.labels
    time = rows.elapsed(labels.time, start)
    is_visit = rows.table[labels.count].notna().to_numpy()
    count = rows.numbers(labels.count)
    ends = None
    if follow_up is not None:
        ends = rows.elapsed(follow_up, start)[rows.first]
        labels.for_rows(rows.first).check_amounts(ends, np.arange(len(ends)), follow_up)
    died = np.zeros(len(rows.first), dtype=bool)
    if terminal is not None:
        died = rows.terminal(terminal, time, is_visit)
        if ends is None:
            ends = _ends_by_rows(rows, time, is_visit, rows.flags(terminal))
    subject = rows.subject
    if not is_visit.all():
        subject, time, count = subject[is_visit], time[is_visit], count[is_visit]
        labels = labels.for_rows(is_visit)
    return build_panel(subject, time, count, ends, died, cumulative, labels)
