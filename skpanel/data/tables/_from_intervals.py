"""Turns a table with a row for each stretch of a subject's time into the interval layout."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._cautions import warn
from ..._utils.messages import Text, joined
from ..._utils.params import check_choice
from ..._utils.typing import Frame, Records
from .._faults import listing_faults, plain
from .._y_intervals import SUBJECTS_WITHOUT_INTERVALS, build_intervals
from ._blanks import CARRY_HINT, KEEP_HINT, never_changes, settle_missing, without_empty_rows
from ._docstrings import documented_reader
from ._interval_roles import CROSSED, LAGGED, TYPE, TYPE_IS_TAKEN, ColumnRoles
from ._interval_timeline import Timeline
from ._lookalike_intervals import warn_of_timeline
from ._named_columns import select

GAP_HINT = Text('If the events are unknown, use {argument:blank="gap"}.')


@documented_reader
def intervals_from_frame(
    frame: Frame,
    *,
    id: str,
    time: str,
    count: str | Sequence[str],
    covariates: Sequence[str] = (),
    since: str | None = None,
    exposure: str | None = None,
    total_exposure: str | None = None,
    exact: bool | str = False,
    stratum: str | None = None,
    lagged: Sequence[str] = (),
    blank: str = "raise",
    cumulative: bool = False,
    start: str | None = None,
    missing: str = "raise",
) -> tuple[pd.DataFrame, Records]:
    """Build covariates and a target in the interval layout from a table.

    This layout takes covariates that change, late entry, gaps, exposure and several types of
    event. See :doc:`/data` for the rules.

    Parameters
    ----------
    frame : pandas or polars DataFrame
        One row for each stretch of a subject's time, in any order.
    {interval_columns}
    {missing}

    Returns
    -------
    {intervals}

    Examples
    --------
    >>> import pandas as pd
    >>> from skpanel import intervals_from_frame
    >>> visits = pd.DataFrame({"id": "a", "week": [2, 6], "new": [1, 3], "dose": [5, 10]})
    >>> X, y = intervals_from_frame(visits, id="id", time="week", count="new", covariates=["dose"])
    >>> X["dose"].tolist(), y["since"], y["time"]
    ([5, 10], array([0., 2.]), array([2., 6.]))
    """
    check_choice("missing", missing, ("raise", "drop", "keep"))
    check_choice("blank", blank, ("raise", "carry", "gap"))
    names = ColumnRoles.of(
        id, time, count, covariates, since, exposure, stratum, lagged, start, total_exposure, exact
    )
    table = select(frame, names.wanted)
    if names.made and TYPE in (*names.covariates, stratum) and TYPE in frame.columns:
        raise ValueError(TYPE_IS_TAKEN)
    hints = dict.fromkeys(names.covariates, KEEP_HINT)
    hints |= dict.fromkeys(names.counts, joined([CARRY_HINT, GAP_HINT]))

    def read(table: pd.DataFrame) -> tuple[pd.DataFrame, Records]:
        table = _without_padding(table, names)
        timeline = Timeline(table, names, blank, cumulative)
        complete = settle_missing(timeline.table, timeline.absent(missing), id, missing, hints)
        if len(complete) < len(table):
            timeline = Timeline(complete, names, blank, cumulative)
        timeline.check()
        return _stacked(timeline)

    return listing_faults(read, table, id)


def _without_padding(table: pd.DataFrame, names: ColumnRoles) -> pd.DataFrame:
    """Drop the rows that have neither a time nor a count.

    A row without a visit may leave blank a column that never changes within a subject. Such blanks
    are first filled in from the subject's other rows.
    """
    table, absent = without_empty_rows(table, names.id)
    no_visit = absent[names.counts].all(axis=1)
    subject = table[names.id]
    for name in names.subject_level:
        if (spare := absent[name] & no_visit).any() and never_changes(table[name], subject):
            known = table[name].groupby(subject, observed=True).transform("first")
            table[name] = table[name].where(~spare, known)
    is_padding = no_visit & absent[[names.time, names.since or names.time]].all(axis=1)
    if is_padding.all():
        raise ValueError(f"No row has a time in column {names.time!r}. Give one row per interval.")
    _warn_of_lost(pd.Index(subject[is_padding].unique()).difference(subject[~is_padding].unique()))
    return table[~is_padding]


def _warn_of_lost(ids: pd.Index) -> None:
    if len(ids):
        subjects, lacking = list(map(plain, ids)), "interval with known events"
        warn(SUBJECTS_WITHOUT_INTERVALS(n_subjects=len(ids), subjects=subjects, lacking=lacking))


def _stacked(timeline: Timeline) -> tuple[pd.DataFrame, Records]:
    """Build X and y from a sorted table, with a row for each interval and type of event.

    Each count column is one type of event. A subject's rows are kept together.
    """
    names = timeline.names
    table = timeline.table
    ids = timeline.rows.ids
    events = [timeline.events(name) for name in names.counts]
    rows, count = map(np.concatenate, zip(*events, strict=True))
    if len(rows) == 0:
        raise ValueError("The table has only entry rows and gaps. Give some intervals with counts.")
    kind = np.repeat(np.array(names.counts, dtype=object), [len(part) for part, _ in events])
    order = np.argsort(timeline.rows.subject[rows], kind="stable")
    rows, count, kind = rows[order], count[order], kind[order]
    subject = timeline.rows.subject[rows]

    stratum = None if names.stratum is None else table[names.stratum].iloc[rows].to_numpy()
    if names.made:
        stratum = kind if stratum is None else kind + CROSSED + stratum.astype(str).astype(object)
    exposure = None if names.exposure is None else timeline.exposure()[rows]
    y = build_intervals(
        ids[subject],
        timeline.since[rows],
        timeline.time[rows],
        count,
        exposure,
        stratum,
        names.by_field,
        timeline.is_exact[rows],
    )

    _warn_of_lost(ids[np.bincount(subject, minlength=len(ids)) == 0])
    warn_of_timeline(timeline, events, np.flatnonzero(np.bincount(rows)))
    X = pd.DataFrame(index=pd.RangeIndex(len(rows)))
    for name in names.covariates:
        if name in names.made:
            X[name] = kind
        else:
            X[name] = table[name].iloc[timeline.source(name, rows)].reset_index(drop=True)
    X = X.set_axis(ids[subject])
    if names.lagged:
        X.attrs[LAGGED] = names.lagged
    return X, y
