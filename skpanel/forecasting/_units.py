"""Units of time: a horizon that is written as "1 year", and the unit in which to draw ages."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._utils.messages import Text
from .._utils.params import check_positive
from ..data.tables._calendar import YEAR

DAYS = {"hour": 1 / 24, "day": 1, "week": 7, "month": YEAR / 12, "quarter": YEAR / 4, "year": YEAR}
MONTHS = {"month": 1, "quarter": 3, "year": 12}
WITH_UNIT = re.compile(rf"(.*?)\s*({'|'.join(DAYS)})s?", re.IGNORECASE)
# A whole number of calendar months falls short of its mean length by up to this many days.
SHORT_MONTH = 3


@dataclass(frozen=True)
class Horizon:
    """The length of a forecast as it was written. With no `unit`, it is in the unit of the data."""

    number: float
    unit: str | None

    @classmethod
    def parse(cls, text: str) -> "Horizon":
        found = WITH_UNIT.fullmatch(text.strip())
        try:
            number = float(found[1] if found else text)
        except ValueError:
            template = (
                '{argument:horizon} must be a number, or one with a unit such as "1 year", not '
                "{text!r}. The units are {units}."
            )
            raise ValueError(Text(template, text=text, units=", ".join(DAYS))) from None
        check_positive("horizon", number, or_zero=True)
        return cls(number, found[2].lower() if found else None)

    def length(self, opening: pd.Timestamp | float | None = None) -> float:
        """The horizon as a number, which is in days if it was written with a unit.

        If the window opens on a known date, whole months and years are those of the calendar.
        """
        if self.unit is None:
            return self.number
        months = self.number * MONTHS.get(self.unit, np.nan)
        if isinstance(opening, pd.Timestamp) and months.is_integer():
            return (opening + pd.DateOffset(months=int(months)) - opening) / pd.Timedelta(days=1)
        return self.number * DAYS[self.unit]

    @property
    def shortest(self) -> float:
        """The least length that the horizon can have on the calendar.

        A backtest cuts by this length, so that a visit on the same date last year counts as a year
        ago, although 365 days are less than the mean year.
        """
        length = self.length()
        return length - SHORT_MONTH if self.unit in MONTHS and length > DAYS["week"] * 4 else length


def unit_for_days(oldest: float) -> tuple[str, float]:
    """The unit in which to draw ages of up to `oldest` days, and its length in days."""
    return ("years", YEAR) if oldest > 2 * YEAR else ("days", 1)
