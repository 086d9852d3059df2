"""All the means that describe a trial with deaths, and how much they rest on unseen events."""

from dataclasses import dataclass, replace

import numpy as np

from .._solvers.adjusted.course import Window
from .._solvers.uncertainty.means import ArmMeans
from .._utils.arrays import safe_ratio
from .._utils.typing import Floats
from ..data.tables._interval_roles import TYPE
from ._deaths import COMPOSITE, TIME_ALIVE, TOTAL, WHILE_ALIVE
from ._group_means import Breakdown, GroupMeans, usual_window
from ._means import Adjusted
from ._standardised import Quantity

# The factors that are tried for the events between a last visit and a death.
DELTAS = (0.0, 1.0, 2.0, 4.0)


@dataclass(frozen=True, eq=False)
class DeathMeans:
    """Each arm's total, while-alive rate, composite count and time alive, over one window."""

    # Its counts are the totals and its rates those while alive. It has any types' totals too.
    totals: GroupMeans
    of_estimand: dict[str, ArmMeans]
    delta: float
    # The totals and the while-alive rates for each delta. It is empty if delta can change nothing.
    by_delta: dict[float, dict[str, ArmMeans]]

    @classmethod
    def of(cls, adjusted: Adjusted, delta: float) -> "DeathMeans":
        first = adjusted.copies[0]
        window, lives = _window_of_survivors(adjusted), first.plan.lives
        assert lives is not None
        total = Quantity(window, estimand=TOTAL, delta=delta)
        rate = replace(total, estimand=WHILE_ALIVE, is_rate=True)
        chief = {TOTAL: total, WHILE_ALIVE: rate, COMPOSITE: replace(total, estimand=COMPOSITE)}
        chief[TIME_ALIVE] = Quantity(window, estimand=TIME_ALIVE)
        labels = enumerate([] if first.types is None else first.types.labels)
        of_types = {f"{TYPE} = {name}": replace(total, event_type=k) for k, name in labels}
        tried = {
            other: {one.estimand: replace(one, delta=other) for one in (total, rate)}
            for other in (sorted({*DELTAS, delta}) if lives.has_unseen_events(window) else [])
        }
        named = [chief, of_types, *tried.values()]
        asked = list(dict.fromkeys(quantity for part in named for quantity in part.values()))
        found = dict(zip(asked, adjusted.means(asked), strict=True))
        adjusted.warn_of_fits(asked)
        adjusted.check_empty_arms([total], [found[total]])
        of_estimand, by_type, *by_delta = (
            {name: found[quantity] for name, quantity in part.items()} for part in named
        )
        breakdowns = [Breakdown(TYPE, by_type)] if by_type else []
        totals = GroupMeans(adjusted, window, found[total], found[rate], breakdowns)
        return cls(totals, of_estimand, delta, dict(zip(tried, by_delta, strict=True)))

    @property
    def completed(self) -> Floats:
        """The share of each arm's total that lies between a last visit and a death."""
        without = self.by_delta[0][TOTAL].mean
        return (1 - safe_ratio(without, self.totals.counts.mean, 1)).clip(0)

    def course(self, n_times: int, confidence: float) -> tuple[Floats, Floats]:
        """Evenly spaced times in the window, and each arm's total with its limits at each.

        The second array has the shape (n_arms, 3, n_times).
        """
        window = self.totals.window
        times = np.linspace(window.since, window.until, n_times + 1)[1:]
        totals = [
            Quantity(Window(window.since, t), estimand=TOTAL, delta=self.delta) for t in times
        ]
        each = [
            [means.of_arm(arm, confidence) for arm in range(len(means.mean))]
            for means in self.totals.adjusted.means(totals)
        ]
        figures = [[(one.estimate, one.lower, one.upper) for one in arms] for arms in each]
        return times, np.moveaxis(np.array(figures), 0, -1)


def _window_of_survivors(adjusted: Adjusted) -> Window:
    """The time from the median entry to the median last visit of those who did not die.

    The last visits of the dead would cut the window short just where deaths matter most. It ends
    no later than the last visit in any arm.
    """
    first = adjusted.copies[0]
    trial, lives = first.trial, first.plan.lives
    assert lives is not None
    last_visit, usual = trial.refit.study.last_visit, usual_window(trial)
    has_survived = (lives.died == 0) & (last_visit > 0)
    if not has_survived.any():
        return usual
    until = usual_window(trial, has_survived).until
    reach = min(last_visit[first.plan.arm == arm].max() for arm in range(len(first.arms.levels)))
    return Window(usual.since, min(until, reach)) if min(until, reach) > usual.since else usual
