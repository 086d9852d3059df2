"""The weighted cross products of a sparse design."""

import numpy as np

ctypedef fused Index:
    int
    long long


def weighted_gram(const Index[::1] offsets, const Index[::1] column, const double[::1] value,
                  const double[::1] scale, const Py_ssize_t[::1] starts,
                  const Py_ssize_t[::1] order, const double[::1] weight, Py_ssize_t size):
    """Compute B' diag(weight) B, where each row of B is the sum of some rows of a sparse A.

    A has `size` columns, and its row i has the entries offsets[i]:offsets[i + 1] of `column` and
    `value`. Row g of B is the sum of scale[i] A[i] over i in order[starts[g]:starts[g + 1]].
    Without `starts` each row is its own group, and without `order` the groups are consecutive.
    """
    half_array = np.zeros((size, size))
    cdef double[:, ::1] half = half_array
    cdef double[::1] total = np.empty(size)
    cdef Py_ssize_t[::1] touched = np.empty(size, dtype=np.intp)
    cdef Py_ssize_t[::1] group_of = np.full(size, -1, dtype=np.intp)
    cdef bint ordered = order is not None
    cdef Py_ssize_t g, r, i, j, k, c, m
    cdef double scaled
    if starts is None:
        # With one row in each group, no sums are needed, even if a column is listed twice.
        with nogil:
            for i in range(weight.shape[0]):
                for j in range(offsets[i], offsets[i + 1]):
                    scaled = weight[i] * (scale[i] * value[j])
                    for k in range(offsets[i], j):
                        half[column[j], column[k]] += scaled * (scale[i] * value[k])
                    half[column[j], column[j]] += 0.5 * scaled * (scale[i] * value[j])
        return half_array + half_array.T
    with nogil:
        for g in range(weight.shape[0]):
            m = 0
            for r in range(starts[g], starts[g + 1]):
                i = order[r] if ordered else r
                for j in range(offsets[i], offsets[i + 1]):
                    c = column[j]
                    if group_of[c] != g:
                        group_of[c], total[c], touched[m] = g, 0, c
                        m += 1
                    total[c] += scale[i] * value[j]
            for j in range(m):
                c = touched[j]
                scaled = weight[g] * total[c]
                for k in range(j):
                    half[c, touched[k]] += scaled * total[touched[k]]
                half[c, c] += 0.5 * scaled * total[c]
    return half_array + half_array.T
