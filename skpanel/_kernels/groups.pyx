"""Each group's isotonic mean function, and the sums of the test of Park, Sun and Zhao."""

import numpy as np


cdef void isotonic(double[::1] level, const double[::1] size, double[:, ::1] blocks) noexcept nogil:
    """Replace each cell's total in `level` by the isotonic mean, pooling adjacent violators.

    `size` is each cell's number of visits. The mean stays flat through cells without visits.
    """
    cdef Py_ssize_t k, b = 0, top = 0
    cdef double value = 0
    # A block holds its total, its size and its first cell.
    for k in range(level.shape[0]):
        if size[k] == 0:
            continue
        blocks[top, 0], blocks[top, 1], blocks[top, 2] = level[k], size[k], k
        while top and blocks[top - 1, 0] * blocks[top, 1] >= blocks[top, 0] * blocks[top - 1, 1]:
            top -= 1
            blocks[top, 0] += blocks[top + 1, 0]
            blocks[top, 1] += blocks[top + 1, 1]
        top += 1
    for k in range(level.shape[0]):
        if b < top and blocks[b, 2] == k:
            value = blocks[b, 0] / blocks[b, 1]
            b += 1
        level[k] = value


def group_effects(const Py_ssize_t[::1] offsets, const Py_ssize_t[::1] cell,
                  const double[::1] cumulative, const Py_ssize_t[::1] group, Py_ssize_t n_groups,
                  const double[:, ::1] weight):
    """Return each group's isotonic mean and number of visits in each cell, and a covariance.

    `weight` has a row for each weight function. A group's covariance is that of its subjects' mean
    weighted residual, with a row and a column for each weight function.
    """
    cdef Py_ssize_t n_weights = weight.shape[0], n_cells = weight.shape[1], i, j, g, v, w
    curves = np.zeros((2, n_groups, n_cells))
    result = np.zeros((n_groups, n_weights, n_weights))
    cdef double[:, ::1] mean = curves[0], size = curves[1], blocks = np.empty((n_cells, 3))
    cdef double[:, :, ::1] covariance = result
    cdef double[::1] residual = np.empty(n_weights), members = np.zeros(n_groups)
    with nogil:
        for i in range(group.shape[0]):
            members[group[i]] += 1
            for j in range(offsets[i], offsets[i + 1]):
                mean[group[i], cell[j]] += cumulative[j]
                size[group[i], cell[j]] += 1
        for g in range(n_groups):
            isotonic(mean[g], size[g], blocks)
        for i in range(group.shape[0]):
            g = group[i]
            for w in range(n_weights):
                residual[w] = 0
                for j in range(offsets[i], offsets[i + 1]):
                    residual[w] += weight[w, cell[j]] * (cumulative[j] - mean[g, cell[j]])
                residual[w] /= members[g]
            for w in range(n_weights):
                for v in range(n_weights):
                    covariance[g, w, v] += residual[w] * residual[v]
    return curves[0], curves[1], result
