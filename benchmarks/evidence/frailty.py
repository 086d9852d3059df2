"""The interval layout, the gamma frailty, and forecasts."""

import numpy as np
from sklearn.base import clone
from sklearn.metrics import mean_poisson_deviance

import skpanel as sp
from tests.clinic import changing_doses, clinic
from tests.studies import trial

from ..runner import figures, percent


def _covered(seed, model, simulate, design):
    table = clone(model).fit(*simulate(seed, **design)).summary()
    truth = [0.5, -0.5] if simulate is changing_doses else [-0.5, 0.3]
    return (table["ci_lower"] <= truth) & (truth <= table["ci_upper"])


def _frailty_found(seed):
    return sp.GammaFrailtyRegressor().fit(*clinic(seed, variance=0)).frailty_p_value_ <= 0.05


def frailty_intervals(run):
    """Coverage of 95% intervals at n = 200, and the size of the frailty's test; 1,000 studies."""
    poisson, gamma = sp.PoissonLikelihoodRegressor, sp.GammaFrailtyRegressor
    doses = "changing dose, late entry, gaps"
    for model, name, simulate, design in [
        (poisson(), doses, changing_doses, {}),
        (poisson(baseline="spline"), doses, changing_doses, {}),
        (gamma(baseline="power"), doses, changing_doses, {}),
        (gamma(), "clinic, gamma frailty", clinic, {}),
        (gamma(), "clinic, lognormal frailty", clinic, {"lognormal": True}),
    ]:
        covered = run.replicate(_covered, 1000, model, simulate, design)
        row = {"Model": f"``{model}``", "Design": name}
        yield row | {"First, %": percent(covered[:, 0]), "Second, %": percent(covered[:, 1])}
    row = {"Model": "``frailty_p_value_`` rejects", "Design": "clinic, no frailty"}
    yield row | {"First, %": percent(run.replicate(_frailty_found, 1000))}


def _cut(y, time):
    """The history up to this time; and each subject's later events, and the time that they span."""
    early = [t <= time for t in y["time"]]
    past = sp.make_panel(
        *([v[e] for v, e in zip(y[f], early, strict=True)] for f in ("time", "count"))
    )
    later = np.array([count[~e].sum() for count, e in zip(y["count"], early, strict=True)])
    return past, later, np.array([t[-1] for t in y["time"]]) - past["follow_up"]


def forecast_backtests(run):
    """A constant baseline is fitted up to the cut, and 90% intervals forecast the rest."""
    entry = {"file": "bladder_85.csv", "time": "month", "count": "new_tumors"}
    bladder = trial(entry | {"covariates": ["log1p_number", "size", "thiotepa"]})
    X, y = sp.datasets.load_epilepsy()
    epilepsy = X[["progabide", "log_baseline"]], y
    for name, (X, y), time in [
        ("bladder", bladder, 15),
        ("bladder", bladder, 24),
        ("epilepsy", epilepsy, 4),
    ]:
        past, later, horizon = _cut(y, time)
        model, rest = sp.GammaFrailtyRegressor(baseline="constant").fit(X, past), horizon > 0
        table = sp.forecast(model, X, past, horizon)[rest]
        without, later = sp.forecast(model, X, None, horizon)[rest], later[rest]
        yield {
            "Trial": name,
            "Cut": time,
            "Subjects": rest.sum(),
            "Covered, %": percent((table["lower"] <= later) & (later <= table["upper"])),
            "Mean deviance": figures(mean_poisson_deviance(later, table["mean"]), 2),
            "Without history": figures(mean_poisson_deviance(later, without["mean"]), 2),
        }


def _total_covered(seed, model, shape, sizes):
    """The clinic design is followed for half a year more, in which nobody leaves."""
    months = [(3, 6, 9, 12, 18)] * 2
    X, y = clinic(
        seed, sizes, schedules=months, jitter=0, dropout=(0, 0), shapes=(shape, shape), last=18
    )
    past, later, horizon = _cut(y, 12)
    total = sp.forecast_total(clone(model).fit(X, past), X, past, horizon)
    return total["lower"] <= later.sum() <= total["upper"]


def forecast_totals(run):
    """Coverage of the 90% interval for the next six months' total; 1,000 studies."""
    for model, shape, sizes in [
        (sp.GammaFrailtyRegressor(baseline="constant"), 1, (100, 100)),
        (sp.GammaFrailtyRegressor(baseline="power"), 1.5, (100, 100)),
        (sp.GammaFrailtyRegressor(baseline="power"), 1.5, (15, 15)),
    ]:
        covered = percent(run.replicate(_total_covered, 1000, model, shape, sizes))
        yield {
            "Baseline": model.baseline,
            "Shape": f"{shape:g}",
            "Subjects": sum(sizes),
            "Covered, %": covered,
        }


TABLES = [frailty_intervals, forecast_backtests, forecast_totals]
