"""Panel count data analysis with scikit-learn estimators."""

from . import datasets, metrics
from .data._files import read_panel
from .data._frames import panel_from_frame, panel_to_frame
from .data._targets import make_panel, make_survival
from .inference._weights import Bootstrap, RandomWeighting
from .rank._correlation import RankCorrelationRegressor
from .rank._weighted import WeightedRankRegressor

__version__ = "0.1.0"
