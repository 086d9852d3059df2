"""Colours, axes and text that the plots share."""

from collections.abc import Sequence
from typing import Any

from .._utils.optional import require
from .._utils.typing import Floats

# Okabe and Ito's colours, for colour-blind readers. Dashes and markers repeat what they say.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
MARKERS = "osD^vP"


def axes(ax: Any, size: tuple[float, float] = (6.4, 4.2)) -> Any:
    if ax is None:
        pyplot = require("matplotlib.pyplot", "Plotting", "plot")
        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: Any) -> str:
    """Matplotlib would read the text between two dollar signs as a formula."""
    return str(text).replace("$", r"\$")


def legend(ax: Any, handles: Sequence[Any], labels: Sequence[Any], **options: Any) -> None:
    # The labels are set afterwards, since Matplotlib hides any that start with an underscore.
    box = ax.legend(handles, [" "] * len(handles), frameon=False, **options)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(literal(label))


def curve(ax: Any, k: int, times: Floats, mean: Floats, band: Sequence[Floats] | None) -> Any:
    """The k-th mean function of a plot, with its band."""
    colour = COLOURS[k % len(COLOURS)]
    if band is not None:
        ax.fill_between(times, *band, step="post", color=colour, alpha=0.18, linewidth=0)
    ax.set(xlabel="Time since entry", ylabel="Mean cumulative count")
    style = {"color": colour, "linestyle": DASHES[k % len(DASHES)]}
    return ax.step(times, mean, where="post", **style)[0]
