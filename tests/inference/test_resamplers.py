import signal
import subprocess
import sys
import threading
import warnings

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import t as student
from sklearn.compose import ColumnTransformer
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from skpanel import Bootstrap, PoissonLikelihoodRegressor, RandomWeighting, WeightedRankRegressor
from skpanel._solvers.uncertainty.draws import Weights
from skpanel._utils.messages import Text
from skpanel.cli._wording import CommandWording
from skpanel.inference._base import _Attempt

from ..cautions import warns
from ..estimators import CLOSED_FORM, REGRESSORS, each, with_data
from ..studies import ordinary_study

both = pytest.mark.parametrize("resampler", [RandomWeighting, Bootstrap])
SMOOTH = WeightedRankRegressor(smoothing=0.4)


class OwnFit(WeightedRankRegressor):
    """A user's subclass, whose fit must be called for every resample."""

    def fit(self, X, y, sample_weight=None):
        if sample_weight is not None and sample_weight[0] > self.max_iter / 100:
            raise ValueError("Too heavy.")
        return super().fit(X, y, sample_weight)


@both
@each(REGRESSORS)
def test_every_regressor_resamples(resampler, model):
    n_resamples = 150 if model in CLOSED_FORM else 40
    model, X, y = with_data(model)
    fit = resampler(model, n_resamples, random_state=0).fit(X, y)
    assert_array_equal(fit.coef_, model.fit(X, y).coef_)
    assert fit.coef_samples_.shape == (n_resamples, 3)
    assert np.all(np.abs(fit.coef_samples_.mean(axis=0) - fit.coef_) <= fit.std_errors_)
    assert fit.score(X, y) == model.score(X, y)
    assert_array_equal(fit.predict(X), model.predict(X))
    if hasattr(model, "std_errors_"):
        assert_allclose(fit.std_errors_, model.std_errors_, rtol=0.4)
    assert hasattr(fit, "predict_mean") == hasattr(model, "predict_mean")
    if hasattr(model, "predict_mean"):
        lower, upper = fit.mean_band(X[:4], [5, 8])
        mean = fit.predict_mean(X[:4], [5, 8])
        assert np.all((lower < mean) & (mean < upper))
    else:
        with pytest.raises(ValueError, match="no baseline"):
            fit.mean_band(X, [1])


@both
def test_spread_of_a_slope_and_of_clusters(resampler):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(2, 200))
    x -= x.mean()
    residual = y - y.mean() - x * (x @ y) / (x @ x)
    robust = np.sqrt(np.sum((x * residual) ** 2)) / (x @ x)
    fit = resampler(LinearRegression(), 400, random_state=0).fit(x[:, None], y)
    assert_allclose(fit.std_errors_, robust, rtol=0.12)
    # Copies within a cluster add no information.
    rows = np.repeat(np.arange(200), 3)
    copies = resampler(LinearRegression(), 400, random_state=0).fit(x[rows, None], y[rows], rows)
    assert_allclose(copies.coef_samples_, fit.coef_samples_, atol=1e-12)


@both
def test_shortcut_equals_refitting(resampler):
    X, y = ordinary_study()
    own = OwnFit(smoothing=0.4, max_iter=10_000)
    expected = resampler(own, 10, random_state=3).fit(X, y).coef_samples_
    assert_allclose(
        resampler(SMOOTH, 10, random_state=3).fit(X, y).coef_samples_, expected, atol=1e-5
    )


@both
@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
def test_samples_do_not_depend_on_the_workers(resampler, backend):
    X, y = ordinary_study(n=60)
    fit = resampler(WeightedRankRegressor(), 15, random_state=1)
    expected = fit.fit(X, y).coef_samples_
    with parallel_config(backend=backend):
        assert_array_equal(fit.set_params(n_jobs=2).fit(X, y).coef_samples_, expected)
    assert not np.array_equal(fit.set_params(random_state=2).fit(X, y).coef_samples_, expected)


@pytest.mark.parametrize("design", ["continuous", "discrete", "outlier", "weights", "clusters"])
def test_a_batch_equals_resamples_one_at_a_time(design, monkeypatch):
    X, y = ordinary_study()
    given = {
        "weights": {"sample_weight": np.arange(len(y)) % 3},
        "clusters": {"groups": np.arange(len(y)) // 2},
    }.get(design, {})
    if design == "discrete":
        X = X.rank(pct=True).mul(3).round()
    if design == "outlier":
        X.loc[0, "marker"] = 1e5
    model = WeightedRankRegressor(anchor="marker", init=[1, 1, 1])
    fit = RandomWeighting(model, 60, random_state=0)
    with warnings.catch_warnings(action="ignore"):
        batched = fit.fit(X, y, **given).coef_samples_
        assert_array_equal(fit.set_params(n_jobs=3).fit(X, y, **given).coef_samples_, batched)
        monkeypatch.setattr(WeightedRankRegressor, "_batch_solver", lambda *_: None)
        alone = fit.set_params(n_jobs=1).fit(X, y, **given).coef_samples_
    assert_allclose(batched, alone, rtol=1e-7)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_batches_use_threads_unless_a_backend_is_named(backend, monkeypatch):
    X, y = ordinary_study()
    threads, each = set(), Weights.each
    monkeypatch.setattr(
        Weights, "each", lambda *args: threads.add(threading.get_ident()) or each(*args)
    )
    with parallel_config(**({"backend": backend} if backend == "loky" else {})):
        RandomWeighting(WeightedRankRegressor(), 100, n_jobs=2).fit(X, y)
    assert threading.get_ident() not in threads
    assert bool(threads) == (backend == "threading")


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_resamples_of_a_batch_fail_one_by_one():
    X, y = ordinary_study()
    with warns("resamples-failed", n_resamples=200) as seen:
        fit = RandomWeighting(WeightedRankRegressor(max_iter=1), 200, random_state=0).fit(X, y)
    assert seen[0].facts["reason"].facts["n_iter"] == 1
    assert 0 < fit.n_failed_ == 200 - len(fit.coef_samples_)


def test_summary():
    X, y = ordinary_study()
    fit = RandomWeighting(PoissonLikelihoodRegressor(), 30, random_state=0).fit(X, y)
    assert np.all((fit.df_ > 3) & (fit.df_ < 29))
    table, error = fit.summary(0.9), np.sqrt(np.diag(fit.covariance_))
    assert list(table) == ["coef", "std_error", "z", "p_value", "ci_lower", "ci_upper"]
    assert_allclose(error, fit.coef_samples_.std(axis=0, ddof=1), rtol=0.1)
    assert_allclose(table["ci_upper"], fit.coef_ + student.ppf(0.95, fit.df_) * error)
    assert_allclose(table["p_value"], 2 * student.sf(np.abs(fit.coef_) / error, fit.df_))
    percentile = fit.summary(0.9, "percentile")
    assert_allclose(percentile["ci_lower"], np.percentile(fit.coef_samples_, 5, axis=0))
    with pytest.raises(ValueError, match="confidence"):
        fit.summary(95)
    with pytest.raises(ValueError, match="interval"):
        fit.summary(interval="bca")


def test_failures_are_counted_and_reported():
    X, y = ordinary_study(n=60)
    rare = X.assign(rare=np.arange(60) < 2)
    with warns("resamples-failed", n_resamples=50) as seen:
        fit = Bootstrap(WeightedRankRegressor(), 50, random_state=0).fit(rare, y)
    (warning,) = seen
    assert isinstance(warning, FitFailedWarning)
    assert warning.facts["n_failed"] == fit.n_failed_
    assert "'rare' is constant" in warning.facts["reason"]
    assert "use RandomWeighting" in warning.cures[0]
    assert len(fit.coef_samples_) == 50 - fit.n_failed_
    with pytest.raises(ValueError, match=r"too many.*Too heavy"):
        RandomWeighting(OwnFit(smoothing=0.4, max_iter=20), 30, random_state=0).fit(X, y)


def test_the_reason_for_a_failure_can_still_be_worded_for_the_command():
    def job(rng):
        raise ValueError(Text("Use {estimator:Bootstrap}."))

    assert _Attempt(job)(None).worded(CommandWording()) == "Use --errors bootstrap."


def test_pipeline_inside_and_cross_validation_outside():
    X, y = ordinary_study()
    text = X.assign(arm=np.where(X["arm"] == 1, "treated", "control"))
    encode = ColumnTransformer(
        [("code", OneHotEncoder(drop="first"), ["arm"])],
        remainder="passthrough",
        verbose_feature_names_out=False,
    )
    fit = Bootstrap(make_pipeline(encode, SMOOTH), 10, random_state=0).fit(text, y)
    plain = Bootstrap(SMOOTH, 10, random_state=0).fit(X[["arm", "marker", "dose"]], y)
    assert list(fit.summary().index) == ["arm_treated", "marker", "dose"]
    assert_allclose(fit.coef_samples_, plain.coef_samples_)
    assert_allclose(cross_val_score(fit, text, y, cv=2), cross_val_score(SMOOTH, X, y, cv=2))


@pytest.mark.parametrize(
    ("fit", "groups", "message"),
    [
        (Bootstrap(SMOOTH, 1), None, "n_resamples"),
        (Bootstrap(KNeighborsRegressor()), None, "takes no sample_weight"),
        (Bootstrap(SMOOTH), np.zeros(120), "one cluster"),
        (Bootstrap(SMOOTH), [1, 2], "Give 120 labels"),
        (Bootstrap(SMOOTH), [None, *range(119)], "Subject 0 .*missing label"),
    ],
)
def test_refusals(fit, groups, message):
    with pytest.raises(ValueError, match=message):
        fit.fit(*ordinary_study(), groups)


def test_progress_bar(capsys):
    Bootstrap(SMOOTH, 5).fit(*ordinary_study())
    assert capsys.readouterr().err == ""
    Bootstrap(SMOOTH, 5, verbose=1).fit(*ordinary_study())
    assert "5/5" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(("n", "n_jobs"), [(3000, 1), (3000, 2), (500, 2)])
def test_interrupt_stops_hours_of_work(n, n_jobs):
    script = f"""
import signal, threading, skpanel as sp
signal.signal(signal.SIGINT, signal.default_int_handler)
X, y = sp.datasets.make_monotone_index({n}, coef=[1, 1, 1], random_state=0)
threading.Timer(3, print, ["working"], dict(flush=True)).start()
sp.RandomWeighting(sp.WeightedRankRegressor(), 500_000, n_jobs={n_jobs}).fit(X, y)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], text=True, **pipes) as process:
        try:
            assert process.stdout.readline() == "working\n"
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()
