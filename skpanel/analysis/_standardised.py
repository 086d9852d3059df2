"""A fitted model's means for each arm, over any window of time and any part of the subjects."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._solvers.adjusted.average import Average, Averages, Plan
from .._solvers.adjusted.course import Course, Window
from .._solvers.adjusted.errors import ClosedErrors, Combination, in_logs
from .._solvers.completion import Stretches
from .._solvers.likelihood.negative_binomial import Totals, best_variance
from .._solvers.uncertainty.arms import ResampledArms
from .._solvers.uncertainty.means import Means, NoEvents
from .._solvers.uncertainty.sandwich import Reference
from .._utils.arrays import renumbered, safe_ratio, sum_by
from .._utils.parallel import one_blas_thread
from .._utils.typing import Flags, Floats
from ..base import lacking
from ..data._event_types import EventTypes
from ._paths import Paths
from ._propensity import Propensity
from ._trial import Arms, Trial, check_readable

# Where leaving may depend on the frailty, a subject's own rate is (N + a) / (M + a) for this a.
SHRINKAGE = 0.1
# A model's mean below this share of the largest comes from an infinite coefficient.
NOTHING = 1e-6


@dataclass(frozen=True)
class Subgroup:
    """The time that subjects spend at these values of a column, or in this range (low, high]."""

    column: Hashable
    values: tuple | None = None
    bounds: tuple[float, float] | None = None

    def marks(self, table: pd.DataFrame) -> Flags:
        if self.bounds is None:
            return table[self.column].isin(self.values or ()).to_numpy()
        return table[self.column].between(*self.bounds, inclusive="right").to_numpy(bool)


@dataclass(frozen=True)
class Quantity:
    """What is averaged: by default, a subject's count of all types of event in the window."""

    window: Window
    # The position of one type of event.
    event_type: int | None = None
    subgroup: Subgroup | None = None
    # Whether the count is divided by the time at risk, times the exposure that it is for.
    is_rate: bool = False
    # If this is given, the count is divided by the count in it.
    relative_to: Subgroup | None = None


@dataclass(frozen=True, eq=False)
class Standardised:
    """The means of one fit to one complete table."""

    trial: Trial
    arms: Arms
    paths: Paths
    plan: Plan
    types: EventTypes | None
    propensity: Propensity | None

    @classmethod
    def of(
        cls,
        trial: Trial,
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
            raise ValueError(
                "Calibrated means need one weight for each subject, and these weights change with "
                "time. Use method='model', without a propensity."
            )
        paths, types = Paths.of(trial, arms), EventTypes.of(trial.panel)
        propensity = None if classifier is None else Propensity.of(classifier, trial, arms)
        n, n_pieces = len(arms.of_subject), len(paths.run)
        ones = np.ones(n_pieces)
        cells = np.arange(n_pieces)
        pieces = Stretches(paths.subject, cells, paths.start, paths.stop, ones, paths.stratum)
        frailty = paths.subject
        if types is not None and mean.has_type_frailties:
            frailty = renumbered(types.of_run[paths.run]) * n + paths.subject
        plan = Plan(
            course=Course.of(trial.panel, pieces, paths.run),
            arm=arms.of_subject,
            covariates=paths.covariates,
            subject=paths.subject,
            frailty=frailty,
            variance=1 / SHRINKAGE if mean.allows_informative_visits else None,
            is_calibrated=is_calibrated,
            keeps_exposure=keeps_exposure,
            inverse_chance=np.ones(n) if propensity is None else propensity.inverse_chance,
        )
        return cls(trial, arms, paths, plan, types, propensity)

    def check_times(self, times: Floats) -> None:
        mean = self.trial.route.mean_function()
        check_readable(self.trial, mean, self.paths.query(0, times), "time")

    @cached_property
    def averages(self) -> Averages:
        curve = self.trial.route.mean_function().curve
        return Averages(self.plan, curve, self.trial.refit.study.subject_weight)

    def parts(self, quantity: Quantity, subgroup: Subgroup | None = None) -> list[Flags]:
        """The pieces of each type of event that counts. Each type is calibrated on its own."""
        marked = np.ones(len(self.paths.run), dtype=bool)
        if (subgroup := subgroup or quantity.subgroup) is not None:
            marked = subgroup.marks(self.paths.table)
        if self.types is None:
            return [marked]
        kind = self.types.of_run[self.paths.run]
        kinds = np.unique(kind) if quantity.event_type is None else [quantity.event_type]
        return [marked & (kind == k) for k in kinds]

    def _combined(self, averages: Averages, quantity: Quantity) -> tuple[Floats, list[Combination]]:
        """Each arm's value of the quantity, and how its logarithm moves."""
        window, parts = quantity.window, self.parts(quantity)
        counts = [averages.of_each_arm(part, window) for part in parts]
        divisors: list[list[Average]] = []
        if quantity.relative_to is not None:
            others = self.parts(quantity, quantity.relative_to)
            divisors = [averages.of_each_arm(part, window) for part in others]
        elif quantity.is_rate or quantity.subgroup is not None:
            divisors = [[self._size(averages, quantity)] * len(self.arms.levels)]
        found = [
            in_logs([arms[k] for arms in counts], [arms[k] for arms in divisors])
            for k in range(len(self.arms.levels))
        ]
        return np.array([value for value, _ in found]), [moves for _, moves in found]

    def _size(self, averages: Averages, quantity: Quantity) -> Average:
        """What a count over all the subjects is divided by: its time at risk, or else the share of
        the subjects who are ever in its subgroup. The types of event share their time."""
        times = [averages.time_at_risk(part, quantity.window) for part in self.parts(quantity)]
        time = np.max(times, axis=0)
        return averages.plain(time if quantity.is_rate else 1.0 * (time > 0))

    def means(self, quantities: list[Quantity]) -> list[Means]:
        with one_blas_thread:
            found = [self._combined(self.averages, quantity) for quantity in quantities]
            values = [mean for mean, _ in found]
            if self.trial.route.resampler is None:
                errors = [
                    self._in_closed_form(quantity, moves)
                    for quantity, (_, moves) in zip(quantities, found, strict=True)
                ]
            else:
                errors = self._by_resamples(quantities, values)
            means = [
                Means(mean, covariance, reference, self.plan.is_calibrated, resampled)
                for mean, (covariance, reference, resampled) in zip(values, errors, strict=True)
            ]
            return list(map(self._with_empty_arms, quantities, means))

    @cached_property
    def _errors(self) -> tuple[ClosedErrors, bool]:
        """With whether they are from the sandwich."""
        if (maximised := self.trial.refit.maximised()) is None:
            model = self.trial.route.model
            better = f"RandomWeighting({type(model).__name__}())"
            raise lacking(model, "has no closed form for the error of a mean", better)
        is_corrected = maximised.is_robust and maximised.is_corrected
        scores = None if self.propensity is None else self.propensity.scores
        return ClosedErrors(self.plan, maximised.fit, is_corrected, scores), maximised.is_robust

    def _in_closed_form(
        self, quantity: Quantity, moves: list[Combination]
    ) -> tuple[Floats, Reference, ResampledArms | None]:
        errors, is_robust = self._errors
        if is_robust:
            return *errors.by_sandwich(moves), None
        plan = replace(self.plan, is_calibrated=False)
        by_model = Averages(plan, self.averages.curve, self.averages.weight)
        return errors.by_model(moves, self._combined(by_model, quantity)[1]), Reference(), None

    def _by_resamples(
        self, quantities: list[Quantity], values: list[Floats]
    ) -> list[tuple[Floats, Reference, ResampledArms | None]]:
        """Each resample averages its own fit over its own subjects."""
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
        resampled = ResampledArms.of(study, self.arms.of_subject, observed, expected, len(samples))
        return [
            (np.atleast_2d(np.cov(safe_ratio(sample, mean).T)), resampled.reference, resampled)
            for sample, mean in zip(np.swapaxes(samples, 0, 1), values, strict=True)
        ]

    def _with_empty_arms(self, quantity: Quantity, means: Means) -> Means:
        """An arm without events has the mean 0, whatever is left of an infinite coefficient."""
        is_empty = means.mean <= NOTHING * means.mean.max()
        if not is_empty.any() or quantity.relative_to is not None:
            return means
        study, averages = self.trial.refit.study, self.averages
        plain = Averages(replace(self.plan, is_calibrated=False), averages.curve, averages.weight)
        by_model = self._combined(plain, quantity)[0]
        part, fit = np.any(self.parts(quantity), axis=0), averages.completer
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
        covariance = means.covariance * np.outer(~is_empty, ~is_empty)
        mean = means.mean * ~is_empty
        return replace(means, mean=mean, covariance=covariance, without_events=none)
