import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.metrics import mean_poisson_deviance
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skpanel as sp

from ..cautions import warns
from ..clinic import changing_doses, clinic
from ..event_times import as_study, start_stop
from ..fleets import with_period_effects
from ..studies import as_intervals

GAMMA = sp.GammaFrailtyRegressor(baseline="constant")
POISSON = sp.PoissonLikelihoodRegressor(baseline="constant")
pytestmark = pytest.mark.filterwarnings(r"ignore:.*\[too-few-periods\]")


def test_against_refits_by_hand():
    X, y = clinic(0, schedules=[np.arange(1, 13)] * 2, jitter=0.1)
    model = make_pipeline(sp.Formula("arm + z"), StandardScaler(), GAMMA)
    table = sp.backtest(clone(model).fit(X, y), X, y, 2.5, n_cuts=2)
    assert list(table) == ["mean", "lower", "upper", "actual", "covered", "deviance"]
    assert_allclose(sp.backtest(model, *as_intervals(X, y), 2.5, n_cuts=2), table)
    for cut in (1, 2):
        early = [times <= times[-1] - 2.5 for times in y["time"]]
        some = np.array([kept.any() for kept in early])
        past = sp.make_panel(
            *([v[kept] for v, kept in zip(y[f], early, strict=True)] for f in ("time", "count"))
        )[some]
        X, y = X[some], y[some]
        actual = np.array(
            [a.sum() - b.sum() for a, b in zip(y["count"], past["count"], strict=True)]
        )
        given = clone(model).fit(X, past), X, past, [t[-1] for t in y["time"]] - past["follow_up"]
        each = sp.forecast(*given)
        covered = np.mean((each["lower"] <= actual) & (actual <= each["upper"]))
        deviance = mean_poisson_deviance(actual, each["mean"])
        expected = [*sp.forecast_total(*given), actual.sum(), covered, deviance]
        assert_allclose(table.loc[cut], expected)
        y = past


@pytest.mark.filterwarnings(r"ignore:.*\[baseline-shape\]")
def test_hidden_rows_keep_their_covariates_exposure_and_gaps():
    X, y = changing_doses(0, 100)
    visit = pd.Series(np.where(np.isnan(y["count"]), np.nan, y["time"])).bfill()
    early = (visit <= visit.groupby(y["subject"]).transform("max") - 1.5).to_numpy()
    late = ~early & np.isin(y["subject"], y["subject"][early])
    earlier = clone(POISSON).fit(X[early], y[early])
    rate = earlier.predict_mean(X[late], [1])[:, 0] * y["exposure"][late]
    expected = [rate @ (y["time"] - y["since"])[late], np.nansum(y["count"][late])]
    order = np.random.default_rng(0).permutation(len(y))
    for given in (X.iloc[order], X.to_numpy()[order]):
        table = sp.backtest(POISSON, given, y[order], 1.5, n_cuts=1)
        assert_allclose(table.loc[1, ["mean", "actual"]], expected)


def test_exact_times_are_cut_at_the_horizon():
    rows = start_stop(0, 80)
    y = as_study(rows)[1]
    end = rows.groupby("subject")["time"].max()
    is_late = rows["time"] > rows["subject"].map(end) - 0.2
    entry = rows.groupby("subject")["since"].min()
    is_tried = rows["subject"].map(entry < end - 0.2)
    cut = rows["subject"].map(end) - 0.2
    before = (np.minimum(rows["time"], cut) - rows["since"]).clip(lower=0).sum()
    after = (rows["time"] - np.maximum(rows["since"], cut)).clip(lower=0)[is_tried].sum()
    mean = rows["count"][~is_late].sum() / before * after
    table = sp.backtest(POISSON, None, y, 0.2, n_cuts=1)
    assert_allclose(
        table.loc[1, ["mean", "actual"]], [mean, rows["count"][is_late & is_tried].sum()], 1e-6
    )


def test_wrappers_polars_and_clusters():
    polars = pytest.importorskip("polars")
    X, y, _ = with_period_effects(0, 200, 4, sites=10, site_shock=0.4)
    site, X = X["site"], X[["z"]]
    table = sp.backtest(GAMMA, X, y, 1, n_cuts=1)
    search = GridSearchCV(GAMMA, {"tol": [1e-7]}, cv=sp.PanelKFold(2))
    for model in (search, sp.Bootstrap(GAMMA, 4, random_state=0)):
        assert_allclose(sp.backtest(model.fit(X, y), X, y, 1, n_cuts=1), table)
    assert_allclose(sp.backtest(GAMMA, polars.DataFrame(X.to_dict("list")), y, 1, n_cuts=1), table)

    early = y["time"] < 4
    earlier = clone(GAMMA).fit(X[early], y[early], groups=site[early])
    found = sp.backtest(clone(GAMMA).fit(X, y, groups=site), X, y, 1, n_cuts=1)
    assert_allclose(found.iloc[0, :3], sp.forecast_total(earlier, X[early], y[early], 1))
    assert found.loc[1, "upper"] > table.loc[1, "upper"]


def test_refusals_and_warnings():
    X, y = sp.datasets.load_epilepsy()
    X = X[["log_baseline"]]
    model = clone(GAMMA).fit(X, y)
    for options, message in [
        ({"horizon": 8}, "cut 1 leaves no events to fit.*shorter horizon.$"),
        ({"horizon": 4}, "cut 2 leaves no events to fit.*n_cuts=1"),
        ({"horizon": 0}, "one finite time above 0"),
        ({"horizon": [1, 2]}, "one finite time above 0"),
        ({"horizon": 2, "n_cuts": 0}, "n_cuts must"),
    ]:
        with pytest.raises(ValueError, match=message):
            sp.backtest(model, X, y, **options)
    with pytest.raises(ValueError, match=r"At cut 1 .* step or spline"):
        sp.backtest(sp.GammaFrailtyRegressor(), X, y, 2)
    with warns("unconverged-fit", cut=3):
        sp.backtest(sp.GammaFrailtyRegressor(baseline="power"), X, y, 2)
    with warns("weights-not-given"):
        sp.backtest(clone(GAMMA).fit(X, y, 1 + np.arange(59) % 2), X, y, 2)


def test_the_plot_and_its_tenths():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    X, y, _ = with_period_effects(0, 200, 6)
    early = y["time"] < 6
    mean = sp.forecast(clone(GAMMA).fit(X[["z"]][early], y[early]), X[["z"]][early], y[early], 1)
    both = pd.DataFrame({"mean": mean["mean"], "actual": y["count"][~early]})
    table = sp.backtest(GAMMA, X[["z"]], y, 1, n_cuts=1)
    totals, tenths = sp.plot.backtest(table).figure.axes
    totals.figure.canvas.draw()
    assert_allclose([line.get_ydata() for line in totals.lines], table[["mean", "actual"]].T)
    assert_allclose(
        tenths.lines[1].get_xydata(), both.groupby(pd.qcut(both["mean"], 10), observed=True).mean()
    )
    with pytest.raises(ValueError, match="the table that"):
        sp.plot.backtest(both)
    pyplot.close("all")
