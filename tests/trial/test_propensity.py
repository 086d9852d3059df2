"""Adjusted means where the arms were not assigned at random."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier

import skpanel as sp
from skpanel._utils.sklearn_versions import logistic_regression

from ..cautions import warns
from ..literal.trial import calibrated
from ..studies import as_intervals
from ..trials import MARKER_MEANS, marker, two_confounders

Frailty = sp.GammaFrailtyRegressor


def logistic(formula):
    return make_pipeline(sp.Formula(formula), logistic_regression(1e-9, tol=1e-10, max_iter=1000))


def test_it_equals_the_transcription_in_either_layout():
    X, y = marker(0, 80, confounded=True, dropout=0.2)
    seen = X[["arm", "marker"]]
    model, propensity = Frailty().fit(seen, y), logistic("z")
    table = sp.adjusted_means(model, X, y, 4, by="arm", propensity=propensity)
    assert not hasattr(propensity[-1], "coef_")
    chance = propensity.fit(X, X["arm"]).predict_proba(X)[np.arange(80), X["arm"]]
    assert_allclose(table["mean"], calibrated(model, seen, y, 4, np.ones(80), chance), 1e-6)

    by_arm = pd.Series(1 / chance).groupby(X["arm"])
    assert_allclose(table["effective_sample_size"], by_arm.sum() ** 2 / by_arm.agg(lambda w: w @ w))
    z = X["z"].groupby(X["arm"])
    after = (X["z"] / chance).groupby(X["arm"]).sum() / by_arm.sum()
    differences = np.diff([z.mean(), after])[:, 0] / np.sqrt(z.var(ddof=0).mean())
    balance = pd.DataFrame(table.attrs["balance"])
    assert balance[["column", "level"]].to_numpy().tolist() == [["z", 1]]
    assert_allclose(balance.loc[0, ["before", "after"]].astype(float), differences)

    X, y = as_intervals(X, y)
    model = Frailty().fit(X[["arm", "marker"]], y)
    by_rows = sp.adjusted_means(model, X, y, 4, by="arm", propensity=propensity)
    assert_frame_equal(by_rows, table, rtol=1e-5)


@pytest.mark.parametrize(("columns", "chances"), [(["arm"], "z"), (["arm", "z"], "I(z > 2)")])
def test_either_model_being_right_is_enough(columns, chances):
    X, y = marker(1, 20_000, confounded=True)
    model = sp.PoissonLikelihoodRegressor().fit(X[columns], y)
    table = sp.adjusted_means(model, X, y, 4, by="arm", propensity=logistic(chances))
    assert_allclose(table["mean"], MARKER_MEANS, 0.04)


def test_the_errors_allow_for_the_fit_of_a_logistic_propensity():
    """With one stratum for each value, weighting is standardising, whose errors are known."""
    X, y = two_confounders(0, 2000)
    weighted = sp.adjusted_means(
        Frailty().fit(X[["arm"]], y), X, y, 4, by="arm", propensity=logistic("severe")
    )
    model = make_pipeline(sp.Formula("arm * severe"), sp.PoissonLikelihoodRegressor()).fit(X, y)
    standardised = sp.adjusted_means(model, X, y, 4, by="arm")
    assert_allclose(weighted["mean"], standardised["mean"], 1e-6)
    errors = ["std_error", "difference_std_error"]
    assert_allclose(weighted[errors], standardised[errors], 0.02)


def test_frequencies_are_copies():
    X, y = marker(2, 60, confounded=True)
    weight = np.arange(60) % 3
    rows = np.repeat(np.arange(60), weight)
    X_long, y_long = X.iloc[rows].reset_index(drop=True), y[rows]
    options = {"by": "arm", "propensity": logistic("z")}
    short = sp.adjusted_means(Frailty().fit(X, y, weight), X, y, 4, sample_weight=weight, **options)
    long = sp.adjusted_means(Frailty().fit(X_long, y_long), X_long, y_long, 4, **options)
    assert_frame_equal(short, long, rtol=1e-4)


def test_poor_overlap_is_warned_of_and_its_cure_works():
    X, y = marker(3, 600)
    X["arm"] = 1 * (np.random.default_rng(0).logistic(size=600) < 3 * X["z"])
    options = {"by": "arm", "propensity": logistic("z")}
    with warns("poor-overlap", by="arm", share=pytest.approx(0.345, abs=0.05)):
        sp.adjusted_means(Frailty().fit(X, y), X, y, 4, **options)
    kept = X["z"].abs().to_numpy() < 0.8
    X, y = X[kept], y[kept]
    assert sp.adjusted_means(Frailty().fit(X, y), X, y, 4, **options)["mean"].gt(0).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"propensity": DecisionTreeClassifier()},
            r"gives subject \d+ and \d+ more no chance of 'arm'.* by low 'marker'",
        ),
        ({"propensity": LinearRegression()}, "classifier with predict_proba"),
        ({"propensity": "z"}, "classifier with predict_proba"),
        ({"propensity": logistic("arm + z")}, "no column 'arm'"),
        ({"method": "model"}, "Omit one"),
        ({"X": marker(0, 60)[0][["arm"]]}, "nothing to go on"),
        ({"propensity": KNeighborsClassifier(), "sample_weight": np.full(60, 2)}, "no sample_we"),
    ],
)
def test_bad_input(change, message):
    X, y = marker(0, 60)
    given = {"X": X, "y": y, "time": 4, "by": "arm", "propensity": logistic("z")} | change
    with pytest.raises(ValueError, match=message):
        sp.adjusted_means(Frailty().fit(X[["arm"]], y), **given)
