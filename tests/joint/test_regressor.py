import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV

import skpanel as sp
from skpanel.datasets import make_joint
from skpanel.diagnostics import lack_of_fit_test
from skpanel.joint import _multiplier, _supremum

from ..cautions import warns
from ..literal.joint import Joint
from ..studies import awkward_study, ordinary_study, reference, trial


@pytest.mark.parametrize("peers", ["at_risk", "published"])
def test_bladder_trial(peers):
    entry = reference("joint")
    X, y = trial(entry)
    expected, close = entry[f"peers_{peers}"], {"atol": entry["tolerance"], "rtol": 0}
    fit = sp.MultiplierBootstrap(sp.JointPanelRegressor(peers=peers), 500, random_state=0).fit(X, y)
    table = fit.summary(part="all")
    assert_allclose(table.loc["count", "coef"], expected["coef"], **close)
    assert_allclose(table.loc["visit", "coef"], expected["visit_coef"], **close)
    assert_allclose(table.loc["terminal", "coef"], entry["terminal_coef"], **close)
    assert_allclose(fit.std_errors_, entry["published"]["std_error"], rtol=0.2)
    assert_allclose(fit.summary()["std_error"], fit.std_errors_)
    test = lack_of_fit_test(fit, X, y, n_resamples=100, random_state=0)
    assert_allclose(test.statistic, expected["lack_of_fit_statistic"], **close)
    assert test.p_value > 0.2


@pytest.mark.parametrize("peers", ["at_risk", "published"])
@pytest.mark.parametrize("seed", range(8))
def test_against_the_transcription(seed, peers, monkeypatch):
    """Even seeds have tied deaths, and deaths on the day of a visit; all have empty records."""
    X, y, _ = awkward_study(seed, n=45, p=1 + seed % 4 // 2)
    if seed >= 4:
        monkeypatch.setattr(_multiplier, "BLOCK_CELLS", 40)
        monkeypatch.setattr(_supremum, "BLOCK_PAIRS", 160)
    if seed >= 6:
        monkeypatch.setattr(_multiplier, "KEPT_NUMBERS", 0)
    followed = y["follow_up"]
    expected = Joint(X, y, peers, np.sqrt, lambda t: np.mean(followed >= t[:, None], axis=1))
    model = sp.JointPanelRegressor(peers=peers, count_weight=np.sqrt, visit_weight="at_risk")
    variation, merged = (model._variation(*model._fit(X, y), paths) for paths in (True, False))
    assert_allclose(model.terminal_coef_, expected.eta, atol=1e-6)
    assert_allclose(model.visit_coef_, expected.gamma, atol=1e-6)
    assert_allclose(model.coef_, expected.beta, atol=1e-6)
    assert_allclose(variation.residual_path(), np.abs(expected.process()).max(axis=1), atol=1e-5)
    # Large multipliers make the perturbed hazard fall, and go below 0.
    for normal in np.random.default_rng(seed).normal(size=(2, 45)) * [[1], [4]]:
        assert_allclose(merged.coefficients(normal), expected.changes(normal), atol=1e-5)
        path = np.abs(expected.process(normal)).max(axis=1)
        assert_allclose(variation.residual_path(normal), path, atol=1e-4)


@pytest.mark.parametrize("peers", ["at_risk", "published"])
def test_without_terminal_events(peers):
    X, y = ordinary_study()
    y["terminal"] = False
    expected = sp.HuSunWeiRegressor(visits="modelled", small_sample=False).fit(X, y)
    fit = sp.MultiplierBootstrap(sp.JointPanelRegressor(peers=peers), 1000, random_state=0).fit(
        X, y
    )
    assert_allclose(fit.coef_, expected.coef_, atol=1e-7)
    assert_allclose(fit.coef_samples_.std(axis=0), expected.std_errors_, rtol=0.08)
    assert np.isinf(fit.summary(part="terminal")["std_error"]).all()


def test_every_death_in_one_arm():
    X, y = ordinary_study()
    y["terminal"] &= X["arm"].to_numpy() == 1
    with warns("infinite-coefficient", part="terminal model's ", columns=["arm"]):
        fit = sp.MultiplierBootstrap(sp.JointPanelRegressor(), 20, random_state=0).fit(X, y)
    assert not fit.estimator_.converged_
    assert list(np.isinf(fit.summary(part="terminal")["std_error"])) == [False, True, False]
    untested = fit.summary(part="all")["p_value"].isna()
    assert untested[untested].index.tolist() == [("terminal", "arm")]


def test_tau_ends_the_study():
    X, y = make_joint(100, random_state=0)
    short = sp.make_panel(
        [t[t <= 3] for t in y["time"]],
        [c[t <= 3] for t, c in zip(y["time"], y["count"], strict=True)],
        follow_up=np.minimum(y["follow_up"], 3),
        terminal=y["terminal"] & (y["follow_up"] <= 3),
    )
    assert_allclose(
        sp.JointPanelRegressor(tau=3).fit(X, y).coef_, Joint(X.to_numpy(), short).beta, 1e-6
    )
    with pytest.raises(ValueError, match="later tau"):
        sp.JointPanelRegressor(tau=1e-9).fit(X, y)


def test_weights_in_a_grid_search():
    grid = {"count_weight": [None, "at_risk", np.sqrt], "visit_weight": [None, "at_risk"]}
    search = GridSearchCV(sp.JointPanelRegressor(), grid, cv=2).fit(*ordinary_study())
    assert len(set(search.cv_results_["mean_test_score"])) > 2


def test_multipliers_follow_clusters():
    X, y = make_joint(100, random_state=0)
    rows, fit = (
        np.repeat(np.arange(100), 2),
        sp.MultiplierBootstrap(sp.JointPanelRegressor(), 20, random_state=0),
    )
    expected = fit.fit(X, y).coef_samples_
    assert_allclose(
        fit.set_params(n_jobs=2).fit(X.iloc[rows], y[rows], rows).coef_samples_, expected
    )
    with pytest.raises(ValueError, match="is for JointPanelRegressor"):
        sp.MultiplierBootstrap(sp.SunWeiRegressor()).fit(X, y)


def test_lack_of_fit_finds_a_quadratic_term():
    X, y = make_joint(400, coef=(0, 3), covariate="uniform", frailty_variance=0, random_state=0)
    X = X.round(1)
    model, draws = sp.JointPanelRegressor().fit(X, y), {"n_resamples": 59, "random_state": 0}
    result = lack_of_fit_test(model, X, y, n_paths=5, **draws)
    assert result.p_value <= 0.05
    assert result.simulated.shape == (5, len(result.times))
    assert_array_equal(result.simulated.max(axis=1), result.simulated_statistics[:5])
    parallel = lack_of_fit_test(model, X, y, n_jobs=2, **draws)
    assert_allclose(parallel.simulated_statistics, result.simulated_statistics, rtol=1e-12)
    with pytest.raises(ValueError, match="not fitted to these data"):
        lack_of_fit_test(model, X[:200], y[:200])
    with pytest.raises(ValueError, match="is for JointPanelRegressor"):
        lack_of_fit_test(sp.SunWeiRegressor().fit(X, y), X, y)


def test_a_saturated_model_is_not_rejected():
    X, y = np.arange(60)[:, None] % 2, sp.make_panel([[5]] * 60, np.arange(60)[:, None] % 7)
    assert lack_of_fit_test(sp.JointPanelRegressor().fit(X, y), X, y, n_resamples=20).p_value == 1
