import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skpanel as sp
from skpanel import plot
from skpanel.diagnostics import lack_of_fit_test, pearson_residuals

from .studies import ordinary_study

X, y = ordinary_study()


@pytest.fixture
def ax():
    """Axes that must be labelled and drawable when the test has finished with them."""
    axes = plt.subplots()[1]
    yield axes
    axes.figure.canvas.draw()
    assert axes.get_xlabel()
    assert axes.get_ylabel()


def test_tiles(ax):
    study = sp.make_panel(
        [[1, 4], [2], []], [[0, 3], [7], []], follow_up=[4, 9, 5], terminal=[1, 0, 0]
    )
    assert plot.tiles(study, ["$b^$", "$b^$", "a"], ax=ax) is ax
    empty, events = ax.collections[1:3]
    centres = [path.vertices[:4].mean(axis=0) for path in [*empty.get_paths(), *events.get_paths()]]
    assert_allclose(centres, [[1, 1.5], [4, 1.5], [2, 0.5]])
    assert_array_equal(events.get_array(), [3, 7])
    assert_array_equal(ax.lines[0].get_ydata(), [1.5])


def test_mean_functions(ax):
    arm = np.where(X["arm"], "_treated", "$x^$")
    assert plot.mean_functions(y, arm, n_resamples=30, random_state=0, ax=ax) is ax
    assert_allclose(
        ax.lines[1].get_ydata()[1:], sp.MeanFunction().fit(None, y[X["arm"] == 1]).mean_
    )
    assert ax.lines[0].get_linestyle() != ax.lines[1].get_linestyle()
    assert len(ax.collections) == 2
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [r"\$x^\$", "_treated"]


def test_baseline(ax):
    fit = sp.Bootstrap(sp.PoissonLikelihoodRegressor(), 20, random_state=0).fit(X, y)
    times = np.arange(13.0)
    assert plot.baseline(fit, X[:2], times, ax=ax) is ax
    assert_allclose(ax.lines[1].get_ydata(), fit.predict_mean(X[:2], times)[1])
    assert (
        ax.collections[0].get_paths()[0].vertices[:, 1].max()
        == fit.mean_band(X[:1], times)[1].max()
    )
    assert not plot.baseline(fit.estimator_, X[:1], times).collections
    with pytest.raises(ValueError, match="no baseline"):
        plot.baseline(sp.SunWeiRegressor().fit(X, y), X, times)


@pytest.mark.parametrize("exponentiate", [False, True])
def test_forest(ax, exponentiate):
    full, bare = sp.SunWeiRegressor().fit(X, y), sp.AugmentedEquationRegressor().fit(X[["dose"]], y)
    assert plot.forest({"full": full, "bare": bare}, exponentiate=exponentiate, ax=ax) is ax
    bounds = np.array(ax.collections[0].get_segments())[:, :, 0]
    assert_allclose(bounds, full.summary(exponentiate=exponentiate)[["ci_lower", "ci_upper"]])
    assert [label.get_text() for label in ax.get_yticklabels()] == list(X)
    assert ax.lines[-1].get_fillstyle() == "none"
    assert round(ax.lines[-1].get_ydata()[0]) == 2


def test_residuals(ax):
    model = sp.AcceleratedMeanRegressor().fit(X, y)
    assert plot.residuals(model, X, y, ax=ax) is ax
    assert_allclose(
        ax.collections[0].get_offsets(), pearson_residuals(model, X, y)[["fitted", "residual"]]
    )


def test_lack_of_fit(ax):
    result = lack_of_fit_test(sp.JointPanelRegressor().fit(X, y), X, y, n_resamples=4)
    assert plot.lack_of_fit(result, ax=ax) is ax
    assert_allclose([line.get_ydata() for line in ax.lines], [*result.simulated, result.observed])
