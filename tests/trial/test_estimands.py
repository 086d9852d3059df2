"""The estimands that allow for death, against references, transcriptions and derivatives."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import skpanel as sp
from tests.cautions import ignoring, warns
from tests.literal import estimands as literal
from tests.studies import data_file

ESTIMANDS = ["total", "while-alive", "composite", "time-alive"]
# The other models rightly doubt these studies, which is not the subject here.
pytestmark = pytest.mark.filterwarnings("ignore::skpanel.exceptions.AssumptionWarning")


def means(model, X, y, estimand, time=2, **options):
    return sp.adjusted_means(model, X, y, time, by="treated", estimand=estimand, **options)


def joint(**options):
    return sp.JointFrailtyRegressor(**{"frailty_power": 1, "small_sample": False} | options)


def subjects(n=120, seed=0, effect=0.5, confounding=0.0):
    """The deaths design, with a covariate z that raises both the events and the hazard."""
    rng = np.random.default_rng(seed)
    z, frailty = rng.normal(size=n), rng.gamma(1.25, 0.8, n)
    treated = 1 * (rng.logistic(size=n) < confounding * z)
    death = rng.exponential(size=n) / (0.3 * 2.5**treated * frailty * np.exp(effect * z))
    end = np.minimum(death, np.minimum(rng.exponential(8, n), 2))
    times = [np.arange(1, int(3 * last) + 1) / 3 for last in end]
    rate = frailty * np.exp(effect * z)
    counts = [rng.poisson(mean, len(own)) for mean, own in zip(rate, times, strict=True)]
    columns = {"treated": treated, "z": z, "end": end, "died": death == end}
    return pd.DataFrame(columns | {"times": times, "counts": counts})


def by_subject(table, columns=("treated", "z")):
    ends = {"follow_up": table["end"], "terminal": table["died"]}
    return table[list(columns)], sp.make_panel(table["times"], table["counts"], **ends)


def rows_of(table):
    """A row for each visit, and one without a count from the last visit to the end."""
    rows = []
    for i, one in enumerate(table.itertuples()):
        stops, counts = list(one.times), list(one.counts)
        if not stops or stops[-1] < one.end:
            stops, counts = [*stops, one.end], [*counts, np.nan]
        for start, stop, count in zip([0, *stops], stops, counts, strict=False):
            rows.append((i, start, stop, count, one.died and stop == one.end, one.treated, one.z))
    return pd.DataFrame(rows, columns=["id", "start", "stop", "count", "died", "treated", "z"])


def by_interval(rows, columns=("treated", "z"), **options):
    y = sp.make_intervals(
        *rows[["id", "start", "stop", "count"]].T.values, terminal=rows["died"], **options
    )
    return rows[list(columns)], y


def awkward_rows(seed=0, n=90):
    """Exact times on whole days, so that they tie, with late entry, gaps and three arms."""
    rng, rows = np.random.default_rng(seed), []
    for i in range(n):
        time, rate, weight = rng.integers(4) * (i >= 30), rng.gamma(2, 0.5), rng.integers(1, 4)
        for _ in range(rng.integers(2, 9)):
            stop, died = time + rng.integers(1, 4), rng.random() < 0.1 * rate
            rows.append((i, time, stop, rng.poisson(rate), died, i % 3, weight))
            time = stop + (rng.random() < 0.15)
            if died:
                break
    return pd.DataFrame(rows, columns=["id", "start", "stop", "count", "died", "treated", "weight"])


@cache
def hf_action():
    roles = {"since": "since", "time": "year", "count": "status", "event": 1, "terminal_event": 2}
    table = pd.read_csv(data_file("hf_action.csv")).rename(columns={"exercise": "treated"})
    return sp.intervals_from_frame(table, id="id", covariates=["treated"], exact=True, **roles)


@pytest.mark.parametrize(
    "kind", [sp.PoissonLikelihoodRegressor, sp.GammaFrailtyRegressor, sp.JointFrailtyRegressor]
)
def test_hf_action_agrees_with_the_r_package_mets(kind):
    X, y = hf_action()
    model = kind(small_sample=False).fit(X, y)
    total = means(model, X, y, "total", [1, 2, 3])
    expected = [0.8737156, 1.5718563, 2.1184963, 0.7815557, 1.4534055, 1.9240624]
    assert total["mean"].tolist() == pytest.approx(expected, rel=1e-6)
    errors = [0.0678, 0.09573, 0.11386, 0.0691, 0.10316, 0.12166]
    assert total["std_error"].tolist() == pytest.approx(errors, rel=1e-3)
    assert total.attrs["refitted"] == (kind is not sp.JointFrailtyRegressor)
    alive = means(model, X, y, "time-alive")
    assert alive["mean"].tolist() == pytest.approx([1.858703, 1.923874], rel=1e-6)
    rate = means(model, X, y, "while-alive", per=100)
    assert rate["mean"].tolist() == pytest.approx([84.57, 75.55], rel=1e-4)
    assert rate["std_error"].tolist() == pytest.approx([5.264, 5.433], rel=1e-3)


@pytest.mark.parametrize("until", [6, 9.5])
def test_exact_times_with_late_entry_gaps_ties_and_weights_give_ghosh_and_lins(until):
    rows = awkward_rows()
    X, y = by_interval(rows, ["treated"], exact=True)
    weight = {"sample_weight": rows["weight"]}
    model = make_pipeline(sp.Formula("C(treated)"), joint())
    model.fit(X, y, jointfrailtyregressor__sample_weight=rows["weight"])
    expected = pd.DataFrame([literal.ghosh_lin(own, until) for _, own in rows.groupby("treated")])
    for estimand in ESTIMANDS:
        found = means(model, X, y, estimand, until, multiplicity="dunnett", **weight)
        assert found["mean"].tolist() == pytest.approx(expected[estimand].tolist())


@pytest.mark.parametrize(("until", "delta"), [(2, 1), (1.5, 3), (1, 0)])
def test_visits_are_completed_from_the_joint_posterior(until, delta):
    table = subjects()
    X, y = by_subject(table, ["treated"])
    model = joint(frailty_power=0.6, baseline="power").fit(X, y)
    law, curve = (model.frailty_variance_, 0.6), model._curve
    expected = []
    for arm, own in table.groupby("treated"):

        def mean_by(times, arm=arm):
            return model.predict_mean(pd.DataFrame({"treated": [arm]}), times)[0]

        hazards = curve.hazard.at(curve.hazard.index(X.values[own.index]), own["end"].to_numpy())
        records = own.to_dict("records")
        for one, hazard in zip(records, hazards, strict=True):
            seen = one["counts"].sum(), mean_by([one["times"].max(initial=0)])[0]
            one["frailty"] = literal.posterior_frailty(*seen, one["died"], hazard, *law)
        expected.append(literal.from_visits(records, mean_by, until, delta))
    for estimand in ESTIMANDS:
        found = means(model, X, y, estimand, until, delta=1 if estimand == "time-alive" else delta)
        assert found["mean"].tolist() == pytest.approx([one[estimand] for one in expected], 1e-5)


@pytest.mark.parametrize("estimand", ["hypothetical", *ESTIMANDS])
def test_both_layouts_count_those_who_died_before_any_visit(estimand):
    table = subjects()
    assert (table["died"] & (table["end"] < 1 / 3)).sum() > 10
    layouts = by_subject(table), by_interval(rows_of(table))
    exposure = "unit" if estimand in ("composite", "time-alive") else "observed"
    one, two = (
        means(joint(small_sample=True).fit(X, y), X, y, estimand, exposure=exposure)
        for X, y in layouts
    )
    pd.testing.assert_frame_equal(one, two, rtol=1e-5)


@pytest.mark.parametrize(
    "model",
    [
        sp.PoissonLikelihoodRegressor(),
        sp.JointFrailtyRegressor(baseline="step"),
    ],
)
def test_another_model_gives_way_to_a_joint_fit_of_its_covariates(model):
    X, y = by_interval(rows_of(subjects(200)))
    found = means(model.fit(X, y), X, y, "total")
    pd.testing.assert_frame_equal(found, means(sp.JointFrailtyRegressor().fit(X, y), X, y, "total"))
    assert found.attrs["refitted"]
    with pytest.raises(ValueError, match="JointFrailtyRegressor with a smooth baseline"):
        means(model, X, y, "total", method="model")


def test_subgroups_of_the_joint_model_keep_those_without_a_visit():
    table = subjects()
    X, y = by_interval(rows_of(table))
    found = sp.subgroups(joint().fit(X, y), X.assign(high=X["z"] > 0), y, "treated", by="high")
    parts = [own for _, own in table.groupby(table["z"] > 0)]
    assert found["subjects"].tolist() == [len(own) for own in parts]
    coefs = [joint().fit(*by_subject(own)).coef_[0] for own in parts]
    assert found["ratio"].tolist() == pytest.approx(np.exp(coefs), rel=1e-4)


def test_the_plot_names_the_estimand():
    pytest.importorskip("matplotlib")
    X, y = by_subject(subjects())
    ax = sp.plot.adjusted_means(means(joint().fit(X, y), X, y, "while-alive", [1, 2], per=12))
    assert ax.get_ylabel().startswith("Adjusted rate per 12 while alive")


def true_values(hazard):
    """The estimands at two years, for 3u events a year, the hazard `hazard` u, and θ = 0.8."""
    dead, alive = (
        1 - (1 + 1.6 * hazard) ** -1.25,
        (1 - (1 + 1.6 * hazard) ** -0.25) / (0.2 * hazard),
    )
    return literal.estimands(3 * dead / hazard, alive, dead) | {"hypothetical": 6}


def test_the_deaths_design_gives_its_closed_forms():
    X, y = sp.datasets.make_deaths(8_000, random_state=0)
    model = joint().fit(X, y)
    for estimand in ["hypothetical", *ESTIMANDS]:
        found = means(model, X, y, estimand)
        truth = [true_values(hazard)[estimand] for hazard in (0.3, 0.75)]
        assert (abs(found["mean"] - truth) < 3.5 * found["std_error"]).all()
        assert (found["std_error"] < 0.03 * found["mean"]).all()


def test_the_model_averages_its_own_predictions():
    X, y = by_subject(subjects(), ["treated"])
    model = joint(baseline="constant").fit(X, y)
    found = {name: means(model, X, y, name, method="model")["mean"] for name in ESTIMANDS}
    for arm in (0, 1):
        row = pd.DataFrame({"treated": [arm]})

        def alive(time, power=1, row=row):
            return model.predict_survival(row, [time])[0, 0] ** power

        # At a power of 1, the survivors' mean frailty is S to the power θ.
        rate, power = model.predict_mean(row, [1])[0, 0], 1 + model.frailty_variance_
        total, time = (quad(alive, 0, 2, (k,), epsrel=1e-5)[0] for k in (power, 1))
        for name, value in literal.estimands(rate * total, time, 1 - alive(2)).items():
            assert found[name][arm] == pytest.approx(value, rel=1e-3)


def test_a_right_model_keeps_its_adjustment_for_a_confounder_of_death():
    X, y = by_subject(subjects(6000, effect=0.7, confounding=1))
    model, (z, share) = joint().fit(X, y), np.polynomial.hermite_e.hermegauss(30)
    each = [true_values(hazard * np.exp(0.7 * z))["time-alive"] for hazard in (0.3, 0.75)]
    truth = np.average(each, axis=1, weights=share)
    for propensity in (None, LogisticRegression()):
        found = means(model, X, y, "time-alive", propensity=propensity)
        assert (abs(found["mean"] - truth) < 3.5 * found["std_error"]).all()
    alone = X[["treated"]]
    crude = means(joint().fit(alone, y), alone, y, "time-alive")
    assert (abs(crude["mean"] - truth) > 5 * crude["std_error"]).all()


def slopes_in_weights(X, y, estimands, unit, **options):
    """Each estimand's errors as the closed form gives them, and from numerical derivatives.

    The subjects of each `unit` are a cluster, so that few derivatives are needed.
    """

    def tables(weight):
        model = joint(frailty_power=None, baseline="power", tol=1e-11, weight_type="probability")
        given = {"sample_weight": weight, "groups": unit}
        model.fit(X, y, **given)
        return pd.concat([means(model, X, y, name, 1.8, **given, **options) for name in estimands])

    base = tables(np.ones(len(X)))
    slopes = [(tables(1 + 1e-4 * (unit == k))["mean"] - base["mean"]) / 1e-4 for k in set(unit)]
    return base["std_error"].to_numpy(), np.linalg.norm(slopes, axis=0)


@pytest.mark.parametrize(
    ("columns", "estimands", "options", "tolerance"),
    [
        (["treated"], ["while-alive", "composite"], {"delta": 3}, 0.003),
        (["treated"], ["hypothetical", "time-alive"], {}, 0.003),
        (["treated", "z"], ["while-alive", "composite"], {"method": "model"}, 0.003),
        # The ranks of the predictions move with the weights, which the closed form leaves out.
        (["treated", "z"], ["while-alive", "composite"], {}, 0.05),
    ],
)
def test_the_errors_are_those_of_numerical_derivatives(columns, estimands, options, tolerance):
    X, y = by_subject(subjects(300, confounding=0.5), columns)
    closed, numerical = slopes_in_weights(X, y, estimands, np.arange(300) % 10, **options)
    assert closed == pytest.approx(numerical, rel=tolerance)


def test_resamples_and_the_models_own_errors_agree_with_the_sandwich():
    X, y = by_subject(subjects(400))
    resampled = sp.Bootstrap(joint(baseline="constant"), 80, random_state=0).fit(X, y)
    plain = joint(baseline="constant", robust=False).fit(X, y)
    for estimand in ("while-alive", "time-alive"):
        robust = means(resampled.estimator_, X, y, estimand)
        for other in (resampled, plain):
            found = means(other, X, y, estimand)
            assert found["mean"].tolist() == pytest.approx(robust["mean"].tolist())
            assert found["std_error"].tolist() == pytest.approx(robust["std_error"].tolist(), 0.3)


def test_imputed_copies_are_pooled():
    X, y = by_subject(subjects(200))
    blank = X.assign(z=X["z"].mask(X.index % 10 == 0))
    model = sp.MultipleImputation(sp.GammaFrailtyRegressor(), n_imputations=3, random_state=0)
    found = means(model.fit(blank, y), blank, y, "total")
    each = zip(model.estimators_, model.complete(blank), strict=True)
    logs = [np.log(means(fit, copy, y, "total")["mean"]) for fit, copy in each]
    assert found["mean"].tolist() == pytest.approx(np.exp(np.mean(logs, axis=0)))


def test_a_propensity_weights_the_survival_too():
    rows = awkward_rows().query("treated < 2")
    # The model's covariate is constant within each arm, and only the propensity sees the other.
    X, y = by_interval(rows, ["treated", "weight"], exact=True)
    model, classifier = joint().fit(X[["treated"]], y), LogisticRegression(C=np.inf, tol=1e-10)
    first = rows.groupby("id").first()
    chance = classifier.fit(first[["weight"]], first["treated"]).predict_proba(rows[["weight"]])
    rows = rows.assign(weight=1 / chance[np.arange(len(rows)), rows["treated"]])
    expected = [literal.ghosh_lin(own, 8)["while-alive"] for _, own in rows.groupby("treated")]
    found = means(model, X, y, "while-alive", 8, propensity=classifier)
    assert found["mean"].tolist() == pytest.approx(expected, rel=1e-4)


def test_types_add_up_and_a_death_counts_once():
    rows = awkward_rows().query("treated < 2").assign(weight=1)
    kinds = {"a": rows, "b": rows.assign(count=rows["count"].to_numpy()[::-1])}
    both = pd.concat(kinds, names=["kind"]).reset_index("kind")
    X, y = by_interval(both, ["treated"], exact=True, stratum=both["kind"])
    model = joint().fit(X, y)
    each = means(model, X, y, "while-alive", 8, types="each")["mean"]
    whole = means(model, X, y, "composite", 8)["mean"]
    for arm in (0, 1):
        a, b = (literal.ghosh_lin(own[own["treated"] == arm], 8) for own in kinds.values())
        assert each[arm].tolist() == pytest.approx([a["while-alive"], b["while-alive"]])
        assert whole[arm] == pytest.approx(a["composite"] + b["total"])


def test_exposures_are_kept_or_set_to_1():
    rows = awkward_rows().query("treated < 2").assign(weight=1)
    X, y = by_interval(rows, ["treated"], exact=True, exposure=np.full(len(rows), 1.5))
    model = joint().fit(X, y)
    expected = pd.DataFrame([literal.ghosh_lin(own, 8) for _, own in rows.groupby("treated")])
    for estimand, exposure, divisor in [
        ("total", "observed", 1),
        ("total", "unit", 1.5),
        ("while-alive", "observed", 1.5),
        ("while-alive", "unit", 1.5),
    ]:
        found = means(model, X, y, estimand, 8, exposure=exposure)["mean"]
        assert found.tolist() == pytest.approx((expected[estimand] / divisor).tolist())


@pytest.mark.parametrize("estimand", ["hypothetical", "total", "while-alive"])
def test_the_unit_of_exposure_changes_nothing_even_for_those_without_a_visit(estimand):
    rows, found = rows_of(subjects()), []
    for unit in (1, 0.01):
        X, y = by_interval(rows, exposure=unit * (1 + rows["id"] % 3))
        per = unit if estimand == "while-alive" else None
        found.append(means(joint().fit(X, y), X, y, estimand, exposure="observed", per=per))
    pd.testing.assert_frame_equal(*found, rtol=1e-5)


def test_the_unit_of_time_changes_nothing():
    table = subjects()
    in_days = table.assign(end=365 * table["end"], times=365 * table["times"])
    (X, y), (_, y_days) = by_subject(table), by_subject(in_days)
    years = means(joint().fit(X, y), X, y, "while-alive")
    days = means(joint().fit(X, y_days), X, y_days, "while-alive", 730, per=365)
    pd.testing.assert_frame_equal(years, days, rtol=1e-5)


def test_an_arm_without_deaths_is_alive_throughout_with_a_lower_limit():
    table = subjects()
    table["died"] &= table["treated"] == 1
    X, y = by_subject(table)
    with warns("infinite-hazard-ratio"):
        model = joint().fit(X, y)
    alive = means(model, X, y, "time-alive", [0, 2])
    hazard = -np.log(0.025) / table["end"][table["treated"] == 0].sum()
    lower = quad(lambda time: np.exp(-hazard * time), 0, 2)[0]
    assert alive.loc[(0, 2), ["mean", "ci_lower", "ci_upper"]].tolist() == pytest.approx(
        [2, lower, 2]
    )
    assert alive.loc[(1, 2), "difference_upper"] < 0
    assert alive.xs(0, level="time")["ci_upper"].tolist() == [0, 0]
    total, composite = (means(model, X, y, name)["mean"] for name in ("total", "composite"))
    assert total[0] == composite[0]


def test_the_limit_of_a_time_alive_stays_within_the_time():
    table = subjects()
    table["died"] &= (table["treated"] == 1) | (
        table.index == table.query("died and treated == 0").index[0]
    )
    X, y = by_subject(table)
    assert means(joint().fit(X, y), X, y, "time-alive")["ci_upper"][0] == 2


def test_an_arm_without_events_has_an_upper_limit():
    table = subjects()
    table["counts"] *= table["treated"]
    X, y = by_subject(table, ["treated"])
    with ignoring("infinite-coefficient"):
        model = joint().fit(X, y)
        for estimand in ("total", "while-alive"):
            with warns("arm-without-events", level=0):
                found = means(model, X, y, estimand).loc[0]
            # Some 90 years were watched, in which a rate of 0.04 would have shown nothing.
            assert found["mean"] == 0
            assert 0.03 < found["ci_upper"] < 0.1
        dead = means(model, X, y, "composite")["mean"][0]
    rows = rows_of(table).query("treated == 0").assign(weight=1, count=0)
    assert dead == pytest.approx(literal.ghosh_lin(rows, 2)["composite"])


def test_a_time_past_an_arms_follow_up_is_refused_unless_all_have_died():
    rows = awkward_rows().query("treated == 0 or (treated == 1 and stop <= 7)").assign(weight=1)
    X, y = by_interval(rows, ["treated"], exact=True)
    with pytest.raises(ValueError, match="'treated' at 1 was followed past time 7, so"):
        means(joint().fit(X, y), X, y, "total", 10)
    rows["died"] |= (rows["treated"] == 1) & ~rows["id"].duplicated(keep="last")
    X, y = by_interval(rows, ["treated"], exact=True)
    model = joint().fit(X, y)
    for estimand, value in literal.ghosh_lin(rows.query("treated == 1"), 10).items():
        assert means(model, X, y, estimand, 10)["mean"][1] == pytest.approx(value)


def test_time_in_which_an_arm_was_not_followed_is_warned_of():
    rows = awkward_rows().query("treated < 2").assign(weight=1)
    rows[["start", "stop"]] += 2 * rows[["treated"]].to_numpy()
    rows = rows[rows["stop"] <= 14].copy()
    rows["died"] |= ~rows["id"].duplicated(keep="last")
    X, y = by_interval(rows, ["treated"], exact=True)
    model = joint().fit(X, y)
    for until in (8, 25):
        with warns("arm-not-followed", level=1, start=0, stop=2):
            found = means(model, X, y, "time-alive", until)["mean"][1]
        assert found == pytest.approx(
            literal.ghosh_lin(rows.query("treated == 1"), until)["time-alive"]
        )


def test_a_survival_of_0_before_others_enter_is_refused():
    rows = awkward_rows().query("treated < 2").assign(weight=1)
    rows[["start", "stop"]] += 2 * rows[["treated"]].to_numpy()
    rows.loc[-1] = pd.Series(
        {"id": 99, "start": 0, "stop": 1, "count": 0, "died": True, "treated": 1}
    )
    X, y = by_interval(rows.astype({"died": bool}), ["treated"], exact=True)
    with pytest.raises(ValueError, match="At time 1, all who were followed with 'treated' at 1"):
        means(joint().fit(X, y), X, y, "total", 8)


@pytest.mark.parametrize(
    ("estimand", "options", "message"),
    [
        ("total", {"delta": -1}, "delta must be 0 or a positive number"),
        ("hypothetical", {"delta": 2}, "estimand='hypothetical' takes no such factor"),
        ("time-alive", {"delta": 2}, "estimand='time-alive' takes no such factor"),
        ("total", {"delta": 2}, "everyone who died had their events counted to the end"),
        ("total", {"delta": 2, "method": "model"}, "delta changes the completed counts"),
        ("composite", {"per": 1}, "per scales a rate"),
        ("time-alive", {"types": "each"}, "counts no events, so types='each'"),
        ("time-alive", {"exposure": "observed"}, "counts no events, so exposure='observed'"),
        ("while-alive", {"time": [0, 1]}, "only times after 0"),
    ],
)
def test_an_option_without_a_meaning_is_refused(estimand, options, message):
    X, y = sp.datasets.make_deaths(80, exact=True, random_state=0)
    with pytest.raises(ValueError, match=message):
        means(joint().fit(X, y), X, y, estimand, **options)


def test_data_without_deaths_are_told_what_to_use():
    X, y = by_subject(subjects().assign(died=False))
    with pytest.raises(ValueError, match=r"these data have none.*estimand='hypothetical'"):
        means(sp.GammaFrailtyRegressor().fit(X, y), X, y, "total")


def test_fixed_effects_are_refused_for_the_joint_model():
    X, y = by_subject(subjects().assign(site=np.arange(120) % 4), ["treated", "site"])
    model = sp.FixedEffectsRegressor(absorb="site").fit(X, y)
    with pytest.raises(ValueError, match="Use JointFrailtyRegressor, with the absorbed column"):
        means(model, X, y, "total")
