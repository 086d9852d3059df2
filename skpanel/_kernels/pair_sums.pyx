"""Sums of pair weights, and the weights of single pairs.

A sweep lists the weights of all pairs in linear space, as a sequence of updates and queries.
A unit is a set of subjects who always tie. Each unit v carries two totals, A[v] and B[v].
An update (u, a, b) adds a to A[u] and b to B[u]. A query (u, a, b) pairs u with every v: it
gives a B[v] for ranking u above v, and b A[v] for ranking v above u. The net weight of (u, v)
is what ranking u above v earns, less what the reverse earns.
"""

import numpy as np

from libc.string cimport memset

cdef extern from "vector.h" nogil:
    double sum_below(const double*, const double*, double, Py_ssize_t)
    double long_dot(const double*, const double*, Py_ssize_t)


cdef class NetMatrix:
    """The antisymmetric matrix of net weights, `values`, which a resample fills anew."""

    def __init__(self, sweep):
        self.subject = sweep.subject
        self.unit = sweep.unit
        self.query = sweep.query
        self.a = sweep.a
        self.b = sweep.b
        self.totals = np.empty((2, sweep.n_units))
        self.values = np.empty((sweep.n_units, sweep.n_units))
        self.net = self.values

    cdef void fill(self, const double* factor) noexcept nogil:
        """Compute the net weights, with each subject's weight multiplied by its `factor`."""
        cdef Py_ssize_t n = self.net.shape[0], e, u, v, i, j
        cdef double* net = &self.net[0, 0]
        cdef double* A = &self.totals[0, 0]
        cdef double* B = &self.totals[1, 0]
        cdef double x, y
        memset(net, 0, n * n * sizeof(double))
        memset(A, 0, 2 * n * sizeof(double))
        for e in range(self.unit.shape[0]):
            u = self.unit[e]
            x = self.a[e] * factor[self.subject[e]]
            y = self.b[e] * factor[self.subject[e]]
            if self.query[e]:
                for v in range(n):
                    net[u * n + v] += x * B[v] - y * A[v]
            else:
                A[u] += x
                B[u] += y
        # In tiles, because the transpose would miss the cache at every step.
        for i in range(0, n, 32):
            for j in range(i, n, 32):
                for u in range(i, min(i + 32, n)):
                    for v in range(max(j, u), min(j + 32, n)):
                        x = net[u * n + v] - net[v * n + u]
                        net[u * n + v] = x
                        net[v * n + u] = -x


def net_matrix(sweep):
    """The matrix of the sweep's net weights, with a row and a column for each unit."""
    cdef NetMatrix matrix = NetMatrix(sweep)
    cdef const double[::1] ones = np.ones(sweep.n_subjects)
    with nogil:
        matrix.fill(&ones[0])
    return matrix.values


def dense_pair_sums(const double[:, ::1] weights, const double[:, ::1] indices):
    """For each row of `indices`, the sum of weights[u, v] over index[u] > index[v], in O(n²)."""
    cdef Py_ssize_t k, u, n = indices.shape[1]
    result = np.zeros(indices.shape[0])
    cdef double[::1] total = result
    with nogil:
        for u in range(n):
            for k in range(indices.shape[0]):
                total[k] += sum_below(&weights[u, 0], &indices[k, 0], indices[k, u], n)
    return result


def swept_pair_sums(sweep, const Py_ssize_t[::1] rank):
    """The total weights of the pairs that `rank` orders rightly, ties and reverses."""
    cdef const Py_ssize_t[::1] unit = sweep.unit
    cdef const unsigned char[::1] query = sweep.query
    cdef const double[::1] a = sweep.a, b = sweep.b
    cdef Py_ssize_t n = rank.shape[0], e, r, k
    # Columns 0 and 1 are Fenwick trees of A and B; 2 and 3 hold their values at one rank.
    cdef double[:, ::1] tree = np.zeros((n + 1, 4))
    cdef double all_a = 0, all_b = 0, low_a, low_b, right = 0, tied = 0, wrong = 0
    with nogil:
        for e in range(unit.shape[0]):
            r = rank[unit[e]] + 1
            if query[e]:
                low_a = low_b = 0
                k = r - 1
                while k > 0:
                    low_a += tree[k, 0]
                    low_b += tree[k, 1]
                    k &= k - 1
                right += a[e] * low_b + b[e] * (all_a - low_a - tree[r, 2])
                tied += a[e] * tree[r, 3] + b[e] * tree[r, 2]
                wrong += b[e] * low_a + a[e] * (all_b - low_b - tree[r, 3])
            else:
                all_a += a[e]
                all_b += b[e]
                tree[r, 2] += a[e]
                tree[r, 3] += b[e]
                while r <= n:
                    tree[r, 0] += a[e]
                    tree[r, 1] += b[e]
                    r += r & -r
    return right, tied, wrong


cdef class PairLookup:
    """Finds the net weight of any one pair in linear space, from the two units' own steps."""

    def __init__(self, sweep):
        cdef const Py_ssize_t[::1] unit = sweep.unit
        cdef const unsigned char[::1] query = sweep.query
        cdef const double[::1] a = sweep.a, b = sweep.b
        start = np.zeros(sweep.n_units + 1, dtype=np.intp)
        np.cumsum(np.bincount(sweep.unit, minlength=sweep.n_units), out=start[1:])
        cdef Py_ssize_t[::1] free = start.copy()
        self.start = start
        self.events = np.empty((unit.shape[0], 3))
        cdef Py_ssize_t e, k
        with nogil:
            for e in range(unit.shape[0]):
                k = free[unit[e]]
                free[unit[e]] += 1
                self.events[k, 0] = -(e + 1.0) if query[e] else e + 1.0
                self.events[k, 1] = a[e]
                self.events[k, 2] = b[e]

    cdef double earned(self, Py_ssize_t u, Py_ssize_t v) noexcept nogil:
        """The part of the net weight of (u, v) that comes from the queries of u."""
        cdef Py_ssize_t i, j = self.start[v]
        cdef double A = 0, B = 0, total = 0, when
        for i in range(self.start[u], self.start[u + 1]):
            when = -self.events[i, 0]
            if when < 0:
                continue
            while j < self.start[v + 1] and self.events[j, 0] < when:
                if self.events[j, 0] > 0:
                    A += self.events[j, 1]
                    B += self.events[j, 2]
                j += 1
            total += self.events[i, 1] * B - self.events[i, 2] * A
        return total

    cdef double net(self, Py_ssize_t u, Py_ssize_t v) noexcept nogil:
        return self.earned(u, v) - self.earned(v, u)


def partner_sums(sweep, const double[:, ::1] values):
    """For each subject i, the sum over j of net(i, j) values[j]. `values` has a row per unit."""
    cdef const Py_ssize_t[::1] unit = sweep.unit, subject = sweep.subject
    cdef const unsigned char[::1] query = sweep.query
    cdef const double[::1] a = sweep.a, b = sweep.b
    cdef Py_ssize_t width = values.shape[1], size = unit.shape[0], step, e, c, backwards
    result = np.zeros((sweep.n_subjects, width))
    cdef double[:, ::1] out = result
    cdef double[:, :, ::1] totals = np.zeros((2, 2, width))
    with nogil:
        # Forwards, a query reads the earlier updates; backwards, an update reads the later queries.
        for backwards in range(2):
            for step in range(size):
                e = size - 1 - step if backwards else step
                if query[e] != backwards:
                    for c in range(width):
                        out[subject[e], c] += (
                            a[e] * totals[backwards, 1, c] - b[e] * totals[backwards, 0, c]
                        )
                else:
                    for c in range(width):
                        totals[backwards, 0, c] += a[e] * values[unit[e], c]
                        totals[backwards, 1, c] += b[e] * values[unit[e], c]
    return result


def table_sums(sweep, const double[:, ::1] table, double parity):
    """For each subject i, the sum over j of net(i, j) table[unit of i, unit of j].

    `parity` is 1 for a symmetric table and -1 for an antisymmetric one. A query costs a row of it.
    """
    cdef const Py_ssize_t[::1] unit = sweep.unit, subject = sweep.subject
    cdef const unsigned char[::1] query = sweep.query
    cdef const double[::1] a = sweep.a, b = sweep.b
    cdef Py_ssize_t n = table.shape[0], e, u, v
    result = np.zeros(sweep.n_subjects)
    cdef double[::1] out = result, A = np.zeros(n), B = np.zeros(n)
    cdef double x, y
    with nogil:
        for e in range(unit.shape[0]):
            u = unit[e]
            if query[e]:
                x, y = long_dot(&table[u, 0], &A[0], n), long_dot(&table[u, 0], &B[0], n)
                out[subject[e]] += a[e] * y - b[e] * x
            else:
                A[u] += a[e]
                B[u] += b[e]
        # Backwards, each update collects from the later queries that read it.
        A[:] = 0
        B[:] = 0
        for e in range(unit.shape[0] - 1, -1, -1):
            u = unit[e]
            if query[e]:
                x, y = parity * a[e], parity * b[e]
                for v in range(n):
                    A[v] += x * table[u, v]
                    B[v] += y * table[u, v]
            else:
                out[subject[e]] += a[e] * B[u] - b[e] * A[u]
    return result
