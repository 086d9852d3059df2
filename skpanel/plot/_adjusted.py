"""The plot of each arm's adjusted mean over time, and of the differences between arms."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._utils.docs import documented
from .._utils.params import check_choice
from ._curves import DODGE
from ._style import (
    DASHES,
    LEGEND_WIDTH,
    TIME,
    axes,
    check_table,
    colour,
    interval_name,
    legend,
    marker,
    shortened,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

MEAN = ["mean", "ci_lower", "ci_upper"]
DIFFERENCE = ["difference", "difference_lower", "difference_upper"]
# Up to this many times get a point and a bar each, and more get a band.
MOST_POINTS = 12
# What the axis calls each estimand that allows for death.
ESTIMANDS = {
    "total": "total count",
    "while-alive": "{} while alive",
    "composite": "count of events and deaths",
    "time-alive": "time alive",
}


@documented
def adjusted_means(table: pd.DataFrame, *, show: str = "both", ax: Axes | None = None) -> Axes:
    """Draw each arm's adjusted mean over time, and its difference from the reference's.

    Parameters
    ----------
    table : DataFrame
        From :func:`skpanel.adjusted_means`, for a sequence of times.
    show : {"both", "means", "differences"}, default="both"
        Which curves to draw. Means and differences have the same unit, so they can share an axis.
    {ax}

    Returns
    -------
    ax : matplotlib Axes
        The plot. Intervals are pointwise: a bar at each of up to twelve times, or else a band.

    Examples
    --------
    >>> import skpanel as sp
    >>> X, y = sp.datasets.load_epilepsy()
    >>> model = sp.GammaFrailtyRegressor().fit(X[["progabide", "log_baseline"]], y)
    >>> table = sp.adjusted_means(model, X, y, [0, 2, 4, 6, 8], by="progabide")
    >>> sp.plot.adjusted_means(table).get_ylabel()
    'Adjusted mean count, with 95% interval'
    """
    check_choice("show", show, ("both", "means", "differences"))
    check_table(table, [*MEAN, *DIFFERENCE], 2, "adjusted_means, for a sequence of times")
    arms = {level: table.loc[level].sort_index() for level in table.index.unique(0)}
    compared = [level for level, rows in arms.items() if rows["difference"].notna().any()]
    reference = next((level for level in arms if level not in compared), "reference")
    curves = []
    for k, (level, rows) in enumerate(arms.items()):
        if show != "differences":
            curves.append((str(level), rows[MEAN], k))
        if show != "means" and level in compared:
            style = k + len(arms) - 1 if show == "both" else k
            curves.append((f"{level} − {shortened(reference)}", rows[DIFFERENCE], style))
    curves.sort(key=lambda curve: curve[2])

    ax = axes(ax)
    middle = (len(curves) - 1) / 2
    lines = [_draw(ax, rows, style, k - middle) for k, (_, rows, style) in enumerate(curves)]
    if show == "means":
        ax.set_ylim(bottom=0)
    else:
        ax.axhline(0, color="0.5", linewidth=0.8, zorder=0)
    per = table.attrs.get("per")
    what = "mean count" if per is None else f"rate per {per:g}"
    what = ESTIMANDS.get(table.attrs.get("estimand", ""), "{}").format(what)
    what = f"Difference in adjusted {what}" if show == "differences" else f"Adjusted {what}"
    labels = [label for label, _, _ in curves]
    # Long names make a tall legend, which leaves a short axis.
    space = "\n" if sum(len(str(label)) for label in labels) > LEGEND_WIDTH else " "
    interval = interval_name(table.attrs.get("confidence"))
    ax.set(xlabel=TIME, ylabel=f"{what},{space}with {interval}")
    above = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": 3}
    legend(ax, lines, labels, table.index.names[0], **above)
    return ax


def _draw(ax: Axes, rows: pd.DataFrame, style: int, dodge: float) -> Line2D:
    """Draw one curve over time with its intervals, as bars or, for many times, as a band.

    `rows` is indexed by time, and has the estimate and its two limits. `style` numbers the colour,
    dashes and marker. Bars are moved sideways by `dodge` small steps, so that those of different
    curves do not overlap.
    """
    times = rows.index.to_numpy(float)
    estimate, lower, upper = rows.to_numpy(float).T
    shade, dashes = colour(style), DASHES[style % len(DASHES)]
    if len(times) > MOST_POINTS:
        ax.fill_between(times, lower, upper, color=shade, alpha=0.18, linewidth=0)
        return ax.plot(times, estimate, color=shade, linestyle=dashes)[0]
    times = times + dodge * DODGE * np.ptp(times) * (times > 0)
    ax.vlines(times, lower, upper, color=shade, linewidth=1.2)
    return ax.plot(times, estimate, color=shade, linestyle=dashes, marker=marker(style), ms=4.5)[0]
