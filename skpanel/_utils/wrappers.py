"""The one route to the model inside pipelines, searches, selectors and resamplers."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.feature_selection import RFE, SelectorMixin
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted


def last_step(estimator: Any) -> Any:
    while isinstance(estimator, Pipeline):
        estimator = estimator[-1]
    return estimator


def transformers(pipeline: Pipeline) -> list[Any]:
    return [step for _, step in pipeline.steps[:-1] if step not in (None, "passthrough")]


@dataclass
class Route:
    """A fitted model, the resampler around it if there is one, and the steps that lead to it."""

    model: Any
    resampler: Any = None
    steps: list[Any] = field(default_factory=list)

    @classmethod
    def of(cls, outer: Any) -> "Route":
        route = cls(outer)
        while (inner := route._enter(route.model)) is not None:
            route.model = inner
        check_is_fitted(route.model)
        return route

    def _enter(self, outer: Any) -> Any:
        if isinstance(outer, FrozenEstimator):
            return outer.estimator
        if isinstance(outer, Pipeline):
            self.steps += transformers(outer)
            return outer[-1]
        if hasattr(outer, "cv_results_") and not isinstance(outer, RFE):
            if not hasattr(outer, "best_estimator_"):
                raise ValueError("The search kept no model. Fit it with refit=True.")
            return outer.best_estimator_
        if hasattr(outer, "coef_samples_"):
            self.resampler = outer
        elif not isinstance(outer, SelectorMixin):
            return None
        # Other selectors keep their fit to all the columns.
        self.steps += [outer] * isinstance(outer, RFE)
        return getattr(outer, "estimator_", None)

    @property
    def source(self) -> Any:
        """What knows the uncertainty."""
        return self.model if self.resampler is None else self.resampler

    def transform(self, X: Any) -> Any:
        """X as the model sees it."""
        for step in self.steps:
            X = step.transform(X)
        is_plain = self.steps and not hasattr(self.model, "feature_names_in_")
        return np.asarray(X) if is_plain and hasattr(X, "columns") else X

    @property
    def names(self) -> list[str]:
        """The model's columns, in the user's terms as far as the steps can tell."""
        names = None
        for step in self.steps:
            try:
                names = step.get_feature_names_out(getattr(step, "feature_names_in_", names))
            except (AttributeError, ValueError):
                names = None
        size = getattr(self.model, "n_features_in_", 0)
        if names is None or len(names) != size:
            names = getattr(self.model, "feature_names_in_", [f"x{k}" for k in range(size)])
        return [str(name) for name in names]

    def renamed(self, message: str) -> str:
        """With these names for the x0, x1, ... of a model that was given a bare array."""
        if hasattr(self.model, "feature_names_in_"):
            return message
        names = {f"'x{k}'": repr(name) for k, name in enumerate(self.names)}
        return re.sub(r"'x\d+'", lambda found: names.get(found[0], found[0]), message)

    def with_baseline(self) -> "Route":
        if not hasattr(self.model, "_curve"):
            raise ValueError(
                f"{type(self.model).__name__} estimates no baseline, so it predicts no counts. Use "
                "a model with predict_mean, such as PoissonLikelihoodRegressor or "
                "CalibratedRankRegressor."
            )
        return self
