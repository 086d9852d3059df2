"""The smoothed rank objective, its maximum, and each subject's influence on that maximum.

The objective is the sum of Y_ij Φ((s_i − s_j) / h) over pairs of subjects. Here s is the linear
predictor scaled to variance 1, Y_ij is the weight earned by ranking i above j, h is the bandwidth
and Φ is the normal distribution function.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgesvd

from ..._kernels.pair_sums import partner_sums, table_sums
from ..._kernels.smoothing import COLUMNS, LAGS, WINDOW, kernel_sums
from ..._solvers.pairs import Sweep
from ..._utils.symmetric import eigen, pseudo_inverse
from ..._utils.typing import Floats
from .landscape import Landscape, unit

TOL = 1e-7
# Summing on the mesh costs, for each subject, as much as summing this many pairs directly.
MESH_COST = 128
NODES_PER_BANDWIDTH = 4


def auto_bandwidth(size: float) -> float:
    """The default bandwidth for a study with this many subjects.

    The bias of smoothing is of order h², so at this rate it vanishes beside the standard error.
    """
    return 2 * size ** (-1 / 3)


@dataclass
class Ascent:
    """The direction at which a maximiser stopped, and whether it had converged."""

    beta: Floats
    n_iter: int
    converged: bool


def mesh_positions(index: Floats, bandwidth: float, nodes_per_bandwidth: int) -> Floats:
    """Place each linear predictor in `index` on the even grid used for kernel sums over pairs.

    Positions are counted in grid steps, and may be fractional.
    """
    position = index * (nodes_per_bandwidth / bandwidth)
    if position.max() - position.min() > 4 * len(index) + 10_000:
        # Close the gaps that the kernel cannot span, so that the mesh stays linear in size.
        order = np.argsort(position)
        gaps = np.minimum(np.diff(position[order], prepend=position[order[0]]), 2 * WINDOW)
        position[order] = np.cumsum(gaps)
    return position - np.floor(position.min()) + WINDOW


def _step_derivative(gap: Floats, bandwidth: float, order: int) -> Floats:
    """The first or second derivative, in `gap`, of the normal CDF of `gap` / `bandwidth`."""
    # The floor spares the exponential its slow path for results that underflow.
    found = np.exp(np.maximum(gap * gap * (-0.5 / bandwidth**2), -300))
    if order == 2:
        found *= gap / -(bandwidth**2)
    return found / (bandwidth * math.sqrt(2 * math.pi))


def pair_terms(sweep: Sweep, index: Floats, x: Floats, bandwidth: float, order: int) -> Floats:
    """For each subject, a kernel-weighted sum of its differences in `x` from all other subjects.

    For subject i it is the sum over j of net_ij G(s_i − s_j) (x_i − x_j). Here net_ij is the gain
    from ranking i above j rather than below, s is the linear predictor `index`, and G(d) is the
    first or second derivative, as `order` says, of the normal CDF of d / `bandwidth`. `index` and
    `x` have a row for each distinct row of covariates.
    """
    parity = 1.0 if order == 1 else -1.0
    if sweep.n_units <= MESH_COST:
        table = _step_derivative(np.subtract.outer(index, index), bandwidth, order)
        differences = (np.subtract.outer(column, column) for column in x.T)
        return np.array([table_sums(sweep, table * each, -parity) for each in differences]).T

    position = mesh_positions(index, bandwidth, NODES_PER_BANDWIDTH)
    table = _step_derivative(LAGS * bandwidth / NODES_PER_BANDWIDTH, bandwidth, order)
    terms = x[sweep.unit_of]
    for first in range(0, x.shape[1], COLUMNS - 1):
        columns = slice(first, first + COLUMNS - 1)
        width = x[:, columns].shape[1]
        values = np.ones((len(x), COLUMNS))
        values[:, :width] = x[:, columns]
        sums = kernel_sums(sweep, position, values, table, parity)
        terms[:, columns] = terms[:, columns] * sums[:, -1:] - sums[:, :width]
    return terms


@dataclass(frozen=True, eq=False)
class SmoothedObjective:
    """The derivatives of the smoothed objective, at a direction in whitened coordinates."""

    landscape: Landscape
    bandwidth: float

    def terms(self, beta: Floats, order: int) -> Floats:
        """`pair_terms` of the whitened covariates, with a row for each subject.

        With `order` 1 the rows total twice the objective's gradient at `beta`. With `order` 2 the
        Hessian is built from them.
        """
        Z = self.landscape.Z
        return pair_terms(self.landscape.sweep, Z @ beta, Z, self.bandwidth, order)

    def gradient(self, beta: Floats) -> Floats:
        if not self._has_few_pairs:
            return self.terms(beta, 1).sum(axis=0) / 2
        return self._by_pair(beta, 1).sum(axis=1) @ self.landscape.Z

    def hessian(self, beta: Floats) -> Floats:
        if not self._has_few_pairs:
            return self.landscape.whitening.Z.T @ self.terms(beta, 2)
        bends, Z = self._by_pair(beta, 2), self.landscape.Z
        return Z.T @ (bends.sum(axis=1)[:, None] * Z - bends @ Z)

    @property
    def _has_few_pairs(self) -> bool:
        """Whether summing over every pair is cheaper than approximating the sums on a grid."""
        landscape = self.landscape
        return landscape.is_dense and landscape.n_units**2 <= MESH_COST * len(landscape.weight)

    def _by_pair(self, beta: Floats, order: int) -> Floats:
        """The first or second derivative of the objective's term for each pair of covariate rows.

        It is taken with respect to the gap between the two linear predictors at `beta`; (n_units,
        n_units).
        """
        index = self.landscape.Z @ beta
        return self.landscape.net * _step_derivative(index[:, None] - index, self.bandwidth, order)


class Sphere:
    """The unit vectors of coefficients over which the smoothed rank objective is maximised.

    A subclass restricts them to those that satisfy a hypothesis.
    """

    def onto(self, beta: Floats) -> Floats:
        """A unit vector near `beta` that satisfies this set's constraints."""
        return unit(beta)

    def tangents(self, beta: Floats) -> Floats:
        """An orthonormal basis, as columns, of the tangent space of this set at `beta`."""
        return at_right_angles(beta[None])

    def curvature(self, beta: Floats, slope: Floats, hessian: Floats) -> tuple[Floats, Floats]:
        """Minus the objective's Hessian along this set: its eigenvalues, and eigenvectors.

        `slope` and `hessian` are the unconstrained derivatives at `beta`. The eigenvectors are
        columns, in the coordinates of `beta`.
        """
        tangents = self.tangents(beta)
        bend = (slope @ beta) * np.eye(len(beta)) - (hessian + hessian.T) / 2
        values, vectors = eigen(tangents.T @ bend @ tangents)
        return values, tangents @ vectors


SPHERE = Sphere()


def at_right_angles(rows: Floats) -> Floats:
    """An orthonormal basis, as columns, of the vectors orthogonal to these independent rows."""
    return dgesvd(rows)[2][len(rows) :].T


def linear_slope(landscape: Landscape) -> Floats:
    """A vector that points to the maximum of the smoothed rank objective at infinite bandwidth.

    It is the sum over pairs of subjects of their difference in the whitened covariates, times the
    gain from ranking the first above the second rather than below. If that sum is 0, an arbitrary
    vector takes its place, since it serves only as a start.
    """
    net = partner_sums(landscape.sweep, np.ones((landscape.n_units, 1)))[:, 0]
    slope = net @ landscape.whitening.Z
    return (
        slope
        if np.linalg.norm(slope) > 1e-12 * landscape.total
        else np.full(len(slope), landscape.total)
    )


def ascend(
    objective: SmoothedObjective, beta: Floats, tol: float, max_iter: int, allowed: Sphere = SPHERE
) -> Ascent:
    """Newton's method on the sphere, in a trust region, until a step is shorter than `tol`."""
    slope = objective.gradient(beta)
    radius = 0.5
    length = np.inf
    for n_iter in range(1, max_iter + 1):
        # The curvature hardly changes over a small part of the bandwidth.
        if length > objective.bandwidth / 8 or n_iter % 4 == 0:
            values, axes = allowed.curvature(beta, slope, objective.hessian(beta))
            values = np.maximum(np.abs(values), 1e-9 * objective.landscape.total)
        uphill = slope - (slope @ beta) * beta
        step = axes @ (uphill @ axes / values)
        length = math.sqrt(step @ step)
        if length < tol:
            return Ascent(allowed.onto(beta + step), n_iter, True)
        while radius > tol:
            trial = allowed.onto(beta + step * min(1, radius / length))
            trial_slope = objective.gradient(trial)
            # The trapezoid rule for the gain, from the slopes along the sphere at both ends.
            along = uphill + trial_slope - (trial_slope @ trial) * trial
            if along @ (trial - beta) > 0:
                break
            radius = min(radius, length) / 3
        else:
            return Ascent(beta, n_iter, False)
        beta, slope = trial, trial_slope
        radius = min(0.5, 1.5 * radius)
    return Ascent(beta, max_iter, False)


def maximise(landscape: Landscape, bandwidth: float, start: Floats | None, max_iter: int) -> Ascent:
    """Maximise the smoothed objective with this bandwidth.

    A narrow bandwidth leaves many local maxima, so the maximum is first found at wider ones, and
    followed as they are halved.
    """
    beta = unit(linear_slope(landscape)) if start is None else start
    n_iter = 0
    wide = auto_bandwidth(landscape.size)
    while wide > 1.5 * bandwidth:
        ascent = ascend(SmoothedObjective(landscape, wide), beta, wide / 20, max_iter)
        beta = ascent.beta
        n_iter += ascent.n_iter
        wide /= 2
    ascent = ascend(SmoothedObjective(landscape, bandwidth), beta, TOL, max_iter)
    return Ascent(ascent.beta, n_iter + ascent.n_iter, ascent.converged)


def is_biased(landscape: Landscape, beta: Floats, bandwidth: float, covariance: Floats) -> bool:
    """Whether halving the bandwidth moves the estimate `beta` by more than chance would.

    Chance moves it by about a third of a standard error in each direction. A skewed covariate
    inflates the variance of the index, and so the effective bandwidth, and can move it by many.
    """
    precision = pseudo_inverse(covariance, 1e-9)
    narrower = ascend(
        SmoothedObjective(landscape, bandwidth / 2),
        beta,
        0.1 * np.sqrt(np.trace(covariance) / len(beta)),
        20,
    )
    shift = narrower.beta - beta
    return bool(shift @ precision @ shift > 0.75 + 0.25 * len(beta))


def influence(
    landscape: Landscape, beta: Floats, bandwidth: float, weight: Floats
) -> Floats | None:
    """The derivative of the smoothed estimate `beta` in each subject's weight; (n_subjects, p).

    It is None if the objective is flat at `beta`.
    """
    objective = SmoothedObjective(landscape, bandwidth)
    terms = objective.terms(beta, 1)
    slope, hessian = terms.sum(axis=0) / 2, objective.hessian(beta)
    values, axes = SPHERE.curvature(beta, slope, hessian)
    if values[0] <= 1e-9 * landscape.total:
        return None
    # A weight also moves the variance of the index, which the bandwidth is measured against.
    Z = landscape.whitening.Z
    index = (Z @ beta)[:, None]
    rescaling = (slope @ beta) * Z * index + (index**2 - 1) / 2 * (hessian @ beta)
    scores = terms / weight[:, None] - rescaling / weight.sum()
    return (scores @ axes / values) @ axes.T
