"""The groups' adjusted means, which the answer, the rates and the other models all quote."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._solvers.adjusted.course import Window
from .._solvers.uncertainty.means import ArmMeans
from ..data.tables._interval_roles import TYPE
from ..inference._weights import RandomWeighting
from ..trial._fitted_trial import FittedTrial
from ..trial._means import Adjusted, trials_of
from ..trial._modifiers import Modifier
from ..trial._standardised import Quantity
from ._analysis import Analysis


@dataclass(frozen=True, eq=False)
class Breakdown:
    """The means within each subgroup of one column, or for each type of event."""

    column: str
    means: dict[str, ArmMeans]
    # With two subgroups: each group's mean in the second over its mean in the first.
    change: ArmMeans | None = None
    is_before_and_after: bool = False
    # Whether its means are each group's count after a change, over its count before.
    has_changes: bool = False


@dataclass(frozen=True, eq=False)
class GroupMeans:
    adjusted: Adjusted
    window: Window
    counts: ArmMeans
    # Per unit of time at risk, times any exposure.
    rates: ArmMeans
    breakdowns: list[Breakdown]
    # Whether the model had to be resampled for them.
    is_resampled_here: bool

    @classmethod
    def of(cls, analysis: Analysis) -> "GroupMeans":
        """By the main model. Without an effect of a group, all the subjects are one group."""
        trials, is_resampled_here = analysis.trials, False
        if analysis.route.resampler is None and analysis.trial.refit.maximised() is None:
            trials, is_resampled_here = _trials(analysis, _resampled(analysis)), True
        elif analysis.model is not analysis.request.model:
            trials = _trials(analysis, analysis.model)
        adjusted = _adjusted(analysis, trials)
        first, window = adjusted.copies[0], usual_window(analysis.trial)
        first.check_times(np.array([window.until]))

        # By the column or type that each is broken down by, and then by its label.
        whole, in_turn = Quantity(window), analysis.before_and_after
        answer = whole if in_turn is None else _change(in_turn, whole)
        parts = {
            str(one.column): _within(one, whole if one is in_turn else answer)
            for one in _modifiers(analysis)
        }
        if first.types is not None:
            labels = enumerate(first.types.labels)
            parts[TYPE] = {f"{TYPE} = {name}": replace(answer, event_type=k) for k, name in labels}
        changes = {
            str(one.column): _change(one, whole)
            for one in (_modifiers(analysis) if in_turn is None else [in_turn])
            if len(one.subgroups) == 2
        }
        asked = [whole, replace(whole, is_rate=True), *changes.values()]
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
        return cls(adjusted, window, found[whole], found[asked[1]], breakdowns, is_resampled_here)

    @property
    def before_and_after(self) -> Breakdown | None:
        return next((one for one in self.breakdowns if one.is_before_and_after), None)

    @property
    def n_without_events(self) -> int:
        """The groups that have none, counted again for each subgroup or type."""
        within = [means for one in self.breakdowns for means in one.means.values()]
        return sum(len(means.without_events) for means in [self.counts, *within])

    @property
    def headline(self) -> ArmMeans:
        """What the answer takes the ratios of."""
        if self.before_and_after is None:
            return self.counts
        assert self.before_and_after.change is not None
        return self.before_and_after.change


def headline_by(analysis: Analysis, model: BaseEstimator) -> ArmMeans:
    """The means that the answer compares, by another fitted model that takes the user's X."""
    quantity = Quantity(usual_window(analysis.trial))
    if analysis.before_and_after is not None:
        quantity = _change(analysis.before_and_after, quantity)
    return _adjusted(analysis, _trials(analysis, model)).means([quantity])[0]


def usual_window(trial: FittedTrial) -> Window:
    """From the median entry to the median last visit, at which a step baseline is known."""
    panel = trial.panel
    spans = pd.DataFrame({"entry": panel.entry, "last": panel.last_visit})
    is_seen = (trial.subject >= 0) & (panel.last_visit > 0) & (panel.exposure > 0)
    by_subject = spans[is_seen].groupby(trial.subject[is_seen])
    entry, last = by_subject["entry"].min(), by_subject["last"].max()
    copies = trial.refit.study.copies[entry.index]
    return Window(_lower_median(entry.to_numpy(), copies), _lower_median(last.to_numpy(), copies))


def _lower_median(values: np.ndarray, copies: np.ndarray) -> float:
    order = np.argsort(values)
    return float(values[order[np.searchsorted(np.cumsum(copies[order]), copies.sum() / 2)]])


def _modifiers(analysis: Analysis) -> list[Modifier]:
    """Types of event have a breakdown of their own, whether or not the model has their column."""
    return [one for one in analysis.modifiers if one.column != TYPE or analysis.types is None]


def _within(modifier: Modifier, whole: Quantity) -> dict[str, Quantity]:
    return {label: replace(whole, subgroup=one) for label, one in modifier.subgroups.items()}


def _change(modifier: Modifier, whole: Quantity) -> Quantity:
    first, second = modifier.subgroups.values()
    return replace(whole, change=(first, second))


def _resampled(analysis: Analysis) -> BaseEstimator:
    if analysis.route.imputed is not None:
        raise ValueError(
            "This model's means need resamples of every completed copy. Put a resampler inside "
            "MultipleImputation, or use GammaFrailtyRegressor."
        )
    n_resamples = analysis.request.n_resamples
    fit = analysis.resampled(RandomWeighting, analysis.estimator, analysis.seen, n_resamples)
    return analysis.after_steps(fit)


def _trials(analysis: Analysis, model: BaseEstimator) -> list[FittedTrial]:
    request = analysis.request
    X = analysis.table.to_numpy() if analysis.trial.is_array else analysis.table
    return trials_of(model, X, request.y, request.groups, request.sample_weight)


def _adjusted(analysis: Analysis, trials: list[FittedTrial]) -> Adjusted:
    request = analysis.request
    by, reference = (request.by, analysis.levels[0]) if analysis.of_groups else (None, None)
    # A model with one ratio for all types of event would print that ratio for each of them.
    is_by_type = analysis.types is not None and not analysis.has_row_weights
    method = "calibrated" if is_by_type else "auto"
    return Adjusted.of(trials, by, reference, method, True, request.propensity)
