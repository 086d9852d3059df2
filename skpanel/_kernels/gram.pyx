"""The weighted cross products of a sparse design."""

import numpy as np


def weighted_gram(const Py_ssize_t[::1] offsets, const Py_ssize_t[::1] column,
                  const double[::1] value, const double[::1] weight, Py_ssize_t size):
    """A' diag(weight) A, where row i of A has the entries offsets[i]:offsets[i + 1]."""
    half_array = np.zeros((size, size))
    cdef double[:, ::1] half = half_array
    cdef Py_ssize_t i, j, k
    cdef double scaled
    with nogil:
        for i in range(weight.shape[0]):
            for j in range(offsets[i], offsets[i + 1]):
                scaled = weight[i] * value[j]
                for k in range(offsets[i], j):
                    half[column[j], column[k]] += scaled * value[k]
                half[column[j], column[j]] += 0.5 * scaled * value[j]
    return half_array + half_array.T
