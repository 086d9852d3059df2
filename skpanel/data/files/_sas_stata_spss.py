"""SAS, Stata and SPSS files."""

import codecs
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ..._utils.optional import require
from . import _limits
from ._display_formats import SAS, SPSS, STATA, Formats, TimeEncoding, meaning
from ._header import locate
from ._limits import check_size, damage_reported, too_large
from ._stata_strings import long_string_bytes
from ._table import FileTable, typed_table

if TYPE_CHECKING:
    from pyreadstat import metadata_container

Reader = Callable[..., tuple[pd.DataFrame, "metadata_container"]]
STATISTICAL: dict[str, tuple[str, Formats]] = {
    ".sas7bdat": ("read_sas7bdat", SAS),
    ".xpt": ("read_xport", SAS),
    ".dta": ("read_dta", STATA),
    ".sav": ("read_sav", SPSS),
    ".zsav": ("read_sav", SPSS),
}
# Transport files do not state their encoding. The last of these reads any bytes.
GUESSES = ("cp1252", "latin-1")


def read_statistical(
    path: Path, wanted: Sequence[str], labelled: Sequence[str], encoding: str | None
) -> FileTable:
    """The `labelled` columns become categories, if the file has labels for most of their codes."""
    function, formats = STATISTICAL[path.suffix.lower()]
    read = getattr(require("pyreadstat", "Reading this file", "files"), function)
    with damage_reported("SAS, Stata or SPSS data"):
        for tried in (encoding,) if encoding else (None, *GUESSES):
            try:
                frame, meta = _read(read, path, wanted, tried)
                break
            except Exception as error:
                if not re.search("codec can't|byte sequence|character set|encoding", str(error)):
                    raise
        else:
            raise ValueError(
                f"The file's text cannot be read as {tried}. Give its encoding, such as "
                'encoding="cp1252".'
            )
    table = typed_table(frame, wanted)
    table.guessed_encoding = None if encoding else tried
    for name, column in zip(wanted, frame.columns, strict=True):
        labels = meta.variable_value_labels.get(column, {})
        codes = table.cells[name]
        if name in labelled and labels and 2 * len(labels.keys() & set(codes)) > codes.nunique():
            levels = {code: labels.get(code, str(code)) for code in sorted(codes.dropna().unique())}
            table.cells[name] = pd.Categorical(
                codes.map(levels), list(dict.fromkeys(levels.values()))
            )
            continue
        if meta.readstat_variable_types.get(column) == "string":
            continue
        unit = meaning(meta.original_variable_types.get(column) or "", formats)
        if isinstance(unit, TimeEncoding):
            table.cells[name] = unit.read(name, codes)
        elif unit is not None:
            table.units[name] = unit
        if meta.readstat_variable_types.get(column) == "float":
            table.single_precision.add(name)
    return table


def _read(
    read: Reader, path: Path, wanted: Sequence[str], encoding: str | None
) -> tuple[pd.DataFrame, "metadata_container"]:
    # Which formats pyreadstat takes for dates, and in which unit, varies between its versions.
    options: dict[str, object] = {"disable_datetime_conversion": True}
    options["encoding"] = encoding and _for_iconv(encoding)
    meta = read(str(path), metadataonly=True, **options)[1]
    places = locate(meta.column_names, wanted)
    columns = [meta.column_names[k] for k in places]
    options["usecols"] = list(dict.fromkeys(columns))
    width = sum(max(meta.variable_storage_width.get(column, 8), 8) for column in columns)
    limit = _limits.MAX_UNPACKED_BYTES
    if n_rows := meta.number_rows:
        long_strings = long_string_bytes(path, n_rows, len(meta.column_names), places)
        check_size([width * n_rows, long_strings], limit, "unpacked file")
    # The file does not say how many rows it has, so look for one past the last that would fit.
    elif len(read(str(path), row_offset=limit // width, row_limit=1, **options)[0]):
        raise too_large(f"The unpacked file is over the limit of {limit:,} bytes.")
    return read(str(path), **options)[0][columns], meta


def _for_iconv(encoding: str) -> str:
    """The name that pyreadstat's converter knows; it does not know Python's "latin-1"."""
    try:
        name = codecs.lookup(encoding).name
    except LookupError:
        return encoding
    name = {"mac-roman": "macintosh", "utf-8-sig": "utf-8"}.get(name, name)
    return name.replace("iso8859", "iso-8859").replace("euc_", "euc-").upper()
