"""Linear algebra for the sparse design matrices of baselines: cross products and linear systems.

A design has a row for each span of time, and a column for each parameter of the baseline.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dposv, dpttrf, dpttrs

from .._kernels.gram import weighted_gram
from .._utils.arrays import offsets_of
from .._utils.typing import Floats, Ints

# Cross products are always dense up to FEW_COLUMNS columns. Up to DENSE_COLUMNS they are dense if
# they have at most CELLS_PER_ENTRY cells for each entry of the design. There can be many more
# columns than that, since exact times bring one for each event.
FEW_COLUMNS, DENSE_COLUMNS, CELLS_PER_ENTRY = 250, 4000, 20
# With no more parameters than this, a baseline's designs are as fast dense.
SHORT_BASELINE = 16
# The relative error at which conjugate gradients stop.
CG_TOL = 1e-10
# Copying this many numbers costs less than a few calls of a sparse product.
FEW_ENTRIES = 20_000
# A design with no more cells than this is faster dense.
FEW_CELLS = 50_000

# A square matrix with a row for each parameter of a baseline.
Matrix: TypeAlias = Floats | sparse.csr_array


@dataclass(frozen=True)
class Grouping:
    """A division of rows into groups, in which group g has ``order[starts[g]:starts[g + 1]]``.

    With no `order` the rows are sorted by group already, and with no `starts` each row is a group.
    """

    starts: Ints | None = None
    order: Ints | None = None

    @classmethod
    def by(cls, label: Ints, size: int) -> "Grouping":
        in_order = bool((label[1:] >= label[:-1]).all())
        # NumPy sorts short integers in linear time.
        order = None if in_order else label.astype(np.min_scalar_type(size)).argsort(kind="stable")
        return cls(offsets_of(np.bincount(label, minlength=size)), order)


def fixed_width(column: Ints, value: Floats, size: int) -> sparse.csr_array:
    """Build a sparse matrix of `size` columns that has k entries in each of its n rows.

    `column` and `value`, both of shape (n, k), say where those entries are and what they hold.
    """
    n, width = value.shape
    offsets = np.arange(0, n * width + 1, width, dtype=column.dtype)
    return sparse.csr_array((value.ravel(), column.ravel(), offsets), shape=(n, size))


def is_best_dense(design: sparse.csr_array) -> bool:
    """Whether the design has so few columns or cells that dense products with it are faster."""
    n, size = design.shape
    return size <= SHORT_BASELINE or n * size <= FEW_CELLS


def scaled_rows(
    design: sparse.csr_array, scale: Floats, first: Ints | None = None
) -> sparse.csr_array:
    """Multiply each row by its scale. With `first`, also merge the rows first[g]:first[g + 1].

    A merged row may list a column several times, which SciPy reads as the total of those entries.
    """
    values = design.data * np.repeat(scale, np.diff(design.indptr))
    offsets = design.indptr if first is None else design.indptr.take(first)
    shape = len(offsets) - 1, design.shape[1]
    return sparse.csr_array((values, design.indices, offsets), shape=shape)


def tridiagonal(middle: Floats, beside: Floats) -> Matrix:
    if len(middle) > FEW_COLUMNS:
        return sparse.diags_array([beside, middle, beside], offsets=[-1, 0, 1], format="csr")
    return np.diag(middle) + np.diag(beside, 1) + np.diag(beside, -1)


def block_diagonal(blocks: list[Matrix]) -> Matrix:
    matrix = sparse.block_diag([sparse.coo_array(block) for block in blocks], "csr")
    return sparse.csr_array(matrix) if matrix.shape[0] > FEW_COLUMNS else matrix.toarray()


def gram(design: sparse.csr_array, scale: Floats, groups: Grouping, weight: Floats) -> Matrix:
    """The cross products B' diag(weight) B, where B is ``group_totals(design, scale, groups)``."""
    if is_held_whole(design):
        entries = design.indptr, design.indices, design.data
        return weighted_gram(*entries, scale, groups.starts, groups.order, weight, design.shape[1])
    totals = group_totals(design, scale, groups)
    return sparse.csr_array(totals.T @ sparse.diags_array(weight) @ totals)


def is_held_whole(design: sparse.csr_array) -> bool:
    """Whether the design's cross products are best kept in a dense matrix."""
    size = design.shape[1]
    is_filled = size**2 <= CELLS_PER_ENTRY * design.nnz
    return size <= DENSE_COLUMNS and (size <= FEW_COLUMNS or is_filled)


def group_totals(design: sparse.csr_array, scale: Floats, groups: Grouping) -> sparse.csr_array:
    """Multiply each row of the design by its scale, and add up the rows in each group."""
    n = design.shape[0]
    order = np.arange(n) if groups.order is None else groups.order
    starts = np.arange(n + 1) if groups.starts is None else groups.starts
    return sparse.csr_array((scale[order], order, starts), shape=(len(starts) - 1, n)) @ design


def times_columns(matrix: sparse.csc_array | Floats, columns: Floats) -> Floats:
    """``matrix @ columns.T``, without copying long columns side by side."""
    if isinstance(matrix, np.ndarray) or columns.size <= FEW_ENTRIES:
        return matrix @ columns.T
    product = np.empty((matrix.shape[0], len(columns)))
    for k, column in enumerate(columns):
        product[:, k] = matrix @ column
    return product


def solve(matrix: Matrix, target: Floats, ridge: float = 1e-12) -> Floats | None:
    """Solve a symmetric system, or return None if the matrix is not positive definite.

    An unknown whose diagonal entry is 0 is set to 0. The diagonal is raised by the share `ridge` of
    itself, which gives a finite answer for parameters that the data cannot tell apart.
    """
    diagonal = matrix.diagonal()
    if target.size == 0 or diagonal.min() < 0:
        return None if target.size else target
    target = target * (diagonal > 0)[:, None]
    if isinstance(matrix, np.ndarray):
        ridged = matrix.copy()
        np.fill_diagonal(ridged, diagonal + (ridge * diagonal + (diagonal == 0)))
        _, solution, failed = dposv(ridged.T, target, overwrite_a=True)
        return None if failed else solution
    # The ridge must stay below the least eigenvalue, which for a step function falls as the square
    # of the number of its levels.
    ridge *= min(1, FEW_COLUMNS / len(diagonal)) ** 2
    ridged = matrix + sparse.diags_array(ridge * diagonal + (diagonal == 0))
    return _conjugate_gradients(ridged, target)


def solve_within(
    free: Floats | None, matrix: Matrix, target: Floats, ridge: float = 1e-12
) -> Floats | None:
    """Like `solve`, but the solution must lie in the span of the columns of `free`, if given."""
    if free is None:
        return solve(matrix, target, ridge)
    solution = solve(free.T @ (matrix @ free), free.T @ target, ridge)
    return None if solution is None else free @ solution


def _conjugate_gradients(matrix: sparse.csr_array, target: Floats) -> Floats | None:
    """Solve for all columns of `target` at once, or return None if that fails.

    Unlike SciPy's solver, this notices a matrix that is not positive definite. The preconditioner
    is the three middle diagonals, which with exact times are nearly all of the matrix.
    """
    beside = matrix.diagonal(1)
    dominant = np.abs(np.append(0, beside)) + np.abs(np.append(beside, 0))
    middle, beside, _ = dpttrf(np.maximum(matrix.diagonal(), dominant) * (1 + 1e-13), beside)

    solution = np.zeros_like(target)
    residual = target.copy()
    direction = dpttrs(middle, beside, residual)[0]
    error = np.einsum("ij,ij->j", residual, direction)
    goal = CG_TOL**2 * error
    for _ in range(10 * len(target)):
        is_open = error > goal
        if not is_open.any():
            return solution
        image = matrix @ direction
        curvature = np.einsum("ij,ij->j", direction, image)
        if not (curvature[is_open] > 0).all():
            return None
        length = np.divide(error, curvature, out=np.zeros_like(error), where=is_open)
        solution += length * direction
        residual -= length * image
        steepest = dpttrs(middle, beside, residual)[0]
        before = error
        error = np.einsum("ij,ij->j", residual, steepest)
        direction *= np.divide(error, before, out=np.zeros_like(error), where=is_open)
        direction += steepest
    return None
