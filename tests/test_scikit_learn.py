import pickle

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.feature_selection import RFE
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils import check_array, column_or_1d
from sklearn.utils.estimator_checks import check_estimator

from skpanel import RankCorrelationRegressor, make_panel

from .estimators import REGRESSORS, each, with_data, with_deaths

UNIDENTIFIED = "The check has more covariates than subjects, so no coefficient is identified."
EXPECTED_FAILURES = {
    "check_sample_weight_equivalence_on_dense_data": UNIDENTIFIED,
    "check_sample_weight_equivalence_on_sparse_data": UNIDENTIFIED,
}


def as_visits(y):
    if y is None:
        return None
    y = column_or_1d(check_array(y, ensure_2d=False, dtype=float, input_name="y"), warn=True)
    return make_panel([np.arange(1.0, 9)] * len(y), np.exp(np.tanh(y / 3))[:, None] * np.ones(8))


class NumericTarget:
    """Lets scikit-learn's checks, which feed numbers, reach a panel estimator."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(X, None if y is None else with_deaths(self, as_visits(y)), sample_weight)

    def score(self, X, y, sample_weight=None):
        return super().score(X, as_visits(y), sample_weight)


def numeric(model):
    if isinstance(model, RankCorrelationRegressor):
        return model
    name = f"Numeric{type(model).__name__}"
    # Pickle looks a class up by name.
    globals().setdefault(name, type(name, (NumericTarget, type(model)), {"__module__": __name__}))
    return globals()[name](**model.get_params())


@each(REGRESSORS)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_estimator_checks(model):
    needs_none = {"check_estimators_empty_data_messages": "It works without covariates."}
    expected = EXPECTED_FAILURES | (needs_none if "power" in repr(model) else {})
    results = check_estimator(numeric(model), expected_failed_checks=expected, on_fail=None)
    failed = {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}
    assert not failed
    assert sum(r["status"] == "passed" for r in results) > 45


@each(REGRESSORS)
def test_pipeline_with_text_column(model):
    model, X, y = with_data(model)
    text = X.assign(arm=np.where(X["arm"] == 1, "treated", "control"))
    with pytest.raises(ValueError, match=r"'arm' holds text.*OneHotEncoder"):
        model.fit(text, y)
    encode = ColumnTransformer(
        [
            ("marker", "passthrough", ["marker"]),
            ("arm", OneHotEncoder(drop="first"), ["arm"]),
            ("dose", "passthrough", ["dose"]),
        ]
    )
    pipeline = make_pipeline(encode, clone(model)).fit(text, y)
    assert_allclose(pipeline.predict(text), X @ model.fit(X, y).coef_, atol=1e-12)
    assert pipeline.score(text, y) > 0.55


@each(REGRESSORS)
def test_model_selection(model):
    model, X, y = with_data(model)
    by_hand = [
        clone(model).fit(X.iloc[train], y[train]).score(X.iloc[test], y[test])
        for train, test in KFold(3).split(X)
    ]
    assert_allclose(cross_val_score(model, X, y, cv=3), by_hand)
    grid = {"max_iter": [model.max_iter, 2 * model.max_iter]}
    search = GridSearchCV(model, grid, cv=3, n_jobs=2, error_score="raise").fit(X, y)
    assert_allclose(search.cv_results_["mean_test_score"], np.mean(by_hand))
    assert RFE(model, n_features_to_select=2).fit(X, y).support_[0]


@each(REGRESSORS)
@pytest.mark.filterwarnings(r"ignore:.*\[effect-from-visits\]")
def test_sample_weight_is_routed(model):
    model, X, y = with_data(model)
    weight = np.random.default_rng(0).integers(1, 4, len(y))
    train, test = np.arange(80), np.arange(80, 120)
    expected = model.fit(X.iloc[train], y[train], weight[train]).score(
        X.iloc[test], y[test], weight[test]
    )
    with sklearn.config_context(enable_metadata_routing=True):
        model.set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        scaler = StandardScaler(with_mean=False).set_fit_request(sample_weight=False)
        scores = cross_validate(model, X, y, cv=[(train, test)], params={"sample_weight": weight})
        pipeline = make_pipeline(scaler, clone(model)).fit(X, y, sample_weight=weight)
    assert_allclose(scores["test_score"], expected)
    assert_allclose(pipeline[-1].coef_, model.fit(scaler.transform(X), y, weight).coef_)


@each(REGRESSORS)
def test_clone_and_pickle(model):
    model, X, y = with_data(model)
    restored = pickle.loads(pickle.dumps(model.fit(X, y)))
    assert_array_equal(restored.predict(X), model.predict(X))
    assert restored.summary().equals(model.summary())
    assert list(restored.summary().index) == list(restored.feature_names_in_) == list(X)
    assert not hasattr(clone(model), "coef_")
    assert_array_equal(clone(model).fit(X, y).coef_, model.coef_)
    if hasattr(model, "predict_mean"):
        assert_array_equal(restored.predict_mean(X, [2, 9]), model.predict_mean(X, [2, 9]))
