import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skpanel as sp
from skpanel.cli import main

from ..reporting.pages import Page, sheets, text_of
from ..studies import ordinary_study

COLUMNS = "--id id --time time --count count"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """In a folder with a study, as study.csv and, with dates, as dated.xlsx."""
    monkeypatch.chdir(tmp_path)
    X, y = ordinary_study(n=60)
    X["site"] = np.resize(["north", "south"], 60)
    X["status"] = np.where(X.index < 5, "scrapped", "running")
    rows = sp.panel_to_frame(X, y)
    rows.to_csv("study.csv", index=False)
    rows["entry"] = pd.Timestamp("2020-01-01")
    rows["time"] = rows["entry"] + pd.to_timedelta(30 * rows["time"], unit="D")
    rows.loc[rows["id"] == 9, "marker"] = np.nan
    rows.to_excel("dated.xlsx", index=False)

    def command(line):
        return main(shlex.split(line)), *capsys.readouterr()

    return command


def test_the_command_in_the_page_makes_it_again(run, tmp_path):
    flags = "--group arm --covariates marker --title 'A & B' --resamples 4 --seed 3"
    status, out, _ = run(f"report study.csv {COLUMNS} {flags} --output a.html")
    assert status == 0
    page, first = Page(tmp_path / "a.html"), (tmp_path / "a.html").read_bytes()
    X, y = ordinary_study(n=60)
    model, median = sp.GammaFrailtyRegressor(), np.sort(y["follow_up"])[29]
    model.fit(X[["arm", "marker"]], y)
    ratio = sp.adjusted_means(model, X, y, median, by="arm")["ratio"].iloc[1]
    assert f"had {ratio:.2f} times" in page.answer
    assert f"had {ratio:.2f} times" in out
    assert "No subject was left out." in page.sections["The data"]
    (tmp_path / "a.html").unlink()
    assert run(page.sections["Methods"].partition("\nskpanel ")[2])[0] == 0
    assert (tmp_path / "a.html").read_bytes() == first


def test_dates_dropped_subjects_and_a_forecast(run):
    flags = (
        f"dated.xlsx {COLUMNS} --start entry --missing drop --covariates site marker --group site"
    )
    flags += " --reference site=south --horizon '2 months' --from last --leave-out status=scrapped"
    status, _, err = run(f"report {flags} --resamples 0 --output a.xlsx")
    assert status == 0
    assert err.count("Dropped 1 of 60 subjects") == 1
    text, book = text_of("a.xlsx"), sheets("a.xlsx")
    assert "Dropped 1 of 60 subjects" in text.partition("\nThe data\n")[0]
    assert "No subject was left out" not in text
    assert "as those with site = south" in text
    assert "in the 2 months from 2020-12-26" in text
    assert "leaves out 5 subjects with status = scrapped" in text
    assert len(book["Forecast by subject"]) == 54
    totals = [line.split(",") for line in run(f"forecast {flags} --format csv")[1].split()[1:]]
    expected = [float(row[2]) for row in totals[::-1]]
    assert_allclose(book["Forecast"]["Events to come"][1:], expected)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "The model has no covariates"),
        ("--formula marker --group site", "The model has no effect of site"),
        ("--stratum site --group site --horizon 2", "The model has no effect of site"),
        ("--varying dose --horizon 2 --ahead dose=1", "The rank test. It needs visits from time 0"),
        ("--group arm --model fixed-effects --absorb site", "by 4 random weightings"),
        ("--group arm --model weighted-rank", "does not estimate the size"),
    ],
)
def test_other_kinds_of_study(run, flags, words):
    assert run(f"report study.csv {COLUMNS} {flags} --resamples 4 --output a.xlsx")[0] == 0
    assert words in text_of("a.xlsx")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--output dated.xlsx", "--output would overwrite the data"),
        ("--output link.xlsx", "--output would overwrite the data"),
        ("--output a.txt", "End it in .html or .xlsx"),
        ("--output a.html --from last", "Give --horizon"),
        ("--output a.html --horizon 0", "above 0"),
        ("--output a.html --unit months", "Dates are counted in days"),
        ("--output a.html --group sight", "Did you mean 'site'"),
    ],
)
def test_mistakes(run, tmp_path, flags, message):
    (tmp_path / "link.xlsx").symlink_to("dated.xlsx")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, _, err = run(f"report dated.xlsx {COLUMNS} --start entry {flags}")
    assert status == 2
    assert message in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("line", "label"),
    [
        ("means --covariates arm --group arm --at 3 6", "Time since entry (months)"),
        ("forecast --horizon 1", "last visit (months)"),
    ],
)
def test_a_figure_names_the_unit_of_time(run, tmp_path, line, label):
    assert run(f"{line} {COLUMNS} --unit months --plot a.svg study.csv")[0] == 0
    assert label in (tmp_path / "a.svg").read_text(encoding="utf-8")


def test_newcomers_are_pointed_on(run):
    assert "skpanel report FILE" in run("demo --resamples 4")[1]
    err = run(f"fit study.csv {COLUMNS} --covariates dose --exponentiate")[2]
    assert "use --model gamma-frailty, which gives ratios" in err
