"""Between one array per subject and one array for the study."""

import numpy as np

cimport numpy as cnp
from libc.string cimport memcpy

cnp.import_array()


cdef inline bint is_plain(object record):
    return (
        cnp.PyArray_CheckExact(record)
        and cnp.PyArray_TYPE(<cnp.ndarray>record) == cnp.NPY_FLOAT64
        and cnp.PyArray_NDIM(<cnp.ndarray>record) == 1
        and cnp.PyArray_ISCARRAY_RO(<cnp.ndarray>record)
    )


def concatenate(list records):
    """Join float64 vectors into (offsets, values), or return None if one is something else."""
    cdef Py_ssize_t i, n = len(records)
    offsets = np.zeros(n + 1, dtype=np.intp)
    cdef Py_ssize_t[::1] start = offsets
    for i in range(n):
        if not is_plain(records[i]):
            return None
        start[i + 1] = start[i] + cnp.PyArray_DIM(<cnp.ndarray>records[i], 0)
    values = np.empty(start[n])
    cdef double* out = <double*>cnp.PyArray_DATA(values)
    for i in range(n):
        memcpy(
            out + start[i],
            cnp.PyArray_DATA(<cnp.ndarray>records[i]),
            (start[i + 1] - start[i]) * sizeof(double),
        )
    return offsets, values


def running_totals(const Py_ssize_t[::1] offsets, const double[::1] values):
    """Cumulative sums that restart at each subject, so one subject's size costs no other digits."""
    result = np.empty(values.shape[0])
    cdef double[::1] out = result
    cdef Py_ssize_t i, j
    cdef double total
    with nogil:
        for i in range(offsets.shape[0] - 1):
            total = 0
            for j in range(offsets[i], offsets[i + 1]):
                total += values[j]
                out[j] = total
    return result
