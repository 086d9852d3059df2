"""SAS, Stata and SPSS files."""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.optional import require
from . import _table
from ._table import Table, check_size, damage_reported, locate, typed_table

SECOND, DAY = 1000, 86_400_000
_WIDTH = r"\d*\.?\d*"
# For each program: its families of display formats, the milliseconds in one stored unit, and the
# day from which they count, or None for a duration. One name can mean different things: DATE is
# days in SAS and seconds in SPSS, and MONTH is a date in SAS and a number from 1 to 12 in SPSS.
SAS = [
    (
        "(DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM[A-Z]*|[A-Z]{3}DFDT"
        f"|(B|E|IS|ND)8601(DN|DT|DX|DZ|LX)){_WIDTH}",
        SECOND,
        "1960-01-01",
    ),
    (
        "(DATE|DAY|DOWNAME|JULDAY|JULIAN|MONNAME|MONTH|MONYY|PDJUL[GI]|QTRR?|YEAR|YYMON"
        "|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|(WEEK|WORD)DAT[EX]|WEEKDAY|(YY)?WEEK[UVW]"
        "|NLDATE[A-Z]*|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|HDATE|HEBDATE|MINGUO|NENGO"
        f"|(B|E|IS|ND)8601DA){_WIDTH}",
        DAY,
        "1960-01-01",
    ),
    (
        f"(TIME|TIMEAMPM|HHMM|HOUR|MMSS|NLTIME|NLTIMAP|(B|E|IS|ND)8601(LZ|TM|TX|TZ)){_WIDTH}",
        SECOND,
        None,
    ),
    # It shows the hour of either a time or a timestamp. From an entry date, both give days.
    (f"TOD{_WIDTH}", SECOND, "1960-01-01"),
]
STATA = [("%-?t?d.*", DAY, "1960-01-01"), ("%-?t[cC].*", 1, "1960-01-01")]
SPSS = [
    (f"([AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR){_WIDTH}", SECOND, "1582-10-14"),
    (f"[DM]?TIME{_WIDTH}", SECOND, None),
]
STATISTICAL: dict[str, tuple[str, Sequence[tuple[str, int, str | None]]]] = {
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
) -> Table:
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
        labels, codes = meta.variable_value_labels.get(column, {}), table.cells[name]
        if name in labelled and labels and 2 * len(labels.keys() & set(codes)) > codes.nunique():
            levels = {code: labels.get(code, str(code)) for code in sorted(codes.dropna().unique())}
            table.cells[name] = pd.Categorical(
                codes.map(levels), list(dict.fromkeys(levels.values()))
            )
            continue
        display = meta.original_variable_types.get(column) or ""
        for pattern, unit, epoch in formats:
            if re.fullmatch(pattern, display if formats is STATA else display.upper()):
                table.cells[name] = _as_time(name, codes, unit, epoch)
    return table


def _read(read: Any, path: Path, wanted: Sequence[str], encoding: str | None) -> tuple[Any, Any]:
    # Which formats pyreadstat takes for dates, and in which unit, varies between its versions.
    options = {"encoding": encoding and _for_iconv(encoding), "disable_datetime_conversion": True}
    meta = read(str(path), metadataonly=True, **options)[1]
    columns = [meta.column_names[k] for k in locate(meta.column_names, wanted)]
    width = sum(max(meta.variable_storage_width.get(column, 8), 8) for column in columns)
    check_size([width * (meta.number_rows or 0)], _table.MAX_UNPACKED_BYTES, "unpacked file")
    return read(str(path), usecols=list(dict.fromkeys(columns)), **options)[0][columns], meta


def _for_iconv(encoding: str) -> str:
    """The name that pyreadstat's converter knows; it does not know Python's "latin-1"."""
    try:
        name = codecs.lookup(encoding).name
    except LookupError:
        return encoding
    name = {"mac-roman": "macintosh", "utf-8-sig": "utf-8"}.get(name, name)
    return name.replace("iso8859", "iso-8859").replace("euc_", "euc-").upper()


def _as_time(name: str, column: pd.Series, unit: int, epoch: str | None) -> np.ndarray:
    milliseconds = np.round(column.to_numpy(dtype=float, na_value=np.nan) * unit)
    # Ten thousand years either way.
    if (wrong := np.abs(milliseconds) > 3_652_500 * DAY).any():
        raise ValueError(
            f"Row {wrong.argmax() + 1} has {column.iloc[wrong.argmax()]:g} in column {name!r}, "
            "which is too large for its date format. Correct the value or the format."
        )
    elapsed = np.nan_to_num(milliseconds).astype(np.int64).astype("m8[ms]")
    elapsed[np.isnan(milliseconds)] = np.timedelta64("NaT")
    return elapsed if epoch is None else np.datetime64(epoch, "ms") + elapsed
