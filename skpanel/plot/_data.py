"""Plots of the data themselves."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._utils.optional import require
from .._utils.parallel import as_generator
from .._utils.typing import Ints, Records
from ..data._study import check_groups
from ..data._targets import as_panel
from ..inference._weights import Bootstrap
from ..nonparametric._mean_function import MeanFunction
from ._style import axes, curve, legend, literal


def _grouping(groups: Any, n: int) -> tuple[Ints, Any]:
    return (np.zeros(n, dtype=np.intp), [""]) if groups is None else check_groups(groups, n)


def tiles(y: Records, groups: ArrayLike | None = None, *, ax: Any = None) -> Any:
    """Draw every visit, with a row for each subject and a colour for its count.

    Parameters
    ----------
    y : structured ndarray of shape (n_subjects,)
        As from :func:`~skpanel.make_panel`.
    groups : array-like of shape (n_subjects,), optional
        Labels, such as the arm. Subjects are sorted by group, and then by follow-up.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    ax : matplotlib Axes
        The plot. Visits without events are grey, and a cross marks a terminal event.

    Examples
    --------
    >>> from skpanel import datasets, plot
    >>> X, y = datasets.make_two_sample(20, random_state=0)
    >>> plot.tiles(y, X["group"]).get_xlabel()
    'Time since entry'
    """
    panel = as_panel(y)
    n, end = len(panel), panel.follow_up.max()
    group, labels = _grouping(groups, n)
    ax = axes(ax, (7.5, float(np.clip(1.5 + 0.028 * n, 4, 10))))
    mpl = require("matplotlib", "Plotting", "plot")
    row = np.argsort(np.lexsort((-panel.follow_up, group))) + 0.5
    ax.hlines(row, 0, panel.follow_up, color="0.9", linewidth=0.5, zorder=0)

    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * [end / 170, 0.48]
    boxes = np.column_stack([panel.time, row[panel.subject]])[:, None] + corners
    some = panel.count > 0
    ax.add_collection(mpl.collections.PolyCollection(boxes[~some], color="0.8", linewidth=0))
    if some.any():
        low, high = min(panel.count[some].min(), 1), max(panel.count.max(), 2)
        colours = mpl.colors.ListedColormap(mpl.colormaps["plasma_r"](np.linspace(0.15, 1, 200)))
        events = mpl.collections.PolyCollection(
            boxes[some],
            array=panel.count[some],
            cmap=colours,
            norm=mpl.colors.LogNorm(low, high),
            linewidth=0,
        )
        ticks = np.unique([float(f"{tick:.1g}") for tick in np.geomspace(low, high, 6)])
        bar = ax.figure.colorbar(
            ax.add_collection(events), ax=ax, ticks=ticks, format="%g", shrink=0.5
        )
        bar.set_label("New events at the visit (grey: none)")
        bar.minorticks_off()
    if panel.terminal.any():
        ended = (panel.follow_up[panel.terminal] + end / 70, row[panel.terminal])
        legend(ax, ax.plot(*ended, "kx", markersize=3), ["Terminal event"], loc="lower right")

    ax.set(
        xlim=(0, 1.03 * end),
        ylim=(n, 0),
        xlabel="Time since entry",
        ylabel="Subjects, by length of follow-up",
    )
    if groups is not None:
        sizes = np.bincount(group)
        names = [f"{literal(label)}\n(n={size})" for label, size in zip(labels, sizes, strict=True)]
        ax.set_yticks(np.cumsum(sizes) - sizes / 2, names)
        ax.hlines(np.cumsum(sizes)[:-1], 0, 1.03 * end, color="black", linewidth=0.8)
    return ax


def mean_functions(
    y: Records,
    groups: ArrayLike | None = None,
    *,
    method: str = "isotonic",
    confidence: float = 0.95,
    n_resamples: int = 200,
    n_jobs: int | None = None,
    random_state: Any = None,
    ax: Any = None,
) -> Any:
    """Draw each group's mean function, with a pointwise bootstrap band.

    Parameters
    ----------
    y : structured ndarray of shape (n_subjects,)
        As from :func:`~skpanel.make_panel`.
    groups : array-like of shape (n_subjects,), optional
        Labels, such as the arm.
    method : {"isotonic", "likelihood"}, default="isotonic"
        As for :class:`~skpanel.MeanFunction`.
    confidence : float, default=0.95
        The level of the bands.
    n_resamples : int, default=200
        The number of resamples; 0 for no bands.
    n_jobs, random_state
        As for :class:`~skpanel.Bootstrap`.
    ax : matplotlib Axes, optional
        Where to draw.

    Returns
    -------
    ax : matplotlib Axes
        The plot.

    Examples
    --------
    >>> from skpanel import datasets, plot
    >>> X, y = datasets.make_two_sample(20, random_state=0)
    >>> len(plot.mean_functions(y, X["group"], random_state=0).lines)
    2
    """
    group, labels = _grouping(groups, len(y))
    ax, rng, lines = axes(ax), as_generator(random_state), []
    for k in range(len(labels)):
        model, band = MeanFunction(method=method).fit(None, y[group == k]), None
        times = np.append(0, model.times_)
        if n_resamples:
            fit = Bootstrap(model, n_resamples, n_jobs=n_jobs, random_state=rng).fit(
                None, y[group == k]
            )
            band = [limit[0] for limit in fit.mean_band(None, times, confidence)]
        lines.append(curve(ax, k, times, np.append(0, model.mean_), band))
    if n_resamples:
        ax.set_ylabel(f"Mean cumulative count, with {100 * confidence:g}% band")
    if groups is not None:
        legend(ax, lines, labels, loc="upper left")
    return ax
