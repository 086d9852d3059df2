"""The covariates and the exposure over a forecast's window.

A subject keeps the values of its last row, except for those that the user gives as `ahead`, and for
the seasons.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from .._cautions import WarningKind, silently, warn
from .._solvers.curves import as_times
from .._utils.messages import Either, Text
from .._utils.typing import CovariatesLike, Flags, Floats, Ints
from ..base import Expected
from ..data._checks import Labels, as_numbers
from ..data._faults import plain
from ..data._frames import covariates_of, is_frame, no_such_column
from ..data.tables._interval_roles import CROSSED, LAGGED
from ..exceptions import AssumptionWarning, DataWarning
from ._continuing_runs import continuing_runs, latest_runs, simultaneous_runs
from ._horizon import ROUNDING, ForecastWindow
from ._seasons import SEASONS, follows_calendar, seasons_ahead, seasons_in
from ._subject_counts import RateStretches

EXPOSURE, STRATUM, UNTIL = "exposure", "stratum", "until"

AHEAD_HAS_NO_EFFECT = WarningKind(
    "ahead-has-no-effect",
    DataWarning,
    meaning="A forecast was given new values for a column that the model does not use. The "
    "forecast is the same as without them.",
    finding="{argument:ahead} changes {column!r}, but that changes none of the model's covariates, "
    "so it has no effect.",
    cures=[Either("If it is the exposure, name it 'exposure'.", "")],
)
STALE_LAGGED_VALUE = WarningKind(
    "stale-lagged-value",
    DataWarning,
    meaning="A lagged column's value at the last visit is on no row of X, because no count has "
    "followed it yet. The forecast therefore uses the value from the visit before.",
    finding="The forecast keeps the value of {column!r} that held up to each last visit, and not "
    "the one measured at it.",
    cures=["Give the new values as {argument:ahead}."],
)
IDLE_AT_LAST_VISIT = WarningKind(
    "idle-at-last-visit",
    DataWarning,
    meaning="Some subjects' last rows have an exposure of 0. A forecast carries the last exposure "
    "forward, so it gives those subjects no events.",
    finding="The last exposure of {n_subjects} {n_subjects:subject|subjects} is 0, and the "
    "forecast keeps it, so it gives {n_subjects:that subject|them} no events: {subjects:list}.",
    cures=["If they will be at risk again, give their exposure with {argument:ahead}."],
)
SEASON_HELD_FIXED = WarningKind(
    "season-held-fixed",
    AssumptionWarning,
    meaning="A covariate follows the seasons, but the forecast has no future values for it and "
    "keeps the last. The whole window is then forecast as if it were in the last visit's season.",
    finding="{column!r} rises and falls for all subjects together, as a season does, but the "
    "forecast keeps its last value.",
    cures=[
        Either(
            "Give its values over the horizon as ahead. If add_seasons made it, keep both of its "
            "columns in X under their own names, and give the same dates as entry.",
            "Set it with --ahead, or use --season (not for report).",
        )
    ],
)


def stretches_ahead(
    past: Expected,
    X: CovariatesLike | None,
    window: ForecastWindow,
    ahead: pd.DataFrame | pd.Series | None,
) -> RateStretches:
    """Divide the subjects' windows into stretches, each with its covariates and its exposure."""
    runs = continuing_runs(past, window.length > 0)
    owner = past.panel.owner[runs]
    stretches = RateStretches.of_runs(past, runs, window.opens[owner], window.closes[owner])
    ends_early = past.panel.last_visit[runs] < past.last_visit[owner]
    plan = None if ahead is None else _Plan.of(ahead, X, past.ids, owner, window)
    _warn_of_lagged(X, plan)
    given = [] if plan is None else list(plan.values.columns)
    seasons = seasons_in(X)
    if X is not None and seasons and len(runs) and set(SEASONS).isdisjoint(given):
        if seasons == SEASONS and window.calendar and follows_calendar(X, window.calendar):
            plan = plan or _Plan.without_values(stretches)
            plan = plan.with_seasons(window.calendar.entry_day[owner])
        else:
            warn(SEASON_HELD_FIXED(column=seasons[0]))
    if len(runs) == 0 or (plan is None and not ends_early.any()):
        _warn_of_idle(past, stretches)
        return stretches

    table = covariates_of(X.toarray() if sparse.issparse(X) else X, past.n_rows).iloc[past.row]
    rows, exposure = _latest_values(past, table, runs, ends_early)
    of_exposure: list[str] = []
    if plan is not None:
        stretches = RateStretches.of_runs(past, runs[plan.part], plan.since, plan.time)
        rows, exposure = rows.iloc[plan.part], exposure[plan.part]
        _check_strata(past, table, runs[plan.part], plan.values)
        exposure, of_exposure = _exposure_ahead(past, table, plan, exposure, stretches.owner)
        covariates_given = [name for name in given if name not in of_exposure]
        rows = _with_values(past, rows, plan.values, covariates_given)
    if X is not None:
        covariates = past.fit.covariates(rows if is_frame(X) else rows.to_numpy())
        stretches = replace(stretches, covariates=covariates)
    stretches = replace(stretches, exposure=exposure)
    if not of_exposure:
        _warn_of_idle(past, stretches)
    return stretches


@dataclass(frozen=True, eq=False)
class _Plan:
    """The time to be forecast, cut into pieces that each have one row of future covariate values.

    Each piece extends a continuing run, which is a subject's last stretch of follow-up in one
    stratum.
    """

    # For each piece, the position of its run among the continuing runs.
    part: Ints
    since: Floats
    time: Floats
    # The length of time that the piece's row of `ahead` is for. The piece itself may be shorter.
    length: Floats
    values: pd.DataFrame

    @classmethod
    def of(
        cls,
        ahead: pd.DataFrame | pd.Series,
        X: CovariatesLike | None,
        ids: pd.Index,
        owner: Ints,
        window: ForecastWindow,
    ) -> "_Plan":
        """Cut each forecast's window into pieces, one for each row of `ahead` that applies.

        `ahead` holds the user's future covariates. There is a window for each entry of `owner`,
        which gives its subject's position in `ids`. A subject with several types of event has
        several.
        """
        values, subject, until = _checked(ahead, X)
        if subject is None:
            part, row = np.divmod(np.arange(len(owner) * len(values)), len(values))
        else:
            if not (is_given := ids[owner].isin(subject)).all():
                absent = plain(ids[owner[is_given.argmin()]])
                raise ValueError(f"ahead has no row for subject {absent!r}. Index it by id.")
            place = subject.unique()
            wanted = pd.DataFrame({"id": place.get_indexer(ids[owner])}).reset_index(names="part")
            given = pd.DataFrame({"id": place.get_indexer(subject)}).reset_index(names="row")
            part, row = wanted.merge(given, on="id")[["part", "row"]].to_numpy().T
        order = np.lexsort((until[row], part))
        part, row = part[order], row[order]

        end, horizon = until[row], window.length[owner[part]]
        is_first, is_last = np.diff(part, prepend=-1) != 0, np.diff(part, append=-1) != 0
        if (short := is_last & (end < horizon * (1 - ROUNDING))).any():
            k = short.argmax()
            raise ValueError(
                f"ahead ends at until={end[k]:g} for subject {plain(ids[owner[part[k]]])!r}, short "
                f"of the horizon, {horizon[k]:g}. Give rows up to the horizon."
            )
        begin = np.where(is_first, 0, np.roll(end, 1))
        length = np.where(np.isinf(end), horizon, end) - begin
        kept = begin < horizon
        opens = window.opens[owner[part]]
        since, time = opens + begin, opens + np.minimum(end, horizon)
        return cls(part[kept], since[kept], time[kept], length[kept], values.iloc[row[kept]])

    @classmethod
    def without_values(cls, windows: RateStretches) -> "_Plan":
        """A plan of future covariates that changes none, and leaves each window in one piece."""
        part, since, time = np.arange(len(windows.owner)), windows.since, windows.time
        return cls(part, since, time, time - since, pd.DataFrame(index=part))

    def with_seasons(self, entry_day: Floats) -> "_Plan":
        """Cut the plan at each twelfth of the year, and add the two seasonal covariates.

        For each window that is forecast, `entry_day` is its subject's date of entry in days since
        1970.
        """
        piece, since, time, wave = seasons_ahead(self.since, self.time, entry_day[self.part])
        values = self.values.iloc[piece].assign(**wave)
        return _Plan(self.part[piece], since, time, self.length[piece], values)


def _checked(
    ahead: pd.DataFrame | pd.Series, X: CovariatesLike | None
) -> tuple[pd.DataFrame, pd.Index | None, Floats]:
    """Check `ahead`, the user's table of future covariates, and split it into three parts.

    They are its values, each row's subject, and the time after the forecast's start until which
    each row holds. The subjects are None if every row is for all of them.
    """
    values = ahead.to_frame() if isinstance(ahead, pd.Series) else ahead
    shape = (
        "ahead must be a pandas DataFrame with one row for each subject, indexed by id; or with "
        f"rows for parts of the window, indexed by {UNTIL!r} or by id and {UNTIL!r}."
    )
    if not isinstance(values, pd.DataFrame) or values.empty:
        raise ValueError(shape)
    columns = list(X.columns) if is_frame(X) else []
    if UNTIL in values and UNTIL not in columns:
        values = values.set_index(UNTIL, append=True)
    index = values.index
    n_levels = index.nlevels - index.names.count(UNTIL)
    if not index.is_unique or n_levels > 1:
        raise ValueError(shape)
    for name in values:
        if name == STRATUM and name not in columns:
            raise _stratum_is_fixed(name)
        if name != EXPOSURE and name not in columns:
            fault = no_such_column(name, columns) if columns else f"X has no column {name!r}."
            raise ValueError(f"ahead: {fault} For the exposure, name the column {EXPOSURE!r}.")
    if UNTIL not in index.names:
        return values, index, np.full(len(values), np.inf)
    until = as_times(index.get_level_values(UNTIL), UNTIL)
    subject = index.droplevel(UNTIL) if isinstance(index, pd.MultiIndex) and n_levels else None
    return values, subject, until


def _latest_values(
    past: Expected, table: pd.DataFrame, runs: Ints, ends_early: Flags
) -> tuple[pd.DataFrame, Floats]:
    """The rows of X and the exposures that a forecast carries forward from the last visits.

    `runs` are the positions of the stretches of follow-up that the forecast extends, and `table`
    has the row of X of every stretch.

    A type of event whose last count is blank `ends_early`, so its last row is out of date. It takes
    from its subject's latest row each column in which the types have always agreed.
    """
    panel = past.panel
    rows, exposure = table.iloc[runs].copy(), panel.exposure[runs]
    if not ends_early.any():
        return rows, exposure
    one, other = simultaneous_runs(panel)
    together = panel.time[one] == panel.time[other]
    one, other = one[together], other[together]
    if len(one) == 0:
        return rows, exposure
    source = np.where(ends_early, latest_runs(past)[panel.owner[runs]], runs)
    for name in table:
        codes = pd.factorize(table[name])[0]
        if (codes[one] == codes[other]).all():
            rows[name] = table[name].iloc[source].array
    if (panel.exposure[one] == panel.exposure[other]).all():
        exposure = panel.exposure[source]
    return rows, exposure


def _exposure_ahead(
    past: Expected, table: pd.DataFrame, plan: _Plan, exposure: Floats, owner: Ints
) -> tuple[Floats, list[str]]:
    """The exposure in each part of a forecast's `plan`, and the names of the columns that set it.

    A column of the user's future values sets it if it is called "exposure", or if the exposure of y
    was read from it. Without such a column, `exposure` is returned unchanged.
    """
    panel = past.panel
    is_read = (panel.exposure != 1).any()
    found = {}
    length: Floats
    for name in plan.values.columns:
        if name not in table:
            length = np.ones(len(exposure))
        elif not (is_read and pd.api.types.is_numeric_dtype(table[name])):
            continue
        elif np.allclose(table[name].astype(float), panel.exposure, rtol=ROUNDING, atol=0):
            length = np.ones(len(exposure))
        elif np.allclose(table[name].astype(float), panel.watched, rtol=1e-6, atol=0):
            # A total, such as the hours run over a row.
            length = plan.length
        else:
            continue
        amount = as_numbers(plan.values[name], name)
        Labels(past.ids).check_amounts(amount, owner, name)
        found[name] = np.divide(amount, length, out=np.zeros(len(amount)), where=length > 0)
    exposure = next(iter(found.values()), exposure)
    if not all(np.allclose(other, exposure) for other in found.values()):
        template = "{argument:ahead} gives different exposures in the columns {columns}. Keep one."
        raise ValueError(Text(template, columns=list(found)))
    return exposure, list(found)


def _check_strata(past: Expected, table: pd.DataFrame, runs: Ints, values: pd.DataFrame) -> None:
    """Refuse future `values` that would move a subject to another stratum during a forecast.

    They would do so by changing a column of X that the strata were read from.
    """
    panel = past.panel
    if panel.strata is None or panel.n_strata == 1:
        return
    for name in values.columns.intersection(table.columns):
        column = table[name].to_numpy(dtype=object)
        pairs = set(zip(panel.strata[panel.stratum].tolist(), column, strict=True))
        is_stratum = all(
            label == value or str(value) in str(label).split(CROSSED, 1) for label, value in pairs
        )
        if is_stratum and (values[name].to_numpy(dtype=object) != column[runs]).any():
            raise _stratum_is_fixed(name)


def _stratum_is_fixed(name: object) -> ValueError:
    template = (
        "{argument:ahead} cannot change the stratum, as its column {column!r} would. Leave it out "
        "or, to forecast a move, fit the column as a covariate."
    )
    return ValueError(Text(template, column=name))


def _with_values(
    past: Expected, rows: pd.DataFrame, values: pd.DataFrame, meant: list[str]
) -> pd.DataFrame:
    """A copy of these `rows` of X, with the future `values` in place of their own.

    `meant` names the columns that the user gave as future covariates. There is a warning for each
    whose new values change nothing that the model sees.
    """
    new = rows.copy()
    for name in values.columns.intersection(rows.columns):
        new[name] = values[name].array
    for name in rows.columns.intersection(meant):
        if (new[name].to_numpy(dtype=object) == rows[name].to_numpy(dtype=object)).all():
            continue
        without = new.copy()
        without[name] = rows[name].array
        with silently():
            is_unused = np.array_equal(past.fit.covariates(without), past.fit.covariates(new))
        if is_unused:
            warn(AHEAD_HAS_NO_EFFECT(column=name))
    return new


def _warn_of_lagged(X: CovariatesLike | None, plan: _Plan | None) -> None:
    lagged = X.attrs.get(LAGGED, []) if isinstance(X, pd.DataFrame) else []
    if stale := [name for name in lagged if plan is None or name not in plan.values]:
        warn(STALE_LAGGED_VALUE(column=stale[0]))


def _warn_of_idle(past: Expected, stretches: RateStretches) -> None:
    is_idle = (stretches.exposure == 0) & (stretches.time > stretches.since)
    if len(idle := past.ids[np.unique(stretches.owner[is_idle])]):
        warn(IDLE_AT_LAST_VISIT(n_subjects=len(idle), subjects=idle.tolist()))
