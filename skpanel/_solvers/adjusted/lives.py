"""The subjects' lives, set beside the time in which their events were counted."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._utils.arrays import offsets_of, sum_by
from ..._utils.typing import Flags, Floats, Ints
from ...data._lifetimes import Lifetimes
from ..completion import Stretches
from ..likelihood.deaths.mortality import JointCurve
from .course import Course, Window


@dataclass(frozen=True, eq=False)
class Lives:
    """When the subjects were alive and followed, and which of that time no visit reported."""

    course: Course
    # The spells at risk of death, with their covariates.
    spells: Lifetimes
    # The pieces of all the subjects' time; the number of each one's type of event; and whether it
    # is of the one type whose covariates the subject's hazard of death takes.
    pieces: Stretches
    kind: Ints
    has_hazard: Flags

    @cached_property
    def died(self) -> Floats:
        """For each subject, 1 if its follow-up ended in death, and otherwise 0."""
        return sum_by(self.spells.owner, 1.0 * self.spells.died, self.course.n_subjects)

    def hazard(self, curve: JointCurve) -> Floats:
        """Each subject's cumulative hazard of death at a frailty of 1, to the end of follow-up."""
        return curve.hazard_of(self.spells, self.spells.stratum, self.course.n_subjects)

    @cached_property
    def followed(self) -> Stretches:
        """The spells as stretches, with an exposure of 1 and no piece."""
        spells, ones = self.spells, np.ones(len(self.spells))
        return Stretches(spells.owner, spells.row, spells.start, spells.stop, ones, None)

    @cached_property
    def uncounted(self) -> Stretches:
        """The time in which a subject was alive and followed, and nobody counted its events."""
        unwatched, spells = self.course.stretches.take(~self.course.is_watched), self.spells
        # Pair each stretch with every spell of its subject.
        n_spells = np.bincount(spells.owner, minlength=self.course.n_subjects)
        n_pairs = n_spells[unwatched.subject]
        rows = np.repeat(np.arange(len(n_pairs)), n_pairs)
        shift = offsets_of(n_spells)[unwatched.subject] - offsets_of(n_pairs)[:-1]
        spell = np.arange(len(rows)) + shift[rows]
        start = np.maximum(unwatched.start[rows], spells.start[spell])
        stop = np.minimum(unwatched.stop[rows], spells.stop[spell])
        return unwatched.cut(rows, start, stop, unwatched.exposure[rows]).take(start < stop)

    @cached_property
    def is_before_death(self) -> Flags:
        """Whether each `uncounted` stretch lies between its subject's last visit and its death."""
        watched, own = self.course.stretches.take(self.course.is_watched), self.uncounted
        last_visit = np.zeros((self.kind.max() + 1, self.course.n_subjects))
        np.maximum.at(last_visit, (self.kind[watched.cell], watched.subject), watched.stop)
        is_after = own.start >= last_visit[self.kind[own.cell], own.subject]
        return is_after & (self.died[own.subject] > 0)

    def has_unseen_events(self, window: Window) -> bool:
        """Whether any time in the window lies between a subject's last visit and its death."""
        inside = self.uncounted.within(window.since, window.until)
        return bool(inside.length[self.is_before_death].any())

    def to_complete(self, delta: float) -> Stretches:
        """The `uncounted` time, with the exposure before a death multiplied by `delta`."""
        own = self.uncounted
        return replace(own, exposure=own.exposure * np.where(self.is_before_death, delta, 1))

    @cached_property
    def with_exposures(self) -> Stretches:
        """The time in which the subjects were alive and followed, with their exposures."""
        both = Stretches.joined(
            [self.course.stretches.take(self.course.is_watched), self.uncounted]
        )
        return both.take(self.has_hazard[both.cell])
