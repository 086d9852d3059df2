"""Takes the columns that the user names out of a frame, and checks those names."""

from collections.abc import Hashable, Sequence

import narwhals.stable.v1 as nw
import pandas as pd
from pandas.api.types import infer_dtype

from ..._utils.messages import Either, Text
from ..._utils.typing import Frame
from .._frames import no_such_column, to_pandas

# Kinds of column that cannot hold a list.
FLAT = ("string", "categorical")


def as_names(names: Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def check_once(option: str, names: list[str]) -> None:
    if len(set(names)) < len(names):
        template = "{argument:{option}} names a column twice: {columns}. Name each once."
        raise ValueError(Text(template, option=option, columns=names))


def check_one_count(count: object) -> None:
    if isinstance(count, list | tuple):
        template = Either(
            "count names several columns, and a record for each subject holds one type of event. "
            "For several, use intervals_from_frame or read_intervals.",
            "--count names several columns, and this command takes one type of event. Name one.",
        )
        raise ValueError(Text(template))


def select(frame: Frame, columns: list[str]) -> pd.DataFrame:
    """A pandas frame of these columns, each taken once, with its rows numbered from 0."""
    if several := [name for name in columns if not isinstance(name, Hashable)]:
        raise ValueError(
            f"{several[0]!r} stands where one column's name is needed. To cross several columns, "
            "join them into one first."
        )
    columns = list(dict.fromkeys(columns))
    if not (isinstance(frame, pd.DataFrame) or nw.dependencies.is_into_dataframe(frame)):
        raise TypeError(f"frame must be a pandas or polars DataFrame, not {type(frame).__name__}.")
    available = list((frame if isinstance(frame, pd.DataFrame) else nw.from_native(frame)).columns)
    for name in columns:
        if name not in available:
            if isinstance(frame, pd.DataFrame) and name in frame.index.names:
                raise ValueError(f"{name!r} is in the index. Make it a column with reset_index().")
            raise no_such_column(name, available)
        if available.count(name) > 1:
            raise ValueError(f"Several columns are called {name!r}. Rename or remove all but one.")
    table = to_pandas(frame, columns).reset_index(drop=True)
    if len(table) == 0:
        raise ValueError("The table has no rows. Give one row per visit.")
    for name in columns:
        if table[name].dtype.kind in "OV" and infer_dtype(table[name]) not in FLAT:
            try:
                pd.unique(table[name].to_numpy(dtype=object))
            except TypeError as error:
                raise nested_column(name) from error
    return table


def nested_column(name: str) -> ValueError:
    """The error for a column whose cells hold lists or records."""
    for_all = "Column {column!r} holds lists or records. Give one value in each cell"
    template = Either(f"{for_all}, as DataFrame.explode does.", f"{for_all}.")
    return ValueError(Text(template, column=name))
