"""A report's figure of each group's survival, beside its total events."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np

from .._solvers.kaplan_meier import KaplanMeier
from .._utils.typing import Floats
from ._curves import DODGE
from ._style import DASHES, TIME, axes, colour, interval_name, legend, marker

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def survival_and_totals(
    curves: list[KaplanMeier],
    labels: list,
    title: Hashable,
    totals: tuple[Floats, Floats] | None,
    confidence: float,
    *,
    ax: Axes,
) -> None:
    """Draw each group's survival curve, and to the right of them any `totals`.

    Those are the times, and each group's estimate and limits at each; (n_groups, 3, n_times).
    """
    ax, lines = axes(ax), []
    for k, curve in enumerate(curves):
        changes = np.append(True, np.diff(curve.survival) != 0)
        changes[-1] = True
        path = np.append(0, curve.times[changes]), 100 * np.append(1, curve.survival[changes])
        lines += ax.step(*path, where="post", color=colour(k), linestyle=DASHES[k % len(DASHES)])
    ax.set(xlabel=TIME, ylabel="Alive (%)", ylim=(0, 103))
    ax.set_xlim(0, 1.03 * max(curve.last_time for curve in curves))
    if labels:
        legend(ax, lines, labels, title, loc="lower left")
    if totals is None:
        return
    place = ax.get_subplotspec()
    assert place is not None
    halves = place.subgridspec(1, 2)
    ax.set_subplotspec(halves[0])
    _draw_totals(axes(ax.figure.add_subplot(halves[1], sharex=ax)), *totals, confidence)


def _draw_totals(ax: Axes, times: Floats, figures: Floats, confidence: float) -> None:
    for k, (mean, lower, upper) in enumerate(figures):
        at = times + 2 * DODGE * times[-1] * (k - (len(figures) - 1) / 2)
        ax.plot(np.append(0, at), np.append(0, mean), DASHES[k % len(DASHES)], color=colour(k))
        ax.scatter(at, mean, s=18, color=colour(k), marker=marker(k), zorder=3)
        ax.vlines(at, lower, upper, color=colour(k), linewidth=1.2)
    ax.set(xlabel=TIME, ylabel=f"Total events per subject, with {interval_name(confidence)}")
    ax.set_ylim(bottom=0)
