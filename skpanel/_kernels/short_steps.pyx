"""Exact line searches over short steps, which visit only the pairs that change order.

Those pairs are the inversions between the orders at the two ends of the step, and insertion
sort meets each of them once.
"""

import numpy as np

from libc.math cimport fabs, pow, sqrt
from libc.stdint cimport uint64_t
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
    cdef Py_ssize_t n, budget
    cdef double tol
    cdef Entry* entries
    cdef double* ends
    cdef double* tangent
    cdef double* direction
    cdef Py_ssize_t* places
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
        self.budget = 4 * self.n + 200_000
        # Breakpoints crowd as 1 / n², and the tolerance must stay below their spacing.
        self.tol = max(min(0.01 / (<double>self.n * self.n), 1e-10), 1e-14)
        self.entries = <Entry*>malloc(self.n * sizeof(Entry))
        self.ends = <double*>malloc((self.n + 2 * Z.shape[1]) * sizeof(double))
        self.places = <Py_ssize_t*>malloc(self.n * sizeof(Py_ssize_t))
        if self.entries == NULL or self.ends == NULL or self.places == NULL:
            raise MemoryError
        self.tangent, self.direction = self.ends + self.n, self.ends + self.n + Z.shape[1]
        open_workspace(&self.work)

    def __dealloc__(self):
        free(self.entries)
        free(self.ends)
        free(self.places)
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

    cdef int cross(self, double step, double* total) except -1 nogil:
        """List the breakpoints between 0 and `step`. Return 0 if there are too many."""
        cdef Points* points = &self.work.points
        cdef Entry* entries = &self.entries[0]
        cdef double* ends = &self.ends[0]
        cdef Py_ssize_t* places = &self.places[0]
        cdef Py_ssize_t k, j, met = 0
        cdef double end, net, key, earned = 0, side = 1 if step > 0 else -1, reach = fabs(step)
        cdef const double* row = NULL
        cdef Entry upper
        cdef Entry* lower
        cdef Point* out
        for k in range(self.n):
            upper = entries[k]
            end = upper.index + step * upper.slope
            j = k
            if j > 0 and ends[j - 1] > end:
                if points.size + k > points.capacity:
                    reserve(points, k)
                out = points.data + points.size
                if self.dense:
                    row = &self.net[upper.unit, 0]
                while j > 0 and ends[j - 1] > end:
                    j -= 1
                    lower = entries + places[j]
                    ends[j + 1], places[j + 1] = ends[j], places[j]
                    if row != NULL:
                        net = row[lower.unit]
                    else:
                        net = self.remembered(upper.unit, lower.unit)
                    key = (upper.index - lower.index) / (fabs(lower.slope - upper.slope) + 1e-300)
                    out[0] = Point(side * min(key, reach), -side * net)
                    out += net != 0
                    earned -= net
                points.size = out - points.data
                met += k - j
                if met > self.budget:
                    return 0
            ends[j], places[j] = end, k
        total[0] = earned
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
        cdef double left = 0, right = 0, size = 0
        cdef Interval best
        cdef Py_ssize_t k
        while True:
            self.work.points.size = 0
            if reach < 4 * self.tol:
                return 0
            if self.cross(-reach, &left) and self.cross(reach, &right):
                break
            reach /= 4
        for k in range(self.work.points.size):
            size += fabs(self.work.points.data[k].gain)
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
