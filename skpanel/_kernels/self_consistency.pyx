"""The nonparametric maximum likelihood estimate of a mean function from interval counts.

A mean function L has masses at nodes 1, ..., m, and L[0] = 0. The log likelihood is

    sum of count * log(L[right] - L[left])  -  sum of exposure[k] * f(L[k]).

With offset < 0, f(L) = L: the Poisson likelihood. Otherwise f(L) = log(L + offset) and L[m] = 1:
offset 0 is the likelihood conditional on each subject's total. Every step takes linear time.

With `share`, a count of 0 marks an interval that the next one reports, and the logarithm is of the
total of share * (L[right] - L[left]) over them. An exposure is negative where subjects enter.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, log1p, sqrt
from libc.string cimport memcpy, memset

cdef extern from "vector.h" nogil:
    void PREFETCH(const void*, Py_ssize_t)

cdef enum:
    # A large study's left ends are scattered in memory, and are fetched this many intervals early.
    AHEAD = 16


cdef inline double log_of_one_plus(double x) noexcept nogil:
    if fabs(x) < 1e-3:
        return x * (1 + x * (-0.5 + x * (1.0 / 3 - 0.25 * x)))
    # An emptied interval gives -1 only up to rounding, which a small count would then pay for.
    # So no step may shrink a level or an interval a thousandfold.
    return log1p(x) if x > -0.999 else -INFINITY


cdef class Likelihood:
    """The log likelihood of this module's docstring, as a function of the masses.

    `left`, `right`, `count` and `share` have an entry for each interval, and `exposure` has one for
    each node from 0 to m. The *violation* measures how far the masses are from the optimality
    conditions, and is 0 at the maximum.
    """

    cdef const Py_ssize_t[::1] left, right
    cdef const double[::1] count, exposure, share
    cdef double offset, longest
    cdef Py_ssize_t m
    cdef double[:, ::1] work
    cdef Py_ssize_t[::1] block_end
    # Indexed by node: the present L, its slope and curvature, and the self-consistency multiplier.
    cdef double* level
    cdef double* slope
    cdef double* bend
    cdef double* ratio

    def __cinit__(self, const Py_ssize_t[::1] left, const Py_ssize_t[::1] right,
                  const double[::1] count, const double[::1] exposure, double offset,
                  const double[::1] share=None):
        self.left, self.right, self.count, self.exposure = left, right, count, exposure
        self.offset, self.longest, self.share = offset, 4, share
        self.m = exposure.shape[0] - 1
        self.work = np.zeros((10, self.m + 1))
        self.block_end = np.empty(self.m + 1, dtype=np.intp)
        self.level, self.slope = &self.work[0, 0], &self.work[1, 0]
        self.bend, self.ratio = &self.work[2, 0], &self.work[3, 0]

    cdef void pull_shared(self) noexcept nogil:
        """Add the counts' terms to the slope and curvature, where intervals share a count."""
        cdef Py_ssize_t first = 0, last, k, node
        cdef double rise = 0, pull, factor
        for last in range(self.count.shape[0]):
            rise += self.share[last] * (self.level[self.right[last]] - self.level[self.left[last]])
            if self.count[last] == 0:
                continue
            pull, node, factor = self.count[last] / rise, 0, 0
            # Where two intervals meet, the node's factor is the difference of their shares.
            for k in range(first, last + 1):
                if self.left[k] == self.right[k]:
                    continue
                if self.left[k] != node:
                    self.add(node, factor, pull, rise)
                    factor = 0
                self.add(self.left[k], factor - self.share[k], pull, rise)
                node, factor = self.right[k], self.share[k]
            self.add(node, factor, pull, rise)
            first, rise = last + 1, 0

    cdef inline void add(self, Py_ssize_t node, double factor, double pull, double rise
                         ) noexcept nogil:
        self.slope[node] += pull * factor
        self.bend[node] += pull * factor * factor / rise

    cdef double evaluate(self, const double* mass, bint with_bend) noexcept nogil:
        """Differentiate at `mass`, and return the violation of the optimality conditions."""
        cdef Py_ssize_t k, m = self.m
        cdef double* level = self.level
        cdef double* slope = self.slope
        cdef double* bend = self.bend
        cdef double* ratio = self.ratio
        cdef double* cost = &self.work[4, 0]
        cdef double inverse, pull, gain = 0, loss = 0, total = 0, worst = 0, off = 0, scale = 0
        for k in range(m):
            level[k + 1] = level[k] + mass[k]
        memset(slope, 0, (m + 1) * sizeof(double))
        if with_bend or self.share is not None:
            memset(bend, 0, (m + 1) * sizeof(double))
        if self.share is not None:
            self.pull_shared()
        for k in range(self.count.shape[0] if self.share is None else 0):
            if m > 50_000 and k + AHEAD < self.count.shape[0]:
                PREFETCH(level, self.left[k + AHEAD])
                PREFETCH(slope, self.left[k + AHEAD])
            inverse = 1 / (level[self.right[k]] - level[self.left[k]])
            pull = self.count[k] * inverse
            slope[self.right[k]] += pull
            slope[self.left[k]] -= pull
            if with_bend:
                bend[self.right[k]] += pull * inverse
                bend[self.left[k]] += pull * inverse
        # From the end, because early terms can be larger by many orders of magnitude.
        for k in range(m, 0, -1):
            pull = self.exposure[k]
            if self.offset >= 0 and pull > 0:
                pull /= level[k] + self.offset
            gain += slope[k]
            loss += pull
            slope[k] -= pull
            ratio[k - 1], cost[k - 1] = max(gain, 0.0), loss
        if self.offset > 0:
            # The total is fixed, so events are imputed after each exit, as Turnbull does.
            for k in range(m):
                ratio[k] += loss - cost[k]
                total += mass[k] * ratio[k]
            for k in range(m):
                cost[k] = total
        for k in range(m):
            ratio[k] /= cost[k]
            worst = max(worst, ratio[k] - 1)
            off += mass[k] * cost[k] * fabs(ratio[k] - 1)
            scale += mass[k] * cost[k]
        return max(worst, off / scale) if off < INFINITY else INFINITY

    cdef double gain(self, const double* mass, const double* trial) noexcept nogil:
        """The change in log likelihood from `mass` to `trial`, summed without cancellation.

        The levels must be those of `mass`, as they are just after it has been evaluated.
        """
        cdef double* change = &self.work[4, 0]
        cdef double* level = self.level
        cdef Py_ssize_t k, a, b
        cdef double share = 1, growth = 0, rise = 0, total = 0
        cdef bint shared = self.share is not None
        change[0] = 0
        for k in range(self.m):
            change[k + 1] = change[k] + (trial[k] - mass[k])
        for k in range(self.count.shape[0]):
            a, b = self.left[k], self.right[k]
            if shared:
                share = self.share[k]
            growth += share * (change[b] - change[a])
            rise += share * (level[b] - level[a])
            if self.count[k] > 0:
                total += self.count[k] * log_of_one_plus(growth / rise)
                growth = rise = 0
        for k in range(1, self.m + 1):
            if self.offset < 0:
                total -= self.exposure[k] * change[k]
            elif self.exposure[k] > 0:
                total -= self.exposure[k] * log_of_one_plus(change[k] / (level[k] + self.offset))
        return total if total < INFINITY else -INFINITY

    cdef void normalise(self, double* mass) noexcept nogil:
        cdef Py_ssize_t k
        cdef double total = 0
        if self.offset >= 0:
            for k in range(self.m):
                total += mass[k]
            for k in range(self.m):
                mass[k] /= total

    cdef void free_the_total(self) noexcept nogil:
        """Make the last slope and curvature those of the likelihood of L / L[m].

        With L[m] held at 1, a large study converges very slowly. The likelihood hardly changes
        when all the other levels grow together, but it is sharply curved in each of them alone.
        After this change, that joint move is a move of L[m] alone.
        """
        cdef Py_ssize_t k
        cdef double of_scale = 0
        for k in range(1, self.m + 1):
            of_scale += self.slope[k] * self.level[k]
        self.slope[self.m] -= of_scale
        self.bend[self.m] += fabs(of_scale) + fabs(self.slope[self.m])

    cdef void minorant_step(self, double* mass) noexcept nogil:
        """An iterative convex minorant step, which can empty a node or revive an empty one."""
        cdef double* mean = &self.work[5, 0]
        cdef double* weight = &self.work[6, 0]
        cdef double* target = &self.work[7, 0]
        cdef double* trial = &self.work[8, 0]
        cdef Py_ssize_t k, b = 0
        cdef double below = 0, height, size = 1
        if self.offset > 0:
            self.free_the_total()
        for k in range(1, self.m + 1):
            weight[b] = self.bend[k] + 1e-300
            mean[b] = self.level[k] + self.slope[k] / weight[b]
            while b > 0 and mean[b - 1] >= mean[b]:
                b -= 1
                weight[b] += weight[b + 1]
                mean[b] += (mean[b + 1] - mean[b]) * (weight[b + 1] / weight[b])
            self.block_end[b] = k
            b += 1
        b = 0
        for k in range(1, self.m + 1):
            if k > self.block_end[b]:
                b += 1
            height = max(mean[b], 0.0)
            target[k - 1] = height - below
            below = height
        while size > 1e-3:
            for k in range(self.m):
                trial[k] = (1 - size) * mass[k] + size * target[k]
            if self.offset > 0:
                self.normalise(trial)
            if self.gain(mass, trial) > 0:
                for k in range(self.m):
                    mass[k] = trial[k]
                self.normalise(mass)
                return
            size /= 2

    cdef void self_consistency_step(self, const double* mass, double* out) noexcept nogil:
        cdef Py_ssize_t k
        self.evaluate(mass, False)
        for k in range(self.m):
            out[k] = mass[k] * self.ratio[k]
        self.normalise(out)

    cdef void squarem_cycle(self, double* mass) noexcept nogil:
        """Two self-consistency steps and an extrapolation, which is kept only if it gains."""
        cdef double* one = &self.work[5, 0]
        cdef double* two = &self.work[6, 0]
        cdef double* trial = &self.work[7, 0]
        cdef double* chosen = two
        cdef Py_ssize_t k
        cdef double r, v, rr = 0, vv = 0, length
        self.self_consistency_step(mass, one)
        self.self_consistency_step(one, two)
        for k in range(self.m):
            if mass[k] > 0:
                r, v = one[k] - mass[k], two[k] - 2 * one[k] + mass[k]
                rr += r * r / mass[k]
                vv += v * v / mass[k]
        length = min(sqrt(rr / (vv + 1e-300)), self.longest)
        while length > 1.2:
            for k in range(self.m):
                r, v = one[k] - mass[k], two[k] - 2 * one[k] + mass[k]
                trial[k] = max(mass[k] + length * (2 * r + length * v), two[k] / 100)
            self.normalise(trial)
            if self.gain(one, trial) > 0:
                chosen = trial
                if length == self.longest:
                    self.longest *= 4
                break
            length /= 2.5
            self.longest = max(length, 4.0)
        for k in range(self.m):
            mass[k] = chosen[k]

    def gradient(self, const double[::1] mass):
        """Return the violation at `mass`, and each mass's `ratio` and `cost`.

        The derivative in a mass is (ratio - 1) cost. The next call overwrites both arrays.
        """
        cdef double violation
        with nogil:
            violation = self.evaluate(&mass[0], False)
        return violation, np.asarray(self.work[3, :self.m]), np.asarray(self.work[4, :self.m])

    def improvement(self, const double[::1] mass, const double[::1] trial):
        """The gain in log likelihood from `mass` to `trial`. Call `information(mass)` first."""
        cdef double change
        with nogil:
            change = self.gain(&mass[0], &trial[0])
        return change

    def information(self, const double[::1] mass):
        """Minus the Hessian of the counts' terms, in the masses."""
        cdef Py_ssize_t m = self.m, first = 0, last, j, k, a, b
        table = np.zeros((m + 1, m + 1))
        cdef double[:, ::1] T = table
        cdef double* level = self.level
        cdef double rise = 0, bend, term
        cdef bint shared = self.share is not None
        with nogil:
            for k in range(m):
                level[k + 1] = level[k] + mass[k]
            # First differentiate in the levels. Their information is T + T'.
            for last in range(self.count.shape[0]):
                a, b = self.left[last], self.right[last]
                rise += (self.share[last] if shared else 1) * (level[b] - level[a])
                if self.count[last] == 0:
                    continue
                bend = self.count[last] / (rise * rise)
                for j in range(first, last + 1):
                    a, b = self.left[j], self.right[j]
                    term = bend * self.share[j] * self.share[j] if shared else bend
                    T[a, a] += term / 2
                    T[b, b] += term / 2
                    T[a, b] -= term
                    for k in range(first, j):
                        term = bend * self.share[j] * self.share[k]
                        T[self.right[k], b] += term
                        T[self.right[k], a] -= term
                        T[self.left[k], b] -= term
                        T[self.left[k], a] += term
                first, rise = last + 1, 0
            # A mass raises every level from its own on.
            for j in range(m, 0, -1):
                term = 0
                for k in range(m, 0, -1):
                    term += T[j, k]
                    T[j, k] = term + (T[j + 1, k] if j < m else 0)
        return table[1:, 1:] + table[1:, 1:].T

    def maximise(self, double[::1] mass, double tol, Py_ssize_t max_iter):
        """Improve `mass` in place. Return the iterations used and the remaining violation.

        If rounding empties an interval, the violation is infinite, and `mass` is left at its last
        sound value.
        """
        cdef Py_ssize_t n_iter = 0, size = self.m * sizeof(double)
        cdef double* sound = &self.work[9, 0]
        cdef double violation
        with nogil:
            self.normalise(&mass[0])
            while True:
                violation = self.evaluate(&mass[0], True)
                if violation == INFINITY and n_iter > 0:
                    memcpy(&mass[0], sound, size)
                if violation <= tol or violation == INFINITY or n_iter == max_iter:
                    break
                memcpy(sound, &mass[0], size)
                self.minorant_step(&mass[0])
                self.squarem_cycle(&mass[0])
                n_iter += 1
        return n_iter, violation


def frailty_scale(const double[::1] total, const double[::1] shape, const double[::1] share,
                  double shrinkage, double limit):
    """Find the c at which (total + shrinkage) / (c shape + shrinkage) has mean 1.

    The mean is weighted by `share`. If there is no such c, return a number above `limit`.
    """
    cdef double scale = 0, mean, slope, inverse, term
    cdef Py_ssize_t i
    with nogil:
        # Newton's method on 1 / mean, which is concave in c, rises to the root from below.
        for _ in range(500):
            mean = slope = 0
            for i in range(total.shape[0]):
                inverse = 1 / (scale * shape[i] + shrinkage)
                term = share[i] * (total[i] + shrinkage) * inverse
                mean += term
                slope += term * inverse * shape[i]
            if mean < 1 + 1e-11 or scale > limit:
                break
            scale += mean * (mean - 1) / slope
    return scale
