"""What a formula learns, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skpanel as sp

TRIAL = pd.DataFrame(
    {
        "arm": ["dfmo", "placebo"] * 6,
        "dfmo": [1, 0] * 6,
        "male": [0, 0, 1] * 4,
        "prior": range(1, 13),
    }
)


def test_levels_and_knots_are_learned_once():
    X = pd.DataFrame({"stage": np.arange(30) % 3 * 5, "age at entry": np.linspace(20, 80, 30)})
    formula = sp.Formula("C(stage) + bs(`age at entry`, df=4)", reference={"stage": 5}).fit(X)
    assert list(formula.get_feature_names_out()[:2]) == ["stage[0]", "stage[10]"]
    assert_allclose(formula.transform(X[3:5]), formula.transform(X)[3:5])
    with pytest.raises(ValueError, match=r"Subject 0 has the new level 1 in column 'stage'"):
        formula.transform(X + np.array([1, 0]))


def test_names_and_values_are_data():
    code = "__import__('sys').exit(1)"
    X = pd.DataFrame(
        {code: 1.0, "log": 0, "center": [1, 2, 4, 9], "arm": [code, "{x}]", "{x}]", code]}
    )
    found = sp.Formula("arm + log(center)", reference={"arm": code}).fit_transform(X)
    assert list(found) == ["arm[{x}]]", "log(center)"]
    assert_allclose(found, np.column_stack([[0, 1, 1, 0], np.log([1, 2, 4, 9])]))


@pytest.mark.parametrize(
    ("formula", "reference", "message"),
    [
        ("arm + log(priro)", None, "no column 'priro'. Did you mean 'prior'"),
        ("arm + dfmo", None, r"'arm\[placebo\]', 'dfmo' are collinear"),
        ("0 + arm", None, "collinear"),
        ("arm", {"arm": "Placebo"}, "no level 'Placebo'"),
        ("arm", {"male": 1}, "reference: There is no column 'male'"),
        ("log(male)", None, r"the value -inf in column 'log\(male\)'"),
        ("count ~ arm", None, "only the covariates"),
        ("arm + (", None, "cannot be read: its brackets do not match"),
        ("arm log(prior)", None, r"no operator between 'arm' and 'log\(prior\)'"),
        ("arm & male", None, "& is not one of a formula's operators"),
        ("arm +", None, "an operator lacks a term"),
        ("arm + 2", None, "a number stands where a term should"),
        ("I(arm > 'dfmo')", None, "these labels have no order"),
        ("I(arm.ge('dfmo'))", None, "these labels have no order"),
        ("I(male and prior > 2)", None, "one question of a whole column"),
        ("I(not male)", None, "one question of a whole column"),
        ("I(1 if male else prior)", None, "one question of a whole column"),
        ("I(2 < prior < 5)", None, "one question of a whole column"),
        ("I(prior in [2, 5])", None, "one question of a whole column"),
        ("I(min(prior, 5))", None, "one question of a whole column"),
        ("lg(prior)", None, "cannot be evaluated"),
    ],
)
def test_bad_formulas(formula, reference, message):
    with pytest.raises(ValueError, match=message):
        sp.Formula(formula, reference=reference).fit(TRIAL)


def test_formulas_mean_the_same_for_new_subjects():
    X = pd.DataFrame({"age": np.arange(30.0, 70)})
    for term in ("I(age > age.median())", "I(age - np.mean(age))", "I(age / max(age))"):
        with pytest.raises(ValueError, match="uses a statistic of a column"):
            sp.Formula(term).fit(X)
    decades = sp.Formula("C(age // 10)").fit(X)
    assert decades.transform(X[-1:]).to_dict("list") == {
        f"C(age // 10)[{k}.0]": [k == 6] for k in (4, 5, 6)
    }
    with pytest.raises(ValueError, match=r"new level 9\.0"):
        decades.transform(X[:1] + 60)
    spline = sp.Formula("bs(age, df=4)").fit(X)
    assert_allclose(spline.transform(X[-1:] + 5), spline.transform(X)[-1:])
    assert sp.Formula("cr(age, df=3)").fit_transform(X).shape == (40, 3)
    assert_allclose(sp.Formula("sqrt(age)").fit_transform(X), np.sqrt(X))
