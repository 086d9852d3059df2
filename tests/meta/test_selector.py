"""Selection with frequencies, with nothing to select, and under metadata routing."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_validate
from sklearn.pipeline import make_pipeline

import skpanel as sp

from ..clinic import changing_doses, clinic

SITE = np.arange(200) % 40


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


def selector(**options):
    return sp.AdaptiveLassoSelector(sp.PoissonLikelihoodRegressor(**options))


def test_frequencies_equal_repeated_subjects():
    (X, y), weight = clinic(0), np.arange(200) % 5
    rows = np.repeat(np.arange(200), weight)
    expected = selector().fit(X.iloc[rows], y[rows]).bic_
    assert_allclose(selector().fit(X, y, weight).bic_, expected, rtol=1e-5)


# This study is one of the few in which the check of feedback rejects by chance.
@pytest.mark.filterwarnings(r"ignore:.*\[feedback\]")
@pytest.mark.parametrize(("weight_type", "n"), [("frequency", 120), ("probability", 40)])
def test_the_sample_size_counts_subjects_and_not_rows(weight_type, n):
    X, y = changing_doses(0, 60)
    fit = selector(weight_type=weight_type).fit(X, y, 2 * (y["subject"].astype(int) % 3))
    # With both columns kept there is no misfit.
    assert_allclose(fit.bic_[-1], 2 * np.log(n))


@pytest.mark.filterwarnings("ignore:No features were selected")
@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize(
    "model",
    [
        sp.PoissonLikelihoodRegressor(baseline="constant"),
        sp.GammaFrailtyRegressor(),
        sp.FlexibleMeanRegressor(),
    ],
    ids=repr,
)
def test_a_pipeline_that_keeps_no_column_fits_the_baseline(model, output):
    X, y = clinic(0, coef=(0, 0), dropout=(0, 0), jitter=0)
    pipeline = make_pipeline(selector().set_output(transform=output), model).fit(X, y)
    assert not pipeline[0].support_.any()
    mean = np.mean([count.sum() for count in y["count"]])
    assert_allclose(sp.predict_mean(pipeline, X[:3], [12]), np.full((3, 1), mean), rtol=1e-3)
    assert pipeline.score(X, y) == 0.5


@pytest.mark.filterwarnings("ignore:No features were selected")
def test_a_model_that_needs_a_column_names_the_cure():
    with pytest.raises(ValueError, match="If a selector kept no column"):
        make_pipeline(selector(), sp.WeightedRankRegressor()).fit(*clinic(0, coef=(0, 0)))


def test_the_splitter_gets_groups(routing):
    found = cross_validate(
        sp.PoissonLikelihoodRegressor(),
        *clinic(0),
        params={"groups": SITE},
        cv=sp.PanelKFold(3, random_state=0),
        return_indices=True,
    )["indices"]
    for train, test in zip(found["train"], found["test"], strict=True):
        assert set(SITE[train]).isdisjoint(SITE[test])


@pytest.mark.parametrize(
    ("inner", "outer", "name", "is_clustered"),
    [
        (True, None, "groups", True),
        ("site", None, "site", True),
        (False, True, "groups", True),
        (True, False, "groups", False),
        (False, None, "groups", False),
    ],
)
def test_the_selector_requests_what_its_estimator_does(routing, inner, outer, name, is_clustered):
    X, y = clinic(0)
    step = sp.AdaptiveLassoSelector(sp.PoissonLikelihoodRegressor().set_fit_request(groups=inner))
    if outer is not None:
        step.set_fit_request(groups=outer)
    last = sp.PoissonLikelihoodRegressor().set_fit_request(groups=name)
    make_pipeline(step, last).fit(X, y, **{name: SITE})
    expected = sp.PoissonLikelihoodRegressor().fit(X, y, groups=SITE if is_clustered else None)
    assert_allclose(step.estimator_.covariance_, expected.covariance_)


def test_the_selector_requests_weights_too(routing):
    (X, y), weight = clinic(0), 1 + SITE % 3
    model = sp.PoissonLikelihoodRegressor().set_fit_request(sample_weight=True)
    pipeline = make_pipeline(sp.AdaptiveLassoSelector(model), model)
    pipeline.fit(X, y, sample_weight=weight)
    assert_allclose(pipeline[0].estimator_.coef_, model.fit(X, y, weight).coef_)
