"""Writes the files in this folder. Run it with the release that they stand for: format 1."""

import inspect
import json
import pickle
import warnings
from pathlib import Path

import numpy as np

import skpanel as sp
from skpanel.cli._arguments import build_parser
from tests.estimators import ESTIMATORS, with_data
from tests.studies import ordinary_study

FOLDER = Path(__file__).parent
TIMES = [2.0, 5.0]


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [[p.name, p.kind == p.KEYWORD_ONLY, p.default is p.empty] for p in found]


def interface():
    """Each public callable's parameters, as (name, keyword only, required), and each flag."""
    calls = {}
    for module in (sp, sp.datasets, sp.diagnostics, sp.metrics, sp.plot):
        for name in module.__all__:
            if callable(public := getattr(module, name)):
                calls[f"{module.__name__}.{name}"] = parameters(public)
                for method, function in inspect.getmembers(public, inspect.isfunction):
                    if method[0] != "_" and not method.startswith(("set_", "get_")):
                        calls[f"{module.__name__}.{name}.{method}"] = parameters(function)
    commands = build_parser()._subparsers._group_actions[0].choices
    flags = {
        name: {flag: list(a.choices or ()) for a in parser._actions for flag in a.option_strings}
        for name, parser in commands.items()
    }
    return {"calls": calls, "flags": flags}


def fitted():
    resamplers = [
        sp.Bootstrap(sp.PoissonLikelihoodRegressor(baseline="spline"), 5, random_state=0),
        sp.Bootstrap(sp.MeanFunction(), 5, random_state=0),
        sp.RandomWeighting(sp.WeightedRankRegressor(), 5, random_state=0),
        sp.SmoothedBootstrap(sp.AcceleratedMeanRegressor(), 3, random_state=0),
        sp.MultiplierBootstrap(sp.JointPanelRegressor(), 5, random_state=0),
    ]
    for model in [*ESTIMATORS, *resamplers]:
        model, X, y = with_data(model, n=40)
        model.fit(X, y)
        results = {"predict": model.predict(X).tolist()}
        if hasattr(model, "predict_mean"):
            results["predict_mean"] = model.predict_mean(X[:3], TIMES).tolist()
        if hasattr(model, "summary"):
            results["summary"] = model.summary().to_dict("list")
        yield model, results


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    X, y = ordinary_study(n=40)
    np.save(FOLDER / "y.npy", y)
    sp.panel_to_frame(X, y).to_csv(FOLDER / "visits.csv", index=False)
    (FOLDER / "estimators.pickle").write_bytes(pickle.dumps(list(fitted())))
    found = interface()
    lines = [
        f"{json.dumps(k)}: {json.dumps(v)}" for k, v in (found["calls"] | found["flags"]).items()
    ]
    (FOLDER / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
