"""Regular delimited text through pandas' C parser, with the same result as row by row."""

import csv
import io
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pandas as pd

from ._numbers import Readings
from ._table import is_missing, locate, tidy

# The rows that show which columns hold numbers, and with which decimal mark.
SAMPLE_ROWS = 500
# Pieces of these sizes keep the working memory small beside the file.
BLOCK_BYTES, BLOCK_ROWS = 2**20, 2**15
USUAL_MISSING = ["", ".", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "<NA>"]
# Before version 3.1, pandas may get the last digit of a number wrong unless it is asked not to.
IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
EXACT = {} if IS_EXACT else {"float_precision": "round_trip"}
NEWLINE, QUOTE, POINT = b'\n".'


def read_clean(
    body: bytes,
    delimiter: str,
    header: list[str],
    wanted: Sequence[str],
    labels: Collection[str],
    decimal: str | None,
) -> pd.DataFrame | None:
    """The wanted cells of UTF-8 lines, or None unless every line is one whole row of data.

    Apart from the `labels`, columns of numbers arrive as numbers if all of them are beyond doubt.
    """
    if not body or not delimiter.isascii() or delimiter == " " or b"\0" in body:
        return None
    places = dict(zip(wanted, locate(header, wanted), strict=True))
    with_points = _columns_with_points(body, ord(delimiter), len(header))
    if with_points is None or len(set(places.values())) < len(places):
        return None

    def parse(
        numeric: Collection[str], mark: str, n_rows: int | None = None
    ) -> pd.DataFrame | None:
        pieces = []
        with pd.read_csv(
            io.BytesIO(body),
            sep=delimiter,
            header=None,
            usecols=list(places.values()),
            dtype={k: object for name, k in places.items() if name not in numeric},
            na_values={places[name]: USUAL_MISSING for name in numeric},
            keep_default_na=False,
            decimal=mark,
            skipinitialspace=True,
            skip_blank_lines=False,
            nrows=n_rows,
            chunksize=BLOCK_ROWS,
            low_memory=False,
            **EXACT,
        ) as reader:
            for piece in reader:
                if not all(_is_plain(piece[places[name]]) for name in numeric):
                    return None
                pieces.append(piece)
        return pd.concat(pieces)[list(places.values())].set_axis(list(places), axis=1)

    sample = parse((), ".", SAMPLE_ROWS)
    assert sample is not None
    numeric, proven = _numeric_columns(sample.drop(columns=list(labels)))
    mark = decimal or ("".join(proven) if proven else "." if delimiter == "," else None)
    has_points = any(places[name] in with_points for name in numeric)
    cells = None
    # pandas takes a decimal point even when it is told of a comma.
    if mark != delimiter and (mark == "." or (mark in (",", None) and not has_points)):
        cells = parse(numeric, mark or ".")
    if cells is None:
        cells, numeric = parse((), "."), []
    assert cells is not None
    for name in numeric:
        is_whole = (cells[name] % 1 == 0).all()
        cells[name] = cells[name].astype(np.int64) if is_whole else cells[name] + 0
    # Empty rows and repeats of the header are passed over only by the careful reader.
    ids = set(map(str.strip, pd.unique(cells[wanted[0]].to_numpy())))
    return None if ids & {"", header[places[wanted[0]]].strip()} else cells


def _numeric_columns(sample: pd.DataFrame) -> tuple[list[str], set[str]]:
    """The columns in which all is a number or missing, and the decimal marks that they prove."""
    numeric = []
    proven: set[str] = set()
    for name, cells in sample.items():
        values = [value for value in map(tidy, cells.unique()) if not is_missing(value)]
        if all((readings := Readings(values)).is_number):
            numeric.append(name)
            proven.update(readings.marks if len(readings.marks) == 1 else ())
    return numeric, proven


def _is_plain(column: pd.Series) -> bool:
    """Whether these are numbers that floats hold exactly, and not all dates such as 20200304."""
    if column.dtype.kind not in "if":
        return False
    size = np.abs(column.dropna().to_numpy(dtype=float))
    may_be_dates = len(size) and ((size >= 19e6) & (size < 21e6)).all()
    return bool((size < 2**53).all() and not may_be_dates)


def _blocks(body: bytes) -> Iterator[np.ndarray]:
    """Whole lines, from the newline before the first."""
    start = 0
    while start < len(body):
        end = body.find(b"\n", start + BLOCK_BYTES) + 1 or len(body)
        yield np.frombuffer(b"\n" + body[start:end], np.uint8)
        start = end


def _columns_with_points(body: bytes, delimiter: int, width: int) -> set[int] | None:
    """None unless each line has `width` cells, and any quotes enclose whole cells."""
    found: set[int] = set()
    for block in _blocks(body):
        is_end = (block == delimiter) | (block == NEWLINE)
        is_quote = block == QUOTE
        if is_quote.any():
            quotes, inside = np.flatnonzero(is_quote), np.logical_xor.accumulate(is_quote)
            if (inside & (block == NEWLINE)).any():
                return None
            if not (is_end | is_quote)[np.append(quotes[::2] - 1, quotes[1::2] + 1)].all():
                return None
            is_end &= ~inside
        ends = np.flatnonzero(is_end)
        lines = np.flatnonzero(block[ends] == NEWLINE)
        if (np.diff(lines) != width).any() or np.diff(ends).max() > csv.field_size_limit():
            return None
        cell = np.searchsorted(ends, np.flatnonzero(block == POINT)) - 1
        found.update(np.flatnonzero(np.bincount(cell % width)).tolist())
    return found
