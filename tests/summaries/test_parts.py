"""The hazard ratios of a joint model, through every wrapper and question."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skpanel as sp
from skpanel.metrics import neg_mean_poisson_deviance_scorer

from ..cautions import recorded
from ..mortal import mortal

STUDY = mortal(0, 250)
X, y = STUDY.by_subject()


def joint(**params):
    return sp.JointFrailtyRegressor(baseline="constant", **params)


def unnamed(model):
    """A pipeline that changes nothing, but hides the columns' names from the model."""
    return make_pipeline(StandardScaler(with_mean=False, with_std=False), model)


def test_a_search_over_a_pipeline_has_the_users_names():
    X, y = STUDY.by_interval()
    grid = {"jointfrailtyregressor__frailty_power": [-2, 1]}
    options = {"cv": sp.PanelKFold(3), "scoring": neg_mean_poisson_deviance_scorer}
    search = GridSearchCV(unnamed(joint()), grid, error_score="raise", **options).fit(X, y)
    plain = joint(frailty_power=1).fit(X, y)
    for part in ("count", "terminal", "all"):
        assert_frame_equal(sp.summary(search, part=part), plain.summary(part=part))
    assert sp.contrast(search, "z", part="terminal")["coef"].item() == pytest.approx(
        plain.terminal_coef_[1]
    )


@pytest.mark.parametrize("kind", [sp.Bootstrap, sp.RandomWeighting])
def test_resampled_errors_are_like_the_closed_form(kind):
    fit = pickle.loads(pickle.dumps(kind(unnamed(joint()), 100, random_state=0).fit(X, y)))
    closed, table = joint().fit(X, y).summary(part="all"), sp.summary(fit, part="all")
    assert table.index.equals(closed.index)
    assert_allclose(table["coef"], closed["coef"])
    assert_allclose(table["std_error"], closed["std_error"], rtol=0.3)
    assert_frame_equal(fit.summary(part="terminal"), table.loc["terminal"])
    ends = sp.summary(fit, part="terminal", interval="percentile")[["ci_lower", "ci_upper"]]
    assert_allclose(ends, closed.loc["terminal", list(ends)], atol=0.2)


def test_imputation_pools_the_hazard_ratios_by_rubins_rules():
    blank = X.assign(z=X["z"].mask(X.index % 4 == 0))
    fit = sp.MultipleImputation(unnamed(joint()), n_imputations=3, random_state=0).fit(blank, y)
    each = [joint().fit(copy, y).summary(part="terminal") for copy in fit.complete(blank)]
    coef, error = (np.array([table[name] for table in each]) for name in ("coef", "std_error"))
    table = sp.summary(fit, part="terminal")
    assert list(table.index) == list(X)
    assert_allclose(table["coef"], coef.mean(axis=0))
    total = np.mean(error**2, axis=0) + 4 / 3 * coef.var(axis=0, ddof=1)
    assert_allclose(table["std_error"] ** 2, total)


@pytest.mark.parametrize("layout", ["by_subject", "by_interval"])
def test_the_imputer_sees_the_deaths_and_their_times(layout):
    study = mortal(0, 3000)
    subjects = study.subjects
    # This column says when a subject's follow-up ended, and half of it is blank.
    marker = subjects["end"] + np.random.default_rng(0).normal(0, 0.1, len(subjects))
    X, y = getattr(study, layout)()
    X = X.assign(z=marker.mask(subjects.index % 2 == 0))
    fit = sp.MultipleImputation(sp.PoissonLikelihoodRegressor(), n_imputations=2, random_state=0)
    with recorded():
        filled = fit.fit(X, y).complete(X)[0]["z"].groupby(level=0).first()
    assert filled[::2].corr(subjects["end"]) > 0.85


def test_contrasts_and_joint_tests_of_three_arms():
    arms = X.assign(arm=np.where(X["treated"] == 0, "a", np.where(X.index % 2, "b", "c")))
    model = make_pipeline(sp.Formula("arm"), joint()).fit(arms, y)
    recoded = make_pipeline(sp.Formula("arm"), joint()).fit(arms.replace({"a": "d"}), y)
    found = sp.contrast(model, {"arm[c]": 1, "arm[b]": -1}, exponentiate=True, part="terminal")
    expected = sp.summary(recoded, exponentiate=True, part="terminal").loc[["arm[c]"]]
    assert_allclose(found, expected, rtol=1e-4)
    tests = [sp.wald_test(one, "arm", part="terminal") for one in (model, recoded)]
    assert tests[0].statistic == pytest.approx(tests[1].statistic, rel=1e-4)
    assert tests[0].df == 2
    assert tests[0].p_value < 0.01 < sp.wald_test(model, "arm").p_value


def test_the_forest_plot_draws_the_hazard_ratios():
    model = joint().fit(X, y)
    ax = sp.plot.forest(model, exponentiate=True, part="terminal")
    assert ax.get_xlabel().startswith("Hazard ratio")
    drawn = np.concatenate([line.get_xdata() for line in ax.lines])
    assert all(np.isclose(drawn, ratio).any() for ratio in np.exp(model.terminal_coef_))


def test_a_part_that_the_fit_lacks():
    poisson = sp.PoissonLikelihoodRegressor()
    with recorded():
        fits = [poisson.fit(X, y), sp.Bootstrap(poisson, 5).fit(X, y)]
    for fit in fits:
        assert_frame_equal(sp.summary(fit, part="all").loc["count"], sp.summary(fit))
        for question in (sp.summary, sp.plot.forest):
            with pytest.raises(ValueError, match=r"no table for the terminal.*JointFrailtyRegr"):
                question(fit, part="terminal")
        with pytest.raises(ValueError, match="no table for the terminal"):
            sp.contrast(fit, "z", part="terminal")
    model = joint().fit(X, y)
    with pytest.raises(ValueError, match=r"no table for the visits.*MultiplierBootstrap"):
        sp.summary(model, part="visit")
    with pytest.raises(ValueError, match="one of 'count', 'terminal'; got 'all'"):
        sp.wald_test(model, "z", part="all")
