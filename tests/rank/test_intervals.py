"""The intervals that invert the rank score test."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2, norm
from sklearn.pipeline import make_pipeline

import skpanel as sp
from skpanel.rank._estimation import landscape
from skpanel.rank._inference import ratio_tests

from ..cautions import warns
from ..clinic import clinic
from ..literal import rank as literal
from .designs import trial

ENDS = ["ci_lower", "ci_upper"]
# The search stops this near the critical value, and the fit under a hypothesis is as rough.
NEAR = 0.06


def with_pairs(coef):
    X, y = trial(0, np.array(coef))
    return X.to_numpy(), y, literal.panel_weights(y)


@pytest.mark.parametrize("confidence", [0.8, 0.95])
@pytest.mark.parametrize("coef", [(-0.5, 0.8), (-0.5, 0.8, 0.4)])
def test_the_transcribed_test_of_a_ratio_changes_its_verdict_at_the_ends(coef, confidence):
    X, y, Y = with_pairs(coef)
    table = sp.WeightedRankRegressor(anchor=1).fit(X, y).summary(confidence)
    for k in {0, len(coef) - 1} - {1}:
        z = [literal.ratio_z(Y, X, k, 1, end) for end in table[ENDS].iloc[k]]
        assert_allclose(z, norm.interval(confidence)[::-1], atol=NEAR)
    assert list(table[ENDS].iloc[1]) == [1, 1]


def test_two_columns_at_unit_length_have_the_interval_of_their_ratio():
    X, y, Y = with_pairs((-0.5, 0.8))
    ends = sp.WeightedRankRegressor().fit(X, y).summary()[ENDS].iloc[0]
    z = [literal.ratio_z(Y, X, 0, 1, end / np.sqrt(1 - end**2)) for end in ends]
    assert_allclose(z, [1.96, -1.96], atol=NEAR)


@pytest.mark.parametrize("k", range(3))
def test_three_columns_at_unit_length(k):
    """At each end, z lies between the critical values for 1 and for 2 degrees of freedom."""
    X, y, Y = with_pairs((-0.7, 0.8, 0.7))
    ends = sp.WeightedRankRegressor().fit(X, y).summary()[ENDS].iloc[k]
    z = np.array([literal.unit_length_z(Y, X, k, end) for end in ends]) * [1, -1]
    plane, tip = np.sqrt(chi2.ppf(0.95, [1, 2]))
    assert (plane - NEAR < z).all()
    assert (z < tip + NEAR).all()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("anchor", [None, 1])
@pytest.mark.parametrize("smoothing", [None, "auto"])
@pytest.mark.parametrize("columns", ["arm", "arm age", "arm old", "arm age male", "arm old male"])
def test_they_hold_the_estimate_agree_with_the_test_and_nest(columns, smoothing, anchor):
    columns = columns.split()
    model = sp.WeightedRankRegressor(smoothing=smoothing, anchor=anchor and len(columns[:2]) - 1)
    for seed in range(6):
        X, y = clinic(seed, (30, 30), (-0.3 * (seed % 3), 0.2 * seed))
        X = X.assign(age=60 + 10 * X["z"], old=1 * (X["z"] > 0), male=np.arange(60) % 2)[columns]
        coef, p_value, lower, upper = (
            model.fit(X, y).summary(0.9)[["coef", "p_value", *ENDS]].T.values
        )
        assert ((lower <= coef) & (coef <= upper)).all()
        assert (((lower <= 0) & (upper >= 0)) | (p_value < 0.1)).all()
        if anchor is None:
            assert (((lower < 0) & (upper > 0)) == (p_value > 0.1)).all()
            assert lower.min() >= -1
            assert upper.max() <= 1
        wide = model.summary(0.99)
        assert ((wide["ci_lower"] <= lower) & (upper <= wide["ci_upper"])).all()


@pytest.mark.filterwarnings(r"ignore:.*\[no-direction\]", r"ignore:.*\[weak-anchor\]")
def test_data_that_say_nothing_give_the_whole_range():
    X, y = trial(0, np.zeros(3))
    assert (sp.WeightedRankRegressor().fit(X, y).summary()[ENDS] == [-1, 1]).all(axis=None)
    ends = sp.WeightedRankRegressor(anchor="z").fit(X, y).summary()[ENDS]
    assert ends.to_numpy().tolist() == [[-np.inf, np.inf], [-1, 1], [-np.inf, np.inf]]


@pytest.mark.filterwarnings("ignore")
def test_coverage_in_a_small_trial():
    coef, model = np.array([-0.5, 0.3]), sp.WeightedRankRegressor(smoothing="auto")
    ends = np.array([model.fit(*trial(s, coef, 60)).summary()[ENDS] for s in range(100)])
    truth = coef / np.linalg.norm(coef)
    # The 99th percentile of the misses at a true coverage of 95%.
    assert np.sum((truth < ends[..., 0]) | (ends[..., 1] < truth), axis=0).max() <= 11


def test_wrappers_give_the_models_own_intervals():
    X, y = trial(1, np.array([-0.5, 0.8]))
    model = sp.WeightedRankRegressor()
    expected = model.fit(X, y).summary()[ENDS]
    resampler = sp.RandomWeighting(model, 10, random_state=0)
    for wrapper in (resampler, make_pipeline(sp.Formula("arm + z"), resampler)):
        pd.testing.assert_frame_equal(sp.summary(wrapper.fit(X, y))[ENDS], expected)
    assert_allclose(resampler.summary(interval="test")[ENDS], expected)


def test_the_papers_intervals_warn_in_a_small_study():
    X, y = trial(0, np.array([-0.5, 1.0]), 60)
    model = sp.WeightedRankRegressor(smoothing="auto", anchor="z").fit(X, y)
    model.summary()
    with warns("direction-not-fixed"):
        row = model.summary(interval="normal").loc["arm"]
    assert_allclose(row[ENDS], norm.interval(0.95, row["coef"], row["std_error"]))


def test_only_a_rank_model_has_them():
    model = sp.Bootstrap(sp.PoissonLikelihoodRegressor(), 20, random_state=0).fit(*clinic(0))
    with pytest.raises(ValueError, match="only a rank model"):
        model.summary(interval="test")


def test_a_negated_response_keeps_its_intervals():
    X, y, _ = sp.datasets.make_transformation(200, random_state=0)
    right, left = (
        sp.RankCorrelationRegressor(censoring=side).fit(X, y).summary()
        for side in ("right", "left")
    )
    # A standard error is about 0.14.
    assert_allclose(left[ENDS], right[ENDS], atol=NEAR * 0.14)


@pytest.mark.parametrize("anchor", [None, 1])
def test_the_shortcut_of_a_large_study_agrees_with_the_search(anchor, monkeypatch):
    monkeypatch.setattr(landscape, "MANY_UNITS", 3000)
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 3))
    y = X @ [0.5, 1, -0.5] + rng.normal(size=len(X))
    model = sp.RankCorrelationRegressor(smoothing="auto", anchor=anchor)
    short = model.fit(X, y).summary()[ENDS].to_numpy()
    monkeypatch.setattr(ratio_tests, "SMALL_ERROR", 0)
    full = model.fit(X, y).summary()[ENDS].to_numpy()
    assert (np.abs(short - full) <= 0.05 * np.diff(full)).all()
    assert (short != full).any()
