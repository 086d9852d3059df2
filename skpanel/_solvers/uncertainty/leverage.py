"""The working regression that says how much each subject or cluster weighs in a fit."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from ..._utils.arrays import safe_ratio, sum_by
from ..._utils.symmetric import eigen
from ..._utils.typing import Flags, Floats, Ints
from ...data._study import Study

# A leverage above this is taken as 1, which means that the subject or cluster alone determines some
# coefficient.
ALONE = 1 - 1e-8


@dataclass(frozen=True, eq=False)
class WorkingRegression:
    """Weighted least squares on the covariates and an intercept for each stratum.

    It stands in for the fitted model when leverages and degrees of freedom are computed. Its
    design, times the root of the weights, has the orthonormal basis [slopes, intercepts]. With
    fixed effects the slopes are centred within levels too, and `shares` stands for the levels'
    intercepts, which are too many to hold.
    """

    study: Study
    # The basis's columns for the covariates; (n_rows, rank)
    slopes: Floats
    # Each row's entry in the column of its own stratum; (n_rows,)
    intercept: Floats
    # The matrix that turns coefficients of `slopes` into those of the whitened covariates; (p,
    # rank)
    root: Floats
    shares: "LevelShares | None" = None

    @classmethod
    def of(cls, study: Study, fitted: Floats) -> "WorkingRegression":
        """The regression that weights each row by its sample weight times its `fitted` total."""
        weight = study.weight * fitted / (study.weight @ fitted)
        whitening = study.whitening
        if whitening.sparse is not None and study.level is None and not study.stratum.any():
            mean = weight @ whitening.Z
            root = _inverse_root(whitening.gram(weight) - np.outer(mean, mean))
            slopes = whitening.times(root)
            slopes -= (mean @ root)[:, None]
            slopes *= np.sqrt(weight)
            return cls(study, slopes.T, np.sqrt(weight), root)
        columns = whitening.Z.T.copy()
        intercept = _centre(columns, weight, study.stratum)
        shares = None
        if study.level is not None:
            shares = LevelShares.of(study, _centre(columns, weight, study.level))
        columns *= np.sqrt(weight)
        root = _inverse_root(columns @ columns.T)
        return cls(study, (root.T @ columns).T, intercept, root, shares)

    @property
    def to_raw(self) -> Floats:
        """The matrix that turns coefficients of the orthonormalised covariates into those of X."""
        return self.study.whitening.to_raw @ self.root

    def basis(self, rows: Flags) -> Floats:
        """The marked rows of the weighted design's orthonormal basis: covariates, then intercepts.

        The intercepts of strata that have none of those rows are left out.
        """
        strata = self.study.stratum[rows]
        intercepts = np.where(strata[:, None] == np.unique(strata), self.intercept[rows, None], 0)
        return np.column_stack([self.slopes[rows], intercepts])

    def leverages(self) -> tuple[Floats, Flags]:
        """Each subject's or cluster's leverage, and flags for coefficients that rest on one.

        The leverage of a subject or cluster with several rows is the largest eigenvalue below 1 of
        its block of the hat matrix. An eigenvalue of 1 means that it alone determines some
        coefficient.
        """
        if self.study.level is None:
            return self._leverages()
        slopes = self.slopes if self.shares is None else self.shares.left_out(self.slopes)
        return replace(self, slopes=slopes, intercept=np.zeros(len(slopes)))._leverages()

    def _leverages(self) -> tuple[Floats, Flags]:
        unit, copies = self.study.units
        diagonal = np.einsum("ij,ij->i", self.slopes, self.slopes) + self.intercept**2
        leverage = sum_by(unit, diagonal, len(copies)) / copies
        alone = [np.empty((len(self.root), 0))]
        # The trace is close enough where it is small, and exact for a single row.
        for k in np.flatnonzero(leverage > np.where(np.bincount(unit) > 1, 0.02, ALONE)):
            block = self.basis(unit == k)
            values, vectors = eigen(block.T @ block / copies[k])
            leverage[k] = values[values < ALONE].max(initial=0)
            alone.append(self.root @ vectors[: self.root.shape[1], values >= ALONE])
        directions = np.hstack(alone)
        directions[np.abs(directions) <= 1e-7] = 0
        return leverage, self.study.whitening.columns_along(directions)

    def by_levels(self, weights: Floats | None) -> tuple[Floats | float, float]:
        """The leverage that fixed effects add, and the degrees of freedom that the intercepts cost.

        That leverage affects only comparisons between subjects or clusters, so it has a row for
        each of those and a column for each estimate. The estimates are the coefficients, unless
        `weights` gives others by their weights on the rows. Without such fixed effects, the result
        is 0 and 1.
        """
        if self.shares is None:
            return 0.0, 1.0
        weights = self.slopes @ self.to_raw.T if weights is None else weights
        leverage = self.shares.leverages(weights)
        # NumPy is slow to reduce many short rows.
        largest = np.asfortranarray(leverage).max(axis=1, initial=0)
        return leverage, max(float(self.study.units[1] @ largest), 1.0)

    def clusters(self, leverage: Floats) -> "ClusterDesign":
        """The design from which degrees of freedom are computed, given each cluster's leverage."""
        assert self.study.groups is not None
        basis = self.basis(np.ones(len(self.slopes), dtype=bool))
        return ClusterDesign(basis, self.to_raw, self.study.groups, 1 / (1 - leverage))


def _inverse_root(products: Floats) -> Floats:
    """A matrix R for which R' products R is the identity, over the directions that have weight."""
    values, vectors = eigen(products)
    # An infinite coefficient leaves a direction without weight.
    return vectors[:, values > 1e-12] / np.sqrt(values[values > 1e-12])


def _centre(columns: Floats, weight: Floats, label: Ints) -> Floats:
    """Subtract from each covariate its weighted mean within each label, in place.

    `columns` has a row for each covariate. Return the square root of each observation's share of
    its label's weight, which is its entry in that label's weighted indicator, scaled to length 1.
    """
    # A stratum or level without events has no weight.
    total = np.maximum(sum_by(label, weight, 0), np.finfo(float).tiny)
    if len(total) == 1:
        columns -= (columns @ weight / total)[:, None]
    else:
        for z in columns:
            z -= (sum_by(label, z * weight, len(total)) / total)[label]
    return np.sqrt(weight / total[label])


@dataclass(frozen=True, eq=False)
class LevelShares:
    """How the weight of each level of the fixed effects is divided among subjects or clusters.

    A *cell* holds the rows of one subject or cluster in one level, and has a share a of the level's
    weight. The level's factor takes up that share of the cell's total residual, and nothing of the
    differences within the cell. So a level that lies within one subject or cluster needs no
    correction.
    """

    # Each row's cell, and its entry in the cell's unit vector; (n_rows,)
    cell: Ints
    entry: Floats
    # Each cell's share a, which is set to 0 if the cell is a whole level; and the cell's subject or
    # cluster; (n_cells,)
    share: Floats
    unit: Ints

    @classmethod
    def of(cls, study: Study, intercept: Floats) -> "LevelShares | None":
        """Find each subject's or cluster's share of the weight of each level of the fixed effects.

        The result is None if no two subjects share a level. `intercept` has the square root of each
        row's share of its level's weight.
        """
        assert study.level is not None
        if study.is_within_subjects:
            return None
        unit, copies = study.units
        n_levels = study.level.max() + 1
        cell, pairs = pd.factorize(unit * n_levels + study.level)
        total = np.bincount(cell, intercept**2)
        share = total / copies[pairs // n_levels]
        share[share >= ALONE] = 0
        return cls(cell, safe_ratio(intercept, np.sqrt(total)[cell]), share, pairs // n_levels)

    def _between(self, columns: Floats) -> Floats:
        """Project the columns on the weighted indicator, scaled to length 1, of each cell.

        A cell is the rows of one subject or cluster in one level of the fixed effects. The result
        has a row for each cell.
        """
        return sum_by(self.cell, columns * self.entry[:, None], len(self.share))

    def left_out(self, slopes: Floats) -> Floats:
        """Rescale covariates for the fixed effects' change when a subject or cluster is omitted.

        `slopes` has the orthonormalised covariates, centred within the levels of the fixed effects.
        The cross products of a subject's or cluster's rescaled rows are the information that the
        coefficients lose without it.
        """
        growth = self._between(slopes) * (1 / np.sqrt(1 - self.share) - 1)[:, None]
        return slopes + growth.take(self.cell, axis=0) * self.entry[:, None]

    def leverages(self, weights: Floats) -> Floats:
        """The leverage that the fixed effects give each subject or cluster, for each estimate.

        Each column of `weights` has an estimate's weights on the rows. The leverage is the
        subject's or cluster's share of its level, times the part of its squared weights that
        compares it with others. The result has a row for each subject or cluster.
        """
        n_units = self.unit.max() + 1
        between = sum_by(self.unit, self.share[:, None] * self._between(weights) ** 2, n_units)
        whole = sum_by(self.unit[self.cell], weights**2, n_units)
        # A subject who is alone in its level has weights that are only rounding.
        return safe_ratio(between, np.where(whole > 1e-20 * whole.sum(axis=0), whole, 0))


def resting_on_one_unit(study: Study) -> Flags:
    """The columns whose coefficients one subject or cluster determines alone."""
    return WorkingRegression.of(study, np.ones(len(study.X))).leverages()[1]


@dataclass(frozen=True, eq=False)
class ClusterDesign:
    """Bell and McCaffrey's degrees of freedom, which see unequal clusters and few treated ones.

    Under the working regression, let B be the covariance of the clusters' corrected influences on
    a contrast. Its estimated variance has (tr B)² / tr B² degrees of freedom. For the basis R of
    the design and the rows' weights w in the contrast,

        B = diag(d) − V V',    d_g = a_g Σ w_i²,    V_g = √a_g Σ w_i R_i,

    with sums over the rows of cluster g, and a_g = 1 / (1 − its leverage).
    """

    # The orthonormal basis R; (n_rows, rank + n_strata)
    basis: Floats
    # The matrix that turns coefficients of the basis into the estimates; (p, rank)
    to_raw: Floats
    cluster: Ints
    # Each cluster's a; (n_clusters,)
    inflation: Floats

    def each(self, n_features: int) -> Floats:
        """The degrees of freedom for the test of each coefficient by itself."""
        return np.array([self.df(row[None]) for row in np.eye(n_features)])

    def df(self, contrasts: Floats) -> float:
        """The degrees of freedom for a joint test of the q contrasts that are these rows.

        They are those of the Wishart matrix with the same total variance: q (q + 1) / Σ_st (tr B_st
        B_st + tr B_ss B_tt). Here s and t are contrasts that have been made orthonormal, and B_st
        is the covariance between the influences on them.
        """
        weights = self.basis[:, : self.to_raw.shape[1]] @ (contrasts @ self.to_raw).T
        lengths = np.linalg.norm(weights, axis=0)
        if not lengths.all():
            return np.inf
        weights = np.linalg.qr(weights / lengths)[0].T
        q, n = weights.shape
        size = len(self.inflation)
        rows = np.arange(n)
        root = np.sqrt(self.inflation)[self.cluster]
        V = [
            sparse.csr_array((root * w, (self.cluster, rows)), (size, n)) @ self.basis
            for w in weights
        ]

        def diagonal(s: int, t: int) -> Floats:
            return self.inflation * sum_by(self.cluster, weights[s] * weights[t], size)

        def trace(s: int, t: int, u: int, v: int) -> float:
            """The trace of B_st B_uv, found without forming a matrix of all pairs of clusters."""
            first, second = diagonal(s, t), diagonal(u, v)
            crossed = first @ np.sum(V[u] * V[v], axis=1) + second @ np.sum(V[s] * V[t], axis=1)
            return float(first @ second - crossed + np.sum((V[t].T @ V[u]) * (V[s].T @ V[v])))

        mean = np.mean([diagonal(s, s).sum() - np.sum(V[s] ** 2) for s in range(q)])
        variance = sum(trace(s, t, s, t) + trace(s, s, t, t) for s in range(q) for t in range(q))
        # One cluster alone leaves B at 0. Such a coefficient has no test.
        return max(q * (q + 1) * mean**2 / variance, 1.0) if variance > 1e-14 else 1.0
