"""The base class of estimators that fit several copies of X, in which blanks were filled in."""

from abc import ABC, abstractmethod

import pandas as pd
from sklearn.base import BaseEstimator

from .._solvers.uncertainty.wald import Estimates
from .._utils.typing import CovariatesLike
from ._parts import Parts


class Imputed(BaseEstimator, ABC):
    """A wrapper that fits an estimator to each completed copy of X, and pools the coefficients."""

    estimators_: list[BaseEstimator]
    converged_: bool

    @abstractmethod
    def complete(self, X: CovariatesLike) -> list[CovariatesLike]:
        """The copies of X with its missing values imputed, one for each fit."""

    @abstractmethod
    def summary(self, confidence: float = 0.95, *, exponentiate: bool = False) -> pd.DataFrame:
        """Tabulate the pooled coefficients."""

    @abstractmethod
    def _inference(self) -> Estimates:
        """The pooled coefficients and their covariance."""

    @abstractmethod
    def _parts(self) -> Parts:
        """The estimates of each part of the model, of which only a joint model has several."""
