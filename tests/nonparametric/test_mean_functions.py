from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2, multivariate_normal, norm
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score

from skpanel import Bootstrap, MeanFunction, MeanFunctionTest, make_panel
from skpanel.datasets import make_monotone_index, make_two_sample
from skpanel.nonparametric._statistics import Effects, maximum_p_value

from ..cautions import warns
from ..literal import means as literal
from ..studies import awkward_study, reference, trial

WEIGHTS = ["unit", "at_risk", "at_risk_product"]


def poisson_violation(y, mean):
    """How far a mean function is from the optimality conditions of the Poisson likelihood."""
    v, jumps = literal.Visits(y), np.diff(mean, prepend=0)
    ratio = v.m[v.m > 0] / (v.a[v.m > 0] @ jumps) @ v.a[v.m > 0] / v.b.sum(axis=0)
    assert jumps.min() >= 0
    return max(ratio.max() - 1, np.abs(ratio - 1) @ jumps / mean[-1])


@pytest.mark.filterwarnings(r"ignore:.*\[time-in-gap\]")
@pytest.mark.parametrize("seed", range(10))
def test_mean_functions(seed):
    _, y, weight = awkward_study(seed, n=30)
    v = literal.Visits(y[weight > 0])
    w = weight[weight > 0][v.who]
    model, expected = MeanFunction().fit(None, y, weight), literal.isotonic(v.t, w * v.N, w)
    remaining = np.cumsum(weight[weight > 0][np.argsort(-v.last)][: np.sum(v.last > 0)])
    remaining *= max(1, len(remaining) / remaining[-1])
    enough = min(20, remaining[-1] / 2)
    times = np.r_[0, v.grid, v.grid + 1e-3, 99]
    assert_array_equal(model.times_, v.grid)
    with warns("time-past-last-visit"):
        assert_allclose(model.predict_mean(None, times)[0], expected(times))
    assert_allclose(
        model.predict(np.zeros(3)),
        [expected(np.sort(v.last)[::-1][np.searchsorted(remaining, enough)])] * 3,
    )
    v = literal.Visits(y)
    assert_allclose(model.score(None, y), -np.mean((v.N - expected(v.t)) ** 2))
    assert poisson_violation(y, MeanFunction(method="likelihood").fit(None, y).mean_) < 1e-7


def test_likelihood_with_many_distinct_times():
    y = make_monotone_index(400, random_state=0)[1]
    assert poisson_violation(y, MeanFunction(method="likelihood").fit(None, y).mean_) < 1e-7
    with warns("baseline-not-converged"):
        assert not MeanFunction(method="likelihood", max_iter=1).fit(None, y).converged_


@pytest.mark.parametrize("method", ["isotonic", "likelihood"])
def test_band_has_the_width_of_a_poisson_mean(method):
    counts = np.random.default_rng(0).poisson(3, (200, 2))
    y = make_panel([[1, 2]] * 200, counts)
    fit = Bootstrap(MeanFunction(method=method), 400, random_state=0).fit(None, y)
    lower, upper = fit.mean_band(None, [1, 2])
    assert_allclose(fit.predict_mean(None, [1, 2])[0], counts.cumsum(axis=1).mean(axis=0))
    assert_allclose(
        (upper - lower)[0], 3.92 * counts.cumsum(axis=1).std(axis=0) / 200**0.5, rtol=0.15
    )
    assert cross_val_score(MeanFunction(method=method), np.zeros((200, 1)), y).max() < 0
    assert_array_equal(MeanFunction(method=method).fit(None, make_panel([[1]], [[0]])).mean_, [0])


@pytest.mark.parametrize("weight", [*WEIGHTS, np.sqrt], ids=str)
@pytest.mark.parametrize("seed", range(4))
def test_statistics(seed, weight):
    y = awkward_study(seed, n=45)[1]
    group = np.resize(["b", "a", "b"], 45)
    theta, variance = literal.park_sun_zhao(y, group, weight)
    z = (theta[0] - theta[1]) / np.sqrt(variance.sum())
    tails = {"two-sided": 2 * norm.sf(abs(z)), "greater": norm.sf(z), "less": norm.cdf(z)}
    for alternative, p_value in tails.items():
        test = MeanFunctionTest(weight=weight, alternative=alternative, n_permutations=0).fit(
            group, y
        )
        assert_allclose([test.statistic_, test.p_value_], [z, p_value])
    sun_fang = MeanFunctionTest(method="sun_fang").fit(group[:, None], y)
    assert_allclose(sun_fang.statistic_, literal.sun_fang(y, 1.0 * (group == "a")))

    group = np.arange(45) % 3
    theta, variance = literal.park_sun_zhao(y, group, weight)
    square = np.sum((theta - np.average(theta, weights=1 / variance)) ** 2 / variance)
    test = MeanFunctionTest(weight=weight, n_permutations=0).fit(group, y)
    assert_allclose([test.statistic_, test.p_value_], [square, chi2.sf(square, 2)])
    assert_allclose(test.score(group, y), np.sqrt(square))


def test_gallstones():
    entry = reference("two_sample")
    X, y = trial(entry)
    for name, expected in entry["statistic"].items():
        test = MeanFunctionTest(**{"method" if name == "sun_fang" else "weight": name}).fit(X, y)
        assert_allclose(test.statistic_, expected, atol=entry["tolerance"], rtol=0)
    assert list(test.groups_) == ["chenodiol", "placebo"]
    placebo = MeanFunction().fit(None, y[X["arm"] == "placebo"])
    assert_allclose(test.mean_functions_[1].mean_, placebo.mean_)
    assert_allclose(test.predict(["placebo"]), placebo.mean_[placebo.times_ <= test.horizon_][-1])
    report = test.summary().iloc[-1]
    assert report["groups"] == "chenodiol (n=65) - placebo (n=48)"
    assert report["p_value"] == test.p_value_


@pytest.mark.parametrize("evidence", [-0.5, 1.0, 2.5])
def test_maximum_follows_the_joint_normal_law(evidence):
    correlation = np.array([[1, 0.3, 0.8], [0.3, 1, 0.5], [0.8, 0.5, 1]])
    effects = Effects(np.zeros((2, 3)), np.array([correlation, 3 * correlation]))
    law, bound = multivariate_normal(cov=correlation, seed=0), np.full(3, evidence)
    assert_allclose(maximum_p_value(effects, evidence, "greater"), 1 - law.cdf(bound), atol=3e-4)
    expected = 1 - law.cdf(abs(bound), lower_limit=-abs(bound))
    assert_allclose(maximum_p_value(effects, abs(evidence), "two-sided"), expected, atol=3e-4)
    independent = Effects(np.zeros((3, 2)), np.array([np.eye(2)] * 3))
    expected = 1 - chi2.cdf(evidence**2, 2) ** 2
    assert_allclose(maximum_p_value(independent, abs(evidence), "two-sided"), expected, atol=3e-4)


def test_maximum_pays_only_for_a_real_choice():
    X, y = make_two_sample(60, effect=0.15, random_state=0)
    weights = ["unit", lambda t: 1 if t < 3 else 0]
    singles = [MeanFunctionTest(weight=weight).fit(X, y) for weight in weights]
    best, test = min(singles, key=lambda s: s.p_value_), MeanFunctionTest(weight=weights).fit(X, y)
    assert_allclose(test.statistic_, best.statistic_)
    assert 1.2 * best.p_value_ < test.p_value_ < 2 * best.p_value_
    assert list(test.summary().index) == ["unit", "<lambda>", "maximum"]
    assert_allclose(MeanFunctionTest(weight=["unit"] * 2).fit(X, y).p_value_, singles[0].p_value_)


def test_permutations_approach_the_exact_p_value():
    y = make_panel([[1, 2]] * 8, np.random.default_rng(0).poisson([[5, 5]] * 4 + [[3, 3]] * 4))

    def z(first):
        theta, variance = literal.park_sun_zhao(y, ~np.isin(np.arange(8), first), "unit")
        return abs(theta[0] - theta[1]) / np.sqrt(variance.sum())

    exact = np.mean([z(first) >= z(range(4)) - 1e-9 for first in combinations(range(8), 4)])
    test = MeanFunctionTest(n_permutations=2000, random_state=0)
    p_value = test.fit(np.arange(8) // 4, y).p_value_
    assert abs(p_value - exact) < 3 * np.sqrt(exact / 2000)
    assert test.set_params(n_jobs=2).fit(np.arange(8) // 4, y).p_value_ == p_value


def test_score_is_signed_by_the_training_direction():
    X, y = make_two_sample(80, effect=0.4, random_state=0)
    test = MeanFunctionTest().fit(X, y)
    assert_allclose([test.score(X, y), test.score(1 - X, y)], [-test.statistic_, test.statistic_])
    grid = {"weight": ["unit", lambda t: t <= 1]}
    search = GridSearchCV(test, grid, cv=KFold(3, shuffle=True, random_state=0)).fit(X, y)
    assert search.best_params_ == {"weight": "unit"}
    with pytest.raises(ValueError, match="Group 5 is new"):
        test.predict([5])
    with pytest.raises(ValueError, match="every part has every group"):
        test.score(X + 1, y)


@pytest.mark.parametrize(
    "labels", [[False, True], [0.5, 2.5], [3, "x"], pd.to_datetime(["2020", "2021"]).tolist()]
)
def test_labels_of_any_type(labels):
    X, y = make_two_sample(20, random_state=0)
    relabelled = [labels[g] for g in X["group"]]
    test = MeanFunctionTest().fit(relabelled, y)
    assert test.statistic_ == MeanFunctionTest().fit(X, y).statistic_
    assert len(set(test.predict(relabelled))) == 2


def test_different_schedules_warn():
    X, y = make_two_sample(100, random_state=0)
    with warns("unequal-visits", feature="number of visits", highest=True):
        MeanFunctionTest().fit(
            [len(t) + g > 6 for t, g in zip(y["time"], X["group"], strict=True)], y
        )


@pytest.mark.parametrize(
    ("group", "times", "counts", "params", "message"),
    [
        ("aaaa", [1, 1, 1, 1], [1, 2, 3, 4], {}, "only one group"),
        ("aaab", [1, 1, 1, 1], [1, 2, 3, 4], {}, "'b' has only one subject"),
        ("aabb", [1, 1, 1, 1], [0, 0, 0, 0], {}, "no events"),
        ("aabb", [1, 2, 3, 4], [1, 2, 3, 4], {}, "do not overlap"),
        ("aabb", [1, 1, 0, 0], [1, 2, 0, 0], {}, "'b' has no visits"),
        ("aabb", [1, 1, 1, 1], [1, 1, 0, 0], {}, "no variance"),
        ("aabbcc", [1] * 6, range(6), {"alternative": "less"}, "two groups"),
        ("aabb", [1] * 4, range(4), {"method": "sun_fang", "weight": "at_risk"}, "no choice"),
        ("aabb", [1] * 4, range(4), {"weight": []}, "must be one of"),
        ("aabb", [1] * 4, range(4), {"weight": np.negative}, "at least 0"),
    ],
)
def test_refusals(group, times, counts, params, message):
    y = make_panel(np.reshape(times, (-1, 1)), np.reshape(counts, (-1, 1)))
    with pytest.raises(ValueError, match=message):
        MeanFunctionTest(**params).fit(list(group), y)
