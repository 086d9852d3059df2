"""The advice of the joint frailty model, and of what is wrapped around it."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import skpanel as sp

from ..cautions import ignoring
from ..mortal import mortal
from .balanced_trial import cured, run
from .fitting import STRICT, advised

pytestmark = STRICT


def with_few_deaths(n_in_each_arm):
    """A study in which all but the first few deaths of each arm pass for leaving."""
    study = mortal(0, 150)
    subjects = study.subjects
    so_far = subjects.groupby("treated")["died"].cumsum()
    subjects["died"] &= so_far <= subjects["treated"].map(dict(enumerate(n_in_each_arm)))
    study.rows["died"] &= study.rows["subject"].map(subjects["died"])
    return study


def test_a_power_that_cannot_be_estimated_is_held_at_each_value(tmp_path):
    study = with_few_deaths([4, 4]).saved(tmp_path)
    line = f"fit {study} --model joint-frailty --covariates treated z"
    found = run(line)
    assert found.codes == ["power-not-estimated"]
    assert "set --frailty-power to 0, 1 and 2" in found.errors
    held = [cured(f"{line} --frailty-power {power}") for power in (0, 1, 2)]
    assert [one.json["estimates"]["frailty_power"] for one in held] == [0, 1, 2]
    assert held[1].table["coef"].tolist() == pytest.approx(found.table["coef"].tolist())
    apart = run(line.replace("joint-frailty", "gamma-frailty --param baseline=spline"))
    assert held[0].table["coef"][:2].tolist() == pytest.approx(apart.table["coef"].tolist(), 1e-4)


def test_resamples_without_a_death_in_one_arm():
    X, y = with_few_deaths([2, 15]).by_subject()
    model = sp.JointFrailtyRegressor(baseline="constant", frailty_power=1)
    fit = sp.Bootstrap(model, 60, random_state=0).fit(X, y)
    assert np.isfinite(fit.summary()["std_error"]).all()
    with advised("resamples-failed", "RandomWeighting"):
        assert fit.summary(part="terminal")["std_error"]["treated"] < 1.5
    table = sp.RandomWeighting(model, 60, random_state=0).fit(X, y).summary(part="terminal")
    assert table["std_error"]["treated"] == pytest.approx(np.sqrt(1 / 2 + 1 / 15), rel=0.4)


def test_drop_out_sensitivity_names_the_delta_of_adjusted_means():
    X, y = mortal(0, 150).by_subject()
    model = sp.JointFrailtyRegressor().fit(X, y)
    with pytest.raises(ValueError, match="give delta to adjusted_means"):
        sp.dropout_sensitivity(model, X, y, by="treated", end=2)


def test_events_in_bursts_are_allowed_for(tmp_path):
    study = mortal(0, 2000, burst=4)
    X, y = study.by_subject()
    with advised("events-in-bursts", "dispersion='auto'"):
        assert sp.JointFrailtyRegressor().fit(X, y).frailty_power_ < 0.3
    assert sp.JointFrailtyRegressor(dispersion="auto").fit(X, y).frailty_power_ > 0.7
    line = f"fit {study.saved(tmp_path)} --model joint-frailty --covariates treated z"
    assert "Use --param dispersion=auto" in run(line).errors
    estimates = cured(f"{line} --param dispersion=auto").json["estimates"]
    assert estimates["dispersion"] == pytest.approx(4, rel=0.1)
    assert "aic" not in estimates


def test_bursts_reach_the_means_of_a_model_that_gives_way():
    X, y = mortal(0, 2000, burst=4).by_subject()
    means = partial(sp.adjusted_means, X=X, y=y, time=2, by="treated")
    with ignoring("deaths-as-drop-out"):
        model = sp.GammaFrailtyRegressor().fit(X, y)
    with advised("events-in-bursts", "JointFrailtyRegressor with dispersion='auto'"):
        means(model, estimand="total")
    # Nothing is filled in for the time alive.
    means(model, estimand="time-alive")
    means(sp.JointFrailtyRegressor(dispersion="auto").fit(X, y), estimand="total")


def test_resamples_that_go_unused_are_made_of_the_joint_model():
    X, y = mortal(0, 150).by_subject()
    total = partial(sp.adjusted_means, X=X, y=y, time=2, by="treated", estimand="total")
    closed = total(sp.JointFrailtyRegressor().fit(X, y))
    for model in (sp.GammaFrailtyRegressor(), sp.JointFrailtyRegressor(baseline="step")):
        with ignoring("deaths-as-drop-out"):
            resampled = sp.RandomWeighting(model, 20, random_state=0).fit(X, y)
        with advised("resamples-not-used", "JointFrailtyRegressor with a smooth baseline"):
            pd.testing.assert_frame_equal(total(resampled), closed)
    found = total(resampled.set_params(estimator__baseline="spline").fit(X, y))
    assert found["mean"].tolist() == pytest.approx(closed["mean"].tolist())
    assert found["std_error"].tolist() != pytest.approx(closed["std_error"].tolist())
