"""The score test away from normal covariates and ideal studies."""

import numpy as np
import pytest

import skpanel as sp

from .. import imperfect
from ..cautions import warns
from .designs import beside_a_skewed_column, counts

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("kind", ["treatment", "marker"])
def test_size_beside_a_skewed_correlated_column(kind):
    model = sp.WeightedRankRegressor(smoothing="auto")
    fits = (model.fit(*beside_a_skewed_column(seed, kind)) for seed in range(150))
    # The 99th percentile of the rejections at a true size of 5%.
    assert sum(sp.wald_test(fit, "idle").p_value < 0.05 for fit in fits) <= 14


def test_a_column_that_orders_subjects_as_another_does_has_no_evidence():
    rng = np.random.default_rng(0)
    z = rng.normal(size=300)
    model = sp.WeightedRankRegressor().fit(np.column_stack([z, np.exp(z)]), counts(rng, z))
    assert list(model.summary()["p_value"]) == [1, 1]


def test_few_treated_sites_keep_the_size_and_can_show_an_effect():
    model, null, effect = sp.WeightedRankRegressor(), [], []
    for seed in range(60):
        X, y, given = imperfect.sites(seed, n_sites=12, n_treated=3)
        null.append(sp.wald_test(model.fit(X, y, **given), "arm").p_value)
    for seed in range(10):
        X, _, given = imperfect.sites(seed, n_sites=12, n_treated=3)
        y = counts(np.random.default_rng(seed), 1.5 * X["arm"].to_numpy())
        effect.append(sp.wald_test(model.fit(X, y, **given), "arm").p_value)
    assert np.sum(np.less(null, 0.05)) <= 7
    assert np.sum(np.less(effect, 0.05)) >= 8


@pytest.mark.parametrize("model", [sp.WeightedRankRegressor(), sp.CalibratedRankRegressor()])
def test_drop_out_that_differs_by_arm_and_follows_the_counts(model):
    X, y, _ = imperfect.leaving_after_counts(0)
    with warns("informative-drop-out", columns=["arm"]):
        model.fit(X, y)
    found = sp.diagnostics.check_assumptions(model, X, y)["matters"]
    assert list(found.index) == ["visits", "drop-out"]
    assert found["drop-out"]
    X, y, _ = imperfect.unequal_drop_out(0)
    assert not sp.diagnostics.check_assumptions(model, X, y)["matters"].any()
