"""Each subject's covariates over all time, also before its first row and after its last."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._solvers.curves import Query
from .._utils.typing import Floats, Ints
from ..data._event_types import EventTypes
from ..data._flat_table import Panel
from ..data._y_split import PERIOD
from ._arms import Arms
from ._fitted_trial import FittedTrial


@dataclass(frozen=True, eq=False)
class CovariateHistories:
    """Pieces (start, stop] of time, which cover it once for each subject and type of event.

    A row of X holds until the subject's next row, and the first one from time 0. Only the column
    `period`, from `split_intervals`, moves on by itself.
    """

    # For each piece: the run whose row it has, its subject in the study, and its times.
    run: Ints
    subject: Ints
    start: Floats
    stop: Floats
    stratum: Ints | None
    # The rows of X, with each subject in its own arm.
    table: pd.DataFrame
    # The covariates as the curve takes them, with every subject in each arm in turn.
    covariates: list[Floats]

    @classmethod
    def of(cls, trial: FittedTrial, arms: Arms) -> "CovariateHistories":
        panel, mean = trial.panel, trial.route.mean_function()
        run, start, stop = _pieces(panel, np.flatnonzero(trial.subject >= 0))
        table = trial.table.iloc[trial.row[run]]
        if (periods := _periods(trial)) is not None:
            piece, period, start, stop = _cut(start, stop, periods.index.to_numpy()[1:])
            run = run[piece]
            table = table.iloc[piece].assign(**{PERIOD: periods.array[period]})
        covariates = [
            mean.covariates(trial.for_model(arms.given(table, k))) for k in range(len(arms.levels))
        ]
        return cls(run, trial.subject[run], start, stop, trial.stratum_of(run), table, covariates)

    def query(self, level: int, times: Floats) -> Query:
        """For the mean from time 0, at each of these times or at the piece's stop."""
        until = times[None]
        if np.isfinite(self.stop).any():
            until = np.minimum(until, self.stop[:, None])
        return Query(self.covariates[level], until, stratum=self.stratum)


def _pieces(panel: Panel, run: Ints) -> tuple[Ints, Floats, Floats]:
    """These runs in order of series and time, each from its start until the next one's."""
    series = panel.owner[run]
    if (types := EventTypes.of(panel)) is not None:
        series = series * len(types.labels) + types.of_run[run]
    order = np.lexsort((panel.entry[run], series))
    run, series = run[order], series[order]
    is_first = np.diff(series, prepend=-1) != 0
    start = np.where(is_first, 0, panel.entry[run])
    stop = np.append(np.where(is_first[1:], np.inf, start[1:]), np.inf)
    return run, start, stop


def _periods(trial: FittedTrial) -> pd.Series | None:
    """The values of the column `period`, indexed by their starts, if they follow one another."""
    if PERIOD not in trial.table or not trial.panel.entry.any():
        return None
    period = trial.table[PERIOD].iloc[trial.row].reset_index(drop=True)
    spans = pd.DataFrame({"start": trial.panel.entry, "stop": trial.panel.last_visit})
    by_period = spans.groupby(period, observed=True)
    first = by_period["start"].idxmin().to_numpy()
    start, stop = spans["start"].to_numpy()[first], by_period["stop"].max().to_numpy()
    order = np.argsort(start)
    if (stop[order][:-1] > start[order][1:]).any():
        return None
    return period.iloc[first[order]].set_axis(start[order])


def _cut(start: Floats, stop: Floats, cuts: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """The pieces cut at these times: each new one's old piece, its period, its start and stop."""
    starts = np.maximum(start[:, None], np.append(0, cuts))
    stops = np.minimum(stop[:, None], np.append(cuts, np.inf))
    piece, period = np.nonzero(starts < stops)
    return piece, period, starts[piece, period], stops[piece, period]
