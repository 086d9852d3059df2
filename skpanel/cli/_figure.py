"""The figures that --plot, --plot-wear and --plot-backtest save."""

from argparse import Namespace
from collections.abc import Callable

from .._utils.destination import Destination
from .._utils.optional import require
from ..plot._style import name_the_unit

# The flags, and the size of each figure in inches, unless it has the usual one.
SIZES = {"plot": None, "plot_wear": None, "plot_backtest": (8.4, 4.2)}


class Figure:
    """An empty figure and its file. It is made before the fit, so that a bad path fails early."""

    def __init__(self, path: str, source: str | None, flag: str = "--plot") -> None:
        self.figure = require("matplotlib.figure", flag, "plot").Figure(layout="constrained")
        self.name = path
        self.destination = Destination.checked(path, flag, source)
        self.format = self.destination.suffix[1:]
        if self.format not in self.figure.canvas.get_supported_filetypes():
            raise ValueError(
                f"{flag} cannot tell the format of {path}. End it in .png, .pdf or .svg."
            )

    def save(self, draw: Callable[..., object], unit: str | None = None) -> None:
        try:
            draw(ax=self.figure.subplots())
            name_the_unit(self.figure, unit)
            with self.destination.draft() as draft:
                self.figure.savefig(draft, format=self.format, dpi=150)
        except Exception as error:
            # Matplotlib's backends and the programs behind them fail in many ways.
            reason = getattr(error, "strerror", None) or str(error) or type(error).__name__
            raise ValueError(f"The figure {self.name} was not saved: {reason}") from error


def figures_asked(args: Namespace) -> dict[str, Figure]:
    figures: dict[str, Figure] = {}
    for name, size in SIZES.items():
        if (path := vars(args).get(name)) is None:
            continue
        figure = Figure(path, vars(args).get("file"), f"--{name.replace('_', '-')}")
        if any(figure.destination.path == other.destination.path for other in figures.values()):
            raise ValueError(f"Two figures would be saved as {path}. Give each a file of its own.")
        if size:
            figure.figure.set_size_inches(size)
        figures[name] = figure
    return figures
