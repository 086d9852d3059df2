"""The rules that visits must obey, and errors that name the subject, the column and the cure."""

from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from .._utils.typing import Flags, Floats, Ints
from ._flat import Panel, offsets_of
from ._ties import merge_near_ties

# Products of a few such values must not overflow.
LARGEST = 1e30


def plain(value: Any) -> Any:
    """A Python scalar, whose repr carries no NumPy type name."""
    return value.item() if isinstance(value, np.generic) else value


def brief(value: Any) -> Any:
    """A value for a message, which a long cell must not flood."""
    return value[:60] + "..." if isinstance(value, str) and len(value) > 63 else plain(value)


@dataclass(frozen=True)
class Labels:
    """What the user calls the subjects and the columns."""

    ids: Any = None
    time: str = "time"
    count: str = "count"
    follow_up: str = "follow_up"
    terminal: str = "terminal"
    if_missing: str = "Fill it in or leave the subject out."

    def refuse(self, subject: Any, column: str, problem: str, cure: str) -> NoReturn:
        name = (
            f"{subject} (counting from 0)" if self.ids is None else repr(brief(self.ids[subject]))
        )
        raise ValueError(f"Subject {name} has {problem} in column {column!r}. {cure}")

    def check_amounts(self, values: Floats, subject: Ints | None, column: str) -> None:
        """Refuse missing, infinite and negative values."""
        if len(values) == 0 or (values.min() >= 0 and values.max() <= LARGEST):
            return
        k = int(np.argmax(~((values >= 0) & (values <= LARGEST))))
        who = k if subject is None else subject[k]
        if np.isnan(values[k]):
            self.refuse(who, column, "a missing value (NaN)", self.if_missing)
        if LARGEST < values[k] < np.inf:
            self.refuse(
                who, column, f"the huge value {values[k]:g}", "Correct it, or use larger units."
            )
        problem = (
            "an infinite value" if np.isinf(values[k]) else f"a negative value, {values[k]:g},"
        )
        self.refuse(who, column, problem, "Correct it: the value must be finite and at least 0.")

    def as_flags(self, values: Any, column: str) -> Flags:
        """Booleans from one 0/1 or True/False per subject."""
        values = np.asarray(values)
        if values.dtype == bool:
            return values.copy()
        if values.dtype.kind in "iuf" and ((values == 0) | (values == 1)).all():
            return values.astype(bool)
        for k, value in enumerate(values.tolist()):
            if not (isinstance(plain(value), int | float) and value in (0, 1)):
                self.refuse(
                    k, column, f"the value {value!r}", "Code it as 1 or 0, or True or False."
                )
        return values.astype(bool)


def check_panel(panel: Panel, labels: Labels) -> Panel:
    """Check everything that the fields of a Panel promise."""
    time, subject = panel.time, panel.subject
    labels.check_amounts(time, subject, labels.time)
    labels.check_amounts(panel.count, subject, labels.count)
    labels.check_amounts(panel.follow_up, None, labels.follow_up)
    previous = panel.at_previous_visit(time)
    if (wrong := time <= previous).any():
        k = wrong.argmax()
        if time[k] == previous[k] > 0:
            problem = f"a repeated visit time, {time[k]:g},"
            cure = "Merge the two visits into one, or correct the time."
        else:
            problem = f"the time {time[k]:g} after {previous[k]:g}"
            cure = "Times must be positive and increasing; build y with make_panel."
        labels.refuse(subject[k], labels.time, problem, cure)
    if (wrong := panel.last_visit > panel.follow_up).any():
        i = wrong.argmax()
        labels.refuse(
            i,
            labels.follow_up,
            f"a visit at {labels.time} {panel.last_visit[i]:g}, after follow-up ends at "
            f"{panel.follow_up[i]:g}",
            "Extend the follow-up to the last visit, or remove the later visits.",
        )
    return panel


def check_entry_counts(subject: Ints, count: Floats, is_entry: Flags, labels: Labels) -> None:
    if (wrong := is_entry & (count > 0)).any():
        labels.refuse(
            subject[wrong.argmax()],
            labels.count,
            f"a count of {count[wrong.argmax()]:g} at time 0",
            "Counting starts at entry: set it to 0, and keep earlier events as a covariate.",
        )


def new_events(
    subject: Ints, time: Floats, total: Floats, before: Floats, is_later: Flags, labels: Labels
) -> Floats:
    """The rises of a cumulative count."""
    if (wrong := (total < before) & is_later).any():
        k = wrong.argmax()
        labels.refuse(
            subject[k],
            labels.count,
            f"a cumulative count that falls from {before[k]:g} to {total[k]:g} at time {time[k]:g}",
            "Correct it or, if these are new events at each visit, use cumulative=False.",
        )
    # What is still negative belongs to a repeated time, which a later check reports.
    return np.maximum(total - before, 0)


def build_panel(
    subject: Ints,
    time: Floats,
    count: Floats,
    follow_up: Floats | None,
    terminal: Flags,
    cumulative: bool,
    labels: Labels,
) -> Panel:
    """A checked Panel from visits in any order."""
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
    is_later = (subject[1:] == subject[:-1]) & (time[1:] > time[:-1])
    if not (is_later | (subject[1:] > subject[:-1])).all():
        rows = np.lexsort((time, subject))
        subject, time, count = subject[rows], time[rows], count[rows]
    time, count = np.ascontiguousarray(time), np.ascontiguousarray(count)
    offsets = offsets_of(np.bincount(subject, minlength=len(terminal)))
    draft = Panel(offsets, time, count, np.zeros(len(terminal)), terminal)
    if cumulative:
        is_later = time > draft.at_previous_visit(time)
        count = new_events(subject, time, count, draft.at_previous_visit(count), is_later, labels)
    last = draft.last_visit
    follow_up = last if follow_up is None else follow_up
    # One time stored in both single and double precision must not pass for two.
    follow_up = np.where((follow_up < last) & (follow_up > last * (1 - 1e-7)), last, follow_up)
    return check_panel(Panel(offsets, time, count, follow_up, terminal), labels)
