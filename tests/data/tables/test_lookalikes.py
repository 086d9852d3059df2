"""Tables that look like another kind of data."""

import numpy as np
import pandas as pd
import pytest

import skpanel as sp

from ...cautions import recorded, warns
from ...studies import data_file
from ..small import CASES, NAMES, table


def cautions(read, *args, **options):
    """The warnings that this reading gives, by their codes."""
    with recorded() as found:
        read(*args, **options)
    return {warning.code: warning for warning in found}


def test_times_that_do_not_run_from_entry():
    with warns("times-not-from-entry", column="year", earliest=2015) as found:
        sp.read_panel(CASES / "calendar_years.csv", id="id", time="year", count="n")
    assert "`start`" in found[0].cures[0]
    ages = table(*((i, 50 + i + k, 2, 50 + i) for i in range(4) for k in (1, 2)), extra=["entry"])
    assert "times-not-from-entry" in cautions(sp.panel_from_frame, ages, **NAMES)
    assert not cautions(sp.panel_from_frame, ages, **NAMES, start="entry")
    long_wait = ages.assign(count=[100, 2] * 4)
    assert not cautions(sp.panel_from_frame, long_wait, **NAMES)
    assert not cautions(sp.panel_from_frame, table((1, 2000, 3), (2, 2000, 0)), **NAMES)


def test_counts_that_rise_with_the_gaps_are_not_called_cumulative():
    rows = [(i, time, count) for i in range(20) for time, count in [(1, 5), (6, 24), (36, 150)]]
    assert not cautions(sp.panel_from_frame, table(*rows), **NAMES)
    evenly = table(*rows).assign(time=[1, 2, 3] * 20)
    found = cautions(sp.panel_from_frame, evenly, **NAMES)
    assert "cumulative=True" in found["counts-look-cumulative"].cures[0]


def test_exact_event_times():
    events, ends = [(1, 2, 1), (2, 4, 1)], [(i, 10, 0) for i in (1, 2, 3, 4)]
    assert "times-look-like-events" in cautions(sp.panel_from_frame, table(*events, *ends), **NAMES)
    alone = table(*events, (3, 0, 0)).assign(end=10)
    assert "times-look-like-events" in cautions(
        sp.panel_from_frame, alone, **NAMES, follow_up="end"
    )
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
        ("bladder_116", "month", "new_tumors", ["times-look-like-events"]),
        ("bladder_116", "month", "total_tumors", ["counts-look-cumulative"]),
    ],
)
def test_real_trials_get_only_true_warnings(name, time, count, expected):
    path = data_file(f"{name}.csv")
    said = cautions(sp.read_panel, path, id="id", time=time, count=count, blank="carry")
    assert list(said) == expected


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


@pytest.mark.parametrize("is_late", [False, True])
def test_counts_by_period_with_some_periods_missing(is_late):
    rng = np.random.default_rng(0)
    units = rng.uniform(0.2, 2, (100, 8))
    count = rng.poisson(rng.gamma(2, 1, (100, 1)) * units * np.arange(1, 9))
    seen = np.arange(8) >= rng.integers(4, size=(100, 1)) if is_late else rng.random((100, 8)) < 0.8
    subject, start = np.nonzero(seen)
    rows = pd.DataFrame({"id": subject, "start": start, "time": start + 1, "units": units[seen]})
    rows["own"], rows["total"] = count[seen], count.cumsum(axis=1)[seen]
    rows["new"] = rows.groupby("id")["total"].diff().fillna(rows["total"])

    def said(count, **options):
        return cautions(sp.intervals_from_frame, rows, id="id", time="time", count=count, **options)

    assert said("own")["missing-periods"].facts["column"] == "own"
    assert "name it with `since`" in said("own", exposure="units")["missing-periods"].cures[0]
    assert not said("own", since="start")
    assert not said("new")
    assert not said("total", cumulative=True)


@pytest.mark.parametrize(("column", "slip"), [("day", "2032-04-01"), ("entry", "2013-01-01")])
def test_a_slip_in_a_year(column, slip):
    visits = pd.DataFrame({"id": np.repeat(list("abcdefghij"), 3), "n": [1, 0, 2] * 10})
    visits = visits.assign(entry="2023-01-01", day=["2023-02-01", "2023-03-01", "2023-04-01"] * 10)
    names = {"id": "id", "time": "day", "count": "n", "start": "entry"}
    assert not cautions(sp.panel_from_frame, visits, **names)
    visits.loc[[5] if column == "day" else [3, 4, 5], column] = slip
    with warns("stray-date", subject="b", start="entry", time="day"):
        sp.panel_from_frame(visits, **names)


def inspections(seed, shape, log_opens, keeps_count=False):
    """Machines of any age up to ten years, seen about quarterly, from some time before today."""
    rng, tables = np.random.default_rng(seed), []
    for k in range(60):
        age = rng.uniform(1, 10)
        time = np.cumsum(rng.uniform(0.2, 0.3, 50))
        total = rng.poisson(rng.gamma(2, 1) * np.diff(time**shape, prepend=0)).cumsum()
        is_kept = (time < age) & (time > age - log_opens)
        count = np.diff(total[is_kept], prepend=0) if keeps_count else np.diff(total, prepend=0)
        count = count if keeps_count else count[is_kept]
        tables.append(pd.DataFrame({"id": k, "time": time[is_kept], "count": count}))
    return pd.concat(tables)


@pytest.mark.parametrize("read", [sp.panel_from_frame, sp.intervals_from_frame])
@pytest.mark.parametrize("shape", [0.7, 1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_a_log_that_began_after_entry(read, shape, seed):
    roles = {"id": "id", "time": "time", "count": "count"}
    found = cautions(read, inspections(seed, shape, 4), **roles)
    assert "`since`" in found["late-records"].cures[0]
    assert not cautions(read, inspections(seed, shape, 4, keeps_count=True), **roles)
    assert not cautions(read, inspections(seed, shape, 10), **roles)


def test_calendar_years_without_starts_make_no_meter_of_a_population():
    state, year = np.divmod(np.arange(200), 20)
    rows = pd.DataFrame({"id": state, "time": 1980 + year, "count": year % 3 + 5})
    rows["people"] = 1e6 * (1 + state) * 1.01**year
    roles = {"id": "id", "time": "time", "count": "count", "exposure": "people"}
    found = cautions(sp.intervals_from_frame, rows, **roles)
    assert "one clock for all" in found["times-not-from-entry"].cures[-1]
    assert "exposure-looks-like-meter" not in found
