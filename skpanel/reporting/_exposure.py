"""What a report calls the exposure, and the amount of it that a rate is given for."""

from dataclasses import dataclass

import numpy as np

from ..data._flat_table import Panel
from ..data.tables._calendar import YEAR
from . import _words as words
from ._request import Request

# A rate is given per an amount of time or exposure that makes it at least this large.
LEAST_RATE = 0.1


@dataclass(frozen=True)
class AtRisk:
    """The time at risk, which is multiplied by the exposure if the data have one."""

    unit: str | None
    # What that product is counted in, such as "hours" or "people × years"; None without exposure.
    exposure: str | None

    @classmethod
    def of(cls, request: Request, panel: Panel) -> "AtRisk":
        # An exposure of 0 only marks rows whose events are unknown.
        if np.isin(panel.exposure, (0, 1)).all():
            return cls(request.unit, None)
        product = f"{request.exposure or 'exposure'} × {request.unit or 'time'}"
        return cls(request.unit, request.total_exposure or product)

    @property
    def heading(self) -> str:
        if self.exposure is not None:
            return f"Exposure ({self.exposure})"
        return "Time counted" + (f" ({self.unit})" if self.unit else "")

    def per(self, rate: float) -> tuple[float, str]:
        """An amount of time or exposure per which this rate is easy to read, and its name."""
        digits = max(0, int(np.ceil(np.log10(LEAST_RATE / rate)))) if rate > 0 else 0
        if self.exposure is not None:
            amount = 1000 ** int(np.ceil(digits / 3))
            return amount, f"unit of {self.exposure}" if digits == 0 else self.amount(amount)
        if self.unit == "days" and digits > 0:
            return YEAR, "year"
        if digits > 0:
            return 10**digits, words.duration(10**digits, self.unit)
        return 1, (self.unit or "unit of time").removesuffix("s")

    def amount(self, value: float) -> str:
        assert self.exposure is not None
        of = "units of " if "×" in self.exposure else ""
        return f"{words.number(value)} {of}{self.exposure}"
