"""What the proportional means estimators share."""

import numpy as np

from .._solvers.newton import Maximum
from .._utils.params import check_count, check_positive
from .._utils.typing import Floats
from ..base import Regressor, Solution
from ..data._study import Study


class ProportionalRegressor(Regressor):
    _has_ratios = True
    max_iter: int
    tol: float

    def _check_params(self) -> None:
        check_count("max_iter", self.max_iter, 1)
        check_positive("tol", self.tol)


def warm_start(study: Study, start: Solution | None) -> Floats | None:
    """The full-sample estimate, in a resample's coordinates."""
    return None if start is None or start.failure else study.whitening.from_raw(start.coef)


def covariance(study: Study, influence: Floats, *maxima: Maximum) -> Floats:
    """The sandwich for the raw covariates. An infinite coefficient has infinite variance."""
    matrix = study.sandwich(influence @ study.whitening.to_raw.T)
    infinite = study.whitening.columns_along(np.hstack([maximum.flat for maximum in maxima]))
    matrix[infinite, infinite] = np.inf
    return matrix
