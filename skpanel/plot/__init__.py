"""Plots. Each function draws on the Axes that it is given, or on a new one, and returns it.

They need Matplotlib, from the ``plot`` extra.
"""

from ._data import mean_functions, tiles
from ._fits import baseline, forest, lack_of_fit, residuals

__all__ = ["baseline", "forest", "lack_of_fit", "mean_functions", "residuals", "tiles"]
