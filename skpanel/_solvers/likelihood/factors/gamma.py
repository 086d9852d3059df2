"""The gamma law of a frailty.

Its likelihood terms are in negative_binomial.py, which forecasts and checks also use.
"""

from scipy.stats import gamma

from ...._utils.typing import Floats
from ..negative_binomial import Totals, frailty_terms, variance_derivatives
from .frailty import FrailtyLaw


class GammaLaw(FrailtyLaw):
    """The formulas for a gamma frailty of mean 1 and variance θ.

    Given N events where M were expected, it is again gamma, with shape 1/θ + N and rate 1/θ + M.
    """

    def terms(self, totals: Totals, mean: Floats, variance: float) -> float:
        return frailty_terms(totals, mean, variance)

    def posterior(self, totals: Totals, mean: Floats, variance: float) -> Floats:
        return (1 + variance * totals.count) / (1 + variance * mean)

    def posterior_slopes(
        self, totals: Totals, mean: Floats, variance: float
    ) -> tuple[Floats, Floats]:
        dispersion = 1 + variance * mean
        return variance / dispersion, variance * (totals.count - mean) / dispersion**2

    def variance_derivatives(
        self, totals: Totals, mean: Floats, variance: float
    ) -> tuple[Floats, float]:
        return variance_derivatives(totals, mean, variance)

    def deciles(self, variance: float) -> tuple[float, float]:
        frailty = gamma(1 / variance, scale=variance)
        return float(frailty.ppf(0.1)), float(frailty.ppf(0.9))
