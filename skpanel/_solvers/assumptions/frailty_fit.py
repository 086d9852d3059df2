"""Judging whether feedback or drop-out matters, by a comparison with the gamma frailty fit.

That fit is valid when covariates and drop-out follow the counts seen so far, and the Poisson fit is
not. So the difference between them shows the bias of the Poisson fit, and of the other models that
are misled in the same way.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._utils.messages import Text
from ..._utils.typing import Flags, Floats
from ...data._flat_table import Panel
from ...data._study import Study
from ..likelihood import poisson
from ..likelihood.baselines.protocol import Baseline
from ..likelihood.baselines.step import StepBaseline
from ..likelihood.climb import maximise
from ..likelihood.events import Events
from ..likelihood.factors.fixed import FixedEffects
from ..likelihood.factors.frailty import Frailty
from ..likelihood.factors.gamma import GammaLaw
from ..likelihood.factors.none import NoFactor
from ..likelihood.influence import influence
from ..uncertainty.sandwich import terms_of
from .finding import SIZEABLE
from .whole_counts import are_whole, event_size

# These fits can be rough: they are compared to a part of a standard error, and quoted to 3 digits.
TOL, MAX_ITER = 1e-4, 30
# A move by this many standard errors matters. It is less than for other faults, since the frailty
# fit keeps a part of the bias where a subject's own rate drives its leaving.
MOVED = SIZEABLE / 2
WITH_DEATHS = (
    "Use {estimator:JointFrailtyRegressor}, which allows for the terminal events, and for whatever "
    "follows the counts seen so far."
)


def advised(study: Study[Panel], cure: str) -> str:
    """This `cure`, which names the gamma frailty; or one for a study in which some died."""
    return cure if study.lifetimes is None else WITH_DEATHS


@dataclass(frozen=True)
class Shift:
    """The column whose coefficient moves most when a gamma frailty is added, and its new value."""

    column: int
    coef: float

    def detail(self, own: Floats | None) -> Text:
        """The end of the sentence "That biases the coefficient of ...", which quotes both fits.

        `own` has the coefficients of the user's model. It is None if they are not log mean ratios,
        and so cannot be compared.
        """
        if own is None:
            return Text(" and its test")
        template = ": it is {coef:.3g} here, and {frailty_coef:.3g} with a gamma frailty"
        return Text(template, coef=float(own[self.column]), frailty_coef=self.coef)


def shift_by_frailty(
    study: Study[Panel], suspect: Flags, baseline: Callable[[], Baseline] | None = None
) -> Shift | None:
    """Find the `suspect` column whose coefficient a gamma frailty moves by most standard errors.

    The result is None if it hardly moves any of them. Other columns are not looked at, because a
    wrong form of a covariate moves coefficients too. The baseline is by default a step function.
    """
    if not suspect.any():
        return None
    if not are_whole(study.y.count):
        # In a large unit, costs would show no frailty. The model's baseline holds them unscaled.
        in_events = study.y.with_counts(study.y.count / event_size(study.y.count))
        study, baseline = study.with_target(in_events), None
    if baseline is None:
        steps = StepBaseline(Events.of(study.y, study.weight), study.weight, TOL / 10)
        problem = poisson.Problem.of(study, steps)
    else:
        problem = poisson.Problem.of(study, baseline())
    if study.level is not None:
        # Both fits take the levels' factors as known.
        effects = FixedEffects.of(study, has_steps=True)
        factor = effects.count / maximise(problem, effects.guess(problem), TOL, MAX_ITER).point.mean
        problem = replace(problem, exposure=problem.exposure * factor[study.level])
    to_raw = study.whitening.to_raw
    fit = maximise(problem, NoFactor.guess(problem), TOL, MAX_ITER)
    without = fit.maximum
    guess = Frailty.guess(problem, GammaLaw(), without.point, fit.means)
    fit = maximise(problem, guess, TOL, MAX_ITER)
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
