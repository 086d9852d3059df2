"""Holds the columns that were read from a file, before their text becomes numbers or dates."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NoReturn

import pandas as pd

from ..._utils.messages import Either, Text, joined
from .._faults import Cell, Fault, table_error
from ._display_formats import CalendarPeriods, UnknownFormat

MISSING = {"", ".", "na", "n/a", "#n/a", "nan", "null", "<na>"}
# A spreadsheet's error values, such as #REF! and #DIV/0!, are missing too.
ERROR_VALUE = re.compile(r"#[A-ZÄÖÜ/0¡¿]+[!?]|#NV|#N/[BD]")


@dataclass
class FileTable:
    """The wanted columns of a file, with what its reader learnt about how they are written.

    The `cells` are under the names that were asked for, indexed by their line or row in the file.
    """

    cells: pd.DataFrame
    # What an error calls a row: "Line" in a text file.
    row_word: str = "Row"
    # The decimal mark for a number like 1.234 when nothing in the file settles it; None to ask.
    usual_decimal: str | None = "."
    guessed_encoding: str | None = None
    # Whether one program wrote all the numbers as text, and so with one decimal mark.
    is_text: bool = False
    # The columns whose display format may be that of a time, but which are still numbers.
    units: dict[str, CalendarPeriods | UnknownFormat] = field(default_factory=dict)
    # The columns that the file stores as floats of 32 bits.
    single_precision: set[str] = field(default_factory=set)

    def refuse(self, name: str, value: str, problem: str, cure: str) -> NoReturn:
        """Raise a TableError for the first cell of this column that holds `value`.

        The `problem` continues the sentence "Line 5 has 'x' in column 'n', ...".
        """
        raise table_error(
            [self._fault(name, value, problem, cure)], self.row_word, self.cells.index
        )

    def ask_for_option(self, name: str, value: str, problem: str, cure: str) -> NoReturn:
        """Refuse a cell that can be read in two ways, until the user says which is meant.

        One option settles every such cell. So this is a plain ValueError, which starts no search
        for further faults.
        """
        fault = self._fault(name, value, problem, cure)
        place = f"{self.row_word} {self.cells.index[fault.rows[0]]}"
        raise ValueError(joined([fault.finding(place), cure]))

    def _fault(self, name: str, value: str, problem: str, cure: str) -> Fault:
        texts = self.cells[name].astype(object).map(tidy, na_action="ignore")
        cells = Cell(int((texts == value).argmax()), name, value), Cell(None, name, name)
        return Fault(None, name, "{!r} in column {!r}, " + problem, cure, cells)


def typed_table(frame: pd.DataFrame, wanted: Sequence[str]) -> FileTable:
    """Wrap a frame from a file whose columns have types, such as Parquet, as a FileTable.

    Its columns take the `wanted` names, and its rows count from 1.
    """
    return FileTable(
        frame.set_axis(list(wanted), axis=1).set_axis(pd.RangeIndex(1, len(frame) + 1))
    )


def needless_option(option: str, why: str) -> ValueError:
    """The error for an option that has no use with this file. `why` follows "does not apply"."""
    template = "{argument:{option}} does not apply{why}. Omit it."
    return ValueError(Text(Either(f"The option {template}", template), option=option, why=why))


def is_missing(text: str) -> bool:
    """Whether a cell's text, stripped of spaces, means a missing value, as NA and #REF! do."""
    return text.casefold() in MISSING or (text[0] == "#" and bool(ERROR_VALUE.fullmatch(text)))


def tidy(cell: object) -> str:
    """A cell's text, without stray or invisible spaces."""
    text = unicodedata.normalize("NFC", str(cell))
    return " ".join(text.replace("\u200b", "").replace("\ufeff", "").split())
