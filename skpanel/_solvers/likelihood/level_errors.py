"""What estimating the fixed effects, such as clinics' factors, adds to the error of a forecast.

A level's factor is N / M, its observed over its expected total. So its logarithm has the noise of
log N, and falls whenever an error in the other estimates raises log M. The same holds for the
average level, whose N and M are totals over levels.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._utils.arrays import membership, safe_ratio, sum_by
from ..._utils.typing import Floats, Ints
from ...data._flat_table import Panel
from ...data._study import Study
from .fit import Fit
from .level_factors import LevelFactors
from .negative_binomial import Totals, best_variance


@dataclass(frozen=True, eq=False)
class LevelErrors:
    """The sources of error in the logarithm of each fixed effect, such as a clinic's factor.

    They are the noise of its observed total, and the derivatives of its log expected total. The
    arrays have a row for each label in X, and then one for each stratum's average level.
    """

    n_labels: int
    # ∂ log M / ∂β and ∂ log M / ∂c
    in_coef: Floats
    in_baseline: sparse.csr_array
    # The variance of log N.
    variance: Floats

    @classmethod
    def of(
        cls, study: Study[Panel], fit: Fit, factors: LevelFactors, noise: "Noise"
    ) -> "LevelErrors":
        """The errors of the fixed effects of a column of labels in X, such as clinics.

        A new label gets the average factor, so its error includes the variance between levels.
        """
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
        n_fitted = len(factors.fitted)
        source = np.full(size, n_fitted)
        source[study.level] = n_fitted + study.stratum
        source[factors.fitted] = np.arange(n_fitted)
        each = sparse.vstack([sparse.eye_array(averages.shape[1]), averages], format="csr")
        weights = sparse.vstack([each[source], averages], format="csr")
        return cls._with(size, fit, weights, np.append(own, np.full(averages.shape[0], between)))

    @classmethod
    def of_average(
        cls, study: Study[Panel], fit: Fit, factors: LevelFactors, noise: "Noise"
    ) -> "LevelErrors":
        """The parts of the error of each stratum's average fixed effect, and of no single one.

        They are the variance of its log total, and its derivatives in the parameters. This is for
        a model with a fixed effect for each subject, whose forecasts need only the average's.
        """
        own_set = factors.linked[study.stratum]
        variance = noise.of_totals(study, factors.run_mean, own_set, factors.linked.max() + 1)
        return cls._with(0, fit, _averages(fit, factors), variance[factors.linked])

    @classmethod
    def _with(
        cls, n_labels: int, fit: Fit, weights: sparse.csr_array, variance: Floats
    ) -> "LevelErrors":
        """Build the errors, mixing the fitted levels' derivatives by each row of `weights`.

        The derivatives are those of a level's log expected total, in the coefficients and baseline.
        """
        slopes, to_raw = fit.level_slopes, fit.problem.study.whitening.to_raw
        assert slopes is not None
        in_coef = np.linalg.solve(to_raw.T, (weights @ slopes.log_in_coef().T).T).T
        return cls(n_labels, in_coef, weights @ slopes.log_in_baseline, variance)

    def rows(self, level: Ints, stratum: Ints | None) -> Ints:
        """The row of these arrays for each `level`, where −1 gets its stratum's average level."""
        return np.where(level < 0, self.n_labels + (0 if stratum is None else stratum), level)


def _averages(fit: Fit, factors: LevelFactors) -> sparse.csr_array:
    """The weight of each fitted level in each stratum's average fixed effect.

    It is the level's share of the total that would be expected, if every factor were 1, in all the
    strata that shared levels connect to this one. The shape is (n_strata, n_levels).
    """
    mean = np.where(factors.is_unbounded, 0, fit.point.mean / factors.fitted_factor)
    own_set, n_sets = factors.linked[factors.effects.stratum], factors.linked.max() + 1
    share = safe_ratio(mean, sum_by(own_set, mean, n_sets)[own_set])
    return membership(own_set, n_sets, share)[factors.linked]


@dataclass(frozen=True)
class Noise:
    """The variance of a subject's total count of mean M: dispersion × M + variance × M²."""

    dispersion: float
    variance: float

    def of_totals(self, study: Study[Panel], run_mean: Floats, label: Ints, size: int) -> Floats:
        """The squared coefficient of variation of the weighted total count under each label.

        Each row of the panel has one of `size` labels, and the expected count `run_mean`.
        """
        of_subject = study.by_subject(run_mean)[study.subject]
        variance = run_mean * (self.dispersion + self.variance * of_subject)
        variance *= study.weight**2 / study.copies[study.subject]
        total = sum_by(label, study.weight * run_mean, size)
        return safe_ratio(sum_by(label, variance, size), total**2)
