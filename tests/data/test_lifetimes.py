"""No death is lost: one history gives one answer, however it is written down."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import skpanel as sp
from skpanel.cli import main
from skpanel.data._lifetimes import Lifetimes
from skpanel.data._y_intervals import as_either

from ..cautions import ignoring, warns

NAN = np.nan
ENDS = {"follow_up": "end", "terminal": "died"}
ROLES = {"id": "id", "time": "t", "count": "n", "covariates": ["arm"]}


def history(seed, n=120):
    """Tables of subjects and of their visits. Some die or leave at once, or before a visit."""
    rng = np.random.default_rng(seed)
    arm, frailty = rng.integers(2, size=n), rng.gamma(1.2, size=n)
    death = rng.exponential(20 / frailty / 2.0**arm).round()
    end = np.minimum(death, rng.integers(0, 60, n).clip(max=16))
    people = pd.DataFrame({"id": range(n), "arm": arm, "end": end, "died": 1 * (death == end)})
    people["site"] = rng.choice(["north", "south"], n)
    people.loc[:3, ["end", "died"]] = [[0, 1], [0, 0], [2, 1], [2, 0]]
    visits = people.merge(pd.DataFrame({"t": [4.0, 8, 12, 16]}), how="cross").query("t <= end")
    mean = frailty[visits["id"]]
    return people, visits.assign(n=rng.poisson(mean), m=rng.poisson(mean / 2))


def tables(people, visits):
    """The history in each way that a table can list those who had no visit, with its keywords."""
    unseen = people[~people["id"].isin(visits["id"])]
    after = people[(people["end"] % 4 > 0) | (people["end"] == 0)]
    closed = pd.concat([visits.assign(died=visits["died"] * (visits["t"] == visits["end"])), after])
    closed["t"] = closed["t"].fillna(closed["end"])
    return {
        "entry rows": (pd.concat([people.assign(t=0, n=0, m=0), visits]), ENDS),
        "empty rows": (pd.concat([visits, unseen]), ENDS),
        "closing rows": (closed, {"terminal": "died", "blank": "carry"}),
        "gaps": (closed, {"terminal": "died", "blank": "gap"}),
    }


def rewritings(X, y, path):
    """The study as it is, cut into periods, and saved as a file and read again."""
    yield X, y
    pieces = sp.split_intervals(X, y, at=[1, 6])
    yield pieces[0].drop(columns="period"), pieces[1]
    table = sp.panel_to_frame(*pieces)
    table.to_csv(path, index=False)
    named = {name: name for name in ("id", "since", "time", "count", "stratum", "terminal")}
    named |= {name: name for name in ("exposure", "exact") if name in table}
    yield sp.read_intervals(path, covariates=["arm"], blank="carry", **named)


def fit(X, y):
    model = sp.JointFrailtyRegressor(baseline="power", frailty_power=0.7).fit(X, y)
    return model.summary(part="all")[["coef", "std_error"]]


def check_lives(X, y, people):
    lives = Lifetimes.of(y, as_either(y)).with_covariates(X.to_numpy(float))
    found = np.column_stack([lives.owner, lives.X, lives.stop, lives.died])
    assert_array_equal(found, people[["id", "arm", "end", "died"]])
    assert not lives.start.any()
    table, arms = sp.describe(X, y, by="arm").drop(columns="all"), people.groupby("arm")
    assert_array_equal(table.loc["subjects"], arms.size())
    assert_array_equal(table.loc["terminal_events"], arms["died"].sum())
    assert_array_equal(table.loc["follow_up"], arms["end"].sum())
    assert_allclose(table.loc["terminal_event_share"], arms["died"].mean())
    assert_allclose(table.loc["terminal_event_rate"], arms["died"].sum() / arms["end"].sum())


def check_alike(studies, people):
    first = None
    for X, y in studies:
        check_lives(X, y, people)
        found = sp.describe(X, y, by="arm"), fit(X, y)
        first = first or found
        for ours, theirs in zip(found, first, strict=True):
            assert_frame_equal(ours, theirs, rtol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_every_layout_gives_the_same_lives_description_and_fit(seed, tmp_path):
    people, visits = history(seed)

    def studies():
        wide = people.join(visits.pivot(index="id", columns="t", values="n").rename(columns=str))
        times = [4.0, 8.0, 12.0, 16.0]
        counts, shuffled = list(map(str, times)), wide.sample(frac=1, random_state=0)
        study = sp.panel_from_wide(
            shuffled, id="id", counts=counts, times=times, covariates=["arm"], **ENDS
        )
        yield from rewritings(*study, tmp_path / "a.csv")
        named = {name: name for name in ("id", "time", "count", "follow_up", "terminal")}
        yield sp.intervals_from_frame(sp.panel_to_frame(*study), covariates=["arm"], **named)
        for name, (table, options) in tables(people, visits).items():
            yield sp.intervals_from_frame(table, **ROLES, **options)
            if name != "gaps":
                yield sp.panel_from_frame(table, **ROLES, **options)

    check_alike(studies(), people)


@pytest.mark.parametrize("count", ["n", ["n", "m"]])
@pytest.mark.parametrize("stratum", [None, "site"])
def test_so_do_types_and_strata(count, stratum, tmp_path):
    people, visits = history(5)
    roles = ROLES | {"count": count, "stratum": stratum}
    read = (
        sp.intervals_from_frame(table, **roles, **options)
        for table, options in tables(people, visits).values()
    )
    check_alike([*rewritings(*next(read), tmp_path / "a.csv"), *read], people)


def test_so_do_exact_times(tmp_path):
    people, visits = history(6)
    events = visits.loc[visits.index.repeat(visits["n"].clip(upper=2))].assign(what="event")
    ends = people.assign(t=people["end"], what=np.where(people["died"], "death", "left"))
    roles = ROLES | {"count": "what", "event": "event"}
    listed = pd.concat([events, people[~people["id"].isin(events["id"])]])
    coded = sp.intervals_from_frame(pd.concat([events, ends]), **roles, terminal_event="death")
    with ignoring("ends-read-as-events"):
        flagged = sp.intervals_from_frame(listed, **roles, **ENDS)
    check_alike([*rewritings(*coded, tmp_path / "a.csv"), flagged], people)


@pytest.mark.parametrize("layout", ["", "--stratum site"])
def test_the_command_counts_every_death_with_its_weight(layout, tmp_path, capsys):
    people, visits = history(7)
    table = tables(people, visits)["empty rows"][0]
    table.assign(w=table["id"] % 3).to_csv(tmp_path / "a.csv", index=False)
    flags = "--id id --time t --count n --follow-up end --terminal died --group arm --format json"
    main(["describe", str(tmp_path / "a.csv"), *f"{flags} --sample-weight w {layout}".split()])
    found = json.loads(capsys.readouterr().out)
    [deaths] = [row for row in found["results"] if row["statistic"] == "terminal_events"]
    expected = (people["died"] * (people["id"] % 3)).groupby(people["arm"]).sum()
    assert [deaths["0"], deaths["1"]] == expected.tolist()
    assert (found["subjects"], found["warning_codes"]) == (len(people), [])


DOSES = pd.DataFrame(
    {
        "id": [1, 1, 1, 1, 2, 2, 3, 3],
        "t": [0, 4, 5, 7, 0, 4, 0, 2],
        "n": [0, 1, NAN, NAN, 0, 2, 0, NAN],
        "dose": [5, 10, 20, 30, 5, 10, 40, 50],
        "died": [0, 0, 0, 1, 0, 0, 0, 1],
    }
)


@pytest.mark.parametrize("blank", ["carry", "gap"])
@pytest.mark.parametrize(
    ("role", "doses"), [("covariates", [10, 20, 30, 10, 50]), ("lagged", [5, 10, 20, 5, 40])]
)
def test_a_covariate_may_change_after_the_last_visit(blank, role, doses):
    roles = ROLES | {"covariates": [], role: ["dose"]}
    X, y = sp.intervals_from_frame(DOSES, **roles, terminal="died", blank=blank)
    lives = Lifetimes.of(y, as_either(y)).with_covariates(X.to_numpy(float))
    assert (lives.X[:, 0].tolist(), lives.stop.tolist()) == (doses, [4, 5, 7, 4, 2])
    table = sp.describe(X, y, by=X["dose"])
    assert table.loc[["terminal_events", "follow_up"], doses[2]].tolist() == [1, 2]


def test_make_intervals_keeps_the_unvisited_without_a_warning():
    y = sp.make_intervals([1, 2, 2], [0, 0, 1], [4, 1, 2], [3, NAN, NAN], terminal=[0, 0, 1])
    found = sp.describe(None, y)["all"]
    assert found[["subjects", "visits", "terminal_events", "follow_up"]].tolist() == [2, 1, 1, 6]


def test_a_forecast_counts_the_unvisited_dead_as_dead():
    y = sp.make_intervals([1, 2, 3], 0, [4, 4, 1], [3, 5, NAN], terminal=[0, 0, 1])
    model = sp.PoissonLikelihoodRegressor(baseline="constant").fit(None, y)
    with warns("forecast-after-terminal-event", n_subjects=1):
        assert_allclose(sp.forecast(model, None, y, 1)["mean"], [1, 1, 0])


def blank_arm(died):
    rows = {"id": [1, 2, 3], "t": [4, 4, NAN], "n": [1, 2, NAN], "arm": [0, 1, NAN]}
    return pd.DataFrame(rows | {"end": [4, 6, 2], "died": [0, 1, died]})


def test_a_death_without_covariates_is_a_missing_value():
    with pytest.raises(ValueError, match=r"Subject 3 .*missing value.*'arm'"):
        sp.intervals_from_frame(blank_arm(1), **ROLES, **ENDS)
    with warns("dropped-subjects", subjects=[3]):
        sp.intervals_from_frame(blank_arm(1), **ROLES, **ENDS, missing="drop")
    X, y = sp.intervals_from_frame(blank_arm(1), **ROLES, **ENDS, missing="keep")
    assert X.index[y["terminal"]].tolist() == [2, 3]
    with warns("subjects-without-intervals", subjects=[3]):
        sp.intervals_from_frame(blank_arm(0), **ROLES, **ENDS)


def test_a_death_needs_its_entry_where_some_enter_late():
    table = blank_arm(1).assign(arm=[0, 1, 1], since=[0, 1, NAN])
    with pytest.raises(ValueError, match=r"Subject 3 .*missing value.*'since'"):
        sp.intervals_from_frame(table, **ROLES, **ENDS, since="since")
    table.loc[2, ["since", "t"]] = [1.5, 2]
    _, y = sp.intervals_from_frame(table, **ROLES, **ENDS, since="since", blank="carry")
    assert y[["since", "time", "terminal"]][-1].tolist() == (1.5, 2, True)


EARLY = pd.DataFrame({"id": "Z", "t": [4, 8], "n": [1, 2], "arm": 0, "end": 5, "died": 1})
FLAGGED = EARLY.assign(died=[1, 0])
WIDE = pd.DataFrame({"id": ["Z"], "a": 1, "b": 2, "end": 5, "died": 1})
CODED = EARLY.assign(n=["death", "event"])


@pytest.mark.parametrize(
    "read",
    [
        lambda: sp.panel_from_frame(EARLY, **ROLES, **ENDS),
        lambda: sp.panel_from_frame(FLAGGED, **ROLES, terminal="died"),
        lambda: sp.intervals_from_frame(EARLY, **ROLES, **ENDS),
        lambda: sp.intervals_from_frame(FLAGGED, **ROLES, terminal="died"),
        lambda: sp.intervals_from_frame(CODED, **ROLES, event="event", terminal_event="death"),
        lambda: sp.panel_from_wide(WIDE, id="id", counts=["a", "b"], times=[4, 8], **ENDS),
        lambda: sp.make_intervals("Z", [0, 4], [4, 8], [1, 2], terminal=[1, 0]),
    ],
)
def test_a_death_before_the_last_visit_is_refused(read):
    with pytest.raises(ValueError, match=r"Subject 'Z' .*(terminal event|follow-up ends)"):
        read()
