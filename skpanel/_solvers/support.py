"""Steps for npmle.py that choose where a step mean function jumps, and improve those jumps."""

import numpy as np
from scipy.linalg.lapack import dposv
from scipy.optimize import nnls

from .._kernels.self_consistency import Likelihood
from .._utils.typing import Flags, Floats

MOST_PIVOTS = 12


def with_candidates(support: Flags, ratio: Floats, tol: float) -> Flags:
    """Mark the present jump times, `support`, and the best time to add in each gap between them.

    `ratio` is each possible time's self-consistency multiplier. Above 1, a jump there would raise
    the likelihood.
    """
    wanted = np.flatnonzero((ratio > 1 + tol / 2) & ~support)
    keep = support.copy()
    if len(wanted):
        gap = np.searchsorted(np.flatnonzero(support), wanted)
        first = np.flatnonzero(np.diff(gap, prepend=-1))
        best = np.repeat(np.maximum.reduceat(ratio[wanted], first), np.diff(first, append=len(gap)))
        tops = np.flatnonzero(ratio[wanted] == best)
        keep[wanted[tops[np.diff(gap[tops], append=-1) != 0]]] = True
    return keep


def newton_on_masses(part: Likelihood, mass: Floats, slope: Floats) -> Floats | None:
    """Take a Newton step from the jumps `mass` of a step mean function.

    `slope` is the gradient of the log likelihood `part` there. Return jumps that are not negative
    and have a higher likelihood, or None if none are found.
    """
    information = part.information(mass)
    # The likelihood is linear in a mass that no event informs. The floor on its information lets
    # the step take it to 0.
    scale = np.sqrt(np.maximum(np.diag(information), 1e-6 * np.abs(slope) / (mass + mass.mean())))
    # A mass with neither information nor slope must still be divided by its scale, twice.
    scale += 1e-150
    information /= scale
    information /= scale[:, None]
    np.fill_diagonal(information, 1 + 1e-10)
    target = _nearest(information, mass * scale, slope / scale)
    if target is not None:
        for size in (1, 0.5, 0.1, 0.01):
            trial = (1 - size) * mass + size * target / scale
            if part.improvement(mass, trial) > 0:
                return trial
    return None


def _nearest(information: Floats, mass: Floats, slope: Floats) -> Floats | None:
    """The non-negative jumps that maximise the log likelihood's quadratic approximation.

    The approximation is at the jumps `mass`, where the gradient is `slope`. It uses block pivoting,
    and then non-negative least squares if that has not finished. Return None if the information is
    singular.
    """
    free = (mass > 0) | (slope > 0)
    for _ in range(MOST_PIVOTS):
        step = np.where(free, 0, -mass)
        rows = np.flatnonzero(free)
        gradient = (slope - information @ step)[rows]
        _, step[rows], failed = dposv(information[rows][:, rows].T, gradient, overwrite_a=True)
        if failed:
            return None
        negative = mass + step < 0
        if not negative.any():
            bent = information @ step
            # Any step that gains will do, even if a mass that it sets to 0 should return later.
            if step @ (slope - bent / 2) > 0:
                return mass + step
            free |= slope > bent
        free &= ~negative
    try:
        root = np.linalg.cholesky(information)
        return nnls(root.T, root.T @ mass + np.linalg.solve(root, slope), maxiter=30 * len(mass))[0]
    except (np.linalg.LinAlgError, RuntimeError):
        return None
