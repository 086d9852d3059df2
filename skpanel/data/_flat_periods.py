"""Counts exactly timed events in regular periods, for statistics that need fixed intervals.

A row that ends at an event is not a count over a fixed interval: it always holds an event, however
short it is.
"""

from dataclasses import dataclass

import numpy as np

from .._utils.arrays import count_before, offsets_of, sum_by
from .._utils.typing import Flags, Floats, Ints
from ._flat_table import Panel

# A typical subject's time is cut into PERIODS_EACH periods, or into more if a small study would
# otherwise have fewer than LEAST_COUNTS counts in all.
PERIODS_EACH = 4
LEAST_COUNTS = 40
MOST_PERIODS = 1000


@dataclass(frozen=True, eq=False)
class Periods:
    """A study's intervals of follow-up, cut into pieces wherever one period of time ends.

    Several consecutive pieces may share one observed count: that of a visit, or the number of
    exactly timed events in one period.
    """

    # For each piece: its run, its times, and whether it is the last of its count.
    run: Ints
    since: Floats
    time: Floats
    is_last: Flags
    # The counts, with one entry for each piece that is the last of its count.
    count: Floats

    @classmethod
    def of(cls, panel: Panel) -> "Periods":
        """Cut the study's time into equal periods, and count the exactly timed events in each.

        The interval before a visit that found events is not cut, and nor is any interval of a
        subject that has no rows with exact times.
        """
        is_timed = _is_timed(panel)
        return cls._joined(panel, is_timed, *cut(panel.since, panel.time, _cuts(panel), is_timed))

    @classmethod
    def around(cls, panel: Panel, origin: Floats, cuts: Floats) -> tuple["Periods", Ints]:
        """Cut every interval of follow-up at the times `cuts`, measured from an `origin`.

        `origin` has a time for each run. A run is a stretch of one subject's follow-up with fixed
        covariates. Return the cut intervals, and for each the number of the period that it lies in.
        """
        shift = origin[panel.subject]
        interval, period, starts, ends = cut(panel.since - shift, panel.time - shift, cuts, True)
        # A step baseline needs the visit times as they were, to the last bit.
        bounds = panel.since[interval], panel.time[interval]
        is_first, is_last = np.diff(interval, prepend=-1) != 0, np.diff(interval, append=-1) != 0
        starts = np.where(is_first, bounds[0], np.clip(starts + shift[interval], *bounds))
        ends = np.where(is_last, bounds[1], np.clip(ends + shift[interval], *bounds))
        return cls._joined(panel, _is_timed(panel), interval, period, starts, ends), period

    @classmethod
    def _joined(
        cls,
        panel: Panel,
        is_timed: Flags,
        interval: Ints,
        period: Ints,
        starts: Floats,
        ends: Floats,
    ) -> "Periods":
        """Build the Periods from cut intervals, by finding which of them share an observed count.

        `interval`, `period`, `starts` and `ends` are the result of `cut`. `is_timed` marks the
        uncut intervals whose events have known times. Those events are totalled by period, and any
        others stay with their visit.
        """
        is_timed, series = is_timed[interval], panel.series[panel.subject[interval]]
        goes_on = is_timed[1:] & (np.diff(series) == 0) & (np.diff(period) == 0)
        ends_interval = np.diff(interval, append=-1) != 0
        is_last = ends_interval & panel.is_visit[interval]
        is_last[is_timed] = np.append(~goes_on, True)[: len(interval)][is_timed]
        number = count_before(is_last)
        count = sum_by(number[ends_interval], panel.count, int(is_last.sum()))
        return cls(panel.subject[interval], starts, ends, is_last, count)

    def by_count(self, values: Floats) -> Floats:
        """Total `values`, one for each cut interval, over those that each observed count covers."""
        return sum_by(count_before(self.is_last), values, len(self.count))


def _is_timed(panel: Panel) -> Flags:
    """Mark the intervals that are known to have no events before their end."""
    series = panel.series[panel.subject]
    has_exact = np.bincount(series, panel.is_exact)[series] > 0
    return panel.is_exact[panel.is_visit][panel.visit] | (has_exact & (panel.reported == 0))


def cut(
    since: Floats, time: Floats, cuts: Floats, is_cut: Flags | bool
) -> tuple[Ints, Ints, Floats, Floats]:
    """Cut the intervals (since, time] that `is_cut` marks at the times `cuts`.

    Return four arrays with an entry for each resulting piece: the position of the interval that it
    came from, its period, its start and its end. Period k is (cuts[k - 1], cuts[k]].
    """
    last_period = np.searchsorted(cuts, time)
    first_period = np.minimum(np.searchsorted(cuts, since, side="right"), last_period)
    n_pieces = np.where(is_cut, last_period - first_period + 1, 1)
    offsets = offsets_of(n_pieces)
    interval = np.repeat(np.arange(len(n_pieces)), n_pieces)
    period = first_period[interval] + np.arange(offsets[-1]) - offsets[interval]
    starts = np.append(0, cuts)[period]
    starts[offsets[:-1]] = since
    ends = np.append(cuts, np.inf)[period]
    ends[offsets[1:] - 1] = time
    return interval, period, starts, ends


def _cuts(panel: Panel) -> Floats:
    """The boundaries between regular periods that cover the study."""
    followed = np.bincount(panel.series, panel.last_visit - panel.entry)
    followed = followed[followed > 0]
    width = np.median(followed) / max(PERIODS_EACH, LEAST_COUNTS / len(followed))
    start, end = panel.entry.min(), panel.time.max()
    n_periods = min(round((end - start) / width), MOST_PERIODS)
    return np.linspace(start, end, n_periods + 1)[1:-1]
