"""Holm's and Dunnett's adjustments for comparing several arms with one reference."""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import brentq
from scipy.stats import multivariate_t

from ..._utils.typing import Floats
from .wald import critical_value

# SciPy's multivariate t takes no infinite degrees of freedom.
NEARLY_NORMAL = 1e6


def holm(p_values: Floats) -> Floats:
    """Holm's adjusted p-values. A NaN stays as it is, and does not count as a comparison."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    adjusted = p_values.copy()
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


@dataclass(frozen=True, eq=False)
class Dunnett:
    """The joint distribution of the t statistics of several comparisons with one reference.

    Each comparison has its own degrees of freedom, so it enters by its unadjusted p-value and not
    by its statistic. `df` is the median of those degrees of freedom. Where all are equal, this is
    Dunnett's procedure.
    """

    correlation: Floats
    df: float
    # Adjusted p-values that were computed already. Each takes a slow integral, and differences and
    # ratios ask for the same ones.
    _known: dict[float, float] = field(default_factory=dict)

    def adjusted(self, p_value: float) -> float:
        """The chance that any comparison has so small a p-value of its own, if none differs."""
        if p_value not in self._known:
            self._known[p_value] = self._adjusted(p_value)
        return self._known[p_value]

    def _adjusted(self, p_value: float) -> float:
        k = len(self.correlation)
        if k == 1 or not 1e-6 < p_value < 1:
            return float(np.minimum(k * p_value, 1))
        df = round(min(max(self.df, 1), NEARLY_NORMAL))
        bound = np.full(k, critical_value(1 - p_value, df))
        # SciPy's integral is wrong for a singular matrix, as where the arms are doses on a line.
        shape = (1 - 1e-6) * self.correlation + 1e-6 * np.eye(k)
        inside = multivariate_t.cdf(bound, None, shape, df, lower_limit=-bound, random_state=0)
        # The integral is found by simulation, whose noise must not pass Bonferroni's bounds.
        return float(np.clip(1 - inside, p_value, min(k * p_value, 1)))

    def each_at(self, confidence: float) -> float:
        """The level of each interval, such that all hold together with this `confidence`."""
        alpha, k = 1 - confidence, len(self.correlation)
        if k == 1:
            return confidence

        def excess(own: float) -> float:
            return self.adjusted(own) - alpha

        return 1 - brentq(excess, 0.999 * alpha / k, alpha, xtol=1e-3 * alpha / k)
