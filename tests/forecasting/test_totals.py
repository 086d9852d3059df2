"""Totals: period effects, seasons, clusters and groups."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skpanel as sp
from skpanel._utils.arrays import membership
from skpanel.forecasting._future_covariates import stretches_ahead
from skpanel.forecasting._horizon import ForecastWindow
from skpanel.forecasting._subject_counts import Future, History
from skpanel.forecasting._total_counts import TotalLaws

from ..cautions import ignoring, warns
from ..clinic import changing_doses, clinic
from ..estimators import LIKELIHOODS, each, with_deaths
from ..fleets import with_period_effects
from ..literal.period_effects import variance_of_log_total

GAMMA = sp.GammaFrailtyRegressor(baseline="constant")


def parts(model, X, y, horizon):
    history = History.of(model, X, y)
    window = ForecastWindow.of(history, horizon, None)
    future = Future.of(history, stretches_ahead(history.past, X, window, None))
    return future, TotalLaws(history, window)


def width(total):
    return total["upper"] - total["lower"]


@each(LIKELIHOODS)
def test_the_error_of_the_fit_is_the_jackknife(model):
    X, y = clinic(0, (15, 15), jitter=0)
    model, X = clone(model).set_params(tol=1e-9), X.to_numpy()
    y = with_deaths(model, y)

    def total(weight):
        return model.fit(X, y, weight).predict_mean(X, [6]).sum()

    slopes = [(total(1 + nudge) - total(1 - nudge)) / 2e-4 for nudge in 1e-4 * np.eye(30)]
    future, totals = parts(model.fit(X, y), X, None, 6)
    found = future.usual_variance(totals.members)[1]
    assert_allclose(found, np.sum(np.square(slopes)) * 30 / 27, rtol=1e-3)


@pytest.mark.parametrize("effects", [{"shock": 0.1}, {"drift": 0.05}, {}], ids=str)
@pytest.mark.parametrize("baseline", ["constant", "power"])
def test_against_the_transcription(baseline, effects):
    y = with_period_effects(1, 200, 12, **effects)[1]
    model = sp.PoissonLikelihoodRegressor(baseline=baseline).fit(None, y)
    times = np.arange(16)
    mean = 200 * model.predict_mean(None, times)[0]
    slopes = np.column_stack([mean, mean * np.log(np.maximum(times, 1))])
    slopes = slopes[:, : 2 if baseline == "power" else 1]
    expected, total = np.diff(mean)[:12], mean[15] - mean[12]
    future, totals = parts(model, None, y, 3)
    shared, df = variance_of_log_total(
        y["count"].reshape(200, 12).sum(axis=0),
        expected,
        np.diff(slopes, axis=0)[:12] / expected[:, None],
        (slopes[15] - slopes[12]) / total,
        3,
        future.history.predictive.dispersion,
    )
    variance = np.add(*future.usual_variance(totals.members))[0] + shared * total**2
    df *= (variance / max(shared * total**2, 1e-3)) ** 2
    variance *= (stats.t.ppf(0.95, df) / stats.norm.ppf(0.95)) ** 2
    limits = stats.nbinom(total**2 / (variance - total), total / variance).interval(0.9)
    assert_allclose(sp.forecast_total(model, None, y, 3), [total, *limits], atol=1)


@pytest.mark.parametrize("kind", [sp.PoissonLikelihoodRegressor, sp.GammaFrailtyRegressor])
def test_a_forecast_follows_a_past_period_effect_as_a_refit_does(kind):
    X, y, _ = with_period_effects(0, 300, 8, staggered=True, shape=1.5, rate=3)
    X, model = X[["z"]], kind(baseline="power")
    future, totals = parts(model.fit(X, y), X, y, 2)
    found = totals.response_of(future)[0]
    back = (pd.Series(y["time"]).groupby(y["subject"]).transform("max") - y["time"]).to_numpy()
    for period in (0, 3, 7):
        nudged = y.copy()
        nudged["count"] *= np.where(back == 7 - period, 1.01, 1)
        with ignoring("counts-not-whole"):
            later = sp.forecast(model.fit(X, nudged), X, nudged, 2)
        moved = later["mean"].sum() / future.mean.sum()
        assert_allclose(found[period], np.log(moved) / 0.01, atol=0.02)
    assert_allclose(found.sum(), 1)


def test_layouts_units_and_exact_times_agree():
    X, y, _ = with_period_effects(2, 100, 24, shock=0.2)
    expected = sp.forecast_total(clone(GAMMA).fit(None, y), None, y, 4)
    panel = sp.make_panel(30.5 * y["time"].reshape(100, 24), y["count"].reshape(100, 24))
    assert_allclose(sp.forecast_total(clone(GAMMA).fit(None, panel), None, panel, 122), expected)
    _, halves = sp.split_intervals(X, y, np.arange(0.5, 24))
    assert_allclose(sp.forecast_total(clone(GAMMA).fit(None, halves), None, halves, 4), expected)

    at = np.repeat(y["time"], y["count"].astype(int))
    events = {"id": np.repeat(y["subject"], y["count"].astype(int)), "n": 1}
    events["t"] = at - np.random.default_rng(0).random(len(at))
    rows = pd.concat([pd.DataFrame(events), pd.DataFrame({"id": range(100), "t": 24, "n": 0})])
    exact = sp.intervals_from_frame(rows, id="id", time="t", count="n", exact=True)[1]
    found = sp.forecast_total(clone(GAMMA).fit(None, exact), None, exact, 4)
    assert_allclose(width(found), width(expected), rtol=0.1)


def test_too_few_periods():
    X, y, _ = with_period_effects(0, 100, 3, shock=0.2)
    model = clone(GAMMA).fit(None, y)
    with warns("too-few-periods"):
        sp.forecast_total(model, None, y, 1)
    with warns("too-few-periods"):
        sp.forecast_total(clone(GAMMA).fit(X[["z"]], y), X[["z"]][:5], None, 1)
    one = y[y["subject"] == 0]
    assert_allclose(
        sp.forecast_total(model, None, one, 1), sp.forecast(model, None, one, 1).iloc[0, :3]
    )


def test_a_steady_trend_is_no_period_effect():
    y = with_period_effects(0, 300, 20, shape=1.3, rate=10)[1]
    y = y[y["since"] >= 5]
    with warns("unmodelled-trend"):
        sp.forecast_total(clone(GAMMA).fit(None, y), None, y, 1)
    sp.forecast_total(sp.GammaFrailtyRegressor(baseline="power").fit(None, y), None, y, 1)


def test_seasons_are_named_and_carried_by_a_covariate():
    X, y, _ = with_period_effects(0, 200, 36, season=0.5)
    with warns("unmodelled-seasons", cycle=12):
        blind = sp.forecast_total(clone(GAMMA).fit(None, y), None, y, 8)
    X = X[["winter"]]
    model = clone(GAMMA).fit(X, y)
    with warns("season-held-fixed", column="winter"):
        summer = sp.forecast_total(model, X, y, 8)
    ahead = pd.DataFrame({"winter": [0, 1]}, index=pd.Index([12, 6], name="until"))
    total = sp.forecast_total(model, X, y, 8, ahead=ahead)
    assert_allclose(total["mean"], summer["mean"] * (6 * np.exp(model.coef_[0]) + 2) / 8)
    assert width(total) < width(blind) / 2


@pytest.mark.filterwarnings(r"ignore:.*\[too-few-periods\]")
def test_the_clusters_of_the_fit_are_found_again():
    X, y, _ = with_period_effects(0, 400, 3, sites=10, site_shock=0.3, rate=2)
    site, z = X["site"], X[["z"]]
    plain = sp.forecast_total(clone(GAMMA).fit(z, y), z, y, 1)
    model = clone(GAMMA).fit(z, y, groups=site)
    total = sp.forecast_total(model, z, y, 1)
    # Ten equal sites, each with shocks of 30% in the three periods and in the next.
    assert_allclose(width(total) / total["mean"], 2 * 1.645 * 0.3 * np.sqrt(4 / 30), rtol=0.3)
    assert width(total) > 2 * width(plain)
    assert_allclose(sp.forecast_total(model, z[::-1], y[::-1], 1), total)

    z, panel = z[::3], sp.make_panel(y["time"].reshape(400, 3), y["count"].reshape(400, 3))
    model = make_pipeline(StandardScaler(), clone(GAMMA))
    model.fit(z, panel, gammafrailtyregressor__groups=site[::3])
    assert_allclose(sp.forecast_total(model, z, panel, 1), total, atol=1)
    with warns("clusters-not-matched"):
        sp.forecast_total(model, z[:50], panel[:50], 1)


def test_groups():
    polars = pytest.importorskip("polars")
    X, y, _ = with_period_effects(0, 120, 8, sites=3)
    X["site"] = X["site"].map({0: "north", 1: "east", 2: "west"})
    model = make_pipeline(sp.Formula("z"), clone(GAMMA)).fit(X, y)
    table, each = sp.forecast_total(model, X, y, 2, by="site"), sp.forecast(model, X, y, 2)
    site = X["site"].groupby(level=0).last()
    added = each.groupby(site).sum()
    assert (table.index.name, list(table)) == ("site", ["mean", "lower", "upper"])
    assert_allclose(table["mean"], added["mean"])
    assert (width(table) < width(added) / 3).all()
    for given, by in [
        (X, site),
        (X, list(X["site"])),
        (polars.DataFrame(X.to_dict("list")), "site"),
    ]:
        assert_allclose(sp.forecast_total(model, given, y, 2, by=by), table)
    whole = sp.forecast_total(model, X, y, 2, by=np.zeros(120))
    assert_allclose(whole.iloc[0], sp.forecast_total(model, X, y, 2))
    for by, message in [
        ("cite", "Did you mean 'site'"),
        ([1, 2], "a label for each of the 120 subjects"),
        (site.where(site != "west"), "missing label"),
        (site[::-1], "in another order"),
    ]:
        with pytest.raises(ValueError, match=message):
            sp.forecast_total(model, X, y, 2, by=by)


def test_a_subject_that_moves_is_in_its_last_group():
    X, y = changing_doses(0, 30)
    model, is_high = clone(GAMMA).fit(X, y), X["dose"] > 0
    expected = sp.forecast(model, X, y, 1)["mean"].groupby(is_high.groupby(y["subject"]).last())
    found = sp.forecast_total(model, X[::-1], y[::-1], 1, by=is_high[::-1])
    assert_allclose(found["mean"], expected.sum())


def test_totals_by_label():
    assert_allclose(
        membership(np.array([2, 0, 2]), 4, np.array([1, 2, 3])) @ np.ones(3), [2, 0, 4, 0]
    )


@pytest.mark.filterwarnings(r"ignore:.*\[no-robust-errors\]")
def test_a_single_series_is_told_of_its_seasons():
    rng, time = np.random.default_rng(0), np.arange(1.0, 193)
    month = time % 12
    level = 100 * np.exp(rng.normal(0, 0.05, len(time)))
    X = pd.DataFrame({"december": month == 0})

    def total(X, rate):
        y = sp.make_intervals(np.zeros(len(time)), time - 1, time, rng.poisson(rate))
        model = sp.PoissonLikelihoodRegressor(baseline="constant").fit(X, y)
        return sp.forecast_total(model, X, y, 3)

    assert 270 < total(None, level)["mean"] < 330
    with warns("unmodelled-seasons", cycle=12):
        total(None, level * np.exp(0.2 * np.cos(2 * np.pi * month / 12)))
    with warns("season-held-fixed", column="december"):
        total(X, level * np.where(month == 0, 1.5, 1))
