"""Standard errors in small studies, with clusters and with weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm
from scipy.stats import t
from sklearn.base import clone

import skpanel as sp

from ..cases import case
from ..cautions import warns
from ..clinic import clinic
from ..estimators import CLOSED_FORM, each, with_data
from ..studies import jackknife_covariance, ordinary_study

RESAMPLERS = [
    sp.Bootstrap(sp.PoissonLikelihoodRegressor(), 200, random_state=0),
    sp.RandomWeighting(sp.PoissonLikelihoodRegressor(), 200, random_state=0),
    sp.SmoothedBootstrap(sp.PoissonLikelihoodRegressor(), 200, random_state=0),
    sp.MultiplierBootstrap(sp.JointPanelRegressor(), 200, random_state=0),
]


def one_visit(n=24):
    """A study that is a Poisson regression, with its influences, hat matrix and weights."""
    X, y = clinic(0, (n // 2, n // 2), schedules=[[12]] * 2, jitter=0)
    D, total = np.column_stack([np.ones(n), X]), np.concatenate(y["count"])
    mean = np.exp(X @ sp.PoissonLikelihoodRegressor().fit(X, y).coef_).to_numpy()
    mean = mean * total.sum() / mean.sum()
    lever = D @ np.linalg.inv(D.T * mean @ D)
    hat = lever @ D.T * np.sqrt(np.outer(mean, mean))
    weights = lever[:, 1:] * np.sqrt(mean)[:, None]
    return X, y, lever[:, 1:] * (total - mean)[:, None], hat, weights


def test_leverage_and_degrees_of_freedom():
    X, y, influence, hat, _ = one_visit()
    u = influence / (1 - np.diag(hat))[:, None]
    df = np.minimum(2 * np.sum(u**2, axis=0) ** 2 / np.sum(u**4, axis=0), 21)
    model, error = sp.PoissonLikelihoodRegressor().fit(X, y), np.linalg.norm(u, axis=0)
    assert_allclose([model.std_errors_, model.df_], [error, df], rtol=1e-6)
    assert_allclose(model.summary()["ci_upper"], model.coef_ + t.ppf(0.975, df) * error, 1e-5)
    assert_allclose(model.summary()["p_value"], 2 * t.sf(abs(model.coef_) / error, df), 1e-5)
    model.set_params(small_sample=False).fit(X, y)
    assert_allclose(model.covariance_, influence.T @ influence, rtol=1e-6)
    assert np.isinf(model.df_).all()


def test_leverage_of_clusters():
    X, y, influence, hat, weights = one_visit(36)
    site = np.arange(36) // 3
    h = [np.linalg.eigvalsh(hat[site == g][:, site == g])[-1] for g in range(12)]
    u = influence.reshape(12, 3, 2).sum(axis=1) / np.sqrt(1 - np.array(h))[:, None]
    model = sp.PoissonLikelihoodRegressor().fit(X, y, groups=site)
    assert_allclose(model.covariance_, u.T @ u, rtol=1e-6)
    # Bell and McCaffrey: the covariance of the clusters' influences, if the residuals were normal.
    for k, df in enumerate(model.df_):
        A = np.equal.outer(np.arange(12), site) * weights[:, k] / np.sqrt(1 - np.array(h))[:, None]
        B = A @ (np.eye(36) - hat) @ A.T
        assert_allclose(df, min(np.trace(B) ** 2 / np.trace(B @ B), 10), rtol=1e-6)


@each(CLOSED_FORM)
@pytest.mark.filterwarnings(r"ignore:.*\[effect-from-visits\]")
def test_cluster_sandwich_is_the_jackknife(model):
    model, X, y = with_data(model, n=40)
    site = np.arange(40) % 10
    model.set_params(tol=1e-9, small_sample=False)
    expected = jackknife_covariance(model, X.to_numpy(), y, site)
    assert_allclose(model.fit(X, y, groups=site).covariance_, expected, rtol=1e-3, atol=1e-7)


@each([*CLOSED_FORM, sp.WeightedRankRegressor(smoothing="auto")])
@pytest.mark.filterwarnings(r"ignore:.*\[effect-from-visits\]")
def test_probability_weights_enter_squared_and_have_no_scale(model):
    model, X, y = with_data(model, n=60)
    weight = np.random.default_rng(0).uniform(1, 3, 60)
    with warns("fractional-frequencies"):
        model.fit(X, y, weight).summary()
    model.set_params(weight_type="probability")
    assert_allclose(
        model.fit(X, y, weight).summary(), model.fit(X, y, weight / 999).summary(), 1e-5
    )
    if hasattr(model, "small_sample"):
        model.set_params(small_sample=False, tol=1e-9)
        nudges = 1e-4 * np.diag(weight)
        plain = clone(model).set_params(weight_type="frequency")
        centre, X = plain.fit(X, y, weight).coef_, X.to_numpy()
        slopes = np.array([plain.fit(X, y, weight + nudge).coef_ - centre for nudge in nudges])
        expected = np.linalg.norm(slopes, axis=0) / 1e-4
        assert_allclose(model.fit(X, y, weight).std_errors_, expected, rtol=2e-3)


@each(RESAMPLERS)
@pytest.mark.filterwarnings(r"ignore:.*\[effect-from-visits\]")
def test_resamplers_take_both_kinds_of_weight(model):
    model, X, y = with_data(model, n=60)
    weight = np.arange(60) % 4 * 2
    rows = np.repeat(np.arange(60), weight)
    repeated = clone(model).fit(X.iloc[rows], y[rows])
    assert_allclose(model.fit(X, y, sample_weight=weight).coef_, repeated.coef_, atol=1e-6)
    assert_allclose(model.std_errors_, repeated.std_errors_, rtol=0.25)
    model.set_params(weight_type="probability").fit(X, y, sample_weight=weight)
    # The 180 repeats are only 45 people.
    assert np.all(model.std_errors_ > 1.6 * repeated.std_errors_)
    scaled = clone(model).set_params(n_resamples=5).fit(X, y, sample_weight=weight / 13)
    assert_allclose(scaled.coef_samples_, model.coef_samples_[:5], atol=1e-5)


@each([sp.PoissonLikelihoodRegressor(), sp.RandomWeighting(sp.WeightedRankRegressor(), 5)])
@pytest.mark.filterwarnings(r"ignore:.*\[no-continuous-covariate\]")
def test_too_few_clusters(model):
    X, y = case("two_sites", covariates=["arm", "site"])
    with pytest.raises(ValueError, match="two clusters, too few"):
        model.fit(X[["arm"]], y, groups=X["site"])
    X, y = clinic(0, (40, 20))
    with pytest.raises(ValueError, match="'arm' rests on a single cluster"):
        model.fit(X, y, groups=np.arange(60) // 20)
    with warns("few-subjects-or-clusters", units="clusters", n_units=6):
        model.fit(X, y, groups=np.arange(60) // 10)


def test_a_level_with_one_subject_has_no_error():
    X, y = ordinary_study()
    with warns("one-subject-or-cluster", columns=["rare"], unit="subject"):
        model = sp.PoissonLikelihoodRegressor().fit(X.assign(rare=X.index == 0), y)
    assert list(np.isinf(model.std_errors_)) == [False, False, False, True]


def test_groups_without_a_closed_form_are_not_passed_over():
    with warns("clusters-not-used", resampler="Bootstrap"):
        model = sp.AugmentedEquationRegressor().fit(*ordinary_study(), groups=np.arange(120) % 20)
    with warns("no-standard-errors", resampler="Bootstrap", model="AugmentedEquationRegressor"):
        assert list(model.summary()) == ["coef"]


@pytest.mark.filterwarnings("error")
def test_resamplers_warn_only_of_percentiles_in_small_studies():
    fit = sp.RandomWeighting(sp.PoissonLikelihoodRegressor(), 10, random_state=0)
    fit.fit(*clinic(0, (200, 200))).summary(interval="percentile")
    fit.fit(*clinic(0, (60, 10))).summary()
    with warns("few-carry-the-effect", units="subjects", columns=["arm", "z"]):
        fit.summary(interval="percentile")


@pytest.mark.parametrize("site", [None, np.arange(36) // 3])
def test_resamplers_correct_for_leverage_as_the_closed_form_does(site):
    X, y, *_ = one_visit(36)
    corrected, plain = (
        sp.PoissonLikelihoodRegressor(small_sample=flag).fit(X, y, groups=site)
        for flag in (True, False)
    )
    fit = sp.RandomWeighting(sp.PoissonLikelihoodRegressor(), 20, random_state=0).fit(X, y, site)
    # The resampler's own regression is solved to 1e-3.
    stretch = sqrtm(corrected.covariance_ @ np.linalg.inv(plain.covariance_))
    assert_allclose(fit.covariance_, stretch @ np.cov(fit.coef_samples_.T) @ stretch.T, rtol=1e-3)
    assert_allclose(1 / fit.df_, 1 / corrected.df_ + 1 / 19, rtol=1e-3)


def test_group_test_permutes_small_groups_alike_on_every_run():
    X, y = clinic(3, (60, 10), (0, 0.3))
    test, rows = sp.MeanFunctionTest(), np.random.default_rng(0).permutation(70)
    p_value = test.fit(X["arm"], y).p_value_
    assert "permutations" in test.summary()["reference"].iloc[0]
    assert test.fit(1 - X["arm"].iloc[rows], y[rows]).p_value_ == p_value
    many = sp.MeanFunctionTest(n_permutations=3000, random_state=0).fit(X["arm"], y).p_value_
    assert_allclose(p_value, many, rtol=0.3)
    X, y = clinic(0)
    assert test.fit(X["arm"], y).summary()["reference"].iloc[0] == "normal"


def test_small_comparison_sets_get_the_jackknife():
    X, y = clinic(0, (60, 60), jitter=0)
    # Three subjects share each time, and meet others at each visit.
    day = np.transpose([np.random.default_rng(k).permutation(120) // 3 for k in range(4)]) / 40
    y = sp.make_panel([t + d[: len(t)] for t, d in zip(y["time"], day, strict=True)], y["count"])
    plain = sp.HuSunWeiRegressor(small_sample=False)
    left_out = [clone(plain).fit(X.drop(i), np.delete(y, i)).coef_ for i in range(120)]
    jackknife = np.sqrt(119 * np.var(left_out, axis=0))
    assert_allclose(sp.HuSunWeiRegressor().fit(X, y).std_errors_, jackknife, 0.1)
    assert (plain.fit(X, y).std_errors_ < 0.7 * jackknife).all()


@pytest.mark.parametrize(
    "model",
    [*RESAMPLERS, sp.WeightedRankRegressor(), sp.RandomWeighting(sp.WeightedRankRegressor())],
    ids=str,
)
@pytest.mark.filterwarnings(r"ignore:.*\[resamples-failed\]")
def test_an_arm_that_is_one_cluster_has_no_test(model):
    X, y = clinic(1, (50, 50))
    model = clone(model).set_params(**{"n_resamples": 40} if hasattr(model, "estimator") else {})
    with warns("one-subject-or-cluster", columns=["arm"], unit="cluster"):
        model.fit(X, y, groups=np.where(X["arm"], 99, np.arange(100) % 12))
    assert model.summary()["p_value"].isna().tolist() == [True, False]
    with pytest.raises(ValueError, match="has no test"):
        sp.wald_test(model, "arm")


@pytest.mark.parametrize("resampler", [sp.Bootstrap, sp.RandomWeighting])
def test_one_subject_cannot_be_resampled(resampler):
    machine = sp.make_panel([[1, 2, 3]], [[3, 5, 9]])
    with pytest.raises(ValueError, match="there is only one"):
        resampler(sp.PoissonLikelihoodRegressor(baseline="power")).fit(None, machine)


def test_a_resampled_sign_says_why_it_has_no_error():
    X, y = clinic(0)
    fit = sp.RandomWeighting(sp.WeightedRankRegressor(), 5, random_state=0).fit(X[["arm"]], y)
    with warns("only-sign-identified"):
        fit.summary()
