"""The default learner starts from the Poisson fit, and every learner holds out whole subjects."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeRegressor

import skpanel as sp

from ..cautions import warns
from ..clinic import changing_doses, clinic


def poisson():
    return sp.PoissonLikelihoodRegressor(baseline="spline")


def frail_subjects(seed, n=100, n_rows=12):
    """Only `dose` matters. The other columns name the subject, and so betray its frailty."""
    rng, subject = np.random.default_rng(seed), np.repeat(np.arange(n), n_rows)
    X = pd.DataFrame(rng.normal(size=(n, 3))[subject], columns=list("abc"))
    X["dose"], since = rng.normal(size=len(X)), np.tile(np.arange(n_rows), n)
    count = rng.poisson(rng.gamma(1, 1, n)[subject] * np.exp(0.4 * X["dose"]))
    return X, sp.make_intervals(subject, since, since + 1, count)


@pytest.mark.parametrize(
    "learner",
    [
        None,
        HistGradientBoostingRegressor(
            loss="poisson", early_stopping=True, max_bins=32, random_state=0
        ),
        GridSearchCV(DecisionTreeRegressor(random_state=0), {"max_depth": [1, 8]}),
    ],
    ids=["default", "boosting", "search"],
)
def test_no_learner_is_rewarded_for_learning_frailties(learner):
    (X, y), new = frail_subjects(0), frail_subjects(1, 1000)
    score = sp.FlexibleMeanRegressor(learner).fit(X, y).score(*new)
    # Trees alone only approximate the log-linear truth, from which the default starts.
    margin = 0.02 if learner is None else 0.15
    assert score > poisson().fit(X, y).score(*new) - margin


def test_a_search_never_parts_a_subject():
    class Spy(DecisionTreeRegressor):
        def fit(self, X, y, sample_weight=None, check_input=True):
            sizes.update(X["a"].value_counts())
            return super().fit(X, y, sample_weight, check_input)

    sizes, search = set(), GridSearchCV(Spy(), {"max_depth": [1]}, cv=7)
    sp.FlexibleMeanRegressor(search, baseline="constant").fit(*frail_subjects(0, 20))
    assert sizes == {12}


def test_a_learner_that_stops_on_rows_warns():
    trees = HistGradientBoostingRegressor(loss="poisson", early_stopping=True, max_iter=3)
    model = sp.FlexibleMeanRegressor(make_pipeline(trees), tol=0.1)
    with warns("early-stopping-on-rows", learner="HistGradientBoostingRegressor"):
        model.fit(*frail_subjects(0, 20))
    model.fit(*clinic(0))


def test_a_tenfold_effect_among_48_subjects():
    X, y = clinic(0, (24, 24), (np.log(10), 0), mean=1, variance=0.2)
    arms = pd.DataFrame({"arm": [0, 1], "z": 0.0})
    found = sp.FlexibleMeanRegressor().fit(X, y).predict_mean(arms, [6, 12])
    assert_allclose(found, poisson().fit(X, y).predict_mean(arms, [6, 12]), rtol=0.01)


# The first study is one of the few in which the check of feedback rejects by chance.
@pytest.mark.filterwarnings(r"ignore:.*\[feedback\]")
@pytest.mark.parametrize(
    "study", [lambda seed: clinic(seed, (75, 75)), lambda seed: changing_doses(seed, 60)]
)
def test_small_studies_give_about_the_poisson_fit(study):
    gaps = []
    for X, y in map(study, range(7)):
        found, expected = (
            model.fit(X, y).predict_mean(X, [3])
            for model in (sp.FlexibleMeanRegressor(), poisson())
        )
        gaps.append(np.abs(np.log(found / expected)).mean())
    assert np.median(gaps) < 0.005


def test_a_large_study_shows_a_mean_that_is_not_log_linear():
    def bend(X, rng=None):
        return np.abs(X["z"]) * X["arm"]

    X, y = clinic(0, (750, 750), (0, 0), effect=bend, variance=0.3)
    truth = 2 * np.exp(bend(X))
    ours, linear = (
        np.abs(np.log(model.fit(X, y).predict_mean(X, [6])[:, 0] / truth)).mean()
        for model in (sp.FlexibleMeanRegressor(), poisson())
    )
    assert ours < linear / 2


def test_the_readers_text_columns(tmp_path):
    X, y = clinic(0, coef=(-1, 0.3))
    sp.panel_to_frame(X.assign(arm=np.where(X["arm"], "drug", "none")), y).to_csv(tmp_path / "a")
    text, y = sp.read_panel(
        tmp_path / "a", id="id", time="time", count="count", covariates=["arm", "z"]
    )
    model = pickle.loads(pickle.dumps(sp.FlexibleMeanRegressor().fit(text, y)))
    assert_allclose(model.predict_mean(text, [6]), poisson().fit(X, y).predict_mean(X, [6]), 0.01)
    trees = HistGradientBoostingRegressor(loss="poisson", max_iter=10)
    for fit in (model, sp.FlexibleMeanRegressor(trees).fit(text, y)):
        assert_allclose(fit.predict(text[-1:]), fit.predict(text)[-1:])
    drug, new, none = model.predict(pd.DataFrame({"arm": ["drug", "new", "none"], "z": 0}))
    assert drug < new < none
    with pytest.raises(ValueError, match=r"'arm' holds text.*Formula"):
        sp.FlexibleMeanRegressor(PoissonRegressor()).fit(text, y)


def test_text_is_blamed_only_if_the_learner_fails_for_it():
    X, y = clinic(0)
    X["arm"] = np.where(X["arm"], "drug", "none")
    for step, alpha, message in [
        (StandardScaler(), 1, "holds text"),
        (OneHotEncoder(), -1, "alpha"),
    ]:
        with pytest.raises(ValueError, match=message):
            sp.FlexibleMeanRegressor(make_pipeline(step, PoissonRegressor(alpha=alpha))).fit(X, y)


def test_columns_that_a_plain_poisson_fit_refuses():
    X, y = clinic(0, (150, 150))
    X = X.assign(
        same=1,
        twin=2 * X["z"],
        name=[f"n{k}" for k in range(300)],
        gaps=pd.array([1, None, 2] * 100, "Int64"),
        answer=[True, None, False] * 100,
        empty=np.nan,
    )
    assert np.isfinite(sp.FlexibleMeanRegressor().fit(X, y).predict(X)).all()
    with pytest.raises(ValueError, match="'day' holds dates"):
        sp.FlexibleMeanRegressor().fit(X.assign(day=pd.Timestamp("2020-01-01")), y)


def test_one_subject_with_events():
    y = sp.make_panel([[1, 2]] * 4, [[1, 2], [0, 0], [0, 0], [0, 0]])
    model = sp.FlexibleMeanRegressor(baseline="constant").fit(X := [[1], [0], [2], [3]], y)
    assert_allclose(model.predict_mean(X, [2]).sum(), 3, rtol=1e-4)


def test_a_monotone_constraint_binds_the_whole_fit():
    X, y = clinic(0, coef=(0, 1))
    model = sp.FlexibleMeanRegressor().set_params(estimator__monotonic_cst={"z": -1}).fit(X, y)
    assert (np.diff(model.predict(pd.DataFrame({"arm": 0, "z": np.linspace(-2, 2)}))) <= 0).all()


def test_resamples_of_the_default():
    X, y = clinic(0)
    fit = sp.Bootstrap(sp.FlexibleMeanRegressor(), 20, random_state=0).fit(X, y)
    plain = sp.Bootstrap(poisson(), 20, random_state=0).fit(X, y)
    assert_allclose(fit.mean_band(X[:5], [6]), plain.mean_band(X[:5], [6]), rtol=0.02)
