"""The parameters of a baseline with a formula: its scale, and its shape or growth."""

import numpy as np
import pandas as pd

from .._solvers.curves import MeanCurve
from .._solvers.likelihood.baselines.parametric import ParametricCurve
from .._solvers.likelihood.covariance import JointCovariance
from .._solvers.uncertainty.wald import critical_value, two_sided
from .._utils.arrays import safe_ratio
from .._utils.params import check_confidence
from .._utils.typing import Floats

# The exponential of a larger number would overflow.
LARGEST_LOG = 700


def formula_parameters(
    curve: MeanCurve, covariance: JointCovariance, has_trend: bool
) -> tuple[Floats, Floats, Floats] | tuple[float, float, float]:
    """A parametric baseline's scale at X = 0, its shape or growth, and that one's standard error.

    With strata, each of the three is an array. A stratum without events has the scale 0, and NaN
    for the other two.
    """
    parts = curve.baseline if isinstance(curve.baseline, tuple) else (curve.baseline,)
    known = np.array([isinstance(part, ParametricCurve) for part in parts])
    scale = np.zeros(len(parts))
    trend = np.full(len(parts), np.nan)
    error = np.where(known, 0.0, np.nan)
    if has_trend:
        in_trends = np.eye(2 * known.sum())[1::2]
        in_coef = np.zeros((known.sum(), len(curve.coef)))
        error[known] = np.sqrt(np.abs(covariance.variances(in_coef, in_trends)))
    for k, part in enumerate(parts):
        if isinstance(part, ParametricCurve):
            scale[k] = np.exp(min(part.log_scale - float(curve.centre @ curve.coef), LARGEST_LOG))
            trend[k] = part.trend
            error[k] *= part.trend_unit
    if isinstance(curve.baseline, tuple):
        return scale, trend, error
    return float(scale[0]), float(trend[0]), float(error[0])


def trend_table(
    names: list[str],
    estimate: Floats | float,
    error: Floats | float,
    df: float,
    confidence: float,
    is_shape: bool,
) -> pd.DataFrame:
    """Tabulate Wald tests and intervals for a baseline's shape or growth.

    The test is of a constant rate. For a shape, both are computed on the log scale.
    """
    check_confidence(confidence)
    estimate, error = np.atleast_1d(estimate, error)
    centre = np.log(estimate) if is_shape else estimate
    spread = error / estimate if is_shape else error
    ends = centre + np.outer([-1, 1], critical_value(confidence, df) * spread)
    lower, upper = np.exp(np.minimum(ends, LARGEST_LOG)) if is_shape else ends
    p_value = two_sided(safe_ratio(centre, spread, np.nan), df)
    columns = {"estimate": estimate, "std_error": error, "p_value": p_value}
    return pd.DataFrame(columns | {"ci_lower": lower, "ci_upper": upper}, index=names)
