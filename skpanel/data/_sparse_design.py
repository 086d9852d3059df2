"""Centred covariates that are mostly indicators, in a form that keeps their zeros."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._kernels.gram import weighted_gram
from .._utils.arrays import BLOCK_CELLS
from .._utils.typing import Floats

# The sparse form is the faster when X has at least WIDE columns and MANY_CELLS cells, of which at
# most the share FILLED are not 0.
WIDE, MANY_CELLS, FILLED = 32, 100_000, 0.15


@dataclass(frozen=True, eq=False)
class SparseDesign:
    """Standardised covariates Z, held as ``Z = (values − offset) @ root`` with sparse `values`.

    Centring would fill a column's zeros. A column that is mostly 0 has a small mean beside its
    spread, so it loses no digits if that offset is taken from its cross products afterwards. The
    other columns are centred at once.
    """

    values: sparse.csr_array
    offset: Floats
    root: Floats

    @classmethod
    def of(cls, X: Floats, centre: Floats, width: Floats) -> "SparseDesign | None":
        """The sparse form of (X − centre) / width, or None if X is better left dense."""
        n, p = X.shape
        if p < WIDE or X.size < MANY_CELLS:
            return None
        is_filled = np.ascontiguousarray(X.T != 0)
        is_dense = np.array([2 * np.count_nonzero(column) > n for column in is_filled])
        is_filled[is_dense] = True
        if np.count_nonzero(is_filled) > FILLED * X.size:
            return None
        column, row = np.divmod(np.flatnonzero(is_filled), n)
        entries = (X[row, column] - np.where(is_dense, centre, 0)[column]) / width[column]
        values = sparse.csr_array((entries, (row, column)), shape=X.shape)
        return cls(values, np.where(is_dense, 0, centre / width), np.eye(p))

    def times(self, matrix: Floats) -> "SparseDesign":
        """The product of the standardised covariates and `matrix`, still held in sparse form."""
        return replace(self, root=self.root @ matrix)

    def gram(self, weight: Floats) -> Floats:
        """The matrix Σ weight z z', over the rows z of the standardised covariates."""
        values, offset = self.values, self.offset
        entries = values.indptr, values.indices, values.data
        products = weighted_gram(*entries, np.ones(len(weight)), None, None, weight, len(offset))
        crossed = np.outer(weight @ values - weight.sum() / 2 * offset, offset)
        return self.root.T @ (products - crossed - crossed.T) @ self.root

    def columns(self) -> Floats:
        """The standardised covariates as a dense array, with a row for each covariate.

        It is made in blocks that fit in the processor's cache.
        """
        n, k = self.values.shape[0], self.root.shape[1]
        columns, shift = np.empty((k, n)), self.offset @ self.root
        size = BLOCK_CELLS // k + 1
        for first in range(0, n, size):
            rows = slice(first, first + size)
            columns[:, rows] = (self.values[rows] @ self.root - shift).T
        return columns
