"""Reads delimited text quickly with pandas' C parser, if each line is one whole row.

The result is the same as that of the slower reader in `_text.py`, which goes row by row.
"""

import csv
import io
import re
from codecs import BOM_UTF8
from collections.abc import Collection, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from ..._kernels.delimited import survey
from ._cell_numbers import NumberReadings
from ._header import locate
from ._table import is_missing, tidy

# This many rows are sampled to see which columns hold numbers, and with which decimal mark.
SAMPLE_ROWS = 500
# Empty rows are looked for this far from the end.
TAIL_BYTES = 2**18
# Pieces of this size keep the working memory small beside the file.
BLOCK_ROWS = 2**16
USUAL_MISSING = ["", ".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>"]
# Before version 3.1, pandas may get the last digit of a number wrong unless it is asked not to.
IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
EXACT: dict[str, Any] = {} if IS_EXACT else {"float_precision": "round_trip"}
PLAIN_DIGITS = re.compile("0|[1-9][0-9]*")


def read_clean(
    content: bytes,
    above: int,
    delimiter: str,
    header: list[str],
    wanted: Sequence[str],
    labels: Collection[str],
    decimal: str | None,
) -> pd.DataFrame | None:
    """Read the wanted columns from the UTF-8 `content`, skipping the first `above` lines.

    The result is None unless each line is one whole row; the file must then be read row by row.

    Apart from the `labels`, columns of numbers arrive as numbers if all of them are beyond doubt.
    So do ids that are written in plain digits. Text that repeats arrives as categories, which only
    serve to keep it small.
    """
    if not delimiter.isascii() or delimiter == " " or b"\0" in content:
        return None
    start = sum(map(len, islice(io.BytesIO(content), above)))
    # Spreadsheets often leave empty rows at the end.
    tail = content[-TAIL_BYTES:]
    end = len(content) - len(tail) + len(tail.rstrip(b"\n " + delimiter.encode()))
    end = _line_end(content, end)
    if end <= start or content.startswith(BOM_UTF8, start):
        return None
    places = dict(zip(wanted, locate(header, wanted), strict=True))
    lines = memoryview(content)[start:end]
    regular = survey(lines, ord(delimiter), len(header), csv.field_size_limit())
    if regular is None or len(set(places.values())) < len(places):
        return None

    id = wanted[0]
    n_rows, has_point, n_bytes = regular
    # Looking out for spaces keeps pandas from its fastest way through the text.
    has_spaces = content.find(b" ", start, end) >= 0

    def parse(numeric: Collection[str], mark: str, n_rows: int) -> pd.DataFrame | None:
        """Parse the first `n_rows`, or return None if a `numeric` column is not plain numbers."""
        pieces: dict[str, list] = {name: [] for name in places}
        # The keys are positions, which pandas takes and its stubs do not.
        missing: dict[Any, list[str]] = {places[name]: USUAL_MISSING for name in numeric}
        file = io.BytesIO(content)
        file.seek(start)
        with pd.read_csv(
            file,
            sep=delimiter,
            header=None,
            usecols=list(places.values()),
            # Categories would be faster, but pandas would merge the labels 1.1 and 1.10.
            dtype={k: object for name, k in places.items() if name not in numeric},
            na_values=missing,
            keep_default_na=False,
            decimal=mark,
            skipinitialspace=has_spaces,
            skip_blank_lines=False,
            nrows=n_rows,
            chunksize=BLOCK_ROWS,
            low_memory=False,
            **EXACT,
        ) as reader:
            for piece in reader:
                columns = {name: piece[k].to_numpy() for name, k in places.items()}
                if not all(_is_plain(columns[name]) for name in numeric):
                    return None
                # An id such as 1e2 must stay text.
                if id in numeric and columns[id].dtype.kind != "i":
                    return None
                for name, values in columns.items():
                    pieces[name].append(values if name in numeric else _coded(values))
        joined = {
            name: (_join_numbers if name in numeric else _join_text)(pieces.pop(name))
            for name in places
        }
        return pd.DataFrame(joined, copy=False)

    sample = parse((), ".", min(n_rows, SAMPLE_ROWS))
    assert sample is not None
    numeric, proven = _numeric_columns(sample.drop(columns=list(labels)))
    mark = decimal or "".join(proven) or None
    if mark is None and delimiter == ",":
        mark = "."
    has_points = any(has_point[places[name]] for name in numeric)
    cells = None
    # pandas takes a decimal point even when it is told of a comma.
    if mark != delimiter and (mark == "." or (mark in (",", None) and not has_points)):
        if all(map(PLAIN_DIGITS.fullmatch, sample[id].unique())):
            cells = parse([*numeric, id], mark or ".", n_rows)
            if cells is not None and _n_digits(cells[id]) == n_bytes[places[id]]:
                return cells
        cells = parse(numeric, mark or ".", n_rows)
    if cells is None:
        cells = parse((), ".", n_rows)
    assert cells is not None
    # Only the row-by-row reader passes over empty rows and repeats of the header.
    column = cells[id]
    ids = map(str.strip, getattr(column.dtype, "categories", column).tolist())
    return cells if {"", header[places[id]].strip()}.isdisjoint(ids) else None


def _n_digits(ids: pd.Series) -> int | None:
    """The total number of digits in these whole numbers, or None if any is negative.

    If the file's column has just that many bytes, no id was written in a longer way, such as 007.
    """
    if ids.min() < 0:
        return None
    values = ids.to_numpy()
    powers = range(1, len(str(values.max())))
    return len(ids) + sum(int(np.count_nonzero(values >= 10**k)) for k in powers)


def _coded(texts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    codes, values = pd.factorize(texts, size_hint=SAMPLE_ROWS)
    return codes.astype(np.int32), values


def _join_text(pieces: list[tuple[np.ndarray, np.ndarray]]) -> pd.Categorical | pd.Series:
    """Join a text column that was read in blocks of rows, as a categorical if its values repeat.

    Each of the `pieces` is one block: a code for each row, and the distinct values that the codes
    number.
    """
    if 2 * sum(len(values) for _, values in pieces) > sum(len(codes) for codes, _ in pieces):
        return pd.Series(np.concatenate([values[codes] for codes, values in pieces]), dtype=object)
    merged, values = _coded(np.concatenate([values for _, values in pieces]))
    parts = np.split(merged, np.cumsum([len(values) for _, values in pieces[:-1]], dtype=np.intp))
    codes = np.concatenate([part[codes] for part, (codes, _) in zip(parts, pieces, strict=True)])
    return pd.Categorical.from_codes(codes, pd.Index(values, dtype=object))


def _join_numbers(pieces: list[np.ndarray]) -> np.ndarray:
    """Join the blocks of a numeric column, as integers if all its numbers are whole."""
    numbers = np.concatenate(pieces)
    if all(piece.dtype.kind == "i" or (piece == piece.round()).all() for piece in pieces):
        return numbers.astype(np.int64, copy=False)
    # Adding 0 turns -0 into 0.
    numbers += 0
    return numbers


def _numeric_columns(sample: pd.DataFrame) -> tuple[list[str], set[str]]:
    """Return the columns that hold only numbers or missing values, and the decimal marks in use.

    A mark, point or comma, is in the set if some column can be read with that mark alone.
    """
    numeric = []
    proven: set[str] = set()
    for name in sample.columns:
        values = [value for value in map(tidy, sample[name].unique()) if not is_missing(value)]
        readings = NumberReadings(values)
        if all(readings.is_number):
            numeric.append(name)
            if len(readings.marks) == 1:
                proven.add(readings.marks[0])
    return numeric, proven


def _is_plain(column: np.ndarray) -> bool:
    """Whether these are numbers that floats hold exactly, and not all dates such as 20200304."""
    if column.dtype.kind not in "if":
        return False
    size = np.abs(column, dtype=float)
    # fmin and fmax ignore NaN, unless there is nothing else.
    least, most = np.fmin.reduce(size), np.fmax.reduce(size)
    may_be_dates = least >= 19e6 and most < 21e6
    return not (most >= 2**53 or may_be_dates)


def _line_end(content: bytes, position: int) -> int:
    found = content.find(b"\n", position)
    return len(content) if found < 0 else found
