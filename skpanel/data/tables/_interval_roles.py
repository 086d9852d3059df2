"""Records which columns of a table of intervals hold its ids, times, counts and covariates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._utils.messages import Text
from ._event_codes import Code, Codes, as_codes
from ._named_columns import as_names, check_once
from ._row_ids import unused_name

# The column that tells several types of event apart.
TYPE = "type"
TYPE_IS_TAKEN = (
    f"Several count columns give a new column {TYPE!r}, and the table has one already. Rename it."
)
# In a stratum's label, this stands between the type of event and the user's own stratum.
CROSSED = ", "
# X names its lagged columns under this key of its attrs, so that a forecast can warn of them.
LAGGED = "lagged"

TWO_EXPOSURES = (
    "{argument:exposure} and {argument:total_exposure} both scale a row's mean. Give one: "
    "{argument:total_exposure} if the column already allows for the row's length."
)
NO_COLUMN = "{argument:count} names no column. Give one for each type of event."
NO_COUNT = (
    "Name the column of counts or codes with {argument:count}. Only a log in which each row is one "
    "event needs none, and that takes {argument:exact=True} and {argument:follow_up}."
)
CODES_IN_SEVERAL = (
    "{argument:event} says which values of one column are events, and {argument:count} names "
    "several. Name one."
)
NO_EVENT = (
    "A column of codes needs {argument:event}, with the values that are events. Name them or, if "
    "the column holds counts, flag the terminal events in another with {argument:terminal}."
)
CODED_TERMINAL = (
    "{argument:terminal_event} names codes in the column {argument:count}, and not in the column "
    "{argument:terminal}, which must be a flag. Make that column 1 for a terminal event and 0 "
    "otherwise, and omit {argument:terminal_event}."
)
TWO_TERMINALS = (
    "{argument:terminal} and {argument:terminal_event} both say who had a terminal event. Give one."
)
GAPS_WITH_SINCE = (
    "With {argument:gaps=True}, each row begins where its subject's previous row ends, so "
    "{argument:since} cannot say when it begins. Give one of them."
)
LOG_WITHOUT_ID = (
    "In a log, each row is an event, and a subject may have several. Name the column of subjects "
    "with {argument:id}."
)
GAPS_WITHOUT_ID = (
    "With {argument:gaps=True}, a row's time runs from its subject's previous row. Name the "
    "column of subjects with {argument:id}."
)


@dataclass(frozen=True)
class ColumnRoles:
    """The names of the user's columns in a table of intervals, by the part that each plays."""

    id: str
    time: str
    counts: list[str]
    covariates: list[str]
    since: str | None
    exposure: str | None
    stratum: str | None
    lagged: list[str]
    start: str | None
    # The columns that the reader adds to the table: TYPE, if the count is a list of columns.
    made: list[str]
    # Whether `exposure` is a total over the row, and not a factor for each unit of time.
    is_total: bool
    # Whether all rows end at their events, or the column that says which do.
    exact: bool | str
    # The values of the count column that are events and terminal events, if it holds codes.
    event: list[Code]
    terminal_event: list[Code]
    follow_up: str | None
    # The column that flags terminal events: the user's, or one that is added for `terminal_event`.
    terminal: str | None
    # Whether `time` is the time since the subject's previous row.
    gaps: bool
    # The names above that are not in the user's table, because the reader adds those columns.
    added: list[str]

    @classmethod
    def of(
        cls,
        *,
        id: str | None,
        time: str,
        count: str | Sequence[str] | None,
        covariates: Sequence[str],
        since: str | None,
        exposure: str | None,
        total_exposure: str | None,
        exact: bool | str,
        stratum: str | None,
        lagged: Sequence[str],
        start: str | None,
        event: Codes | None,
        terminal_event: Codes | None,
        follow_up: str | None,
        terminal: str | None,
        gaps: bool,
    ) -> Self:
        """Check the arguments of a reader of intervals, and sort its columns into their roles."""
        if not isinstance(exact, bool | np.bool_ | str):
            raise ValueError(
                "exact must be True, False or the name of a column of flags, not "
                f"{type(exact).__name__}."
            )
        if not isinstance(gaps, bool | np.bool_):
            raise ValueError(f"gaps must be True or False, not {gaps!r}. Name the gaps as time.")
        counts = [] if count is None else as_names(count)
        covariates, lagged = as_names(covariates), as_names(lagged)
        events, deaths = as_codes(event), as_codes(terminal_event)
        for option, given in (("count", counts), ("covariates", covariates), ("lagged", lagged)):
            check_once(option, given)
        made = [] if count is None or isinstance(count, str) else [TYPE]
        for is_wrong, message in [
            (exposure is not None and total_exposure is not None, TWO_EXPOSURES),
            (count is not None and not counts, NO_COLUMN),
            (count is None and (events or exact is not True or follow_up is None), NO_COUNT),
            (made and TYPE in lagged, TYPE_IS_TAKEN),
            (events and len(counts) > 1, CODES_IN_SEVERAL),
            (not events and deaths and terminal is not None, CODED_TERMINAL),
            (not events and (deaths or event is not None), NO_EVENT),
            (deaths and terminal is not None, TWO_TERMINALS),
            (gaps and since is not None, GAPS_WITH_SINCE),
            (gaps and id is None, GAPS_WITHOUT_ID),
            (count is None and id is None, LOG_WITHOUT_ID),
        ]:
            if is_wrong:
                raise ValueError(Text(message))

        covariates += [name for name in lagged if name not in covariates]
        taken = [id, time, *counts, *covariates, since, exposure, total_exposure, stratum, start]
        taken += [follow_up, terminal, str(exact)]
        added = []
        if id is None:
            added.append(id := unused_name("row", taken))
        if count is None:
            added += (counts := [unused_name("events", taken)])
        if deaths:
            added.append(terminal := unused_name("terminal", taken))
        return cls(
            id=id,
            time=time,
            counts=counts,
            covariates=covariates,
            since=since,
            exposure=exposure if total_exposure is None else total_exposure,
            stratum=None if stratum in made else stratum,
            lagged=lagged,
            start=start,
            made=made,
            is_total=total_exposure is not None,
            # A code says what happened at its row's time.
            exact=exact if isinstance(exact, str) else bool(exact or events),
            event=events,
            terminal_event=deaths,
            follow_up=follow_up,
            terminal=terminal,
            gaps=bool(gaps),
            added=added,
        )

    @property
    def factor(self) -> str | None:
        """The name of the exposure column if it multiplies the rate, and otherwise None.

        A column of total exposures, such as person-time, gives None.
        """
        return None if self.is_total else self.exposure

    @property
    def flag(self) -> str | None:
        """The name of the column that marks rows whose events have exact times, or None."""
        return self.exact if isinstance(self.exact, str) else None

    @property
    def read_covariates(self) -> list[str]:
        """The covariates that come from the user's table: all but an added ``type`` of event."""
        return [name for name in self.covariates if name not in self.made]

    @property
    def wanted(self) -> list[str]:
        """All the columns that are read from the table."""
        optional = (self.since, self.exposure, self.stratum, self.start, self.flag)
        named = [self.id, self.time, *self.counts, *self.read_covariates]
        named += filter(None, (*optional, self.follow_up, self.terminal))
        return [name for name in named if name not in self.added]

    @property
    def by_field(self) -> dict[str, str]:
        """The user's name for each field of y, for use in errors."""
        return {
            "subject": self.id,
            "since": self.since or self.time,
            "time": self.time,
            "count": ", ".join(self.counts),
            "exposure": self.exposure or "exposure",
            "stratum": self.stratum or "stratum",
        }

    @property
    def subject_level(self) -> list[str]:
        """The columns that may have one value for a whole subject, and so be typed only once."""
        found = [*self.read_covariates, *filter(None, (self.stratum, self.start))]
        varying = (self.time, self.since, self.exposure, *self.counts, *self.lagged)
        return [name for name in found if name not in varying]
