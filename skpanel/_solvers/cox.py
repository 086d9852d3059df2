"""Cox and Andersen–Gill regression, with Breslow's ties and baseline."""

import numpy as np

from .._utils.arrays import sum_at_risk, sum_by
from .._utils.typing import Flags, Floats, Ints
from ..data._flat_table import Panel
from ..data._study import Study
from .profile import Profile, Sets, fit_profile


class RiskSets(Sets):
    """The risk sets of a Cox model: at each of `times`, the subjects who are still followed.

    Each event has a `subject`, a position `cell` among the times, and a size `amount`. The sets'
    fitted levels are the jumps of Breslow's baseline.
    """

    def __init__(
        self,
        times: Floats,
        subject: Ints,
        cell: Ints,
        amount: Floats,
        follow_up: Floats,
        weight: Floats,
    ) -> None:
        self.times, self.subject, self.cell, self.amount = times, subject, cell, amount
        # A subject is at risk at the times before this position.
        self.exit = np.searchsorted(times, follow_up, side="right")
        self.total = sum_by(subject, amount, len(weight))
        self.events = sum_by(cell, amount * weight[subject], len(times))

    @classmethod
    def of_visits(cls, panel: Panel, amount: Floats, weight: Floats) -> "RiskSets":
        """Cox risk sets in which each visit is a recurrent event that counts `amount` times."""
        # A risk set changes only when someone leaves, so the visit times between two ends of
        # follow-up are merged.
        ends, exit = np.unique(panel.follow_up, return_inverse=True)
        cell = np.searchsorted(ends, panel.grid)[panel.cell]
        return cls(ends, panel.subject, cell, amount, ends[exit], weight)

    @classmethod
    def of_endings(cls, follow_up: Floats, ended: Flags, weight: Floats) -> "RiskSets":
        """The risk sets in which those who `ended` have one event, at the end of follow-up."""
        times, cell = np.unique(follow_up[ended], return_inverse=True)
        return cls(times, np.flatnonzero(ended), cell, np.ones(len(cell)), follow_up, weight)

    def at_risk(self, of_subjects: Floats) -> Floats:
        return sum_at_risk(self.exit, of_subjects, len(self.times))

    def over_sets(self, of_sets: Floats) -> Floats:
        return accumulate(of_sets)[self.exit]

    def over_events(self, of_sets: Floats) -> Floats:
        return sum_by(self.subject, self.amount[:, None] * of_sets[self.cell], len(self.total))


def rate_model(study: Study[Panel], amount: Floats, tol: float, max_iter: int) -> Profile:
    """Fit the Andersen–Gill model in which each visit counts as `amount` events."""
    events = RiskSets.of_visits(study.y, amount, study.weight)
    return fit_profile(study, events, None, tol, max_iter)


def accumulate(jumps: Floats) -> Floats:
    """The cumulative sums of the rows, after a first row of zeros."""
    totals = np.zeros((len(jumps) + 1, *jumps.shape[1:]))
    np.cumsum(jumps, axis=0, out=totals[1:])
    return totals
