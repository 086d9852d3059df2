"""Kernel-weighted sums over all pairs of a sweep, in linear time.

The kernel is tabulated on a mesh and interpolated by polynomials of degree 7 in both members of a
pair. The sweep's totals then live on the mesh, and each step touches only nearby nodes.
"""

import numpy as np

cdef extern from "vector.h" nogil:
    enum: LANES
    void mesh_add(double*, const double*, int, double, double, const double*)
    void mesh_read(const double*, const double*, int, double, double, double*)
    void mesh_taps(const double*, const double*, int, double*)

cdef enum:
    HALF = 28

COLUMNS = LANES
WINDOW = HALF
# The distances between nodes, query's less partner's, at which the kernel is wanted.
LAGS = np.arange(HALF + 3, -HALF - 4, -1)


cdef inline void lagrange(double x, double* weight) noexcept nogil:
    """Interpolation weights at x in [0, 1) for the nodes -3, ..., 4."""
    cdef double[8] scale = [
        -1.0 / 5040, 1.0 / 720, -1.0 / 240, 1.0 / 144, -1.0 / 144, 1.0 / 240, -1.0 / 720, 1.0 / 5040
    ]
    cdef double product = 1
    cdef int r
    for r in range(8):
        weight[r] = scale[r] * product
        product *= x - (r - 3)
    product = 1
    for r in range(7, -1, -1):
        weight[r] *= product
        product *= x - (r - 3)


def kernel_sums(sweep, const double[::1] position, const double[:, ::1] values,
                const double[::1] table, double parity):
    """For each subject i, the sum over j of net(i, j) f(position_i - position_j) values[j].

    `position` (in nodes, at least WINDOW) and `values` (COLUMNS wide) have a row per unit.
    `table` is f at LAGS, and `parity` is 1 for an even f and -1 for an odd one.
    """
    cdef const Py_ssize_t[::1] unit = sweep.unit, subject = sweep.subject
    cdef const unsigned char[::1] query = sweep.query
    cdef const double[::1] a = sweep.a, b = sweep.b
    result = np.zeros((sweep.n_subjects, LANES))
    cdef double[:, ::1] out = result
    cdef double[:, ::1] mesh = np.zeros((int(np.max(position)) + HALF + 2, 2 * LANES))
    cdef double[8] near
    cdef double[2 * HALF] far
    cdef Py_ssize_t e, u, node
    with nogil:
        for e in range(unit.shape[0]):
            u = unit[e]
            node = <Py_ssize_t>position[u]
            lagrange(position[u] - node, near)
            if query[e]:
                mesh_taps(&table[7], near, 2 * HALF, far)
                mesh_read(&mesh[node - HALF + 1, 0], far, 2 * HALF, a[e], b[e],
                          &out[subject[e], 0])
            else:
                mesh_add(&mesh[node - 3, 0], near, 8, a[e], b[e], &values[u, 0])
        # Backwards, each update collects from the later queries that read it.
        mesh[:, :] = 0
        for e in range(unit.shape[0] - 1, -1, -1):
            u = unit[e]
            node = <Py_ssize_t>position[u]
            lagrange(position[u] - node, near)
            if query[e]:
                mesh_taps(&table[7], near, 2 * HALF, far)
                mesh_add(&mesh[node - HALF + 1, 0], far, 2 * HALF, parity * a[e], parity * b[e],
                         &values[u, 0])
            else:
                mesh_read(&mesh[node - 3, 0], near, 8, a[e], b[e], &out[subject[e], 0])
    return result


def rough_pulls(sweep, const double[::1] position, const double[::1] table):
    """For each unit u, the sum over v of net(u, v) f(position_u - position_v), for an even f.

    It interpolates linearly, which is many times faster than `kernel_sums` and good enough to start
    a search. `table` is f at the lags -r, ..., r and then a 0, and positions are at least r.
    """
    cdef const Py_ssize_t[::1] unit = sweep.unit
    cdef const unsigned char[::1] query = sweep.query
    cdef const double[::1] a = sweep.a, b = sweep.b
    cdef Py_ssize_t width = table.shape[0], half = width // 2 - 1, size = unit.shape[0]
    cdef Py_ssize_t e, u, j, node
    result = np.zeros(position.shape[0])
    cdef double[::1] out = result
    cdef double[:, ::1] mesh = np.zeros((int(np.max(position)) + width, 2))
    cdef double[::1] before = np.zeros(width)
    before[1:] = table[:width - 1]
    cdef double part, tap, A, B
    cdef double* at
    with nogil:
        for e in range(size):
            u = unit[e]
            node = <Py_ssize_t>position[u]
            part = position[u] - node
            if query[e]:
                at, A, B = &mesh[node - half, 0], 0, 0
                for j in range(width):
                    tap = table[j] + part * (before[j] - table[j])
                    A += tap * at[2 * j]
                    B += tap * at[2 * j + 1]
                out[u] += a[e] * B - b[e] * A
            else:
                at = &mesh[node, 0]
                at[0] += (1 - part) * a[e]
                at[1] += (1 - part) * b[e]
                at[2] += part * a[e]
                at[3] += part * b[e]
        mesh[:, :] = 0
        for e in range(size - 1, -1, -1):
            u = unit[e]
            node = <Py_ssize_t>position[u]
            part = position[u] - node
            if query[e]:
                at, A, B = &mesh[node - half, 0], a[e], b[e]
                for j in range(width):
                    tap = table[j] + part * (before[j] - table[j])
                    at[2 * j] += tap * A
                    at[2 * j + 1] += tap * B
            else:
                at = &mesh[node, 0]
                A, B = at[0] + part * (at[2] - at[0]), at[1] + part * (at[3] - at[1])
                out[u] += a[e] * B - b[e] * A
    return result
