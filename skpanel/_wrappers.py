"""Finding the estimator inside pipelines, searches and resamplers."""

from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from ._curves import MeanCurve
from ._typing import Floats
from .data._flat import Panel
from .data._targets import as_panel


def last_step(estimator: Any) -> Any:
    while isinstance(estimator, Pipeline):
        estimator = estimator[-1]
    return estimator


def unwrap(model: Any, X: Any) -> tuple[Any, Any]:
    """The innermost fitted estimator, and X as it sees it."""
    while True:
        if isinstance(model, Pipeline):
            for _, step in model.steps[:-1]:
                X = X if step in (None, "passthrough") else step.transform(X)
            model = model[-1]
        elif hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        elif hasattr(model, "coef_samples_"):
            model = model.estimator_
        else:
            check_is_fitted(model)
            return model, X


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
