"""The wanted columns of a file, before their cells are interpreted."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NoReturn

import pandas as pd

from ._display_formats import CalendarPeriods, Unknown

MISSING = {"", ".", "na", "n/a", "#n/a", "nan", "null", "<na>"}
# A spreadsheet's error values, such as #REF! and #DIV/0!, are missing too.
ERROR_VALUE = re.compile(r"#[A-ZÄÖÜ/0¡¿]+[!?]|#NV|#N/[BD]")


@dataclass
class FileTable:
    """Columns under the names that were asked for, indexed by their line or row in the file."""

    cells: pd.DataFrame
    row_word: str = "Row"
    # The reading of a number like 1.234 when nothing else in the file settles it.
    usual_decimal: str | None = "."
    guessed_encoding: str | None = None
    # Whether one program wrote all the numbers as text, and so with one decimal mark.
    is_text: bool = False
    # The columns whose display format may be that of a time, but which are still numbers.
    units: dict[str, CalendarPeriods | Unknown] = field(default_factory=dict)
    # Those that the file stores as floats of 32 bits.
    single_precision: set[str] = field(default_factory=set)

    def position(self, name: str, value: str) -> int:
        """Of the first cell of this column whose tidy text is `value`."""
        texts = self.cells[name].astype(object).map(tidy, na_action="ignore")
        return int((texts == value).argmax())

    def refuse(self, name: str, value: str, problem: str) -> NoReturn:
        """Report the first cell of this column that holds `value`."""
        row = self.cells.index[self.position(name, value)]
        raise ValueError(f"{self.row_word} {row} has {value[:60]!r} in column {name!r}, {problem}")


def typed_table(frame: pd.DataFrame, wanted: Sequence[str]) -> FileTable:
    return FileTable(
        frame.set_axis(list(wanted), axis=1).set_axis(pd.RangeIndex(1, len(frame) + 1))
    )


def is_missing(text: str) -> bool:
    return text.casefold() in MISSING or (text[0] == "#" and bool(ERROR_VALUE.fullmatch(text)))


def tidy(cell: object) -> str:
    """A cell's text, without stray or invisible spaces."""
    text = unicodedata.normalize("NFC", str(cell))
    return " ".join(text.replace("\u200b", "").replace("\ufeff", "").split())
