"""A quick, rough maximum of the smoothed rank objective, to start the unsmoothed search from."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._kernels.peak import Smoother
from ..._kernels.smoothing import rough_pulls
from ..._solvers.pairs import Sweep
from ..._utils.typing import Floats
from .landscape import Landscape, unit
from .smoothed import auto_bandwidth, linear_slope, mesh_positions

NODES_PER_BANDWIDTH = 2
# The kernel is a normal density, out to 3.5 bandwidths.
_LAGS = np.arange(-7, 8) / NODES_PER_BANDWIDTH
_TABLE = np.append(np.exp(-(_LAGS**2) / 2) / np.sqrt(2 * np.pi), 0)


@dataclass(frozen=True)
class Peak:
    """The whitened coefficients `beta` that roughly maximise the smoothed rank objective.

    `inverse` is the inverse of the curvature there, after the objective is divided by the total
    weight of all pairs.
    """

    beta: Floats
    inverse: Floats


def rough_peak(landscape: Landscape, start: Peak | None) -> Peak:
    """Quickly find coefficients near the maximum of the smoothed rank objective.

    The climb begins at `start` or, without one, at the maximum for an infinite bandwidth.
    """
    if start is None:
        linear = linear_slope(landscape)
        # For normal covariates the pair sum is a cosine of the angle from its maximum, with this
        # height.
        height = np.linalg.norm(linear) / (2 * np.sqrt(np.pi) * landscape.total)
        start = Peak(unit(linear), np.eye(len(linear)) / height)
    net = landscape.net if landscape.is_dense else None
    return Peak(*smoother(landscape, net).peak(start.beta, start.inverse, landscape.total))


def smoother(landscape: Landscape, net: Floats | None) -> Smoother:
    """Build the compiled routine that climbs to the maximum of the smoothed rank objective.

    It uses `net`, the matrix of the pairs' net weights, if that is given, and otherwise sums over
    pairs on a grid. Its tolerance is well below the distance from the smoothed maximum to the
    unsmoothed one.
    """
    bandwidth = auto_bandwidth(landscape.size) / 2
    tol = min(bandwidth / 5, landscape.size ** (-2 / 3))
    pairs = partial(_pulls, landscape.sweep) if net is None else net
    return Smoother(landscape.Z, pairs, bandwidth, tol)


def _pulls(sweep: Sweep, index: Floats) -> Floats:
    """The slope of the smoothed rank objective in each distinct covariate row's linear predictor.

    `index` holds those predictors, divided by the bandwidth. A row's slope is the sum over other
    rows of the pair's net weight times the normal density of the gap between the two.
    """
    return rough_pulls(sweep, mesh_positions(index, 1, NODES_PER_BANDWIDTH), _TABLE)
