cdef enum:
    # Up to this many breakpoints, `best_of_few` is the faster.
    FEW_POINTS = 200

# A breakpoint: the step function changes by `gain` at the position `key`.
cdef struct Point:
    double key
    double gain

cdef struct Points:
    Point* data
    Py_ssize_t size
    Py_ssize_t capacity

cdef struct Interval:
    double low
    double high
    double value

# Equal ranges of keys. Bucket b has its losses in tally[2b] and its gains in tally[2b + 1].
cdef struct Buckets:
    Py_ssize_t size
    double scale
    double shift
    double* tally
    unsigned char* keep
    # The value that the kept buckets can reach, and the size of a rounding error in it.
    double threshold
    double slack

cdef struct Workspace:
    Points points
    Points pruned
    Buckets buckets

cdef int open_workspace(Workspace* work) except -1 nogil
cdef void close_workspace(Workspace* work) noexcept nogil
cdef int reserve(Points* points, Py_ssize_t extra) except -1 nogil
cdef void clear_buckets(
    Buckets* buckets, Py_ssize_t n_points, double low, double high
) noexcept nogil
cdef int prune(Buckets* buckets, double floor, double cap, Points* out) except -1 nogil
cdef int best_interval(
    Workspace* work, double reach, double tol, double floor, Interval* best
) except -1 nogil
cdef Interval best_of_few(Points* points, double reach, double tol, double floor, double slack
                          ) noexcept nogil
cdef double interior(Interval* interval) noexcept nogil
