"""A likelihood at its maximum, from which standard errors and forecasts are made."""

from dataclasses import dataclass

import numpy as np

from ..._cautions import Caution, WarningKind
from ..._utils.typing import Floats
from ...exceptions import ConvergenceWarning
from ..newton import Maximum
from .baselines.protocol import BaselineFit
from .derivatives import FactorValue, MeanSlopes
from .factors.frailty import Frailty
from .factors.protocol import Point, Step
from .poisson import ExpectedCounts, LikelihoodValue, Problem

SINGULAR_BASELINE = WarningKind(
    "singular-baseline",
    ConvergenceWarning,
    meaning="Where the fit stopped, the likelihood does not curve downwards in every parameter of "
    "the baseline. The point may not be the maximum, and its standard errors are only rough.",
    finding="The baseline's information is singular, so the estimates and their standard errors "
    "may be wrong.",
    cures=["Look for extreme counts or weights."],
)


@dataclass(frozen=True, eq=False)
class Fit:
    """A maximised likelihood: its data, its final estimates, and the derivatives there."""

    problem: Problem
    point: Point
    evaluation: LikelihoodValue
    maximum: Maximum
    # The step that would have come next.
    last_step: Step

    @property
    def means(self) -> ExpectedCounts:
        return self.point.means

    @property
    def baseline(self) -> BaselineFit:
        return self.means.baseline

    @property
    def frailties(self) -> Frailty | None:
        """The fitted frailty; None if the model has none, or if every variance came out as 0."""
        return self.point.factor if isinstance(self.point.factor, Frailty) else None

    @property
    def variance(self) -> float:
        """The frailty's variance θ, if each subject has a single frailty; and otherwise 0."""
        if self.frailties is None or len(self.frailties.variance) > 1:
            return 0.0
        return float(self.frailties.variance[0])

    @property
    def level_slopes(self) -> MeanSlopes | None:
        """The derivatives of each level's expected total, if the model has fixed effects."""
        at = self.evaluation
        return at.slopes if self.point.factor.is_estimated and isinstance(at, FactorValue) else None

    @property
    def inverse_information(self) -> Floats:
        """The model-based covariance of the whitened coefficients and any log frailty variances."""
        return self.maximum.inverse / self.problem.n_events

    def parameter_scores(self) -> Floats:
        """The scores of the k log frailty variances, by row of the panel; (k, n_runs).

        Of the rows that share a frailty, the last has the whole score and the others have 0.
        """
        at = self.evaluation
        scores = np.zeros((len(self.last_step.parameters), len(self.problem.weight)))
        if len(scores) and isinstance(at, FactorValue):
            scores[:, self.point.factor.groups.last_runs()] = at.parameter_scores
        return scores

    def log_likelihood(self) -> float:
        """The whole log likelihood, with the counts' factorials that the solver leaves out."""
        return self.point.value - self.problem.events.log_factorials()

    def failure(self) -> Caution | None:
        """The warning that says why this is not a maximum, or None if it is one."""
        of_coef, of_baseline = self.maximum.failure(self.problem.study), self.baseline.failure
        # A baseline without a maximum keeps the coefficients from settling, so it is the cause.
        is_cause = not (self.maximum.flat.size or self.baseline.is_rough)
        failure = (of_baseline or of_coef) if is_cause else (of_coef or of_baseline)
        if failure is None and self.evaluation.is_singular:
            return SINGULAR_BASELINE()
        return failure
