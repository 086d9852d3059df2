import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import skpanel as sp

from ..cautions import warns
from ..clinic import changing_doses, clinic
from ..literal.trial import slopes_in_weights, standardised
from ..studies import as_intervals

Poisson, Frailty = sp.PoissonLikelihoodRegressor, sp.GammaFrailtyRegressor


def named(X):
    return X.assign(arm=np.where(X["arm"] == 1, "drug", "placebo"))


def test_the_epilepsy_trial_gives_the_reference_values():
    X, y = sp.datasets.load_epilepsy()
    model = Poisson(small_sample=False).fit(X[["progabide", "log_baseline"]], y)
    table = sp.adjusted_means(model, X, y, 8, by="progabide")
    assert_allclose(table["mean"], [34.8364, 31.4192], atol=1e-4)
    assert_allclose(table["std_error"], [5.7278, 7.4428], atol=1e-4)
    assert_allclose(table.loc[1, "difference_std_error"], 6.1841, atol=1e-4)
    assert_allclose(table.loc[0, "ci_upper"], 34.8364 * np.exp(1.95996 * 5.7278 / 34.8364), 1e-4)
    assert_allclose(table.loc[1, "p_value"], 2 * stats.norm.sf(3.4172 / 6.1841), atol=1e-4)
    assert table.filter(regex="difference|p_value|ratio").loc[0].isna().all()


@pytest.mark.parametrize(
    ("kind", "baseline", "design"),
    [
        (Poisson, "step", "clusters"),
        (Poisson, "power", "probability"),
        (Frailty, "spline", "clusters"),
        (Frailty, "constant", "frequency"),
    ],
)
def test_errors_are_the_slopes_in_the_weights(kind, baseline, design):
    X, y = clinic(3, (12, 12), jitter=0)
    groups = np.arange(24) % 12 if design == "clusters" else None
    weight = np.arange(24) % 3 + 1.0
    weight_type = "frequency" if design == "frequency" else "probability"
    last = kind(baseline=baseline, small_sample=False, tol=1e-11, weight_type=weight_type)
    X = X.assign(product=X["arm"] * X["z"])

    def estimate(weight):
        fit = clone(last).fit(X, y, weight)
        each = [X.assign(arm=arm, product=arm * X["z"]) for arm in (0, 1)]
        return np.array([np.average(fit.predict_mean(x, [9])[:, 0], weights=weight) for x in each])

    slopes = slopes_in_weights(estimate, weight, np.arange(24) if groups is None else groups)
    if design == "frequency":
        slopes /= np.sqrt(weight)[:, None]
    step = kind.__name__.lower()
    model = make_pipeline(sp.Formula("arm * z"), last)
    model.fit(X, y, **{f"{step}__sample_weight": weight, f"{step}__groups": groups})
    given = {"groups": groups, "sample_weight": weight}
    table = sp.adjusted_means(model, X, y, 9, by="arm", method="model", **given)
    assert_allclose(table["mean"], estimate(weight), 1e-7)
    assert_allclose(table["std_error"], np.linalg.norm(slopes, axis=0), 1e-4)
    assert_allclose(table.loc[1, "difference_std_error"], np.linalg.norm(slopes @ [-1, 1]), 1e-4)


def test_the_correction_with_the_arm_alone_is_that_of_two_plain_means():
    X, y = clinic(1, (15, 25), dropout=(0, 0), jitter=0)
    table = sp.adjusted_means(Poisson().fit(X[["arm"]], y), X, y, 12, by="arm")
    totals = np.array([count.sum() for count in y["count"]])
    for arm in (0, 1):
        own = totals[X["arm"] == arm]
        terms = (own - own.mean()) / (len(own) - 1)
        error, df = np.sqrt(np.sum(terms**2)), 2 * np.sum(terms**2) ** 2 / np.sum(terms**4)
        upper = own.mean() * np.exp(stats.t.ppf(0.975, df) * error / own.mean())
        assert_allclose(table.loc[arm, ["std_error", "ci_upper"]], [error, upper], 1e-5)


def test_errors_from_the_model_are_those_of_the_negative_binomial():
    X, y = clinic(1, (30, 50), dropout=(0, 0), jitter=0)
    model = Frailty(baseline="constant", robust=False).fit(X[["arm"]], y)
    table = sp.adjusted_means(model, X, y, 12, by="arm")
    variances = table["mean"] * (1 + model.frailty_variance_ * table["mean"]) / [30, 50]
    assert_allclose(table["std_error"] ** 2, variances, 1e-5)
    assert_allclose(table.loc[1, "difference_std_error"] ** 2, variances.sum(), 1e-5)


def test_frequencies_are_copies_and_a_weight_of_zero_is_absence():
    X, y = clinic(2, (20, 20), jitter=0)
    weight = np.arange(40) % 3
    rows = np.repeat(np.arange(40), weight)
    X_long, y_long = X.iloc[rows].reset_index(drop=True), y[rows]
    short = sp.adjusted_means(Frailty().fit(X, y, weight), X, y, 12, by="arm", sample_weight=weight)
    long = sp.adjusted_means(Frailty().fit(X_long, y_long), X_long, y_long, 12, by="arm")
    assert_frame_equal(short, long, rtol=1e-5)


def test_times_rates_and_the_formulas_reference():
    X, y = clinic(0, (40, 40))
    X = named(X)
    formula = sp.Formula("arm * z", reference={"arm": "placebo"})
    model = make_pipeline(formula, Frailty(baseline="spline")).fit(X, y)
    curves = sp.adjusted_means(model, X, y, [0, 6, 12], by="arm")
    assert curves.index.names == ["arm", "time"]
    assert_allclose(curves.xs(0, level="time")[["mean", "ci_lower", "ci_upper"]], 0, atol=1e-12)
    at_six = curves.xs(6, level="time")
    assert at_six.index.tolist() == ["placebo", "drug"]
    by_model = sp.adjusted_means(model, X, y, 6, by="arm", method="model")
    assert_allclose(by_model["mean"], standardised(model, X, 6, "arm", at_six.index, None), 1e-6)
    yearly = sp.adjusted_means(model, X, y, 6, by="arm", per=12)
    assert_frame_equal(yearly, at_six * np.where(at_six.columns.str.contains("ratio|p_v"), 1, 2))
    turned = sp.adjusted_means(model, X, y, 6, by="arm", reference="drug")
    assert_allclose(turned.loc["placebo", "difference_lower"], -at_six["difference_upper"].iloc[1])


def test_layouts_and_kinds_of_table_agree():
    X, y = clinic(4, (25, 25))
    model = Frailty(baseline="power")
    expected = sp.adjusted_means(clone(model).fit(X, y), X, y, 10, by="arm").to_numpy()
    rows, intervals = as_intervals(X, y)
    order = np.random.default_rng(0).permutation(len(rows))
    cases = [
        (rows.iloc[order], intervals[order], "arm"),
        (X.to_numpy(), y, 0),
        (pl.DataFrame({name: X[name].to_numpy() for name in X}), y, "arm"),
        (X.assign(arm=X["arm"] == 1), y, "arm"),
    ]
    for X, y, by in cases:
        assert_allclose(sp.adjusted_means(clone(model).fit(X, y), X, y, 10, by=by), expected, 1e-5)


def test_a_changing_covariate_is_followed_and_carried():
    X, y = changing_doses(0, 14)
    model = Poisson(baseline="power", small_sample=False, tol=1e-11, weight_type="probability")

    def estimate(weight):
        fit = clone(model).fit(X, y, weight)
        means = []
        for subject in np.unique(y["subject"]):
            own = y["subject"] == subject
            edges = np.minimum([0, *y["since"][own][1:], np.inf], 3) ** fit.shape_
            count = fit.scale_ * np.exp(X["dose"][own] * fit.coef_[0]) @ np.diff(edges)
            means.append([count, count * np.exp(fit.coef_[1]), weight[own][0]])
        return np.average(np.array(means)[:, :2], axis=0, weights=np.array(means)[:, 2])

    table = sp.adjusted_means(clone(model).fit(X, y), X, y, 3, by="arm")
    assert_allclose(table["mean"], estimate(np.ones(len(y))), 1e-7)
    slopes = slopes_in_weights(estimate, np.ones(len(y)), y["subject"])
    assert_allclose(table["std_error"], np.linalg.norm(slopes, axis=0), 1e-4)


def test_periods_go_on_after_a_subject_leaves():
    X, y = sp.split_intervals(*clinic(5, (60, 60), dropout=(0.6, 0.6), jitter=0), at=6)
    model = make_pipeline(sp.Formula("arm * period"), Poisson(baseline="constant")).fit(X, y)
    table = sp.adjusted_means(model, X, y, 12, by="arm")
    rates = pd.Series(y["count"] / 3).groupby([X["arm"].to_numpy(), X["period"].to_numpy()]).mean()
    assert_allclose(table["mean"], 6 * rates.groupby(level=0).sum(), 1e-6)


def test_types_of_event_add_up_and_strata_in_turn_do_not():
    X, y = as_intervals(*clinic(6, (30, 30), dropout=(0, 0), jitter=0))
    X = X[["arm"]].reset_index(drop=True)
    plain = sp.adjusted_means(Poisson().fit(X, y), X, y, 12, by="arm")
    moving = y.copy()
    moving["stratum"] = y["time"] > 6
    model = Poisson(baseline="constant").fit(X, moving)
    assert_allclose(sp.adjusted_means(model, X, moving, 12, by="arm")["mean"], plain["mean"], 1e-6)
    X, both = pd.concat([X, X], ignore_index=True), np.concatenate([y, y])
    both["stratum"][len(y) :] = 1
    table = sp.adjusted_means(Poisson().fit(X, both), X, both, 12, by="arm")
    assert_allclose(table[["mean", "std_error"]], 2 * plain[["mean", "std_error"]], 1e-5)


@pytest.mark.parametrize("resampler", [sp.Bootstrap, sp.RandomWeighting, sp.SmoothedBootstrap])
def test_each_resample_averages_over_its_own_subjects(resampler):
    """Here most of a mean's variance comes from the sample of z, and not from the fit."""
    X, y = clinic(7, (150, 150), (0, 1.0), dropout=(0, 0), jitter=0, variance=0)
    model = Poisson(baseline="constant")
    closed = sp.adjusted_means(clone(model).fit(X, y), X, y, 12, by="arm")
    fit = pickle.loads(pickle.dumps(resampler(model, 200, random_state=0).fit(X, y)))
    table = sp.adjusted_means(fit, X, y, 12, by="arm")
    assert_allclose(table["mean"], closed["mean"])
    errors = ["std_error", "difference_std_error"]
    assert_allclose(table[errors], closed[errors], 0.15)


@pytest.mark.parametrize("last", [sp.CalibratedRankRegressor(), sp.FlexibleMeanRegressor()])
def test_any_model_with_a_mean_answers_through_a_resampler(last):
    X, y = clinic(8, (40, 40))
    X = named(X)
    model = make_pipeline(sp.Formula("arm + z"), last)
    fit = sp.RandomWeighting(model, 5, random_state=0).fit(X, y)
    table = sp.adjusted_means(fit, X, y, 9, by="arm")
    assert_allclose(table["mean"], standardised(fit, X, 9, "arm", table.index, None))
    assert (table["std_error"] > 0).all()
    with pytest.raises(ValueError, match=r"no closed form.*RandomWeighting"):
        sp.adjusted_means(fit.estimator_, X, y, 9, by="arm")


def test_bad_input_is_refused():
    X, y = clinic(0, (30, 30), jitter=0)
    X = X.assign(sex=np.arange(60) % 2)
    model = Poisson().fit(X[["arm", "z"]], y)
    cases = [
        ({"by": "sex"}, "does not use 'sex'"),
        ({"by": "Arm"}, "Did you mean 'arm'"),
        ({"by": X["arm"]}, "name of a column"),
        ({"by": "z"}, "60 values"),
        ({"reference": "placebo"}, "no level 'placebo'"),
        ({"time": 13}, "13, past the last visit"),
        ({"time": -1}, "none negative"),
        ({"time": 0, "per": 12}, "only times after 0"),
        ({"per": 0}, "per must be"),
        ({"X": X[:50], "y": y[:50]}, "not fitted to these data"),
        ({"model": Poisson().fit(X, y, groups=np.arange(60) % 15)}, "same groups"),
        ({"model": Poisson().fit(X, y, 1 + X["sex"])}, "same sample_weight"),
        ({"model": sp.SunWeiRegressor().fit(X, y)}, "predicts no counts"),
    ]
    for changes, message in cases:
        arguments = {"model": model, "X": X, "y": y, "time": 12, "by": "arm"} | changes
        with pytest.raises(ValueError, match=message):
            sp.adjusted_means(**arguments)
    X, y = changing_doses(0, 40)
    X["dose"] = X["dose"] > 0
    with pytest.raises(ValueError, match=r"several values.*same on all of a subject's rows"):
        sp.adjusted_means(Poisson().fit(X, y), X, y, 2, by="dose")


def test_doubtful_readings_are_warned_of():
    X, y = clinic(0, (30, 30), jitter=0)
    with warns("time-in-gap", time=11) as found:
        sp.adjusted_means(Poisson().fit(X, y), X, y, 11, by="arm")
    assert found[0].cures == ("Choose a time of the visits, or a spline baseline.",)
    with warns("extrapolated-baseline", time=24):
        sp.adjusted_means(Poisson(baseline="power").fit(X, y), X, y, 24, by="arm")
    X, y = sp.datasets.load_bladder()
    model = Frailty().fit(X[["thiotepa", "log_number"]], y)
    with warns("unsteady-baseline", time=60) as found:
        sp.adjusted_means(model, X, y, 60, by="thiotepa")
    assert found[0].facts["when"].startswith("after")
    model = Frailty().fit(X[["thiotepa", "pyridoxine"]], y)
    with warns("column-tied-to-arm", column="pyridoxine", pattern="one value of 'pyridoxine'"):
        sp.adjusted_means(model, X, y, 24, by="thiotepa")


def test_a_clinic_without_events_stops_nothing_and_other_data_are_still_noticed():
    X, y = clinic(0, (40, 40), jitter=0)
    X["quiet"] = [count.sum() == 0 for count in y["count"]]
    with warns("infinite-coefficient", columns=["quiet"]):
        model = Poisson().fit(X, y)
    with warns("infinite-coefficient", columns=["quiet"]):
        table = sp.adjusted_means(model, X, y, 12, by="arm")
    rest = ~X["quiet"].to_numpy()
    alone = Poisson().fit(X.loc[rest, ["arm", "z"]], y[rest])
    expected = rest.mean() * standardised(alone, X.loc[rest, ["arm", "z"]], 12, "arm", [0, 1], None)
    assert_allclose(table["mean"], expected, 1e-5)
    with pytest.raises(ValueError, match="not fitted to these data"):
        sp.adjusted_means(model, X[1:], y[1:], 12, by="arm")


@pytest.mark.parametrize("formula", ["arm + z + product", "arm + scale(z) + code:z"])
def test_a_product_that_does_not_follow_arms_coded_1_and_2_is_warned_of(formula):
    X, y = clinic(0, (30, 30), jitter=0)
    X = X.assign(arm=X["arm"] + 1, code=X["arm"] + 1, product=(X["arm"] + 1) * X["z"])
    model = make_pipeline(sp.Formula(formula), Poisson()).fit(X, y)
    with warns("column-tied-to-arm", by="arm", level=1) as found:
        sp.adjusted_means(model, X, y, 12, by="arm")
    assert "in step with" in found[0].facts["pattern"]


@pytest.mark.parametrize("time", [5, 100, 340])
def test_a_step_baseline_warns_where_few_visits_come_shortly_before(time):
    # Half-yearly visits for twenty years, so that no gap is wide beside the whole study.
    rng, n = np.random.default_rng(0), 60
    times = 182.0 * np.arange(1, 41) + rng.uniform(0, 5, (n, 40))
    times[0, 0] = 99
    X = pd.DataFrame({"arm": np.arange(n) % 2})
    y = sp.make_panel(list(times), list(rng.poisson(2, (n, 40))))
    model = Poisson().fit(X, y)
    with warns("unsteady-baseline", time=time) as found:
        sp.adjusted_means(model, X, y, [time, 367], by="arm")
    assert found[0].cures == ("Choose a time of the visits, or a spline baseline.",)
    assert_allclose(sp.adjusted_means(model, X, y, 367, by="arm")["mean"], 4, rtol=0.2)


def test_person_years_beside_days_are_warned_of_and_give_yearly_rates():
    rng, n = np.random.default_rng(0), 100
    table = pd.DataFrame({"id": range(n), "arm": np.arange(n) % 2, "day": rng.uniform(50, 400, n)})
    table = table.assign(years=table["day"] / 365.25, count=rng.poisson(2, n))
    roles = {"id": "id", "time": "day", "count": "count", "total_exposure": "years"}
    X, y = sp.intervals_from_frame(table, **roles, covariates=["arm"])
    model = Poisson(baseline="constant").fit(X, y)
    with warns("exposure-far-from-one", bound="more than 0.0027"):
        rates = sp.adjusted_means(model, X, y, 200, by="arm", per=1)
    totals = table.groupby("arm").sum()
    assert_allclose(rates["mean"], totals["count"] / totals["years"], rtol=1e-6)
