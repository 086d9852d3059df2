"""Dates with and without time zones, and the days between them."""

import re
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from ..._utils.typing import Flags, Floats

DAY = np.timedelta64(1, "D")
# The length of a year, in days.
YEAR = 365.25
# The most by which summer time moves a clock.
CLOCK_CHANGE = np.timedelta64(1, "h")
# An offset such as Z or +02:00, at the end of a line that has room for a date and an hour first.
ZONE = re.compile(r"[-+Z](?<=.{14})[\d:]*$", re.M)
# pandas would complete "2020-03" and "2021", and take "today" from the computer's clock.
WHOLE_DATE = re.compile(r"\d{4}(?:[-/. ]\d\d?[-/. ]\d\d?|\d{4})(?!\d)", re.A)


@dataclass(frozen=True)
class Dates:
    """A column of dates, each as the time on its local `clock` and that clock's `offset` from UTC.

    The offset is NaT for a date that has no time zone.
    """

    clock: np.ndarray
    offset: np.ndarray

    @property
    def is_zoned(self) -> Flags:
        return ~np.isnat(self.offset)

    @property
    def is_naive(self) -> Flags:
        return ~np.isnat(self.clock) & np.isnat(self.offset)

    def days_since(self, entry: "Dates") -> Floats:
        """The days from each `entry` to each date, as the local clock counts them.

        So a change to summer time makes no difference. Where the two offsets differ by more than an
        hour, the dates are in different zones, and the time that really passed is counted.
        """
        shift = self.offset - entry.offset
        shift = np.where(np.abs(shift) > CLOCK_CHANGE, shift, np.timedelta64(0, "s"))
        return (self.clock - entry.clock - shift) / DAY


def as_dates(column: pd.Series, zone: tzinfo | None = None) -> Dates:
    """Read a column of dates, or of ISO dates as text. Any other value becomes NaT.

    A column whose type has a time zone is first converted to `zone`, if one is given.
    """
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        clock = column.dt.tz_convert(zone or column.dt.tz).dt.tz_localize(None).to_numpy()
        return Dates(clock, clock - column.dt.tz_convert(None).to_numpy())
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
        return Dates(column.to_numpy(), np.full(len(column), "NaT", "m8[s]"))
    codes, values = pd.factorize(column)
    texts = np.array([*map(str.strip, map(str, values.tolist())), ""], dtype=object)
    is_whole = np.fromiter(map(bool, map(WHOLE_DATE.match, texts)), bool, len(texts))
    dates = parse_iso(np.where(is_whole, texts, "").tolist())
    return Dates(dates.clock[codes], dates.offset[codes])


def parse_iso(texts: list[str]) -> Dates:
    """Parse ISO dates, each with or without an offset from UTC. Invalid ones become NaT."""
    instant = _in_utc(texts)
    offset = np.full(len(texts), "NaT", "m8[s]")
    # One search of all the text costs far less than one for each date.
    joined = "\n".join(texts)
    if not ZONE.search(joined) or joined.count("\n") >= len(texts):
        return Dates(instant, offset)
    bare = ZONE.sub("", joined).split("\n")
    has_zone = np.fromiter(map(str.__ne__, texts, bare), bool, len(texts))
    clock = np.where(np.isnat(instant), instant, _in_utc(bare))
    return Dates(clock, np.where(has_zone, clock - instant, offset))


def _in_utc(texts: list[str]) -> np.ndarray:
    values = np.array(texts, dtype=object)
    found = pd.to_datetime(values, format="ISO8601", utc=True, errors="coerce", cache=False)
    return found.tz_convert(None).to_numpy()
