"""Rubin's rules, which pool the estimates from several completed copies of a study."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..._utils.arrays import safe_ratio
from ..._utils.typing import Floats
from .means import ArmMeans
from .sandwich import Reference


@dataclass(frozen=True, eq=False)
class PooledReference(Reference):
    """Barnard and Rubin's degrees of freedom, for estimates that were pooled over imputations."""

    # The degrees of freedom of the fit to each completed copy.
    references: list[Reference] = field(default_factory=list)
    # The covariance that imputing the blanks adds, and the total covariance.
    added: Floats = field(default_factory=lambda: np.empty((0, 0)))
    total: Floats = field(default_factory=lambda: np.empty((0, 0)))

    def df(self, contrasts: Floats) -> float:
        used = contrasts.any(axis=0)
        rows, block = contrasts[:, used], np.ix_(used, used)
        total = rows @ self.total[block] @ rows.T
        if not np.isfinite(total).all():
            return np.inf
        # The share of the variance that comes from the blanks.
        lost = np.trace(np.linalg.pinv(total) @ rows @ self.added[block] @ rows.T) / len(rows)
        complete = float(np.mean([1 / one.df(contrasts) for one in self.references]))
        if lost < 1e-12:
            return float(safe_ratio(1, complete, np.inf))
        # With ν = 1 / complete, the data that were seen allow (ν + 1) / (ν + 3) ν (1 − lost).
        observed = complete * (1 + 3 * complete) / (1 + complete) / max(1 - lost, 1e-3)
        return float(safe_ratio(1, lost**2 / (len(self.references) - 1) + observed, np.inf))

    def each(self, n_features: int) -> Floats:
        return np.array([self.df(row[None]) for row in np.eye(n_features)])


def pool(
    estimates: Floats, covariances: list[Floats], references: list[Reference]
) -> tuple[Floats, Floats, PooledReference]:
    """Pool estimates by Rubin's rules. `estimates` has a row for each completed copy.

    Return their mean, its covariance, and its degrees of freedom.
    """
    m = len(estimates)
    deviations = estimates - estimates.mean(axis=0)
    added = (1 + 1 / m) * deviations.T @ deviations / (m - 1)
    total = np.mean(covariances, axis=0) + added
    reference = PooledReference(references=references, added=added, total=total)
    return estimates.mean(axis=0), total, reference


def pool_means(copies: list[ArmMeans]) -> ArmMeans:
    """Pool the arms' means from several completed copies, by Rubin's rules on the log scale.

    A mean that is 0 in any copy is 0 in the result.
    """
    if len(copies) == 1:
        return copies[0]
    means = np.array([one.mean for one in copies])
    is_positive = means.all(axis=0)
    logs = np.log(means, out=np.zeros(means.shape), where=is_positive)
    covariances = [one.covariance * np.outer(is_positive, is_positive) for one in copies]
    mean, covariance, reference = pool(logs, covariances, [one.reference for one in copies])
    return replace(
        copies[0],
        mean=np.where(is_positive, np.exp(mean), 0.0),
        covariance=covariance,
        reference=reference,
        without_events={k: none for one in copies for k, none in one.without_events.items()},
    )
