"""The estimands that allow for death, from the command."""

import json
import shlex

import pytest

import skpanel as sp
from skpanel.cli import main

X, y = sp.datasets.make_deaths(200, random_state=0)
ROLES = "--id id --time time --count count --follow-up follow_up --terminal terminal"


@pytest.fixture
def run(tmp_path, capsys):
    sp.panel_to_frame(X, y).to_csv(path := tmp_path / "trial.csv", index=False)

    def command(flags, status=0):
        line = f"means {path} {ROLES} --covariates treated --group treated --at 2 {flags}"
        assert main(shlex.split(line)) == status
        out, err = capsys.readouterr()
        return err if status else out

    return command


@pytest.mark.parametrize("name", ["joint-frailty", "poisson-likelihood", "pseudo-likelihood"])
def test_every_model_gives_the_librarys_rate_while_alive(run, name):
    flags = f"--model {name} --estimand while-alive --per 12 --delta 2 --format json"
    found = json.loads(run(flags))
    options = {"by": "treated", "estimand": "while-alive", "per": 12, "delta": 2}
    expected = sp.adjusted_means(sp.JointFrailtyRegressor().fit(X, y), X, y, 2, **options)
    for column in ("mean", "ci_upper"):
        values = [row[column] for row in found["results"]]
        assert values == pytest.approx(expected[column].tolist(), rel=1e-5)
    assert (found["estimand"], found["delta"]) == ("while-alive", 2)
    assert ("estimated_with" in found) == (name != "joint-frailty")


def test_the_table_says_what_it_holds(run):
    assert "Each mean time alive up to a time" in run("--estimand time-alive")
    assert "Each rate of events while alive" in run("--estimand while-alive")
    assert "Each mean up to a time, if nobody died," in run("")


def test_only_means_that_take_death_as_drop_out_are_warned_of_it(run):
    for estimand in ("hypothetical", "total"):
        found = json.loads(run(f"--estimand {estimand} --format json"))
        assert ("deaths-as-drop-out" in found["warning_codes"]) == (estimand == "hypothetical")


def test_refusals_name_the_flags(run):
    assert "Omit it, or use --estimand total." in run("--delta 2", status=2)
    assert "resamples would go unused" in run("--estimand total --resamples 20", status=2)
    assert "otherwise, and omit --terminal-event." in run("--terminal-event 1", status=2)
