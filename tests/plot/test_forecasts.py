"""The forecast on the calendar, and the plot of wear."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skpanel as sp

plt = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(autouse=True)
def drawn():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


@pytest.mark.filterwarnings(r"ignore:.*\[too-few-periods\]")
def test_a_forecast_on_the_calendar():
    y = sp.make_panel([[10, 20], [5]], [[1, 3], [1]])
    model = sp.PoissonLikelihoodRegressor(baseline="constant").fit(None, y)
    entry = pd.Series(pd.to_datetime(["1970-01-11", "1970-01-21"]))
    start = pd.Timestamp("1970-02-02") - entry
    ax = sp.plot.forecast(model, None, y, 10, start=start, entry=entry)
    assert_allclose(ax.lines[0].get_xydata(), [[10, 0], [20, 1], [25, 3.5], [30, 5]])
    assert_allclose(ax.lines[1].get_xydata()[[0, -1]], [[32, 5], [42, 9]])
    assert ax.get_xlabel() == "Date"
    dated = sp.plot.forecast(model, None, y, "10 days", start="1970-02-02", entry=entry)
    assert_allclose(dated.lines[1].get_xydata(), ax.lines[1].get_xydata())
    assert "its own start" in sp.plot.forecast(model, None, y, 10, entry=entry).get_xlabel()
    with pytest.raises(ValueError, match="entry must be one date"):
        sp.plot.forecast(model, None, y, 10, entry=[1, 2])


def test_wear_has_the_rate_over_the_data():
    # The counts follow t² exactly, for t in units of 10.
    y = sp.make_panel([[10, 20, 30]] * 4, [[1, 3, 5]] * 4)
    model = sp.PoissonLikelihoodRegressor(baseline="power").fit(None, y)
    ax = sp.plot.wear(model, None, y, unit="decades", per=10)
    ages, rate = ax.lines[0].get_data()
    assert_allclose(rate, 2 * ages, rtol=1e-5)
    assert_allclose(ax.lines[1].get_xydata(), [[0.5, 1], [1.5, 3], [2.5, 5]], rtol=1e-5)
    assert ax.get_ylabel().startswith("Events per decade,")
    flat = sp.PoissonLikelihoodRegressor(baseline="constant").fit(None, y)
    assert_allclose(sp.plot.wear(flat, None, y, per=10).lines[1].get_ydata(), [1, 3, 5])
    with pytest.raises(ValueError, match="no formula for the rate"):
        sp.plot.wear(sp.GammaFrailtyRegressor().fit(None, y), None, y)


def test_wear_has_a_curve_for_each_stratum_with_events():
    kind = np.tile(["a", "b", "c"], 8)
    count = np.tile([2, 6, 0], 8)
    y = sp.make_intervals(np.arange(24) // 3, 0, np.full(24, 2), count, stratum=kind)
    ax = sp.plot.wear(sp.PoissonLikelihoodRegressor(baseline="constant").fit(None, y), None, y)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["a", "b"]
    assert_allclose([line.get_ydata()[-1] for line in ax.lines], [1, 1, 3, 3])


def test_wear_at_exact_times_has_the_rate_of_every_period():
    # The failures follow a power of time exactly, and half of the machines have none.
    failures = np.linspace(0, 1, 1201)[1:] ** 0.95 * 20
    rows = [(2 * (k % 30), time, 1) for k, time in enumerate(failures)]
    log = pd.DataFrame(rows + [(k, 20, 0) for k in range(60)], columns=["id", "time", "n"])
    _, y = sp.intervals_from_frame(log, id="id", time="time", count="n", exact=True)
    model = sp.PoissonLikelihoodRegressor(baseline="power").fit(None, y)
    ages, rates = sp.plot.wear(model, None, y).lines[1].get_data()
    assert_allclose(rates, (ages / 20) ** (1 / 0.95 - 1) / 0.95, rtol=0.05)
