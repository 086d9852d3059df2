"""Arithmetic on arrays: ratios, totals by label, and pieces of a flat array."""

import numpy as np
from scipy import sparse

from .typing import Flags, Floats, Ints

# A block of about this many floats stays in the processor's cache.
BLOCK_CELLS = 50_000
# From this many values on, `rising_order` is faster than NumPy's argsort.
LONG_SORT = 100_000


def safe_ratio(
    numerator: Floats | Ints | float, denominator: Floats | Ints | float, otherwise: float = 0.0
) -> Floats:
    """The quotient, broadcast as usual; and `otherwise` where the denominator is 0."""
    ratio = np.full(np.broadcast(numerator, denominator).shape, otherwise, dtype=float)
    return np.divide(numerator, denominator, out=ratio, where=np.not_equal(denominator, 0))


def offsets_of(lengths: Ints) -> Ints:
    """The running totals of `lengths`, starting from 0: the boundaries of consecutive slices."""
    offsets = np.zeros(len(lengths) + 1, dtype=np.intp)
    np.cumsum(lengths, out=offsets[1:])
    return offsets


def count_before(is_marked: Flags) -> Ints:
    """For each position, the number of marked ones before it."""
    return np.cumsum(is_marked, dtype=np.intp) - is_marked


def renumbered(label: Ints) -> Ints:
    """Renumber integer labels as 0, 1, ... without gaps, in the same order: 5, 2, 5 is 1, 0, 1."""
    return count_before(np.bincount(label) > 0)[label]


def sum_by(label: Ints, values: Floats, size: int) -> Floats:
    """Total a vector's entries, or a matrix's rows, by their `label`, from 0 to size - 1.

    For a vector, `size` is only a minimum: the result always reaches the largest label.
    """
    if values.ndim == 1:
        return np.bincount(label, values, size).astype(float, copy=False)
    if values.size > BLOCK_CELLS and values.flags.c_contiguous:
        # One pass over the rows, where a pass for each column would read the memory as often.
        n = len(label)
        return sparse.csc_array((np.ones(n), label, np.arange(n + 1)), shape=(size, n)) @ values
    totals = np.empty((size, values.shape[1]))
    for column in range(values.shape[1]):
        totals[:, column] = np.bincount(label, values[:, column], size)
    return totals


def membership(label: Ints, size: int, weight: Floats | float = 1.0) -> sparse.csr_array:
    """A sparse matrix of shape (size, n), whose product with n rows totals them by label.

    Each row is multiplied by its `weight` first.
    """
    n = len(label)
    entries = np.broadcast_to(weight, n).astype(float), label, np.arange(n + 1)
    return sparse.csr_array(sparse.csc_array(entries, shape=(size, n)))


def cross_products(columns: Floats, weight: Floats) -> Floats:
    """The cross products Σ weight z z', over the n columns z of an array of shape (p, n).

    The weights must not be negative. The work is done in blocks that stay in the processor's cache,
    and BLAS needs only half the work to multiply a block by its own transpose.
    """
    p, n = columns.shape
    size = max(BLOCK_CELLS // max(p, 1), 512)
    root = np.sqrt(weight)
    total = np.zeros((p, p))
    for first in range(0, n, size):
        block = columns[:, first : first + size] * root[first : first + size]
        total += block @ block.T
    return total


def sum_at_risk(exit: Ints, values: Floats, size: int) -> Floats:
    """Totals over risk sets: for each k below `size`, the sum of the `values` whose `exit` > k."""
    return np.cumsum(sum_by(exit, values, size + 1)[:0:-1], axis=0)[::-1]


def rising_order(values: Floats | Ints) -> Ints:
    """The positions that would sort these finite values, as `numpy.argsort` gives them.

    NumPy sorts many integers several times as fast as it finds an order. So each position is packed
    into the low bits of its rounded value, and a second sort mends the few that rounding has tied.
    That is no faster where many values repeat.
    """
    if len(values) < LONG_SORT:
        return np.argsort(values)
    width, sample = float(np.ptp(values)), values[:: len(values) // 1000]
    if not 1e-200 < width < np.inf or 2 * len(np.unique(sample)) < len(sample):
        return np.argsort(values)
    bits = len(values).bit_length()
    keys = ((values - values.min()) * (2.0 ** (62 - bits) / width)).astype(np.int64)
    keys <<= bits
    keys |= np.arange(len(values))
    keys.sort()
    keys &= (1 << bits) - 1
    return keys.take(values.take(keys).argsort(kind="stable"))


def mid_ranks(values: Floats, weight: Floats) -> Floats:
    """For each value, the share of the total weight that is below it, plus half of what ties."""
    order = rising_order(values)
    ordered = values[order]
    place = np.zeros(len(values), dtype=np.intp)
    place[order[1:]] = (ordered[1:] != ordered[:-1]).cumsum()
    mass = np.bincount(place, weight / weight.sum())
    return (mass.cumsum() - mass / 2)[place]


def weighted_median(values: Floats, weight: Floats) -> float:
    """The weighted median. A whole weight acts as that many repeats of its value."""
    order = np.argsort(values)
    share = np.cumsum(weight[order]) / weight.sum()
    return float(values[order[np.searchsorted(share, [0.5 - 1e-12, 0.5 + 1e-12])]].mean())


def distinct_rows(X: Floats) -> tuple[Ints, Ints]:
    """Find the distinct rows of X, in lexical order.

    Return the position in X of one copy of each, and for every row of X the number of its distinct
    row.
    """
    order = rising_order(X[:, 0])
    new = np.ones(len(X), dtype=bool)
    new[1:] = np.diff(X[order, 0]) != 0
    if not new.all():
        order = np.lexsort(X.T[::-1])
        ordered = X[order]
        new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    place = np.empty(len(X), dtype=np.intp)
    place[order] = np.cumsum(new) - 1
    return order[new], place


def without(values: Floats, positions: tuple[int, ...], axes: tuple[int, ...] = (-1,)) -> Floats:
    """The values without the entries at these positions, along each of these axes."""
    for axis in axes if positions else ():
        values = np.delete(values, positions, axis)
    return values


def with_zeros(values: Floats, positions: tuple[int, ...], axes: tuple[int, ...] = (-1,)) -> Floats:
    """Insert zeros along each of these `axes`, so that the result has them at these `positions`.

    The positions must be in rising order. This restores the shape from which `without` removed
    them.
    """
    for axis in axes if positions else ():
        values = np.insert(values, positions - np.arange(len(positions)), 0, axis)
    return values
