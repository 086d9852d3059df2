"""Warnings for tables that are valid, but look like another kind of data."""

import numpy as np
from scipy.special import betainc

from .._utils.cautions import warn
from ._checks import Labels
from ._flat import Panel

YEARS = (1900, 2100)
# A pattern is reported if real visits would show it by chance less often than this.
CHANCE = 1e-3
# Fewer events, or rises in a count, than this show nothing.
FEW = 5
# A wait for the first visit of this many usual gaps, with a rate this many times lower.
LONG_WAIT, LOW_RATE = 20, 10


def warn_of_lookalikes(
    panel: Panel, labels: Labels, cumulative: bool, has_start: bool | None
) -> None:
    """`has_start` says whether a column of entry times was named; None if none can be."""
    messages = []
    if not has_start and _starts_late(panel):
        option = "" if has_start is None else ", or name its column with `start`"
        messages.append(
            f"The times in column {labels.time!r} start at {panel.time.min():g}, so they seem to "
            "be calendar years, dates or ages, and not to run from entry. Subtract each subject's "
            f"time of entry{option}."
        )
    if not cumulative and _never_falls(panel):
        messages.append(
            f"The counts in column {labels.count!r} never fall from one visit to the next, so they "
            "seem to be totals since entry. If they are, use cumulative=True."
        )
    if _follows_events(panel):
        messages.append(
            f"Every row but a subject's last has an event in column {labels.count!r}, so the times "
            "seem to be those of events and not of visits, which biases the estimates. Add the "
            "visits without events or, for exact times, count the events up to times that are "
            "the same for all subjects."
        )
    warn(*messages)


def _starts_late(panel: Panel) -> bool:
    if len(panel.time) == 0:
        return False
    earliest = panel.time.min()
    if YEARS[0] <= earliest < panel.time.max() <= YEARS[1]:
        return True
    previous = panel.at_previous_visit(panel.time)
    later, gap = previous > 0, panel.time - previous
    if panel.count[later].sum() < FEW or earliest < LONG_WAIT * np.median(gap[later]):
        return False
    before, after = (panel.count[part].sum() / gap[part].sum() for part in (~later, later))
    return bool(LOW_RATE * before < after)


def _never_falls(panel: Panel) -> bool:
    one, two = panel.count[:-1], panel.count[1:]
    is_pair = panel.subject[:-1] == panel.subject[1:]
    if (is_pair & (two < one)).any() or (is_pair & (two > one)).sum() < FEW:
        return False
    # New counts may rise because the gaps grow. At a steady rate, the events of two visits are
    # shared binomially, in proportion to their gaps.
    gap = panel.time - panel.at_previous_visit(panel.time)
    k = np.flatnonzero(is_pair & (two > 0))
    total = one[k] + two[k]
    half = total // 2
    no_fall = betainc(total - half, half + 1, gap[k + 1] / (gap[k] + gap[k + 1]))
    return bool(np.prod(no_fall) < CHANCE)


def _follows_events(panel: Panel) -> bool:
    """Whether the rows are events, and at most one more that closes each subject's record."""
    is_inner = np.append(panel.subject[:-1] == panel.subject[1:], False)[: len(panel.time)]
    is_event = panel.count > 0
    if not is_event.any() or not is_event[is_inner].all():
        return False
    # On a common schedule there are no more times than one subject can have.
    if len(np.unique(panel.time[is_event])) <= panel.by_subject(1.0 * is_event).max():
        return False
    ends_empty = panel.at_last_visit(panel.count) == 0
    if panel.count.max() == panel.count[is_event].min() == 1:
        is_closed = ends_empty | (panel.follow_up > panel.last_visit)
        return bool(is_closed.all() or is_inner.sum() >= 2 * FEW)
    # Any of a subject's visits might have been the empty one.
    chance = np.prod(1 / np.maximum(panel.n_visits[ends_empty], 1))
    return bool(ends_empty.mean() >= 0.5 and chance < CHANCE)
