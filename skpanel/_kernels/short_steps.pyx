"""Exact line searches over short steps, which visit only the pairs that change order.

Those pairs are the inversions between the present order and those at the two ends of the step.
They are near in rank, so a chunk of units is compared with the chunks 1, 2, ... places below it.
"""

import numpy as np

from libc.math cimport INFINITY, copysign, fabs, pow, sqrt
from libc.stdint cimport uint32_t, uint64_t
from libc.stdlib cimport free, malloc, qsort

from .breakpoints cimport (
    Interval,
    Point,
    Points,
    Workspace,
    best_interval,
    clear_buckets,
    close_workspace,
    interior,
    open_workspace,
    reserve,
)
from .pair_sums cimport PairLookup

cdef extern from "vector.h" nogil:
    enum: CHUNK
    uint32_t above_either(const double*, const double*, const double*, const double*)
    int lowest_bit(uint32_t)

cdef struct Entry:
    double index
    double slope
    Py_ssize_t unit


cdef int by_index(const void* first, const void* second) noexcept nogil:
    cdef double a = (<Entry*>first).index, b = (<Entry*>second).index
    return (a > b) - (a < b)


cdef class Climber:
    """Climbs the pair sum on the unit sphere. `weights` is a net matrix or a PairLookup.

    A lookup's answers are remembered for units whose numbers differ by at most `band`, so those
    should be numbered in the order of an index near the climb.
    """

    cdef const double[:, ::1] Z
    cdef const double[:, ::1] net
    cdef PairLookup lookup
    cdef double[:, ::1] known
    cdef uint64_t seed
    cdef bint dense
    cdef Py_ssize_t n, budget, stride
    cdef double tol
    cdef Entry* entries
    cdef double* ends
    cdef double* tangent
    cdef double* direction
    cdef Workspace work

    def __cinit__(self, const double[:, ::1] Z, weights, Py_ssize_t band=0):
        self.Z = Z
        self.n = Z.shape[0]
        self.dense = not isinstance(weights, PairLookup)
        if self.dense:
            self.net = weights
        else:
            self.lookup = weights
            self.known = np.full((self.n, band), np.nan)
        self.budget = 8 * self.n + 400_000
        # Breakpoints crowd as 1 / n², and the tolerance must stay below their spacing.
        self.tol = max(min(0.01 / (<double>self.n * self.n), 1e-10), 1e-14)
        self.entries = <Entry*>malloc(self.n * sizeof(Entry))
        # Four rows, each with a chunk of padding on both sides; then two directions.
        self.stride = self.n + 2 * CHUNK
        self.ends = <double*>malloc((4 * self.stride + 2 * Z.shape[1]) * sizeof(double))
        if self.entries == NULL or self.ends == NULL:
            raise MemoryError
        self.tangent = self.ends + 4 * self.stride
        self.direction = self.tangent + Z.shape[1]
        open_workspace(&self.work)

    def __dealloc__(self):
        free(self.entries)
        free(self.ends)
        close_workspace(&self.work)

    cdef inline double remembered(self, Py_ssize_t u, Py_ssize_t v) noexcept nogil:
        cdef Py_ssize_t high = max(u, v), apart = high - min(u, v) - 1
        if apart >= self.known.shape[1]:
            return self.lookup.net(u, v)
        cdef double* net = &self.known[high, apart]
        if net[0] != net[0]:
            net[0] = self.lookup.net(high, high - apart - 1)
        return net[0] if u > v else -net[0]

    cdef inline double uniform(self) noexcept nogil:
        """A congruential generator: only a supply of directions in general position."""
        self.seed = self.seed * 6364136223846793005ULL + 1442695040888963407ULL
        return (self.seed >> 11) * (1.0 / 9007199254740992.0)

    cdef inline double project(self, Py_ssize_t unit, const double* direction) noexcept nogil:
        cdef Py_ssize_t c
        cdef double total = 0
        for c in range(self.Z.shape[1]):
            total += self.Z[unit, c] * direction[c]
        return total

    cdef bint aim(self, const double* beta, const double* direction) noexcept nogil:
        """Set the slopes along the part of `direction` that is tangent to the sphere."""
        cdef Py_ssize_t c, k, p = self.Z.shape[1]
        cdef double along = 0, size = 0
        for c in range(p):
            along += beta[c] * direction[c]
        for c in range(p):
            self.tangent[c] = direction[c] - along * beta[c]
            size += self.tangent[c] * self.tangent[c]
        if size < 1e-12:
            return False
        for c in range(p):
            self.tangent[c] /= sqrt(size)
        for k in range(self.n):
            self.entries[k].slope = self.project(self.entries[k].unit, &self.tangent[0])
        return True

    cdef void mark_ends(self, double reach) noexcept nogil:
        """Rows 0 and 1 are the index at the step's two ends, and 2 and 3 their running maxima."""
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
        """List the breakpoints within `reach`. Return 0 if there are too many."""
        cdef Points* points = &self.work.points
        cdef Py_ssize_t first = 0, apart, work = 0, s = self.stride
        cdef double* ends
        cdef double net, closing
        cdef uint32_t hits
        cdef Entry* upper
        cdef Entry* lower
        cdef Point* out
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

    cdef void move(self, double* beta, double step) noexcept nogil:
        cdef Py_ssize_t c, k, j
        cdef double shrink = 1 / sqrt(1 + step * step)
        cdef Entry* entries = &self.entries[0]
        cdef Entry entry
        for c in range(self.Z.shape[1]):
            beta[c] = (beta[c] + step * self.tangent[c]) * shrink
        for k in range(self.n):
            entry, j = entries[k], k
            entry.index = (entry.index + step * entry.slope) * shrink
            while j > 0 and entries[j - 1].index > entry.index:
                entries[j] = entries[j - 1]
                j -= 1
            entries[j] = entry

    cdef double search(self, double* beta, double reach) except -1 nogil:
        """Move to the best point within `reach` if it is better, and return the gain."""
        cdef double left = 0, size = 0
        cdef Interval best
        cdef Point point
        cdef Py_ssize_t k
        while True:
            if reach < 4 * self.tol:
                return 0
            if self.cross(reach):
                break
            reach /= 4
        for k in range(self.work.points.size):
            point = self.work.points.data[k]
            size += fabs(point.gain)
            left -= point.gain * (0.5 - copysign(0.5, point.key))
        # Values are counted from the left end, where the present point has -left.
        clear_buckets(&self.work.buckets, self.work.points.size, -reach, reach)
        best_interval(&self.work, reach, self.tol, 1e-11 * size - left, &best)
        if not best.value + left > 1e-11 * size:
            return 0
        self.move(beta, interior(&best))
        return best.value + left

    cdef void stand(self, const double* beta) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.n):
            self.entries[k] = Entry(self.project(k, beta), 0, k)
        qsort(self.entries, self.n, sizeof(Entry), by_index)

    cdef double wander(self, double* beta, Py_ssize_t steps, double reach) except -1 nogil:
        """Line searches in random directions, each over a quarter of `reach` to all of it."""
        cdef Py_ssize_t c
        cdef double gain = 0
        for _ in range(steps):
            for c in range(self.Z.shape[1]):
                self.direction[c] = self.uniform() + self.uniform() - 1
            if self.aim(beta, self.direction):
                gain += self.search(beta, reach * pow(4, -self.uniform()))
        return gain

    def along(self, double[::1] beta, const double[::1] direction, double reach):
        """One line search, which updates `beta`. Return the gain in the pair sum."""
        self.stand(&beta[0])
        return self.search(&beta[0], reach) if self.aim(&beta[0], &direction[0]) else 0.0

    def climb(self, double[:, ::1] starts, double[::1] heights, Py_ssize_t steps, double reach):
        """Move each start, a row, by this many line searches, and add its gain to its height."""
        cdef Py_ssize_t k
        with nogil:
            for k in range(starts.shape[0]):
                self.stand(&starts[k, 0])
                heights[k] += self.wander(&starts[k, 0], steps, reach)

    def finish(self, double[::1] beta, Py_ssize_t steps, double reach, double negligible,
               Py_ssize_t max_iter):
        """Climb in rounds until one gains next to nothing. Return their number, or -1."""
        cdef Py_ssize_t n_iter = 1
        with nogil:
            self.stand(&beta[0])
            while n_iter <= max_iter and self.wander(&beta[0], steps, reach) > negligible:
                n_iter += 1
        return n_iter if n_iter <= max_iter else -1
