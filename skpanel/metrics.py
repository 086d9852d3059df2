"""Scores for fitted models. Higher is better for all of them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import kl_div
from sklearn.utils.metadata_routing import MetadataRequest

from ._solvers.curves import MeanCurve
from ._solvers.pairs import check_comparable, make_sweep
from ._utils.docs import documented
from ._utils.typing import Floats, Records
from ._utils.wrappers import unwrap
from .data._checks import Labels
from .data._flat import Panel, Response
from .data._study import check_weights, index_of
from .data._targets import as_panel, as_response

__all__ = [
    "concordance",
    "neg_mean_poisson_deviance_scorer",
    "neg_mean_squared_error_scorer",
    "panel_concordance",
]


def _scorer(function: Any) -> Any:
    """Tell scikit-learn that a plain function wants `sample_weight`, with routing or without."""

    def get_metadata_routing() -> MetadataRequest:
        request = MetadataRequest(owner=function.__name__)
        request.score.add_request(param="sample_weight", alias=True)
        return request

    function.get_metadata_routing = get_metadata_routing
    # A search asks each scorer of a dict by this name.
    function._accept_sample_weight = lambda: True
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
    return _concordance(as_panel(y), index, sample_weight)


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
    return _concordance(response, index if censoring == "right" else -index, sample_weight)


@_scorer
@documented
def neg_mean_squared_error_scorer(
    estimator: Any, X: Any, y: Records, sample_weight: ArrayLike | None = None
) -> float:
    """Score predicted cumulative counts at held-out visits by their squared error.

    Pass it as ``scoring`` to ``GridSearchCV`` or ``cross_val_score``. Unlike concordance, it
    depends on the baseline.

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
        Minus the mean over visits.

    Examples
    --------
    >>> from skpanel import MeanFunction, make_panel
    >>> from skpanel.metrics import neg_mean_squared_error_scorer
    >>> model = MeanFunction().fit(None, make_panel([[1]], [[2]]))
    >>> neg_mean_squared_error_scorer(model, None, make_panel([[1]], [[5]]))
    -9.0
    """
    panel, mean = means_at_visits(estimator, X, y)
    return -_visit_average(panel, (panel.cumulative - mean) ** 2, sample_weight, X)


@_scorer
@documented
def neg_mean_poisson_deviance_scorer(
    estimator: Any, X: Any, y: Records, sample_weight: ArrayLike | None = None
) -> float:
    """Score predicted cumulative counts at held-out visits by their Poisson deviance.

    A baseline is 0 before its first jump, where one event would make the deviance infinite, so
    predictions below 10⁻⁶ count as 10⁻⁶.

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
        Minus the mean over visits.

    Examples
    --------
    >>> from skpanel import MeanFunction, make_panel
    >>> from skpanel.metrics import neg_mean_poisson_deviance_scorer
    >>> model = MeanFunction().fit(None, make_panel([[1]], [[2]]))
    >>> neg_mean_poisson_deviance_scorer(model, None, make_panel([[1]], [[0]]))
    -4.0
    """
    panel, mean = means_at_visits(estimator, X, y)
    deviance = 2 * kl_div(panel.cumulative, np.maximum(mean, 1e-6))
    return -_visit_average(panel, deviance, sample_weight, X)


def means_at_visits(model: Any, X: Any, y: Any) -> tuple[Panel, Floats]:
    """The flat study, and the model's expected cumulative count at each of its visits."""
    model, X = unwrap(model, X)
    if not hasattr(model, "_curve"):
        raise ValueError(
            f"{type(model).__name__} estimates no baseline, so it predicts no counts. Use a model "
            "with predict_mean, such as PoissonLikelihoodRegressor."
        )
    curve: MeanCurve = model._curve
    panel = as_panel(y)
    index = curve.index(model._covariates(y if X is None else X))
    if len(index) != len(panel):
        raise ValueError(f"X has {len(index)} rows but y has {len(panel)}. Give one per subject.")
    return panel, curve.at(index[panel.subject], panel.time)


def _visit_average(panel: Panel, loss: Floats, sample_weight: Any, X: Any) -> float:
    weight = check_weights(sample_weight, len(panel), index_of(X))[panel.subject]
    if not weight.any():
        raise ValueError("These subjects have no visits to score. Hold out more of them.")
    return float(np.average(loss, weights=weight))


def _concordance(y: Panel | Response, index: Any, sample_weight: Any) -> float:
    index = np.asarray(index, dtype=float)
    if index.shape != (len(y),):
        raise ValueError(f"index has shape {index.shape}. Give {len(y)} numbers, one per subject.")
    if np.isnan(index).any():
        Labels().refuse(np.isnan(index).argmax(), "index", "a missing value", Labels.if_missing)
    weight = check_weights(sample_weight, len(y))
    check_comparable(y.select(weight > 0))
    right, tied, wrong = make_sweep(y, weight).sums(index)
    return (right + tied / 2) / (right + tied + wrong)
