"""One random history, written in each of the ways that people keep them, gives one answer."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skpanel as sp
from skpanel.cli import main

pl = pytest.importorskip("polars")
pa = pytest.importorskip("pyarrow")
pyreadstat = pytest.importorskip("pyreadstat")
COMMON = {"id": "id", "covariates": ["arm"]}


def history(seed, n=30):
    """For each subject: its arm, its events' days, its last day, and whether it died then."""
    rng = np.random.default_rng(seed)
    for subject in range(1, n + 1):
        arm, end = subject % 2, int(rng.integers(100, 400))
        rate = rng.gamma(2, 0.5) * np.exp(-0.5 * arm) / 100 * (subject > 2)
        days = np.sort(rng.choice(np.arange(1, end), rng.poisson(rate * end), replace=False))
        yield subject, arm, days.tolist(), end, int(rng.random() < 0.25)


def start_and_stop(seed):
    rows = [
        (subject, arm, since, day, int(day < end), died * (day == end))
        for subject, arm, days, end, died in history(seed)
        for since, day in zip([0, *days], [*days, end], strict=True)
    ]
    frame = pd.DataFrame(rows, columns=["id", "arm", "since", "day", "n", "died"])
    return frame, {"since": "since", "time": "day", "count": "n", "exact": True, "terminal": "died"}


def failures(seed):
    rows = [
        (subject, arm, day, end, died)
        for subject, arm, days, end, died in history(seed)
        for day in days or [np.nan]
    ]
    frame = pd.DataFrame(rows, columns=["id", "arm", "day", "watched", "died"])
    return frame, {"time": "day", "exact": True, "follow_up": "watched", "terminal": "died"}


def dated_failures(seed):
    frame, options = failures(seed)
    bought = pd.Timestamp("2020-01-13") + pd.to_timedelta(17 * frame["id"], "D")
    dates = {name: bought + pd.to_timedelta(frame[name], "D") for name in ("day", "watched")}
    frame = frame.assign(bought=bought, n=frame["day"].notna().astype(int), **dates)
    return frame, options | {"start": "bought", "count": "n"}


def gaps(seed):
    frame, _ = start_and_stop(seed)
    frame = frame.assign(gap=frame["day"] - frame["since"]).drop(columns=["day", "since"])
    return frame, {"time": "gap", "count": "n", "exact": True, "gaps": True, "terminal": "died"}


def codes(seed):
    frame, _ = start_and_stop(seed)
    frame = frame.assign(status=2 * frame["n"] + frame["died"]).sample(frac=1, random_state=seed)
    return frame, {"time": "day", "count": "status", "event": 2, "terminal_event": 1}


def words(seed):
    frame, _ = codes(seed)
    frame["status"] = frame["status"].map({0: "Still running", 1: "Scrapped", 2: "Repair"})
    return frame, {
        "time": "day",
        "count": "status",
        "event": "repair",
        "terminal_event": "SCRAPPED",
    }


WAYS = [start_and_stop, failures, dated_failures, gaps, codes, words]
FRAMES = {"pandas": lambda frame: frame, "polars": pl.from_pandas, "arrow": pa.Table.from_pandas}
FILES = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "txt": lambda frame, path: frame.rename(columns=str.upper).to_csv(
        path, index=False, sep=";", decimal=",", date_format="%d.%m.%Y"
    ),
    "tsv": lambda frame, path: frame.to_csv(path, index=False, sep="\t", date_format="%d %b %Y"),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "dta": lambda frame, path: pyreadstat.write_dta(frame, str(path)),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path)),
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("medium", [*FRAMES, *FILES])
@pytest.mark.parametrize("way", WAYS)
def test_every_way_gives_the_same_study(way, medium, seed, tmp_path):
    frame, options = way(seed)
    if medium in FRAMES:
        X, y = sp.intervals_from_frame(FRAMES[medium](frame), **COMMON, **options)
    else:
        FILES[medium](frame, path := tmp_path / f"history.{medium}")
        X, y = sp.read_intervals(path, **COMMON, **options)
    truth = start_and_stop(seed)[0]
    for field, column in {"subject": "id", "since": "since", "time": "day", "count": "n"}.items():
        assert_array_equal(y[field], truth[column])
    assert_array_equal(y["terminal"], truth["died"])
    assert (y["exposure"] == -1).all()
    # With a constant rate, the estimate is the ratio of the arms' events for each day watched.
    totals = truth.assign(days=truth["day"] - truth["since"]).groupby("arm").sum()
    rate = totals["n"] / totals["days"]
    fit = sp.PoissonLikelihoodRegressor(baseline="constant").fit(X, y)
    assert_allclose(fit.coef_, np.log(rate[1] / rate[0]), rtol=1e-6)


def flags_of(options):
    for name, value in options.items():
        yield from [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]


def test_every_way_gives_the_same_answer_in_a_report(tmp_path, capsys):
    answers = set()
    for way, medium in zip([*WAYS, failures, words], FILES, strict=True):
        frame, options = way(0)
        FILES[medium](frame, path := tmp_path / f"history.{medium}")
        asked = ["--group", "arm", "--unit", "days", "--resamples", "0"]
        output = ["--output", str(tmp_path / "report.html")]
        assert main(["report", str(path), "--id", "id", *flags_of(options), *asked, *output]) == 0
        printed = capsys.readouterr()
        # The readers have nothing to say, and the model only that two deaths are few.
        assert printed.err.count("warning") == printed.err.count("[power-not-estimated]") == 1
        answers.add(printed.out.replace(path.name, ""))
    assert len(answers) == 1
    assert f"{start_and_stop(0)[0]['n'].sum()} events" in answers.pop()
