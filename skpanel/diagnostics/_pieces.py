"""The pieces of time to whose residuals the lack-of-fit test gives weights.

A residual's weight must not depend on its count. The end of a row that stops at an event does, so a
study with exact times is cut into periods, and each piece gets the weight of its whole period.
"""

from dataclasses import dataclass

import numpy as np

from .._utils.arrays import count_before, sum_by
from .._utils.typing import Flags, Floats, Ints
from ..base import Expected
from ..data._flat_periods import cut

N_PERIODS = 12


@dataclass(frozen=True, eq=False)
class Pieces:
    """The stretches of the subjects' time that each give one residual to the lack-of-fit test.

    Each has an observed and an expected count, and several in a row may share one observed count.
    In a study without exact event times, they are its intervals. Otherwise those are cut at the
    ends of common periods.
    """

    run: Ints
    since: Floats
    time: Floats
    # The start and the end of the time that sets a piece's weight: its own, or its period.
    window: tuple[Floats, Floats]
    # Whether a piece is the last to share its count; that count; and the piece's expected count.
    is_last: Flags
    reported: Floats
    mean: Floats

    @classmethod
    def of(cls, expected: Expected) -> "Pieces":
        panel = expected.panel
        if not panel.is_exact.any():
            ends = panel.since, panel.time
            return cls(panel.subject, *ends, ends, panel.is_visit, panel.reported, expected.mean)
        start, end = panel.since.min(), panel.time.max()
        found_at = np.append(panel.time[panel.count > 0], end)
        cuts = np.quantile(found_at, np.arange(1, N_PERIODS) / N_PERIODS, method="lower")
        cuts = np.unique(cuts[(start < cuts) & (cuts < end)])
        interval, period, since, time = cut(panel.since, panel.time, cuts, True)
        run, window = (
            panel.subject[interval],
            (np.r_[start, cuts][period], np.r_[cuts, end][period]),
        )
        ends_interval = np.diff(interval, append=-1) != 0
        is_exact = panel.is_exact[panel.is_visit][panel.visit[interval]]
        is_last = is_exact | (ends_interval & panel.is_visit[interval])
        own_count = panel.count[interval] * ends_interval
        reported = np.where(is_exact, own_count, panel.reported[interval])
        mean = np.maximum(expected.rise(run, since, time), 0)
        return cls(run, since, time, window, is_last, reported, mean)

    def shared(self, values: Floats) -> Floats:
        """For each stretch of time, the total of `values` over those that share its count."""
        number = count_before(self.is_last)
        return sum_by(number, values, number[-1] + 1)[number]

    def in_rate(self, at_start: Floats, at_end: Floats) -> Floats:
        """The change in the log expected count of each `window`, when the log baseline changes.

        A window is the time that sets a residual's weight. The logarithm of the cumulative baseline
        changes by `at_start` and `at_end` at its two ends. The result is computed as if the rate
        were constant.
        """
        start, end = self.window
        return ((end * at_end.T - start * at_start.T) / (end - start)).T

    @property
    def log_time(self) -> Floats:
        """One plus the mean of log t over each `window`, the time that sets a residual's weight."""
        start, end = self.window
        return self.in_rate(np.log(start, out=np.zeros_like(start), where=start > 0), np.log(end))
