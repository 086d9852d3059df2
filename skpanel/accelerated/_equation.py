"""Equation (5) of Chiou et al., with shrinkage on the scale of the counts."""

import contextlib
from dataclasses import dataclass

import numpy as np
from scipy.optimize import root

from .._curves import linear_index
from .._solvers.npmle import conditional_npmle
from .._typing import Floats
from ..data._study import Study

SHAPE_TOL = 1e-5
SHAPE_ITER = 300
PATIENCE = 8
LONGEST_STEP = 2.0
FIRST_STEPS = (0.7, 2.0, 0.25, 4.0, 1.2)
# No fitted mean exceeds the largest count by this factor unless the scale is infinite.
LARGEST_SCALE = 1e14


@dataclass(frozen=True)
class Evaluation:
    point: Floats
    coef: Floats
    # The equation per subject, and its length in standard errors.
    value: Floats
    size: float
    log_times: Floats
    baseline: Floats
    failure: str | None


def frailties(total: Floats, mean: Floats, shrinkage: float) -> Floats:
    """(m + a) / (Λ + a). Without shrinkage, no events where none are expected gives 1."""
    if shrinkage > 0:
        return (total + shrinkage) / (mean + shrinkage)
    with np.errstate(divide="ignore"):
        return np.divide(total, mean, out=np.ones(len(total)), where=(total > 0) | (mean > 0))


class Equation:
    """Each evaluation estimates Φ on the transformed scale, starting from the last estimate."""

    def __init__(self, study: Study, shrinkage: float) -> None:
        self.study, self.shrinkage = study, shrinkage
        self.centred = np.asfortranarray(study.X - study.whitening.centre)
        self.log_time, self.share = np.log(study.y.time), study.weight / study.weight.sum()
        self.order = np.arange(len(self.log_time))
        # Φ at the visits in order of transformed time. The ranks change little between steps.
        self.sorted_shape: Floats | None = None
        self.n_evaluations = 0

    def __call__(self, point: Floats) -> Evaluation:
        study, panel, Z = self.study, self.study.y, self.study.whitening.Z
        coef = study.whitening.to_raw @ point
        clock = self.log_time + linear_index(self.centred, coef)[panel.subject]
        self.order = self.order[np.argsort(clock[self.order])]
        clock = clock[self.order]
        new = np.ones(len(clock), dtype=bool)
        new[1:] = clock[1:] > clock[:-1]
        place, cell = np.cumsum(new) - 1, np.empty_like(self.order)
        cell[self.order] = place

        npmle, exposure = conditional_npmle(panel, study.weight, cell, place[-1] + 1)
        if self.sorted_shape is not None:
            npmle.start_from(self.sorted_shape[new])
        npmle.solve(exposure, 0, SHAPE_TOL, SHAPE_ITER)
        shape = npmle.values()
        self.sorted_shape = shape[place]
        self.n_evaluations += 1

        reached = panel.at_last_visit(shape[cell])
        scale, ratio, failure = self._scale(reached)
        terms = Z * (ratio - 1)[:, None]
        value = self.share @ terms
        variance = terms.T @ (terms * self.share[:, None]) + 1e-12 * np.eye(len(point))
        size = np.sqrt(study.size * value @ np.linalg.solve(variance, value))
        failure = failure or npmle.failure(100 * SHAPE_TOL)
        return Evaluation(point, coef, value, size, clock[new], scale * shape, failure)

    def _scale(self, reached: Floats) -> tuple[float, Floats, str | None]:
        """The c for which the frailties under Λ = c Φ have mean 1, and those frailties."""
        total, a = self.study.y.total, self.shrinkage
        early = (total > 0) & (reached < 1 / LARGEST_SCALE)
        if a == 0:
            informative = (total > 0) | (reached > 0)
            ratio = total / np.maximum(reached, 1 / LARGEST_SCALE)
            scale = self.share @ ratio / (self.share @ informative)
            ratio, infinite = np.where(informative, ratio / scale, 1), early.any()
        else:
            # Newton's method on 1 / mean, which is concave in c, rises to the root from below.
            scale, limit = 0.0, LARGEST_SCALE * total.max()
            for _ in range(200):
                inverse = 1 / (scale * reached + a)
                ratio = (total + a) * inverse
                mean = self.share @ ratio
                if mean < 1 + 1e-11 or scale > limit:
                    break
                scale += mean * (mean - 1) / (self.share @ (ratio * inverse * reached))
            ratio, infinite = ratio / mean, mean > 1 + 1e-9
        if not infinite:
            return scale, ratio, None
        return scale, ratio, (
            f"{early.sum()} subjects have events within a follow-up so short that the estimated "
            "baseline is still 0, which makes their frailty explode. Raise shrinkage, or leave "
            "out the shortest follow-ups."
        )


class _Stop(Exception):
    pass


def solve(equation: Equation, start: Floats, goal: float, tol: float, max_iter: int) -> Evaluation:
    """The smallest value that the spectral method finds.

    A step function may have no root, so the search ends at `goal`, or when it stops improving.
    If it stalls above `tol`, it starts again from the best point with a different first step.
    """
    best, idle = equation(start), 0

    def residual(point: Floats) -> Floats:
        nonlocal best, idle
        if np.array_equal(point, first.point):
            return -first.value
        if best.size <= goal or equation.n_evaluations >= max_iter or idle >= PATIENCE:
            raise _Stop
        # A flat stretch can suggest a huge step; the line search then shortens it.
        if not np.linalg.norm(point - best.point) < LONGEST_STEP:
            return np.full(len(point), 1e3)
        trial = equation(point)
        idle = 0 if trial.size < 0.9 * best.size else idle + 1
        if (bool(trial.failure), trial.size) < (bool(best.failure), best.size):
            best = trial
        return -trial.value

    for attempt in range(max_iter):
        first, idle = best, 0
        options = {"sigma_0": FIRST_STEPS[attempt % len(FIRST_STEPS)], "ftol": 0, "M": 3}
        with contextlib.suppress(_Stop), np.errstate(divide="ignore", invalid="ignore"):
            root(residual, first.point, method="df-sane", options=options)
        if best.size <= tol or equation.n_evaluations >= max_iter:
            break
    return best
