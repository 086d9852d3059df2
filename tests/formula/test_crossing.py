"""An arm crossed with the type of event or the period, whose own effects the baseline may hold."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import skpanel as sp

from ..cases import table_of
from ..clinic import clinic

Poisson = sp.PoissonLikelihoodRegressor
VISITS = table_of("two_types")
TOTALS = VISITS.groupby("arm")[["mild", "severe"]].sum()
MILD, SEVERE = TOTALS.loc["drug"] / TOTALS.loc["control"]


def two_types():
    counts = ["mild", "severe"]
    return sp.intervals_from_frame(
        VISITS, id="id", time="month", count=counts, covariates=["arm", "type"]
    )


@pytest.mark.parametrize("formula", ["arm + arm:type", "arm * type", "type * arm", "type / arm"])
@pytest.mark.parametrize("baseline", ["step", "constant"])
def test_a_text_arm_is_crossed_with_the_type(formula, baseline):
    X, y = two_types()
    model = make_pipeline(sp.Formula(formula), Poisson(baseline=baseline)).fit(X, y)
    second = SEVERE if "/" in formula else SEVERE / MILD
    assert_allclose(sp.summary(model, exponentiate=True)["coef"], [MILD, second], 1e-6)
    # The coefficients still stand beside the formula's columns.
    assert_allclose(model.predict(X), model[0].transform(X) @ model[-1].coef_)
    assert model[-1].covariance_.shape == (3, 3)
    by_type = sp.predict_mean(model, X[:4], [12])[:, 0]
    assert_allclose(by_type, np.repeat(TOTALS.loc["control"] / 60, 2), 1e-6)


@pytest.mark.parametrize("formula", ["arm + arm:period", "arm * period"])
@pytest.mark.parametrize("baseline", ["step", "constant"])
def test_three_arms_are_crossed_with_three_periods(formula, baseline):
    X, y = clinic(0, (45, 45), dropout=(0, 0), jitter=0)
    X, y = sp.split_intervals(X.assign(arm=np.resize(["a", "b", "c"], 90)), y, at=[3, 9])
    model = make_pipeline(sp.Formula(formula), Poisson(baseline=baseline)).fit(X, y)
    ratios = sp.summary(model, exponentiate=True)["coef"]
    # A constant rate needs the periods' own effects, and a step baseline has them.
    assert len(ratios) == (6 if baseline == "step" else 8)
    totals = X.assign(count=y["count"]).groupby(["arm", "period"], observed=True)["count"].sum()
    by_period = totals["c"] / totals["a"]
    assert_allclose(ratios["arm[c]"], by_period["0 to 3"], 1e-6)
    if baseline == "step":
        change = by_period["after 9"] / by_period["0 to 3"]
        assert_allclose(ratios["arm[c]:period[after 9]"], change, 1e-6)


def test_every_question_sees_the_columns_that_are_left():
    X, y = two_types()
    X["odd"] = X.index % 4 < 2
    by_hand = "I(arm == 'drug') + I((arm == 'drug') & (type == 'severe'))"
    answers = []
    for formula in ("arm * type", by_hand):
        model = make_pipeline(sp.Formula(formula), Poisson(baseline="constant"))
        resampled = sp.Bootstrap(model, 10, random_state=0).fit(X, y)
        model.fit(X, y)
        answers.append(
            [
                sp.summary(resampled, interval="percentile"),
                sp.forecast(model, X, y, 6),
                sp.adjusted_means(model, X, y, 12, by="arm")["std_error"],
                sp.diagnostics.lack_of_fit_test(model, X, y, random_state=0).p_value,
            ]
        )
        assert resampled.coef_samples_.shape == (10, len(model[-1].coef_))
    for crossed, plain in zip(*answers, strict=True):
        assert_allclose(crossed, plain, 1e-6)
    model = make_pipeline(sp.Formula("arm + type"), Poisson()).fit(X, y)
    totals = VISITS.groupby([VISITS["id"] % 4 < 2, "arm"])[["mild", "severe"]].mean().sum(axis=1)
    ratios = totals.xs("drug", level="arm") / totals.xs("control", level="arm")
    assert_allclose(sp.subgroups(model, X, y, "arm", by="odd")["ratio"], ratios, 1e-6)


def test_fixed_effects_leave_out_the_time_after_a_change():
    sites = table_of("before_after")
    X, y = sp.intervals_from_frame(
        sites, id="site", time="period", count="crashes", covariates=["treated", "post"]
    )
    model = make_pipeline(sp.Formula("post + treated:post"), sp.FixedEffectsRegressor()).fit(X, y)
    assert_allclose(sp.summary(model, exponentiate=True)["coef"], 174 / 330 / (237 / 207), 1e-6)
    with pytest.raises(ValueError, match="'post' only repeats time"):
        make_pipeline(sp.Formula("post + treated"), Poisson()).fit(X, y)
