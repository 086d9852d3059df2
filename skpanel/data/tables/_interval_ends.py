"""When and how each subject's follow-up ended, and the rows that say so in the interval layout."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import pandas as pd

from ..._utils.messages import Text
from ..._utils.typing import Flags, Floats, Ints
from .._faults import Cell
from ._column_values import AT_END_CURE
from ._interval_timeline import Timeline

# One time that is stored in both single and double precision differs by less than this share.
SINGLE_PRECISION = 1e-7
LATE_CURE = "Extend the follow-up to the subject's last row, or remove the later rows."
AFTER_DEATH_CURE = Text(
    "Correct the times, or remove the later rows. If subjects go on after such a row, leave its "
    "value out of {argument:terminal_event}."
)
UNKNOWN_TOTAL_CURE = "Give it a last row at the end of follow-up, with that total and no event."
UNKNOWN_STRATUM_CURE = Text(
    "Give it a last row at the end of follow-up, with no event, in each stratum that it was then "
    "in. For several types of event, give {argument:count} a column for each."
)


@dataclass(frozen=True)
class IntervalRecords:
    """Records of y, each with the `row` of the sorted table that gives its other values."""

    row: Ints
    since: Floats
    time: Floats
    count: Floats
    # Whether it is no counted row of the table, but is added to reach the end of follow-up.
    is_added: Flags

    @classmethod
    def stacked(cls, parts: list[Self], order: Ints) -> Self:
        """The records of all these parts, one after another and then put in this `order`."""
        names = (field.name for field in fields(cls))
        return cls(*(np.concatenate([vars(part)[name] for part in parts])[order] for name in names))


@dataclass(frozen=True)
class Ends:
    """The end of each subject's follow-up, in a checked table of intervals."""

    timeline: Timeline
    # For each subject: when its follow-up ended, or NaN if that is merely its last row's time; and
    # whether a terminal event ended it.
    time: Floats
    is_terminal: Flags
    # Whether it has no interval, and is kept because it was at risk of a terminal event.
    is_unvisited: Flags

    @classmethod
    def of(cls, timeline: Timeline, missing: str) -> Self:
        """Read the ends from the table, and refuse any row that comes after its subject's."""
        names, rows = timeline.names, timeline.rows
        end = timeline.follow_up[rows.first]
        is_terminal = np.zeros(len(end), dtype=bool)
        if names.follow_up is None and names.terminal is None:
            return cls(timeline, end, is_terminal, is_terminal)
        last = np.zeros(len(end))
        np.maximum.at(last, rows.subject, timeline.time)
        if names.follow_up is not None:
            rows.check_amounts(timeline.follow_up, names.follow_up, np.ones_like(timeline.is_used))
            rows.check_constant(names.follow_up, AT_END_CURE)
            end = np.where(np.abs(end - last) < SINGLE_PRECISION * last, last, end)
            _refuse_late_rows(timeline, end, names.follow_up)
        if names.terminal_event:
            is_terminal = _ends_by_code(timeline, last)
            end = np.where(is_terminal, last, end)
        elif names.terminal is not None:
            is_given = rows.table[names.terminal].notna().to_numpy()
            is_terminal = rows.terminal(names.terminal, timeline.time, is_given)
        is_unvisited = timeline.is_unvisited[rows.first] & is_terminal.any()
        for lacks in timeline.lacking(missing).values():
            is_unvisited[rows.subject[lacks]] = False
        # Without any terminal event, time whose events are unknown has no use.
        end = np.where(np.isnan(end) & is_terminal.any(), last, end)
        return cls(timeline, end, is_terminal, is_unvisited)

    def closed(self, name: str, rows: Ints, count: Floats) -> IntervalRecords:
        """These rows of the count column `name`, and any that are needed to reach the ends.

        After an exact row, the subject was watched and had no event. After a visit nobody counted,
        so the added rows have the count NaN. With terminal events, each gap among them keeps its
        own covariates, and a subject without any interval gets such rows from its entry.
        """
        timeline = self.timeline
        last = np.flatnonzero(np.append(timeline.is_first[1:], True))
        is_known = ~timeline.is_blank[name].to_numpy() | timeline.is_entry
        is_watched = (timeline.is_exact & is_known)[last] & (timeline.names.follow_up is not None)
        counted_until = np.full(len(last), np.nan)
        np.fmax.at(counted_until, timeline.series[rows], timeline.time[rows])
        since = np.where(is_watched, timeline.time[last], counted_until)
        end = self.time[timeline.rows.subject[last]]
        is_unvisited = self.is_unvisited[timeline.rows.subject[last]]
        is_watched &= end > since
        self._refuse_unknown_values(last[is_watched])
        entry = np.fmin(timeline.since, timeline.time)[timeline.is_first]
        since = np.where(is_unvisited & ~is_watched, np.nan_to_num(entry), since)
        # The gaps after the last count, and where each begins.
        gaps = np.flatnonzero((timeline.time > since[timeline.series]) & self.is_terminal.any())
        gaps = gaps[timeline.time[gaps] > timeline.before(timeline.time, 0)[gaps]]
        gap_since = np.maximum(
            timeline.before(timeline.time, 0)[gaps], since[timeline.series[gaps]]
        )
        np.maximum.at(since, timeline.series[gaps], timeline.time[gaps])
        is_unvisited[timeline.series[gaps]] = False
        goes_on = (end > since) | is_unvisited
        row = np.concatenate([rows, gaps, last[goes_on]])
        closing = np.where(is_watched, 0, np.nan)[goes_on]
        return IntervalRecords(
            row=row,
            since=np.concatenate([timeline.since[rows], gap_since, since[goes_on]]),
            time=np.concatenate([timeline.time[rows], timeline.time[gaps], end[goes_on]]),
            count=np.concatenate([count, np.full(len(gaps), np.nan), closing]),
            is_added=np.arange(len(row)) >= len(rows),
        )

    def _refuse_unknown_values(self, last: Ints) -> None:
        """Refuse to go on from these `last` rows, if their values cannot be taken to hold on."""
        timeline, names = self.timeline, self.timeline.names
        is_open = np.isin(np.arange(len(timeline.time)), last)
        problem = "no value for the time after its last row, ({}, {}],"
        if names.is_total and names.exposure is not None:
            timeline.refuse_if(is_open, names.exposure, problem, UNKNOWN_TOTAL_CURE, True)
        if names.stratum is not None and len(last):
            subject = timeline.rows.subject
            stratum = pd.factorize(timeline.table[names.stratum])[0]
            has_several = np.isin(
                subject, subject[stratum != stratum[timeline.rows.first][subject]]
            )
            wrong = is_open & has_several
            timeline.refuse_if(wrong, names.stratum, problem, UNKNOWN_STRATUM_CURE, True)

    def flags(self, subject: Ints, time: Floats) -> Flags | None:
        """Whether each record ends in its subject's terminal event; None if no ends were named."""
        names = self.timeline.names
        if names.follow_up is None and names.terminal is None:
            return None
        return self.is_terminal[subject] & (time == self.time[subject])


def _refuse_late_rows(timeline: Timeline, end: Floats, name: str) -> None:
    rows, names = timeline.rows, timeline.names
    if (is_late := timeline.time > end[rows.subject]).any():
        k = is_late.argmax()
        has_events = any(rows.numbers(count)[k] > 0 for count in names.counts)
        what = "an event" if timeline.is_exact[k] and has_events else "a row"
        problem = f"{what} at {{}}, after follow-up ends at {{}},"
        cells = timeline.end_cell(k), rows.labels.cell(k, name)
        rows.labels.refuse(rows.subject[k], name, problem, LATE_CURE, *cells)


def _ends_by_code(timeline: Timeline, last: Floats) -> Flags:
    """Whether each subject has a row with the code of a terminal event. None may come later.

    `last` has the time of each subject's last row.
    """
    rows, names = timeline.rows, timeline.names
    is_death = rows.table[names.terminal].to_numpy(dtype=bool)
    if (is_early := is_death & (timeline.time < last[rows.subject])).any():
        k = is_early.argmax()
        later = ((rows.subject == rows.subject[k]) & (timeline.time > timeline.time[k])).argmax()
        problem = "a row at {} after its terminal event at {}"
        cells = (
            timeline.end_cell(later),
            timeline.end_cell(k),
            # These name the two rows.
            *(Cell(rows.table.index[row], names.counts[0], None) for row in (k, later)),
        )
        rows.labels.refuse(rows.subject[k], names.counts[0], problem, AFTER_DEATH_CURE, *cells)
    return np.bincount(rows.subject[is_death], minlength=len(last)) > 0
