"""The functions that forecast each subject's events, and their total."""

import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._cautions import warn
from .._utils.docs import documented
from .._utils.params import check_confidence
from .._utils.typing import CovariatesLike, LabelsLike, Records, WeightsLike
from ._future_covariates import stretches_ahead
from ._groups import numbered_groups
from ._horizon import ForecastWindow
from ._seasons import seasons_in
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
    entry: ArrayLike | None = None,
) -> pd.DataFrame:
    """Forecast each subject's events over a time after its last visit.

    A :class:`GammaFrailtyRegressor` learns from the subject's own history, and a
    :class:`PoissonLikelihoodRegressor` from its covariates alone. The intervals allow for
    differences between subjects, for bursts within them, and for the error of the fit.

    A :class:`JointFrailtyRegressor` also learns from the subject's survival so far. Like the other
    models, it forecasts the events that a subject will have if it stays alive, and takes none off
    for the chance that it dies within the window.

    Parameters
    ----------
    {forecast}
    entry : date or array-like, optional
        The date of entry, if the times are days since it: one for all, one for each subject, or one
        for each row of X. Then `start` may be one date for all, or "last" for the latest visit of
        any subject, and `horizon` may have a unit, as in "1 year". The covariates of
        :func:`add_seasons` follow the calendar over the window, and a warning names any subjects
        who have long been unseen.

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

    Two machines have had 30 failures in 600 days. A third enters on the 20th of February:

    >>> y = sp.make_panel([[200, 400], [200], []], [[9, 11], [10], []])
    >>> model = sp.PoissonLikelihoodRegressor(baseline="constant").fit(None, y)
    >>> entry = ["2028-12-01", "2029-07-01", "2030-02-20"]
    >>> table = sp.forecast(model, None, y, "1 month", start="2030-02-01", entry=entry)
    >>> table["mean"].round(2).tolist()
    [1.4, 1.4, 0.45]
    """
    check_confidence(confidence)
    history = History.of(model, X, y, keeps_new=True)
    window = ForecastWindow.of(history, horizon, start, entry)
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
    entry: ArrayLike | None = None,
    by: str | LabelsLike | None = None,
    sample_weight: WeightsLike | None = None,
) -> pd.Series | pd.DataFrame:
    """Forecast the events of all the subjects together, or of each group.

    The error of the fit does not average out over subjects, and neither do period effects, the good
    and bad periods that all subjects share. The interval allows for both, and for what is shared
    within the fit's clusters or within the groups. The period effects are estimated from `y`, so
    give all the subjects, and use `by` for a part of them. There is a warning if the history has
    too few periods, or if their effects follow the seasons. The total assumes that nobody dies or
    leaves within the window.

    Parameters
    ----------
    {forecast}
    entry : date or array-like, optional
        The dates of entry, which let `start` be a date and `horizon` have a unit, and which
        continue the seasons. See :func:`forecast`.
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
    history = History.of(model, X, y, sample_weight, keeps_new=True)
    label, groups = (None, None) if by is None else numbered_groups(history.past, X, by)
    window = ForecastWindow.of(history, horizon, start, entry)
    future = Future.of(history, stretches_ahead(history.past, X, window, ahead))
    totals = TotalLaws(history, window, label)
    table = pd.DataFrame(totals.law(future, confidence), index=groups)
    warn(*totals.cautions(has_values_ahead=ahead is not None or bool(seasons_in(X))))
    return table.iloc[0].rename(None) if by is None else table
