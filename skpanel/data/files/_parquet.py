"""Parquet files."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._utils.optional import require
from .._frames import nested_column
from . import _table
from ._table import Table, check_size, damage_reported, locate, typed_table

# Text without a dictionary is measured in batches, which must stay small if its cells are huge.
BATCH_ROWS = 256


def read_parquet(path: Path, wanted: Sequence[str]) -> Table:
    parquet = require("pyarrow.parquet", "Reading Parquet files", "files")
    types = require("pyarrow.types", "Reading Parquet files", "files")
    with damage_reported("Parquet"), parquet.ParquetFile(path) as file:
        meta, schema = file.metadata, file.schema_arrow
        columns = [schema.names[k] for k in locate(schema.names, wanted)]
        for name, column in zip(wanted, columns, strict=True):
            if types.is_nested(schema.field(column).type):
                raise nested_column(name)
        distinct = list(dict.fromkeys(columns))
        stored = sum(meta.row_group(k).total_byte_size for k in range(meta.num_row_groups))
        size = max(stored, 8 * meta.num_rows * len(columns))
        check_size([size], _table.MAX_UNPACKED_BYTES, "unpacked file")
        check_size(_text_sizes(path, meta, distinct), _table.MAX_UNPACKED_BYTES, "unpacked file")
        frame = file.read(distinct).to_pandas(ignore_metadata=True)
    return typed_table(frame[columns], wanted)


def _text_sizes(path: Path, meta: Any, columns: list[str]) -> Iterator[int]:
    """The file's own sizes count a repeated label once, but in memory each row has a copy."""
    parquet = require("pyarrow.parquet", "Reading Parquet files", "files")
    compute = require("pyarrow.compute", "Reading Parquet files", "files")
    for k in range(meta.num_columns):
        leaf = meta.schema.column(k)
        if leaf.path not in columns:
            continue
        if leaf.physical_type == "FIXED_LEN_BYTE_ARRAY":
            yield leaf.length * meta.num_rows
        if leaf.physical_type != "BYTE_ARRAY":
            continue
        chunks = [meta.row_group(group).column(k) for group in range(meta.num_row_groups)]
        is_delta = any("DELTA" in name for chunk in chunks for name in chunk.encodings)
        with parquet.ParquetFile(path, read_dictionary=None if is_delta else [leaf.path]) as file:
            for batch in file.iter_batches(BATCH_ROWS if is_delta else 2**20, columns=[leaf.path]):
                if hasattr(cells := batch.column(0), "dictionary"):
                    lengths = compute.binary_length(cells.dictionary).take(cells.indices)
                    yield int(lengths.drop_null().to_numpy().sum(dtype=np.int64))
                else:
                    yield cells.nbytes
