import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skpanel as sp
from skpanel._kernels.self_consistency import Likelihood
from skpanel._solvers.conditional_shape import conditional_npmle, timed_subjects
from skpanel._utils.arrays import sum_by
from skpanel.accelerated._equation import AcceleratedEquation
from skpanel.data._y_subjects import as_panel
from skpanel.datasets import make_accelerated_mean
from skpanel.diagnostics import pearson_residuals
from skpanel.inference._smoothed import _smooth_rises

from ..cautions import recorded, warns
from ..literal import means as literal
from ..studies import ordinary_study, reference, trial


def test_skin_cancer_trial():
    entry = reference("accelerated_mean")
    model = sp.AcceleratedMeanRegressor().fit(*trial(entry))
    assert_allclose(model.coef_, entry["coef"], atol=entry["tolerance"], rtol=0)
    assert_allclose(model.frailty_.mean(), 1)


@pytest.mark.parametrize("shrinkage", [0, 0.1, 1])
@pytest.mark.parametrize("seed", range(3))
def test_equation_against_the_transcription(seed, shrinkage):
    X, y = ordinary_study(seed, n=40)
    model = sp.AcceleratedMeanRegressor(shrinkage=shrinkage)
    study, alpha = model._study(X, y, None, None), np.array([0.2, -0.3, 0.1])
    terms, _ = literal.accelerated_terms(X.to_numpy(), y, alpha, shrinkage)
    found = AcceleratedEquation(study, shrinkage)(study.whitening.from_raw(alpha))
    assert_allclose(found.value, terms.mean(axis=0) @ study.whitening.to_raw, atol=2e-3)


@pytest.mark.parametrize("seed", range(2))
def test_estimate_solves_the_transcribed_equation(seed):
    X, y = ordinary_study(seed, n=100)
    model = sp.AcceleratedMeanRegressor().fit(X, y)
    terms, frailty = literal.accelerated_terms(X.to_numpy(), y, model.coef_, 0.1)
    total = terms.sum(axis=0)
    assert np.sqrt(total @ np.linalg.solve(terms.T @ terms, total)) < 0.25
    assert_allclose(np.median(model.frailty_ / frailty), 1, atol=0.01)


@pytest.mark.parametrize("offset", [-1, 0, 0.05])
@pytest.mark.parametrize("seed", range(5))
def test_accelerated_iterations_never_lower_the_likelihood(seed, offset):
    panel = as_panel(make_accelerated_mean(60, case="II", random_state=seed)[1])
    problem, exposure = conditional_npmle(panel, np.ones(60), panel.cell, timed_subjects(panel))
    mass, exposure = problem.mass, sum_by(problem.exit, exposure, len(problem.mass) + 1)
    kernel, values = Likelihood(problem.left, problem.right, problem.count, exposure, offset), []
    for _ in range(25):
        level = np.r_[0, np.cumsum(mass)]
        cost = level[exposure > 0] if offset < 0 else np.log(level[exposure > 0] + offset)
        gain = problem.count @ np.log(level[problem.right] - level[problem.left])
        values.append(gain - exposure[exposure > 0] @ cost)
        kernel.maximise(mass, 0, 1)
    assert np.diff(values).min() > -1e-9
    assert values[-1] > values[0] + 1


@pytest.mark.parametrize("case", ["I", "II", "III", "IV"])
def test_large_study_recovers_the_model(case):
    X, y = make_accelerated_mean(5000, case=case, random_state=0)
    model = sp.AcceleratedMeanRegressor().fit(X, y)
    assert_allclose(model.coef_, -1, atol=0.12)
    clock = np.array([4, 8]) * np.exp(-0.5)
    expected = 2 * clock if case in ("I", "III") else clock**2
    assert_allclose(model.predict_mean(X[:1] * 0 + [0, 0.5], [4, 8])[0], expected, rtol=0.12)
    if case in ("I", "II"):
        assert_allclose(model.frailty_variance_, 0.5, atol=0.08)


@pytest.mark.parametrize("shrinkage", [0, 0.1])
@pytest.mark.parametrize(
    ("times", "counts"), [([1e-9], [5]), ([1e-9, 2e-9], [0, 4]), ([1e6, 2e6], [0, 7]), ([], [])]
)
def test_extreme_subjects_give_a_finite_result_or_name_the_cause(times, counts, shrinkage):
    X, y = ordinary_study()
    y[:1] = sp.make_panel([times], [counts])
    with recorded() as seen:
        model = sp.AcceleratedMeanRegressor(shrinkage=shrinkage).fit(X, y)
    assert np.isfinite(model.coef_).all()
    with warns("time-past-last-visit"):
        assert model.predict_mean(X, [1, 1e9]).max() < 1e3 or not model.converged_
    assert not np.isnan([*model.frailty_, model.frailty_variance_]).any()
    assert len(seen) == (not model.converged_)
    assert model.converged_ or (shrinkage == 0 and "short" in str(seen[0]))


def test_one_visit_each_is_refused():
    with pytest.raises(ValueError, match="two or more visits"):
        sp.AcceleratedMeanRegressor().fit(
            [[0], [1], [2]], sp.make_panel([[1]] * 3, [[1], [2], [4]])
        )


@pytest.mark.filterwarnings(r"ignore:.*\[last-visits-past-baseline\]")
def test_an_equation_without_a_root_warns():
    # All events come before the first visit, so no change of time scale explains a tenfold rate.
    arm = np.arange(60)[:, None] % 2
    y = sp.make_panel([[1, 2, 3]] * 60, (1 + 9 * arm + np.arange(60)[:, None] % 3) * [1, 0, 0])
    with warns("equation-not-solved") as found:
        assert sp.AcceleratedMeanRegressor().fit(arm, y).equation_size_ > 1
    assert "without a root" in found[0].cures[0]


def test_pearson_residuals():
    X, y = ordinary_study()
    X.index = [f"s{k}" for k in range(120)]
    model = sp.AcceleratedMeanRegressor().fit(X, y)
    table = pearson_residuals(model, X, y)
    assert len(table) == sum(map(len, y["time"]))
    for k in (0, 7):
        mean, observed = model.predict_mean(X[k : k + 1], y["time"][k])[0], y["count"][k].cumsum()
        fitted = observed[-1] * mean / mean[-1]
        assert_allclose(
            table["residual"][table["id"] == f"s{k}"], (observed - fitted) / fitted**0.5, atol=1e-12
        )
    with warns("infinite-residuals", n_infinite=1):
        pearson_residuals(model, X[:1], sp.make_panel([[1e-6, 5]], [[1, 1]]))


def test_smoothing_is_nadaraya_watson_with_the_cross_validated_bandwidth():
    X, y = make_accelerated_mean(60, random_state=0)
    model = sp.AcceleratedMeanRegressor()
    study, solution = model._fit(X, y)
    bandwidth, rise = _smooth_rises(solution.curve, study)
    v = literal.Visits(y)
    gaps = np.subtract.outer(*[np.log(v.t) + model.predict(X)[v.who]] * 2)
    kernel = np.exp(-((gaps / bandwidth) ** 2) / 2)
    smooth = kernel @ model.predict_mean(X, v.t)[v.who, np.arange(len(v.t))] / kernel.sum(axis=1)
    expected = np.concatenate([np.diff(smooth[v.who == i], prepend=0) for i in range(60)])
    assert_allclose(rise, expected, atol=2e-3)

    def error(h):
        n = len(v.t)
        left_out = (np.exp(-((gaps / h) ** 2) / 2).sum() - n) / (n * (n - 1))
        return (np.exp(-((gaps / h) ** 2) / 4).mean() / 2**0.5 - 2 * left_out) / h

    widest = 1.144 * gaps[:, 0].std() * len(v.t) ** -0.2
    assert_allclose(bandwidth, min(np.geomspace(widest / 10, widest, 100), key=error), rtol=0.1)


def test_smoothed_resamples_keep_totals_and_follow_the_baseline():
    studies = []

    class Recorder(sp.MeanFunction):
        def _solve(self, study, start):
            studies.append(study.y)
            return super()._solve(study, start)

    y = sp.make_panel([[1, 10, 100]] * 50, [[12, 0, 8], [0, 6, 14]] * 25)
    sp.SmoothedBootstrap(Recorder(), 40, random_state=0).fit(None, y)
    counts = np.concatenate([panel.count for panel in studies[1:]]).reshape(-1, 3)
    assert_array_equal(counts.sum(axis=1), 20)
    share = counts.mean(axis=0) / 20
    assert_allclose(counts.var(axis=0), 20 * share * (1 - share), rtol=0.12)
    assert_allclose(share, [0.3, 0.15, 0.55], atol=0.01)


@pytest.mark.filterwarnings(r"ignore:.*\[resamples-failed\]")
def test_smoothed_bootstrap():
    X, y = make_accelerated_mean(150, random_state=0)
    fit = sp.SmoothedBootstrap(sp.AcceleratedMeanRegressor(), 40, random_state=0).fit(X, y)
    # Table 1 has 0.21 and 0.36 at n = 100.
    assert_allclose(fit.std_errors_, np.array([0.21, 0.36]) / 1.5**0.5, rtol=0.4)
    lower, upper = fit.mean_band(X[:3], [3, 6])
    assert np.all((lower < fit.predict_mean(X[:3], [3, 6])) & (lower < upper))
    samples = fit.coef_samples_
    assert_array_equal(fit.set_params(n_jobs=2).fit(X, y).coef_samples_, samples)
    with pytest.raises(ValueError, match=r"Subject 0 .*whole numbers"):
        fit.fit(X, sp.make_panel(y["time"], y["count"] + 0.5))
    with pytest.raises(ValueError, match="has none"):
        sp.SmoothedBootstrap(sp.SunWeiRegressor()).fit(X, y)


def test_smoothed_band_holds_the_estimate_on_a_fixed_schedule():
    y = sp.make_panel([np.arange(1, 13)] * 300, np.random.default_rng(0).poisson(2, (300, 12)))
    fit = sp.SmoothedBootstrap(sp.MeanFunction(), 50, random_state=0).fit(None, y)
    lower, upper = fit.mean_band(None, [1, 2, 6, 12])
    mean = fit.predict_mean(None, [1, 2, 6, 12])
    assert np.all((lower < mean) & (mean < upper))


def test_a_coarse_schedule_warns():
    y = sp.make_panel([[3, 6]] * 1000, np.random.default_rng(0).poisson(3, (1000, 2)))
    with warns("coarse-schedule", n_times=4):
        sp.AcceleratedMeanRegressor().fit(np.arange(1000)[:, None] % 2, y)


@pytest.mark.parametrize(
    "estimator",
    [sp.AcceleratedMeanRegressor, sp.ConditionalLikelihoodRegressor, sp.AugmentedEquationRegressor],
)
@pytest.mark.filterwarnings(r"ignore:.*\[coarse-schedule\]", r"ignore:.*\[equation-not-solved\]")
def test_single_visits_after_all_repeated_ones_warn(estimator):
    rng, times = np.random.default_rng(0), [[1, 2], [1, 2], [1, 2], [10]] * 50
    y = sp.make_panel(times, [rng.poisson(2 * np.diff(t, prepend=0)) for t in times])
    with warns("last-visits-past-baseline"):
        estimator().fit(np.arange(200)[:, None] % 2, y)


def test_stopping_resamples_early_keeps_their_spread(monkeypatch):
    X, y = make_accelerated_mean(300, random_state=0)
    resampler = sp.SmoothedBootstrap(sp.AcceleratedMeanRegressor(), 60, random_state=0)
    early = resampler.fit(X, y).std_errors_
    monkeypatch.setattr("skpanel.accelerated._regressor.RESAMPLE_GOAL", 0.05)
    assert_allclose(early, resampler.fit(X, y).std_errors_, rtol=0.03)
