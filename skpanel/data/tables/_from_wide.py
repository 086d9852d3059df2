"""Turns a table with one row per subject and a column for each visit into ``(X, y)``."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ..._utils.params import check_choice
from ..._utils.typing import Flags, Floats, Frame, Records
from .._checks import Labels
from .._faults import listing_faults, plain
from .._flat_table import Panel
from .._flatten_subjects import build_panel
from .._y_subjects import to_records
from ._blanks import CARRY_HINT, refuse_blank_for_no, refuse_missing_id
from ._column_values import Rows, number_subjects
from ._lookalikes import warn_of_lookalikes
from ._named_columns import as_names, check_once, select
from ._row_ids import ids_of_rows


def panel_from_wide(
    frame: Frame,
    *,
    counts: Sequence[str],
    times: Sequence[float | str],
    id: str | None = None,
    covariates: Sequence[str] = (),
    cumulative: bool = False,
    blank: str = "raise",
    follow_up: str | None = None,
    terminal: str | None = None,
) -> tuple[pd.DataFrame, Records]:
    """Build covariates and a panel target from a table with a column for each visit.

    A blank count means that there was no visit if its time is blank too, if the subject has no
    later count, or if the counts are cumulative. A subject may have no visit at all.

    Parameters
    ----------
    frame : pandas or polars DataFrame
        One row per subject.
    counts : sequence of str
        The columns with the number of new events, one for each visit.
    times : sequence of float or str
        For each of `counts`, the time since entry, or the name of the column that holds it.
    id : str, optional
        The column with the subject. By default the rows keep their order and their index.
    covariates : sequence of str, default=()
        The columns to return in `X`. Text stays text.
    cumulative : bool, default=False
        Whether `counts` hold the number of events since entry.
    blank : {"raise", "carry"}, default="raise"
        What any other blank count means. "carry": there was no visit, and the next one counts
        the events since the one before.
    follow_up : str, optional
        The column with the end of follow-up, as a time since entry. By default the last visit.
    terminal : str, optional
        The column that is 1 or True if follow-up ended with a terminal event, such as death.

    Returns
    -------
    X : pandas DataFrame
        One row per subject, indexed by sorted id if `id` is given.
    y : structured ndarray of shape (n_subjects,)
        With the fields ``time``, ``count`` (new events), ``follow_up`` and ``terminal``.

    Examples
    --------
    >>> import pandas as pd
    >>> from skpanel import panel_from_wide
    >>> wide = pd.DataFrame({"dose": [5, 0], "week2": [1, 4], "week6": [3, None]})
    >>> X, y = panel_from_wide(wide, counts=["week2", "week6"], times=[2, 6], covariates=["dose"])
    >>> y["count"][0], y["follow_up"]
    (array([1., 3.]), array([6., 2.]))
    """
    check_choice("blank", blank, ("raise", "carry"))
    counts, covariates = as_names(counts), as_names(covariates)
    check_once("counts", counts)
    check_once("covariates", covariates)
    when = _check_times(times, len(counts))
    named = [name for name in (id, *when, follow_up, terminal) if isinstance(name, str)]
    table = select(frame, [*named, *counts, *covariates])
    index = ids_of_rows(frame, len(table)) if id is None else table.index
    labels = Labels(
        time=_name_for_all(when, "times"),
        count=_name_for_all(counts, "counts"),
        follow_up=follow_up or "follow_up",
    )

    def read(table: pd.DataFrame) -> tuple[pd.DataFrame, Panel]:
        rows = _subjects(table, id, index, labels)
        rows.check_covariates(covariates)
        if terminal is not None:
            refuse_blank_for_no(table[terminal], table[terminal].isna())
        for name in (*covariates, *filter(None, (follow_up, terminal))):
            rows.refuse_if(table[name].isna(), name, "a missing value", Labels.if_missing)
        ends = None if follow_up is None else _times(rows, follow_up)[rows.first]
        died = np.zeros(len(table), dtype=bool) if terminal is None else rows.flags(terminal)
        panel = _visits(rows, counts, when, ends, died[rows.first], cumulative, blank)
        return rows.per_subject(covariates), panel

    X, panel = listing_faults(read, table, id)
    warn_of_lookalikes(panel, labels, cumulative, has_start=None, has_ends=follow_up is not None)
    return X, to_records(panel, X.index)


def _visits(
    rows: Rows,
    counts: list[str],
    when: list[float | str],
    ends: Floats | None,
    died: Flags,
    cumulative: bool,
    blank: str,
) -> Panel:
    """Read a table that has a column of counts for each visit into a checked Panel.

    For each of the columns `counts`, `when` has the visit's time or the name of a column of times.
    `ends` and `died` say when and how each subject's follow-up ended.
    """
    count = np.column_stack([_amounts(rows, name, rows.numbers(name)) for name in counts])
    time = np.column_stack([_times(rows, entry) for entry in when])
    is_visit = ~np.isnan(count)
    last = np.where(is_visit, time, 0).max(axis=1)
    for k, name in enumerate(counts):
        untimed = is_visit[:, k] & np.isnan(time[:, k])
        rows.refuse_if(
            untimed, str(when[k]), "a missing value", f"Fill it in: {name!r} has a count."
        )
        if blank == "raise" and not cumulative:
            skipped = ~is_visit[:, k] & (time[:, k] > 0) & (time[:, k] < last)
            rows.refuse_if(skipped, name, "a missing value", "Fill it in. " + CARRY_HINT)

    row = np.nonzero(is_visit)[0]
    labels = rows.labels.for_rows(row)
    return build_panel(
        rows.subject[row], time[is_visit], count[is_visit], ends, died, cumulative, labels
    )


def _check_times(times: Iterable[float | str], n_visits: int) -> list[float | str]:
    given = [plain(entry) for entry in ([times] if np.isscalar(times) else times)]
    if len(given) != n_visits or not given:
        raise ValueError(
            f"counts names {n_visits} columns and times has {len(given)} entries. Give one of each "
            "for every visit."
        )
    return [_check_time(entry) for entry in given]


def _check_time(entry: object) -> float | str:
    if isinstance(entry, str) or (isinstance(entry, int | float) and 0 <= entry < np.inf):
        return entry
    raise ValueError(
        f"times holds {entry!r}. Give finite numbers, at least 0, or names of columns."
    )


def _subjects(table: pd.DataFrame, id: str | None, index: pd.Index, labels: Labels) -> Rows:
    """Match each row to its subject, by the `id` column or else the `index` of the user's frame."""
    if id is None:
        ids = index if len(table) == len(index) else index[table.index]
        return Rows(table, np.arange(len(table), dtype=np.intp), ids, labels)
    if (unknown := table[id].isna() | table[id].isin([""])).any():
        refuse_missing_id(unknown, id)
    subject, ids = number_subjects(table[id])
    rows = Rows(table, subject, ids, labels)
    cure = "Give one row per subject; panel_from_frame takes one row per visit."
    rows.refuse_if(table[id].duplicated(), id, "a second row", cure)
    return rows


def _times(rows: Rows, entry: float | str) -> Floats:
    """Each subject's time of one visit, from a number that all share or from a column's name."""
    if not isinstance(entry, str):
        return np.full(len(rows.table), float(entry))
    if rows.dates(entry) is not None:
        raise ValueError(f"Column {entry!r} holds dates. Subtract the date of entry from it.")
    return _amounts(rows, entry, rows.elapsed(entry, None))


def _amounts(rows: Rows, name: str, values: Floats) -> Floats:
    rows.check_amounts(values, name, ~np.isnan(values))
    return values


def _name_for_all(columns: Sequence[float | str], otherwise: str) -> str:
    """One name for several columns in a message, such as "week2 to week6", or else `otherwise`."""
    if not all(isinstance(name, str) for name in columns):
        return otherwise
    first, last = columns[0], columns[-1]
    return f"{first}" if first == last else f"{first} to {last}"
