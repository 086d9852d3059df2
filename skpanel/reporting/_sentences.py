"""A comparison of groups in words, whether it comes from their means or from coefficients."""

import numpy as np

from .._models import Scale
from ..plot._intervals import has_width, limits_in_print
from ..trial._effects import Effect
from . import _words as words
from ._compared import Comparison
from ._request import Request

ALLOWANCES = {
    None: "The p-values above do not allow for there being several comparisons; Dunnett's or "
    "Holm's adjustment for multiplicity would.",
    "dunnett": "The intervals and p-values of the ratios allow for there being several "
    "comparisons, by Dunnett's method.",
    "holm": "The p-values above allow for there being several comparisons, by Holm's method, and "
    "the intervals do not.",
}


def in_sentences(
    comparison: Comparison, effect: Effect, scale: Scale | None, request: Request
) -> str:
    """The effect with its interval and test, and what range of changes that interval allows."""
    is_clear, p = effect.is_clear(request.confidence), words.p_equals(effect.p_value)
    if scale is None:
        amount = "more" if effect.is_more else "fewer"
        if not is_clear:
            amount = "neither clearly more nor clearly fewer"
        return (
            f"{comparison.subjects} had {amount} events than {comparison.against} ({p}). This "
            "model does not estimate the size of a difference."
        )
    if not 0 < effect.ratio < np.inf:
        return _without_events(comparison, effect, request.level)
    ratio, lower, upper = limits_in_print(effect.ratio, effect.lower, effect.upper)
    found = f"{comparison.subjects} had {scale.phrase.format(ratio)} as {comparison.against}"
    if np.isnan([effect.lower, effect.upper]).any():
        return f"{found}. These data give no interval, so that may be chance."
    if not has_width(effect.ratio, effect.lower, effect.upper):
        return (
            f"{found}. The subjects do not vary around the fit, so there is no sound interval or "
            "test. Check that these are the counts as they were observed."
        )
    return f"{found} ({request.level} interval {lower} to {upper}, {p}). {range_of(effect, scale)}"


def _without_events(comparison: Comparison, effect: Effect, level: str) -> str:
    subjects, against = comparison.subjects, comparison.against
    if np.isnan(effect.ratio):
        return f"There is no ratio for {comparison.label}, for want of events to compare."
    p = words.p_equals(effect.p_value)
    if effect.ratio == 0:
        return (
            f"{subjects} had no events. The data fit up to {words.number(effect.upper)} times as "
            f"many as for {against} (the upper limit of the {level} interval; {p})."
        )
    return (
        f"{subjects} had events, and {against} had none. The data fit a ratio of "
        f"{words.number(effect.lower)} or more (the lower limit of the {level} interval; {p})."
    )


def range_of(effect: Effect, scale: Scale) -> str:
    """The sentence that gives a ratio and its limits as percentages."""

    def change(ratio: float) -> str:
        return words.change(ratio, scale.less, scale.more)

    if change(effect.lower) == change(effect.upper):
        return f"That is {change(effect.ratio)}, at both ends of the interval too."
    if effect.lower <= 1 <= effect.upper:
        return (
            "That does not show a difference, nor rule one out: the data fit anything from "
            f"{change(effect.lower)} to {change(effect.upper)}."
        )
    near, far = (effect.lower, effect.upper) if effect.is_more else (effect.upper, effect.lower)
    return (
        f"That is {change(effect.ratio)}, and the data fit anything from {change(near)} to "
        f"{change(far)}."
    )


def of_several_groups(n_groups: int, p_value: float, multiplicity: str | None) -> str:
    if np.isnan(p_value):
        return ALLOWANCES[multiplicity]
    return (
        f"One test of any difference among the {n_groups} groups gives "
        f"{words.p_equals(p_value)}. {ALLOWANCES[multiplicity]}"
    )


SIDE_BY_SIDE = (
    "A ratio of ratios shows the effect of a change only if the groups would otherwise have risen "
    "and fallen in step."
)
