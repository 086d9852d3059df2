"""The weighted Kaplan-Meier curve, against a count of the risk sets and against SciPy."""

import numpy as np
import pytest
from scipy import stats

from skpanel._solvers.kaplan_meier import KaplanMeier
from skpanel.data._lifetimes import Lifetimes


def lifetimes(owner, start, stop, died):
    n = len(owner)
    times = np.array(start, float), np.array(stop, float)
    rest = np.zeros(n, int), np.empty((n, 0)), np.zeros(1, int)
    return Lifetimes(np.array(owner), np.arange(n), *times, np.array(died, bool), *rest)


def with_gaps(rng, n=40):
    """Two spells for each subject, on whole days so that many times tie."""
    ends = np.cumsum(rng.integers([0, 1, 0, 1], [3, 5, 3, 8], (n, 4)), axis=1)
    died = np.column_stack([np.zeros(n), rng.random(n) < 0.6]).ravel()
    return lifetimes(np.repeat(np.arange(n), 2), ends[:, ::2].ravel(), ends[:, 1::2].ravel(), died)


def test_it_is_scipys_without_late_entry():
    rng = np.random.default_rng(0)
    stop, died = rng.integers(0, 12, 60), rng.random(60) < 0.6
    curve = KaplanMeier.of(lifetimes(range(60), np.zeros(60), stop, died), np.ones(60))
    theirs = stats.ecdf(stats.CensoredData.right_censored(stop, ~died)).sf
    times = np.arange(0, 13, 0.5)
    assert curve(times) == pytest.approx(theirs.evaluate(times))
    assert curve.last_time == stop.max()


def test_it_counts_the_risk_sets_with_weights_late_entry_gaps_and_ties():
    rng = np.random.default_rng(1)
    lives, weight = with_gaps(rng), rng.random(40) * (rng.random(40) < 0.8)
    curve, own, survival = KaplanMeier.of(lives, weight), weight[lives.owner], 1.0
    for day in range(1, 16):
        if deaths := own @ (lives.died & (lives.stop == day)):
            survival *= 1 - deaths / (own @ ((lives.start < day) & (day <= lives.stop)))
        assert curve(day) == pytest.approx(survival)


def test_it_is_exactly_0_when_the_last_subject_dies():
    lives = lifetimes([0, 1, 2], [0, 0, 5], [1, 2, 6], [1, 1, 0])
    assert KaplanMeier.of(lives, np.array([0.1, 0.2, 0.7]))(2.0) == 0


def test_the_influence_is_the_derivative_in_the_weights():
    rng = np.random.default_rng(2)
    lives, weight = with_gaps(rng), rng.random(40) + 0.5
    curve = KaplanMeier.of(lives, weight)
    a, b = rng.normal(size=(2, len(curve.times)))

    def quantity(weight):
        found = KaplanMeier.of(lives, weight)
        return a @ found.before + b @ found.at_risk

    slopes = [(quantity(weight + h) - quantity(weight - h)) / 2e-6 for h in 1e-6 * np.eye(40)]
    found = curve.influence(a * curve.before, b * curve.at_risk, 40)
    assert found == pytest.approx(slopes, abs=1e-6)
