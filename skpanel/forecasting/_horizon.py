"""The window of time that a forecast is for, from its horizon and its start."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._cautions import WarningKind, warn
from .._solvers.curves import EXTRAPOLATED_BASELINE, as_times
from .._utils.messages import Either, Text
from .._utils.typing import Floats
from ..base import Expected
from ..data._faults import plain
from ..data._frames import check_aligned
from ..exceptions import DataWarning, ExtrapolationWarning
from ._calendar import StudyCalendar, is_moment
from ._subject_counts import History
from ._units import Horizon

# Times that agree to this share are the same.
ROUNDING = 1e-9

AFTER_TERMINAL_EVENT = WarningKind(
    "forecast-after-terminal-event",
    DataWarning,
    meaning="A forecast includes subjects whose follow-up ended in a terminal event, such as "
    "death. They can have no more events, so they add nothing to any total. The others are "
    "taken to have no terminal event within the window, under any model.",
    finding="The follow-up of {n_subjects} {n_subjects:subject|subjects} ended in a terminal "
    "event, so {n_subjects:its|their} forecast is 0. The forecast supposes that nobody else will "
    "have one, so it is too high if some do.",
)
LONGER_THAN_STUDY = (
    "The forecast looks ahead by {reach:g}, which is longer than the study, {length:g}. It rests "
    "on the baseline's form, which no data support that far."
)
BEFORE_THE_DATA = WarningKind(
    "window-before-data",
    ExtrapolationWarning,
    meaning="Most of a subject's window lies before the earliest time in the fit's data, so the "
    "baseline is extended backwards. This happens when the times are calendar years or ages, since "
    "a new subject starts at time 0.",
    finding="The window of subject {subject!r} opens at time {opens:g}, but the fit's data begin "
    "at {first:g}, and do not support a forecast before that.",
    cures=[
        Either(
            "If the times are calendar years or ages, give the time at which it opens as start.",
            "If the times are calendar years or ages, give the time at which it opens as --from.",
        )
    ],
)


@dataclass(frozen=True, eq=False)
class ForecastWindow:
    """The times since entry at which each subject's forecast opens and closes."""

    opens: Floats
    closes: Floats
    # The subjects' dates, if the user gave their dates of entry.
    calendar: StudyCalendar | None = None

    @classmethod
    def of(
        cls,
        history: History,
        horizon: ArrayLike,
        start: ArrayLike | None,
        entry: ArrayLike | None = None,
    ) -> "ForecastWindow":
        """Check the arguments of `forecast`, and warn if the data do not support the window."""
        past = history.past
        panel, last = past.panel, past.last_visit
        calendar = None
        if entry is not None:
            calendar = StudyCalendar.of_dates(panel, entry, past.n_rows, past.given)
        opens, length = _starts_and_lengths(past, horizon, start, calendar)
        if past.has_died.any():
            warn(AFTER_TERMINAL_EVENT(n_subjects=int(past.has_died.sum())))
            length[past.has_died] = 0
        if (early := (opens < last * (1 - ROUNDING)) & (length > 0)).any():
            k = int(early.argmax())
            raise ValueError(
                f"The window of subject {plain(past.ids[k])!r} opens at time {opens[k]:g}, before "
                f"its last visit at {last[k]:g}, so some of its events are known already. Give a "
                "later start, as a time since entry, or use backtest to forecast the past."
            )
        opens = np.maximum(opens, last)
        if calendar is not None:
            calendar.warn_of_unseen(length)
        _warn_of_extrapolation(history, opens, length)
        return cls(opens, opens + length, calendar)

    @property
    def length(self) -> Floats:
        return self.closes - self.opens


def _starts_and_lengths(
    past: Expected, horizon: ArrayLike, start: ArrayLike | None, calendar: StudyCalendar | None
) -> tuple[Floats, Floats]:
    """Each subject's start and horizon as numbers, however the user wrote them."""
    if calendar is None and is_moment(start):
        raise ValueError(
            f"start is {start!r}, which is no time since entry. For a date, give the subjects' "
            "dates of entry as entry, or else subtract the entry date from it."
        )
    opening = calendar.opening(start) if calendar and is_moment(start) else None
    if isinstance(horizon, str):
        if calendar is None:
            raise ValueError(
                "horizon must hold numbers or durations. One with a unit, such as "
                '"1 year", needs the subjects\' dates of entry as entry.'
            )
        horizon = Horizon.parse(horizon).length(opening)
    length = _for_each_subject(horizon, past.ids, "horizon")
    if calendar and opening is not None:
        return calendar.windows_from(opening, length)
    return past.last_visit if start is None else _for_each_subject(start, past.ids, "start"), length


def _for_each_subject(times: ArrayLike, ids: pd.Index, name: str) -> Floats:
    """An argument that holds one time for all subjects or one for each, as one for each."""
    check_aligned(times, ids, name)
    values = as_times(times, name)
    if values.shape not in ((1,), (len(ids),)) or np.isinf(values).any():
        template = Either(
            "{name} must be one finite time, or one for each of {n_subjects} subjects.",
            "The forecast's {name} must be a finite time for all {n_subjects} subjects.",
        )
        raise ValueError(Text(template, name=name, n_subjects=len(ids)))
    return np.resize(values, len(ids))


def _warn_of_extrapolation(history: History, opens: Floats, length: Floats) -> None:
    last, fit = history.past.last_visit, history.predictive
    unseen = np.where((last > 0) & (length > 0), opens - last, 0)
    if (reach := float(np.max(unseen + length))) > fit.length:
        warn(EXTRAPOLATED_BASELINE(finding=LONGER_THAN_STUDY, reach=reach, length=fit.length))
    is_forecast = (length > 0) & history.past.panel.has_run
    if (is_before := is_forecast & (opens + length / 2 < fit.first_entry)).any():
        k = int(is_before.argmax())
        subject = plain(history.past.ids[k])
        warn(BEFORE_THE_DATA(subject=subject, opens=float(opens[k]), first=fit.first_entry))
    else:
        past, owner = history.past, history.past.panel.owner
        warn(*past.fit.check_observed(opens[owner], (opens + length)[owner], past.stratum))
