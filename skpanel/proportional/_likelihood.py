"""The Poisson likelihood and pseudo-likelihood estimators."""

from typing import ClassVar

import numpy as np

from .._solvers.baselines import CumulativeSteps, IncrementSteps
from .._solvers.curves import MeanCurve
from .._solvers.profile import Profile
from .._solvers.splines import MonotoneSpline
from .._utils.params import check_choice, check_count
from .._utils.typing import Floats
from ..base import MeanModel, Solution, check_events
from ..data._study import Study
from ._base import ClosedForm, warm_start


class _LikelihoodRegressor(ClosedForm, MeanModel):
    _increments: ClassVar[bool]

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
        check_choice("baseline", self.baseline, ("step", "spline"))
        check_choice("knots", self.knots, ("quantile", "uniform"))
        if self.n_knots is not None:
            check_count("n_knots", self.n_knots, 0)
        if self.baseline == "step" and (self.n_knots is not None or self.knots != "quantile"):
            raise ValueError("A step baseline has no knots. Use baseline='spline' with them.")

    def _solve(self, study: Study, start: Solution | None) -> Solution:
        check_events(study.y)
        panel, weight, whitening = study.y, study.weight, study.whitening
        baseline: MonotoneSpline | IncrementSteps | CumulativeSteps
        attributes = {}
        if self.baseline == "spline":
            knots = attributes["knots_"] = self._knots(study, start)
            baseline = MonotoneSpline(panel, weight, knots, self._increments, self.tol / 10)
        elif self._increments:
            baseline = IncrementSteps(panel, weight, self.tol / 10)
        else:
            baseline = CumulativeSteps(panel, weight)
        profile = Profile(whitening.Z, weight, baseline)
        maximum = profile.maximise(warm_start(study, start), self.tol, self.max_iter)

        coef = whitening.to_raw @ maximum.point
        solution = Solution(
            coef,
            maximum.n_iter,
            maximum.failure(study) or baseline.failure,
            curve=MeanCurve(baseline.curve(), coef, whitening.centre),
            attributes=attributes,
        )
        if start is None:
            self._add_errors(solution, study, profile.influence(), profile.fitted, maximum)
        return solution

    def _knots(self, study: Study, start: Solution | None) -> Floats:
        grid = study.y.grid
        if start is not None:
            return start.attributes["knots_"][start.attributes["knots_"] < grid[-1]]
        n_knots = self.n_knots
        if n_knots is None:
            n_knots = min(int(np.ceil(np.cbrt(len(grid)))) + 1, max(len(grid) - 3, 0))
        elif n_knots >= len(grid):
            raise ValueError(
                f"n_knots={n_knots} is too many for {len(grid)} distinct visit times. Use fewer."
            )
        shares = np.linspace(0, 1, n_knots + 2)[1:-1]
        return shares * grid[-1] if self.knots == "uniform" else np.quantile(grid, shares)


class PoissonLikelihoodRegressor(_LikelihoodRegressor):
    """Proportional means by the Poisson likelihood of the new counts.

    The estimator of Wellner and Zhang or, with a spline baseline, of Lu, Zhang and Huang. Neither
    the estimate nor its standard errors need the counts to be Poisson. Visits must not depend on
    a subject's events, given the covariates.

    Parameters
    ----------
    baseline : {"step", "spline"}, default="step"
        A step function that may jump at any visit time, or a monotone cubic spline.
    n_knots : int, optional
        The spline's number of interior knots. By default ceil(K^(1/3)) + 1 for K distinct visit
        times, and at most K − 3.
    knots : {"quantile", "uniform"}, default="quantile"
        Put them at quantiles of the distinct visit times, or space them evenly.
    max_iter : int, default=100
        The most Newton steps.
    tol : float, default=1e-7
        The fit has converged when a step moves the standardised coefficients by less than this,
        and the baseline's optimality conditions hold to a tenth of it.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        Logarithms of mean ratios.
    covariance_, std_errors_ : ndarray
        The robust covariance and standard errors, which allow for the estimated baseline.
    knots_ : ndarray
        The interior knots of a spline baseline.
    n_iter_, converged_, n_features_in_, feature_names_in_
        As usual in scikit-learn.

    Examples
    --------
    >>> from skpanel import PoissonLikelihoodRegressor
    >>> from skpanel.datasets import make_monotone_index
    >>> X, y = make_monotone_index(2000, coef=[-0.5, 0.3], random_state=0)
    >>> PoissonLikelihoodRegressor().fit(X, y).coef_.round(1)
    array([-0.5,  0.3])
    """

    _increments = True


class PseudoLikelihoodRegressor(_LikelihoodRegressor):
    """Proportional means by the pseudo-likelihood of the cumulative counts.

    The estimator of Zhang (2002) or, with a spline baseline, of Lu, Zhang and Huang. It ignores
    the dependence between a subject's counts, so it is faster and usually less efficient than
    :class:`PoissonLikelihoodRegressor`. The standard errors allow for that dependence.

    Parameters
    ----------
    baseline, n_knots, knots, max_iter, tol
        As for :class:`PoissonLikelihoodRegressor`.

    Attributes
    ----------
    coef_, covariance_, std_errors_, knots_, n_iter_, converged_
        As for :class:`PoissonLikelihoodRegressor`.

    Examples
    --------
    >>> from skpanel import PseudoLikelihoodRegressor
    >>> from skpanel.datasets import make_monotone_index
    >>> X, y = make_monotone_index(2000, coef=[-0.5, 0.3], random_state=0)
    >>> PseudoLikelihoodRegressor(baseline="spline").fit(X, y).coef_.round(1)
    array([-0.5,  0.3])
    """

    _increments = False
