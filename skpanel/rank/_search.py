"""Maximisers of the exact pair sum."""

import numpy as np
from scipy.optimize import nnls

from .._utils.typing import Floats, Ints
from ._landscape import Landscape, unit
from ._smoothed import Ascent, ascend, auto_bandwidth, linear_start

# The most distinct covariate rows for which all pairs are held: 1.3 GB and 330 MB.
COORDINATE_UNITS = 10_000
SWEEP_UNITS = 5_000


def coordinate_ascent(land: Landscape, init: Floats | None, max_iter: int) -> Ascent:
    """Section 2.3 of Liu, Yuan and Sun: maximise over one raw coefficient at a time."""
    if land.n_units > COORDINATE_UNITS:
        raise ValueError(
            f"solver='coordinate' holds all pairs, and takes at most {COORDINATE_UNITS:,} distinct "
            f"covariate rows; there are {land.n_units:,}. Use solver='auto', which needs linear "
            "memory."
        )
    p = land.n_features
    # Raw coefficients, in units of their covariates' standard deviations, and those covariates.
    to_standard = land.whitening.to_raw * land.whitening.scale[:, None]
    axes = np.linalg.inv(to_standard)
    columns = axes.T @ land.Z.T
    coef: Floats = np.ones(p) if init is None else to_standard @ init
    index, settled, k = coef @ columns, 0, 0
    while settled < p and k < max_iter * p:
        settled += 1
        if step := land.line.best_step(index, columns[k % p]):
            coef[k % p] += step
            coef = unit(coef)
            index, settled = coef @ columns, 1
        k += 1
    return Ascent(unit(axes @ coef), -(-k // p), settled == p)


def best_sign(land: Landscape) -> Ascent:
    return Ascent(np.array([1.0 if land.height(np.ones(1)) >= 0 else -1.0]), 1, True)


def sweep_circle(land: Landscape) -> Ascent:
    """The global maximum for two covariates: each half of the circle is a line."""
    across, along = np.array([[0.8191, 0.5736], [-0.5736, 0.8191]])
    halves = [land.best_on_line(sign * across, along) for sign in (1, -1)]
    heights = np.array([land.height(beta) for beta in halves])
    return Ascent(halves[_ranking(heights, land.total)[0]], 1, True)


def search(land: Landscape, init: Floats | None, hint: Floats | None, max_iter: int) -> Ascent:
    """Climb from many starts around the smoothed maximum, and give the best ones more steps.

    A resample has the full-sample estimate as `hint`. That only shortens the way to its own
    smoothed maximum, so it does not stay near the estimate; it then tries fewer starts.
    """
    # The fixed seed is only a supply of directions in general position.
    rng = np.random.default_rng(0)
    K, p = land.Z.shape
    # The exact maximum lies about this far from the smoothed one.
    scale = K ** (-2 / 3)
    # Large studies take steps that reorder only a few pairs for each unit.
    reach = min(3 * scale, (25 if K < 20_000 else 3) / K)

    def climb(beta: Floats, steps: int) -> float:
        reaches = reach * 4.0 ** -rng.random(steps)
        return land.climber.climb(beta, rng.standard_normal((steps, p)), reaches)

    bandwidth = auto_bandwidth(land.size) / 2
    # The bulk has the same coordinates, and no outlier to pull its smoothed maximum aside.
    bulk = land if land.bulk is None else Landscape(land.bulk)
    peak = linear_start(bulk) if hint is None else hint
    peak = ascend(bulk, peak, bandwidth, min(bandwidth / 5, land.size**-0.5), 12).beta
    n_starts = int(min(48, 4800 / K) * (1 if hint is None else 0.2))
    radii = np.linspace(1e-6, 5 * scale, max(1, n_starts))[:, None]
    starts = [unit(beta) for beta in peak + radii * rng.standard_normal((len(radii), p))]
    starts += _distant_starts(land, int(n_starts * min(0.25, 12 / K)), rng)
    if init is not None:
        starts.append(unit(init + 1e-9 * rng.standard_normal(p)))

    heights = np.array([land.height(beta) for beta in starts]) if len(starts) > 1 else np.zeros(1)
    steps = 3.0 * p
    while len(starts) > 1:
        heights += [climb(beta, int(steps)) for beta in starts]
        best = _ranking(heights, land.total)[: len(starts) // 2]
        starts, heights = [starts[k] for k in best], heights[best]
        steps, reach = 1.3 * steps, 0.8 * reach

    # With many units some gain is always left. total / size is about one unit of chi-square.
    negligible = 0 if land.is_dense else (1e-4 if K < 20_000 else 1e-3) * land.total / land.size
    steps = 4 * p if K < 20_000 and (land.is_dense or hint is None) else p
    for n_iter in range(1, max_iter + 1):
        if climb(starts[0], int(steps)) <= negligible:
            return Ascent(starts[0], n_iter, True)
    return Ascent(starts[0], max_iter, False)


def _distant_starts(land: Landscape, n_starts: int, rng: np.random.Generator) -> list[Floats]:
    """With few units, the highest peak need not be near the smoothed one."""
    p, starts = land.n_features, []
    for beta in rng.standard_normal((n_starts, p)):
        for direction in rng.standard_normal((3 * p, p)):
            beta = land.best_on_line(beta, direction)
        starts.append(beta)
    return starts


def _ranking(heights: Floats, total: float) -> Ints:
    """From the highest down, in the given order where only rounding separates two."""
    return np.argsort(np.round((heights.max() - heights) / (1.0001e-11 * total)), kind="stable")


def centre_of_cell(land: Landscape, beta: Floats) -> Floats:
    """The direction that orders the units as `beta` does, and is furthest from tying any."""
    walls = np.diff(land.Z[np.argsort(land.Z @ beta)], axis=0)
    walls /= np.sqrt(np.einsum("ij,ij->i", walls, walls))[:, None] + 1e-300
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
    # The shortest b with walls @ b >= 1 is a multiple of the residual of this problem.
    system = np.vstack([walls.T, np.ones(len(walls))])
    try:
        centre = walls.T @ nnls(system, np.eye(len(system))[-1])[0]
    except RuntimeError:
        return None
    return unit(centre) if centre.any() else None
