"""Sizes, coverages and warnings on the clinic design, which is no paper's."""

import warnings

import numpy as np
from sklearn.base import clone

import skpanel as sp
from tests.clinic import TWO_AND_SIX, clinic

from ..runner import figures

TRUTH, NULL = np.array([[-0.5, 0.3], [0, 0.3]])
RESAMPLES = 20
CLOSED_FORMS = {
    "Poisson likelihood": sp.PoissonLikelihoodRegressor(),
    "gamma frailty": sp.GammaFrailtyRegressor(),
    "pseudo-likelihood": sp.PseudoLikelihoodRegressor(),
    "Sun–Wei": sp.SunWeiRegressor(),
    "Hu–Sun–Wei, conditional": sp.HuSunWeiRegressor(),
    "Hu–Sun–Wei, modelled": sp.HuSunWeiRegressor(visits="modelled"),
    "weighted rank, smoothed": sp.WeightedRankRegressor(smoothing="auto"),
    "rank correlation, smoothed": sp.RankCorrelationRegressor(smoothing="auto", anchor=None),
}
RESAMPLED = {
    "weighted rank": sp.RandomWeighting(sp.WeightedRankRegressor(), RESAMPLES),
    "rank correlation": sp.RandomWeighting(sp.RankCorrelationRegressor(anchor=None), RESAMPLES),
    "augmented equations": sp.Bootstrap(sp.AugmentedEquationRegressor(), RESAMPLES),
    "conditional likelihood": sp.Bootstrap(sp.ConditionalLikelihoodRegressor(), RESAMPLES),
    "accelerated mean": sp.SmoothedBootstrap(sp.AcceleratedMeanRegressor(), RESAMPLES),
    "joint": sp.MultiplierBootstrap(sp.JointPanelRegressor(), RESAMPLES),
}
SIZES = {"15 + 15": (15, 15), "60 + 10": (60, 10), "100 + 100": (100, 100)}
DESIGNS = [*SIZES, "10 clusters", "probability weights"]


def _study(seed, design, coef):
    """X, y, and what else `fit` takes."""
    if design in SIZES:
        return *clinic(seed, SIZES[design], coef), {}
    if design == "10 clusters":
        # Sites of 20 are randomised whole, and differ by a gamma factor of variance 0.1.
        site = np.arange(200) // 20
        shared = np.log(np.random.default_rng([seed, 1]).gamma(10, 0.1, 10))[site]
        return *clinic(seed, coef=coef, effect=lambda X, rng: shared), {"groups": site}
    # Of 600, all with 8 or more events are sampled, and a quarter of the others.
    X, y = clinic(seed, (300, 300), coef)
    chance = np.where([count.sum() >= 8 for count in y["count"]], 1, 0.25)
    kept = np.random.default_rng([seed, 1]).random(600) < chance
    return X[kept], y[kept], {"sample_weight": 1 / chance[kept]}


def _summary(seed, model, design, coef):
    """The table, and whether a warning came with it."""
    X, y, given = _study(seed, design, coef)
    model = clone(model).set_params(weight_type="probability")
    if hasattr(model, "estimator"):
        model.set_params(random_state=seed)
    if getattr(model, "visits", None) == "conditional":
        # It compares only subjects who are seen at the very same time.
        y = sp.make_panel([3.0 * np.arange(1, len(time) + 1) for time in y["time"]], y["count"])
    if hasattr(getattr(model, "estimator", model), "censoring"):
        y = np.array([row["count"].sum() / row["time"][-1] for row in y])
    with warnings.catch_warnings(record=True, action="always") as seen:
        return model.fit(X, y, **given).summary(), bool(seen)


def _cell(seed, model, design):
    inner = getattr(model, "estimator", model)
    is_rank = hasattr(inner, "smoothing")
    # A mean ratio's resamples serve for both figures at no effect. A time ratio's do not, since no
    # effect leaves the arms' visits on one schedule. A rank model's test needs no resamples.
    at_once = inner is not model and not (is_rank or isinstance(model, sp.SmoothedBootstrap))
    truth = NULL if at_once else TRUTH
    try:
        table, warned = _summary(seed, model, design, truth)
        null = table if at_once else _summary(seed, inner if is_rank else model, design, NULL)[0]
    except ValueError:
        return [np.nan] * 4
    truth = truth / np.linalg.norm(truth) if is_rank else truth
    covered = (table["ci_lower"] <= truth) & (truth <= table["ci_upper"])
    return null.loc["arm", "p_value"] <= 0.05, *covered, warned


def _group_test(seed, method, design):
    X, y = clinic(seed, SIZES[design], NULL)
    return sp.MeanFunctionTest(method=method).fit(X["arm"], y).p_value_ <= 0.05


def clinic_inference(run):
    """Size for a null arm, and coverage of 95% intervals; 1,000 studies, or 300 if resampled."""
    columns = ("Size, %", "Coverage of arm, %", "Coverage of z, %", "Warned, %")
    for name, model in (CLOSED_FORMS | RESAMPLED).items():
        if run.quick and name in RESAMPLED:
            model = clone(model).set_params(n_resamples=4)
        for design in DESIGNS:
            cells = run.replicate(_cell, 300 if name in RESAMPLED else 1000, model, design)
            rates = (figures(rate, 1) for rate in 100 * np.nanmean(cells, axis=0))
            row = {"Estimator": name, "Design": design} | dict(zip(columns, rates, strict=True))
            yield row | {"Refused": str(np.isnan(cells[:, 0]).sum())}
    for method in ("park_sun_zhao", "sun_fang", "likelihood"):
        for design in SIZES:
            size = figures(100 * run.replicate(_group_test, 1000, method, design).mean(), 1)
            yield {"Estimator": f"group test, {method}", "Design": design, "Size, %": size}


def _rank_power(seed):
    X, y = clinic(seed, (50, 50), (-0.8, 0.3))
    return sp.WeightedRankRegressor().fit(X, y).summary().loc["arm", "p_value"] <= 0.05


def _visit_warning(seed, model, design, deaths):
    X, y = clinic(seed, (150, 150), (0, 0.3), **design)
    y["terminal"] = deaths & (y["follow_up"] < 12)
    with warnings.catch_warnings(record=True, action="always") as seen:
        table = clone(model).fit(X, y).summary()
    warned = any(getattr(warning.message, "code", None) == "effect-from-visits" for warning in seen)
    return warned, table.loc["arm", "coef"], table.get("p_value", table["coef"] * np.nan).iloc[0]


def clinic_visits(run):
    """The check of visit patterns at 150 + 150, for an arm without effect; 300 studies."""
    models = {
        "Sun–Wei": sp.SunWeiRegressor(),
        "Sun–Wei, visits": sp.SunWeiRegressor(adjust="visits"),
        "Sun–Wei, both": sp.SunWeiRegressor(adjust="both"),
        "Hu–Sun–Wei": sp.HuSunWeiRegressor(visits="modelled"),
        "joint": sp.JointPanelRegressor(),
        "joint, drop-outs as deaths": sp.JointPanelRegressor(),
        "weighted rank": sp.WeightedRankRegressor(),
    }
    designs = {
        "arms alike": {},
        "2 visits against 6": {"schedules": TWO_AND_SIX},
        "10% against 60% drop-out": {"dropout": (0.1, 0.6)},
    }
    for name, model in models.items():
        for label, design in designs.items():
            found = run.replicate(_visit_warning, 300, model, design, "deaths" in name)
            warned, coef, p_value = found.T
            rejected = "" if np.isnan(p_value).any() else figures(100 * np.mean(p_value <= 0.05), 1)
            yield {
                "Estimator": name,
                "Design": label,
                "Mean estimate": figures(coef.mean(), 2),
                "Rejected, %": rejected,
                "Warned, %": figures(100 * warned.mean(), 1),
            }


def _weighted_fits(seed, model):
    """Ten fits of one study: how many crash, and how many do not converge."""
    rng, n = np.random.default_rng(seed), 200
    X = np.column_stack([rng.integers(0, 2, n), rng.normal(size=n)])
    times = [np.sort(rng.uniform(0, 10, rng.integers(3, 7))) for _ in range(n)]
    rises = [np.diff(2 * np.sqrt(t), prepend=0) for t in times]
    y = sp.make_panel(times, map(rng.poisson, np.exp(X @ TRUTH) * np.array(rises, dtype=object)))
    crashed = unconverged = 0
    for weight in rng.exponential(size=(10, n)):
        try:
            unconverged += not model.fit(X, y, weight).converged_
        except (ValueError, ArithmeticError):
            crashed += 1
    return crashed, unconverged


def clinic_robustness(run):
    """The rank test's power at 50 + 50, and 5,000 fits of each NPMLE model with Exp(1) weights."""
    power = 100 * run.replicate(_rank_power, 1000).mean()
    yield {"Check": "rank test rejects an arm effect of −0.8, %", "Result": figures(power, 1)}
    for model in (
        sp.MeanFunction(method="likelihood"),
        sp.PoissonLikelihoodRegressor(),
        sp.ConditionalLikelihoodRegressor(),
        sp.AugmentedEquationRegressor(),
        sp.AcceleratedMeanRegressor(),
    ):
        counts = run.replicate(_weighted_fits, 500, model).sum(axis=0)
        for outcome, count in zip(("crashes", "does not converge"), counts, strict=True):
            yield {"Check": f"``{type(model).__name__}`` {outcome}", "Result": f"{count:.0f}"}


TABLES = [clinic_inference, clinic_visits, clinic_robustness]
