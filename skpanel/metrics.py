"""Scores for fitted models. Higher is better for all of them."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import MetadataRequest

from ._utils.docs import documented
from ._utils.typing import CovariatesLike, Floats, Records
from .base import Expected, Route, concordance_of, deviance
from .data._y_intervals import with_fixed_covariates
from .data._y_response import as_response

__all__ = [
    "concordance",
    "neg_mean_poisson_deviance_scorer",
    "neg_mean_squared_error_scorer",
    "panel_concordance",
]

Scorer = TypeVar("Scorer", bound=Callable[..., float])


def _scorer(function: Scorer) -> Scorer:
    """Tell scikit-learn that a plain function wants `sample_weight`, with routing or without."""

    def get_metadata_routing() -> MetadataRequest:
        request = MetadataRequest(owner=function.__name__)
        request.score.add_request(param="sample_weight", alias=True)
        return request

    vars(function)["get_metadata_routing"] = get_metadata_routing
    # When its scoring is a dict, a search calls this to ask whether a scorer takes weights.
    vars(function)["_accept_sample_weight"] = lambda: True
    return function


def panel_concordance(
    y: Records, index: ArrayLike, *, sample_weight: ArrayLike | None = None
) -> float:
    """Measure how well an index orders subjects by their event counts.

    Each ordered pair of subjects has the weight of Liu, Yuan and Sun: over their common
    follow-up, the sum of the first one's cumulative counts times the second one's number of
    visits. The score is the share of that weight in which the first has the higher index, with
    half for a tie.

    Parameters
    ----------
    y : structured ndarray of shape (n_subjects,)
        As from :func:`~skpanel.make_panel`.
    index : array-like of shape (n_subjects,)
        Higher where more events are predicted.
    sample_weight : array-like of shape (n_subjects,), optional
        A pair is weighted by the product of its subjects' weights.

    Returns
    -------
    score : float
        0.5 for chance. Even the best order stays below 1 when both members of a pair have events.

    Examples
    --------
    >>> from skpanel import make_panel
    >>> from skpanel.metrics import panel_concordance
    >>> panel_concordance(make_panel([[1], [1]], [[3], [1]]), [0.9, 0.2])
    0.75
    """
    refusal = (
        "Concordance has no meaning in the interval layout, where a subject's index changes. "
        "Use the model's score, or neg_mean_poisson_deviance_scorer."
    )
    return concordance_of(with_fixed_covariates(y, None, refusal), index, sample_weight)


def concordance(
    y: ArrayLike,
    index: ArrayLike,
    *,
    censoring: str = "right",
    sample_weight: ArrayLike | None = None,
) -> float:
    """Measure how well an index orders numeric or censored responses.

    Parameters
    ----------
    y : array-like of shape (n_samples,)
        Numbers, or a censored response as from :func:`~skpanel.make_survival`.
    index : array-like of shape (n_samples,)
        Higher where a larger response is predicted: the opposite of a risk score.
    censoring : {"right", "left"}, default="right"
        The side on which responses are censored.
    sample_weight : array-like of shape (n_samples,), optional
        A pair is weighted by the product of its members' weights.

    Returns
    -------
    score : float
        Among pairs whose order is known, the share that the index gets right, with half for a tie
        in the index. Equal responses form no pair, censored or not.

    Examples
    --------
    >>> from skpanel import make_survival
    >>> from skpanel.metrics import concordance
    >>> concordance(make_survival([1, 2, 3], [1, 0, 1]), [0.5, 0.1, 0.7])
    0.5
    """
    response = as_response(y, censoring)
    index = np.asarray(index, dtype=float)
    return concordance_of(response, index if censoring == "right" else -index, sample_weight)


@_scorer
@documented
def neg_mean_squared_error_scorer(
    estimator: BaseEstimator,
    X: CovariatesLike | None,
    y: Records,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Score predicted cumulative counts at held-out visits by their squared error.

    Pass it as ``scoring`` to ``GridSearchCV`` or ``cross_val_score``. Unlike concordance, it
    depends on the baseline. Exact events are counted in regular periods, of which a typical subject
    has about four. A joint frailty model predicts the count of those who live to each visit.

    Parameters
    ----------
    estimator : fitted estimator
        One with ``predict_mean``, or a pipeline, search or resampler around one.
    {X}
    {either_y}
    sample_weight : array-like of shape (n_subjects,), optional
        A subject's weight applies to each of its visits. Metadata routing passes it on.

    Returns
    -------
    score : float
        Minus the mean squared error over visits.

    Examples
    --------
    >>> from skpanel import MeanFunction, make_panel
    >>> from skpanel.metrics import neg_mean_squared_error_scorer
    >>> model = MeanFunction().fit(None, make_panel([[1]], [[2]]))
    >>> neg_mean_squared_error_scorer(model, None, make_panel([[1]], [[5]]))
    -9.0
    """
    return -_mean_loss(lambda count, mean: (count - mean) ** 2, estimator, X, y, sample_weight)


@_scorer
@documented
def neg_mean_poisson_deviance_scorer(
    estimator: BaseEstimator,
    X: CovariatesLike | None,
    y: Records,
    sample_weight: ArrayLike | None = None,
) -> float:
    """Score predicted cumulative counts at held-out visits by their Poisson deviance.

    A baseline is 0 before its first jump, where one event would make the deviance infinite, so
    predictions below 10⁻⁶ count as 10⁻⁶. Exact events are counted in regular periods, of which a
    typical subject has about four. A joint frailty model predicts the count of those who live to
    each visit.

    Parameters
    ----------
    estimator : fitted estimator
        One with ``predict_mean``, or a pipeline, search or resampler around one.
    {X}
    {either_y}
    sample_weight : array-like of shape (n_subjects,), optional
        A subject's weight applies to each of its visits. Metadata routing passes it on.

    Returns
    -------
    score : float
        Minus the mean deviance over visits.

    Examples
    --------
    >>> from skpanel import MeanFunction, make_panel
    >>> from skpanel.metrics import neg_mean_poisson_deviance_scorer
    >>> model = MeanFunction().fit(None, make_panel([[1]], [[2]]))
    >>> neg_mean_poisson_deviance_scorer(model, None, make_panel([[1]], [[0]]))
    -4.0
    """
    return -_mean_loss(deviance, estimator, X, y, sample_weight)


def _mean_loss(
    loss: Callable[[Floats, Floats], Floats],
    estimator: BaseEstimator,
    X: CovariatesLike | None,
    y: Records,
    sample_weight: ArrayLike | None,
) -> float:
    """The weighted mean, over visits, of a loss of the observed and expected cumulative counts."""
    expected = Expected(Route.of(estimator).mean_function(), X, y)
    visits = expected.periods
    losses = loss(visits.panel.cumulative, visits.cumulative_mean * expected.frailty_at(visits))
    return float(np.average(losses, weights=expected.visit_weights(sample_weight, visits)))
