"""Exact line searches over short steps, which visit only the pairs that change order.

Those pairs are the inversions between the present order and those at the two ends of the step.
They are near in rank, so a chunk of units is compared with the chunks 1, 2, ... places below it.
"""

import numpy as np

from libc.math cimport INFINITY, copysign, fabs
from libc.stdint cimport uint32_t
from libc.stdlib cimport free, malloc, qsort

from .breakpoints cimport Point, Points, reserve
from .climb cimport Climber
from .pair_sums cimport PairLookup
from .sphere cimport dot

cdef extern from "vector.h" nogil:
    enum: CHUNK
    uint32_t above_either(const double*, const double*, const double*, const double*)
    int lowest_bit(uint32_t)
    double sum_below(const double*, const double*, double, Py_ssize_t)

cdef struct Entry:
    double index
    double slope
    Py_ssize_t unit


cdef int by_index(const void* first, const void* second) noexcept nogil:
    cdef double a = (<Entry*>first).index, b = (<Entry*>second).index
    return (a > b) - (a < b)


cdef class InversionClimber(Climber):
    """A climber that keeps the units sorted by their index. `pairs` is a net matrix or a sweep.

    With a sweep, net weights are cached for units whose numbers differ by at most `band`. So the
    units should be numbered in the order of their index at a direction near the climb.
    """

    cdef const double[:, ::1] Z
    cdef const double[:, ::1] net
    cdef object sweep
    cdef PairLookup lookup
    cdef double[:, ::1] known
    cdef bint dense
    cdef Py_ssize_t n, budget, stride
    cdef Entry* entries
    cdef double* ends

    def __init__(self, const double[:, ::1] Z, pairs, Py_ssize_t band=0):
        super().__init__(Z.shape[0], Z.shape[1])
        self.Z = Z
        self.n = Z.shape[0]
        self.dense = isinstance(pairs, np.ndarray)
        if self.dense:
            self.net = pairs
        else:
            self.sweep = pairs
            self.lookup = PairLookup(pairs)
            self.known = np.full((self.n, band), np.nan)
        self.budget = 8 * self.n + 400_000
        self.entries = <Entry*>malloc(self.n * sizeof(Entry))
        # Four rows, each with a chunk of padding on both sides.
        self.stride = self.n + 2 * CHUNK
        self.ends = <double*>malloc(4 * self.stride * sizeof(double))
        if self.entries == NULL or self.ends == NULL:
            raise MemoryError

    def __dealloc__(self):
        free(self.entries)
        free(self.ends)

    cdef double height(self, const double* beta) except? -1 nogil:
        cdef Py_ssize_t u
        cdef double* index = self.ends
        cdef double total = 0
        for u in range(self.n):
            index[u] = dot(&self.Z[u, 0], beta, self.p)
        if not self.dense:
            with gil:
                right, _, wrong = self.sweep.sums(np.asarray(<double[:self.n]>index))
                return (right - wrong) / 2
        for u in range(self.n):
            total += sum_below(&self.net[u, 0], index, index[u], self.n)
        return total / 2

    cdef void stand(self, const double* beta) noexcept nogil:
        cdef Py_ssize_t u
        for u in range(self.n):
            self.entries[u] = Entry(dot(&self.Z[u, 0], beta, self.p), 0, u)
        qsort(self.entries, self.n, sizeof(Entry), by_index)

    cdef inline double remembered(self, Py_ssize_t u, Py_ssize_t v) noexcept nogil:
        """The net weight of the pair (u, v), which is cached if the two are within the band."""
        cdef Py_ssize_t high = max(u, v), apart = high - min(u, v) - 1
        if apart >= self.known.shape[1]:
            return self.lookup.net(u, v)
        cdef double* net = &self.known[high, apart]
        if net[0] != net[0]:
            net[0] = self.lookup.net(high, high - apart - 1)
        return net[0] if u > v else -net[0]

    cdef void mark_ends(self, double reach) noexcept nogil:
        """Fill `ends` with the index at each end of the step, and then their running maxima."""
        cdef double* row = self.ends + CHUNK
        cdef Py_ssize_t k, r, s = self.stride
        cdef double ahead = -INFINITY, behind = -INFINITY
        for r in range(4):
            for k in range(CHUNK):
                row[r * s - 1 - k], row[r * s + self.n + k] = -INFINITY, INFINITY
        for k in range(self.n):
            row[k] = self.entries[k].index + reach * self.entries[k].slope
            row[s + k] = self.entries[k].index - reach * self.entries[k].slope
            ahead, behind = max(ahead, row[k]), max(behind, row[s + k])
            row[2 * s + k], row[3 * s + k] = ahead, behind

    cdef int cross(self, double reach) except -1 nogil:
        cdef Points* points = &self.work.points
        cdef Py_ssize_t first = 0, k, apart, work = 0, s = self.stride
        cdef double* ends
        cdef double net, closing
        cdef uint32_t hits
        cdef Entry* upper
        cdef Entry* lower
        cdef Point* out
        for k in range(self.n):
            self.entries[k].slope = dot(&self.Z[self.entries[k].unit, 0], self.tangent, self.p)
        self.mark_ends(reach)
        points.size = 0
        while first < self.n:
            ends = self.ends + CHUNK + first
            for apart in range(1, min(first + CHUNK, self.n)):
                hits = above_either(ends - apart, ends, ends + s - apart, ends + s)
                if not (hits or above_either(ends + 2 * s - apart, ends, ends + 3 * s - apart,
                                             ends + s)):
                    break
                if points.size + CHUNK > points.capacity:
                    reserve(points, CHUNK)
                out, work = points.data + points.size, work + 1
                while hits:
                    upper = self.entries + first + lowest_bit(hits)
                    lower, hits, work = upper - apart, hits & (hits - 1), work + 1
                    if self.dense:
                        net = self.net[upper.unit, lower.unit]
                    else:
                        net = self.remembered(upper.unit, lower.unit)
                    closing = lower.slope - upper.slope
                    out.key = copysign(
                        min((upper.index - lower.index) / (fabs(closing) + 1e-300), reach), closing
                    )
                    out.gain = -copysign(1, closing) * net
                    out += net != 0
                points.size = out - points.data
            if work > self.budget:
                return 0
            first += CHUNK
        return 1

    cdef void follow(self, double step, double shrink) noexcept nogil:
        """Move along the step, and sort again by insertion, since the order is nearly right."""
        cdef Py_ssize_t k, j
        cdef Entry* entries = self.entries
        cdef Entry entry
        for k in range(self.n):
            entry, j = entries[k], k
            entry.index = (entry.index + step * entry.slope) * shrink
            while j > 0 and entries[j - 1].index > entry.index:
                entries[j] = entries[j - 1]
                j -= 1
            entries[j] = entry
