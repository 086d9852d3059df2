"""Conversions between one array for each subject and one flat array for the whole study."""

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


def split(const Py_ssize_t[::1] offsets, cnp.ndarray values, object[:] records):
    """Fill `records` with the read-only views values[offsets[i]:offsets[i + 1]]."""
    if not is_plain(values) or offsets[records.shape[0]] > cnp.PyArray_DIM(values, 0):
        raise ValueError("values must be a float64 vector that reaches the last offset.")
    cdef double* start = <double*>cnp.PyArray_DATA(values)
    cdef cnp.ndarray view
    cdef cnp.npy_intp length
    cdef Py_ssize_t i
    for i in range(records.shape[0]):
        length = offsets[i + 1] - offsets[i]
        view = cnp.PyArray_SimpleNewFromData(1, &length, cnp.NPY_FLOAT64, start + offsets[i])
        cnp.PyArray_CLEARFLAGS(view, cnp.NPY_ARRAY_WRITEABLE)
        cnp.set_array_base(view, values)
        records[i] = <object>view


def identities(object[:] records):
    """The id() of each record, as an array of integers."""
    result = np.empty(records.shape[0], dtype=np.intp)
    cdef Py_ssize_t[::1] out = result
    cdef Py_ssize_t i
    for i in range(records.shape[0]):
        out[i] = <Py_ssize_t><void*>records[i]
    return result


def running_totals(const Py_ssize_t[::1] offsets, const double[::1] values):
    """Cumulative sums that restart at each subject, so that large counts round off no others."""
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
