"""Colours, axes and text that the plots share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._utils.optional import require

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.text import Annotation

# Okabe and Ito's colours, for colour-blind readers. Dashes and markers tell curves apart too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
MARKERS = "osD^vP"
TIME = "Time since entry"


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.2)) -> Axes:
    """The user's Axes, or else a new pyplot figure's, without the top and right borders."""
    if ax is None:
        pyplot = require("matplotlib.pyplot", "Plotting", "plot")
        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def interval_name(confidence: float | None) -> str:
    return "interval" if confidence is None else f"{100 * confidence:g}% interval"


def check_table(table: pd.DataFrame, columns: Sequence[str], n_levels: int, source: str) -> None:
    """Refuse anything but a table with these columns, whose index has `n_levels` levels."""
    is_table = isinstance(table, pd.DataFrame) and set(columns) <= set(table)
    if not is_table or len(table) == 0 or table.index.nlevels != n_levels:
        raise ValueError(f"This is no table to draw. Give the result of skpanel.{source}.")


def literal(text: object) -> str:
    """Escape dollar signs, since Matplotlib would read the text between two as a formula."""
    return str(text).replace("$", r"\$")


def legend(
    ax: Axes,
    handles: Sequence[Artist],
    labels: Sequence[object],
    title: object = None,
    **options: Any,
) -> None:
    title = None if title is None else literal(title)
    # The labels are set afterwards, since Matplotlib hides any that start with an underscore.
    box = ax.legend(
        handles, [" "] * len(handles), title=title, frameon=False, alignment="left", **options
    )
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(literal(label))


def with_unit(label: str, unit: str | None) -> str:
    return label if unit is None else f"{label} ({literal(unit)})"


def name_the_unit(figure: Figure, unit: str | None) -> None:
    """Add the unit to the label of each axis of time since entry that does not have one yet."""
    for ax in figure.axes:
        label = ax.get_xlabel()
        if label == TIME:
            ax.set_xlabel(with_unit(TIME, unit))
        elif unit is not None and label.startswith(f"{TIME} (check"):
            ax.set_xlabel(label.replace("(", f"({literal(unit)}; ", 1))


def stratum_name(label: object) -> str:
    """A stratum's label for a legend. A number gets the word "stratum" before it."""
    return label if isinstance(label, str) else f"stratum {label}"


def colour(k: int) -> str:
    return COLOURS[k % len(COLOURS)]


def marker(k: int) -> str:
    return MARKERS[k % len(MARKERS)]


def note(
    ax: Axes,
    text: str,
    xy: tuple[float, float],
    coords: str | tuple[str, str | Artist],
    offset: tuple[float, float],
    **style: Any,
) -> Annotation:
    """Write text at `offset` points from `xy`. The layout makes room for it outside the axes."""
    style = {"fontsize": "small", "va": "center", "annotation_clip": False, **style}
    return ax.annotate(literal(text), xy, offset, coords, "offset points", **style)
