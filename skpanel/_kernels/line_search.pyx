"""Exact maximisation of a pair sum along a whole line, in one pass over the pairs."""

import numpy as np

from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint16_t
from libc.string cimport memcpy

from .breakpoints cimport (
    Buckets,
    Interval,
    Point,
    Points,
    Workspace,
    best_interval,
    clear_buckets,
    close_workspace,
    interior,
    open_workspace,
    prune,
    reserve,
)

cdef extern from "vector.h" nogil:
    enum: CHUNK
    double crossing_key(double, double)
    double crossing_gain(double, double, double, double)
    void tally_row(double, double, const double*, const double*, const double*, Py_ssize_t,
                   double, double, double, double*, uint16_t*)
    Py_ssize_t find_slots(const uint16_t*, Py_ssize_t, uint16_t, uint16_t, Py_ssize_t*)

# Breakpoints closer than this differ only by rounding.
cdef double TOL = 1e-10
# Shortening the slope makes the buckets finest near t = 0, where the maximum usually is.
cdef double FOCUS = 0.25


cdef inline Py_ssize_t padded(Py_ssize_t n) noexcept nogil:
    return (n + CHUNK - 1) // CHUNK * CHUNK


cdef double rescale(const double[::1] values, double size, double[::1] out) noexcept nogil:
    """Centre the values and give them this mean absolute size. Return the factor."""
    cdef Py_ssize_t i, n = values.shape[0]
    cdef double mean = 0, spread = 0
    for i in range(n):
        mean += (values[i] - values[0]) / n
    mean += values[0]
    for i in range(n):
        spread += fabs(values[i] - mean) / n
    cdef double factor = size / spread if spread > 1e-200 else 1
    for i in range(n):
        out[i] = (values[i] - mean) * factor
    return factor


cdef class LineSearch:
    """Exact line searches of the pair sum, for one matrix of net pair weights.

    A coarse pass totals the pairs' breakpoints in buckets, and a fine one searches the few buckets
    that may hold the maximum.
    """

    cdef Py_ssize_t n
    # The lower triangle, row after row, each padded with zeros to whole vectors.
    cdef double[::1] net, s, z
    cdef uint16_t[::1] slots
    cdef Py_ssize_t[::1] found
    cdef Workspace coarse, fine

    def __cinit__(self, const double[:, ::1] net):
        cdef Py_ssize_t n = net.shape[0], u, size = 0, first = 0
        for u in range(n):
            size += padded(u)
        self.n, self.net = n, np.zeros(size)
        for u in range(1, n):
            memcpy(&self.net[first], &net[u, 0], u * sizeof(double))
            first += padded(u)
        self.s, self.z = np.zeros(padded(n)), np.zeros(padded(n))
        self.slots = np.empty(size, dtype=np.uint16)
        self.found = np.empty(padded(n) + 1, dtype=np.intp)
        open_workspace(&self.coarse)
        open_workspace(&self.fine)

    def __dealloc__(self):
        close_workspace(&self.coarse)
        close_workspace(&self.fine)

    cdef int gather(self) except -1 nogil:
        """Append the breakpoints of the kept buckets to the fine search's list."""
        cdef Buckets* buckets = &self.coarse.buckets
        cdef Points* points = &self.fine.points
        cdef Py_ssize_t n = self.n, low = 0, high = buckets.size - 1
        cdef Py_ssize_t u, v, k, m, first = 0
        cdef double ds, dz, gain
        while low < high and not buckets.keep[low]:
            low += 1
        while low < high and not buckets.keep[high]:
            high -= 1
        for u in range(1, n):
            m = find_slots(&self.slots[first], padded(u), 2 * low, 2 * high + 1, &self.found[0])
            reserve(points, m)
            for k in range(m):
                v = self.found[k]
                ds, dz = self.s[u] - self.s[v], self.z[u] - self.z[v]
                gain = crossing_gain(ds, dz, self.net[first + v], TOL)
                points.data[points.size] = Point(crossing_key(ds, dz), gain)
                points.size += buckets.keep[self.slots[first + v] >> 1] & (gain != 0)
            first += padded(u)
        clear_buckets(&self.fine.buckets, points.size, (low - buckets.shift) / buckets.scale,
                      (high + 1 - buckets.shift) / buckets.scale)
        return 0

    def best_step(self, const double[::1] index, const double[::1] slope):
        """Return a t that maximises the pair sum at index + t * slope, which is 0 if 0 does."""
        cdef Buckets* buckets = &self.coarse.buckets
        cdef Py_ssize_t n = self.n, u, first = 0
        cdef double unit, key, cap = INFINITY
        cdef Interval best
        with nogil:
            unit = rescale(slope, FOCUS, self.z) / rescale(index, 1, self.s)
            clear_buckets(buckets, n * n // 12, -1, 1)
            for u in range(1, n):
                tally_row(self.s[u], self.z[u], &self.s[0], &self.z[0], &self.net[first],
                          padded(u), buckets.scale, buckets.shift, TOL, buckets.tally,
                          &self.slots[first])
                first += padded(u)
            while True:
                prune(buckets, -INFINITY, cap, &self.fine.points)
                self.gather()
                best_interval(&self.fine, 1, TOL, -INFINITY, &best)
                if best.value >= buckets.threshold - 3 * buckets.slack:
                    break
                cap = best.value
        if best.low < -TOL and best.high > TOL:
            return 0.0
        key = interior(&best)
        return unit * key / (1 - fabs(key))
