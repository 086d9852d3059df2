"""Scores and checks of the joint frailty model, whose survivors have fewer events than its mean."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import d2_tweedie_score

import skpanel as sp
from skpanel.metrics import neg_mean_squared_error_scorer

from ..cautions import ignoring
from ..literal.survivors import hazard_by, mean_frailty
from ..mortal import mortal


def joint(**params):
    return sp.JointFrailtyRegressor(baseline="constant", **params)


def test_scores_by_quadrature():
    study = mortal(0, 100)
    model = joint(frailty_power=0.5).fit(*study.by_subject())
    study.rows, study.subjects = study.rows.query("subject < 6"), study.subjects[:6]
    visits = study.rows.dropna()
    X = visits[["treated", "z"]]
    hazards = [hazard_by(model, X[k : k + 1], time) for k, time in enumerate(visits["time"])]
    rate = model.predict_mean(X, [1])[:, 0] * [mean_frailty(model, one) for one in hazards]
    errors = visits.groupby("subject")["count"].cumsum() - rate * visits["time"]
    for data in (study.by_subject(), study.by_interval()):
        found = neg_mean_squared_error_scorer(model, *data)
        assert found == pytest.approx(-np.mean(errors**2), rel=1e-5)
    explained = d2_tweedie_score(visits["count"], rate / 3, power=1)
    assert model.score(*study.by_interval()) == pytest.approx(explained, abs=1e-5)


@pytest.mark.parametrize("exact", [False, True])
def test_a_right_model_passes_in_a_large_study(exact):
    X, y = sp.datasets.make_deaths(10_000, exact=exact, random_state=0)
    model = joint().fit(X, y)
    assert sp.diagnostics.check_assumptions(model, X, y)["p_value"]["baseline"] > 0.001
    assert sp.diagnostics.lack_of_fit_test(model, X, y, random_state=0).p_value > 0.001
    residual = sp.diagnostics.subject_residuals(model, X, y)["residual"]
    assert_allclose(residual.groupby(X["treated"].groupby(level=0).first()).mean(), 0, atol=0.07)


def test_a_wrong_model_fails():
    X, y = mortal(0, 1500, shape=1.3, is_late=True).by_interval()
    with ignoring("baseline-shape"):
        model = joint().fit(X, y)
    assert sp.diagnostics.check_assumptions(model, X, y)["p_value"]["baseline"] < 1e-4
    table = sp.diagnostics.lack_of_fit_test(model, X, y, random_state=0).table
    assert (table["covariate"][0], table["p_adjusted"][0] < 0.01) == ("(baseline)", True)

    X, y = mortal(0, 1500, bend=0.15).by_subject()
    table = sp.diagnostics.lack_of_fit_test(joint().fit(X, y), X, y, random_state=0).table
    assert (table["check"][0], table["p_adjusted"][0] < 0.01) == ("form", True)
