"""The report's section on the events that really happen, where the dead have no more."""

from functools import partial

import numpy as np

from ..._models import Scale
from ..._solvers.uncertainty.means import ArmMeans, Interval
from ...plot._intervals import limits_in_print
from ...trial._death_means import DeathMeans
from ...trial._deaths import COMPOSITE, TIME_ALIVE, TOTAL, WHILE_ALIVE
from ...trial._effects import Effect
from .. import _words as words
from .._analysis import Analysis
from .._deaths import DeathFigures
from .._document import PrintedColumn, PrintedTable, Section
from .._log import Refusal
from .._means import death_means
from .._sentences import in_sentences, of_several_groups
from .headline import MOST_IN_WORDS, group_phrases, of_breakdown, ratios_of, span_of
from .rates import add_balance, breakdown_table, group_column, intervals
from .survival_bias import add_frailty_effects, add_survival_bias

HEADING = "Events, allowing for deaths"
TOTALS = "The totals and while-alive rates"
SCALES = {
    WHILE_ALIVE: Scale(
        "while-alive rates",
        "While-alive rate",
        "The while-alive rate is the events over the time alive, and says how often the living "
        "have them.",
        "{} times as high a rate while alive",
        "lower",
        "higher",
    ),
    TOTAL: Scale(
        "totals",
        "Total events",
        "The total is the events that really happen to the average subject, who has no more once "
        "it dies.",
        "{} times as many events in total",
    ),
    COMPOSITE: Scale(
        "composite counts",
        "Events and deaths",
        "The composite count is the average subject's total, with a death counted as one more "
        "event.",
        "{} times as many events and deaths together",
    ),
    TIME_ALIVE: Scale(
        "times alive",
        "Time alive",
        "The time alive is how long the average subject lives, within the time that is compared.",
        "{} times as much time alive",
        "less",
        "more",
    ),
}


def totals_of(analysis: Analysis) -> DeathMeans | Refusal | None:
    """The means that allow for death, or why there are none; or None if nobody died."""
    if not (analysis.has_deaths and analysis.has_estimates):
        return None
    return analysis.log.attempt(TOTALS, partial(death_means, analysis), bears_on_answer=True)


def the_events(
    analysis: Analysis, deaths: DeathFigures | None, found: DeathMeans | Refusal | None
) -> Section | None:
    if deaths is None or found is None:
        return None
    section = Section(HEADING, leads_the_answer=True)
    if isinstance(found, Refusal):
        section.limits.append(f"There is no while-alive rate, total or time alive. {found.reason}")
        section.blocks.append(section.limits[-1])
    else:
        _add_means(section, analysis, found)
        add_frailty_effects(section, analysis)
    add_survival_bias(section, analysis, deaths, found)
    return section


def _add_means(section: Section, analysis: Analysis, found: DeathMeans) -> None:
    asked = analysis.request.estimand
    told = [name for name in dict.fromkeys([asked, WHILE_ALIVE, TOTAL]) if name in SCALES]
    if asked == TIME_ALIVE:
        section.opening += _of_estimand(analysis, found, told.pop(0))
    elif _are_few(found):
        section.opening.append(_of_time_alive(analysis, found))
    for name in told:
        section.findings += _of_estimand(analysis, found, name)
    if analysis.of_groups and len(analysis.levels) > 2:
        p_value = found.of_estimand[told[0]].equality_p_value()
        text = of_several_groups(len(analysis.levels), p_value, analysis.request.multiplicity)
        section.findings.append(
            text.replace("One test", f"For the {SCALES[told[0]].ratios}, one test").replace(
                "p-values above", "p-values for the events"
            )
        )
    for breakdown in found.totals.breakdowns:
        sentences = of_breakdown(analysis, found.totals, breakdown)
        section.findings += [f"{text} These are for the total." for text in sentences]
    section.blocks += [_introduction(analysis, found), _table(analysis, found)]
    if found.totals.breakdowns and analysis.of_groups:
        section.blocks.append(breakdown_table(analysis, found.totals, "Totals within"))
    if found.by_delta:
        section.findings.append(_of_completion(analysis, found))
        section.blocks.append(_delta_table(analysis, found))
    if analysis.request.propensity is not None:
        add_balance(section, analysis, found.totals)
    section.methods.append(_method(analysis, found))
    section.references.append("Ghosh2000")


def _are_few(found: DeathMeans) -> bool:
    return len(found.totals.counts.mean) <= MOST_IN_WORDS


def _unit_of(analysis: Analysis, name: str) -> tuple[float, str]:
    """The factor by which an estimand is multiplied for print, and the words for its unit."""
    if name == WHILE_ALIVE:
        length, per = analysis.rate_unit
        return length, f"events per {per}"
    return 1, (analysis.request.unit or "units of time") if name == TIME_ALIVE else "events"


def _decimals(means: ArmMeans, factor: float) -> int:
    largest = factor * means.mean.max()
    return 3 if largest < 0.5 else 2 if largest < 10 else 1 if largest < 100 else 0


def _in_each_group(analysis: Analysis, found: DeathMeans, name: str) -> str:
    """Each group's value with its interval, as in "2.1 events with arm = a (1.8 to 2.5) and …"."""
    means, (factor, unit) = found.of_estimand[name], _unit_of(analysis, name)
    each: list[str] = []
    level = f"{analysis.request.level} interval "
    for arm, where in enumerate(group_phrases(analysis)):
        one = means.of_arm(arm, analysis.request.confidence)
        figures = factor * one.estimate, factor * one.lower, factor * one.upper
        value, lower, upper = limits_in_print(*figures, _decimals(means, factor))
        if arm == 0:
            value = f"{value} {unit}"
        each.append(f"{value}{where}")
        if one.upper > one.lower:
            each[-1], level = f"{each[-1]} ({level}{lower} to {upper})", ""
    return words.listed(each)


def _of_time_alive(analysis: Analysis, found: DeathMeans) -> str:
    return (
        f"Of {span_of(analysis, found.totals)}, the average subject would be alive for "
        f"{_in_each_group(analysis, found, TIME_ALIVE)}."
    )


def _of_estimand(analysis: Analysis, found: DeathMeans, name: str) -> list[str]:
    """Paragraphs that say what an estimand is, and give each group's value and their ratios."""
    scale, span = SCALES[name], span_of(analysis, found.totals)
    values = f"The table of events has it for {span}."
    if _are_few(found):
        values = f"Over {span}, it is {_in_each_group(analysis, found, name)}."
    ratios = map(Effect.of_ratio, ratios_of(analysis, found.of_estimand[name]))
    paragraphs = [f"{scale.meaning} {values}"]
    for comparison, ratio in zip(analysis.of_groups, ratios, strict=True):
        paragraphs.append(in_sentences(comparison, ratio, scale, analysis.request))
    return [" ".join(paragraphs)] if len(paragraphs) == 2 else paragraphs


def _of_completion(analysis: Analysis, found: DeathMeans) -> str:
    """The sentences on how much of the totals nobody saw, and how much that matters."""
    delta, confidence = analysis.request.delta, analysis.request.confidence
    shares = [words.share(share) for share in found.completed]
    amount = f"up to {words.share(found.completed.max())} of a group's total"
    if len(shares) == 1:
        amount = f"{shares[0]} of the total"
    elif _are_few(found):
        each = [share + where for share, where in zip(shares, group_phrases(analysis), strict=True)]
        each[0] = each[0].replace(" with ", " of the total with ", 1)
        amount = words.listed(each)
    multiplied = "" if delta == 1 else f" and multiplied by {delta:g}, as delta asks"
    text = (
        "Nobody counted the events between a last visit and a death. They are filled in by the "
        f"joint frailty model{multiplied}, and make up {amount}."
    )
    other = 2 if delta == 1 else 1
    supposed = "twice as many, as in a surge before death" if other == 2 else "as the model expects"
    text += f" If they were {supposed} (delta = {other}), "
    then = found.by_delta[other]
    if not analysis.of_groups:
        return f"{text}the total would be {words.number(then[TOTAL].mean[0])}."
    ratios = {name: ratios_of(analysis, then[name]) for name in (WHILE_ALIVE, TOTAL)}
    is_changed = any(
        _conclusion(one, confidence) != _conclusion(now, confidence)
        for name, each_ratio in ratios.items()
        for one, now in zip(each_ratio, ratios_of(analysis, found.of_estimand[name]), strict=True)
    )
    verdict = "a conclusion above would change" if is_changed else "no conclusion would change"
    if len(analysis.of_groups) > 1:
        return f"{text}{verdict}."
    of_rates, of_totals = (words.interval(r.estimate, r.lower, r.upper) for (r,) in ratios.values())
    return (
        f"{text}the ratio would be {of_rates} for the while-alive rate and {of_totals} for the "
        f"total, so {verdict}."
    )


def _conclusion(ratio: Interval, confidence: float) -> int:
    return int(np.sign(ratio.estimate - 1)) if ratio.p_value < 1 - confidence else 0


def _introduction(analysis: Analysis, found: DeathMeans) -> str:
    text = (
        f"The figures are for {span_of(analysis, found.totals)}, whose end at least half of the "
        "survivors were seen to reach. They are for subjects who may die, but do not leave."
    )
    if analysis.of_groups:
        text += " Each subject is put in each group in turn, so they compare the same subjects."
    if analysis.at_risk.exposure is not None:
        text += " Each subject keeps its own exposure."
    return " ".join([text, *(scale.meaning for scale in SCALES.values())])


def _heading(analysis: Analysis, name: str) -> str:
    unit = _unit_of(analysis, name)[1]
    return SCALES[name].heading + ("" if unit == "events" else f", in {unit}")


def _table(analysis: Analysis, found: DeathMeans) -> PrintedTable:
    request, groups = analysis.request, group_column(analysis)
    blocks = []
    for name in SCALES:
        means, (factor, _) = found.of_estimand[name], _unit_of(analysis, name)
        column = partial(intervals, analysis, decimals=_decimals(means, factor), factor=factor)
        own = [means.of_arm(arm, request.confidence) for arm in range(len(means.mean))]
        names = PrintedColumn.of_text("Measure", [_heading(analysis, name)] * len(own))
        blocks.append([names, groups, column("Estimate", own)])
        if analysis.of_groups:
            differences = means.compared("difference", request.confidence, request.multiplicity)
            ratios = [Interval(), *ratios_of(analysis, means)]
            blocks[-1] += [
                column("Difference", [Interval(), *differences]),
                intervals(analysis, "Ratio", ratios),
                PrintedColumn.of_p_values([ratio.p_value for ratio in ratios]),
            ]
    caption = "Each measure, for the average subject."
    if analysis.of_groups:
        caption += f" Each group is compared with {groups.heading} = {groups.printed[0]}."
    columns = [PrintedColumn.stacked(parts) for parts in zip(*blocks, strict=True)]
    return PrintedTable("Events and time alive", caption, columns, is_grouped=True)


def _delta_table(analysis: Analysis, found: DeathMeans) -> PrintedTable:
    groups, confidence, blocks = group_column(analysis), analysis.request.confidence, []
    for delta, of_estimand in found.by_delta.items():
        totals = of_estimand[TOTAL]
        own = [totals.of_arm(arm, confidence) for arm in range(len(totals.mean))]
        columns = [
            PrintedColumn.of_text("Supposing", [f"delta = {delta:g}"] * len(own)),
            groups,
            intervals(analysis, SCALES[TOTAL].heading, own, _decimals(totals, 1)),
        ]
        for name in (TOTAL, WHILE_ALIVE) if analysis.of_groups else ():
            ratios = [Interval(), *ratios_of(analysis, of_estimand[name])]
            columns.append(intervals(analysis, f"Ratio of {SCALES[name].ratios}", ratios))
        blocks.append(columns)
    caption = (
        "The answer if the events between a last visit and a death are delta times as many as the "
        "joint frailty model expects. With 0 there are none. No data can tell which value is right."
    )
    columns = [PrintedColumn.stacked(parts) for parts in zip(*blocks, strict=True)]
    return PrintedTable("Events before a death", caption, columns, is_grouped=True)


def _method(analysis: Analysis, found: DeathMeans) -> str:
    text = (
        "The total is the mean count with no events after death (Ghosh and Lin, 2000), and the "
        "while-alive rate is that over the restricted mean survival time. Both are weighted for "
        "censoring, calibrated in each group, and averaged over the subjects' covariates."
    )
    if found.by_delta:
        text += (
            " The events after each last visit are completed by the joint frailty model, and "
            f"those before a death are multiplied by delta = {analysis.request.delta:g}."
        )
    return text
