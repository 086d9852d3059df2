"""A trial's answers from the command, beside those of the library."""

import io
import json
import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.pipeline import make_pipeline

import skpanel as sp
from skpanel._utils.sklearn_versions import logistic_regression
from skpanel.cli import main

from ..imperfect import dose_after_counts, weights_of_doses
from ..trials import leaving_after_bad_counts, with_blanks

X, y, _, _ = leaving_after_bad_counts(0, 120)
X = X.assign(arm=X["arm"].map({0: "placebo", 1: "drug"}), site=np.arange(120) // 2 % 12)
X = X.assign(male=np.arange(120) // 24 % 2, w=1 + np.arange(120) % 3)
FORMULA = sp.Formula("arm + z", reference={"arm": "placebo"})
MODEL = make_pipeline(FORMULA, sp.GammaFrailtyRegressor()).fit(X, y)
FIT = "--covariates arm z --reference arm=placebo"


@pytest.fixture
def run(tmp_path, capsys):
    sp.panel_to_frame(X, y).to_csv(path := tmp_path / "trial.csv", index=False)

    def command(name, flags, form="csv", status=0):
        file = "" if name == "sample-size" else f"{path} --id id --time time --count count"
        assert main(shlex.split(f"{name} {file} {flags} --format {form}")) == status
        out, err = capsys.readouterr()
        if status:
            return err
        return pd.read_csv(io.StringIO(out)) if form == "csv" else out

    return command


def test_the_statistic_is_headed_t_and_its_degrees_of_freedom_come_last(run):
    flags = f"{FIT} --model gamma-frailty"
    assert "  t " in run("fit", flags, "table").splitlines()[-3]
    assert "  z " in run("fit", f"{flags} --param small_sample=False", "table").splitlines()[-3]
    rows = json.loads(run("fit", flags, "json"))["results"]
    assert list(rows[0])[-2:] == ["ci_upper", "df"]
    for more in ("--model gamma-frailty --check", "--resamples 5"):
        table = run("fit", f"{FIT} {more}")
        assert table.columns[-1] == "df"
        assert_allclose(table["p_value"], 2 * stats.t.sf(table["z"].abs(), table["df"]))


def test_means(run, tmp_path):
    table = run("means", f"{FIT} --group arm --at 2 4 --per 12 --plot {tmp_path / 'means.png'}")
    expected = sp.adjusted_means(MODEL, X, y, [2, 4], by="arm", per=12)
    assert table["level"].tolist() == ["placebo", "placebo", "drug", "drug"]
    assert_allclose(table[list(expected)], expected, 1e-6)
    assert (tmp_path / "means.png").exists()
    assert "Against placebo:" in run("means", f"{FIT} --group arm --at 4", "table")
    flags = f"{FIT} --group arm --at 4 --model pseudo-likelihood --resamples 5"
    assert run("means", flags)["std_error"].gt(0).all()


def test_means_take_a_method_a_propensity_and_multiplicity(run):
    flags = f"{FIT} --group arm --at 4"
    expected = sp.adjusted_means(MODEL, X, y, 4, by="arm", method="model")
    assert_allclose(run("means", f"{flags} --method model")[list(expected)], expected, 1e-6)
    chance = make_pipeline(sp.Formula("z + male"), logistic_regression(1e-14, tol=1e-10))
    expected = sp.adjusted_means(MODEL, X, y, 4, by="arm", propensity=chance)
    assert_allclose(run("means", f"{flags} --propensity z+male")[list(expected)], expected, 1e-3)

    flags = "--covariates w --categorical w --group w --at 4"
    plain, holm = (run("means", f"{flags} {more}") for more in ("", "--multiplicity holm"))
    assert_allclose(holm["p_value"].min(), min(2 * plain["p_value"].min(), 1))


def test_the_kind_of_weight_has_a_flag(run):
    flags = f"{FIT} --model gamma-frailty --sample-weight w"
    expected = sp.GammaFrailtyRegressor(weight_type="probability")
    expected.fit(FORMULA.transform(X), y, X["w"])
    table = run("fit", f"{flags} --weight-type probability")
    assert_allclose(table["std_error"], expected.std_errors_, 1e-6)
    with pytest.raises(SystemExit):
        run("fit", f"{FIT} --weight-type probability")


def test_blanks_are_imputed_and_weights_may_change(tmp_path, capsys):
    def fit(table, flags):
        table.to_csv(tmp_path / "a.csv", index=False)
        line = f"fit {tmp_path / 'a.csv'} --id id --time time --count count {flags}"
        assert main(shlex.split(f"{line} --model poisson-likelihood --format json")) == 0
        return json.loads(capsys.readouterr().out)

    found = fit(sp.panel_to_frame(*with_blanks(0, 1500)), "--covariates arm z --missing impute")
    assert abs(found["results"][0]["coef"] + 0.3) < 0.12
    doses, counts, _ = dose_after_counts(0, -0.5, (0.25, 0.65))
    table = sp.panel_to_frame(doses.assign(w=weights_of_doses(doses, counts)), counts)
    found = fit(table, "--varying arm --sample-weight w --weight-type probability --check")
    assert found["check"] is None


def test_weights_and_clusters_reach_the_answer(run):
    design = "--sample-weight w --cluster site --errors closed-form --param weight_type=probability"
    table = run("means", f"--formula 'arm + z' --reference arm=placebo --group arm --at 4 {design}")
    given = {"groups": X["site"], "sample_weight": X["w"]}
    last = sp.GammaFrailtyRegressor(weight_type="probability").fit(FORMULA.transform(X), y, **given)
    expected = sp.adjusted_means(make_pipeline(FORMULA, last), X, y, 4, by="arm", **given)
    assert_allclose(table[list(expected)], expected, 1e-6)
    described = run("describe", "--sample-weight w --covariates z").set_index("statistic")["all"]
    assert_allclose(described, sp.describe(X[["z"]], y, sample_weight=X["w"])["all"])


def test_contrast(run):
    table = run("contrast", f"{FIT} --effect arm --exponentiate --margin 1.25 --alternative less")
    expected = sp.contrast(MODEL, "arm", exponentiate=True, margin=1.25, alternative="less")
    assert_allclose(table[list(expected)], expected, 1e-6)
    assert_allclose(table["p_value"], stats.t.cdf(table["z"], table["df"]))
    table = run("contrast", f"{FIT} --effect arm[drug] z=-2")
    assert_allclose(table["coef"], MODEL[-1].coef_ @ [1, -2], 1e-6)


def test_subgroups(run, tmp_path):
    table = run("subgroups", f"{FIT} --effect arm --by male site --plot {tmp_path / 'forest.svg'}")
    expected = sp.subgroups(MODEL, X, y, "arm", by=["male", "site"]).drop(columns="note")
    assert table["level"].tolist() == [0, 1, *range(12)]
    assert_allclose(table[list(expected)], expected, 1e-5)
    assert (tmp_path / "forest.svg").exists()


def test_sensitivity(run):
    table = run("sensitivity", f"{FIT} --group arm --end 4 --delta 3 --resamples 20 --seed 2")
    options = {"deltas": [3], "n_resamples": 20, "random_state": 2}
    expected = sp.dropout_sensitivity(MODEL, X, y, by="arm", end=4, **options)
    assert table["assumption"].tolist() == expected.index.tolist()
    assert_allclose(table[list(expected)], expected, 1e-5)


def test_sample_size(run):
    flags = "--ratio 0.7 --mean 1 3 --frailty-variance 0.5 --visits 6 12 --dropout 0.1 0.3"
    plan = {"mean": [1, 3], "frailty_variance": 0.5, "visits": [6, 12], "dropout": (0.1, 0.3)}
    size = sp.sample_size(0.7, **plan, allocation=2, power=0.9)
    assert (
        run("sample-size", f"{flags} --allocation 2 --power 0.9")[size.index].iloc[0].equals(size)
    )
    found = json.loads(run("sample-size", f"{flags} --subjects 200 --plain", "json"))["results"]
    assert found[0]["power"] == pytest.approx(sp.trial_power(200, 0.7, **plan, small_sample=False))


@pytest.mark.parametrize(
    ("name", "flags", "message"),
    [
        ("means", f"{FIT} --group male --at 4", "does not use 'male'"),
        ("means", f"{FIT} --group arm --at 9", "--at is 9, past the last visit"),
        ("means", "--group arm --at 4", "Give --covariates or --formula"),
        ("means", f"{FIT} --group arm --at 4 --sample-weight arm", "needs numbers"),
        ("contrast", f"{FIT} --effect z=high", "--effect takes NAME or NAME=WEIGHT"),
        ("sensitivity", f"{FIT} --group arm --end 4 --delta -1", "Each --delta must"),
        ("sample-size", "--ratio 1 --mean 1 --frailty-variance 1 --visits 1", "--ratio equals"),
    ],
)
def test_mistakes_get_one_line(run, name, flags, message):
    assert message in run(name, flags, status=2)


def test_a_base_named_in_the_formula_is_the_reference(run):
    asked = "--group arm --end 4 --resamples 5 --param baseline=constant"
    coded = """--formula "C(arm, Treatment('placebo')) + z" """
    assert json.loads(run("fit", f"{coded} --model gamma-frailty", "json"))["reference_levels"] == {
        "arm": "placebo"
    }
    expected = run("sensitivity", f"{FIT} {asked}")["ratio"]
    for formula in (coded, """--formula "I(arm == 'drug') + z" """):
        assert_allclose(run("sensitivity", f"{formula} {asked}")["ratio"], expected, 1e-5)
