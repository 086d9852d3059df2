"""Rare events, unequal visits, fixed schedules and extreme weights."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import skpanel as sp
from skpanel.exceptions import ConvergenceWarning, SkpanelWarning

from .cases import case
from .cautions import warns
from .clinic import TWO_AND_SIX, clinic
from .estimators import PROPORTIONAL, each, with_deaths
from .literal import means as literal
from .studies import reference, trial

MISLED = [
    sp.SunWeiRegressor(),
    sp.SunWeiRegressor(adjust="visits"),
    sp.SunWeiRegressor(adjust="both"),
    sp.HuSunWeiRegressor(visits="modelled"),
    sp.JointPanelRegressor(),
    sp.WeightedRankRegressor(),
]


def test_augmented_equations_with_rare_events():
    X, y = clinic(0, (10_000, 10_000), mean=0.3, dropout=(0.6, 0.6))
    assert_allclose(sp.AugmentedEquationRegressor().fit(X, y).coef_, [-0.5, 0.3], atol=0.08)
    X, y = X[::50], y[::50]
    coef = sp.AugmentedEquationRegressor().fit(X, y).coef_
    assert_allclose(sp.AugmentedEquationRegressor().fit(1 - X, y).coef_, -coef, atol=1e-5)
    bladder = trial(reference("proportional_means")[0])
    found = sp.AugmentedEquationRegressor(shrinkage=0.1).fit(*bladder).coef_
    assert_allclose(found, [0.6654, -0.5519, -0.0168], atol=1e-4)


def test_the_imputed_end_of_the_baseline_does_not_run_away():
    for seed in range(8):
        X, y = clinic(seed, mean=0.3)
        model = sp.AugmentedEquationRegressor().fit(X, y)
        poisson = sp.PoissonLikelihoodRegressor().fit(X, y)
        assert model.predict_mean(X[:1], [13]) < 5 * poisson.predict_mean(X[:1], [13])


@each(MISLED)
def test_unequal_schedules_warn_and_equal_ones_do_not(model):
    model = clone(model)
    with warns("effect-from-visits", columns=["arm"]) as found:
        model.fit(*clinic(0, (150, 150), (0, 0.3), schedules=TWO_AND_SIX))
    assert "PoissonLikelihoodRegressor" in found[0].cures[0]
    X, y = clinic(0, (150, 150), (0, 0.3))
    model.fit(X, y)


@each(MISLED)
def test_identical_visits_make_no_effect(model):
    clone(model).fit(*clinic(0, dropout=(0, 0), jitter=0))


@each(MISLED[1:])
@pytest.mark.filterwarnings(
    r"ignore:.*\[effect-from-visits\]", r"error:.*\[follow-up-ends-at-last-visit\]"
)
def test_an_assumed_end_of_follow_up_warns(model):
    X, y = clinic(0, dropout=(0.1, 0.6))
    clone(model).fit(X, y)
    with warns("follow-up-ends-at-last-visit"):
        clone(model).fit(X, sp.make_panel(y["time"], y["count"]))


def test_predictions_are_read_before_the_spike():
    X, y = trial(reference("accelerated_mean"))
    test = sp.MeanFunctionTest().fit(X["dfmo"], y)
    placebo, dfmo = test.predict([0, 1])
    assert 1 < dfmo < placebo < 5
    assert sum(t[-1] >= test.horizon_ for t in y["time"][X["dfmo"] == 1]) >= 10
    assert sp.MeanFunction().fit(None, y[X["dfmo"] == 1]).predict(None) < 4


@pytest.mark.filterwarnings("error")
def test_gaps_and_the_end_of_a_step_curve():
    y = sp.make_panel([[4, 8, 12]] * 20, [[1, 0, 4], [3, 0, 8]] * 10)
    fit = sp.Bootstrap(sp.MeanFunction(), 20, random_state=0).fit(None, y)
    assert_allclose(fit.predict_mean(None, [0, 4, 8, 12]), [[0, 2, 2, 8]])
    assert_allclose(fit.predict_mean(None, [1, 6, 11], interpolate=True), [[0.5, 2, 6.5]])
    assert_allclose(fit.predict_mean(None, pd.to_timedelta(["4D", "288h"])), [[2, 8]])
    assert_allclose(fit.predict_mean(np.ones((2, 1)), [[4], [12]]), [[2], [8]])
    lower, upper = fit.mean_band(None, [11], interpolate=True)
    assert 4 < lower < 6.5 < upper
    for ask in (fit.predict_mean, fit.mean_band):
        with warns("time-in-gap", time=11, start=8, stop=12) as found:
            ask(None, [11])
        assert "interpolate=True" in found[0].cures[0]
        with warns("time-past-last-visit", time=13, last_visit=12):
            ask(None, [13])
        with pytest.raises(ValueError, match="holds dates"):
            ask(None, pd.to_datetime(["2020-01-01"]))


@pytest.mark.filterwarnings(r"ignore:.*\[informative-drop-out\]")
def test_a_light_interval_is_not_emptied():
    X, y = case("weighted_fit", time="time", count="count", covariates=["arm", "score", "weight"])
    model = sp.PoissonLikelihoodRegressor().fit(X[["arm", "score"]], y, X["weight"])
    assert_allclose(model.coef_, [0.74429, 0.60121], atol=1e-5)


def weighted_study(seed):
    """Weights span from one order of magnitude to eight."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.integers(0, 2, 80), rng.normal(size=80)])
    times = [np.sort(rng.uniform(0, 10, rng.integers(3, 7))) for _ in X]
    rates = np.exp(X @ [0.5, 0.5])
    counts = [
        rng.poisson(r * np.diff(2 * t**0.5, prepend=0)) for r, t in zip(rates, times, strict=True)
    ]
    return X, sp.make_panel(times, counts), 10 ** (rng.uniform(-0.5, 0.5, 80) * (1 + seed % 8))


@pytest.mark.parametrize("seed", range(40))
def test_the_poisson_likelihood_meets_its_conditions_or_says_why_not(seed):
    X, y, weight = weighted_study(seed)
    with warnings.catch_warnings(record=True, action="always") as seen:
        model = sp.PoissonLikelihoodRegressor(small_sample=False).fit(X, y, weight)
    if not model.converged_:
        assert seed % 8 > 3
        assert [warning.category for warning in seen] == [ConvergenceWarning]
        return
    v, risk = literal.Visits(y), weight * np.exp(X @ model.coef_)
    jumps = np.diff(model.predict_mean([[0, 0]], v.grid)[0], prepend=0)
    some = v.m > 0
    ratio = (weight[v.who] * v.m)[some] / (v.a[some] @ jumps) @ v.a[some] / (risk @ v.b)
    assert ratio.max() < 1 + 1e-4
    assert_allclose(
        (weight * v.total - risk * (v.b @ jumps)) @ X / (weight @ v.total), 0, atol=1e-6
    )


@each(
    [m for m in PROPORTIONAL if getattr(m, "visits", 0) != "conditional"]
    + [sp.AcceleratedMeanRegressor(), sp.JointPanelRegressor()]
)
def test_every_solver_survives_extreme_weights(model):
    for seed in range(16):
        X, y, weight = weighted_study(seed)
        with warnings.catch_warnings(record=True, action="always") as seen:
            fit = clone(model).fit(X, with_deaths(model, y), weight)
        categories = [warning.category for warning in seen]
        assert all(issubclass(category, SkpanelWarning) for category in categories)
        assert np.isfinite(fit.coef_).all()
        assert fit.coef_.any()
        assert fit.converged_ != (ConvergenceWarning in categories)
        assert fit.converged_ or seed % 8 > 0


def test_the_accelerated_model_converges_on_a_fixed_schedule():
    fits = [clinic(seed, (50, 50), (0, 0), jitter=0) for seed in range(30)]
    coef = [sp.AcceleratedMeanRegressor().fit(X, y).coef_ for X, y in fits]
    assert_allclose(np.mean(coef, axis=0), 0, atol=0.1)


def test_early_leavers_do_not_alarm_the_conditional_likelihood():
    for seed in range(10):
        rng = np.random.default_rng(seed)
        ends = np.minimum(rng.exponential(13, 200), 12)
        times = [np.sort(rng.uniform(0, end, 4)) for end in ends]
        y = sp.make_panel(times, [rng.poisson(np.diff(t, prepend=0) / 3) for t in times])
        assert sp.ConditionalLikelihoodRegressor().fit(rng.normal(size=(200, 1)), y).converged_


@pytest.mark.filterwarnings("error")
def test_deaths_that_depend_on_a_covariate_are_no_fault_of_the_joint_models_visits():
    X, y = sp.datasets.make_joint(50_000, coef=-0.5, random_state=1)
    assert sp.JointPanelRegressor().fit(X, y).coef_ == pytest.approx([-0.5], abs=0.06)
