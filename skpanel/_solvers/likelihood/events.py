"""What a likelihood observes: the exact count at each visit.

Only the visits that found events are listed, since a count of 0 adds no term count × log(mean).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from ..._utils.arrays import sum_by
from ..._utils.typing import Floats, Ints
from ...data._flat_table import Panel
from ..design import Grouping


@dataclass(frozen=True, eq=False)
class Events:
    """The visits that found events, and the intervals that each of them reports."""

    panel: Panel
    # Whether a visit reports all the time since entry, as the pseudo-likelihood has it.
    cumulative: bool
    # Each interval's position in the panel, and its run; (n_intervals,)
    intervals: Ints
    run: Ints
    # Each interval's visit, or None if no visit reports several; and the intervals by visit.
    visit: Ints | None
    visits: Grouping
    # m, and w m; (n_visits,)
    count: Floats
    weighted_count: Floats

    @classmethod
    def of(cls, panel: Panel, weight: Floats, cumulative: bool = False) -> "Events":
        reported = panel.cumulative if cumulative else panel.reported
        intervals = np.flatnonzero(reported > 0)
        run = panel.subject[intervals]
        is_last = panel.is_visit[intervals]
        count = reported[intervals[is_last]]
        if is_last.all():
            visit, visits = None, Grouping()
        else:
            visit = np.cumsum(is_last, dtype=np.intp) - is_last
            visits = Grouping.by(visit, len(count))
        weighted_count = count * weight[run[is_last]]
        return cls(panel, cumulative, intervals, run, visit, visits, count, weighted_count)

    def log_terms(self, visit_mean: Floats) -> float:
        """The weighted sum over the visits of count × log(mean), a part of the log likelihood."""
        return float(self.weighted_count @ np.log(visit_mean))

    def log_factorials(self) -> float:
        """The weighted sum of log(count!), the part of a log likelihood free of all parameters."""
        return float(self.weighted_count @ (gammaln(self.count + 1) / self.count))

    def instants(self) -> Ints:
        """The positions of the intervals of length 0, which hold events at exact times."""
        return np.flatnonzero(self.panel.is_instant[self.intervals])

    def spans(self) -> tuple[Floats, Floats]:
        """Where each interval starts and ends."""
        end = self.panel.time[self.intervals]
        start = np.zeros_like(end) if self.cumulative else self.panel.since[self.intervals]
        return start, end

    def by_visit(self, of_intervals: Floats) -> Floats:
        """Add up the intervals' values for each visit."""
        if self.visit is None:
            return of_intervals
        return sum_by(self.visit, of_intervals, len(self.count))

    def by_run(self, of_intervals: Floats) -> Floats:
        """Add up the intervals' values for each run, a subject's stretch of constant covariates."""
        return sum_by(self.run, of_intervals, len(self.panel))

    def by_interval(self, of_visits: Floats) -> Floats:
        """Repeat each visit's value for each of its intervals."""
        return of_visits if self.visit is None else of_visits.take(self.visit, axis=0)
