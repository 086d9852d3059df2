import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import skpanel as sp
from skpanel import plot

from ..cautions import warns
from ..clinic import clinic

pytest.importorskip("matplotlib")

X, y = clinic(0, (200, 200), jitter=0)
X = X.assign(arm=X["arm"].map({0: "placebo", 1: "drug"}), male=np.arange(400) % 2)
X["clinic"] = np.arange(400) // 2 % 25


def fit(formula):
    columns = sp.Formula(formula, reference={"arm": "placebo"})
    return make_pipeline(columns, sp.PoissonLikelihoodRegressor(baseline="power")).fit(X, y)


def ticks(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def texts_by_row(ax):
    rows = {}
    for text in ax.texts:
        if text.xycoords != "axes fraction":
            rows.setdefault(text.xy[1], set()).add(text.get_text())
    return rows


def test_a_model_gets_references_words_and_a_choice_of_terms():
    model = fit("arm * male + z + C(clinic)")
    ax = plot.forest(model, exponentiate=True, labels={"arm": "Arm", "z": "Marker"})
    assert ticks(ax) == [
        "Arm: placebo",
        "Arm: drug",
        "male",
        "Marker",
        "clinic",
        "Arm: drug × male",
    ]
    assert texts_by_row(ax)[0] == {"reference"}
    assert texts_by_row(ax)[4] == {"24 columns, not shown"}
    assert ax.figure.get_figheight() < 4

    ax = plot.forest(model, terms=["z", "arm"], references=False)
    assert ticks(ax) == ["z", "arm: drug"]
    limits = sp.summary(model).loc[["z", "arm[drug]"], ["ci_lower", "ci_upper"]]
    assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 0], limits)
    assert len(ticks(plot.forest(model, terms="clinic"))) == 25
    with pytest.raises(ValueError, match="Did you mean 'male'"):
        plot.forest(model, terms="mael")
    with pytest.raises(ValueError, match="labels names 'sex'"):
        plot.forest(model, labels={"sex": "Sex"})


def test_columns_without_terms_are_cut_short():
    wide = np.random.default_rng(0).normal(size=(400, 45))
    with warns("rows-not-drawn", n_drawn=40, n_rows=45):
        ax = plot.forest(sp.SunWeiRegressor().fit(wide, y))
    assert len(ticks(ax)) == 40


def test_subgroups_have_their_numbers_in_their_rows():
    quiet = np.array([count.sum() == 0 for count in y["count"]])
    table = sp.subgroups(fit("arm + z"), X.assign(quiet=quiet), y, "arm", ["male", "quiet"])
    ax = plot.forest(table, labels={"male": "Sex", "male[1]": "Men"})
    rows, men = texts_by_row(ax), table.iloc[1]
    assert rows[0] == {"Sex", f"{men['interaction_p_value']:.2f}"}
    estimate = "{:.2f} ({:.2f} to {:.2f})".format(*men[["ratio", "ci_lower", "ci_upper"]])
    assert rows[2] == {"Men", "200", str(men["events"]), estimate}
    assert rows[3] == {"quiet", "no test"}
    assert rows[5] == {"True", str(quiet.sum()), "0", "no events"}
    assert_allclose(
        ax.collections[0].get_segments()[1], [[men["ci_lower"], 2], [men["ci_upper"], 2]]
    )
    assert len(texts_by_row(plot.forest(table, terms="male"))) == 3
    with pytest.raises(ValueError, match="its own intervals"):
        plot.forest(table, confidence=0.9)
    with pytest.raises(ValueError, match=r"result of skpanel\.subgroups"):
        plot.forest(sp.summary(fit("arm")))


def test_adjusted_curves_and_their_difference():
    model = fit("arm + z")
    table = sp.adjusted_means(model, X, y, np.linspace(1, 12, 20), by="arm", per=12, confidence=0.9)
    ax = plot.adjusted_means(table)
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == ["placebo", "drug", "drug − placebo"]
    assert ax.get_ylabel() == "Adjusted rate per 12, with 90% interval"
    assert_allclose(ax.lines[1].get_ydata(), table.loc["drug", "mean"])
    assert_allclose(ax.lines[2].get_ydata(), table.loc["drug", "difference"])
    band = ax.collections[2].get_paths()[0].vertices[:, 1]
    assert_allclose(band.min(), table["difference_lower"].min())
    assert len(plot.adjusted_means(table, show="differences").collections) == 1
    with pytest.raises(ValueError, match="a sequence of times"):
        plot.adjusted_means(sp.adjusted_means(model, X, y, 12, by="arm"))


def test_mean_curves_take_weights():
    weight = np.arange(400) % 3
    rows = np.repeat(np.arange(400), weight)
    short = plot.mean_functions(y, X["arm"], sample_weight=weight, n_resamples=0)
    long = plot.mean_functions(y[rows], X["arm"].to_numpy()[rows], n_resamples=0)
    assert_allclose(short.lines[1].get_ydata(), long.lines[1].get_ydata(), 1e-5)
    assert [text.get_text() for text in short.texts] == [text.get_text() for text in long.texts]
    options = {"weight_type": "probability", "n_resamples": 5, "random_state": 0}
    small, large = (plot.mean_functions(y, sample_weight=k * weight, **options) for k in (0.1, 50))
    assert_allclose(small.collections[1].get_segments(), large.collections[1].get_segments(), 1e-5)
