import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.base import clone
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skpanel as sp

from ..cautions import warns
from ..clinic import changing_doses
from ..studies import as_intervals
from ..trials import marker, with_blanks

Frailty = sp.GammaFrailtyRegressor


def imputed(model, X, y, m=5, **options):
    return sp.MultipleImputation(model, n_imputations=m, random_state=0, **options).fit(X, y)


def rubin(estimates, variances, df):
    """The estimate, its standard error, and Barnard and Rubin's degrees of freedom."""
    m = len(estimates)
    added = (1 + 1 / m) * np.var(estimates, ddof=1)
    total = np.mean(variances) + added
    lost = added / total
    observed = (df + 1) / (df + 3) * df * (1 - lost) if df < np.inf else np.inf
    return np.mean(estimates), np.sqrt(total), 1 / (lost**2 / (m - 1) + 1 / observed)


def test_coefficients_and_contrasts_follow_rubins_rules():
    X, y = with_blanks(0, 100)
    pooled = imputed(Frailty(), X, y)
    fits = [Frailty().fit(copy, y) for copy in pooled.complete(X)]
    df = stats.hmean([fit.df_[1] for fit in fits])
    coef, error, df = rubin([f.coef_[1] for f in fits], [f.covariance_[1, 1] for f in fits], df)
    upper, p_value = coef + stats.t.ppf(0.975, df) * error, 2 * stats.t.sf(coef / error, df)
    row = sp.summary(pooled).loc["z"]
    assert_allclose(
        row[["coef", "std_error", "ci_upper", "p_value"]], [coef, error, upper, p_value]
    )
    assert_allclose([pooled.coef_[1], pooled.std_errors_[1], pooled.df_[1]], [coef, error, df])
    assert_allclose(sp.wald_test(pooled, "z").p_value, p_value)
    weights = np.array([1, 2])
    sums = [f.coef_ @ weights for f in fits], [weights @ f.covariance_ @ weights for f in fits]
    assert_allclose(sp.contrast(pooled, weights).iloc[0, :2], rubin(*sums, np.inf)[:2])
    complete = pooled.complete(X)[0][:3]
    each = [fit.predict_mean(complete, [4]) for fit in fits]
    assert_allclose(sp.predict_mean(pooled, complete, [4]), np.mean(each, axis=0))
    assert_allclose(pooled.predict(complete), complete @ pooled.coef_)


def test_adjusted_means_are_pooled_as_logarithms():
    X, y = with_blanks(1, 100)
    pooled = imputed(make_pipeline(sp.Formula("arm + z"), Frailty(small_sample=False)), X, y)
    fits = zip(pooled.estimators_, pooled.complete(X), strict=True)
    each = pd.DataFrame(sp.adjusted_means(fit, copy, y, 4, by="arm").loc[1] for fit, copy in fits)
    row = sp.adjusted_means(pooled, X.assign(more=1), y, 4, by="arm").loc[1]
    logs = np.log(each[["mean", "ratio", "ratio_upper"]])
    errors = (logs["ratio_upper"] - logs["ratio"]) / stats.norm.ppf(0.975)
    ratio, error, df = rubin(logs["ratio"], errors**2, np.inf)
    assert_allclose(np.log(row["ratio_upper"]), ratio + stats.t.ppf(0.975, df) * error)
    mean, error, _ = rubin(logs["mean"], (each["std_error"] / each["mean"]) ** 2, np.inf)
    assert_allclose(row[["mean", "std_error"]], np.exp(mean) * np.array([1, error]))


@pytest.mark.parametrize("how", ["by the counts", "skewed", "a flag"])
def test_it_keeps_the_adjustment_that_the_median_loses(how):
    X, y = with_blanks(2, 6000, how)
    model = make_pipeline(sp.Formula("arm + log(z)" if how == "skewed" else "arm + z"), Frailty())
    assert abs(imputed(model, X, y).coef_[0] + 0.3) < 0.07
    assert clone(model).fit(X.fillna(X.median()), y)[-1].coef_[0] > -0.15


def test_a_blank_modifier_does_not_weaken_another_covariate():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(20000, 2)), columns=["x", "z"])
    X["arm"] = X.index % 2
    mean = np.exp(0.5 + (0.4 - 0.8 * X["arm"]) * X["x"] + 0.3 * X["z"])
    y = sp.make_panel([[1]] * len(X), rng.poisson(mean)[:, None])
    model = make_pipeline(sp.Formula("arm * x + z"), sp.PoissonLikelihoodRegressor())
    pooled = imputed(model, X.assign(x=X["x"].mask(rng.random(len(X)) < 0.4)), y)
    assert_allclose(pooled.summary().loc[["z", "arm:x"], "coef"], [0.3, -0.8], 0.05)


def test_every_kind_of_column_gets_values_that_it_has():
    X, y = marker(0, 120)
    X = X.assign(
        stage=pd.Categorical(pd.qcut(X["z"], 3, ["I", "II", "III"])),
        site=np.resize(["north", "south"], 120),
        visits=pd.array(np.arange(120) % 5 + 1, dtype="Int64"),
        flag=pd.array(X["z"] > 1, dtype="boolean"),
        remark=[f"remark {k}" for k in range(120)],
        seen=pd.Timestamp("2020-01-01"),
    )
    blank = X.mask(np.random.default_rng(0).random(X.shape) < 0.15).assign(arm=X["arm"])
    formula = sp.Formula("arm + center(log(marker)) + stage + site + C(visits) + flag")
    pooled = imputed(make_pipeline(formula, Frailty()), blank, y, m=2)
    for copy in pooled.complete(blank):
        assert_frame_equal(copy.mask(blank.isna()), blank, check_dtype=False)
        for name in ["z", "marker", "stage", "site", "visits", "flag"]:
            assert copy[name].isin(blank[name].dropna()).all()
        assert copy["stage"].dtype == X["stage"].dtype
        assert (copy["stage"] == X["stage"])[blank["stage"].isna()].mean() > 0.6
    # One centre serves all the copies.
    assert pooled.estimators_[0][0] is pooled.estimators_[1][0]


def test_a_subject_gets_one_value_and_a_changing_dose_one_for_each_row():
    X, y = changing_doses(0, 800)
    X["age"] = 20.0 + y["subject"] * 7 % 50
    blank = X.assign(
        age=X["age"].mask((y["subject"] % 4 == 0) | (X.index % 9 == 0)),
        dose=X["dose"].mask(X.index % 5 == 0),
    )
    pooled = imputed(Frailty(baseline="power"), blank, y)
    for copy in pooled.complete(blank):
        assert (copy["age"].groupby(y["subject"]).nunique() == 1).all()
        assert_array_equal(copy["age"][y["subject"] % 4 > 0], X["age"][y["subject"] % 4 > 0])
        assert copy["dose"][::5].groupby(y["subject"][::5]).nunique().max() == 2
    assert abs(pooled.coef_[0] - Frailty(baseline="power").fit(X, y).coef_[0]) < 0.05


def test_tables_layouts_workers_and_pickles_agree():
    X, y = with_blanks(3, 60)
    expected = imputed(Frailty(), X, y).summary().to_numpy()
    frame = pl.DataFrame({name: X[name].to_numpy() for name in X}, nan_to_null=True)
    for fit in [
        imputed(Frailty(), X.to_numpy(), y),
        imputed(Frailty(), frame, y),
        imputed(Frailty(), *as_intervals(X, y)),
        pickle.loads(pickle.dumps(imputed(Frailty(), X, y, n_jobs=2))),
    ]:
        assert_allclose(fit.summary(), expected, 1e-5)


def test_without_blanks_it_is_the_model_with_its_weights_and_clusters():
    X, y = marker(0, 60)
    given = {"sample_weight": np.arange(60) % 3 + 1, "groups": np.arange(60) % 12}
    pooled = sp.MultipleImputation(make_pipeline(sp.Formula("arm + z"), Frailty()), n_imputations=2)
    plain = Frailty().fit(X[["arm", "z"]], y, **given)
    assert_allclose(pooled.fit(X, y, **given).covariance_, plain.covariance_)
    assert_allclose(pooled.df_, plain.df_)
    assert_allclose(pooled.score(X, y), plain.score(X[["arm", "z"]], y))


def test_a_resampler_gives_the_errors_of_a_model_that_has_none():
    X, y = with_blanks(4, 150)
    resampled = sp.Bootstrap(sp.AugmentedEquationRegressor(), 30, random_state=0)
    pooled, closed = imputed(resampled, X, y, m=3), imputed(Frailty(), X, y, m=3)
    assert_allclose(pooled.std_errors_, closed.std_errors_, 0.35)
    ratios = [sp.adjusted_means(fit, X, y, 4, by="arm")["ratio"][1] for fit in (pooled, closed)]
    assert_allclose(*ratios, 0.02)


def test_an_imputer_that_does_not_draw_is_warned_of():
    with warns("imputer-not-random", imputer="SimpleImputer"):
        imputed(Frailty(), *with_blanks(0, 60), imputer=SimpleImputer())


def test_bad_input():
    X, y = with_blanks(0, 60)
    for model, given, options, message in [
        (Frailty(), X.assign(z=np.nan), {}, "Column 'z' is wholly blank"),
        (Frailty(), X, {"m": 1}, "n_imputations must be"),
        (Frailty(), X[:50], {}, "50 rows but y has 60"),
        (Frailty(), X, {"imputer": FunctionTransformer()}, "did not fill every blank"),
        (sp.AugmentedEquationRegressor(), X, {}, "need standard errors.*Bootstrap"),
        (sp.WeightedRankRegressor(), X, {}, "model of ratios"),
    ]:
        with pytest.raises(ValueError, match=message):
            imputed(model, given, y, **options)
    pooled = imputed(Frailty(baseline="constant"), X, y, m=2)
    with pytest.raises(ValueError, match="other blanks"):
        pooled.predict(X[::-1])
    with pytest.raises(ValueError, match="cannot pool this"):
        sp.forecast(pooled, X, y, 1)
