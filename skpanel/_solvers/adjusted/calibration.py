"""The Poisson regression of an arm's counts on the model's ordering of its subjects.

    log μ = log offset + γ₀ + γ₁ s,

where s is the normal score of the rank of a subject's predicted rate. The intercept makes the
fitted counts add up to the arm's own, and s is bounded, so no subject's mean can run away.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, xlogy

from ..._utils.arrays import mid_ranks
from ..._utils.typing import Floats

# The slope has a standard normal prior. That weighs about as much as one event, and keeps it finite
# where all of an arm's events lie at one end.
PRIOR_PRECISION = 1.0
MOST_STEPS, TOL = 100, 1e-10


def normal_scores(log_rate: Floats, weight: Floats) -> Floats:
    """The standard normal quantile of each subject's weighted rank by its log rate.

    Rates that differ only by rounding are tied. A subject without weight still gets a finite score.
    """
    least = weight[weight > 0].min() / weight.sum() / 2
    return ndtri(mid_ranks(log_rate.round(9), weight).clip(least, 1 - least))


@dataclass(frozen=True, eq=False)
class Calibration:
    """A Poisson regression of one arm's counts on the normal scores of their predicted rates.

    Its arrays have an entry for every subject of the study.
    """

    # s, less its mean over the arm's fitted counts, so that γ₀ and γ₁ are uncorrelated.
    score: Floats
    slope: float
    # The multiple exp(γ₀ + γ₁ s) of the offset, and the fitted count μ.
    factor: Floats
    fitted: Floats
    # The subjects' weights in the regression, which are 0 outside the arm.
    weight: Floats
    log_likelihood: float

    @classmethod
    def fit(cls, count: Floats, offset: Floats, score: Floats, weight: Floats) -> "Calibration":
        """Fit the Poisson regression log μ = log offset + γ₀ + γ₁ score to the counts.

        Newton's method finds γ₁, and γ₀ makes the fitted total equal the observed one.
        """
        own = np.flatnonzero(weight * offset)
        s, size = score[own], weight[own] * offset[own]
        total, moment = weight[own] @ count[own], weight[own] @ (count[own] * s)
        slope = 0.0
        for _ in range(MOST_STEPS):
            share = size * np.exp(slope * s)
            level = share.sum()
            centre = share @ s / level
            gradient = moment - total * centre - PRIOR_PRECISION * slope
            step = gradient / (total * (share @ (s - centre) ** 2) / level + PRIOR_PRECISION)
            if abs(step) < TOL:
                break
            slope += float(np.clip(step, -0.5, 0.5))
        factor = total / level * np.exp(slope * score)
        fitted = factor * offset
        value = weight[own] @ xlogy(count[own], fitted[own]) - PRIOR_PRECISION * slope**2 / 2
        return cls(score - centre, slope, factor, fitted, weight, float(value))

    def _times_inverse_information(
        self, in_intercept: Floats | float, in_slope: Floats | float
    ) -> Floats:
        """For each subject, (1, s) I⁻¹ g, where s is its score and I the regression's information.

        The gradient g is (`in_intercept`, `in_slope`).
        """
        mean = self.weight * self.fitted
        information = mean @ self.score**2 + PRIOR_PRECISION
        return in_intercept / mean.sum() + self.score * in_slope / information

    def slopes(self, terms: Floats) -> Floats:
        """The derivative of the sum of `terms` with respect to each subject's weighted count.

        A count acts through the regression's intercept and slope. So each subject's term must be
        proportional to its `factor`, by which the regression multiplies its offset.
        """
        return self._times_inverse_information(float(terms.sum()), float(terms @ self.score))

    @property
    def leverage(self) -> Floats:
        """Each subject's entry on the diagonal of the regression's hat matrix."""
        return self.weight * self.fitted * self._times_inverse_information(1.0, self.score)
