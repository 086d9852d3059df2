"""All the adjusted means that describe a trial: overall, in subgroups, and by type of event."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._solvers.adjusted.course import Window
from .._solvers.uncertainty.means import ArmMeans
from .._utils.typing import Flags
from ..data.tables._interval_roles import TYPE
from ._fitted_trial import FittedTrial
from ._means import Adjusted
from ._modifiers import Modifier
from ._standardised import Quantity

# After weighting, groups should differ by fewer standard deviations than the first of these. More
# than the second is a fault, unless a randomised trial of their size would often show as much.
BALANCE, IMBALANCE = 0.1, 0.25


@dataclass(frozen=True, eq=False)
class Breakdown:
    """The groups' means within each subgroup of one column, or for each type of event."""

    column: str
    means: dict[str, ArmMeans]
    # With two subgroups: each group's mean in the second over its mean in the first.
    change: ArmMeans | None = None
    # Whether the subgroups are the times before and after a change.
    is_before_and_after: bool = False
    # Whether its means are each group's count after a change, over its count before.
    has_changes: bool = False


@dataclass(frozen=True, eq=False)
class GroupMeans:
    """Each arm's adjusted mean count and rate, overall, in subgroups and by type of event.

    They are over the usual follow-up, from the median entry to the median last visit.
    """

    adjusted: Adjusted
    window: Window
    counts: ArmMeans
    # The events per unit of time at risk, which is multiplied by any exposure.
    rates: ArmMeans
    breakdowns: list[Breakdown]

    @classmethod
    def of(cls, adjusted: Adjusted, window: Window, modifiers: list[Modifier]) -> "GroupMeans":
        """Compute the means over the `window`, and within the subgroups of each modifier."""
        first = adjusted.copies[0]
        first.check_times(np.array([window.until]), window.since)
        whole, in_turn = Quantity(window), before_and_after(modifiers)
        answer = headline_quantity(window, modifiers)
        # Types of event have a breakdown of their own, whether or not the model has their column.
        modifiers = [one for one in modifiers if one.column != TYPE or first.types is None]

        # The quantities to compute, by the column that they are broken down by, and then by label.
        parts = {
            str(one.column): _within(one, whole if one is in_turn else answer) for one in modifiers
        }
        if first.types is not None:
            labels = enumerate(first.types.labels)
            parts[TYPE] = {f"{TYPE} = {name}": replace(answer, event_type=k) for k, name in labels}
        changes = {
            str(one.column): _change(one, whole)
            for one in (modifiers if in_turn is None else [in_turn])
            if len(one.subgroups) == 2
        }
        rate = replace(whole, is_rate=True)
        asked = [whole, rate, *changes.values()]
        asked += [quantity for within in parts.values() for quantity in within.values()]
        found = dict(zip(asked, adjusted.means(asked), strict=True))
        adjusted.check_empty_arms([whole], [found[whole]])

        breakdowns = [
            Breakdown(
                column,
                {label: found[quantity] for label, quantity in within.items()},
                found[changes[column]] if column in changes else None,
                in_turn is not None and str(in_turn.column) == column,
                in_turn is not None and str(in_turn.column) != column,
            )
            for column, within in parts.items()
        ]
        return cls(adjusted, window, found[whole], found[rate], breakdowns)

    @property
    def before_and_after(self) -> Breakdown | None:
        return next((one for one in self.breakdowns if one.is_before_and_after), None)

    @property
    def n_without_events(self) -> int:
        """The number of groups without events, counted again within each subgroup and type."""
        within = [means for one in self.breakdowns for means in one.means.values()]
        return sum(len(means.without_events) for means in [self.counts, *within])

    @property
    def headline(self) -> ArmMeans:
        """The means by which the groups are chiefly compared, which are usually their counts.

        In a before-and-after study, they are each group's count after the change over its count
        before.
        """
        if self.before_and_after is None:
            return self.counts
        assert self.before_and_after.change is not None
        return self.before_and_after.change

    @property
    def most_imbalance(self) -> float:
        """The standardised difference above which propensity weighting is judged to have failed.

        It is 0.25, or more if a randomised trial of this size would often show as much.
        """
        two_smallest = np.sort(self.adjusted.effective_sizes())[:2]
        return max(IMBALANCE, float(np.sqrt(np.sum(1 / two_smallest))))


def before_and_after(modifiers: list[Modifier]) -> Modifier | None:
    """The effect modifier that marks the time before and after an intervention, or None."""
    return next((one for one in modifiers if one.is_before_and_after), None)


def headline_quantity(window: Window, modifiers: list[Modifier]) -> Quantity:
    """What the groups are compared in: their counts, or their changes from before to after."""
    in_turn = before_and_after(modifiers)
    return Quantity(window) if in_turn is None else _change(in_turn, Quantity(window))


def usual_window(trial: FittedTrial, among: Flags | None = None) -> Window:
    """The time from the median entry to the median last visit, `among` the subjects marked.

    Each median is one of the subjects' own times, since a step baseline is known only at those.
    """
    panel = trial.panel
    spans = pd.DataFrame({"entry": panel.entry, "last": panel.last_visit})
    is_seen = (trial.subject >= 0) & (panel.last_visit > 0) & (panel.exposure > 0)
    is_seen &= True if among is None else among[trial.subject]
    by_subject = spans[is_seen].groupby(trial.subject[is_seen])
    entry, last = by_subject["entry"].min(), by_subject["last"].max()
    copies = trial.refit.study.copies[entry.index]
    return Window(_lower_median(entry.to_numpy(), copies), _lower_median(last.to_numpy(), copies))


def _lower_median(values: np.ndarray, copies: np.ndarray) -> float:
    order = np.argsort(values)
    return float(values[order[np.searchsorted(np.cumsum(copies[order]), copies.sum() / 2)]])


def _within(modifier: Modifier, whole: Quantity) -> dict[str, Quantity]:
    """The quantity within each of the modifier's subgroups, by the subgroup's label."""
    return {label: replace(whole, subgroup=one) for label, one in modifier.subgroups.items()}


def _change(modifier: Modifier, whole: Quantity) -> Quantity:
    """The quantity in the modifier's second subgroup, over that in its first."""
    first, second = modifier.subgroups.values()
    return replace(whole, change=(first, second))
