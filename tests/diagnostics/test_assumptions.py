"""The tests of assumptions, in `check_assumptions` and as warnings of `fit`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skpanel as sp
from skpanel._cautions import silently
from skpanel.cli._wording import CommandWording
from skpanel.diagnostics import check_assumptions
from skpanel.diagnostics._assumptions import findings_of

from .. import imperfect
from ..cautions import recorded, warns
from ..clinic import clinic
from ..estimators import each
from ..literal.assumptions import added_columns_p_value, attendance_p_values
from ..studies import data_file

POISSON = sp.PoissonLikelihoodRegressor(tol=1e-10)
ADDING_UP_VISITS = [
    sp.PseudoLikelihoodRegressor(),
    sp.SunWeiRegressor(),
    sp.HuSunWeiRegressor(),
    sp.JointPanelRegressor(),
    sp.WeightedRankRegressor(),
]
MISLED_BY_DROP_OUT = [
    sp.PoissonLikelihoodRegressor(),
    *ADDING_UP_VISITS,
    sp.AugmentedEquationRegressor(),
    sp.ConditionalLikelihoodRegressor(),
    sp.AcceleratedMeanRegressor(),
]


def by_visit(X, y):
    """The subject, covariates, count and indicators of the time, for each visit."""
    subject = np.repeat(np.arange(len(y)), [len(time) for time in y["time"]])
    times = pd.get_dummies(np.concatenate(y["time"]), dtype=float).to_numpy()
    return subject, X.to_numpy()[subject], np.concatenate(y["count"]), times


@pytest.mark.parametrize("site", [None, np.arange(200) % 25])
def test_drop_out_is_the_score_test_of_follow_up(site):
    X, y, _ = imperfect.ideal(0)
    subject, columns, count, times = by_visit(X, y)
    last = np.array([time[-1] for time in y["time"]])[subject, None]
    added, cluster = np.hstack([last, last * columns]), subject if site is None else site[subject]
    fitted = np.hstack([columns, times])
    expected = added_columns_p_value(count, fitted, added, cluster, hotelling=site is not None)
    table = check_assumptions(clone(POISSON).fit(X, y, groups=site), X, y, groups=site)
    assert list(table.index) == ["drop-out"]
    assert_allclose(table["p_value"], expected, rtol=1e-4)


def test_feedback_is_the_score_test_of_the_next_value():
    X, y, _ = imperfect.dose_by_lot(0)
    change = X["arm"].groupby(level=0).diff(-1).fillna(0).to_numpy()[:, None]
    columns = np.hstack([X, pd.get_dummies(y["time"], dtype=float)])
    expected = added_columns_p_value(y["count"], columns, change, y["subject"])
    table = check_assumptions(clone(POISSON).fit(X, y), X, y)
    assert_allclose(table.loc["feedback", "p_value"], expected, rtol=1e-4)


def test_the_baseline_is_the_score_test_of_periods():
    X, y, _ = imperfect.heavy_tail(0)
    subject, columns, count, times = by_visit(X, y)
    fitted = np.column_stack([columns, np.ones(len(count))])
    expected = added_columns_p_value(count, fitted, times[:, 1:], subject)
    table = check_assumptions(clone(POISSON).set_params(baseline="constant").fit(X, y), X, y)
    assert_allclose(table.loc["baseline", "p_value"], expected, rtol=1e-4)


@each(MISLED_BY_DROP_OUT)
@pytest.mark.filterwarnings(r"ignore:.*\[effect-from-visits\]")
def test_leaving_after_bad_counts_warns_as_the_table_advises(model):
    X, y, _ = imperfect.leaving_after_counts(0)
    with recorded() as seen:
        model = clone(model).fit(X, y)
    (warning,) = [
        one for one in seen if one.code in ("informative-drop-out", "leaving-after-counts")
    ]
    assert warning.facts["columns"] == ["arm"]
    assert "GammaFrailtyRegressor" in warning.cures[0]
    row = check_assumptions(model, X, y).loc["drop-out"]
    assert row["matters"]
    assert f"{row['advice']} [{warning.code}]" == str(warning)


@pytest.mark.parametrize(
    ("design", "model"),
    [
        (imperfect.leaving_after_counts, sp.GammaFrailtyRegressor()),
        (imperfect.dose_after_counts, sp.GammaFrailtyRegressor(baseline="constant")),
        (imperfect.leaving_with_frailty, sp.AugmentedEquationRegressor()),
        (imperfect.unequal_drop_out, sp.PoissonLikelihoodRegressor(baseline="spline")),
        (imperfect.bladder_visits, sp.PoissonLikelihoodRegressor()),
    ],
)
def test_the_model_that_is_named_finds_no_effect_and_does_not_warn(design, model):
    estimates = [clone(model).fit(*design(seed)[:2]).coef_[0] for seed in range(5)]
    assert abs(np.mean(estimates)) < 0.2


@each([sp.PoissonLikelihoodRegressor(), sp.JointPanelRegressor()])
@pytest.mark.filterwarnings(r"ignore:.*\[effect-from-visits\]")
def test_equal_drop_out_for_other_reasons_warns(model):
    with warns("informative-drop-out", columns=["arm"]):
        clone(model).fit(*imperfect.leaving_for_other_reasons(0)[:2])


def test_coefficients_that_were_not_judged_are_not_called_sound():
    X, y, _ = imperfect.leaving_after_counts(0)
    is_control = (X["arm"] == 0).to_numpy()
    X, y = pd.DataFrame({"lot": np.arange(is_control.sum()) % 2}), y[is_control]
    row = check_assumptions(clone(POISSON).fit(X, y), X, y).loc["drop-out"]
    assert row["p_value"] < 0.01
    assert not row["matters"]
    assert "hardly moves" not in row["advice"]
    assert "compare the coefficients" in row["advice"]


def test_the_times_of_a_wrong_baseline_are_printed_in_full():
    X, y, _ = imperfect.unequal_drop_out(0)
    y = sp.make_panel([1234 * time for time in y["time"]], y["count"])
    with warns("baseline-shape") as found:
        sp.PoissonLikelihoodRegressor(baseline="constant").fit(X, y)
    assert "between the times 0 and 3702 " in str(found[0])


def test_ten_clusters_do_not_hide_drop_out():
    """By χ², three columns in ten clusters could not give a p-value below 0.018."""
    X, y, _ = imperfect.leaving_after_counts(0)
    X["age"] = np.random.default_rng(0).normal(size=len(X))
    with warns("informative-drop-out", columns=["arm"]):
        sp.PoissonLikelihoodRegressor().fit(X, y, groups=np.arange(len(y)) % 10)


def test_as_many_columns_as_clusters_have_no_test():
    X, y, _ = imperfect.leaving_for_other_reasons(0)
    site = np.arange(len(y)) % 3
    with warns("few-subjects-or-clusters", units="clusters", n_units=3):
        model = sp.PoissonLikelihoodRegressor().fit(X, y, groups=site)
    assert check_assumptions(model, X, y, groups=site).empty


def test_a_dose_that_follows_counts_warns_in_the_users_names():
    X, y, _ = imperfect.dose_after_counts(0)
    model = make_pipeline(StandardScaler(), sp.PoissonLikelihoodRegressor())
    with warns("feedback", direction="rise"):
        model.fit(X, y)
    assert check_assumptions(model, X, y).loc["feedback", "advice"].startswith("'arm' tends")


@pytest.mark.parametrize("kind", [sp.PoissonLikelihoodRegressor, sp.GammaFrailtyRegressor])
def test_a_wrong_baseline_warns_only_where_follow_up_differs(kind):
    X, y, _ = imperfect.unequal_drop_out(0)
    with warns("baseline-shape", baseline="constant", columns=["arm"]):
        kind(baseline="constant").fit(X, y)
    stayed = np.array([len(time) == 4 for time in y["time"]])
    X, y = X[stayed], y[stayed]
    row = check_assumptions(kind(baseline="constant").fit(X, y), X, y).loc["baseline"]
    assert row["p_value"] < 0.001
    assert not row["matters"]


@pytest.mark.filterwarnings(r"ignore:.*\[visits-after-counts\]")
def test_attendance_is_hausmans_test_of_two_weightings():
    X, y, _ = imperfect.recall_after_counts(0)
    table = check_assumptions(sp.PseudoLikelihoodRegressor().fit(X, y), X, y)
    expected = attendance_p_values(X.to_numpy(), y)[0]
    assert_allclose(table.loc["visits", "p_value"], expected, rtol=0.05)


@each(ADDING_UP_VISITS)
@pytest.mark.filterwarnings(r"ignore:.*\[effect-from-visits\]")
def test_recall_after_bad_counts_warns(model):
    with warns("visits-after-counts", columns=["arm"]) as seen:
        clone(model).fit(*imperfect.recall_after_counts(0)[:2])
    assert "GammaFrailtyRegressor" in seen[0].cures[0]


@pytest.mark.filterwarnings(r"ignore:.*\[visits-after-counts\]")
def test_attendance_counts_a_frequency_as_copies():
    X, y, _ = imperfect.recall_after_counts(1)
    copies = np.arange(len(y)) % 3
    rows, messages = np.repeat(np.arange(len(y)), copies), []
    for data in [(X, y, copies), (X.to_numpy()[rows], y[rows])]:
        with warns("visits-after-counts") as seen:
            sp.PseudoLikelihoodRegressor().fit(np.asarray(data[0]), *data[1:])
        messages.append(str(seen[0]))
    assert messages[0] == messages[1]


def test_a_frailty_that_multiplies_unequal_rates_of_visits_is_no_fault():
    found = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        arm, frailty = np.arange(400) % 2, rng.gamma(2, 0.5, 400)
        times = [np.sort(rng.random(n)) for n in rng.poisson(4 * frailty * (1 + arm))]
        rises = [5 * u * np.diff(t, prepend=0) for u, t in zip(frailty, times, strict=True)]
        X, y = arm[:, None], sp.make_panel(times, map(rng.poisson, rises), follow_up=np.ones(400))
        with silently():
            model = sp.JointPanelRegressor().fit(X, y)
        found.append(check_assumptions(model, X, y).loc["visits", "matters"])
    assert sum(found) <= 1


@pytest.mark.parametrize("seed", range(10))
def test_an_outlying_covariate_is_not_taken_for_unequal_visits(seed):
    X, y = sp.datasets.make_monotone_index(300, coef=[-0.7, 0.7, 0], random_state=seed)
    X.loc[0, "x3"] = 99_999
    with silently():
        model = sp.PseudoLikelihoodRegressor().fit(X, y)
    assert not check_assumptions(model, X, y).loc["visits", "matters"]


def test_one_schedule_for_all_has_no_test_of_attendance():
    X, y, _ = imperfect.unequal_drop_out(0)
    table = check_assumptions(sp.PseudoLikelihoodRegressor().fit(X, y), X, y)
    assert list(table.index) == ["drop-out"]


def test_sun_wei_warns_on_the_bladder_trials_visits():
    with warns("effect-from-visits", columns=["arm"]):
        sp.SunWeiRegressor().fit(*imperfect.bladder_visits(0)[:2])


def test_the_group_test_warns_of_leaving_after_counts():
    X, y, _ = imperfect.leaving_after_counts(0)
    with warns("informative-drop-out"):
        sp.MeanFunctionTest(method="likelihood").fit(X["arm"], y)


@each([*MISLED_BY_DROP_OUT, sp.GammaFrailtyRegressor(baseline="constant")])
def test_the_epilepsy_trial_is_not_warned(model):
    X, y = sp.datasets.load_epilepsy()
    X = X[["progabide", "log_baseline"]]
    assert not check_assumptions(clone(model).fit(X, y), X, y)["matters"].any()


@each([m for m in MISLED_BY_DROP_OUT if not isinstance(m, sp.HuSunWeiRegressor)])
def test_the_skin_trial_is_not_warned(model):
    X, y = sp.panel_from_frame(
        pd.read_csv(data_file("skin_cancer.csv")),
        id="id",
        time="day",
        count="new_tumors",
        covariates=["dfmo", "prior_tumors", "male", "age_65"],
    )
    assert not check_assumptions(clone(model).fit(X, y), X, y)["matters"].any()


@pytest.mark.filterwarnings(r"ignore:.*\[informative-drop-out\]")
def test_a_finding_does_not_depend_on_units_or_order():
    X, y, _ = imperfect.leaving_with_frailty(1)
    expected = check_assumptions(clone(POISSON).fit(X, y), X, y)
    rows = np.random.default_rng(0).permutation(len(y))
    X = (X * [-1, 1e4] + 2000).iloc[rows].reset_index(drop=True)
    y = sp.make_panel([365 * time for time in y["time"][rows]], y["count"][rows])
    found = check_assumptions(clone(POISSON).fit(X, y), X, y)
    assert_allclose(found["p_value"], expected["p_value"], rtol=1e-3)
    assert found["matters"].equals(expected["matters"])


def test_a_study_of_survival_has_neither_drop_out_nor_feedback():
    rng = np.random.default_rng(0)
    marker = np.cumsum(rng.normal(0.3, 0.3, (600, 6)), axis=1) + rng.normal(size=(600, 1))
    wait = rng.exponential(8 * np.exp(-marker) / rng.gamma(1, 1, (600, 1)))
    dies = wait < 1
    subject, since = np.nonzero(np.cumsum(dies, axis=1) - dies == 0)
    time = since + np.minimum(wait[subject, since], 1)
    X = pd.DataFrame({"marker": marker[subject, since]})
    y = sp.make_intervals(subject, since, time, 1 * dies[subject, since], exact=True)
    table = check_assumptions(sp.PoissonLikelihoodRegressor().fit(X, y), X, y)
    assert list(table.index) == ["feedback"]
    assert table.loc["feedback", "p_value"] > 0.05


def test_resamples_are_not_checked(monkeypatch):
    calls = []
    kind = sp.PoissonLikelihoodRegressor
    monkeypatch.setattr(kind, "_test_assumptions", lambda *_: calls.append(1) or [])
    sp.Bootstrap(kind(), 5, random_state=0).fit(*imperfect.ideal(0)[:2])
    assert calls == [1]


def test_bad_input():
    X, y, _ = imperfect.ideal(0)
    with pytest.raises(ValueError, match="LinearRegression is not a skpanel regressor"):
        check_assumptions(LinearRegression().fit(X, X["z"]), X, y)
    model = clone(POISSON).fit(X, y, groups=np.arange(200) % 25)
    with warns("clusters-not-given"):
        check_assumptions(model, X, y)
    with pytest.raises(ValueError, match="X has 100 rows but y has 200"):
        check_assumptions(clone(POISSON).fit(X, y), X[:100], y)
    with pytest.raises(ValueError, match=r"X is None, but .* needs covariates"):
        check_assumptions(clone(POISSON).fit(X, y), None, y)
    with pytest.raises(ValueError, match="X is None, but this SunWeiRegressor needs covariates"):
        sp.SunWeiRegressor().fit(None, y)
    with pytest.raises(ValueError, match="feature names"):
        check_assumptions(clone(POISSON).fit(X, y), X[["z"]], y)


@pytest.mark.parametrize(
    "model", [sp.PoissonLikelihoodRegressor(), sp.ConditionalLikelihoodRegressor()], ids=repr
)
def test_an_effect_that_changes_with_time_is_not_taken_for_drop_out(model):
    for seed in range(8):
        X, y = clinic(seed, (200, 200), (0, 0.5), shapes=(0.6, 1.4))
        assert not check_assumptions(model.fit(X, y), X, y).loc["drop-out", "matters"]


@pytest.mark.parametrize("method", ["park_sun_zhao", "sun_fang", "likelihood"])
def test_groups_that_leave_as_often_for_different_reasons(method):
    X, y, _ = imperfect.leaving_for_other_reasons(0)
    with warns("informative-drop-out"):
        sp.MeanFunctionTest(method=method).fit(X["arm"], y)


@pytest.mark.parametrize("seed", range(3))
def test_time_off_risk_after_events_is_neither_feedback_nor_drop_out(seed):
    rng, rows = np.random.default_rng(seed), []
    for i in range(600):
        since, end = 0.0, min(168, 30 + rng.exponential(400))
        while since < end:
            event = since + rng.exponential(200)
            rows.append((i, i % 2, since, min(event, end), int(event <= end)))
            since = event + 20
    table = pd.DataFrame(rows, columns=["id", "arm", "since", "time", "count"])
    roles = {name: name for name in ["id", "since", "time", "count"]}
    study = sp.intervals_from_frame(table, **roles, covariates=["arm"], exact=True)
    X, y = sp.split_intervals(*study, at=84)
    model = make_pipeline(sp.Formula("arm:period"), sp.PoissonLikelihoodRegressor()).fit(X, y)
    found = check_assumptions(model, X, y)
    assert found.index.tolist() == ["drop-out"]
    assert found.loc["drop-out", "p_value"] > 0.001


@each(ADDING_UP_VISITS)
def test_each_assumption_has_one_row_under_a_fixed_name(model):
    X, y, _ = imperfect.recall_after_counts(0)
    with silently():
        table = check_assumptions(clone(model).fit(X, y), X, y)
    assert table.index.tolist() == ["visits"]
    assert table.loc["visits", "matters"]
    assert "How often subjects are seen" in table.loc["visits", "advice"]


def test_a_numeric_response_has_no_assumptions_of_visits_to_test():
    X = np.random.default_rng(0).normal(size=(60, 2))
    y = X @ [1, 0.5]
    model = sp.RankCorrelationRegressor().fit(X, y)
    assert sp.diagnostics.check_assumptions(model, X, y).empty


def test_joined_advice_keeps_the_users_names_and_the_commands_wording():
    X, y, _ = imperfect.recall_after_counts(0)
    with silently():
        model = make_pipeline(StandardScaler(), sp.SunWeiRegressor()).fit(X, y)
    (finding,) = findings_of(model, X, y)
    advice = finding.advice.worded(CommandWording())
    assert advice.count("'arm'") == 3
    assert "--model gamma-frailty" in advice
    assert "--model poisson-likelihood" in advice
