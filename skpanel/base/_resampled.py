"""The base class of the resamplers, and the fits to resamples that they keep."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._solvers.curves import MeanCurve, Query
from .._solvers.uncertainty.draws import Draws
from .._solvers.uncertainty.wald import Estimates
from .._utils.arrays import without
from .._utils.typing import Floats
from ._parts import Parts

# To limit memory, a band is computed for blocks of subjects with about this many resampled means.
BLOCK_CELLS = 10_000_000


@dataclass(frozen=True, eq=False)
class Resamples:
    """The fits to the resamples that did not fail."""

    # The coefficients, of shape (n_resamples, p).
    coef: Floats
    # Each resample's mean function. The list is empty if the model has none.
    curves: list[MeanCurve]
    # What gives each resample's weights again. It is None without curves, and in a pickle of an
    # earlier release.
    draws: Draws | None

    def band(self, query: Query, confidence: float) -> tuple[Floats, Floats]:
        """The lower and upper pointwise percentile limits of the means that `query` asks for."""
        n = len(query.X)
        n_blocks = n * query.times.shape[1] * len(self.curves) // BLOCK_CELLS + 1
        bands = [
            percentiles(np.array([query[rows].of(curve) for curve in self.curves]), confidence)
            for rows in np.array_split(np.arange(n), min(n_blocks, n))
        ]
        lower, upper = np.concatenate(bands, axis=1)
        return lower, upper


def percentiles(samples: Floats, confidence: float) -> Floats:
    """The lower and upper limits of a central percentile interval, for each column of samples."""
    return np.quantile(samples, [(1 - confidence) / 2, (1 + confidence) / 2], axis=0)


class Resampled(BaseEstimator, ABC):
    """A wrapper that fits an estimator to the whole study, and again to resamples of it."""

    estimator_: BaseEstimator
    coef_samples_: Floats
    _curves: list[MeanCurve]
    _draws: Draws | None = None
    # The positions in `coef_` of the covariates that the model left out.
    _left_out: tuple[int, ...] = ()

    @abstractmethod
    def summary(self, confidence: float = 0.95, *, exponentiate: bool = False) -> pd.DataFrame:
        """Tabulate the coefficients."""

    @abstractmethod
    def _inference(self) -> Estimates:
        """The coefficients, with the resamples' covariance."""

    @abstractmethod
    def _parts(self) -> Parts:
        """The estimates of each part of the model, of which only a joint model has several."""

    def _resamples(self) -> Resamples:
        return Resamples(without(self.coef_samples_, self._left_out), self._curves, self._draws)
