"""Several arms against one reference."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.pipeline import make_pipeline

import skpanel as sp
from skpanel._solvers.uncertainty.multiplicity import Dunnett

from ..clinic import clinic


def four_arms(formula="arm + z", **options):
    X, y = clinic(0, (100, 100), jitter=0)
    X["dose"] = 2 * X["arm"] + np.arange(200) % 2
    X["arm"] = X["dose"].map(dict(enumerate("abcd")))
    model = make_pipeline(sp.Formula(formula), sp.GammaFrailtyRegressor()).fit(X, y)
    return sp.adjusted_means(model, X, y, 12, **{"by": "arm"} | options)[1:]


def test_dunnetts_law_is_scipys_for_normal_samples():
    samples = np.random.default_rng(0).normal([[0], [0.3], [0.8], [1.4]], size=(4, 8))
    expected = stats.dunnett(*samples[1:], control=samples[0])
    law = Dunnett((1 + np.eye(3)) / 2, 28)
    own = 2 * stats.t.sf(np.abs(expected.statistic), 28)
    assert_allclose([law.adjusted(p_value) for p_value in own], expected.pvalue, atol=2e-3)
    # Dunnett's table has 2.47 for three comparisons on 30 degrees of freedom.
    level = Dunnett((1 + np.eye(3)) / 2, 30).each_at(0.95)
    assert_allclose(stats.t.ppf((1 + level) / 2, 30), 2.47, atol=0.01)


def test_holm_changes_only_the_p_values():
    plain, holm = four_arms(), four_arms(multiplicity="holm")
    low, middle, high = np.sort(plain["p_value"])
    expected = np.minimum(np.maximum.accumulate([3 * low, 2 * middle, high]), 1)
    assert_allclose(np.sort(holm["p_value"]), expected)
    assert_allclose(holm.drop(columns="p_value"), plain.drop(columns="p_value"))


@pytest.mark.parametrize("method", ["model", "calibrated"])
def test_dunnett_lies_between_no_adjustment_and_bonferronis(method):
    plain, dunnett = four_arms(method=method), four_arms(method=method, multiplicity="dunnett")
    bonferroni = four_arms(method=method, confidence=1 - 0.05 / 3)
    for column in ("ratio_upper", "difference_upper"):
        assert ((plain[column] < dunnett[column]) & (dunnett[column] < bonferroni[column])).all()
    assert dunnett["p_value"].between(plain["p_value"], 3 * plain["p_value"], "neither").all()
    assert_allclose(dunnett["ci_upper"], plain["ci_upper"])
    at_limit = four_arms(
        method=method, multiplicity="dunnett", confidence=1 - dunnett["p_value"]["d"]
    )
    assert abs(at_limit.loc["d", "difference_upper"]) < 0.02


def test_comparisons_that_are_one_coefficient_need_no_adjustment():
    options = {"formula": "dose + z", "by": "dose", "method": "model"}
    limits = [four_arms(**options, multiplicity=kind)["ratio_upper"] for kind in (None, "dunnett")]
    assert_allclose(*limits, 2e-3)
