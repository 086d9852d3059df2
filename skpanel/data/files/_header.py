"""Finds a file's header row, and collects the cells of the wanted columns below it."""

from collections.abc import Iterator, Sequence

import pandas as pd

from ..._cautions import WarningKind, warn
from ...exceptions import DataWarning
from .._frames import no_such_column
from ._limits import check_columns
from ._table import tidy

# The header must be among this many rows at the top.
TITLE_ROWS = 100

SHORT_ROWS = WarningKind(
    "short-rows",
    DataWarning,
    meaning="Some lines of a text file have fewer cells than others, and are taken to lack their "
    "last cells. If a cell was lost earlier in a line, the later values are read into the wrong "
    "columns.",
    finding="Line {short_line} has {fewest_cells} {fewest_cells:cell|cells} and line {long_line} "
    "has {most_cells}. The short rows are taken to lack their last cells.",
    cures=["Check that none has slipped sideways."],
)


def count_matches(header: Sequence[object], wanted: Sequence[str]) -> int:
    """How many of the wanted names are in this row, ignoring letter case and stray spaces."""
    present = {tidy(cell).casefold() for cell in header}
    return sum(tidy(name).casefold() in present for name in wanted)


def locate(header: Sequence[object], wanted: Sequence[str]) -> list[int]:
    """The position of each wanted column. Letter case counts only where it tells two apart."""
    check_columns(len(header))
    names = [tidy(cell) for cell in header]
    positions = []
    for name in wanted:
        found = [k for k, cell in enumerate(names) if cell == tidy(name)]
        if not found:
            found = [k for k, cell in enumerate(names) if cell.casefold() == tidy(name).casefold()]
        if not found:
            raise no_such_column(name, [cell for cell in names if cell])
        if len(found) > 1:
            raise ValueError(
                f"Columns {found[0] + 1} and {found[1] + 1} are both called {name!r}. Rename one."
            )
        positions.append(found[0])
    return positions


def header_row(
    top: Sequence[Sequence[object]], wanted: Sequence[str]
) -> tuple[tuple[int, int], int]:
    """Find which of a file's first rows, `top`, is the header. Return its score and its position.

    The score is a pair: the number of `wanted` column names in the row, and its number of filled
    cells, which settles ties.
    """
    fits = [(count_matches(row, wanted), sum(bool(tidy(cell)) for cell in row)) for row in top]
    return (max(fits), fits.index(max(fits))) if fits else ((0, 0), 0)


def collect(
    rows: Iterator[tuple[int, list]], header: list[str], wanted: Sequence[str], row_word: str
) -> pd.DataFrame:
    """A frame of the wanted columns, from the numbered rows below a header.

    Its index has the rows' numbers. Empty rows and repeats of the header are passed over.
    """
    positions = locate(header, wanted)
    width = len(header)
    numbers: list[int] = []
    first_of_length: dict[int, int] = {}
    columns: list[list] = [[] for _ in positions]
    for number, row in rows:
        if not "".join(map(str, row)).strip() or row == header:
            continue
        if len(row) > width and "".join(row[width:]).strip():
            check_columns(len(row))
            raise ValueError(
                f"{row_word} {number} has {len(row)} cells, but the header has {width}. Name every "
                "column, and put quotes round values that hold the delimiter, as decimal commas do."
            )
        first_of_length.setdefault(min(len(row), width), number)
        row += [""] * (width - len(row))
        numbers.append(number)
        for column, k in zip(columns, positions, strict=True):
            column.append(row[k])
    if len(first_of_length) > 1:
        (short, line), *_, (long, other) = sorted(first_of_length.items())
        warn(SHORT_ROWS(short_line=line, fewest_cells=short, long_line=other, most_cells=long))
    return pd.DataFrame(dict(zip(wanted, columns, strict=True)), index=numbers, dtype=object)
