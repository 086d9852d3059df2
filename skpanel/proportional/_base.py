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
    """A model in which the covariates multiply the mean count by exp(X'β)."""

    _has_ratios = True
    max_iter: int
    tol: float

    def _check_params(self) -> None:
        check_count("max_iter", self.max_iter, 1)
        check_positive("tol", self.tol)


def warm_start(study: Study[Panel], start: Solution | None) -> Floats | None:
    """A resample's starting coefficients: those of `start`, on the resample's whitened scale.

    `start` is the fit to the whole sample. Return None if there is none, or if it failed.
    """
    return None if start is None or start.failure else study.whitening.from_raw(start.coef)


class ClosedForm(ProportionalRegressor[SolutionT]):
    """A model with standard errors in closed form, from the sandwich of its rows' influences."""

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
        """Give the solution a sandwich covariance, from each row's `influence` on the coefficients.

        The small-sample correction uses each row's `fitted` total and any `pearson` residuals. A
        coefficient gets an infinite variance if one of the `maxima` found it to be infinite, or if
        it rests on a single subject or cluster.
        """
        found = sandwich(study, influence, fitted if self.small_sample else None, pearson)
        infinite = study.whitening.columns_along(np.hstack([maximum.flat for maximum in maxima]))
        alone = found.unknown & ~infinite
        if study.groups is None:
            solution.cautions += check_alone(study, alone)
        found.covariance[infinite | alone, infinite | alone] = np.inf
        solution.covariance, solution.reference = found.covariance, found.reference
