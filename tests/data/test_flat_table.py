"""The flat table that solvers read, against values worked out by hand."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest

import skpanel as sp
from skpanel.data._flat_table import OF_INTERVALS, OF_RUNS, Panel
from skpanel.data._merging import merged
from skpanel.data._y_intervals import as_either

COLUMNS = ("offsets", "time", "count", "follow_up", "terminal", "since", *OF_RUNS, *OF_INTERVALS)


def as_lists(panel, names=COLUMNS):
    return {name: getattr(panel, name).tolist() for name in names}


def intervals(terminal=None):
    """Subject a has three visits, b has one and c has two."""
    y = sp.make_intervals(
        list("aaabcc"), [0, 1, 3, 0, 0, 2], [1, 3, 4, 5, 2, 6], [2, 0, 1, 4, 0, 3]
    )
    if terminal is None:
        return y
    flagged = np.empty(len(y), dtype=[*y.dtype.descr, ("terminal", "?")])
    for field in y.dtype.names:
        flagged[field] = y[field]
    flagged["terminal"] = terminal
    return flagged


def test_both_layouts_give_the_same_table():
    by_subject = sp.make_panel([[1, 3, 4], [5], [2, 6]], [[2, 0, 1], [4], [0, 3]])
    one = merged(as_either(by_subject), np.array([[7.0], [8], [9]]))
    other = merged(as_either(intervals()), np.array([[7.0], [7], [7], [8], [9], [9]]))
    expected = {
        "offsets": [0, 3, 4, 6],
        "time": [1, 3, 4, 5, 2, 6],
        "count": [2, 0, 1, 4, 0, 3],
        "follow_up": [4, 5, 6],
        "terminal": [False] * 3,
        "since": [0, 1, 3, 0, 0, 2],
        "entry": [0, 0, 0],
        "exposure": [1, 1, 1],
        "stratum": [0, 0, 0],
        "owner": [0, 1, 2],
        "is_visit": [True] * 6,
        "is_exact": [False] * 6,
    }
    # Only the rows of X differ, since X has one for each record of y.
    assert as_lists(one) == expected | {"row": [0, 1, 2]}
    assert as_lists(other) == expected | {"row": [0, 3, 4]}
    assert one.is_plain
    assert other.is_plain


def test_select_keeps_owner_and_row():
    names = ("owner", "row", "offsets", "time")
    by_subject = as_either(sp.make_panel([[1, 3], [5], [2]], [[2, 0], [4], [0]]))
    part = by_subject.select(np.array([True, False, True]))
    assert as_lists(part, names) == {
        "owner": [0, 2],
        "row": [0, 2],
        "offsets": [0, 2, 3],
        "time": [1, 3, 2],
    }
    last = part.select(np.array([False, True]))
    assert as_lists(last, names) == {"owner": [2], "row": [2], "offsets": [0, 1], "time": [2]}

    # With y reversed, a's rows are 5, 4 and 3, b's is 2, and c's are 1 and 0.
    rows = as_either(intervals()[::-1])
    part = rows.select(np.array([False, True, True, False, True, False]))
    assert as_lists(part, names) == {
        "owner": [0, 0, 2],
        "row": [4, 3, 1],
        "offsets": [0, 1, 2, 3],
        "time": [3, 4, 2],
    }
    assert part.subject_ids.tolist() == ["a", "b", "c"]


def test_a_terminal_event_reaches_the_run_that_ends_its_subject():
    y = intervals(terminal=[0, 0, 1, 0, 0, 1])
    # Subject a's covariate changes after its first visit, so it has two runs.
    runs = merged(as_either(y), np.array([[6.0], [7], [7], [8], [9], [9]]))
    assert as_lists(runs, ("owner", "entry", "follow_up", "terminal")) == {
        "owner": [0, 0, 1, 2],
        "entry": [0, 1, 0, 0],
        "follow_up": [1, 4, 5, 6],
        "terminal": [False, True, False, True],
    }


def test_a_terminal_event_before_the_last_row_is_refused():
    with pytest.raises(ValueError, match=r"'a' has a terminal event in the row \(1, 3\] at pos"):
        as_either(intervals(terminal=[0, 1, 0, 0, 0, 0]))


def test_the_state_of_released_runs_loads():
    # Runs had each optional column as a field, an array of ids, and a `row` for each interval.
    state = {
        "offsets": np.array([0, 2, 3, 5]),
        "time": np.array([2.0, 3, 4, 2, 6]),
        "count": np.array([2.0, 0, 1, 0, 3]),
        "follow_up": np.array([3.0, 4, 6]),
        "terminal": np.zeros(3, dtype=bool),
        "entry": np.array([1.0, 3, 0]),
        "exposure": np.array([1, 0.5, 2]),
        "stratum": np.array([0, 0, 1]),
        "owner": np.array([0, 0, 1]),
        "is_visit": np.array([True, False, True, True, True]),
        "is_exact": np.array([False, False, False, False, True]),
        "row": np.array([2, 3, 4, 0, 1]),
        "ids": np.array(["a", "b"], dtype=object),
        "strata": np.array(["north", "south"], dtype=object),
    }
    released = pickle.Unpickler(io.BytesIO()).find_class("skpanel.data._flat_intervals", "Runs")
    assert released is Panel
    panel = Panel.__new__(Panel)
    panel.__setstate__(state)

    unchanged = {name: state[name].tolist() for name in COLUMNS if name in state}
    assert as_lists(panel) == unchanged | {"row": [2, 4, 0], "since": [1, 2, 3, 0, 2]}
    assert panel.subject_ids.equals(pd.Index(["a", "b"]))
    assert panel.stratum_labels().tolist() == ["north", "north", "south"]
    assert panel.reported.tolist() == [2, 1, 1, 0, 3]
    assert as_lists(pickle.loads(pickle.dumps(panel))) == as_lists(panel)
