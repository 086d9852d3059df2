"""The covariance of an estimate from its influences, and the t distribution to refer it to."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.typing import Flags, Floats
from ..data._flat import sum_by
from ..data._study import Study

FEW_CLUSTERS = 10
# A leverage above this is 1: the subject or cluster alone determines some coefficient.
ALONE = 1 - 1e-8


@dataclass(frozen=True, eq=False)
class Reference:
    """Gives the degrees of freedom of a t or F distribution. By default they are infinite."""

    most: float = np.inf
    # The independent terms of the variance, and how many identical subjects each stands for.
    terms: Floats | None = None
    copies: Any = 1.0
    # A covariance that comes from resamples has the noise of their number too.
    n_resamples: float = np.inf

    def df(self, contrasts: Floats) -> float:
        """For a joint test of these rows; for one, Satterthwaite's 2 (Σu²)² / Σu⁴."""
        q, fourth = len(contrasts), 0.0
        if self.terms is not None:
            u = self.terms @ contrasts.T
            u /= np.abs(u).max(axis=0) + 1e-300
            squares = np.sum(u @ np.linalg.pinv(u.T @ u, 1e-12, hermitian=True) * u, axis=1)
            fourth = np.sum(squares**2 / self.copies)
        return float(self._limited(fourth / (q * (q + 1))))

    def each(self, n_features: int) -> Floats:
        """For every coefficient alone."""
        if self.terms is None:
            return self._limited(np.zeros(n_features))
        squares = self.terms**2
        squares /= squares.sum(axis=0) + 1e-300
        return self._limited(np.ones(len(squares)) / self.copies @ squares**2 / 2)

    def _limited(self, inverse_df: Any) -> Floats:
        with np.errstate(divide="ignore"):
            df = np.minimum(np.divide(1, inverse_df), self.most)
            return df if np.isinf(self.n_resamples) else 1 / (1 / df + 1 / (self.n_resamples - 1))


@dataclass(frozen=True, eq=False)
class Sandwich:
    covariance: Floats
    reference: Reference
    # The columns whose variance the data cannot show.
    unknown: Flags


def terms_of(study: Study, influence: Floats) -> Floats:
    """Independent rows whose cross products total the plain sandwich.

    `influence` is the derivative of the estimate in the weight of each row of the study.
    """
    terms = study.by_subject(influence * study.weight[:, None])
    if study.groups is not None:
        return study.by_cluster(terms)
    return terms if study.probability else terms / np.sqrt(study.subject_weight)[:, None]


def plain_sandwich(study: Study, influence: Floats) -> Floats:
    terms = terms_of(study, influence)
    return terms.T @ terms


def sandwich(study: Study, influence: Floats, fitted: Floats | None) -> Sandwich:
    """For the raw covariates; corrected for small samples if each row's `fitted` total is given."""
    p = influence.shape[1]
    terms = terms_of(study, influence) @ study.whitening.to_raw.T
    if fitted is None:
        return Sandwich(terms.T @ terms, Reference(), np.zeros(p, dtype=bool))
    leverage, unknown = leverages(study, fitted)
    if study.groups is not None:
        terms /= np.sqrt(1 - leverage)[:, None]
        return Sandwich(terms.T @ terms, Reference(max(len(terms) - 2, 1)), unknown)
    terms /= (1 - leverage)[:, None]
    reference = Reference(max(study.size - p - 1, 1), terms, study.copies)
    return Sandwich(terms.T @ terms, reference, unknown)


def leverages(study: Study, fitted: Floats) -> tuple[Floats, Flags]:
    """Of each subject or cluster in the weighted regression on X and an intercept for each stratum,
    and the columns that one of them determines alone.

    A unit with several rows has the largest eigenvalue below 1 of its block of the hat matrix.
    """
    weight = study.weight * fitted / (study.weight @ fitted)
    level = sum_by(study.stratum, weight, 0) + 1e-300
    columns, p = study.whitening.Z.T.copy(), len(study.names)
    for z in columns:
        z -= (sum_by(study.stratum, z * weight, len(level)) / level)[study.stratum]
    columns *= np.sqrt(weight)
    values, vectors = np.linalg.eigh(columns @ columns.T)
    # An infinite coefficient leaves a direction without weight.
    root = vectors[:, values > 1e-12] / np.sqrt(values[values > 1e-12])
    rows, own = (root.T @ columns).T, weight / level[study.stratum]
    unit, copies = study.units
    leverage = sum_by(unit, np.einsum("ij,ij->i", rows, rows) + own, len(copies)) / copies
    alone = [np.empty((p, 0))]
    # The trace is close enough where it is small, and exact for a single row.
    for k in np.flatnonzero(leverage > np.where(np.bincount(unit) > 1, 0.02, ALONE)):
        strata = study.stratum[mine := unit == k]
        intercepts = (strata[:, None] == np.unique(strata)) * np.sqrt(own[mine, None])
        block = np.column_stack([rows[mine], intercepts])
        values, vectors = np.linalg.eigh(block.T @ block / copies[k])
        leverage[k] = values[values < ALONE].max(initial=0)
        alone.append(root @ vectors[: root.shape[1], values >= ALONE])
    slopes = np.hstack(alone)
    return leverage, study.whitening.columns_along(np.where(np.abs(slopes) > 1e-7, slopes, 0))


def _count_clusters(n_clusters: int) -> list[str]:
    """Refuse clusters too few for a standard error, or warn that they are few."""
    if n_clusters < 3:
        raise ValueError(
            f"groups holds {'one cluster' if n_clusters == 1 else 'two clusters'}, too few for a "
            "standard error, which needs at least three and preferably ten. Omit groups, and "
            "enter the cluster as a covariate if the other covariates vary within it."
        )
    if n_clusters >= FEW_CLUSTERS:
        return []
    return [
        f"There are only {n_clusters} clusters, so the standard errors are unreliable. Ten or more "
        "are needed; with fewer, consider entering the cluster as a covariate instead."
    ]


def check_clusters(study: Study) -> list[str]:
    """Refuse or warn of too few clusters, and of covariates that cannot be told from them."""
    if study.groups is None:
        return []
    cautions = _count_clusters(int(study.groups.max()) + 1)
    if study.names and (unknown := leverages(study, np.ones(len(study.X)))[1]).any():
        problem = (
            f"The effect of {study.listed(unknown)} rests on a single cluster, so it cannot be "
            "separated from that cluster's own, and has no valid standard error. Remove the "
            "column, or omit groups."
        )
        if cautions:
            raise ValueError(problem)
        cautions.append(problem)
    return cautions
