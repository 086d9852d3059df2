"""Warnings for tables that are valid, but look like another kind of data."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import betainc, exprel

from ..._cautions import warn
from ..._utils.typing import Flags, Floats
from .._checks import Labels
from .._faults import Ids, brief
from .._flat_table import Panel

YEARS = (1900, 2100)
# A pattern is reported if real visits would show it by chance less often than this.
CHANCE = 1e-3
# Fewer events, or rises in a count, than this show nothing.
FEW = 5
# A wait for the first visit of this many usual gaps, with a rate this many times lower.
LONG_WAIT = 20
LOW_RATE = 10
# Waiting times have a standard deviation as large as their mean. Visits are steadier than this.
IRREGULAR = 0.6
# Among this many random waits, one is this many times any other in 1 table of 10,000.
MANY_WAITS = 30
STRAY = 5


@dataclass(frozen=True)
class Spans:
    """What a table of intervals adds, for each of a Panel's visits."""

    length: Floats
    is_exact: Flags
    # Whether the user gave the rows' starts, as is usual for times of events.
    has_since: bool
    # Whether a change of covariate explains why the row ends. It is seldom needed.
    ends_at_change: Callable[[], Flags]


def warn_of_lookalikes(
    panel: Panel,
    labels: Labels,
    cumulative: bool,
    has_start: bool | None,
    spans: Spans | None = None,
) -> bool:
    """Return whether it warned.

    `has_start` says whether a column of entry times was named; None if none can be.
    """
    messages = []
    if not has_start and _starts_late(panel):
        option = "" if has_start is None else ", or name its column with `start`"
        messages.append(
            f"The times in column {labels.time!r} start at {panel.time.min():g}, so they seem to "
            "be calendar years, dates or ages, and not to run from entry. Subtract each subject's "
            f"time of entry{option}."
        )
        if spans is not None:
            messages[-1] += " To keep one clock for all, name each row's start with `since`."
    if spans is None:
        is_start_stop = False
        ends_at_events = _follows_events(panel)
    else:
        # A subject with an exact row is known to be recorded in that way.
        counted = panel.by_subject(spans.is_exact.astype(float)) == 0
        is_start_stop = _starts_and_stops(panel, spans, counted[panel.subject])
        ends_at_events = is_start_stop or _follows_events(panel.select(counted))
    if spans is not None and _holds_status_codes(panel, spans.is_exact):
        messages.append(
            f"Column {labels.count!r} seems to hold codes of status, such as 1 for censored and 2 "
            "for dead, but a 2 is read as two events at once. If so, make a column that is 1 for "
            "the event and 0 otherwise."
        )
    elif not (cumulative or is_start_stop) and _never_falls(panel):
        messages.append(
            f"The counts in column {labels.count!r} never fall from one visit to the next, so they "
            "seem to be totals since entry. If they are, use cumulative=True."
        )
    if ends_at_events:
        cure = "read the table with intervals_from_frame or read_intervals, and set exact=True"
        if spans is not None:
            cure = "flag those rows too" if spans.is_exact.any() else "set exact=True"
        sign = "Every row but a subject's last has an event"
        if is_start_stop:
            sign = "The rows have uneven lengths, and never more than one event"
        messages.append(
            f"{sign} in column {labels.count!r}, so the times seem to be those of events and not "
            f"of visits, which biases the estimates. If so, {cure}. If they are visits, include "
            "those that found no events."
        )
    warn(*messages)
    return bool(messages)


def warn_of_stray_date(panel: Panel, ids: Ids, time: str, start: str) -> None:
    """A slip in a year leaves a valid table, with a long wait in which little happened."""
    waits = panel.time - panel.at_previous_visit(panel.time)
    if len(waits) < MANY_WAITS:
        return
    second, longest = np.argpartition(waits, -2)[-2:]
    if waits[longest] > STRAY * waits[second]:
        warn(
            f"Subject {brief(ids[int(panel.subject[longest])])!r} waited for a visit "
            f"{waits[longest] / waits[second]:.0f} times as long as the next longest wait. Check "
            f"its values in columns {start!r} and {time!r} for a slip, such as a wrong year."
        )


def _starts_late(panel: Panel) -> bool:
    if len(panel.time) == 0:
        return False
    earliest = panel.time.min()
    if YEARS[0] <= earliest < panel.time.max() <= YEARS[1]:
        return True
    previous = panel.at_previous_visit(panel.time)
    later = previous > 0
    gap = panel.time - previous
    is_short_beside_most = 2 * np.sum(later & (earliest < LONG_WAIT * gap)) > later.sum()
    if is_short_beside_most or panel.count[later].sum() < FEW:
        return False
    before, after = (panel.count[part].sum() / gap[part].sum() for part in (~later, later))
    return bool(LOW_RATE * before < after)


def _never_falls(panel: Panel) -> bool:
    one, two = panel.count[:-1], panel.count[1:]
    is_pair = panel.subject[:-1] == panel.subject[1:]
    if (is_pair & (two < one)).any() or (is_pair & (two > one)).sum() < FEW:
        return False
    # Unless a count follows one above 0, totals and new events are the same numbers.
    if not (is_pair & (one > 0)).any():
        return False
    # New counts may rise because the gaps grow. At a steady rate, the events of two visits are
    # shared binomially, in proportion to their gaps.
    gap = panel.time - panel.at_previous_visit(panel.time)
    k = np.flatnonzero(is_pair & (two > 0))
    total = one[k] + two[k]
    half = total // 2
    no_fall = betainc(total - half, half + 1, gap[k + 1] / (gap[k] + gap[k + 1]))
    return bool(np.prod(no_fall) < CHANCE)


def _holds_status_codes(panel: Panel, is_exact: Flags) -> bool:
    """True ties are few, and come at any point of a record. A code for death comes at its end."""
    is_tie = is_exact & (panel.count > 1)
    if is_tie.sum() < FEW:
        return False
    is_inner = np.append(panel.subject[:-1] == panel.subject[1:], False)
    count = panel.count[is_exact]
    is_one_or_two = np.isin(count, (1, 2)).all() and count.mean() > 1.5
    return bool(is_one_or_two or not is_inner[is_tie].any())


def _follows_events(panel: Panel) -> bool:
    """Whether the rows are events, and at most one more that closes each subject's record."""
    is_inner = np.append(panel.subject[:-1] == panel.subject[1:], False)[: len(panel.time)]
    is_event = panel.count > 0
    if not is_event.any() or not is_event[is_inner].all():
        return False
    # On a common schedule there are no more times than one subject can have.
    if len(np.unique(panel.time[is_event])) <= panel.by_subject(is_event.astype(float)).max():
        return False
    ends_empty = panel.at_last_visit(panel.count) == 0
    if panel.count.max() == panel.count[is_event].min() == 1:
        is_closed = ends_empty | (panel.follow_up > panel.last_visit)
        return bool(is_closed.all() or is_inner.sum() >= 2 * FEW)
    # Any of a subject's visits might have been the empty one.
    chance = np.prod(1 / np.maximum(panel.n_visits[ends_empty], 1))
    return bool(ends_empty.mean() >= 0.5 and chance < CHANCE)


def _starts_and_stops(panel: Panel, spans: Spans, among: Flags) -> bool:
    """Whether the rows `among` end at single events, though others end at a change of covariate."""
    is_event = among & (panel.count > 0)
    is_empty = among & (panel.count == 0)
    if is_event.sum() < FEW or is_empty.sum() < FEW or (panel.count[is_event] != 1).any():
        return False
    is_inner = np.append(panel.subject[:-1] == panel.subject[1:], False)
    if not (is_inner & is_empty).any():
        return False
    # Visits keep to some schedule, even those that note only whether there was any event.
    waits, others = spans.length[is_event], spans.length[is_empty]
    if waits.std() < IRREGULAR * waits.mean():
        return False
    if len(np.unique(panel.time[is_event])) <= panel.n_visits.max():
        return False
    is_explained = spans.ends_at_change()[is_inner & is_empty].mean() >= 0.9

    # Events such as deaths are always in the last row, which a visit that finds one need not be.
    if is_explained and not is_inner[is_event].any():
        return bool(np.log(panel.n_visits[panel.subject[is_event]]).sum() > -np.log(CHANCE))

    # Visits would sometimes find two events. A Poisson count that is not 0 is 1 with the chance
    # μ / (exp(μ) - 1), and past μ = 50 that is as good as none.
    mean = np.minimum(waits * len(waits) / spans.length[among].sum(), 50)
    if np.log(exprel(mean)).sum() < -np.log(CHANCE):
        return False
    # They would find more in a longer row, whereas an event cuts its row short. The covariate that
    # changed may not have been named, so much shorter rows are enough.
    error = spans.length[among].std() * np.sqrt(1 / len(waits) + 1 / len(others))
    longer = (waits.mean() - others.mean()) / error
    return bool(longer < (1 if is_explained or spans.has_since else -3))
