"""How many events each subject will have, and all of them together."""

from collections.abc import Sized

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._cautions import warn
from .._utils.docs import documented
from .._utils.params import check_confidence
from .._utils.typing import CovariatesLike, Ints, LabelsLike, Records, WeightsLike
from ..base import Expected
from ..data._frames import check_aligned, is_frame, no_such_column, to_pandas
from ..data._weights_and_groups import check_groups
from ._future_covariates import stretches_ahead
from ._horizon import ForecastWindow, latest_runs
from ._subject_counts import Future, History
from ._total_counts import TotalLaws


@documented
def forecast(
    model: BaseEstimator,
    X: CovariatesLike | None,
    y: Records | None,
    horizon: ArrayLike,
    *,
    start: ArrayLike | None = None,
    ahead: pd.DataFrame | pd.Series | None = None,
    confidence: float = 0.9,
) -> pd.DataFrame:
    """Forecast each subject's events over a time after its last visit.

    A :class:`GammaFrailtyRegressor` learns from the subject's own history, and a
    :class:`PoissonLikelihoodRegressor` from its covariates alone. The intervals allow for
    differences between subjects, for bursts within them, and for the error of the fit.

    Parameters
    ----------
    {forecast}

    Returns
    -------
    table : DataFrame
        A row for each subject: ``mean``, the limits ``lower`` and ``upper``, and ``p_event``, the
        chance of at least one event.

    Examples
    --------
    >>> import skpanel as sp
    >>> X, y = sp.datasets.load_epilepsy()
    >>> X = X[["progabide", "log_baseline"]]
    >>> model = sp.GammaFrailtyRegressor(baseline="constant").fit(X, y)
    >>> sp.forecast(model, X, y, horizon=2).head(2).round(2)
        mean  lower  upper  p_event
    id
    1   3.34    0.0    9.0     0.87
    2   3.34    0.0    9.0     0.87
    """
    check_confidence(confidence)
    history = History.of(model, X, y)
    window = ForecastWindow.of(history, horizon, start)
    future = Future.of(history, stretches_ahead(history.past, X, window, ahead))
    return pd.DataFrame(future.of_each(confidence), index=history.past.ids)


@documented
def forecast_total(
    model: BaseEstimator,
    X: CovariatesLike | None,
    y: Records | None,
    horizon: ArrayLike,
    *,
    start: ArrayLike | None = None,
    ahead: pd.DataFrame | pd.Series | None = None,
    confidence: float = 0.9,
    by: str | LabelsLike | None = None,
    sample_weight: WeightsLike | None = None,
) -> pd.Series | pd.DataFrame:
    """Forecast the events of all the subjects together, or of each group.

    The error of the fit does not average out over subjects, and neither do the good and bad
    periods that they share. The interval allows for both, and for what is shared within the fit's
    clusters or within the groups. It learns of the periods from `y`, counting back from the
    window, so give all the subjects and use `by` for a part of them. It warns if the periods are
    too few, or follow the seasons.

    Parameters
    ----------
    {forecast}
    by : str or array-like, optional
        A column of X, or labels: one for each subject, or for each row of X. A subject that has
        moved is in the group of its last row.
    {frequencies}

    Returns
    -------
    total : Series or DataFrame
        ``mean``, ``lower`` and ``upper``; with `by`, a row of them for each group.

    Examples
    --------
    >>> import skpanel as sp
    >>> X, y = sp.datasets.make_fleet(random_state=0)
    >>> model = sp.GammaFrailtyRegressor(baseline="power").fit(X, y)
    >>> sp.forecast_total(model, X, y, horizon=1).round().to_dict()
    {'mean': 237.0, 'lower': 204.0, 'upper': 270.0}
    >>> sp.forecast_total(model, X, y, horizon=1, by="upgraded").round()
               mean  lower  upper
    upgraded
    0         137.0  113.0  162.0
    1          99.0   80.0  120.0
    """
    check_confidence(confidence)
    history = History.of(model, X, y, sample_weight)
    label, groups = (None, None) if by is None else _groups(history.past, X, by)
    window = ForecastWindow.of(history, horizon, start)
    future = Future.of(history, stretches_ahead(history.past, X, window, ahead))
    totals = TotalLaws(history, window, label)
    table = pd.DataFrame(totals.law(future, confidence), index=groups)
    warn(*totals.cautions(is_planned=ahead is not None))
    return table.iloc[0].rename(None) if by is None else table


def _groups(
    past: Expected, X: CovariatesLike | None, by: str | LabelsLike
) -> tuple[Ints, pd.Index]:
    """Each subject's number, and the labels."""
    if isinstance(by, str):
        if not is_frame(X):
            raise ValueError(f"by names the column {by!r}, but X is no data frame. Give labels.")
        if by not in X.columns:
            raise ValueError(f"by: {no_such_column(by, list(X.columns))}")
        by = to_pandas(X, [by])[by]
    size = len(by) if isinstance(by, Sized) else None
    if size not in (past.n_rows, len(past.ids)):
        raise ValueError(
            f"by must be the name of a column, or a label for each of the {len(past.ids)} subjects "
            "or for each row of X."
        )
    is_by_row = size == past.n_rows
    check_aligned(by, past.given if is_by_row else past.ids, "by")
    codes, labels = check_groups(by, past.n_rows if is_by_row else len(past.ids), "by")
    used, label = np.unique(
        codes[past.row[latest_runs(past)]] if is_by_row else codes, return_inverse=True
    )
    name = by.name if isinstance(by, pd.Series | pd.Index) else None
    return label, pd.Index(labels[used], name="group" if name is None else name)
