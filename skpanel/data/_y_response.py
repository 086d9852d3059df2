"""``y`` as one number for each subject, which may be censored."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_array, column_or_1d

from .._utils.typing import Records
from ._checks import Labels, as_numbers, fields_of, one_each
from ._flat_table import Response


def make_survival(time: ArrayLike, event: ArrayLike) -> Records:
    """Build a censored response, laid out as in scikit-survival.

    Parameters
    ----------
    time : array-like of shape (n_samples,)
        The response, or the value at which it was censored. Only its order matters.
    event : array-like of shape (n_samples,)
        1 or True where the response was observed, 0 or False where it was censored.

    Returns
    -------
    y : structured ndarray of shape (n_samples,)
        With the fields ``event`` and ``time``.

    Examples
    --------
    >>> from skpanel import make_survival
    >>> make_survival([2.5, 4.0], [1, 0])["event"]
    array([ True, False])
    """
    response = _check_response(time, event, "time", "event")
    y = np.empty(len(response), dtype=[("event", "?"), ("time", "f8")])
    y["event"] = response.observed
    y["time"] = response.value
    return y


def as_response(y: ArrayLike, censoring: str = "right") -> Response:
    """Check a y of numbers, or of censored times and event flags, and convert it to a Response.

    Left-censored values are negated, which makes them right-censored.
    """
    if censoring not in ("right", "left"):
        raise ValueError(f"censoring must be 'right' or 'left', not {censoring!r}.")
    fields = fields_of(y)
    if not fields:
        value = check_array(
            y, ensure_2d=False, dtype=float, ensure_all_finite=False, input_name="y"
        )
        value = column_or_1d(value, warn=True)
        response = _check_response(value, np.ones(len(value), dtype=bool), "y", "y")
    elif len(fields) == 2:
        records = np.asarray(y)
        event, time = fields
        response = _check_response(records[time], records[event], time, event)
    else:
        raise ValueError(
            f"y has the fields {', '.join(fields)}, but a censored response has two: the event "
            "flag, then the time. Build it with make_survival, or use WeightedRankRegressor for "
            "panel counts and, for their interval layout, PoissonLikelihoodRegressor."
        )
    return response if censoring == "right" else Response(-response.value, response.observed)


def _check_response(time: ArrayLike, event: ArrayLike, time_name: str, event_name: str) -> Response:
    labels = Labels()
    value = as_numbers(time, time_name)
    if value.ndim != 1:
        raise ValueError(f"{time_name} must hold one number per subject, not shape {value.shape}.")
    if not (finite := np.isfinite(value)).all():
        problem = "a missing (NaN) or infinite value"
        labels.refuse(finite.argmin(), time_name, problem, labels.if_missing)
    return Response(value, labels.as_flags(one_each(event, len(value), event_name), event_name))
