"""An arm's mean count over all the subjects, by the model or calibrated to the arm's own counts."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..._utils.arrays import safe_ratio, sum_by
from ..._utils.typing import Flags, Floats, Ints
from ..completion import Stretches
from ..curves import MeanCurve
from .calibration import Calibration, normal_scores
from .completed import Completed, Completer, Dependence
from .course import Course, Window


@dataclass(frozen=True, eq=False)
class Plan:
    """What the means of a study are made from, whichever fit or resample they are for."""

    course: Course
    # Each subject's arm; and for each arm, the pieces' covariates with everyone in it.
    arm: Ints
    covariates: list[Floats]
    # Each piece's subject, and the position of its frailty, as `Completer` takes that.
    subject: Ints
    frailty: Ints
    # θ, if it is not to be fitted.
    variance: float | None
    is_calibrated: bool
    # Whether each subject keeps its own exposure, and does not get an exposure of 1.
    keeps_exposure: bool
    # The inverse of each subject's chance of its own arm; or 1 for all.
    inverse_chance: Floats


@dataclass(frozen=True, eq=False)
class Average:
    """An average over the subjects, and what it depends on. Arrays are by subject."""

    value: float
    # A subject's influence by being among those who are averaged, for one more unit of weight.
    by_sample: Floats
    # Its influence by its own count in the calibration, and its leverage there.
    by_count: Floats | float = 0.0
    leverage: Floats | float = 0.0
    # How the value depends on the fit: through its means under this arm, and through each log θ.
    dependence: Dependence = field(default_factory=list)
    in_variance: Floats | float = 0.0
    # The calibrated mean over the model's.
    adjustment: Floats | float = 1.0


@dataclass(frozen=True, eq=False)
class Predictions:
    """What the model expects of each subject under one arm, in one part and window."""

    stretches: Stretches
    # The mean count and the time, each with the subject's own exposure and with the one asked for.
    own: Floats
    own_time: Floats
    asked: Floats
    asked_time: Floats
    # The exposure asked for, on each stretch.
    exposure: Floats
    # The logarithm of the rate at an exposure of 1; or 0 for a subject of whom nothing is expected.
    log_rate: Floats

    def dependence(self, in_log_own: Floats, in_log_asked: Floats) -> Dependence:
        """Of a quantity with these derivatives in the logarithms of `own` and of `asked`."""
        subject = self.stretches.subject
        factor = safe_ratio(in_log_own, self.own)[subject] * self.stretches.exposure
        factor += safe_ratio(in_log_asked, self.asked)[subject] * self.exposure
        return [(self.stretches, factor)]


class Averages:
    """The arms' means by one fitted curve, for subjects with these weights."""

    def __init__(self, plan: Plan, curve: MeanCurve, weight: Floats) -> None:
        self.plan = plan
        self.curve = curve
        self.weight = weight
        self.share = weight / weight.sum()
        self.index = np.array([curve.index(X) for X in plan.covariates])

    @cached_property
    def completer(self) -> Completer:
        plan = self.plan
        own_index = self.index[plan.arm[plan.subject], np.arange(len(plan.subject))]
        return Completer.of(
            plan.course, self.curve, own_index, plan.frailty, self.weight, plan.variance
        )

    def of_each_arm(self, part: Flags, window: Window) -> list[Average]:
        """The mean count of the pieces that are marked."""
        predictions = [self.predictions(index, part, window) for index in self.index]
        if not self.plan.is_calibrated:
            return [self._by_model(one) for one in predictions]
        return self._calibrated(predictions, self.completer.complete(part, window))

    def expected(self, parts: list[Flags], window: Window) -> tuple[Floats, Floats]:
        """What the means imply for each subject in its own arm: while it was watched, and in all of
        the window."""
        fit, arm = self.completer, self.plan.arm
        totals = np.zeros((2, len(arm)))
        for part in parts:
            watched = sum_by(
                fit.watched.subject, part[fit.watched.cell] * fit.watched_mean, len(arm)
            )
            means = np.array([watched, self.predictions(fit.index, part, window).own])
            for k, average in enumerate(self.of_each_arm(part, window)):
                totals += (arm == k) * average.adjustment * means
        return totals[0], totals[1]

    def time_at_risk(self, part: Flags, window: Window) -> Floats:
        """Each subject's time in these pieces, times the exposure that the means are for."""
        return self.predictions(self.index[0], part, window).asked_time

    def predictions(self, index: Floats, part: Flags, window: Window) -> Predictions:
        course = self.plan.course
        stretches = course.stretches.within(window.since, window.until)
        stretches = stretches.take(part[stretches.cell] & (stretches.length > 0))
        mean, length = stretches.mean(self.curve, index), stretches.length
        exposure = stretches.exposure if self.plan.keeps_exposure else np.ones(len(mean))

        def totals(factor: Floats | float) -> tuple[Floats, Floats]:
            subject, n = stretches.subject, course.n_subjects
            return sum_by(subject, factor * mean, n), sum_by(subject, factor * length, n)

        rate = safe_ratio(*totals(1.0))
        log_rate = np.log(rate, out=np.zeros(len(rate)), where=rate > 0)
        own, asked = totals(stretches.exposure), totals(exposure)
        return Predictions(stretches, *own, *asked, exposure, log_rate)

    def plain(self, values: Floats) -> Average:
        """The average of a value for each subject, which does not depend on the fit."""
        value = float(self.share @ values)
        return Average(value, (values - value) / self.weight.sum())

    def _by_model(self, predicted: Predictions) -> Average:
        plain = self.plain(predicted.asked)
        factor = self.share[predicted.stretches.subject] * predicted.exposure
        return Average(plain.value, plain.by_sample, dependence=[(predicted.stretches, factor)])

    def _calibrated(self, predictions: list[Predictions], completed: Completed) -> list[Average]:
        """Each arm is fitted twice: with the time as the offset, and with the model's own mean.

        The first trusts only the model's order of the subjects, and so survives a wrong form. The
        second keeps a right model's adjustment for confounders. The one that fits better serves.
        """
        count = completed.count
        by_order: dict[int, Calibration] = {}
        by_mean: dict[int, Calibration] = {}
        for k, predicted in enumerate(predictions):
            weight = self.weight * self._weight_in(k)
            if weight @ completed.seen > 0 and weight @ predicted.own > 0:
                score = normal_scores(predicted.log_rate, self.weight * (predicted.asked > 0))
                time = predicted.own_time * (predicted.own > 0)
                by_order[k] = Calibration.fit(count, time, score, weight)
                by_mean[k] = Calibration.fit(count, predicted.own, score, weight)
        gain = sum(by_order[k].log_likelihood - by_mean[k].log_likelihood for k in by_order)
        # Where the two fits are the same but for rounding, the choice must not follow that.
        trusts_order = gain > 1e-9 * float(self.weight @ count)
        fits = by_order if trusts_order else by_mean
        return [
            self._of_calibration(k, fits[k], predicted, completed, trusts_order)
            if k in fits
            else Average(0.0, np.zeros(len(count)), adjustment=0.0)
            for k, predicted in enumerate(predictions)
        ]

    def _weight_in(self, arm: int) -> Floats:
        """The inverse chance of each subject of this arm, with mean 1; and 0 for the others."""
        is_own = self.plan.arm == arm
        inverse = is_own * self.plan.inverse_chance
        return inverse * safe_ratio(self.weight @ is_own, self.weight @ inverse)

    def _of_calibration(
        self,
        arm: int,
        fit: Calibration,
        predicted: Predictions,
        completed: Completed,
        trusts_order: bool,
    ) -> Average:
        offset = predicted.asked_time * (predicted.asked > 0) if trusts_order else predicted.asked
        plain = self.plain(fit.factor * offset)
        terms = self.share * fit.factor * offset
        slopes = fit.slopes(terms)
        in_count = fit.weight * slopes
        # A change in the model's means moves the subjects' own terms, and the regression makes up
        # for it as far as the arm's subjects are like all the subjects.
        in_log_own, in_log_asked = -in_count * fit.fitted, terms
        if trusts_order:
            in_log_asked = self._through_ranks(fit, in_log_own + in_log_asked, predicted)
            in_log_own = np.zeros(len(terms))
        dependence = predicted.dependence(in_log_own, in_log_asked)
        return Average(
            plain.value,
            plain.by_sample,
            by_count=self._weight_in(arm) * slopes * (completed.count - fit.fitted),
            leverage=fit.leverage,
            dependence=dependence + completed.dependence(in_count),
            in_variance=completed.in_variance(in_count),
            adjustment=safe_ratio(fit.fitted, predicted.own, otherwise=1),
        )

    def _through_ranks(
        self, fit: Calibration, in_log_fitted: Floats, predicted: Predictions
    ) -> Floats:
        """The derivatives in the log rates, if the normal scores are taken to be linear in them.

        A shift or a stretch of all the log rates changes no rank, so that part is taken away.
        """
        share = self.share * (predicted.asked > 0)
        share /= share.sum()
        centred = (predicted.log_rate - share @ predicted.log_rate).round(9)
        along = safe_ratio(share * centred, share @ centred**2)
        left = in_log_fitted - share * in_log_fitted.sum() - along * (centred @ in_log_fitted)
        return fit.slope * (along @ fit.score) * left
