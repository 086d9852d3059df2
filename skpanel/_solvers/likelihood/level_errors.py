"""What fitted factors add to the error of a forecast.

A factor is N / M, so its logarithm errs by the noise of log N, and falls as log M rises with the
other estimates. The same holds for the average level, whose N and M are those of all.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._utils.arrays import membership, safe_ratio, sum_by
from ..._utils.typing import Floats, Ints
from ...data._flat_table import Panel
from ...data._study import Study
from .fixed import FixedFit
from .level_factors import LevelFactors
from .negative_binomial import Totals, best_variance


@dataclass(frozen=True, eq=False)
class LevelErrors:
    """A row for each label that X can hold, and then one for each stratum's average level."""

    n_labels: int
    # ∂ log M / ∂β and ∂ log M / ∂c
    in_coef: Floats
    in_baseline: sparse.csr_array
    # Of log N
    variance: Floats

    @classmethod
    def of(
        cls, study: Study[Panel], fit: FixedFit, factors: LevelFactors, noise: "Noise"
    ) -> "LevelErrors":
        """For labels in X. A new one may differ from the average as the others do."""
        assert study.level is not None
        size = len(factors.factor)
        mean = sum_by(study.level, study.weight * factors.run_mean, size)
        totals = Totals.of(mean * factors.factor / noise.dispersion, np.ones(size))
        between = best_variance(totals, mean / noise.dispersion, tol=1e-3) * (1 + 1 / size)
        own = noise.of_totals(
            study, factors.run_mean * factors.factor[study.level], study.level, size
        )

        # A level that was not in the fit takes the slopes of its stratum's average.
        averages = _averages(fit, factors)
        source = np.full(size, fit.absorbed.levels.size)
        source[study.level] = fit.absorbed.levels.size + study.stratum
        source[factors.fitted] = np.arange(fit.absorbed.levels.size)
        each = sparse.vstack([sparse.eye_array(averages.shape[1]), averages], format="csr")
        weights = sparse.vstack([each[source], averages], format="csr")
        return cls._with(size, fit, weights, np.append(own, np.full(averages.shape[0], between)))

    @classmethod
    def of_average(
        cls, study: Study[Panel], fit: FixedFit, factors: LevelFactors, noise: "Noise"
    ) -> "LevelErrors":
        """For a fit within subjects, whose curve has no factors."""
        own_set = factors.linked[study.stratum]
        variance = noise.of_totals(study, factors.run_mean, own_set, factors.linked.max() + 1)
        return cls._with(0, fit, _averages(fit, factors), variance[factors.linked])

    @classmethod
    def _with(
        cls, n_labels: int, fit: FixedFit, weights: sparse.csr_array, variance: Floats
    ) -> "LevelErrors":
        """Each row has these `weights` on the slopes of the fitted levels."""
        at, to_raw = fit.evaluation, fit.problem.study.whitening.to_raw
        in_coef = np.linalg.solve(to_raw.T, (weights @ at.coef_slopes().T).T).T
        return cls(n_labels, in_coef, weights @ at.baseline_slopes, variance)

    def rows(self, level: Ints, stratum: Ints | None) -> Ints:
        """For these numbers of levels, of which −1 is the average."""
        return np.where(level < 0, self.n_labels + (0 if stratum is None else stratum), level)


def _averages(fit: FixedFit, factors: LevelFactors) -> sparse.csr_array:
    """Each fitted level's share of its linked strata's M at a factor of 1; a row by stratum."""
    mean = np.where(fit.is_unbounded, 0, fit.evaluation.mean / fit.factor)
    own_set, n_sets = factors.linked[fit.absorbed.stratum], factors.linked.max() + 1
    share = safe_ratio(mean, sum_by(own_set, mean, n_sets)[own_set])
    return membership(own_set, n_sets, share)[factors.linked]


@dataclass(frozen=True)
class Noise:
    """A subject's total has the variance φM + θM²."""

    dispersion: float
    variance: float

    def of_totals(self, study: Study[Panel], run_mean: Floats, label: Ints, size: int) -> Floats:
        """The relative variance of each label's weighted total."""
        of_subject = study.by_subject(run_mean)[study.subject]
        variance = run_mean * (self.dispersion + self.variance * of_subject)
        variance *= study.weight**2 / study.copies[study.subject]
        total = sum_by(label, study.weight * run_mean, size)
        return safe_ratio(sum_by(label, variance, size), total**2)
