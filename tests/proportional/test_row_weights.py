"""Weights that change with time, which fit a marginal structural model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import PoissonRegressor

import skpanel as sp

from ..cautions import warns
from ..clinic import changing_doses
from ..imperfect import dose_after_counts, weights_of_doses
from ..literal.trial import slopes_in_weights

MODEL = sp.PoissonLikelihoodRegressor(weight_type="probability")


def test_it_is_a_weighted_poisson_regression_with_errors_by_subject():
    X, y, _ = dose_after_counts(0)
    X, y = X[:160], y[:160]
    weight = np.random.default_rng(0).exponential(size=160) * (np.arange(160) % 7 > 0)
    design = np.column_stack([X, np.eye(4)[y["since"].astype(int)]])
    plain = PoissonRegressor(alpha=0, fit_intercept=False, solver="newton-cholesky", tol=1e-12)

    def estimate(weight):
        return plain.fit(design, y["count"], weight).coef_[:2]

    model = clone(MODEL).set_params(small_sample=False).fit(X, y, weight)
    assert_allclose(model.coef_, estimate(weight), atol=1e-6)
    slopes = slopes_in_weights(estimate, weight, y["subject"])
    assert_allclose(model.covariance_, slopes.T @ slopes, 1e-4)
    order = np.random.default_rng(1).permutation(160)
    shuffled = clone(MODEL).fit(X.iloc[order], y[order], 1000 * weight[order])
    assert_allclose(shuffled.summary(), clone(MODEL).fit(X, y, weight).summary(), 1e-6)


def test_inverse_chances_undo_a_dose_that_answers_a_bad_count():
    studies = [dose_after_counts(seed, -0.5, (0.25, 0.65))[:2] for seed in range(40)]
    weighted = [clone(MODEL).fit(X, y, weights_of_doses(X, y)).coef_[0] for X, y in studies]
    assert abs(np.mean(weighted) + 0.5) < 0.05
    with warns("feedback"):
        plain = [clone(MODEL).fit(X, y).coef_[0] for X, y in studies]
    assert np.mean(plain) > -0.3


def test_resamples_keep_the_weights_of_the_rows():
    class Own(sp.PoissonLikelihoodRegressor):
        def fit(self, X, y, sample_weight=None):
            return super().fit(X, y, sample_weight)

    X, y, _ = dose_after_counts(1, chances=(0.25, 0.65))
    weight = weights_of_doses(X, y)
    ours, own = (
        sp.RandomWeighting(model, 60, random_state=0).fit(X, y, sample_weight=weight)
        for model in (MODEL, Own(weight_type="probability"))
    )
    assert_allclose(own.coef_samples_, ours.coef_samples_, atol=1e-6)
    assert_allclose(ours.std_errors_, ours.estimator_.std_errors_, 0.25)


@pytest.mark.parametrize(
    "model", [sp.PoissonLikelihoodRegressor(), sp.GammaFrailtyRegressor(weight_type="probability")]
)
def test_frequencies_and_other_models_name_the_one_that_takes_them(model):
    X, y, _ = dose_after_counts(0)
    with pytest.raises(ValueError, match=r"Subject 0 .*Poisson.* with weight_type='probability'"):
        model.fit(X, y, y["time"])


def test_one_count_has_one_weight():
    X, y = changing_doses(0, 20)
    with pytest.raises(ValueError, match="a change between two visits in column 'sample_weight'"):
        clone(MODEL).fit(X, y, y["time"])
