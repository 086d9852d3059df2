"""Types of event that each have a frailty of their own."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import nbinom
from sklearn.pipeline import make_pipeline

import skpanel as sp

from ..studies import data_file, jackknife_covariance

Frailty = sp.GammaFrailtyRegressor


def two_types(seed, n=60, variances=(0.3, 1.5), shared=0.0):
    """Each frailty is a sum of two gammas, one of which is `shared` if the variances are equal."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"id": range(n), "arm": np.arange(n) % 2, "z": rng.normal(size=n)})
    common = rng.gamma(shared / variances[0], variances[0], n)
    visits = table.loc[table.index.repeat(2)].assign(time=np.tile([1, 3], n))
    for name, variance in zip(("major", "minor"), variances, strict=True):
        own = common + rng.gamma((1 - shared) / variance, variance, n) if variance else np.ones(n)
        rate = own * np.exp(0.5 - 0.4 * table["arm"] + 0.3 * table["z"])
        visits[name] = rng.poisson(np.outer(rate, [1, 2])).ravel()
    return visits


def read(visits, count, covariates=("arm", "z")):
    return sp.intervals_from_frame(visits, id="id", time="time", count=count, covariates=covariates)


@pytest.mark.parametrize("baseline", ["step", "spline", "power"])
@pytest.mark.parametrize("variances", [(0.3, 1.5), (1.0, 0)])
def test_with_their_own_coefficients_the_types_are_separate_fits(baseline, variances):
    visits = two_types(1, variances=variances)
    X, y = read(visits, ["major", "minor"], ["arm", "z", "type"])
    model = Frailty(baseline=baseline, shared_frailty=False)
    make_pipeline(sp.Formula("arm:type + z:type"), model).fit(X, y)
    apart = [Frailty(baseline=baseline).fit(*read(visits, name)) for name in ("major", "minor")]
    assert model.types_.tolist() == ["major", "minor"]
    assert_allclose(model.coef_, np.transpose([fit.coef_ for fit in apart]).ravel(), atol=1e-5)
    assert_allclose(model.frailty_variance_, [fit.frailty_variance_ for fit in apart], 1e-4)
    assert_allclose(model.aic_, sum(fit.aic_ for fit in apart), 1e-7)


def test_shared_coefficients_maximise_the_negative_binomial_likelihood_of_the_totals():
    visits = two_types(2)
    totals = visits.groupby(["id", "arm", "z"], as_index=False)[["major", "minor"]].sum()

    def deviance(point):
        mean = np.exp(point[2:4] + (totals[["arm", "z"]].to_numpy() @ point[:2])[:, None])
        size = np.exp(-point[4:])
        return -nbinom.logpmf(totals[["major", "minor"]], size, size / (size + mean)).sum()

    best = minimize(deviance, np.zeros(6), tol=1e-9).x
    model = Frailty(shared_frailty=False).fit(*read(visits, ["major", "minor"]))
    assert_allclose(model.coef_, best[:2], atol=1e-5)
    assert_allclose(model.frailty_variance_, np.exp(best[4:]), 1e-4)


def test_errors_are_the_slopes_in_each_subjects_weight():
    X, y = read(two_types(3, n=25, variances=(1, 1), shared=0.9), ["major", "minor"])
    model = Frailty(baseline="power", shared_frailty=False, small_sample=False, tol=1e-11)
    expected = jackknife_covariance(model, X, y, y["subject"])
    assert_allclose(model.fit(X, y).covariance_, expected, 1e-4)


@pytest.mark.parametrize("shared", [0, 0.7])
def test_the_correlation_is_the_share_of_the_frailty_that_is_common(shared):
    X, y = read(two_types(4, 4000, (0.5, 0.5), shared), ["major", "minor"])
    model = Frailty(shared_frailty=False).fit(X, y)
    assert_allclose(model.frailty_correlation_, [[1, shared], [shared, 1]], atol=0.08)


def test_the_skin_trials_two_cancers_have_unrelated_frailties():
    visits = pd.read_csv(data_file("skin_cancer.csv"))
    covariates = ["dfmo", "prior_tumors", "male", "age_65", "type"]
    X, y = sp.intervals_from_frame(
        visits, id="id", time="day", count=["new_basal", "new_squamous"], covariates=covariates
    )
    formula = sp.Formula("(dfmo + log(prior_tumors) + male + age_65):type")
    model = make_pipeline(formula, Frailty(baseline="spline", shared_frailty=False)).fit(X, y)[-1]
    assert_allclose(model.frailty_variance_, [0.85, 1.39], atol=0.01)
    assert abs(model.frailty_correlation_[0, 1]) < 0.2


def test_resamples_and_forecasts_follow():
    visits = two_types(5, n=200)
    X, y = read(visits, ["major", "minor"])
    model = Frailty(baseline="constant", shared_frailty=False).fit(X, y)
    resampled = sp.RandomWeighting(model, 100, random_state=0).fit(X, y)
    assert_allclose(resampled.std_errors_, model.std_errors_, 0.2)
    total = visits[["major", "minor"]].to_numpy().sum()
    assert_allclose(sp.forecast(model, X, y, 3)["mean"].sum(), total, 0.03)


def test_one_type_and_errors_from_the_model_are_refused():
    visits = two_types(0)
    with pytest.raises(ValueError, match="have one type"):
        Frailty(shared_frailty=False).fit(*read(visits, "major"))
    with pytest.raises(ValueError, match="Use robust=True"):
        Frailty(shared_frailty=False, robust=False).fit(*read(visits, ["major", "minor"]))
