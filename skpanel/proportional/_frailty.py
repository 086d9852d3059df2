"""Estimators that let visits and follow-up depend on an unobserved frailty."""

import numpy as np

from .._solvers.curves import MeanCurve, Steps
from .._solvers.npmle import (
    Npmle,
    check_timed,
    conditional_npmle,
    last_identified_cell,
    past_the_shape,
    timed_subjects,
)
from .._solvers.totals import eventless_group, poisson_regression
from .._utils.params import check_positive
from .._utils.typing import Floats
from ..base import MeanModel, Solution, check_events
from ..data._study import Study
from ._base import ProportionalRegressor, warm_start

# Subjects who leave before this share of the baseline would dominate the equation.
SMALLEST_SHAPE = 0.005


class ConditionalLikelihoodRegressor(ProportionalRegressor, MeanModel):
    """Proportional means under informative visits (Huang, Wang and Zhang, 2006).

    The shape Φ of the baseline comes from the likelihood conditional on each subject's total,
    which is free of the frailty. The totals, divided by Φ at the last visit, are then regressed
    on the covariates. Subjects whose Φ is below 0.005 are left out of that regression.

    Parameters
    ----------
    max_iter : int, default=100
        The most Newton steps.
    tol : float, default=1e-6
        The tolerance for the standardised coefficients and for the optimality conditions of Φ.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        Logarithms of mean ratios. :class:`Bootstrap` gives standard errors.
    n_excluded_ : int
        The number of subjects left out of the regression; any with visits gives a warning.
    n_iter_, converged_, n_features_in_, feature_names_in_
        As usual in scikit-learn.

    Examples
    --------
    >>> from skpanel import ConditionalLikelihoodRegressor
    >>> from skpanel.datasets import make_monotone_index
    >>> X, y = make_monotone_index(2000, coef=[-0.5, 0.3], random_state=0)
    >>> ConditionalLikelihoodRegressor().fit(X, y).coef_.round(1)
    array([-0.5,  0.3])
    """

    def __init__(self, *, max_iter: int = 100, tol: float = 1e-6) -> None:
        self.max_iter = max_iter
        self.tol = tol

    def _solve(self, study: Study, start: Solution | None) -> Solution:
        check_events(study.y)
        panel, whitening = study.y, study.whitening
        timed = check_timed(panel)
        end = last_identified_cell(panel, study.weight, panel.cell, timed)
        timed &= panel.last_visit <= panel.grid[end]
        npmle, exposure = conditional_npmle(panel, study.weight, panel.cell, timed)
        npmle.solve(exposure, 0, self.tol)
        shape = npmle.values()
        reached = panel.at_last_visit(shape[panel.cell])
        kept = reached >= SMALLEST_SHAPE
        total = panel.total[kept] / reached[kept]
        maximum, level = poisson_regression(
            whitening.Z[kept],
            total,
            study.weight[kept],
            warm_start(study, start),
            self.tol,
            self.max_iter,
        )

        coef = whitening.to_raw @ maximum.point
        solution = Solution(
            coef,
            maximum.n_iter,
            maximum.failure(study) or npmle.failure(self.tol),
            past_the_shape(panel, study.weight, panel.cell, end),
            curve=MeanCurve(Steps.through(panel.grid, level * shape), coef, whitening.centre),
            attributes={"n_excluded_": int(np.sum(~kept))},
        )
        if early := np.sum(~kept & (panel.n_visits > 0)):
            message = (
                f"{early} of {len(panel)} subjects were last seen before the baseline reached "
                f"{SMALLEST_SHAPE:.1%} of its total, and are left out of the regression. "
                "AugmentedEquationRegressor uses all subjects."
            )
            if 2 * early > len(panel):
                solution.failure = message
            else:
                solution.cautions.append(message)
        return solution


class AugmentedEquationRegressor(ProportionalRegressor, MeanModel):
    """Proportional means under informative follow-up (Wang, Ma and Yan, 2013).

    Events after a subject's last visit are imputed at the subject's own rate, and the completed
    counts are regressed on the covariates, until the two agree.

    Parameters
    ----------
    shrinkage : float, default=0.1
        The a in a subject's rate (m + a) / (Λ + a), for a total m and the baseline Λ at the last
        visit. Λ is the baseline at X = 0, so shifting a covariate moves the result slightly. A
        column that lies further from 0 than its own range, such as a calendar year, is measured
        from its mean instead.
    max_iter : int, default=100
        The most rounds of imputation.
    tol : float, default=1e-6
        The tolerance for the standardised coefficients and for the baseline.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        Logarithms of mean ratios. :class:`Bootstrap` gives standard errors.
    origin_ : ndarray of shape (n_features,)
        The covariates that Λ refers to.
    n_iter_, converged_, n_features_in_, feature_names_in_
        As usual in scikit-learn.

    Examples
    --------
    >>> from skpanel import AugmentedEquationRegressor
    >>> from skpanel.datasets import make_monotone_index
    >>> X, y = make_monotone_index(2000, coef=[-0.5, 0.3], random_state=0)
    >>> AugmentedEquationRegressor().fit(X, y).coef_.round(1)
    array([-0.5,  0.3])
    """

    def __init__(self, *, shrinkage: float = 0.1, max_iter: int = 100, tol: float = 1e-6) -> None:
        self.shrinkage = shrinkage
        self.max_iter = max_iter
        self.tol = tol

    def _check_params(self) -> None:
        super()._check_params()
        check_positive("shrinkage", self.shrinkage)

    def _solve(self, study: Study, start: Solution | None) -> Solution:
        """Write Λ = c Φ. Given c, Φ maximises a likelihood; the regression then gives c again."""
        check_events(study.y)
        panel, weight, whitening, a = study.y, study.weight, study.whitening, self.shrinkage
        origin = _origin(study) if start is None else start.attributes["origin_"]
        at_origin = (origin - whitening.centre) @ whitening.to_raw
        npmle = Npmle(panel, weight, panel.cell, len(panel.grid), keep_last=True)
        point, log_c = warm_start(study, start), np.log(weight @ panel.total / weight.sum())
        previous, n_iter, gap = None, 0, np.inf
        while n_iter < self.max_iter and abs(gap) >= self.tol:
            n_iter += 1
            offset = a / np.exp(log_c)
            npmle.solve(weight * (panel.total + a), offset, self.tol / 10)
            reached = np.append(0, np.cumsum(npmle.mass))[npmle.exit]
            imputed = (panel.total + a) * np.maximum(1 - reached, 0) / (reached + offset)
            maximum, level = poisson_regression(
                whitening.Z, panel.total + imputed, weight, point, self.tol / 10, 100
            )
            point = maximum.point
            gap = np.log(level) + at_origin @ point - log_c
            # The plain iteration has a slope between −1 and 0; the secant finds it.
            slope = -1 if previous is None else (gap - previous[1]) / (log_c - previous[0])
            previous, log_c = (log_c, gap), log_c + np.clip(gap / np.clip(-slope, 0.05, 2), -3, 3)

        coef = whitening.to_raw @ maximum.point
        failure = eventless_group(study) or maximum.failure(study) or npmle.failure(self.tol)
        if abs(gap) >= self.tol:
            failure = (
                failure or f"The imputation did not converge in {n_iter} rounds. Raise max_iter."
            )
        curve = MeanCurve(Steps.through(panel.grid, level * npmle.values()), coef, whitening.centre)
        solution = Solution(coef, n_iter, failure, curve=curve, attributes={"origin_": origin})
        if start is None and (timed := timed_subjects(panel)).any():
            end = last_identified_cell(panel, weight, panel.cell, timed)
            solution.cautions = past_the_shape(panel, study.weight, panel.cell, end)
        return solution


def _origin(study: Study) -> Floats:
    low, high = study.X.min(axis=0), study.X.max(axis=0)
    return np.where(np.maximum(low, -high) > high - low, study.whitening.centre, 0)
