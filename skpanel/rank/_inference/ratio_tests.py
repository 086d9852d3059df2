"""The score test of any hypothesis near an estimate, in full or by its linear expansion."""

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

# In a large study whose direction has a smaller error in radians, the score is linear.
SMALL_ERROR = 0.03


@dataclass(frozen=True, eq=False)
class Expansion:
    """What the score and its slope at the estimate say of the direction, when whitened."""

    root: Floats  # where the score is 0, by one Newton step; (p,)
    covariance: Floats  # the sandwich of that root; (p, p)


@dataclass(frozen=True, eq=False)
class Parabola(SmoothedObjective):
    """An objective with this peak, and this curvature everywhere."""

    peak: Floats
    precision: Floats

    def gradient(self, beta: Floats) -> Floats:
        return self.hessian(beta) @ (beta - self.peak)

    def hessian(self, beta: Floats) -> Floats:
        return -self.landscape.total * self.precision


class RatioTests:
    """Fits the index under a hypothesis, and tests it. All the coefficients share one of these."""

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
        # The expansion itself, where it may stand in for the score.
        self.shortcut: Expansion | None = None
        # A fit under a hypothesis needs only to be close beside the direction's standard error.
        self.tol = 0.04
        if self.expansion is not None:
            variances = np.linalg.eigvalsh(self.expansion.covariance)
            self.tol = float(np.clip(np.sqrt(variances.mean()) / 5, 1e-6, self.tol))
            if landscape.is_large and variances[-1] < SMALL_ERROR**2:
                precision = pseudo_inverse(self.expansion.covariance, 1e-10)
                self.objective = Parabola(landscape, bandwidth, self.expansion.root, precision)
                self.shortcut = self.expansion

    def _tested(self, normals: Floats) -> Floats:
        """For each of these constraints, the columns' ranks as it weighs their coefficients."""
        return self.ranks @ (self.from_standard.T @ normals)

    def _expand(self) -> Expansion | None:
        """None if the score is flat in some direction, as with few covariate patterns."""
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
        """Of this combination of the whitened coefficients, by the expansion."""
        if self.expansion is None:
            return np.inf
        return float(np.sqrt(abs(normal @ self.expansion.covariance @ normal)))

    def fit(self, hypothesis: RatioHypothesis, start: Floats) -> Floats:
        beta = hypothesis.onto(start)
        if len(beta) == 2:
            return beta
        return ascend(self.objective, beta, self.tol, 20, hypothesis).beta

    def evidence(self, hypothesis: RatioHypothesis, beta: Floats) -> float:
        """The test at the fit `beta` as a normal deviate, positive for a larger angle."""
        normal, dimension = hypothesis.normal(beta), hypothesis.dimension(beta, self.estimate)
        Z = self.study.whitening.Z
        if self.shortcut is not None:
            z = float(normal @ self.shortcut.root / self.std_error(normal))
            return deviate_of(z, self.scorer.df(Z @ normal[:, None]), dimension)
        free, index = Z @ at_right_angles(normal[None]), Z @ beta
        x = residuals_beside(self._tested(normal[:, None]), free, index, self.study.weight)
        score = self.scorer.of_neighbours(x, index)
        return deviate_of(score.z[0], score.df, dimension)
