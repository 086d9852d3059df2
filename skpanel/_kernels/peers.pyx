"""Sums over the comparison sets of the joint model, for each covariate pattern and visit time.

Subject j is a peer of pattern i at time k if risk[j] <= risk[i], key[j] >= hazard[k] * risk[i],
and k < stay[j]. Going back in time, each pattern keeps running totals and its place in two sorted
lists, so it costs O(subjects + visits). The hazard need be neither monotone nor positive.
"""

import numpy as np

from libc.math cimport log
from libc.string cimport memset


cdef class PeerSweep:
    """Sums `values` and `amounts` over each pattern's peers, going backwards in time.

    `values` has a row for each subject, and `amounts` one for each visit in order of time. For
    `layout` and `sets`, see PatternTable and PeerSets in joint/_peers.py.

    A *cell* is a pattern at a time. Its row of output holds the peers' values, the peers' amounts
    at that time, the pattern's own amounts, and the `weight` of its members who are still followed.
    The row is 0 after they have all left.
    """

    cdef const Py_ssize_t[::1] by_stay, by_key, key_rank, stay, exit, members, member_start
    cdef const Py_ssize_t[::1] visit_start, visit_pattern
    cdef const double[::1] pattern_risk, risk, key, hazard, visit_risk, visit_key, weight
    cdef const double[:, ::1] values, amounts
    # For each pattern: its places in by_stay, by_key and its members, and its number of peers.
    cdef Py_ssize_t[:, ::1] state
    cdef double[:, ::1] totals
    cdef Py_ssize_t c, a

    def __cinit__(self, layout, sets, values, amounts, weight):
        self.by_stay, self.stay, self.exit = layout.by_stay, layout.stay, layout.exit
        self.members, self.member_start = layout.members, layout.member_start
        self.visit_start, self.visit_pattern = layout.visit_start, layout.visit_pattern
        self.by_key, self.key_rank, self.key = sets.by_key, sets.key_rank, sets.key
        self.pattern_risk, self.risk, self.hazard = sets.pattern_risk, sets.risk, sets.hazard
        self.visit_risk, self.visit_key = sets.visit_risk, sets.visit_key
        self.values, self.amounts, self.weight = values, amounts, weight
        self.c, self.a = self.values.shape[1], self.amounts.shape[1]
        self.state = np.zeros((self.pattern_risk.shape[0], 4), dtype=np.intp)
        self.totals = np.zeros((self.pattern_risk.shape[0], self.c + 1))

    cdef inline Py_ssize_t top(self, Py_ssize_t i) noexcept nogil:
        """The number of times at which some member of pattern i is still followed."""
        return self.exit[self.members[self.member_start[i]]]

    cdef void advance(self, Py_ssize_t i, Py_ssize_t low, Py_ssize_t high, double* out
                      ) noexcept nogil:
        """Carry pattern i back through the times high - 1, ..., low, filling rows of `out`.

        `amounts` must have two columns.
        """
        cdef Py_ssize_t n = self.key.shape[0], c = self.c, a = self.a, j, k, v, col
        cdef Py_ssize_t stayed = self.state[i, 0], keyed = self.state[i, 1]
        cdef Py_ssize_t member = self.member_start[i] + self.state[i, 2], size = self.state[i, 3]
        cdef double risk = self.pattern_risk[i], bar, peer, first, second, sign
        cdef const double* amounts = &self.amounts[0, 0]
        cdef double* total = &self.totals[i, 0]
        cdef const double* values = &self.values[0, 0]
        cdef double* row
        cdef bint moves
        # Membership multiplies instead of branching, because it cannot be predicted.
        for k in range(min(high, self.top(i)) - 1, low - 1, -1):
            bar = self.hazard[k] * risk
            while True:
                if stayed < n and self.stay[self.by_stay[stayed]] > k:
                    j, sign = self.by_stay[stayed], 1
                    stayed += 1
                    moves = self.key_rank[j] < keyed
                elif keyed < n and self.key[self.by_key[keyed]] >= bar:
                    j, sign = self.by_key[keyed], 1
                    keyed += 1
                    moves = self.stay[j] > k
                elif keyed > 0 and self.key[self.by_key[keyed - 1]] < bar:
                    keyed -= 1
                    j, sign = self.by_key[keyed], -1
                    moves = self.stay[j] > k
                else:
                    break
                sign *= moves & (self.risk[j] <= risk)
                size += <Py_ssize_t>sign
                for col in range(c):
                    total[col] += sign * values[j * c + col]
            while member < self.member_start[i + 1] and self.exit[self.members[member]] > k:
                total[c] += self.weight[self.members[member]]
                member += 1

            row = out + (k - low) * (c + 2 * a + 1)
            for col in range(c):
                # An empty set must total 0, not what rounding leaves.
                row[col] = total[col] = total[col] if size else 0
            first = second = row[c + 2] = row[c + 3] = 0
            for v in range(self.visit_start[k], self.visit_start[k + 1]):
                peer = (self.visit_risk[v] <= risk) & (self.visit_key[v] >= bar)
                first += peer * amounts[2 * v]
                second += peer * amounts[2 * v + 1]
                if self.visit_pattern[v] == i:
                    row[c + 2] += amounts[2 * v]
                    row[c + 3] += amounts[2 * v + 1]
            row[c], row[c + 1] = first, second
            row[c + 2 * a] = total[c]
        self.state[i, 0], self.state[i, 1] = stayed, keyed
        self.state[i, 2], self.state[i, 3] = member - self.member_start[i], size

    def block(self, Py_ssize_t low, Py_ssize_t high):
        """The rows of every pattern at the times low:high. Take the blocks from last to first."""
        cdef Py_ssize_t i, n_patterns = self.pattern_risk.shape[0]
        result = np.zeros((n_patterns, high - low, self.c + 2 * self.a + 1))
        cdef double[:, :, ::1] out = result
        with nogil:
            for i in range(n_patterns):
                self.advance(i, low, high, &out[i, 0, 0])
        return result

    def departures(self, Py_ssize_t low, Py_ssize_t high, const double[:, :, ::1] level,
                   const double[:, :, :, ::1] weight):
        """For each equation, sum over the cells `weight` times (`level` - these peers' rate).

        The arrays' first axes are pattern, time and equation. Take the blocks from last to first.
        """
        cdef Py_ssize_t i, k, e, r, p = weight.shape[3]
        cdef double[:, ::1] rows = np.zeros((high - low, self.c + 2 * self.a + 1))
        result = np.zeros((2, p))
        cdef double[:, ::1] out = result
        cdef double gap
        with nogil:
            for i in range(level.shape[0]):
                self.advance(i, low, high, &rows[0, 0])
                for k in range(min(high, self.top(i)) - low):
                    for e in range(2):
                        # Where the perturbation leaves no peers, it says nothing about their rate.
                        if rows[k, e] > 0:
                            gap = level[i, k, e] - rows[k, 2 + e] / rows[k, e]
                            for r in range(p):
                                out[e, r] += weight[i, k, e, r] * gap
        return result

    def transposed(self, Py_ssize_t low, Py_ssize_t high, const double[:, :, ::1] of_size,
                   const double[:, :, ::1] of_amount, double[:, ::1] subjects,
                   double[:, ::1] visits):
        """Apply the transpose of `block`, which needs a hazard that does not fall.

        Each row of `subjects` gains `of_size`, and each row of `visits` gains `of_amount`, from
        every cell in which that subject or visit is among the peers.
        """
        cdef Py_ssize_t i, j, k, r, v, col, reach, c = of_size.shape[2]
        cdef double[:, ::1] before = np.zeros((high - low + 1, c))
        cdef double risk, bar
        with nogil:
            for i in range(of_size.shape[0]):
                risk, reach = self.pattern_risk[i], min(high, self.top(i))
                for k in range(low, reach):
                    bar = self.hazard[k] * risk
                    for col in range(c):
                        before[k - low + 1, col] = before[k - low, col] + of_size[i, k - low, col]
                    for v in range(self.visit_start[k], self.visit_start[k + 1]):
                        if self.visit_risk[v] <= risk and self.visit_key[v] >= bar:
                            for col in range(c):
                                visits[v, col] += of_amount[i, k - low, col]
                for r in range(self.key.shape[0]):
                    j = self.by_key[r]
                    while reach > low and self.hazard[reach - 1] * risk > self.key[j]:
                        reach -= 1
                    if reach <= low:
                        break
                    if self.risk[j] <= risk and self.stay[j] > low:
                        for col in range(c):
                            subjects[j, col] += before[min(reach, self.stay[j]) - low, col]

    cdef void tally(self, Py_ssize_t i, double* leaving, double* amounts) noexcept nogil:
        """Sum over the peers of pattern i, for a hazard that does not fall.

        A peer then leaves once and for all, which saves most of the branches of `advance`. Row k of
        `leaving` gets the totals of the peers, and then of the pattern's members, whose last time
        is k - 1. `amounts` gets the peers' amount and the pattern's own at each time.
        """
        cdef Py_ssize_t c = self.c, top = self.top(i), reach = top, r, j, k, v, col
        cdef double risk = self.pattern_risk[i], share, peer, own
        cdef const double* values = &self.values[0, 0]
        cdef const double* amount = &self.amounts[0, 0]
        cdef double* row
        memset(leaving, 0, (top + 1) * (c + 1) * sizeof(double))
        for r in range(self.key.shape[0]):
            j = self.by_key[r]
            while reach > 0 and self.hazard[reach - 1] * risk > self.key[j]:
                reach -= 1
            if reach == 0:
                break
            row = leaving + min(reach, self.stay[j]) * (c + 1)
            share = self.risk[j] <= risk
            for col in range(c):
                row[col] += share * values[j * c + col]
        for r in range(self.member_start[i], self.member_start[i + 1]):
            leaving[self.exit[self.members[r]] * (c + 1) + c] += self.weight[self.members[r]]
        for k in range(top):
            peer = own = 0
            share = self.hazard[k] * risk
            for v in range(self.visit_start[k], self.visit_start[k + 1]):
                peer += amount[v] * ((self.visit_risk[v] <= risk) & (self.visit_key[v] >= share))
                own += amount[v] * (self.visit_pattern[v] == i)
            amounts[2 * k], amounts[2 * k + 1] = peer, own

    def equation(self, Py_ssize_t first, Py_ssize_t last, const double[:, ::1] Z,
                 const double[::1] rate, const double[::1] time_weight):
        """Sum the estimating equation over the patterns first:last.

        Return the function whose gradient it is, its value, and minus its Jacobian. The hazard must
        not fall. `values` must hold w e (1, z, z z') for the subjects' rates e, and `amounts` must
        have one column. Only lower triangles are given and returned.
        """
        cdef Py_ssize_t p = Z.shape[1], c = self.c, n_times = self.hazard.shape[0], i, k, r, s, at
        cdef double[:, ::1] leaving = np.empty((n_times + 1, c + 1))
        cdef double[:, ::1] amounts = np.empty((n_times, 2))
        score_array, information_array = np.zeros(p), np.zeros((p, p))
        cdef double[::1] score = score_array, mean = np.empty(p)
        cdef double[:, ::1] information = information_array
        cdef double potential = 0, seen = 0, met = 0, inverse, expected, residual
        cdef double* row
        with nogil:
            for i in range(first, last):
                self.tally(i, &leaving[0, 0], &amounts[0, 0])
                row = &self.totals[i, 0]
                for k in range(self.top(i) - 1, -1, -1):
                    for r in range(c + 1):
                        row[r] += leaving[k + 1, r]
                    seen += time_weight[k] * amounts[k, 1]
                    met += time_weight[k] * amounts[k, 0] * row[c]
                    # Consecutive times with the same peers are added to the sums together.
                    if k > 0 and leaving[k, 0] == 0:
                        continue
                    inverse = 1 / row[0]
                    expected = met * rate[i] * inverse
                    residual = seen - expected
                    potential -= expected
                    if seen != 0:
                        potential += seen * log(rate[i] * inverse)
                    at = p + 1
                    for r in range(p):
                        mean[r] = row[r + 1] * inverse
                        score[r] += (Z[i, r] - mean[r]) * residual
                        for s in range(r + 1):
                            information[r, s] += (
                                (row[at] * inverse - mean[r] * mean[s]) * residual
                                + (Z[i, r] - mean[r]) * (Z[i, s] - mean[s]) * expected
                            )
                            at += 1
                    seen = met = 0
        return potential, score_array, information_array


def perturbed_residuals(const double[:, :, ::1] linear, const double[:, :, ::1] shifted,
                        const double[:, :, ::1] inverse, const double[:, :, ::1] level,
                        const double[:, :, ::1] exposure, const double[:, ::1] rate):
    """The residuals under one draw of multipliers, for each pattern, time and equation.

    `linear` is a block of the fitted sets with every term times its multiplier, and `shifted` a
    block of the perturbed sets. The other arrays are at the estimates. In the notation of
    joint/_multiplier.py they are 1 / S0, D / S0, the pattern's exposure, and its rate e.
    """
    result = np.empty((level.shape[0], level.shape[1], 2))
    cdef double[:, :, ::1] out = result
    cdef Py_ssize_t i, k, e
    cdef double fitted, change
    with nogil:
        for i in range(level.shape[0]):
            for k in range(level.shape[1]):
                for e in range(2):
                    fitted = level[i, k, e]
                    change = (fitted * linear[i, k, e] - linear[i, k, 2 + e]) * inverse[i, k, e]
                    # Where the perturbation leaves no peers, it says nothing about their rate.
                    if shifted[i, k, e] > 0:
                        change += fitted - shifted[i, k, 2 + e] / shifted[i, k, e]
                    out[i, k, e] = (linear[i, k, 4 + e] - linear[i, k, 6] * rate[i, e] * fitted
                                    + exposure[i, k, e] * change)
    return result
