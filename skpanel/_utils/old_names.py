"""Maps the former import paths of moved classes and functions, so that old pickles still load."""

import sys
from importlib import import_module
from types import ModuleType

PACKAGE = __name__.partition(".")[0]
_BASELINES = "_solvers.likelihood.baselines"

# A former name, and the present one. Its former module must no longer exist.
MOVED = {
    "_curves.AcceleratedCurve": "_solvers.curves.AcceleratedCurve",
    "_curves.MeanCurve": "_solvers.curves.MeanCurve",
    "_curves.Steps": "_solvers.curves.Steps",
    "_solvers.baselines.power.Power": f"{_BASELINES}.power.Power",
    "_solvers.baselines.power.PowerBasis": f"{_BASELINES}.power.PowerBasis",
    "_solvers.baselines.spline.Spline": f"{_BASELINES}.spline.Spline",
    "_solvers.baselines.spline.SplineBasis": f"{_BASELINES}.spline.SplineBasis",
    "_solvers.baselines.step.Levels": f"{_BASELINES}.step.StepBasis",
    "_solvers.baselines.strata.no_basis": f"{_BASELINES}.strata.no_basis",
    "_solvers.outlook.Outlook": "_solvers.likelihood.predictive.Predictive",
    "_solvers.outlook.Uncertainty": "_solvers.likelihood.covariance.JointCovariance",
    "_solvers.sandwich.Reference": "_solvers.uncertainty.sandwich.Reference",
    "_solvers.splines.Spline": f"{_BASELINES}.spline.Spline",
    "data._flat.Panel": "data._flat_table.Panel",
    "data._flat.Response": "data._flat_table.Response",
    "data._flat_intervals.Runs": "data._flat_table.Panel",
    "data._flat_subjects.Panel": "data._flat_table.Panel",
    "data._flat_subjects.Response": "data._flat_table.Response",
    "data._runs.Runs": "data._flat_table.Panel",
    "proportional._frailty.AugmentedEquationRegressor": (
        "proportional._informative.AugmentedEquationRegressor"
    ),
    "proportional._frailty.ConditionalLikelihoodRegressor": (
        "proportional._informative.ConditionalLikelihoodRegressor"
    ),
    "proportional._gamma.GammaFrailtyRegressor": (
        "proportional._gamma_frailty.GammaFrailtyRegressor"
    ),
    "rank._score.Score": "rank._inference.pair_score.PairScore",
    "rank._score.ScoreTest": "rank._inference.score_test.ScoreTest",
}


class _FormerModule(ModuleType):
    """A stand-in for a module that no longer exists, from which old pickles can still import.

    It imports a name from its present module only when a pickle asks for it.
    """

    def __getattr__(self, name: str) -> object:
        former = f"{self.__name__}.{name}".removeprefix(f"{PACKAGE}.")
        if former not in MOVED:
            raise AttributeError(name)
        module, _, present = MOVED[former].rpartition(".")
        return getattr(import_module(f"{PACKAGE}.{module}"), present)


def keep_old_names() -> None:
    for former in MOVED:
        module = f"{PACKAGE}.{former.rpartition('.')[0]}"
        sys.modules.setdefault(module, _FormerModule(module))
