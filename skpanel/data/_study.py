"""What a solver is given: covariates, a flat target and weights, all checked."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd

from .._utils.typing import Flags, Floats, Ints
from ._checks import Labels
from ._flat import Panel, Response, distinct_rows, sum_by
from ._frames import to_pandas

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
    # Whether the weights are inverse probabilities, scaled to mean 1, and not frequencies.
    probability: bool = False

    @cached_property
    def subject(self) -> Ints:
        """The subject of each row."""
        return np.arange(len(self.weight))

    @property
    def intercepts(self) -> Floats:
        return np.ones((len(self.weight), 1))

    @property
    def subject_weight(self) -> Floats:
        return self.weight

    def by_subject(self, values: Floats) -> Floats:
        return values

    def by_cluster(self, by_subject: Floats) -> Floats:
        assert self.groups is not None
        return sum_by(self.groups, by_subject, self.groups.max() + 1)

    @property
    def copies(self) -> Floats:
        """The number of identical subjects that each one stands for."""
        weight = self.subject_weight
        return np.ones(len(weight)) if self.probability else np.maximum(weight, 1)

    @cached_property
    def units(self) -> tuple[Ints, Floats]:
        """Each row's independent unit, a subject or cluster, and how many each unit stands for."""
        if self.groups is None:
            return self.subject, self.copies
        return self.groups, np.ones(self.groups.max() + 1)

    @property
    def size(self) -> float:
        """The sample size. Weights count subjects, unless they are scaled to less than 1 each."""
        return max(float(self.subject_weight.sum()), len(self.subject_weight))

    def weight_cautions(self) -> list[str]:
        return [] if self.probability else fractional_frequencies(self.weight)

    def reweighted(self, weight: Floats) -> "Study[Target]":
        if (keep := weight > 0).all():
            return replace(self, weight=weight)
        groups = None if self.groups is None else np.unique(self.groups[keep], False, True)[1]
        return replace(
            self, X=self.X[keep], y=self.y.select(keep), weight=weight[keep], groups=groups
        )

    def with_target(self, y: Target) -> "Study[Target]":
        other = replace(self, y=y)
        vars(other)["whitening"] = self.whitening
        return other

    def canonical(self: "Study[Panel]") -> "Study[Panel]":
        """Equal subjects merged, in an order that does not depend on the order of the rows.

        A solver that follows a step function then takes the same path, to the last bit.
        """
        panel, record = self.y, self.y.record_ranks()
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


def index_of(X: Any) -> pd.Index | None:
    return X.index if isinstance(X, pd.DataFrame | pd.Series) else None


def check_aligned(values: Any, ids: Any, name: str) -> None:
    """Refuse a Series that labels X's rows in another order, since only positions are used."""
    index = index_of(values)
    if ids is None or index is None or len(index) != len(ids) or index.equals(ids):
        return
    if index.isin(ids).all() and ids.isin(index).all():
        raise ValueError(
            f"{name} has the index of X in another order, and would be matched by position. X is "
            f"sorted by id: align it with {name}.loc[X.index]."
        )


def fractional_frequencies(weight: Floats) -> list[str]:
    if np.allclose(weight, weight.round(), rtol=1e-9, atol=0):
        return []
    return [
        "sample_weight has fractions, but counts as frequencies, so the standard errors and tests "
        "depend on its scale. For inverse-probability or survey weights, set "
        "weight_type='probability'."
    ]


def check_weights(sample_weight: Any, n: int, ids: Any = None) -> Floats:
    if sample_weight is None:
        return np.ones(n)
    check_aligned(sample_weight, ids, "sample_weight")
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
    """Each subject's number, and the labels: sorted, unless they are ordered categories."""
    if nw.dependencies.is_into_series(groups) and not isinstance(groups, pd.Series):
        groups = nw.from_native(groups, series_only=True).to_frame().to_native()
    if nw.dependencies.is_into_dataframe(groups) and groups.shape[1] == 1:
        groups = to_pandas(groups).iloc[:, 0]
    values = np.asarray(groups, dtype=object if isinstance(groups, list | tuple) else None)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.shape != (n,):
        raise ValueError(f"{name} has shape {values.shape}. Give {n} labels, one per subject.")
    is_ordered = getattr(getattr(groups, "dtype", None), "ordered", False)
    codes, labels = pd.factorize(pd.Categorical(groups) if is_ordered else values, sort=True)
    if (codes < 0).any():
        missing = "a missing label (NaN)"
        Labels(index_of(groups)).refuse(codes.argmin(), name, missing, Labels.if_missing)
    return codes.astype(np.intp), np.asarray(pd.Index(np.asarray(labels)).infer_objects())


def number_clusters(groups: Any, n: int, ids: Any = None) -> Ints | None:
    """None if there are no clusters, or if each holds one subject."""
    if groups is None:
        return None
    check_aligned(groups, ids, "groups")
    codes, labels = check_groups(groups, n)
    return codes if len(labels) < n else None
