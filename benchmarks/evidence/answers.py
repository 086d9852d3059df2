"""Adjusted means and ratios where a model is wrong, arms are confounded or cells are blank."""

from functools import partial

import numpy as np
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import skpanel as sp
from skpanel._cautions import silently
from tests import imperfect
from tests.clinic import clinic
from tests.trials import (
    MARKER_MEANS,
    leaving_after_bad_counts,
    marker,
    two_confounders,
    with_blanks,
)

from ..runner import figures, percent

FRAILTY, POISSON = sp.GammaFrailtyRegressor(), sp.PoissonLikelihoodRegressor()
ON_Z = make_pipeline(sp.Formula("z"), LogisticRegression())
COLUMNS = ["mean", "ci_lower", "ci_upper"]


def _means(seed, design, columns, model, time, options):
    """Each arm's mean and limits; the ratio and its limits; and the model's own ratio."""
    X, y, *given = design(seed)
    given = given[0] if given and isinstance(given[0], dict) else {}
    model = clone(model)
    if "random_state" in model.get_params(deep=False):
        model.set_params(random_state=seed)
    with silently():
        model.fit(X[columns], y, **given)
        table = sp.adjusted_means(model, X, y, time, by="arm", **options, **given)
    ratio = table.loc[1, ["ratio", "ratio_lower", "ratio_upper"]]
    own = np.exp(model.coef_[0]) if np.size(model.coef_) else np.nan
    return [*table[COLUMNS].to_numpy(), ratio, np.full(3, own)]


def _summary(found, truth):
    truths = np.append(truth, truth[1] / truth[0])
    estimate, lower, upper = found[:, :3].transpose(2, 0, 1)
    covered = (lower <= truths) & (truths <= upper)
    return {
        "Studies": len(found),
        "Means over the truth": " and ".join(
            map(partial(figures, digits=2), _over(estimate, truth))
        ),
        "They cover": " and ".join(percent(covered[:, arm]) for arm in (0, 1)),
        "Bias of log ratio": figures(np.median(np.log(estimate[:, 2] / truths[2])), 2),
        "It covers": percent(covered[:, 2]),
    }


def _over(estimate, truth):
    return estimate[:, :2].mean(axis=0) / truth


def calibrated_designs(run):
    """The gamma frailty's calibrated means, at n = 300 unless a row says otherwise."""
    skewed, right = ["arm", "marker"], ["arm", "z"]
    confounded = partial(marker, confounded=True)
    weighted = {"propensity": ON_Z}
    of_clinic = 4 * np.exp(0.045) * np.exp([0, -0.5])
    of_two = 4 * (0.7 + 0.3 * np.exp(1.5)) * np.exp([0, -0.3])
    sites = partial(imperfect.sites, n_sites=12, n_treated=6)
    cases = {
        "the marker": (marker, skewed, 4, {}, MARKER_MEANS),
        "the marker, n = 60": (partial(marker, n=60), skewed, 4, {}, MARKER_MEANS),
        "the marker, half lost": (partial(marker, dropout=0.2), skewed, 4, {}, MARKER_MEANS),
        "the marker, rare events": (partial(marker, rate=0.05), skewed, 4, {}, MARKER_MEANS / 20),
        "the marker, confounded; a propensity": (confounded, skewed, 4, weighted, MARKER_MEANS),
        "the arm alone, confounded; a propensity": (confounded, ["arm"], 4, weighted, MARKER_MEANS),
        "the true model": (marker, right, 4, {}, MARKER_MEANS),
        "the true model, confounded": (confounded, right, 4, {}, MARKER_MEANS),
        "a confounding trait": (two_confounders, ["arm", "severe", "age"], 4, {}, of_two),
        "leaving after bad counts, n = 200": (leaving_after_bad_counts, right, 4, {}, of_clinic),
        "the clinic, 15 + 15": (partial(clinic, sizes=(15, 15)), right, 9, {}, of_clinic * 9 / 12),
        "the clinic, 60 + 10": (partial(clinic, sizes=(60, 10)), right, 9, {}, of_clinic * 9 / 12),
        "12 randomised sites of 20": (sites, right, 4, {}, of_clinic[[0, 0]]),
    }
    for name, (design, columns, time, options, truth) in cases.items():
        model = sp.GammaFrailtyRegressor(baseline="spline" if "clinic" in name else "step")
        found = run.replicate(_means, 2000, design, columns, model, time, options)
        spread = np.log(found[:, 2, 0]).std() / np.log(found[:, 3, 0]).std()
        yield {"Design": name} | _summary(found, truth) | {"Spread": figures(spread, 2)}


def calibrated_models(run):
    """Each model's means in the marker design with drop-out, by both methods."""
    resampled = partial(sp.Bootstrap, n_resamples=run.size(40, 3))
    models = {
        "Poisson": POISSON,
        "gamma frailty": FRAILTY,
        "pseudo-likelihood": resampled(sp.PseudoLikelihoodRegressor()),
        "augmented equations": resampled(sp.AugmentedEquationRegressor()),
        "conditional likelihood": resampled(sp.ConditionalLikelihoodRegressor()),
        "accelerated mean": resampled(sp.AcceleratedMeanRegressor()),
        "calibrated rank": resampled(sp.CalibratedRankRegressor()),
        "flexible mean": sp.RandomWeighting(sp.FlexibleMeanRegressor(), run.size(20, 3)),
    }
    design = partial(marker, dropout=0.1)
    for name, model in models.items():
        for method in ("model", "calibrated"):
            n_studies = 1000 if model in (POISSON, FRAILTY) else 200
            given = design, ["arm", "marker"], model, 4, {"method": method}
            found = run.replicate(_means, n_studies, *given)
            yield {"Model": name, "Method": method} | _summary(found, MARKER_MEANS)


def _any_rejected(seed, sizes, variance):
    arm = np.repeat(np.arange(len(sizes)), sizes)
    X, y = clinic(seed, (len(arm), 0), (0, 0.3), jitter=0, variance=variance)
    model = make_pipeline(sp.Formula("C(arm) + z"), FRAILTY).fit(X := X.assign(arm=arm), y)
    plain, dunnett, holm = (
        sp.adjusted_means(model, X, y, 12, by="arm", multiplicity=kind)
        for kind in (None, "dunnett", "holm")
    )
    misses = (dunnett["ratio_lower"] > 1) | (dunnett["ratio_upper"] < 1)
    return *((table["p_value"] < 0.05).any() for table in (plain, dunnett, holm)), misses.any()


def several_arms(run):
    """Studies (%) in which any comparison errs, where no arm differs."""
    for sizes, variance in [((75,) * 4, 1), ((25,) * 4, 1), ((100, 30, 30, 30, 30, 30), 0.5)]:
        found = run.replicate(_any_rejected, 2000, sizes, variance)
        names = ["Unadjusted", "Dunnett", "Holm", "Dunnett's intervals"]
        row = {"Arms": " + ".join(map(str, sizes)), "Studies": len(found)}
        yield row | {name: percent(hits) for name, hits in zip(names, found.T, strict=True)}


def _imputed(seed, n, how):
    """The coefficient and the ratio of means, with their limits; and the coefficient if the median
    fills the blanks."""
    X, y = with_blanks(seed, n, how)
    model = make_pipeline(sp.Formula("arm + log(z)" if how == "skewed" else "arm + z"), FRAILTY)
    with silently():
        pooled = sp.MultipleImputation(model, random_state=seed).fit(X, y)
        means = sp.adjusted_means(pooled, X, y, 4, by="arm").loc[1]
        by_median = clone(model).fit(X.fillna(X.median()), y)[-1].coef_[0]
    coef = pooled.summary().loc["arm", ["coef", "ci_lower", "ci_upper"]]
    return *coef, *np.log(means[["ratio", "ratio_lower", "ratio_upper"]]), by_median


def imputed_confounder(run):
    """A confounder of which 40% is blank. The true log ratio is −0.3."""
    cases = [(300, "at random"), (300, "by the counts"), (300, "skewed"), (300, "a flag")]
    for n, how in [*cases, (1500, "at random")]:
        found = run.replicate(_imputed, 500 if n == 300 else 300, n, how)
        row = {"Subjects": n, "Blank": how, "Studies": len(found)}
        for name, first in {"Coefficient": 0, "Log ratio of means": 3}.items():
            estimate, lower, upper = found[:, first : first + 3].T
            covered = percent((lower <= -0.3) & (upper >= -0.3))
            row[name] = f"{figures(estimate.mean(), 2)} ({covered})"
        yield row | {"Filled with the median": figures(found[:, 6].mean(), 2)}


TABLES = [calibrated_designs, calibrated_models, several_arms, imputed_confounder]
