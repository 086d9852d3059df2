"""Maximisers of the unsmoothed rank objective, a weighted count of correctly ordered pairs."""

import math
from functools import lru_cache

import numpy as np
from scipy.optimize import nnls

from ..._kernels.climb import Climber, Race
from ..._kernels.pair_sums import NetMatrix
from ..._utils.messages import Text
from ..._utils.typing import Flags, Floats
from .budget import COORDINATE_UNITS, Budget
from .landscape import Landscape, unit
from .rough_peak import Peak, rough_peak, smoother
from .smoothed import Ascent
from .walls import unit_rows


def coordinate_ascent(landscape: Landscape, init: Floats | None, max_iter: int) -> Ascent:
    """Maximise over one coefficient of X at a time, as in section 2.3 of Liu, Yuan and Sun."""
    if landscape.n_units > COORDINATE_UNITS:
        template = (
            "{argument:solver='coordinate'} holds all pairs, and takes at most {most:,} distinct "
            "covariate rows; there are {n_rows:,}. Use {argument:solver='auto'}, which needs "
            "linear memory."
        )
        raise ValueError(Text(template, most=COORDINATE_UNITS, n_rows=landscape.n_units))
    p = landscape.n_features
    # The ascent works with the coefficients of the standardised columns of X.
    to_standard = landscape.whitening.to_raw * landscape.whitening.scale[:, None]
    axes = np.linalg.inv(to_standard)
    columns = axes.T @ landscape.Z.T
    coef: Floats = np.ones(p) if init is None else to_standard @ init
    index = coef @ columns
    # `settled` counts the consecutive coefficients that are at their best, and `k` the line
    # searches.
    settled = k = 0
    while settled < p and k < max_iter * p:
        settled += 1
        step = landscape.line.best_step(index, columns[k % p])
        if step != 0:
            coef[k % p] += step
            coef = unit(coef)
            index = coef @ columns
            settled = 1
        k += 1
    return Ascent(unit(axes @ coef), math.ceil(k / p), settled == p)


def best_sign(landscape: Landscape) -> Ascent:
    """The maximum for a single covariate, whose only directions are +1 and −1."""
    return Ascent(np.array([1.0 if landscape.heights(np.ones((1, 1)))[0] >= 0 else -1.0]), 1, True)


def sweep_circle(landscape: Landscape) -> Ascent:
    """The global maximum for two covariates, by a line search over each half of the circle."""
    # The axes are rotated, so that covariates on a lattice do not tie along either of them.
    across, along = np.array([[0.8191, 0.5736], [-0.5736, 0.8191]])
    halves = np.array([landscape.best_on_line(sign * across, along) for sign in (1, -1)])
    first, second = landscape.heights(halves)
    # If the two differ only by rounding, the first is taken, so that the result is reproducible.
    return Ascent(halves[1 if second > first + 1e-11 * landscape.total else 0], 1, True)


def search(
    landscape: Landscape, init: Floats | None, hint: Peak | None, max_iter: int
) -> tuple[Ascent, Peak]:
    """Maximise the unsmoothed rank objective from many starts near the smoothed one's maximum.

    The best starts are given more steps. Return the winner and the smoothed maximum. A resample
    gives the full sample's smoothed maximum as `hint`. That only shortens the way to its own, so
    the resample is not drawn towards the full sample's estimate.
    """
    budget = landscape.budget(is_resample=hint is not None)
    peak = rough_peak(landscape.without_outliers(), hint)
    race = _race(landscape, landscape.climber(peak.beta, budget.band), budget, init, max_iter)
    beta, rounds = race.run(peak.beta, landscape.total)
    return Ascent(beta, rounds or max_iter, rounds > 0), peak


def search_each(
    landscape: Landscape, weights: Floats, init: Floats | None, hint: Peak, max_iter: int
) -> tuple[Floats, Flags]:
    """Maximise the unsmoothed rank objective under each row of subject `weights`.

    Return a row of whitened coefficients for each, and whether each search converged. The
    `landscape` must be small enough to hold its matrix of pairs (`is_dense`). All the work is then
    one call, which releases the GIL.
    """
    budget = landscape.budget(is_resample=True)
    net = NetMatrix(landscape.sweep)
    race = _race(landscape, landscape.dense_climber(net.values), budget, init, max_iter)
    directions, rounds = race.run_each(
        net,
        smoother(landscape.without_outliers(), net.values),
        hint,
        weights / landscape.weight,
        landscape.totals(weights),
    )
    return directions, rounds > 0


def _race(
    landscape: Landscape, climber: Climber, budget: Budget, init: Floats | None, max_iter: int
) -> Race:
    """Set up the multi-start search for the coefficients, with any `init` as one more start."""
    offsets = _offsets(budget, landscape.n_features)
    if init is not None:
        offsets = np.vstack([offsets, init + offsets[0]])
    return Race(climber, budget, offsets, landscape.size, max_iter)


@lru_cache(maxsize=16)
def _offsets(budget: Budget, p: int) -> Floats:
    """The starting points of the search for `p` coefficients, one in each row.

    The first `budget.near` are offsets from the maximum of the smoothed objective, and the other
    `budget.far` may point anywhere. The first offset is tiny, and only breaks any ties at the
    smoothed maximum itself.
    """
    lengths = np.append(np.linspace(1e-6, budget.radius, budget.near), np.ones(budget.far))
    # The fixed seed is only a supply of directions in general position.
    return lengths[:, None] * np.random.default_rng(0).standard_normal((len(lengths), p))


def centre_of_cell(landscape: Landscape, beta: Floats) -> Floats:
    """The coefficients that order the subjects as `beta` does, and are furthest from a new tie.

    Both are unit vectors of whitened coefficients. If no better one is found, `beta` is returned.
    """
    walls = unit_rows(np.diff(landscape.Z[np.argsort(landscape.Z @ beta)], axis=0))
    # Few walls touch the cell. Start with the nearest, and add any that the answer comes nearer.
    margin = walls @ beta
    held = margin <= np.sort(margin)[: 6 * len(beta)][-1]
    while (centre := _furthest_from(walls[held])) is not None:
        distance = walls @ centre
        least = distance[held].min()
        if least <= max(0, margin.min()):
            break
        if distance.min() >= least:
            return centre
        held |= distance < least
    return beta


def _furthest_from(walls: Floats) -> Floats | None:
    """The unit vector that is furthest from the nearest of some hyperplanes through 0.

    Each row of `walls` is a hyperplane's unit normal, and the vector lies on the positive side of
    all. The result is None if none is found.
    """
    # The shortest b with walls @ b >= 1 is a multiple of the residual of this problem.
    system = np.vstack([walls.T, np.ones(len(walls))])
    try:
        centre = walls.T @ nnls(system, np.eye(len(system))[-1])[0]
    except (RuntimeError, np.linalg.LinAlgError):
        return None
    return unit(centre) if centre.any() else None
