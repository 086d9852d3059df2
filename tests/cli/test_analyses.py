"""Describing, formulas, checks, intervals and forecasts from the command; and its messages."""

import io
import json
import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skpanel as sp
from skpanel.cli import main

from ..imperfect import leaving_after_counts
from ..studies import data_file

COLUMNS = "--id id --time time --count count"
CONSTANT = "--model poisson-likelihood --param baseline=constant"


@pytest.fixture
def run(tmp_path, capsys):
    """Runs a subcommand on a table, and returns its output, which is parsed if it is JSON."""

    def command(name, frame, flags, form="json", columns=COLUMNS):
        pd.DataFrame(frame).to_csv(path := tmp_path / "study.csv", index=False)
        status = main([name, *shlex.split(f"{columns} {flags} --format {form}"), str(path)])
        out, err = capsys.readouterr()
        assert status == 0, err
        return json.loads(out) if form == "json" else out

    return command


@pytest.fixture(scope="module")
def trial():
    return sp.panel_to_frame(*sp.datasets.load_epilepsy())


def results(report):
    return pd.DataFrame(report["results"])


@pytest.mark.parametrize("seed", range(5))
def test_the_demo_has_no_warning(capsys, seed):
    assert main(["demo", "--seed", str(seed), "--resamples", "10"]) == 0
    out, err = capsys.readouterr()
    # But for the test of drop-out, which one study in a hundred fails by chance.
    assert err == "" or (seed > 0 and err.count("\n") == 1 and "[informative-drop-out]" in err)
    assert "skpanel fit FILE" in out


def test_the_file_may_follow_the_count(capsys):
    path = str(data_file("gallstone_nausea.csv"))
    assert main(["describe", "--id", "id", "--time", "week", "--count", "episodes", path]) == 0
    assert capsys.readouterr().out.startswith(f"{pd.read_csv(path)['id'].nunique()} subjects")
    with pytest.raises(SystemExit):
        main(["describe", *COLUMNS.split()])
    assert "required: file" in capsys.readouterr().err


def test_describe(run):
    frame = {"id": [1, 1, 2], "time": [1, 4, 2], "count": [1, 2, 5], "dose": [10, 10, 2]}
    table = results(run("describe", frame, "--group dose")).set_index("statistic")
    assert list(table) == ["2", "10", "all"]
    assert table.loc["events"].tolist() == [5, 3, 8]
    assert table.loc["follow_up"].tolist() == [2, 4, 6]
    header = run("describe", frame | {"dose": ["=A1", "=A1", "b"]}, "--by dose", "csv").split()[0]
    assert header == "statistic,'=A1,b,all"


def test_a_formula_equals_columns_built_by_hand(run, trial):
    frame = trial.assign(arm=np.where(trial["progabide"], "drug", "placebo"))
    frame["both"] = frame["progabide"] * frame["log_baseline"]
    flags = "--model gamma-frailty --exponentiate"
    by_hand = results(run("fit", frame, f"{flags} --covariates progabide log_baseline both"))
    flags += " --formula 'arm * log(baseline)' --reference arm=PLACEBO"
    table = results(run("fit", frame, flags))
    assert list(table["feature"]) == ["arm[drug]", "log(baseline)", "arm[drug]:log(baseline)"]
    assert_allclose(table[["coef", "std_error"]], by_hand[["coef", "std_error"]], rtol=1e-6)
    assert run("fit", frame, flags, "table").splitlines()[-4].split()[0] == "mean_ratio"
    assert run("fit", frame, flags, "csv").startswith("feature,coef,std_error,")


def test_the_check_finds_a_wrong_form(run):
    rng = np.random.default_rng(0)
    z = np.repeat(rng.uniform(-2, 2, 150), 2)
    frame = {"id": np.arange(300) // 2, "time": [1, 2] * 150, "z": z}
    frame["count"] = rng.poisson(np.exp(2 - z**2))
    flags = "--model poisson-likelihood --covariates z --check"
    check = run("fit", frame, flags)["check"]
    assert check["p_value"] < 0.01
    assert (check["results"][0]["covariate"], check["results"][0]["check"]) == ("z", "form")
    assert pd.read_csv(io.StringIO(run("fit", frame, flags, "csv")))["check_p_value"][0] < 0.01
    assert "Lack of fit: p = " in run("fit", frame, flags, "table")


@pytest.mark.parametrize("model", ["poisson-likelihood", "weighted-rank --resamples 5"])
def test_the_check_finds_drop_out_that_follows_the_counts(run, model):
    frame = sp.panel_to_frame(*leaving_after_counts(0)[:2])
    flags = f"--covariates arm z --check --model {model}"
    report = run("fit", frame, flags)
    found = pd.DataFrame(report["assumptions"]).set_index("assumption").loc["drop-out"]
    assert found["p_value"] < 0.01
    assert found["matters"]
    assert "because of the counts seen so far, use --model gamma-frailty" in found["advice"]
    text = run("fit", frame, flags, "table")
    assert f"drop-out: {found['advice']}" in " ".join(text.split())
    is_rank = model.startswith("weighted-rank")
    assert (report["check"] is None) == is_rank
    assert ("has no lack-of-fit test" in text) == is_rank
    rows = pd.read_csv(io.StringIO(run("fit", frame, flags, "csv")))
    assert_allclose(rows["drop_out_p_value"], found["p_value"])


def test_the_check_says_why_it_tests_no_assumption(run, trial):
    # Nobody left this trial, and its covariates do not change.
    flags = "--covariates progabide log_baseline --check --model poisson-likelihood"
    assert run("fit", trial, flags)["assumptions"] == []
    assert "these data can test none" in run("fit", trial, flags, "table")
    assert "not tested" in run("fit", trial, f"{flags} --param max_iter=1", "table")


def test_the_default_model_ignores_units_and_says_where_ratios_are(run):
    skin = pd.read_csv(data_file("skin_cancer.csv"))
    flags = "--covariates dfmo prior_tumors male age --resamples 5"
    columns = "--id id --time day --count new_tumors"
    years = results(run("fit", skin, flags, columns=columns))
    decades = results(run("fit", skin.assign(age=skin["age"] / 10), flags, columns=columns))
    assert_allclose(decades["p_value"], years["p_value"], rtol=1e-8, equal_nan=False)
    assert "--model poisson-likelihood gives ratios" in run("fit", skin, flags, "table", columns)


def test_clusters_in_closed_form(run, trial):
    # With each subject twice in a cluster, the plain sandwich is that of the subjects alone.
    flags = "--model poisson-likelihood --param small_sample=False --covariates age"
    twice = pd.concat([trial, trial.assign(id=-trial["id"])])
    twice["pair"] = twice["id"].abs()
    report = run("fit", twice, f"{flags} --cluster pair --errors closed-form")
    expected = results(run("fit", trial, flags))["std_error"]
    assert_allclose(results(report)["std_error"], expected, rtol=0.01)
    assert run("fit", twice, f"{flags} --cluster pair --resamples 5")["errors"] == "bootstrap"


ROWS = {"id": [1, 1, 2, 2], "time": [2, 6, 3, 5], "count": [2, 8, 6, 4], "x": [0, 1, 1, 0]}


@pytest.mark.parametrize(
    ("change", "flags", "ratio"),
    [
        ({}, "--varying x", (14 / 7) / (6 / 4)),
        ({"s": [1, 2, 0, 4]}, "--covariates x --since s", (14 / 7) / (6 / 2)),
        ({"e": [1, 2, 2, 1]}, "--covariates x --exposure e", (14 / 14) / (6 / 4)),
        ({"count": [2, None, 6, 4]}, "--covariates x --blank gap", (6 / 3) / (6 / 4)),
        ({"id": 1, "time": [0, 2, 6, 7], "count": [0, 1, 8, 3]}, "--lagged x", (11 / 5) / (1 / 2)),
        ({"m": [1, 1, 2, 1]}, "--count m --covariates x", (17 / 7) / (8 / 4)),
        ({"k": list("aabb"), "count": [2, 8, 12, 4]}, "--covariates x --stratum k", 2),
    ],
)
def test_interval_flags_give_the_ratio_of_rates(run, change, flags, ratio):
    report = run("fit", ROWS | change, f"{flags} {CONSTANT} --exponentiate")
    assert_allclose(results(report)["coef"], ratio, rtol=1e-5)


def test_one_machine_needs_no_covariates(run):
    # The totals are exactly 3 √t.
    frame = {"id": 1, "time": [1, 4, 16], "count": [3, 3, 6]}
    found = run("fit", frame, "--model poisson-likelihood --param baseline=power")["estimates"]
    assert_allclose([found["shape"], found["scale"]], [0.5, 3], atol=1e-4)


def test_compare_permutes_a_small_study_unless_told_not_to(run, trial):
    flags = "--group progabide --method likelihood"
    report = run("compare", trial, flags)
    assert (report["method"], report["seed"]) == ("likelihood", 0)
    assert report["results"][0]["reference"].endswith("permutations")
    report = run("compare", trial, f"{flags} --resamples 0")
    assert (report["results"][0]["reference"], report["seed"]) == ("normal", None)


def test_forecast(run, trial):
    report = run("forecast", trial, f"--horizon 2 {CONSTANT}")
    assert_allclose(report["total"]["mean"], trial["count"].sum() / 4)
    assert list(results(report)["id"]) == list(range(1, 60))
    table = pd.read_csv(io.StringIO(run("forecast", trial, "--horizon 2", "csv")))
    assert (list(table), len(table)) == (["id", "mean", "lower", "upper", "p_event"], 59)
    lines = run("forecast", trial, "--horizon 2", "table").splitlines()
    assert lines[1:3] == ["Model: gamma-frailty", "Parameters: baseline = power"]
    assert int(lines[-10].split()[0]) == trial.groupby("id")["count"].sum().idxmax()


def test_a_baseline_alone_is_in_the_csv(run):
    machine = {"id": 1, "time": [1, 2], "count": [5, 3]}
    table = pd.read_csv(io.StringIO(run("fit", machine, CONSTANT, "csv")))
    assert_allclose(table[["scale", "shape"]], [[4, 1]])
