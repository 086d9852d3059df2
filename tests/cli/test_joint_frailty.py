"""The joint frailty model at the command line."""

import io

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skpanel as sp

from ..advice.balanced_trial import cured, run
from ..cautions import ignoring
from ..mortal import mortal

STUDY = mortal(0, 200)
X, y = STUDY.by_subject()
JOINT = "--model joint-frailty --covariates treated z"


@pytest.fixture
def study(tmp_path):
    return STUDY.saved(tmp_path)


def test_fit_gives_both_tables_and_the_power(study):
    model = sp.JointFrailtyRegressor().fit(X, y)
    expected = model.summary(exponentiate=True, part="all")
    others = {
        name: getattr(model, f"{name}_")
        for name in ("frailty_variance", "frailty_power", "frailty_power_std_error")
    }
    line = f"fit {study} {JOINT} --exponentiate"
    found, csv = cured(line), pd.read_csv(io.StringIO(cured(f"{line} --format csv").text))
    for table in (found.table, csv):
        table = table.set_index(["part", "feature"])
        assert table.index.equals(expected.index)
        assert_allclose(table[list(expected)], expected, rtol=1e-5)
        assert table.columns[-1] == "df"
    for name, value in others.items():
        assert_allclose([found.json["estimates"][name], *csv[name]], value, rtol=1e-5)
    events, deaths = cured(f"{line} --format table").text.split("hazard_ratio")
    assert f"{expected['coef']['count', 'treated']:.4f}" in events
    assert f"{expected['coef']['terminal', 'treated']:.4f}" in deaths
    assert "was held" not in events


def test_a_contrast_of_hazard_ratios_at_a_held_power(study):
    found = cured(f"contrast {study} {JOINT} --frailty-power -0.5 --effect z=2 --part terminal")
    model = sp.JointFrailtyRegressor(frailty_power=-0.5).fit(X, y)
    assert found.table["coef"].item() == pytest.approx(2 * model.terminal_coef_[1], rel=1e-5)
    assert found.json["coefficients"] == "logarithms of hazard ratios"
    assert found.json["parameters"] == {"frailty_power": "-0.5"}


def test_forecast(study):
    found = run(f"forecast {study} {JOINT} --horizon 1 --frailties --backtest 1")
    model = sp.JointFrailtyRegressor(baseline="power").fit(X, y)
    with ignoring("forecast-after-terminal-event"):
        assert_allclose(found.table["mean"], sp.forecast(model, X, y, 1)["mean"], rtol=1e-5)
    assert ((found.table["mean"] == 0) == STUDY.subjects["died"]).all()


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("fit {without} {joint}", "Give --terminal"),
        ("fit {without} --varying z", "Use --model gamma-frailty or --model poisson-likelihood"),
        ("fit {study} --covariates z --frailty-power 1", "Omit --frailty-power"),
        ("fit {study} {joint} --frailty-power 1 --param frailty_power=2", "Give only one"),
        ("fit {study} {joint} --frailty-power nan", "--frailty-power must be a number"),
        ("contrast {study} --covariates z --effect z --part terminal", "use --model joint-frailty"),
        ("sensitivity {study} {joint} --group treated --end 2", "--delta to `skpanel means`"),
    ],
)
def test_refusals(study, line, advice):
    found = run(line.format(study=study, joint=JOINT, without=study.replace("--terminal died", "")))
    assert found.status == 2
    assert advice in found.errors


@pytest.mark.parametrize("model", ["joint-frailty", "gamma-frailty"])
def test_a_forecast_says_that_it_supposes_no_more_deaths(study, model):
    line = f"forecast {study} --model {model} --horizon 1 --format"
    assert "if nobody else dies, or is scrapped" in run(f"{line} table").text
    assert "supposes that nobody else will have one" in run(f"{line} csv").errors
