"""The negative binomial likelihood."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import chdtrc, comb

from .._solvers.assumptions.counts import new_counts
from .._solvers.assumptions.finding import Finding
from .._solvers.assumptions.identification import check_identified
from .._solvers.likelihood import frailty, poisson
from .._solvers.likelihood.negative_binomial import Totals, best_variance
from .._utils.arrays import renumbered
from .._utils.docs import documented
from .._utils.params import check_flag
from .._utils.typing import CovariatesLike, Floats, OtherFrame
from ..base import check_events
from ..data._event_types import EventTypes
from ..data._flat_table import Panel
from ..data._study import Study
from ._base import warm_start
from ._likelihood import LikelihoodRegressor, LikelihoodSolution

# The Poisson fit is only a start and a likelihood to compare with, whose error is the square.
POISSON_TOL = 1e-4


@dataclass(kw_only=True)
class FrailtySolution(LikelihoodSolution):
    """The further fields are given only if each type of event has its own frailty."""

    types: list | None = None
    type_variances: Floats | None = None
    correlation: Floats | None = None


@documented
class GammaFrailtyRegressor(LikelihoodRegressor):
    """Proportional means with a gamma frailty: the negative binomial likelihood.

    Each subject's rate is multiplied by an unobserved factor of mean 1. Where subjects differ much,
    this is more efficient than :class:`PoissonLikelihoodRegressor`, and it can
    :func:`forecast` from a subject's own history. It takes both layouts, and X may be None.

    Parameters
    ----------
    {baseline}
    {knots}
    robust : bool, default=True
        Take the standard errors from the sandwich, which needs neither a gamma frailty nor Poisson
        counts. False takes them from the model, with the normal law.
    shared_frailty : bool, default=True
        With several types of event, whether one frailty multiplies all of a subject's rates. False
        gives each type its own frailty and variance. The robust standard errors are still by
        subject, so they allow for any link between the types. A forecast is of all types together,
        and learns from the subject's total.
    {newton}
    {small_sample}
    {weight_type}

    Attributes
    ----------
    {ratios}
    frailty_variance_ : float or ndarray of shape (n_types,)
        The variance of the factor; 0, with the Poisson fit, if the data are not overdispersed.
        With ``shared_frailty=False``, there is one for each type of event.
    frailty_p_value_ : float
        The likelihood ratio test that no variance is above 0. For one variance, it refers to half
        a chi-square on one degree of freedom.
    frailty_correlation_ : ndarray of shape (n_types, n_types)
        With ``shared_frailty=False``, the correlation between the types' frailties, by the method
        of moments. It is 0 where a variance is.
    types_ : ndarray of shape (n_types,)
        With ``shared_frailty=False``, the types of event in the order of those attributes.
    {likelihood}
    {fitted}

    Examples
    --------
    >>> from skpanel import GammaFrailtyRegressor
    >>> from skpanel.datasets import load_bladder
    >>> X, y = load_bladder()
    >>> model = GammaFrailtyRegressor(baseline="power")
    >>> model = model.fit(X[["log_number", "thiotepa", "pyridoxine"]], y)
    >>> model.coef_.round(2), round(model.frailty_variance_, 2), round(model.shape_, 2)
    (array([ 0.85, -1.02,  0.06]), 2.88, 0.74)
    """

    _has_frailty = True

    def __init__(
        self,
        *,
        baseline: str = "step",
        n_knots: int | None = None,
        knots: str = "quantile",
        robust: bool = True,
        shared_frailty: bool = True,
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
        self.robust = robust
        self.shared_frailty = shared_frailty

    def _check_params(self) -> None:
        super()._check_params()
        check_flag("robust", self.robust)
        check_flag("shared_frailty", self.shared_frailty)
        if not (self.robust or self.shared_frailty):
            raise ValueError(
                "With shared_frailty=False, errors from the model would take a subject's types of "
                "event to be independent. Use robust=True."
            )

    def _is_without_covariates(self, X: CovariatesLike | None) -> bool:
        # The frailty alone is worth a fit, with any baseline.
        is_empty_table = isinstance(X, OtherFrame) and len(X.columns) == 0
        return is_empty_table or super()._is_without_covariates(X)

    def _solve(self, study: Study[Panel], start: LikelihoodSolution | None) -> LikelihoodSolution:
        check_events(study.y)
        if not self.robust and start is None and (study.groups is not None or study.probability):
            raise ValueError(
                "Errors from the model cannot allow for clusters or probability weights. Use "
                "robust=True."
            )
        cautions = [] if start else check_identified(study, self.baseline)
        problem, knots = self._problem(study, start)
        if start is None:
            first, without_frailty = self._poisson_start(problem)
        else:
            first = self._start_from(problem, start)
        types = self._types(study, start)
        of_run = None if types is None else renumbered(types.of_run)
        fit = frailty.maximise(problem, first, self.tol, self.max_iter, of_run)

        solution = FrailtySolution.of(fit, knots)
        solution.frailty_variance = fit.variance
        if types is not None:
            _add_types(solution, fit, types)
        if start is None:
            n_variances = 1 if solution.types is None else len(solution.types)
            ratio = max(2 * (fit.log_likelihood() - without_frailty), 0)
            solution.frailty_p_value = _p_value(ratio, n_variances) if fit.frailties else 1.0
            solution.cautions += cautions
            self._complete(solution, fit, self.robust, n_variances)
        return solution

    def _types(self, study: Study[Panel], start: LikelihoodSolution | None) -> EventTypes | None:
        """The types of event that have their own frailties, if any do."""
        if self.shared_frailty:
            return None
        if (types := EventTypes.of(study.y)) is None and start is None:
            raise ValueError(
                "shared_frailty=False gives each type of event its own frailty, and these data "
                "have one type. Read a count column for each type, or use shared_frailty=True."
            )
        return types

    def _store(self, solution: LikelihoodSolution) -> None:
        super()._store(solution)
        assert isinstance(solution, FrailtySolution)
        self.frailty_variance_: Floats | float = solution.frailty_variance
        self.frailty_p_value_ = solution.frailty_p_value
        if solution.type_variances is not None:
            self.types_ = np.array(solution.types)
            self.frailty_variance_ = solution.type_variances
            self.frailty_correlation_ = np.asarray(solution.correlation)

    def _poisson_start(self, problem: poisson.Problem) -> tuple[frailty.Start, float]:
        """The maximum without a frailty, and its log likelihood."""
        fit = poisson.maximise(problem, None, POISSON_TOL, self.max_iter)
        return frailty.Start.at(fit.maximum.point, fit.means), fit.log_likelihood()

    def _start_from(self, problem: poisson.Problem, start: LikelihoodSolution) -> frailty.Start:
        coef = warm_start(problem.study, start)
        if coef is None:
            return self._poisson_start(problem)[0]
        return frailty.Start.at(coef, poisson.fit_means(problem, coef), start.frailty_variance)

    def _residual_weight(self, mean: Floats) -> Floats:
        return 1 / (1 + np.mean(self.frailty_variance_) * mean)

    def _test_assumptions(self, study: Study[Panel], solution: LikelihoodSolution) -> list[Finding]:
        """Its drop-out and covariates may follow the counts seen, and no data can show more."""
        counts = partial(new_counts, study, solution.curve, solution.frailty_variance)
        return self._test_baseline(study, solution, counts)


def _add_types(solution: FrailtySolution, fit: poisson.Fit, types: EventTypes) -> None:
    study = fit.problem.study
    solution.types = [types.labels[k] for k in np.unique(types.of_run)]
    solution.type_variances = np.zeros(len(solution.types))
    solution.correlation = np.eye(len(solution.types))
    if fit.frailties is not None:
        solution.type_variances = fit.frailties.variance
        solution.correlation = fit.frailties.correlation(study.subject, study.subject_weight)
    totals = Totals.of(study.by_subject(study.y.total), study.subject_weight)
    solution.frailty_variance = best_variance(totals, study.by_subject(fit.means.run_mean))


def _p_value(ratio: float, n_variances: int) -> float:
    """Without a frailty, each variance is above 0 in half of all studies, and then adds a χ²₁."""
    above = np.arange(1, n_variances + 1)
    return float(comb(n_variances, above) @ chdtrc(above, ratio) / 2**n_variances)
