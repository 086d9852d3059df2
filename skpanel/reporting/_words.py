"""Numbers, intervals and lists, written out for the sentences and tables of a report."""

import math
from collections.abc import Iterable, Sequence

from ..plot._intervals import LARGEST, SMALLEST, in_digits, limits_in_print
from ..plot._rows import term_of

MOST_NAMED = 6
# A change is put as a percentage only between these.
LEAST_PERCENT, MOST_PERCENT = 0.001, 10_000


def number(value: float) -> str:
    """Format a number: a whole one in full, and any other to three significant digits.

    Digits before the decimal point are never dropped. A mere error of rounding is 0.
    """
    if not SMALLEST <= abs(value) < LARGEST:
        return in_digits(value, 0)
    digits = 0 if value % 1 == 0 else max(0, 2 - math.floor(math.log10(abs(value))))
    # A value that is exact in fewer digits, such as 4.5, gets no more.
    while digits > 0 and round(value, digits - 1) == value:
        digits -= 1
    return in_digits(value, digits)


def counted(n: float, noun: str) -> str:
    return f"{number(n)} {noun}" if n == 1 else f"{number(n)} {noun}s"


def duration(time: float, unit: str | None) -> str:
    if unit is None:
        return "1 unit of time" if time == 1 else f"{number(time)} units of time"
    return f"{number(time)} {unit.removesuffix('s') if time == 1 else unit}"


def p_value(p: float) -> str:
    if math.isnan(p):
        return "–"
    if p < 0.001:
        return "< 0.001"
    return f"{p:.3f}" if p < 0.0995 else f"{p:.2f}"


def p_equals(p: float) -> str:
    if math.isnan(p):
        return "no test"
    return f"p {p_value(p)}" if p < 0.001 else f"p = {p_value(p)}"


def interval(estimate: float, lower: float, upper: float, decimals: int = 2, name: str = "") -> str:
    """An estimate with its limits in brackets, such as "0.76 (95% interval 0.55 to 1.04)"."""
    if math.isnan(estimate):
        return "–"
    if math.isinf(estimate) and lower > 0:
        return f"∞ ({number(lower)} or more)"
    middle, low, high = limits_in_print(estimate, lower, upper, decimals)
    if not math.isfinite(upper - lower):
        return f"{middle} (no interval)"
    return f"{middle} ({name} {low} to {high})" if name else f"{middle} ({low} to {high})"


def change(ratio: float, less: str, more: str) -> str:
    """A ratio as a percentage, such as "24% fewer"."""
    percent = 100 * abs(ratio - 1)
    if percent < LEAST_PERCENT:
        return "practically no change"
    size = number(round(percent) if 1 <= percent <= MOST_PERCENT else float(f"{percent:.1g}"))
    if percent > MOST_PERCENT:
        size = f"over {MOST_PERCENT:,}"
    elif ratio < 1 and size == "100":
        size = "over 99"
    return f"{size}% {less if ratio < 1 else more}"


def share(fraction: float) -> str:
    """A share as a whole percentage, which is 0% or 100% only if it is so exactly."""
    if 0 < fraction < 0.01:
        return "under 1%"
    return "over 99%" if 0.99 < fraction < 1 else f"{fraction:.0%}"


def listed(items: Sequence[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"


def terms(columns: Iterable[str]) -> str:
    """List in words the formula terms of these columns, such as "arm and age".

    If there are many terms, only their number is given.
    """
    found = list(dict.fromkeys(term_of(str(column)) for column in columns))
    return listed(found) if len(found) <= MOST_NAMED else f"{len(found)} other terms"


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]
