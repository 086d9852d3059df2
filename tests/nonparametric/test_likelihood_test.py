"""Comparing groups by the score test of the likelihood."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

import skpanel as sp

from ..cautions import warns
from ..clinic import TWO_AND_SIX, clinic


@pytest.mark.parametrize("k", [2, 3])
def test_the_likelihood_test_is_the_robust_score_test(k):
    _, y = clinic(0, dropout=(0.2, 0.6), jitter=0)
    group, counts = np.arange(200) * k // 200, pd.DataFrame(map(pd.Series, y["count"])).to_numpy()
    # With common visits the pooled estimate is each period's mean, and so is its projection.
    watched = ~np.isnan(counts)
    residual, member = np.nan_to_num(counts - np.nanmean(counts, axis=0)), np.eye(k)[group][:, :-1]
    scores = member * residual.sum(axis=1)[:, None] - residual @ (
        watched.T @ member / watched.sum(axis=0)[:, None]
    )
    total = scores.sum(axis=0)
    square = total @ np.linalg.solve(scores.T @ scores, total)
    test = sp.MeanFunctionTest(method="likelihood", n_permutations=0).fit(group, y)
    assert_allclose(test.statistic_, np.sign(total[0]) * square**0.5 if k == 2 else square, 1e-6)
    assert_allclose(
        [test.p_value_, test.score(group, y)], [chi2.sf(square, k - 1), square**0.5], 1e-5
    )


def test_unequal_schedules_point_to_the_likelihood_test():
    X, y = clinic(0, coef=(0, 0), schedules=TWO_AND_SIX)
    with warns("unequal-visits") as found:
        sp.MeanFunctionTest().fit(X["arm"], y)
    assert "method='likelihood'" in found[0].cures[0]
    assert sp.MeanFunctionTest(method="likelihood").fit(X["arm"], y).p_value_ > 0.05
