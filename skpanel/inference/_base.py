"""What the resamplers share: running the draws, counting failures, and summarising."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._cautions import Caution, warn
from .._solvers.curves import MeanCurve
from .._solvers.uncertainty.draws import Draws, draw_with_replacement, report_failures
from .._solvers.uncertainty.sandwich import Reference
from .._solvers.uncertainty.wald import Estimates
from .._utils.arrays import with_zeros, without
from .._utils.docs import documented
from .._utils.messages import Text, message_of
from .._utils.parallel import Generators, repeat, repeat_in_batches, seed_of
from .._utils.params import check_choice, check_confidence, check_count
from .._utils.stored import Upgraded
from .._utils.typing import CovariatesLike, Floats, LabelsLike, Seed, TargetLike, WeightsLike
from ..base import (
    COUNT,
    TERMINAL,
    Batch,
    InheritsRequests,
    MeanModel,
    Model,
    Parts,
    Regressor,
    Resampled,
    Route,
    Solution,
    Strata,
    check_exponentiate,
    fit_transformers,
    has_probability_weights,
    has_ratios,
    last_step,
    left_out_by,
    percentiles,
    table_of_parts,
)
from ..data._frames import check_aligned, index_of
from ..data._study import Study
from ._small_sample import SmallSample, check_enough, small_sample
from ._terminal import resampled_hazard_ratios

# The cure for a study or a model that a special resampler cannot take.
USE_WEIGHTS = Text("Use {estimator:RandomWeighting} or {estimator:Bootstrap}.")

# A job draws one resample with the generator that it is given, and solves it.
Job = Callable[[np.random.Generator], Solution]


def _has_baseline(resampler: "Resampler") -> bool:
    return isinstance(last_step(resampler.estimator), MeanModel)


@dataclass(frozen=True)
class _Kept:
    """The estimates from a resample that did not fail, and the seed that can draw it again."""

    coef: Floats
    curve: MeanCurve | None
    seed: np.random.SeedSequence


@dataclass(frozen=True)
class BatchJob:
    """A callable that draws and fits up to `size` resamples at once, one for each generator.

    It returns each resample's estimates, or the reason that it failed. It releases the GIL, for
    threads.
    """

    solve: Callable[[Generators], Batch]
    size: int

    def __call__(self, rngs: Generators) -> list[_Kept | str]:
        rngs = list(rngs)
        batch = self.solve(rngs)
        solved = zip(batch.coef, batch.failures, rngs, strict=True)
        return [failure or _Kept(coef, None, seed_of(rng)) for coef, failure, rng in solved]


@dataclass(frozen=True)
class _Attempt:
    """A callable that draws and fits one resample, and returns its estimates or why it failed."""

    job: Job

    def __call__(self, rng: np.random.Generator) -> _Kept | str:
        try:
            solution = self.job(rng)
        except (ValueError, ArithmeticError, RuntimeError) as error:
            return message_of(error) or type(error).__name__
        if not np.isfinite(solution.coef).all():
            return solution.failure or "A coefficient is not finite."
        return solution.failure or _Kept(solution.coef, solution.curve, seed_of(rng))


@dataclass(frozen=True)
class Sample:
    """The data that a resampler was given, with X as transformed by any pipeline."""

    X: CovariatesLike | None
    y: TargetLike
    groups: LabelsLike | None
    weight: WeightsLike | None
    probability: bool

    def fit(self, model: Model) -> tuple[Study, Solution]:
        return model._fit(self.X, self.y, self.weight, self.groups, self.probability)


class Resampler(Upgraded, MetaEstimatorMixin, InheritsRequests, Resampled):
    """The base of the resamplers. A subclass defines how one resample is made, in `_prepare`."""

    # Metadata routing must not raise an error if the weights are meant only for a scorer.
    _inherited: ClassVar = InheritsRequests._inherited | {("fit", "sample_weight"): False}
    # Whether all resamples have the same subjects.
    _keeps_everyone: ClassVar[bool] = False
    _reference = Reference()
    # Warnings that wait until a summary is asked for, or one with percentile intervals.
    _reservations: tuple[Caution, ...] = ()
    _percentile_cautions: tuple[Caution, ...] = ()

    def __init__(
        self,
        estimator: BaseEstimator,
        n_resamples: int = 200,
        *,
        weight_type: str = "frequency",
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.n_resamples = n_resamples
        self.weight_type = weight_type
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @staticmethod
    def _draw(rng: np.random.Generator, copies: Floats) -> Floats:
        """Draw a random weight for each subject or cluster, whose mean is its number of `copies`.

        A job that refits must draw these first, so that they can be drawn again from its seed.
        """
        return draw_with_replacement(rng, copies)

    @abstractmethod
    def _prepare(self, model: BaseEstimator, sample: Sample) -> tuple[Job | BatchJob, Study]:
        """Fit the model to all the data. Return the job that makes one resample, and the study."""

    @documented
    def fit(
        self,
        X: CovariatesLike | None,
        y: TargetLike,
        groups: LabelsLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Fit the estimator, and then resample.

        A pipeline's transformers are fitted once, to all the data, so that a coefficient means the
        same in every resample. They get weights only if they request them by metadata routing.

        Parameters
        ----------
        {X}
        y : ndarray of shape (n_subjects,)
            The estimator's target.
        groups : array-like of shape (n_subjects,), optional
            Cluster labels. Whole clusters are resampled.
        sample_weight : array-like of shape (n_subjects,), optional
            Frequencies. They are inverse probabilities instead if this resampler or its estimator
            has ``weight_type="probability"``.

        Returns
        -------
        self : object
            The fitted resampler.
        """
        check_count("n_resamples", self.n_resamples, 2)
        check_aligned(groups, index_of(X), "groups")
        check_aligned(sample_weight, index_of(X), "sample_weight")
        estimator = clone(self.estimator)
        model, X_model = fit_transformers(
            estimator, X, y, sample_weight=sample_weight, groups=groups
        )
        probability = has_probability_weights(self) | has_probability_weights(model)
        job, study = self._prepare(model, Sample(X_model, y, groups, sample_weight, probability))
        check_enough(study)
        attempts = self._run(job)
        failures = [attempt for attempt in attempts if isinstance(attempt, str)]
        report_failures(failures, self.n_resamples, self._keeps_everyone)
        kept = [attempt for attempt in attempts if not isinstance(attempt, str)]

        self.estimator_ = estimator
        self.coef_ = getattr(model, "coef_", np.empty(0))
        self.n_failed_ = self.n_resamples - len(kept)
        self._curves = [one.curve for one in kept if one.curve is not None]
        self._draws = Draws(self._draw, [one.seed for one in kept]) if self._curves else None
        self._left_out = left_out_by(model)
        p = len(self.coef_) - len(self._left_out)
        self._names = Route.of(estimator).columns.names[:p]
        of_ratios = model if has_ratios(model) else None
        correction = small_sample(study, self._names, len(kept), of_ratios)
        self._store(np.array([one.coef for one in kept]), correction)
        self._reference = correction.reference
        self._reservations = (*study.weight_cautions(), *correction.cautions)
        self._percentile_cautions = correction.percentile_cautions
        self.df_ = with_zeros(self._reference.each(p), self._left_out)
        return self

    def _run(self, job: Job | BatchJob) -> list[_Kept | str]:
        if isinstance(job, BatchJob):
            return repeat_in_batches(
                job,
                self.n_resamples,
                job.size,
                n_jobs=self.n_jobs,
                random_state=self.random_state,
                verbose=self.verbose,
                releases_gil=True,
            )
        return repeat(
            _Attempt(job),
            self.n_resamples,
            n_jobs=self.n_jobs,
            random_state=self.random_state,
            verbose=self.verbose,
        )

    def _store(self, samples: Floats, correction: SmallSample) -> None:
        self.coef_samples_ = with_zeros(samples, self._left_out)
        self.covariance_ = with_zeros(correction.covariance(samples), self._left_out, axes=(0, 1))
        self.std_errors_ = np.sqrt(np.diag(self.covariance_))

    def _inference(self) -> Estimates:
        check_is_fitted(self)
        coef = without(self.coef_, self._left_out)
        covariance = without(self.covariance_, self._left_out, axes=(0, 1))
        found = Estimates(self._names, coef, covariance, self._reference, self._reservations)
        if not isinstance(model := last_step(self.estimator_), Regressor):
            return found
        own = model._inference(resampled=True)
        cautions = tuple(dict.fromkeys([*own.cautions, *found.cautions]))
        return replace(
            found, cautions=cautions, score_test=own.score_test, wald_cautions=own.wald_cautions
        )

    def _sampled_parts(self) -> dict[str, tuple[Estimates, Floats]]:
        """The estimates of each part of the model, and their values in the resamples."""
        counts = self._inference()
        parts = {COUNT: (counts, self._resamples().coef)}
        model = last_step(self.estimator_)
        if isinstance(model, Regressor) and (own := model._parts().get(TERMINAL)) is not None:
            columns = np.isin(model._feature_names(), own.names)
            own = replace(own, names=list(compress(self._names, columns)))
            parts[TERMINAL] = resampled_hazard_ratios(own, columns, self._curves)
        return parts

    def _parts(self) -> Parts:
        return {name: found for name, (found, _) in self._sampled_parts().items()}

    @property
    def n_features_in_(self) -> int:
        """The number of columns of X."""
        return self.estimator_.n_features_in_

    @property
    def feature_names_in_(self) -> np.ndarray:
        """The names of the columns of X, if it had any."""
        return self.estimator_.feature_names_in_

    @documented
    def summary(
        self,
        confidence: float = 0.95,
        interval: str = "auto",
        *,
        exponentiate: bool = False,
        part: str = "count",
    ) -> pd.DataFrame:
        """Tabulate the coefficients with their resampling standard errors.

        Parameters
        ----------
        {confidence}
        {interval}
        {exponentiate}
        {parts}

        Returns
        -------
        table : DataFrame
            Indexed by feature, with ``coef``, ``std_error``, ``z``, ``p_value``, ``ci_lower`` and
            ``ci_upper``. For a rank model, ``z``, ``p_value`` and, by default, the interval are
            from the rank score test, and do not depend on the resamples. A coefficient that cannot
            be estimated has an infinite standard error and no test.
        """
        parts = self._sampled_parts()
        return table_of_parts(
            parts, part, lambda name: self._table(*parts[name], confidence, interval, exponentiate)
        )

    def _table(
        self, found: Estimates, samples: Floats, confidence: float, interval: str, ratios: bool
    ) -> pd.DataFrame:
        check_choice("interval", interval, ("auto", "test", "normal", "percentile"))
        check_confidence(confidence)
        check_exponentiate(last_step(self.estimator_), ratios)
        ends = None
        if interval == "percentile":
            warn(*self._percentile_cautions)
            ends = percentiles(samples, confidence)
        return found.table(confidence, ratios, ends, interval)

    @documented
    def mean_band(
        self,
        X: CovariatesLike | None,
        times: ArrayLike,
        confidence: float = 0.95,
        *,
        interpolate: bool = False,
        stratum: Strata = None,
    ) -> tuple[Floats, Floats]:
        """Compute a pointwise percentile band for the expected cumulative counts.

        Parameters
        ----------
        X : array-like of shape (n_subjects, n_features)
            Covariates; may be None for :class:`~skpanel.MeanFunction`.
        {times}
        confidence : float, default=0.95
            The level of the band at each time.

        Returns
        -------
        lower, upper : ndarray of shape (n_subjects, n_times)
            The limits.
        """
        check_is_fitted(self)
        check_confidence(confidence)
        query = Route.of(self).mean_function().query(X, times, interpolate, stratum)
        return self._resamples().band(query, confidence)

    @documented
    def predict(self, X: CovariatesLike | None) -> Floats:
        """Compute the index of the estimator fitted to all the data.

        Parameters
        ----------
        {X}

        Returns
        -------
        index : ndarray of shape (n_subjects,)
            Higher means more events.
        """
        check_is_fitted(self)
        return self.estimator_.predict(X)

    @available_if(_has_baseline)
    @documented
    def predict_mean(
        self,
        X: CovariatesLike | None,
        times: ArrayLike,
        *,
        interpolate: bool = False,
        stratum: Strata = None,
    ) -> Floats:
        """Compute expected cumulative counts by the estimator fitted to all the data.

        Parameters
        ----------
        {X}
        {times}

        Returns
        -------
        mean : ndarray of shape (n_subjects, n_times)
            The expected number of events by each time.
        """
        check_is_fitted(self)
        mean = Route.of(self).mean_function()
        return mean.query(X, times, interpolate, stratum).of(mean.curve)

    @documented
    def score(
        self, X: CovariatesLike | None, y: TargetLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Compute the ``score`` of the estimator fitted to all the data.

        Parameters
        ----------
        {X}
        {either_y}
        sample_weight : array-like of shape (n_subjects,), optional
            Weights of the subjects.

        Returns
        -------
        score : float
            Higher is better.
        """
        check_is_fitted(self)
        check_aligned(sample_weight, index_of(X), "sample_weight")
        route = Route.of(self.estimator_)
        seen = None if X is None else route.columns.transform(X)
        return route.model.score(seen, y, sample_weight=sample_weight)

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), get_tags(self.estimator)
        tags.estimator_type, tags.regressor_tags = inner.estimator_type, inner.regressor_tags
        tags.input_tags, tags.target_tags = inner.input_tags, inner.target_tags
        return tags
