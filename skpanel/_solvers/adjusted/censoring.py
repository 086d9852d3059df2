"""Weights that let the subjects who are followed at each time stand for all who are alive then.

In an arm of total weight n, what happens at the time t has the weight ω(t) = n S(t−) / Y(t), for
the arm's Kaplan-Meier curve S and its weight at risk Y. Without late entry, that is the inverse of
the chance of not having left. The arm's mean of the weighted counts is Ghosh and Lin's ∫ S dR.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._utils.arrays import safe_ratio, sum_by
from ..._utils.typing import Floats, Ints
from ..completion import Stretches
from ..curves import MeanCurve
from ..kaplan_meier import KaplanMeier
from .course import Window
from .lives import Lives

# A stretch over which less than this share of a clock passes is taken as an instant, at its end.
INSTANT = 1e-9


@dataclass(frozen=True, eq=False)
class _Spread:
    """Stretches of one arm and stratum, placed on the cells of the arm's Kaplan-Meier curve."""

    arm: int
    # The stretches' positions, and those of their starts and stops among the curve's times.
    rows: Ints
    start: Ints
    stop: Ints
    # How much of the clock passes in each cell.
    steps: Floats

    def total(self, by_cell: Floats | float) -> Floats:
        """Integrate a value for each cell over each stretch, by the clock."""
        running = np.cumsum(self.steps * by_cell)
        return running[self.stop] - running[self.start]

    @property
    def rise(self) -> Floats:
        """How much of the clock passes over each stretch, or 0 for an instant."""
        rise = self.total(1.0)
        return rise * (rise > INSTANT * self.steps.sum())

    def mean(self, by_cell: Floats) -> Floats:
        rise = self.rise
        return np.where(rise > 0, safe_ratio(self.total(by_cell), rise), by_cell[self.stop])

    def by_cell(self, amount: Floats) -> Floats:
        """Share each stretch's amount among its cells, by the clock, and total the shares."""
        rise, size = self.rise, len(self.steps)
        rate = safe_ratio(amount, rise)
        change = sum_by(self.stop, rate, size) - sum_by(self.start, rate, size)
        at_instants = sum_by(self.stop, amount * (rise == 0), size)
        return self.steps * np.cumsum(change[::-1])[::-1] + at_instants


@dataclass(frozen=True, eq=False)
class Censoring:
    """Each arm's Kaplan-Meier curve and weights ω, for one window of time.

    Over a stretch of time, an amount is spread by a *clock*: the fitted mean curve for events, or
    None for time itself.
    """

    window: Window
    # Each subject's arm, or −1 if it has no weight.
    arm: Ints
    curves: list[KaplanMeier]
    # For each arm, its total weight, and ω in each cell of its curve.
    sizes: Floats
    weights: list[Floats]

    @classmethod
    def of(cls, lives: Lives, window: Window, in_arms: Floats) -> "Censoring":
        """`in_arms` has a row of the subjects' weights for each arm, which are 0 outside it."""
        course, sizes = lives.course, in_arms.sum(axis=1)
        arm = np.where(in_arms.any(axis=0), in_arms.argmax(axis=0), -1)
        parts = course.found, course.stretches, lives.uncounted
        times = np.concatenate([end for part in parts for end in (part.start, part.stop)])
        of_times = np.concatenate([np.tile(arm[part.subject], 2) for part in parts])
        of_times[times > window.until] = -1
        curves = [
            KaplanMeier.of(
                lives.spells, own, np.r_[times[of_times == k], window.since, window.until]
            )
            for k, own in enumerate(in_arms)
        ]
        each = zip(curves, sizes, strict=True)
        weights = [size * safe_ratio(curve.before, curve.at_risk) for curve, size in each]
        return cls(window, arm, curves, sizes, weights)

    def _spreads(
        self, stretches: Stretches, clock: MeanCurve | None, arm: int
    ) -> Iterator[_Spread]:
        curve = self.curves[arm]
        rows, times = np.flatnonzero(self.arm[stretches.subject] == arm), curve.times
        start, stop = (
            np.searchsorted(times, end[rows]) for end in (stretches.start, stretches.stop)
        )
        if clock is None:
            # Time in which nobody was followed goes with the next cell, which has the same S.
            reached = np.maximum.accumulate(times * (curve.at_risk > 0))
            steps = np.diff(np.maximum(reached, self.window.since), prepend=self.window.since)
            yield _Spread(arm, rows, start, stop, steps)
            return
        since = np.append(0, times[:-1])
        for part, own in clock.parts(
            None if stretches.stratum is None else stretches.stratum[rows]
        ):
            steps = np.maximum(part.rise(np.zeros(len(times)), since, times, None), 0)
            yield _Spread(arm, rows[own], start[own], stop[own], steps)

    def mean_weight(self, stretches: Stretches, clock: MeanCurve | None) -> Floats:
        """The mean of ω over each stretch of the window. One of no length has ω at its time."""
        mean = np.zeros(len(stretches.start))
        for arm, weight in enumerate(self.weights):
            for spread in self._spreads(stretches, clock, arm):
                mean[spread.rows] = spread.mean(weight)
        return mean

    def weighted_time(self, stretches: Stretches) -> Floats:
        """The integral of ω over each stretch of the window."""
        total = np.zeros(len(stretches.start))
        for arm, weight in enumerate(self.weights):
            for spread in self._spreads(stretches, None, arm):
                total[spread.rows] = spread.total(weight)
        return total

    def influence(self, stretches: Stretches, amount: Floats, clock: MeanCurve | None) -> Floats:
        """The derivative in each subject's weight, through ω, of a total of weighted amounts.

        Each stretch's `amount` has been multiplied by its `mean_weight`.
        """
        influence = np.zeros(len(self.arm))
        for arm in np.unique(self.arm[stretches.subject[amount != 0]]).tolist():
            curve, weight = self.curves[arm], self.weights[arm]
            in_log_weight = np.zeros(len(weight))
            for spread in self._spreads(stretches, clock, arm):
                plain = safe_ratio(amount[spread.rows], spread.mean(weight))
                in_log_weight += weight * spread.by_cell(plain)
            influence += curve.influence(in_log_weight, -in_log_weight, len(influence))
            influence += (self.arm == arm) * in_log_weight.sum() / self.sizes[arm]
        return influence

    def share_alive(self, arm: int) -> float:
        """The share of the window for which the arm's subjects were alive, by its curve."""
        curve, window = self.curves[arm], self.window
        steps = np.diff(curve.times.clip(window.since, window.until), prepend=window.since)
        return float(safe_ratio(steps @ curve.before, steps.sum(), otherwise=1))
