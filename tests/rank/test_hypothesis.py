"""The rank score test, and the warnings that rest on it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm, rankdata, t
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skpanel as sp
from skpanel.rank._inference.score_test import ScoreTest

from ..cases import case
from ..cautions import recorded
from ..clinic import clinic
from ..literal import rank as literal
from ..studies import ordinary_study, reference, trial

pytestmark = pytest.mark.filterwarnings(
    r"ignore:.*\[no-continuous-covariate\]", r"ignore:.*\[only-sign-identified\]"
)
FITS = [
    sp.WeightedRankRegressor(),
    sp.WeightedRankRegressor(smoothing="auto"),
    sp.RandomWeighting(sp.WeightedRankRegressor(), 20, random_state=0),
]


def index_without(Y, X, k):
    rest = np.delete(X, k, axis=1)
    if rest.shape[1] < 2:
        return rest.sum(axis=1)
    rest = rest / rest.std(axis=0)
    return rest @ literal.best_on_circle(Y, rest, lambda angle: [np.cos(angle), np.sin(angle)])


@pytest.mark.parametrize("p", [1, 2, 3])
@pytest.mark.parametrize("kind", ["panel", "right", "left"])
def test_against_the_transcription(p, kind):
    X, y = ordinary_study(n=72)
    X, model, Y = X.to_numpy()[:, :p], sp.WeightedRankRegressor(), literal.panel_weights(y)
    if kind != "panel":
        y = np.array([count.sum() for count in y["count"]])
        model = sp.RankCorrelationRegressor(censoring=kind, anchor=None)
        Y = literal.response_weights(y, True)
    indices = [index_without(Y, X, k) for k in range(p)]
    a = np.transpose([literal.score_test(Y, X, k, indices[k]) for k in range(p)])
    z = a.sum(axis=0) / 2 / np.linalg.norm(a - a.mean(axis=0), axis=0)
    z *= np.sqrt(1 - (p - 1) / len(X))
    table = model.fit(X, y).summary()
    assert_allclose(table[["z", "p_value"]].T, [z, 2 * norm.sf(abs(z))], rtol=1e-3, atol=1e-4)
    cluster = np.repeat(np.arange(12), [2, 4, 6, 12] * 3)
    x = [literal.residual(rankdata(X[:, k]), np.delete(X, k, axis=1), indices[k]) for k in range(p)]
    z, df = np.transpose([literal.clustered_test(a[:, k], x[k], X, cluster) for k in range(p)])
    table = model.fit(X, y, groups=cluster).summary()
    assert_allclose(table[["z", "p_value"]].T, [z, 2 * t.sf(abs(z), df)], rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("model", FITS, ids=["exact", "smoothed", "resampled"])
def test_real_trials_and_awkward_units(model):
    X, y = sp.datasets.load_epilepsy()
    X, Y = X[["progabide", "baseline"]].to_numpy(float), literal.panel_weights(y)
    a = np.transpose([literal.score_test(Y, X, k, X[:, 1 - k]) for k in range(2)])
    z = a.sum(axis=0) / 2 / np.linalg.norm(a - a.mean(axis=0), axis=0)
    z *= np.sqrt(1 - 1 / len(X))
    assert_allclose(model.fit(X, y).summary()["z"], z, rtol=1e-3)
    X, y = case("units", covariates=["arm", "age"])
    years = model.fit(X, y).summary()
    assert years.loc["arm", "p_value"] > 0.05
    assert_allclose(model.fit(X / [1, 10], y).summary()["p_value"], years["p_value"])


def test_bladder_trial():
    table = sp.WeightedRankRegressor().fit(*trial(reference("weighted_rank"))).summary()
    assert_allclose(table["z"], [1.6, -2.6, 0.9], atol=0.1)


@pytest.mark.filterwarnings(r"ignore:.*\[effect-from-visits\]")
def test_weights_are_repeats_or_free_of_scale():
    X, y = ordinary_study(n=60)
    weight, model = np.arange(60) % 3, sp.WeightedRankRegressor()
    rows = np.repeat(np.arange(60), weight)
    assert_allclose(model.fit(X, y, weight).summary(), model.fit(X.iloc[rows], y[rows]).summary())
    model.set_params(weight_type="probability")
    assert_allclose(model.fit(X, y, weight / 7).summary(), model.fit(X, y, weight).summary())


def test_it_waits_until_asked_and_keeps_its_own_data(monkeypatch):
    X, y = ordinary_study()
    X = np.ascontiguousarray(X)
    expected = sp.WeightedRankRegressor().fit(X, y).summary()
    with monkeypatch.context() as patch:
        patch.setattr(ScoreTest, "_score", None)
        model = sp.WeightedRankRegressor().fit(X, y)
    X[:] = 0
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(model)).summary(), expected)


def test_warnings_of_no_direction_and_of_a_weak_anchor():
    found = []
    for seed in range(30):
        with recorded() as seen:
            sp.WeightedRankRegressor().fit(*clinic(seed, coef=(0, 0)))
            sp.WeightedRankRegressor(anchor="arm").fit(*clinic(seed, coef=(0, 0.7)))
        found += seen
    assert 25 <= sum(warning.code == "no-direction" for warning in found) <= 30
    cures = [warning.cures[0] for warning in found if warning.code == "weak-anchor"]
    assert sum(cure.startswith("Anchor on 'z'") for cure in cures) >= 28


def test_an_anchor_is_never_an_invented_name():
    X, y = sp.datasets.make_monotone_index(random_state=0)
    pipeline = make_pipeline(StandardScaler(), sp.WeightedRankRegressor(anchor="x1"))
    with pytest.raises(ValueError, match="without column names"):
        pipeline.fit(X, y)
    assert pipeline.set_output(transform="pandas").fit(X, y)[-1].coef_[0] == -1


def test_all_columns_at_once():
    X, y = ordinary_study()
    ranks, Y = rankdata(X, axis=0), literal.panel_weights(y)
    terms = np.einsum("ij,ijk->ik", Y - Y.T, ranks[:, None] - ranks)
    score, centred = terms.sum(axis=0) / 2, terms - terms.mean(axis=0)
    expected = score @ np.linalg.solve(centred.T @ centred, score)
    test = sp.wald_test(sp.WeightedRankRegressor().fit(X, y), list(X))
    assert_allclose([test.statistic, test.df], [expected, 3], rtol=0.02)
