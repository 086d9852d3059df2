"""A fitted mean function, drawn only where the data speak of it."""

from copy import copy
from functools import partial
from typing import Any

import numpy as np

from .._solvers.curves import MeanCurve, Steps
from .._utils.cautions import silently
from .._utils.typing import Flags, Floats
from .._utils.wrappers import Route
from ._style import DASHES, TIME, colour, marker

N_POINTS = 400
# A stretch between gaps that is less than this share of the curve gets a bar, and not a band.
NARROW = 0.01
# The bars of different curves stand this share of the curve apart.
DODGE = 0.008


def curve_of(route: Route, stratum: Any = None) -> MeanCurve:
    """The model's curve, in the stratum with this label."""
    model = route.with_baseline().model
    return next(model._curve.parts(model._strata(stratum)))[0]


def gaps_of(curve: MeanCurve) -> Floats:
    """The starts and the stops of the wide gaps between visits, if the baseline has steps."""
    gaps = getattr(curve.baseline, "gaps", None)
    return np.empty((2, 0)) if gaps is None else gaps


def in_gap(curve: MeanCurve, times: Floats) -> Flags:
    start, stop = gaps_of(curve)
    return ((times[..., None] > start) & (times[..., None] < stop)).any(axis=-1)


def draw_mean(
    ax: Any,
    route: Route,
    row: Any,
    span: tuple[float, float],
    confidence: float,
    place: tuple[int, int],
    stratum: Any = None,
) -> Any:
    """The k-th of n curves, for one row as the model sees it.

    Steps are too low inside a gap, so a straight line crosses it. It has a band, a pale one, only
    if it is shorter than the stretch before it.
    """
    (k, n), curve = place, curve_of(route, stratum)
    times, is_step = np.linspace(*span, N_POINTS), isinstance(curve.baseline, Steps)
    if is_step and type(curve) is MeanCurve:
        corners = np.append(curve.baseline.jumps, gaps_of(curve))
        times = np.union1d(span, corners[(corners > span[0]) & (corners < span[1])])
    unknown = in_gap(curve, times)
    crosses = in_gap(curve, (times[1:] + times[:-1]) / 2)
    with silently():
        mean = route.model.predict_mean(row, times, stratum=stratum)[0]
        if unknown.any():
            joined = route.model.predict_mean(row, times, interpolate=True, stratum=stratum)[0]
            mean[unknown] = joined[unknown]
        band = _band(route, row, times, confidence, stratum)

    # A step has a corner before each time, at the earlier level.
    kept = np.append(True, np.column_stack([~crosses & is_step, np.ones_like(crosses)]))
    path = np.repeat(times, 2)[1:][kept], np.repeat(mean, 2)[:-1][kept]
    (line,) = ax.plot(*path, color=colour(k), linestyle=DASHES[k % len(DASHES)])
    level = "" if band is None else f", with {100 * confidence:g}% interval"
    ax.set(xlabel=TIME, ylabel="Mean cumulative count" + level)
    alone, width, before = [], span[1] - span[0], np.zeros(1, dtype=int)
    for part in np.split(np.arange(len(times)), np.flatnonzero(crosses) + 1):
        if np.ptp(times[part]) > NARROW * width:
            if band is not None:
                shade = partial(ax.fill_between, color=colour(k), linewidth=0)
                # A step's last level has no width, and must not stretch the axis.
                shown = np.append(part[:-1], part[-1 - is_step])
                shade(times[part], *band[:, shown], step="post" if is_step else None, alpha=0.18)
                gap = [before[-1], part[0]]
                if gap[1] == gap[0] + 1 and np.ptp(times[gap]) < np.ptp(times[before]):
                    shade(times[gap], *band[:, gap], alpha=0.09)
            before = part
        elif times[part[-1]] > 0 and not unknown[part[-1]]:
            alone.append(part[-1])
    if alone:
        at = times[alone] + DODGE * width * (k - (n - 1) / 2) * (band is not None)
        ax.scatter(at, mean[alone], s=22, color=colour(k), marker=marker(k), zorder=3)
        if band is not None:
            ax.vlines(at, *band[:, alone], color=colour(k), linewidth=1.2)
    return line


def _band(route: Route, row: Any, times: Floats, confidence: float, stratum: Any) -> Floats | None:
    if route.resampler is None:
        return None
    # The row has already passed through any steps inside the resampler.
    bare = copy(route.resampler)
    bare.estimator_ = route.model
    return np.vstack(bare.mean_band(row, times, confidence, stratum=stratum))
