"""The sentences that say when a difference in events may only be a difference in survival."""

import numpy as np

from ...trial._death_means import DeathMeans
from ...trial._deaths import TIME_ALIVE, TOTAL, WHILE_ALIVE
from ...trial._effects import CLOSE, Effect
from .. import _words as words
from .._analysis import JOINT_FRAILTY, Analysis
from .._compared import Comparison
from .._deaths import DeathFigures
from .._document import Section
from .._log import Refusal
from .effects import main_effect
from .headline import ratios_of, span_of

# Beside a clear difference in events, a difference in deaths is mentioned at this p-value, since a
# trial that is sized for its events has little power for deaths.
SUGGESTIVE = 0.2
# It is also mentioned if the time alive accounts for this share of the log ratio of the totals.
SIZEABLE = 0.25


def add_survival_bias(
    section: Section, analysis: Analysis, deaths: DeathFigures, found: DeathMeans | Refusal
) -> None:
    """Say where survival could explain the events, and what is found when it is allowed for."""
    if not analysis.is_converged:
        return
    if isinstance(found, DeathMeans) and analysis.of_groups:
        _add_for_groups(section, analysis, deaths, found)
    elif not analysis.entry.needs_terminal_events:
        for comparison in analysis.compared:
            effect, hazard = main_effect(analysis, comparison), deaths.ratio_for(comparison)
            if isinstance(effect, Effect) and hazard is not None:
                _add_caveat(section, analysis, comparison, [effect], hazard)


def _add_for_groups(
    section: Section, analysis: Analysis, deaths: DeathFigures, found: DeathMeans
) -> None:
    ratios = {name: ratios_of(analysis, means) for name, means in found.of_estimand.items()}
    alive, unit = found.of_estimand[TIME_ALIVE].mean, analysis.request.unit
    for k, comparison in enumerate(analysis.of_groups):
        total, rate, time = (
            Effect.of_ratio(ratios[name][k]) for name in (TOTAL, WHILE_ALIVE, TIME_ALIVE)
        )
        figures = (
            f"{words.duration(alive[k + 1], unit)} against {words.number(alive[0])}, of "
            f"{span_of(analysis, found.totals)}"
        )
        hazard = deaths.ratio_for(comparison)
        _add_caveat(section, analysis, comparison, [total, rate], hazard, time, figures)
        _add_dilution(section, analysis, comparison, total, rate, time)


def _add_dilution(
    section: Section,
    analysis: Analysis,
    comparison: Comparison,
    total: Effect,
    rate: Effect,
    time: Effect,
) -> None:
    """Say if a clear difference in the while-alive rate may come from its divisor alone.

    Where events come early, a longer life adds time but few events, and so lowers the rate.
    """
    confidence = analysis.request.confidence
    if (
        not (rate.is_clear(confidence) and time.is_clear(confidence))
        or rate.is_more == time.is_more
    ):
        return
    others = [total, frailty_effect(analysis, comparison)]
    if any(one and one.is_clear(confidence) and one.is_more == rate.is_more for one in others):
        return
    side, life = ("lower", "longer") if time.is_more else ("higher", "shorter")
    section.findings.append(
        f"For {comparison.label}, the {side} rate while alive may only mean a {life} life, since "
        f"the total is not clearly {side}. If events come mostly early, living longer adds time "
        "but few events."
    )


def _add_caveat(
    section: Section,
    analysis: Analysis,
    comparison: Comparison,
    events: list[Effect],
    hazard: Effect | None,
    time: Effect | None = None,
    figures: str = "",
) -> None:
    """Add the caveat for one comparison if the data give ground for it.

    `events` are its ratios of events, with the total first, and `time` is that of the time alive.
    """
    confidence = analysis.request.confidence
    lives_longer = time.is_more if time is not None else hazard is not None and not hazard.is_more
    alike = [one for one in events if one.is_more == lives_longer and not np.isnan(one.p_value)]
    alike = [one for one in alike if one.is_clear(confidence) or not _is_slight(one)]
    is_claimed = any(one.is_clear(confidence) for one in alike)
    signs = [] if time is None else [time]
    signs += [hazard] if hazard is not None and hazard.is_more != lives_longer else []
    has_ground = any(one.p_value < (SUGGESTIVE if is_claimed else 1 - confidence) for one in signs)
    if is_claimed and time is not None and events[0] in alike and 0 < events[0].ratio < np.inf:
        has_ground |= np.log(time.ratio) / np.log(events[0].ratio) > SIZEABLE
    if not (alike and has_ground):
        return

    joint = frailty_effect(analysis, comparison)
    is_real = joint is not None and joint.is_clear(confidence) and joint.is_more == lives_longer
    amount, life = ("more", "longer life") if lives_longer else ("fewer", "less time alive")
    who = f"s{comparison.subjects[1:]}".removesuffix(",")
    text = f"That {who} had {amount} events may {'partly' if is_real else 'only'} mean {life}"
    if not comparison.subjects.startswith("Subjects"):
        text = f"For {comparison.label}, {amount} events may only mean {life}"
    text += f": {figures}. " if figures else f", since their hazard of death is {_side(hazard)}. "
    if lives_longer:
        text += (
            "The longer subjects live, the more events they can have; and if those who are spared "
            "are the most prone to events, even the rate among the living rises."
        )
    else:
        text += (
            "The dead have no more events; and if those who die are the most prone to events, "
            "even the rate among the living falls."
        )
    if is_real:
        text += " By the joint frailty model, that is not the whole of the difference."
    elif joint is None:
        text += " This report cannot tell how much of the difference that explains."
    elif any(one.is_clear(confidence) for one in signs):
        text += f" So this is no evidence of {'harm' if lives_longer else 'benefit'}."
    else:
        text += (
            " But the difference in survival is not itself clear, so the "
            f"{'harm' if lives_longer else 'benefit'} may be real. These data cannot tell."
        )
    if is_claimed and not is_real:
        section.doubts.append(text)
    else:
        section.findings.insert(0, text)


def _is_slight(effect: Effect) -> bool:
    return 1 / CLOSE < effect.ratio < CLOSE


def _side(hazard: Effect | None) -> str:
    return "higher" if hazard is not None and hazard.is_more else "lower"


def frailty_effect(analysis: Analysis, comparison: Comparison) -> Effect | None:
    """The joint frailty model's ratio of events, or None if there is none.

    Its coefficients know nothing of a propensity, so they cannot speak for a report that has one.
    """
    if analysis.request.propensity is not None:
        return None
    if isinstance(model := analysis.joint_frailty, Refusal):
        return None
    confidence = analysis.request.confidence
    found = analysis.log.attempt(
        f"The {JOINT_FRAILTY.name}", lambda: Effect.of(model, comparison.weights, confidence)
    )
    return None if isinstance(found, Refusal) or np.isnan(found.p_value) else found


def add_frailty_effects(section: Section, analysis: Analysis) -> None:
    """Give each group's ratio of events between living subjects who are equally prone to them."""
    each = []
    for comparison in analysis.of_groups:
        if (effect := frailty_effect(analysis, comparison)) is not None:
            ratio = words.interval(effect.ratio, effect.lower, effect.upper)
            verdict = "no clear difference"
            if effect.is_clear(analysis.request.confidence):
                verdict = f"clearly {'more' if effect.is_more else 'fewer'} events"
            average = ", on average" if comparison.is_average else ""
            each.append(f"{ratio} for {comparison.label}{average}, which is {verdict}")
    is_unlike = analysis.request.multiplicity and len(each) > 1
    proviso = " These do not allow for there being several comparisons." if is_unlike else ""
    if each:
        section.findings.append(
            "The joint frailty model sets aside who died, by comparing living subjects who are "
            f"equally prone to events. Its ratio is {'; and '.join(each)}.{proviso}"
        )
