import subprocess
import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import PoissonRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skpanel as sp
from skpanel import plot
from skpanel.diagnostics import LackOfFit, lack_of_fit_test

from ..cautions import warns
from ..clinic import changing_doses, clinic
from ..studies import ordinary_study

X, y = ordinary_study()
# Common visits, so every estimate of the mean is the average count: 4 by time 1, and 8 by time 2.
PAIR = sp.make_panel([[1, 2], [1, 2]], [[6, 2], [2, 6]])


@pytest.fixture
def ax():
    """Axes that must be labelled and drawable when the test has finished with them."""
    axes = plt.subplots()[1]
    yield axes
    axes.figure.canvas.draw()
    assert axes.get_xlabel()
    assert axes.get_ylabel()


@pytest.fixture(autouse=True)
def _no_warning_about_times():
    with warnings.catch_warnings():
        warnings.filterwarnings("error", r".*\[(time-past-last-visit|time-in-gap)\]")
        yield


def words(texts):
    return [text.get_text() for text in texts]


def labels(ax):
    return words(ax.get_legend().get_texts())


def bands(ax):
    return [c.get_paths()[0].vertices for c in ax.collections if "Poly" in type(c).__name__]


def centres(collections):
    return [path.vertices[:4].mean(axis=0) for c in collections for path in c.get_paths()]


def test_tiles(ax):
    study = sp.make_panel(
        [[1, 4], [2], []], [[0, 3], [2], []], follow_up=[4, 9, 5], terminal=[1, 0, 0]
    )
    assert plot.tiles(study, ["$b^$", "$b^$", "a"], ax=ax) is ax
    assert labels(ax) == ["0", "1", "2", "3", "Terminal event"]
    assert [len(c.get_paths()) for c in ax.collections[1:5]] == [1, 0, 1, 1]
    assert_allclose(centres(ax.collections[1:5]), [[1, 1.5], [2, 0.5], [4, 1.5]])
    assert_array_equal(ax.lines[0].get_ydata(), [1.5])
    ax.figure.canvas.draw()
    assert ax.get_legend().get_window_extent().x0 > ax.get_window_extent().x1


def test_each_tile_has_the_colour_of_its_whole_count(ax):
    plot.tiles(sp.make_panel([np.arange(1, 102)], [np.arange(101)]), ax=ax)
    for label, drawn in zip(labels(ax), ax.collections[1:-1], strict=True):
        ends = [int(end) for end in label.split("–")]
        assert_allclose(np.array(centres([drawn]))[:, 0] - 1, range(ends[0], ends[-1] + 1))


def test_tiles_show_late_entry_gaps_and_no_carried_row(ax):
    study = sp.make_intervals(list("baaa"), [3, 0, 1, 5], [4, 1, 2, 6], [1, None, 1, 0])
    plot.tiles(study, ax=ax)
    followed = sorted((a[1], a[0], b[0]) for a, b in ax.collections[0].get_segments())
    assert followed == [(0.5, 0, 1), (0.5, 1, 2), (0.5, 5, 6), (1.5, 3, 4)]
    assert_allclose(centres(ax.collections[1:3]), [[6, 0.5], [2, 0.5], [4, 1.5]])


def test_mean_functions_have_bars_and_no_band_across_gaps(ax):
    assert plot.mean_functions(PAIR, n_resamples=99, random_state=0, ax=ax) is ax
    assert_allclose(ax.lines[0].get_xydata(), [[0, 0], [1, 4], [2, 8]], atol=1e-6)
    assert not bands(ax)
    assert_allclose(ax.collections[1].get_segments(), [[[1, 2], [1, 6]], [[2, 8], [2, 8]]])


def test_bands_stop_between_clusters_of_visits(ax):
    plot.mean_functions(clinic(0, jitter=0.1)[1], n_resamples=10, random_state=0, ax=ax)
    assert_allclose([band[:, 0].mean() for band in bands(ax)], [3, 6, 9, 12], atol=0.3)
    assert max(np.ptp(band[:, 0]) for band in bands(ax)) < 1


def test_the_default_is_the_likelihood_estimate():
    # The rises are 3 / 2 and 1 / 1. Isotonic regression pools the cumulative counts 3, 0 and 1.
    study = sp.make_panel([[1], [1, 2]], [[3], [0, 1]])
    for options, last in (({}, 2.5), ({"method": "isotonic"}, 4 / 3)):
        line = plot.mean_functions(study, n_resamples=0, until=2, **options).lines[0]
        assert line.get_ydata()[-1] == pytest.approx(last)


def test_the_thin_tail_is_cut():
    study = sp.make_panel([[1, 2]] * 30 + [[1, 2, 3]], [[1, 1]] * 30 + [[1, 1, 8]])
    for until, end in ((None, [2, 2]), (np.inf, [3, 10]), (pd.Timedelta(hours=36), [1.5, 1.5])):
        line = plot.mean_functions(study, until=until, n_resamples=0).lines[0]
        assert_allclose(line.get_xydata()[-1], end, rtol=1e-6)


def test_the_legend_has_the_name_and_order_of_the_groups(ax):
    levels = ["_treated", "$x^$"]
    arm = pd.Series(pd.Categorical.from_codes(X["arm"].astype(int), levels, True), name="Arm")
    plot.mean_functions(y, arm, n_resamples=0, at_risk=False, ax=ax)
    assert labels(ax) == ["_treated", r"\$x^\$"]
    assert ax.get_legend().get_title().get_text() == "Arm"
    assert ax.lines[0].get_linestyle() != ax.lines[1].get_linestyle()
    assert not ax.texts


def test_numbers_followed_allow_for_late_entry_gaps_and_strata(ax):
    rows = [("a", 0, 2, "x"), ("a", 2, 6, "x"), ("b", 2.5, 4, "x"), ("c", 0, 1, "x")]
    rows += [("c", 4.5, 6, "x"), ("a", 0, 3, "z")]
    subject, since, time, kind = zip(*rows, strict=True)
    study = sp.make_intervals(subject, since, time, [1] * 6, stratum=kind)
    plot.mean_functions(study, kind, until=6, n_resamples=0, ax=ax)
    assert labels(ax) == ["x", "z"]
    assert_array_equal(ax.get_xticks(), range(7))
    assert words(ax.texts) == ["Number followed", *"x2212222", *"z1111000"]


@pytest.mark.parametrize("inside", [False, True])
def test_baseline_through_a_pipeline_and_a_resampler(ax, inside):
    steps = sp.Formula("arm + I(2 * dose)"), sp.PoissonLikelihoodRegressor(baseline="spline")
    if inside:
        fit = sp.Bootstrap(make_pipeline(*steps), 20, random_state=0)
    else:
        fit = make_pipeline(steps[0], sp.Bootstrap(steps[1], 20, random_state=0))
    by_hand = np.column_stack([X["arm"], 2 * X["dose"]])
    plain = sp.Bootstrap(steps[1], 20, random_state=0).fit(by_hand, y)
    assert plot.baseline(fit.fit(X, y), X[:2], [1, 1e3], ax=ax) is ax
    times, mean = ax.lines[1].get_data()
    assert (times[0], times[-1]) == (1, max(map(max, y["time"])))
    assert (np.diff(times) > 0).all()
    assert_allclose(mean, plain.predict_mean(by_hand[1:2], times)[0])
    assert_allclose(bands(ax)[0][:, 1].max(), plain.mean_band(by_hand[:1], times)[1].max())
    times, mean = plot.baseline(fit).lines[0].get_data()
    assert_allclose(mean, plain.predict_mean([by_hand.mean(axis=0)], times)[0])


def test_baseline_of_each_stratum(ax):
    study = sp.make_intervals([1, 2], [0, 0], [4, 5], [8, 15], stratum=[7, 9])
    model = sp.PoissonLikelihoodRegressor(baseline="constant").fit(None, study)
    plot.baseline(model, ax=ax)
    assert labels(ax) == ["stratum 7", "stratum 9"]
    assert_allclose([line.get_xydata()[-1] for line in ax.lines], [[4, 8], [5, 15]])
    (line,) = plot.baseline(model, times=pd.to_timedelta([0, 10], "D"), stratum=9).lines
    assert_allclose(line.get_xydata()[-1], [10, 30])


@pytest.mark.parametrize(
    "model",
    [
        sp.AcceleratedMeanRegressor(),
        sp.CalibratedRankRegressor(),
        sp.FlexibleMeanRegressor(PoissonRegressor()),
    ],
)
def test_other_models_with_a_mean(model):
    model.fit(X, y)
    end = plot.baseline(model, X[:2], [6]).lines[1].get_xydata()[-1]
    assert_allclose(end, [6, model.predict_mean(X[1:2], [6])[0, 0]])
    drawn = plot.residuals(model, X, y, against="dose").collections[0].get_offsets()
    assert_allclose(drawn[:, 0], X["dose"])


@pytest.mark.parametrize("exponentiate", [False, True])
def test_forest(ax, exponentiate):
    full, bare = sp.SunWeiRegressor().fit(X, y), sp.AugmentedEquationRegressor().fit(X[["dose"]], y)
    assert plot.forest({"full": full, "bare": bare}, exponentiate=exponentiate, ax=ax) is ax
    table = full.summary(exponentiate=exponentiate)[["coef", "ci_lower", "ci_upper"]].to_numpy()
    assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 0], table[:, 1:])
    printed = [text.replace("−", "-").replace("(", "").strip(")") for text in words(ax.texts)[:3]]
    printed = [text.replace("to", "").split() for text in printed]
    assert_allclose(np.array(printed, dtype=float), table, atol=0.005)
    assert words(ax.get_yticklabels()) == list(X)
    assert ax.lines[-1].get_fillstyle() == "none"
    assert round(ax.lines[-1].get_ydata()[0]) == 2


@pytest.mark.parametrize("scale", [0.02, 0.2, 1, 20])
def test_ratios_have_round_ticks(ax, scale):
    plot.forest(sp.SunWeiRegressor().fit(X * scale, y), exponentiate=True, ax=ax)
    ticks = ax.get_xticks()
    assert 3 <= len(ticks) <= 7
    assert np.isclose(ticks, 1).any()
    assert_allclose(ticks, [float(f"{tick:.{3 if scale > 1 else 2}g}") for tick in ticks])


def test_forest_names_models_and_columns(ax):
    models = [
        make_pipeline(sp.Formula("arm:dose"), sp.PoissonLikelihoodRegressor(baseline=b)).fit(X, y)
        for b in ("step", "power", "power")
    ]
    plot.forest(models, ax=ax)
    ends = ["step", "power (2)", "power (3)"]
    assert labels(ax) == [f"PoissonLikelihood, baseline={end}" for end in ends]
    assert words(ax.get_yticklabels()) == ["arm:dose"]


def test_forest_keeps_directions_apart(ax):
    rank = sp.CalibratedRankRegressor().fit(X, y)
    assert plot.forest(rank, ax=ax).get_xlabel().startswith("Direction")
    with warns("direction-beside-ratios", rank_model="CalibratedRank", ratio_model="SunWei"):
        mixed = plot.forest([sp.SunWeiRegressor().fit(X, y), rank])
    assert sum("(direction)" in label.get_text() for label in mixed.get_yticklabels()) == X.shape[1]


def test_residuals_leave_out_those_that_must_be_zero(ax):
    study = sp.make_panel([[1, 2]] * 3, [[6, 2], [2, 6], [0, 0]])
    model = sp.MeanFunction().fit(None, study)
    assert plot.residuals(model, None, study, ax=ax) is ax
    assert_allclose(ax.collections[0].get_offsets(), [[1, 1], [1, -1]])
    drawn = plot.residuals(model, None, study, against="fitted").collections[0].get_offsets()
    assert_allclose(drawn, [[4, 1], [4, -1]])


def test_residuals_against_a_column_that_follows_the_absorbed_one(ax):
    table = pd.DataFrame({"site": np.arange(len(X)) % 3, "raw": X["dose"]}, index=X.index)
    rename = FunctionTransformer(lambda rows: rows.rename(columns={"raw": "z"}))
    model = make_pipeline(rename, sp.FixedEffectsRegressor(absorb="site")).fit(table, y)
    drawn = plot.residuals(model, table, y, against="z", ax=ax).collections[0].get_offsets()
    assert_allclose(drawn[:, 0], X["dose"])


def test_the_smoother_shows_an_omitted_square(ax):
    X, y = clinic(0, (500, 500), effect=lambda X, rng: -0.3 * X["z"] ** 2)
    plot.residuals(sp.PoissonLikelihoodRegressor().fit(X, y), X, y, against="z", ax=ax)
    ends_and_middle = np.interp([-2, 2, 0], *ax.lines[1].get_data())
    assert (ends_and_middle[:2] < -0.4).all()
    assert ends_and_middle[2] > 0.15


def test_residuals_against_a_changing_covariate_or_a_category(ax):
    study = sp.make_intervals([1, 1, 2], [0, 1, 0], [1, 4, 4], [2, 4, 2])
    model = sp.PoissonLikelihoodRegressor(baseline="constant").fit(None, study)
    plot.residuals(model, None, study, against=[8, 0, 5], ax=ax)
    assert_allclose(ax.collections[0].get_offsets(), [[2, 1], [5, -1]])
    other = plot.residuals(model, None, study, against=["b", "b", "a"])
    assert words(other.get_xticklabels()) == ["a", "b"]
    assert_allclose(other.lines[1].get_ydata(), [-1, 1])
    with pytest.raises(ValueError, match="changes within a subject"):
        plot.residuals(model, None, study, against=["a", "b", "a"])


@pytest.mark.parametrize(
    ("fault", "label"),
    [
        ({"effect": lambda X, rng: -0.5 * X["z"] ** 2}, "z (check of its form)"),
        ({"shapes": (0.6, 1.4), "coef": (0, 0.5)}, "Time since entry (check of arm over time)"),
    ],
)
def test_lack_of_fit_names_the_fault(ax, fault, label):
    X, y = clinic(0, (200, 200), **fault)
    result = lack_of_fit_test(sp.PoissonLikelihoodRegressor().fit(X, y), X, y, random_state=0)
    assert plot.lack_of_fit(result, ax=ax).get_xlabel() == label


@pytest.mark.parametrize("seed", range(4))
def test_as_many_paths_top_the_observed_one_as_the_p_value_says(ax, seed):
    X, y = clinic(seed, (60, 60))
    model = sp.PoissonLikelihoodRegressor().fit(X, y)
    result = lack_of_fit_test(model, X, y, n_resamples=200, n_paths=200, random_state=0)
    plot.lack_of_fit(result, ax=ax)
    *simulated, observed, threshold = (np.max(line.get_ydata()) for line in ax.lines)
    assert_allclose(np.mean(np.array(simulated) >= observed), result.p_value, atol=0.006)
    assert np.sum(np.array(simulated) > threshold) == 10


def test_outliers_do_not_flatten_the_residuals(ax):
    count = np.random.default_rng(0).poisson(25, 2000)
    count[:3] = 1000
    study = sp.make_panel([[1]] * 2000, count[:, None])
    model = sp.MeanFunction().fit(None, study)
    plot.residuals(model, None, study, against=np.arange(2000), ax=ax)
    assert -5 < ax.get_ylim()[0] < -2
    assert 2 < ax.get_ylim()[1] < 6
    farthest = (1000 - count.mean()) / count.mean() ** 0.5
    assert labels(ax)[1].endswith(f"off the scale, out to {farthest:.1f}")
    assert {0, 1, 2} <= set(ax.lines[2].get_xdata())


def test_lack_of_fit_without_a_table(ax):
    paths = np.array([[1.0, 2], [3, 4], [5, 6]])
    result = LackOfFit(6, 0.25, np.array([1.0, 2]), paths[2], paths[:2], paths[:2, 1])
    assert plot.lack_of_fit(result, ax=ax) is ax
    assert_array_equal([line.get_ydata() for line in ax.lines], paths)
    assert labels(ax)[0] == "Observed (overall p = 0.25)"


def test_forecast_of_one_subject(ax):
    model = sp.PoissonLikelihoodRegressor(baseline="constant").fit(None, PAIR)
    assert plot.forecast(model, None, PAIR[:1], pd.Timedelta(days=1), confidence=0.8, ax=ax) is ax
    assert_allclose(ax.lines[0].get_xydata(), [[0, 0], [1, 6], [2, 8]])
    times, mean = ax.lines[1].get_data()
    assert_allclose([times[0], times[-1], *mean], [2, 3, *(4 * times)])
    (band,), limits = bands(ax), sp.forecast(model, None, PAIR[:1], 1, confidence=0.8).iloc[0]
    assert set(band[band[:, 0] == 3, 1] - 8) == {limits["lower"], limits["upper"]}
    assert_allclose(plot.forecast(model, None, None, 2).lines[1].get_xydata()[-1], [2, 8])


def test_forecast_lines_up_the_last_visits(ax):
    study = sp.make_intervals(list("aab"), [0, 1, 5], [1, 4, 7], [None, 4, 8])
    model = sp.PoissonLikelihoodRegressor(baseline="constant").fit(None, study)
    with warns("too-few-periods"):
        plot.forecast(model, None, study, [1, 2], ax=ax)
    assert_allclose(ax.lines[0].get_xydata(), [[-4, 0], [-3, 1], [-2, 2], [0, 12]])
    assert_allclose(np.interp([0, 1, 2], *ax.lines[1].get_data()), [12, 16, 18])
    assert "last visit" in ax.get_xlabel()


def test_forecast_has_no_band_across_a_gap(ax):
    model = sp.PoissonLikelihoodRegressor().fit([[0], [0], [1], [1]], np.tile(PAIR, 2))
    plot.forecast(model, [[0]], sp.make_panel([[1]], [[3]]), 1, ax=ax)
    assert_allclose(ax.lines[1].get_xydata(), [[1, 3], [2, 7]], rtol=1e-6)
    assert not bands(ax)


def test_bad_input():
    model, (rows, intervals) = sp.PoissonLikelihoodRegressor().fit(X, y), changing_doses(0, 20)
    flexible = sp.FlexibleMeanRegressor(PoissonRegressor()).fit(rows, intervals)
    once, dates = sp.make_panel([[1], [1]], [[1], [2]]), pd.to_datetime(["2020-01-01"])
    for draw, message in [
        (lambda: plot.baseline(sp.SunWeiRegressor().fit(X, y)), "no baseline"),
        (lambda: plot.baseline(model, times=dates), "holds dates"),
        (lambda: plot.baseline(model, times=[100, 200]), "the baseline's end"),
        (lambda: plot.baseline(flexible), "Give X"),
        (lambda: plot.mean_functions(y, until=dates), "holds dates"),
        (lambda: plot.mean_functions(y, until=[1, 2]), "one positive time"),
        (lambda: plot.tiles(intervals, np.zeros(20)), "one for each of the .* rows"),
        (lambda: plot.residuals(model, X, y, against="dosage"), "Did you mean 'dose'"),
        (lambda: plot.residuals(model, X, y, against=[1, 2]), "a value for each"),
        (lambda: plot.residuals(sp.MeanFunction().fit(None, once), None, once), "0 by constr"),
        (lambda: plot.forest([]), "no models"),
        (lambda: plot.forecast(model, X, None, -1), "none negative"),
    ]:
        with pytest.raises(ValueError, match=message):
            draw()


def test_each_stratum_is_drawn_at_its_own_average(ax):
    # Each type has a column of its own; the geometric means of their rates are 2 and 6.
    dose = np.kron(np.eye(2), np.tile([[1], [3]], (10, 1)))
    counts, types = np.r_[[1, 4] * 10, [4, 9] * 10], np.repeat(["a", "b"], 20)
    target = sp.make_intervals(np.arange(40) % 20, 0, np.ones(40), counts, stratum=types)
    plot.baseline(sp.PoissonLikelihoodRegressor(baseline="constant").fit(dose, target), ax=ax)
    assert_allclose([line.get_ydata()[-1] for line in ax.lines], [2, 6], rtol=1e-5)


def test_a_short_gap_leaves_no_hole_in_the_band(ax):
    times = np.r_[1:21, 25:41]
    counts = np.random.default_rng(0).poisson(1, (9, len(times)))
    plot.mean_functions(sp.make_panel([times] * 9, counts), n_resamples=20, random_state=0, ax=ax)
    spans = sorted((band[:, 0].min(), band[:, 0].max()) for band in bands(ax))
    assert spans == [(0, 20), (20, 25), (25, 40)]


def test_a_group_of_one_has_a_curve_without_a_band(ax):
    plot.mean_functions(PAIR[:1], ax=ax)
    assert_allclose(ax.lines[0].get_ydata(), [0, 6, 8], atol=1e-6)
    assert len(ax.collections) == 1


def test_a_group_that_changes_between_visits_is_refused():
    X, y = changing_doses(0, 20)
    with pytest.raises(ValueError, match="group changes between visits"):
        plot.mean_functions(y, X["dose"] > 0)


def test_an_infinite_coefficient_stays_off_the_scale(ax):
    X, y = clinic(0)
    X["none"] = [count.sum() == 0 for count in y["count"]]
    with warns("infinite-coefficient", columns=["none"]):
        model = sp.PoissonLikelihoodRegressor().fit(X, y)
    plot.forest(model, exponentiate=True, ax=ax)
    assert ax.get_xlim()[0] > 0.1
    assert "not estimable" in words(ax.texts)


def test_very_many_times_are_rounded_without_bias(ax):
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, 12, (6000, 4)))
    y = sp.make_panel(times, rng.poisson(np.diff(times, prepend=0) / 3))
    time, mean = plot.mean_functions(y, n_resamples=0, until=10, ax=ax).lines[0].get_data()
    assert_allclose(time, np.round(time, 2), atol=1e-9)
    assert_allclose(mean, time / 3, atol=0.25)
    assert abs(np.mean(mean - time / 3)) < 0.05


def test_drawing_on_given_axes_leaves_matplotlibs_state_alone():
    script = """
import sys, matplotlib, skpanel as sp
from matplotlib.figure import Figure
X, y = sp.datasets.load_epilepsy()
X = X[["progabide", "log_baseline"]]
model = sp.GammaFrailtyRegressor().fit(X, y)
type(matplotlib.rcParams).__setitem__ = lambda *_: sys.exit("A setting was changed.")
for draw, *given in [
    (sp.plot.tiles, y),
    (sp.plot.mean_functions, y),
    (sp.plot.baseline, model),
    (sp.plot.forest, model),
    (sp.plot.residuals, model, X, y),
    (sp.plot.lack_of_fit, sp.diagnostics.lack_of_fit_test(model, X, y, n_resamples=9)),
    (sp.plot.adjusted_means, sp.adjusted_means(model, X, y, [2, 4], by="progabide")),
]:
    draw(*given, ax=Figure().subplots())
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
