"""Forecasts and tests of assumptions must not depend on how one history is written down."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import skpanel as sp

from .estimators import LIKELIHOODS, each
from .event_times import as_study, start_stop

pytestmark = pytest.mark.filterwarnings("ignore::skpanel.exceptions.SkpanelWarning")

NONPARAMETRIC = ("step", "spline")
MODELS = LIKELIHOODS + [
    sp.FixedEffectsRegressor(absorb=absorb, baseline=baseline)
    for absorb in (None, "clinic")
    for baseline in ("step", "spline", "constant", "power", "exponential")
]
# The share of the subjects whose events are counted at visits. The others' have exact times.
designs = pytest.mark.parametrize(("seed", "visited"), [(1, 0), (3, 0.75)])


def history(seed, visited, **options):
    table = start_stop(seed, 60, visited=visited, **options)
    subjects = table.groupby("subject")
    is_last = table["time"] == subjects["time"].transform("max")
    died = is_last & (
        (table["subject"] % 3 == 0) | (subjects["count"].transform("sum").rank(pct=True) > 0.9)
    )
    return table.assign(clinic=table["subject"] % 5, died=died)


def fitted(model, table):
    """A fit of the model, and the X and y that it was given."""
    columns = ["x", "switched"]
    if isinstance(model, sp.FixedEffectsRegressor):
        columns = ["x", "switched", "clinic"] if model.absorb else ["switched"]
    terminal = table["died"] if isinstance(model, sp.JointFrailtyRegressor) else None
    X, y = table[columns], as_study(table, terminal=terminal)[1]
    return clone(model).fit(X, y), X, y


def total(model, table):
    fit, X, y = fitted(model, table)
    if model.baseline not in NONPARAMETRIC:
        return sp.forecast_total(fit, X, y, 1)
    # These baselines end with the data, so the forecast is for the subjects who left early.
    early = (table.groupby("subject")["time"].transform("max") < 0.85).to_numpy()
    return sp.forecast_total(fit, X[early], y[early], 0.1)


def reordered(table, rng):
    """The same history, with its rows shuffled and its subjects and clinics in another order."""
    names = {name: rng.permutation(len(table))[table[name]] for name in ("subject", "clinic")}
    return table.assign(**names).iloc[rng.permutation(len(table))]


def with_cuts(table, rng):
    """The same history, with half of its exact rows cut in two."""
    is_cut = table["exact"] & (rng.random(len(table)) < 0.5)
    middle = table["since"] + rng.uniform(0.1, 0.9, len(table)) * (table["time"] - table["since"])
    first = table.assign(time=middle, count=0.0, died=False)[is_cut]
    rest = table.assign(since=middle.where(is_cut, table["since"]))
    return pd.concat([first, rest], ignore_index=True)


def has_tests(model):
    """A frailty allows for drop-out and feedback, so only a baseline's formula is tested."""
    has_frailty = isinstance(model, sp.GammaFrailtyRegressor | sp.JointFrailtyRegressor)
    return not (has_frailty and model.baseline in NONPARAMETRIC)


rewritings = pytest.mark.parametrize("rewritten", [reordered, with_cuts])


@designs
@rewritings
@each(MODELS)
def test_the_limits_of_a_total(model, rewritten, seed, visited):
    # With large counts, the rounding of the limits to whole numbers hides nothing.
    table = history(seed, visited, burst=1000)
    expected, found = (
        total(model, table),
        total(model, rewritten(table, np.random.default_rng(seed))),
    )
    assert_allclose(found, expected, rtol=0, atol=1 + 1e-4 * expected["mean"])


@designs
@rewritings
@each([model for model in MODELS if has_tests(model)])
def test_the_tests_of_assumptions(model, rewritten, seed, visited):
    table = history(seed, visited)
    expected, found = (
        sp.diagnostics.check_assumptions(*fitted(model, one))
        for one in (table, rewritten(table, np.random.default_rng(seed)))
    )
    assert found["matters"].to_dict() == expected["matters"].to_dict() != {}
    assert_allclose(found["p_value"], expected["p_value"], rtol=1e-4)


def test_the_limits_of_a_total_where_the_clinics_tie_in_their_events():
    table = start_stop(1, 400, burst=1000).eval("clinic = subject % 5")
    events = table.groupby("clinic")["count"].sum()
    first = table[table["count"] > 0].groupby("clinic").head(1)
    table.loc[first.index, "count"] += (events.max() - events)[first["clinic"]].to_numpy()
    model = sp.FixedEffectsRegressor(absorb="clinic")
    expected, found = (total(model, one) for one in (table, table.eval("clinic = 4 - clinic")))
    assert_allclose(found, expected, rtol=0, atol=1.5)
