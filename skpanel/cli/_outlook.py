"""From --horizon, --from and --leave-out to each subject's window."""

import re
from argparse import Namespace
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._cautions import warn
from .._utils.params import check_positive
from .._utils.typing import Flags, Floats
from ..base import Expected
from ..data._faults import brief, first_ten, plain
from ..data.tables._calendar import DAY, YEAR, as_dates
from ._data import is_level
from ._register import Register

DAYS = {"hour": 1 / 24, "day": 1, "week": 7, "month": YEAR / 12, "quarter": YEAR / 4, "year": YEAR}
MONTHS = {"month": 1, "quarter": 3, "year": 12}
WITH_UNIT = re.compile(rf"(.*?)\s*({'|'.join(DAYS)})s?", re.IGNORECASE)
# Months fall short of their mean by up to this many days.
SHORT_MONTH = 3
# A subject is long unseen after this many of its usual intervals between visits.
LONG_UNSEEN = 2

# As the file has it.
Time: TypeAlias = pd.Timestamp | float


@dataclass(frozen=True)
class Horizon:
    """A number, in the file's unit of time unless it has a `unit` of its own."""

    number: float
    unit: str | None

    @classmethod
    def parse(cls, text: str) -> "Horizon":
        found = WITH_UNIT.fullmatch(text.strip())
        try:
            number = float(found[1] if found else text)
        except ValueError:
            raise ValueError(
                f'--horizon must be a number, or one with a unit such as "1 year", not {text!r}. '
                f"The units are {', '.join(DAYS)}."
            ) from None
        check_positive("horizon", number, or_zero=True)
        return cls(number, found[2].lower() if found else None)

    def length(self, opening: pd.Timestamp | None) -> float:
        """From a known date, whole months are those of the calendar."""
        if self.unit is None:
            return self.number
        months = self.number * MONTHS.get(self.unit, np.nan)
        if opening is not None and months.is_integer():
            return (opening + pd.DateOffset(months=int(months)) - opening) / pd.Timedelta(days=1)
        return self.number * DAYS[self.unit]

    @property
    def shortest(self) -> float:
        """For a backtest, in which last year's visit must count as a year ago."""
        length = self.length(None)
        return length - SHORT_MONTH if self.unit in MONTHS and length > DAYS["week"] * 4 else length


@dataclass(frozen=True, eq=False)
class Outlook:
    """The forecast's windows, in the file's terms and in the library's."""

    length: float
    # The date or time from which all are counted, and each subject's time since entry then.
    opening: Time | None
    start: Floats | None
    # The part of the window that is over before each subject enters.
    wait: Floats
    is_kept: Flags
    # As a date, if the file has dates.
    last_visit: pd.Series

    @classmethod
    def of(cls, args: Namespace, horizon: Horizon, register: Register, past: Expected) -> "Outlook":
        if horizon.unit and not register.has_dates:
            raise ValueError(
                f"--horizon is in {horizon.unit}s, but column {args.time!r} holds no dates, so its "
                "unit is unknown. Give a bare number, in the unit of that column."
            )
        elapsed = pd.Series(past.last_visit, past.ids)
        if register.has_dates:
            last_visit = register.entry + pd.to_timedelta((elapsed * 86_400).round(), unit="s")
        else:
            last_visit = register.entry + elapsed
        is_kept = _kept(args.leave_out, register)
        is_going = is_kept.copy()
        is_going[past.panel.owner[past.panel.terminal]] = False
        # A subject without visits may enter at any time, even inside the window.
        is_seen = past.last_visit > 0
        latest = last_visit[is_seen].max()
        if register.has_dates:
            _warn_of_unseen(past, last_visit, latest, is_going)
        if args.opening is None:
            return cls(
                horizon.length(None), None, None, np.zeros(len(is_kept)), is_kept, last_visit
            )

        opening = _opening(args, register, latest)
        start = _elapsed(opening - register.entry)
        if (early := is_going & is_seen & (start < past.last_visit * (1 - 1e-9))).any():
            late = last_visit[early].sort_values(kind="stable", ascending=False)
            raise ValueError(
                f"--from {args.opening} opens the window before the last visit of subject "
                f"{plain(late.index[0])!r}, at {written(late.iloc[0])}. Give that or later, or "
                "use --backtest to forecast the past."
            )
        length = horizon.length(opening if isinstance(opening, pd.Timestamp) else None)
        wait = np.clip(-start, 0, length)
        return cls(length, opening, np.maximum(start, past.last_visit), wait, is_kept, last_visit)

    @property
    def horizons(self) -> Floats:
        return np.where(self.is_kept, self.length - self.wait, 0)


def written(time: Time) -> str | float:
    return str(time).removesuffix(" 00:00:00") if isinstance(time, pd.Timestamp) else float(time)


def _elapsed(difference: pd.Series) -> Floats:
    values = difference.to_numpy()
    return values / DAY if values.dtype.kind == "m" else values


def _opening(args: Namespace, register: Register, latest: Time) -> Time:
    if args.opening == "last":
        return latest
    if register.has_dates:
        date = as_dates(pd.Series([args.opening])).clock[0]
        if np.isnat(date):
            raise ValueError(
                f"--from must be a date such as 2030-01-31, or last; not {args.opening!r}."
            )
        return pd.Timestamp(date)
    number = float(pd.to_numeric(args.opening, errors="coerce"))
    if not np.isfinite(number):
        raise ValueError(
            f"--from is {args.opening!r}, but column {args.time!r} holds no dates. Give a number "
            "such as that column has, or last."
        )
    return number


def _kept(leave_out: list[tuple[str, str]], register: Register) -> Flags:
    is_kept = np.ones(len(register.entry), dtype=bool)
    for name, value in leave_out:
        column = register.last[name]
        levels = column.dropna().unique().tolist()
        found = [level for level in levels if is_level(level, value)]
        if not found:
            raise ValueError(
                f"--leave-out finds no subject whose last value in column {name!r} is {value!r}. "
                f"The values are {first_ten(pd.Index(levels), end='.')}"
            )
        is_kept &= ~column.isin(found).to_numpy()
    if not is_kept.any():
        raise ValueError("--leave-out leaves no subject to forecast. Name fewer values.")
    return is_kept


def _warn_of_unseen(past: Expected, last_visit: pd.Series, latest: Time, is_going: Flags) -> None:
    visits = past.visits
    panel = past.panel
    spans = pd.Series(np.bincount(panel.visit, panel.time - panel.since))
    own = spans.groupby(panel.owner[visits.run]).median().reindex(range(len(past.ids)))
    usual = np.fmax(own.to_numpy(), spans.median())
    unseen = _elapsed(latest - last_visit)
    if (is_stale := is_going & (unseen > LONG_UNSEEN * usual)).any():
        oldest = last_visit[is_stale].sort_values(kind="stable")
        named = [f"{brief(name)} ({written(date)})" for name, date in oldest[:5].items()]
        count = "1 subject was" if len(oldest) == 1 else f"{len(oldest)} subjects were"
        warn(
            f"{count} last seen long before the file's latest visit, {written(latest)}, "
            f"yet the forecast includes {', '.join(named)}{', ...' if len(oldest) > 5 else ''}. "
            "Leave out any that are no longer in service, with --leave-out COLUMN=VALUE."
        )
