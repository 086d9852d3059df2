"""Checks and sorts visits that come in any order, to make the Panel that solvers read.

Each subject is followed from time 0 with fixed covariates, and so is a single run of the Panel.
"""

import numpy as np

from .._utils.arrays import offsets_of
from .._utils.messages import Either, Text
from .._utils.typing import Flags, Floats, Ints
from ._checks import Labels
from ._flat_table import Panel
from ._near_ties import merge_near_ties
from ._rules import Rules

_FALLING_CURE = Text(
    Either(
        "Correct it or, if these are new events at each visit, use cumulative=False.",
        "Correct it or, if these are new events at each visit, omit --cumulative.",
    )
)


def check_entry_counts(subject: Ints, count: Floats, is_entry: Flags, labels: Labels) -> None:
    """Refuse events in a row that `is_entry` marks, since counting starts at entry."""
    if (wrong := is_entry & (count > 0)).any():
        k = wrong.argmax()
        labels.refuse(
            subject[k],
            labels.count,
            "a count of {} at time 0",
            "Counting starts at entry: set it to 0, and keep earlier events as a covariate.",
            labels.cell(k, labels.count, count[k]),
        )


def new_events(
    subject: Ints, time: Floats, total: Floats, previous: Ints, is_later: Flags, labels: Labels
) -> Floats:
    """The new events at each visit, from the cumulative counts `total`. A fall is refused.

    `previous` is the position of the subject's visit before, or -1 for its first. `is_later` marks
    the visits whose time is after that one's.
    """
    before = np.where(previous < 0, 0, total[previous])
    if (wrong := (total < before) & is_later).any():
        k = wrong.argmax()
        labels.refuse(
            subject[k],
            labels.count,
            "a cumulative count that falls from {} to {} at time {}",
            _FALLING_CURE,
            labels.cell(previous[k], labels.count, before[k]),
            labels.cell(k, labels.count, total[k]),
            labels.cell(k, labels.time, time[k]),
        )
    # What is still negative belongs to a repeated time, which a later check reports.
    return np.maximum(total - before, 0)


def _is_in_order(subject: Ints, time: Floats) -> bool:
    is_later = (subject[1:] == subject[:-1]) & (time[1:] > time[:-1])
    return bool((is_later | (subject[1:] > subject[:-1])).all())


def build_panel(
    subject: Ints,
    time: Floats,
    count: Floats,
    follow_up: Floats | None,
    terminal: Flags,
    cumulative: bool,
    labels: Labels,
) -> Panel:
    """Check and sort visits that come in any order, and return them as a Panel.

    `subject`, `time` and `count` have an entry for each visit, and `follow_up` and `terminal` one
    for each subject. Without `follow_up`, each subject's follow-up ends at its last visit.
    """
    labels.check_amounts(time, subject, labels.time)
    labels.check_amounts(count, subject, labels.count)
    if follow_up is None:
        time = merge_near_ties(time)
    else:
        labels.check_amounts(follow_up, None, labels.follow_up)
        time, follow_up = np.split(merge_near_ties(np.append(time, follow_up)), [len(time)])
    check_entry_counts(subject, count, time == 0, labels)
    if not (is_visit := time > 0).all():
        subject, time, count = subject[is_visit], time[is_visit], count[is_visit]
        labels = labels.for_rows(is_visit)
    if not _is_in_order(subject, time):
        # Often only the subjects are out of order, as when "P10" follows "P9".
        rows = np.argsort(subject, kind="stable")
        if not _is_in_order(subject[rows], time[rows]):
            rows = np.lexsort((time, subject))
        subject, time, count = subject[rows], time[rows], count[rows]
        labels = labels.for_rows(rows)
    time, count = np.ascontiguousarray(time), np.ascontiguousarray(count)
    offsets = offsets_of(np.bincount(subject, minlength=len(terminal)))
    draft = Panel(offsets, time, count, np.zeros(len(terminal)), terminal)
    if cumulative:
        is_later = time > draft.at_previous_visit(time)
        previous = draft.at_previous_visit(np.arange(1, len(time) + 1)) - 1
        count = new_events(subject, time, count, previous, is_later, labels)
    last = draft.last_visit
    follow_up = last if follow_up is None else follow_up
    # One time stored in both single and double precision must not pass for two.
    follow_up = np.where((follow_up < last) & (follow_up > last * (1 - 1e-7)), last, follow_up)
    panel = Panel(offsets, time, count, follow_up, terminal)
    Rules(labels).check_times(panel)
    return panel
