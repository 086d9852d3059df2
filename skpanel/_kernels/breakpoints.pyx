"""The highest open interval of a step function, without sorting all of its breakpoints.

The function starts at 0 and changes by `gain` at each `key`. One pass totals the gains and losses
in buckets of keys. That gives the function at the buckets' edges, and a bound inside each.
A bucket whose bound is below the best edge is replaced by one breakpoint with its net gain.
"""

from libc.math cimport INFINITY, copysign, fabs
from libc.stdlib cimport free, malloc, qsort, realloc
from libc.string cimport memset

cdef extern from "vector.h" nogil:
    enum: LANES
    void levels_at(const double*, Py_ssize_t, const double*, double*)

cdef enum:
    MOST_BUCKETS = 1024

# Irrational, so that neither an edge nor a chosen point lands on a tie of lattice data.
cdef double EDGE_OFFSET = 0.3819660112501051
cdef double NEAR_HALF = 0.4995857864376269


cdef int open_workspace(Workspace* work) except -1 nogil:
    memset(work, 0, sizeof(Workspace))
    work.buckets.tally = <double*>malloc(2 * MOST_BUCKETS * sizeof(double))
    work.buckets.keep = <unsigned char*>malloc(MOST_BUCKETS)
    if work.buckets.tally == NULL or work.buckets.keep == NULL:
        raise MemoryError
    return 0


cdef void close_workspace(Workspace* work) noexcept nogil:
    free(work.points.data)
    free(work.pruned.data)
    free(work.buckets.tally)
    free(work.buckets.keep)


cdef int reserve(Points* points, Py_ssize_t extra) except -1 nogil:
    """Grow the list, if need be, so that it has room for `extra` more points."""
    cdef Py_ssize_t wanted = points.size + extra
    if wanted <= points.capacity:
        return 0
    cdef Point* grown = <Point*>realloc(points.data, 2 * wanted * sizeof(Point))
    if grown == NULL:
        raise MemoryError
    points.data = grown
    points.capacity = 2 * wanted
    return 0


cdef void clear_buckets(
    Buckets* buckets, Py_ssize_t n_points, double low, double high
) noexcept nogil:
    """Set up empty buckets for keys in [low, high]. A key's bucket is key * scale + shift."""
    buckets.size = min(n_points // 8 + 4, <Py_ssize_t>MOST_BUCKETS)
    buckets.scale = (buckets.size - 1) / (high - low)
    buckets.shift = EDGE_OFFSET - low * buckets.scale
    memset(buckets.tally, 0, 2 * buckets.size * sizeof(double))


cdef int prune(Buckets* buckets, double floor, double cap, Points* out) except -1 nogil:
    """Mark the buckets that may hold the maximum, and start `out` with stand-ins for the others.

    A bucket is kept if it can reach the best value at any edge, clipped to [floor, cap].
    """
    cdef Py_ssize_t b
    cdef double level = 0, top = 0, size = 0, loss, gain
    cdef bint in_run = False
    for b in range(buckets.size):
        level += buckets.tally[2 * b] + buckets.tally[2 * b + 1]
        size += buckets.tally[2 * b + 1] - buckets.tally[2 * b]
        top = max(top, level)
    buckets.slack = 1e-13 * size
    buckets.threshold = max(min(top, cap), floor)
    out.size = 0
    reserve(out, buckets.size)
    level = 0
    for b in range(buckets.size):
        loss, gain = buckets.tally[2 * b], buckets.tally[2 * b + 1]
        buckets.keep[b] = level + gain >= buckets.threshold - 4 * buckets.slack
        level += gain + loss
        if buckets.keep[b]:
            in_run = False
        elif in_run:
            out.data[out.size - 1].gain += gain + loss
        else:
            out.data[out.size] = Point((b + 0.5 - buckets.shift) / buckets.scale, gain + loss)
            out.size += 1
            in_run = True
    return 0


cdef int by_key(const void* first, const void* second) noexcept nogil:
    cdef double a = (<Point*>first).key, b = (<Point*>second).key
    return (a > b) - (a < b)


cdef void sort_points(Points* points) noexcept nogil:
    """Shell's sort, which for few points is faster than calling a comparison."""
    cdef Py_ssize_t i, j, gap = points.size
    cdef Point point
    if points.size > 4000:
        qsort(points.data, points.size, sizeof(Point), by_key)
        return
    while gap > 1:
        gap = gap // 5 + 1 if gap > 24 else 1
        for i in range(gap, points.size):
            point, j = points.data[i], i
            while j >= gap and points.data[j - gap].key > point.key:
                points.data[j] = points.data[j - gap]
                j -= gap
            points.data[j] = point


cdef Interval scan(Points* points, double low, double high, double tol, double slack
                   ) noexcept nogil:
    """The highest interval wider than `tol` among sorted points. Ties go to the nearest to 0."""
    cdef Interval best = Interval(low, high, -INFINITY)
    cdef double left = low, right, level = 0
    cdef Py_ssize_t i
    for i in range(points.size + 1):
        right = min(points.data[i].key, high) if i < points.size else high
        if right - left > tol and level >= best.value - slack:
            if level > best.value + slack or left < -best.high:
                best = Interval(left, right, level)
        if i < points.size:
            level += points.data[i].gain
            left = max(right, low)
    return best


cdef inline Py_ssize_t bucket_of(Buckets* buckets, double key) noexcept nogil:
    return <Py_ssize_t>min(max(key * buckets.scale + buckets.shift, 0.0), buckets.size - 1.0)


cdef int best_interval(
    Workspace* work, double reach, double tol, double floor, Interval* best
) except -1 nogil:
    """Find the highest interval of work.points within (-reach, reach), and write it to `best`.

    The caller must have cleared work.buckets over the keys that matter. If the highest value is
    below `floor`, the answer is only some value below `floor`.
    """
    cdef Buckets* buckets = &work.buckets
    cdef Points* points = &work.points
    cdef Points* pruned = &work.pruned
    cdef double cap = INFINITY
    cdef Py_ssize_t i
    cdef Point point
    for i in range(points.size):
        point = points.data[i]
        buckets.tally[2 * bucket_of(buckets, point.key) + (point.gain > 0)] += point.gain
    while True:
        prune(buckets, floor, cap, pruned)
        reserve(pruned, points.size)
        for i in range(points.size):
            point = points.data[i]
            pruned.data[pruned.size] = point
            pruned.size += buckets.keep[bucket_of(buckets, point.key)]
        sort_points(pruned)
        best[0] = scan(pruned, -reach, reach, tol, buckets.slack)
        if best.value >= buckets.threshold - 3 * buckets.slack or buckets.threshold <= floor:
            return 0
        # The best edge split a cluster of tied breakpoints, so its value cannot be had.
        cap = best.value


cdef Interval best_of_few(Points* points, double reach, double tol, double floor, double slack
                          ) noexcept nogil:
    """The highest interval if it is above `floor`, or else the whole range with that value.

    The value at 0 must not exceed `floor`. The best interval then starts just beyond a breakpoint
    that gains on the way out from 0. For few points, summing afresh at each of those is faster than
    any sort.
    """
    cdef double[FEW_POINTS + LANES] probe, level
    cdef Interval best = Interval(-reach, reach, floor)
    cdef Py_ssize_t i, n_probes = 0
    cdef double at = 0, key
    for i in range(points.size):
        key = points.data[i].key
        probe[n_probes] = key + copysign(tol, key)
        n_probes += (copysign(1, key) * points.data[i].gain > 0) & (fabs(key) + tol < reach)
    memset(&probe[n_probes], 0, LANES * sizeof(double))
    for i in range((n_probes + LANES - 1) // LANES):
        levels_at(<double*>points.data, points.size, &probe[i * LANES], &level[i * LANES])
    for i in range(n_probes):
        if level[i] > floor and level[i] >= best.value - slack:
            if level[i] > best.value + slack or at == 0 or fabs(probe[i]) < fabs(at):
                best.value = level[i]
                at = probe[i]
    if at != 0:
        for i in range(points.size):
            key = points.data[i].key
            best.low = max(best.low, key if key < at else -reach)
            best.high = min(best.high, reach if key < at else key)
    return best


cdef double interior(Interval* interval) noexcept nogil:
    """A point near the middle of the interval."""
    return interval.low + NEAR_HALF * (interval.high - interval.low)
