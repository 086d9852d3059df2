"""What a joint frailty model expects of each subject under one arm, when subjects can die.

At a cumulative hazard H, the chance of being alive is S = E exp(−u^γ H), and events come at
E u exp(−u^γ H) times the rate that the subject would have if nobody died. Those are integrated over
time by the midpoint rule.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
from scipy.interpolate import CubicSpline

from ..._utils.arrays import safe_ratio, sum_by
from ..._utils.typing import Floats, Ints
from ..completion import Stretches
from ..likelihood.deaths.integrals import LOG_VARIANCE, MEAN, POWER, JointLaw
from ..likelihood.deaths.mortality import JointCurve
from .course import Window
from .dependence import Dependence
from .predicted import Predictions

# The integrals over the frailty are tabulated at this many hazards, evenly in log(H + LEAST).
N_HAZARDS, LEAST = 200, 1e-3


class Amount(Enum):
    """What is totalled for each subject. A time is the share of the window."""

    EVENTS = auto()
    DEATHS = auto()
    TIME_ALIVE = auto()
    TIME_LOST = auto()


@dataclass(frozen=True, eq=False)
class Survival:
    """The factor by which death multiplies an amount, at each subject's hazard at a few times."""

    # The pieces whose hazards add up, and the times up to which they are taken.
    pieces: Stretches
    times: Floats
    # log(H + LEAST), (n_times, n_subjects). As functions of that: the factor; and its derivatives
    # in the log frailty variance and in the power.
    place: Floats
    factor: CubicSpline
    in_law: CubicSpline

    @classmethod
    def of(
        cls, amount: Amount, curve: JointCurve, X: Floats, pieces: Stretches, times: Floats
    ) -> "Survival":
        """`X` has the covariates of every piece, to which the cells of `pieces` point."""
        index, n = curve.hazard.index(X), int(pieces.subject.max()) + 1
        hazard = [
            sum_by(pieces.subject, pieces.until(t).mean(curve.hazard, index), n) for t in times
        ]
        place = np.log(np.array(hazard) + LEAST)
        grid = np.linspace(np.log(LEAST), max(place.max(), 0), N_HAZARDS)
        table = _tabulate(amount, curve.law, LEAST * np.expm1(grid - grid[0]))
        return cls(
            pieces, times, place, CubicSpline(grid, table[0]), CubicSpline(grid, table[1:].T)
        )

    def dependence(self, in_factor: Floats) -> Dependence:
        """A quantity's dependence on the fit, from its derivative in the factor at each `place`."""
        in_variance, in_power = np.tensordot(in_factor, self.in_law(self.place), 2)
        in_hazard = in_factor * self.factor(self.place, 1) / np.exp(self.place)
        each = zip(self.times, in_hazard, strict=True)
        hazards = [(self.pieces.until(time), by[self.pieces.subject]) for time, by in each]
        return Dependence([], in_variance, in_power, hazards)


def _tabulate(amount: Amount, law: JointLaw, hazard: Floats) -> Floats:
    """The amount's factor at these hazards, and its derivatives in log θ and in γ; (3, n)."""
    found, of_law = law.alive(hazard), [LOG_VARIANCE, POWER]
    # The first hazard is 0, where the survival must be 1 in spite of the quadrature's error.
    log_alive = np.minimum(found.value - found.value[0], 0)
    alive = np.exp(log_alive)
    slopes = alive * found.gradient[of_law]
    if amount is Amount.EVENTS:
        slopes = slopes * found.frailty - alive * found.hessian[MEAN, of_law]
        return np.vstack([alive * found.frailty, slopes])
    if amount is Amount.TIME_ALIVE:
        return np.vstack([alive, slopes])
    return np.vstack([-np.expm1(log_alive), -slopes])


@dataclass(frozen=True, eq=False)
class SurvivingPredictions(Predictions):
    """Each subject's expected amount in a window, had it been in one arm, where it may die."""

    amount: Amount
    survival: Survival
    # For each stretch: its position in the flattened `survival.place`; its amount at an exposure of
    # 1 if nobody died; and the factor by which death multiplies that.
    position: Ints
    without_death: Floats
    factor: Floats

    @classmethod
    def over(
        cls,
        amount: Amount,
        stretches: Stretches,
        window: Window,
        n_steps: int,
        keeps_exposure: bool,
        curve: JointCurve,
        X: Floats,
        pieces: Stretches,
    ) -> "SurvivingPredictions":
        """Total the amount over the `stretches` of the window, which is cut into `n_steps`.

        `X` has the arm's covariates for every piece, and `pieces` are those that give the hazard.
        """
        span = window.until - window.since
        # The steps are shortest at first, when the frail die fastest.
        ends = window.since + span * np.linspace(0, 1, n_steps + 1) ** 1.5
        times = (ends[:-1] + ends[1:]) / 2
        if amount is Amount.DEATHS:
            ends, times = ends[[0, -1]], ends[-1:]
        survival = Survival.of(amount, curve, X, pieces, times)
        n_subjects = survival.place.shape[1]

        step, row = np.nonzero(
            (stretches.start < ends[1:, None]) & (stretches.stop > ends[:-1, None])
        )
        start = np.maximum(stretches.start[row], ends[step])
        stop = np.minimum(stretches.stop[row], ends[step + 1])
        cut = stretches.cut(row, start, stop, stretches.exposure[row])
        position = step * n_subjects + cut.subject
        factor = np.maximum(survival.factor(survival.place), 0).ravel()[position]
        plain = (
            cut.mean(curve, curve.index(X))
            if amount is Amount.EVENTS
            else safe_ratio(cut.length, span)
        )
        exposure = cut.exposure if keeps_exposure else np.ones(len(plain))
        totals = Predictions.of(cut, plain * factor, exposure, n_subjects)
        return cls(
            **vars(totals),
            amount=amount,
            survival=survival,
            position=position,
            without_death=plain,
            factor=factor,
        )

    def through(self, in_mean: Floats) -> Dependence:
        place = self.survival.place
        in_factor = sum_by(self.position, in_mean * self.without_death, place.size)
        found = self.survival.dependence(in_factor.reshape(place.shape))
        if self.amount is Amount.EVENTS:
            return replace(found, means=[(self.stretches, in_mean * self.factor)])
        return found
