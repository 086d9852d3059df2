"""Adjusted means that are tied to each arm's counts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline

import skpanel as sp
from skpanel._solvers.adjusted.course import Window
from skpanel.trial._means import Adjusted, trials_of
from skpanel.trial._standardised import Quantity, Subgroup

from ..cases import table_of
from ..cautions import warns
from ..clinic import changing_doses, clinic
from ..literal.trial import calibrated, slopes_in_weights
from ..studies import data_file
from ..trials import MARKER_MEANS, marker, two_confounders

Poisson, Frailty = sp.PoissonLikelihoodRegressor, sp.GammaFrailtyRegressor


def totals_of(y):
    return np.array([count.sum() for count in y["count"]])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("is_skewed", [False, True])
def test_it_equals_the_transcription(seed, is_skewed):
    X, y = clinic(seed, (25, 30), (-0.5, 0.8), jitter=0.6)
    X["z"] = np.exp(2 * X["z"]) if is_skewed else X["z"]
    weight = np.arange(55) % 3 + 1.0
    model = Frailty(baseline="spline").fit(X, y, weight)
    table = sp.adjusted_means(model, X, y, 10, by="arm", sample_weight=weight)
    assert_allclose(table["mean"], calibrated(model, X, y, 10, weight), 1e-6)
    assert_allclose(table.loc[1, "ratio"], table.loc[1, "mean"] / table.loc[0, "mean"])


@pytest.mark.parametrize("baseline", ["step", "power"])
@pytest.mark.parametrize("layout", ["visits", "doses", "types"])
def test_errors_are_the_slopes_in_the_weights(baseline, layout):
    """With the arm alone there are no ranks, whose changes the errors only approximate."""
    X, y = clinic(3, (12, 12), dropout=(0.6, 0.6), jitter=0)
    if layout != "visits":
        X, y = changing_doses(1, 24)
        # Late entry, exposure and carried rows, on a few shared times.
        y["time"] = pd.Series(y["time"]).groupby(y["subject"]).rank() * 2 + y["subject"] % 2
        y["since"] = y["time"] - 2
    if layout == "types":
        other = y.copy()
        other["stratum"], other["count"] = 1, (3 * y["count"] + y["subject"]) // 7
        X, y = pd.concat([X, X], ignore_index=True), np.concatenate([y, other])
    X, subject = X[["arm"]], np.arange(24) if layout == "visits" else y["subject"]
    model = Frailty(baseline=baseline, small_sample=False, tol=1e-11, weight_type="probability")
    model.set_params(shared_frailty=layout != "types")

    def table(weight):
        fit = clone(model).fit(X, y, weight)
        return sp.adjusted_means(fit, X, y, 9, by="arm", sample_weight=weight, exposure="observed")

    weight = subject % 3 + 1.0
    slopes = slopes_in_weights(lambda weight: table(weight)["mean"].to_numpy(), weight, subject)
    found = table(weight)
    assert_allclose(found["std_error"], np.linalg.norm(slopes, axis=0), 1e-3)
    assert_allclose(found.loc[1, "difference_std_error"], np.linalg.norm(slopes @ [-1, 1]), 1e-3)


@pytest.mark.parametrize("is_change", [False, True])
def test_errors_in_a_subgroup_are_the_slopes_in_the_weights(is_change):
    """The covariate has two values, so its normal scores are linear in it."""
    X, y = changing_doses(1, 30)
    subject = y["subject"]
    X = X[["arm"]].assign(old=1 * (subject % 3 == 0), late=1 * (y["since"] > 3))
    model = Frailty(baseline="power", small_sample=False, tol=1e-11, weight_type="probability")
    early, late = (Subgroup("late", (level,)) for level in (0, 1))
    quantity = Quantity(Window(0, 8), subgroup=late)
    quantity = Quantity(Window(0, 8), change=(early, late)) if is_change else quantity

    def means(weight):
        fit = clone(model).fit(X[["arm", "old"]], y, weight)
        trials = trials_of(fit, X, y, None, weight)
        return Adjusted.of(trials, "arm", None, "auto", True).means([quantity])[0]

    weight = subject % 4 + 1.0
    slopes = slopes_in_weights(lambda weight: np.log(means(weight).mean), weight, subject)
    assert_allclose(means(weight).covariance, slopes.T @ slopes, 0.02, 1e-5)


def test_with_confounding_the_errors_allow_for_the_coefficients():
    X, y = two_confounders(0, 120)
    model = Frailty(small_sample=False, tol=1e-11, weight_type="probability")

    def estimate(weight):
        return calibrated(clone(model).fit(X, y, weight), X, y, 4, weight)

    slopes = slopes_in_weights(estimate, np.ones(120), np.arange(120) % 20)
    groups = np.arange(120) % 20
    table = sp.adjusted_means(model.fit(X, y, groups=groups), X, y, 4, by="arm", groups=groups)
    assert_allclose(table["std_error"], np.linalg.norm(slopes, axis=0), 0.03)


def test_with_the_arm_alone_and_nobody_lost_they_are_plain_means():
    X, y = clinic(1, (15, 25), dropout=(0, 0), jitter=0)
    table = sp.adjusted_means(Frailty().fit(X[["arm"]], y), X, y, 12, by="arm")
    by_arm = pd.Series(totals_of(y)).groupby(X["arm"])
    assert_allclose(table["mean"], by_arm.mean())
    assert_allclose(table["std_error"], by_arm.std() / np.sqrt(by_arm.size() - 1))


def test_a_skewed_marker_does_not_inflate_the_means():
    found = {"model": [], "auto": []}
    for seed in range(30):
        X, y = marker(seed)
        model = Frailty().fit(X[["arm", "marker"]], y)
        for method, means in found.items():
            means.append(sp.adjusted_means(model, X, y, 4, by="arm", method=method)["mean"])
    assert_allclose(np.mean(found["auto"], axis=0), MARKER_MEANS, 0.04)
    assert (np.median(found["model"], axis=0) > 1.1 * MARKER_MEANS).all()


def test_a_right_model_keeps_its_adjustment_for_confounders():
    """A regression on the ranks alone finds a log ratio near 0.05 here."""
    X, y = two_confounders(0, 5000)
    table = sp.adjusted_means(Frailty().fit(X, y), X, y, 4, by="arm")
    assert abs(np.log(table.loc[1, "ratio"]) + 0.3) < 0.07


def test_the_skin_trial_gives_the_reference_values():
    covariates = ["dfmo", "prior_tumors", "male", "age_65"]
    X, y = sp.read_panel(
        data_file("skin_cancer.csv"), id="id", time="day", count="new_tumors", covariates=covariates
    )
    model = Frailty(baseline="spline").fit(X, y)
    for method, means in {"model": [2.66, 2.55], "auto": [2.19, 1.93]}.items():
        table = sp.adjusted_means(model, X, y, 1460, by="dfmo", method=method)
        assert_allclose(table["mean"], means, rtol=0.01)


def test_exact_events_count_where_they_happened():
    rng = np.random.default_rng(0)
    times = [np.append(np.sort(rng.uniform(0, 10, rng.poisson(3))), 10) for _ in range(60)]
    rows = pd.DataFrame({"id": range(60), "arm": np.arange(60) % 2, "time": times}).explode("time")
    rows = rows.astype(float).assign(count=lambda rows: 1 * (rows["time"] < 10))
    X, y = sp.intervals_from_frame(
        rows, id="id", time="time", count="count", covariates=["arm"], exact=True
    )
    table = sp.adjusted_means(Frailty(baseline="power").fit(X, y), X, y, 6, by="arm")
    assert_allclose(table["mean"], rows[rows["time"] <= 6].groupby("arm")["count"].sum() / 30)


def test_each_type_has_its_own_counts_whatever_the_model_assumes():
    visits = table_of("two_types")
    X, y = sp.intervals_from_frame(
        visits, id="id", time="month", count=["mild", "severe"], covariates=["arm"]
    )
    model = make_pipeline(sp.Formula("arm"), Frailty()).fit(X, y)
    each = sp.adjusted_means(model, X, y, [6, 12], by="arm", types="each")
    assert each.index.names == ["arm", "type", "time"]
    by_hand = visits.groupby("arm")[["mild", "severe"]].sum() / 60
    assert_allclose(each["mean"].xs(12, level="time").unstack(), by_hand)
    total = sp.adjusted_means(model, X, y, 12, by="arm")
    assert_allclose(total.loc["drug", "ratio"], 330 / 280)


def test_means_are_at_the_subjects_own_exposure_if_asked():
    pumps = table_of("hours_run")
    X, y = sp.intervals_from_frame(
        pumps, id="pump", time="month", count="faults", covariates=["make"], total_exposure="hours"
    )
    model = make_pipeline(sp.Formula("make"), Frailty(baseline="constant")).fit(X, y)
    totals = pumps.groupby("make")[["faults", "hours"]].sum()
    rates = totals["faults"] / totals["hours"]
    with warns("exposure-far-from-one", bound="less than 300"):
        assert_allclose(sp.adjusted_means(model, X, y, 12, by="make")["mean"], 12 * rates)
    own = {"by": "make", "exposure": "observed"}
    assert_allclose(
        sp.adjusted_means(model, X, y, 12, **own)["mean"], rates * pumps["hours"].sum() / 20
    )
    assert_allclose(sp.adjusted_means(model, X, y, 12, **own, per=1000)["mean"], 1000 * rates)


@pytest.mark.parametrize("model", [sp.AugmentedEquationRegressor(), Frailty()], ids=repr)
def test_each_resample_is_calibrated(model):
    X, y = marker(0, dropout=0.15)
    X = X[["arm", "marker"]]
    closed = sp.adjusted_means(Frailty().fit(X, y), X, y, 4, by="arm")
    table = sp.adjusted_means(sp.Bootstrap(model, 150, random_state=0).fit(X, y), X, y, 4, by="arm")
    assert table.attrs["method"] == "calibrated"
    assert_allclose(table["mean"], closed["mean"], 0.04)
    # The augmented equations shrink a leaver's own rate less, so their errors are larger.
    if isinstance(model, Frailty):
        assert_allclose(table["std_error"], closed["std_error"], 0.2)


@pytest.mark.parametrize("confidence", [0.5, 0.9, 0.99])
def test_the_difference_the_ratio_and_the_p_value_agree(confidence):
    for seed in range(12):
        X, y = clinic(seed, (12, 20))
        fit = Frailty(baseline="power").fit(X, y)
        p_value = sp.adjusted_means(fit, X, y, 9, by="arm", confidence=confidence)["p_value"][1]
        row = sp.adjusted_means(fit, X, y, 9, by="arm", confidence=1 - p_value).loc[1]
        end = "upper" if row["ratio"] < 1 else "lower"
        assert_allclose(row[[f"ratio_{end}", f"difference_{end}"]], [1, 0], atol=1e-6)


@pytest.mark.parametrize("kind", [Poisson, Frailty])
def test_an_arm_without_events_has_the_mean_zero_and_an_exact_limit(kind):
    X = pd.DataFrame({"arm": np.repeat([0, 1], [40, 30])})
    y = sp.make_panel([[2]] * 70, np.where(X["arm"] == 0, np.arange(70) % 2, 0)[:, None])
    with pytest.warns(ConvergenceWarning):
        model = kind().fit(X, y)
    with pytest.warns(ConvergenceWarning), warns("arm-without-events", by="arm", level=1):
        table, turned = (sp.adjusted_means(model, X, y, 2, by="arm", reference=k) for k in (0, 1))
    row = table.loc[1]
    assert_allclose(row[["mean", "ci_lower", "ci_upper"]], [0, 0, -np.log(0.025) / 30])
    assert_allclose(row[["difference", "ratio", "ratio_lower"]], [-0.5, 0, 0], atol=1e-6)
    # Given 20 events in all, the exact limit is where none in this arm has the chance 0.025.
    assert_allclose(row["ratio_upper"], (0.025 ** (-1 / 20) - 1) * 40 / 30, 0.05)
    assert row["p_value"] < 0.001
    assert turned.loc[0, "ratio"] == np.inf
    assert_allclose(turned.loc[0, "ratio_lower"], 1 / row["ratio_upper"])


def test_that_limit_is_wider_where_subjects_differ():
    X, y = clinic(0, (200, 20), dropout=(0, 0), jitter=0, variance=3)
    y = sp.make_panel(y["time"], y["count"] * (X["arm"] == 0).to_numpy())
    with pytest.warns(ConvergenceWarning):
        model = Frailty().fit(X[["arm"]], y)
    with pytest.warns(ConvergenceWarning), warns("arm-without-events", level=1):
        upper = sp.adjusted_means(model, X, y, 12, by="arm").loc[1, "ci_upper"]
    variance = model.frailty_variance_
    assert_allclose((1 + variance * upper) ** (-20 / variance), 0.025, 1e-3)


def test_the_unit_of_a_covariate_and_the_order_of_subjects_change_nothing():
    X, y = marker(1, 100, dropout=0.2)
    X = X[["arm", "marker"]]
    expected = sp.adjusted_means(Frailty().fit(X, y), X, y, 3, by="arm")
    X, y = X.assign(marker=5e6 - 1e4 * X["marker"])[::-1], y[::-1]
    assert_frame_equal(sp.adjusted_means(Frailty().fit(X, y), X, y, 3, by="arm"), expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"method": "crude"}, "method must be one of"),
        ({"estimand": "mean"}, "estimand must be one of"),
        ({"types": "each"}, "have one type"),
        ({"exposure": 2}, "exposure must be one of"),
        ({"multiplicity": "tukey"}, "multiplicity must be one of"),
        ({"multiplicity": "holm", "by": None}, "no levels to compare"),
    ],
)
def test_bad_options(change, message):
    X, y = clinic(0, (20, 20))
    with pytest.raises(ValueError, match=message):
        sp.adjusted_means(Frailty().fit(X, y), X, y, 9, **{"by": "arm"} | change)
