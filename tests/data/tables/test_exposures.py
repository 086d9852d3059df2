"""Exposures that are totals over a row, and those that only look like factors."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skpanel as sp

from ...cautions import warns

CASES = Path(__file__).parents[2] / "cases"
YEARS = {"id": "id", "time": "years", "count": "n", "covariates": ["drug"]}
PUMPS = {"id": "pump", "time": "day", "count": "n"}
NAMES = {"id": "id", "time": "t", "count": "n"}


def test_person_time_as_a_total_gives_the_ratio_of_crude_rates():
    table = pd.read_csv(CASES / "person_years.csv")
    totals = table.groupby("drug")[["n", "person_years"]].sum()
    control, treated = totals["n"] / totals["person_years"]
    for X, y in [
        sp.read_intervals(CASES / "person_years.csv", **YEARS, total_exposure="person_years"),
        sp.intervals_from_frame(table, **YEARS, total_exposure="person_years"),
    ]:
        model = sp.PoissonLikelihoodRegressor(baseline="constant").fit(X, y)
        assert_allclose(np.exp(model.coef_), treated / control, rtol=1e-6)
        assert_allclose(np.exp(model.coef_), 0.9398, atol=5e-5)


def test_a_total_is_spread_over_its_own_row():
    dates = ["2020-01-01", "2020-01-03", "2020-01-07", "2020-01-17"]
    table = pd.DataFrame({"id": 1, "t": dates, "n": [0, None, 2, 0], "hours": [None, 10, 8, 0]})
    table["entry"] = dates[0]
    options = {"start": "entry", "blank": "carry", "total_exposure": "hours"}
    assert_allclose(sp.intervals_from_frame(table, **NAMES, **options)[1]["exposure"], [5, 2, 0])
    with pytest.raises(ValueError, match=r"Row 3: .* negative value, -8, in column 'hours'"):
        sp.intervals_from_frame(table.assign(hours=[0, 10, -8, 0]), **NAMES, **options)
    with pytest.raises(ValueError, match="Give one: total_exposure"):
        sp.intervals_from_frame(table, **NAMES, **options, exposure="hours")


def test_person_time_as_a_factor_warns():
    with warns("exposure-looks-like-person-time", column="person_years") as found:
        sp.read_intervals(CASES / "person_years.csv", **YEARS, exposure="person_years")
    assert "total_exposure" in found[0].cures[0]


def test_one_row_for_each_subject_in_another_unit():
    days = np.array([30, 400, 365, 90, 200, 720])
    table = pd.DataFrame({"id": range(6), "t": days, "n": [0, 3, 2, 0, 1, 4]})
    with warns("exposure-looks-like-person-time", column="e"):
        sp.intervals_from_frame(table.assign(e=(days / 365.25).round(2)), **NAMES, exposure="e")


@pytest.mark.parametrize("option", ["exposure", "total_exposure"])
def test_an_hour_meter_warns(option):
    with warns("exposure-looks-like-meter", column="meter"):
        sp.read_intervals(CASES / "hour_meter.csv", **PUMPS, **{option: "meter"})


def test_person_time_between_ever_sparser_visits_is_no_meter():
    table = pd.DataFrame({"id": np.repeat(range(10), 4), "t": [1, 3, 7, 13] * 10, "n": 0})
    table["e"] = [1, 2, 4, 6] * 10
    sp.intervals_from_frame(table, **NAMES, total_exposure="e")
    with warns("exposure-looks-like-person-time", column="e"):
        sp.intervals_from_frame(table, **NAMES, exposure="e")


@pytest.mark.parametrize("seed", range(10))
def test_true_factors_are_silent(seed):
    rng, n = np.random.default_rng(seed), 20
    time, size = rng.gamma(4, size=(n, 5)).cumsum(axis=1), rng.lognormal(size=(n, 1))
    table = pd.DataFrame({"id": np.repeat(range(n), 5), "t": time.ravel(), "n": 0})
    units, population = np.tile(size, 5), size * 1.01**time
    for factor in (units, population, size * rng.gamma(3, size=(n, 5))):
        sp.intervals_from_frame(table.assign(e=factor.ravel()), **NAMES, exposure="e")


def test_on_calendar_years_a_growing_population_is_no_meter():
    years = np.tile(np.arange(1, 21), 5)
    table = pd.DataFrame({"id": np.repeat(np.arange(5), 20), "t": 1990 + years, "n": years % 3})
    table = table.assign(since=table["t"] - 1, people=1000 * 1.02**years, hours=1000.0 * years)
    sp.intervals_from_frame(table, **NAMES, since="since", exposure="people")
    with warns("exposure-looks-like-meter", column="hours"):
        sp.intervals_from_frame(table, **NAMES, since="since", exposure="hours")
