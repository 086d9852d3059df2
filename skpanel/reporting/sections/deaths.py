"""The report's section on the terminal events, with which its answer begins."""

from typing import TYPE_CHECKING

import numpy as np

from ..._models import Scale
from ...plot._intervals import limits_in_print
from ...plot._survival import survival_and_totals
from ...trial._death_means import DeathMeans
from ...trial._effects import Effect
from .. import _words as words
from .._analysis import FIGURE, MOST_COMPARED, Analysis
from .._compared import Comparison
from .._deaths import DeathFigures
from .._document import PrintedColumn, PrintedTable, Section
from .._log import Refusal
from .._sentences import range_of
from .headline import MOST_IN_WORDS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

N_TIMES = 6
HAZARD_RATIO = Scale(
    "hazard ratios",
    "Hazard ratio",
    "A hazard ratio of 2 is twice the chance of dying at any moment, among those alive until "
    "then, and 1 is no difference.",
    "{} times as high a hazard",
    "lower",
    "higher",
)


def the_deaths(
    analysis: Analysis, deaths: DeathFigures | None, totals: DeathMeans | Refusal | None
) -> Section | None:
    if deaths is None:
        return None
    section = Section("Deaths", opening=[_of_counts(analysis, deaths)])
    if deaths.are_at_visits:
        section.opening[0] += (
            " Each death is taken to be at the subject's last visit, since the data give no later "
            "time."
        )
        section.limits.append(
            "If the deaths came after the last visits, the times alive are too short and the "
            "totals too low. Give the time of each death as the end of follow-up."
        )
    section.blocks.append(
        "This report calls every terminal event a death, whatever it was, and the time before it "
        "the time alive. A subject who died before any visit counts too."
    )
    section.blocks.append(_table(analysis, deaths))
    _add_figure(section, analysis, deaths, totals if isinstance(totals, DeathMeans) else None)
    if isinstance(deaths.cox, Refusal):
        section.opening.append(f"There is no hazard ratio of death. {deaths.cox.reason}")
        return section
    told = deaths.of_groups
    if not analysis.of_groups:
        told = [*told, *deaths.of_columns[:MOST_COMPARED]]
    section.opening += [_of_ratio(analysis, *pair) for pair in told]
    if source := _of_source(analysis, deaths, [effect for _, effect in told]):
        section.opening[-1] += f" {source}"
    if rows := [*deaths.of_groups, *deaths.of_columns]:
        section.blocks.append(_ratios_table(analysis, rows, source))
        section.methods.append(_method(analysis, deaths))
    return section


def _add_figure(
    section: Section, analysis: Analysis, deaths: DeathFigures, totals: DeathMeans | None
) -> None:
    request = analysis.request
    caption = "The share still alive, by Kaplan and Meier's method, without adjustment."
    caption += analysis.weighting.replace("The figures", "The curves")
    if totals is not None:
        caption += (
            " Beside it are the total events by each time, where the dead have no more. They are "
            "adjusted as in the answer, whose totals are the last points."
        )

    def draw(ax: "Axes") -> None:
        course = None if totals is None else totals.course(N_TIMES, request.confidence)
        curves, title = deaths.mortality.survival(), request.by
        survival_and_totals(curves, analysis.level_names, title, course, request.confidence, ax=ax)

    size = FIGURE if totals is None else (1.2 * FIGURE[0], FIGURE[1])
    analysis.draw(section, "survival", caption, draw, size)


def _of_counts(analysis: Analysis, deaths: DeathFigures) -> str:
    found = deaths.mortality
    n_deaths = found.deaths.sum()
    text = (
        f"Follow-up ended in a terminal event, such as death, for {words.number(n_deaths)} of the "
        f"{words.counted(found.n_subjects, 'subject')}"
    )
    if analysis.group is None or found.n_arms > 2 * MOST_IN_WORDS:
        return f"{text} ({words.share(n_deaths / found.n_subjects)})."
    each = [
        f"{words.number(died)} of {words.number(n)} with {analysis.group.name} = {level} "
        f"({words.share(died / n)})"
        for died, n, level in zip(found.deaths, found.subjects, analysis.level_names, strict=True)
        if n
    ]
    text = f"{text}: {words.listed(each)}."
    if analysis.group_changes:
        text += " A subject counts in each group that it was in, and its death in the last."
    if analysis.request.sample_weight is not None and analysis.frequencies is None:
        text += " These counts are not weighted."
    return text


def _of_ratio(analysis: Analysis, comparison: Comparison, effect: Effect) -> str:
    level, p = analysis.request.level, words.p_equals(effect.p_value)
    name = f"hazard ratio of death for {comparison.label}"
    name += "," if ", " in comparison.label else ""
    if np.isnan(effect.ratio):
        return f"There is no {name.removesuffix(',')}, for want of deaths to compare."
    if 0 < effect.ratio < np.inf:
        ratio, lower, upper = limits_in_print(effect.ratio, effect.lower, effect.upper)
        return (
            f"The {name} is {ratio} ({level} interval {lower} to {upper}, {p}). "
            f"{range_of(effect, HAZARD_RATIO)}"
        )
    spared, value, limit = comparison.subjects.removeprefix("Subjects "), "0", "up to {}"
    if effect.is_more:
        spared, value, limit = comparison.against.removeprefix("those "), "infinite", "{} or more"
    limit = limit.format(words.number(effect.lower if effect.is_more else effect.upper))
    is_clear = effect.is_clear(analysis.request.confidence)
    verdict = "That is more than chance explains" if is_clear else "Chance could explain that"
    return (
        f"Nobody {spared} died while both groups were followed, so the {name} is {value}. "
        f"{verdict}: the data fit a ratio of {limit} (the limit of an exact {level} interval, {p})."
    )


def _of_source(analysis: Analysis, deaths: DeathFigures, told: list[Effect]) -> str:
    """The sentences that say what the hazard ratios allow for."""
    cox, request = deaths.cox, analysis.request
    assert not isinstance(cox, Refusal)
    n_fitted = sum(0 < effect.ratio < np.inf for effect in told)
    n_bounded = sum(effect.ratio in (0, np.inf) for effect in told)
    sentences = []
    if n_fitted:
        text = f"The {'ratio is' if n_fitted == 1 else 'ratios are'} by Cox's model"
        if cox.covariates and 0 < len(deaths.of_groups) == len(told):
            text += f", adjusted for {words.terms(cox.covariates)}"
        elif cox.covariates and len(cox.covariates) + len(deaths.of_groups) > 1:
            text += ", each adjusted for the other covariates"
        if request.propensity is not None:
            text += ", with the weights of the propensity"
        sentences.append(f"{text}.")
    if cox.lacks_covariates and (n_fitted or not deaths.of_groups):
        aim = "adjust for the covariates" if n_fitted else "give the covariates hazard ratios"
        sentences.append(f"The deaths are too few to {aim}.")
    if n_bounded and (cox.covariates or cox.lacks_covariates or request.groups is not None):
        others = "covariates" if request.groups is None else "covariates or clusters"
        sentences.append(f"An exact limit does not allow for {others}.")
    if len(deaths.of_groups) > 1:
        sentences.append("The hazard ratios do not allow for there being several comparisons.")
    return " ".join(sentences)


def _table(analysis: Analysis, deaths: DeathFigures) -> PrintedTable:
    found, unit = deaths.mortality, analysis.request.unit
    groups = PrintedColumn.of_text("Group", ["All"])
    if analysis.group is not None:
        groups = PrintedColumn.of_text(str(analysis.group.name), analysis.level_names)
    columns = [
        groups,
        PrintedColumn.of_numbers("Subjects", found.subjects),
        PrintedColumn.of_numbers("Deaths", found.deaths),
        PrintedColumn.of_numbers("Time alive and followed" + f" ({unit})" * bool(unit), found.time),
    ]
    how = "" if analysis.frequencies is None else ", counted by their frequencies"
    return PrintedTable("Deaths", f"The deaths over all of the follow-up{how}.", columns)


def _ratios_table(
    analysis: Analysis, rows: list[tuple[Comparison, Effect]], source: str
) -> PrintedTable:
    figures = [(effect.ratio, effect.lower, effect.upper) for _, effect in rows]
    columns = [
        PrintedColumn.of_text("Comparison", [comparison.label for comparison, _ in rows]),
        PrintedColumn.of_intervals(HAZARD_RATIO.heading, analysis.request.level, figures),
        PrintedColumn.of_p_values([effect.p_value for _, effect in rows]),
    ]
    caption = f"{HAZARD_RATIO.meaning} {source}".strip()
    return PrintedTable("Hazard ratios", caption, columns)


def _method(analysis: Analysis, deaths: DeathFigures) -> str:
    request = analysis.request
    text = "Hazard ratios of death are by Cox's model, with Breslow's handling of ties"
    is_weighted = request.propensity is not None or np.ptp(deaths.mortality.weight) > 0
    if is_weighted or request.groups is not None:
        text += " and robust standard errors"
    if any(effect.ratio in (0, np.inf) for _, effect in deaths.of_groups):
        text += "; for a group without deaths, the limit is exact given those at risk at each death"
    return f"{text}."
