"""Newton's method for the coefficients of whitened covariates."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from .._cautions import Caution
from .._utils.symmetric import eigen
from .._utils.typing import Floats
from ..data._study import Study
from .convergence import INFINITE_COEFFICIENT, ITERATION_LIMIT, MORE_ITERATIONS

# Objectives are divided by the number of events, so their curvature is of order 1. A direction with
# less curvature than this has no information.
FLAT = 1e-10
LONGEST_STEP = 2.0
MOST_HALVINGS = 30

# A function that gives the value, gradient and information (minus the Hessian) at a point.
Objective = Callable[[Floats], tuple[float, Floats, Floats]]


class Overflow(ValueError):
    """The objective cannot be computed at a point.

    A solver then tries a shorter step, so the user sees this error only if the start overflows.
    """

    def __init__(
        self, message: str = "The model overflows at its start. Look for extreme counts or times."
    ) -> None:
        super().__init__(message)


def check_risk(risk: Floats) -> None:
    """Raise Overflow if a weighted rate is 0, or so large that sums of them may overflow."""
    if not 0 < risk.min() <= risk.max() < 1e200:
        raise Overflow


class Derivatives(Protocol):
    """An objective's value, gradient and information (minus the Hessian) at one point."""

    @property
    def value(self) -> float: ...

    @property
    def score(self) -> Floats: ...

    @property
    def information(self) -> Floats: ...


def is_finite(found: Derivatives) -> bool:
    return bool(np.isfinite(found.value + found.score.sum() + found.information.sum()))


class Evaluated(Derivatives, Protocol):
    """An objective at one point, together with whatever else was computed there."""

    @property
    def warm_start(self) -> object:
        """The results from which the evaluation of a nearby point can start."""


Result = TypeVar("Result", bound=Evaluated)


@dataclass(frozen=True)
class Quadratic:
    """An evaluation that holds only the objective's value, gradient and information."""

    value: float
    score: Floats
    information: Floats
    warm_start: None = None


@dataclass(frozen=True)
class Maximum:
    """Where Newton's method stopped. `settled` says whether that was because it had converged."""

    point: Floats
    n_iter: int
    settled: bool
    # The inverse of the information per event; and, as columns, the directions without information.
    inverse: Floats
    flat: Floats
    # The step that would have come next.
    step: Floats

    def failure(self, study: Study, part: str = "") -> Caution | None:
        """The warning that says why this is not a finite maximum, or None if it is one.

        For an auxiliary model, `part` is the words to put before "coefficient" in the warning, such
        as "visit model's ".
        """
        if self.flat.size:
            columns = study.named(study.whitening.columns_along(self.flat))
            return INFINITE_COEFFICIENT(part=part, columns=columns)
        if not self.settled:
            return ITERATION_LIMIT(
                what=f"{part}coefficients", n_iter=self.n_iter, cures=[MORE_ITERATIONS]
            )
        return None


def newton(objective: Objective, start: Floats, tol: float, max_iter: int) -> Maximum:
    """Maximise a function that returns only its value, gradient and information. See `climb`."""
    return climb(lambda point, _: Quadratic(*objective(point)), start, None, tol, max_iter)[0]


def climb(
    evaluate: Callable[[Floats, Any], Result],
    point: Floats,
    warm_start: object,
    tol: float,
    max_iter: int,
    n_events: float = 1.0,
) -> tuple[Maximum, Result]:
    """Take Newton steps until one is shorter than `tol`. Return the maximum and its evaluation.

    `evaluate` is given a point and the `warm_start` of the latest evaluation. A step is halved if
    the objective falls or overflows. The objective is divided by `n_events`.
    """
    # Only the latest evaluation is held, since each is as large as the data.
    latest: Result | None = None

    def per_event(point: Floats) -> Quadratic | None:
        nonlocal latest, warm_start
        latest = None
        try:
            latest = evaluate(point, warm_start)
        except Overflow:
            return None
        warm_start = latest.warm_start
        found = Quadratic(
            latest.value / n_events, latest.score / n_events, latest.information / n_events
        )
        return found if is_finite(found) else None

    with np.errstate(all="ignore"):
        here = per_event(point)
        if here is None:
            raise Overflow
        for n_iter in range(1, max_iter + 1):
            step, inverse, flat = newton_step(here.score, here.information)
            length = float(np.sqrt(step @ step))
            if length < tol or n_iter == max_iter:
                break
            for part, least_value in trial_steps(step, here.value):
                trial = per_event(point + part)
                if trial is not None and trial.value >= least_value:
                    break
            else:
                per_event(point)
                break
            point, here = point + part, trial
    assert latest is not None
    return Maximum(point, n_iter, bool(length < tol), inverse, flat, step), latest


def trial_steps(step: Floats, value: float) -> Iterator[tuple[Floats, float]]:
    """Yield ever shorter parts of a step, each with the least value at which to accept it.

    `value` is the objective at the point where the step starts.
    """
    length = float(np.sqrt(step @ step))
    # Over a tiny step, the change in value is lost in rounding.
    least_value = -np.inf if length < 1e-5 else value - 1e-13 * abs(value)
    step = step * (LONGEST_STEP / max(length, LONGEST_STEP))
    for halvings in range(MOST_HALVINGS):
        yield step / 2**halvings, least_value


def newton_step(score: Floats, information: Floats) -> tuple[Floats, Floats, Floats]:
    """Return an uphill step, the inverse of the information, and the directions that are flat.

    The step and the inverse leave out the flat directions. Where the objective curves upwards, the
    step goes against Newton's, so that it still climbs.
    """
    curvature, axes = eigen(information)
    flat = np.abs(curvature) < FLAT
    curvature, kept = curvature[~flat], axes[:, ~flat]
    step = kept @ (score @ kept / np.abs(curvature))
    inverse = (kept / curvature) @ kept.T
    return step, inverse, axes[:, flat]
