"""Frailties and forecasts of the joint frailty model, which learn from death and survival."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skpanel as sp

from ..cautions import ignoring, warns
from ..literal.survivors import hazard_by, mean_frailty
from ..mortal import mortal

AFTER_DEATH = "forecast-after-terminal-event"


def joint(**params):
    return sp.JointFrailtyRegressor(baseline="constant", **params)


@pytest.mark.parametrize("power", [-0.5, 0.4, 2])
def test_frailties_and_forecasts_by_quadrature(power):
    # Counts that are even within subjects have a dispersion of 1.
    study = mortal(0, 120)
    rows = study.rows
    rows["count"] = rows["count"] * 0 + (rows["rate"] / 3).round()
    X, y = study.by_subject()
    model = joint(frailty_power=power).fit(X, y)
    table = sp.frailties(model, X, y)
    with warns(AFTER_DEATH, n_subjects=study.subjects["died"].sum()):
        coming = sp.forecast(model, X, y, 0.5)["mean"]
    kinds = study.subjects.assign(is_seen=[len(times) > 0 for times in y["time"]])
    chosen = kinds.groupby(["died", "is_seen"]).head(1)
    assert len(chosen) == 4
    for k, subject in chosen.iterrows():
        rate = model.predict_mean(X[k : k + 1], [1]).item()
        hazard = hazard_by(model, X[k : k + 1], subject["end"])
        past = y["count"][k].sum(), rate * y["time"][k].max(initial=0)
        frailty = mean_frailty(model, hazard, subject["died"], *past)
        assert table["frailty"][k] == pytest.approx(frailty, rel=1e-4)
        assert coming[k] == pytest.approx(0 if subject["died"] else frailty * rate / 2, rel=1e-4)
    assert_allclose(sp.forecast(model, X, None, 1)["mean"], model.predict_mean(X, [1])[:, 0])


@pytest.mark.parametrize("options", [{"power": 0.4}, {"power": 2, "is_late": True}])
def test_the_true_frailties_are_covered_and_the_total_is_right(options):
    study = mortal(0, 6000, **options)
    X, y = study.by_interval()
    model, subjects = joint().fit(X, y), study.subjects
    table = sp.frailties(model, X, y)
    is_covered = subjects["u"].between(table["lower"], table["upper"])
    assert_allclose(is_covered.groupby(subjects["died"]).mean(), 0.9, atol=0.03)
    means = table["frailty"].groupby(subjects["died"]).mean()
    assert_allclose(means, subjects.groupby("died")["u"].mean(), rtol=0.07)

    # Of those without a visit, only the living are missed by a forecast.
    is_left = ~subjects["died"] & (table["expected"] == 0)
    with ignoring(AFTER_DEATH), warns("subjects-not-forecast", n_subjects=is_left.sum()):
        coming = sp.forecast(model, X, y, 1)["mean"]
    truth = subjects["rate"][~subjects["died"] & ~is_left].sum()
    assert coming.sum() == pytest.approx(truth, rel=0.04)


def test_subjects_without_a_visit_are_not_taken_to_start_in_the_year_0():
    study = mortal(0, 150)
    study.rows[["since", "time"]] += 2000
    X, y = study.by_interval()
    with ignoring(AFTER_DEATH), warns("subjects-not-forecast"):
        later = sp.forecast(joint().fit(X, y), X, y, 1)
        X, y = mortal(0, 150).by_interval()
        assert_allclose(later["mean"], sp.forecast(joint().fit(X, y), X, y, 1)["mean"], rtol=1e-5)


def test_the_layouts_agree():
    study = mortal(1, 150)
    weight = 1.0 + study.subjects.index % 3
    found = []
    for X, y in (study.by_subject(), study.by_interval()):
        given = {"sample_weight": weight.to_numpy()[X.index]}
        model = joint().fit(X, y, **given)
        found.append([sp.frailties(model, X, y), sp.backtest(model, X, y, 0.5, n_cuts=2, **given)])
    for by_subject, by_interval in zip(*found, strict=True):
        assert_allclose(by_interval, by_subject, rtol=1e-4)


@pytest.mark.parametrize("exact", [False, True])
def test_a_backtest_keeps_the_deaths(exact):
    X, y = sp.datasets.make_deaths(4000, exact=exact, random_state=0)
    table = sp.backtest(joint(), X, y, 0.6, n_cuts=2)
    assert_allclose(table["mean"], table["actual"], rtol=0.07)
    if not exact:
        last_two = sum(count[-2:].sum() for count in y["count"] if len(count) > 2)
        assert table["actual"][1] == last_two


def test_the_points_of_the_plot_of_wear_lie_on_its_curve():
    X, y = sp.datasets.make_deaths(8000, random_state=0)
    curve, points = sp.plot.wear(joint().fit(X, y), X, y).lines
    assert_allclose(points.get_ydata(), np.mean(curve.get_ydata()), rtol=0.06)
