"""The means of a joint frailty model where an arm has no visits or no deaths, or enters late."""

import pandas as pd
import pytest

import skpanel as sp
from tests.cautions import ignoring, warns

from .test_estimands import (
    by_interval,
    by_subject,
    joint,
    means,
    rows_of,
    slopes_in_weights,
    subjects,
)

pytestmark = pytest.mark.filterwarnings("ignore::skpanel.exceptions.AssumptionWarning")


def test_an_arm_that_dies_before_any_visit_has_only_a_time_alive():
    table = subjects().query("treated == 0 or (died and end < 1 / 3)")
    X, y = by_subject(table, ["treated"])
    with warns("infinite-coefficient"):
        model = joint(small_sample=True).fit(X, y)
    for estimand in ("hypothetical", "total", "while-alive", "composite"):
        for method in ("auto", "model"):
            with pytest.raises(ValueError, match="Nobody with 'treated' at 1 reached a visit"):
                means(model, X, y, estimand, method=method)
    alive, lives = means(model, X, y, "time-alive").loc[1], table.query("treated == 1")["end"]
    assert alive["mean"] == pytest.approx(lives.mean())
    assert alive["std_error"] == pytest.approx(lives.sem(), rel=0.1)


@pytest.mark.parametrize("is_resampled", [False, True])
def test_the_interval_of_a_time_alive_does_not_depend_on_the_counts(is_resampled):
    table, found = subjects(60), []
    rare = [own * (k % 6 == 0) for k, own in enumerate(table["counts"])]
    for counts in (table["counts"], rare):
        X, y = by_subject(table.assign(counts=counts), ["treated"])
        model = joint(small_sample=True, baseline="constant")
        if is_resampled:
            model = sp.RandomWeighting(model, 10, random_state=0)
        found.append(means(model.fit(X, y), X, y, "time-alive"))
    pd.testing.assert_frame_equal(*found, rtol=1e-5)


def with_spared_arm(n_spared):
    """The fit to a study in which the treated, who are this many, all live for two years."""
    table = subjects(400)
    spared = table.query("treated == 1 and end == 2")[:n_spared]
    X, y = by_subject(pd.concat([table.query("treated == 0"), spared]), ["treated"])
    with ignoring("infinite-hazard-ratio"):
        return joint(small_sample=True).fit(X, y), X, y


@pytest.mark.parametrize("reference", [0, 1])
def test_a_few_subjects_without_a_death_do_not_prove_a_longer_life(reference):
    # Some 40% of the controls die, so four of them would all live in one study of eight.
    found = means(*with_spared_arm(4), "time-alive", reference=reference).iloc[1]
    assert found["ratio_lower"] < 1 < found["ratio_upper"]
    assert found["difference_lower"] < 0 < found["difference_upper"]
    assert found["p_value"] > 0.6**4

    fit = with_spared_arm(20)
    p_value = means(*fit, "time-alive", reference=reference)["p_value"].iloc[1]
    assert 0.6**20 < p_value < 0.05
    edge = means(*fit, "time-alive", reference=reference, confidence=1 - p_value).iloc[1]
    side = "upper" if reference else "lower"
    assert edge[f"ratio_{side}"] == pytest.approx(1)
    assert edge[f"difference_{side}"] == pytest.approx(0, abs=1e-6)


def test_arms_without_a_death_so_far_may_still_differ():
    table = subjects()
    table["died"] &= table["end"] > 1
    X, y = by_subject(table)
    found = means(joint().fit(X, y), X, y, "time-alive", 1)
    assert found["ratio_lower"][1] == pytest.approx(found["ci_lower"][1])
    assert found["ratio_upper"][1] == pytest.approx(1 / found["ci_lower"][0])


def late_entrants(n):
    """Three in four are recruited after a year if they live to it, and the treatment only kills."""
    rows = rows_of(subjects(n, effect=0))
    return rows[(rows["id"] % 4 == 0) | (rows["start"] >= 1)]


def test_the_mean_if_nobody_died_allows_for_those_who_died_before_entry():
    X, y = by_interval(late_entrants(8000), ["treated"])
    found = means(joint(baseline="constant").fit(X, y), X, y, "hypothetical")
    # The entrants' own mean frailties would give about 5.2 and 4.5.
    assert (abs(found["mean"] - 6) < 3.5 * found["std_error"]).all()
    assert (found["std_error"] < 0.3).all()


def test_its_errors_are_those_of_numerical_derivatives():
    rows = late_entrants(400)
    X, y = by_interval(rows, ["treated"])
    found = slopes_in_weights(X, y, ["hypothetical"], rows["id"].to_numpy() // 40)
    assert found[0] == pytest.approx(found[1], rel=0.003)
