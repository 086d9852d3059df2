"""Every model that prints a test, on studies that break its assumptions."""

import warnings
from functools import partial

import numpy as np
from sklearn.base import clone

import skpanel as sp
from skpanel.diagnostics import lack_of_fit_test
from tests import imperfect

from ..runner import figures

RESAMPLES = 20
# A new method joins the table by being listed here.
CLOSED_FORMS = {
    "Poisson": sp.PoissonLikelihoodRegressor(),
    "Poisson, constant": sp.PoissonLikelihoodRegressor(baseline="constant"),
    "frailty": sp.GammaFrailtyRegressor(),
    "frailty, constant": sp.GammaFrailtyRegressor(baseline="constant"),
    "fixed effects": sp.FixedEffectsRegressor(absorb="level"),
    "within subjects": sp.FixedEffectsRegressor(),
    "pseudo": sp.PseudoLikelihoodRegressor(),
    "Sun–Wei": sp.SunWeiRegressor(),
    "Hu–Sun–Wei": sp.HuSunWeiRegressor(),
    "Hu–Sun–Wei, modelled": sp.HuSunWeiRegressor(visits="modelled"),
    "rank": sp.WeightedRankRegressor(),
    "group test": sp.MeanFunctionTest(),
    "group test, likelihood": sp.MeanFunctionTest(method="likelihood"),
}
RESAMPLED = {
    "Poisson, resampled": sp.RandomWeighting(sp.PoissonLikelihoodRegressor(), RESAMPLES),
    "augmented": sp.Bootstrap(sp.AugmentedEquationRegressor(), RESAMPLES),
    "conditional": sp.Bootstrap(sp.ConditionalLikelihoodRegressor(), RESAMPLES),
    "accelerated": sp.SmoothedBootstrap(sp.AcceleratedMeanRegressor(), RESAMPLES),
    "joint": sp.MultiplierBootstrap(sp.JointPanelRegressor(), RESAMPLES),
}
DESIGNS = {
    "ideal": imperfect.ideal,
    "a skewed confounder": imperfect.skewed_column,
    "leaving after bad counts": imperfect.leaving_after_counts,
    "leaving with the frailty": imperfect.leaving_with_frailty,
    "a dose after bad counts": imperfect.dose_after_counts,
    "a dose by lot": imperfect.dose_by_lot,
    "a falling rate, unequal drop-out": imperfect.unequal_drop_out,
    "the bladder trial's visits": imperfect.bladder_visits,
    "3 of 12 sites treated": partial(imperfect.sites, n_sites=12, n_treated=3),
    "2 of 20 sites treated": partial(imperfect.sites, n_sites=20, n_treated=2),
    "12 unequal sites": partial(imperfect.sites, n_sites=12, n_treated=6, spread=1),
    "70% structural zeros": imperfect.structural_zeros,
    "a heavy tail at 25 + 75": imperfect.heavy_tail,
    "30 small centres": imperfect.small_centres,
    "equal drop-out, for other reasons": imperfect.leaving_for_other_reasons,
    "leaving when well": imperfect.leaving_when_well,
    "recall after bad counts": imperfect.recall_after_counts,
    "contagion": imperfect.contagion,
}
MOST_SIZE, LEAST_WARNED = 7, 90


def _for_fixed_effects(X, absorb):
    """Within subjects, the dose alone. Otherwise the centres if there are any, or ten blocks."""
    if absorb is None:
        return X[["arm"]]
    centres = X.filter(like="centre_")
    level = centres @ np.arange(1, 1 + centres.shape[1]) if centres.size else X.index % 10
    return X.drop(columns=centres.columns).assign(level=level)


def _p_value(model, X, y, given, seed):
    if isinstance(model, sp.FixedEffectsRegressor):
        X = _for_fixed_effects(X, model.absorb)
    if isinstance(model, sp.MeanFunctionTest):
        return model.fit(X["arm"], y).p_value_
    if hasattr(model, "estimator"):
        model.set_params(random_state=seed)
    return sp.wald_test(model.fit(X, y, **given), "arm").p_value


def _is_beside_the_point(warning):
    """Whether it concerns a study without effects, how follow-up ended, or an eventless centre."""
    code = getattr(warning, "code", None)
    if code == "infinite-coefficient":
        return any(str(column).startswith("centre_") for column in warning.facts["columns"])
    return code in ("no-direction", "follow-up-ends-at-last-visit")


def _outcomes(seed, design, models):
    """For each model, whether it rejects and whether it warns; NaN if it refuses the study."""
    X, y, given = design(seed)
    outcomes = np.full((len(models), 2), np.nan)
    for k, model in enumerate(models):
        with warnings.catch_warnings(record=True, action="always") as seen:
            try:
                p_value = _p_value(clone(model), X, y, given, seed)
            except ValueError:
                continue
        has_warned = not all(_is_beside_the_point(warning.message) for warning in seen)
        outcomes[k] = p_value <= 0.05, has_warned
    return outcomes


def _cell(outcomes):
    """The size and the share warned, in bold if neither is as it should be."""
    if np.isnan(outcomes).all():
        return ""
    # A refusal is a warning.
    size, warned = np.round(100 * np.where(np.isnan(outcomes), [0, 1], outcomes).mean(axis=0), 6)
    text = f"{size:.1f} / {warned:.0f}"
    return text if size <= MOST_SIZE or warned >= LEAST_WARNED else f"**{text}**"


def _applies(model, design):
    """A group test takes no clusters or confounder. With 31 columns the accelerated fit is slow."""
    if model == "within subjects":
        return "dose" in design
    if "group test" in model:
        return not any(word in design for word in ("confounder", "sites", "centres"))
    return not (model == "accelerated" and "centres" in design)


def _crossed(run, models, n_studies):
    for label, design in DESIGNS.items():
        chosen = {name: model for name, model in models.items() if _applies(name, label)}
        outcomes = run.replicate(_outcomes, n_studies, design, list(chosen.values()))
        cells = {name: _cell(outcomes[:, k]) for k, name in enumerate(chosen)}
        yield {"Design": label} | cells


def imperfect_studies(run):
    """Percent of true nulls rejected / percent of studies warned; 500 studies, 200 if resampled."""
    resampled = {
        name: clone(model).set_params(n_resamples=run.size(RESAMPLES, 3))
        for name, model in RESAMPLED.items()
    }
    for first, second in zip(
        _crossed(run, CLOSED_FORMS, 500), _crossed(run, resampled, 200), strict=True
    ):
        yield first | second


def _rejections(seed, design, effect):
    X, y, _ = design(seed, effect)
    models = CLOSED_FORMS["Poisson"], CLOSED_FORMS["frailty"]
    return [_p_value(clone(model), X, y, {}, seed) <= 0.05 for model in models]


def imperfect_power(run):
    """The power of the two likelihoods, in percent; 500 studies."""
    for label, effect in {"70% structural zeros": -1, "30 small centres": -0.5}.items():
        power = 100 * run.replicate(_rejections, 500, DESIGNS[label], effect).mean(axis=0)
        row = {"Design": label, "Log ratio": figures(effect, 1)}
        yield row | {"Poisson": figures(power[0], 1), "Gamma frailty": figures(power[1], 1)}


def _form_outcomes(seed, model):
    X, y, _ = imperfect.skewed_column(seed)
    outcomes = []
    for columns in (X, X.assign(z=np.log(X["z"]))):
        fit = clone(model).fit(columns, y)
        check = lack_of_fit_test(fit, columns, y, n_resamples=200, random_state=seed)
        outcomes.append([sp.wald_test(fit, "arm").p_value <= 0.05, check.p_value <= 0.05])
    return outcomes


def imperfect_form(run):
    """The skewed confounder as it is, and as its logarithm, which is right; 500 studies."""
    for name in ("Poisson", "frailty"):
        rates = 100 * run.replicate(_form_outcomes, 500, CLOSED_FORMS[name]).mean(axis=0)
        for form, (size, found) in zip(("as it is", "its logarithm"), rates, strict=True):
            row = {"Model": name, "Confounder": form, "Size": figures(size, 1)}
            yield row | {"Lack of fit at 5%": figures(found, 1)}


TABLES = [imperfect_studies, imperfect_form, imperfect_power]
