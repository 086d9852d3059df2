"""What subjects' deaths or survival say of their frailties, under a fitted joint frailty model.

The frail die first. So those who are still alive have fewer events than the model's mean, which is
for a study in which nobody dies, and those who died had more.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...._utils.arrays import sum_by
from ...._utils.typing import Floats, Ints
from ....data._lifetimes import Lifetimes
from .integrals import LOG_VARIANCE, MEAN, Integrals, JointLaw
from .mortality import JointCurve

# The search for a variance ends with a step in its logarithm below this, and takes a variance below
# LEAST_VARIANCE as 0.
LAST_STEP, LEAST_VARIANCE, MOST_STEPS = 0.03, 1e-3, 30


@dataclass(frozen=True, eq=False)
class Fates:
    """The lifetimes of some subjects, beside the hazards that a fitted curve gives them.

    The spells of `lives` have their covariates, and `stratum` has their positions among the model's
    strata. Each result has an entry for each subject, unless it says otherwise.
    """

    curve: JointCurve
    lives: Lifetimes
    stratum: Ints | None

    def __len__(self) -> int:
        return int(self.lives.owner[-1]) + 1

    @cached_property
    def died(self) -> Floats:
        return sum_by(self.lives.owner, 1.0 * self.lives.died, len(self))

    @cached_property
    def hazard(self) -> Floats:
        """The cumulative hazard at a frailty of 1, by the end of follow-up."""
        return self.curve.hazard_of(self.lives, self.stratum, len(self))

    def _rise(self, spells: Ints, since: Floats, until: Floats) -> Floats:
        hazard = self.curve.hazard
        stratum = None if self.stratum is None else self.stratum[spells]
        return hazard.rise(hazard.index(self.lives.X)[spells], since, until, stratum)

    def frailty_at(self, owner: Ints, time: Floats) -> Floats:
        """For each pair of a subject and a time, the mean frailty of those with its fate so far.

        They are those who are alive then or, if that is the time of its death, who die then.
        """
        lives, since = self.lives, self.lives.start * ~self.lives.is_first
        rises = self._rise(np.arange(len(lives)), since, lives.stop)
        before = pd.Series(rises).groupby(lives.owner).cumsum().to_numpy() - rises
        # Complex numbers sort by their real parts first, so this finds the subject's spell.
        spell = np.searchsorted(lives.owner + 1j * lives.stop, owner + 1j * time)
        spell = np.minimum(spell, np.flatnonzero(lives.is_last)[owner])
        until = np.clip(time, since[spell], lives.stop[spell])
        hazard = np.maximum(before[spell] + self._rise(spell, since[spell], until), 0)
        has_died = (self.died[owner] > 0) & (time >= lives.stop[lives.is_last][owner])
        return self.curve.law.given(0.0, 0.0, 1.0 * has_died, hazard).frailty

    def _law(self, variance: float | None) -> JointLaw:
        return self.curve.law if variance is None else replace(self.curve.law, variance=variance)

    def posterior(
        self, count: Floats | float = 0.0, mean: Floats | float = 0.0, variance: float | None = None
    ) -> tuple[Floats, Floats]:
        """The mean of each frailty, and its variance over its squared mean.

        They are given the subject's fate, and its `count` of events where `mean` were expected. By
        default the frailties have the `variance` of the fit.
        """
        found = self._law(variance).given(count, mean, self.died, self.hazard)
        return found.frailty, np.maximum(found.hessian[MEAN, MEAN], 0) / found.frailty**2

    def as_fitted(self, count: Floats, mean: Floats) -> tuple[Floats, Floats]:
        """The mean û of each frailty as the fit has it, and −∂ log û / ∂M over û."""
        dispersion = self.curve.dispersion
        frailty, relative = self.posterior(count / dispersion, mean / dispersion)
        return frailty, relative / dispersion

    def likelihood(self, count: Floats, mean: Floats, variance: float) -> Integrals:
        """Each subject's log likelihood and its derivatives, up to terms without the `variance`."""
        law, first = self._law(variance), np.flatnonzero(self.lives.is_first)
        found = law.given(count, mean, self.died, self.hazard)
        entry = self.lives.start[first]
        if not entry.any():
            return found
        late = law.alive(self._rise(first, np.zeros(len(first)), entry))
        return Integrals(
            found.value - late.value, found.gradient - late.gradient, found.hessian - late.hessian
        )

    def best_variance(self, count: Floats, mean: Floats, weight: Floats) -> float:
        """The frailties' most likely variance for these totals, with the rest of the fit held."""
        variance = self.curve.law.variance
        for _ in range(MOST_STEPS):
            if variance < LEAST_VARIANCE:
                return 0.0
            found = self.likelihood(count, mean, variance)
            slope = found.gradient[LOG_VARIANCE] @ weight
            curvature = -found.hessian[LOG_VARIANCE, LOG_VARIANCE] @ weight
            step = np.clip(slope / curvature, -1, 1) if curvature > 0 else np.sign(slope)
            variance *= float(np.exp(step))
            if abs(step) < LAST_STEP:
                break
        return variance
