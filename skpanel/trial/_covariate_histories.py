"""Each subject's covariates at every time, including before its first row and after its last."""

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
    """The subjects' covariates as step functions of time, in their own arms and in every other.

    Time from 0 onwards is cut into pieces (start, stop], once for each subject and type of event. A
    piece has one row of X. That row holds until the subject's next row, and the first row holds
    from time 0. The only column that changes without a new row is `period`, from `split_intervals`,
    which follows the time.
    """

    # For each piece: the run whose row of X it has, its subject's number in the study, its times,
    # and the position of its stratum among the model's.
    run: Ints
    subject: Ints
    start: Floats
    stop: Floats
    stratum: Ints | None
    # Each piece's row of X, with the subject in its own arm.
    table: pd.DataFrame
    # For each arm, the pieces' covariates with every subject put in that arm, as the fitted curve
    # takes them.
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
        """A request for the cumulative means at `times`, with everyone in the arm at `level`.

        It has a row for each piece. A piece is a stretch of a subject's time with one row of
        covariates. A time after the piece stops is replaced by that stop.
        """
        until = times[None]
        if np.isfinite(self.stop).any():
            until = np.minimum(until, self.stop[:, None])
        return Query(self.covariates[level], until, stratum=self.stratum)


def _pieces(panel: Panel, run: Ints) -> tuple[Ints, Floats, Floats]:
    """Extend each subject's runs to cover all time, and return their numbers, starts and stops.

    A run is a subject's consecutive intervals that share one row of X. They are sorted by subject,
    type of event and time, and each lasts until the next one starts. The first starts at 0, and the
    last never stops.
    """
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
    """The values of the column `period`, indexed by the times at which they start.

    It is None if there is no such column, or if its periods overlap in time.
    """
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
    """Cut the pieces (start, stop] at the times `cuts`.

    For each new piece, return the number of the piece that it came from, the number of its period,
    its start and its stop.
    """
    starts = np.maximum(start[:, None], np.append(0, cuts))
    stops = np.minimum(stop[:, None], np.append(cuts, np.inf))
    piece, period = np.nonzero(starts < stops)
    return piece, period, starts[piece, period], stops[piece, period]
