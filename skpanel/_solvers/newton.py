"""Newton's method for the coefficients of whitened covariates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._utils.typing import Floats
from ..data._study import Study

# Objectives are scaled per event, so information is of order 1, and this much is none.
FLAT = 1e-10
LONGEST_STEP = 2.0

# A point's value, gradient and information (minus the Hessian).
Objective = Callable[[Floats], tuple[float, Floats, Floats]]


@dataclass(frozen=True)
class Maximum:
    point: Floats
    n_iter: int
    settled: bool
    # The inverse of the information, and the directions, as columns, in which there is none.
    inverse: Floats
    flat: Floats
    # The step that would have come next.
    step: Floats

    def failure(self, study: Study, part: str = "") -> str | None:
        """Why this is no finite maximum, if it is not. `part` names an auxiliary model."""
        if self.flat.size:
            columns = study.listed(study.whitening.columns_along(self.flat))
            return (
                f"The {part}coefficient of {columns} is infinite or not identified, as when one "
                "group has no events. Its value is arbitrary: merge that group with another, or "
                "remove the column."
            )
        if not self.settled:
            return (
                f"The {part}coefficients did not converge in {self.n_iter} iterations. Raise "
                "max_iter or tol, and look for extreme covariates or counts."
            )
        return None


def newton(objective: Objective, start: Floats, tol: float, max_iter: int) -> Maximum:
    """Climb until a step is shorter than `tol`. The objective's last call is at the answer."""
    point = start
    # A trial point may overflow; it is then refused.
    with np.errstate(all="ignore"):
        value, score, information = objective(point)
        if not np.isfinite([value, score.sum(), information.sum()]).all():
            raise ValueError("The model overflows at its start. Look for extreme counts or times.")
        for n_iter in range(1, max_iter + 1):
            step, inverse, flat = newton_step(score, information)
            length = float(np.sqrt(step @ step))
            if length < tol or n_iter == max_iter:
                break
            step *= min(1, LONGEST_STEP / length)
            for _ in range(30):
                trial = objective(point + step)
                finite = np.isfinite(trial[0] + trial[1].sum() + trial[2].sum())
                # Over a tiny step, the change in value is lost in rounding.
                if finite and (trial[0] >= value - 1e-13 * abs(value) or length < 1e-5):
                    break
                step /= 2
            else:
                objective(point)
                break
            point, (value, score, information) = point + step, trial
    return Maximum(point, n_iter, bool(length < tol), inverse, flat, step)


def newton_step(score: Floats, information: Floats) -> tuple[Floats, Floats, Floats]:
    """An uphill step, the inverse of the information, and the directions that have none."""
    curvature, axes = np.linalg.eigh(information)
    flat = np.abs(curvature) < FLAT
    curvature, kept = curvature[~flat], axes[:, ~flat]
    return kept @ (score @ kept / np.abs(curvature)), (kept / curvature) @ kept.T, axes[:, flat]
