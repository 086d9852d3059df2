"""The plot of a backtest."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._utils.docs import documented
from ._style import axes, colour, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIZE = (8.4, 4.0)


@documented
def backtest(result: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Draw a backtest: the totals of each cut, and the calibration by tenths of the forecast.

    Parameters
    ----------
    result : DataFrame
        The table that :func:`~skpanel.backtest` returned.
    {ax}

    Returns
    -------
    ax : matplotlib Axes
        The plot of the totals, oldest first. The right half of its space goes to new Axes for the
        calibration. There the subjects' forecasts are ranked in tenths, and each tenth's mean
        actual count is drawn against its mean forecast. If the forecasts are right, those points
        lie on the diagonal.

    Examples
    --------
    >>> import skpanel as sp
    >>> X, y = sp.datasets.make_fleet(random_state=0)
    >>> model = sp.GammaFrailtyRegressor(baseline="power").fit(X, y)
    >>> sp.plot.backtest(sp.backtest(model, X, y, horizon=1)).get_ylabel()
    'Events of all subjects'
    """
    if not (isinstance(result, pd.DataFrame) and "calibration" in result.attrs):
        raise ValueError("result must be the table that skpanel.backtest returned.")
    ax = axes(ax, SIZE)
    if (place := ax.get_subplotspec()) is None:
        raise ValueError("ax must be a subplot, so that it can share its place. Use subplots().")
    halves = place.subgridspec(1, 2)
    ax.set_subplotspec(halves[0])
    level = f"{100 * result.attrs['confidence']:g}% interval"
    _draw_totals(ax, result, level)
    beside = axes(ax.figure.add_subplot(halves[1]))
    _draw_calibration(beside, pd.DataFrame(result.attrs["calibration"]), level)
    return ax


def _draw_totals(ax: Axes, result: pd.DataFrame, level: str) -> None:
    cuts = result.index.to_numpy()
    ax.vlines(cuts, result["lower"], result["upper"], color=colour(0), linewidth=7, alpha=0.3)
    handles = ax.plot(cuts, result["mean"], "o", color=colour(0))
    handles += ax.plot(
        cuts, result["actual"], "x", color=colour(1), markersize=8, markeredgewidth=2
    )
    legend(
        ax, handles, [f"Forecast, with {level}", "Actual"], loc="lower left", bbox_to_anchor=(0, 1)
    )
    ax.set_xlim(cuts.max() + 0.5, cuts.min() - 0.5)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    ax.set(xlabel="Stretch, counted back from the last", ylabel="Events of all subjects")


def _draw_calibration(ax: Axes, tenths: pd.DataFrame, level: str) -> None:
    top = 1.05 * np.max(tenths[["mean", "upper"]].to_numpy())
    diagonal = ax.plot([0, top], [0, top], color="0.6", linewidth=0.8)
    ax.vlines(tenths["mean"], tenths["lower"], tenths["upper"], color=colour(0), linewidth=1.2)
    points = ax.plot(tenths["mean"], tenths["actual"], "o", color=colour(0), markersize=5)
    labels = [f"Tenth of the forecasts, with {level}", "Actual equals forecast"]
    legend(ax, [*points, *diagonal], labels, loc="lower left", bbox_to_anchor=(0, 1))
    # Counts are skewed: on a plain scale, most tenths would lie in one corner.
    if top > 0:
        roots = (lambda v: np.sign(v) * np.sqrt(np.abs(v)), lambda v: v * np.abs(v))
        ax.set_xscale("function", functions=roots)
        ax.set_yscale("function", functions=roots)
        unit = 10 ** np.floor(np.log10(top))
        ticks = np.outer([0.01, 0.1, 1], [1, 2, 5]).ravel() * unit
        ticks = np.append(0, ticks[(ticks > top / 30) & (ticks < top)])
        ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.set(xlim=(0, top), ylim=(0, top))
    ax.set(xlabel="Mean forecast for a subject (root scale)", ylabel="Mean actual count")
