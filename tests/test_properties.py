"""What must hold for every estimator, on ordinary and on degenerate studies."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import skpanel as sp

from .estimators import (
    ESTIMATORS,
    PANEL_ESTIMATORS,
    REGRESSORS,
    WEIGHTED,
    each,
    with_data,
    with_deaths,
)

seeds = pytest.mark.parametrize("seed", [1, 2, 3])


def result(model):
    """The estimate, and its standard errors if it has any."""
    if isinstance(model, sp.MeanFunctionTest):
        return np.array([model.statistic_, model.p_value_])
    if isinstance(model, sp.MeanFunction):
        return model.mean_
    return np.r_[model.coef_, getattr(model, "std_errors_", [])]


def assert_same(first, second):
    assert_allclose(result(first), result(second), rtol=1e-5, atol=1e-6)


@seeds
@each(ESTIMATORS)
def test_row_order_and_pickling(model, seed):
    model, X, y = with_data(model, seed=seed, n=70)
    rows = np.random.default_rng(seed).permutation(70)
    expected = pickle.loads(pickle.dumps(clone(model).fit(X, y)))
    assert_same(model.fit(X.iloc[rows], pickle.loads(pickle.dumps(y[rows]))), expected)
    assert_allclose(expected.predict(X), model.predict(X), rtol=1e-5, atol=1e-5)


@seeds
@each(PANEL_ESTIMATORS)
@pytest.mark.parametrize("unit", [1e6, 1 / 365.25])
def test_relabelled_ids_and_the_unit_of_time(model, seed, unit):
    model, X, y = with_data(model, seed=seed, n=70)
    frame = sp.panel_to_frame(X, y).sample(frac=1, random_state=seed)
    frame["id"] = [f"p{id * 37 % 71}" for id in frame["id"]]
    frame[["time", "follow_up"]] *= unit
    names = {name: name for name in ("id", "time", "count", "follow_up", "terminal")}
    study = sp.panel_from_frame(frame, **names, covariates=list(X))
    assert_same(clone(model).fit(*study), model.fit(X, y))


@seeds
@each(REGRESSORS)
def test_units_of_covariates(model, seed):
    model, X, y = with_data(model, seed=seed, n=70)
    units = np.array([1e-5, 3, 1e7])
    expected, found = clone(model).fit(X, y).coef_, model.fit(X * units, y).coef_ * units
    if hasattr(model, "objective_"):
        found *= np.linalg.norm(expected) / np.linalg.norm(found)
    assert_allclose(found, expected, rtol=1e-5, atol=1e-6)


@seeds
@each(WEIGHTED)
@pytest.mark.filterwarnings(r"ignore:.*\[effect-from-visits\]")
@pytest.mark.assumptions_aside
def test_weights_equal_repeated_subjects(model, seed):
    model, X, y = with_data(model, seed=seed, n=90)
    weight = np.random.default_rng(seed).integers(0, 4, 90)
    rows = np.repeat(np.arange(90), weight)
    assert_same(clone(model).fit(X, y, weight), model.fit(X.iloc[rows], y[rows]))


@each(ESTIMATORS)
def test_read_only_float32_and_strided_input(model):
    model, X, y = with_data(model, n=70)
    X = X.to_numpy().astype(np.float32)
    expected, original = clone(model).fit(X.astype(float), y), pickle.dumps(y)
    strided_X, strided_y = np.asfortranarray(np.repeat(X, 2, axis=0))[::2], np.repeat(y, 2)[::2]
    if y.dtype.names:
        for field in ("time", "count"):
            for i in range(70):
                strided_y[field][i] = np.repeat(y[field][i], 2).astype(np.float32)[::2]
    strided_X.flags.writeable = strided_y.flags.writeable = False
    assert_same(model.fit(strided_X, strided_y), expected)
    assert_array_equal(strided_X, X)
    assert pickle.dumps(y) == original


def _counts(change):
    return lambda X, y: (
        X,
        sp.make_panel(y["time"], [change(i, c) for i, c in enumerate(y["count"])]),
    )


DEGENERATE = {
    "no subjects": lambda X, y: (X[:0], y[:0]),
    "one subject": lambda X, y: (X[:1], y[:1]),
    "four subjects": lambda X, y: (X[:4], y[:4]),
    "no visits": lambda X, y: (
        X,
        sp.make_panel([[]] * len(y), [[]] * len(y), follow_up=y["follow_up"]),
    ),
    "one visit each": lambda X, y: (
        X,
        sp.make_panel([t[:1] for t in y["time"]], [c[:1] for c in y["count"]]),
    ),
    "one shared visit": lambda X, y: (
        X,
        sp.make_panel([[1]] * len(y), [c[:1] for c in y["count"]]),
    ),
    "identical records": lambda X, y: (X, y[[0] * len(y)]),
    "no events": _counts(lambda i, c: 0 * c),
    "one event": _counts(lambda i, c: (i == 0) * (np.arange(len(c)) == 1)),
    "all counts 1e12": _counts(lambda i, c: 1e12 * c),
    "one count 1e12": _counts(lambda i, c: c + 1e12 * (i == 3) * (np.arange(len(c)) == 1)),
    "counts 1e-12": _counts(lambda i, c: 1e-12 * c),
    "counts 1e28": _counts(lambda i, c: 1e28 * c),
    "equal covariates": lambda X, y: (0 * X + 1, y),
    "an outlying covariate": lambda X, y: (
        X + 1e9 * (np.arange(len(X)) == 0)[:, None] * np.eye(X.shape[1])[0],
        y,
    ),
    "more covariates than subjects": lambda X, y: (
        np.random.default_rng(0).normal(size=(len(y), 50)),
        y,
    ),
}


@pytest.mark.parametrize("case", DEGENERATE)
@each(ESTIMATORS)
def test_degenerate_studies_give_a_result_or_a_clear_error(model, case):
    model, X, _ = with_data(model, n=40)
    X, y = DEGENERATE[case](X, with_data(sp.MeanFunction(), n=40)[2])
    if isinstance(model, sp.RankCorrelationRegressor):
        y = np.array([count.sum() for count in y["count"]])
    with warnings.catch_warnings(record=True, action="always") as seen:
        try:
            model.fit(X, y)
        except ValueError as error:
            refusal = error
        else:
            refusal = None
    assert all(issubclass(warning.category, sp.exceptions.SkpanelWarning) for warning in seen)
    if refusal is not None:
        assert type(refusal) is ValueError
        assert len(str(refusal).split()) > 8
    else:
        assert not np.isnan(result(model)).any()
        assert np.isfinite(result(model)).all() or seen
        assert getattr(model, "converged_", True) or seen


@each(
    [
        m
        for m in REGRESSORS
        if not hasattr(m, "shrinkage") and not hasattr(m, "censoring") and not hasattr(m, "robust")
    ]
)
def test_huge_counts_give_the_same_coefficients(model):
    model, X, y = with_data(model)
    huge = sp.make_panel(y["time"], 1e12 * y["count"], terminal=y["terminal"])
    assert_same(clone(model).fit(X, huge), model.fit(X, y))


@each(REGRESSORS)
def test_bad_covariates_are_named(model):
    model, X, y = with_data(model)
    X.index = [f"s{k}" for k in range(len(X))]
    for bad, message in [
        (X.assign(site=3), "'site' is constant"),
        (X.assign(both=X["marker"] - 2 * X["dose"]), "'marker', 'dose', 'both' are collinear"),
        (X.assign(dose=X["dose"].mask(X.index == "s5")), r"Subject 's5' has a missing .* 'dose'"),
        (
            X.assign(site=(np.arange(120) % 3)).astype({"site": "category"}),
            "'site' holds categories",
        ),
        (X[1:], "X has 119 rows but y has 120"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(bad, y)
    with pytest.raises(ValueError, match=r"Subject 's0' has a negative .* 'sample_weight'"):
        model.fit(X, y, np.arange(120) - 1)
    none = sp.make_panel(y["time"], 0 * y["count"]) if y.dtype.names else 0 * y
    with pytest.raises(ValueError, match=r"no events|can be ordered"):
        model.fit(X, with_deaths(model, none))


@pytest.mark.parametrize(
    ("field", "value", "message"),
    [
        ("time", np.array([2.0, 1.0]), "positive and increasing"),
        ("time", np.array([0.0, 1.0]), "positive and increasing"),
        ("time", np.array([1.0, 1.0]), "repeated visit time"),
        ("time", np.array([1.0, np.nan]), "missing value"),
        ("time", np.array([1.0]), "1 visits but 2 values"),
        ("time", np.ones((2, 1)), "flat sequence"),
        ("time", None, "flat sequence"),
        ("time", "12", "flat sequence"),
        ("count", np.array([1.0, -1.0]), "negative value"),
        ("count", np.array([1j, 1]), "flat sequence"),
        ("count", np.array([1e300, 1]), "huge value"),
        ("count", {1: 2}, "flat sequence"),
        ("follow_up", 1.5, "after follow-up"),
        ("follow_up", np.inf, "infinite value"),
    ],
)
@each(PANEL_ESTIMATORS)
def test_malformed_targets(model, field, value, message):
    model, X, y = with_data(model, n=20)
    y[3:4] = sp.make_panel([[1, 2]], [[1, 1]])
    y[field][3] = value
    with pytest.raises(ValueError, match=f"Subject 3 .*{message}"):
        model.fit(X, y)


@each(PANEL_ESTIMATORS)
def test_targets_of_the_wrong_kind(model):
    model, X, y = with_data(model, n=20)
    for wrong in (y["follow_up"], y[["time", "count"]], y.reshape(10, 2), y.tolist()):
        with pytest.raises(ValueError, match="make_panel"):
            model.fit(X, wrong)
