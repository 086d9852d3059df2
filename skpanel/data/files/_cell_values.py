"""Holds a column as its distinct values, so that each is interpreted only once."""

import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from itertools import filterfalse
from operator import methodcaller
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..._cautions import WarningKind, warn
from ..._utils.typing import Flags
from ...exceptions import DataWarning
from ._table import MISSING, FileTable, is_missing, tidy

GUESSED_ENCODING = WarningKind(
    "guessed-encoding",
    DataWarning,
    meaning="A file is not in UTF-8, so its encoding was guessed, and an id or a label has letters "
    "that depend on the guess. If the guess is wrong, those letters are garbled.",
    finding="The file is not UTF-8, and was read as {encoding}, which gives {value!r} in column "
    "{column!r}.",
    cures=['If that is wrong, give the code page, such as {argument:encoding="cp1250"}.'],
)


def _as_text(cell: object) -> str:
    if isinstance(cell, Decimal):
        return format(cell, "f").rstrip("0").rstrip(".") if cell % 1 else str(int(cell))
    return tidy(cell)


def _tidy_texts(raw: pd.Index) -> list[str] | None:
    """The values as a list if all are text that `tidy` would leave alone, and otherwise None.

    This is far quicker than tidying a million values one by one.
    """
    if types.infer_dtype(raw) != "string":
        return None
    values = raw.tolist()
    joined = "|".join(["", *values, ""])
    is_plain = joined.isprintable() and unicodedata.is_normalized("NFC", joined)
    return None if not is_plain or any(part in joined for part in ("  ", "| ", " |")) else values


def _tidy_keys(raw: pd.Index, is_float: bool) -> list[tuple[str, bool]]:
    """For each value, its text without stray spaces, and whether the file holds it as a number."""
    cells = list(raw.to_numpy()) if raw.dtype == np.float32 else raw.tolist()
    is_number = [isinstance(cell, float | np.floating | Decimal) for cell in cells]
    if is_float:
        cells = [int(cell) if cell.is_integer() else cell for cell in cells]
    return list(zip(map(_as_text, cells), is_number, strict=True))


def _where_missing(values: list[str]) -> Flags:
    """Which values mean missing. For speed, only the likely ones are looked at one by one."""
    is_short = np.fromiter(map(len, values), np.intp, len(values)) <= max(map(len, MISSING))
    suspect = is_short & ~np.fromiter(map(str.isdigit, values), bool, len(values))
    if "#" in "".join(values):
        suspect |= np.fromiter(map(methodcaller("startswith", "#"), values), bool)
    suspect[suspect] = [is_missing(values[k]) for k in np.flatnonzero(suspect)]
    return suspect


class CellColumn:
    """A file's column as its distinct `values`, in text without stray spaces, and a code per row.

    `codes` has each row's position among the values, or -1 if it is missing, and `sizes` counts the
    rows that have each value. A number that the file stores as a number is kept apart from any text
    that looks like it.
    """

    def __init__(self, cells: pd.Series, is_text: bool) -> None:
        is_coded = isinstance(cells.dtype, pd.CategoricalDtype)
        self.is_category = is_coded and not is_text
        self.is_ordered = self.is_category and cells.cat.ordered
        codes, raw = (cells.cat.codes, cells.cat.categories) if is_coded else pd.factorize(cells)
        # The values that the file holds as numbers, by their place.
        self.stored: dict[int, float] = {}
        if (values := _tidy_texts(raw)) is not None:
            merged = np.arange(len(values))
        else:
            is_float = types.is_float_dtype(raw if is_coded else cells)
            keys = _tidy_keys(raw, is_float)
            places = {key: k for k, key in enumerate(dict.fromkeys(keys))}
            merged = np.array([places[key] for key in keys], int)
            values = [text for text, _ in places]
            present = [key for key in places if not is_missing(key[0])]
            self.stored = {k: float(v) for k, (v, is_stored) in enumerate(present) if is_stored}
        if (absent := _where_missing(values)).any():
            merged = np.where(absent, -1, np.cumsum(~absent) - 1)[merged]
            values = np.array(values, dtype=object)[~absent].tolist()
        self.codes = np.append(merged, -1).astype(np.int32)[codes]
        self.values = values
        self.sizes = np.bincount(self.codes + 1, minlength=len(values) + 1)[1:]

    def spread(
        self, values: Sequence[Any] | np.ndarray, dtype: type[object] | np.dtype | None = None
    ) -> pd.Series:
        """Expand `values`, which has an entry for each distinct value, into one for each row."""
        distinct = pd.Series(values, dtype=dtype)
        found = distinct.array.take(self.codes, allow_fill=True)
        is_object = distinct.dtype == object
        return pd.Series(found, dtype=object if is_object else None, copy=False)

    def coded(self, values: list[int] | list[str]) -> pd.Categorical:
        """Expand `values`, one for each distinct value, into a categorical with one for each row.

        That takes far less memory than the series that `spread` gives.
        """
        is_whole = bool(values) and isinstance(values[0], int)
        codes, distinct = pd.factorize(np.array(values, np.int64 if is_whole else object))
        by_row = np.append(codes, -1).astype(np.int32)[self.codes]
        return pd.Categorical.from_codes(by_row, pd.Index(distinct, dtype=distinct.dtype))

    def commonest_spellings(self) -> list[str]:
        """For each value, the commonest of the values that differ from it only in letter case."""
        if len(set(map(str.casefold, self.values))) == len(self.values):
            return self.values
        spelling: dict[str, str] = {}
        for k in np.argsort(-self.sizes, kind="stable"):
            spelling.setdefault(self.values[k].casefold(), self.values[k])
        return [spelling[value.casefold()] for value in self.values]


def warn_of_code_page(table: FileTable, name: str, values: Sequence[str]) -> None:
    """Warn if the file's encoding was guessed, and one of these values depends on the guess."""
    if table.guessed_encoding and (value := next(filterfalse(str.isascii, values), None)):
        warn(GUESSED_ENCODING(encoding=table.guessed_encoding, value=value, column=name))
