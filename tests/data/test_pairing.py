"""X and y that no longer match. Any warning that a test does not expect fails it."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import cross_val_score, train_test_split
from sklearn.pipeline import make_pipeline

import skpanel as sp

from ..cautions import warns

NAMES = {"id": "id", "time": "t", "count": "n", "covariates": ["x"]}


def visits(ids):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": np.repeat(ids, 3), "t": np.tile([1, 2, 3], len(ids))})
    return table.assign(x=np.repeat(rng.normal(size=len(ids)), 3), n=rng.poisson(2, len(table)))


@pytest.fixture(params=[np.arange(60), [f"{k:03}" for k in range(60)], [*map(str, range(60))]])
def table(request):
    return visits(request.param)


@pytest.fixture(params=["panel_from_frame", "read_panel", "intervals_from_frame", "read_intervals"])
def study(request, table, tmp_path):
    if request.param.startswith("read"):
        table.to_csv(tmp_path / "table.csv", index=False)
        table = tmp_path / "table.csv"
    return getattr(sp, request.param)(table, **NAMES)


def model():
    return make_pipeline(sp.Formula("x"), sp.PoissonLikelihoodRegressor(baseline="constant"))


def test_sorting_one_alone_is_noticed(study):
    X, y = study
    swapped = np.arange(len(y))
    swapped[[7, 40]] = 40, 7
    for pair in [(X.sort_values("x"), y), (X, y[::-1]), (X.iloc[swapped], y)]:
        with warns("mismatched-rows"):
            model().fit(*pair)
        with warns("mismatched-rows"):
            sp.panel_to_frame(*pair)


@pytest.mark.filterwarnings(r"ignore:.*\[(too-few-periods|equal-frailties)\]")
def test_questions_put_to_a_fit_notice_it_too(study):
    X, y = study
    fitted, X = model().fit(X, y), X.sort_values("x")
    for ask in (
        lambda: sp.forecast_total(fitted, X, y, horizon=1),
        lambda: sp.frailties(fitted, X, y),
        lambda: sp.diagnostics.subject_residuals(fitted, X, y),
        lambda: sp.diagnostics.check_assumptions(fitted, X, y),
        lambda: fitted.score(X, y),
        lambda: sp.describe(X, y),
    ):
        with warns("mismatched-rows"):
            ask()


def test_a_joint_shuffle_or_subset_is_silent(study):
    X, y = study
    order = np.random.default_rng(1).permutation(len(y))
    for rows in (order, order[:50]):
        model().fit(X.iloc[rows], y[rows])
        reset = X.iloc[rows].reset_index(drop=True)
        model().fit(reset, y[rows])
        model().fit(reset.iloc[::-1], y[rows][::-1])


def test_folds_and_resamples_are_silent(table):
    X, y = sp.panel_from_frame(table, **NAMES)
    cross_val_score(model(), X, y, cv=sp.PanelKFold(3), error_score="raise")
    sp.Bootstrap(model(), n_resamples=20, random_state=0).fit(X, y)
    X_train, X_test, y_train, y_test = train_test_split(X, y, test_size=0.5, random_state=0)
    fitted = model().fit(X_train, y_train)
    sp.diagnostics.subject_residuals(fitted, X_test, y_test)
    with warns("mismatched-rows"):
        sp.diagnostics.subject_residuals(fitted, X_test, y_train)


def test_the_warning_names_both_subjects():
    X, y = sp.datasets.load_epilepsy()
    X = X[["progabide", "age"]]
    with warns("mismatched-rows", subject_in_X=X.index[-1], subject_in_y=X.index[0]):
        sp.PoissonLikelihoodRegressor().fit(X[::-1], y)


def test_edited_joined_and_renumbered_studies_are_silent(table):
    X, y = sp.panel_from_frame(table, **NAMES)
    other_X, other_y = sp.panel_from_frame(table, **NAMES)
    model().fit(pd.concat([X, other_X[::-1]]), np.concatenate([y, other_y[::-1]]))
    for i in range(len(y)):
        # A new record may well take the place in memory of the one before.
        y["time"][i], y["count"][i] = y["time"][i][:2], y["count"][i][:2]
    model().fit(X, y)

    X, y = sp.intervals_from_frame(table, **NAMES)
    rows = (3 * np.random.default_rng(0).integers(60, size=(60, 1)) + [0, 1, 2]).ravel()
    drawn = y[rows]
    drawn["subject"] = y["subject"]
    model().fit(X.iloc[rows], drawn)


def test_wide_tables():
    wide = visits(np.arange(60)).pivot(index=["id", "x"], columns="t", values="n").reset_index()
    options = {"counts": [1, 2, 3], "times": [1, 2, 3], "covariates": ["x"]}
    X, y = sp.panel_from_wide(wide, id="id", **options)
    with warns("mismatched-rows"):
        model().fit(X[::-1], y)
    X, y = sp.panel_from_wide(wide, **options)
    model().fit(X[::-1].reset_index(drop=True), y[::-1])


def test_what_is_stored_has_no_trace_of_the_ids(table):
    y = sp.panel_from_frame(table, **NAMES)[1]
    stored = []
    for target in (y, sp.make_panel(y["time"], y["count"])):
        np.save(file := io.BytesIO(), target)
        stored.append(file.getvalue())
    assert stored[0] == stored[1]
    assert b"skpanel" not in stored[0] + pickle.dumps(y)
