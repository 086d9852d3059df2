"""Plots. Each function draws on the Axes that it is given, or on a new one, and returns it.

They need Matplotlib, from the ``plot`` extra. A function that is given an Axes does not use pyplot,
and none of them changes Matplotlib's settings.
"""

from ._adjusted import adjusted_means
from ._backtest import backtest
from ._checks import lack_of_fit, residuals
from ._data import mean_functions, tiles
from ._forecast import forecast
from ._forest import forest
from ._means import baseline
from ._wear import wear

__all__ = [
    "adjusted_means",
    "backtest",
    "baseline",
    "forecast",
    "forest",
    "lack_of_fit",
    "mean_functions",
    "residuals",
    "tiles",
    "wear",
]
