"""Formulas, and the questions that are put to a fit."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2
from sklearn.feature_selection import RFE
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skpanel as sp
from skpanel.diagnostics import lack_of_fit_test, subject_residuals

from ..cautions import warns
from ..clinic import clinic
from ..studies import ordinary_study, trial

POISSON = sp.PoissonLikelihoodRegressor


def skin():
    entry = {"file": "skin_cancer.csv", "time": "day", "count": "new_tumors"}
    X, y = trial(entry | {"covariates": ["dfmo", "male", "prior_tumors"]})
    return X.assign(arm=X["dfmo"].map({0: "placebo", 1: "dfmo"}), prior=X["prior_tumors"]), y


def test_a_formula_agrees_with_columns_built_by_hand():
    X, y = skin()
    formula = sp.Formula("arm * male + log(prior)", reference={"arm": "placebo"})
    model = pickle.loads(pickle.dumps(make_pipeline(formula, POISSON()).fit(X, y)))
    columns = np.column_stack([X["dfmo"], X["male"], np.log(X["prior"]), X["dfmo"] * X["male"]])
    by_hand, table = POISSON().fit(columns, y), sp.summary(model, exponentiate=True)
    assert list(table.index) == ["arm[dfmo]", "male", "log(prior)", "arm[dfmo]:male"]
    assert_allclose(table, by_hand.summary(exponentiate=True))
    assert_allclose(
        sp.predict_mean(model, X, [365, 730]), by_hand.predict_mean(columns, [365, 730])
    )
    test = sp.wald_test(model, "male : arm")
    assert_allclose(
        [test.statistic, test.df, test.p_value],
        [table["z"].iloc[3] ** 2, 1, table["p_value"].iloc[3]],
    )
    # The effect among men is the main effect once men are the reference.
    men = sp.summary(model.fit(X.assign(male=1 - X["male"]), y), exponentiate=True)[:1]
    found = sp.contrast(model.fit(X, y), {"arm[dfmo]": 1, "arm[dfmo]:male": 1}, exponentiate=True)
    assert list(found.index) == ["arm[dfmo] + arm[dfmo]:male"]
    assert_allclose(found, men, rtol=1e-5)


NESTINGS = {
    "search": lambda m: GridSearchCV(make_pipeline(StandardScaler(), m), {}, cv=2),
    "selection": lambda m: make_pipeline(StandardScaler(), RFE(m, n_features_to_select=2)),
    "resampler inside": lambda m: make_pipeline(
        StandardScaler(), sp.Bootstrap(m, 9, random_state=0)
    ),
    "resampler outside": lambda m: GridSearchCV(
        sp.Bootstrap(
            make_pipeline(make_pipeline(StandardScaler(), "passthrough"), m), 9, random_state=0
        ),
        {},
        cv=2,
    ),
}


@pytest.mark.parametrize("nesting", NESTINGS)
def test_names_and_models_are_found_through_any_nesting(nesting):
    X, y = ordinary_study()
    model = FrozenEstimator(NESTINGS[nesting](POISSON()).fit(X, y))
    table = sp.summary(model)
    assert list(table.index) == list(X)[: 2 if nesting == "selection" else 3]
    plain = POISSON().fit(X[table.index], y)
    assert_allclose(table["coef"], plain.coef_ * X[table.index].std(ddof=0), rtol=1e-5)
    assert_allclose(sp.predict_mean(model, X, [5]), plain.predict_mean(X[table.index], [5]), 1e-5)
    assert_allclose(sp.wald_test(model, "arm").p_value, table.loc["arm", "p_value"])
    assert_allclose(
        subject_residuals(model, X, y), subject_residuals(plain, X[table.index], y), 1e-4
    )
    assert "marker" in set(lack_of_fit_test(model, X, y, n_resamples=9).table["covariate"])


def test_joint_tests():
    X, y = ordinary_study()
    model = POISSON(small_sample=False).fit(X, y)
    statistic = model.coef_[1:] @ np.linalg.solve(model.covariance_[1:, 1:], model.coef_[1:])
    for hypothesis in (["arm", "dose"], [{"arm": 1, "dose": -1}, [0, 2, 0], "dose"]):
        test = sp.wald_test(model, hypothesis)
        assert_allclose(
            [test.statistic, test.df, test.p_value], [statistic, 2, chi2.sf(statistic, 2)]
        )
    small = sp.wald_test(POISSON().fit(X, y), ["arm", "dose"])
    assert small.p_value > chi2.sf(small.statistic, 2)
    with pytest.raises(ValueError, match=r"no column or term 'dosis'. Did you mean 'dose'"):
        sp.wald_test(model, "dosis")
    with pytest.raises(ValueError, match="fit SmoothedBootstrap"):
        sp.wald_test(sp.AcceleratedMeanRegressor().fit(X, y), "arm")
    rank = sp.WeightedRankRegressor().fit(X, y)
    assert_allclose(sp.wald_test(rank, "arm").p_value, rank.summary().loc["arm", "p_value"])
    assert sp.wald_test(rank, ["arm", "dose"]).df == 2
    with pytest.raises(ValueError, match="contrasts is invalid"):
        sp.contrast(rank, {"arm": 1, "dose": 1})


def test_describe():
    X = pd.DataFrame({"arm": list("aab"), "age": [50, np.nan, 70], "site": list("xyy")})
    y = sp.make_panel([[1, 4], [2], [4]], [[1, 2], [0], [5]], follow_up=[5, 2, 4])
    table = sp.describe(X, y, by="arm")
    assert list(table) == ["a", "b", "all"]
    rows = ["subjects", "visits", "events", "follow_up", "event_rate", "age, mean", "site[y]"]
    assert_allclose(
        table.loc[rows].T,
        [[2, 3, 3, 7, 0.5, 50, 1], [1, 1, 5, 4, 1.25, 70, 1], [3, 4, 8, 11, 0.8, 60, 2]],
    )
    assert table.loc["age, missing", "all"] == 1
    # Two types of event share their visits and their time.
    y = sp.make_intervals([7] * 4, [1, 3] * 2, [3, 6] * 2, [None, 2, None, 5], stratum=list("aabb"))
    table = sp.describe(pd.DataFrame({"type": list("aabb")}), y)["all"]
    assert table[:5].tolist() == [1, 1, 7, 5, 1.4]
    assert table[["type[a]", "type[b]"]].tolist() == [1, 1]


def test_several_counts_point_to_the_interval_layout():
    with pytest.raises(ValueError, match="read_intervals"):
        sp.panel_from_frame(pd.DataFrame(), id="id", time="day", count=["a", "b"])


def test_slips_in_formulas_and_tests_name_their_cure():
    X, y = ordinary_study()
    with pytest.raises(ValueError, match="reference must be a dict"):
        sp.Formula("arm", reference="placebo").fit(X)
    model = make_pipeline(sp.Formula("arm + bs(marker, df=4)"), POISSON()).fit(X, y)
    with pytest.raises(ValueError, match="'marker' must hold real numbers"):
        model.predict(X.assign(marker="high"))
    with pytest.raises(ValueError, match=r"Did you mean 'bs\(marker"):
        sp.wald_test(model, "marker")
    with pytest.raises(ValueError, match="a finite weight for each of the columns"):
        sp.wald_test(model, 0)


def test_a_summary_warns_in_the_users_names():
    X, y = clinic(0, coef=(0, 1))
    model = make_pipeline(StandardScaler(), sp.WeightedRankRegressor(anchor=0))
    with warns("weak-anchor", column="x0"):
        model.fit(X, y)
    with warns("weak-anchor", column="arm", clearest="z"):
        sp.summary(model)


def test_a_flat_stretch_of_a_calibrated_mean_can_be_checked():
    X, y = skin()
    formula = sp.Formula("arm * male + log(prior)", reference={"arm": "placebo"})
    model = make_pipeline(formula, sp.CalibratedRankRegressor()).fit(X, y)
    assert lack_of_fit_test(model, X, y, n_resamples=25).table["p_value"].between(0.01, 1).all()
