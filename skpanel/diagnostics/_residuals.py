"""Residuals within subjects, which check the baseline, and between them, which check the rest."""

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._cautions import WarningKind, warn
from .._solvers.assumptions.whole_counts import check_whole
from .._utils.docs import documented
from .._utils.typing import (
    CovariatesLike,
    Floats,
    Records,
)
from ..base import Expected, Route
from ..exceptions import ExtrapolationWarning

BY_UNIT = "the size of the Pearson residuals, though not their pattern"

INFINITE_RESIDUALS = WarningKind(
    "infinite-residuals",
    ExtrapolationWarning,
    meaning="Some events were counted before the first jump of a step baseline, where the fitted "
    "mean is 0. Their Pearson residuals are infinite.",
    finding="{n_infinite} of the {what} {n_infinite:has|have} events before the baseline's first "
    "jump, so {n_infinite:its residual is|their residuals are} infinite.",
    cures=[
        "To avoid this, use a model with a smooth baseline, such as "
        "{estimator:PoissonLikelihoodRegressor} with {argument:baseline='spline'}."
    ],
)


@documented
def pearson_residuals(model: BaseEstimator, X: CovariatesLike | None, y: Records) -> pd.DataFrame:
    """Compute Pearson residuals of the cumulative counts, given each subject's frailty.

    As in section 4 of Chiou et al. (2018), the fitted count at a visit is the subject's total,
    times the share of the subject's fitted mean that has accrued by then. So the residual at a
    last visit is 0, and the residuals check the shape of the baseline, but not the covariates:
    :func:`subject_residuals` does that.

    Parameters
    ----------
    {model}
    {X}
    {either_y}

    Returns
    -------
    residuals : DataFrame
        One row per visit, with ``id``, ``time``, ``observed``, ``fitted`` and ``residual``, which
        is (observed − fitted) / √fitted, and any ``stratum``. Events where none are fitted give
        inf, with a warning. Exact events are counted at regular times, which take the place of
        visits.

    Examples
    --------
    >>> from skpanel import MeanFunction, make_panel
    >>> from skpanel.diagnostics import pearson_residuals
    >>> y = make_panel([[1, 2], [1, 2]], [[6, 2], [2, 6]])
    >>> pearson_residuals(MeanFunction().fit(None, y), None, y)["residual"].tolist()
    [1.0, 0.0, -1.0, 0.0]
    """
    expected = Expected(Route.of(model).mean_function(), X, y)
    warn(*check_whole(expected.panel.count, BY_UNIT))
    visits, panel = expected.periods, expected.periods.panel
    subject, mean = panel.subject, visits.cumulative_mean
    final = panel.at_last_visit(mean)[subject]
    # Before the baseline's first jump, events are taken to accrue evenly.
    share = np.divide(mean, final, out=panel.time / panel.last_visit[subject], where=final > 0)
    columns = {"id": expected.ids[expected.panel.owner[visits.run]], "time": panel.time}
    columns |= _pearson(panel.cumulative, panel.total[subject] * share, "visits")
    if expected.fit.strata is not None and expected.stratum is not None:
        columns["stratum"] = expected.fit.strata[expected.stratum[visits.run]]
    return pd.DataFrame(columns)


@documented
def subject_residuals(model: BaseEstimator, X: CovariatesLike | None, y: Records) -> pd.DataFrame:
    """Compare each subject's total with what its covariates predict.

    A trend against a covariate, whether or not it is in the model, shows a wrong form or an
    omission. The residuals' variance exceeds 1 if subjects differ in ways that X does not explain.
    A joint frailty model's prediction is given whether and when the subject died.

    Parameters
    ----------
    {model}
    {X}
    {either_y}

    Returns
    -------
    residuals : DataFrame
        One row per subject, with ``observed``, ``fitted`` and ``residual``, which is
        (observed − fitted) / √fitted.

    Examples
    --------
    >>> from skpanel import MeanFunction, make_panel
    >>> from skpanel.diagnostics import subject_residuals
    >>> y = make_panel([[1], [1]], [[6], [2]])
    >>> subject_residuals(MeanFunction().fit(None, y), None, y)["residual"].tolist()
    [1.0, -1.0]
    """
    expected = Expected(Route.of(model).mean_function(), X, y)
    warn(*check_whole(expected.panel.count, BY_UNIT))
    fitted = expected.by_owner(expected.mean) * expected.frailty_by_fate
    totals = expected.by_owner(expected.panel.count), fitted
    return pd.DataFrame(_pearson(*totals, "subjects"), index=expected.ids)


def _pearson(observed: Floats, fitted: Floats, what: str) -> dict[str, Floats]:
    residual = np.where(observed > 0, np.inf, 0)
    np.divide(observed - fitted, np.sqrt(fitted), out=residual, where=fitted > 0)
    if impossible := np.isinf(residual).sum():
        warn(INFINITE_RESIDUALS(n_infinite=int(impossible), what=what))
    return {"observed": observed, "fitted": fitted, "residual": residual}
