cdef class PairLookup:
    cdef Py_ssize_t[::1] start
    # Rows of (position in the sweep, a, b); the position is negative for a query.
    cdef double[:, ::1] events

    cdef double earned(self, Py_ssize_t u, Py_ssize_t v) noexcept nogil
    cdef double net(self, Py_ssize_t u, Py_ssize_t v) noexcept nogil
