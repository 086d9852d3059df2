"""What a solver is given: covariates, a flat target and weights, all checked."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
from pandas.util import hash_array

from .._utils.typing import Flags, Floats, Ints
from ._checks import Labels
from ._flat import Panel, Response, distinct_rows, sum_by

Target = TypeVar("Target", Panel, Response)


@dataclass(frozen=True)
class Whitening:
    """Covariates with mean 0 and identity covariance: ``Z = (X - centre) @ to_raw``.

    Solvers work on Z, so that no result depends on a covariate's units. Coefficients b of Z are
    ``to_raw @ b`` for X.
    """

    Z: Floats
    centre: Floats
    scale: Floats
    to_raw: Floats

    def from_raw(self, coef: Floats) -> Floats:
        return np.linalg.solve(self.to_raw * self.scale[:, None], coef * self.scale)

    def columns_along(self, directions: Floats) -> Flags:
        """The covariates that take part in any of these directions of Z, given as columns."""
        loading = np.linalg.norm((self.to_raw * self.scale[:, None]) @ directions, axis=1)
        return loading > 0.01 * loading.max(initial=0)


@dataclass(frozen=True, eq=False)
class Study(Generic[Target]):
    """Subjects with positive weight. `groups` numbers their clusters, if there are any."""

    X: Floats
    y: Target
    weight: Floats
    names: tuple[str, ...]
    groups: Ints | None = None

    @property
    def size(self) -> float:
        """The sample size. Weights count subjects, unless they are scaled to less than 1 each."""
        return max(float(self.weight.sum()), len(self.weight))

    def reweighted(self, weight: Floats) -> "Study[Target]":
        if (keep := weight > 0).all():
            return replace(self, weight=weight)
        groups = None if self.groups is None else self.groups[keep]
        return Study(self.X[keep], self.y.select(keep), weight[keep], self.names, groups)

    def canonical(self: "Study[Panel]") -> "Study[Panel]":
        """Equal subjects merged, in an order that does not depend on the order of the rows.

        A solver that follows a step function then takes the same path, to the last bit.
        """
        panel = self.y
        position = np.arange(len(panel.time)) - panel.offsets[panel.subject]
        # Sums of 64-bit hashes tell records apart. Ranks of times are free of their unit.
        visits = hash_array(
            hash_array(panel.cell * len(panel.time) + position) + hash_array(panel.count)
        )
        running = np.append(np.uint64(0), np.cumsum(visits))
        record = np.unique(np.diff(running[panel.offsets]), return_inverse=True)[1]
        rows, place = distinct_rows(np.column_stack([record, self.X]))
        return Study(
            self.X[rows], panel.take(rows), sum_by(place, self.weight, len(rows)), self.names
        )

    def listed(self, columns: Flags) -> str:
        return ", ".join(repr(name) for name, on in zip(self.names, columns, strict=True) if on)

    @cached_property
    def whitening(self) -> Whitening:
        n, p = self.X.shape
        if n <= p:
            raise ValueError(
                f"There are too few subjects (n_samples={n}) for {p} covariates. Use fewer "
                "covariates or more subjects."
            )
        share = self.weight / self.weight.sum()
        columns = np.ascontiguousarray(self.X.T)
        centre = columns @ share
        low, high = columns.min(axis=1), columns.max(axis=1)
        if (constant := high - low <= 1e-14 * np.abs(centre)).any():
            raise ValueError(
                f"Column {self.listed(constant)} is constant, so it has no effect to estimate. "
                "Remove it; no model here needs an intercept."
            )
        columns = (columns - centre[:, None]) / (high - low)[:, None]
        covariance = (columns * share) @ columns.T
        spread = np.sqrt(np.diag(covariance))
        values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
        if values[0] < 1e-11:
            involved = np.linalg.norm(vectors[:, values < 1e-11], axis=1) > 1e-4
            raise ValueError(
                f"Columns {self.listed(involved)} are collinear, so their effects cannot be told "
                "apart. Remove one of them; for dummy columns, use OneHotEncoder(drop='first')."
            )
        root = (vectors / np.sqrt(values)) @ vectors.T / spread[:, None]
        width = high - low
        return Whitening(columns.T @ root, centre, spread * width, root / width[:, None])

    def sandwich(self, influence: Floats) -> Floats:
        """The covariance of an estimate, from its derivative in each subject's weight."""
        weighted = influence * self.weight[:, None]
        if self.groups is None:
            return weighted.T @ influence
        totals = sum_by(self.groups, weighted, self.groups.max() + 1)
        return totals.T @ totals


def check_weights(sample_weight: Any, n: int, ids: Any = None) -> Floats:
    if sample_weight is None:
        return np.ones(n)
    weight = np.array(np.asarray(sample_weight), dtype=float)
    if weight.ndim == 0:
        weight = np.full(n, weight)
    if weight.shape != (n,):
        raise ValueError(f"sample_weight has shape {weight.shape}. Give {n}, one per subject.")
    Labels(ids).check_amounts(weight, None, "sample_weight")
    if not weight.any():
        raise ValueError("Every sample_weight is zero. Give some subjects a positive weight.")
    return weight


def check_groups(groups: Any, n: int, name: str = "groups") -> tuple[Ints, np.ndarray]:
    """Number the labels in sorted order. Return each subject's number, and the labels."""
    values = np.asarray(groups, dtype=object if isinstance(groups, list | tuple) else None)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.shape != (n,):
        raise ValueError(f"{name} has shape {values.shape}. Give {n} labels, one per subject.")
    codes, labels = pd.factorize(values, sort=True)
    if (codes < 0).any():
        Labels().refuse(codes.argmin(), name, "a missing label (NaN)", Labels.if_missing)
    return codes.astype(np.intp), np.asarray(pd.Index(labels).infer_objects())


def check_clusters(groups: Any, n: int) -> Ints:
    """Number the clusters. Without groups, each subject is its own."""
    if groups is None:
        return np.arange(n)
    codes, labels = check_groups(groups, n)
    if len(labels) < 2:
        raise ValueError("groups holds one cluster. Standard errors need at least two.")
    return codes
