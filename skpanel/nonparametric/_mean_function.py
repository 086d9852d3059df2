"""The mean function of one sample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._solvers.assumptions.counts import new_counts
from .._solvers.assumptions.deaths import check_deaths, check_deaths_by_totals
from .._solvers.assumptions.finding import Finding
from .._solvers.assumptions.identification import check_identified
from .._solvers.curves import Curve, MeanCurve, Steps
from .._solvers.isotonic import IsotonicSets, at_each_time
from .._solvers.likelihood.poisson import Problem, fit_baseline_alone
from .._utils.docs import documented
from .._utils.messages import Text
from .._utils.params import check_choice, check_confidence, check_count, check_positive
from .._utils.typing import CovariatesLike, Floats, Records, Shaped
from ..base import MeanModel, Route, Solution, Strata
from ..data._flat_table import Panel
from ..data._study import Study
from ..metrics import neg_mean_squared_error_scorer
from ._exact_errors import ExactErrors
from ._steps import has_exact_times, step_baseline
from ._unusual import refusal_of_cumulative_counts


@dataclass(kw_only=True)
class MeanSolution(Solution):
    method: str
    # The distinct visit times, and the mean at each; with strata, a row of means for each.
    times: Floats
    mean: Floats
    # Each stratum's standard errors, if the events have exact times and this is no resample.
    errors: tuple[ExactErrors, ...] = ()


class MeanFunction(MeanModel[MeanSolution]):
    """The expected cumulative count of one sample, as a step function.

    It takes either layout of y. With exact times it is the Nelson–Aalen estimate, also called the
    mean cumulative function, and has Lawless and Nadeau's robust standard errors. With an exposure
    it is the mean for an exposure of 1. Each stratum has its own curve.

    Parameters
    ----------
    method : {"auto", "isotonic", "likelihood"}, default="auto"
        Isotonic regression of the cumulative counts on time (Sun and Kalbfleisch), or the Poisson
        nonparametric maximum likelihood estimate (Wellner and Zhang), which is more efficient.
        Neither needs the counts to be Poisson. Only "likelihood" allows exact times, late entry,
        gaps and exposures. "auto" is "likelihood" with any of those or with strata, and
        "isotonic" otherwise.
    max_iter : int, default=5000
        The most iterations for "likelihood".
    tol : float, default=1e-8
        The relative tolerance of its optimality conditions.

    Attributes
    ----------
    method_ : str
        The method that was used.
    times_ : ndarray of shape (n_times,)
        The distinct times of the visits, and of the ends of any exact rows.
    mean_ : ndarray of shape (n_times,)
        The estimate at each; :meth:`predict_mean` gives it at any time. With several strata it has
        a row for each, in the order of `strata_`.
    mean_std_errors_ : ndarray of shape (n_times,)
        The robust standard error of each entry of `mean_`. It exists only if all events have exact
        times.
    horizon_ : float
        The last visit time that a tenth of the subjects reach, and at least 20, or half of a
        smaller sample. `predict` reads the curve there.
    n_iter_ : int
        The number of iterations.
    converged_ : bool
        Whether the optimality conditions hold.

    Examples
    --------
    >>> from skpanel import MeanFunction, make_intervals, make_panel
    >>> y = make_panel([[1, 3], [2, 3]], [[2, 2], [0, 2]])
    >>> MeanFunction().fit(None, y).mean_
    array([1., 1., 3.])

    One pump failed on days 2 and 6, and another never did. Both were watched until day 9:

    >>> y = make_intervals([1, 1, 1, 2], [0, 2, 6, 0], [2, 6, 9, 9], [1, 1, 0, 0], exact=True)
    >>> curve = MeanFunction().fit(None, y)
    >>> curve.mean_, curve.mean_std_errors_.round(2)
    (array([0.5, 1. , 1. ]), array([0.35, 0.71, 0.71]))
    """

    _takes_intervals = True
    _errors: tuple[ExactErrors, ...] = ()
    times_: Floats
    mean_: Floats

    def __init__(self, *, method: str = "auto", max_iter: int = 5000, tol: float = 1e-8) -> None:
        self.method = method
        self.max_iter = max_iter
        self.tol = tol

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "mean_" in state and "method_" not in state:
            self.method_ = self.method

    @documented
    def fit(
        self, X: CovariatesLike | None, y: Records, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Estimate the mean function.

        Parameters
        ----------
        X : anything
            Ignored; may be None.
        {either_y}
        sample_weight : array-like, optional
            A frequency weight for each record of y, which is the same on all of a subject's.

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

    def mean_band(
        self,
        X: CovariatesLike | None,
        times: ArrayLike,
        confidence: float = 0.95,
        *,
        stratum: Strata = None,
    ) -> tuple[Floats, Floats]:
        """Compute pointwise confidence limits for the mean of exactly timed events.

        They are a t interval for the logarithm of the mean, from the robust standard error. Before
        the first event both are 0. For counts at visits, use :meth:`Bootstrap.mean_band`.

        Parameters
        ----------
        X : anything
            Only its number of rows is used; None counts as one row.
        times : array-like of shape (n_times,) or (n_subjects, n_times)
            Times since entry, or a row of them for each row of X. Durations count in days.
        confidence : float, default=0.95
            The level of the band at each time.
        stratum : label or array-like of shape (n_subjects,), optional
            The stratum whose curve is used, if there are several.

        Returns
        -------
        lower, upper : ndarray of shape (n_subjects, n_times)
            The limits.
        """
        check_is_fitted(self)
        check_confidence(confidence)
        if not self._errors:
            raise ValueError(
                Text(
                    "The mean has standard errors in closed form only if it was fitted to events "
                    "that all have exact times. Fit {estimator:Bootstrap} around this estimator, "
                    "and use its band."
                )
            )
        query = Route.of(self).mean_function().query(X, times, False, stratum)
        band = np.empty((2, len(query.X), query.times.shape[1]))
        place = np.zeros(len(query.X)) if query.stratum is None else query.stratum
        for k, errors in enumerate(self._errors):
            band[:, place == k] = errors.band(query[place == k].times, confidence)
        return band[0], band[1]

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
        check_choice("method", self.method, ("auto", "isotonic", "likelihood"))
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
        panel = study.y
        if len(panel.time) == 0:
            raise ValueError("The study has no visits, so there is nothing to estimate.")
        # A resample keeps the study's method, even if it lacks the subjects who called for that.
        method = start.method if isinstance(start, MeanSolution) else self.method
        if method == "isotonic" or (method == "auto" and panel.is_plain):
            return _isotonic(study)
        solution = self._by_likelihood(study)
        if start is None:
            solution.cautions += check_identified(study, "step", is_curve=True)
            if has_exact_times(panel):
                solution.errors = tuple(ExactErrors.of(study, k) for k in range(panel.n_strata))
        return solution

    def _test_assumptions(self, study: Study[Panel], solution: MeanSolution) -> list[Finding]:
        if solution.method == "isotonic":
            return check_deaths_by_totals(study)
        assert solution.curve is not None
        return check_deaths(study, partial(new_counts, study, solution.curve))

    def _by_likelihood(self, study: Study[Panel]) -> MeanSolution:
        panel = study.y
        if not panel.count.any():
            zero = Steps.through(panel.grid, np.zeros(len(panel.grid)))
            curves = [replace(zero, gaps=None) if panel.is_exact.any() else zero] * panel.n_strata
            return mean_solution("likelihood", panel.grid, curves)
        baseline = step_baseline(panel, study.weight, self.tol, self.max_iter)
        fit = fit_baseline_alone(Problem.of(study, baseline)).baseline
        found = fit.curve()
        solution = mean_solution(
            "likelihood", panel.grid, found if isinstance(found, tuple) else [found]
        )
        return replace(solution, n_iter=max(1, fit.n_iter), failure=fit.failure)

    def _store(self, solution: MeanSolution) -> None:
        super()._store(solution)
        self.method_ = solution.method
        self.times_ = solution.times
        self.mean_ = solution.mean
        self._errors = solution.errors
        if solution.errors:
            errors = [of_stratum.error_at(self.times_) for of_stratum in solution.errors]
            self.mean_std_errors_ = np.reshape(errors, self.mean_.shape)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.no_validation = tags.target_tags.required = True
        return tags


def _isotonic(study: Study[Panel]) -> MeanSolution:
    """The isotonic regression of the cumulative counts, in each stratum."""
    panel, curves = study.y, []
    for k in range(panel.n_strata):
        part, weight = panel, study.weight
        if panel.n_strata > 1:
            own = panel.stratum == k
            part, weight = replace(panel.select(own), strata=None), weight[own]
        if not part.is_plain:
            raise refusal_of_cumulative_counts("isotonic", part)
        if len(part) == 0:
            curves.append(Steps(np.empty(0), np.zeros(1), np.empty(0)))
        else:
            mean = at_each_time(IsotonicSets.of(part, weight).fit(weight))
            curves.append(Steps.through(part.grid, mean))
    return mean_solution("isotonic", panel.grid, curves)


def mean_solution(method: str, times: Floats, curves: Sequence[Curve]) -> MeanSolution:
    """Wrap a function of time for each stratum as the result of a fit with these visit `times`."""
    if len(curves) == 1:
        curve = MeanCurve(curves[0], np.empty(0), np.empty(0))
        mean = curves[0](times)
    else:
        curve = MeanCurve(tuple(curves), np.empty(0), np.empty(0))
        mean = np.array([of_stratum(times) for of_stratum in curves])
    return MeanSolution(np.empty(0), 1, curve=curve, method=method, times=times, mean=mean)
