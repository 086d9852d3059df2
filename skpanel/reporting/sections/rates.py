"""The report's section on each group's count and rate, both adjusted and as observed.

The adjusted figures are those expected if all the subjects had been in that group.
"""

import numpy as np
import pandas as pd

from ..._solvers.uncertainty.means import Interval
from ...base import MeanModel
from ...data.tables._interval_roles import TYPE
from ...trial._deaths import HYPOTHETICAL
from ...trial._group_means import BALANCE, GroupMeans
from ...trial._observed import observed_and_expected
from .. import _words as words
from .._analysis import Analysis
from .._document import PrintedColumn, PrintedTable, Section
from .._log import Refusal
from .._means import GROUP_CHANGES, group_means, is_resampled_for_means
from .headline import (
    MOST_IN_WORDS,
    add_headline,
    decimals_of_counts,
    decimals_of_rates,
    of_breakdown,
    ratios_of,
    span_of,
)

RATES = "The adjusted rates"
BY_JOINT_MODEL = (
    "These are the events that the subjects would have if none of them died. The joint frailty "
    "model supplies those that the dead would have gone on to have, which no data can check."
)
AS_DROP_OUT = (
    "These are the events that the subjects would have if none of them died. The model takes death "
    "for drop-out, so it finds too few events in a group whose frail subjects die."
)


def means_of(analysis: Analysis) -> GroupMeans | Refusal | None:
    """The adjusted means or why there are none; or None if the report is about coefficients."""
    is_about_means = analysis.of_groups or analysis.design.columns.empty
    if not (is_about_means and analysis.has_estimates):
        return None
    if not isinstance(analysis.estimator, MeanModel):
        return Refusal(f"The {analysis.entry.name} predicts no counts.")
    if analysis.of_groups and analysis.group_changes:
        return Refusal(GROUP_CHANGES)
    return analysis.log.attempt(RATES, lambda: group_means(analysis), bears_on_answer=True)


def the_rates(
    analysis: Analysis, found: GroupMeans | Refusal | None, has_totals: bool
) -> Section | None:
    """The means if nobody died. They give way to the totals, if the report `has_totals`."""
    if found is None:
        return None
    heading = "Adjusted rates, if nobody died" if analysis.has_deaths else "Adjusted rates"
    section = Section(heading, leads_the_answer=True)
    if isinstance(found, Refusal):
        section.blocks.append(f"There are none. {found.reason}")
        return section
    is_the_answer = not analysis.answers_by_coefficients(found)
    is_asked = analysis.request.estimand == HYPOTHETICAL
    leads = not has_totals or is_asked or found.before_and_after is not None
    if is_the_answer and leads:
        add_headline(section, analysis, found)
    elif is_the_answer:
        for breakdown in (one for one in found.breakdowns if one.column != TYPE):
            section.findings += of_breakdown(analysis, found, breakdown)
    if analysis.has_deaths:
        section.findings = [f"If nobody died: {text}" for text in section.findings]
        section.blocks.append(BY_JOINT_MODEL if analysis.is_joint_frailty else AS_DROP_OUT)
    section.blocks += [_introduction(analysis, found), _table(analysis, found, is_the_answer)]
    if not analysis.has_row_weights:
        _add_observed(section, analysis, found, leads)
    if found.breakdowns and analysis.of_groups and is_the_answer:
        section.blocks.append(breakdown_table(analysis, found, "Ratios within"))
    if analysis.request.propensity is not None and not has_totals:
        add_balance(section, analysis, found)
    section.methods.append(_method(analysis, found))
    return section


def _introduction(analysis: Analysis, found: GroupMeans) -> str:
    text = (
        f"The figures are for {span_of(analysis, found)}, whose end at least half of the subjects "
        "were seen to reach, and for a subject who stays."
    )
    if analysis.at_risk.exposure is not None:
        text += " Each subject keeps its own exposure."
    if not analysis.of_groups:
        return text
    tied = "counts are tied to those seen in that group and" if found.adjusted.is_calibrated else ""
    return (
        f"Each subject is put in each group in turn, and the model's {tied or 'counts are'} "
        "averaged. So the groups are compared on the same subjects, which they are not in the "
        f"first table and the curves. {text}"
    )


def group_column(analysis: Analysis) -> PrintedColumn:
    if analysis.group is None or not analysis.of_groups:
        return PrintedColumn.of_text("Subjects", ["All"])
    return PrintedColumn.of_text(str(analysis.group.name), analysis.level_names)


def intervals(
    analysis: Analysis, heading: str, rows: list[Interval], decimals: int = 2, factor: float = 1
) -> PrintedColumn:
    figures = factor * np.array([[one.estimate, one.lower, one.upper] for one in rows])
    return PrintedColumn.of_intervals(heading, analysis.request.level, figures, decimals)


def _table(analysis: Analysis, found: GroupMeans, has_ratios: bool) -> PrintedTable:
    request, arms = analysis.request, range(len(found.counts.mean))
    length, per = analysis.rate_unit
    counts = [found.counts.of_arm(arm, request.confidence) for arm in arms]
    rates = [found.rates.of_arm(arm, request.confidence) for arm in arms]
    of_rates = decimals_of_rates(found, length), length
    heading = f"Events in {analysis.duration(found.window.until - found.window.since)}"
    columns = [
        group_column(analysis),
        intervals(analysis, heading, counts, decimals_of_counts(found.counts)),
        intervals(analysis, f"Rate per {per}", rates, *of_rates),
    ]
    caption = "Events for each subject."
    if analysis.of_groups:
        differences = found.rates.compared("difference", request.confidence, request.multiplicity)
        columns.append(
            intervals(analysis, "Difference in rate", [Interval(), *differences], *of_rates)
        )
        if has_ratios:
            ratios = [Interval(), *ratios_of(analysis, found.counts)]
            columns.append(intervals(analysis, "Ratio", ratios))
        caption += f" Each group is compared with {columns[0].heading} = {analysis.level_names[0]}."
    return PrintedTable("Adjusted rates", caption, columns)


def _add_observed(section: Section, analysis: Analysis, found: GroupMeans, leads: bool) -> None:
    each = [observed_and_expected(copy, found.window) for copy in found.adjusted.copies]
    seen = pd.concat(each).groupby(level=0).mean()
    length, per = analysis.rate_unit
    seen["rate"] = length * seen["events"] / seen["time"]
    groups = group_column(analysis)
    decimals = decimals_of_rates(found, length)
    adjusted = [found.rates.of_arm(arm, analysis.request.confidence) for arm in seen.index]
    adjusted_rates = intervals(analysis, "Rate", adjusted, decimals, length)
    columns = [
        groups,
        PrintedColumn.of_numbers("Events seen", seen["events"]),
        PrintedColumn.of_numbers("Events expected", seen["expected"].round(6)),
        PrintedColumn.of_numbers(analysis.at_risk.heading, seen["time"]),
        PrintedColumn.of_numbers(f"Crude rate per {per}", seen["rate"]),
        PrintedColumn(
            f"Adjusted rate per {per}",
            [text.partition(" (")[0] for text in adjusted_rates.printed],
            {f"Adjusted rate per {per}": adjusted_rates.stored["Rate"]},
        ),
    ]
    caption = (
        "Each group's own subjects, over all the time that their events were counted. The expected "
        "events are those that the adjusted figures imply for these subjects over that time. A "
        "crude rate differs from an adjusted one as far as the group's covariates and follow-up "
        f"differ from everyone's, or the rate changes with time.{analysis.weighting}"
    )
    if analysis.has_deaths:
        caption += " If those who die are prone to events, fewer are seen than expected."
    section.blocks.append(PrintedTable("Observed and expected", caption, columns))
    if 1 < len(seen) <= MOST_IN_WORDS:
        section.findings.append(_of_crude(analysis, seen, per))
    # The joint frailty model expects such a gap, since the frail are not there to be seen.
    if analysis.is_joint_frailty or not leads:
        return
    for arm in np.flatnonzero((seen[["is_unexplained", "is_from_leaving"]] > 0.5).any(axis=1)):
        who = f"Subjects with {groups.heading} = {groups.printed[arm]}"
        gap = (
            f"{who if analysis.of_groups else 'The subjects'} had "
            f"{words.counted(seen['events'][arm], 'event')}, where the answer implies "
            f"{words.number(seen['expected'][arm])}."
        )
        if seen["is_unexplained"][arm] > 0.5:
            section.doubts.append(
                f"{gap} Neither chance nor who left explains that gap, so the answer may not hold "
                "for the whole follow-up. Look at the mean curves, and estimate the effect by "
                "period."
            )
        else:
            amount = "more" if seen["events"][arm] < seen["expected"][arm] else "fewer"
            section.findings.append(
                f"{gap} That is because those who left early had {amount} events than the rest, "
                "and the answer supposes that they would have gone on so. It does not hold if an "
                "event ends a subject's time at risk."
            )


def _of_crude(analysis: Analysis, seen: pd.DataFrame, per: str) -> str:
    groups = group_column(analysis)
    events = [words.number(count) for count in seen["events"]]
    events[0] = words.counted(seen["events"][0], "event")
    each = [
        f"{count} with {groups.heading} = {level}"
        for count, level in zip(events, groups.printed, strict=True)
    ]
    weighted = "weighted " if analysis.weighting else ""
    return (
        f"Over all of the follow-up and without adjustment, the {weighted}data have "
        f"{words.listed(each)}, at rates of {words.listed(list(map(words.number, seen['rate'])))} "
        f"per {per}."
    )


def breakdown_table(analysis: Analysis, found: GroupMeans, name: str) -> PrintedTable:
    confidence, rows = analysis.request.confidence, []
    for arm, comparison in enumerate(analysis.of_groups, 1):
        for breakdown in found.breakdowns:
            for label, means in breakdown.means.items():
                events = [means.of_arm(k, confidence).estimate for k in (0, arm)]
                if breakdown.has_changes:
                    label, events = f"{label}, as a ratio of ratios", [np.nan, np.nan]
                rows.append((comparison.label, label, *events, ratios_of(analysis, means)[arm - 1]))
    compared, labels, in_reference, in_group, ratios = map(list, zip(*rows, strict=True))
    columns = [
        PrintedColumn.of_text("Comparison", compared),
        PrintedColumn.of_text("Within", labels),
        PrintedColumn.of_numbers("Events in the reference group", in_reference),
        PrintedColumn.of_numbers("Events in this group", in_group),
        intervals(analysis, "Ratio", ratios),
        PrintedColumn.of_p_values([ratio.p_value for ratio in ratios]),
    ]
    caption = (
        "Adjusted events for each subject of a subgroup, or of each type. The intervals and "
        "p-values do not allow for the number of subgroups. There is no ratio "
        "where a group has fewer than two subjects."
    )
    return PrintedTable(name, caption, columns, is_grouped=True)


def add_balance(section: Section, analysis: Analysis, found: GroupMeans) -> None:
    balance, sizes = found.adjusted.balance().reset_index(), found.adjusted.effective_sizes()
    groups = group_column(analysis)
    levels = dict(zip(found.adjusted.copies[0].arms.levels, groups.printed, strict=True))
    columns = [
        PrintedColumn.of_text("Column", balance["column"]),
        PrintedColumn.of_text(groups.heading, balance["level"].map(levels)),
        *(
            PrintedColumn.of_numbers(f"{name.capitalize()} weighting", balance[name], _two_decimals)
            for name in ("before", "after")
        ),
    ]
    each = [
        f"{words.number(n)} with {groups.heading} = {level}"
        for level, n in zip(groups.printed, sizes, strict=True)
    ]
    caption = (
        f"The balance. Each figure is a group's mean less that of {groups.heading} = "
        f"{analysis.level_names[0]}, in standard deviations; under {BALANCE} is usually taken as "
        "balanced."
    )
    section.findings.append(
        f"The subjects are weighted by their chance of their own {groups.heading}, given "
        f"{_weighted_for(found)}."
    )
    section.blocks += [
        "Each subject is also weighted by the inverse of its chance of being in its own group. The "
        f"weights leave an effective sample size of {words.listed(each)}.",
        PrintedTable("Balance", caption, columns),
    ]
    worst = balance.iloc[int(balance["after"].abs().argmax())]
    left = (
        f"After weighting, the groups still differ in {worst['column']} by "
        f"{abs(worst['after']):.2f} standard deviations"
    )
    cure = "Try its logarithm, a spline or an interaction in the propensity."
    if abs(worst["after"]) > found.most_imbalance:
        section.doubts.append(f"{left}, so the propensity does not fit. {cure}")
    elif abs(worst["after"]) > BALANCE:
        section.limits.append(f"{left}, where under {BALANCE} is usual. {cure}")


def _weighted_for(found: GroupMeans) -> str:
    return words.terms(found.adjusted.balance().index.get_level_values("column"))


def _two_decimals(value: float) -> str:
    return f"{value:z.2f}".replace("-", "−")


def _method(analysis: Analysis, found: GroupMeans) -> str:
    text = "Adjusted rates average the model's means over the subjects' covariates"
    if found.adjusted.is_calibrated:
        text += (
            ", after calibrating them in each group by a Poisson regression of the counts, which "
            "are completed for those who left"
        )
    if (propensity := found.adjusted.copies[0].propensity) is not None:
        source = propensity.classifier.replace("LogisticRegression", "logistic regression", 1)
        text += f", with inverse probability weights by {source} on {_weighted_for(found)}"
    how = (
        f", by {analysis.request.n_resamples} random weightings"
        if is_resampled_for_means(analysis)
        else ""
    )
    return f"{text}. Their intervals allow for the fit and for the sample of subjects{how}."
