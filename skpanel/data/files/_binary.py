"""Spreadsheets, Parquet, SAS, Stata and SPSS, through the libraries of the `files` extra."""

import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from ..._utils.optional import require
from . import _table
from ._table import TITLE_ROWS, Table, check_size, collect, header_row, locate

STATISTICAL = {
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
}
# Stata's days and milliseconds, SPSS's seconds and SAS's days, each from its own epoch.
DATE_FORMATS = [
    (r"%-?t?d", 1, 3653),
    (r"%-?t[cC]", 86_400_000, 3653),
    (r"MOYR|QYR|WKYR", 86_400, 141_428),
    (r"(YYMM|MMYY|DDMM|MMDD|MONYY|WORDDAT|WEEKDAT|[EB]8601DA|DATE\d|NLDATE)", 1, 3653),
]
Sheet = Callable[[], Iterable[Iterable[Any]]]


@contextmanager
def _damage_reported(kind: str) -> Iterator[None]:
    """Each library has exceptions of its own for a damaged file."""
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        if type(error) is ValueError:
            raise
        raise ValueError(
            f"The file cannot be read as {kind} ({error}). It may be damaged, protected or of "
            "another kind: save it again, or as CSV."
        ) from error


def read_xlsx(path: Path, wanted: Sequence[str], sheet: str | int | None) -> Table:
    openpyxl = require("openpyxl", "Reading Excel files", "files")
    with _damage_reported("an Excel workbook"), path.open("rb") as file:
        with zipfile.ZipFile(file) as archive:
            sizes = [member.file_size for member in archive.infolist()]
        check_size(sizes, _table.MAX_UNPACKED_BYTES, "unpacked file")
        # Its warnings are about styles and validation rules, which are not read.
        with (
            warnings.catch_warnings(action="ignore"),
            closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
        ):
            for page in book.worksheets:
                # The stated dimensions are often wrong, and would cut rows off.
                page.reset_dimensions()
            sheets: dict[str, Sheet] = {
                page.title: partial(page.iter_rows, values_only=True) for page in book.worksheets
            }
            return _read_sheet(sheets, wanted, sheet)


def read_xls(path: Path, wanted: Sequence[str], sheet: str | int | None) -> Table:
    require("python_calamine", "Reading Excel 97 files", "files")
    with _damage_reported("an Excel 97 workbook"):
        pages = pd.read_excel(
            path, None, header=None, dtype=object, na_filter=False, engine="calamine"
        )
    return _read_sheet({name: page.to_numpy for name, page in pages.items()}, wanted, sheet)


def _text_rows(sheet: Sheet, exact: set[str]) -> Iterator[tuple[int, list[str]]]:
    for number, row in enumerate(map(list, sheet()), 1):
        while row and row[-1] in (None, ""):
            row.pop()
        exact.update(str(cell) for cell in row if isinstance(cell, float))
        yield number, ["" if cell is None else str(cell) for cell in row]


def _read_sheet(sheets: dict[str, Sheet], wanted: Sequence[str], chosen: str | int | None) -> Table:
    names = list(sheets)
    if isinstance(chosen, int) and 0 <= chosen < len(names):
        chosen = names[chosen]
    if chosen is not None and chosen not in names:
        raise ValueError(f"There is no sheet {chosen!r}. The sheets are {names}.")
    exact: set[str] = set()
    found = {
        name: header_row(
            [row for _, row in islice(_text_rows(sheets[name], exact), TITLE_ROWS)], wanted
        )
        for name in (names if chosen is None else [str(chosen)])
    }
    complete = [name for name, ((matches, _), _) in found.items() if matches == len(wanted)]
    if len(complete) > 1:
        raise ValueError(
            f'The sheets {complete} all have these columns. Choose, as in sheet="{complete[0]}".'
        )
    name = max(found, key=lambda name: found[name][0])
    rows = islice(_text_rows(sheets[name], exact), found[name][1], None)
    header = next(rows, (0, [""]))[1]
    # Cells cannot slip sideways in a sheet, so notes beside the table do no harm.
    width = len(header)
    within = ((k, (row + [""] * width)[:width]) for k, row in rows)
    return Table(collect(within, header, wanted, "Row"), exact=exact)


def read_parquet(path: Path, wanted: Sequence[str]) -> Table:
    parquet = require("pyarrow.parquet", "Reading Parquet files", "files")
    with _damage_reported("Parquet"), parquet.ParquetFile(path) as file:
        meta, names = file.metadata, file.schema_arrow.names
        columns = [names[k] for k in locate(names, wanted)]
        stored = sum(meta.row_group(k).total_byte_size for k in range(meta.num_row_groups))
        size = max(stored, 8 * meta.num_rows * len(columns))
        check_size([size], _table.MAX_UNPACKED_BYTES, "unpacked file")
        frame = file.read(list(dict.fromkeys(columns))).to_pandas(ignore_metadata=True)
    return _typed(frame[columns], wanted)


def read_statistical(
    path: Path, wanted: Sequence[str], labelled: Sequence[str], encoding: str | None
) -> Table:
    """The `labelled` columns become categories, if the file has labels for most of their codes."""
    read = getattr(
        require("pyreadstat", "Reading this file", "files"), STATISTICAL[path.suffix.lower()]
    )
    with _damage_reported("SAS, Stata or SPSS data"):
        meta = read(str(path), metadataonly=True, encoding=encoding)[1]
        columns = [meta.column_names[k] for k in locate(meta.column_names, wanted)]
        width = sum(max(meta.variable_storage_width.get(column, 8), 8) for column in columns)
        check_size([width * (meta.number_rows or 0)], _table.MAX_UNPACKED_BYTES, "unpacked file")
        frame = read(str(path), usecols=list(dict.fromkeys(columns)), encoding=encoding)[0]
    table = _typed(frame[columns], wanted)
    for name, column in zip(wanted, columns, strict=True):
        labels, codes = meta.variable_value_labels.get(column, {}), table.cells[name]
        if name in labelled and labels and 2 * len(labels.keys() & set(codes)) > codes.nunique():
            levels = {code: labels.get(code, str(code)) for code in sorted(codes.dropna().unique())}
            table.cells[name] = pd.Categorical(
                codes.map(levels), list(dict.fromkeys(levels.values()))
            )
        elif codes.dtype.kind in "if":
            table.cells[name] = _as_dates(codes, meta.original_variable_types.get(column) or "")
    return table


def _as_dates(column: pd.Series, display: str) -> pd.Series:
    """Dates in the display formats that pyreadstat leaves as numbers."""
    for pattern, per_day, days_to_1970 in DATE_FORMATS:
        if re.match(pattern, display):
            return pd.to_datetime(column / per_day - days_to_1970, unit="D").dt.round("s")
    return column


def _typed(frame: pd.DataFrame, wanted: Sequence[str]) -> Table:
    return Table(frame.set_axis(list(wanted), axis=1).set_axis(pd.RangeIndex(1, len(frame) + 1)))
