"""Checks of a model with a baseline, and its residuals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skpanel as sp
from skpanel._solvers.expected import Expected
from skpanel.diagnostics import lack_of_fit_test, subject_residuals
from skpanel.diagnostics._processes import processes

from .clinic import changing_doses, clinic
from .literal import checks as literal

POISSON = sp.PoissonLikelihoodRegressor
CHECKED = [POISSON(), sp.GammaFrailtyRegressor(baseline="power"), sp.AcceleratedMeanRegressor()]


@pytest.mark.parametrize("model", CHECKED, ids=str)
def test_the_check_says_which_covariate_fails_and_how(model):
    for design, worst in [
        ({"effect": lambda X, rng: -0.5 * X["z"] ** 2}, ["z", "form"]),
        ({"shapes": (0.7, 1.3)}, ["arm", "time"]),
    ]:
        X, y = clinic(0, (200, 200), **design)
        result = lack_of_fit_test(
            model.fit(X, y), X, y, n_resamples=199, n_paths=30, random_state=0
        )
        assert result.table[["covariate", "check"]].iloc[0].tolist() == worst
        assert result.p_value <= 0.01
        assert result.statistic == result.observed.max()
        assert_allclose(result.simulated.max(axis=1), result.simulated_statistics[:30])
        assert (result.table["p_adjusted"] >= result.table["p_value"]).all()


def test_true_models_pass_and_a_wrong_constant_rate_does_not():
    p_values = []
    for seed in range(20):
        X, y = changing_doses(seed, 100) if seed % 2 else clinic(seed)
        p_values.append(
            lack_of_fit_test(POISSON().fit(X, y), X, y, n_resamples=100, random_state=0).p_value
        )
    assert 0.3 < np.mean(p_values) < 0.75
    table = lack_of_fit_test(POISSON(baseline="constant").fit(X, y), X, y, random_state=0).table
    assert table["covariate"][0] == "(baseline)"


def test_subject_residuals_see_an_omitted_covariate():
    X, y = clinic(0, coef=(-0.5, 1), variance=0.1)
    full, short = (
        subject_residuals(POISSON().fit(X[c], y), X[c], y) for c in (["arm", "z"], ["arm"])
    )
    assert abs(full["residual"].corr(X["z"])) < 0.15 < 0.5 < short["residual"].corr(X["z"])


def test_the_processes_are_those_of_the_manual():
    X, y = clinic(0, (20, 20), shapes=(0.8, 0.8))
    X["z"] = X["z"].round().clip(-2, 2)
    model = POISSON(baseline="power").fit(X, y)
    check = literal.PowerCheck(X.to_numpy(), y, model.scale_, model.shape_, model.coef_)
    found = {(p.covariate, p.kind): p for p in processes(Expected(model, X, y))}
    form, time = found["z", "form"], found["z", "time"]
    assert_allclose(form.terms[..., 0], check.form(1), atol=1e-5)
    assert_allclose(form.leverage, check.leverage(), atol=1e-6)
    assert_allclose(time.terms, check.time(1, time.axis), atol=1e-5)
    table = lack_of_fit_test(model, X, y, n_resamples=9).table.set_index(["covariate", "check"])
    largest = np.abs(check.form(1).sum(axis=0)).max() / np.sqrt(len(y))
    assert_allclose(table.loc[("z", "form"), "statistic"], largest, 1e-4)


def test_cutting_a_row_in_two_leaves_the_check_of_form():
    X, y = changing_doses(0, 60)
    X, middle = X.round(), (y["since"] + y["time"]) / 2
    halves = np.repeat(y, 2)
    halves["time"][::2], halves["since"][1::2], halves["count"][::2] = middle, middle, np.nan
    statistics = []
    for study in [(X, y), (X.loc[X.index.repeat(2)].reset_index(drop=True), halves)]:
        model = POISSON(baseline="constant").fit(*study)
        table = lack_of_fit_test(model, *study, n_resamples=9).table
        statistics.append(table.set_index(["covariate", "check"])["statistic"]["dose", "form"])
    assert_allclose(*statistics, 1e-6)
