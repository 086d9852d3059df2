"""Tables whose rows end at events."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skpanel as sp

from ...cautions import warns

CASES = Path(__file__).parents[2] / "cases"
START_STOP = {"id": "id", "since": "start", "time": "stop", "count": "event"}
NAMES = {"id": "id", "time": "t", "count": "n"}
NAN = np.nan


@pytest.fixture(params=["frame", "reversed frame", "file"])
def read(request, tmp_path):
    def reader(columns, **options):
        frame = pd.DataFrame({"id": "a"} | columns)
        if request.param == "file":
            frame.to_csv(tmp_path / "table.csv", index=False)
            return sp.read_intervals(tmp_path / "table.csv", **NAMES | options)
        frame = frame if request.param == "frame" else frame[::-1]
        return sp.intervals_from_frame(frame, **NAMES | options)

    return reader


def records(y):
    """Since, time, count and exposure, on which a minus sign marks an exact row."""
    return np.column_stack([y[field] for field in ("since", "time", "count", "exposure")])


def test_flags_mix_events_with_visits(read):
    table = {"t": [0, 2, 3, 5, 8], "n": [0, 1, NAN, 4, 1], "e": [NAN, 1, NAN, 0, 1]}
    y = read(table, exact="e", blank="carry")[1]
    assert_array_equal(records(y), [[0, 2, 1, -1], [2, 3, NAN, 1], [3, 5, 4, 1], [5, 8, 1, -1]])


def test_a_file_may_write_flags_as_words(tmp_path):
    (path := tmp_path / "table.csv").write_text("id;t;n;Timed\n1;2;1;yes\n1;5;3;No\n")
    assert sp.read_intervals(path, **NAMES, exact="timed")[1]["exposure"].tolist() == [-1, 1]


@pytest.mark.parametrize(
    ("table", "options"),
    [
        ({"t": [2, 2, 5, 9], "n": [1, 1, 1, 0]}, {}),
        ({"t": [20.3 - 18.3 + 1e-14, 2, 5, 9], "n": [1, 1, 1, 0]}, {}),
        ({"s": [0, 2, 2, 5], "t": [2, 2, 5, 9], "n": [1, 1, 1, 0]}, {"since": "s"}),
        ({"t": [2, 2, 5, 9], "n": [1, 2, 3, 3]}, {"cumulative": True}),
        (
            {"t": ["2020-01-03", "2020-01-03", "2020-01-06", "2020-01-10"], "n": [1, 1, 1, 0]},
            {"start": "entry"},
        ),
    ],
)
def test_tied_events_join_the_row_before(read, table, options):
    y = read(table | {"entry": "2020-01-01"}, exact=True, **options)[1]
    assert_allclose(records(y), [[0, 2, 2, -1], [2, 2, 0, -1], [2, 5, 1, -1], [5, 9, 0, -1]])


def test_a_total_exposure_beside_a_tie(read):
    y = read({"t": [2, 2, 5], "n": [1, 1, 0], "h": [8, 0, 3]}, exact=True, total_exposure="h")[1]
    assert_array_equal(records(y), [[0, 2, 2, -4], [2, 2, 0, -4], [2, 5, 0, -1]])


def test_a_value_measured_at_an_event_does_not_explain_it(read):
    X, y = read({"t": [0, 2, 5], "n": [0, 1, 1], "x": [10, 20, 30]}, exact=True, lagged="x")
    assert (X["x"].tolist(), y["time"].tolist()) == ([10, 20], [2, 5])


def test_several_types_and_a_gap(read):
    table = {"t": [2, 3, 7], "n": [1, 0, 0], "m": [0, NAN, 1]}
    y = read(table, count=["n", "m"], exact=True, blank="gap")[1]
    assert_array_equal(y["stratum"], list("nnnmm"))
    assert_array_equal(records(y)[3:], [[0, 2, 0, -1], [3, 7, 1, -1]])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"e": [1, 2]}, {"exact": "e"}, "the value 2 in column 'e'"),
        ({"e": [1, NAN]}, {"exact": "e"}, "missing value in column 'e'"),
        ({}, {"exact": [True, False]}, "name of a column of flags"),
        ({"t": [2, 2]}, {}, "repeated visit time.* exact=True"),
        ({"t": [2, 2]}, {"exact": True, "covariates": "x"}, "two rows at the time 2"),
        ({"t": [2, 2]}, {"exact": True, "total_exposure": "x"}, "has no length"),
        ({"x": [1, 0]}, {"exact": True, "exposure": "x"}, r"zero exposure \(2, 4\]"),
    ],
)
def test_refusals(read, change, options, message):
    with pytest.raises(ValueError, match=message):
        read({"t": [2, 4], "n": [1, 1], "x": [1, 2]} | change, **options)


def test_to_a_frame_and_back(read):
    y = sp.make_intervals(
        list("aaaabbb"),
        [0, 2, 2, 5, 1, 4, 4],
        [2, 2, 5, 6, 4, 4, 9],
        [1, 1, NAN, 3, 0, 0, 1],
        exposure=[2, 2, 1, 1, 0, 0, 3],
        exact=[1, 1, 0, 0, 1, 1, 1],
    )
    frame = sp.panel_to_frame(np.arange(7)[:, None], y)
    assert frame["exposure"].tolist() == [2, 2, 1, 1, 0, 0, 3]
    names = {name: name for name in ("since", "time", "count", "exposure", "exact")}
    X, again = read(frame.to_dict("list"), **names, covariates="x0", blank="carry")
    assert_array_equal(records(again), records(y))
    assert X["x0"].tolist() == list(range(7))


@pytest.mark.parametrize(
    "options", [{"covariates": "treated"}, {}, {"covariates": "treated", "since": None}]
)
def test_rows_that_end_at_a_change_do_not_hide_the_events(options):
    with warns("times-look-like-events") as found:
        sp.read_intervals(CASES / "start_stop.csv", **START_STOP | options)
    assert found[0].cures[0] == "If so, set exact=True."
    sp.read_intervals(CASES / "start_stop.csv", **START_STOP | options, exact=True)


def test_deaths_after_a_transplant_are_events_and_no_totals():
    rng, rows = np.random.default_rng(0), []
    for id in range(100):
        wait, life, end = rng.exponential([40, 200, 600])
        stop, died = min(life, end), int(life < end)
        if wait < stop:
            rows += [(id, 0, wait, 0, 0), (id, wait, stop, died, 1)]
        else:
            rows += [(id, 0, stop, died, 0)]
    table = pd.DataFrame(rows, columns=["id", "start", "stop", "event", "transplant"])
    with warns("times-look-like-events") as caught:
        sp.intervals_from_frame(table, **START_STOP, covariates="transplant")
    assert len(caught) == 1
    sp.intervals_from_frame(table, **START_STOP, covariates="transplant", exact=True)


def test_the_subject_layout_names_the_cure():
    table = pd.DataFrame({"id": [1, 1, 2, 2, 3], "t": [2, 10, 4, 10, 10], "n": [1, 0, 1, 0, 0]})
    with warns("times-look-like-events") as found:
        sp.panel_from_frame(table, **NAMES)
    assert "intervals_from_frame or read_intervals, and set exact=True" in found[0].cures[0]


@pytest.mark.parametrize("rate", [0.05, 0.3, 1])
@pytest.mark.parametrize("regularity", [1, 25])
@pytest.mark.parametrize("most", [1, np.inf])
def test_visits_with_a_changing_covariate_are_silent(rate, regularity, most):
    """Even if they note only whether there was any event."""
    rng, n = np.random.default_rng(0), 60
    for _ in range(5):
        length = rng.gamma(regularity, 1 / regularity, (n, 5))
        count = np.minimum(rng.poisson(rate * rng.exponential(size=(n, 1)) * length), most)
        table = pd.DataFrame({"id": np.repeat(range(n), 5), "t": length.cumsum(axis=1).ravel()})
        table = table.assign(n=count.ravel(), x=rng.normal(size=5 * n))
        sp.intervals_from_frame(table, **NAMES, covariates="x")


@pytest.mark.parametrize("variant", ["plain", "blank where no event", "cut"])
def test_start_and_stop_rows_give_the_fit_of_andersen_and_gill(variant):
    table = pd.read_csv(CASES / "start_stop.csv")
    if variant == "blank where no event":
        table["event"] = table["event"].mask(
            table.duplicated("id", keep="last") & (table["event"] == 0)
        )
    options = {"covariates": "treated", "exact": True, "blank": "carry"}
    X, y = sp.intervals_from_frame(table, **START_STOP, **options)
    if variant == "cut":
        X, y = sp.split_intervals(X, y, [20, 37.5])
    model = sp.PoissonLikelihoodRegressor(small_sample=False).fit(X[["treated"]], y)
    assert_allclose([*model.coef_, *model.std_errors_], [0.02841, 0.20679], atol=1e-5)


@pytest.mark.parametrize(
    "codes", [[[2], [1]], [[1, 1, 2], [1, 1]], [[2, 2, 1], [2, 1]], [[1, 0, 2], [1, 3], [0]]]
)
def test_codes_of_status_are_no_counts(codes):
    rows = [(i, t + i / 50, n) for i, own in enumerate(codes * 10) for t, n in enumerate(own, 1)]
    with warns("counts-look-like-status", column="n") as caught:
        sp.intervals_from_frame(pd.DataFrame(rows, columns=["id", "t", "n"]), **NAMES, exact=True)
    assert len(caught) == 1


@pytest.mark.parametrize("rate", [0.02, 0.1, 0.5, 2])
@pytest.mark.parametrize("seed", range(5))
def test_events_tied_by_rounding_are_silent(seed, rate):
    counts = np.random.default_rng(seed).poisson(rate, (200, 12))
    subject, month = np.nonzero((counts > 0) | (np.arange(12) == 11))
    frame = pd.DataFrame({"id": subject, "t": month + 1, "n": counts[subject, month]})
    sp.intervals_from_frame(frame, **NAMES, exact=True)
