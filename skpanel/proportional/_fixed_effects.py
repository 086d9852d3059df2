"""The Poisson likelihood with a free factor for each centre, clinic or subject."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.special import gammaln, xlogy
from sklearn.utils.validation import check_is_fitted, validate_data

from .._solvers.assumptions.counts import new_counts
from .._solvers.assumptions.deaths import FOR_LEVELS, check_deaths
from .._solvers.assumptions.drop_out import check_drop_out, check_leaving_within
from .._solvers.assumptions.feedback import check_feedback
from .._solvers.assumptions.finding import Finding
from .._solvers.assumptions.identification import check_identified, check_varies_within
from .._solvers.curves import LevelCurve, MeanCurve
from .._solvers.likelihood.baselines.protocol import Baseline
from .._solvers.likelihood.climb import maximise
from .._solvers.likelihood.factors.fixed import FixedEffects
from .._solvers.likelihood.level_factors import LevelFactors, informative_rows, restricted
from .._solvers.uncertainty.sandwich import check_informative_clusters
from .._utils.docs import documented
from .._utils.messages import Either, Text
from .._utils.typing import CovariatesLike, Flags, Floats, LabelsLike, TargetLike, WeightsLike
from ..base import check_events
from ..data._absorbed import AbsorbedColumn, refuse_parted_visits
from ..data._flat_table import Panel
from ..data._frames import is_frame, to_pandas
from ..data._study import Study
from ..data._y_intervals import subject_of_rows
from ._base import warm_start
from ._likelihood import LikelihoodRegressor, LikelihoodSolution


@dataclass(kw_only=True)
class FixedSolution(LikelihoodSolution):
    """The result of a fit with fixed effects. For a resample, its own fields are not filled in."""

    factors: LevelFactors | None = None
    n_uninformative_levels: int = 0
    n_uninformative_subjects: int = 0


@documented
class FixedEffectsRegressor(LikelihoodRegressor):
    """Proportional means with a free factor for each level of a column, or for each subject.

    It gives the coefficients of :class:`PoissonLikelihoodRegressor` with an indicator of each
    level, without building any. Only comparisons within a level count, so nothing that is constant
    within levels can confound them, or be estimated. Covariates must not respond to a subject's
    earlier counts. It takes both layouts. See :doc:`/fixed_effects`.

    Parameters
    ----------
    absorb : str or int, optional
        The name or position of the column of X that holds the labels, such as the clinics. It gets
        no coefficient. By default each subject is a level, which needs the interval layout.
    {baseline}
    {knots}
    {newton}
    {small_sample}
    {weight_type}

    Attributes
    ----------
    {ratios}
    factors_ : Series
        By label, each level's rate as a multiple of the average; 0 for a level without events.
        Predictions use them if `absorb` names a column. Otherwise, and for a new level, they are
        for the average.
    n_uninformative_levels_, n_uninformative_subjects_ : int
        The number of levels that have no events or only one count, and so say nothing of the
        coefficients; and the number of subjects who are only in such levels.
    {likelihood}
    {fitted}

    Examples
    --------
    >>> import skpanel as sp
    >>> X, y = sp.datasets.load_epilepsy()
    >>> X = X[["progabide", "log_baseline"]].assign(decade=X["age"] // 10)
    >>> model = sp.FixedEffectsRegressor(absorb="decade").fit(X, y)
    >>> model.coef_.round(2)
    array([-0.02,  1.21])
    >>> model.factors_.round(2).to_dict()
    {1: 0.62, 2: 0.91, 3: 1.17, 4: 1.28}
    """

    _takes_levels = True

    def __init__(
        self,
        *,
        absorb: Hashable | None = None,
        baseline: str = "step",
        n_knots: int | None = None,
        knots: str = "quantile",
        max_iter: int = 100,
        tol: float = 1e-7,
        small_sample: bool = True,
        weight_type: str = "frequency",
    ) -> None:
        super().__init__(
            baseline=baseline,
            n_knots=n_knots,
            knots=knots,
            max_iter=max_iter,
            tol=tol,
            small_sample=small_sample,
            weight_type=weight_type,
        )
        self.absorb = absorb

    def _all_covariates(self, X: CovariatesLike | None, reset: bool) -> Floats:
        """Check X and convert it to floats, with any `absorb` column last, its labels numbered."""
        if reset:
            self._absorbed = AbsorbedColumn.of(X, self.absorb)
        else:
            check_is_fitted(self)
        if self._absorbed is None:
            return super()._all_covariates(X, reset)
        if X is None:
            raise ValueError(f"The model needs X, with the labels of {self.absorb!r}. Give it.")
        validate_data(self, to_pandas(X) if is_frame(X) else X, reset=reset, skip_check_array=True)
        numbered = super()._all_covariates(self._absorbed.numbered(X), reset)
        return self._absorbed.moved_last(numbered)

    def _as_numbers(self, X: Floats) -> Floats:
        return X if self._absorbed is None else X[:, :-1]

    def _index(self, X: Floats) -> Floats:
        index = super()._index(self._as_numbers(X))
        curve = self._curve
        return index + curve.log_factors(X) if isinstance(curve, LevelCurve) else index

    def _study(
        self,
        X: CovariatesLike | None,
        y: TargetLike,
        sample_weight: WeightsLike | None,
        groups: LabelsLike | None,
        probability: bool = False,
    ) -> Study[Panel]:
        study = super()._study(X, y, sample_weight, groups, probability)
        if self._absorbed is not None:
            level = study.X[:, -1].astype(np.intp)
            refuse_parted_visits(study.y, level, self._absorbed.name)
            return replace(study, X=np.ascontiguousarray(study.X[:, :-1]), level=level)
        if len(pd.unique(subject_of_rows(y))) == len(y):
            raise ValueError(
                Text(
                    Either(
                        "Without absorb, each subject is compared with itself, but y has one "
                        "record for each subject, whose covariates never change. Name a column of "
                        "labels in absorb, or read covariates that change with "
                        "intervals_from_frame or read_intervals.",
                        "Without --absorb, each subject is compared with itself, but no covariate "
                        "changes. Name a column of labels in --absorb, or those that change in "
                        "--varying.",
                    )
                )
            )
        return replace(study, level=study.y.owner)

    def _labels(self, study: Study[Panel]) -> pd.Index:
        if self._absorbed is not None:
            return self._absorbed.labels
        return study.y.subject_ids.rename("id")

    def _solve(self, study: Study[Panel], start: LikelihoodSolution | None) -> FixedSolution:
        check_events(study.y)
        level_name = "subject" if self._absorbed is None else f"level of {self._absorbed.name!r}"
        rows = informative_rows(study, level_name)
        part = restricted(study, rows)
        check_varies_within(part, level_name, self.baseline)
        cautions = [] if start else check_identified(part, self.baseline)
        problem, knots = self._problem(part, start)
        effects = FixedEffects.of(part, has_steps=self.baseline == "step")
        guess = effects.guess(problem, warm_start(part, start))
        fit = maximise(problem, guess, self.tol, self.max_iter)
        factors = LevelFactors.of(study, rows, fit, self._labels(study))
        fit = factors.as_exposures(fit)

        solution = FixedSolution.of(fit, knots)
        if self._absorbed is not None:
            solution.curve = LevelCurve.of(solution.curve, factors.factor)
        if start is None:
            solution.cautions += cautions + factors.cautions()
            solution.cautions += check_informative_clusters(study, part)
            solution.factors = factors
            self._complete(solution, fit, robust=True)
            _add_levels(solution, study, rows, effects)
            assert solution.predictive is not None
            if self._absorbed is None:
                solution.predictive = solution.predictive.by_history(study, fit, factors)
            else:
                solution.predictive = solution.predictive.with_levels(study, fit, factors)
        return solution

    def _store(self, solution: LikelihoodSolution) -> None:
        super()._store(solution)
        assert isinstance(solution, FixedSolution)
        assert solution.factors is not None
        self.factors_ = solution.factors.as_series()
        self.n_uninformative_levels_ = solution.n_uninformative_levels
        self.n_uninformative_subjects_ = solution.n_uninformative_subjects

    def _test_assumptions(self, study: Study[Panel], solution: LikelihoodSolution) -> list[Finding]:
        def baseline() -> Baseline:
            return self._problem(part, solution)[0].baseline

        assert isinstance(solution, FixedSolution)
        assert solution.factors is not None
        assert solution.covariance is not None
        part = solution.factors.informative
        # The tests fit each level's factor themselves.
        curve = MeanCurve(solution.curve.baseline, solution.coef, solution.curve.centre)
        counts = cache(partial(new_counts, part, curve))
        if part.is_within_subjects:
            leaving = check_leaving_within(part, curve, np.sqrt(np.diag(solution.covariance)))
        else:
            leaving = check_drop_out(part, counts, solution.coef, baseline)
        return [
            *leaving,
            *check_feedback(part, curve, baseline),
            *self._test_baseline(part, solution, counts),
            # A subject's frailty cancels where it is compared with itself, however it dies.
            *([] if part.is_within_subjects else check_deaths(part, counts, [FOR_LEVELS])),
        ]


def _add_levels(
    solution: FixedSolution, study: Study[Panel], rows: Flags, effects: FixedEffects
) -> None:
    """Count the levels that the fit left out, and add their counts to the log likelihood.

    Those levels have no events or only one count, so their fixed effects fit them exactly. The AIC
    also gains a parameter for each level's effect, other than the reference levels'.
    """
    assert study.level is not None
    assert solution.log_likelihood is not None
    assert solution.aic is not None
    n_levels = int(np.count_nonzero(np.bincount(study.level)))
    solution.n_uninformative_levels = n_levels - effects.groups.size
    solution.n_uninformative_subjects = int(np.sum(np.bincount(study.subject, rows) == 0))
    count = study.y.total[~rows]
    exact_fit = float(study.weight[~rows] @ (xlogy(count, count) - count - gammaln(count + 1)))
    solution.log_likelihood += exact_fit
    solution.aic += 2 * (n_levels - int(effects.is_reference.sum()) - exact_fit)
