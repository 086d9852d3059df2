"""The time of year as two covariates, in the rows of a study and over a forecast's window."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._utils.messages import Either, Text
from .._utils.typing import CovariatesLike, Floats, Ints, Records
from ..data._flat_periods import cut
from ..data._frames import covariates_of, index_of, is_frame, to_pandas
from ..data._y_intervals import as_either, is_intervals
from ..data._y_split import pieces_of
from ..data.tables._calendar import YEAR
from ._calendar import StudyCalendar

SEASONS = ["season_cos", "season_sin"]
# The season changes in steps of this many days, counted from the start of 1970.
STEP = YEAR / 12
# A piece of fewer days than this arose from rounding, and may lie on either side of a step.
SLIVER = 1e-6


def add_seasons(
    X: CovariatesLike | None, y: Records, entry: ArrayLike
) -> tuple[pd.DataFrame, Records]:
    """Add the time of year to a study's covariates, so that the rate can follow the seasons.

    The year is divided into twelve equal steps, which are close to the months. The rows are cut at
    each step, as :func:`split_intervals` cuts them. Each piece gets the cosine and the sine of the
    time of year at the middle of its step. In a model with both, the logarithm of the rate has a
    yearly wave, whose height and peak are fitted. :func:`forecast` and :func:`forecast_total`
    continue the wave over their window, if they are given the same `entry` and an X that
    still has both columns under their own names.

    Parameters
    ----------
    X : DataFrame, array-like or None
        Covariates, with a row for each record of `y`.
    y : structured ndarray
        In the interval layout, with times in days since entry.
    entry : date or array-like
        The date of entry: one for all, one for each subject in order of id, or one for each row
        of X. The readers sort X by subject, so its rows may not be in the order of your table.

    Returns
    -------
    X : pandas DataFrame
        A row for each piece, with the new columns ``season_cos`` and ``season_sin``. Keep any
        weights or clusters in X, so that they too are repeated for each piece.
    y : structured ndarray of shape (n_pieces,)
        In the interval layout. A piece that ends without a visit has the count NaN.

    Examples
    --------
    >>> import skpanel as sp
    >>> X, y = sp.add_seasons(None, sp.make_intervals(["a"], [0], [80], [4]), "2021-01-10")
    >>> X["season_cos"].round(2).tolist(), y["time"].round(), y["count"]
    ([0.97, 0.71, 0.26], array([21., 52., 80.]), array([nan, nan,  4.]))
    """
    if not is_intervals(y):
        raise ValueError(
            "The season changes between visits, so y must have the interval layout. Build it with "
            "intervals_from_frame, read_intervals or make_intervals."
        )
    covariates, index = covariates_of(X, len(y)), index_of(X)
    if len(covariates) != len(y):
        raise ValueError(
            f"X has {len(covariates)} rows but y has {len(y)}. Give one for each record."
        )
    check_names_are_free(list(covariates.columns))
    calendar = StudyCalendar.of_dates(as_either(y, index), entry, len(y), index)
    row, pieces, wave = cut_at_seasons(y, calendar)
    return covariates.iloc[row].assign(**wave), pieces


def check_names_are_free(columns: list[str]) -> None:
    if taken := [name for name in SEASONS if name in columns]:
        template = Either(
            "X has a column {column!r} already. Rename it, unless X has its seasons.",
            "--season adds a covariate {column!r}, and there is one. Rename it.",
        )
        raise ValueError(Text(template, column=taken[0]))


def cut_at_seasons(y: Records, calendar: StudyCalendar) -> tuple[Ints, Records, dict[str, Floats]]:
    """Cut the rows of y wherever the calendar passes into another twelfth of the year.

    Return the row of y that each piece came from, the pieces as a new y, and their two seasonal
    covariates by name.
    """
    shift = calendar.entry_day[calendar.entry.index.get_indexer(pd.Index(y["subject"]))]
    cuts = _step_ends(shift + y["since"], shift + y["time"])
    row, step, pieces = pieces_of(y, cuts, shift)
    return row, pieces, _wave(cuts[step])


def seasons_ahead(
    since: Floats, time: Floats, entry_day: Floats
) -> tuple[Ints, Floats, Floats, dict[str, Floats]]:
    """Cut the intervals (since, time] wherever they pass into another twelfth of the year.

    The times are days since entry, and `entry_day` is in days since 1970. Return the interval that
    each piece came from, its start and its end as times since entry, and its two seasonal
    covariates by name.
    """
    first_day, last_day = entry_day + since, entry_day + time
    cuts = _step_ends(first_day, last_day)
    stretch, step, starts, ends = cut(first_day, last_day, cuts, True)
    bounds = since[stretch], time[stretch]
    starts, ends = (np.clip(days - entry_day[stretch], *bounds) for days in (starts, ends))
    return stretch, starts, ends, _wave(cuts[step])


def seasons_in(X: CovariatesLike | None) -> list[str]:
    """Those of the names that `add_seasons` gives which are columns of X."""
    return [name for name in SEASONS if is_frame(X) and name in X.columns]


def follows_calendar(X: CovariatesLike, calendar: StudyCalendar) -> bool:
    """Whether X's seasons are those that `add_seasons` makes from these dates of entry.

    A user's own columns may have the same names, and must not be replaced.
    """
    panel = calendar.panel
    runs = np.flatnonzero(panel.last_visit - panel.entry > SLIVER)
    middle = calendar.entry_day[panel.owner[runs]] + (panel.entry + panel.last_visit)[runs] / 2
    expected = _wave(STEP * np.ceil(middle / STEP))
    found = to_pandas(X, SEASONS).iloc[panel.row[runs]].apply(pd.to_numeric, errors="coerce")
    return all(np.allclose(found[name], expected[name], atol=1e-6) for name in SEASONS)


def _step_ends(first_day: Floats, last_day: Floats) -> Floats:
    """The boundaries between twelfths of the year, in days since 1970, that span all these days.

    The first is at or before the earliest `first_day`, and the last is at or after the latest
    `last_day`.
    """
    return STEP * np.arange(np.floor(first_day.min() / STEP), np.ceil(last_day.max() / STEP) + 1)


def _wave(step_end: Floats) -> dict[str, Floats]:
    """The cosine and sine of the time of year, at the middle of some twelfths of the year.

    `step_end` has the end of each twelfth, in days since 1970.
    """
    angle = 2 * np.pi * (step_end - STEP / 2) / YEAR
    return dict(zip(SEASONS, (np.cos(angle), np.sin(angle)), strict=True))
