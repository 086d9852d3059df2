import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import skpanel as sp

from ..studies import as_intervals

X, y = sp.datasets.load_bladder()
X = X[["thiotepa", "number"]].assign(size=X["size"].where(X["size"] < 6), kind=X["number"] > 1)
X["kind"] = X["kind"].map({True: "several", False: "one"})
WEIGHT = np.arange(len(X)) % 4


def test_frequencies_describe_the_study_with_its_subjects_repeated():
    rows = np.repeat(np.arange(len(X)), WEIGHT)
    repeated = sp.describe(X.iloc[rows].reset_index(drop=True), y[rows], by="thiotepa")
    assert_frame_equal(sp.describe(X, y, by="thiotepa", sample_weight=WEIGHT), repeated)


def test_probability_weights_total_the_subjects_in_either_layout():
    options = {"weight_type": "probability"}
    table = sp.describe(X, y, sample_weight=WEIGHT / 1000, **options)
    assert table.loc["subjects", "all"] == pytest.approx(np.count_nonzero(WEIGHT))
    rows, intervals = as_intervals(X.assign(weight=WEIGHT), y)
    long = sp.describe(rows[list(X)], intervals, sample_weight=rows["weight"], **options)
    shared = ["subjects", "events", "event_rate", "median_visits", "size, sd", "kind[one]"]
    assert_frame_equal(long.loc[shared], table.loc[shared])
    with pytest.raises(ValueError, match=r"several values.*sample_weight"):
        sp.describe(None, intervals, sample_weight=np.arange(len(intervals)))
