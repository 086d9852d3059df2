"""The rank score: the variables that it tests, its variance and its degrees of freedom."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dgelss
from scipy.special import ndtri

from ..._kernels.pair_sums import partner_sums
from ..._solvers.pairs import Sweep
from ..._solvers.uncertainty.leverage import ClusterDesign, WorkingRegression
from ..._solvers.uncertainty.sandwich import terms_of
from ..._solvers.uncertainty.wald import hotelling, two_sided
from ..._utils.arrays import distinct_rows, mid_ranks, safe_ratio
from ..._utils.symmetric import pseudo_inverse
from ..._utils.typing import Floats, Ints
from ...data._study import Study
from .._estimation.smoothed import auto_bandwidth, pair_terms

# A residual below this share of its column's size is only rounding error.
NOTHING_LEFT = 1e-6


def rank_residuals(study: Study) -> Floats:
    """Each column's ranks, less their regression on all the other columns."""
    share, whitening = study.weight / study.weight.sum(), study.whitening
    # In whitened coordinates, row k points along the residual of column k on the others.
    own = whitening.to_raw / np.linalg.norm(whitening.to_raw, axis=1, keepdims=True)
    ranks = np.array([mid_ranks(column, study.weight) - 0.5 for column in study.X.T])
    slopes = (ranks * share) @ whitening.Z
    slopes -= own * np.sum(slopes * own, axis=1, keepdims=True)
    return ranks.T - whitening.Z @ slopes.T


def residuals_beside(tested: Floats, free: Floats, index: Floats, weight: Floats) -> Floats:
    """The residuals of the `tested` columns, regressed on the `free` ones and a curve in `index`.

    `index` is the linear predictor. The rank score test compares subjects whose predictors differ a
    little, so any trend along the predictor that was left in a tested column would be mistaken for
    an effect of that column.
    """
    # Indices that differ only by rounding must tie.
    q = mid_ranks(index.round(9), weight)
    u = 2 * q - 1
    basis = np.array([np.ones(len(q)), u, u * u, u * u * u, ndtri(q), *free.T])
    weighted = basis * weight
    slopes = dgelss(weighted @ basis.T, weighted @ tested, cond=1e-11)[1]
    left = tested - basis.T @ slopes
    left[:, weight @ left**2 < NOTHING_LEFT**2 * (weight @ tested**2)] = 0
    return left


@dataclass(frozen=True, eq=False)
class PairScore:
    """The rank score statistic of q tested variables, with what is needed for its variance.

    The score is a sum over pairs of subjects: their difference in each variable, times the gain in
    the rank objective from ranking the first above the second rather than below. It has mean 0
    under the null hypothesis.
    """

    value: Floats  # (q,)
    terms: Floats  # the independent terms of its variance; (n_subjects or n_clusters, q)
    df: float

    @cached_property
    def covariance(self) -> Floats:
        return self.terms.T @ self.terms

    @property
    def errors(self) -> Floats:
        return np.sqrt(self.covariance.diagonal())

    @property
    def z(self) -> Floats:
        return safe_ratio(self.value, self.errors)

    def joint(self) -> tuple[float, int, float]:
        """Test all the variables together. Return the chi-square statistic, its df and p-value."""
        errors = np.where(self.errors > 0, self.errors, 1)
        q = len(errors)
        correlation = self.covariance / errors / errors[:, None]
        statistic = float(self.z @ pseudo_inverse(correlation, 1e-10) @ self.z)
        return statistic, q, hotelling(statistic, q, self.df)


@dataclass(frozen=True, eq=False)
class Scorer:
    """Computes the rank score in one study, for any variables x with a row for each subject."""

    study: Study
    sweep: Sweep

    def of_all_pairs(self, x: Floats) -> PairScore:
        """The score in which all pairs are compared. It tests that no column has an effect."""
        with_ones = np.column_stack([x, np.ones(len(x))])
        sums = partner_sums(self.sweep, np.ascontiguousarray(with_ones))
        return self._total(x, x * sums[:, -1:] - sums[:, :-1])

    def of_neighbours(self, x: Floats, index: Floats) -> PairScore:
        """The rank score of `x`, with most weight on pairs whose linear predictors are close.

        `index` holds those predictors, and must have variance 1.
        """
        study = self.study
        score = self._total(x, self.pair_terms(x, index, 1))
        if self._clusters is not None:
            return score
        # The index was fitted to these counts, which shrinks the terms as it would residuals.
        n_left = max(study.size - (study.X.shape[1] - 1), 1)
        return replace(score, terms=score.terms * np.sqrt(study.size / n_left))

    def pair_terms(self, x: Floats, index: Floats, order: int) -> Floats:
        """For each subject, a kernel-weighted sum of its differences in `x` from the others.

        The kernel is in the linear predictor `index`, with the automatic bandwidth; see
        `smoothed.pair_terms`, also for `order`. Subjects with equal covariates must have equal rows
        of `x` and of `index`.
        """
        rows, sweep = self._units
        return pair_terms(sweep, index[rows], x[rows], auto_bandwidth(self.study.size), order)

    @cached_property
    def _units(self) -> tuple[Ints, Sweep]:
        """One subject for each distinct covariate row, and the weights of pairs of those rows."""
        rows, unit_of = distinct_rows(self.study.X)
        return rows, self.sweep.merged(unit_of, len(rows))

    def p_value_of_any_effect(self, x: Floats, score: PairScore) -> float:
        """The p-value for the hypothesis that no column has an effect.

        `x` holds the residual ranks of every column, and `score` is their score over all pairs.
        """
        joint = score.joint()[2]
        if self._clusters is None:
            return joint
        # A column with few treated clusters leaves the joint test almost no degrees of freedom,
        # which must not hide another column's clear effect.
        df = np.array([self.df(column[:, None]) for column in x.T])
        return min(joint, len(df) * float(two_sided(score.z, df).min()))

    def df(self, x: Floats) -> float:
        """The degrees of freedom for the score of `x`, which are infinite without clusters.

        With clusters they are Bell and McCaffrey's, for the slopes along `x` in a linear
        regression.
        """
        if self._clusters is None:
            return np.inf
        study = self.study
        contrasts = (x.T * study.weight) @ (study.X - study.whitening.centre)
        return min(self._clusters.df(contrasts), len(self._clusters.inflation) - 2)

    @cached_property
    def _clusters(self) -> ClusterDesign | None:
        if self.study.groups is None:
            return None
        regression = WorkingRegression.of(self.study, np.ones(len(self.study.X)))
        return regression.clusters(regression.leverages()[0])

    def _total(self, x: Floats, by_subject: Floats) -> PairScore:
        """Sum the subjects' pair terms into a score, and centre them for its variance."""
        weight, value = self.study.weight, by_subject.sum(axis=0) / 2
        influence, mean = by_subject / weight[:, None], value / weight.sum()
        if self._clusters is None:
            terms = terms_of(self.study, influence - 2 * mean)
        else:
            # Under an effect, each subject's term has a mean that grows as x². If that were left in
            # the terms of a few treated clusters, it would count as noise and hide the effect.
            spread = (x.T * weight) @ x / weight.sum()
            slope = pseudo_inverse(spread, 1e-10) @ mean
            terms = terms_of(self.study, influence - mean - x * (x @ slope)[:, None])
            terms *= np.sqrt(self._clusters.inflation)[:, None]
        # Where the terms cancel, what is left is rounding error and must not be tested.
        value[np.abs(value) <= 1e-9 * np.abs(by_subject).sum(axis=0)] = 0
        return PairScore(value, terms, self.df(x))


def deviate(p_value: float) -> float:
    """The normal deviate with this two-sided p-value. A test that does not exist gives 0."""
    return 0.0 if np.isnan(p_value) else float(-ndtri(max(p_value, np.finfo(float).tiny) / 2))


def deviate_of(z: float, df: float, dimension: float = 1) -> float:
    """The normal deviate with the sign and p-value of a standardised score `z`."""
    return float(np.copysign(deviate(hotelling(z * z, dimension, df)), z))
