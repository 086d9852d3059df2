"""The formulas in the likelihoods' docstrings, against differences of the literal likelihood."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skpanel as sp
from skpanel._solvers.likelihood import poisson
from skpanel._solvers.likelihood.baselines.choice import BASELINES, choose_baseline
from skpanel._solvers.likelihood.climb import fit_point
from skpanel._solvers.likelihood.derivatives import evaluate
from skpanel._solvers.likelihood.events import Events
from skpanel._solvers.likelihood.factors.frailty import Frailty
from skpanel._solvers.likelihood.factors.gamma import GammaLaw
from skpanel._solvers.likelihood.factors.protocol import Guess

from ..clinic import changing_doses
from ..literal.intervals import Rows

X, y = changing_doses(0, n=30)
COEF, VARIANCE, STEP = np.array([0.3, -0.1]), 0.8, 1e-4


def problem_with(baseline):
    model = sp.PoissonLikelihoodRegressor(baseline=baseline)
    study = model._study(X, y, None, None)
    events = Events.of(study.y, study.weight)
    return poisson.Problem.of(study, choose_baseline(model, events, study.weight, 1e-9, {}))


def profiled_derivatives(function, point, n_kept):
    """By central differences: the score and information, with the later parameters eliminated."""
    steps = STEP * np.eye(len(point))

    def gradient(at):
        return np.array([function(at + h) - function(at - h) for h in steps]) / (2 * STEP)

    score = gradient(point)
    information = np.array([gradient(point - h) - gradient(point + h) for h in steps]) / (2 * STEP)
    kept, rest = slice(n_kept), slice(n_kept, None)
    projection = np.linalg.solve(information[rest, rest], information[rest, kept])
    return (
        score[kept] - score[rest] @ projection,
        information[kept, kept] - information[kept, rest] @ projection,
    )


def literal(problem, coef, variance, log_level, shape):
    whitening, unit = problem.study.whitening, y["time"].max()
    rise = np.exp(log_level) * ((y["time"] / unit) ** shape - (y["since"] / unit) ** shape)
    rows = Rows(X - whitening.centre, y)
    return rows.log_likelihood(whitening.to_raw @ coef, rise, variance)


def test_the_poisson_score_and_information_away_from_the_maximum():
    problem = problem_with("power")
    found = poisson.evaluate(problem, COEF)
    power = found.means.baseline.curve()
    score, information = profiled_derivatives(
        lambda p: literal(problem, p[:2], 0, *p[2:]),
        np.r_[COEF, np.log(power.level), power.shape],
        2,
    )
    assert_allclose(found.score, score, rtol=1e-5)
    assert_allclose(found.information, information, rtol=1e-4)


def test_the_frailty_score_and_information_away_from_the_maximum():
    problem = problem_with("power")
    guess = Frailty.guess(problem, GammaLaw(), COEF, poisson.fit_means(problem, COEF))
    frailty = replace(guess.factor, variance=np.array([VARIANCE]))
    point = fit_point(problem, Guess(COEF, frailty))
    # Plain EM, until the factors are the posterior means.
    for _ in range(400):
        posterior = (1 / VARIANCE + frailty.count) / (1 / VARIANCE + point.mean)
        point = fit_point(problem, Guess(COEF, frailty, posterior, point.means.baseline))
    found, power = evaluate(problem, point), point.means.baseline.curve()
    score, information = profiled_derivatives(
        lambda p: literal(problem, p[:2], np.exp(p[2]), *p[3:]),
        np.r_[COEF, np.log(VARIANCE), np.log(power.level), power.shape],
        3,
    )
    assert_allclose(found.score, score, rtol=1e-4)
    assert_allclose(found.information, information, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("baseline", BASELINES)
def test_a_fit_changes_neither_its_baseline_nor_its_warm_start(baseline):
    problem, times = problem_with(baseline), np.arange(1.0, 4)
    first = poisson.fit_means(problem, COEF).baseline
    before = first.curve()(times)
    poisson.fit_means(problem, -COEF, first)
    assert_array_equal(first.curve()(times), before)
    assert_array_equal(poisson.fit_means(problem, COEF).baseline.curve()(times), before)
