"""What the proportional means estimators share."""

from typing import ClassVar

import numpy as np

from .._solvers.newton import Maximum
from .._solvers.uncertainty.sandwich import check_alone, sandwich
from .._utils.params import check_count, check_flag, check_positive
from .._utils.typing import Floats
from ..base import Regressor, Solution, SolutionT
from ..data._flat_table import Panel
from ..data._study import Study


class ProportionalRegressor(Regressor[SolutionT]):
    _has_ratios = True
    max_iter: int
    tol: float

    def _check_params(self) -> None:
        check_count("max_iter", self.max_iter, 1)
        check_positive("tol", self.tol)


def warm_start(study: Study[Panel], start: Solution | None) -> Floats | None:
    """The full-sample estimate, in a resample's coordinates."""
    return None if start is None or start.failure else study.whitening.from_raw(start.coef)


class ClosedForm(ProportionalRegressor[SolutionT]):
    """A model whose covariance is the sandwich of its influences."""

    _as_released: ClassVar = {"small_sample": False}
    small_sample: bool

    def _check_params(self) -> None:
        super()._check_params()
        check_flag("small_sample", self.small_sample)

    def _add_errors(
        self,
        solution: Solution,
        study: Study[Panel],
        influence: Floats,
        fitted: Floats,
        *maxima: Maximum,
        pearson: Floats | None = None,
    ) -> None:
        """From each row's `influence` on the coefficients of X.

        An infinite coefficient has infinite variance, and so has one that rests on one unit.
        """
        found = sandwich(study, influence, fitted if self.small_sample else None, pearson)
        infinite = study.whitening.columns_along(np.hstack([maximum.flat for maximum in maxima]))
        alone = found.unknown & ~infinite
        if study.groups is None:
            solution.cautions += check_alone(study, alone)
        found.covariance[infinite | alone, infinite | alone] = np.inf
        solution.covariance, solution.reference = found.covariance, found.reference
