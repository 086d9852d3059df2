"""Panel count data analysis with scikit-learn estimators."""

from importlib import import_module
from typing import TYPE_CHECKING

# It says how to build a source tree that is not built.
from . import _kernels  # noqa: F401
from ._models import MODELS as _MODELS
from ._models import RESAMPLERS as _RESAMPLERS
from ._utils.old_names import keep_old_names

# Each public name is imported when it is first used, so that the command's help needs no NumPy.
# A new function takes a line here, and one below for type checkers. Models are in _models.py.
_HOMES = {
    "AdaptiveLassoSelector": "meta._selector",
    "Formula": "formula",
    "MultipleImputation": "meta._imputation",
    "PanelKFold": "model_selection",
    "add_seasons": "forecasting._seasons",
    "adjusted_means": "trial._means",
    "backtest": "forecasting._backtest",
    "contrast": "summaries._fitted_model",
    "describe": "summaries._describe",
    "dropout_sensitivity": "trial._sensitivity",
    "forecast": "forecasting._forecast",
    "forecast_total": "forecasting._forecast",
    "frailties": "forecasting._frailties",
    "intervals_from_frame": "data.tables._from_intervals",
    "make_intervals": "data._y_intervals",
    "make_panel": "data._y_subjects",
    "make_survival": "data._y_response",
    "panel_from_frame": "data.tables._from_visits",
    "panel_from_wide": "data.tables._from_wide",
    "panel_to_frame": "data.tables._to_frame",
    "predict_mean": "summaries._fitted_model",
    "read_intervals": "data.files._read",
    "read_panel": "data.files._read",
    "report": "reporting._report",
    "sample_size": "trial._power",
    "split_intervals": "data._y_split",
    "subgroups": "trial._subgroups",
    "summary": "summaries._fitted_model",
    "trial_power": "trial._power",
    "wald_test": "summaries._fitted_model",
}
_HOMES |= {entry.class_name: entry.module for entry in (*_MODELS, *_RESAMPLERS)}
_MODULES = ["datasets", "diagnostics", "exceptions", "metrics", "plot"]

if TYPE_CHECKING:
    from . import datasets as datasets
    from . import diagnostics as diagnostics
    from . import exceptions as exceptions
    from . import metrics as metrics
    from . import plot as plot
    from ._models import *  # noqa: F403
    from .data._y_intervals import make_intervals as make_intervals
    from .data._y_response import make_survival as make_survival
    from .data._y_split import split_intervals as split_intervals
    from .data._y_subjects import make_panel as make_panel
    from .data.files._read import read_intervals as read_intervals
    from .data.files._read import read_panel as read_panel
    from .data.tables._from_intervals import intervals_from_frame as intervals_from_frame
    from .data.tables._from_visits import panel_from_frame as panel_from_frame
    from .data.tables._from_wide import panel_from_wide as panel_from_wide
    from .data.tables._to_frame import panel_to_frame as panel_to_frame
    from .forecasting._backtest import backtest as backtest
    from .forecasting._forecast import forecast as forecast
    from .forecasting._forecast import forecast_total as forecast_total
    from .forecasting._frailties import frailties as frailties
    from .forecasting._seasons import add_seasons as add_seasons
    from .formula import Formula as Formula
    from .meta._imputation import MultipleImputation as MultipleImputation
    from .meta._selector import AdaptiveLassoSelector as AdaptiveLassoSelector
    from .model_selection import PanelKFold as PanelKFold
    from .reporting._report import report as report
    from .summaries._describe import describe as describe
    from .summaries._fitted_model import contrast as contrast
    from .summaries._fitted_model import predict_mean as predict_mean
    from .summaries._fitted_model import summary as summary
    from .summaries._fitted_model import wald_test as wald_test
    from .trial._means import adjusted_means as adjusted_means
    from .trial._power import sample_size as sample_size
    from .trial._power import trial_power as trial_power
    from .trial._sensitivity import dropout_sensitivity as dropout_sensitivity
    from .trial._subgroups import subgroups as subgroups
else:
    __all__ = sorted([*_HOMES, *_MODULES])

    def __getattr__(name: str) -> object:
        if name in _MODULES:
            return import_module(f"{__name__}.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})


keep_old_names()

__version__ = "0.1.0"
