"""Fitting a model again to the user's data, for the checks that need its study and solution.

A fitted model keeps neither, so that it stays small.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from sklearn.base import clone

from .._cautions import silently
from .._solvers.assumptions.finding import Finding
from .._utils.arrays import without
from .._utils.messages import joined
from .._utils.parallel import one_blas_thread
from .._utils.typing import CovariatesLike, Floats, LabelsLike, TargetLike, WeightsLike
from ..data._study import Study
from ._mean import LikelihoodModel, Maximised
from ._model import Model, Solution, SolutionT
from ._regressor import Regressor


class Perturbation(Protocol):
    """The change in a fit when each subject's contribution is multiplied by a normal variate.

    In each method, `normal` holds one standard normal multiplier for each subject.
    """

    @property
    def times(self) -> Floats:
        """The times at which `residual_path` is evaluated."""

    def coefficients(self, normal: Floats) -> Floats:
        """The changes in the coefficients of all parts of the model, end to end."""

    def flat_directions(self) -> list[Floats]:
        """For each part of the model, the directions in which it has no finite estimate."""

    def residual_path(self, normal: Floats | None = None) -> Floats:
        """The largest cumulative residual at each time: simulated, or observed if given None."""


class PerturbableModel(Regressor[SolutionT]):
    """A model whose equations can be perturbed by multipliers, without solving them again."""

    @abstractmethod
    def _variation(self, study: Study, solution: SolutionT, paths: bool) -> Perturbation:
        """The perturbation of this fit's coefficients and, with `paths`, of its residuals too."""


@dataclass(frozen=True, eq=False)
class Refit:
    """A copy of the `original` model, fitted without warnings to the data that a user gives."""

    original: Model
    model: Model
    study: Study
    solution: Solution

    @classmethod
    def of(
        cls,
        original: Model,
        X: CovariatesLike | None,
        y: TargetLike,
        groups: LabelsLike | None,
        sample_weight: WeightsLike | None = None,
        probability: bool = False,
    ) -> "Refit":
        # Check X against the original's columns, since the new fit would accept any.
        original._covariates(X)
        model = clone(original)
        model._is_refit = True
        with silently():
            study, solution = model._fit(X, y, sample_weight, groups, probability)
        return cls(original, model, study, solution)

    def is_as_original(self) -> bool:
        """Whether the data were those of the original fit, as far as the two fits can tell."""
        if not isinstance(self.original, Regressor):
            # A learner's fit may be random, so compare the length of follow-up, which is not.
            return vars(self.original).get("horizon_") == vars(self.model).get("horizon_")
        if self.model._left_out != self.original._left_out:
            return False
        moved = self.solution.coef - without(self.original.coef_, self.original._left_out)
        moved *= self.study.whitening.scale
        return bool(np.abs(moved).max(initial=0) < 1e-5)

    def maximised(self) -> Maximised | None:
        """The model's full likelihood, or None unless its means have errors in closed form."""
        if not isinstance(self.model, LikelihoodModel):
            return None
        return self.model._maximised(self.solution)

    def resolved(self, weight: Floats) -> Solution:
        """Solve the study again with another weight on each row, as for a resample."""
        return self.model._solve(self.study.reweighted(weight), self.solution)

    def by_another(self, model: Model) -> "Refit":
        """Solve the same study by another model, which must take its data in the same form."""
        with one_blas_thread:
            return Refit(self.original, model, self.study, model._solve(self.study, None))

    def findings(self) -> list[Finding]:
        """The results of the tests of the model's assumptions. A failed fit is refused."""
        if self.solution.failure:
            raise ValueError(
                joined(["The assumptions of a failed fit have no test.", self.solution.failure])
            )
        with silently(), one_blas_thread:
            return self.model._test_assumptions(self.study, self.solution)

    def perturbation(self) -> Perturbation:
        """The perturbation of the original fit, with the residual paths for a lack-of-fit test."""
        assert isinstance(self.original, PerturbableModel)
        if not np.allclose(self.solution.coef, self.original.coef_):
            raise ValueError(
                "The model was not fitted to these data, or was fitted with sample weights. The "
                "test allows for the fit, so give it the same X and y."
            )
        return self.original._variation(self.study, self.solution, paths=True)
