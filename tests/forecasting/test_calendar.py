"""Forecasts with dates of entry: a start on one date, a horizon with a unit, and the seasons."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import skpanel as sp

from ..cautions import warns
from ..studies import as_intervals

POISSON = sp.PoissonLikelihoodRegressor(baseline="constant")
pytestmark = pytest.mark.filterwarnings(r"ignore:.*\[too-few-periods\]")

# The last visits are on the 5th and the 17th of January 2030. The third machine has had none.
MACHINES = sp.make_panel([[200, 400], [200], []], [[9, 11], [10], []])
ENTRY = ["2028-12-01", "2029-07-01", "2030-02-20"]


@pytest.mark.parametrize(
    ("horizon", "start", "days"),
    [
        ("1 month", "2030-02-01", [28, 28, 9]),
        ("1 month", datetime.date(2030, 3, 1), [31, 31, 31]),
        ("1 month", None, [365.25 / 12] * 3),
        ("2 weeks", np.datetime64("2030-02-01"), [14, 14, 0]),
        (40, "last", [40, 40, 6]),
        ([10, 0, 30], pd.Timestamp("2030-02-01", tz="Asia/Tokyo"), [10, 0, 11]),
        # A subject that is left out may have been seen after the start.
        ([10, 0, 0], "2030-01-10", [10, 0, 0]),
    ],
)
def test_the_days_in_each_window(horizon, start, days):
    given = clone(POISSON).fit(None, MACHINES), None, MACHINES, horizon
    expected = 30 / 600 * np.array(days)
    assert_allclose(sp.forecast(*given, start=start, entry=ENTRY)["mean"], expected)
    total = sp.forecast_total(*given, start=start, entry=ENTRY, by=["a", "b", "a"])
    assert_allclose(total["mean"], [expected[0] + expected[2], expected[1]])


def test_a_date_is_another_age_for_each_subject():
    # The counts follow (t / 100)² exactly. On the 1st of February the ages are 396 and 365 days.
    y = sp.make_panel([[100, 200, 300]] * 2, [[1, 3, 5]] * 2)
    model = sp.PoissonLikelihoodRegressor(baseline="power").fit(None, y)
    expected = [4.24**2 - 3.96**2, 3.93**2 - 3.65**2]
    X = pd.DataFrame({"installed": pd.to_datetime(["2029-01-01", "2029-02-01"])})
    rows, intervals = as_intervals(X, y)
    for study, entry in [
        (y, X["installed"]),
        (intervals, X["installed"]),
        (intervals[::-1], rows["installed"][::-1]),
    ]:
        table = sp.forecast(model, None, study, "1 month", start="2030-02-01", entry=entry)
        assert_allclose(table["mean"], expected, rtol=1e-5)
    with pytest.raises(ValueError, match="several values"):
        sp.forecast(model, None, intervals, 1, entry=pd.date_range("2029-01-01", periods=6))


def test_a_subject_that_is_long_unseen_is_named_unless_it_is_left_out():
    y = sp.make_panel([[10, 20], [10, 20, 30, 40, 50]], [[1, 2], [1, 0, 2, 1, 1]])
    model = clone(POISSON).fit(None, y)
    with warns("long-unseen", subjects=[0], latest="2030-02-20"):
        sp.forecast(model, None, y, 5, entry="2030-01-01")
    sp.forecast(model, None, y, [0, 5], entry="2030-01-01")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "2030-01-10"}, "before the last visit of subject 1, at 2030-01-17"),
        ({"start": "01/02/2030"}, "must be a date such as"),
        ({"horizon": "1 decade"}, "The units are"),
        ({"entry": ENTRY[:2]}, "entry must be one date"),
        ({"entry": [1, 2, 3]}, "entry must be one date"),
        ({"entry": [*ENTRY[:2], None]}, "entry has no date at position 2"),
        ({"entry": None, "start": "last"}, "dates of entry"),
        ({"entry": None, "horizon": "1 year"}, "dates of entry"),
    ],
)
def test_refusals(options, message):
    model = clone(POISSON).fit(None, MACHINES)
    with pytest.raises(ValueError, match=message):
        sp.forecast(model, None, MACHINES, **({"horizon": 1, "entry": ENTRY} | options))


def seasonal_days(entry, since, time):
    """The integral of a seasonal rate, in sixteenths of a day, since a step has 487 of those."""
    day = (pd.Timestamp(entry) - pd.Timestamp("1970-01-01")).days
    month = np.arange(16 * (day + since), 16 * (day + time)) // 487 % 12
    angle = 2 * np.pi * (month + 0.5) / 12
    return np.exp(0.8 * np.cos(angle) - 0.3 * np.sin(angle)).sum() / 16


def test_seasons_are_fitted_and_go_on_ahead():
    entry = pd.Series(pd.date_range("2027-01-01", periods=30, freq="D"))
    subject, since = np.repeat(np.arange(30), 16), np.tile(50 * np.arange(16), 30)
    count = [seasonal_days(entry[k], t, t + 50) for k, t in zip(subject, since, strict=True)]
    visits = sp.make_intervals(subject, since, since + 50, np.round(1e5 * np.array(count)))
    X, y = sp.add_seasons(None, visits, entry)
    model = clone(POISSON).fit(X, y)
    assert_allclose(model.coef_, [0.8, -0.3], rtol=1e-5)

    def mean(**options):
        return sp.forecast(model, X, y, 100, entry=entry, **options)["mean"] / 1e5

    assert_allclose(mean(), [seasonal_days(day, 800, 900) for day in entry], rtol=1e-5)
    assert_allclose(mean(start="2029-06-01"), seasonal_days("2029-06-01", 0, 100), rtol=1e-5)
    use = pd.DataFrame({"exposure": [0, 2]}, index=pd.Index([40, 100], name="until"))
    expected = 2 * seasonal_days("2029-06-01", 40, 100)
    assert_allclose(mean(start="2029-06-01", ahead=use), expected, rtol=1e-5)
    new = sp.forecast(model, X[:1], None, 100, entry="2029-06-01")["mean"] / 1e5
    assert_allclose(new, seasonal_days("2029-06-01", 0, 100), rtol=1e-5)
    flat = pd.DataFrame({"season_cos": 0, "season_sin": 0}, index=entry.index)
    assert_allclose(mean(ahead=flat), 100, rtol=1e-5)

    # Without the dates that the seasons were made from, they are covariates like any other.
    last = X.groupby(y["subject"]).last()
    for wrong in (None, entry + pd.Timedelta(days=90)):
        with warns("season-held-fixed", column="season_cos"):
            held = sp.forecast(model, X, y, 100, entry=wrong)["mean"] / 1e5
        assert_allclose(held, 100 * np.exp(last @ [0.8, -0.3]), rtol=1e-5)


def test_what_add_seasons_refuses():
    y = sp.make_intervals(["a", "b"], 0, [80, 90], [4, 2])
    for given, message in [
        ((None, MACHINES, ENTRY), "interval layout"),
        ((np.ones((3, 1)), y, ENTRY[0]), "X has 3 rows but y has 2"),
        ((pd.DataFrame({"season_sin": [0, 1]}), y, ENTRY[0]), "'season_sin' already"),
        ((None, y, ENTRY), "entry must be one date"),
    ]:
        with pytest.raises(ValueError, match=message):
            sp.add_seasons(*given)


def two_sites():
    """A table whose second site comes first in the order of ids, and each site's entry."""
    table = pd.DataFrame({"id": list("mmff"), "time": [40, 80, 40, 80], "count": [1, 2, 3, 4]})
    table["entry"] = pd.to_datetime(["1985-04-03"] * 2 + ["1985-10-13"] * 2)
    return table, *sp.intervals_from_frame(table, id="id", time="time", count="count")


@pytest.mark.parametrize(
    "entry",
    [
        ["1985-10-13", "1985-04-03"],
        ["13/10/1985", "03/04/1985"],
        ["10/13/1985", "04/03/1985"],
        ["13/10/1985", "1985-04-03"],
        ["1985-10-13T00:00+01:00", "1985-04-03T00:00+02:00"],
        {"m": "1985-04-03", "f": "1985-10-13"},
        pd.DataFrame({"entry": ["1985-10-13", "1985-04-03"]}, index=["f", "m"]),
    ],
)
def test_every_form_of_the_same_dates_of_entry(entry):
    table, X, y = two_sites()
    expected = sp.add_seasons(X, y, table.groupby("id")["entry"].first())[0]
    pd.testing.assert_frame_equal(sp.add_seasons(X, y, entry)[0], expected)
    # The first piece of f is in the tenth twelfth of the year.
    assert_allclose(expected["season_cos"].iloc[0], np.cos(2 * np.pi * 9.5 / 12))


@pytest.mark.parametrize(
    ("entry", "fault"),
    [
        (two_sites()[0]["entry"], "not the index of X"),
        (["1985-10-13", ""], "no date at position 1"),
        ([pd.NaT, pd.Timestamp("1985-10-13")], "no date at position 0"),
        ({"f": "1985-10-13"}, "no date at position 1"),
        (pd.Series(["1985-10-13", "1985-04-03"], ["m", "x"]), "no date for subject 'f'"),
        (["13/10/1985", "10/13/1985"], "day first and others"),
        (["1985-10-13", "soon"], "'soon', which is not a date"),
    ],
)
def test_dates_of_entry_that_could_be_misread_are_refused(entry, fault):
    _, X, y = two_sites()
    with pytest.raises(ValueError, match=fault):
        sp.add_seasons(X, y, entry)


def test_dates_of_entry_in_either_order_are_read_with_a_warning():
    _, X, y = two_sites()
    with warns("guessed-date-order", date="03/04/1985"):
        guessed = sp.add_seasons(X, y, ["03/04/1985", "05/10/1985"])[0]
    pd.testing.assert_frame_equal(guessed, sp.add_seasons(X, y, ["1985-03-04", "1985-05-10"])[0])


@pytest.mark.assumptions_aside
def test_a_season_that_is_held_fixed_is_never_silent():
    subject, since, entry = np.arange(120) // 10, 40 * (np.arange(120) % 10), "1985-04-03"
    X, y = sp.add_seasons(None, sp.make_intervals(subject, since, since + 40, 1 + since % 7), entry)
    model = sp.PoissonLikelihoodRegressor(baseline="constant")
    with warns("season-held-fixed"):
        sp.forecast(model.fit(X, y), X, y, 30, ahead=pd.DataFrame({"exposure": np.ones(12)}))
    with warns("season-held-fixed", column="season_cos"):
        sp.forecast(model.fit(X[["season_cos"]], y), X[["season_cos"]], y, 30, entry=entry)
