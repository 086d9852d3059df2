"""The sentences of a report, against counts from the raw table."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skpanel as sp

from ..cases import path_of, table_of
from ..imperfect import dose_after_counts, weights_of_doses
from ..studies import data_file
from ..trials import marker, with_blanks

NUMBER = r"(\d[\d,]*\.?\d*)"


@pytest.mark.parametrize(
    "model", ["--group drug --formula 'drug + drug:type'", "--group arm --formula 'arm + arm:type'"]
)
def test_two_types(report, model):
    out, _ = report(path_of("two_types"), f"--id id --time month --count mild severe {model}")
    assert f"had {330 / 280:.2f} times as many" in out
    assert re.search(r"is 1\.28 \(.*?\) for type = mild and 0\.33 \(.*?\) for type = severe", out)


@pytest.mark.parametrize("model", ["gamma-frailty", "poisson-likelihood"])
def test_each_type_has_its_ratio_though_the_model_has_one(report, model):
    flags = f"--id id --time month --count mild severe --group arm --model {model}"
    assert re.search(r"is 1\.28 .* and 0\.33 ", report(path_of("two_types"), flags)[0])


INTERACTION = "--id patient --time month --count attacks --group arm --reference arm=placebo"


def test_an_interaction(report):
    out, book = report(path_of("interaction"), f"{INTERACTION} --formula 'arm * stage'")
    assert f"had {173 / 345:.2f} times as many" in out
    assert re.search(r"is 1\.39 \(.*?\) for stage = mild and 0\.36 \(.*?\) for stage = severe", out)
    assert_allclose(book["Other models"]["Estimate"], 173 / 345)
    assert "1.00 times" not in book["text"]


def test_a_model_without_means_gives_each_subgroups_ratio_and_says_so(report):
    flags = f"{INTERACTION} --formula 'arm * stage' --model sun-wei"
    out, _ = report(path_of("interaction"), flags)
    assert re.findall(rf"For stage = (\w+), .*? had {NUMBER} times", out) == [
        ("mild", "1.39"),
        ("severe", "0.36"),
    ]
    assert "from the model's coefficients" in out


@pytest.mark.parametrize(
    "model",
    [
        "--formula 'treated + treated:post'",
        "--formula 'treated * post' --param baseline=constant",
        "--formula 'treated:post' --model fixed-effects",
    ],
)
def test_before_and_after(report, model):
    flags = f"--id site --time period --count crashes --group treated --varying post {model}"
    out, book = report(path_of("before_after"), flags)
    assert re.findall(rf"had {NUMBER} times as many", out) == ["0.46"]
    assert "ratio of ratios" in out
    if "fixed" not in model:
        assert_allclose(book["Other models"]["Estimate"], 174 / 330 / (237 / 207), 1e-6)


def test_hours_run(report):
    flags = "--id pump --time month --count faults --total-exposure hours"
    out, book = report(path_of("hours_run"), f"{flags} --group make")
    assert re.search(r"4\.3 events with make = A .* and 3\.1 with make = B", out)
    assert re.search(r"rates are 1\.07 \(.*?\) and 0\.77 \(.*?\) per 1,000 hours", out)
    assert book["Observed and expected"]["Events seen"].tolist() == [43, 31]
    out, _ = report(path_of("hours_run"), flags)
    assert re.search(r"would have 3\.7 events .* rate is 0\.92 \(.*?\) per 1,000 hours", out)


def random_trial(seed):
    """A table, the flags that read it, and its columns of counts."""
    rng = np.random.default_rng([seed, 34])
    has = {name: rng.random() < 0.5 for name in ["type", "stage", "exposure", "weights", "marker"]}
    labels = [["placebo", "drug"], [1, 2], ["0", "10 mg", "5 mg"], ["Ä", "b c"]][rng.integers(4)]
    n, visits = 360, np.cumsum(rng.integers(1, 9, 3)) * rng.choice([0.25, 1, 30])
    arm, stage = np.arange(n) % len(labels), np.arange(n) // 6 % 2
    # Each block of six shares all but its arms, so the raw table is not confounded by chance.
    z, weight = np.repeat([rng.normal(size=n // 6), rng.integers(1, 5, n // 6)], 6, axis=1)
    table = pd.DataFrame({"id": range(n), "arm": np.array(labels)[arm], "marker": np.exp(z)})
    table["stage"], table["weight"] = np.where(stage, "late", "early"), weight
    table = table.loc[table.index.repeat(3)].assign(time=np.tile(visits, n))
    size = np.repeat(rng.lognormal(3, 0.7, n // 6), 18) * rng.uniform(0.8, 1.2, 3 * n)
    length = np.tile(np.diff(visits, prepend=0), n)
    table["hours"] = size * length if has["exposure"] else length
    counts = ["mild", "severe"] if has["type"] else ["events"]
    frailty = rng.gamma(2, 0.5, n) * np.exp(0.6 * z * has["marker"])
    for name in counts:
        effects = rng.normal(0, 0.7, (len(labels), 2))[arm, stage * has["stage"]]
        rate = np.repeat(frailty * np.exp(effects), 3) * table["hours"] / table["hours"].mean()
        table[name] = rng.poisson(2 * rate)

    group = "C(arm)" if labels[0] == 1 else "arm"
    terms = [group, *["marker"] * has["marker"]]
    terms += [f"{group} * {name}" for name in ("stage", "type") if has[name] and rng.random() < 0.7]
    flags = f"--id id --time time --count {' '.join(counts)} --group arm"
    flags += f" --reference 'arm={labels[0]}' --formula '{' + '.join(terms)}'"
    flags += f" --model {rng.choice(['gamma-frailty', 'gamma-frailty', 'poisson-likelihood'])}"
    flags += f" --param baseline={rng.choice(['step', 'spline', 'constant'])}"
    flags += " --total-exposure hours" * has["exposure"]
    if has["weights"]:
        flags += f" --sample-weight weight --weight-type {rng.choice(['frequency', 'probability'])}"
    else:
        table["weight"] = 1
    return table.assign(arm=table["arm"].astype(str)), flags, counts


def as_numbers(found):
    return [float(text.replace(",", "")) for text in found]


def assert_printed(texts, values):
    """Each text is its value, rounded."""
    for text, value in zip(texts, values, strict=True):
        decimals = len(text.partition(".")[2])
        assert text == f"{value:,.{decimals}f}"


@pytest.mark.parametrize("seed", range(40))
def test_every_answer_is_near_the_count_from_the_raw_table(report, seed):
    table, flags, counts = random_trial(seed)
    out, book = report(table, flags)
    rates, seen = book["Adjusted rates"], book["Observed and expected"]
    levels = rates["arm"].astype(str).tolist()

    def by_hand(rows, columns):
        weighted = rows[[*columns, "hours"]].mul(rows["weight"], axis=0).groupby(rows["arm"]).sum()
        subjects = rows["weight"].groupby(rows["arm"]).sum() / 3
        events = weighted[columns].sum(axis=1)
        return (events / subjects)[levels], (events / weighted["hours"])[levels], events[levels]

    means, crude, events = by_hand(table, counts)
    ratios = re.findall(rf"had {NUMBER} times as many", out)
    assert_allclose(as_numbers(ratios), (crude / crude.iloc[0])[1:], rtol=0.05, atol=0.005)
    sentence = re.search(r"would have (.*?)\. (?:That is at|The rates)", out)[1]
    printed = re.findall(rf"{NUMBER} (?:events )?with arm", sentence)
    assert_allclose(as_numbers(printed), means, rtol=0.05, atol=0.05)
    per = re.search(rf"The rates are (.*?) per (?:{NUMBER} )?", out)
    printed_rates, length = re.findall(rf"{NUMBER} \(", per[1]), as_numbers([per[2] or "1"])[0]
    assert_allclose(as_numbers(printed_rates), length * crude, rtol=0.05, atol=0.005)
    scale = 1 / table["weight"].mean() if "probability" in flags else 1
    assert_allclose(seen["Events seen"], scale * events)
    assert_allclose(seen["Events expected"], scale * events, 0.03)

    # The numbers that two sections share.
    assert_printed(ratios, rates["Ratio"][1:])
    assert_printed(printed, rates.filter(like="Events in").iloc[:, 0])
    assert_printed(printed_rates, rates.filter(like="Rate per").iloc[:, 0])
    assert_allclose(
        seen.filter(like="Adjusted").iloc[:, 0], rates.filter(like="Rate per").iloc[:, 0]
    )
    in_means = rates.filter(like="Events in").iloc[:, 0]
    assert_allclose(rates["Ratio"][1:], in_means[1:] / in_means[0])
    others = book["Other models"]
    shared = ["Estimate", "Estimate, lower 95% limit"], ["Ratio", "Ratio, lower 95% limit"]
    assert_allclose(others[others["Model"].str.contains("main")][shared[0]], rates[shared[1]][1:])
    study = book["Study"].set_index(book["Study"].columns[0]).drop(columns="All")
    assert_allclose(study.loc["Events"], seen["Events seen"])
    assert_allclose(
        study.filter(like="unadjusted", axis=0).iloc[0], seen.filter(like="Crude").iloc[:, 0]
    )
    assert ("The figures are weighted" in book["text"]) == ("weight" in flags)

    assert ("Ratios within" in book) == (len(counts) > 1 or "stage" in flags)
    for _, row in book.get("Ratios within", pd.DataFrame()).iterrows():
        column, value = row["Within"].split(" = ")
        own = (
            by_hand(table, [value])
            if column == "type"
            else by_hand(table[table[column] == value], counts)
        )
        level = re.fullmatch("arm = (.*) against .*", row["Comparison"])[1]
        assert_allclose(row["Ratio"], own[1][level] / own[1].iloc[0], 0.07)
        assert_allclose(row["Events in this group"], own[0][level], 0.07)


def test_the_bladder_trial_expects_about_the_events_that_it_saw(report):
    flags = "--id id --time month --count new_tumors --group thiotepa --covariates number size"
    seen = report(data_file("bladder_85.csv"), flags)[1]["Observed and expected"]
    assert seen["Events seen"].tolist() == [283, 119]
    assert_allclose(seen["Events expected"], [283, 119], 0.1)


COLUMNS = "--id id --time time --count count"


def test_a_gap_that_nothing_explains_is_a_doubt_and_comes_first(report):
    """The drug stops working after the median last visit, and then does harm."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": np.repeat(range(400), 4), "time": np.tile([1, 2, 3, 4], 400)})
    table = table[(table["time"] < 3) | (table["id"] % 10 < 4)].assign(arm=table["id"] % 2)
    table["count"] = rng.poisson(np.where(table["time"] < 3, 0.5, 3) ** table["arm"] * 2)
    out, book = report(table, f"{COLUMNS} --group arm")
    events = table.loc[table["arm"] == 1, "count"].sum()
    assert out.index(f"arm = 1 had {events:,} events, where the answer") < out.index(
        "times as many"
    )
    assert book["text"].index("Neither chance nor") < book["text"].index("times as many")


def test_frequencies_reach_the_forecast(report):
    table = sp.panel_to_frame(*marker(0, 60)).assign(weight=lambda rows: rows["id"] % 4 + 1)
    flags = f"{COLUMNS} --group arm --horizon 2 --param baseline=constant"
    short = report(table, f"{flags} --sample-weight weight")
    long = table.loc[table.index.repeat(table["weight"])]
    long["id"] += 100 * long.groupby(level=0).cumcount()
    long = report(long, flags)
    for sheet in ("Forecast", "Backtest", "Adjusted rates", "Observed and expected"):
        pd.testing.assert_frame_equal(short[1][sheet], long[1][sheet], rtol=1e-5)
    assert short[0].startswith("study.csv: 150 subjects, 600 visits")


def test_an_arm_without_events_has_a_limit(report):
    table = sp.panel_to_frame(*marker(0, 60, rate=0.2))
    out, book = report(
        table.assign(count=table["count"] * (1 - table["arm"])), f"{COLUMNS} --group arm"
    )
    assert re.search(r"arm = 1 had no events\. The data fit up to 0\.\d+ times", out)
    assert book["Adjusted rates"].iloc[1, 1:3].tolist() == [0, 0]
    assert "merge" not in book["text"]


def test_a_subgroup_without_events_in_one_arm_leaves_the_answer(report):
    table = table_of("interaction")
    table.loc[(table["arm"] != "placebo") & (table["stage"] == "mild"), "attacks"] = 0
    out, book = report(table, f"{INTERACTION} --formula 'arm * stage'")
    totals = table.groupby(table["arm"] != "placebo")["attacks"].sum()
    assert f"had {totals[True] / totals[False]:.2f} times as many" in out
    assert re.search(r"is 0\.0+ \(0\.0+ to 0\.\d+\) for stage = mild", out)
    assert "merge" not in book["text"]


def test_a_site_without_events_leaves_the_answer_with_a_doubt(report):
    table = sp.panel_to_frame(*marker(0, 200)).assign(site=lambda rows: 1 * (rows["id"] < 20))
    table["count"] *= 1 - table["site"]
    out, _ = report(table, f"{COLUMNS} --group arm --covariates site")
    means = table[table["site"] == 0].groupby("arm")["count"].mean()
    assert f"had {means[1] / means[0]:.2f} times as many" in out
    assert "Doubt: The coefficient of 'site' is infinite" in out


def test_a_subgroup_with_one_subject_of_an_arm_has_no_ratio(report):
    X, y = marker(0, 80, rate=3)
    rare = [*np.flatnonzero(X["arm"] == 0)[:5], np.flatnonzero(X["arm"] == 1)[0]]
    table = sp.panel_to_frame(X.assign(rare=1 * X.index.isin(rare)), y)
    out, book = report(table, f"{COLUMNS} --group arm --formula 'arm * rare'")
    assert "unknown for rare = 1" in out
    assert book["Ratios within"]["Events in this group"].isna().tolist() == [False, True]


def test_a_ratio_of_ratios_is_broken_down_into_ratios_of_ratios(report):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": np.repeat(range(60), 4), "time": np.tile([1, 2, 3, 4], 60)})
    table = table.assign(arm=table["id"] % 2, post=1 * (table["time"] > 2))
    for name, ratio in {"minor": 0.5, "major": 1.5}.items():
        table[name] = rng.poisson(3 * 3 ** table["arm"] * ratio ** (table["arm"] * table["post"]))
    flags = "--id id --time time --count minor major --varying post --group arm"
    out, _ = report(table, f"{flags} --formula 'arm * post'")
    totals = table.groupby(["post", "arm"])[["minor", "major"]].sum()
    change = totals.loc[1] / totals.loc[0]
    minor, major = change.loc[1] / change.loc[0]
    assert re.search(rf"ratio of ratios is {major:.2f} .* major and {minor:.2f} ", out)


def test_a_gap_that_comes_from_who_left_is_explained(report):
    """Each subject leaves at its first event."""
    rng = np.random.default_rng(0)
    frailty = rng.gamma(0.5, 2, 1000)
    table = pd.DataFrame({"id": np.repeat(range(1000), 8), "time": np.tile(range(1, 9), 1000)})
    table = table.assign(arm=table["id"] % 2, count=rng.poisson(0.15 * frailty[table["id"]]))
    table = table[table.groupby("id")["count"].cumsum() - table["count"] < 2]
    out, _ = report(table, f"{COLUMNS} --group arm")
    events = table.loc[table["arm"] == 0, "count"].sum()
    assert re.search(rf"had {events} events, where .*? those who left early had more", out)


def test_a_coefficient_with_another_conclusion_is_pointed_out(report):
    """The drug halves the rate of all but the few who have most of the events."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": range(200), "time": 1, "arm": np.arange(200) % 2})
    table["x"] = np.where(table["id"] < 10, 4, 0)
    mean = np.where(table["x"] > 0, 300 * rng.gamma(2, 0.5, 200), 6 * 0.5 ** table["arm"])
    out, _ = report(table.assign(count=rng.poisson(mean)), f"{COLUMNS} --group arm --covariates x")
    assert "That does not show a difference" in out
    assert re.search(r"coefficient for arm = 1 against 0, a ratio of 0\.5\d .* shows a clear", out)


def test_a_propensity_with_its_balance(report):
    X, y = marker(0, 2000, confounded=True)
    out, book = report(sp.panel_to_frame(X, y), f"{COLUMNS} --group arm --propensity z")
    assert abs(float(re.search(rf"had {NUMBER} times", out)[1]) - np.exp(-0.3)) < 0.08
    assert "doubt" not in out
    before, after = book["Balance"].iloc[0, 2:]
    assert before > 0.8 > 0.1 > abs(after)
    assert "effective sample size" in book["text"]
    assert "weighted by their chance of their own arm, given z." in out
    assert "weights by logistic regression on z." in book["text"]
    assert "No other model is fitted with a propensity" in book["text"]
    out, _ = report(sp.panel_to_frame(X, y), f"{COLUMNS} --group arm --propensity 'I(z>1)+I(z**2)'")
    assert "After weighting" not in out
    skewed = sp.panel_to_frame(X.assign(z=np.exp(2 * X["z"].clip(upper=1.5))), y)
    assert "still differ in z" in report(skewed, f"{COLUMNS} --group arm --propensity z")[1]["text"]
    table = sp.panel_to_frame(X.assign(site=X["arm"] * (X["z"] > 1)), y)
    assert "no chance of 'arm'" in report(table, f"{COLUMNS} --group arm --propensity site", 2)
    assert "cannot use it" in report(table, f"{COLUMNS} --group arm --propensity arm", 2)
    assert "with --group" in report(table, f"{COLUMNS} --propensity z", 2)


def test_imputed_blanks(report):
    X, y = with_blanks(0, 1500)
    flags = f"{COLUMNS} --group arm --covariates z --missing impute --imputations 5"
    out, book = report(sp.panel_to_frame(X, y), flags)
    assert abs(float(re.search(rf"had {NUMBER} times", out)[1]) - np.exp(-0.3)) < 0.08
    assert f"imputed 5 times, in z for {X['z'].isna().sum()} subjects" in book["text"]
    assert "'z' is wholly blank" in report(sp.panel_to_frame(X.assign(z=np.nan), y), flags, 2)
    blank_arm = sp.panel_to_frame(X.assign(arm=X["arm"].mask(X.index == 3)), y)
    assert "Subject 3 has a missing value (NaN) in column 'arm'" in report(blank_arm, flags, 2)


def test_several_groups_get_dunnetts_intervals(report):
    table = sp.panel_to_frame(*marker(0)).assign(arm=lambda rows: rows["id"] % 3)
    plain, dunnett = (
        report(table, f"{COLUMNS} --group arm {flag}") for flag in ("", "--multiplicity dunnett")
    )
    upper = [book["Adjusted rates"]["Ratio, upper 95% limit"][1:] for _, book in (plain, dunnett)]
    assert (upper[1] > upper[0]).all()
    assert_printed(re.findall(rf"to {NUMBER}, p", dunnett[0]), upper[1])
    assert "by Dunnett's method" in dunnett[0]
    error = report(table, f"{COLUMNS} --covariates z --multiplicity holm", 2)
    assert "--multiplicity is for groups that are compared with a reference" in error


def test_a_marginal_structural_model(report):
    X, y, _ = dose_after_counts(0, -0.5, (0.25, 0.65))
    weight = weights_of_doses(X, y)
    flags = f"{COLUMNS} --group arm --varying arm --model poisson-likelihood"
    flags += " --sample-weight weight --weight-type probability"
    out, _ = report(sp.panel_to_frame(X.assign(weight=weight), y), flags)
    fit = sp.PoissonLikelihoodRegressor(weight_type="probability").fit(X[["arm"]], y, weight)
    assert f"had {np.exp(fit.coef_[0]):.2f} times" in out
    assert "The group changes within subjects" in out
    assert "coefficients of a marginal structural model" in out
    assert "doubt" not in out
