"""Newton's method for the coefficients of whitened covariates."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from .._cautions import Caution
from .._utils.symmetric import eigen
from .._utils.typing import Floats
from ..data._study import Study
from .convergence import INFINITE_COEFFICIENT, ITERATION_LIMIT

# Objectives are scaled per event, so information is of order 1, and this much is none.
FLAT = 1e-10
LONGEST_STEP = 2.0
MOST_HALVINGS = 30

# A point's value, gradient and information (minus the Hessian).
Objective = Callable[[Floats], tuple[float, Floats, Floats]]


class Overflow(ValueError):
    """A point at which the objective cannot be computed. Only at the start is that an error."""

    def __init__(
        self, message: str = "The model overflows at its start. Look for extreme counts or times."
    ) -> None:
        super().__init__(message)


def check_risk(risk: Floats) -> None:
    """Refuse weighted rates that have overflowed or underflowed, or whose sums may."""
    if not 0 < risk.min() <= risk.max() < 1e200:
        raise Overflow


class Evaluated(Protocol):
    """An objective at one point. It may hold whatever else was found there."""

    @property
    def value(self) -> float: ...

    @property
    def score(self) -> Floats: ...

    @property
    def information(self) -> Floats: ...

    @property
    def warm_start(self) -> object:
        """What lets the evaluation of a nearby point start from this one."""


Result = TypeVar("Result", bound=Evaluated)


@dataclass(frozen=True)
class Quadratic:
    """An objective at one point, and no more: its value, gradient and minus its Hessian."""

    value: float
    score: Floats
    information: Floats
    warm_start: None = None

    def is_finite(self) -> bool:
        return bool(np.isfinite(self.value + self.score.sum() + self.information.sum()))


@dataclass(frozen=True)
class Maximum:
    point: Floats
    n_iter: int
    settled: bool
    # The inverse of the information per event; and, as columns, the directions that have none.
    inverse: Floats
    flat: Floats
    # The step that would have come next.
    step: Floats

    def failure(self, study: Study, part: str = "") -> Caution | None:
        """Why this is no finite maximum, if it is not. `part` names an auxiliary model."""
        if self.flat.size:
            columns = study.named(study.whitening.columns_along(self.flat))
            return INFINITE_COEFFICIENT(part=part, columns=columns)
        if not self.settled:
            return ITERATION_LIMIT(what=f"{part}coefficients", n_iter=self.n_iter)
        return None


def newton(objective: Objective, start: Floats, tol: float, max_iter: int) -> Maximum:
    """`climb`, for an objective that needs no warm start and finds nothing on the way."""
    return climb(lambda point, _: Quadratic(*objective(point)), start, None, tol, max_iter)[0]


def climb(
    evaluate: Callable[[Floats, Any], Result],
    point: Floats,
    warm_start: object,
    tol: float,
    max_iter: int,
    n_events: float = 1.0,
) -> tuple[Maximum, Result]:
    """Take Newton steps until one is shorter than `tol`. Return also the evaluation at the end.

    `evaluate` gets a point and the latest evaluation's `warm_start`. A step that loses or
    overflows is halved. The objective is divided by `n_events`.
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
        return found if found.is_finite() else None

    with np.errstate(all="ignore"):
        here = per_event(point)
        if here is None:
            raise Overflow
        for n_iter in range(1, max_iter + 1):
            step, inverse, flat = newton_step(here.score, here.information)
            length = float(np.sqrt(step @ step))
            if length < tol or n_iter == max_iter:
                break
            step *= min(1, LONGEST_STEP / length)
            # Over a tiny step, the change in value is lost in rounding.
            least = -np.inf if length < 1e-5 else here.value - 1e-13 * abs(here.value)
            for _ in range(MOST_HALVINGS):
                trial = per_event(point + step)
                if trial is not None and trial.value >= least:
                    break
                step /= 2
            else:
                per_event(point)
                break
            point, here = point + step, trial
    assert latest is not None
    return Maximum(point, n_iter, bool(length < tol), inverse, flat, step), latest


def newton_step(score: Floats, information: Floats) -> tuple[Floats, Floats, Floats]:
    """An uphill step, the inverse of the information, and the directions that have none."""
    curvature, axes = eigen(information)
    flat = np.abs(curvature) < FLAT
    curvature, kept = curvature[~flat], axes[:, ~flat]
    step = kept @ (score @ kept / np.abs(curvature))
    inverse = (kept / curvature) @ kept.T
    return step, inverse, axes[:, flat]
