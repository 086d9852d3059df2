"""Sparse designs: their cross products, and the systems that those give."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dposv
from scipy.sparse.linalg import cg

from .._kernels.gram import weighted_gram
from .._utils.typing import Floats, Ints
from ..data._flat import offsets_of

# Up to this many columns, cross products are held whole.
DENSE_COLUMNS = 4000


@dataclass(frozen=True)
class Grouping:
    """Group g has the rows ``order[starts[g]:starts[g + 1]]``. By default each row is its own."""

    starts: Ints | None = None
    order: Ints | None = None

    @classmethod
    def by(cls, label: Ints, size: int) -> "Grouping":
        in_order = bool((label[1:] >= label[:-1]).all())
        order = None if in_order else np.argsort(label, kind="stable")
        return cls(offsets_of(np.bincount(label, minlength=size)), order)


def fixed_width(column: Ints, value: Floats, size: int) -> sparse.csr_array:
    """A design with the same number of entries in every row."""
    n, width = value.shape
    offsets = np.arange(0, n * width + 1, width, dtype=column.dtype)
    return sparse.csr_array((value.ravel(), column.ravel(), offsets), shape=(n, size))


def tridiagonal(middle: Floats, beside: Floats) -> Any:
    if len(middle) > DENSE_COLUMNS:
        return sparse.diags_array([beside, middle, beside], offsets=[-1, 0, 1])
    return np.diag(middle) + np.diag(beside, 1) + np.diag(beside, -1)


def block_diagonal(blocks: list[Any]) -> Any:
    matrix = sparse.block_diag([sparse.coo_array(block) for block in blocks], "csr")
    return sparse.csr_array(matrix) if matrix.shape[0] > DENSE_COLUMNS else matrix.toarray()


def gram(design: sparse.csr_array, scale: Floats, groups: Grouping, weight: Floats) -> Any:
    """B' diag(weight) B, where a row of B totals a group's rows of the design, each scaled."""
    n, size = design.shape
    if size <= DENSE_COLUMNS:
        entries = design.indptr, design.indices, design.data
        return weighted_gram(*entries, scale, groups.starts, groups.order, weight, size)
    order = np.arange(n) if groups.order is None else groups.order
    starts = np.arange(n + 1) if groups.starts is None else groups.starts
    totals = sparse.csr_array((scale[order], order, starts), shape=(len(weight), n)) @ design
    return sparse.csr_array(totals.T @ sparse.diags_array(weight) @ totals)


def times_columns(matrix: Any, columns: Floats) -> Floats:
    """``matrix @ columns.T``, without copying the columns side by side."""
    product = np.empty((matrix.shape[0], len(columns)))
    for k, column in enumerate(columns):
        product[:, k] = matrix @ column
    return product


def solve(matrix: Any, target: Floats, ridge: float = 1e-12) -> Floats | None:
    """Solve a symmetric system; None if it is not positive definite.

    A parameter without information is held at 0, and a ridge, as a share of the diagonal, holds
    any that the data cannot tell apart.
    """
    diagonal = matrix.diagonal()
    if target.size == 0 or diagonal.min() < 0:
        return None if target.size else target
    extra, target = ridge * diagonal + (diagonal == 0), target * (diagonal > 0)[:, None]
    if not sparse.issparse(matrix):
        ridged = matrix.copy()
        np.fill_diagonal(ridged, diagonal + extra)
        _, solution, failed = dposv(ridged.T, target, overwrite_a=True)
        return None if failed else solution
    matrix, jacobi = matrix + sparse.diags_array(extra), sparse.diags_array(1 / (diagonal + extra))
    solved = [cg(matrix, column, rtol=1e-10, M=jacobi) for column in target.T]
    return None if any(failed for _, failed in solved) else np.transpose([x for x, _ in solved])
