"""Fitting a copy of a model to the user's data, for diagnostic checks.

They need the checked data and the solver's full output. A fitted model keeps neither, so that it
stays small.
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
        """The times at which the cumulative residuals are evaluated, for a lack-of-fit test."""

    def coefficients(self, normal: Floats) -> Floats:
        """The change in the coefficients, given a standard normal multiplier for each subject.

        Those of all the submodels, such as for events, visits and death, are joined in one vector.
        """

    def flat_directions(self) -> list[Floats]:
        """For each submodel, the combinations of coefficients that have no finite estimate.

        Each matrix has a column for each such combination.
        """

    def residual_path(self, normal: Floats | None = None) -> Floats:
        """At each of `times`, the largest absolute cumulative residual over covariate values.

        With `normal`, a standard normal multiplier for each subject, the path is simulated under
        the model. With None, it is the observed path.
        """


class PerturbableModel(Regressor[SolutionT]):
    """A model whose equations can be perturbed by multipliers, without solving them again."""

    @abstractmethod
    def _variation(self, study: Study, solution: SolutionT, paths: bool) -> Perturbation:
        """An object that simulates a fit's sampling error from a multiplier for each subject.

        It gives the changes in the coefficients and, with `paths`, the cumulative residuals too.
        """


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
        other: Model | None = None,
    ) -> "Refit":
        """Fit a copy of the `original`, or of any `other` model that takes the same columns."""
        # Check X against the original's columns, since the new fit would accept any.
        original._covariates(X)
        model = clone(original if other is None else other)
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
        """The model's maximised likelihood, and how its standard errors are found.

        It is None unless the model has a full likelihood, and its predicted means have standard
        errors in closed form.
        """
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
        """An object that simulates the fit's cumulative residuals, for a lack-of-fit test.

        It does so by random multipliers. Data that do not give the original model's coefficients
        are refused.
        """
        assert isinstance(self.original, PerturbableModel)
        if not np.allclose(self.solution.coef, self.original.coef_):
            raise ValueError(
                "The model was not fitted to these data, or was fitted with sample weights. The "
                "test allows for the fit, so give it the same X and y."
            )
        return self.original._variation(self.study, self.solution, paths=True)
