"""Finding the estimator inside pipelines, searches and resamplers."""

from typing import Any

from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted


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
