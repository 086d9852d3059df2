"""Tables with one row per visit, to and from ``(X, y)``."""

import difflib
import warnings
from collections.abc import Sequence
from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd
from pandas.api import types

from .._utils.typing import Ints, Records
from ._checks import Labels, build_panel, plain
from ._rows import Rows
from ._targets import as_panel, to_records

DROP_HINT = 'Fill it in, or use missing="drop" to leave out the subject.'


def panel_from_frame(
    frame: Any,
    *,
    id: str,
    time: str,
    count: str,
    covariates: Sequence[str] = (),
    cumulative: bool = False,
    follow_up: str | None = None,
    terminal: str | None = None,
    start: str | None = None,
    missing: str = "raise",
) -> tuple[pd.DataFrame, Records]:
    """Build covariates and a panel target from a table of visits.

    Parameters
    ----------
    frame : pandas or polars DataFrame
        One row per visit, in any order. A subject without visits has one row, either with time 0
        and count 0, or with both missing and a `follow_up` time.
    id, time, count : str
        The columns with the subject, the time since entry, and the number of new events.
    covariates : sequence of str, default=()
        Columns that are constant within a subject. Text stays text.
    cumulative : bool, default=False
        Whether `count` holds the number of events since entry.
    follow_up : str, optional
        The column with the end of follow-up. By default follow-up ends at the last visit.
    terminal : str, optional
        The column that is 1 or True if follow-up ended with a terminal event, either on all of a
        subject's rows or on the last alone.
    start : str, optional
        The column with the date of entry, when `time` and `follow_up` hold dates. Times are then
        in days. With numeric times, it is subtracted from them.
    missing : {"raise", "drop"}, default="raise"
        "drop" leaves out every subject with a missing value, and warns how many.

    Returns
    -------
    X : pandas DataFrame
        One row per subject, indexed by sorted id.
    y : structured ndarray
        As from :func:`make_panel`.

    Examples
    --------
    >>> import pandas as pd
    >>> from skpanel import panel_from_frame
    >>> visits = pd.DataFrame(
    ...     {"who": ["b", "a", "a"], "month": [2, 6, 3], "new": [0, 2, 1], "dose": [0, 5, 5]}
    ... )
    >>> X, y = panel_from_frame(visits, id="who", time="month", count="new", covariates=["dose"])
    >>> X["dose"].to_dict(), y["time"][0]
    ({'a': 5, 'b': 0}, array([3., 6.]))
    """
    if missing not in ("raise", "drop"):
        raise ValueError(f"missing must be 'raise' or 'drop', not {missing!r}.")
    covariates = as_names(covariates)
    if len(set(covariates)) < len(covariates):
        raise ValueError(f"covariates names a column twice: {covariates}. Name each once.")
    optional = [name for name in (follow_up, terminal, start) if name is not None]
    table = _select(frame, list(dict.fromkeys([id, time, count, *covariates, *optional])))

    absent = table.isna()
    if table[id].dtype.kind == "O":
        absent[id] |= table[id].isin([""])
    if terminal is not None and absent[terminal].any() and (table[terminal].dropna() == 1).all():
        raise ValueError(
            f"Column {terminal!r} is missing wherever it is not 1. Enter 0 for the subjects "
            "without a terminal event."
        )
    no_visit = (absent[time] & absent[count]).to_numpy()
    if follow_up is not None:
        no_visit = no_visit & ~table[id].duplicated(keep=False).to_numpy()
        absent.loc[no_visit, [time, count]] = False
    table = _handle_missing(table, absent, id, missing)
    subject, ids = _subjects(table[id], id)
    labels = Labels(ids, time, count, follow_up or "follow_up", terminal or "terminal", DROP_HINT)
    rows = Rows(table, subject, labels)

    for name in (*covariates, follow_up, start):
        if name is not None:
            rows.check_constant(name)
    for name in covariates:
        if types.is_float_dtype(table[name]):
            rows.refuse_if(np.isinf(rows.numbers(name)), name, "an infinite value", "Correct it.")
    times = np.where(table[time].isna(), 0, rows.elapsed(time, start))
    panel = build_panel(
        subject,
        times,
        np.where(table[count].isna(), 0, rows.numbers(count)),
        None if follow_up is None else rows.elapsed(follow_up, start)[rows.first],
        np.zeros(len(ids), dtype=bool) if terminal is None else rows.terminal(terminal, times),
        cumulative,
        labels,
    )
    return table[covariates].iloc[rows.first].set_axis(ids), to_records(panel)


def panel_to_frame(X: Any, y: Records) -> pd.DataFrame:
    """Lay a study out with one row per visit.

    Parameters
    ----------
    X : DataFrame, array-like or None
        Covariates. The index of a pandas frame supplies the ids.
    y : structured ndarray
        As from :func:`make_panel`.

    Returns
    -------
    frame : pandas DataFrame
        With the columns ``id``, ``time``, ``count`` (new events), ``follow_up``, ``terminal`` and
        the covariates. A subject without visits gets one row, with time 0 and count 0.

    Examples
    --------
    >>> from skpanel import make_panel, panel_to_frame
    >>> panel_to_frame([[7], [9]], make_panel([[1, 4], [2]], [[1, 2], [0]]))
       id  time  count  follow_up  terminal  x0
    0   0   1.0    1.0        4.0     False   7
    1   0   4.0    2.0        4.0     False   7
    2   1   2.0    0.0        2.0     False   9
    """
    panel = as_panel(y)
    covariates = to_pandas(np.empty((len(panel), 0)) if X is None else X)
    if len(covariates) != len(panel):
        raise ValueError(f"X has {len(covariates)} rows but y has {len(panel)} subjects.")
    if not covariates.index.is_unique:
        raise ValueError("X's index repeats an id. Use X.reset_index(drop=True) to number them.")
    rows = np.repeat(np.arange(len(panel)), np.maximum(panel.n_visits, 1))
    time, count = np.zeros((2, len(rows)))
    is_visit = panel.n_visits[rows] > 0
    time[is_visit], count[is_visit] = panel.time, panel.count
    visits = pd.DataFrame(
        {
            "id": covariates.index[rows],
            "time": time,
            "count": count,
            "follow_up": panel.follow_up[rows],
            "terminal": panel.terminal[rows],
        }
    )
    if clash := [name for name in covariates if name in visits]:
        raise ValueError(f"X has a column {clash[0]!r}, a name that the visits need. Rename it.")
    return pd.concat([visits, covariates.iloc[rows].reset_index(drop=True)], axis=1)


def to_pandas(table: Any, columns: list[str] | None = None) -> pd.DataFrame:
    """A pandas frame from any frame or array, without needing pyarrow."""
    if isinstance(table, pd.DataFrame):
        return table if columns is None else table[columns]
    frame = nw.from_native(table, eager_only=True, pass_through=True)
    if not isinstance(frame, nw.DataFrame):
        return pd.DataFrame(table).rename(columns="x{}".format)
    values = {name: frame.get_column(name).to_numpy() for name in columns or frame.columns}
    return pd.DataFrame(values)


def as_names(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def no_such_column(name: Any, available: Sequence[Any]) -> ValueError:
    spelled = {str(column).casefold(): column for column in available}
    nearest = difflib.get_close_matches(str(name).casefold(), spelled, n=1)
    hint = f" Did you mean {spelled[nearest[0]]!r}?" if nearest else ""
    shown = ", ".join(map(repr, available[:20])) + (", ..." if len(available) > 20 else "")
    return ValueError(f"There is no column {name!r}.{hint} The columns are {shown}.")


def _select(frame: Any, columns: list[str]) -> pd.DataFrame:
    if not (isinstance(frame, pd.DataFrame) or nw.dependencies.is_into_dataframe(frame)):
        raise TypeError(f"frame must be a pandas or polars DataFrame, not {type(frame).__name__}.")
    is_pandas = isinstance(frame, pd.DataFrame)
    available = list((frame if is_pandas else nw.from_native(frame)).columns)
    for name in columns:
        if name not in available:
            if is_pandas and name in frame.index.names:
                raise ValueError(f"{name!r} is in the index. Make it a column with reset_index().")
            raise no_such_column(name, available)
        if available.count(name) > 1:
            raise ValueError(f"Several columns are called {name!r}. Rename or remove all but one.")
    table = to_pandas(frame, columns).reset_index(drop=True)
    if len(table) == 0:
        raise ValueError("The table has no rows. Give one row per visit.")
    return table


def _handle_missing(table: pd.DataFrame, absent: pd.DataFrame, id: str, how: str) -> pd.DataFrame:
    if absent[id].any():
        raise ValueError(
            f"Row {absent[id].argmax() + 1} of the data has a missing value in column {id!r}, so "
            "its subject is unknown. Put the id on every row."
        )
    incomplete = absent.any(axis=1).to_numpy()
    if not incomplete.any():
        return table
    if how == "raise":
        row = incomplete.argmax()
        Labels(table[id]).refuse(row, absent.iloc[row].idxmax(), "a missing value", DROP_HINT)
    lost, n = table[id][incomplete].unique(), table[id].nunique()
    where = ", ".join(map(repr, absent.columns[absent.any()]))
    if len(lost) == n:
        raise ValueError(f"Every subject has a missing value in {where}. Leave those columns out.")
    shown = ", ".join(repr(plain(name)) for name in lost[:10]) + (", ..." if len(lost) > 10 else "")
    warnings.warn(
        f"Dropped {len(lost)} of {n} subjects with missing values in {where}: {shown}.",
        stacklevel=3,
    )
    return table[~table[id].isin(lost)].reset_index(drop=True)


def _subjects(column: pd.Series, name: str) -> tuple[Ints, pd.Index]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(column.cat.categories.dtype)
    subject, ids = pd.factorize(column, sort=True)
    return subject.astype(np.intp), ids.rename(name)
