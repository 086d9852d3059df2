import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import skpanel as sp
from skpanel._solvers.uncertainty.wald import equality_p_value

from ..cautions import warns
from ..clinic import changing_doses, clinic
from ..imperfect import sites

LIMITS = ["ratio", "ci_lower", "ci_upper"]
X, y = clinic(0, (60, 60), jitter=0)
X = X.assign(male=np.arange(120) % 2, site=np.array(list("abc"))[np.arange(120) % 3])
TOTALS = np.array([count.sum() for count in y["count"]])


def pipeline(formula, X=X, y=y):
    return make_pipeline(sp.Formula(formula), sp.PoissonLikelihoodRegressor()).fit(X, y)


def test_each_row_is_a_fit_to_its_subgroup():
    table = sp.subgroups(pipeline("arm * male + z"), X, y, "arm", by="male", confidence=0.9)
    z, variance = [], []
    for level in (0, 1):
        rows = (X["male"] == level).to_numpy()
        own = sp.summary(pipeline("arm + z", X[rows], y[rows]), 0.9, exponentiate=True).loc["arm"]
        found = table.loc["male", level]
        assert_allclose(found[LIMITS].astype(float), own[["coef", "ci_lower", "ci_upper"]], 1e-6)
        assert (found["subjects"], found["events"]) == (60, TOTALS[rows].sum())
        z.append(np.log(own["coef"]))
        variance.append(own["std_error"] ** 2)
    by_normal_law = 2 * stats.norm.sf(abs(z[0] - z[1]) / np.sqrt(sum(variance)))
    assert by_normal_law < table["interaction_p_value"].iloc[0] < by_normal_law + 0.03


def test_the_test_of_equality_is_welchs():
    rng = np.random.default_rng(0)
    samples = [rng.normal(0, scale, n) for scale, n in [(1, 5), (3, 9), (0.5, 14)]]
    mean, error = np.transpose([[s.mean(), stats.sem(s)] for s in samples])
    df = np.array([4.0, 8, 13])
    two = stats.ttest_ind(*samples[:2], equal_var=False).pvalue
    assert_allclose(equality_p_value(mean[:2], error[:2], df[:2]), two)
    # From f_oneway(*samples, equal_var=False), which the oldest SciPy lacks.
    assert_allclose(equality_p_value(mean, error, df), 0.74327924, 1e-6)
    squares = np.sum(((mean - np.average(mean, weights=error**-2)) / error) ** 2)
    assert_allclose(equality_p_value(mean, error, np.full(3, np.inf)), stats.chi2.sf(squares, 2))


def test_a_subgroup_without_an_answer_says_why_and_stops_nothing():
    kind = np.where(X["male"] == 1, "men", "women").astype(object)
    quiet = np.flatnonzero(TOTALS == 0)
    kind[quiet[::2]] = "quiet"
    kind[[*quiet[1::2][X["arm"].to_numpy()[quiet[1::2]] == 1]]] = "lopsided"
    kind[np.flatnonzero((TOTALS > 0) & (X["arm"] == 0))[:5]] = "lopsided"
    kind[np.flatnonzero((TOTALS > 0) & (X["arm"] == 1))[:4]] = "treated"
    kind[np.flatnonzero(TOTALS > 0)[10::6]] = None
    model = sp.PoissonLikelihoodRegressor().fit(X[["arm", "z"]], y)
    table = sp.subgroups(model, X.assign(kind=kind), y, "arm", by="kind").loc["kind"]
    assert table["note"].to_dict() == {
        "lopsided": "no events in one arm",
        "men": "",
        "quiet": "no events",
        "treated": "no comparison of arm",
        "women": "",
        "(missing)": "",
    }
    assert table["ratio"].isna().equals(table["note"] != "")
    assert table["subjects"].sum() == 120
    rows = np.isin(kind, ["men", "women"])
    part, model = X.assign(kind=kind)[rows], clone(model).fit(X.loc[rows, ["arm", "z"]], y[rows])
    alone = sp.subgroups(model, part, y[rows], "arm", by="kind")
    assert_allclose(table["interaction_p_value"], alone["interaction_p_value"].iloc[0])


def test_a_subgroup_that_the_model_refuses_has_a_note_and_the_whole_reason():
    clinic = np.arange(120) % 24
    table = X.assign(small=clinic < 2)
    model = sp.PoissonLikelihoodRegressor().fit(X[["z"]], y, groups=clinic)
    with warns("subgroup-not-fitted", by="small", level=True) as found:
        table = sp.subgroups(model, table, y, "z", by="small", groups=clinic)
    assert table["note"].tolist() == ["", "the model cannot be fitted"]
    assert found[0].facts["reason"].facts == {"clusters": "two clusters"}


def test_another_arm_does_not_stand_in_for_the_reference():
    three = X.assign(arm=X["site"], late=(X["site"] != "a") & (X["male"] == 1))
    table = sp.subgroups(pipeline("arm + z", three), three, y, "arm[c]", by=["late", "male"])
    assert table["note"].tolist() == ["", "no comparison of arm[c]", "", ""]
    assert table.loc["male"].index.tolist() == [0, 1]
    assert table.loc["late"].index.tolist() == ["False", "True"]


def test_an_interaction_that_stays_in_the_model_is_warned_of():
    with warns("interaction-within-subgroup", effect="arm", column="arm:male"):
        sp.subgroups(pipeline("arm * male"), X, y, "arm", by="site")


def test_resamplers_weights_and_intervals_carry_over():
    weight = 1 + np.arange(120) // 2 % 2
    fit = sp.Bootstrap(sp.AugmentedEquationRegressor(), 10, random_state=0)
    fit.fit(X[["arm", "z"]], y, sample_weight=weight)
    table = sp.subgroups(fit, X, y, "arm", by="male", sample_weight=weight)
    own = clone(fit).fit(X[["arm", "z"]][1::2], y[1::2], sample_weight=weight[1::2])
    assert_allclose(table["ci_upper"].iloc[1], own.summary(exponentiate=True)["ci_upper"].iloc[0])
    assert table["subjects"].tolist() == [90, 90]

    doses, rows = changing_doses(0, 60)
    model = sp.GammaFrailtyRegressor(baseline="power").fit(doses, rows)
    table = sp.subgroups(model, doses, rows, "dose", by="arm")
    treated = (doses["arm"] == 1).to_numpy()
    own = clone(model).fit(doses.loc[treated, ["dose"]], rows[treated])
    assert_allclose(table.iloc[1][["subjects", "ratio"]].astype(float), [30, np.exp(own.coef_[0])])
    with pytest.raises(ValueError, match=r"several values.*'high'"):
        sp.subgroups(model, doses.assign(high=doses["dose"] > 0), rows, "dose", by="high")


def test_subgroups_that_share_clusters_are_not_taken_as_independent():
    X, y, options = sites(1, 16, 8)
    X["male"] = np.arange(len(X)) % 2
    model = sp.PoissonLikelihoodRegressor(baseline="constant").fit(X[["arm"]], y, **options)
    found = sp.subgroups(model, X, y, "arm", by="male", **options)["interaction_p_value"].iloc[0]
    X["product"] = X["arm"] * X["male"]
    joint = clone(model).fit(X[["arm", "male", "product"]], y, **options)
    z = stats.t.isf(np.array([found, sp.wald_test(joint, "product").p_value]) / 2, 14)
    # The jackknife's correlation is not quite the sandwich's.
    assert_allclose(z[0], z[1], 0.1)


def test_bad_input_is_refused():
    model = pipeline("arm + site + z")
    cases = [
        ({"effect": "site"}, "effect must be one of the columns"),
        ({"effect": "Arm"}, "Did you mean 'arm'"),
        ({"by": "z"}, "120 values"),
        ({"by": []}, "by is empty"),
        ({"by": ["male", "sex"]}, "no column 'sex'"),
        ({"model": sp.AugmentedEquationRegressor().fit(X[["arm"]], y)}, "Bootstrap"),
        ({"model": sp.WeightedRankRegressor().fit(X[["arm", "z"]], y)}, "no ratios"),
    ]
    for changes, message in cases:
        arguments = {"model": model, "X": X, "y": y, "effect": "arm", "by": "male"} | changes
        with pytest.raises(ValueError, match=message):
            sp.subgroups(**arguments)


def test_a_contrast_is_tested_against_its_margin():
    model = sp.PoissonLikelihoodRegressor().fit(X[["arm", "z"]], y)
    plain = sp.contrast(model, "arm", exponentiate=True).iloc[0]
    z = (model.coef_[0] - np.log(1.25)) / model.std_errors_[0]
    law = stats.t(model.df_[0])
    for side, p in {"less": law.cdf(z), "greater": law.sf(z), "two-sided": 2 * law.cdf(z)}.items():
        row = sp.contrast(model, "arm", exponentiate=True, margin=1.25, alternative=side).iloc[0]
        pd.testing.assert_series_equal(row, plain.where(~plain.index.isin(["z", "p_value"]), row))
        assert_allclose(row[["z", "p_value"]], [z, p])
        on_logs = sp.contrast(model, "arm", margin=np.log(1.25), alternative=side)
        assert_allclose(on_logs["p_value"], p)
    at_limit = sp.contrast(
        model, "arm", exponentiate=True, margin=plain["ci_upper"], alternative="less"
    )
    assert_allclose(at_limit["p_value"], 0.025)
    with pytest.raises(ValueError, match="margin, which is a ratio here, must be a positive"):
        sp.contrast(model, "arm", exponentiate=True, margin=0)
    with pytest.raises(ValueError, match="alternative must be one of"):
        sp.contrast(model, "arm", alternative="lower")


def test_fixed_effects_stay_in_each_subgroup():
    model = make_pipeline(sp.Formula("male + arm | site"), sp.FixedEffectsRegressor(absorb="site"))
    table = sp.subgroups(model.fit(X, y), X, y, "arm", by="male")
    indicators = sp.subgroups(pipeline("male + arm + site"), X, y, "arm", by="male")
    assert_allclose(table["ratio"], indicators["ratio"], 1e-6)


@pytest.mark.parametrize("first_code", [0, 1])
@pytest.mark.parametrize("product", ["I(arm * male)", "product"])
def test_a_product_is_known_however_it_was_made(product, first_code):
    coded = X.assign(arm=X["arm"] + first_code, male=X["male"] + first_code)
    coded["product"] = coded["arm"] * coded["male"]
    model = pipeline(f"{product} + arm + male", coded)
    with warns("interaction-within-subgroup", effect="arm"):
        sp.subgroups(model, coded, y, "arm", by="site")
    alone = [pipeline("arm", X[k::2], y[k::2])[-1].coef_[0] for k in (0, 1)]
    assert_allclose(sp.subgroups(model, coded, y, "arm", by="male")["ratio"], np.exp(alone), 1e-6)


def test_a_margin_that_looks_like_a_ratio_is_warned_of():
    model = pipeline("arm + z")
    for margin in (0.8, 1, 1.25):
        with warns("margin-looks-like-ratio", margin=margin):
            sp.contrast(model, "arm", margin=margin, alternative="less")
    sp.contrast(model, "z", margin=1)
