"""Writes what a release stores, with the answers that it gave.

Run it with the release itself, which must come first on the path:
``python tests/released/store.py tests/released/format3``. Format 1 is commit 6d6e974, format 2 is
commit ff08d4f, and format 3 is commit 965c6ab. The first two had earlier forms of this script.
"""

import inspect
import json
import pickle
import sys
import warnings
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skpanel as sp
from skpanel.cli._arguments import build_parser

FOLDER = Path(__file__).parent
TIMES = [2.0, 5.0]
NUMBERS = ["marker", "arm", "dose"]
# A pickle holds their objects too, and need not open under an older version of one.
LIBRARIES = ("scikit-learn", "formulaic", "pandas", "scipy")
# Before adjusted means had a choice of method, they were the model's.
BY_MODEL = (
    {"method": "model"} if "method" in inspect.signature(sp.adjusted_means).parameters else {}
)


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


def invented_visits(n=48):
    """Irregular visits, with deaths, labels, a changing load, exposure and two types of event."""
    rng, rows = np.random.default_rng(0), []
    for subject in range(n):
        own = {"marker": rng.normal(), "arm": subject % 2, "dose": rng.uniform(-1, 1)}
        own |= {"site": "abc"[subject % 3], "stage": 1 + subject // 16, "CD4 %": rng.random()}
        own["died"] = int(rng.random() < 0.3)
        rate = rng.gamma(3, 0.3) * np.exp(0.6 * own["marker"] - 0.5 * own["arm"])
        times = np.sort(rng.choice(np.arange(1, 13), rng.integers(3, 7), replace=False))
        for time, length in zip(times, np.diff(times, prepend=0), strict=True):
            visit = {"id": subject, "time": time, "load": rng.normal(), "use": rng.choice([1, 2])}
            visit |= {"major": rng.poisson(rate * length), "minor": rng.poisson(length / 2)}
            rows.append(visit | own)
    return pd.DataFrame(rows).round(3)


def studies(visits):
    """X and y of each kind of study, by name."""
    columns = {"id": "id", "time": "time"}
    labelled = [*NUMBERS, "site", "stage", "CD4 %"]
    X, y = sp.panel_from_frame(
        visits, **columns, count="major", terminal="died", covariates=labelled
    )
    # Every fifth count is carried to the next visit.
    carried = (visits.index % 5 == 0) & visits["id"].duplicated(keep="last")
    changing = {"covariates": ["load", "arm"], "exposure": "use", "blank": "carry"}
    blanked = visits.assign(major=visits["major"].mask(carried))
    events = visits.assign(major=visits["major"].clip(upper=1))
    return {
        "exact": sp.intervals_from_frame(
            events, **columns, count="major", covariates=["load", "arm"], exact=True
        ),
        "sites": (X[[*NUMBERS, "site"]], y),
        "loads": sp.intervals_from_frame(visits, **columns, count="major", covariates=["load"]),
        "subjects": (X[NUMBERS], y),
        "labelled": (X, y),
        "arms": (X[["arm"]], y),
        "response": (X[NUMBERS], np.array([row["count"].sum() / row["time"][-1] for row in y])),
        "intervals": sp.intervals_from_frame(blanked, **columns, count="major", **changing),
        "types": sp.intervals_from_frame(
            visits, **columns, count=["major", "minor"], covariates=["load", "arm", "type"]
        ),
    }


def models():
    """Every kind of model, with the name of its study and what else its fit takes."""
    poisson, frailty = sp.PoissonLikelihoodRegressor, sp.GammaFrailtyRegressor
    rank, seed = sp.WeightedRankRegressor, {"random_state": 0}
    baselines = ("step", "spline", "power", "constant")
    likelihoods = [kind(baseline=name) for kind in (poisson, frailty) for name in baselines]
    formula = "site * arm + C(stage) + bs(marker, df=4) + scale(`CD4 %`) + log(dose + 2)"
    by_study = {
        "subjects": [
            *likelihoods,
            frailty(baseline="power", robust=False),
            sp.PseudoLikelihoodRegressor(),
            sp.PseudoLikelihoodRegressor(baseline="spline"),
            sp.SunWeiRegressor(adjust="both"),
            sp.HuSunWeiRegressor(),
            sp.AugmentedEquationRegressor(),
            sp.ConditionalLikelihoodRegressor(),
            sp.AcceleratedMeanRegressor(),
            sp.JointPanelRegressor(),
            rank(),
            rank(smoothing="auto", anchor="marker"),
            sp.MeanFunction(),
            sp.MeanFunction(method="likelihood"),
            sp.CalibratedRankRegressor(),
            sp.FlexibleMeanRegressor(),
            sp.AdaptiveLassoSelector(poisson()),
            sp.Bootstrap(frailty(baseline="power"), 8, **seed),
            sp.Bootstrap(sp.MeanFunction(), 8, **seed),
            sp.Bootstrap(sp.CalibratedRankRegressor(), 4, **seed),
            sp.RandomWeighting(rank(), 8, **seed),
            sp.SmoothedBootstrap(sp.AcceleratedMeanRegressor(), 4, **seed),
            sp.MultiplierBootstrap(sp.JointPanelRegressor(), 8, **seed),
            make_pipeline(StandardScaler(), frailty(baseline="constant")),
            make_pipeline(sp.AdaptiveLassoSelector(poisson()), poisson(baseline="power")),
            GridSearchCV(
                poisson(), {"baseline": ["power", "constant"]}, cv=sp.PanelKFold(2, **seed)
            ),
        ],
        "labelled": [
            make_pipeline(sp.Formula(formula, reference={"site": "b"}), frailty(baseline="power")),
            make_pipeline(sp.Formula("center(marker) + cr(dose, df=3) + I(arm * dose)"), poisson()),
            sp.Bootstrap(make_pipeline(sp.Formula("site + poly(marker, 2)"), poisson()), 8, **seed),
        ],
        "exact": likelihoods,
        "sites": [
            sp.FixedEffectsRegressor(absorb="site"),
            sp.Bootstrap(sp.FixedEffectsRegressor(absorb="site", baseline="power"), 8, **seed),
        ],
        "loads": [sp.FixedEffectsRegressor(baseline=name) for name in baselines],
        "arms": [sp.MeanFunctionTest(weight=["unit", "at_risk"], **seed)],
        "response": [sp.RankCorrelationRegressor(), sp.RankCorrelationRegressor(smoothing="auto")],
        "intervals": [
            *likelihoods,
            sp.FlexibleMeanRegressor(PoissonRegressor()),
            sp.RandomWeighting(poisson(baseline="power"), 8, **seed),
        ],
        "types": [
            make_pipeline(sp.Formula("arm + load:type"), frailty(baseline=name))
            for name in baselines
        ],
    }
    for study, listed in by_study.items():
        for model in listed:
            yield model, study, {}
    for model in (poisson(), rank(), sp.Bootstrap(poisson(), 8, **seed)):
        yield model, "subjects", {"groups": np.arange(48) // 4}


def questions(model, X, y):
    """What a user may ask of a fitted model. Each kind of model can answer only some."""
    return {
        "predict": lambda: model.predict(X),
        "transform": lambda: model.transform(X),
        "score": lambda: model.score(X, y),
        "predict_mean": lambda: sp.predict_mean(model, X[:3], TIMES),
        "mean_band": lambda: model.mean_band(X[:3], TIMES),
        "coef": lambda: sp.summary(model)["coef"],
        "std_error": lambda: sp.summary(model)["std_error"],
        "p_value": lambda: sp.summary(model)["p_value"],
        "statistic": lambda: model.summary()["statistic"],
        "contrast": lambda: sp.contrast(model, {"arm": 2}),
        "forecast": lambda: sp.forecast(model, X, y, 0.5),
        "forecast of new subjects": lambda: sp.forecast(model, X[:3], None, 4),
        "forecast_total": lambda: sp.forecast_total(model, X, y, 0.5)["mean"],
        "adjusted_means": lambda: sp.adjusted_means(model, X, y, 5, by="arm", **BY_MODEL)["mean"],
        "residuals": lambda: sp.diagnostics.subject_residuals(model, X, y),
    }


def answers(model, X, y):
    found = {}
    for name, ask in questions(model, X, y).items():
        try:
            found[name] = np.asarray(ask(), dtype=float).tolist()
        except (AttributeError, KeyError, TypeError, ValueError):
            continue
    return found


def write(folder):
    invented_visits().to_csv(folder / "visits.csv", index=False)
    data = studies(pd.read_csv(folder / "visits.csv"))
    for name in ("subjects", "intervals", "types", "exact"):
        np.save(folder / f"{name}.npy", data[name][1])
        sp.panel_to_frame(*data[name]).to_csv(folder / f"{name}.csv", index=False)
    stored = []
    for model, study, given in models():
        pickled = pickle.dumps(model.fit(*data[study], **given))
        label = f"{study}:{''.join(repr(model).split())[:90]}"
        stored.append((label, study, pickled, answers(pickle.loads(pickled), *data[study])))
    versions = {name: version(name) for name in LIBRARIES}
    (folder / "estimators.pickle").write_bytes(pickle.dumps((versions, stored)))
    found = interface()
    lines = [
        f"{json.dumps(k)}: {json.dumps(v)}" for k, v in (found["calls"] | found["flags"]).items()
    ]
    (folder / "interface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    write(Path(sys.argv[1]))
