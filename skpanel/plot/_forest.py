"""The forest plot of coefficients, or of subgroups."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._cautions import WarningKind, warn
from .._utils.docs import documented
from ..base import COUNT, TERMINAL, Route, check_part
from ..exceptions import SkpanelWarning
from ._intervals import BESIDE, finish_rows, head_column, in_print
from ._rows import Row, check_labels, references_of, rows_of
from ._style import axes, colour, in_lines, interval_name, legend, literal, marker, note, wrapped
from ._subgroups import draw_subgroups

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

# The height of a line of a label, in inches.
LINE = 0.165

DIRECTION_BESIDE_RATIOS = WarningKind(
    "direction-beside-ratios",
    SkpanelWarning,
    meaning="A forest plot was given both a rank model and a model of ratios. A rank model's "
    "coefficients are a direction without a scale, so their sizes cannot be compared with ratios.",
    finding="{rank_model!r} estimates a direction and {ratio_model!r} ratios, which share no "
    "scale, so they get separate rows.",
    cures=["Draw them on two axes."],
)


@documented
def forest(
    models: BaseEstimator | Sequence[BaseEstimator] | Mapping[str, BaseEstimator] | pd.DataFrame,
    *,
    terms: str | Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
    references: bool | Mapping[str, Hashable] = True,
    confidence: float = 0.95,
    exponentiate: bool = False,
    ax: Axes | None = None,
    part: str = "count",
) -> Axes:
    """Draw the coefficients of models, or a table of subgroups, and print the intervals alongside.

    Parameters
    ----------
    models : fitted estimator, a list or dict of them, or DataFrame
        Models, or any nesting of pipelines, searches, selectors and resamplers around them. The
        keys of a dict label them. Rank models, whose coefficients are a direction without a scale,
        get rows of their own beside models of ratios, with a warning. It may instead be the table
        of :func:`~skpanel.subgroups`, which is drawn as ratios, with its own intervals.
    terms : str or list of str, optional
        The terms or columns to draw, in order. For a table of subgroups, they are the columns that
        define its subgroups. By default, a term with over 15 columns, such as the clinic, gets one
        row without estimates, and at most 40 rows are drawn.
    labels : dict, optional
        The words to print in place of names, such as ``{"arm": "Treatment", "male[1]": "Men"}``.
    references : bool or dict, default=True
        Give each category of a :class:`~skpanel.Formula` a row for its reference level. For
        indicators made otherwise, with names such as ``arm[drug]``, give the levels by column.
    {confidence}
    exponentiate : bool, default=False
        Draw ratios, on a logarithmic axis.
    {ax}
    {part}

    Returns
    -------
    ax : matplotlib Axes
        The plot. A coefficient without a finite interval is a hollow marker, and an infinite one
        has none.

    Examples
    --------
    >>> from skpanel import PoissonLikelihoodRegressor, SunWeiRegressor, datasets, plot
    >>> X, y = datasets.make_monotone_index(random_state=0)
    >>> fits = [PoissonLikelihoodRegressor().fit(X, y), SunWeiRegressor().fit(X, y)]
    >>> plot.forest(fits, exponentiate=True).get_xscale()
    'log'
    """
    labels = labels or {}
    if isinstance(models, pd.DataFrame):
        if confidence not in (0.95, models.attrs.get("confidence")):
            raise ValueError("The table has its own intervals. Give confidence to subgroups.")
        if part != COUNT:
            raise ValueError("A table of subgroups has only the counts' ratios. Omit part.")
        return draw_subgroups(models, terms, labels, ax)
    keys = list(models) if isinstance(models, Mapping) else None
    models = list(models.values()) if isinstance(models, Mapping) else models
    models = list(models) if isinstance(models, list | tuple) else [models]
    if not models:
        raise ValueError("There are no models to draw. Give a fitted model, or several.")
    routes = [Route.of(model) for model in models]
    names = keys or _names(routes)
    fits = [route.coefficients() for route in routes]
    for fit in fits:
        check_part(part, fit.parts)
    tables = [fit.table(confidence, exponentiate, part) for fit in fits]
    columns = list(dict.fromkeys(name for table in tables for name in table.index))
    if not isinstance(references, Mapping):
        references = references_of(routes, columns) if references else {}
    check_labels(labels, columns + [f"{name}[{level}]" for name, level in references.items()])
    rows = rows_of(columns, terms, labels, references)
    ratios = [fit.are_ratios for fit in fits]
    if len(set(ratios)) > 1:
        rank_model, ratio_model = names[ratios.index(False)], names[ratios.index(True)]
        warn(DIRECTION_BESIDE_RATIOS(rank_model=rank_model, ratio_model=ratio_model))
        rows, tables = _with_directions_apart(rows, tables, ratios)

    most_lines = 1 + max((wrapped(row.label).count("\n") for row in rows), default=0)
    pitch = max(0.17 + 0.2 * len(tables), LINE * most_lines)
    ax = axes(ax, (7, 1.1 + len(rows) * pitch + 0.2 * len(tables)))
    no_effect = 1 if exponentiate else 0
    ax.axvline(no_effect, color="0.5", linewidth=0.8, zorder=0)
    for place, row in enumerate(rows):
        if row.is_reference:
            ax.plot(no_effect, place, "o", color="0.5", markersize=3.5)
        if row.text:
            note(ax, row.text, (1, place), BESIDE, (8, 0), color="0.4")
    handles = [
        _draw(ax, rows, table, fit.converged, k, len(tables))
        for k, (table, fit) in enumerate(zip(tables, fits, strict=True))
    ]

    what = "Ratio" if exponentiate else "Coefficient" if ratios[0] else "Direction"
    if part == TERMINAL:
        what = "Hazard ratio" if exponentiate else "Log hazard ratio"
    has_intervals = any("ci_lower" in table for table in tables)
    interval = interval_name(confidence)
    head_column(ax, f"{what} ({interval})" if has_intervals else what, 1, 8)
    ax.set_xlabel(f"{what}, with {interval}" if has_intervals else what)
    ax.set_yticks(range(len(rows)), _row_labels(ax, rows))
    ax.set_ylabel("Covariate")
    finish_rows(ax, len(rows), exponentiate)
    if len(tables) > 1 or keys:
        across = 2 if max(len(str(name)) for name in names) < 22 else 1
        legend(ax, handles, names, loc="lower left", bbox_to_anchor=(0, 1), ncols=across)
    return ax


def _row_labels(ax: Axes, rows: list[Row]) -> list[str]:
    """The rows' labels, each in no more lines than the figure has room for."""
    inches = ax.figure.bbox.height / ax.figure.dpi - 1
    n_lines = max(int(inches / LINE / max(len(rows), 1)), 1)
    return [literal(in_lines(row.label, n_lines)) for row in rows]


def _with_directions_apart(
    rows: list[Row], tables: list[pd.DataFrame], are_ratios: list[bool]
) -> tuple[list[Row], list[pd.DataFrame]]:
    """Give rank models' coefficients their own rows in a forest plot, after those of ratios.

    A rank model's coefficients have no scale, so they cannot be compared with ratios. Return the
    new rows, and each model's table with its index renamed to match.
    """
    mark = "{} (direction)".format
    pairs = zip(tables, are_ratios, strict=True)
    tables = [table if is_ratio else table.rename(mark) for table, is_ratio in pairs]
    rows = rows + [Row(mark(row.label), mark(row.column)) for row in rows if row.column]
    drawn = {name for table in tables for name in table.index}
    return [row for row in rows if row.column is None or row.column in drawn], tables


def _draw(
    ax: Axes, rows: list[Row], table: pd.DataFrame, converged: bool, k: int, n_models: int
) -> Line2D:
    """Draw and print the k-th model's estimates. Return its marker, for the legend."""
    places = {row.column: place for place, row in enumerate(rows) if row.column in table.index}
    heights = np.array(list(places.values())) + 0.8 * ((k + 0.5) / n_models - 0.5)
    values = table.reindex(index=list(places), columns=["coef", "ci_lower", "ci_upper"]).to_numpy()
    coef, lower, upper = values.T
    bounded = np.isfinite(lower) & np.isfinite(upper)
    draw = partial(ax.plot, color=colour(k), marker=marker(k), ls="")
    ax.hlines(heights[bounded], lower[bounded], upper[bounded], color=colour(k))
    (handle,) = draw(coef[bounded], heights[bounded])
    # An infinite coefficient's value is only where the solver stopped.
    arbitrary = np.isinf(upper) & (not converged)
    hollow = ~bounded & ~arbitrary
    draw(coef[hollow], heights[hollow], fillstyle="none")
    for height, numbers, is_arbitrary in zip(heights, values, arbitrary, strict=True):
        text = "not estimable" if is_arbitrary else in_print(*numbers)
        note(ax, text, (1, height), BESIDE, (8, 0), color=colour(k) if n_models > 1 else "black")
    return handle


def _names(routes: list[Route]) -> list[str]:
    """Name each model by its class, adding any settings or number that tell it from the others."""
    settings = [
        route.model.get_params(deep=False)
        | {"errors": "closed form" if route.resampler is None else type(route.resampler).__name__}
        for route in routes
    ]
    kinds, names = [type(route.model).__name__.removesuffix("Regressor") for route in routes], []
    for kind, own in zip(kinds, settings, strict=True):
        alike = [other for name, other in zip(kinds, settings, strict=True) if name == kind]
        apart = [f"{key}={own[key]}" for key in own if len({repr(o[key]) for o in alike}) > 1]
        names.append(", ".join([kind, *apart]))
    repeats = Counter(names)
    return [f"{name} ({k})" if repeats[name] > 1 else name for k, name in enumerate(names, 1)]
