"""With costs for counts, an answer either holds in any unit, or warns that it does not."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

import skpanel as sp
from skpanel._models import MODELS
from skpanel.diagnostics import (
    check_assumptions,
    lack_of_fit_test,
    pearson_residuals,
    subject_residuals,
)

from .cautions import recorded
from .trials import leaving_after_bad_counts, marker

CODE = "counts-not-whole"
Poisson = partial(sp.PoissonLikelihoodRegressor, baseline="power")
Conditional = sp.ConditionalLikelihoodRegressor


def as_costs(y, unit):
    rng = np.random.default_rng(0)
    costs = [unit * count * rng.gamma(4, 0.25, len(count)) for count in y["count"]]
    return sp.make_panel(list(y["time"]), costs)


@cache
def study(unit):
    """Costs in this unit or, for None, the numbers of events behind them."""
    X, y = marker(0, 80, dropout=0.1)
    return X[["arm", "z"]], y if unit is None else as_costs(y, unit)


def asked(question, *args, model=Poisson, **options):
    return lambda X, y: question(model().fit(X, y), X, y, *args, **options)


def coefficients(entry):
    def answer(X, y):
        model = entry.load()()
        if entry.flag == "fixed-effects":
            model, X = model.set_params(absorb="site"), X.assign(site=X.index // 8)
        if entry.flag == "joint-frailty":
            y = y.copy()
            y["terminal"] = X.index % 4 == 0
        return [model.fit(X, y).coef_, getattr(model, "std_errors_", [0, 0])]

    return answer


def two_subjects(X, y):
    count = np.hstack(y["count"])
    rows = sp.make_intervals([1, 1, 2, 2], [0, 1, 0, 1], [1, 2, 1, 2], count[count > 0][:4])
    return Poisson(baseline="constant").fit([[0], [1], [0], [1]], rows).std_errors_


def without_events_in_one_arm(X, y):
    y = sp.make_panel(list(y["time"]), list(y["count"] * (1 - X["arm"].to_numpy())))
    return asked(sp.adjusted_means, 4, by="arm")(X, y)["ci_upper"]


def imputed(X, y):
    model = sp.MultipleImputation(Poisson(), n_imputations=2, random_state=0)
    return model.fit(X.assign(z=X["z"].mask(X.index % 7 == 0)), y).summary()


def p_value_of_fit(*given):
    return lack_of_fit_test(*given, n_resamples=200, random_state=0).table["p_value"]


means = partial(asked, sp.adjusted_means, 4, by="arm")
ANSWERS = {entry.flag: coefficients(entry) for entry in MODELS if entry.flag} | {
    "frailty variance": lambda X, y: sp.GammaFrailtyRegressor().fit(X, y).frailty_variance_,
    "errors from the model": two_subjects,
    "log likelihood": lambda X, y: Poisson().fit(X, y).log_likelihood_,
    "aic": lambda X, y: Poisson().fit(X, y).aic_,
    "trend": lambda X, y: Poisson().fit(X, y).baseline_summary(),
    "resampled": lambda X, y: sp.Bootstrap(Poisson(), 10, random_state=0).fit(X, y).std_errors_,
    "imputed": imputed,
    "curve": lambda X, y: sp.MeanFunction().fit(None, y).predict_mean(None, [2, 4]),
    "two samples": lambda X, y: sp.MeanFunctionTest(n_permutations=0).fit(X["arm"], y).p_value_,
    "first table": lambda X, y: sp.describe(X, y, by="arm").T,
    "means": means(),
    "calibrated means": means(method="calibrated"),
    "calibrated before anyone left": asked(sp.adjusted_means, 1, by="arm", method="calibrated"),
    "means with a propensity": means(propensity=LogisticRegression()),
    "means of informative visits": means(
        model=lambda: sp.RandomWeighting(Conditional(), 5, random_state=0)
    ),
    "arm without events": without_events_in_one_arm,
    "subgroups": lambda X, y: sp.subgroups(
        Poisson().fit(X, y), X.assign(high=X["z"] > 0), y, "arm", "high"
    ),
    "sensitivity": asked(sp.dropout_sensitivity, by="arm", end=4, n_resamples=4, random_state=0),
    "forecast": asked(sp.forecast, 1),
    "new subjects": lambda X, y: sp.forecast(Poisson().fit(X, y), X, None, 1),
    "total": asked(sp.forecast_total, 1),
    "backtest": asked(sp.backtest, 1, n_cuts=1),
    "frailties": asked(sp.frailties),
    "residuals of visits": asked(pearson_residuals),
    "residuals of subjects": asked(subject_residuals),
    "assumptions": asked(check_assumptions),
    "lack of fit": asked(p_value_of_fit),
    "lack of fit given the totals": asked(p_value_of_fit, model=Conditional),
}


def answered(name, unit):
    """An answer's columns of numbers, and whether it warned of the unit."""
    with recorded() as found:
        answer = ANSWERS[name](*study(unit))
    table = answer if isinstance(answer, pd.DataFrame) else pd.DataFrame(np.atleast_2d(answer))
    columns = table.select_dtypes(["number", "bool"]).to_numpy(float).T
    return columns, CODE in [warning.code for warning in found]


@pytest.mark.parametrize("name", ANSWERS)
def test_an_answer_warns_just_if_it_changes_with_the_unit(name):
    (small, has_warned), (large, again) = answered(name, 0.01), answered(name, 10)
    close = partial(np.allclose, rtol=1e-3, atol=1e-9, equal_nan=True)
    holds = all(close(a, b) or close(1000 * a, b) for a, b in zip(small, large, strict=True))
    assert has_warned == again == (not holds)
    assert not answered(name, None)[1]


@pytest.mark.parametrize("unit", [0.001, 1000])
def test_drop_out_that_biases_a_ratio_of_costs_is_found_in_any_unit(unit):
    X, y, *_ = leaving_after_bad_counts(0, 3000)
    with recorded() as found:
        Poisson().fit(X, as_costs(y, unit))
    assert [warning.code for warning in found] == ["informative-drop-out"]


def test_counts_that_are_whole_but_for_rounding_are_counts():
    X, y = study(None)
    rounded = sp.make_panel(list(y["time"]), [count * 0.1 * 3 / 0.3 for count in y["count"]])
    assert (np.hstack(rounded["count"]) % 1).any()
    model = sp.GammaFrailtyRegressor
    assert model().fit(X, rounded).aic_ == pytest.approx(model().fit(X, y).aic_)


def test_a_new_fit_forgets_the_likelihood_of_costs():
    model = Poisson().fit(*study(10)).fit(*study(None))
    assert model.aic_ == Poisson().fit(*study(None)).aic_
    assert not hasattr(Poisson(), "aic_")
