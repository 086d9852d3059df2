"""A derivative-free solver for an estimating equation that is a step function."""

import contextlib
from dataclasses import replace
from itertools import cycle

import numpy as np
from scipy.optimize import root

from .._utils.typing import Floats
from ._equation import Equation, Evaluation

# The spectral method has stalled after this many evaluations without clear progress.
PATIENCE = 5
LONGEST_STEP = 2.0
FIRST_STEPS = (0.7, 2.0, 0.25, 4.0, 1.2)


class _Stop(Exception):
    pass


def solve(equation: Equation, start: Floats, goal: float, tol: float, max_iter: int) -> Evaluation:
    """Aim for a size of `goal`, and keep trying until it is at most `tol`."""
    best = equation(start)
    for first_step in cycle(FIRST_STEPS):
        best = _spectral_run(equation, best, first_step, goal, max_iter)
        if best.size <= tol or equation.n_evaluations >= max_iter:
            break
        jump = _jump_across_zero(equation, best, max_iter)
        if jump is not None and jump.size <= tol:
            return jump
    return best


def _spectral_run(
    equation: Equation, first: Evaluation, first_step: float, goal: float, max_iter: int
) -> Evaluation:
    """The best point that the method of La Cruz, Martínez and Raydan meets before it stalls."""
    best, idle = first, -1

    def residual(point: Floats) -> Floats:
        nonlocal best, idle
        idle += 1
        if best.size <= goal or equation.n_evaluations >= max_iter or idle > PATIENCE:
            raise _Stop
        if np.array_equal(point, first.point):
            return -first.value
        # A flat stretch can suggest a huge step, which the line search then shortens.
        if not np.linalg.norm(point - best.point) < LONGEST_STEP:
            return np.full(len(point), 1e3)
        trial = equation(point)
        if trial.size < 0.9 * best.size:
            idle = 0
        if (bool(trial.failure), trial.size) < (bool(best.failure), best.size):
            best = trial
        return -trial.value

    options = {"sigma_0": first_step, "ftol": 0, "M": 3}
    with contextlib.suppress(_Stop), np.errstate(divide="ignore", invalid="ignore"):
        root(residual, first.point, method="df-sane", options=options)
    return best


def _jump_across_zero(equation: Equation, start: Evaluation, max_iter: int) -> Evaluation | None:
    """Bisect to where the equation changes sign, to within a hundredth of a standard error."""
    length = np.linalg.norm(start.value)
    resolution = 0.01 / np.sqrt(equation.study.size) / length
    near, far, low, high = start, None, 0.0, 1.0
    while far is None or high - low > resolution:
        if equation.n_evaluations >= max_iter or high > 8:
            return None
        t = high if far is None else (low + high) / 2
        trial = equation(start.point + t * start.value)
        if trial.value @ start.precision @ start.value < 0:
            far, high = trial, t
        else:
            near, low, high = trial, t, 2 * t if far is None else high
    side, other = sorted([near, far], key=lambda evaluation: evaluation.size)
    gap = other.value - side.value
    share = np.clip(-(side.value @ side.precision @ gap) / (gap @ side.precision @ gap), 0, 1)
    least = side.value + share * gap
    return replace(side, size=float(np.sqrt(least @ side.precision @ least)))
