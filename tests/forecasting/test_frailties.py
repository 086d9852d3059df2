import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skpanel as sp

from ..cautions import warns
from ..clinic import clinic
from ..studies import as_intervals

GAMMA = sp.GammaFrailtyRegressor(baseline="constant")


def test_a_large_study_has_the_gamma_posterior():
    X, y = clinic(0, (3000, 3000))
    table = sp.frailties(GAMMA.fit(X, y), X, y, confidence=0.8)
    observed = np.array([count.sum() for count in y["count"]])
    expected = GAMMA.predict_mean(X, [1])[:, 0] * [times[-1] for times in y["time"]]
    nu = 1 / GAMMA.frailty_variance_
    posterior = stats.gamma(nu + observed, scale=1 / (nu + expected))
    assert_allclose(table[["observed", "expected"]].T, [observed, expected])
    found = table[["frailty", "lower", "upper"]].T
    assert_allclose(found, [posterior.mean(), *posterior.interval(0.8)], rtol=0.04)
    ahead = sp.forecast(GAMMA, X, y, 1)["mean"] / sp.forecast(GAMMA, X, None, 1)["mean"]
    assert_allclose(table["frailty"], ahead)


def test_layouts_and_a_subject_without_visits():
    X, y = clinic(0, (20, 20))
    table = sp.frailties(GAMMA.fit(X, y), X, y)
    assert_allclose(sp.frailties(GAMMA, *as_intervals(X, y)), table)
    assert_allclose(sp.frailties(GAMMA, X[:1], y[:1])["frailty"], table["frailty"][:1])
    new = sp.frailties(GAMMA, X[:1], sp.make_panel([[]], [[]])).iloc[0]
    assert new["lower"] < new["frailty"] == 1 < new["upper"]
    with pytest.raises(ValueError, match="Give y"):
        sp.frailties(GAMMA, X, None)


def test_subjects_that_seem_alike_may_yet_differ():
    y = sp.make_panel([[1, 2]] * 8, [[2, 3], [3, 3]] * 4)
    with warns("equal-frailties"):
        table = sp.frailties(GAMMA.fit(None, y), None, y)
    assert (table["frailty"] == 1).all()
    assert table["lower"].between(0.5, 0.95).all()
    assert table["upper"].between(1.05, 1.6).all()
