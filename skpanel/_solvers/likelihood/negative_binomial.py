"""What a gamma frailty adds to the Poisson likelihood. It depends only on the subjects' totals.

With a frailty of mean 1 and variance θ = 1/ν, a subject's total N is negative binomial with mean M:

    ℓ = Σ_j w m log μ + Σ_i w f_i,
    f = log Γ(ν + N) − log Γ(ν) + ν log ν − (ν + N) log(ν + M).

As θ goes to 0, f goes to −M, and ℓ to the Poisson likelihood.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, gammaln, polygamma

from ..._utils.arrays import sum_by
from ..._utils.typing import Floats, Ints

# A variance outside these bounds is 0 or infinite, to within rounding.
LEAST_VARIANCE, MOST_VARIANCE = 1e-6, 1e6


@dataclass(frozen=True, eq=False)
class Totals:
    """Each subject's total count. Gamma functions are computed only for the few distinct totals."""

    # N, and w; (n_subjects,)
    count: Floats
    weight: Floats
    # The distinct totals, the subjects' total weight at each, and each subject's place among them.
    distinct: Floats
    distinct_weight: Floats
    place: Ints

    @classmethod
    def of(cls, count: Floats, weight: Floats) -> "Totals":
        distinct, place = np.unique(count, return_inverse=True)
        return cls(count, weight, distinct, sum_by(place, weight, len(distinct)), place)


def frailty_terms(totals: Totals, mean: Floats, variance: float) -> float:
    """The gamma frailty's part of the log likelihood, as a weighted sum over the subjects.

    For the observed total N, the expected total M and the variance θ = 1/ν, a subject's term is log
    Γ(ν + N) − log Γ(ν) − N log ν − (ν + N) log(1 + θM).
    """
    if variance == 0:
        return float(-totals.weight @ mean)
    nu = 1 / variance
    gammas = gammaln(nu + totals.distinct) - gammaln(nu) - totals.distinct * np.log(nu)
    logarithms = (nu + totals.count) * np.log1p(variance * mean)
    return float(totals.distinct_weight @ gammas - totals.weight @ logarithms)


def variance_derivatives(totals: Totals, mean: Floats, variance: float) -> tuple[Floats, float]:
    """Each subject's score of log θ, (n_subjects,), and the information of log θ.

    With the digamma function ψ:

        ∂f/∂log θ = ν {log(1 + θM) + (N − M) / (ν + M) − ψ(ν + N) + ψ(ν)}
        ∂²f/∂ν²   = ψ'(ν + N) − ψ'(ν) + {θM + (N − M) / (ν + M)} / (ν + M)

    and the information is Σ w (∂f/∂log θ − ν² ∂²f/∂ν²).
    """
    nu = 1 / variance
    excess = (totals.count - mean) / (nu + mean)
    digammas = digamma(nu + totals.distinct) - digamma(nu)
    scores = nu * (np.log1p(variance * mean) + excess - digammas[totals.place])

    trigamma = polygamma(1, np.append(nu, nu + totals.distinct))
    second = totals.distinct_weight @ (trigamma[1:] - trigamma[0])
    second += totals.weight @ ((variance * mean + excess) / (nu + mean))
    return scores, float(totals.weight @ scores - nu**2 * second)


def best_variance(
    totals: Totals,
    mean: Floats,
    start: float = 0.0,
    tol: float = 1e-6,
    derivatives: Callable[[Totals, Floats, float], tuple[Floats, float]] = variance_derivatives,
) -> float:
    """The maximum likelihood frailty variance, given the observed and the expected totals.

    It is found by Newton's method in its logarithm, inside a bracket. The frailty is gamma, unless
    the `derivatives` of another law are given.
    """
    # Under any law, this sum is twice the score of θ at 0.
    if start == 0 and totals.weight @ ((totals.count - mean) ** 2 - totals.count) <= 0:
        return 0.0
    low, high = np.log(LEAST_VARIANCE), np.log(MOST_VARIANCE)
    log_variance = np.log(start or 0.5)
    for _ in range(100):
        scores, information = derivatives(totals, mean, np.exp(log_variance))
        score = totals.weight @ scores
        if score > 0:
            low = log_variance
        else:
            high = log_variance
        step = np.clip(score / abs(information), -2, 2) if information else 2 * np.sign(score)
        if not low <= log_variance + step <= high:
            step = (low + high) / 2 - log_variance
        log_variance += step
        if abs(step) < tol:
            break
    return float(np.exp(log_variance)) if log_variance > np.log(2 * LEAST_VARIANCE) else 0.0
