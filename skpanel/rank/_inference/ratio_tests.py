"""The score test of a ratio of coefficients, computed in full or from a linear expansion."""

from dataclasses import dataclass

import numpy as np

from ..._utils.symmetric import pseudo_inverse
from ..._utils.typing import Floats
from .._estimation.landscape import Landscape, unit
from .._estimation.smoothed import (
    SPHERE,
    SmoothedObjective,
    ascend,
    at_right_angles,
    auto_bandwidth,
)
from .pair_score import Scorer, deviate_of, residuals_beside
from .ratio_hypothesis import RatioHypothesis

# In a large study whose direction has a standard error below this many radians, the score is taken
# to be linear.
SMALL_ERROR = 0.03


@dataclass(frozen=True, eq=False)
class Expansion:
    """A one-step estimate of the whitened coefficients, and its sandwich covariance.

    Both come from a linear expansion of the rank score about the fitted coefficients.
    """

    root: Floats  # where the score is 0, by one Newton step; (p,)
    covariance: Floats  # the sandwich of that root; (p, p)


@dataclass(frozen=True, eq=False)
class Parabola(SmoothedObjective):
    """A quadratic stand-in for the smoothed objective, with this maximum and this precision."""

    peak: Floats
    precision: Floats

    def gradient(self, beta: Floats) -> Floats:
        return self.hessian(beta) @ (beta - self.peak)

    def hessian(self, beta: Floats) -> Floats:
        return -self.landscape.total * self.precision


class RatioTests:
    """Fits the direction under a `RatioHypothesis` near the estimate, and tests that hypothesis.

    One instance serves the intervals of all the coefficients. `ranks` holds the standardised ranks
    of each column, and `coef` is the estimate in the solver's signs.
    """

    def __init__(self, scorer: Scorer, ranks: Floats, coef: Floats) -> None:
        study = scorer.study
        self.study = study
        self.scorer = scorer
        self.ranks = ranks
        self.from_standard = np.linalg.inv(study.whitening.to_raw * study.whitening.scale[:, None])
        self.estimate = unit(study.whitening.from_raw(coef))
        landscape = Landscape(study)
        bandwidth = auto_bandwidth(study.size)
        self.objective = SmoothedObjective(landscape, bandwidth)
        self.expansion = self._expand()
        # This is set to the expansion if that is accurate enough to stand in for the score.
        self.shortcut: Expansion | None = None
        # A fit under a hypothesis need only be accurate to a fraction of a standard error.
        self.tol = 0.04
        if self.expansion is not None:
            variances = np.linalg.eigvalsh(self.expansion.covariance)
            self.tol = float(np.clip(np.sqrt(variances.mean()) / 5, 1e-6, self.tol))
            if landscape.is_large and variances[-1] < SMALL_ERROR**2:
                precision = pseudo_inverse(self.expansion.covariance, 1e-10)
                self.objective = Parabola(landscape, bandwidth, self.expansion.root, precision)
                self.shortcut = self.expansion

    def _tested(self, normals: Floats) -> Floats:
        """The variable that tests each constraint, given the constraints' normals as columns.

        It combines the columns' ranks with the weights that the constraint gives to their
        standardised coefficients.
        """
        return self.ranks @ (self.from_standard.T @ normals)

    def _expand(self) -> Expansion | None:
        """Linearise the rank score at the estimate, to get its root and that root's covariance.

        Return None if the score's slope is singular there.
        """
        study, tangents = self.study, SPHERE.tangents(self.estimate)
        index = study.whitening.Z @ self.estimate
        x = residuals_beside(self._tested(tangents), index[:, None], index, study.weight)
        score = self.scorer.of_neighbours(x, index)
        change = self.scorer.pair_terms(x, index, 2)
        slope = change.T @ study.whitening.Z @ tangents
        if np.linalg.matrix_rank(slope) < len(slope):
            return None
        step = -tangents @ np.linalg.inv(slope)
        covariance = step @ score.covariance @ step.T
        return Expansion(self.estimate + step @ score.value, covariance)

    def std_error(self, normal: Floats) -> float:
        """The standard error of the combination ``normal @ beta`` of whitened coefficients.

        It comes from a linear expansion of the score, and is infinite if the score's slope is
        singular.
        """
        if self.expansion is None:
            return np.inf
        return float(np.sqrt(abs(normal @ self.expansion.covariance @ normal)))

    def fit(self, hypothesis: RatioHypothesis, start: Floats) -> Floats:
        """The smoothed maximum among the directions that the hypothesis allows."""
        beta = hypothesis.onto(start)
        if len(beta) == 2:
            return beta
        return ascend(self.objective, beta, self.tol, 20, hypothesis).beta

    def evidence(self, hypothesis: RatioHypothesis, beta: Floats) -> float:
        """The score test of `hypothesis` as a normal deviate, given the fit `beta` under it.

        It is positive if the data favour a larger ratio than the hypothesis states.
        """
        normal, dimension = hypothesis.normal(beta), hypothesis.dimension(beta, self.estimate)
        Z = self.study.whitening.Z
        if self.shortcut is not None:
            z = float(normal @ self.shortcut.root / self.std_error(normal))
            return deviate_of(z, self.scorer.df(Z @ normal[:, None]), dimension)
        free, index = Z @ at_right_angles(normal[None]), Z @ beta
        x = residuals_beside(self._tested(normal[:, None]), free, index, self.study.weight)
        score = self.scorer.of_neighbours(x, index)
        return deviate_of(score.z[0], score.df, dimension)
