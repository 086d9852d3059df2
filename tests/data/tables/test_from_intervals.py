"""Tables and files in the interval layout."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skpanel as sp

from ...cautions import warns
from ...studies import data_file

NAN = np.nan


@pytest.fixture(params=["frame", "file"])
def read(request, tmp_path):
    """Reads columns, in reverse order of rows, through either function."""

    def reader(columns, **options):
        frame = pd.DataFrame({"id": "a"} | columns)[::-1]
        options = {"id": "id", "time": "t", "count": "n"} | options
        if request.param == "frame":
            return sp.intervals_from_frame(frame, **options)
        frame.to_csv(tmp_path / "table.csv", index=False)
        return sp.read_intervals(tmp_path / "table.csv", **options)

    return reader


def spans(y):
    return np.column_stack([y["since"], y["time"], y["count"]])


def test_rows_follow_on_and_entry_rows_are_no_intervals(read):
    table = {"id": list("aaabb"), "t": [0, 2, 5, 4, NAN], "n": [0, 1, 2, 3, NAN]}
    X, y = read(table | {"x": [NAN, 7, 8, 9, NAN]}, covariates=["x"])
    assert_array_equal(spans(y), [[0, 2, 1], [2, 5, 2], [0, 4, 3]])
    assert list(X.index) == list(y["subject"]) == list("aab")
    assert (X.index.name, X["x"].tolist()) == ("id", [7, 8, 9])


def test_carry_and_gap(read):
    table = {"t": [1, 2, 3], "n": [1, NAN, 2], "x": [5, 5, 5]}
    assert_array_equal(spans(read(table, blank="carry")[1]), [[0, 1, 1], [1, 2, NAN], [2, 3, 2]])
    assert_array_equal(spans(read(table, blank="gap")[1]), [[0, 1, 1], [2, 3, 2]])
    X, _ = read(table | {"x": [5, NAN, 5]}, blank="carry", covariates="x")
    assert X["x"].tolist() == [5, 5, 5]


@pytest.mark.parametrize(("blank", "expected"), [("carry", [1, 2, 2]), ("gap", [1, 2])])
def test_a_lagged_value_holds_until_the_next_is_measured(read, blank, expected):
    table = {"t": [0, 1, 2, 3], "n": [NAN, 1, NAN, 2], "x": [1, 2, NAN, NAN]}
    assert read(table, lagged=["x"], blank=blank)[0]["x"].tolist() == expected


def test_a_late_entrant_has_an_opening_row(read):
    table = {"s": [4, 4, 6, 7], "t": [4, 6, 7, 9], "n": [10, 11, NAN, 15], "x": [1, 2, 3, 4]}
    X, y = read(table, since="s", lagged="x", cumulative=True, blank="carry")
    assert_array_equal(spans(y), [[4, 6, 1], [6, 7, NAN], [7, 9, 4]])
    assert X["x"].tolist() == [1, 2, 3]


def test_dates(read):
    table = {"s": ["2020-01-03"], "t": ["2020-02-01"], "n": [1], "born": ["2020-01-01"]}
    assert_array_equal(spans(read(table, since="s", start="born")[1]), [[2, 31, 1]])


def test_types_of_event(read):
    table = {"t": [1, 3], "n": [1, 2], "m": [NAN, 4], "x": [5, 6], "site": "north"}
    X, y = read(table, count=["n", "m"], covariates=["type", "x"], blank="gap")
    assert_array_equal(spans(y), [[0, 1, 1], [1, 3, 2], [1, 3, 4]])
    assert X.to_dict("list") == {"type": list("nnm"), "x": [5, 6, 6]}
    assert list(y["stratum"]) == list("nnm")
    y = read(table, count=["n", "m"], stratum="site", blank="gap")[1]
    assert list(y["stratum"]) == ["n, north", "n, north", "m, north"]


def test_strata_side_by_side_or_in_turn(read):
    table = {"n": [1, 0, 2, 0], "k": list("uvuv")}
    assert_array_equal(read(table | {"t": [1, 2, 3, 4]}, stratum="k")[1]["since"], [0, 1, 2, 3])
    y = read(table | {"t": [1, 1, 3, 4]}, stratum="k")[1]
    assert sorted(y[["stratum", "since"]].tolist()) == [("u", 0), ("u", 1), ("v", 0), ("v", 1)]


def test_missing_values(read):
    table = {"id": list("aabbcc"), "t": [1, 2] * 3, "n": [1, 0] * 3, "x": [1, 2, 3, NAN, 4, NAN]}
    with pytest.raises(ValueError, match="'b' has a missing value in column 'x'"):
        read(table, covariates="x")
    assert_array_equal(read(table, covariates="x", missing="keep")[0]["x"], table["x"])
    with warns("dropped-subjects", n_subjects=2, n_in_all=3):
        assert list(read(table, covariates="x", missing="drop")[1]["subject"]) == ["a", "a"]


def test_a_file_spreads_a_value_that_is_typed_once(tmp_path):
    (path := tmp_path / "table.csv").write_text("id,t,n,x\n10,1,0,5\n10,2,1,\n09,1,2,6\n09,3,0,\n")
    X, y = sp.read_intervals(path, id="id", time="t", count="n", covariates="x")
    assert (X["x"].tolist(), list(y["subject"])) == ([6, 6, 5, 5], ["09", "09", "10", "10"])


@pytest.mark.parametrize(("t", "n"), [(0, 0), (2, NAN), (NAN, NAN)])
def test_a_subject_without_intervals_is_named(read, t, n):
    with warns("subjects-without-intervals", subjects=["b"]):
        read({"id": ["a", "b"], "t": [1, t], "n": [1, n]}, blank="gap")


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"lagged": "x"}, r"'a' has no earlier value for the row \(0, 2\] in column 'x'"),
        ({"t": [0, 4], "n": [0, 1], "x": [NAN, 1]}, {"lagged": "x"}, "missing value in column 'x'"),
        ({"s": [0, 1]}, {"since": "s"}, r"overlapping rows \(0, 2\] and \(1, 4\], in column 's'"),
        ({"s": [2, 2], "n": [0, 1]}, {"since": "s"}, "empty or reversed"),
        ({"s": [NAN, 2]}, {"since": "s"}, "missing value in column 's'"),
        ({"t": [2, 2]}, {}, "empty or reversed"),
        ({"t": [0, 2]}, {}, "count of 1 at time 0"),
        ({"t": [-1, 2]}, {}, "negative value, -1, in column 't'"),
        ({"n": [NAN, 1]}, {}, 'blank="carry".*blank="gap"'),
        ({"n": [3, 1]}, {"cumulative": True}, "falls from 3 to 1"),
        ({"s": [0, 3]}, {"since": "s", "cumulative": True}, "crosses a gap"),
        ({"n": [NAN, 1]}, {"blank": "gap", "cumulative": True}, "crosses a gap"),
        ({"x": [0, 1]}, {"exposure": "x"}, "zero exposure .* column 'x'"),
        ({"x": [-1, 1]}, {"count": ["n", "x"]}, "negative value, -1, in column 'x'"),
        ({}, {"count": []}, "names no column"),
    ],
)
def test_refusals(read, change, options, message):
    with pytest.raises(ValueError, match=message):
        read({"t": [2, 4], "n": [1, 2], "x": [1, 2]} | change, **options)


def test_the_subject_layout_points_here():
    frame = pd.DataFrame({"id": 1, "t": [1, 2], "n": 0, "x": [1, 2], "type": 0})
    with pytest.raises(ValueError, match="intervals_from_frame or read_intervals"):
        sp.panel_from_frame(frame, id="id", time="t", count="n", covariates="x")
    with pytest.raises(ValueError, match="has one already"):
        sp.intervals_from_frame(frame, id="id", time="t", count=["n", "x"], covariates="type")


def test_calendar_years(read):
    years = np.array([2015, 2016, 2017, 2015, 2016])
    table = {"id": list("aaabb"), "s": years - 1, "t": years, "n": 2, "arm": [0, 0, 0, 1, 1]}
    with warns("times-not-from-entry", column="t"):
        read(table)
    assert_array_equal(np.diff(spans(read(table, since="s")[1])[:, :2]), 1)


def test_a_trial_gives_one_fit_in_both_layouts():
    options = {"id": "id", "time": "week", "count": "episodes", "covariates": "arm"}
    fits = []
    for reader in (sp.read_panel, sp.read_intervals):
        X, y = reader(data_file("gallstone_nausea.csv"), **options)
        fits.append(sp.PoissonLikelihoodRegressor().fit(sp.Formula("arm").fit_transform(X), y))
    assert_allclose(fits[1].summary(), fits[0].summary(), rtol=1e-4)


def test_a_changing_dose_gives_the_fit_of_pcdreg(read):
    entry = json.loads(data_file("rates.json").read_text())["studies"][1]
    options = {key: entry[key] for key in ("since", "time", "count", "blank", "covariates")}
    X, y = read(pd.read_csv(data_file(entry["file"])).to_dict("list"), **options)
    model = sp.PoissonLikelihoodRegressor().fit(X, y)
    assert_allclose(model.coef_, entry["fits"][0]["coef"], atol=1e-4)
    assert_allclose(model.log_likelihood_, entry["fits"][0]["log_likelihood"], atol=1e-2)


def test_to_a_frame_and_back():
    X, y = sp.datasets.make_fleet(20, gaps=0.3, random_state=0)
    names = {name: name for name in ("id", "since", "time", "count", "exposure", "stratum")}
    again_X, again_y = sp.intervals_from_frame(sp.panel_to_frame(X, y), **names, covariates=list(X))
    assert_array_equal(again_X, X)
    assert_array_equal(again_y, y)


@pytest.mark.parametrize("wards", ["uvv", "uvu"])
@pytest.mark.parametrize("count", ["n", ["n", "m"]])
def test_a_change_of_stratum_between_visits_is_refused(read, wards, count):
    columns = {"t": [5, 10, 12], "n": [NAN, 10, 1], "m": [NAN, 2, 0], "ward": list(wards)}
    with pytest.raises(ValueError, match=r"change of stratum .* \(0, 5\], in column 'ward'"):
        read(columns, count=count, stratum="ward", blank="carry")


def test_describe_shares_a_count_between_groups():
    y = sp.make_intervals([1, 1, 2, 2], [0, 9, 0, 9], [9, 10, 9, 10], [NAN, 10, NAN, 20])
    with warns("group-changes-between-visits"):
        table = sp.describe(None, y, by=["off", "on"] * 2)
    assert_allclose(table.loc[["events", "event_rate"]], [[27, 3, 30], [1.5, 1.5, 1.5]])


def test_mistakes_with_intervals_name_their_cure():
    table = pd.DataFrame({"id": np.arange(40) // 4, "t": np.arange(40) % 4 + 1, "n": 1})
    table["late"] = table["t"] > 2
    options = {"id": "id", "time": "t", "count": "n"}
    with pytest.raises(ValueError, match="join them into one"):
        sp.intervals_from_frame(table, stratum=["late", "id"], **options)
    X, y = sp.intervals_from_frame(table, covariates=["late"], **options)
    with pytest.raises(ValueError, match="'late' only repeats time"):
        sp.PoissonLikelihoodRegressor(baseline="spline").fit(X, y)
    with pytest.raises(ValueError, match="no meaning in the interval layout"):
        sp.metrics.panel_concordance(y, X["late"])


def test_a_score_warns_where_the_steps_are_flat():
    X = pd.DataFrame({"x": [0, 0, 1, 1]})
    train, test = (
        sp.make_intervals([1, 1, 2, 2], [0, 1] * 2, [1, 2] * 2, count)
        for count in ([1, 0, 3, 0], [1, 1, 3, 0])
    )
    with warns("no-robust-errors", n_subjects=2):
        model = sp.PoissonLikelihoodRegressor().fit(X, train)
    with warns("events-on-flat-baseline", n_visits=1):
        assert model.score(X, test) < 0
