"""What a report says when subjects die, against counts from the raw table."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skpanel as sp

from ..studies import data_file
from .pages import Page, sheets, text_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
READ = "--id id --time month --count n --follow-up end --terminal died --unit months"
BY_ARM = f"{READ} --group arm"
HF_ACTION = "--id id --since since --time year --count status --event 1 --terminal-event 2"


def trial(hazards=(0.2, 1.0), rates=(1, 1, 1), n=600):
    """Visits every four months for two years. Those who die before the first have a blank row."""
    rng, rows = np.random.default_rng(0), []
    for i in range(n):
        arm, frailty = i % len(hazards), rng.gamma(1.25, 0.8)
        death = 12 * rng.exponential() / (hazards[arm] * frailty) if hazards[arm] else np.inf
        own = {"id": i, "arm": "abc"[arm], "end": min(death, 24), "died": int(death < 24)}
        own |= {"sex": "fm"[i // 6 % 2], "age": rng.normal(), "copies": 1 + i % 5, "site": i % 23}
        for month in range(4, int(own["end"]) + 1, 4) or [np.nan]:
            counts = rng.poisson(frailty * rates[arm], 2) if month > 0 else [np.nan] * 2
            rows.append(own | {"month": month, "n": counts[0], "other": counts[1]})
    return pd.DataFrame(rows)


def opening(table, weight=None):
    """How the deaths by arm are to be told."""
    each = table.drop_duplicates("id")
    copies = pd.Series(1, each.index) if weight is None else each[weight]
    died, n = ((copies * v).groupby(each["arm"]).sum() for v in (each["died"], 1))
    return [f"{died[arm]} of {n[arm]} with arm = {arm} (" for arm in n.index]


def test_the_bladder_trial_shows_its_deaths_first(report):
    table = pd.read_csv(data_file("bladder_85.csv"))
    each = table.groupby(["thiotepa", "id"])["death"].max().groupby("thiotepa")
    assert (each.sum().tolist(), each.size().tolist()) == ([10, 12], [47, 38])
    flags = "--id id --time month --count new_tumors --terminal death --group thiotepa"
    out, book = report(table, f"{flags} --covariates number size --resamples 20")
    assert "the joint model of the survivors" in out
    first = out.partition(" events ")[2].partition(". ")[0]
    assert "10 of 47 with thiotepa = 0 (21%) and 12 of 38 with thiotepa = 1 (32%)" in first
    assert book["Deaths"]["Deaths"].tolist() == [10, 12]
    assert "analysed by the joint frailty model" in book["text"]
    assert "less time alive" not in out


def test_hf_action_has_coxs_ratio_and_not_the_joint_models(report):
    out, book = report(data_file("hf_action.csv"), f"{HF_ACTION} --group exercise")
    ratio, _, upper = book["Hazard ratios"].iloc[0, 1:4]
    assert_allclose([np.log(ratio), np.log(upper / ratio) / 1.96], [-0.430111, 0.1837], 1e-3)
    assert "exercise = 1 against 0 is 0.65 (95% interval 0.45 to 0.93" in out
    assert book["Effects on death"].iloc[0, 1] < 0.97 * ratio
    # Every event was seen, and those who lived longer did not have more.
    assert "last visit" not in out
    assert "longer life" not in out
    assert "counted to the end" in report(data_file("hf_action.csv"), f"{HF_ACTION} --delta 2", 2)


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--model poisson-likelihood",
        "--model weighted-rank",
        "--model fixed-effects --absorb site",
        "--count other",
        "--formula arm*sex",
        "--propensity age --cluster site",
        "--sample-weight copies",
    ],
)
def test_a_drug_that_kills_the_frail_is_not_called_a_benefit(report, flags):
    table = trial()
    out, book = report(table, f"{BY_ARM} {flags}")
    places = [out.index(text) for text in opening(table, "copies" if "copies" in flags else None)]
    places.append(out.index("The hazard ratio of death for arm = b against a is"))
    places.append(re.search("arm = b had fewer events may (only|partly) mean less time", out).end())
    places.append(re.search(r"times as (many|high)", out).start())
    assert places == sorted(places)
    assert out[out.index("Follow-up ended") : places[2]].strip() in book["text"]


def test_the_totals_are_the_events_seen_and_those_filled_in(report):
    """Nobody leaves, so a total without the filled-in events is the arm's plain mean."""
    table = trial()
    out, book = report(table, f"{BY_ARM} --count other")
    seen = table.groupby("arm")[["n", "other"]].sum().sum(axis=1).to_numpy() / 300
    alive = table.drop_duplicates("id").groupby("arm")["end"].mean().to_numpy()
    by_delta = book["Events before a death"].groupby("Supposing")["Total events"].agg(list)
    assert_allclose(by_delta["delta = 0"], seen, 1e-6)
    rate, total, _, time = book["Events and time alive"]["Estimate"].to_numpy().reshape(4, 2)
    assert_allclose([time, rate], [alive, total / alive], 1e-6)
    filled = 1 - seen / total
    assert f"make up {filled[0]:.0%} of the total with arm = a and {filled[1]:.0%} with" in out
    assert f"less time alive: {alive[1]:.1f} months against {alive[0]:.1f}," in out
    assert f"it is {total[0]:.2f} events with arm = a" in out

    out, book = report(table, f"{BY_ARM} --count other --delta 3 --estimand composite")
    surged = book["Events and time alive"]["Estimate"].to_numpy().reshape(4, 2)
    died = table.drop_duplicates("id").groupby("arm")["died"].mean().to_numpy()
    assert_allclose(surged[1:3], seen + 3 * (total - seen) + np.outer([0, 1], died), 1e-6)
    assert out.index("The composite count is") < out.index("The while-alive rate is")


@pytest.mark.parametrize(
    ("hazards", "rates", "said"),
    [
        ((1.0, 0.2), (1, 1), "more events may only mean longer life"),
        ((0.2, 1.0), (1, 0.3), "fewer events may partly mean less time alive"),
        ((1.0, 0.2), (1, 0.2), None),
        ((0.01, 0.01), (1, 0.3), None),
    ],
)
def test_survival_is_blamed_only_where_it_could_be_the_cause(report, hazards, rates, said):
    out, _ = report(trial(hazards, rates), BY_ARM)
    assert re.findall(r"\w+ events may \w+ mean (?:longer life|less time alive)", out) == (
        [said] if said else []
    )


def test_models_that_take_death_for_drop_out_are_not_counted(report):
    out, book = report(trial(), BY_ARM)
    assert "Gamma frailty model (not counted)" in book["Other models"]["Model"].tolist()
    assert "Not counted, for taking death as drop-out: the gamma frailty model" in book["text"]
    assert "contradict" not in out


def test_three_arms_of_which_one_has_no_deaths(report):
    table = trial((0.2, 0.4, 0), n=300)
    out, _ = report(table, BY_ARM)
    assert all(text in out for text in opening(table))
    assert "Nobody with arm = c died while both groups were followed" in out
    assert "That is more than chance explains" in out


def test_a_single_death(report):
    table = trial((0, 0), n=60)
    table["died"] = 1 * (table["id"] == 1)
    out, book = report(table, f"{BY_ARM} --covariates age")
    assert all(text in out for text in opening(table))
    assert "Chance could explain that" in out
    assert "The total is" in out
    assert "Counted despite taking death as drop-out" in book["text"]


def test_a_fleet_without_groups_has_its_losses_and_a_forecast(report):
    table = trial(n=200)
    out, book = report(table, f"{READ} --horizon 4")
    lost = table.drop_duplicates("id").set_index("id")["died"]
    assert f"for {lost.sum()} of the 200 subjects" in out
    ahead = book["Forecast by subject"].set_index("Subject")["Events to come"]
    assert ((ahead == 0) == (lost[ahead.index] == 1)).all()
    assert "supposes that nobody else will have one" in book["text"]
    assert "That is if nobody else dies, or is scrapped, in that time." in out


def test_imputed_covariates_are_pooled_in_the_hazard_ratio(report):
    table = trial(n=200)
    whole = report(table, f"{BY_ARM} --covariates age")[1]["Hazard ratios"].iloc[0, 1:4]
    table.loc[table["id"] % 9 == 0, "age"] = np.nan
    out, book = report(table, f"{BY_ARM} --covariates age --missing impute --imputations 2")
    assert all(text in out for text in opening(table))
    assert_allclose(book["Hazard ratios"].iloc[0, 1:4].tolist(), whole.tolist(), 0.05)


@pytest.mark.parametrize("flag", ["--estimand total", "--delta 2"])
def test_an_estimand_or_delta_is_never_ignored(report, flag):
    assert "these data have none" in report(trial((0, 0), n=40), f"{BY_ARM} {flag}", 2)
    fixed = f"{BY_ARM} {flag} --model fixed-effects --absorb sex"
    assert "cannot use this --" in report(trial(n=60), fixed, 2)


def test_the_page_agrees_with_its_code_the_workbook_and_adjusted_means(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y = sp.datasets.make_deaths(random_state=0)
    model = sp.GammaFrailtyRegressor().fit(X, y)
    options = {"by": "treated", "estimand": "total", "delta": 2.0}
    page = Page(sp.report(model, X, y, "a.html", n_resamples=0, **options))
    assert "Alive (%)" in page.figures[0]
    assert "Total events per subject" in page.figures[0]
    code = "import skpanel" + page.sections["Methods"].partition("import skpanel")[2]
    exec(code.replace("a.html", "a.xlsx"), {"X": X, "y": y})
    answer = text_of(tmp_path / "a.xlsx").partition("\nThe data\n")[0].partition("The answer\n")[2]
    assert page.answer.split()[2:] == answer.split()
    found = sheets(tmp_path / "a.xlsx")["Events and time alive"].query("Measure == 'Total events'")
    assert_allclose(found["Estimate"], sp.adjusted_means(model, X, y, 2, **options)["mean"])


@pytest.mark.parametrize("rate", [1, 0.4])
def test_a_rate_that_only_a_longer_life_lowers_is_explained(report, rate):
    # All the events come in the first month, before anyone dies, and arm b lives longer.
    k = np.arange(200)
    end = np.minimum(1 + (k + 1) / np.where(k % 2, 4, 12), 24)
    own = pd.DataFrame({"id": k, "arm": np.array(["a", "b"])[k % 2], "end": end})
    own["died"] = 1 * (end < 24) * (k % 10 > 1)
    early = np.round(k // 2 % 7 * np.where(k % 2, rate, 1))
    table = pd.concat([own.assign(month=1, n=early), own.assign(month=end, n=0)])
    out, _ = report(table, BY_ARM)
    assert ("the lower rate while alive may only mean a longer life" in out) == (rate == 1)


@pytest.mark.parametrize("flags", ["", "--follow-up end"])
def test_deaths_without_times_of_their_own_are_said_to_be_at_visits(report, flags):
    table = trial(n=100).dropna(subset="month")
    out, _ = report(table, f"--id id --time month --count n --terminal died {flags}")
    assert ("Each death is taken to be at the subject's last visit" in out) == (not flags)


def test_a_benefit_is_not_denied_for_deaths_that_chance_explains(tmp_path):
    """In this study only the total is clear: neither survival nor the ratio at equal frailty is."""
    X, y = sp.datasets.make_deaths(300, coef=-0.25, hazard_ratio=1.1, random_state=37)
    model = sp.JointFrailtyRegressor().fit(X, y)
    assert (model.summary(part="all")["p_value"] > 0.1).all()
    path = sp.report(model, X, y, tmp_path / "page.html", by="treated", n_resamples=0)
    text = " ".join(path.read_text("utf-8").split())
    assert "may only mean less time alive" in text
    assert "so the benefit may be real" in text
    assert "no evidence of benefit" not in text
