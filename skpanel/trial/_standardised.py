"""A fitted model's means for each arm, over any window of time and any part of the subjects."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._cautions import warn
from .._solvers.adjusted.average import Average, Averages, AveragingPlan
from .._solvers.adjusted.course import Course, Window
from .._solvers.adjusted.errors import ClosedFormErrors, Combination, ratio_of_totals
from .._solvers.adjusted.living import LivingAverages
from .._solvers.completion import Stretches
from .._solvers.kaplan_meier import KaplanMeier
from .._solvers.likelihood.negative_binomial import Totals, best_variance
from .._solvers.uncertainty.arms import ResampledArms
from .._solvers.uncertainty.means import ArmMeans, NoEvents
from .._solvers.uncertainty.sandwich import Reference
from .._utils.arrays import renumbered, safe_ratio, sum_by
from .._utils.messages import Either, Text
from .._utils.parallel import one_blas_thread
from .._utils.typing import Flags, Floats
from ..base import lacking
from ..data._event_types import EventTypes
from ._arms import Arms
from ._covariate_histories import CovariateHistories
from ._deaths import (
    COMPOSITE,
    HYPOTHETICAL,
    TIME_ALIVE,
    TOTAL,
    WHILE_ALIVE,
    as_times_alive,
    check_delta,
    check_follow_up,
    check_visited,
    lives_of,
    time_lost,
)
from ._fitted_trial import FittedTrial
from ._propensity import Propensity
from ._time_checks import check_baseline_reaches

# For a model that lets visits depend on the frailty, a subject's frailty is estimated by (N + a) /
# (M + a), with N events seen, M expected, and this a.
SHRINKAGE = 0.1
# An arm's mean below this share of the largest is taken as 0: it is only what an infinite
# coefficient leaves when the fit stops.
NOTHING = 1e-6

# What messages call the argument `time` of `adjusted_means`.
TIME = Text(Either("time", "--at"))


@dataclass(frozen=True)
class Subgroup:
    """The part of the subjects' time in which a column of X has certain values.

    Give either those `values`, or the `bounds` (low, high] of a range.
    """

    column: Hashable
    values: tuple | None = None
    bounds: tuple[float, float] | None = None

    def marks(self, table: pd.DataFrame) -> Flags:
        """Whether each row of the table is in the subgroup."""
        if self.bounds is None:
            return table[self.column].isin(self.values or ()).to_numpy()
        return table[self.column].between(*self.bounds, inclusive="right").to_numpy(bool)


@dataclass(frozen=True)
class Quantity:
    """Says which mean to estimate for each arm: a count, a rate or a ratio of two counts.

    By default it is a subject's count of all types of event in the window.
    """

    window: Window
    # The position of the one type of event that is counted, or None for all of them.
    event_type: int | None = None
    subgroup: Subgroup | None = None
    # Whether the count is divided by the time at risk multiplied by the exposure.
    is_rate: bool = False
    # With a pair of subgroups, the quantity is the count in the second over the count in the first.
    change: tuple[Subgroup, Subgroup] | None = None
    # Any estimand but this one allows for death. It then decides what is a rate, and takes no
    # subgroups. `delta` multiplies the events that are expected between a last visit and a death.
    estimand: str = HYPOTHETICAL
    delta: float = 1.0


@dataclass(frozen=True, eq=False)
class Standardised:
    """Computes the arms' adjusted means and their errors, for one fit to one complete table."""

    trial: FittedTrial
    arms: Arms
    histories: CovariateHistories
    plan: AveragingPlan
    types: EventTypes | None
    propensity: Propensity | None

    @classmethod
    def of(
        cls,
        trial: FittedTrial,
        arms: Arms,
        method: str,
        keeps_exposure: bool,
        classifier: BaseEstimator | None = None,
    ) -> "Standardised":
        mean, study = trial.route.mean_function(), trial.refit.study
        is_calibrated = method == "calibrated"
        if method == "auto":
            is_calibrated = mean.has_frailty or classifier is not None
        if is_calibrated and study.has_row_weights:
            cure = Either(
                "Use method='model', without a propensity.",
                "Use `skpanel means --method model`, without --propensity.",
            )
            raise ValueError(
                "Calibrated means need one weight for each subject, and these weights change with "
                "time. " + Text(cure)
            )
        histories, types = CovariateHistories.of(trial, arms), EventTypes.of(trial.panel)
        propensity = None if classifier is None else Propensity.of(classifier, trial, arms)
        n, n_pieces = len(arms.of_subject), len(histories.run)
        ones = np.ones(n_pieces)
        cells = np.arange(n_pieces)
        pieces = Stretches(
            histories.subject, cells, histories.start, histories.stop, ones, histories.stratum
        )
        frailty = histories.subject
        if types is not None and mean.has_type_frailties:
            frailty = renumbered(types.of_run[histories.run]) * n + histories.subject
        course = Course.of(trial.panel, pieces, histories.run)
        plan = AveragingPlan(
            course=course,
            arm=arms.of_subject,
            covariates=histories.covariates,
            subject=histories.subject,
            frailty=frailty,
            variance=1 / SHRINKAGE if mean.allows_informative_visits else None,
            is_calibrated=is_calibrated,
            keeps_exposure=keeps_exposure,
            inverse_chance=np.ones(n) if propensity is None else propensity.inverse_chance,
            lives=lives_of(trial, course, pieces, histories.run),
        )
        return cls(trial, arms, histories, plan, types, propensity)

    def check_times(self, times: Floats, since: float | None = None) -> None:
        """Refuse or warn of times at which the fitted baseline is not known.

        The means are from time 0 to the user's `times`, or over a report's window from `since`.
        """
        mean, pieces = self.trial.route.mean_function(), self.histories
        check_baseline_reaches(self.trial, mean, pieces.query(0, times), TIME)
        start, stop = np.maximum(pieces.start, since or 0), np.minimum(pieces.stop, times.max())
        warn(*mean.check_observed(start, stop, pieces.stratum, are_asked=since is None))

    def check_deaths(self, quantity: Quantity) -> None:
        """Refuse or warn of a quantity that allows for death, if the data cannot give it."""
        lives, window, weight = self.plan.lives, quantity.window, self.averages.weight
        assert lives is not None
        cuts = np.array([window.since, window.until])
        curves = [KaplanMeier.of(lives.spells, own * weight, cuts) for own in self.averages.in_arms]
        if self.plan.is_calibrated:
            check_follow_up(curves, self.arms, window)
            # Once everyone has died, the baseline is no longer needed.
            cuts[1] = min(window.until, max(curve.last_time for curve in curves))
        if quantity.estimand != TIME_ALIVE:
            self.check_times(cuts[1:], window.since or None)
        elif not self.plan.is_calibrated:
            check_follow_up(curves, self.arms, window)
        if quantity.delta != 1:
            check_delta(lives, window, self.plan.is_calibrated)

    @cached_property
    def averages(self) -> Averages:
        curve = self.trial.route.mean_function().curve
        return Averages(self.plan, curve, self.trial.refit.study.subject_weight)

    def parts(self, quantity: Quantity) -> list[Flags]:
        """For each type of event that the quantity counts, flags for that type's pieces of time.

        A piece is a stretch of a subject's time with one row of covariates. The types are kept
        apart because each is calibrated on its own.
        """
        if self.types is None:
            return [np.ones(len(self.histories.run), dtype=bool)]
        kind = self.types.of_run[self.histories.run]
        kinds = np.unique(kind) if quantity.event_type is None else [quantity.event_type]
        return [kind == k for k in kinds]

    def _marks(self, *subgroups: Subgroup | None) -> Flags | None:
        """Flags for the stretches of subjects' time that lie in every subgroup given.

        The result is None if all of `subgroups` are None.
        """
        marks = [one.marks(self.histories.table) for one in subgroups if one is not None]
        return np.logical_and.reduce(marks) if marks else None

    def _counted(self, quantity: Quantity) -> list[Flags]:
        """For each type of event in the quantity, flags for the stretches of time that it counts.

        They are those of `parts`, without any that lie outside the quantity's subgroup.
        """
        is_in = self._marks(quantity.subgroup)
        return [part if is_in is None else part & is_in for part in self.parts(quantity)]

    def _combined(self, averages: Averages, quantity: Quantity) -> tuple[Floats, list[Combination]]:
        """Each arm's value of the quantity, and the derivatives of each value's logarithm.

        For each arm, the second value lists the averages that its value is made from, each with the
        derivative with respect to it.
        """

        def counts_in(other: Subgroup | None) -> list[list[Average]]:
            window, is_in = quantity.window, self._marks(quantity.subgroup, other)
            return [averages.of_each_arm(part, window, is_in) for part in self.parts(quantity)]

        first, second = quantity.change or (None, None)
        divisors: list[list[Average]] = []
        counts = counts_in(second) if quantity.estimand == HYPOTHETICAL else []
        if quantity.estimand != HYPOTHETICAL:
            counts, divisors = self._with_deaths(averages, quantity)
        elif first is not None:
            divisors = counts_in(first)
        elif quantity.is_rate or quantity.subgroup is not None:
            divisors = [[self._divisor(averages, quantity)] * len(self.arms.levels)]
        found = [
            ratio_of_totals([arms[k] for arms in counts], [arms[k] for arms in divisors])
            for k in range(len(self.arms.levels))
        ]
        return np.array([value for value, _ in found]), [combination for _, combination in found]

    def _with_deaths(
        self, averages: Averages, quantity: Quantity
    ) -> tuple[list[list[Average]], list[list[Average]]]:
        """The averages that add up to an estimand that allows for death, and any that divide it.

        Each is a list with an entry for every arm.
        """
        assert quantity.subgroup is None
        assert quantity.change is None
        living = LivingAverages(averages, quantity.window)
        if quantity.estimand == TIME_ALIVE:
            return [living.time_alive()], []
        counts = [living.events(part, quantity.delta) for part in self.parts(quantity)]
        if quantity.estimand == COMPOSITE:
            counts.append(living.deaths())
        return counts, [living.exposure_alive()] if quantity.estimand == WHILE_ALIVE else []

    def _divisor(self, averages: Averages, quantity: Quantity) -> Average:
        """The average that turns a mean count over all the subjects into the quantity.

        For a rate it is the time at risk, which the types of event share. For a count in a
        subgroup, it is the share of the subjects who are ever in that subgroup.
        """
        times = [averages.time_at_risk(part, quantity.window) for part in self._counted(quantity)]
        time = np.max(times, axis=0)
        return averages.plain(time if quantity.is_rate else 1.0 * (time > 0))

    def means(self, quantities: list[Quantity]) -> list[ArmMeans]:
        """For each quantity, the arms' means and the covariance of their logarithms."""
        if any(quantity.estimand != TIME_ALIVE for quantity in quantities):
            check_visited(self.trial, self.arms, self.plan.is_calibrated)
        with one_blas_thread:
            found = [self._combined(self.averages, quantity) for quantity in quantities]
            values = [mean for mean, _ in found]
            if self.trial.route.resampler is None:
                errors = [
                    self._in_closed_form(quantity, combinations)
                    for quantity, (_, combinations) in zip(quantities, found, strict=True)
                ]
            else:
                errors = self._by_resamples(quantities, values)
            means = [
                ArmMeans(mean, covariance, reference, self.plan.is_calibrated, resampled)
                for mean, (covariance, reference, resampled) in zip(values, errors, strict=True)
            ]
            means = list(map(self._with_empty_arms, quantities, means))
            return list(map(self._without_lone_arms, quantities, means))

    @cached_property
    def _errors_of_counts(self) -> tuple[ClosedFormErrors, bool]:
        return self._errors(counts_events=True)

    @cached_property
    def _errors_of_times(self) -> tuple[ClosedFormErrors, bool]:
        return self._errors(counts_events=False)

    def _errors(self, counts_events: bool) -> tuple[ClosedFormErrors, bool]:
        """The calculator of the means' closed-form errors, and whether the model uses a sandwich.

        A model that maximised no likelihood is refused.
        """
        if (maximised := self.trial.refit.maximised()) is None:
            model = self.trial.route.model
            around = Either("RandomWeighting({model}())", "{estimator:RandomWeighting}")
            better = Text(around, model=type(model).__name__)
            raise lacking(model, "has no closed form for the error of a mean", better)
        is_corrected = maximised.is_robust and maximised.is_corrected
        scores = None if self.propensity is None else self.propensity.scores
        errors = ClosedFormErrors(self.plan, maximised.fit, is_corrected, scores, counts_events)
        return errors, maximised.is_robust

    def _in_closed_form(
        self, quantity: Quantity, combinations: list[Combination]
    ) -> tuple[Floats, Reference, ResampledArms | None]:
        """The covariance of the arms' log means, and its degrees of freedom, without resamples.

        The third value is always None. It stands where `_by_resamples` returns its correction for a
        small study.
        """
        is_time = quantity.estimand == TIME_ALIVE
        errors, is_robust = self._errors_of_times if is_time else self._errors_of_counts
        if is_robust:
            return *errors.by_sandwich(combinations), None
        plan = replace(self.plan, is_calibrated=False)
        by_model = Averages(plan, self.averages.curve, self.averages.weight)
        return (
            errors.by_model(combinations, self._combined(by_model, quantity)[1]),
            Reference(),
            None,
        )

    def _by_resamples(
        self, quantities: list[Quantity], values: list[Floats]
    ) -> list[tuple[Floats, Reference, ResampledArms | None]]:
        """For each quantity, the covariance of the arms' log means over the model's resamples.

        Each resample's own fit is averaged with that resample's weights. With each covariance come
        its degrees of freedom and its correction for a small study.
        """
        study, resamples = self.trial.refit.study, self.trial.route.resamples()
        assert resamples is not None
        if resamples.draws is None:
            raise ValueError("This resampler was stored without its weights. Fit it again.")
        if study.groups is not None and not self.trial.route.was_clustered:
            raise ValueError(
                "The resampler drew subjects, not clusters. Give groups to its fit too."
            )
        samples = []
        for curve, weight in zip(resamples.curves, resamples.draws.weights(study), strict=True):
            averages = Averages(self.plan, curve, weight[study.subject_row])
            samples.append([self._combined(averages, quantity)[0] for quantity in quantities])
        window = Window(0, max(quantity.window.until for quantity in quantities))
        expected, _ = self.averages.expected(self.parts(Quantity(window)), window)
        if self.plan.is_calibrated:
            # A calibration has no covariate that could give one subject much leverage.
            study = study.without_covariates()
        observed = study.by_subject(study.y.total)
        arm = self.arms.of_subject
        found: list[tuple[Floats, Reference, ResampledArms | None]] = []
        of_counts = ResampledArms.of(study, arm, observed, expected, len(samples))
        for one, sample, mean in zip(quantities, np.swapaxes(samples, 0, 1), values, strict=True):
            resampled = of_counts
            if one.estimand == TIME_ALIVE:
                assert self.plan.lives is not None
                lost = time_lost(self.plan.lives, arm, study.subject_weight, one.window)
                resampled = ResampledArms.of(study, arm, 1 + lost, np.ones(len(arm)), len(samples))
            covariance = np.atleast_2d(np.cov(safe_ratio(sample, mean).T))
            found.append((covariance, resampled.reference, resampled))
        return found

    def _with_empty_arms(self, quantity: Quantity, means: ArmMeans) -> ArmMeans:
        """Set the mean of an arm without events to 0, and keep what its upper limit needs."""
        if quantity.estimand == TIME_ALIVE:
            assert self.plan.lives is not None
            copies = self.trial.refit.study.copies
            return as_times_alive(means, self.plan.lives, self.plan.arm, copies, quantity.window)
        is_empty = means.mean <= NOTHING * means.mean.max()
        if not is_empty.any() or quantity.change is not None:
            return means
        study, averages = self.trial.refit.study, self.averages
        plain = Averages(replace(self.plan, is_calibrated=False), averages.curve, averages.weight)
        # The limit rests on the events that were not seen, which say nothing of the deaths.
        estimand = TOTAL if quantity.estimand == COMPOSITE else quantity.estimand
        by_model = self._combined(plain, replace(quantity, estimand=estimand))[0]
        part, fit = np.any(self._counted(quantity), axis=0), averages.completer
        watched = fit.watched.within(quantity.window.since, quantity.window.until)
        counts = part[watched.cell] * watched.exposure * watched.mean(fit.curve, fit.index)
        expected = sum_by(watched.subject, counts, len(self.plan.arm))

        unit, copies = study.units[0][study.subject_row], study.units[1]
        # A cluster holds each of its subjects as often as its frequency says.
        within = np.ones(len(unit)) if study.groups is None else study.copies
        count, mean = (sum_by(unit, within * v.sum(axis=0), 0) for v in (fit.count, fit.mean))
        variance = best_variance(Totals.of(count, copies), mean)
        none = {}
        for arm in np.flatnonzero(is_empty).tolist():
            own = within * safe_ratio(expected, by_model[arm]) * (self.plan.arm == arm)
            if own.any():
                none[arm] = NoEvents(sum_by(unit, own, 0), copies, variance)
        return replace(means.without(is_empty), without_events=none)

    def _without_lone_arms(self, quantity: Quantity, means: ArmMeans) -> ArmMeans:
        """Mark an arm's mean as unknown if under two of its subjects were seen in the subgroup."""
        if quantity.subgroup is None and quantity.change is None:
            return means
        watched, arm = self.averages.completer.watched, self.plan.arm
        copies, n_arms = self.trial.refit.study.copies, len(means.mean)
        is_lone = np.zeros(n_arms, dtype=bool)
        for other in quantity.change or [None]:
            is_in = self._marks(quantity.subgroup, other)
            assert is_in is not None
            seen = np.unique(watched.subject[is_in[watched.cell]])
            is_lone |= sum_by(arm[seen], copies[seen], n_arms) < 2
        return means.without(is_lone)
