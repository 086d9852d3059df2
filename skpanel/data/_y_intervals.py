"""``y`` in the interval layout, with a record for each stretch of a subject's time."""

import numpy as np
import pandas as pd
from numpy.lib.recfunctions import repack_fields
from numpy.typing import ArrayLike

from .._cautions import WarningKind, warn
from .._utils.typing import Flags, Records, TargetLike
from ..exceptions import DataWarning
from ._checks import as_numbers, fields_of
from ._flat_table import Panel
from ._flatten_intervals import (
    FIELDS,
    Names,
    check_intervals,
    without_unreported,
)
from ._frames import as_pandas_column
from ._near_ties import merge_near_ties
from ._pairing import warn_of_mismatched_intervals
from ._rules import is_continued
from ._y_subjects import as_panel

MEANING_OF_FLAG = {
    "exact": "a row's events happened at its time, and False or 0 if a visit counted them",
    "terminal": "a row ends in a terminal event, and otherwise False or 0",
}
SUBJECTS_WITHOUT_INTERVALS = WarningKind(
    "subjects-without-intervals",
    DataWarning,
    meaning="A table of intervals was read, or a study was cut into periods, and some subjects "
    "have no visits, or only an entry row, blank rows or rows whose events are unknown. They say "
    "nothing about the rate, and get no rows in X or y. A study with terminal events keeps them, "
    "if their covariates and their time of entry are known.",
    finding="{n_subjects} {n_subjects:subject has|subjects have} no {lacking}, and "
    "{n_subjects:is|are} left out of the estimates: {subjects:list}.",
)
UNCOUNTED_ROWS = WarningKind(
    "uncounted-rows",
    DataWarning,
    meaning="Some subjects have rows after their last count. Nobody counted the events in those "
    "rows, so they are left out, by setting their exposure to 0.",
    finding="{n_subjects} {n_subjects:subject has|subjects have} rows after "
    "{n_subjects:its|their} last count: {subjects:list}. Nobody counted the events in those rows, "
    "so they are left out.",
    cures=["If a visit did count them, enter its count in the subject's last row."],
)


def make_intervals(
    subject: ArrayLike,
    since: ArrayLike,
    time: ArrayLike,
    count: ArrayLike,
    *,
    exposure: ArrayLike | None = None,
    stratum: ArrayLike | None = None,
    exact: bool | ArrayLike = False,
    terminal: ArrayLike | None = None,
) -> Records:
    """Build a target in the interval layout, with a record for each row of X.

    Parameters
    ----------
    subject : array-like of shape (n_rows,)
        The subject's id. Standard errors always allow for it.
    since, time : array-like of shape (n_rows,)
        The row covers (since, time]. Rows may be in any order, start late and leave gaps.
    count : array-like of shape (n_rows,)
        The events found at `time`; NaN if there was no visit then, and the next row reports them.
        Rows after a subject's last visit get the exposure 0, with a warning unless the study has
        terminal events.
    exposure : array-like of shape (n_rows,), optional
        A factor of the row's mean, such as the units in service or the hours run each day.
    stratum : array-like of shape (n_rows,), optional
        Labels. The rows of one stratum share a baseline.
    exact : bool or array-like of shape (n_rows,), default=False
        Whether a row's events happened at its `time`, and none before, as in start and stop
        data. Flags mix such rows with visits. An exact row of no length adds its events to the
        row that ends at that time.
    terminal : array-like of shape (n_rows,), optional
        Whether the row ends in a terminal event, such as death, and so is its subject's last. If
        follow-up ended after the last visit, with or without one, give that time a last row whose
        count is NaN. A subject without any visit has only such rows.

    Returns
    -------
    y : structured ndarray of shape (n_rows,)
        With the fields ``subject``, ``since``, ``time``, ``count``, ``exposure`` and ``stratum``.
        Records are in the order given, so X needs no change. A minus sign on ``exposure`` marks
        an exact row, whose exposure is the absolute value. There is a field ``terminal`` too if
        any follow-up ends in a terminal event, or after the last visit.

    Examples
    --------
    >>> from skpanel import make_intervals
    >>> y = make_intervals(["a", "a", "b"], [0, 2, 5], [2, 6, 9], [None, 3, 1])
    >>> y["count"], y["exposure"]
    (array([nan,  3.,  1.]), array([1., 1., 1.]))

    One subject had events on days 2 and 6, and was watched until day 9:

    >>> make_intervals(1, [0, 2, 6], [2, 6, 9], [1, 1, 0], exact=True)["count"]
    array([1., 1., 0.])
    """
    return build_intervals(subject, since, time, count, exposure, stratum, {}, exact, terminal)


def build_intervals(
    subject: ArrayLike,
    since: ArrayLike,
    time: ArrayLike,
    count: ArrayLike,
    exposure: ArrayLike | None,
    stratum: ArrayLike | None,
    names: Names,
    exact: bool | ArrayLike = False,
    terminal: ArrayLike | None = None,
) -> Records:
    """Build and check a y with a record for each interval, as `make_intervals` does.

    Errors use the user's `names` for the fields.

    An exact row, whose events happened at its end, stays one record, so that X and y keep the same
    rows. Its mark is a minus sign on its exposure, which survives any subset of rows and
    ``numpy.save``. Read it with `exact_rows`, or from a Panel, where exposures are positive and
    `is_exact` has the marks. Only `merged` cuts such a row into a stretch without events and an
    instant with them.

    To cut an exact row, keep the sign on each piece and give the earlier pieces the count 0. A row
    of no length keeps its record, with the count 0, and is absent from the Panel.

    With the field ``terminal``, a subject's last row ends when its follow-up did. If that is after
    its last visit, the row has the count NaN and the exposure 0. A y that has no use for the field
    lacks it.
    """
    given = {
        "subject": subject,
        "since": since,
        "time": time,
        "count": count,
        "exposure": 1.0 if exposure is None else exposure,
        "stratum": 0 if stratum is None else stratum,
    }
    if terminal is not None:
        given["terminal"] = _as_flags(terminal, len(np.atleast_1d(np.asarray(time))), "terminal")
    y = _as_records(given, names)
    times = np.concatenate([y["since"], y["time"]])
    if ((times >= 0) & (times < np.inf)).all():
        y["since"], y["time"] = np.split(merge_near_ties(times), 2)
    is_exact = _as_flags(exact, len(y), "exact")
    if has_deaths := terminal is not None and y["terminal"].any():
        # Follow-up may end at entry, and only a row without exposure may have no length.
        y["exposure"][(y["since"] == y["time"]) & np.isnan(y["count"])] = 0
    runs, unreported = check_intervals(y, names, is_exact)
    if terminal is not None and not (has_deaths or unreported.any()):
        y = repack_fields(y[list(FIELDS)])
    if is_exact.any():
        y["count"][(y["since"] == y["time"]) & (y["count"] > 0)] = 0
        y["count"][runs.row] = np.where(runs.is_visit, runs.count, np.nan)
        # A row that has taken over the events of a row of no length is exact too.
        is_exact[runs.row] = runs.is_exact
        y["exposure"][is_exact & (y["exposure"] > 0)] *= -1
    if unreported.any():
        # With terminal events these rows are not left out: they are time at risk of one.
        if not has_deaths:
            _warn_of_uncounted(runs, unreported, has_ends=terminal is not None)
        y["exposure"][runs.row[unreported]] = 0
    return y


def _warn_of_uncounted(rows: Panel, unreported: Flags, has_ends: bool) -> None:
    """Warn of the `unreported` rows, whose events no visit counted.

    If the study `has_ends`, a last row after a subject's visits is there to say when its follow-up
    ended, and nothing is lost.
    """
    if has_ends:
        is_counted = np.isin(rows.owner, rows.owner[~unreported])
        unreported = unreported & (~is_counted | (is_continued(rows) & (rows.exposure > 0)))
    if len(lost := rows.subject_ids[np.unique(rows.owner[unreported])]):
        warn(UNCOUNTED_ROWS(n_subjects=len(lost), subjects=lost.tolist()))


def _as_records(given: dict[str, ArrayLike], names: Names) -> Records:
    """A structured array from each field's values: one for all the rows, or one for each."""
    n = len(np.atleast_1d(np.asarray(given["time"])))
    columns = {}
    for field, values in given.items():
        if field in ("subject", "stratum"):
            is_list = isinstance(values, list | tuple)
            column = np.asarray(pd.Series(values) if is_list else as_pandas_column(values))
            if column.dtype.kind not in "iu":
                column = column.astype(object)
        elif field == "terminal":
            column = np.asarray(values)
        else:
            column = as_numbers(values, names.get(field, field))
        if column.shape not in ((), (n,)):
            raise ValueError(
                f"{field} has shape {column.shape}. Give one value for each of {n} rows."
            )
        columns[field] = column
    y = np.empty(n, dtype=[(field, column.dtype) for field, column in columns.items()])
    for field, column in columns.items():
        y[field] = column
    return y


def _as_flags(exact: bool | ArrayLike, n: int, name: str) -> Flags:
    flags = as_numbers(exact, name)
    if flags.shape not in ((), (n,)):
        raise ValueError(
            f"{name} has shape {flags.shape}. Give one flag, or one for each of {n} rows."
        )
    flags = np.broadcast_to(flags, n)
    if (wrong := (flags != 0) & (flags != 1)).any():
        raise ValueError(
            f"Row {wrong.argmax() + 1} has {flags[wrong.argmax()]:g} in {name!r}. Give True or 1 "
            f"if {MEANING_OF_FLAG[name]}."
        )
    return flags == 1


def exact_rows(y: Records) -> Flags:
    """Mark the records of the interval layout whose events happened exactly at their `time`."""
    return y["exposure"] < 0


def is_intervals(y: object) -> bool:
    """Whether y has the interval layout, as opposed to a record for each subject."""
    return "since" in fields_of(y)


def as_either(y: object, ids: pd.Index | None = None) -> Panel:
    """Check a y with a record for each subject or for each interval, and convert it to a Panel.

    Records are not joined: each becomes one run of the Panel. `ids` is the index of X. If y seems
    to be in another order than that, there is a warning.
    """
    if not is_intervals(y):
        return as_panel(y, ids)
    if not (isinstance(y, np.ndarray) and set(FIELDS) <= set(fields_of(y)) and y.ndim == 1):
        raise ValueError(
            f"In the interval layout y has the fields {', '.join(FIELDS)}. Build it with "
            "make_intervals, intervals_from_frame or read_intervals."
        )
    runs, unreported = check_intervals(y, {}, None)
    warn_of_mismatched_intervals(y, ids)
    return without_unreported(runs, unreported, "terminal" in fields_of(y))


def with_fixed_covariates(y: object, ids: pd.Index | None, refusal: str) -> Panel:
    """Convert y to a Panel, for a method that needs fixed covariates and follow-up from time 0.

    Only a y with a record for each subject promises that. One with a record for each interval
    raises a ValueError, whose message is `refusal`.
    """
    if is_intervals(y):
        raise ValueError(refusal)
    return as_panel(y, ids)


def subject_of_rows(y: TargetLike) -> np.ndarray:
    """The subject of each record of y: its id, or its position if y has no ids."""
    return _field_or(y, "subject", np.arange(len(y)))


def stratum_of_rows(y: TargetLike) -> np.ndarray:
    """The stratum of each record of y, which is 0 if y has none."""
    return _field_or(y, "stratum", np.zeros(len(y), dtype=np.intp))


def _field_or(y: TargetLike, field: str, otherwise: np.ndarray) -> np.ndarray:
    return np.asarray(y)[field] if field in fields_of(y) else otherwise
