"""An arm's mean count over all the subjects, by the model or calibrated to the arm's own counts."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._utils.arrays import safe_ratio, sum_by
from ..._utils.typing import Flags, Floats, Ints
from ..curves import MeanCurve
from ..likelihood.deaths.mortality import JointCurve
from .calibrated import Amounts, Calibrated
from .completed import Completer
from .course import Course, Window
from .entrants import CountsFromTheStart, Entrants
from .lives import Lives
from .predicted import Linearisation, Predictions


@dataclass(frozen=True, eq=False)
class AveragingPlan:
    """All that adjusted means need except the fit and the weights, so resamples can share it."""

    course: Course
    # Each subject's arm; and for each arm, the pieces' covariates with everyone in it.
    arm: Ints
    covariates: list[Floats]
    # Each piece's subject, and the position of its frailty, as `Completer` takes that.
    subject: Ints
    frailty: Ints
    # The frailty's variance θ, or None if it is to be estimated from the subjects' totals.
    variance: float | None
    is_calibrated: bool
    # Whether each subject keeps its own exposure. Otherwise all get an exposure of 1.
    keeps_exposure: bool
    # The inverse of each subject's chance of its own arm. Without a propensity, it is 1.
    inverse_chance: Floats
    # The subjects' lives, if the model is the joint frailty model.
    lives: Lives | None = None


@dataclass(frozen=True, eq=False)
class Average:
    """An average over the subjects, with the derivatives from which its error is computed.

    Its arrays have an entry for each subject.
    """

    value: float
    # The derivative of the average in each subject's weight, with the fit held fixed.
    by_sample: Floats
    # How the average depends on the fit and on the counts. Their effects add up.
    linearisations: list[Linearisation] = field(default_factory=list)
    # Each subject's calibrated mean divided by the model's.
    adjustment: Floats | float = 1.0
    # What the linearisations must be multiplied by.
    scale: float = 1.0

    def times(self, factor: float, plus: float = 0.0) -> "Average":
        """This average multiplied by a constant, with another added."""
        value, scale = factor * self.value + plus, factor * self.scale
        return replace(self, value=value, by_sample=factor * self.by_sample, scale=scale)


class Averages:
    """Computes each arm's mean count, had all the subjects been in it, from one fitted model.

    `weight` has the subjects' weights, which are the study's own or a resample's.
    """

    def __init__(self, plan: AveragingPlan, curve: MeanCurve, weight: Floats) -> None:
        self.plan = plan
        self.curve = curve
        self.weight = weight
        self.share = weight / weight.sum()
        self.index = np.array([curve.index(X) for X in plan.covariates])
        self._calibrations: dict[tuple[bytes, Window], dict[int, Calibrated]] = {}

    @cached_property
    def completer(self) -> Completer:
        """The imputer of counts for unobserved time, with each subject in its own arm."""
        plan = self.plan
        own_index = self.index[plan.arm[plan.subject], np.arange(len(plan.subject))]
        return Completer.of(
            plan.course, self.curve, own_index, plan.frailty, self.weight, plan.variance, plan.lives
        )

    @cached_property
    def _entrants(self) -> Entrants | None:
        """How frail the late entrants are, if there are any and the model knows of the deaths."""
        plan, lives = self.plan, self.plan.lives
        if lives is None or not lives.spells.start[lives.spells.is_first].any():
            return None
        assert isinstance(self.curve, JointCurve)
        X = np.array(plan.covariates)[plan.arm[plan.subject], np.arange(len(plan.subject))]
        return Entrants.of(lives, self.curve, X)

    def _completed(self, part: Flags, window: Window) -> Amounts:
        """The counts to which the means are calibrated, if nobody died."""
        counts = self.completer.complete(part, window)
        return counts if self._entrants is None else CountsFromTheStart(counts, self._entrants)

    def of_each_arm(
        self, part: Flags, window: Window, subgroup: Flags | None = None
    ) -> list[Average]:
        """Each arm's mean count in the window, had all the subjects been in that arm.

        It counts only the pieces of time that both `part` and `subgroup` mark. A piece is a stretch
        of a subject's time with one row of covariates. Any calibration is fitted to all of `part`,
        and then rescaled to the subgroup.
        """
        counted = part if subgroup is None else part & subgroup
        if not self.plan.is_calibrated:
            return [self.by_model(one) for one in self._of_every_arm(counted, window)]
        arms: list[Calibrated | None]
        arms = [self._calibrated(part, window).get(k) for k in range(len(self.index))]
        if subgroup is not None:
            completed = self._completed(counted, window)
            each = zip(arms, self._of_every_arm(counted, window), strict=True)
            arms = [whole and whole.within(predicted, completed) for whole, predicted in each]
        return list(map(self.of_calibration, arms))

    def expected(self, parts: list[Flags], window: Window) -> tuple[Floats, Floats]:
        """The counts that the adjusted means imply for each subject in its own arm.

        The first array is for the time that the subject was watched, and the second for the whole
        window.
        """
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
        """Each subject's time in the window, over the stretches of time that `part` marks.

        It is multiplied by the subject's exposure if the means keep that, and otherwise by 1.
        """
        return self.predictions(self.index[0], part, window).asked_time

    def predictions(self, index: Floats, part: Flags, window: Window) -> Predictions:
        """Each subject's expected count in the window, over the pieces of time that `part` marks.

        A piece is a stretch of a subject's time with one row of covariates. `index` has each
        piece's linear predictor x'β.
        """
        course = self.plan.course
        stretches = course.stretches.within(window.since, window.until)
        stretches = stretches.take(part[stretches.cell] & (stretches.length > 0))
        mean = stretches.mean(self.curve, index)
        exposure = stretches.exposure if self.plan.keeps_exposure else np.ones(len(mean))
        return Predictions.of(stretches, mean, exposure, course.n_subjects)

    def _of_every_arm(self, part: Flags, window: Window) -> list[Predictions]:
        return [self.predictions(index, part, window) for index in self.index]

    def plain(self, values: Floats) -> Average:
        """The average of a value for each subject, which does not depend on the fit."""
        value = float(self.share @ values)
        return Average(value, (values - value) / self.weight.sum())

    def by_model(self, predicted: Predictions) -> Average:
        """The average of the model's own predictions."""
        plain = self.plain(predicted.asked)
        factor = self.share[predicted.stretches.subject] * predicted.exposure
        return Average(plain.value, plain.by_sample, [Linearisation(predicted.through(factor))])

    def _calibrated(self, part: Flags, window: Window) -> dict[int, Calibrated]:
        """Regress each arm's counts on the model's predictions, and key the results by position.

        Arms without events are left out. Only the window, and the stretches of time that `part`
        marks, are counted. The result is cached, since a count, its rate and each of its subgroups
        all start from it.
        """
        if (key := (part.tobytes(), window)) not in self._calibrations:
            self._calibrations[key] = Calibrated.of_each_arm(
                self._of_every_arm(part, window),
                self._completed(part, window),
                self.weight,
                self.in_arms,
            )
        return self._calibrations[key]

    @cached_property
    def in_arms(self) -> Floats:
        """What each subject's weight is multiplied by when each arm is calibrated to its counts.

        The shape is (n_arms, n_subjects). An arm's own subjects have their inverse propensities,
        scaled to a mean of 1. The others have 0.
        """
        is_own = self.plan.arm == np.arange(len(self.index))[:, None]
        inverse = is_own * self.plan.inverse_chance
        return inverse * safe_ratio(is_own @ self.weight, inverse @ self.weight)[:, None]

    def of_calibration(self, arm: Calibrated | None) -> Average:
        """The average of an arm's calibrated means. None stands for an arm without events."""
        if arm is None:
            return Average(0.0, np.zeros(len(self.weight)), adjustment=0.0)
        means = arm.multiple * arm.predicted.asked
        plain, terms = self.plain(means), self.share * means
        linearisations = [
            Linearisation(arm.predicted.dependence(0.0, terms)),
            *arm.linearisations(terms),
        ]
        adjustment = safe_ratio(arm.fit.fitted, arm.predicted.own, otherwise=1)
        return Average(plain.value, plain.by_sample, linearisations, adjustment)
