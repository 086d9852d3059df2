"""Tables with one row per visit, to a study and back."""

import datetime
import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from skpanel import make_panel, panel_from_frame, panel_to_frame

from ...cautions import warns
from ...studies import awkward_study
from ..small import as_lists

COLUMNS = {"id": "who", "time": "month", "count": "new", "covariates": ["dose"]}


@pytest.fixture
def visits():
    return pd.DataFrame(
        {
            "who": ["bo", "al", "al", "cy", "al", "bo"],
            "month": [5.0, 6, 0, 0, 3, 2],
            "new": [0.0, 2, 0, 0, 1, 0],
            "total": [0.0, 3, 0, 0, 1, 0],
            "dose": [1.0, 2, 2, 3, 2, 1],
            "end": [5.0, 9, 9, 4, 9, 5],
            "died": [0, 1, 0, 1, 0, 0],
        }
    )


@pytest.mark.parametrize("library", ["pandas", "polars"])
@pytest.mark.parametrize("counts", [{"count": "new"}, {"count": "total", "cumulative": True}])
def test_table_of_visits(visits, library, counts):
    before = visits.copy()
    frame = visits if library == "pandas" else pl.DataFrame(visits.to_dict("list"))
    X, y = panel_from_frame(frame, **COLUMNS | counts, follow_up="end", terminal="died")
    assert X["dose"].to_dict() == {"al": 2, "bo": 1, "cy": 3}
    assert as_lists(y) == [([3, 6], [1, 2], 9, True), ([2, 5], [0, 0], 5, False), ([], [], 4, True)]
    assert not y["time"][0].flags.writeable
    assert not y["count"][0].flags.writeable
    pd.testing.assert_frame_equal(visits, before)


def test_blank_visit_for_a_subject_never_seen(visits):
    visits.loc[3, ["month", "new"]] = np.nan
    assert as_lists(panel_from_frame(visits, **COLUMNS, follow_up="end")[1])[2] == (
        [],
        [],
        4,
        False,
    )


@pytest.mark.parametrize(
    ("column", "value", "options", "message"),
    [
        ("month", -1, {}, "negative value"),
        ("new", -1, {}, "negative value"),
        ("new", np.inf, {}, "infinite value"),
        ("month", np.nan, {}, "missing value"),
        ("dose", np.nan, {}, "missing value"),
        ("dose", 7, {}, "changes between visits"),
        ("month", 3, {}, "repeated visit time"),
        ("total", 0.5, {"count": "total", "cumulative": True}, "falls from 1 to 0.5"),
        ("end", 8, {"follow_up": "end"}, "changes between visits"),
        ("died", 2, {"terminal": "died"}, "the value 2"),
        ("new", "two", {}, "not a number"),
    ],
)
def test_errors_name_the_subject_the_column_and_a_cure(visits, column, value, options, message):
    visits[column] = visits[column].astype(object if isinstance(value, str) else float)
    visits.loc[1, column] = value
    with pytest.raises(ValueError, match=rf"Subject 'al' .*{message}.* column '{column}'\. \w+"):
        panel_from_frame(visits, **COLUMNS | options)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"end": 4}, {"follow_up": "end"}, "'al' has a visit at month 6, after follow-up"),
        ({"new": 1}, {}, "'al' has a count of 1 at time 0"),
        ({"dose": np.inf}, {}, "infinite value in column 'dose'"),
        ({"died": [0, 0, 0, 0, 1, 0]}, {"terminal": "died"}, "'al' has a terminal event before"),
        ({"who": ["a", None, "b", "c", "d", "e"]}, {"missing": "drop"}, "Row 2 .*'who'"),
        ({"dose": np.nan}, {"missing": "drop"}, "Every subject"),
        ({}, {"time": "Months"}, "Did you mean 'month'"),
        ({}, {"blank": "gap"}, "one of 'raise', 'carry'"),
        ({"dose": [[1]] * 6}, {}, "'dose' holds lists"),
        ({}, {"missing": "skip"}, "one of 'raise', 'drop', 'keep'"),
    ],
)
def test_other_refusals(visits, change, options, message):
    with pytest.raises(ValueError, match=message):
        panel_from_frame(visits.assign(**change), **COLUMNS | options)


def test_drop_removes_whole_subjects(visits):
    visits.loc[1, "new"] = np.nan
    with warns("dropped-subjects", n_subjects=1, n_in_all=3, columns=["new"], subjects=["al"]):
        X, y = panel_from_frame(visits, **COLUMNS, missing="drop")
    assert list(X.index) == ["bo", "cy"]
    assert as_lists(y)[0][0] == [2, 5]


@pytest.mark.parametrize(
    "convert", [pd.Timestamp, datetime.date.fromisoformat, str, lambda d: int(d.replace("-", ""))]
)
def test_dates(convert):
    frame = pd.DataFrame(
        {
            "seen": [convert("2020-03-01"), convert("2020-02-03")],
            "entry": convert("2020-02-01"),
            "left": convert("2020-03-02"),
            "n": [1, 2],
            "id": 7,
        }
    )
    columns = {"id": "id", "time": "seen", "count": "n", "follow_up": "left"}
    assert as_lists(panel_from_frame(frame, **columns, start="entry")[1]) == [
        ([2, 29], [2, 1], 30, False)
    ]
    with pytest.raises(ValueError, match=r"holds dates.*start"):
        panel_from_frame(frame, **columns)
    with pytest.raises(ValueError, match=r"Subject 7 .*before entry"):
        panel_from_frame(frame, **columns, start="left")


@pytest.mark.parametrize("seed", range(3))
def test_round_trips(seed):
    X, y, _ = awkward_study(seed)
    frame = panel_to_frame(X, y).sample(frac=1, random_state=seed)
    names = {name: name for name in ("id", "time", "count", "follow_up", "terminal")}
    X_back, y_back = panel_from_frame(frame, **names, covariates=["x0", "x1", "x2"])
    assert_array_equal(X_back, X)
    assert as_lists(y_back) == as_lists(y)
    saved = io.BytesIO()
    np.save(saved, y)
    assert b"skpanel" not in saved.getvalue()


@pytest.mark.parametrize(
    ("seen", "message"),
    [
        (["2020-02-03", "2020-02-04", "2020-02-30"], "'2020-02-30', which is no ISO date"),
        (["01/03/2020"] * 3, "no ISO date"),
        ([20200203, 20200204, 20200299], "20200299, which is no ISO date"),
        ([15022020, 16022020, 1032020], "looks like a date"),
    ],
)
def test_doubtful_dates_are_refused(seen, message):
    frame = pd.DataFrame({"id": 7, "seen": seen, "n": 0, "entry": "2020-01-01"})
    with pytest.raises(ValueError, match=f"Subject 7 .*{message}"):
        panel_from_frame(frame, id="id", time="seen", count="n", start="entry")


def test_single_precision_time_at_the_end_of_follow_up():
    assert len(make_panel([np.float32([1.1])], [[0]], follow_up=[1.1])["time"][0]) == 1
