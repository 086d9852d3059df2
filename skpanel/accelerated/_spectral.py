"""A derivative-free solver for an estimating equation that is a step function."""

import contextlib
from dataclasses import replace
from itertools import cycle

import numpy as np
from scipy.optimize import root

from .._utils.typing import Floats
from ._equation import AcceleratedEquation, EquationValue

# The spectral method has stalled after this many evaluations without clear progress.
PATIENCE = 5
LONGEST_STEP = 2.0
FIRST_STEPS = (0.7, 2.0, 0.25, 4.0, 1.2)


class _Stop(Exception):
    """Raised from inside SciPy's solver, to end its run early."""

    pass


class _Trials:
    """Evaluates the equation, starting each evaluation from the last, and counts them."""

    def __init__(self, equation: AcceleratedEquation, max_iter: int) -> None:
        self.equation = equation
        self.max_iter = max_iter
        self.count = 0
        self.latest: EquationValue | None = None

    def __call__(self, point: Floats) -> EquationValue:
        self.latest = self.equation(point, self.latest)
        self.count += 1
        return self.latest

    @property
    def are_spent(self) -> bool:
        return self.count >= self.max_iter


def solve(
    equation: AcceleratedEquation, start: Floats, goal: float, tol: float, max_iter: int
) -> tuple[EquationValue, int]:
    """Seek a root of the equation. Return the best evaluation, and the number that were made.

    Each run of the spectral method aims to bring the equation within `goal` standard errors of 0.
    Runs with other first steps follow until it is within `tol`, or `max_iter` evaluations are
    spent.
    """
    trials = _Trials(equation, max_iter)
    best = trials(start)
    for first_step in cycle(FIRST_STEPS):
        best = _spectral_run(trials, best, first_step, goal)
        if best.size <= tol or trials.are_spent:
            break
        jump = _jump_across_zero(trials, best)
        if jump is not None and jump.size <= tol:
            return jump, trials.count
    return best, trials.count


def _spectral_run(
    trials: _Trials, first: EquationValue, first_step: float, goal: float
) -> EquationValue:
    """Run the spectral method of La Cruz, Martínez and Raydan, and return its best evaluation."""
    best = first
    idle = -1

    def residual(point: Floats) -> Floats:
        nonlocal best, idle
        idle += 1
        if best.size <= goal or trials.are_spent or idle > PATIENCE:
            raise _Stop
        if np.array_equal(point, first.point):
            return -first.value
        # A flat stretch can suggest a huge step, which the line search then shortens.
        if not np.linalg.norm(point - best.point) < LONGEST_STEP:
            return np.full(len(point), 1e3)
        trial = trials(point)
        if trial.size < 0.9 * best.size:
            idle = 0
        if (bool(trial.failure), trial.size) < (bool(best.failure), best.size):
            best = trial
        return -trial.value

    with contextlib.suppress(_Stop), np.errstate(divide="ignore", invalid="ignore"):
        root(
            residual,
            first.point,
            method="df-sane",
            options={"sigma_0": first_step, "ftol": 0, "M": 3},
        )
    return best


def _jump_across_zero(trials: _Trials, start: EquationValue) -> EquationValue | None:
    """Look for coefficients near `start` at which the estimating equation jumps across 0.

    Bisection finds them to within a hundredth of a standard error. Return the evaluation on the
    better side of the jump, or None if there is no jump. Its `size`, the distance from 0 in
    standard errors, is replaced by the least on the line between the equation's values on the two
    sides.
    """
    length = np.linalg.norm(start.value)
    resolution = 0.01 / np.sqrt(trials.equation.study.size) / length
    # The evaluations before and after the change, and the multiples of the step that give them.
    near, low = start, 0.0
    far, high = None, 1.0
    while far is None or high - low > resolution:
        if trials.are_spent or high > 8:
            return None
        t = high if far is None else (low + high) / 2
        trial = trials(start.point + t * start.value)
        if trial.value @ start.precision @ start.value < 0:
            far, high = trial, t
        else:
            near, low = trial, t
            if far is None:
                high = 2 * t
    side, other = sorted([near, far], key=lambda evaluation: evaluation.size)
    gap = other.value - side.value
    share = np.clip(-(side.value @ side.precision @ gap) / (gap @ side.precision @ gap), 0, 1)
    least = side.value + share * gap
    return replace(side, size=float(np.sqrt(least @ side.precision @ least)))
