"""The warning that a model takes deaths as drop-out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import skpanel as sp
from skpanel.datasets import load_bladder, make_deaths
from skpanel.diagnostics import check_assumptions

from ..cautions import recorded
from ..literal.deaths_check import link_and_bias

CODE = "deaths-as-drop-out"
FRAILTY = sp.GammaFrailtyRegressor(baseline="power")


def facts(model, X, y, **fitting):
    """The facts of the warning that the fit gives about deaths, or None."""
    with recorded() as found:
        clone(model).fit(X, y, **fitting)
    return next((one.facts for one in found if one.code == CODE), None)


def three_visits(n=600):
    """The deaths design for one year, so that each interval is one period of the test."""
    X, y = make_deaths(n, hazard_ratio=4, random_state=0)
    X["age"] = np.random.default_rng(0).normal(50, 10, n)
    return X, sp.make_panel(
        [time[:3] for time in y["time"]],
        [count[:3] for count in y["count"]],
        follow_up=np.minimum(y["follow_up"], 1),
        terminal=y["terminal"] & (y["follow_up"] <= 1),
    )


@pytest.mark.parametrize("kind", [sp.PoissonLikelihoodRegressor, sp.GammaFrailtyRegressor])
def test_it_equals_the_dense_algebra(kind):
    X, y = three_visits()
    with recorded():
        model = kind().fit(X, y)
    means = np.diff(model.predict_mean(X, [0, 1 / 3, 2 / 3, 1]))
    variance = getattr(model, "frailty_variance_", 0)
    p_value, bias = link_and_bias((X - X.mean()).to_numpy(), y, means, variance)
    found = facts(model, X, y)
    assert (found["columns"], found["n_deaths"]) == (["treated"], y["terminal"].sum())
    assert_allclose([np.log(found["p_value"]), -found["shift"]], [np.log(p_value), bias[0]], 1e-3)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize(("hazard_ratio", "towards"), [(3, "fewer"), (1 / 3, "more")])
def test_the_shift_is_about_what_the_joint_model_removes(exact, hazard_ratio, towards):
    X, y = make_deaths(4000, hazard_ratio=hazard_ratio, exact=exact, random_state=1)
    with recorded():
        frailty = clone(FRAILTY).fit(X, y)
    moved = frailty.coef_ - sp.JointFrailtyRegressor(baseline="power").fit(X, y).coef_
    found = facts(FRAILTY, X, y)
    assert (found["towards"], found["linked"]) == (towards, "more")
    assert_allclose(found["shift"], np.abs(moved) / frailty.std_errors_, rtol=0.3)


@pytest.mark.parametrize(
    ("design", "least", "most"),
    [
        ({}, 35, 40),
        ({"exact": True}, 35, 40),
        ({"frailty_power": 0}, 0, 4),
        ({"frailty_variance": 0}, 0, 4),
        ({"hazard_ratio": 1}, 0, 7),
    ],
)
def test_how_often_it_warns(design, least, most):
    studies = (make_deaths(random_state=seed, **design) for seed in range(40))
    assert least <= sum(facts(FRAILTY, X, y) is not None for X, y in studies) <= most


@pytest.mark.parametrize("exact", [False, True])
def test_equal_hazards_still_move_a_curve(exact):
    _, y = make_deaths(1000, hazard_ratio=1, exact=exact, random_state=0)
    for model in (sp.MeanFunction(), FRAILTY):
        assert facts(model, None, y)["side"] == "below"
    with recorded() as found:
        sp.plot.mean_functions(y, n_resamples=0)
    assert not found


def test_layouts_and_units_do_not_matter():
    X, y = make_deaths(500, random_state=2)
    pieces, split = sp.split_intervals(X, y, at=1)
    expected, longer = facts(FRAILTY, X, y), split.copy()
    longer["since"], longer["time"] = 365 * split["since"], 365 * split["time"]
    treated = pieces[["treated"]]
    for found in (facts(FRAILTY, treated, split), facts(FRAILTY, 1e3 * treated + 1e6, longer)):
        assert found["n_deaths"] == y["terminal"].sum()
        assert_allclose(found["shift"], expected["shift"], rtol=0.02)


def test_a_frequency_is_so_many_copies():
    X, y = make_deaths(400, random_state=3)
    weight = np.arange(400) % 3
    rows = np.repeat(np.arange(400), weight)
    ours = facts(FRAILTY, X, y, sample_weight=weight)
    theirs = facts(FRAILTY, X.to_numpy()[rows], y[rows])
    assert ours["n_deaths"] == theirs["n_deaths"]
    assert_allclose(ours["shift"], theirs["shift"], rtol=1e-4)
    sampled = clone(FRAILTY).set_params(weight_type="probability")
    assert facts(sampled, X, y, sample_weight=np.full(400, 50))["shift"] == pytest.approx(
        facts(FRAILTY, X, y)["shift"]
    )


def test_types_strata_clusters_and_late_entry():
    X, y = make_deaths(1500, random_state=4)
    table = sp.panel_to_frame(X, y).assign(site=lambda t: t["id"] % 2, other=lambda t: t["count"])
    table["since"] = (table["time"] - 1 / 3).clip(lower=0)
    table = table[(table["id"] % 5 > 0) | (table["time"] > 0.5)]
    named = {name: name for name in ("id", "since", "time", "follow_up", "terminal")}
    X, y = sp.intervals_from_frame(
        table, count=["count", "other"], stratum="site", covariates=["treated"], **named
    )
    found = facts(FRAILTY, X, y, groups=X.index % 50)
    assert (found["towards"], found["n_deaths"]) == (
        "fewer",
        table.groupby("id")["terminal"].max().sum(),
    )


def test_an_arm_without_deaths():
    X, y = make_deaths(600, random_state=5)
    y["terminal"] &= X["treated"].to_numpy() == 1
    assert facts(FRAILTY, X, y)["columns"] == ["treated"]


def test_a_handful_of_deaths_has_no_test():
    X, y = make_deaths(600, random_state=5)
    y["terminal"] &= np.cumsum(y["terminal"]) < 10
    assert "deaths" not in check_assumptions(clone(FRAILTY).fit(X, y), X, y).index


def test_the_bladder_trial_shows_no_link():
    X, y = load_bladder()
    X = X[["thiotepa", "log_number"]]
    assert check_assumptions(clone(FRAILTY).fit(X, y), X, y).loc["deaths", "p_value"] > 0.1


def test_models_that_deaths_cannot_mislead_are_not_tested():
    X, y = make_deaths(1000, random_state=6)
    for model in (sp.JointFrailtyRegressor(), sp.JointPanelRegressor()):
        assert facts(model, X, y) is None
    X, y = sp.split_intervals(X, y, at=1)
    late = pd.DataFrame({"late": X["treated"] * (X["period"] == "after 1")})
    assert facts(sp.FixedEffectsRegressor(), late, y) is None
