"""Tables with a column for each visit."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import skpanel as sp

from ...cautions import warns
from ..small import NA, as_lists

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
    with warns("times-not-from-entry", earliest=2015):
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
