"""The integral over each subject's frailty, in a joint model of its events and its death.

The variable is v = log u. For N events where M were expected, d deaths under a cumulative hazard H,
a gamma frailty of variance 1/ν and the power γ, the logarithm of the integrand is concave:

    ν (v − u + 1) + (N + γ d) v − M u − H exp(γ v).

It is smooth, so the error of the trapezoid rule falls exponentially with the number of nodes. Where
ν + N is small its left tail is long, which defeats Gauss–Hermite quadrature. So the nodes start at
the mode, spread out on its left, and go on in each direction until the integrand is negligible.
"""

import numpy as np

from libc.math cimport NAN, exp, fabs, log, sqrt

cdef enum:
    # On each side of the mode. Most subjects need about 20.
    MOST_NODES = 4000
    # The number of the integrand's first derivatives: in M, H, γ and ν.
    N_SLOPES = 4

# The spacing at the mode is at most NORMAL standard deviations of the posterior, and at most STEEP
# times the distance in v over which u or u^γ grows by a factor of e.
cdef double NORMAL = 0.6, STEEP = 0.3
cdef double NEGLIGIBLE = 1e-11

# Node j lies at j + 4 (1 − exp(−j / 12)) spacings from the mode; row 0 is for j ≥ 0 and row 1 for
# j < 0. Its weight is the derivative of that in j.
_j = np.array([np.arange(MOST_NODES), -1 - np.arange(MOST_NODES)])
cdef double[:, ::1] PLACE = _j + 4 * (1 - np.exp(-_j / 12))
cdef double[:, ::1] WEIGHT = 1 + np.exp(-_j / 12) / 3


cdef struct Integrand:
    # Its logarithm is ν + shape v − rate exp(v) − hazard exp(power v).
    double shape, rate, hazard, power


cdef inline double hazard_at(Integrand* f, double v) noexcept nogil:
    return f.hazard * exp(f.power * v) if f.hazard > 0 else 0.0


cdef double find_mode(Integrand* f, double* curvature) noexcept nogil:
    """Newton's method for the mode, which is NaN if the integral diverges."""
    cdef double longest = 2 / max(1.0, fabs(f.power)), step, events, deaths
    cdef double v = log(max(f.shape, 0.01) / (f.rate + max(f.power, 0.0) * f.hazard))
    for _ in range(200):
        events, deaths = f.rate * exp(v), f.power * hazard_at(f, v)
        curvature[0] = events + f.power * deaths
        step = (f.shape - events - deaths) / curvature[0]
        v += max(min(step, longest), -longest)
        if fabs(step) < 1e-3 / sqrt(1 + curvature[0]):
            return v
    return NAN


def integrate(double nu, double power, const double[::1] count, const double[::1] mean,
              const double[::1] died, const double[::1] hazard):
    """Each subject's integral, and moments of its posterior.

    With W = H exp(γ v), the integrand's slopes are the four variables u, W, v (d − W) and
    v − u + 1. Return the logarithm of the integral, (n,); the slopes' posterior means, (4, n);
    their covariances, (4, 4, n); and the posterior means of v W and v² W, (2, n).
    """
    cdef Py_ssize_t n = count.shape[0], i, j, a, b, side
    results = tuple(np.empty((*shape, n)) for shape in [(), (N_SLOPES,), (N_SLOPES,) * 2, (2,)])
    cdef double[::1] value = results[0]
    cdef double[:, ::1] means = results[1], others = results[3]
    cdef double[:, :, ::1] covariances = results[2]
    cdef Integrand f
    cdef double mode, curvature, spacing, peak = 0, total, v, u, w, height, by_v, by_square
    cdef double steepness = max(1.0, power * power) / (STEEP * STEEP)
    cdef double slope[N_SLOPES]
    cdef double at_mode[N_SLOPES]
    cdef double first[N_SLOPES]
    cdef double second[N_SLOPES][N_SLOPES]
    with nogil:
        for i in range(n):
            f = Integrand(nu + count[i] + power * died[i], nu + mean[i], hazard[i], power)
            mode = find_mode(&f, &curvature)
            spacing = 0.75 / sqrt(curvature / (NORMAL * NORMAL) + steepness)
            total = by_v = by_square = 0
            for a in range(N_SLOPES):
                first[a] = 0
                for b in range(N_SLOPES):
                    second[a][b] = 0
            for side in range(2):
                for j in range(MOST_NODES):
                    v = mode + spacing * PLACE[side, j]
                    u, w = exp(v), hazard_at(&f, v)
                    slope[0], slope[1], slope[2], slope[3] = u, w, v * (died[i] - w), v - u + 1
                    height = nu * slope[3] + (count[i] + power * died[i]) * v - mean[i] * u - w
                    if side == 0 and j == 0:
                        peak, at_mode = height, slope
                    height = WEIGHT[side, j] * exp(height - peak)
                    if not height > NEGLIGIBLE:
                        break
                    total += height
                    by_v += height * v * w
                    by_square += height * v * v * w
                    # Moments about the mode lose no digits when they are centred.
                    for a in range(N_SLOPES):
                        slope[a] -= at_mode[a]
                        first[a] += height * slope[a]
                        for b in range(a + 1):
                            second[a][b] += height * slope[a] * slope[b]
            value[i] = peak + log(spacing * total)
            others[0, i], others[1, i] = by_v / total, by_square / total
            for a in range(N_SLOPES):
                first[a] /= total
                means[a, i] = at_mode[a] + first[a]
                for b in range(a + 1):
                    covariances[a, b, i] = second[a][b] / total - first[a] * first[b]
                    covariances[b, a, i] = covariances[a, b, i]
    return results
