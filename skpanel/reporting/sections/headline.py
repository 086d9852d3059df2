"""The sentences that state a report's main result, from the groups' adjusted mean counts."""

from ..._models import MEAN_RATIO
from ..._solvers.uncertainty.means import ArmMeans, Interval
from ...plot._intervals import limits_in_print
from ...trial._effects import Effect
from ...trial._group_means import Breakdown, GroupMeans
from .. import _words as words
from .._analysis import Analysis
from .._document import Section
from .._sentences import SIDE_BY_SIDE, in_sentences, of_several_groups

# With more groups or subgroups, their means and ratios are left to the tables.
MOST_IN_WORDS = 4


def add_headline(section: Section, analysis: Analysis, found: GroupMeans) -> None:
    request, means = analysis.request, found.headline
    if analysis.of_groups:
        comparisons = analysis.of_changes or analysis.of_groups
        for comparison, ratio in zip(comparisons, ratios_of(analysis, means), strict=True):
            section.findings.append(
                in_sentences(comparison, Effect.of_ratio(ratio), MEAN_RATIO, request)
            )
        if len(analysis.levels) > 2:
            p_value = means.equality_p_value()
            section.findings.append(
                of_several_groups(len(means.mean), p_value, request.multiplicity)
            )
    for breakdown in sorted(found.breakdowns, key=lambda one: not one.is_before_and_after):
        section.findings += of_breakdown(analysis, found, breakdown)
    if found.before_and_after is not None:
        section.limits.append(SIDE_BY_SIDE)
    if len(found.counts.mean) <= MOST_IN_WORDS:
        section.findings.append(_of_means(analysis, found))


def ratios_of(analysis: Analysis, means: ArmMeans) -> list[Interval]:
    return means.compared("ratio", analysis.request.confidence, analysis.request.multiplicity)


def span_of(analysis: Analysis, found: GroupMeans) -> str:
    """The time that the means are for, in words such as "the first 44 weeks"."""
    since, until = found.window.since, found.window.until
    if since == 0:
        return f"the first {analysis.duration(until)}".replace("first 1 ", "first ")
    return f"the {analysis.duration(until - since)} from time {since:g} to {until:g}"


def decimals_of_counts(means: ArmMeans) -> int:
    return 1 if means.mean.max() < 100 else 0


def decimals_of_rates(found: GroupMeans, length: float) -> int:
    largest = length * found.rates.mean.max()
    return 2 if largest < 10 else 1 if largest < 100 else 0


def _of_means(analysis: Analysis, found: GroupMeans) -> str:
    """The sentences that give each group's mean count and rate."""
    at_risk, confidence = analysis.at_risk, analysis.request.confidence
    length, per = analysis.rate_unit
    counts, rates = [], []
    for arm, where in enumerate(group_phrases(analysis)):
        count = found.counts.of_arm(arm, confidence)
        mean, lower, upper = limits_in_print(*_figures(count), decimals_of_counts(found.counts))
        if arm == 0:
            mean, lower = f"{mean} events", f"{analysis.request.level} interval {lower}"
        counts.append(f"{mean}{where} ({lower} to {upper})")
        rate = [length * value for value in _figures(found.rates.of_arm(arm, confidence))]
        rates.append(words.interval(rate[0], rate[1], rate[2], decimals_of_rates(found, length)))
    text = (
        f"Over {span_of(analysis, found)}, the average subject would have {words.listed(counts)}."
    )
    if at_risk.exposure is not None:
        amount = at_risk.amount(found.counts.mean.max() / found.rates.mean.max())
        text += f" That is at the subjects' own exposure, which averages {amount} in that time."
    noun = "The rate is" if len(rates) == 1 else "The rates are"
    return f"{text} {noun} {words.listed(rates)} per {per}."


def group_phrases(analysis: Analysis) -> list[str]:
    if analysis.group is None or not analysis.of_groups:
        return [""]
    return [f" with {analysis.group.name} = {level}" for level in analysis.level_names]


def _figures(one: Interval) -> tuple[float, float, float]:
    return one.estimate, one.lower, one.upper


def of_breakdown(analysis: Analysis, found: GroupMeans, breakdown: Breakdown) -> list[str]:
    """The sentences that give the ratio within each subgroup, or for each type of event."""
    labels, confidence = list(breakdown.means), analysis.request.confidence
    if not analysis.of_groups:
        each = [
            f"{words.interval(*_figures(means.of_arm(0, confidence)), 1)} for {label}"
            for label, means in breakdown.means.items()
        ]
        return [f"The mean count over {span_of(analysis, found)} is {words.listed(each)}."]
    if max(len(labels) / 2, len(analysis.levels)) > MOST_IN_WORDS:
        return [f"The ratios may differ by {breakdown.column}. The adjusted rates give each."]

    ratios = [ratios_of(analysis, means) for means in breakdown.means.values()]
    sentences = []
    for k, comparison in enumerate(analysis.of_groups):
        each = [f"{_ratio(of[k])} for {label}" for label, of in zip(labels, ratios, strict=True)]
        if breakdown.is_before_and_after:
            overall = _ratio(ratios_of(analysis, found.counts)[k])
            sentences.append(
                f"That is a ratio of ratios. The ratio of {comparison.label} was {each[0]}, and "
                f"then {each[1]}. If the groups were treated differently from the start, the "
                f"answer is instead their ratio over the whole time, {overall}."
            )
            continue
        which = f" of {comparison.label}" if len(analysis.of_groups) > 1 else ""
        if breakdown.has_changes:
            which = f" of ratios{which.replace(' of ', ' for ', 1)}"
        text = f"By {breakdown.column}, the ratio{which} is {words.listed(each)}."
        if breakdown.change is not None:
            text += _of_change(ratios_of(analysis, breakdown.change)[k], confidence)
        sentences.append(text)
    return sentences


def _ratio(ratio: Interval) -> str:
    return "unknown" if ratio.estimate != ratio.estimate else words.interval(*_figures(ratio))


def _of_change(change: Interval, confidence: float) -> str:
    if not 0 < change.estimate < float("inf"):
        return ""
    verdict = "clearly differ" if change.p_value < 1 - confidence else "do not clearly differ"
    return f" The two {verdict} ({words.p_equals(change.p_value)})."
