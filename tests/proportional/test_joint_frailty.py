"""The joint frailty model, against its likelihood as it is written down."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import kstest

import skpanel as sp
from skpanel import GammaFrailtyRegressor, JointFrailtyRegressor
from skpanel.datasets import make_deaths

from ..cautions import ignoring, recorded, warns
from ..literal.deaths import (
    COVARIATES,
    JointLikelihood,
    by_quadrature,
    in_closed_form,
    on_a_grid,
    untidy_table,
)
from ..mortal import mortal

BASELINES = ["step", "spline", "constant", "power", "exponential"]


def data_of(table, **options):
    columns = (table[name] for name in ("subject", "since", "time", "count"))
    with ignoring("uncounted-rows"):
        y = sp.make_intervals(
            *columns, exposure=table["exposure"], terminal=table["died"], **options
        )
    return table[COVARIATES], y


def fit(X, y, model=JointFrailtyRegressor, sample_weight=None, groups=None, **params):
    """These tests are of the estimates, so the checks of the design may say what they like."""
    with recorded():
        model = model(**params).fit(X, y, sample_weight, groups)
    assert model.converged_
    return model


def literal(table, model, exact=False):
    """The literal likelihood with the model's knots, and the model's estimates as its point."""
    hazard = model._curve.hazard
    levels = np.log(hazard.baseline.rates) - hazard.centre @ hazard.coef
    law = [np.log(model.frailty_variance_), model.frailty_power_]
    point = np.r_[model.coef_, model.terminal_coef_, law, np.log([model.scale_, model.shape_])]
    return JointLikelihood(table, hazard.baseline.starts[1:], exact), np.r_[point, levels]


def estimates(model):
    return np.r_[model.coef_, model.terminal_coef_, model.frailty_variance_, model.frailty_power_]


def errors(model):
    return np.r_[model.summary(part="all")["std_error"], model.frailty_power_std_error_]


@pytest.mark.parametrize("exact", [False, True])
def test_the_likelihood_equals_a_plain_quadrature(exact):
    table = untidy_table(0, 60, exact=exact)
    model = fit(*data_of(table, exact=exact), baseline="power", frailty_power=0.6)
    likelihood, point = literal(table, model, exact)
    expected = likelihood.by_subject(point, by_quadrature).sum()
    assert model.log_likelihood_ == pytest.approx(expected, abs=1e-6, rel=0)
    assert model.aic_ == pytest.approx(2 * (len(point) - 1 - expected))


@pytest.mark.parametrize("power", [0, 1])
def test_the_likelihood_equals_the_closed_forms(power):
    table = untidy_table(1, 100)
    model = fit(*data_of(table), baseline="power", frailty_power=power)
    likelihood, point = literal(table, model)
    expected = likelihood.by_subject(point, in_closed_form).sum()
    assert model.log_likelihood_ == pytest.approx(expected, abs=1e-8, rel=0)
    assert (model.frailty_power_, model.frailty_power_std_error_) == (power, 0)


@pytest.mark.parametrize("exact", [False, True])
def test_the_fit_is_the_maximum_and_its_errors_come_from_the_derivatives(exact):
    table = untidy_table(2, 70, exact=exact)
    X, y = data_of(table, exact=exact)
    model = fit(X, y, baseline="power", robust=False)
    assert model.frailty_power_std_error_ > 0
    likelihood, point = literal(table, model, exact)

    def value(step):
        return likelihood.by_subject(point + step, lambda *given: on_a_grid(*given, n_nodes=300))

    h = 2e-4
    steps = h * np.eye(len(point))
    scores = np.array([(value(a) - value(-a)) / (2 * h) for a in steps])
    information = np.empty((len(point), len(point)))
    for j, a in enumerate(steps):
        for k, b in enumerate(steps[: j + 1]):
            bend = value(a + b) - value(a - b) - value(b - a) + value(-a - b)
            information[j, k] = information[k, j] = -bend.sum() / (4 * h * h)
    influence = np.linalg.solve(information, scores)
    assert_allclose(influence.sum(axis=1), 0, atol=1e-5)
    reported = [0, 1, 2, 3, 5]
    assert_allclose(errors(model), np.sqrt(np.diag(np.linalg.inv(information)))[reported], 1e-4)
    plain = fit(X, y, baseline="power", small_sample=False)
    assert_allclose(errors(plain), np.linalg.norm(influence, axis=1)[reported], 1e-4)
    assert (errors(fit(X, y, baseline="power"))[:4] > errors(plain)[:4]).all()


@pytest.mark.parametrize("baseline", BASELINES)
@pytest.mark.parametrize("exact", [False, True])
def test_without_a_link_to_death_it_is_the_gamma_frailty(baseline, exact):
    X, y = data_of(untidy_table(3, 150, exact=exact), exact=exact)
    options = {"baseline": baseline, "small_sample": False}
    joint, gamma = (
        fit(X, y, frailty_power=0, **options),
        fit(X, y, GammaFrailtyRegressor, **options),
    )
    assert_allclose(joint.coef_, gamma.coef_, atol=1e-6)
    assert_allclose(joint.std_errors_, gamma.std_errors_, rtol=1e-4)
    assert joint.frailty_variance_ == pytest.approx(gamma.frailty_variance_, rel=1e-5)
    assert_allclose(joint.predict_mean(X[:3], [1.5]), gamma.predict_mean(X[:3], [1.5]), rtol=1e-5)


@pytest.mark.parametrize("baseline", BASELINES)
def test_the_influences_are_the_derivatives_in_the_weights(baseline):
    table = untidy_table(4, 90).round({"since": 1, "time": 1}).query("since < time")
    X, y = data_of(table)
    cluster = table["subject"].to_numpy() % 12
    model = fit(X, y, groups=cluster, baseline=baseline, small_sample=False)

    def moved(k, h):
        # The knots are quantiles of the deaths, and a small change of weights leaves them in place.
        weight = np.where(table["subject"] == table["subject"].max(), 1.01, 1) + h * (cluster == k)
        return estimates(fit(X, y, sample_weight=weight, baseline=baseline, tol=1e-9))

    influence = np.array([(moved(k, 1e-4) - moved(k, -1e-4)) / 2e-4 for k in range(12)])
    assert_allclose(errors(model), np.linalg.norm(influence, axis=0)[[0, 1, 2, 3, 5]], rtol=0.01)


def test_a_frequency_weight_is_a_number_of_copies():
    X, y = make_deaths(150, random_state=0)
    weight = np.random.default_rng(0).integers(3, size=len(y))
    rows = np.repeat(np.arange(len(y)), weight)
    weighted, copied = fit(X, y, sample_weight=weight), fit(X.to_numpy()[rows], y[rows])
    assert_allclose(estimates(weighted), estimates(copied), atol=1e-6)
    assert_allclose(errors(weighted), errors(copied), rtol=1e-5)


def test_units_of_time_and_of_covariates_change_nothing_else():
    table = untidy_table(5, 150)
    other = table.assign(
        since=table["since"] * 86_400, time=table["time"] * 86_400, dose=table["dose"] / 1e6 + 2000
    )
    first, second = fit(*data_of(table)), fit(*data_of(other))
    assert_allclose(estimates(second) / [1, 1e6, 1, 1e6, 1, 1], estimates(first), atol=1e-5)


def test_a_drug_that_only_kills_the_frail_is_seen_to_do_that():
    X, y = make_deaths(10_000, random_state=0)
    gamma, joint = fit(X, y, GammaFrailtyRegressor), fit(X, y)
    assert gamma.coef_[0] < -4 * gamma.std_errors_[0]
    assert (np.abs(estimates(joint)[[0, 1, 3]] - [0, np.log(2.5), 1]) < 3 * errors(joint)).all()
    assert joint.frailty_variance_ == pytest.approx(0.8, abs=0.05)
    arms, times = pd.DataFrame({"treated": [0, 1]}), np.array([0, 1, 2])
    assert_allclose(joint.predict_mean(arms, times), [3 * times] * 2, rtol=0.06)
    survival = (1 + 0.8 * np.outer([0.3, 0.75], times)) ** (-1 / 0.8)
    assert_allclose(joint.predict_survival(arms, times), survival, atol=0.02)


def test_those_who_enter_late_are_known_to_have_survived():
    X, y = make_deaths(20_000, exact=True, random_state=0)
    entry = np.random.default_rng(1).choice([0, 1.2], 20_000, p=[0.2, 0.8])[y["subject"]]
    seen = y["time"] > entry
    X, y, entry = X[seen], y[seen].copy(), entry[seen]
    y["since"] = np.maximum(y["since"], entry)
    model = fit(X, y, baseline="constant")
    # The late entrants' mean frailty is 0.78 if untreated, and 0.58 if treated.
    assert (np.abs(estimates(model)[[0, 1, 3]] - [0, np.log(2.5), 1]) < 3 * errors(model)).all()
    assert model.scale_ == pytest.approx(3, rel=0.05)


def test_each_stratum_has_its_own_hazard_and_one_may_have_no_deaths():
    parts = [make_deaths(3000, exact=True, random_state=seed) for seed in range(3)]
    X, y = pd.concat([X for X, _ in parts]).to_numpy(), np.concatenate([y for _, y in parts])
    stratum = np.repeat([0, 1, 2], [len(y) for _, y in parts])
    slow = np.where(stratum == 1, 5, 1)
    y = sp.make_intervals(
        y["subject"] + 3000 * stratum,
        y["since"] * slow,
        y["time"] * slow,
        y["count"],
        stratum=stratum,
        exact=True,
        terminal=y["terminal"] & (stratum < 2),
    )
    model = fit(X, y, baseline="constant")
    survival = model.predict_survival([[0]] * 3, [[1], [5], [1]], stratum=[0, 1, 2])
    assert_allclose(survival.ravel(), [1.24**-1.25, 1.24**-1.25, 1], atol=0.03)


def test_several_types_of_event_share_one_life():
    table = untidy_table(6, 200)
    first = np.random.default_rng(0).binomial(table["count"].fillna(0).astype(int), 0.5)
    counts = [table["count"] * 0 + first, table["count"] - first]
    both = pd.concat(
        [table.assign(count=count, kind=k) for k, count in enumerate(counts)], ignore_index=True
    )
    X, y = data_of(both, stratum=both["kind"])
    whole, apart = fit(*data_of(table), baseline="constant"), fit(X, y, baseline="constant")
    assert_allclose(estimates(apart), estimates(whole), atol=1e-6)
    crossed = fit(X.assign(second_arm=X["arm"] * both["kind"]), y, baseline="constant")
    assert crossed.summary(part="terminal").index.tolist() == COVARIATES
    assert_allclose(crossed.terminal_coef_, [*whole.terminal_coef_, 0], atol=0.01)


def test_it_needs_no_covariates():
    _, y = make_deaths(5000, hazard_ratio=1, random_state=0)
    model = fit(None, y)
    assert abs(model.frailty_power_ - 1) < 3 * model.frailty_power_std_error_
    assert model.predict_survival(None, [1])[0, 0] == pytest.approx(1.24**-1.25, abs=0.02)


def sparing(y, spared):
    y = y.copy()
    y["terminal"] &= ~np.asarray(spared)
    return y


@pytest.mark.parametrize("n_deaths", [1, 2, 9])
def test_few_deaths_hold_the_power(n_deaths):
    X, y = make_deaths(200, random_state=0)
    y = sparing(y, np.cumsum(y["terminal"]) > n_deaths)
    with ignoring("infinite-hazard-ratio"), warns("power-not-estimated", n_deaths=n_deaths):
        model = JointFrailtyRegressor().fit(X, y)
    assert (model.frailty_power_, model.frailty_power_std_error_) == (1, 0)
    assert_allclose(model.coef_, fit(X, y, GammaFrailtyRegressor).coef_, atol=0.04)


@pytest.mark.parametrize("arm", [0, 1])
def test_an_arm_without_deaths_has_no_hazard_ratio_and_the_rest_is_fitted(arm):
    X, y = make_deaths(400, random_state=0)
    X["age"] = np.random.default_rng(0).normal(60, 10, len(X))
    with warns("infinite-hazard-ratio", columns=["treated"]):
        model = JointFrailtyRegressor().fit(X, sparing(y, X["treated"] == arm))
    table = model.summary(part="all")
    assert model.converged_
    assert np.isinf(table["std_error"]).tolist() == [False, False, True, False]
    assert model.predict_survival(X[X["treated"] == arm][:1], [2]) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(6))
def test_without_a_frailty_the_power_is_not_estimated(seed):
    X, y = make_deaths(300, frailty_variance=0, random_state=seed)
    with warns("power-not-estimated"):
        model = JointFrailtyRegressor().fit(X, y)
    poisson = fit(X, y, sp.PoissonLikelihoodRegressor, baseline="spline")
    assert model.converged_
    assert_allclose(model.coef_, poisson.coef_, atol=poisson.std_errors_[0] / 2)
    assert abs(model.terminal_coef_[0] - np.log(2.5)) < 3 * errors(model)[1]


def test_a_power_that_has_no_maximum_is_held_at_its_bound():
    # Those with the higher of two rates all die, and nobody else does.
    rng = np.random.default_rng(0)
    is_frail = np.arange(200) % 2 == 1
    counts = rng.poisson(np.where(is_frail, 12, 8)[:, None], (200, 4))
    end = np.where(is_frail, rng.uniform(4, 5, 200), 9)
    y = sp.make_panel([[1, 2, 3, 4]] * 200, counts, follow_up=end, terminal=is_frail)
    with warns("power-not-estimated", power=5):
        assert JointFrailtyRegressor().fit(None, y).converged_


def test_data_without_deaths_are_sent_to_the_gamma_frailty():
    X, y = make_deaths(100, random_state=0)
    with pytest.raises(ValueError, match=r"have none.*terminal=.*GammaFrailtyRegressor"):
        JointFrailtyRegressor().fit(X, sparing(y, True))
    with pytest.raises(ValueError, match="have none"):
        JointFrailtyRegressor().fit(X, y, sample_weight=1.0 * ~y["terminal"])


@pytest.mark.parametrize(
    "params",
    [
        *({"frailty_power": power} for power in (6, np.nan, "1")),
        *({"dispersion": value} for value in (0.5, "pearson", None)),
        {"dispersion": 2, "robust": False},
        {"shared_frailty": False},
    ],
)
def test_impossible_parameters_are_refused(params):
    with pytest.raises(ValueError, match=next(iter(params))):
        JointFrailtyRegressor(**params).fit(*make_deaths(100, random_state=0))


def test_a_dispersion_is_the_fit_to_counts_that_much_smaller():
    table = untidy_table(7, 150)
    X, y = data_of(table)
    single = fit(X, y, small_sample=False)
    X, tripled = data_of(table.assign(count=3 * table["count"]))
    model = fit(X, tripled, dispersion=3, small_sample=False)
    assert_allclose(estimates(model), estimates(single), atol=1e-6)
    assert_allclose(errors(model), errors(single), rtol=1e-5)
    assert_allclose(model.predict_mean(X[:2], [2]), 3 * single.predict_mean(X[:2], [2]), rtol=1e-5)
    for method in ("model", "calibrated"):
        options = {"by": "arm", "estimand": "total", "method": method}
        with recorded():
            means = sp.adjusted_means(model, X, tripled, 2, **options)
            expected = sp.adjusted_means(single, X, y, 2, **options)
        # The calibration's slope has a prior that weighs as much as one event.
        assert_allclose(means[["mean", "std_error"]], 3 * expected[["mean", "std_error"]], 0.01)
    with warns("quasi-likelihood", dispersion=3):
        assert np.isfinite(model.aic_)


def test_the_dispersion_of_events_in_fours_is_found_and_allowed_for():
    X, y = mortal(0, 5000, burst=4).by_subject()
    model = JointFrailtyRegressor(dispersion="auto").fit(X, y)
    truth = [0, 0.3, np.log(2.5), 0.3, 1]
    assert model.dispersion_ == pytest.approx(4, rel=0.05)
    assert (np.abs(estimates(model)[[0, 1, 2, 3, 5]] - truth) < 3 * errors(model)).all()


def test_poisson_counts_show_no_bursts():
    studies = [mortal(seed, 100).by_subject() for seed in range(20)]
    p_values = [
        sp.diagnostics.check_assumptions(fit(*study), *study)["p_value"]["bursts"]
        for study in studies
    ]
    assert kstest(p_values, "uniform").pvalue > 0.001
