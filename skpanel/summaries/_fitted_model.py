"""Tables, tests and means from any fitted model, under the user's own column names."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._cautions import WarningKind, warn
from .._solvers.uncertainty.sandwich import Reference
from .._solvers.uncertainty.wald import Estimates, hotelling, p_value_of
from .._utils.arrays import safe_ratio
from .._utils.docs import documented
from .._utils.messages import Either, Text
from .._utils.params import check_choice, check_positive, must_be
from .._utils.typing import CovariatesLike, Floats
from ..base import Route, Strata, check_exponentiate, completed_fits
from ..exceptions import (
    SkpanelWarning,
)
from ._terms import ContrastLike, rows_for

# A margin for a ratio is seldom below this, and one for the logarithm of a ratio is seldom above.
LIKE_A_RATIO = 0.75

MARGIN_LOOKS_LIKE_RATIO = WarningKind(
    "margin-looks-like-ratio",
    SkpanelWarning,
    meaning="The coefficients are logarithms of ratios, and so is the margin, but it is as large "
    "as a ratio would be. If a ratio was meant, the test is against the wrong value.",
    finding="The margin {margin:g} is taken as the logarithm of a ratio.",
    cures=["If it is the ratio itself, use {argument:exponentiate=True}."],
)


@documented
def summary(
    model: BaseEstimator,
    confidence: float = 0.95,
    *,
    exponentiate: bool = False,
    part: str = "count",
    **options: str,
) -> pd.DataFrame:
    """Tabulate the coefficients of a model, through whatever is wrapped around it.

    Parameters
    ----------
    {model}
    {confidence}
    {exponentiate}
    {parts}
    **options
        Passed to the ``summary`` of the resampler or model, such as ``interval="percentile"``.

    Returns
    -------
    table : DataFrame
        Indexed by feature, with ``coef``, ``std_error``, ``z``, ``p_value``, ``ci_lower`` and
        ``ci_upper``, as far as the model has them.

    Examples
    --------
    >>> import skpanel as sp
    >>> from sklearn.pipeline import make_pipeline
    >>> X, y = sp.datasets.load_epilepsy()
    >>> model = make_pipeline(sp.Formula("progabide + log(baseline)"), sp.GammaFrailtyRegressor())
    >>> sp.summary(model.fit(X, y), exponentiate=True)[["coef", "p_value"]].round(2)
                   coef  p_value
    feature
    progabide      0.76      0.1
    log(baseline)  2.79      0.0
    """
    return Route.of(model).coefficients().table(confidence, exponentiate, part, **options)


@documented
def predict_mean(
    model: BaseEstimator,
    X: CovariatesLike | None,
    times: ArrayLike,
    *,
    interpolate: bool = False,
    stratum: Strata = None,
) -> Floats:
    """Compute expected cumulative counts, through whatever is wrapped around a model.

    Parameters
    ----------
    {model}
    {X}
    {times}

    Returns
    -------
    mean : ndarray of shape (n_subjects, n_times)
        The expected number of events by each time.

    Examples
    --------
    >>> import skpanel as sp
    >>> X, y = sp.datasets.load_epilepsy()
    >>> model = sp.PoissonLikelihoodRegressor().fit(X[["progabide"]], y)
    >>> sp.predict_mean(model, X[["progabide"]].iloc[[0, -1]], [4, 8]).round(1)
    array([[18. , 34.3],
           [16.7, 31.8]])
    """
    means = []
    for fit, complete in [(model, X)] if X is None else completed_fits(model, X):
        mean = Route.of(fit).mean_function()
        means.append(mean.query(complete, times, interpolate, stratum).of(mean.curve))
    return means[0] if len(means) == 1 else np.mean(means, axis=0)


@dataclass(frozen=True)
class WaldTest:
    """The result of :func:`wald_test`."""

    statistic: float
    df: int
    p_value: float


@documented
def wald_test(
    model: BaseEstimator, hypothesis: ContrastLike | Iterable[ContrastLike], *, part: str = "count"
) -> WaldTest:
    """Test that several coefficients, or contrasts of them, are all 0.

    With the small-sample correction or a resampler, the statistic is referred to Hotelling's F
    distribution. For a rank model it is the rank score test, which takes no contrasts.

    Parameters
    ----------
    {model}
    hypothesis : str, or list of str, dict or array-like
        A column, or a term of a formula such as ``"arm"`` or ``"arm:male"``; a list of those; or a
        list of contrasts, each a dict of weights by column or a weight for every column.
    {part}

    Returns
    -------
    result : object
        With the chi-square form ``statistic``, its ``df``, and ``p_value``.

    Examples
    --------
    >>> import skpanel as sp
    >>> X, y = sp.datasets.load_epilepsy()
    >>> model = sp.PoissonLikelihoodRegressor().fit(X[["progabide", "log_baseline", "age"]], y)
    >>> test = sp.wald_test(model, ["progabide", "age"])
    >>> test.df, round(test.p_value, 2)
    (2, 0.31)
    """
    found = Route.of(model).coefficients().estimates(part)
    items: list[ContrastLike]
    if isinstance(hypothesis, str | Mapping | pd.Series) or not np.iterable(hypothesis):
        items = [cast(ContrastLike, hypothesis)]
    else:
        items = list(cast(Iterable[ContrastLike], hypothesis))
    if not items:
        raise ValueError("The hypothesis is empty. Name a term, some columns or some contrasts.")
    rows = np.vstack([rows_for(item, found.names) for item in items])
    if found.score_test is not None and (np.count_nonzero(rows, axis=1) == 1).all():
        test = WaldTest(*found.score_test.joint(np.flatnonzero(rows.any(axis=0)).tolist()))
        if np.isnan(test.p_value):
            raise ValueError(
                "One of these columns rests on a single cluster, so it has no test. Leave it out."
            )
        return test
    rows = _independent(rows)
    value, covariance = _combined(found, rows)
    warn(*found.cautions)
    errors = np.sqrt(np.diag(covariance))
    z, correlation = value / errors, covariance / errors / errors[:, None]
    if np.linalg.eigvalsh(correlation)[0] < 1e-10:
        raise ValueError(
            f"There are too few clusters, subjects or resamples to test {len(rows)} terms at once. "
            "Test fewer."
        )
    statistic = float(z @ np.linalg.solve(correlation, z))
    return WaldTest(statistic, len(rows), hotelling(statistic, len(rows), found.reference.df(rows)))


@documented
def contrast(
    model: BaseEstimator,
    weights: ContrastLike,
    confidence: float = 0.95,
    *,
    exponentiate: bool = False,
    margin: float | None = None,
    alternative: str = "two-sided",
    part: str = "count",
) -> pd.DataFrame:
    """Estimate and test a weighted sum of coefficients, or test one against a margin.

    Parameters
    ----------
    {model}
    weights : str, dict or array-like
        One column's name; the weights by column; or one for every column.
    {confidence}
    {exponentiate}
    margin : float, optional
        The value to test against, on the scale of ``coef``: a ratio if `exponentiate` is set. By
        default, no effect.
    alternative : {"two-sided", "less", "greater"}, default="two-sided"
        "less" tests whether the true value is below the margin, as for non-inferiority. The
        interval stays two-sided, so a 95% one goes with a one-sided p-value of 0.025.
    {part}

    Returns
    -------
    table : DataFrame
        One row, with the columns of :func:`summary`. ``z`` and ``p_value`` are against the margin.

    Examples
    --------
    >>> import skpanel as sp
    >>> X, y = sp.datasets.load_epilepsy()
    >>> model = sp.GammaFrailtyRegressor().fit(X[["progabide", "log_baseline", "age"]], y)
    >>> sp.contrast(model, {"age": 10}, exponentiate=True)["coef"].round(2).to_dict()
    {'10 age': 1.1}
    >>> table = sp.contrast(model, "progabide", exponentiate=True, margin=1.25, alternative="less")
    >>> table["p_value"].round(3).to_dict()
    {'progabide': 0.004}
    """
    check_choice("alternative", alternative, ("two-sided", "less", "greater"))
    found = estimates_of_contrast(model, weights, part)
    check_exponentiate(Route.of(model).model, exponentiate)
    null = _null_value(margin, exponentiate)
    # A test that the coefficient of a logarithm is 1 asks whether the rate is in proportion.
    tests_offset = null == 1 and alternative == "two-sided"
    is_on_logs = Route.of(model).coefficients().are_ratios and not exponentiate
    if is_on_logs and null >= LIKE_A_RATIO and not tests_offset:
        warn(MARGIN_LOOKS_LIKE_RATIO(margin=null))
    table = found.table(confidence, exponentiate)
    z = table["z"].to_numpy() - safe_ratio(null, table["std_error"].to_numpy())
    return table.assign(z=z, p_value=p_value_of(z, found.df, alternative))


def _null_value(margin: float | None, is_ratio: bool) -> float:
    """The value to test against, on the scale of the coefficients, from the user's margin."""
    if margin is None:
        return 0.0
    if is_ratio:
        check_positive(Text("{argument:margin}, which is a ratio here,"), margin)
        return float(np.log(margin))
    if not isinstance(margin, Real) or not np.isfinite(margin):
        raise must_be("margin", "a finite number", margin)
    return float(margin)


def estimates_of_contrast(
    model: BaseEstimator, weights: ContrastLike, part: str = "count"
) -> Estimates:
    """One weighted sum of a model's coefficients, as a single estimate with a name of its own."""
    found = Route.of(model).coefficients().estimates(part)
    if len(row := rows_for(weights, found.names)) != 1:
        message = Either(
            "{term!r} has several columns. Weight each, or use wald_test.",
            "{term!r} has several columns. Name one, or weight each with --effect NAME=WEIGHT.",
        )
        raise ValueError(Text(message, term=weights))
    value, covariance = _combined(found, row)
    terms = (f"{w:+g} {name}" for w, name in zip(row[0], found.names, strict=True) if w)
    label = " ".join(re.sub(r"^([-+])(1 )?", r"\1 ", term) for term in terms).removeprefix("+ ")
    return Estimates([label], value, covariance, Reference(found.reference.df(row)), found.cautions)


def _combined(found: Estimates, rows: Floats) -> tuple[Floats, Floats]:
    """The values and the covariance of the contrasts whose weights are these rows."""
    if found.score_test is not None:
        invalid = (
            "A rank model gives a direction, and a Wald test or interval of its contrasts is "
            "invalid."
        )
        cure = Either(
            " Test whole columns with wald_test, after recoding X if need be.",
            " `skpanel fit` tests each whole column.",
        )
        raise ValueError(invalid + Text(cure))
    if found.covariance is None:
        raise ValueError(found.cautions[0])
    used = rows.any(axis=0)
    if (infinite := used & np.isinf(np.diag(found.covariance))).any():
        raise ValueError(
            f"The coefficient of {found.names[int(infinite.argmax())]!r} is infinite or has no "
            "standard error, so it has no test. Merge that group with another, or leave it out."
        )
    return rows @ found.coef, rows[:, used] @ found.covariance[np.ix_(used, used)] @ rows[:, used].T


def _independent(rows: Floats) -> Floats:
    """The rows, without any that is a linear combination of those before it."""
    kept: list[int] = []
    for k in range(len(rows)):
        if np.linalg.matrix_rank(rows[[*kept, k]]) > len(kept):
            kept.append(k)
    return rows[kept]
