"""Resamplers that refit with random weights."""

import inspect
import warnings
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from .._utils.typing import Floats, Ints
from ..base import Model, Solution
from ..data._study import Study, check_clusters
from ._base import Job, Resampler

Draw = Callable[[np.random.Generator, int], Floats]


@dataclass(frozen=True)
class _Weights:
    draw: Draw
    cluster: Ints

    def __call__(self, rng: np.random.Generator) -> Floats:
        return self.draw(rng, int(self.cluster.max()) + 1)[self.cluster]


@dataclass(frozen=True)
class _Resolve:
    """Solves again on the flat data, which is already checked and sorted."""

    model: Model
    study: Study
    solution: Solution
    weights: _Weights

    def __call__(self, rng: np.random.Generator) -> Solution:
        return self.model._solve(self.study.reweighted(self.weights(rng)), self.solution)


@dataclass(frozen=True)
class _Refit:
    """Calls a user's own `fit`, which a shortcut to the solver would pass over."""

    model: Any
    X: Any
    y: Any
    weights: _Weights

    def __call__(self, rng: np.random.Generator) -> Solution:
        with warnings.catch_warnings(action="ignore"):
            fit = clone(self.model).fit(self.X, self.y, sample_weight=self.weights(rng))
        failure = None if getattr(fit, "converged_", True) else "The fit did not converge."
        coef = getattr(fit, "coef_", np.empty(0))
        return Solution(coef, 0, failure, curve=getattr(fit, "_curve", None))


def _has_our_fit(model: Any) -> bool:
    module = inspect.unwrap(type(model).fit).__module__
    return isinstance(model, Model) and module.startswith("skpanel.")


class _WeightResampler(Resampler):
    @staticmethod
    @abstractmethod
    def _draw(rng: np.random.Generator, n: int) -> Floats:
        """A weight for each of n clusters."""

    def _prepare(self, model: Any, X: Any, y: Any, groups: Any) -> Job:
        if _has_our_fit(model):
            # Only an estimator that takes groups has a use for them in its own fit.
            own = groups if has_fit_parameter(model, "groups") else None
            study, solution = model._fit(X, y, groups=own)
            weights = _Weights(self._draw, check_clusters(groups, len(study.y)))
            return _Resolve(model, study, solution, weights)
        if not has_fit_parameter(model, "sample_weight"):
            raise ValueError(
                f"{type(model).__name__} cannot be resampled: its fit takes no sample_weight. "
                "Give a skpanel regressor, a MeanFunction, or a pipeline that ends in one; for a "
                "grid search, give its best_estimator_."
            )
        model.fit(X, y)
        if not (hasattr(model, "coef_") or isinstance(model, Model)):
            raise ValueError(f"{type(model).__name__} has no coef_ to resample. Use a regressor.")
        return _Refit(model, X, y, _Weights(self._draw, check_clusters(groups, len(np.asarray(y)))))


class RandomWeighting(_WeightResampler):
    """Standard errors by refitting with Exp(1) weights, one per subject or cluster.

    No subject is ever left out, so rare covariate values cannot vanish from a resample. This is
    the scheme of both rank papers.

    Parameters
    ----------
    estimator : estimator
        A skpanel regressor, a :class:`MeanFunction`, or a pipeline that ends in one.
    n_resamples : int, default=200
        The number of resamples.
    n_jobs : int, optional
        The number of joblib workers; -1 for all cores.
    random_state : int, RandomState or Generator, optional
        One seed gives the same samples for any `n_jobs` and any joblib backend.
    verbose : int, default=0
        If positive, show a progress bar on standard error.

    Attributes
    ----------
    estimator_ : estimator
        The estimator fitted to all the data.
    coef_ : ndarray of shape (n_features,)
        Its coefficients.
    coef_samples_ : ndarray of shape (n_samples, n_features)
        The coefficients in each resample that did not fail.
    covariance_ : ndarray of shape (n_features, n_features)
        Their covariance.
    std_errors_ : ndarray of shape (n_features,)
        Their standard deviations.
    n_failed_ : int
        The resamples that raised an error or did not converge. Any gives a warning, and more
        than half an error.

    Examples
    --------
    >>> from skpanel import RandomWeighting, WeightedRankRegressor
    >>> from skpanel.datasets import make_monotone_index
    >>> X, y = make_monotone_index(100, random_state=0)
    >>> fit = RandomWeighting(WeightedRankRegressor(), n_resamples=50, random_state=0).fit(X, y)
    >>> list(fit.summary().columns)
    ['coef', 'std_error', 'z', 'p_value', 'ci_lower', 'ci_upper']
    """

    @staticmethod
    def _draw(rng: np.random.Generator, n: int) -> Floats:
        return rng.standard_exponential(n)


class Bootstrap(_WeightResampler):
    """Standard errors by drawing subjects or clusters with replacement.

    Parameters
    ----------
    estimator, n_resamples, n_jobs, random_state, verbose
        As for :class:`RandomWeighting`.

    Attributes
    ----------
    estimator_, coef_, coef_samples_, covariance_, std_errors_, n_failed_
        As for :class:`RandomWeighting`.

    Examples
    --------
    >>> from skpanel import Bootstrap, WeightedRankRegressor
    >>> from skpanel.datasets import make_monotone_index
    >>> X, y = make_monotone_index(100, random_state=0)
    >>> fit = Bootstrap(WeightedRankRegressor(), n_resamples=50, random_state=0).fit(X, y)
    >>> fit.coef_samples_.shape
    (50, 2)
    """

    @staticmethod
    def _draw(rng: np.random.Generator, n: int) -> Floats:
        return np.bincount(rng.integers(n, size=n), minlength=n).astype(float)
