"""A quick approximation to the maximum of the smoothed pair sum, by BFGS on the sphere."""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from .sphere cimport dot, to_tangent, to_unit_length

cdef extern from "vector.h" nogil:
    double bell_sum(const double*, const double*, double, Py_ssize_t)

cdef int MOST_STEPS = 15
cdef double LONGEST_STEP = 0.5


cdef class Smoother:
    """Climbs the sum of Y_uv Φ((s_u − s_v) / h), until a step is shorter than `tol`.

    Its slope is the sum of z_u times u's pull, the sum over v of net_uv φ((s_u − s_v) / h) / h.
    `pairs` is the net matrix, or a function from s / h to h times the pulls.
    """

    def __init__(self, const double[:, ::1] Z, pairs, double bandwidth, double tol):
        self.Z = Z
        self.dense = isinstance(pairs, np.ndarray)
        if self.dense:
            self.net = pairs
        else:
            self.rough_pulls = pairs
        self.bandwidth = bandwidth
        self.tol = tol
        self.index, self.pulls = np.empty((2, Z.shape[0]))
        self.vectors = np.empty((7, Z.shape[1]))

    cdef int slope(self, const double* beta, double total, double* out) except -1 nogil:
        """Write to `out` the gradient along the sphere, over the `total` weight of all pairs."""
        cdef Py_ssize_t u, c, n = self.Z.shape[0], p = self.Z.shape[1]
        for u in range(n):
            self.index[u] = dot(&self.Z[u, 0], beta, p) / self.bandwidth
        if self.dense:
            for u in range(n):
                self.pulls[u] = bell_sum(&self.net[u, 0], &self.index[0], self.index[u], n)
        else:
            with gil:
                self.pulls = self.rough_pulls(np.asarray(self.index))
        memset(out, 0, p * sizeof(double))
        for u in range(n):
            for c in range(p):
                out[c] += self.pulls[u] * self.Z[u, c]
        for c in range(p):
            out[c] /= self.bandwidth * total
        to_tangent(out, beta, p)
        return 0

    cdef int ascend(self, double* beta, double* inverse, double total) except -1 nogil:
        """Climb from `beta`, updating it and the `inverse` of the curvature in place."""
        cdef Py_ssize_t c, p = self.Z.shape[1]
        cdef double* uphill = &self.vectors[0, 0]
        cdef double* step = &self.vectors[1, 0]
        cdef double* trial = &self.vectors[2, 0]
        cdef double* after = &self.vectors[3, 0]
        cdef double* moved = &self.vectors[4, 0]
        cdef double* lost = &self.vectors[5, 0]
        cdef double length
        self.slope(beta, total, uphill)
        for _ in range(MOST_STEPS):
            for c in range(p):
                step[c] = dot(inverse + c * p, uphill, p)
            to_tangent(step, beta, p)
            length = sqrt(dot(step, step, p))
            for c in range(p):
                trial[c] = beta[c] + step[c] * (LONGEST_STEP / max(length, LONGEST_STEP))
            to_unit_length(trial, p)
            if length < self.tol:
                memcpy(beta, trial, p * sizeof(double))
                break
            self.slope(trial, total, after)
            for c in range(p):
                moved[c] = trial[c] - beta[c]
                lost[c] = uphill[c] - after[c]
            if dot(moved, lost, p) > 0.05 * dot(moved, uphill, p):
                update(inverse, moved, lost, &self.vectors[6, 0], p)
            # By the trapezoid rule, a step that overshoots this far has lost.
            if dot(moved, uphill, p) + dot(moved, after, p) > 0:
                memcpy(beta, trial, p * sizeof(double))
                memcpy(uphill, after, p * sizeof(double))
        return 0

    def peak(self, start_beta, start_inverse, double total):
        """Climb from a start. Return the maximum, and the inverse of the curvature there."""
        result = np.array(start_beta), np.array(start_inverse, order="C")
        cdef double[::1] beta = result[0]
        cdef double[:, ::1] inverse = result[1]
        with nogil:
            self.ascend(&beta[0], &inverse[0, 0], total)
        return result


cdef void update(double* H, const double* s, const double* y, double* Hy, Py_ssize_t p
                 ) noexcept nogil:
    """BFGS: H becomes (I − s y' / s'y) H (I − y s' / s'y) + s s' / s'y."""
    cdef Py_ssize_t i, j
    for i in range(p):
        Hy[i] = dot(H + i * p, y, p)
    cdef double bend = dot(s, y, p)
    cdef double stretch = 1 + dot(y, Hy, p) / bend
    for i in range(p):
        for j in range(p):
            H[i * p + j] += (stretch * s[i] * s[j] - Hy[i] * s[j] - s[i] * Hy[j]) / bend
