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
from ._blanks import (
    CARRY_HINT,
    KEEP_HINT,
    first_known,
    never_changes,
    refuse_blank_for_no,
    settle_missing,
    without_empty_rows,
)
from ._docstrings import documented_reader
from ._event_codes import Codes, read_codes, refuse_words
from ._interval_ends import Ends, IntervalRecords
from ._interval_roles import CROSSED, LAGGED, TYPE, TYPE_IS_TAKEN, ColumnRoles
from ._interval_timeline import Timeline
from ._interval_times import ends_with_follow_up
from ._lookalike_intervals import warn_of_timeline
from ._lookalike_logs import warn_of_missing_id
from ._named_columns import select
from ._row_ids import ids_of_rows, in_order_of_rows, likely_ids, with_row_ids

GAP_HINT = Text('If the events are unknown, use {argument:blank="gap"}.')
NO_EVENT_HINT = Text("If a blank means that there was no event, enter 0 in its place.")
NO_CODE_HINT = Text('If the row is no event, give it any other value, such as "end".')
NO_TIME_HINT = Text(
    "If the row lists a subject that had no event, name the column that says how long it was "
    "watched with {argument:follow_up}."
)


@documented_reader
def intervals_from_frame(
    frame: Frame,
    *,
    id: str | None = None,
    time: str,
    count: str | Sequence[str] | None = None,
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
    event: Codes | None = None,
    terminal_event: Codes | None = None,
    follow_up: str | None = None,
    terminal: str | None = None,
    gaps: bool = False,
) -> tuple[pd.DataFrame, Records]:
    """Build covariates and a target in the interval layout from a table.

    This layout takes logs of events with their exact times, covariates that change, late entry,
    gaps, exposure and several types of event. See :doc:`/data` for the rules.

    Parameters
    ----------
    frame : pandas or polars DataFrame
        One row for each stretch of a subject's time, in any order.
    {interval_columns}
    {missing}
    {log_columns}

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

    A log of repairs, in which the pump was watched until day 90:

    >>> log = pd.DataFrame({"id": "a", "day": [10, 25], "job": ["Repair", "Oil"], "until": 90})
    >>> X, y = intervals_from_frame(
    ...     log, id="id", time="day", count="job", event="Repair", follow_up="until"
    ... )
    >>> y["time"], y["count"]
    (array([10., 25., 90.]), array([1., 0., 0.]))
    """
    check_choice("missing", missing, ("raise", "drop", "keep"))
    check_choice("blank", blank, ("raise", "carry", "gap"))
    names = ColumnRoles.of(
        id=id,
        time=time,
        count=count,
        covariates=covariates,
        since=since,
        exposure=exposure,
        total_exposure=total_exposure,
        exact=exact,
        stratum=stratum,
        lagged=lagged,
        start=start,
        event=event,
        terminal_event=terminal_event,
        follow_up=follow_up,
        terminal=terminal,
        gaps=gaps,
    )
    table = _with_counts(select(frame, names.wanted), names)
    if names.made and TYPE in (*names.covariates, stratum) and TYPE in frame.columns:
        raise ValueError(TYPE_IS_TAKEN)

    def read(table: pd.DataFrame) -> tuple[pd.DataFrame, Records]:
        table = _without_padding(table, names)
        timeline = Timeline(table, names, blank, cumulative)
        absent = timeline.absent(missing)
        if names.terminal is not None:
            refuse_blank_for_no(table[names.terminal], absent[names.terminal])
        complete = settle_missing(timeline.table, absent, names.id, missing, _hints(names))
        if len(complete) < len(table):
            timeline = Timeline(complete.sort_index(), names, blank, cumulative)
        timeline.check()
        return _stacked(timeline, missing)

    if id is not None:
        return listing_faults(read, table, id)
    ids = ids_of_rows(frame, len(table))
    X, y = listing_faults(read, with_row_ids(table, names.id, ids), names.id)
    # Only a subject that can have more events is watched after its first.
    is_log = names.exact is True and follow_up is not None and len(y) > len(table)
    warn_of_missing_id(table[time], likely_ids(frame), is_log)
    return in_order_of_rows(X, y, ids)


def _hints(names: ColumnRoles) -> dict[str, Text]:
    """What else an error about a missing value may advise, by column."""
    hints = dict.fromkeys(names.covariates, KEEP_HINT)
    if_none = NO_CODE_HINT if names.event else NO_EVENT_HINT if names.exact is True else CARRY_HINT
    for_counts = joined([if_none, GAP_HINT])
    hints |= dict.fromkeys(names.counts, for_counts)
    if names.exact is True and names.follow_up is None:
        hints[names.time] = NO_TIME_HINT
    return hints


def _with_counts(table: pd.DataFrame, names: ColumnRoles) -> pd.DataFrame:
    """The table with counts in place of codes, or with a count of 1 for each event of a log."""
    first = names.counts[0]
    if first in names.added:
        # A row without a time is an undated event, unless its subject has no other.
        has_events = table[names.id].isin(table[names.id][table[names.time].notna()])
        table[first] = np.where(has_events, 1, np.nan)
    elif names.event:
        table[first], is_terminal = read_codes(table[first], names.event, names.terminal_event)
        if names.terminal_event:
            table[names.terminal] = np.where(table[first].isna(), np.nan, is_terminal)
    elif len(names.counts) == 1:
        refuse_words(table[first], takes_codes=True)
    return table


def _without_padding(table: pd.DataFrame, names: ColumnRoles) -> pd.DataFrame:
    """Drop the rows that have neither a time nor a count, unless one is all that a log has to say.

    If the table tells of terminal events, a subject that has no other row keeps one too.

    A row without a visit may leave blank a column that never changes within a subject. Such blanks
    are first filled in from the subject's other rows. The end of follow-up may be on any row.
    """
    table, absent = without_empty_rows(table, names.id)
    no_visit = absent[names.counts].all(axis=1)
    subject = table[names.id]
    for name in names.subject_level:
        if (spare := absent[name] & no_visit).any() and never_changes(table[name], subject):
            table[name] = table[name].where(~spare, first_known(table[name], subject))
    is_padding = no_visit & absent[[names.time, names.since or names.time]].all(axis=1)
    _spread_ends(table, names, is_padding)
    if (is_closing := ends_with_follow_up(table, names) & no_visit).any():
        is_closing &= ~is_padding | ~(subject.isin(subject[~is_padding]) | subject.duplicated())
        for name in names.counts:
            table[name] = table[name].astype(object).mask(is_closing, 0)
        if names.terminal_event:
            table.loc[is_closing, names.terminal] = 0
        is_padding &= ~is_closing
    if is_padding.all():
        raise ValueError(f"No row has a time in column {names.time!r}. Give one row per interval.")
    if names.terminal is not None and table[names.terminal].isin([1]).any():
        is_padding &= subject.isin(subject[~is_padding]) | subject.duplicated()
    _warn_of_lost(pd.Index(subject[is_padding].unique()).difference(subject[~is_padding].unique()))
    return table[~is_padding]


def _spread_ends(table: pd.DataFrame, names: ColumnRoles, is_padding: pd.Series) -> None:
    """Copy what any row says of a subject's end to its other rows, before the padding goes."""
    subject = table[names.id]
    if names.follow_up is not None and (end := table[names.follow_up]).hasnans:
        table[names.follow_up] = end.where(end.notna(), first_known(end, subject))
    if names.terminal is not None and not names.terminal_event and is_padding.any():
        flag = table[names.terminal]
        noted = first_known(flag.where(is_padding), subject)
        is_noted = noted.isin([1]) | (noted.notna() & flag.isna())
        table[names.terminal] = flag.astype(object).mask(is_noted, noted)


def _warn_of_lost(ids: pd.Index) -> None:
    if len(ids):
        subjects, lacking = list(map(plain, ids)), "interval with known events"
        warn(SUBJECTS_WITHOUT_INTERVALS(n_subjects=len(ids), subjects=subjects, lacking=lacking))


def _stacked(timeline: Timeline, missing: str) -> tuple[pd.DataFrame, Records]:
    """Build X and y from a sorted table, with a row for each interval and type of event.

    Each count column is one type of event. A subject's rows are kept together.
    """
    names = timeline.names
    table = timeline.table
    ids = timeline.rows.ids
    events = [timeline.events(name) for name in names.counts]
    ends = Ends.of(timeline, missing)
    parts = [ends.closed(name, *found) for name, found in zip(names.counts, events, strict=True)]
    subject = timeline.rows.subject[np.concatenate([part.row for part in parts])]
    if all(part.is_added.all() and np.isnan(part.count).all() for part in parts):
        raise ValueError("The table has only entry rows and gaps. Give some intervals with counts.")
    kind = np.repeat(np.array(names.counts, dtype=object), [len(part.row) for part in parts])
    order = np.argsort(subject, kind="stable")
    records, kind, subject = IntervalRecords.stacked(parts, order), kind[order], subject[order]
    rows, is_added = records.row, records.is_added

    stratum = None
    if names.stratum is not None:
        stratum = table[names.stratum].iloc[timeline.holding(names.stratum, rows)].to_numpy()
    if names.made:
        stratum = kind if stratum is None else kind + CROSSED + stratum.astype(str).astype(object)
    exposure = None if names.exposure is None else timeline.exposure()[rows]
    if (is_uncounted := is_added & np.isnan(records.count)).any():
        exposure = np.where(is_uncounted, 0, 1 if exposure is None else exposure)
    y = build_intervals(
        ids[subject],
        records.since,
        records.time,
        records.count,
        exposure,
        stratum,
        names.by_field,
        timeline.is_exact[rows] & ~is_uncounted,
        ends.flags(subject, records.time),
    )

    _warn_of_lost(ids[np.bincount(subject, minlength=len(ids)) == 0])
    warn_of_timeline(timeline, events, np.flatnonzero(np.bincount(rows[~is_added])), ends)
    X = pd.DataFrame(index=pd.RangeIndex(len(rows)))
    is_after = is_added & (records.since >= timeline.time[rows])
    for name in names.covariates:
        if name in names.made:
            X[name] = kind
        else:
            X[name] = table[name].iloc[timeline.source(name, rows, is_after)].reset_index(drop=True)
    X = X.set_axis(ids[subject])
    if names.lagged:
        X.attrs[LAGGED] = names.lagged
    return X, y
