"""A plot as SVG whose text stays text, drawn without changing any of Matplotlib's settings.

Text that stays text is drawn by the reader's own fonts, in any script. Matplotlib offers that only
through ``rcParams``, which all threads share, so this module has its own canvas and renderer.
Import it only when Matplotlib is known to be installed.
"""

import io
import math
import re
from collections.abc import Callable
from typing import Any

from matplotlib.backend_bases import FigureCanvasBase, GraphicsContextBase
from matplotlib.backends.backend_mixed import MixedModeRenderer
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.text import Text

from ..plot._style import name_the_unit

POINTS_PER_INCH = 72
# The resolution of any part of a plot that is drawn as pixels.
IMAGE_DPI = 150
FONTS = "'DejaVu Sans', Verdana, Arial, sans-serif"
# For each alignment, SVG's name for it and the share of the text's width that precedes the anchor.
ANCHORS = {"left": ("start", 0.0), "center": ("middle", 0.5), "right": ("end", 1.0)}
# Matplotlib names clip paths, markers and images by a prefix and a random hash.
RANDOM_ID = re.compile(r'(?:(?<= id=")|(?<=href="#)|(?<=url\(#))\w+[0-9a-f]{10}(?=[")])')


def as_svg(plot: Callable[..., object], size: tuple[float, float], unit: str | None) -> str:
    """Call ``plot(ax=...)`` on a new figure of this size in inches, and return the drawing."""
    figure = Figure(size, dpi=POINTS_PER_INCH, layout="constrained")
    _MeasuringCanvas(figure)
    plot(ax=figure.subplots())
    name_the_unit(figure, unit)
    svg = io.StringIO()
    vector = _TextRenderer.of(figure, svg)
    width, height = figure.get_size_inches()
    figure.draw(MixedModeRenderer(figure, width, height, IMAGE_DPI, vector))  # type: ignore[arg-type]
    vector.finalize()
    return _with_steady_ids(svg.getvalue())


def _with_steady_ids(svg: str) -> str:
    """Replace Matplotlib's random ids in an SVG by serial numbers, to make reports reproducible."""
    numbers: dict[str, int] = {}
    return RANDOM_ID.sub(lambda found: f"n{numbers.setdefault(found[0], len(numbers))}", svg)


class _MeasuringCanvas(FigureCanvasBase):
    """The canvas through which the layout learns the sizes of the text."""

    def get_renderer(self) -> RendererSVG:
        return _TextRenderer.of(self.figure, io.StringIO())


class _TextRenderer(RendererSVG):
    """Writes plain text as SVG text. Formulas, such as a power of ten, are left to Matplotlib."""

    @classmethod
    def of(cls, figure: Figure, svg: io.StringIO) -> "_TextRenderer":
        width, height = POINTS_PER_INCH * figure.get_size_inches()
        return cls(width, height, svg, image_dpi=IMAGE_DPI, metadata={"Date": None})

    def get_text_width_height_descent(
        self, s: str, prop: FontProperties, ismath: bool | str
    ) -> tuple[float, float, float]:
        # A letter that Matplotlib's font lacks is measured as a wide one, and raises no warning.
        font = get_font(findfont(prop))
        known = "".join(letter if font.get_char_index(ord(letter)) else "M" for letter in s)
        return super().get_text_width_height_descent(known, prop, ismath is True)

    def draw_tex(self, *args: Any, **options: Any) -> None:
        """Draw the text without LaTeX, even if the user has set Matplotlib's ``text.usetex``.

        That setting must not make a report depend on LaTeX.
        """
        self.draw_text(*args, **options)

    def draw_text(
        self,
        gc: GraphicsContextBase,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: bool | str = False,
        mtext: Text | None = None,
    ) -> None:
        if ismath is True:
            super().draw_text(gc, x, y, s, prop, angle, ismath, mtext)
            return
        # (x, y) is the left end. Anchored as it is aligned, the text keeps its place in any font.
        alignment = "left" if mtext is None else mtext.get_horizontalalignment()
        anchor, share = ANCHORS[alignment]
        shift = share * self.get_text_width_height_descent(s, prop, False)[0]
        x += shift * math.cos(math.radians(angle))
        y -= shift * math.sin(math.radians(angle))
        font = f"{prop.get_style()} {prop.get_weight()} {prop.get_size_in_points():g}px {FONTS}"
        style = f"font: {font}; text-anchor: {anchor}; fill: {to_hex(gc.get_rgb())}"
        place = f"translate({x:.2f} {y:.2f}) rotate({-angle:zg})"
        self.writer.element("text", s, style=style, transform=place)
