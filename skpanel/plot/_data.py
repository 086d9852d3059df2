"""Plots of the data themselves."""

from __future__ import annotations

from collections.abc import Hashable, Sized
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._cautions import omitting
from .._solvers.assumptions.deaths import DEATHS_AS_DROP_OUT
from .._solvers.curves import as_times
from .._utils.docs import documented
from .._utils.messages import Either, Text
from .._utils.optional import require
from .._utils.parallel import as_generator
from .._utils.params import check_choice, check_confidence, check_count
from .._utils.typing import Floats, Ints, LabelsLike, Records, Seed, WeightsLike
from ..base import Route, well_followed
from ..data._flat_table import Panel
from ..data._frames import index_of, name_of
from ..data._merging import merged
from ..data._weights_and_groups import check_groups, check_weights
from ..data._y_intervals import as_either, stratum_of_rows
from ..data._y_subjects import to_records
from ..inference._weights import Bootstrap
from ..nonparametric._mean_function import MeanFunction
from ..nonparametric._steps import has_exact_times
from ._curves import draw_mean
from ._style import (
    LONGEST_ENTRY,
    TIME,
    axes,
    colour,
    legend,
    literal,
    note,
    shortened,
    stratum_name,
    wrapped,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_COLOURS = 6
# More than MOST_TIMES distinct times only slow the resamples, so they are rounded to N_STEPS.
MOST_TIMES, N_STEPS = 10_000, 1000
# A band from very few subjects can be huge, so the axis stops at this multiple of the curves' top.
TALLEST = 4
# The height of a line of the table under the axis, in points.
LINE = 12


@dataclass(frozen=True)
class _Groups:
    """The user's groups crossed with the strata. `number` gives the group of each record of y."""

    number: Ints
    labels: list[str]
    name: Hashable

    @classmethod
    def of(cls, y: Records, groups: LabelsLike | None) -> _Groups:
        n, factors = len(y), []
        if groups is not None:
            if isinstance(groups, Sized) and len(groups) != n:
                raise ValueError(
                    f"groups has {len(groups)} labels. Give one for each of the {n} rows of y, "
                    "such as a column of X."
                )
            factors.append(check_groups(groups, n))
        if len((strata := check_groups(stratum_of_rows(y), n))[1]) > 1:
            codes, names = strata
            if not (factors and np.array_equal(factors[0][1][factors[0][0]], names[codes])):
                factors.append((codes, np.array([stratum_name(name) for name in names])))
        if not factors:
            return cls(np.zeros(n, dtype=np.intp), [""], None)
        cells, number = np.unique([codes for codes, _ in factors], axis=1, return_inverse=True)
        words = [map(str, labels[cell]) for (_, labels), cell in zip(factors, cells, strict=True)]
        labels = [", ".join(parts) for parts in zip(*words, strict=True)]
        name = name_of(groups)
        return cls(number.ravel(), labels, None if name == "" else name)


@documented
def tiles(y: Records, groups: ArrayLike | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw every visit and exact event, with a row for each subject and a colour for its count.

    Parameters
    ----------
    {either_y}
    groups : array-like, optional
        A label for each record, such as the arm. Subjects are sorted by group and stratum, and
        then by follow-up.
    {ax}

    Returns
    -------
    ax : matplotlib Axes
        The plot. A thin line shows when a subject was followed, and a cross its terminal event.

    Examples
    --------
    >>> from skpanel import datasets, plot
    >>> X, y = datasets.make_two_sample(20, random_state=0)
    >>> plot.tiles(y, X["group"]).get_xlabel()
    'Time since entry'
    """
    panel, grouping = as_either(y), _Groups.of(y, groups)
    group = grouping.number[panel.row]
    keys, line = np.unique([group, panel.owner], axis=1, return_inverse=True)
    n, end, line = keys.shape[1], panel.follow_up.max(), line.ravel()
    last = pd.Series(panel.follow_up).groupby(line).max().to_numpy()
    row = np.argsort(np.lexsort((-last, keys[0])))[line] + 0.5
    ax = axes(ax, (7.5, float(np.clip(1.5 + 0.028 * n, 4, 10))))
    mpl = require("matplotlib", "Plotting", "plot")
    on = panel.exposure > 0
    ax.hlines(row[on], panel.entry[on], panel.follow_up[on], color="0.85", linewidth=0.5, zorder=0)

    # Tiles are wider where the visit times leave room.
    half = np.clip(0.45 * np.diff(panel.grid, prepend=0).min(initial=end), end / 170, end / 35)
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * [half, 0.48]
    boxes = np.column_stack([panel.time, row[panel.subject]])[:, None] + corners
    tops, labels = _classes(panel.count)
    shades = ["0.75", *mpl.colormaps["plasma_r"](np.linspace(0.12, 1, len(tops) - 1))]
    kind, handles = np.searchsorted(tops, panel.count), []
    has_tile = np.where(panel.is_exact, panel.count > 0, panel.is_visit)
    for k, shade in enumerate(shades):
        chosen = boxes[has_tile & (kind == k)]
        ax.add_collection(mpl.collections.PolyCollection(chosen, color=shade, linewidth=0))
        handles.append(mpl.patches.Patch(color=shade))
    if panel.terminal.any():
        ended = (panel.follow_up[panel.terminal] + half + end / 120, row[panel.terminal])
        handles += ax.plot(*ended, "kx", markersize=3)
        labels.append("Terminal event")
    # Inside the axes, its swatches would pass for visits.
    legend(ax, handles, labels, "New events", loc="upper left", bbox_to_anchor=(1.01, 1))

    ylabel = "Subjects, by length of follow-up"
    ax.set(xlim=(0, 1.05 * end), ylim=(n, 0), xlabel=TIME, ylabel=ylabel)
    sizes = np.bincount(keys[0], minlength=len(grouping.labels))
    names = [
        f"{literal(wrapped(label))}\nn = {size}".strip()
        for label, size in zip(grouping.labels, sizes, strict=True)
    ]
    ax.set_yticks(np.cumsum(sizes) - sizes / 2, names)
    ax.tick_params(axis="y", length=0)
    ax.hlines(np.cumsum(sizes)[:-1], 0, 1.05 * end, color="black", linewidth=0.8)
    if grouping.name is not None:
        ylabel = f"Subjects, by {grouping.name} and length of follow-up"
        ax.set_ylabel(literal(wrapped(ylabel, LONGEST_ENTRY)))
    return ax


def _classes(count: Floats) -> tuple[list[int], list[str]]:
    """Bin counts for a colour scale. Return each bin's greatest count, and its label.

    The first bin holds only 0.
    """
    most = int(np.ceil(count.max(initial=0)))
    tops = list(range(min(most, MOST_COLOURS) + 1))
    if most > MOST_COLOURS:
        rounded = (round(float(f"{top:.1g}")) for top in np.geomspace(1, most, MOST_COLOURS)[:-1])
        tops = sorted({0, *rounded, most})
    if (count % 1).any():
        return tops, ["0", *(f"over {low}, to {top}" for low, top in pairwise(tops))]
    return tops, ["0", *(f"{low + 1}–" * (low + 1 < top) + str(top) for low, top in pairwise(tops))]


@documented
def mean_functions(
    y: Records,
    groups: ArrayLike | None = None,
    *,
    sample_weight: WeightsLike | None = None,
    weight_type: str = "frequency",
    method: str = "likelihood",
    until: ArrayLike | None = None,
    at_risk: bool = True,
    confidence: float = 0.95,
    n_resamples: int = 200,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw each group's mean function, with a pointwise confidence band.

    With exact times the curve is the Nelson–Aalen estimate, and its band is that of
    :meth:`MeanFunction.mean_band <skpanel.MeanFunction.mean_band>`. Other bands are bootstrapped.

    Across a wide gap between visits the curve is a straight line, with a paler band or none. So a
    study with a few common visit times shows a point and a bar at each. For ordinary panel counts,
    a group with over 10,000 distinct times has them rounded to 1,000 steps along the axis.

    Parameters
    ----------
    {either_y}
    groups : array-like, optional
        A label for each record, such as the arm. The name of a Series heads the legend, and
        ordered categories keep their order. Each stratum has its own curves.
    sample_weight : array-like, optional
        A weight for each record. The numbers followed are weighted only by frequencies.
    {weight_type}
    method : {"likelihood", "isotonic"}, default="likelihood"
        The Poisson nonparametric maximum likelihood estimate, or isotonic regression of the
        cumulative counts, which is less efficient and needs ordinary visits from time 0.
    until : float or timedelta, optional
        Where the curves end; ``numpy.inf`` for the last visit. By default each ends at the last
        visit that a tenth of its subjects reach, and at least 20, or half of a smaller group.
    at_risk : bool, default=True
        Print the numbers followed under the axis: those who have entered, are not in a gap of
        their record, and are not past their last visit.
    {confidence}
    n_resamples : int, default=200
        The number of resamples; 0 for no bands. A group of one subject has none. Exact times
        need no resamples, so any other number gives them the same band.
    {running}
    {ax}

    Returns
    -------
    ax : matplotlib Axes
        The plot.

    Examples
    --------
    >>> from skpanel import datasets, plot
    >>> X, y = datasets.make_two_sample(20, random_state=0)
    >>> plot.mean_functions(y, X["group"], random_state=0).get_legend().get_title().get_text()
    'group'
    """
    check_confidence(confidence)
    check_count("n_resamples", n_resamples, 0)
    last = None if until is None else as_times(until, "until")
    if last is not None and (last.size != 1 or last[0] == 0):
        raise ValueError("until must be one positive time, or None to cut off the thin tail.")
    check_choice("weight_type", weight_type, ("frequency", "probability"))
    panel = as_either(y)
    grouping = _Groups.of(y, groups)
    weight = check_weights(sample_weight, len(y), index_of(groups))
    rng = as_generator(random_state)
    if panel.parts_visits(grouping.number[panel.row]):
        cure = Either(
            "Fit a model with it as a covariate, and draw that with plot.baseline.",
            "Fit a model with it as a covariate instead.",
        )
        raise ValueError(
            "The group changes between visits, so no group has counts of its own. " + Text(cure)
        )
    drawn = np.unique(grouping.number[weight > 0])
    members = [(grouping.number == k) & (weight > 0) for k in drawn]
    labels = [grouping.labels[k] for k in drawn]
    parts = [y[rows] for rows in members]
    panels = [as_either(part) for part in parts]
    model = MeanFunction(method=method)
    banded = Bootstrap(
        model,
        n_resamples,
        weight_type=weight_type,
        n_jobs=n_jobs,
        random_state=rng,
        verbose=verbose,
    )
    table_height = 0.17 * (len(parts) + 1) if at_risk else 0
    ax = axes(ax, (6.4, 4.2 + table_height))
    lines, ends, has_formula = [], [], False
    for k, part in enumerate(parts):
        own = weight[members[k]]
        has_band = n_resamples and np.ptp(panels[k].owner) > 0
        if len(panels[k].grid) > MOST_TIMES:
            part, own = _rounded(part, panels[k], own, last)
        limits = None
        if has_band and not has_exact_times(panels[k]):
            own = own / own.mean() if weight_type == "probability" else own
            # The figure describes those who were followed, and claims no more.
            with omitting(DEATHS_AS_DROP_OUT):
                route = Route.of(banded.fit(None, part, sample_weight=own))
        else:
            with omitting(DEATHS_AS_DROP_OUT):
                model._fit(None, part, own, probability=weight_type == "probability")
            route = Route.of(model)
            if has_band:
                limits, has_formula = model._errors[0].band, True
        fit = route.model
        ends.append(fit.horizon_ if last is None else min(last[0], fit.times_[-1]))
        span, place = (0, ends[-1]), (k, len(parts))
        lines.append(draw_mean(ax, route, np.empty((1, 0)), span, confidence, place, None, limits))
    ax.set_xlim(0, 1.03 * max(ends))
    ax.set_ylim(bottom=0)
    tallest = TALLEST * max(np.max(line.get_ydata()) for line in lines)
    if has_formula and 0 < tallest < ax.get_ylim()[1]:
        ax.set_ylim(top=tallest)
    if any(labels):
        legend(ax, lines, labels, grouping.name, loc="upper left")
    if at_risk:
        copies = weight if weight_type == "frequency" else np.ones(len(y))
        _print_followed(ax, panels, [copies[rows] for rows in members], labels, max(ends))
    return ax


def _rounded(
    y: Records, rows: Panel, weight: Floats, last: Floats | None
) -> tuple[Records, Floats]:
    """Round ordinary visits to N_STEPS times up to `last`, and return their y and its weights.

    `rows` is the flat form of `y`. Any other study is returned as it is.
    """
    panel = merged(rows, np.empty((len(y), 0)))
    if not panel.is_plain or rows.varies(weight).any():
        return y, weight
    weight = weight[panel.row]
    end = well_followed(panel.last_visit, weight) if last is None else min(last[0], panel.grid[-1])
    return to_records(panel.on_grid(end / N_STEPS)), weight


def _print_followed(
    ax: Axes, panels: list[Panel], copies: list[Floats], labels: list[str], end: float
) -> None:
    """Print the number of subjects who are followed in each group, under each tick of the axis.

    For each group, `copies` has the number of subjects that each of its records stands for.
    """
    ax.locator_params(axis="x", nbins=7, steps=[1, 2, 3, 5, 10])
    ax.set_xticks(ticks := [tick for tick in ax.get_xticks() if 0 <= tick <= end * (1 + 1e-9)])
    # The table is placed relative to the axis label, so it moves wherever the layout puts that.
    under = ("data", ax.xaxis.label)
    note(ax, "Number followed", (0, 0), under, (-9, -LINE), fontweight="bold")
    for k, (panel, label) in enumerate(zip(panels, labels, strict=True)):
        drop, style = -LINE * (k + 2), {"color": colour(k) if label else "black"}
        note(ax, shortened(label), (0, 0), under, (-18, drop), ha="right", **style)
        of_runs = copies[k][panel.row]
        for tick in ticks:
            # A tick such as 0.1 × 3 must count a visit at 0.3.
            on = (panel.entry <= tick * (1 + 1e-9)) & (tick * (1 - 1e-9) <= panel.last_visit)
            on &= panel.watched > 0
            number = of_runs[on][np.unique(panel.owner[on], return_index=True)[1]].sum()
            note(ax, f"{number:.0f}", (tick, 0), under, (0, drop), ha="center", **style)
