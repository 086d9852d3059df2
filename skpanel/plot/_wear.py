"""The plot of the fitted rate against age, beside the rates that were observed."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import gammaincinv
from sklearn.base import BaseEstimator

from .._solvers.curves import MeanCurve
from .._solvers.likelihood.baselines.parametric import ParametricCurve
from .._utils.arrays import count_before, safe_ratio, sum_by
from .._utils.docs import documented
from .._utils.messages import Text
from .._utils.params import check_confidence, check_positive
from .._utils.typing import CovariatesLike, Floats, Records, WeightsLike
from ..data._flat_periods import Periods
from ..forecasting._subject_counts import History
from ._style import DASHES, TIME, axes, colour, legend, literal, marker, stratum_name, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

N_BANDS, N_POINTS = 10, 200


@documented
def wear(
    model: BaseEstimator,
    X: CovariatesLike | None,
    y: Records,
    *,
    confidence: float = 0.9,
    unit: str | None = None,
    per: float = 1.0,
    sample_weight: WeightsLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the fitted rate of events against age, over the rates that the data show.

    The curve is for a subject with the data's average factor of covariates and exposure. Each
    point is for the counts in one band of age. Its height is that of the curve, multiplied by the
    ratio of the band's observed count to its expected count.

    Parameters
    ----------
    model : fitted estimator
        A model that can :func:`~skpanel.forecast`, with a constant, power or exponential baseline.
    {X}
    {either_y}
    confidence : float, default=0.9
        The level of the points' intervals.
    unit : str, optional
        The unit of time, for the axes.
    per : float, default=1
        The length of that unit in the times of `y`, such as 365.25 to draw days as years.
    {frequencies}
    {ax}

    Returns
    -------
    ax : matplotlib Axes
        The plot. A rising curve is wear; points that stray from it speak against its formula.

    Examples
    --------
    >>> import skpanel as sp
    >>> X, y = sp.datasets.make_fleet(random_state=0)
    >>> model = sp.GammaFrailtyRegressor(baseline="power").fit(X, y)
    >>> sp.plot.wear(model, X, y, unit="years").get_xlabel()
    'Time since entry (years)'
    """
    check_confidence(confidence)
    check_positive("per", per)
    history = History.of(model, X, y, sample_weight)
    past = history.past
    if not past.fit.parametric_form:
        template = (
            "A step or spline baseline has no formula for the rate. Use "
            "{argument:baseline='power'} or {argument:baseline='exponential'}."
        )
        raise ValueError(Text(template))
    if len(past.panel.time) == 0:
        raise ValueError("The plot of wear needs the subjects' histories. Give y.")
    panel, pieces = past.panel, Periods.of(past.panel)
    run, number = pieces.run, count_before(pieces.is_last)
    copies = history.copies[panel.owner[run]]
    count = copies[pieces.is_last] * pieces.count
    mean = copies * past.rise(run, pieces.since, pieces.time) * history.frailty[panel.owner[run]]
    expected = pieces.by_count(mean)
    # Events cut a period into pieces. Its age must not depend on where, or a band's edge could part
    # the periods that had events from those that had none.
    length = (pieces.time - pieces.since) * (mean > 0)
    middle = (pieces.since + pieces.time) / 2
    age = safe_ratio(pieces.by_count(length * middle), pieces.by_count(length))
    stratum = None if past.stratum is None else past.stratum[run]

    ax = axes(ax)
    handles, labels = [], []
    for k, (curve, rows) in enumerate(past.curve.parts(stratum)):
        if not isinstance(curve.baseline, ParametricCurve) or not mean[rows].any():
            continue
        factor = panel.exposure[run[rows]] * np.exp(past.index[run[rows]])
        level = per * np.average(factor, weights=(copies * (pieces.time - pieces.since))[rows])
        ages = np.linspace(pieces.since[rows].min(), pieces.time[rows].max(), N_POINTS + 1)[1:]
        dashes = DASHES[k % len(DASHES)]
        handles += ax.plot(ages / per, level * _rate(curve, ages), dashes, color=colour(k))

        own = np.unique(number[rows])
        own = own[expected[own] > 0]
        at, observed, fitted = _bands(age[own], count[own], expected[own])
        height = level * _rate(curve, at) / fitted
        lower, upper = _limits(observed, history.predictive.dispersion, confidence)
        ax.vlines(at / per, height * lower, height * upper, color=colour(k), linewidth=1, alpha=0.6)
        points = ax.plot(at / per, height * observed, marker(k), color=colour(k), markersize=5)
        if stratum is None or past.fit.strata is None:
            handles += points
            form = past.fit.parametric_form
            labels += [f"Fitted: {form} baseline", f"Observed, with {100 * confidence:g}% interval"]
        else:
            labels.append(stratum_name(past.fit.strata[stratum[rows][0]]))
    legend(ax, handles, labels, loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
    each = "unit of time" if unit is None else literal(unit.removesuffix("s"))
    ax.set(xlabel=with_unit(TIME, unit), ylabel=f"Events per {each}, of an average subject")
    ax.set_ylim(bottom=0)
    return ax


def _rate(curve: MeanCurve, ages: Floats) -> Floats:
    """The baseline rate at these ages, by a numerical derivative of the mean curve."""
    step = 1e-6 * ages
    return curve.rise(np.zeros(len(ages)), ages - step, ages + step, None) / (2 * step)


def _bands(age: Floats, count: Floats, expected: Floats) -> tuple[Floats, Floats, Floats]:
    """Sort the counts into bands of age that hold about equally many of them.

    Return each band's mean age, its observed total and its expected total.
    """
    edges = np.quantile(age, np.arange(1, N_BANDS) / N_BANDS, method="lower")
    band = np.unique(np.searchsorted(edges * (1 + 1e-9), age), return_inverse=True)[1]
    fitted = sum_by(band, expected, 0)
    return sum_by(band, expected * age, 0) / fitted, sum_by(band, count, 0), fitted


def _limits(observed: Floats, dispersion: float, confidence: float) -> tuple[Floats, Floats]:
    """The lower and upper limits of Jeffreys's interval for the mean of each observed count.

    The counts are taken as quasi-Poisson with this `dispersion`, to allow for bursts of events.
    """
    tails = np.array([[1 - confidence], [1 + confidence]]) / 2
    lower, upper = dispersion * gammaincinv(observed / dispersion + 0.5, tails)
    return np.minimum(lower, observed), upper
