"""Each arm's mean events, deaths and time alive, where the dead have no more events.

Each subject's amount is completed to the end of its follow-up, weighted for censoring, and then
calibrated as any count is.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._utils.arrays import safe_ratio, sum_by
from ..._utils.typing import Flags, Floats
from ..completion import Stretches
from ..curves import MeanCurve
from ..likelihood.deaths.mortality import JointCurve
from .average import Average, Averages
from .calibrated import Calibrated
from .censoring import Censoring
from .completed import CompletedCounts
from .course import Window
from .dependence import Dependence
from .predicted import Predictions
from .surviving import Amount, SurvivingPredictions

# The steps of time in the model's predictions. A calibration makes up for a rough integral.
N_STEPS, N_ROUGH_STEPS = 48, 8


@dataclass(frozen=True, eq=False)
class WeightedAmounts:
    """Each subject's amount in a window, weighted for censoring, in the form that is calibrated."""

    censoring: Censoring
    # Where in time the amounts lie, how much lies in each stretch, and by what clock it is spread.
    stretches: Stretches
    amount: Floats
    clock: MeanCurve | None = None
    # For events, the counts with their completion.
    completed: CompletedCounts | None = None

    @property
    def count(self) -> Floats:
        return sum_by(self.stretches.subject, self.amount, len(self.censoring.arm))

    @property
    def seen(self) -> Floats:
        return self.count if self.completed is None else self.completed.seen

    def dependence(self, factor: Floats) -> Dependence:
        return Dependence() if self.completed is None else self.completed.dependence(factor)

    def through_weights(self, factor: Floats) -> Floats:
        amount = factor[self.stretches.subject] * self.amount
        return self.censoring.influence(self.stretches, amount, self.clock)


class LivingAverages:
    """Computes each arm's means over one window, from the `averages` of a joint frailty model."""

    def __init__(self, averages: Averages, window: Window) -> None:
        plan, curve = averages.plan, averages.curve
        assert plan.lives is not None
        assert isinstance(curve, JointCurve)
        self.averages, self.plan, self.lives, self.curve = averages, plan, plan.lives, curve
        self.window = window
        self.censoring = Censoring.of(plan.lives, window, averages.weight * averages.in_arms)

    def events(self, part: Flags, delta: float) -> list[Average]:
        """Each arm's mean count in the pieces of time that `part` marks.

        `delta` multiplies the events that are expected between a last visit and a death.
        """
        stretches = self.plan.course.stretches
        stretches = stretches.take(part[stretches.cell])
        predicted = self._predictions(Amount.EVENTS, stretches, self.plan.keeps_exposure)
        if not self.plan.is_calibrated:
            return list(map(self.averages.by_model, predicted))
        weigh = partial(self.censoring.mean_weight, clock=self.curve)
        unwatched = self.lives.to_complete(delta)
        completed = self.averages.completer.complete(part, self.window, unwatched, weigh)
        amounts = WeightedAmounts(self.censoring, *completed.in_time(), self.curve, completed)
        return self._calibrated(predicted, amounts)

    def deaths(self) -> list[Average]:
        """Each arm's chance of death in the window."""
        predicted = self._predictions(Amount.DEATHS, self._pieces)
        if not self.plan.is_calibrated:
            return list(map(self.averages.by_model, predicted))
        at, weight = self._deaths()
        is_inside = (at.stop > self.window.since) | (self.window.since == 0)
        found = self._calibrated(predicted, WeightedAmounts(self.censoring, at, weight * is_inside))
        return [replace(one, value=min(one.value, 1)) for one in found]

    def time_alive(self) -> list[Average]:
        """Each arm's mean time alive in the window.

        Of the time alive and the time lost, the smaller is calibrated. So the result lies within
        the window's length, and is exactly that for an arm without deaths.
        """
        span, arms = self.window.until - self.window.since, range(len(self.plan.covariates))
        by_loss = [self.plan.is_calibrated and self.censoring.share_alive(k) > 0.5 for k in arms]
        alive = [] if all(by_loss) else self._share_alive(self.lives.followed, self._pieces)
        lost = self._share_lost() if any(by_loss) else []
        found = [lost[k].times(-span, span) if by_loss[k] else alive[k].times(span) for k in arms]
        return [replace(one, value=float(np.clip(one.value, 0, span))) for one in found]

    def exposure_alive(self) -> list[Average]:
        """Each arm's mean time alive in the window, times the exposures if the means keep them."""
        stretches = self.plan.course.stretches
        if not self.plan.keeps_exposure or (stretches.exposure == 1).all():
            return self.time_alive()
        # The calibration's prior must not depend on the exposure's unit.
        unit = float(self.averages.share[stretches.subject] @ stretches.exposure)
        unit /= float(self.averages.share[stretches.subject].sum())
        followed, whole = (
            replace(own, exposure=own.exposure / unit)
            for own in (
                self.lives.with_exposures,
                stretches.take(self.lives.has_hazard[stretches.cell]),
            )
        )
        span = self.window.until - self.window.since
        return [one.times(span * unit) for one in self._share_alive(followed, whole)]

    def _share_alive(self, followed: Stretches, whole: Stretches) -> list[Average]:
        """The mean share of the window that is lived, multiplied by these stretches' exposures.

        They cover the time in which the subjects were `followed`, and the `whole` of their time.
        """
        predicted = self._predictions(Amount.TIME_ALIVE, whole)
        if not self.plan.is_calibrated:
            return list(map(self.averages.by_model, predicted))
        window = self.window
        followed = followed.within(window.since, window.until)
        time = followed.exposure * self.censoring.weighted_time(followed)
        share = safe_ratio(time, window.until - window.since)
        return self._calibrated(predicted, WeightedAmounts(self.censoring, followed, share))

    def _share_lost(self) -> list[Average]:
        """The mean share of the window that is lost to death."""
        since, until = self.window.since, self.window.until
        at, weight = self._deaths()
        share = safe_ratio(until - np.maximum(at.stop, since), until - since)
        amounts = WeightedAmounts(self.censoring, at, weight * share)
        return self._calibrated(self._predictions(Amount.TIME_LOST, self._pieces), amounts)

    def _deaths(self) -> tuple[Stretches, Floats]:
        """The instants of the deaths up to the window's end, and the weight of each."""
        followed = self.lives.followed
        dead = followed.take(self.lives.spells.died & (followed.stop <= self.window.until))
        at = replace(dead, start=dead.stop)
        return at, self.censoring.mean_weight(at, None)

    @property
    def _pieces(self) -> Stretches:
        return self.lives.pieces.take(self.lives.has_hazard)

    def _predictions(
        self, amount: Amount, stretches: Stretches, keeps_exposure: bool = True
    ) -> list[Predictions]:
        n_steps = N_ROUGH_STEPS if self.plan.is_calibrated else N_STEPS
        over = partial(SurvivingPredictions.over, amount, stretches, self.window, n_steps)
        return [over(keeps_exposure, self.curve, X, self._pieces) for X in self.plan.covariates]

    def _calibrated(self, predicted: list[Predictions], amounts: WeightedAmounts) -> list[Average]:
        averages = self.averages
        arms = Calibrated.of_each_arm(predicted, amounts, averages.weight, averages.in_arms)
        return [averages.of_calibration(arms.get(k)) for k in range(len(predicted))]
