"""Forecasts from the command alone, as an engineer would ask for them."""

import io
import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skpanel as sp
from skpanel.cli import main

SCRAPPED = Path(__file__).parents[1] / "cases" / "scrapped_pump.csv"
DATED = "--id pump --time date --start installed --count n"
PLAIN = "--id id --time t --count n"
CONSTANT = "--model poisson-likelihood --param baseline=constant"


@pytest.fixture
def run(tmp_path, capsys):
    """The parsed JSON; the text of any other format; or, for a status of 2, the error."""

    def command(source, flags, form="json", status=0):
        if isinstance(source, pd.DataFrame):
            source.to_csv(tmp_path / "study.csv", index=False)
            source = tmp_path / "study.csv"
        found = main(["forecast", "--format", form, *shlex.split(flags), str(source)])
        out, err = capsys.readouterr()
        assert found == status, err
        if status:
            return err
        return json.loads(out) if form == "json" else out

    return command


def warned(report):
    """The text of each of a report's warnings, by its code."""
    return dict(zip(report["warning_codes"], report["warnings"], strict=True))


def pumps(season=0.0, n=48):
    """Monthly inspections until 2026. At age a in years, the rate is about 3 √a a year."""
    rng, tables = np.random.default_rng(0), []
    for k in range(n):
        dates = pd.date_range(end="2026-01-01", periods=rng.integers(30, 50), freq="MS")
        age = (dates - dates[0]).days.to_numpy() / 365.25
        wave = np.exp(season * np.cos(2 * np.pi * (dates.month[1:].to_numpy() - 1.5) / 12))
        count = rng.poisson((5 if k == 7 else rng.gamma(8, 1 / 8)) * 2 * np.diff(age**1.5) * wave)
        columns = {"pump": f"P{k:02}", "site": "NSE"[k % 3], "installed": dates[0]}
        tables.append(pd.DataFrame(columns | {"date": dates[1:], "n": count}))
    return pd.concat(tables, ignore_index=True)


def test_a_workbook_of_pumps(run, tmp_path):
    pytest.importorskip("matplotlib")
    pytest.importorskip("openpyxl")
    rows = pumps()
    rows.to_excel(book := tmp_path / "pumps.xlsx", index=False)
    asked = f'{DATED} --horizon "1 year" --from 2028-01-01 --group site --frailties'
    figures = " ".join(f"--plot{k} {tmp_path}/f{k}.svg" for k in ("", "-wear", "-backtest"))
    report = run(book, f"{asked} {figures} --backtest 2")
    assert (report["horizon"], report["unit"], report["from"]) == (366, "days", "2028-01-01")
    (wear,) = report["wear"]
    assert wear["ci_lower"] < 1.5 < wear["ci_upper"]
    assert max(report["frailties"], key=lambda row: row["lower"])["id"] == "P07"
    assert {row["last_visit"] for row in report["results"]} == {"2026-01-01"}
    assert report["backtest"][0]["actual"] == rows["n"][rows["date"] > "2025-01-01"].sum()
    assert len(report["backtest"]) == 2
    assert len(list(tmp_path.glob("f*.svg"))) == 3

    names = {"id": "pump", "time": "date", "start": "installed", "count": "n"}
    X, y = sp.panel_from_frame(rows, **names, covariates=["site", "installed"])
    model = sp.GammaFrailtyRegressor(baseline="power").fit(None, y)
    start = pd.Timestamp("2028-01-01") - X["installed"]
    expected = sp.forecast_total(model, X, y, 366, start=start, by="site").reset_index(drop=True)
    groups = pd.read_csv(io.StringIO(run(book, asked.replace("--frailties", ""), "csv")))
    assert groups[["group", "subjects"]].to_numpy().tolist() == [["E", 16], ["N", 16], ["S", 16]]
    assert_allclose(groups[list(expected)], expected)

    text = run(book, f"{asked} --backtest 2", "table")
    for words in ("Unit: days", "rises with age", "Totals by site", "10 worst", "Backtest: the"):
        assert words in text


def test_a_scrapped_pump(run):
    report = run(SCRAPPED, f"{DATED} --horizon 365")
    assert "P1 (2022-07-01)" in warned(report)["long-unseen"]
    assert "--leave-out" in warned(report)["long-unseen"]
    assert (report["horizon"], report["unit"]) == (365, "days")
    running = run(SCRAPPED, f"{DATED} --horizon 365 --leave-out status=Scrapped")
    assert "long-unseen" not in warned(running)
    assert (running["results"], running["left_out"]) == (report["results"][1:], 1)
    assert_allclose(
        running["total"]["mean"], report["total"]["mean"] - report["results"][0]["mean"]
    )


@pytest.mark.parametrize(
    ("flags", "days"),
    [
        ("'1 year'", 365.25),
        ("2Weeks", 14),
        ("'1.5 days'", 1.5),
        ("'1 month' --from 2026-02-01", 28),
    ],
)
def test_units(run, flags, days):
    rows = pumps(n=3)
    report = run(rows, f"{DATED} {CONSTANT} --horizon {flags}")
    watched = (rows["date"] - rows["installed"]).dt.days.groupby(rows["pump"]).max().sum()
    assert_allclose(report["total"]["mean"], 3 * days * rows["n"].sum() / watched)


@pytest.mark.parametrize("start", [None, "last", "2026-03-01"])
def test_python_reproduces_dates_seasons_and_groups(run, start):
    rows = pumps(season=0.8, n=30)
    flags = f"{DATED} --horizon '1 quarter' --season --group site"
    groups = pd.DataFrame(run(rows, f"{flags} --from {start}" if start else flags)["groups"])

    names = {"id": "pump", "time": "date", "start": "installed", "count": "n"}
    X, y = sp.intervals_from_frame(rows, **names, covariates=["site"])
    entry = rows.groupby("pump")["installed"].first()
    X, y = sp.add_seasons(X, y, entry)
    site = X.pop("site")
    model = sp.GammaFrailtyRegressor(baseline="power").fit(X, y)
    expected = sp.forecast_total(model, X, y, "1 quarter", start=start, entry=entry, by=site)
    assert_allclose(groups[list(expected)], expected)


def test_seasons(run):
    rows, flags = pumps(season=0.8), f"{DATED} --horizon '2 months' --from"
    assert "add --season" in warned(run(rows, f"{flags} last"))["unmodelled-seasons"]
    winter, summer = (run(rows, f"{flags} 2026-{m}-01 --season") for m in ("01", "07"))
    assert winter["warnings"] == []
    assert winter["visits"] == len(rows)
    # The wave averages cos 15° and cos 30° over these months; the pumps age by half a year.
    expected = np.exp(0.8 * (1 + 0.866)) * np.sqrt(3.3 / 3.8) * 59 / 62
    assert_allclose(winter["total"]["mean"] / summer["total"]["mean"], expected, rtol=0.15)


@pytest.mark.parametrize("model", ["--lagged dose", "--lagged dose --formula dose"])
def test_a_lagged_column_has_its_last_measured_value(run, model):
    is_high = np.random.default_rng(0).integers(0, 2, (30, 4))
    count = np.column_stack([np.zeros(30), np.where(is_high[:, :3], 1, 5)])
    rows = pd.DataFrame({"id": np.arange(120) // 4, "t": np.arange(120) % 4, "n": count.ravel()})
    rows["dose"] = np.where(is_high.ravel(), "high", "low")
    flags = f"{PLAIN} {CONSTANT} {model} --horizon 1"
    report = run(rows[::-1], flags)
    assert_allclose([row["mean"] for row in report["results"]], np.where(is_high[:, 3], 1, 5))
    assert "stale-lagged-value" not in warned(report)
    assert_allclose(run(rows, f"{flags} --ahead dose=LOW")["total"]["mean"], 150)
    rows.loc[3, "dose"] = "new"
    assert "Subject 0 has 'new'" in run(rows, flags, status=2)


def test_the_exposure_ahead_and_a_numeric_start(run):
    rows = pd.DataFrame({"id": np.arange(40) // 2, "t": [12, 14] * 20, "use": [1, 3] * 20})
    rows = rows.assign(n=4 * rows["use"], entry=10)
    flags = f"{PLAIN} {CONSTANT} --start entry --horizon 2 --from 15"
    assert_allclose(run(rows, f"{flags} --exposure use")["total"]["mean"], 240)
    assert_allclose(run(rows, f"{flags} --exposure use --ahead use=2")["total"]["mean"], 160)
    assert_allclose(run(rows, f"{flags} --total-exposure use --ahead use=2")["total"]["mean"], 160)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--horizon 1 --from 2023-01-01", "before the last visit of subject 'P2', at 2026-01-01"),
        ("--horizon 1 --from 01/02/2030", "must be a date such as"),
        ("--horizon '1 decade'", "The units are"),
        ("--horizon '-1 year'", "--horizon must be 0 or a positive"),
        ("--horizon '6 years' --backtest", "leaves no events to fit"),
        ("--horizon '2 years' --backtest", "or --backtest 2"),
        ("--horizon 1 --leave-out status=sold", "The values are 'scrapped', 'running'"),
        ("--horizon 1 --leave-out status=scrapped --leave-out status=running", "no subject to"),
        ("--horizon 1 --group state", "Did you mean 'status'"),
        ("--horizon 1 --ahead load=1", "neither a covariate nor the exposure"),
        ("--horizon 1 --plot-backtest a.png", "Add --backtest"),
        ("--horizon 1 --plot a.png --plot-wear a.png", "a file of its own"),
        ("--horizon 1 --frailties --group status --format csv", "CSV holds one table"),
    ],
)
def test_refusals_with_dates(run, flags, message):
    assert message in run(SCRAPPED, f"{DATED} {flags}", status=2)


@pytest.mark.parametrize("flags", ["'1 year'", "1 --from 2030-01-01", "1 --season"])
def test_the_calendar_needs_dates(run, flags):
    rows = pd.DataFrame({"id": [1, 1, 2, 2], "t": [1, 2, 1, 2], "n": [2, 1, 0, 3]})
    assert "dates" in run(rows, f"{PLAIN} --horizon {flags}", status=2)


def test_a_backtest_that_misses_says_what_to_do(run):
    steady = pd.DataFrame({"id": np.repeat(range(20), 8), "t": np.tile(range(1, 9), 20), "n": 5})
    flags, advice = f"{PLAIN} {CONSTANT} --horizon 1 --backtest 1", "Allow a wider margin"
    assert advice not in run(steady, flags, "table")
    text = run(steady.assign(n=np.where(steady["t"] == 8, 10, 5)), flags, "table")
    assert advice in text
    assert " 200 " in text


def test_a_pump_that_enters_inside_the_window_counts_from_then(run):
    rows = pumps()
    planned = pd.DataFrame({"pump": ["new"], "installed": [pd.Timestamp("2026-07-01")]})
    flags = f"{DATED} {CONSTANT} --horizon 365 --from 2026-01-01"
    table = pd.read_csv(io.StringIO(run(pd.concat([rows, planned]), flags, "csv")), index_col=0)
    ages = (rows["date"] - rows["installed"]).dt.days.groupby(rows["pump"]).max()
    assert_allclose(table.loc["new", "mean"], rows["n"].sum() / ages.sum() * (365 - 181), 1e-5)


def test_a_status_on_a_last_row_without_a_visit_counts(run):
    rows = pumps().assign(status="in service")
    note = rows[rows["pump"] == "P03"][:1].assign(date=pd.NaT, n=np.nan, status="scrapped")
    flags = f"{DATED} {CONSTANT} --horizon 365 --leave-out status=scrapped"
    table = pd.read_csv(io.StringIO(run(pd.concat([rows, note]), flags, "csv")), index_col=0)
    assert set(rows["pump"]) - set(table.index) == {"P03"}


def test_a_pump_that_was_idle_at_the_end_is_named(run):
    rows = pumps().assign(load=1.0)
    rows.loc[rows.index[-1], ["load", "n"]] = 0
    flags = f"{DATED} {CONSTANT} --horizon 365 --exposure load"
    assert "'P47'" in warned(run(rows, flags))["idle-at-last-visit"]
    assert "idle-at-last-visit" not in warned(run(rows, f"{flags} --ahead load=1"))


def test_a_list_of_faults_is_whole_and_names_a_changing_subject_once(run):
    rows = pd.DataFrame({"id": np.repeat(range(9), 4), "t": [1, 2, 3, 4] * 9, "age": range(36)})
    rows["n"] = 1
    error = run(rows, f"{PLAIN} --covariates age --horizon 1", status=2)
    assert [error.count(f"Subject {k} has") for k in range(9)] == [1] * 9
    two_centres = pd.concat([rows.assign(age=30), rows.assign(age=40)])
    assert "own id" in run(two_centres, f"{PLAIN} --covariates age --horizon 1", status=2)
