import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import skpanel as sp
from skpanel._models import MODEL_OF_FLAG
from skpanel.cli import main

from ..studies import data_file, ordinary_study, reference

COLUMNS = "--id id --time time --count count --follow-up follow_up --terminal terminal"


@pytest.fixture
def run(tmp_path, capsys):
    """Runs a subcommand on a simulated file, and returns its status, output and errors."""
    X, y = ordinary_study()
    X["site"] = np.resize(["north", "South", "east"], len(X))
    X["=A1"] = X["$cost$"] = X["dose"]
    X["centre"] = np.arange(len(X)) // 4
    sp.panel_to_frame(X, y).to_csv(tmp_path / "study.csv", index=False)

    def command(name, flags):
        try:
            status = main([name, str(tmp_path / "study.csv"), *f"{COLUMNS} {flags}".split()])
        except SystemExit as exit:
            status = exit.code
        return status, *capsys.readouterr()

    return command


def test_demo_as_a_process():
    command = [sys.executable, "-m", "skpanel", "demo", "--format", "csv", "--jobs", "2"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    table = pd.read_csv(io.StringIO(done.stdout))
    assert np.all(np.abs(table["coef"] - table["true"]) < 4 * table["std_error"])
    assert done.stderr == ""


def test_real_trials(capsys):
    flags = "--id id --time month --count new_tumors --covariates log_number thiotepa pyridoxine"
    assert main(["fit", str(data_file("bladder_116.csv")), *flags.split()]) == 0
    out, err = capsys.readouterr()
    assert out.startswith("116 subjects, 292 visits, 574 events\n")
    assert_allclose(float(out.splitlines()[-2].split()[1]), -0.583, atol=0.03)
    visits, covariates = err.splitlines()[:2]
    assert visits.endswith("[times-look-like-events]")
    assert covariates.endswith("[no-continuous-covariate]")

    flags = "--id id --time week --count episodes --group arm --weight at-risk"
    assert main(["compare", str(data_file("gallstone_nausea.csv")), *flags.split()]) == 0
    assert f"{reference('two_sample')['statistic']['at_risk']:.4f}" in capsys.readouterr().out


@pytest.mark.parametrize(
    "flags",
    [
        "--covariates marker arm --absorb centre",
        "--covariates marker arm centre --param absorb=centre --cluster centre --resamples 5",
        "--formula marker+arm|centre",
        "--formula marker+arm --absorb centre --check",
    ],
)
def test_fixed_effects(run, flags):
    status, out, _ = run("fit", f"--model fixed-effects {flags} --format json")
    X, y = ordinary_study()
    X = X.assign(dose=np.arange(len(X)) // 4)
    report, model = json.loads(out), sp.FixedEffectsRegressor(absorb="dose").fit(X, y)
    assert (status, report["absorbed"]) == (0, {"column": "centre", "levels": 30})
    assert report["without_information"] == {"levels": 0, "subjects": 0}
    assert_allclose(pd.DataFrame(report["results"])["coef"], model.coef_, atol=1e-6)


@pytest.mark.parametrize("flag", ["--model fixed-effects --absorb", "--resamples 5 --cluster"])
def test_a_second_column_replaces_the_first_with_a_warning(run, flag):
    flags = f"--covariates arm {flag} dose {flag.split()[-1]} centre --format json"
    status, out, errors = run("fit", flags)
    assert status == 0
    assert "takes one column, so 'centre' replaces 'dose'. [repeated-flag]" in errors
    assert json.loads(out)["warning_codes"][0] == "repeated-flag"


def test_the_terminal_and_the_json_give_each_warning_with_its_code(run):
    flags = "--covariates arm --model poisson-likelihood --cluster dose --cluster site"
    status, out, errors = run("fit", f"{flags} --format json")
    texts, codes = (json.loads(out)[key] for key in ("warnings", "warning_codes"))
    assert status == 0
    assert codes == ["repeated-flag", "few-subjects-or-clusters"]
    assert texts[0] == "--cluster takes one column, so 'site' replaces 'dose'."
    assert errors.splitlines() == [
        f"skpanel: warning: {text} [{code}]" for text, code in zip(texts, codes, strict=True)
    ]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--model fixed-effects --covariates arm", "labels in --absorb, or those that change in"),
        ("--formula arm|centre", "cannot absorb 'centre'. Use --model fixed-effects"),
        ("--model fixed-effects --formula arm|centre --absorb site", "Only one column"),
        ("--covariates dose --categorical dose", "--model fixed-effects --absorb dose"),
    ],
)
def test_the_way_to_fixed_effects(run, flags, message):
    status, _, errors = run("fit", flags)
    assert status != 0
    assert message in errors


@pytest.mark.parametrize("name", [name for name in MODEL_OF_FLAG if name != "fixed-effects"])
def test_models_and_their_default_errors(run, name, monkeypatch):
    monkeypatch.setattr("skpanel.cli._fitted.DEFAULT_RESAMPLES", 10)
    status, out, _ = run("fit", f"--covariates marker arm dose --model {name} --format json")
    report, model = json.loads(out), MODEL_OF_FLAG[name].load()().fit(*ordinary_study())
    table = pd.DataFrame(report["results"])
    assert (status, report["subjects"], report["converged"]) == (0, 120, True)
    # The hazard ratios of the joint frailty model come after those of the counts.
    assert_allclose(table["coef"][:3], model.coef_)
    assert (table["std_error"] > 0).all()
    assert (report["errors"] == "closed-form") == hasattr(model, "std_errors_")


def test_seed_jobs_and_clusters(run):
    flags = "--covariates marker --model sun-wei --param adjust=visits --resamples 12 --format csv"
    first = run("fit", flags)
    assert (
        first
        == run("fit", flags)
        == run("fit", f"{flags} --jobs 2")
        != run("fit", f"{flags} --seed 1")
    )
    X, y = ordinary_study()
    expected = sp.Bootstrap(sp.SunWeiRegressor(adjust="visits"), 12, random_state=0)
    expected.fit(X[["marker"]], y, (np.arange(120) // 4).astype(str))
    table = pd.read_csv(io.StringIO(run("fit", f"{flags} --cluster centre")[1]))
    assert_allclose(table["std_error"], expected.std_errors_)


def test_text_is_dummy_coded(run):
    flags = "--covariates site marker --model poisson-likelihood --exponentiate"
    out = run("fit", flags)[1]
    assert "Reference levels: site = east" in out
    assert "Coefficients: mean ratios" in out
    report = json.loads(run("fit", f"{flags} --reference site=south --format json")[1])
    X, y = ordinary_study()
    dummies = np.column_stack([np.arange(120) % 3 == 2, np.arange(120) % 3 == 0, X["marker"]])
    table = pd.DataFrame(report["results"])
    assert list(table["feature"]) == ["site[east]", "site[north]", "marker"]
    assert_allclose(table["coef"], np.exp(sp.PoissonLikelihoodRegressor().fit(dummies, y).coef_))


def test_the_anchor_has_a_test(run):
    flags = "--covariates marker dose --param anchor=marker smoothing=auto --format json"
    anchor = json.loads(run("fit", flags)[1], parse_constant=pytest.fail)["results"][0]
    assert abs(anchor["coef"]) == 1
    assert_allclose(anchor["p_value"], 2 * norm.sf(abs(anchor["z"])))


def test_an_infinite_coefficient_has_no_test(run, tmp_path):
    rewrite(tmp_path, lambda frame: frame.assign(count=frame["count"] * (1 - frame["arm"])))
    flags = "--covariates arm --model sun-wei"
    assert run("fit", flags)[1].splitlines()[-1].split()[3:5] == ["-", "-"]
    report = json.loads(run("fit", f"{flags} --format json")[1], parse_constant=pytest.fail)
    assert report["results"][0]["p_value"] is None


def test_names_stay_text(run, tmp_path):
    flags = "--model sun-wei --format csv --covariates marker"
    assert run("fit", f"{flags} =A1")[1].splitlines()[2].startswith("'=A1,")
    assert run("fit", f"{flags} $cost$ --plot {tmp_path}/forest.svg")[0] == 0
    drawn = (tmp_path / "forest.svg").read_text()
    assert "cost" in drawn
    assert "Oblique" not in drawn


def test_compare(run, tmp_path):
    flags = f"--group site --weight unit at-risk --resamples 19 --plot {tmp_path}/means.png"
    last = json.loads(run("compare", f"{flags} --format json")[1])["results"][-1]
    assert (last["weight"], last["reference"]) == ("maximum", "19 permutations")
    assert (tmp_path / "means.png").read_bytes().startswith(b"\x89PNG")


def test_progress_only_on_a_terminal(run, monkeypatch):
    flags = "--covariates marker dose --resamples 5"
    assert "5/5" not in run("fit", flags)[2]
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "5/5" in run("fit", flags)[2]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--covariates markr", "Did you mean 'marker'"),
        ("--covariates time", "changes between visits"),
        ("--covariates dose =A1", "collinear"),
        ("--covariates dose --cumulative", "omit --cumulative"),
        ("--covariates dose --resamples many", "whole number"),
        ("--covariates dose --jobs 0", "cannot be 0"),
        ("--covariates dose --model cox", "invalid choice"),
        ("--covariates dose --param depth=3", "no parameter 'depth'"),
        ("--covariates dose --param init={1}", "init must hold"),
        ("--covariates dose --param solver=coordinate smoothing=1", "--param solver=auto"),
        ("--covariates dose --exponentiate", "not ratios"),
        ("--covariates dose --confidence 95", "between 0 and 1"),
        ("--covariates dose --errors closed-form", "no closed-form"),
        ("--covariates dose --errors multiplier", "only for --model joint"),
        ("--covariates site --reference site=west", "no level 'west'"),
        ("--covariates dose --categorical dose", "120 different labels"),
        ("--covariates dose --plot figure.doc", "cannot tell the format"),
        ("--covariates dose --plot nowhere/figure.png", "no folder"),
        ("--covariates dose --encoding utf-16", "--encoding"),
        ("--covariates dose --formula dose", "not allowed with"),
        ("--formula dose+markr", "Did you mean 'marker'"),
        ("--formula dose --reference site=east", "not in --formula"),
        ("--covariates time", "--varying"),
        ("--varying dose", "--model gamma-frailty or --model joint-frailty or --model poisson"),
        ("--formula dose --lagged arm --model gamma-frailty", "--lagged names 'arm'"),
        ("--model gamma-frailty --resamples 5", "need coefficients"),
        ("--covariates dose --model sun-wei --errors closed-form --resamples 5", "Omit one"),
        ("", "required: --covariates"),
    ],
)
def test_a_mistake_gets_one_line(run, flags, message):
    status, out, err = run("fit", flags)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("skpanel: error: ")
    assert message in err


def test_absent_file(capsys):
    assert main(["compare", "absent.csv", *COLUMNS.split(), "--group", "arm"]) == 2
    assert capsys.readouterr().err == "skpanel: error: absent.csv: No such file or directory.\n"


def test_repeated_flags_add_up(run):
    together = run("fit", "--model sun-wei --covariates marker dose")
    assert run("fit", "--model sun-wei --covariates marker --covariates dose") == together


def test_lone_levels_and_date_covariates(tmp_path, capsys):
    frame = sp.panel_to_frame(*ordinary_study()).assign(entry=pd.Timestamp("2020"))
    frame["arm"] = np.where(frame["id"] == 0, "?", np.where(frame["arm"], "drug", "placebo"))
    frame.to_parquet(tmp_path / "study.parquet")
    command = ["fit", str(tmp_path / "study.parquet"), *COLUMNS.split(), "--model", "sun-wei"]
    assert main([*command, "--covariates", "arm", "entry"]) == 2
    warning, error = capsys.readouterr().err.splitlines()
    assert warning.endswith("[level-of-one-subject]")
    assert "'?'" in warning
    assert "'entry' holds dates" in error


QUICK = "--covariates marker --model sun-wei"


def test_plot_never_overwrites_the_data(run, tmp_path):
    before = (tmp_path / "study.csv").read_bytes()
    (tmp_path / "alias.svg").hardlink_to(tmp_path / "study.csv")
    (tmp_path / "folder.png").mkdir()
    for name, message in [("alias.svg", "overwrite the data"), ("folder.png", "not a regular")]:
        status, out, err = run("fit", f"{QUICK} --plot {tmp_path / name}")
        assert (status, out) == (2, "")
        assert message in err
    assert (tmp_path / "study.csv").read_bytes() == before


def test_a_failed_figure_costs_neither_the_table_nor_the_old_figure(run, tmp_path, monkeypatch):
    def fail(self, path, **options):
        with open(path, "w") as file:
            file.write("half")
        raise RuntimeError("no fonts")

    (figure := tmp_path / "old.svg").write_text("old")
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", fail)
    status, out, err = run("fit", f"{QUICK} --plot {figure}")
    assert (status, out) == (2, run("fit", QUICK)[1])
    assert err == f"skpanel: error: The figure {figure} was not saved: no fonts\n"
    assert figure.read_text() == "old"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["old.svg", "study.csv"]


def rewrite(tmp_path, change):
    change(pd.read_csv(tmp_path / "study.csv")).to_csv(tmp_path / "study.csv", index=False)


@pytest.mark.parametrize("order", ["site site[north]", "site[north] site"])
def test_a_dummy_never_replaces_a_column(run, tmp_path, order):
    rewrite(tmp_path, lambda frame: frame.assign(**{"site[north]": frame["dose"]}))
    status, _, err = run("fit", f"--model sun-wei --covariates {order}")
    assert status == 2
    assert "'site[north]', which is the name of another covariate" in err


def test_blank_counts(run, tmp_path):
    expected = run("fit", QUICK)
    rewrite(tmp_path, lambda frame: pd.concat([frame, frame[:1].assign(time=0.5, count=np.nan)]))
    assert "use --blank carry" in run("fit", QUICK)[2]
    assert run("fit", f"{QUICK} --blank carry") == expected


def test_cures_are_flags(run, tmp_path):
    rewrite(tmp_path, lambda frame: frame.assign(count=frame.groupby("id")["count"].cumsum()))
    assert run("fit", QUICK)[2].endswith("add --cumulative. [counts-look-cumulative]\n")
    rewrite(tmp_path, lambda frame: frame.assign(marker=frame["marker"].where(frame["id"] > 0)))
    assert "--missing drop to leave out the subject." in run("fit", QUICK)[2]


@pytest.mark.parametrize("levels", [["placebo", "drug"], ["2", "1"]])
def test_compare_hands_on_the_order_of_categories(tmp_path, monkeypatch, levels):
    frame = sp.panel_to_frame(*ordinary_study())
    frame["arm"] = pd.Categorical.from_codes(frame["arm"].astype(int), levels, ordered=True)
    frame.to_parquet(tmp_path / "study.parquet")
    seen, fit = [], sp.MeanFunctionTest.fit
    monkeypatch.setattr(sp.MeanFunctionTest, "fit", lambda *a: seen.append(a[1]) or fit(*a))
    assert main(["compare", str(tmp_path / "study.parquet"), *COLUMNS.split(), "--group=arm"]) == 0
    assert seen[0]["arm"].dtype == pd.CategoricalDtype(levels, ordered=True)


@pytest.mark.parametrize("length", [50_000, 200_000])
def test_a_long_cell_gets_a_short_line(run, tmp_path, length):
    rewrite(tmp_path, lambda frame: frame.assign(site=["x" * length, *frame["site"][1:]]))
    status, _, err = run("fit", "--covariates site")
    assert (status, err.count("\n")) == (2, 1)
    assert len(err) < 300
    assert ("more than 131,072 characters" if length > 131_072 else "column 'site'") in err


def test_running_out_of_memory(run, monkeypatch):
    def exhaust(*_, **__):
        raise MemoryError

    monkeypatch.setattr("skpanel.cli._data.read_panel", exhaust)
    status, _, err = run("fit", QUICK)
    assert (status, err.count("\n")) == (2, 1)
    assert "not enough memory" in err


@pytest.mark.parametrize(
    ("argument", "status", "err"), [("--help", 0, ""), ("demo", 130, "skpanel: interrupted\n")]
)
def test_help_needs_no_heavy_import_and_ctrl_c_during_one_gets_a_line(argument, status, err):
    program = """
import runpy, sys
class Interrupt:
    def find_spec(self, name, *_):
        if name in ("numpy", "pandas", "sklearn"):
            raise KeyboardInterrupt
sys.meta_path.insert(0, Interrupt())
runpy.run_module("skpanel", run_name="__main__")
"""
    done = subprocess.run([sys.executable, "-c", program, argument], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (status, err)
