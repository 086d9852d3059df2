"""The exponential baseline, and the test of a constant rate."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad
from sklearn.base import clone
from sklearn.linear_model import PoissonRegressor

import skpanel as sp
from skpanel._solvers.likelihood.baselines.exponential import _integrals

from ..cautions import warns
from ..clinic import changing_doses, clinic

EXPONENTIAL = sp.PoissonLikelihoodRegressor(baseline="exponential")


def falling_rate():
    rows = pd.read_csv(Path(__file__).parents[1] / "cases" / "falling_rate.csv")
    return rows, sp.make_intervals(rows["id"], rows["from"], rows["age"], rows["n"])


@pytest.mark.parametrize("slope", [-30, -0.1, 0, 1e-9, 0.039, 0.041, 3])
def test_the_integrals(slope):
    expected = [quad(lambda u, d=d: u**d * np.exp(slope * u), -0.3, 0.7)[0] for d in range(3)]
    assert_allclose(_integrals(np.array([-0.3]), np.array([0.7]), slope)[:, 0], expected, 1e-10)


@pytest.mark.parametrize("kind", [sp.PoissonLikelihoodRegressor, sp.GammaFrailtyRegressor])
def test_a_rate_that_falls_faster_than_any_power(kind):
    rows, y = falling_rate()
    with warns("rate-falls-too-fast") as found:
        kind(baseline="power").fit(None, y)
    assert found[0].cures == ("Use baseline='exponential'.",)
    # Over equal intervals, it is a Poisson regression on the time.
    glm = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-10)
    glm.fit(rows[["age"]].to_numpy(), rows["n"])
    model = kind(baseline="exponential").fit(None, y)
    assert_allclose(model.growth_, glm.coef_[0], rtol=1e-5)
    assert_allclose(sp.forecast(model, None, y, 1)["mean"].sum(), 20 * glm.predict([[27]]), 1e-4)
    mean = model.scale_ * np.expm1(model.growth_ * 3) / model.growth_
    assert_allclose(model.predict_mean(None, [0, 3]), [[0, mean]])


@pytest.mark.filterwarnings(r"ignore:.*\[feedback\]")
def test_the_origin_and_unit_of_time_change_nothing():
    X, y = changing_doses(0, 60)
    model = clone(EXPONENTIAL).fit(X, y)
    later = y.copy()
    for field in ("since", "time"):
        later[field] = 365 * (y[field] + 1000)
    moved = clone(EXPONENTIAL).fit(X, later)
    assert model.growth_ < -0.1
    assert_allclose(moved.summary(), model.summary(), rtol=1e-5)
    assert_allclose(365 * moved.growth_, model.growth_, rtol=1e-6)
    assert_allclose(365 * moved.growth_std_error_, model.growth_std_error_, rtol=1e-5)
    assert_allclose(sp.forecast(moved, X, later, 365), sp.forecast(model, X, y, 1), rtol=1e-5)
    for check in (sp.diagnostics.check_assumptions, sp.diagnostics.subject_residuals):
        found, expected = check(moved, X, later), check(model, X, y)
        assert_allclose(found.select_dtypes(float), expected.select_dtypes(float), atol=1e-5)


@pytest.mark.parametrize(("baseline", "name"), [("power", "shape"), ("exponential", "growth")])
def test_the_trend_has_the_jackknife_s_error(baseline, name):
    X, y = clinic(0, (10, 10))
    model = sp.GammaFrailtyRegressor(baseline=baseline, tol=1e-10)

    def trend(weight):
        return vars(model.fit(X, y, weight))[f"{name}_"]

    slopes = [(trend(1 + nudge) - trend(1 - nudge)) / 2e-4 for nudge in 1e-4 * np.eye(20)]
    estimate, error = trend(None), np.sqrt(np.sum(np.square(slopes)) * 20 / 17)
    law = stats.t(19, estimate, error)
    back = np.asarray
    if name == "shape":
        law, back = stats.t(19, np.log(estimate), error / estimate), np.exp
    expected = [estimate, error, 2 * min(law.cdf(0), law.sf(0)), *back(law.interval(0.9))]
    assert_allclose(model.baseline_summary(0.9).loc[name], expected, rtol=2e-3)


@pytest.mark.filterwarnings(r"ignore:.*\[feedback\]")
def test_strata_and_refusals():
    X, y = changing_doses(0, 60)
    y["stratum"] = y["subject"] % 3
    y["count"][y["stratum"] == 2] *= 0
    table = clone(EXPONENTIAL).fit(None, y).baseline_summary()
    alone = clone(EXPONENTIAL).fit(None, y[y["stratum"] == 1])
    assert_allclose(table.loc["growth[1]", "estimate"], alone.growth_, rtol=1e-5)
    assert table.loc["growth[2]"].isna().all()
    with pytest.raises(ValueError, match="no shape or growth"):
        sp.PoissonLikelihoodRegressor(baseline="constant").fit(X, y).baseline_summary()
    for target in (sp.make_panel([[2]] * 3, [[1]] * 3), sp.make_panel([[1, 2]] * 3, [[2, 0]] * 3)):
        with warns("trend-not-identified", trend="growth"):
            clone(EXPONENTIAL).fit(None, target)


@pytest.mark.parametrize("kind", [sp.PoissonLikelihoodRegressor, sp.GammaFrailtyRegressor])
def test_a_shape_stuck_at_0_is_named_on_calendar_years_too(kind):
    rng = np.random.default_rng(0)
    state, year = np.divmod(np.arange(48 * 25), 25)
    count = rng.poisson(900 * rng.gamma(10, 0.1, 48)[state] * np.exp(-0.023 * year))
    y = sp.make_intervals(state, 1979.0 + year, 1980.0 + year, count)
    with warns("rate-falls-too-fast"):
        kind(baseline="power").fit(None, y)
