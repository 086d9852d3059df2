"""What scikit-learn's versions ask for differently gives one result, without a warning."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression

from skpanel._utils.sklearn_versions import logistic_regression, penalty_of


@pytest.mark.filterwarnings("error::FutureWarning")
@pytest.mark.parametrize("penalty", [0.1, 20])
def test_the_score_of_a_logistic_regression_balances_its_penalty(penalty):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(50, 2))
    label = X[:, 0] + rng.logistic(size=50) > 0
    fit = logistic_regression(penalty, tol=1e-10).fit(X, label)
    score = X.T @ (label - fit.predict_proba(X)[:, 1])
    assert_allclose(score, penalty * fit.coef_[0], atol=1e-5)


def test_the_penalty_is_found_however_it_was_given():
    assert penalty_of(LogisticRegression()) == 1
    assert penalty_of(logistic_regression(0.25)) == 0.25
    if "C" in LogisticRegression().get_params():
        assert penalty_of(LogisticRegression(C=4)) == 0.25
        assert penalty_of(LogisticRegression(C=np.inf)) == 0
