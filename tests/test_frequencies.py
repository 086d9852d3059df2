"""Frequency weights give what the repeated subjects give, in forecasts and checks too."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import skpanel as sp

from .clinic import clinic
from .fleets import with_period_effects


def repeated(X, y, frequency):
    """In the interval layout, given each row's frequency."""
    parts = []
    for copy in range(frequency.max()):
        rows = y[frequency > copy]
        rows["subject"] += 1000 * copy
        parts.append((X[frequency > copy].set_axis(rows["subject"]), rows))
    return pd.concat([X for X, _ in parts]), np.concatenate([y for _, y in parts])


@pytest.mark.parametrize("kind", [sp.GammaFrailtyRegressor, sp.PoissonLikelihoodRegressor])
def test_totals_backtests_and_their_plots(kind):
    X, y, _ = with_period_effects(0, 60, 12, shock=0.15, sites=4, site_shock=0.15, site_effect=0.2)
    X, frequency = X[["z", "site"]], y["subject"] % 7 % 4
    found = []
    for (X_, y_), weight in [((X, y), frequency), (repeated(X, y, frequency), None)]:
        given = kind(baseline="power").fit(X_, y_, weight), X_, y_
        backtest = sp.backtest(*given, 2, sample_weight=weight)
        lines = sp.plot.forecast(*given, 2, sample_weight=weight).lines
        found.append(
            [
                sp.forecast_total(*given, 2, sample_weight=weight),
                sp.forecast_total(*given, 2, sample_weight=weight, by="site"),
                backtest,
                pd.DataFrame(backtest.attrs["calibration"]),
                np.append(lines[0].get_ydata(), lines[1].get_ydata()),
                sp.plot.wear(*given, sample_weight=weight).lines[0].get_ydata(),
            ]
        )
    for short, long in zip(*found, strict=True):
        assert_allclose(short, long, 1e-5)


def test_probability_weights_reach_the_backtests_fits_and_not_its_totals():
    X, y, _ = with_period_effects(1, 80, 8)
    X, weight = X[["z"]], 1 + y["subject"] % 3
    model = sp.PoissonLikelihoodRegressor(baseline="constant", weight_type="probability")
    table = sp.backtest(model.fit(X, y, weight), X, y, 1, n_cuts=1, sample_weight=50 * weight)
    is_past = y["time"] < 8
    earlier = clone(model).fit(X[is_past], y[is_past], weight[is_past])
    expected = earlier.predict_mean(X[~is_past], [1]).sum(), y["count"][~is_past].sum()
    assert_allclose(table.loc[1, ["mean", "actual"]], expected, 1e-6)
    with pytest.raises(ValueError, match="Omit sample_weight"):
        sp.forecast_total(model, X, y, 1, sample_weight=weight)


@pytest.mark.parametrize(
    "model",
    [
        sp.GammaFrailtyRegressor(baseline="constant"),
        sp.AugmentedEquationRegressor(),
        sp.FixedEffectsRegressor(absorb="site"),
    ],
    ids=repr,
)
def test_the_checks_of_a_table_of_distinct_histories(model):
    """Its frequencies follow the counts, so that a check without them is far off."""
    X, y = clinic(0, (700, 700), mean=1.5, jitter=0, schedules=[(4, 8, 12)] * 2)
    X = X.assign(z=X["z"].clip(-1, 1).round(), site=np.arange(1400) % 2)
    history = [(*row, *count) for row, count in zip(X.to_numpy(), y["count"], strict=True)]
    number = pd.factorize(pd.Series(history))[0]
    first, frequency = np.unique(number, return_index=True)[1], np.bincount(number)
    found = []
    for rows, weight in [(first, frequency), (np.arange(1400), None)]:
        given = clone(model).fit(X.iloc[rows], y[rows], weight), X.iloc[rows], y[rows]
        test = sp.diagnostics.lack_of_fit_test(*given, sample_weight=weight, random_state=0)
        table = test.table.set_index(["covariate", "check"]).sort_index()
        assumptions = sp.diagnostics.check_assumptions(*given, sample_weight=weight)
        found.append((table.loc[["arm", "z"], "p_value"], assumptions["p_value"]))
    assert_allclose(found[0][0], found[1][0], atol=0.1)
    assert_allclose(found[0][1], found[1][1], atol=0.1)
