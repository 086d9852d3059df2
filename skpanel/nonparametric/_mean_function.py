"""The mean function of one sample."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._solvers.assumptions.identification import check_identified
from .._solvers.curves import MeanCurve, Steps
from .._solvers.isotonic import IsotonicSets, at_each_time
from .._solvers.likelihood.baselines.step import StepBaseline
from .._solvers.likelihood.baselines.strata import make_baseline
from .._solvers.likelihood.events import Events
from .._solvers.likelihood.poisson import Problem, fit_baseline_alone
from .._utils.docs import documented
from .._utils.params import check_choice, check_count, check_positive
from .._utils.typing import CovariatesLike, Floats, Records, Shaped
from ..base import MeanModel, Route, Solution
from ..data._flat_table import Panel
from ..data._study import Study
from ..metrics import neg_mean_squared_error_scorer


@dataclass(kw_only=True)
class MeanSolution(Solution):
    # The distinct visit times, and the mean at each; with strata, a row of means for each.
    times: Floats
    mean: Floats


class MeanFunction(MeanModel[MeanSolution]):
    """The expected cumulative count of one sample, as a step function.

    Parameters
    ----------
    method : {"isotonic", "likelihood"}, default="isotonic"
        Isotonic regression of the cumulative counts on time (Sun and Kalbfleisch), or the Poisson
        nonparametric maximum likelihood estimate (Wellner and Zhang), which is more efficient.
        Neither needs the counts to be Poisson. Only "likelihood" takes the interval layout.
    max_iter : int, default=5000
        The most iterations for "likelihood".
    tol : float, default=1e-8
        The relative tolerance of its optimality conditions.

    Attributes
    ----------
    times_ : ndarray of shape (n_times,)
        The distinct visit times.
    mean_ : ndarray of shape (n_times,)
        The estimate at each. It is 0 before the first, and constant between and after them.
        With several strata it has a row for each, in the order of `strata_`.
    horizon_ : float
        The last visit time that a tenth of the subjects reach, and at least 20, or half of a
        smaller sample. `predict` reads the curve there.
    n_iter_ : int
        The number of iterations.
    converged_ : bool
        Whether the optimality conditions hold.

    Examples
    --------
    >>> from skpanel import MeanFunction, make_panel
    >>> y = make_panel([[1, 3], [2, 3]], [[2, 2], [0, 2]])
    >>> MeanFunction().fit(None, y).mean_
    array([1., 1., 3.])
    """

    times_: Floats
    mean_: Floats

    def __init__(
        self, *, method: str = "isotonic", max_iter: int = 5000, tol: float = 1e-8
    ) -> None:
        self.method = method
        self.max_iter = max_iter
        self.tol = tol

    def fit(
        self, X: CovariatesLike | None, y: Records, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Estimate the mean function.

        Parameters
        ----------
        X : anything
            Ignored; may be None.
        y : structured ndarray of shape (n_subjects,)
            As from :func:`make_panel`.
        sample_weight : array-like of shape (n_subjects,), optional
            Frequency weights.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._fit(X, y, sample_weight)
        return self

    def predict(self, X: CovariatesLike | None) -> Floats:
        """Give the mean at `horizon_`, late in the study but before the curve's unstable end.

        Parameters
        ----------
        X : anything
            Only its number of rows is used; None counts as one row.

        Returns
        -------
        mean : ndarray of shape (n_subjects,)
            The same number for each row.
        """
        return np.full(len(self._covariates(X)), self._at(self._horizon()))

    def _horizon(self) -> float:
        # A fit that was pickled by an earlier release may have no `horizon_`.
        return getattr(self, "horizon_", 0) or float(np.quantile(self.times_, 0.8, method="lower"))

    def _at(self, time: float) -> float:
        """The estimated mean at one time."""
        # This raises an error if there are several strata, since each has its own curve.
        Route.of(self).mean_function().place_of(None)
        return float(self._curve.function(np.array([time]))[0])

    @documented
    def score(
        self, X: CovariatesLike | None, y: Records, sample_weight: ArrayLike | None = None
    ) -> float:
        """Give minus the mean squared error of the cumulative counts at these visits.

        Parameters
        ----------
        X : anything
            Ignored; may be None.
        {either_y}
        sample_weight : array-like of shape (n_subjects,), optional
            A subject's weight applies to each of its visits.

        Returns
        -------
        score : float
            Higher is better.
        """
        return neg_mean_squared_error_scorer(self, np.empty((len(y), 0)), y, sample_weight)

    def _check_params(self) -> None:
        check_choice("method", self.method, ("isotonic", "likelihood"))
        check_count("max_iter", self.max_iter, 1)
        check_positive("tol", self.tol)

    def _covariates(self, X: CovariatesLike | None, reset: bool = False) -> Floats:
        if not reset:
            check_is_fitted(self)
        if X is None:
            return np.empty((1, 0))
        # A sparse matrix has no length.
        return np.empty((X.shape[0] if isinstance(X, Shaped) else len(X), 0))

    def _solve(self, study: Study[Panel], start: Solution | None) -> MeanSolution:
        panel, weight = study.y, study.weight
        if len(panel.time) == 0:
            raise ValueError("The study has no visits, so there is nothing to estimate.")
        if self.method == "isotonic":
            isotonic = IsotonicSets.of(panel, weight).fit(weight)
            return mean_solution(panel.grid, at_each_time(isotonic))
        if not panel.count.any():
            return mean_solution(panel.grid, np.zeros(len(panel.grid)))

        def steps(events: Events, weight: Floats, stratum: int) -> StepBaseline:
            return StepBaseline(events, weight, self.tol, self.max_iter, at_once=True)

        baseline = make_baseline(Events.of(panel, weight), weight, steps)
        fit = fit_baseline_alone(Problem.of(study, baseline)).baseline
        found = fit.curve()
        curve = MeanCurve(found, np.empty(0), np.empty(0))
        if isinstance(found, tuple):
            mean = np.array([of_stratum(panel.grid) for of_stratum in found])
        else:
            mean = found(panel.grid)
        solution = MeanSolution(
            np.empty(0), max(1, fit.n_iter), fit.failure, curve=curve, times=panel.grid, mean=mean
        )
        if start is None:
            solution.cautions += check_identified(study, "step")
        return solution

    def _store(self, solution: MeanSolution) -> None:
        super()._store(solution)
        self.times_ = solution.times
        self.mean_ = solution.mean

    @property
    def _takes_intervals(self) -> bool:
        return self.method == "likelihood"

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.no_validation = tags.target_tags.required = True
        return tags


def mean_solution(times: Floats, mean: Floats) -> MeanSolution:
    """Wrap a step function, with the values `mean` at `times`, as the result of a fit."""
    curve = MeanCurve(Steps.through(times, mean), np.empty(0), np.empty(0))
    return MeanSolution(np.empty(0), 1, curve=curve, times=times, mean=mean)
