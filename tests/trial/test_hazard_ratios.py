"""Deaths by arm and Cox's hazard ratios, against the raw table and a literal partial likelihood."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from sklearn.linear_model import LogisticRegression

import skpanel as sp
from skpanel.trial._fitted_trial import FittedTrial
from skpanel.trial._hazard_ratios import HazardRatios
from skpanel.trial._mortality import Mortality

from ..literal.cox import cox
from ..studies import data_file

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def mortality_of(X, y, weight=None, groups=None, are_frequencies=True):
    model = sp.PoissonLikelihoodRegressor(baseline="constant").fit(X[["arm"]], y, weight, groups)
    trial = FittedTrial.of(model, X, y, groups, weight)
    return Mortality.of(trial, y, X["arm"].to_numpy(), groups, are_frequencies)


def ratios_of(mortality, covariates):
    return HazardRatios.of([(mortality, covariates)], 0.95)


def spells(n=90, n_arms=3):
    """Two rows each, with late entry, a gap, a changing dose, tied times and unvisited subjects."""
    rng = np.random.default_rng(0)
    edges = np.cumsum(rng.integers([0, 1, 0, 1], [3, 5, 2, 6], (n, 4)), axis=1)
    each = {"id": np.arange(n), "arm": np.arange(n) % n_arms, "site": rng.integers(2, size=n)}
    each |= {"weight": rng.integers(1, 4, n), "age": rng.normal(size=n)}
    rows = pd.DataFrame({name: np.repeat(values, 2) for name, values in each.items()})
    rows["start"], rows["stop"] = edges[:, ::2].ravel(), edges[:, 1::2].ravel()
    rows["dose"] = rng.normal(size=2 * n)
    rows["died"] = np.tile([False, True], n) & (rng.random(2 * n) < 0.6)
    rows["count"] = np.where(rows["id"] < 9, np.nan, rng.poisson(2, 2 * n))
    return rows


def y_of(rows):
    columns = rows["id"], rows["start"], rows["stop"], rows["count"]
    return sp.make_intervals(*columns, stratum=rows["site"], terminal=rows["died"])


def literal(rows, columns, weight):
    X = np.column_stack([pd.get_dummies(rows["arm"]).iloc[:, 1:], rows[columns]]).astype(float)
    given = (rows[name].to_numpy() for name in ("start", "stop", "died"))
    return np.exp(cox(*given, X, np.asarray(weight), rows["site"].to_numpy()))


def test_hf_action_has_the_published_ratio_and_error():
    table = pd.read_csv(data_file("hf_action.csv"))
    status, X = table["status"], pd.DataFrame({"arm": table["exercise"]})
    times = table["id"], table["since"], table["year"]
    y = sp.make_intervals(*times, 1 * (status == 1), exact=True, terminal=status == 2)
    mortality = mortality_of(X, y)
    assert mortality.deaths.tolist() == (status == 2).groupby(X["arm"]).sum().tolist()
    assert mortality.subjects.tolist() == table.groupby("exercise")["id"].nunique().tolist()
    (found,) = ratios_of(mortality, X[[]]).of_arms
    assert_allclose(np.log(found.ratio), -0.430111, atol=2e-6)
    assert_allclose(np.log(found.upper / found.ratio) / 1.959964, 0.1837, 1e-3)


@pytest.mark.parametrize("are_frequencies", [True, False])
def test_the_ratios_are_those_of_the_partial_likelihood(are_frequencies):
    rows = spells()
    mortality = mortality_of(rows, y_of(rows), rows["weight"], None, are_frequencies)
    counted = rows["weight"] if are_frequencies else 1
    assert_allclose(mortality.deaths, (counted * rows["died"]).groupby(rows["arm"]).sum())
    # The strata determine the site, and the other two columns determine their sum.
    covariates = rows[["site", "dose", "age"]].assign(both=rows["dose"] + rows["age"])
    found = ratios_of(mortality, covariates)
    assert found.covariates == ["dose", "age"]
    expected = literal(rows, ["dose", "age"], rows["weight"])
    assert_allclose([one.ratio for one in found.of_arms], expected[:2], 1e-5)
    twice = pd.Series([0, 2, 0, 0], covariates.columns)
    assert_allclose(found.of_covariates(twice, 0.95).ratio, expected[2] ** 2, 1e-5)


def test_a_propensity_weights_even_those_without_a_visit():
    rows = spells()
    each = rows.drop_duplicates("id")
    chances = LogisticRegression().fit(each[["age"]], each["arm"]).predict_proba(rows[["age"]])
    weight = 1 / chances[np.arange(len(rows)), rows["arm"]]
    mortality = mortality_of(rows, y_of(rows)).with_propensity(LogisticRegression(), rows[["age"]])
    found = [one.ratio for one in ratios_of(mortality, rows[[]]).of_arms]
    assert_allclose(found, literal(rows, [], weight)[:2], 1e-5)


def test_copies_of_a_subject_in_one_cluster_add_no_precision():
    rows = spells(n_arms=2)
    copies = pd.concat([rows.assign(id=rows["id"] + 1000 * k) for k in range(4)], ignore_index=True)
    (once,) = ratios_of(mortality_of(rows, y_of(rows)), rows[[]]).of_arms
    clustered = mortality_of(copies, y_of(copies), groups=copies["id"] % 1000)
    (found,) = ratios_of(clustered, copies[[]]).of_arms
    assert_allclose([found.lower, found.upper], [once.lower, once.upper], 0.05)


def in_turn(arm, n_deaths):
    """The first subjects die, one at each time, and the rest are seen to the end."""
    n, X = len(arm), pd.DataFrame({"arm": arm})
    died = np.arange(n) < n_deaths
    stop = np.where(died, 1 + np.arange(n), n)
    return X, sp.make_intervals(np.arange(n), np.zeros(n), stop, np.arange(n) % 3, terminal=died)


@pytest.mark.parametrize("dying", [0, 1])
def test_an_arm_without_deaths_has_an_exact_limit(dying):
    X, y = in_turn(np.repeat([dying, 1 - dying], [20, 30]), 6)
    (found,) = ratios_of(mortality_of(X, y), X[[]]).of_arms
    left = 20 - np.arange(6)
    limit = brentq(lambda ratio: np.prod(left / (left + 30 * ratio)) - 0.025, 0.01, 10)
    expected = [np.inf, 1 / limit, np.inf] if dying else [0, 0, limit]
    assert_allclose([found.ratio, found.lower, found.upper], expected)
    assert_allclose(found.p_value, 2 * np.prod(left / (left + 30)))


def test_fifteen_deaths_against_one_are_a_clear_difference():
    X, y = in_turn(np.repeat([0, 1, 0], [1, 50, 49]), 16)
    (found,) = ratios_of(mortality_of(X, y), X[[]]).of_arms
    assert found.lower > 1


def test_two_deaths_allow_for_no_covariate():
    X, y = in_turn(np.arange(60) % 3, 2)
    found = ratios_of(mortality_of(X, y), pd.DataFrame({"age": np.cos(np.arange(60))}))
    assert found.lacks_covariates
    assert_allclose([one.ratio for one in found.of_arms], [np.sqrt(19 / 20), 0], 1e-5)


def with_deaths_at_time_0(died):
    """Twelve subjects in two arms. The first three have no time, and the rest one visit."""
    end, arm = np.maximum(np.arange(12.0) - 2, 0), np.arange(1, 13) % 2
    died = np.isin(np.arange(12), died)
    times = [[last] if last else [] for last in end]
    y = sp.make_panel(times, [[1] * len(own) for own in times], follow_up=end, terminal=died)
    X = pd.DataFrame({"arm": arm})
    return ratios_of(mortality_of(X, y), X[[]]).of_arms[0], end, died, arm


def test_a_death_at_time_0_counts_with_everyone_at_risk():
    found, end, died, arm = with_deaths_at_time_0([0, 2, 5, 6, 7])
    ones = np.ones(12)
    assert_allclose(
        found.ratio, np.exp(cox(-ones, end, died, 1.0 * arm[:, None], ones, ones)), 1e-5
    )


def test_deaths_at_time_0_alone_give_an_exact_limit():
    found = with_deaths_at_time_0([0, 2])[0]
    # The arms are of one size, so both deaths fall in the second with the chance {r / (1 + r)}².
    assert found.ratio == np.inf
    assert_allclose((found.lower / (1 + found.lower)) ** 2, 0.025)
