"""Requests for means."""

import numpy as np
import pytest

import skpanel as sp

from ..cautions import warns


def test_one_flat_time_for_each_row_is_a_slip():
    X, y = sp.datasets.make_monotone_index(50, random_state=0)
    model, own = sp.PoissonLikelihoodRegressor(baseline="power").fit(X, y), y["follow_up"]
    for times in (own, np.sort(own), np.full(50, 2)):
        with warns("times-shared-by-rows", n_rows=50):
            model.predict_mean(X, times)
    with pytest.raises(ValueError, match="100000 × 100000 means"):
        model.predict_mean(X.iloc[np.tile(np.arange(50), 2000)], np.tile(own, 2000))

    assert model.predict_mean(X, np.reshape(own, (-1, 1))).shape == (50, 1)
    assert model.predict_mean(X, [own]).shape == (50, 50)
    assert model.predict_mean(X, np.linspace(0, 2, 50)).shape == (50, 50)
    assert model.predict_mean(X[:3], [1, 2, 5]).shape == (3, 3)
