"""Times, blanks, wide tables, and tables that look like something else."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skpanel as sp

from .studies import data_file
from .test_data import as_lists

CASES = Path(__file__).parent / "cases"
NAMES = {"id": "id", "time": "time", "count": "count"}
NA = np.nan


def table(*rows, extra=()):
    return pd.DataFrame(rows, columns=[*NAMES, *extra])


def test_times_from_ages_are_tied():
    X, y = sp.read_panel(
        CASES / "near_ties.csv", id="id", time="age", start="entry", count="n", covariates=["arm"]
    )
    assert set(np.concatenate(y["time"])) == set(y["follow_up"]) | {0.1} == {0.1, 0.2}
    assert_allclose(sp.PseudoLikelihoodRegressor().fit(X, y).coef_, np.log(30 / 14), rtol=1e-5)


@pytest.mark.parametrize("unit", [1e-12, 1 / 365.25, 1, 1e15])
def test_visits_and_follow_up_are_merged_together_in_any_unit(unit):
    times = unit * np.array([[0.1 + 0.2], [0.3], [2015.4 - 2015.1], [0.3000001]])
    y = sp.make_panel(times, np.ones((4, 1)), follow_up=unit * np.array([0.3, 64.4 - 64.1, 1, 1]))
    one, two, three, other = np.concatenate(y["time"])
    assert one == two == three == y["follow_up"][0] == y["follow_up"][1]
    assert other == times[3, 0]
    with pytest.raises(ValueError, match="repeated visit time"):
        sp.make_panel([times[:2, 0]], [[1, 1]])


def test_a_visit_on_the_day_of_entry_up_to_rounding():
    frame = table((1, 0.3, 0, 0.1 + 0.2), (1, 2.3, 1, 0.1 + 0.2), extra=["entry"])
    assert_allclose(sp.panel_from_frame(frame, **NAMES, start="entry")[1]["time"][0], [2])


@pytest.mark.parametrize(
    "times",
    [
        1 + 4e-12 * np.arange(1000),
        np.logspace(-20, 5, 1000),
        np.random.default_rng(0).random(10**6),
    ],
    ids=["dense", "skewed", "million"],
)
def test_distinct_times_stay_distinct(times):
    kept = sp.make_panel(times.reshape(10, -1), np.zeros_like(times).reshape(10, -1))["time"]
    assert_allclose(np.stack(kept), np.sort(times.reshape(10, -1)), rtol=0, atol=2e-11)
    assert len(np.unique(np.stack(kept))) >= 0.9999 * len(times)


def berlin(day):
    return pd.Timestamp(f"2021-{day}", tz="Europe/Berlin")


@pytest.mark.parametrize(
    "source", ["pandas", "utc", "objects", "text", "polars", "csv", "dmy", "parquet"]
)
def test_zoned_dates_count_local_days(tmp_path, source):
    frame = table(*((1, berlin(d), 1, berlin("03-08")) for d in ("03-15", "04-05")), extra=["in"])
    read, path = sp.panel_from_frame, tmp_path / "study"
    if source == "utc":
        frame["time"] = frame["time"].dt.tz_convert("UTC")
    elif source in ("objects", "text"):
        frame = frame.astype(object if source == "objects" else str)
    elif source == "polars":
        frame = pl.from_pandas(frame)
    elif source == "parquet":
        frame.to_parquet(path)
    elif source != "pandas":
        frame.to_csv(path, date_format="%d.%m.%Y %H:%M%z" if source == "dmy" else None)
    if path.exists():
        read, frame = sp.read_panel, path
    assert read(frame, **NAMES, start="in")[1]["time"][0].tolist() == [7, 28]


def test_dates_in_distant_zones_count_the_time_that_passed():
    frame = table((1, "2021-03-09T06:00+01:00", 1, "2021-03-08T00:00-05:00"), extra=["in"])
    assert sp.panel_from_frame(frame, **NAMES, start="in")[1]["follow_up"] == 1


@pytest.mark.parametrize(
    ("visits", "entry", "column"),
    [
        ([berlin("03-15"), berlin("04-05")], pd.Timestamp("2021-03-08"), "in"),
        (["2021-03-15T00:00+01:00", "2021-04-05"], "2021-03-08T00:00Z", "time"),
    ],
)
def test_zoned_and_naive_dates_do_not_mix(tmp_path, visits, entry, column):
    frame = table(*((1, visit, 1, entry) for visit in visits), extra=["in"])
    frame.to_csv(tmp_path / "study.csv")
    for read, source in ((sp.panel_from_frame, frame), (sp.read_panel, tmp_path / "study.csv")):
        with pytest.raises(ValueError, match=f"Subject 1 .*without a time zone.*'{column}'"):
            read(source, **NAMES, start="in")


def test_polars_enums_keep_their_order():
    arm = pl.Series(["drug", "placebo"], dtype=pl.Enum(["placebo", "drug"]))
    frame = pl.DataFrame({"id": [1, 2], "time": 1, "count": 0, "arm": arm})
    found = sp.panel_from_frame(frame, **NAMES, covariates=["arm"])[0]["arm"]
    assert found.dtype == pd.CategoricalDtype(["placebo", "drug"], ordered=True)
    assert found.tolist() == ["drug", "placebo"]


@pytest.mark.parametrize("missing", ["raise", "drop"])
def test_padding_is_passed_over(missing):
    names = {"id": "id", "time": "week", "count": "n", "covariates": ["arm"]}
    y = sp.read_panel(CASES / "padding.csv", **names, missing=missing)[1]
    assert [count.tolist() for count in y["count"]] == [[1, 2], [3], [0, 1], [2]]
    assert y["follow_up"].tolist() == [8, 4, 8, 4]


def test_padding_may_omit_or_supply_what_is_known_of_a_subject():
    rows = [
        *[(1, NA, NA, NA, NA), (1, 2, 1, "a", 0), (NA, NA, NA, NA, NA)],
        *[(2, 2, 0, "b", 0), (2, NA, NA, "b", 1)],
        *[(3, 1, 0, "a", 1), (3, 2, 3, "a", 1), (3, NA, NA, "a", 0), (4, NA, NA, "b", 0)],
    ]
    options = NAMES | {"covariates": ["arm"], "terminal": "died"}
    X, y = sp.panel_from_frame(table(*rows, extra=["arm", "died"]), **options)
    assert X["arm"].tolist() == list("abab")
    assert as_lists(y) == [
        ([2], [1], 2, False),
        ([2], [0], 2, True),
        ([1, 2], [0, 3], 2, True),
        ([], [], 0, False),
    ]
    with pytest.raises(ValueError, match=r"Subject 1.* changes between visits"):
        sp.panel_from_frame(table((1, NA, NA, "b", 0), rows[1], extra=["arm", "died"]), **options)


@pytest.mark.parametrize(("cumulative", "counts"), [(False, [1, 3]), (True, [1, 2])])
def test_blank_counts_are_carried_on_request(cumulative, counts):
    frame = table((1, 2, 1), (1, 4, NA), (1, 6, 3), (1, 8, NA))
    with pytest.raises(ValueError, match=r"""Subject 1 .*'count'.*blank="carry\""""):
        sp.panel_from_frame(frame, **NAMES, cumulative=cumulative)
    y = sp.panel_from_frame(frame, **NAMES, cumulative=cumulative, blank="carry")[1]
    assert as_lists(y) == [([2, 6], counts, 6, False)]
    with pytest.raises(ValueError, match="missing value in column 'time'"):
        sp.panel_from_frame(table((1, NA, 1)), **NAMES, blank="carry")


def test_missing_covariates_are_kept_on_request(tmp_path):
    rows = (1, 2, 1, NA, "a"), (1, 4, 0, 61, "a"), (2, 2, 0, NA, None), (2, 3, 0, NA, None)
    frame, options = table(*rows, extra=["age", "arm"]), NAMES | {"covariates": ["age", "arm"]}
    frame.to_csv(tmp_path / "study.csv")
    with pytest.raises(ValueError, match='missing="keep"'):
        sp.panel_from_frame(frame, **options)
    for read, source in ((sp.panel_from_frame, frame), (sp.read_panel, tmp_path / "study.csv")):
        X = read(source, **options, missing="keep")[0]
        assert_array_equal(X["age"], [61, NA])
        assert X["arm"].isna().tolist() == [False, True]
    with pytest.raises(ValueError, match="missing value in column 'count'"):
        sp.panel_from_frame(frame.assign(count=[1, NA, 0, 0]), **options, missing="keep")


def cautions(read, *args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        read(*args, **options)
    return " ".join(str(w.message) for w in caught if w.category is UserWarning)


def test_times_that_do_not_run_from_entry():
    with pytest.warns(UserWarning, match="'year' start at 2015.*`start`"):
        sp.read_panel(CASES / "calendar_years.csv", id="id", time="year", count="n")
    ages = table(*((i, 50 + i + k, 2, 50 + i) for i in range(4) for k in (1, 2)), extra=["entry"])
    assert "not to run from entry" in cautions(sp.panel_from_frame, ages, **NAMES)
    assert not cautions(sp.panel_from_frame, ages, **NAMES, start="entry")
    long_wait = ages.assign(count=[100, 2] * 4)
    assert not cautions(sp.panel_from_frame, long_wait, **NAMES)
    assert not cautions(sp.panel_from_frame, table((1, 2000, 3), (2, 2000, 0)), **NAMES)


def test_counts_that_rise_with_the_gaps_are_not_called_cumulative():
    rows = [(i, time, count) for i in range(20) for time, count in [(1, 5), (6, 24), (36, 150)]]
    assert not cautions(sp.panel_from_frame, table(*rows), **NAMES)
    evenly = table(*rows).assign(time=[1, 2, 3] * 20)
    assert "cumulative=True" in cautions(sp.panel_from_frame, evenly, **NAMES)


def test_exact_event_times():
    events, ends = [(1, 2, 1), (2, 4, 1)], [(i, 10, 0) for i in (1, 2, 3, 4)]
    assert "those of events" in cautions(sp.panel_from_frame, table(*events, *ends), **NAMES)
    alone = table(*events, (3, 0, 0)).assign(end=10)
    assert "those of events" in cautions(sp.panel_from_frame, alone, **NAMES, follow_up="end")
    assert not cautions(sp.panel_from_frame, table(*events, *ends, (3, 5, 0)), **NAMES)


@pytest.mark.parametrize(
    ("name", "time", "count", "expected"),
    [
        ("bladder_85", "month", "new_tumors", []),
        ("skin_cancer", "day", "new_tumors", []),
        ("skin_cancer", "day", "new_basal", []),
        ("skin_cancer", "day", "new_squamous", []),
        ("gallstone_nausea", "week", "episodes", []),
        ("varying_dose", "time", "count", []),
        ("bladder_116", "month", "new_tumors", ["those of events"]),
        ("bladder_116", "month", "total_tumors", ["totals since entry"]),
    ],
)
def test_real_trials_get_only_true_warnings(name, time, count, expected):
    path = data_file(f"{name}.csv")
    said = cautions(sp.read_panel, path, id="id", time=time, count=count, blank="carry")
    kinds = ["run from entry", "totals since entry", "those of events"]
    assert [kind for kind in kinds if kind in said] == expected


@pytest.mark.parametrize("name", sp.datasets.__all__)
def test_our_own_studies_get_no_warning(name):
    make = getattr(sp.datasets, name)
    studies = [make()] if "load" in name else [make(30, random_state=seed) for seed in range(10)]
    for y in (study[1] for study in studies):
        if name != "load_bladder" and "count" in (y.dtype.names or ()):
            frame = sp.panel_to_frame(None, y)
            if "since" in frame:
            assert not cautions(sp.intervals_from_frame, frame, **NAMES, since="since")
        else:
            assert not cautions(sp.panel_from_frame, frame, **NAMES, follow_up="follow_up")


WIDE = pd.DataFrame(
    {"who": list("bac"), "x": [5, 6, 7], "n1": [1, 0, NA], "n2": [3, NA, NA], "t2": [9, NA, NA]}
)
VISITS = {"counts": ["n1", "n2"], "times": [4, 8], "covariates": ["x"]}


@pytest.mark.parametrize("frame", [WIDE, pl.DataFrame(WIDE.to_dict("list"))])
def test_wide_tables(frame):
    X, y = sp.panel_from_wide(frame, **VISITS)
    assert X["x"].to_dict() == {0: 5, 1: 6, 2: 7}
    assert as_lists(y) == [([4, 8], [1, 3], 8, False), ([4], [0], 4, False), ([], [], 0, False)]
    X, y = sp.panel_from_wide(frame, **VISITS | {"times": [4, "t2"]}, id="who", cumulative=True)
    assert list(X["x"].items()) == [("a", 6), ("b", 5), ("c", 7)]
    assert as_lists(y) == [([4], [0], 4, False), ([4, 9], [1, 2], 9, False), ([], [], 0, False)]


def test_a_skipped_visit_in_a_wide_table():
    frame = WIDE.assign(n1=[NA, 0, 1]).set_index("who")
    with pytest.raises(ValueError, match=r"""Subject 'b' .*'n1'.*blank="carry\""""):
        sp.panel_from_wide(frame, **VISITS)
    for options in ({"blank": "carry"}, {"cumulative": True}):
        assert as_lists(sp.panel_from_wide(frame, **VISITS, **options)[1])[0][:2] == ([8], [3])
    with pytest.warns(UserWarning, match="start at 2015"):
        sp.panel_from_wide(WIDE, **VISITS | {"times": np.array([2015, 2016])})


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"times": [4]}, "2 columns and times has 1"),
        ({}, {"times": [4, -1]}, "times holds -1"),
        ({}, {"times": [4, 4]}, "Subject 'b' has a repeated visit time"),
        ({}, {"counts": ["n1", "n1"]}, "names a column twice"),
        ({}, {"counts": ["n1", "N2"]}, "Did you mean 'n2'"),
        ({"n2": [3, -1, 0]}, {}, "Subject 'a' has a negative value.*'n2'"),
        ({"n2": [3, "two", 0]}, {}, "Subject 'a' .*not a number.*'n2'"),
        ({"n2": 1}, {"times": [4, "t2"]}, "Subject 'a' has a missing value in column 't2'"),
        ({"t2": pd.Timestamp("2020")}, {"times": [4, "t2"]}, "'t2' holds dates"),
        ({"x": [1, NA, 2]}, {}, "Subject 'a' has a missing value in column 'x'"),
        ({"who": list("aab")}, {}, "Subject 'a' has a second row"),
        ({"who": ["a", None, "b"]}, {}, "Row 2 .*'who'"),
    ],
)
def test_wide_refusals(change, options, message):
    with pytest.raises(ValueError, match=message):
        sp.panel_from_wide(WIDE.assign(**change), **VISITS | options, id="who")
