"""The Poisson likelihood and pseudo-likelihood estimators."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._cautions import Caution, WarningKind, warn
from .._solvers.assumptions.attendance import check_attendance
from .._solvers.assumptions.baseline import check_baseline_shape
from .._solvers.assumptions.counts import Counts, new_counts
from .._solvers.assumptions.deaths import check_deaths, check_deaths_by_totals
from .._solvers.assumptions.drop_out import check_drop_out, check_drop_out_by_totals
from .._solvers.assumptions.feedback import check_feedback
from .._solvers.assumptions.finding import Finding
from .._solvers.assumptions.identification import check_identified, columns_to_leave_out
from .._solvers.assumptions.whole_counts import check_whole
from .._solvers.curves import MeanCurve, Steps
from .._solvers.isotonic import IsotonicSets, at_each_time
from .._solvers.likelihood.baselines.choice import (
    BASELINES,
    PARAMETRIC,
    check_baseline,
    choose_baseline,
)
from .._solvers.likelihood.baselines.protocol import Baseline, Curve
from .._solvers.likelihood.climb import maximise
from .._solvers.likelihood.events import Events
from .._solvers.likelihood.factors.none import NoFactor
from .._solvers.likelihood.fit import Fit
from .._solvers.likelihood.influence import influence, working_model
from .._solvers.likelihood.poisson import Problem
from .._solvers.likelihood.predictive import Predictive
from .._solvers.newton import Maximum
from .._solvers.profile import fit_profile
from .._solvers.uncertainty.sandwich import FEW_CLUSTERS, FEW_SUBJECTS_OR_CLUSTERS, Reference
from .._utils.docs import documented
from .._utils.messages import Text
from .._utils.typing import CovariatesLike, Floats, Shaped
from ..base import LikelihoodModel, Maximised, MeanModel, Solution, check_events
from ..data._flat_table import Panel
from ..data._study import Study
from ..exceptions import SkpanelWarning, SmallSampleWarning
from ._base import ClosedForm, warm_start
from ._trend import formula_parameters, trend_table

NO_ROBUST_ERRORS = WarningKind(
    "no-robust-errors",
    SmallSampleWarning,
    meaning="Robust standard errors need at least two more subjects than covariates. With fewer, "
    "the errors come from the model, and hold only if the model's law for the counts is right.",
    finding="With only {n_subjects:g} {n_subjects:subject|subjects} there are no robust standard "
    "errors. These come from the model, and are too small if the counts are more dispersed than "
    "it allows.",
)
TREND_OF_FAILED_FIT = WarningKind(
    "trend-of-unconverged-fit",
    SkpanelWarning,
    meaning="The baseline's shape or growth was tabulated for a fit that did not converge.",
    finding="The fit did not converge, so the interval and test of its {trend} do not hold.",
)


@dataclass(kw_only=True)
class BaselineSolution(Solution):
    """The solution of a model that estimates a baseline as well as coefficients."""

    curve: MeanCurve
    # A spline's interior knots, by the position of the stratum. Resamples keep them.
    knots: dict[int, Floats]
    n_strata: int

    @classmethod
    def of(cls, fit: Fit, knots: dict[int, Floats]) -> Self:
        study = fit.problem.study
        curve = _mean_curve(study, fit.maximum, fit.baseline.curve())
        n_strata = study.y.n_strata
        return cls(
            curve.coef,
            fit.maximum.n_iter,
            fit.failure(),
            curve=curve,
            knots=knots,
            n_strata=n_strata,
        )


@dataclass(kw_only=True)
class LikelihoodSolution(BaselineSolution):
    """The maximum of a full likelihood. For a resample, the optional fields stay None."""

    # The variance of a subject's frailty, for all of its types of event together.
    frailty_variance: float = 0.0
    # The p-value of the likelihood ratio test that this variance is 0.
    frailty_p_value: float | None = None
    log_likelihood: float | None = None
    aic: float | None = None
    # The warning for whoever reads those two, if the fit gives none that covers them.
    likelihood_cautions: tuple[Caution, ...] = ()
    # What a forecast needs.
    predictive: Predictive | None = None
    # What the errors of adjusted means need. It is as large as the data, so only a refit keeps it.
    maximised: Maximised | None = None

    def __getstate__(self) -> dict[str, object]:
        """Leave out `maximised`, which is large, and which a worker for resamples never uses."""
        return vars(self) | {"maximised": None}


BaselineSolutionT = TypeVar("BaselineSolutionT", bound=BaselineSolution)


def _mean_curve(
    study: Study[Panel], maximum: Maximum, baseline: Curve | tuple[Curve, ...]
) -> MeanCurve:
    return MeanCurve(baseline, study.whitening.to_raw @ maximum.point, study.whitening.centre)


class _WithBaseline(ClosedForm[BaselineSolutionT], MeanModel[BaselineSolutionT]):
    """A model with a choice of baselines, fitted by a likelihood or a pseudo-likelihood."""

    _baselines: ClassVar[tuple[str, ...]] = BASELINES

    def __init__(
        self,
        *,
        baseline: str = "step",
        n_knots: int | None = None,
        knots: str = "quantile",
        max_iter: int = 100,
        tol: float = 1e-7,
        small_sample: bool = True,
        weight_type: str = "frequency",
    ) -> None:
        self.baseline = baseline
        self.n_knots = n_knots
        self.knots = knots
        self.max_iter = max_iter
        self.tol = tol
        self.small_sample = small_sample
        self.weight_type = weight_type

    def _check_params(self) -> None:
        super()._check_params()
        check_baseline(self, self._baselines)

    def _problem(
        self, study: Study[Panel], start: BaselineSolution | None, cumulative: bool = False
    ) -> tuple[Problem, dict[int, Floats]]:
        """Prepare the likelihood's data and baseline. Return them, and any spline's knots.

        The knots are by stratum. A resample keeps those of `start`, the fit to the whole sample.
        """
        knots = {} if start is None else dict(start.knots)
        events = Events.of(study.y, study.weight, cumulative)
        baseline = choose_baseline(self, events, study.weight, self.tol / 10, knots)
        return Problem.of(study, baseline), knots

    def _store(self, solution: BaselineSolutionT) -> None:
        super()._store(solution)
        if solution.knots:
            each = [solution.knots.get(k) for k in range(solution.n_strata)]
            self.knots_ = each if solution.n_strata > 1 else each[0]


class LikelihoodRegressor(_WithBaseline[LikelihoodSolution], LikelihoodModel[LikelihoodSolution]):
    """A model with a full likelihood of the counts between visits, which can forecast.

    It takes one record for each subject, or one for each interval.
    """

    _takes_intervals = True
    scale_: float | Floats
    shape_: float | Floats
    shape_std_error_: float | Floats
    growth_: float | Floats
    growth_std_error_: float | Floats
    # With counts that are not whole, such as costs, the ratios are valid and the fit is silent. The
    # likelihood's attributes are not, so they are kept here, and warn when they are read.
    _likelihood_by_unit: dict[str, float | None]
    _likelihood_cautions: tuple[Caution, ...] = ()

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> object:
            if name not in vars(self).get("_likelihood_by_unit", ()):
                # This raises the usual error, or that of a method which is not available.
                return object.__getattribute__(self, name)
            warn(*self._likelihood_cautions)
            return self._likelihood_by_unit[name]

    def __setstate__(self, state: dict[str, object]) -> None:
        if "_outlook" in state:
            state["_predictive"] = state.pop("_outlook")
        super().__setstate__(state)

    @documented
    def baseline_summary(self, confidence: float = 0.95) -> pd.DataFrame:
        """Tabulate a power baseline's shape, or an exponential one's growth.

        Parameters
        ----------
        {confidence}

        Returns
        -------
        table : DataFrame
            A row for each stratum: ``estimate``, ``std_error``, ``ci_lower``, ``ci_upper``, and the
            ``p_value`` of a constant rate, whose shape is 1 and whose growth is 0.

        Examples
        --------
        >>> import skpanel as sp
        >>> X, y = sp.datasets.make_fleet(random_state=0)
        >>> sp.GammaFrailtyRegressor(baseline="power").fit(X, y).baseline_summary().round(2)
               estimate  std_error  p_value  ci_lower  ci_upper
        shape      1.63       0.07      0.0      1.51      1.77
        """
        check_is_fitted(self)
        if self.baseline == "power":
            name, estimate, error = "shape", self.shape_, self.shape_std_error_
        elif self.baseline == "exponential":
            name, estimate, error = "growth", self.growth_, self.growth_std_error_
        else:
            raise ValueError(
                Text(
                    "A {baseline} baseline has no shape or growth to test. Use "
                    "{argument:baseline='power'} or {argument:baseline='exponential'}.",
                    baseline=self.baseline,
                )
            )
        if not self.converged_:
            warn(TREND_OF_FAILED_FIT(trend=name))
        assert self._predictive is not None
        names = [f"{name}[{label}]" for label in self.strata_] if np.ndim(estimate) else [name]
        df = self._predictive.covariance.df
        return trend_table(names, estimate, error, df, confidence, is_shape=name == "shape")

    def _is_without_covariates(self, X: CovariatesLike | None) -> bool:
        has_no_columns = isinstance(X, Shaped) and X.shape[1:] == (0,)
        return X is None or (self.baseline in PARAMETRIC and has_no_columns)

    def _columns_to_leave_out(self, study: Study[Panel]) -> list[int]:
        return columns_to_leave_out(study, self.baseline)

    def _test_baseline(
        self, study: Study[Panel], solution: Solution, counts: Callable[[], Counts]
    ) -> list[Finding]:
        if self.baseline not in PARAMETRIC:
            return []
        assert solution.covariance is not None
        errors = np.sqrt(np.diag(solution.covariance))
        return check_baseline_shape(study, counts(), self.baseline, errors)

    def _complete(
        self, solution: LikelihoodSolution, fit: Fit, robust: bool, n_of_frailty: int = 0
    ) -> None:
        """Add the standard errors, log likelihood, AIC and what forecasts use to the solution.

        A resample needs none of them. `n_of_frailty` is the number of parameters that a frailty
        brings: its variances, even if some are 0, and those of any terminal event.
        """
        study = fit.problem.study
        p = len(solution.coef)
        # In the interval layout, a few subjects with many rows can fit many covariates. A sandwich
        # then has no variation between subjects left to measure.
        has_rows = study.y.is_interval_layout
        has_enough = study.size > (p + 1 if has_rows else 1)
        if robust and has_rows and study.size < FEW_CLUSTERS and p:
            size = float(study.size)
            solution.cautions.append(
                FEW_SUBJECTS_OR_CLUSTERS(n_units=size, units="subjects", cures=[])
                if has_enough
                else NO_ROBUST_ERRORS(n_subjects=size)
            )
        robust = robust and has_enough
        if robust:
            self._add_robust_errors(solution, fit)
        else:
            _add_model_errors(solution, fit)
        if not n_of_frailty:
            count = study.y.count
            solution.likelihood_cautions = tuple(check_whole(count, "the log likelihood and AIC"))
            if not robust:
                solution.cautions += check_whole(count, "these standard errors")

        n_parameters = p + fit.baseline.n_parameters() + n_of_frailty
        solution.log_likelihood = fit.log_likelihood()
        solution.aic = 2 * (n_parameters - solution.log_likelihood)
        solution.predictive = Predictive.of(fit, n_of_frailty > 0, robust)
        if self._is_refit:
            solution.maximised = Maximised(fit, robust, self.small_sample)

    def _store(self, solution: LikelihoodSolution) -> None:
        super()._store(solution)
        assert solution.predictive is not None
        self._likelihood_cautions, self._likelihood_by_unit = solution.likelihood_cautions, {}
        if solution.likelihood_cautions:
            self._likelihood_by_unit["log_likelihood_"] = solution.log_likelihood
            self._likelihood_by_unit["aic_"] = solution.aic
        else:
            self.log_likelihood_, self.aic_ = solution.log_likelihood, solution.aic
        self._predictive = solution.predictive
        if self.baseline in PARAMETRIC:
            self.scale_, trend, error = formula_parameters(
                solution.curve, solution.predictive.covariance, self.baseline != "constant"
            )
            if self.baseline == "exponential":
                self.growth_, self.growth_std_error_ = trend, error
            else:
                self.shape_, self.shape_std_error_ = trend, error

    def _maximised(self, solution: LikelihoodSolution) -> Maximised | None:
        # A mean with fixed effects depends on each level's factor too.
        return None if self._takes_levels else solution.maximised

    def _add_robust_errors(self, solution: Solution, fit: Fit) -> None:
        study = fit.problem.study
        weight, pearson = working_model(fit)
        self._add_errors(solution, study, influence(fit), weight, fit.maximum, pearson=pearson)


def _add_model_errors(solution: Solution, fit: Fit) -> None:
    """Give the solution the inverse information as its covariance, with the normal law."""
    whitening = fit.problem.study.whitening
    p = len(solution.coef)
    covariance = whitening.to_raw @ fit.inverse_information[:p, :p] @ whitening.to_raw.T
    infinite = whitening.columns_along(fit.maximum.flat)
    covariance[infinite, infinite] = np.inf
    solution.covariance = covariance
    solution.reference = Reference()


@documented
class PoissonLikelihoodRegressor(LikelihoodRegressor):
    """Proportional means by the Poisson likelihood of the new counts.

    The estimator of Wellner and Zhang (2007) or, with a spline baseline, of Lu, Zhang and Huang
    (2009). Neither the estimate nor its standard errors need the counts to be Poisson. Visits must
    not depend on a subject's events, given the covariates. It takes both layouts, and X may be
    None.

    In the interval layout, probability weights may change from row to row. Each row's score is then
    weighted, and the standard errors are still by subject, which fits a marginal structural model.

    Parameters
    ----------
    {baseline}
    {knots}
    {newton}
    {small_sample}
    {weight_type}

    Attributes
    ----------
    {ratios}
    {likelihood}
    {fitted}

    Examples
    --------
    >>> from skpanel import PoissonLikelihoodRegressor
    >>> from skpanel.datasets import make_monotone_index
    >>> X, y = make_monotone_index(2000, coef=[-0.5, 0.3], random_state=0)
    >>> PoissonLikelihoodRegressor().fit(X, y).coef_.round(1)
    array([-0.5,  0.3])
    """

    _takes_row_weights = True

    def _solve(self, study: Study[Panel], start: LikelihoodSolution | None) -> LikelihoodSolution:
        check_events(study.y)
        cautions = [] if start else check_identified(study, self.baseline)
        problem, knots = self._problem(study, start)
        guess = NoFactor.guess(problem, warm_start(study, start))
        fit = maximise(problem, guess, self.tol, self.max_iter)
        solution = LikelihoodSolution.of(fit, knots)
        if start is None:
            solution.cautions += cautions
            self._complete(solution, fit, robust=True)
        return solution

    def _test_assumptions(self, study: Study[Panel], solution: LikelihoodSolution) -> list[Finding]:
        def baseline() -> Baseline:
            return self._problem(study, solution)[0].baseline

        counts = cache(partial(new_counts, study, solution.curve))
        if study.has_row_weights:
            # Weights that change between rows are meant to correct for feedback and drop-out.
            return self._test_baseline(study, solution, counts)
        return [
            *check_drop_out(study, counts, solution.coef, baseline),
            *check_feedback(study, solution.curve, baseline),
            *self._test_baseline(study, solution, counts),
            *check_deaths(study, counts),
        ]


@documented
class PseudoLikelihoodRegressor(_WithBaseline[BaselineSolution]):
    """Proportional means by the pseudo-likelihood of the cumulative counts.

    The estimator of Zhang (2002) or, with a spline baseline, of Lu, Zhang and Huang (2009). It
    ignores the dependence between a subject's counts, so it is faster and usually less efficient
    than :class:`PoissonLikelihoodRegressor`. The standard errors allow for that dependence.

    Parameters
    ----------
    baseline : {"step", "spline"}, default="step"
        A step function that may jump at any visit time, or a monotone cubic spline.
    {knots}
    {newton}
    {small_sample}
    {weight_type}

    Attributes
    ----------
    {ratios}
    knots_ : ndarray
        The interior knots of a spline baseline.
    {fitted}

    Examples
    --------
    >>> from skpanel import PseudoLikelihoodRegressor
    >>> from skpanel.datasets import make_monotone_index
    >>> X, y = make_monotone_index(2000, coef=[-0.5, 0.3], random_state=0)
    >>> PseudoLikelihoodRegressor(baseline="spline").fit(X, y).coef_.round(1)
    array([-0.5,  0.3])
    """

    _baselines = ("step", "spline")

    def _solve(self, study: Study[Panel], start: BaselineSolution | None) -> BaselineSolution:
        check_events(study.y)
        coef = warm_start(study, start)
        if self.baseline == "step":
            return self._solve_with_steps(study, coef, with_errors=start is None)
        problem, knots = self._problem(study, start, cumulative=True)
        fit = maximise(problem, NoFactor.guess(problem, coef), self.tol, self.max_iter)
        solution = BaselineSolution.of(fit, knots)
        if start is None:
            self._add_errors(solution, study, influence(fit), fit.means.run_mean, fit.maximum)
        return solution

    def _solve_with_steps(
        self, study: Study[Panel], coef: Floats | None, with_errors: bool
    ) -> BaselineSolution:
        """Fit the step baseline, which for cumulative counts is an isotonic regression."""
        sets = IsotonicSets.of(study.y, study.weight)
        fit = fit_profile(study, sets, coef, self.tol, self.max_iter)
        steps = Steps.through(study.y.grid, at_each_time(fit.evaluation.baseline))
        curve = _mean_curve(study, fit.maximum, steps)
        failure = fit.maximum.failure(study)
        solution = BaselineSolution(
            curve.coef, fit.maximum.n_iter, failure, curve=curve, knots={}, n_strata=1
        )
        if with_errors:
            on_coef = fit.influence() @ study.whitening.to_raw.T
            self._add_errors(solution, study, on_coef, fit.evaluation.mean, fit.maximum)
        return solution

    def _test_assumptions(self, study: Study[Panel], solution: Solution) -> list[Finding]:
        found = check_drop_out_by_totals(study, solution.coef) + check_attendance(study)
        return found + check_deaths_by_totals(study, solution.coef)
