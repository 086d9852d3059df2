"""Ids that differ in a file are different subjects."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from skpanel import read_panel

from ...cautions import warns

NAMES = {"id": "id", "time": "t", "count": "n"}


def read(folder, ids):
    """Two subjects, and an empty row."""
    pq.write_table(pa.table({"id": ids, "t": [1, 2, None], "n": [3, 4, None]}), folder / "a")
    return read_panel(folder / "a", **NAMES)


@pytest.mark.parametrize(
    ("first", "kind"), [(2**53, pa.int64()), (-(2**53) - 1, pa.int64()), (2**64 - 2, pa.uint64())]
)
def test_large_integers_beside_an_empty_row(tmp_path, first, kind):
    X, y = read(tmp_path, pa.array([first, first + 1, None], kind))
    assert list(map(int, X.index)) == [first, first + 1]
    assert y["follow_up"].tolist() == [1, 2]


@pytest.mark.parametrize(
    "kind", [pa.binary(), pa.binary(2), pa.large_binary(), pa.dictionary(pa.int8(), pa.binary())]
)
@pytest.mark.parametrize(
    ("ids", "expected"),
    [
        ([b"\xfe\x01", b"\xff\x01"], ["0xfe01", "0xff01"]),
        ([b"\t1", b"\n1"], ["0x0931", "0x0a31"]),
        ([b"\0A", b"\0a"], ["0x0041", "0x0061"]),
        ([b"ab", "é".encode()], ["ab", "é"]),
    ],
)
def test_binary_ids(tmp_path, kind, ids, expected):
    assert read(tmp_path, pa.array([*ids, None], kind))[0].index.tolist() == expected


def test_ids_that_were_rounded_before_they_were_saved(tmp_path):
    with warns("rounded-ids", column="id", largest=9007199254740994):
        read(tmp_path, [2.0**53, 2.0**53 + 2, None])
    frame = pd.DataFrame({"id": [20_000_000.0, 20_000_001.0], "t": [1, 2], "n": 0})
    frame.to_stata(tmp_path / "double.dta")
    assert len(read_panel(tmp_path / "double.dta", **NAMES)[1]) == 2
    frame.astype(np.float32).to_stata(tmp_path / "float.dta")
    with warns("rounded-ids", column="id"):
        read_panel(tmp_path / "float.dta", **NAMES)
