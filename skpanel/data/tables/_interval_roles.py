"""Records which columns of a table of intervals hold its ids, times, counts and covariates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..._utils.messages import Text
from ._named_columns import as_names, check_once

# The column that tells several types of event apart.
TYPE = "type"
TYPE_IS_TAKEN = (
    f"Several count columns give a new column {TYPE!r}, and the table has one already. Rename it."
)
# In a stratum's label, this stands between the type of event and the user's own stratum.
CROSSED = ", "
# X names its lagged columns under this key of its attrs, so that a forecast can warn of them.
LAGGED = "lagged"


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

    @classmethod
    def of(
        cls,
        id: str,
        time: str,
        count: str | Sequence[str],
        covariates: Sequence[str],
        since: str | None,
        exposure: str | None,
        stratum: str | None,
        lagged: Sequence[str],
        start: str | None,
        total_exposure: str | None,
        exact: bool | str,
    ) -> Self:
        """Check the arguments of a reader of intervals, and sort its columns into their roles."""
        if exposure is not None and total_exposure is not None:
            raise ValueError(
                Text(
                    "{argument:exposure} and {argument:total_exposure} both scale a row's mean. "
                    "Give one: {argument:total_exposure} if the column already allows for the "
                    "row's length."
                )
            )
        if not isinstance(exact, bool | np.bool_ | str):
            raise ValueError(
                "exact must be True, False or the name of a column of flags, not "
                f"{type(exact).__name__}."
            )
        counts = as_names(count)
        covariates = as_names(covariates)
        lagged = as_names(lagged)
        for option, given in (("count", counts), ("covariates", covariates), ("lagged", lagged)):
            check_once(option, given)
        if not counts:
            raise ValueError(
                Text("{argument:count} names no column. Give one for each type of event.")
            )
        made = [] if isinstance(count, str) else [TYPE]
        if made and TYPE in lagged:
            raise ValueError(TYPE_IS_TAKEN)
        covariates += [name for name in lagged if name not in covariates]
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
            exact=exact,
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
        optional = filter(None, (self.since, self.exposure, self.stratum, self.start, self.flag))
        return [self.id, self.time, *self.counts, *self.read_covariates, *optional]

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
