"""A trial's answers in the clinic design."""

import numpy as np
from sklearn.linear_model import PoissonRegressor

import skpanel as sp
from skpanel._cautions import silently
from tests.clinic import clinic
from tests.imperfect import sites
from tests.trials import leaving_after_bad_counts, planned

from ..runner import figures, percent

# The mean of exp(0.3 z) and of exp(0.3 z − 0.3 z²), for a normal z.
LINEAR = np.exp(0.045)
CURVED = np.exp(0.045 / 1.6) / np.sqrt(1.6)


def _fitted(model, X, y, **options):
    # That also skips the tests of assumptions, whose only result is a warning.
    with silently():
        return model.fit(X, y, **options)


def _curved(X, rng):
    return -0.3 * X["z"].to_numpy() ** 2


def _means_cover(seed, model, design):
    options, factor = {"effect": _curved}, CURVED
    if design != "z² left out":
        options, factor = {}, LINEAR
    X, y = clinic(seed, (50, 50), **options)
    if design == "exp(z) for z":
        X["z"] = np.exp(X["z"])
    if "random_state" in model.get_params(deep=False):
        model.set_params(random_state=seed)
    table = sp.adjusted_means(_fitted(model, X, y), X, y, 12, by="arm")
    truth = 4 * factor * np.exp([0, -0.5])
    lower, upper = table.loc[1, ["difference_lower", "difference_upper"]]
    each = (table["ci_lower"] <= truth) & (truth <= table["ci_upper"])
    return *each, lower <= truth[1] - truth[0] <= upper


def trial_means(run):
    """Coverage (%) of 95% intervals for the adjusted means at month 12, at 50 + 50."""
    poisson = sp.PoissonLikelihoodRegressor(baseline="power")
    resampled = sp.Bootstrap(sp.PoissonLikelihoodRegressor(baseline="constant"), 50)
    cases = [
        ("gamma frailty, step", sp.GammaFrailtyRegressor(), "right"),
        ("gamma frailty, spline", sp.GammaFrailtyRegressor(baseline="spline"), "z² left out"),
        ("Poisson, power", poisson, "right"),
        ("Poisson, power", poisson, "z² left out"),
        ("Poisson, power", poisson, "exp(z) for z"),
        ("Poisson, constant, 50 resamples", resampled, "exp(z) for z"),
    ]
    for name, model, design in cases:
        covered = run.replicate(_means_cover, 500 if model is resampled else 1000, model, design)
        yield {
            "Model": name,
            "Covariate": design,
            "Studies": len(covered),
            "Control": percent(covered[:, 0]),
            "Treated": percent(covered[:, 1]),
            "Difference": percent(covered[:, 2]),
        }


def _interaction(seed, shares):
    X, y = clinic(seed, (50, 50))
    model = _fitted(sp.GammaFrailtyRegressor(baseline="constant"), X, y)
    X["kind"] = np.random.default_rng([seed, 1]).choice(len(shares), len(X), p=shares)
    return sp.subgroups(model, X, y, "arm", by="kind")["interaction_p_value"].iloc[0]


def _interaction_in_sites(seed):
    X, y, options = sites(seed, 12, 6)
    model = _fitted(sp.PoissonLikelihoodRegressor(baseline="constant"), X, y, **options)
    X["kind"] = np.arange(len(X)) % 2
    return sp.subgroups(model, X, y, "arm", by="kind", **options)["interaction_p_value"].iloc[0]


def trial_subgroups(run):
    """True nulls (%) that the test of interaction rejects at 5%."""
    cases = {
        "50 + 50, in halves": (_interaction, 1000, [0.5, 0.5]),
        "50 + 50, in shares of 50%, 30% and 20%": (_interaction, 1000, [0.5, 0.3, 0.2]),
        "12 randomised sites, each in halves": (_interaction_in_sites, 200),
    }
    for name, case in cases.items():
        p = run.replicate(*case)
        yield {"Design": name, "Studies": len(p), "Rejected": percent(p < 0.05)}


def _true_log_ratios():
    """From the counts that a million subjects had, or would have had with a jump."""
    X, _, stayed, jumped = leaving_after_bad_counts(0, 1_000_000, with_y=False)
    return [PoissonRegressor(alpha=0, tol=1e-8).fit(X, n).coef_[0] for n in (stayed, jumped)]


def _sensitivity(seed):
    X, y, _, _ = leaving_after_bad_counts(seed)
    model = _fitted(sp.GammaFrailtyRegressor(baseline="constant"), X, y)
    options = {"deltas": (), "n_resamples": 40, "random_state": seed}
    table = sp.dropout_sensitivity(model, X, y, by="arm", end=4, **options)
    return np.log(table[["ratio", "ci_lower", "ci_upper"]][:2])


def trial_dropout(run):
    """Log ratios and their coverage (%) at 100 + 100, with drop-out after bad counts."""
    found = run.replicate(_sensitivity, 800)
    truths = _true_log_ratios()
    for k, name in enumerate(["own arm", "jump to reference"]):
        estimate, lower, upper = found[:, k].T
        yield {
            "Row": name,
            "Truth": figures(truths[k]),
            "Mean estimate": figures(estimate.mean()),
            "Coverage": percent((lower <= truths[k]) & (truths[k] <= upper)),
        }


QUARTERLY = {"mean": 4, "frailty_variance": 1, "visits": [3, 6, 9, 12], "dropout": 0.3}
PLANS = {
    "the clinic design": (0.6, QUARTERLY),
    "a large effect": (0.48, QUARTERLY),
    "2 to 1, a falling rate": (0.55, QUARTERLY | {"mean": [2, 3, 3.6, 4], "allocation": 2}),
    "rare events, half lost": (0.6, QUARTERLY | {"mean": 0.6, "dropout": 0.5}),
    "variance 3, unequal drop-out": (
        0.4,
        QUARTERLY | {"frailty_variance": 3, "dropout": (0.1, 0.4)},
    ),
    "a margin of 1.4": (1, QUARTERLY | {"frailty_variance": 0.3, "margin": 1.4}),
}


def _succeeds(seed, size, ratio, plan):
    X, y = planned(seed, size, ratio, **plan)
    model = _fitted(sp.GammaFrailtyRegressor(), X, y)
    test = {"margin": plan.get("margin", 1), "alternative": "less", "exponentiate": True}
    return sp.contrast(model, "arm", **test)["p_value"].iloc[0] < 0.025


def trial_sizes(run):
    """The sizes found for a power of 80%, and the power (%) that 1,000 simulated trials had."""
    for name, (ratio, plan) in PLANS.items():
        size = sp.sample_size(ratio, **plan)
        total = int(size["total"])
        yield {
            "Design": name,
            "Ratio": ratio,
            "Size": f"{size['control']} + {size['treated']}",
            "Stated": percent(sp.trial_power(total, ratio, **plan)),
            "Normal formula": percent(sp.trial_power(total, ratio, **plan, small_sample=False)),
            "Simulated": percent(run.replicate(_succeeds, 1000, size, ratio, plan)),
        }


TABLES = [trial_means, trial_subgroups, trial_dropout, trial_sizes]
