"""Reads when each row of a table of intervals begins and ends, and when its follow-up ended."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._utils.messages import Text
from ..._utils.typing import Flags, Floats
from .._near_ties import merge_near_ties
from ._column_values import Rows
from ._interval_roles import ColumnRoles

DATES_AS_GAPS = (
    "Column {column!r} holds dates, and not gaps of time. Omit {argument:gaps}, and name the "
    "column of entry dates with {argument:start}."
)
NEGATIVE_GAP_CURE = "A gap is the time since the subject's previous row. Correct it."


class RowTimes(NamedTuple):
    """Each row's times since entry."""

    # If the table does not say when its rows begin, this is `time`.
    since: Floats
    time: Floats
    # The end of the subject's follow-up, or NaN if the table does not say.
    follow_up: Floats


def read_times(rows: Rows, names: ColumnRoles) -> RowTimes:
    """Read the rows' times, and make those that differ only by rounding equal."""
    time = _summed_gaps(rows, names.time) if names.gaps else rows.elapsed(names.time, names.start)
    follow_up = np.full(len(time), np.nan)
    if names.follow_up is not None:
        follow_up = rows.elapsed(names.follow_up, names.start)
        time = np.where(ends_with_follow_up(rows.table, names), follow_up, time)
    since = time if names.since is None else rows.elapsed(names.since, names.start)
    if (is_listing := lists_subject(rows.table, names)).any():
        since, time = np.where(is_listing, 0, since), np.where(is_listing, 0, time)
    every = np.concatenate([since, time, follow_up])
    valid = (every >= 0) & (every < np.inf)
    every[valid] = merge_near_ties(every[valid])
    return RowTimes(*np.split(every, 3))


def ends_with_follow_up(table: pd.DataFrame, names: ColumnRoles) -> Flags:
    """Mark the rows of a log of events that have neither a time nor an event.

    Such a row lists a subject who never had one, or says how a subject's follow-up ended.
    """
    if names.follow_up is None:
        return np.zeros(len(table), dtype=bool)
    is_exact = bool(names.exact) if names.flag is None else table[names.flag].isin([1]).to_numpy()
    counts = table[names.counts]
    has_none = (counts.isna() | counts.isin([0])).all(axis=1)
    return (table[names.time].isna() & has_none & is_exact).to_numpy(dtype=bool)


def lists_subject(table: pd.DataFrame, names: ColumnRoles) -> Flags:
    """Mark the rows with no time and no count, other than those that close a log.

    A study with terminal events keeps one for each subject without visits, as its entry row.
    """
    is_empty = table[[names.time, names.since or names.time, *names.counts]].isna().all(axis=1)
    return is_empty.to_numpy() & ~ends_with_follow_up(table, names)


def _summed_gaps(rows: Rows, name: str) -> Floats:
    """The time since entry, from each row's gap since its subject's previous row in the table."""
    if rows.dates(name) is not None:
        raise ValueError(Text(DATES_AS_GAPS, column=name))
    gap = rows.elapsed(name, None)
    rows.refuse_if(gap < 0, name, "a negative gap, {},", NEGATIVE_GAP_CURE)
    rows.check_amounts(gap, name, ~np.isnan(gap))
    return pd.Series(gap).groupby(rows.subject).cumsum().to_numpy()
