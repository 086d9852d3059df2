"""Every estimator, for the tests that all must pass. A new estimator joins these lists."""

import numpy as np
import pandas as pd
import pytest
from numpy.lib.recfunctions import append_fields
from sklearn.base import clone

import skpanel as sp

from .studies import ordinary_study

CLOSED_FORM = [
    sp.PoissonLikelihoodRegressor(),
    sp.PoissonLikelihoodRegressor(baseline="spline"),
    sp.PoissonLikelihoodRegressor(baseline="power"),
    sp.GammaFrailtyRegressor(),
    sp.GammaFrailtyRegressor(baseline="spline"),
    sp.JointFrailtyRegressor(),
    sp.PseudoLikelihoodRegressor(),
    sp.PseudoLikelihoodRegressor(baseline="spline"),
    sp.SunWeiRegressor(),
    sp.SunWeiRegressor(adjust="visits"),
    sp.SunWeiRegressor(adjust="both"),
    sp.HuSunWeiRegressor(),
    sp.HuSunWeiRegressor(visits="modelled"),
]
PROPORTIONAL = [*CLOSED_FORM, sp.AugmentedEquationRegressor(), sp.ConditionalLikelihoodRegressor()]
PANEL_REGRESSORS = [
    *PROPORTIONAL,
    sp.AcceleratedMeanRegressor(),
    sp.JointPanelRegressor(),
    sp.WeightedRankRegressor(),
    sp.WeightedRankRegressor(solver="coordinate"),
    sp.WeightedRankRegressor(smoothing="auto"),
]
REGRESSORS = [
    *PANEL_REGRESSORS,
    sp.RankCorrelationRegressor(),
    sp.RankCorrelationRegressor(smoothing="auto"),
]
MEAN_FUNCTIONS = [sp.MeanFunction(), sp.MeanFunction(method="likelihood")]
TESTS = [
    sp.MeanFunctionTest(weight=["unit", "at_risk"]),
    sp.MeanFunctionTest(method="sun_fang"),
    sp.MeanFunctionTest(method="likelihood"),
]
# They take the arm as the labels, so they have fewer coefficients than X has columns.
ABSORBING = [
    sp.FixedEffectsRegressor(absorb=1),
    sp.FixedEffectsRegressor(absorb=1, baseline="power"),
]
WEIGHTED = [*REGRESSORS, *ABSORBING, *MEAN_FUNCTIONS]
PANEL_ESTIMATORS = [*PANEL_REGRESSORS, *ABSORBING, *MEAN_FUNCTIONS, *TESTS]
ESTIMATORS = [*WEIGHTED, *TESTS]
LIKELIHOODS = [
    kind(baseline=baseline)
    for kind in (sp.PoissonLikelihoodRegressor, sp.GammaFrailtyRegressor, sp.JointFrailtyRegressor)
    for baseline in ("step", "spline", "constant", "power", "exponential")
]
# They have no coefficients, or no parameters, of their own; tests/meta has their shared tests.
META = [
    sp.CalibratedRankRegressor(),
    sp.FlexibleMeanRegressor(),
    sp.AdaptiveLassoSelector(CLOSED_FORM[0]),
]


# The joint frailty model holds its power, and says so, in a study that cannot estimate it.
POWER_MAY_BE_HELD = pytest.mark.filterwarnings(r"ignore:.*\[power-not-estimated\]")


def each(models):
    return pytest.mark.parametrize("model", models, ids=lambda model: "".join(repr(model).split()))


def with_deaths(model, y):
    """For a model that needs deaths, y with some: mostly of the subjects with many events."""
    if not isinstance(model, sp.JointFrailtyRegressor):
        return y
    by_subject = "subject" not in y.dtype.names
    subject = np.arange(len(y)) if by_subject else y["subject"]
    total = pd.Series(map(np.nansum, y["count"])).groupby(subject).sum()
    died = np.random.default_rng(0).random(len(total)) < 0.25 + 0.4 * (total > total.median())
    died.iloc[0] = True
    if by_subject:
        return sp.make_panel(y["time"], y["count"], follow_up=y["follow_up"], terminal=died)
    is_last = y["time"] == pd.Series(y["time"]).groupby(subject).transform("max")
    terminal = is_last.to_numpy() & died[subject].to_numpy()
    return append_fields(y, "terminal", terminal, usemask=False)


def with_data(model, **options):
    """A fresh copy of the model, and a study that it can fit."""
    X, y = ordinary_study(**options)
    if isinstance(model, sp.RankCorrelationRegressor):
        y = np.array([count.sum() for count in y["count"]]) / y["follow_up"]
    if isinstance(model, sp.MeanFunctionTest):
        X = X[["arm"]]
    return clone(model), X, y
