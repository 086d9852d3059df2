"""The search for the highest pair sum on the unit sphere, by exact line searches."""

import numpy as np

from libc.math cimport copysign, exp2, fabs, sqrt
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy

from .breakpoints cimport (
    FEW_POINTS,
    Interval,
    Point,
    best_interval,
    best_of_few,
    clear_buckets,
    close_workspace,
    interior,
    open_workspace,
)
from .pair_sums cimport NetMatrix
from .peak cimport Smoother
from .sphere cimport dot, to_tangent, to_unit_length

# Pair sums that differ by less than this share of the weight at stake differ only by rounding.
cdef double ROUNDING = 1e-11


cdef class Climber:
    """The base class of the kernels that take exact line searches from a present direction β.

    A subclass finds the pairs of units that change order on a step from β along `tangent`.
    """

    def __init__(self, Py_ssize_t n_units, Py_ssize_t p):
        self.p = p
        # Breakpoints crowd as 1 / n², and the tolerance must stay below their spacing.
        self.tol = max(min(0.01 / (<double>n_units * n_units), 1e-10), 1e-14)
        self.tangent = <double*>malloc(p * sizeof(double))
        if self.tangent == NULL:
            raise MemoryError
        open_workspace(&self.work)

    def __dealloc__(self):
        free(self.tangent)
        close_workspace(&self.work)

    cdef void weigh(self) noexcept nogil:
        """Read the matrix of net weights, which may have been filled anew."""

    cdef double height(self, const double* beta) except? -1 nogil:
        """The pair sum, less a constant, at a direction that ties no units."""
        raise NotImplementedError

    cdef void stand(self, const double* beta) noexcept nogil:
        """Make `beta` the present direction."""

    cdef int cross(self, double reach) except -1 nogil:
        """List in work.points each t within `reach` at which β + t tangent reorders a pair.

        Return 0 if there are too many to list, and 1 otherwise.
        """
        raise NotImplementedError

    cdef void follow(self, double step, double shrink) noexcept nogil:
        """Move the present direction to (β + step tangent) times `shrink`."""

    def along(self, double[::1] beta, const double[::1] direction, double reach):
        """One line search, which updates `beta`. Return the gain in the pair sum."""
        memcpy(self.tangent, &direction[0], self.p * sizeof(double))
        self.weigh()
        self.stand(&beta[0])
        return line_search(self, &beta[0], reach)


cdef double line_search(Climber climber, double* beta, double reach) except -1 nogil:
    """Move along the tangent to the best point within `reach`, if it gains. Return the gain."""
    cdef Py_ssize_t k, p = climber.p
    cdef double here = 0, size = 0, slack, step, shrink
    cdef Interval best
    cdef Point point
    to_tangent(climber.tangent, beta, p)
    if dot(climber.tangent, climber.tangent, p) < 1e-12:
        return 0
    to_unit_length(climber.tangent, p)
    while not climber.cross(reach):
        reach /= 4
        if reach < 4 * climber.tol:
            return 0

    # Values are counted from the left end of the line.
    for k in range(climber.work.points.size):
        point = climber.work.points.data[k]
        size += fabs(point.gain)
        here += point.gain * (0.5 - copysign(0.5, point.key))
    slack = ROUNDING * size
    if climber.work.points.size <= FEW_POINTS:
        best = best_of_few(&climber.work.points, reach, climber.tol, here + slack, slack)
    else:
        clear_buckets(&climber.work.buckets, climber.work.points.size, -reach, reach)
        best_interval(&climber.work, reach, climber.tol, here + slack, &best)
    if not best.value > here + slack:
        return 0

    step = interior(&best)
    shrink = 1 / sqrt(1 + step * step)
    for k in range(p):
        beta[k] = (beta[k] + step * climber.tangent[k]) * shrink
    climber.follow(step, shrink)
    return best.value - here


cdef inline double uniform(Climber climber) noexcept nogil:
    """A uniform number on [0, 1). It only supplies directions, so a simple generator will do."""
    climber.seed = climber.seed * 6364136223846793005ULL + 1442695040888963407ULL
    return (climber.seed >> 11) * (1.0 / 9007199254740992.0)


cdef double wander(Climber climber, double* beta, Py_ssize_t steps, double reach) except -1 nogil:
    """Take `steps` line searches in random directions, and return their total gain.

    Each has its own reach, from a quarter of `reach` to all of it.
    """
    cdef Py_ssize_t c
    cdef double gain = 0
    for _ in range(steps):
        for c in range(climber.p):
            climber.tangent[c] = uniform(climber) + uniform(climber) - 1
        gain += line_search(climber, beta, reach * exp2(-2 * uniform(climber)))
    return gain


cdef class Race:
    """Climbs from many starts, and gives the best ones more steps.

    For `budget`, see rank/_estimation/budget.py.
    The first `budget.near` of the `offsets` are counted from a peak. The others are directions,
    and the first `budget.far` of those begin with long steps.
    """

    cdef Climber climber
    cdef const double[:, ::1] offsets
    cdef double[:, ::1] starts
    cdef double[::1] heights
    # The starts that are still in the race, the highest first.
    cdef Py_ssize_t[::1] field
    cdef Py_ssize_t near, far, steps, last_steps, max_iter
    cdef double longest_step, wide, more_steps, shorter, negligible

    def __init__(self, Climber climber, budget, offsets, double size, Py_ssize_t max_iter):
        self.climber = climber
        self.offsets = offsets
        self.starts = np.empty(offsets.shape)
        self.heights = np.empty(len(offsets))
        self.field = np.empty(len(offsets), dtype=np.intp)
        self.near = budget.near
        self.far = budget.far
        self.steps = budget.steps
        self.last_steps = budget.last_steps
        self.longest_step = budget.longest_step
        self.wide = budget.WIDE
        self.more_steps = budget.MORE_STEPS
        self.shorter = budget.SHORTER
        # The weight of all pairs, over the subjects, is about one unit of chi-square.
        self.negligible = budget.negligible / size
        self.max_iter = max_iter

    cdef int advance(self, Py_ssize_t k, Py_ssize_t steps, double reach) except -1 nogil:
        self.climber.stand(&self.starts[k, 0])
        self.heights[k] += wander(self.climber, &self.starts[k, 0], steps, reach)
        return 0

    cdef void rank(self, Py_ssize_t n, double slack) noexcept nogil:
        """Sort the first n starts of the field by height. Two within `slack` keep their order."""
        cdef Py_ssize_t i, j, k
        for i in range(1, n):
            k = self.field[i]
            j = i
            while j > 0 and self.heights[k] > self.heights[self.field[j - 1]] + slack:
                self.field[j] = self.field[j - 1]
                j -= 1
            self.field[j] = k

    cdef Py_ssize_t climb(self, double* beta, double total) except -1 nogil:
        """Run the race from the smoothed maximum `beta`, and overwrite that with the winner.

        Return the number of rounds that the winner took alone, or 0 if it did not converge.
        """
        cdef Py_ssize_t c, k, n_iter, n = self.starts.shape[0], p = self.climber.p
        cdef double steps = self.steps, reach = self.longest_step
        self.climber.seed = 0
        self.climber.weigh()
        for k in range(n):
            for c in range(p):
                self.starts[k, c] = self.offsets[k, c] + (beta[c] if k < self.near else 0)
            to_unit_length(&self.starts[k, 0], p)
            self.heights[k] = self.climber.height(&self.starts[k, 0]) if n > 1 else 0
            self.field[k] = k
        for k in range(self.near, self.near + self.far):
            self.advance(k, self.steps, self.wide)

        while n > 1:
            for k in range(n):
                self.advance(self.field[k], <Py_ssize_t>steps, reach)
            self.rank(n, ROUNDING * total)
            n //= 2
            steps *= self.more_steps
            reach *= self.shorter

        memcpy(beta, &self.starts[self.field[0], 0], p * sizeof(double))
        self.climber.stand(beta)
        for n_iter in range(1, self.max_iter + 1):
            if wander(self.climber, beta, self.last_steps, reach) <= self.negligible * total:
                return n_iter
        return 0

    def run(self, peak, double total):
        """Run the race from the direction `peak`, for pairs whose weights sum to `total`.

        Return the winning direction, and the rounds that it took alone: 0 if it did not converge.
        """
        result = np.array(peak)
        cdef double[::1] beta = result
        cdef Py_ssize_t n_iter
        with nogil:
            n_iter = self.climb(&beta[0], total)
        return result, n_iter

    def run_each(self, NetMatrix net, Smoother smoother, hint, const double[:, ::1] factors,
                 const double[::1] totals):
        """Run the race for each resample, which is a row of `factors` for the subjects' weights.

        The climber and the smoother must read `net.values`. Each resample's smoothed maximum is
        sought from the `hint`. Return a direction and a number of rounds for each, as `run` does.
        """
        cdef Py_ssize_t r, n = factors.shape[0]
        directions = np.tile(hint.beta, (n, 1))
        rounds = np.empty(n, dtype=np.intp)
        cdef double[:, ::1] beta = directions
        cdef double[:, :, ::1] inverse = np.tile(hint.inverse, (n, 1, 1))
        cdef Py_ssize_t[::1] n_iter = rounds
        with nogil:
            for r in range(n):
                net.fill(&factors[r, 0])
                smoother.ascend(&beta[r, 0], &inverse[r, 0, 0], totals[r])
                n_iter[r] = self.climb(&beta[r, 0], totals[r])
        return directions, rounds
