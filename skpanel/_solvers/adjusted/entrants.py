"""The counts of those who entered late, scaled up for the frail who died before they could enter.

The mean count if nobody died is for all who were alive at the start. A late entrant is one of the
survivors, whose mean frailty is lower, and more so in the arm with more deaths.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._utils.arrays import safe_ratio, sum_by
from ..._utils.typing import Floats
from ..completion import Stretches
from ..likelihood.deaths.mortality import JointCurve
from .completed import CompletedCounts
from .dependence import Dependence
from .lives import Lives
from .posterior import Posterior


@dataclass(frozen=True, eq=False)
class Entrants:
    """The mean frailty of those who live to each subject's entry, with its derivatives."""

    # The time before each entry, and each subject's cumulative hazard over it at a frailty of 1.
    before: Stretches
    hazard: Floats
    given: Posterior

    @classmethod
    def of(cls, lives: Lives, curve: JointCurve, X: Floats) -> "Entrants":
        """`X` has the covariates of every piece, with each subject in its own arm."""
        entry, own = lives.spells.start[lives.spells.is_first], lives.pieces.take(lives.has_hazard)
        before = replace(own, stop=np.minimum(own.stop, entry[own.subject]))
        before = before.take(before.start < before.stop)
        rises = before.mean(curve.hazard, curve.hazard.index(X))
        hazard, none = sum_by(before.subject, rises, len(entry)), np.zeros((1, len(entry)))
        return cls(before, hazard, Posterior.of_joint(none, none, none[0], hazard, curve))


@dataclass(frozen=True, eq=False)
class CountsFromTheStart:
    """Each subject's completed count, divided by the mean frailty of its fellow entrants."""

    completed: CompletedCounts
    entrants: Entrants

    @property
    def count(self) -> Floats:
        return self.completed.count / self.entrants.given.frailty[0]

    @property
    def seen(self) -> Floats:
        return self.completed.seen

    def dependence(self, factor: Floats) -> Dependence:
        before, given = self.entrants.before, self.entrants.given
        in_frailty = -factor * self.count / given.frailty
        in_hazard = safe_ratio((in_frailty * given.in_log_hazard)[0], self.entrants.hazard)
        return self.completed.dependence(factor / given.frailty[0]) + Dependence(
            in_variance=np.sum(in_frailty * given.in_variance, axis=1),
            in_power=float(np.sum(in_frailty * given.in_power)),
            hazards=[(before, in_hazard[before.subject])],
        )

    def through_weights(self, factor: Floats) -> float:
        return 0.0
