"""The time that a forecast is for, and the rows of the past that go on through it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._cautions import warn
from .._solvers.curves import as_times
from .._utils.typing import Floats, Ints
from ..base import Expected
from ..data._faults import first_ten, plain
from ..data._flat_table import Panel
from ..data._frames import check_aligned
from ._subject_counts import History

# Times that agree to this share are the same.
ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class ForecastWindow:
    """For each subject, the times since entry at which it opens and closes."""

    opens: Floats
    closes: Floats

    @classmethod
    def of(cls, history: History, horizon: ArrayLike, start: ArrayLike | None) -> "ForecastWindow":
        past = history.past
        panel, last = past.panel, past.last_visit
        horizon = _one_each(horizon, past.ids, "horizon")
        if panel.terminal.any():
            warn(
                f"{panel.terminal.sum()} subjects' follow-up ended in a terminal event, so their "
                "forecast is 0."
            )
            horizon[panel.owner[panel.terminal]] = 0
        opens = last if start is None else _one_each(start, past.ids, "start")
        if (early := (opens < last * (1 - ROUNDING)) & (horizon > 0)).any():
            k = int(early.argmax())
            raise ValueError(
                f"The window of subject {plain(past.ids[k])!r} opens at time {opens[k]:g}, before "
                f"its last visit at {last[k]:g}, so some of its events are known already. Give a "
                "later start, as a time since entry, or use backtest to forecast the past."
            )
        opens = np.maximum(opens, last)
        unseen = np.where((last > 0) & (horizon > 0), opens - last, 0)
        if (reach := np.max(unseen + horizon)) > (length := history.predictive.length):
            named = (
                "The time from a last visit to the window's end" if unseen.any() else "The horizon"
            )
            warn(
                f"{named}, {reach:g}, is longer than the study, {length:g}. The forecast rests on "
                "the baseline's form, which no data support that far."
            )
        first = history.predictive.first_entry
        if (is_before := (horizon > 0) & (opens + horizon / 2 < first)).any():
            k = int(is_before.argmax())
            warn(
                f"The window of subject {plain(past.ids[k])!r} opens at time {opens[k]:g}, but the "
                f"fit's data begin at {first:g}, and do not support a forecast before that. If the "
                "times are calendar years or ages, give the time at which it opens as start."
            )
        return cls(opens, opens + horizon)

    @property
    def length(self) -> Floats:
        return self.closes - self.opens


def _one_each(times: ArrayLike, ids: pd.Index, name: str) -> Floats:
    check_aligned(times, ids, name)
    values = as_times(times, name)
    if values.shape not in ((1,), (len(ids),)) or np.isinf(values).any():
        raise ValueError(f"{name} must be one finite time, or one for each of {len(ids)} subjects.")
    return np.resize(values, len(ids))


def side_by_side(runs: Panel) -> tuple[Ints, Ints]:
    """Pairs of runs in which one subject is in two strata at once, as with types of event."""
    order = np.lexsort((runs.stratum, runs.time, runs.owner))
    one, other = order[:-1], order[1:]
    at_once = (runs.owner[one] == runs.owner[other]) & (runs.entry[other] < runs.time[one])
    return one[at_once], other[at_once]


def latest_runs(past: Expected) -> Ints:
    """For each subject, the run that ends last."""
    panel = past.panel
    reaches_end = np.flatnonzero(panel.last_visit == past.last_visit[panel.owner])
    latest = np.zeros(len(past.ids), dtype=np.intp)
    latest[panel.owner[reaches_end]] = reaches_end
    return latest


def going_on(past: Expected, window: ForecastWindow) -> Ints:
    """The runs that go on: a subject's last in each stratum that it has not left for another.

    A type of event whose last count is blank ends early, but has not been left.
    """
    runs = past.panel
    is_last = np.diff(runs.series, append=-1) != 0
    is_going = is_last & (window.length > 0)[runs.owner]
    if runs.n_strata == 1:
        return np.flatnonzero(is_going)

    one, other = side_by_side(runs)
    links = np.ones(len(one)), (runs.stratum[one], runs.stratum[other])
    graph = sparse.csr_array(links, shape=(runs.n_strata,) * 2)
    family = connected_components(graph, directed=False)[1]
    current = family[runs.stratum[latest_runs(past)]]
    is_going &= family[runs.stratum] == current[runs.owner]

    n_going = np.bincount(runs.owner[is_going], minlength=len(current))
    if (lacks := (n_going > 0) & (n_going < np.bincount(family)[current])).any():
        warn(
            f"{lacks.sum()} subjects have no count of some type of event that others have, so "
            f"their forecasts leave that type out: {first_ten(past.ids[lacks], end='.')}"
        )
    return np.flatnonzero(is_going)
