"""The covariates and the exposure over a forecast's window: the last seen, or those given."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from .._cautions import silently, warn
from .._solvers.curves import as_times
from .._utils.typing import CovariatesLike, Flags, Floats, Ints
from ..base import Expected
from ..data._checks import Labels, as_numbers
from ..data._faults import first_ten, plain
from ..data._frames import covariates_of, is_frame, no_such_column
from ..data.tables._interval_roles import CROSSED, LAGGED
from ._horizon import ROUNDING, ForecastWindow, going_on, latest_runs, side_by_side
from ._subject_counts import RateStretches

EXPOSURE, STRATUM, UNTIL = "exposure", "stratum", "until"


def stretches_ahead(
    past: Expected,
    X: CovariatesLike | None,
    window: ForecastWindow,
    ahead: pd.DataFrame | pd.Series | None,
) -> RateStretches:
    runs = going_on(past, window)
    owner = past.panel.owner[runs]
    stretches = RateStretches.of_runs(past, runs, window.opens[owner], window.closes[owner])
    is_behind = past.panel.last_visit[runs] < past.last_visit[owner]
    plan = None if ahead is None else _Plan.of(ahead, X, past.ids, owner, window)
    _warn_of_lagged(X, plan)
    if len(runs) == 0 or (plan is None and not is_behind.any()):
        _warn_of_idle(past, stretches)
        return stretches

    table = covariates_of(X.toarray() if sparse.issparse(X) else X, past.n_rows).iloc[past.row]
    rows, exposure = _brought_up_to_date(past, table, runs, is_behind)
    of_exposure: list[str] = []
    if plan is not None:
        stretches = RateStretches.of_runs(past, runs[plan.part], plan.since, plan.time)
        rows, exposure = rows.iloc[plan.part], exposure[plan.part]
        _check_strata(past, table, runs[plan.part], plan.values)
        exposure, of_exposure = _exposure_ahead(past, table, plan, exposure, stretches.owner)
        rows = _with_values(past, rows, plan.values, of_exposure)
    if X is not None:
        covariates = past.fit.covariates(rows if is_frame(X) else rows.to_numpy())
        stretches = replace(stretches, covariates=covariates)
    stretches = replace(stretches, exposure=exposure)
    if not of_exposure:
        _warn_of_idle(past, stretches)
    return stretches


@dataclass(frozen=True, eq=False)
class _Plan:
    """The window of each run that goes on, in pieces; and the row of `ahead` for each piece."""

    # The run's position among those that go on.
    part: Ints
    since: Floats
    time: Floats
    # The time for which the row was given, which the window's end may have cut short.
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


def _checked(
    ahead: pd.DataFrame | pd.Series, X: CovariatesLike | None
) -> tuple[pd.DataFrame, pd.Index | None, Floats]:
    """The values; each row's subject, unless all rows are for everyone; and until when it holds."""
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


def _brought_up_to_date(
    past: Expected, table: pd.DataFrame, runs: Ints, is_behind: Flags
) -> tuple[pd.DataFrame, Floats]:
    """The rows and exposures of these runs. A type of event that ends early takes from the
    subject's last row whatever the types have always had in common."""
    panel = past.panel
    rows, exposure = table.iloc[runs].copy(), panel.exposure[runs]
    if not is_behind.any():
        return rows, exposure
    one, other = side_by_side(panel)
    together = panel.time[one] == panel.time[other]
    one, other = one[together], other[together]
    if len(one) == 0:
        return rows, exposure
    source = np.where(is_behind, latest_runs(past)[panel.owner[runs]], runs)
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
    """The exposure of each piece, and the columns of `ahead` that set it.

    Those are "exposure", and any column of X that the exposure of y was read from.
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
        raise ValueError(f"ahead gives different exposures in the columns {list(found)}. Keep one.")
    return exposure, list(found)


def _check_strata(past: Expected, table: pd.DataFrame, runs: Ints, values: pd.DataFrame) -> None:
    """Refuse a new value in a column of X that the strata were read from."""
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
    return ValueError(
        f"ahead cannot change the stratum, as its column {name!r} would. Leave it out or, to "
        "forecast a move, fit the column as a covariate."
    )


def _with_values(
    past: Expected, rows: pd.DataFrame, values: pd.DataFrame, of_exposure: list[str]
) -> pd.DataFrame:
    """The rows with the values ahead. A column that changes nothing gets a warning."""
    new = rows.copy()
    for name in values.columns.intersection(rows.columns):
        new[name] = values[name].array
    for name in values.columns.intersection(rows.columns).difference(of_exposure):
        if (new[name].to_numpy(dtype=object) == rows[name].to_numpy(dtype=object)).all():
            continue
        without = new.copy()
        without[name] = rows[name].array
        with silently():
            is_unused = np.array_equal(past.fit.covariates(without), past.fit.covariates(new))
        if is_unused:
            warn(
                f"ahead changes {name!r}, but that changes none of the model's covariates, so it "
                f"has no effect. If it is the exposure, name it {EXPOSURE!r}."
            )
    return new


def _warn_of_lagged(X: CovariatesLike | None, plan: _Plan | None) -> None:
    lagged = X.attrs.get(LAGGED, []) if isinstance(X, pd.DataFrame) else []
    if stale := [name for name in lagged if plan is None or name not in plan.values]:
        warn(
            f"The forecast keeps the value of {stale[0]!r} that held up to each last visit, and "
            "not the one measured at it. Give the new values as ahead."
        )


def _warn_of_idle(past: Expected, stretches: RateStretches) -> None:
    is_idle = (stretches.exposure == 0) & (stretches.time > stretches.since)
    if len(idle := past.ids[np.unique(stretches.owner[is_idle])]):
        warn(
            f"The last exposure of {len(idle)} subjects is 0, and the forecast keeps it, so it "
            f"gives them no events: {first_ten(idle, end='.')} If they will be at risk again, give "
            "their exposure as ahead."
        )
