"""Panel count data analysis with scikit-learn estimators."""

from . import datasets, diagnostics, metrics, plot
from ._utils.stored import keep_old_name
from .accelerated._regressor import AcceleratedMeanRegressor
from .data._frames import panel_from_frame, panel_to_frame
from .data._targets import make_panel, make_survival
from .data.files._read import read_panel
from .inference._multiplier import MultiplierBootstrap
from .inference._smoothed import SmoothedBootstrap
from .inference._weights import Bootstrap, RandomWeighting
from .joint._regressor import JointPanelRegressor
from .nonparametric._comparison import MeanFunctionTest
from .nonparametric._mean_function import MeanFunction
from .proportional._equations import HuSunWeiRegressor, SunWeiRegressor
from .proportional._frailty import AugmentedEquationRegressor, ConditionalLikelihoodRegressor
from .proportional._likelihood import PoissonLikelihoodRegressor, PseudoLikelihoodRegressor
from .rank._correlation import RankCorrelationRegressor
from .rank._weighted import WeightedRankRegressor

keep_old_name("_curves", "_solvers.curves", "AcceleratedCurve", "MeanCurve", "Steps")

__version__ = "0.1.0"

__all__ = [
    "AcceleratedMeanRegressor",
    "AugmentedEquationRegressor",
    "Bootstrap",
    "ConditionalLikelihoodRegressor",
    "HuSunWeiRegressor",
    "JointPanelRegressor",
    "MeanFunction",
    "MeanFunctionTest",
    "MultiplierBootstrap",
    "PoissonLikelihoodRegressor",
    "PseudoLikelihoodRegressor",
    "RandomWeighting",
    "RankCorrelationRegressor",
    "SmoothedBootstrap",
    "SunWeiRegressor",
    "WeightedRankRegressor",
    "datasets",
    "diagnostics",
    "make_panel",
    "make_survival",
    "metrics",
    "panel_from_frame",
    "panel_to_frame",
    "plot",
    "read_panel",
]
