from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from scipy.stats import nbinom
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import skpanel as sp

from ..cautions import warns
from ..clinic import changing_doses, clinic
from ..studies import as_intervals

GAMMA = sp.GammaFrailtyRegressor(baseline="constant")
POISSON = sp.PoissonLikelihoodRegressor(baseline="constant")
pytestmark = pytest.mark.filterwarnings(r"ignore:.*\[too-few-periods\]")


def test_against_the_formulas():
    X, y = clinic(0, (3000, 3000))
    # Events come in pairs.
    y = sp.make_panel(y["time"], 2 * y["count"])
    model = clone(GAMMA).fit(X, y)
    rate = model.predict_mean(X, [1])[:, 0]
    N, M = np.array([c.sum() for c in y["count"]]), rate * [t[-1] for t in y["time"]]
    pearson = df = 0
    for times, count in zip(y["time"][N > 0], y["count"][N > 0], strict=True):
        expected = count.sum() * np.diff(times, prepend=0) / times[-1]
        pearson, df = pearson + np.sum((count - expected) ** 2 / expected), df + len(times) - 1
    phi = pearson / df
    assert_allclose(phi, 2, rtol=0.05)

    def loss(nu):
        from scipy.special import gammaln

        n, m = N / phi, M / phi
        return -np.sum(gammaln(nu + n) - gammaln(nu) + nu * np.log(nu) - (nu + n) * np.log(nu + m))

    nu = minimize_scalar(loss, bounds=(0.1, 10)).x
    mean = 6 * rate * (nu + N / phi) / (nu + M / phi)
    variance = phi * mean + mean**2 / (nu + N / phi)
    law, table = nbinom(mean**2 / (variance - mean), mean / variance), sp.forecast(model, X, y, 6)
    assert_allclose(table["mean"], mean, rtol=1e-3)
    assert_allclose(table["p_event"], law.sf(0), rtol=5e-3)
    assert_allclose(table[["lower", "upper"]].T, law.ppf([[0.05], [0.95]]), atol=1)
    assert_allclose(sp.forecast(model, X, None, 6)["mean"], 6 * rate)
    assert_allclose(sp.forecast_total(model, X, y, 6)["mean"], mean.sum(), rtol=1e-3)


def test_layouts_pipelines_and_the_poisson_likelihood():
    X, y = clinic(0)
    model = make_pipeline(sp.Formula("arm + z"), clone(GAMMA)).fit(X, y)
    horizon = 1 + np.arange(200) % 5
    assert_allclose(
        sp.forecast(model, *as_intervals(X, y), horizon), sp.forecast(model, X, y, horizon)
    )
    poisson = sp.PoissonLikelihoodRegressor(baseline="constant").fit(X, y)
    assert_allclose(sp.forecast(poisson, X, y, 3)["mean"], poisson.predict_mean(X, [3])[:, 0])
    assert_allclose(sp.forecast(poisson, X, y, pd.Timedelta("3D")), sp.forecast(poisson, X, y, 3))


def test_the_last_covariates_and_exposure_go_on_for_each_type():
    X, y = changing_doses(0, 50)
    other = y.copy()
    other["stratum"], other["count"] = 1, 2 * y["count"]
    model = sp.PoissonLikelihoodRegressor(baseline="power")
    model.fit(pd.concat([X, X]), both := np.concatenate([y, other]))
    last = np.diff(y["subject"], append=-1) != 0
    means = model.predict_mean(X[last], y["time"][last, None] + [0, 1], stratum=0)
    expected = 3 * y["exposure"][last] * np.diff(means)[:, 0]
    assert_allclose(sp.forecast(model, pd.concat([X, X]), both, 1)["mean"], expected, rtol=1e-6)


def test_refusals_and_warnings():
    X, y = clinic(0)
    model = clone(GAMMA).fit(X, y)
    for horizon in (-1, np.nan, None, np.inf, [1, 2]):
        with pytest.raises(ValueError, match="horizon must"):
            sp.forecast(model, X, y, horizon)
    with pytest.raises(ValueError, match=r"past the data's end.*'power' or baseline='constant'"):
        sp.forecast(sp.GammaFrailtyRegressor().fit(X, y), X, y, 3)
    with pytest.raises(ValueError, match="no baseline"):
        sp.forecast(sp.SunWeiRegressor().fit(X, y), X, y, 3)
    with pytest.raises(ValueError, match="gives no forecasts"):
        sp.forecast(sp.PseudoLikelihoodRegressor().fit(X, y), X, y, 3)
    with warns("extrapolated-baseline"):
        sp.forecast_total(model, X, y, 30)
    y["terminal"][:2] = True
    with warns("forecast-after-terminal-event", n_subjects=2):
        table = sp.forecast(model, X, y, 3)
    assert not table[:2].any(axis=None)
    assert table["mean"][2:].all()


def test_a_dose_changed_at_the_last_visit():
    dose = np.random.default_rng(0).integers(0, 2, (50, 4))
    count = np.column_stack([np.zeros(50), np.where(dose[:, :3], 1, 5)])
    columns = {"id": np.arange(200) // 4, "t": np.arange(200) % 4}
    table = pd.DataFrame(columns | {"dose": dose.ravel(), "n": count.ravel()})
    X, y = sp.intervals_from_frame(table, id="id", time="t", count="n", lagged=["dose"])
    model = sp.PoissonLikelihoodRegressor(baseline="constant").fit(X, y)
    with warns("stale-lagged-value", column="dose"):
        assert_allclose(sp.forecast(model, X, y, 1)["mean"], np.where(dose[:, 2], 1, 5))
    ahead = table.groupby("id")[["dose"]].last()[::-1]
    expected = np.where(dose[:, 3], 1, 5)
    assert_allclose(sp.forecast(model, X, y, 1, ahead=ahead)["mean"], expected)
    assert_allclose(sp.forecast_total(model, X, y, 1, ahead=ahead["dose"])["mean"], expected.sum())
    for wrong, message in [
        (ahead[1:], "no row for subject 49"),
        (ahead.rename(columns={"dose": "dosis"}), "Did you mean 'dose'"),
        ({"dose": 1}, "must be a pandas DataFrame"),
    ]:
        with pytest.raises(ValueError, match=message):
            sp.forecast(model, X, y, 1, ahead=wrong)


def test_values_ahead_leave_the_history_as_it_was():
    X, y = clinic(0)
    model = clone(GAMMA).fit(X, y)
    switched = sp.forecast(model, X, y, 2, ahead=1 - X[["arm"]])["mean"]
    ratio = np.exp(model.coef_[0] * (1 - 2 * X["arm"]))
    assert_allclose(switched, ratio * sp.forecast(model, X, y, 2)["mean"])


def test_each_type_of_event_keeps_its_own_baseline():
    table = pd.DataFrame({"id": range(12), "t": 1, "x": [0, 1] * 6})
    table = table.assign(a=np.where(table["x"], 2, 1), b=np.where(table["x"], 30, 10))
    X, y = sp.intervals_from_frame(
        table, id="id", time="t", count=["a", "b"], covariates=["x", "type"]
    )
    model = make_pipeline(sp.Formula("x:type"), sp.PoissonLikelihoodRegressor(baseline="constant"))
    model.fit(X, y)
    assert_allclose(sp.predict_mean(model, X, [1])[:, 0], y["count"])
    assert_allclose(sp.forecast(model, X, None, 1)["mean"], y["count"])
    assert_allclose(
        [line.get_ydata()[-1] for line in sp.plot.baseline(model, X[2:4]).lines], [2, 30]
    )
    with pytest.raises(ValueError, match="type 'b' and the stratum 'a'"):
        sp.predict_mean(model, X, [1], stratum="a")


def test_a_window_is_the_difference_of_two_horizons():
    X, y = changing_doses(0, 40)
    model = sp.GammaFrailtyRegressor(baseline="power").fit(X, y)
    last = pd.Series(y["time"]).groupby(y["subject"]).max()
    with warns("extrapolated-baseline"):
        far, near = (sp.forecast(model, X, y, end - last)["mean"] for end in (9, 7))
    with warns("extrapolated-baseline", reach=pytest.approx(9 - last.min())):
        assert_allclose(sp.forecast(model, X, y, 2, start=7)["mean"], far - near)
    assert_allclose(sp.forecast(model, X, y, 1, start=last), sp.forecast(model, X, y, 1))
    new = sp.forecast(model, X[:1], None, 2, start=7)["mean"]
    assert_allclose(new, np.diff(model.predict_mean(X[:1], [7, 9]))[0])
    for start, message in [
        (last - 0.1 * (last.index == 3), "subject 3 opens at time .* before its last visit"),
        ([7, 8], "start must be one finite time"),
        (pd.Timestamp("2020-01-01"), "subtract the entry date"),
    ]:
        with pytest.raises(ValueError, match=message):
            sp.forecast_total(model, X, y, 1, start=start)


@pytest.mark.parametrize("blank", ["gap", "carry"])
@pytest.mark.filterwarnings(
    r"ignore:.*\[uncounted-rows\]",
    r"ignore:.*\[few-subjects-or-clusters\]",
    r"ignore:.*\[counts-look-cumulative\]",
)
def test_a_blank_last_count_drops_no_type(blank):
    rows = pd.read_csv(Path(__file__).parents[1] / "cases" / "blank_type.csv")
    names = {"id": "id", "time": "time", "count": ["major", "minor"], "blank": blank}
    y = sp.intervals_from_frame(rows, **names)[1]
    assert_allclose(sp.forecast(clone(POISSON).fit(None, y), None, y, 1)["mean"], 10)

    # The last row doubles the load and triples the use, for both types.
    is_last = rows["time"] == 3
    rows["load"], rows["use"] = 1.0 * (is_last & (rows["id"] < 4)), np.where(is_last, 3, 1)
    rows[["major", "minor"]] = rows[["major", "minor"]].mul(
        rows["use"] * (1 + rows["load"]), axis=0
    )
    X, y = sp.intervals_from_frame(rows, **names, covariates=["load", "type"], exposure="use")
    model = make_pipeline(sp.Formula("load:type"), clone(POISSON)).fit(X, y)
    assert_allclose(sp.forecast(model, X, y, 1)["mean"][:4], [60, 60, 60, 30])

    rows.loc[rows["id"] == 1, "minor"] = np.nan
    y = sp.intervals_from_frame(rows, **names)[1]
    with warns("type-not-forecast", n_subjects=1, subjects=[1]):
        sp.forecast(clone(POISSON).fit(None, y), None, y, 1)


def test_a_stratum_that_was_left_does_not_go_on():
    times = np.tile([1, 2, 3], 12)
    stratum = np.tile(list("abaabb"), 6)
    y = sp.make_intervals(
        np.arange(36) // 3, times - 1, times, np.where(stratum == "a", 1, 5), stratum=stratum
    )
    assert_allclose(sp.forecast(clone(POISSON).fit(None, y), None, y, 1)["mean"], [1, 5] * 6)


@pytest.mark.parametrize("role", ["exposure", "total_exposure"])
def test_ahead_changes_the_exposure_and_refuses_a_stratum(role):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"id": np.arange(90) // 3, "t": np.tile([2, 4, 6], 30)})
    rows = rows.assign(hours=rng.integers(1, 9, 90), z=rng.normal(size=90), other=1)
    rows = rows.assign(site=np.where(rows["id"] % 2, "a", "b"), n=rng.poisson(rows["hours"]))
    names = {"covariates": ["z", "hours", "site", "other"], "stratum": "site", role: "hours"}
    X, y = sp.intervals_from_frame(rows, id="id", time="t", count="n", **names)
    model = make_pipeline(sp.Formula("z"), clone(GAMMA)).fit(X, y)
    last = rows.groupby("id").last()

    def mean(ahead):
        return sp.forecast(model, X, y, 2, ahead=ahead)["mean"]

    assert_allclose(mean(3 * last[["hours"]]), 3 * mean(None))
    factor = pd.Series(y["exposure"][2::3], name="exposure")
    assert_allclose(mean(3 * factor), 3 * mean(None))
    halves = pd.concat({0.5: 0 * factor, 2: 4 * factor}, names=["until", "id"])
    assert_allclose(mean(halves), 3 * mean(None))
    assert_allclose(mean(halves.reset_index("until")), 3 * mean(None))
    assert_allclose(mean(last[["site"]]), mean(None))
    with warns("ahead-has-no-effect", column="other"):
        mean(2 * last["other"])
    for ahead, message in [
        (last[["site"]].assign(site="a"), "cannot change the stratum"),
        (factor.rename("stratum"), "cannot change the stratum"),
        (-factor, "negative"),
        (factor.rename("use"), "name the column 'exposure'"),
        (halves[:30], "ends at until=0.5 .* short of the horizon"),
        (last[["hours"]].assign(exposure=77), "different exposures"),
    ]:
        with pytest.raises(ValueError, match=message):
            mean(ahead)


def calendar_years(counts):
    """Twenty like subjects, and their fit, with a count for each year from 2000."""
    years = 2000 + np.arange(len(counts))
    table = pd.DataFrame(
        [(k, year - 1, year, n) for k in range(20) for year, n in zip(years, counts, strict=True)],
        columns=["id", "since", "year", "n"],
    )
    _, y = sp.intervals_from_frame(table, id="id", since="since", time="year", count="n")
    return sp.PoissonLikelihoodRegressor(baseline="exponential").fit(None, y)


def test_a_new_subject_on_calendar_time_needs_a_start():
    model = calendar_years([64, 32, 16, 8])
    assert_allclose(sp.forecast(model, None, None, 1, start=2003)["mean"], 4, rtol=1e-5)
    with warns("window-before-data", opens=1990, first=1999):
        assert_allclose(sp.forecast(model, None, None, 1, start=1990)["mean"], 2**15, rtol=1e-4)


def test_a_vast_forecast_is_refused():
    # It would be about 1e35.
    model = calendar_years([100, 96, 92, 89])
    with (
        warns("window-before-data", opens=0),
        pytest.raises(ValueError, match=r"overflows.* the start"),
    ):
        sp.forecast(model, None, None, 1)


@pytest.mark.parametrize("horizon", [pd.DateOffset(months=6), {0: 1}, [1, "a year"]])
def test_a_horizon_that_is_no_time(horizon):
    with pytest.raises(ValueError, match="horizon must hold numbers or durations"):
        sp.forecast(calendar_years([64, 32, 16, 8]), None, None, horizon, start=2003)
