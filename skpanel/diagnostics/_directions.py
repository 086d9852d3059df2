"""The derivatives by which the lack-of-fit test allows for the fact that the model was fitted.

The fit is represented by a few working parameters: the coefficients, and some smooth changes of the
baseline.
"""

import numpy as np

from .._solvers.curves import AcceleratedCurve
from .._utils.arrays import safe_ratio
from .._utils.typing import Floats
from ..base import Expected
from ._pieces import Pieces

BASELINE_KNOTS = 6


def directions(expected: Expected, pieces: Pieces, X: Floats) -> tuple[Floats, Floats, Floats]:
    """The weights of the fit's estimating equations, and the derivatives of the expected counts.

    The three arrays have a row for each of the stretches of time in `pieces`. The first has the
    weights of the equations between subjects: the strata's indicators and the covariates. The
    second has those of the equations within subjects, for the baseline's shape. The third has the
    derivatives of the stretch's expected count with respect to the coefficients and to a few smooth
    changes of the baseline.
    """
    panel, run = expected.panel, pieces.run
    if not expected.fit.is_linear:
        X = expected.index[:, None]
    Z = safe_ratio(X - X.mean(axis=0), X.std(axis=0)).take(run, axis=0)
    if expected.fit.parametric_form == "exponential":
        in_index, in_baseline, by_baseline = _in_rate(pieces)
    else:
        in_index, in_baseline, by_baseline = _in_mean_function(expected, pieces)

    stratum = np.zeros(len(panel), np.intp) if expected.stratum is None else expected.stratum
    member = 1.0 * (stratum[run, None] == np.unique(stratum))

    def in_strata(columns: Floats) -> Floats:
        if member.shape[1] == 1:
            return columns
        return (member[:, :, None] * columns[:, None]).reshape(len(run), -1)

    slopes = np.hstack([Z * in_index[:, None], in_strata(in_baseline)])
    return np.hstack([member, Z]), in_strata(by_baseline), slopes


def _in_rate(pieces: Pieces) -> tuple[Floats, Floats, Floats]:
    """The derivatives of the pieces' expected counts, for a log rate that is linear in time.

    The first array is with respect to the linear predictor, and the second to that line's intercept
    and slope. The third has the derivative, with respect to the slope, of the log mean over the
    time that sets each piece's weight.
    """
    centre, span = pieces.time.mean(), pieces.time.max() - pieces.since.min()
    middle = ((pieces.since + pieces.time) / 2 - centre) / span
    of_window = (np.mean(pieces.window, axis=0) - centre) / span
    return pieces.mean, np.column_stack([pieces.mean, pieces.mean * middle]), of_window[:, None]


def _in_mean_function(expected: Expected, pieces: Pieces) -> tuple[Floats, Floats, Floats]:
    """The derivatives of the pieces' expected counts, for a baseline that is smooth in log time.

    The logarithm of the cumulative baseline is taken to be a sum of basis functions of log time.
    The first array is with respect to the linear predictor, and the second to the coefficients of
    that basis. The third has the derivatives of the log mean over the time that sets each piece's
    weight, with respect to all of those coefficients but the first.
    """
    run, curve = pieces.run, expected.curve
    reached = [expected.rise(run, np.zeros_like(t), t) for t in (pieces.since, pieces.time)]
    # The baseline's log time at the start and the end of each piece, and then of its window.
    clocks = [
        curve.log_clock(expected.index[run], np.maximum(t, pieces.window[1] / 1e3))
        for t in (pieces.since, pieces.time, *pieces.window)
    ]

    if form := expected.fit.parametric_form:
        powers = np.arange(2 if form == "power" else 1)
        bases = [(clock - clocks[1].mean())[:, None] ** powers for clock in clocks]
    else:
        knots = np.unique(
            np.quantile(clocks[1], np.linspace(0.02, 0.98, BASELINE_KNOTS), method="lower")
        )
        bases = [_hats(clock, knots) for clock in clocks]
    slopes: list = [1.0, 1.0]
    if isinstance(curve, AcceleratedCurve):
        # The slope of log Λ in log time, from a smooth curve through its steps.
        some = reached[1] > 0
        smooth = np.polyfit(
            clocks[1][some], np.log(reached[1][some]), 2, w=reached[1][some] ** 0.25
        )
        slopes = [np.maximum(np.polyval(np.polyder(smooth), clock), 0) for clock in clocks[:2]]
    in_index = reached[1] * slopes[1] - reached[0] * slopes[0]
    in_baseline = reached[1][:, None] * bases[1] - reached[0][:, None] * bases[0]
    return in_index, in_baseline, pieces.in_rate(*bases[2:])[:, 1:]


def _hats(values: Floats, knots: Floats) -> Floats:
    """The linear B-splines, a column for each knot. They are constant beyond the ends."""
    places = np.arange(len(knots))
    distance = np.abs(np.interp(values, knots, places) - places[:, None])
    return np.maximum(1 - distance, 0).T
