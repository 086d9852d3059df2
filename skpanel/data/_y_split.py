"""A study cut into periods, so that an effect can differ between them."""

from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._cautions import warn
from .._utils.typing import CovariatesLike, Floats, Ints, Records
from ._checks import as_numbers, fields_of
from ._flat_periods import cut
from ._frames import check_same_length, check_unique_ids, covariates_of
from ._near_ties import merge_near_ties
from ._y_intervals import (
    SUBJECTS_WITHOUT_INTERVALS,
    as_either,
    exact_rows,
    is_intervals,
    make_intervals,
)
from ._y_subjects import as_panel

PERIOD = "period"


def split_intervals(
    X: CovariatesLike | None, y: Records, at: float | ArrayLike
) -> tuple[pd.DataFrame, Records]:
    """Cut a study's rows at given times, so that an effect can differ between the periods.

    A count that spans a cut is carried: the pieces before its visit have the count NaN, and the
    model shares the events among them. The earlier pieces of an exact row have the count 0. The
    cuts alone change no fit.

    Parameters
    ----------
    X : DataFrame, array-like or None
        Covariates, with a row for each record of `y`.
    y : structured ndarray
        In either layout. With a record for each subject, the index of a pandas `X` supplies the
        ids. A study with terminal events keeps them, and gets a row with the count NaN for any
        follow-up after a subject's last visit, and for each subject without visits.
    at : float or array-like of float
        The times of the cuts. An event or a visit at a cut belongs to the period before it.

    Returns
    -------
    X : pandas DataFrame
        A row for each piece, with a new ordered column ``period``, whose levels are such as
        "0 to 6" and "after 6".
    y : structured ndarray of shape (n_pieces,)
        In the interval layout.

    Examples
    --------
    >>> import pandas as pd
    >>> from skpanel import make_panel, split_intervals
    >>> X, y = split_intervals(pd.DataFrame({"dose": [5]}), make_panel([[4, 9]], [[1, 3]]), at=6)
    >>> X["period"].tolist(), y["time"], y["count"]
    (['0 to 6', '0 to 6', 'after 6'], array([4., 6., 9.]), array([ 1., nan,  3.]))
    """
    covariates = covariates_of(X, len(y))
    check_same_length(len(covariates), len(y))
    if PERIOD in covariates:
        raise ValueError(
            f"X has a column {PERIOD!r} already. Rename it, or make all the cuts in one call."
        )
    if is_intervals(y):
        as_either(y, covariates.index)
    else:
        covariates, y = _as_intervals(covariates, y)
    cuts = _checked_cuts(at, y)
    row, period, pieces = pieces_of(y, cuts, np.zeros(len(y)))
    return covariates.iloc[row].assign(**{PERIOD: _labelled(period, cuts)}), pieces


def pieces_of(y: Records, cuts: Floats, shift: Floats) -> tuple[Ints, Ints, Records]:
    """Cut each interval of y wherever the time plus that row's `shift` equals one of the `cuts`.

    Return three arrays with an entry for each resulting piece: the row of y that it came from, its
    period, and its own record. Period k is (cuts[k - 1], cuts[k]]. A row of no length is in the
    period of its time.
    """
    row, period, starts, ends = cut(y["since"] + shift, y["time"] + shift, cuts, True)
    pieces = y[row]
    starts_at_cut = np.diff(row, prepend=-1) == 0
    ends_at_cut = np.diff(row, append=-1) == 0
    pieces["since"][starts_at_cut] = (starts - shift[row])[starts_at_cut]
    pieces["time"][ends_at_cut] = (ends - shift[row])[ends_at_cut]
    has_none_before = exact_rows(pieces) & ~np.isnan(pieces["count"])
    pieces["count"][ends_at_cut] = np.where(has_none_before[ends_at_cut], 0, np.nan)
    if "terminal" in fields_of(pieces):
        pieces["terminal"][ends_at_cut] = False
    return row, period, pieces


def _as_intervals(X: pd.DataFrame, y: Records) -> tuple[pd.DataFrame, Records]:
    """Convert a study from a record for each subject to an interval for each visit."""
    panel = as_panel(y, X.index)
    check_unique_ids(X)
    unseen = X.index[panel.n_visits == 0]
    if len(unseen) and not panel.terminal.any():
        warn(
            SUBJECTS_WITHOUT_INTERVALS(
                n_subjects=len(unseen), subjects=unseen.tolist(), lacking="visits"
            )
        )
    subject, since, time, count = panel.subject, panel.since, panel.time, panel.count
    terminal = None
    if panel.terminal.any():
        goes_on = np.flatnonzero((panel.follow_up > panel.last_visit) | (panel.n_visits == 0))
        after = panel.offsets[goes_on + 1]
        subject = np.insert(subject, after, goes_on)
        since = np.insert(since, after, panel.last_visit[goes_on])
        time = np.insert(time, after, panel.follow_up[goes_on])
        count = np.insert(count, after, np.nan)
        terminal = panel.terminal[subject] & (time == panel.follow_up[subject])
    X = X.iloc[subject]
    return X, make_intervals(X.index.to_numpy(), since, time, count, terminal=terminal)


def _checked_cuts(at: float | ArrayLike, y: Records) -> Floats:
    """The times of the cuts, checked and sorted.

    A cut that differs from a time of the study only by rounding becomes that time.
    """
    cuts = np.atleast_1d(as_numbers(at, "at"))
    if cuts.ndim != 1 or len(cuts) == 0 or not ((cuts > 0) & (cuts < np.inf)).all():
        raise ValueError(f"at is {at!r}. Give one or more finite times since entry, above 0.")
    times = np.unique(np.append(y["since"], y["time"]))
    merged_times, merged_cuts = np.split(merge_near_ties(np.append(times, cuts)), [len(times)])
    nearest = np.minimum(np.searchsorted(merged_times, merged_cuts), len(times) - 1)
    cuts = np.unique(np.where(merged_times[nearest] == merged_cuts, times[nearest], merged_cuts))
    if (outside := (cuts <= times[0]) | (cuts >= times[-1])).any():
        raise ValueError(
            f"at holds {cuts[outside][0]:g}, but the study runs from {times[0]:g} to "
            f"{times[-1]:g}, so a period would be empty. Give times between those, in their unit."
        )
    return cuts


def _labelled(period: Ints, cuts: Floats) -> "pd.Categorical[str]":
    """Turn the numbers of periods into an ordered category: "0 to 6", "after 6" and the like."""
    ends = ["0", *(f"{time:.12g}" for time in cuts)]
    levels = [*(f"{since} to {time}" for since, time in pairwise(ends)), f"after {ends[-1]}"]
    return pd.Categorical.from_codes(period, pd.Index(levels), ordered=True)
