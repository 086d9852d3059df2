"""Advice to a user whose model takes deaths as drop-out. The treatment does nothing but kill."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import skpanel as sp

from ..cautions import recorded
from .balanced_trial import cured, run
from .fitting import STRICT, advised

pytestmark = STRICT
CODE = "deaths-as-drop-out"
NEAR = 0.1


@pytest.fixture(scope="module")
def trial():
    X, y = sp.datasets.make_deaths(4000, hazard_ratio=5, random_state=0)
    return X.assign(site=np.arange(len(X)) % 40), y


@pytest.fixture(scope="module")
def joint(trial):
    X, y = trial
    return sp.JointFrailtyRegressor().fit(X[["treated"]], y)


@pytest.mark.parametrize(
    "model",
    [
        sp.GammaFrailtyRegressor(),
        sp.PoissonLikelihoodRegressor(),
        sp.PseudoLikelihoodRegressor(),
        sp.SunWeiRegressor(),
        sp.HuSunWeiRegressor(),
        sp.AugmentedEquationRegressor(),
        sp.ConditionalLikelihoodRegressor(),
        sp.AcceleratedMeanRegressor(),
        sp.WeightedRankRegressor(),
        sp.Bootstrap(sp.GammaFrailtyRegressor(), 5),
    ],
    ids=str,
)
def test_a_false_benefit(model, trial, joint):
    X, y = trial
    with advised(CODE, "JointFrailtyRegressor"):
        clone(model).fit(X[["treated"]], y)
    assert abs(joint.coef_[0]) < NEAR


def test_no_advice_sends_deaths_to_the_gamma_frailty(trial):
    X, y = trial
    with recorded() as found:
        sp.PoissonLikelihoodRegressor().fit(X[["treated"]], y)
    assert {one.code for one in found} == {"informative-drop-out", CODE}
    assert all("JointFrailty" in str(one) and "gamma" not in str(one).lower() for one in found)


def test_visits_that_follow_the_frailty_too(trial):
    X, y = trial
    with advised(CODE, "JointPanelRegressor"):
        sp.ConditionalLikelihoodRegressor().fit(X[["treated"]], y)
    with recorded():
        assert abs(sp.JointPanelRegressor().fit(X[["treated"]], y).coef_[0]) < 1.5 * NEAR


def test_an_absorbed_column(trial):
    X, y = trial
    with advised(CODE, "JointFrailtyRegressor", "indicators", "groups"):
        sp.FixedEffectsRegressor(absorb="site").fit(X, y)
    coded = pd.get_dummies(X, columns=["site"], drop_first=True)
    assert abs(sp.JointFrailtyRegressor().fit(coded, y).coef_[0]) < NEAR
    assert abs(sp.JointFrailtyRegressor().fit(X[["treated"]], y, groups=X["site"]).coef_[0]) < NEAR


@pytest.mark.parametrize("model", [sp.MeanFunction(), sp.FlexibleMeanRegressor()], ids=str)
def test_a_mean_that_follows_the_survivors(model, trial):
    X, y = trial
    X = X[["treated"]]
    with advised(CODE, "JointFrailtyRegressor"):
        assert clone(model).fit(X, y).predict_mean(X, [2]).mean() < 5
    found = sp.JointFrailtyRegressor().fit(X, y).predict_mean(X, [2])
    assert found.mean() == pytest.approx(6, rel=0.1)


def test_groups_and_scenarios(trial, joint):
    X, y = trial
    with advised(CODE, "Test the groups with JointFrailtyRegressor"):
        assert sp.MeanFunctionTest().fit(X["treated"], y).p_value_ < 1e-4
    with recorded():
        model = sp.GammaFrailtyRegressor().fit(X[["treated"]], y)
    with advised(CODE, "Every scenario", "JointFrailtyRegressor"):
        sp.dropout_sensitivity(model, X[["treated"]], y, by="treated", end=2, n_resamples=5)
    assert joint.summary().loc["treated", "p_value"] > 0.01


JOINT = "fit --model joint-frailty --covariates treated"


@pytest.mark.parametrize(
    ("wrong", "advice", "right"),
    [
        ("fit --model gamma-frailty --covariates treated", "Use --model joint-frailty", JOINT),
        (
            "fit --model fixed-effects --absorb site --covariates treated",
            "in --cluster",
            f"{JOINT} --cluster site",
        ),
        (
            "fit --model fixed-effects --absorb site --covariates treated",
            "in --covariates and --categorical",
            f"{JOINT} site --categorical site",
        ),
        ("compare --group treated", "`skpanel fit --model joint-frailty`", JOINT),
        ("compare --group treated --varying treated", "`skpanel fit --model joint-frailty`", JOINT),
    ],
)
def test_in_the_shell(wrong, advice, right, trial, tmp_path):
    sp.panel_to_frame(*trial).to_csv(tmp_path / "a.csv", index=False)
    named = "--id id --time time --count count --follow-up follow_up --terminal terminal"

    def line(words):
        command, _, flags = words.partition(" ")
        return f"{command} {tmp_path / 'a.csv'} {named} {flags}"

    found = run(line(wrong))
    assert found.codes.count(CODE) == 1
    assert advice in found.errors
    assert "Regressor" not in found.errors
    assert abs(cured(line(right)).table["coef"][0]) < NEAR
