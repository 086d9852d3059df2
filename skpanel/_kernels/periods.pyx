"""Observed and expected counts by period of time, in one pass over the visits."""

import numpy as np


cdef inline double overlap(double start, double end, double low, double high) noexcept nogil:
    return max(min(end, high) - max(start, low), 0.0)


def share_out(const Py_ssize_t[::1] run, const unsigned char[::1] is_visit, const double[::1] count,
              const double[::1] start, const double[::1] end, const double[:, ::1] edges,
              const double[::1] cut, const double[::1] factor, const double[::1] weight):
    """Share each visit's count among its intervals and periods, in proportion to their means.

    Every time is given as the run's cumulative mean at that time. `start` and `end` bound each
    interval, and `edges` bound the periods, (n_periods + 1, n_runs). `cut` is one more time for
    each run, or None. A run's expected counts are multiplied by its `factor`.

    Return three arrays. The first has the observed and the expected counts after the cuts, (2,
    n_periods, n_runs), or all of them if there are no cuts. The second has those before the cuts.
    The third is the information on the periods' log rates.
    """
    cdef Py_ssize_t n_periods = edges.shape[0] - 1, first = 0, last, k, r, a, b
    cdef bint has_cuts = cut is not None
    after_array = np.zeros((2, n_periods, edges.shape[1]))
    before_array = np.zeros((2, n_periods, edges.shape[1] if has_cuts else 0))
    information_array = np.zeros((n_periods, n_periods))
    cdef double[:, :, ::1] after = after_array, before = before_array
    cdef double[:, ::1] information = information_array
    cdef double[::1] of_visit = np.zeros(n_periods)
    cdef double mean = 0, expected, observed, early = 0
    with nogil:
        for last in range(count.shape[0]):
            mean += factor[run[last]] * max(end[last] - start[last], 0.0)
            if not is_visit[last]:
                continue
            for k in range(first, last + 1):
                r = run[k]
                if not factor[r] * (end[k] - start[k]) > 0:
                    continue
                if has_cuts:
                    early = overlap(start[k], end[k], start[k], cut[r]) / (end[k] - start[k])
                for a in range(n_periods):
                    expected = factor[r] * overlap(start[k], end[k], edges[a, r], edges[a + 1, r])
                    observed = count[last] * expected / mean
                    of_visit[a] += expected
                    after[0, a, r] += (1 - early) * observed
                    after[1, a, r] += (1 - early) * expected
                    if has_cuts:
                        before[0, a, r] += early * observed
                        before[1, a, r] += early * expected
            for a in range(n_periods):
                if of_visit[a] > 0:
                    for b in range(n_periods):
                        information[a, b] += weight[run[last]] / mean * of_visit[a] * of_visit[b]
            of_visit[:] = 0
            first = last + 1
            mean = 0
    return after_array, before_array, information_array
