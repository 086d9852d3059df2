"""Who died in each arm of a study, whatever model was fitted to its counts."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from .._solvers.kaplan_meier import KaplanMeier
from .._utils.arrays import sum_by
from .._utils.typing import Flags, Floats, Ints, LabelsLike, Records
from ..data._lifetimes import Lifetimes
from ..data._weights_and_groups import check_groups
from ._fitted_trial import FittedTrial
from ._propensity import _fitted


@dataclass(frozen=True, eq=False)
class Mortality:
    """The spells in which a study's subjects were alive and followed, with their arms and weights.

    It has every subject whose weight is above 0, even one who died before any visit.
    """

    lives: Lifetimes
    n_arms: int
    # For each spell: the position of its arm, with the reference at 0; how many subjects it stands
    # for; its further weight, such as an inverse probability; and its cluster, if there are any.
    arm: Ints
    copies: Floats
    weight: Floats
    cluster: Ints | None

    @classmethod
    def of(
        cls,
        trial: FittedTrial,
        y: Records,
        arm_of_row: Ints,
        groups: LabelsLike | None,
        are_frequencies: bool,
    ) -> "Mortality":
        lives = Lifetimes.of(y, trial.panel)
        lives = lives.select(trial.weight[lives.row] > 0)
        given, ones = trial.weight[lives.row], np.ones(len(lives))
        copies, weight = (given, ones) if are_frequencies else (ones, given)
        cluster = None if groups is None else check_groups(groups, len(y))[0][lives.row]
        return cls(lives, arm_of_row.max() + 1, arm_of_row[lives.row], copies, weight, cluster)

    def with_propensity(self, classifier: BaseEstimator, table: pd.DataFrame) -> "Mortality":
        """Also weight each subject by the inverse of its chance of its arm.

        `table` is X without the arm's column. The classifier is fitted here, since a fit to the
        counts may lack the subjects who died before any visit.
        """
        first = self.lives.is_first
        arm, weight = self.arm[first], (self.copies * self.weight)[first]
        if np.ptp(self.weight) > 0:
            weight = weight / weight.mean()
        fit, seen = _fitted(clone(classifier), table.iloc[self.lives.row[first]], arm, weight)
        chance = fit.model.predict_proba(seen)[np.arange(len(arm)), arm]
        return replace(self, weight=self.weight / chance[np.cumsum(first) - 1])

    def select(self, keep: Flags) -> "Mortality":
        """Only the spells that `keep` marks."""
        return Mortality(
            self.lives.select(keep),
            self.n_arms,
            self.arm[keep],
            self.copies[keep],
            self.weight[keep],
            None if self.cluster is None else self.cluster[keep],
        )

    def survival(self) -> list[KaplanMeier]:
        """Each arm's survival curve. A subject who changes arm enters the new one at that time."""
        stays = replace(self.lives, owner=np.arange(len(self.lives)))
        weight = self.copies * self.weight
        return [KaplanMeier.of(stays, weight * (self.arm == arm)) for arm in range(self.n_arms)]

    def _by_arm(self, values: Floats | Flags) -> Floats:
        return sum_by(self.arm, self.copies * values, self.n_arms)

    @cached_property
    def deaths(self) -> Floats:
        return self._by_arm(self.lives.died)

    @cached_property
    def subjects(self) -> Floats:
        """The subjects of each arm. One who changes its arm is counted in each that it was in."""
        return self._by_arm(~pd.Index(self.lives.owner * self.n_arms + self.arm).duplicated())

    @property
    def n_subjects(self) -> float:
        return float(self.copies @ self.lives.is_first)

    @property
    def time(self) -> Floats:
        """The total time for which each arm's subjects were alive and followed."""
        return self._by_arm(self.lives.stop - self.lives.start)

    @cached_property
    def hazard(self) -> Ints:
        """The number of each spell's baseline hazard."""
        return self.lives.hazard_of_stratum[self.lives.stratum]

    @cached_property
    def ranks(self) -> tuple[Ints, Ints]:
        """Each spell's start and stop as whole numbers, which keep the order of the times.

        A spell that includes its start begins one step earlier, so that a death then counts.
        """
        lives = self.lives
        times = np.unique([lives.start, lives.stop])
        start, stop = (2 * np.searchsorted(times, end) + 1 for end in (lives.start, lives.stop))
        return start - lives.includes_start, stop

    @cached_property
    def at_risk(self) -> Floats:
        """Each arm's weight at risk at each death, in its stratum; (n_deaths, n_arms)."""
        lives = self.lives
        # The strata are laid end to end, so that one running sum serves them all.
        start, stop = (self.hazard * (self.ranks[1].max() + 1) + end for end in self.ranks)
        deaths, of_death = np.unique(stop[lives.died], return_inverse=True)
        enters, leaves = (np.searchsorted(deaths, end, side="right") for end in (start, stop))

        def running(values: Floats) -> Floats:
            by_arm, size = values[:, None] * np.eye(self.n_arms)[self.arm], len(deaths) + 1
            return np.cumsum(sum_by(enters, by_arm, size) - sum_by(leaves, by_arm, size), axis=0)

        # Rounding must not leave some weight in an arm that is empty.
        is_anyone = running(np.ones(len(lives))) > 0
        return np.where(is_anyone, running(self.copies * self.weight), 0.0)[of_death]
