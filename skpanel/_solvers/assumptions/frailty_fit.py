"""Whether a fault matters, judged by the gamma frailty fit.

That fit holds under feedback and drop-out that follow the counts seen, and the Poisson likelihood
does not. So their difference shows a bias, also for the models that are misled as that one is.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._utils.typing import Flags, Floats
from ...data._flat_table import Panel
from ...data._study import Study
from ..likelihood import fixed, frailty, poisson
from ..likelihood.absorbed import Absorbed
from ..likelihood.baselines.protocol import Baseline
from ..likelihood.baselines.step import StepBaseline
from ..likelihood.events import Events
from ..likelihood.influence import influence
from ..uncertainty.sandwich import terms_of
from .finding import SIZEABLE

# Its coefficients are only compared with a part of a standard error, and printed to three digits.
TOL, MAX_ITER = 1e-4, 30
# A move by this many standard errors matters. It is less than for other faults, since the frailty
# fit keeps a part of the bias where a subject's own rate drives its leaving.
MOVED = SIZEABLE / 2


@dataclass(frozen=True)
class Shift:
    """The column that the frailty moves furthest, and its coefficient in the frailty fit."""

    column: int
    coef: float

    def described(self, names: tuple[str, ...], own: Floats | None) -> str:
        """`own` has the model's coefficients, if they are log mean ratios."""
        name = names[self.column]
        if own is None:
            return f"That biases the coefficient of {name!r} and its test."
        return (
            f"That biases the coefficient of {name!r}: it is {own[self.column]:.3g} here, and "
            f"{self.coef:.3g} with a gamma frailty."
        )


def shift_by_frailty(
    study: Study[Panel], suspect: Flags, baseline: Callable[[], Baseline] | None = None
) -> Shift | None:
    """None if it hardly moves the `suspect` columns. The baseline is by default a step function.

    A wrong form of a covariate moves coefficients too, so the others are not looked at.
    """
    if not suspect.any():
        return None
    if baseline is None:
        steps = StepBaseline(Events.of(study.y, study.weight), study.weight, TOL / 10)
        problem = poisson.Problem.of(study, steps)
    else:
        problem = poisson.Problem.of(study, baseline())
    if study.level is not None:
        # Both fits take the levels' factors as known.
        absorbed = Absorbed.of(study, has_steps=True)
        factor = fixed.maximise(problem, absorbed, None, TOL, MAX_ITER).factor
        problem = replace(problem, exposure=problem.exposure * factor[study.level])
    to_raw = study.whitening.to_raw
    fit = poisson.maximise(problem, None, TOL, MAX_ITER)
    without = fit.maximum
    fit = frailty.maximise(problem, frailty.Start.at(without.point, fit.means), TOL, MAX_ITER)
    with_frailty = fit.maximum

    difference = np.abs(to_raw @ (with_frailty.point - without.point))
    errors = np.linalg.norm(terms_of(study, influence(fit)), axis=0)
    is_moved = suspect & (difference > MOVED * errors)
    is_moved &= ~study.whitening.columns_along(with_frailty.flat) & (errors > 0)
    if not is_moved.any():
        return None
    moved = np.flatnonzero(is_moved)
    column = int(moved[np.argmax(difference[moved] / errors[moved])])
    return Shift(column, float(to_raw[column] @ with_frailty.point))
