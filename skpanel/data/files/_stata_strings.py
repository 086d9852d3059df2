"""Measures Stata's long strings, which a file stores once however many rows refer to them."""

import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np

LONG_STRING = 32768
# The bytes that a cell of each type takes. Any other type is a string of that many bytes.
WIDTHS = {LONG_STRING: 8, 65526: 8, 65527: 4, 65528: 4, 65529: 2, 65530: 1}
# A reference has 8 bytes: this many for a column, by the file's release, and the rest for a row.
COLUMN_BYTES = {117: 4, 118: 2, 119: 3}


def long_string_bytes(path: Path, n_rows: int, n_columns: int, places: Sequence[int]) -> int:
    """The bytes that the long strings in the columns at `places` will take in memory.

    There, each row has its own copy. The result is 0 for a file that cannot have long strings.
    """
    with path.open("rb") as file:
        top = file.read(1024)
        if not top.startswith(b"<stata_dta>"):
            return 0
        release = int(top[28:31])
        order = ">" if top[52:55] == b"MSF" else "<"
        sections = struct.unpack_from(f"{order}14Q", top.partition(b"</header><map>")[2])
        file.seek(sections[2] + len("<variable_types>"))
        types = struct.unpack(f"{order}{n_columns}H", file.read(2 * n_columns))
        if not (places := [k for k in places if types[k] == LONG_STRING]):
            return 0
        file.seek(sections[10] + len("<strls>"))
        lengths = _lengths(file.read(), release, order)
    starts = np.cumsum([0, *(WIDTHS.get(kind, kind) for kind in types)])
    rows = np.memmap(path, np.uint8, "r", sections[9] + len("<data>"), (n_rows, starts[-1]))
    longest = max(lengths.values())
    size = 0
    for k in places:
        references = np.ascontiguousarray(rows[:, starts[k] : starts[k + 1]]).view("V8")
        for reference, n_uses in zip(*np.unique(references, return_counts=True), strict=True):
            size += lengths.get(reference.tobytes(), longest) * int(n_uses)
    return size


def _lengths(section: bytes, release: int, order: str) -> dict[bytes, int]:
    """Map the 8-byte key by which cells refer to each Stata long string to that string's length.

    `section` is the part of the file that holds the long strings, `release` is the version of the
    file's format, and `order` is its byte order.
    """
    head = struct.Struct(f"{order}3sI{'I' if release == 117 else 'Q'}BI")
    endian: Literal["big", "little"] = "big" if order == ">" else "little"
    n_bytes = COLUMN_BYTES[release]
    lengths = {bytes(8): 0}
    position = 0
    while section.startswith(b"GSO", position):
        _, column, row, _, length = head.unpack_from(section, position)
        reference = column.to_bytes(n_bytes, endian) + row.to_bytes(8 - n_bytes, endian)
        lengths[reference] = max(length, lengths.get(reference, 0))
        position += head.size + length
    return lengths
