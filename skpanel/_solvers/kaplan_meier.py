"""Kaplan and Meier's survival curve, for weighted subjects who may enter late or leave gaps."""

from dataclasses import dataclass

import numpy as np

from .._utils.arrays import safe_ratio, sum_by
from .._utils.typing import Floats, Ints
from ..data._lifetimes import Lifetimes


@dataclass(frozen=True, eq=False)
class KaplanMeier:
    """The chance of no terminal event by each time. Call it with times to read it.

    Time is cut into cells, of which the k-th is (times[k − 1], times[k]], and the first is the
    instant 0. The same subjects are at risk throughout a cell, and deaths come at its end. Whoever
    leaves at the time of a death was at risk of it, and whoever enters then was not.
    """

    times: Floats
    # For each cell: the weight at risk, the weight that died, and the survival at its end.
    at_risk: Floats
    deaths: Floats
    survival: Floats
    # The spells that have any weight; and for each, its first cell and the cell after its last.
    lives: Lifetimes
    first: Ints
    end: Ints

    @classmethod
    def of(cls, lives: Lifetimes, weight: Floats, cuts: Floats | None = None) -> "KaplanMeier":
        """The curve of subjects with these weights. For one arm, give the others the weight 0.

        `weight` has an entry for each subject. Time is also cut at any `cuts`.
        """
        lives = lives.select(weight[lives.owner] > 0)
        times = np.concatenate([[0.0], lives.start, lives.stop, [] if cuts is None else cuts])
        times, place = np.unique(times, return_inverse=True)
        first, end = place[1 : 2 * len(lives) + 1].reshape(2, -1) + 1
        first -= lives.includes_start

        def totals(amount: Floats) -> tuple[Floats, Floats]:
            size = len(times) + 1
            change = sum_by(end, amount, size) - sum_by(first, amount, size)
            return np.cumsum(change[:0:-1])[::-1], sum_by(end - 1, amount * lives.died, size - 1)

        # The numbers of subjects tell exactly when nobody is left, which rounded weights do not.
        n_at_risk, n_deaths = totals(np.ones(len(lives)))
        at_risk, deaths = totals(weight[lives.owner])
        at_risk = np.where(n_at_risk > n_deaths, at_risk, deaths)
        survival = np.cumprod(1 - safe_ratio(deaths, at_risk))
        return cls(times, at_risk, deaths, survival, lives, first, end)

    def __call__(self, times: Floats | float) -> Floats:
        """The survival just after these times. Past `last_time` it keeps its last value."""
        return self.survival[np.searchsorted(self.times, times, side="right") - 1]

    @property
    def last_time(self) -> float:
        """The end of the longest follow-up."""
        return float(self.lives.stop.max(initial=0))

    @property
    def before(self) -> Floats:
        """The survival within each cell, before the deaths at its end."""
        return np.append(1.0, self.survival[:-1])

    def influence(self, in_log_before: Floats, in_log_at_risk: Floats, n_subjects: int) -> Floats:
        """A quantity's derivative in each subject's weight, through the curve and its risk sets.

        The arguments are its derivatives in the logarithms of each cell's `before` and `at_risk`.
        """
        later = np.append(np.cumsum(in_log_before[:0:-1])[::-1], 0)
        in_deaths = -safe_ratio(later, self.at_risk - self.deaths)
        in_at_risk = safe_ratio(in_log_at_risk - in_deaths * self.deaths, self.at_risk)
        running = np.append(0, np.cumsum(in_at_risk))
        by_spell = running[self.end] - running[self.first]
        by_spell += self.lives.died * in_deaths[self.end - 1]
        return sum_by(self.lives.owner, by_spell, n_subjects)
