"""The plain Poisson likelihood, with no frailty or fixed effect.

Each expected total M adds just −M to the log likelihood.
"""

from collections.abc import Iterator

import numpy as np

from ...._utils.typing import Floats
from ...design import Grouping
from ...newton import trial_steps
from ..poisson import Problem
from ..totals import constant_rate
from .protocol import Factor, FactorGroups, Guess, Point, Step


class NoFactor(Factor):
    """The absence of a frailty or fixed effect, so that every rate is multiplied by 1."""

    def __init__(self, weight: Floats) -> None:
        self.groups = FactorGroups(None, Grouping(), weight)

    @classmethod
    def guess(cls, problem: Problem, coef: Floats | None = None) -> Guess:
        """Start at `coef`, or else at the fit of a constant rate, which saves several steps."""
        if coef is None:
            coef = np.zeros(len(problem.covariates))
            if coef.size:
                rough, _ = constant_rate(problem.study)
                coef = coef if rough.failure(problem.study) else rough.point
        return Guess(coef, cls(problem.weight))

    def terms(self, mean: Floats) -> float:
        return float(-(self.groups.weight @ mean))

    def derivatives(self, point: Point) -> None:
        return None

    def trials(self, point: Point, step: Step) -> Iterator[Guess]:
        for part, least_value in trial_steps(step.coef, point.value):
            yield Guess(point.coef + part, self, least_value=least_value)

    def is_settled(self, point: Point, step: Step, tol: float) -> bool:
        return bool(np.sqrt(step.coef @ step.coef) < tol)
