import ast
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import mean_poisson_deviance, mean_squared_error
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skpanel as sp
from skpanel._solvers import design
from skpanel._solvers.npmle import Npmle
from skpanel.datasets import make_monotone_index
from skpanel.metrics import neg_mean_poisson_deviance_scorer, neg_mean_squared_error_scorer

from ..cautions import warns
from ..clinic import clinic
from ..estimators import CLOSED_FORM, POWER_MAY_BE_HELD, PROPORTIONAL, each, with_data, with_deaths
from ..literal import means as literal
from ..studies import awkward_study, jackknife_covariance, ordinary_study, reference, trial

# The settings that reproduce other packages, where our defaults differ from theirs.
PEERS = {"small_sample": False, "shrinkage": 0.1, "shrink_to": "baseline"}


@pytest.mark.filterwarnings(r"ignore:.*\[effect-from-visits\]")
@pytest.mark.parametrize("study", range(3))
def test_reference_fits(study):
    entry = reference("proportional_means")[study]
    X, y = trial(entry)
    for fit in entry["fits"]:
        call = ast.parse(fit["estimator"], mode="eval").body
        params = {keyword.arg: keyword.value.value for keyword in call.keywords}
        model = getattr(sp, call.func.id)(**params)
        model.set_params(
            **{k: v for k, v in PEERS.items() if k in model.get_params().keys() - params}
        )
        model.fit(X, y)
        assert_allclose(model.coef_, fit["coef"], atol=fit["tolerance"], rtol=0, err_msg=str(model))
        if "std_error" in fit:
            assert_allclose(
                model.std_errors_, fit["std_error"], fit["std_error_relative_tolerance"]
            )


@pytest.fixture(params=[0, 2, 4, 5])
def study(request):
    X, y, _ = awkward_study(request.param, n=40, p=2)
    return X, y


@pytest.mark.filterwarnings(r"ignore:.*\[effect-from-visits\]")
def test_equations_against_transcriptions(study):
    for adjust in (None, "visits", "both"):
        model = sp.SunWeiRegressor(adjust=adjust).fit(*study)
        assert_allclose(model.coef_, literal.sun_wei(*study, adjust), atol=1e-6)
    model = sp.HuSunWeiRegressor(visits="modelled").fit(*study)
    assert_allclose(model.coef_, literal.hu_sun_wei(*study, "modelled"), atol=1e-6)


@pytest.mark.parametrize("shrink_to", ["fitted", "baseline"])
def test_likelihoods_against_transcriptions(study, shrink_to):
    X, y = study
    grid, origin = literal.Visits(y).grid, np.zeros((1, 2))
    assert_allclose(
        sp.PseudoLikelihoodRegressor().fit(X, y).coef_, literal.pseudo_likelihood(X, y), 1e-5
    )
    augmented = sp.AugmentedEquationRegressor(shrinkage=0.5, shrink_to=shrink_to).fit(X, y)
    start = None
    if len(grid) > 20:
        # Plain iteration needs millions of steps on a fine grid. Start it beside the answer, with
        # some mass in every cell, and see that it does not move away.
        jumps = np.diff(augmented.predict_mean(origin, grid)[0], prepend=0)
        start = augmented.coef_ + 0.1, jumps + 1e-4
    for model, (coef, baseline) in [
        (sp.PoissonLikelihoodRegressor(), literal.poisson_likelihood(X, y)),
        (
            augmented,
            literal.augmented_equations(X, y, 0.5, shrink_to, start=start),
        ),
    ]:
        assert_allclose(model.fit(X, y).coef_, coef, atol=1e-4)
        assert_allclose(model.predict_mean(origin, grid)[0], baseline, atol=2e-3 * baseline[-1])


@pytest.mark.parametrize("seed", range(3))
def test_conditional_methods_against_transcriptions(seed):
    X, y = ordinary_study(seed, n=50)
    X = X.to_numpy()
    assert_allclose(
        sp.HuSunWeiRegressor().fit(X, y).coef_, literal.hu_sun_wei(X, y, "conditional"), 1e-6
    )
    expected = literal.conditional_likelihood(X, y)
    assert_allclose(sp.ConditionalLikelihoodRegressor().fit(X, y).coef_, expected, atol=1e-4)


@pytest.mark.parametrize("estimator", [sp.PoissonLikelihoodRegressor, sp.PseudoLikelihoodRegressor])
def test_splines_against_a_general_optimiser(estimator):
    X, y = ordinary_study(n=60, continuous_times=True)
    v, X = literal.Visits(y), X.to_numpy()
    interior = np.quantile(v.grid, [1 / 3, 2 / 3])
    knots = np.r_[[0] * 4, interior, [v.grid[-1]] * 4]
    splines = BSpline(knots, np.tri(6)[:, 1:], 3)
    rises = np.diff(splines(np.r_[0, v.grid]), axis=0)
    poisson = estimator is sp.PoissonLikelihoodRegressor
    design, count = (v.a @ rises, v.m) if poisson else (splines(v.t), v.N)

    def loss(theta):
        mean = design @ theta[3:] * np.exp(X @ theta[:3])[v.who]
        return np.mean(mean - count * np.log(mean))

    bounds = [(None, None)] * 3 + [(1e-9, None)] * 5
    best = minimize(loss, np.ones(8), bounds=bounds, jac="3-point", tol=1e-15).x
    model = estimator(baseline="spline", n_knots=2).fit(X, y)
    assert_allclose(model.knots_, interior)
    assert_allclose(model.coef_, best[:3], atol=1e-5)
    expected = splines([0, 5, v.grid[-1]]) @ best[3:]
    with warns("time-past-last-visit"):
        assert_allclose(model.predict_mean([[0, 0, 0]], [0, 5, 99])[0], expected, rtol=1e-4)


@each(CLOSED_FORM)
def test_covariance_is_the_infinitesimal_jackknife(model):
    model, X, y = with_data(model, n=30)
    y["follow_up"] += np.arange(30) % 4 / 2
    expected = jackknife_covariance(model.set_params(tol=1e-9, small_sample=False), X.to_numpy(), y)
    assert_allclose(model.fit(X, y).covariance_, expected, rtol=1e-3, atol=1e-7)


def test_iterative_and_direct_projections_agree(monkeypatch):
    X, y = make_monotone_index(300, random_state=0)
    direct = sp.PoissonLikelihoodRegressor().fit(X, y).covariance_
    monkeypatch.setattr(design, "DENSE_COLUMNS", 0)
    assert_allclose(sp.PoissonLikelihoodRegressor().fit(X, y).covariance_, direct, rtol=1e-6)


@each(PROPORTIONAL)
def test_raw_units(model):
    model, X, y = with_data(model)
    X = X.assign(marker=X["marker"] - X["marker"].mean())
    raw = X.assign(marker=2010 + X["marker"], dose=4e7 * X["dose"])
    expected = model.fit(X, y).coef_
    mean = model.predict_mean(X, [6]) if hasattr(model, "predict_mean") else None
    assert_allclose(model.fit(raw, y).coef_ * [1, 1, 4e7], expected, atol=1e-5)
    if mean is not None:
        assert_allclose(model.predict_mean(raw, [6]), mean, rtol=1e-4)


@each([*PROPORTIONAL, sp.JointPanelRegressor(), sp.AcceleratedMeanRegressor()])
def test_group_without_events(model):
    model, X, y = with_data(model)
    y = with_deaths(model, sp.make_panel(y["time"], y["count"] * (1 - X["arm"].to_numpy())))
    with warns("infinite-coefficient", columns=["arm"]):
        model.fit(X, y)
    assert not model.converged_
    assert model.coef_[1] < -1
    if hasattr(model, "std_errors_"):
        assert list(model.summary().isna().sum(axis=1)) == [0, 2, 0]
        assert np.isnan(model.summary().loc["arm", "p_value"])
        assert list(np.isinf(model.std_errors_)) == [False, True, False]


@each([*PROPORTIONAL, sp.JointPanelRegressor(), sp.AcceleratedMeanRegressor()])
def test_too_few_iterations(model):
    model, X, y = with_data(model)
    is_accelerated = isinstance(model, sp.AcceleratedMeanRegressor)
    with warns("equation-not-solved" if is_accelerated else "iteration-limit") as found:
        assert not model.set_params(max_iter=1).fit(X, y).converged_
    assert isinstance(found[0], ConvergenceWarning)
    assert "max_iter" in found[0].cures[0]


@each([model for model in PROPORTIONAL if model.get_params().get("visits") != "conditional"])
@pytest.mark.filterwarnings(r"ignore:.*\[early-leavers-left-out\]")
@POWER_MAY_BE_HELD
def test_memory_is_linear_in_visits(model):
    X, y = make_monotone_index(3000, random_state=0)
    y = with_deaths(model, y)
    tracemalloc.start()
    with_data(model)[0].fit(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1000 * sum(map(len, y["time"]))


def test_mean_ratios():
    model = sp.PoissonLikelihoodRegressor().fit(*ordinary_study())
    logs, ratios = model.summary(0.9), model.summary(0.9, exponentiate=True)
    for column in logs:
        is_ratio = column in ("coef", "ci_lower", "ci_upper")
        assert_allclose(ratios[column], np.exp(logs[column]) if is_ratio else logs[column])


def test_unshared_visit_times_are_explained():
    with pytest.raises(ValueError, match=r"very same time.*visits='modelled'"):
        sp.HuSunWeiRegressor().fit(*make_monotone_index(50, random_state=0))
    with warns("few-shared-times"):
        sp.HuSunWeiRegressor().fit(*ordinary_study(continuous_times=True))


def test_conditional_likelihood_reports_what_it_leaves_out():
    X, y = ordinary_study()
    plain = sp.ConditionalLikelihoodRegressor().fit(X[3:], y[3:])
    # The first leaves before any event can occur. The third has events after all others have left.
    y[:3] = sp.make_panel([[0.01], [0.02, 5], [13, 14]], [[0], [0, 2], [0, 3]])
    model = sp.ConditionalLikelihoodRegressor().fit(X, y)
    assert (model.n_excluded_, model.converged_) == (1, True)
    assert_allclose(model.coef_, plain.coef_, atol=0.05)
    y[3:20] = y[0]
    with warns("early-leavers-left-out", n_left_out=18, n_subjects=120):
        model.fit(X, y)


def test_count_scorers():
    X, y = ordinary_study()
    model = make_pipeline(StandardScaler(), sp.PoissonLikelihoodRegressor(baseline="spline"))
    model.fit(X[:80], y[:80])
    X, y, weight = X[80:], y[80:], np.arange(40.0)
    v = literal.Visits(y)
    mean = model[-1].predict_mean(model[0].transform(X), v.t)[v.who, np.arange(len(v.t))]
    for scorer, loss in [
        (neg_mean_squared_error_scorer, mean_squared_error),
        (neg_mean_poisson_deviance_scorer, mean_poisson_deviance),
    ]:
        assert_allclose(scorer(model, X, y, weight), -loss(v.N, mean, sample_weight=weight[v.who]))
        with pytest.raises(ValueError, match="no baseline"):
            scorer(sp.SunWeiRegressor().fit(X, y), X, y)


def test_grid_search_finds_that_a_wavy_baseline_needs_knots():
    rng = np.random.default_rng(0)
    X, times = rng.normal(size=(150, 1)), np.sort(rng.uniform(0, 12, (150, 5)))
    counts = rng.poisson(np.diff(9 * (times + np.sin(times)), prepend=0) * np.exp(0.3 * X))
    model = sp.PoissonLikelihoodRegressor(baseline="spline")
    search = GridSearchCV(model, {"n_knots": [0, 6]}, scoring=neg_mean_poisson_deviance_scorer)
    assert search.fit(X, sp.make_panel(times, counts)).best_params_ == {"n_knots": 6}


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (sp.PoissonLikelihoodRegressor(n_knots=3), "no knots"),
        (sp.PoissonLikelihoodRegressor(baseline="spline", n_knots=12), "too many"),
        (sp.PseudoLikelihoodRegressor(baseline="kernel"), "baseline must be"),
        (sp.AugmentedEquationRegressor(shrinkage=0), "shrinkage, if not 'auto', must be"),
        (sp.SunWeiRegressor(adjust=True), "adjust must be"),
        (sp.HuSunWeiRegressor(tol=-1), "tol must be"),
    ],
)
def test_bad_parameters(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(*ordinary_study())


def test_a_resample_whose_imputation_creeps_is_not_lost():
    model = sp.Bootstrap(sp.AugmentedEquationRegressor(), 20, random_state=9)
    assert model.fit(*clinic(9, coef=(0, 0.3))).n_failed_ == 0


def test_the_augmented_baseline_does_not_creep_in_a_large_study(monkeypatch):
    """A small shrinkage leaves the baseline's scale nearly free, which can slow its solver."""
    used, solve = [], Npmle.solve

    def counted(npmle, *arguments):
        found = solve(npmle, *arguments)
        used.append(npmle.n_iter)
        return found

    monkeypatch.setattr(Npmle, "solve", counted)
    X, y = sp.datasets.make_monotone_index(10_000, coef=[-0.45, 0.45, 0.45, -0.45], random_state=1)
    assert sp.AugmentedEquationRegressor().fit(X, y).converged_
    assert max(used) < 200
