"""Reads numbers that are written with either a decimal point or a decimal comma."""

import re
from collections.abc import Mapping, Sequence

from ..._utils.messages import Text
from ._table import FileTable


def _pattern(point: str, group: str) -> re.Pattern[str]:
    """A pattern for numbers with this decimal mark, and this mark between groups of digits."""
    whole = rf"(\d*|[1-9]\d{{0,2}}([{group} '’]\d{{3}})+)"
    return re.compile(
        rf"[-+]?((?=[{point}]?\d){whole}([{point}]\d*)?(e[-+]?\d+)?|inf(inity)?)", re.I | re.A
    )


# Translates full-width digits and signs, and the typographic minus, into ASCII.
PLAIN = {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)} | {ord("−"): ord("-")}
PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def to_number(text: str, decimal: str) -> float | None:
    """The number that the text spells with this decimal mark, or None if it spells none."""
    # Only full-width forms are folded: NFKC would also turn 10² into 102.
    text = text.translate(PLAIN)
    if not PATTERNS[decimal].fullmatch(text):
        return None
    if decimal == ",":
        text = text.replace(".", "").replace(",", ".")
    # Adding 0 turns -0 into 0.
    return float(re.sub("[, '’]", "", text)) + 0


class NumberReadings:
    """The distinct values of a column, read as numbers with each decimal mark in turn.

    `stored` gives, by position, the values that the file holds as numbers and not as text. Those
    are the same with either mark.
    """

    def __init__(self, values: Sequence[str], stored: Mapping[int, float] | None = None) -> None:
        self.values = values
        stored = stored or {}
        self.by_mark = {
            mark: [stored[k] if k in stored else to_number(v, mark) for k, v in enumerate(values)]
            for mark in PATTERNS
        }
        pairs = list(zip(self.by_mark["."], self.by_mark[","], strict=True))
        self.is_number = [pair != (None, None) for pair in pairs]
        # The marks with which every value is a number.
        self.marks = [mark for mark, numbers in self.by_mark.items() if None not in numbers]
        # The first value, such as 1,234, that is a different number with each mark, if both fit.
        differs = (v for v, (a, b) in zip(values, pairs, strict=True) if a != b)
        self.ambiguous = next(differs, None) if len(self.marks) == 2 else None


def choose_numbers(
    table: FileTable, columns: dict[str, NumberReadings], decimal: str | None
) -> dict[str, list[float]]:
    """Read the distinct values of each column as numbers, choosing its decimal mark.

    The mark is the one that the user stated, or else the only one that fits the column. Where both
    fit and give different numbers, the other columns may settle it; otherwise the user is asked.
    """
    proven = {readings.marks[0] for readings in columns.values() if len(readings.marks) == 1}
    numbers = {}
    for name, readings in columns.items():
        mark = decimal or (readings.marks or ["."])[0]
        if decimal is None and (value := readings.ambiguous):
            # The cells of a sheet are typed one by one, so a decimal comma in another column does
            # not prove that 2.125 means 2125.
            if len(proven) == 1 and (table.is_text or proven == {"."} or "." not in value):
                mark = next(iter(proven))
            elif proven or "," in "".join(readings.values) or table.usual_decimal is None:
                table.ask_for_option(
                    name,
                    value,
                    f"which is {to_number(value, '.'):g} with a decimal point and "
                    f"{to_number(value, ','):g} with a decimal comma",
                    Text('Say which, with {argument:decimal="."} or {argument:decimal=","}.'),
                )
        found = readings.by_mark[mark]
        numbers[name] = [number for number in found if number is not None]
        if len(numbers[name]) < len(found):
            problem = f"which is not a number with the decimal mark {mark!r}"
            value = readings.values[found.index(None)]
            table.refuse(name, value, problem, "Use one mark throughout.")
    return numbers
