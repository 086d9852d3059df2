"""Covariates with mean 0 and identity covariance, on which the solvers work."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from .._utils.arrays import cross_products
from .._utils.messages import Either, Text
from .._utils.symmetric import eigen
from .._utils.typing import Flags, Floats
from ._sparse_design import WIDE, SparseDesign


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
    # The same Z in a form that is faster to work with, or None unless X is mostly indicators.
    sparse: SparseDesign | None = None

    def gram(self, weight: Floats) -> Floats:
        """The matrix Σ weight z z', over the rows z of the whitened covariates.

        No weight may be negative.
        """
        return cross_products(self.Z.T, weight) if self.sparse is None else self.sparse.gram(weight)

    def times(self, directions: Floats) -> Floats:
        """The whitened covariates times `directions`, transposed: (k, n) from a (p, k) matrix."""
        if self.sparse is None:
            return directions.T @ self.Z.T
        return self.sparse.times(directions).columns()

    def from_raw(self, coef: Floats) -> Floats:
        """Convert coefficients of the user's covariates to those of the whitened covariates."""
        return np.linalg.solve(self.to_raw * self.scale[:, None], coef * self.scale)

    def columns_along(self, directions: Floats) -> Flags:
        """Mark the user's covariates that contribute to any of these `directions`.

        Each direction is a column of coefficients of the whitened covariates. A covariate is marked
        if its standardised loading is more than 1% of the largest.
        """
        loading = np.linalg.norm((self.to_raw * self.scale[:, None]) @ directions, axis=1)
        return loading > 0.01 * loading.max(initial=0)


def whiten(X: Floats, weight: Floats, names: tuple[str, ...]) -> Whitening:
    """Centre and decorrelate X under these weights. Constant and collinear columns are refused."""
    n, p = X.shape
    if p == 0:
        return Whitening(X, np.empty(0), np.empty(0), np.empty((0, 0)))
    if n <= p:
        # scikit-learn's checks of an estimator look for "n_samples=1".
        template = Either(
            "There are too few subjects (n_samples={n}) for {p} {p:covariate|covariates}.",
            "There are too few subjects ({n}) for {p} {p:covariate|covariates}.",
        )
        raise ValueError(Text(template, n=n, p=p) + " Use fewer covariates or more subjects.")
    share = weight / weight.sum()
    # NumPy is slow to reduce many short rows.
    X = np.asfortranarray(X) if p < WIDE else X
    centre, width = _centre_and_width(X, share, names)
    if (design := SparseDesign.of(X, centre, width)) is not None:
        spread, root = _inverse_root(design.gram(share), names)
        design = design.times(root)
        return Whitening(design.columns().T, centre, spread * width, root / width[:, None], design)
    columns = _standardised(X, centre, width)
    spread, root = _inverse_root(cross_products(columns, share), names)
    # Each column of Z is contiguous, as the likelihoods want it.
    return Whitening((root.T @ columns).T, centre, spread * width, root / width[:, None])


def check_independent(X: Floats, names: tuple[str, ...]) -> None:
    """Refuse constant and collinear columns of X, as `whiten` does, without transforming X.

    X must have more rows than columns.
    """
    if X.size == 0:
        return
    share = np.full(len(X), 1 / len(X))
    centre, width = _centre_and_width(X, share, names)
    if (design := SparseDesign.of(X, centre, width)) is not None:
        _inverse_root(design.gram(share), names)
    else:
        _inverse_root(cross_products(_standardised(X, centre, width), share), names)


def _centre_and_width(X: Floats, share: Floats, names: tuple[str, ...]) -> tuple[Floats, Floats]:
    """Return each column's mean, weighted by `share`, and its range. Refuse a constant column."""
    centre = share @ X
    width = X.max(axis=0) - X.min(axis=0)
    if (constant := width <= 1e-14 * np.abs(centre)).any():
        raise ValueError(
            Text(
                "Column {columns:list} is constant, so it has no effect to estimate. Remove it; no "
                "model here needs an intercept.",
                columns=list(compress(names, constant)),
            )
        )
    return centre, width


def _standardised(X: Floats, centre: Floats, width: Floats) -> Floats:
    """The transpose of (X − centre) / width, so that each covariate is a contiguous row."""
    columns = np.subtract(X.T, centre[:, None], order="C")
    columns /= width[:, None]
    return columns


def _inverse_root(covariance: Floats, names: tuple[str, ...]) -> tuple[Floats, Floats]:
    """Return the columns' standard deviations, and the matrix that whitens the columns.

    Both come from their `covariance`. Collinear columns are refused, by their `names`.
    """
    spread = np.sqrt(np.diag(covariance))
    values, vectors = eigen(covariance / np.outer(spread, spread))
    if values[0] < 1e-11:
        involved = np.linalg.norm(vectors[:, values < 1e-11], axis=1) > 1e-4
        finding = "Columns {columns:list} are collinear, so their effects cannot be told apart. "
        template = Either(
            finding + "Remove one of them; for a category, leave out one level, as Formula does.",
            finding + "Remove one of them.",
        )
        raise ValueError(Text(template, columns=list(compress(names, involved))))
    return spread, (vectors / np.sqrt(values)) @ vectors.T / spread[:, None]
