"""Converts any library's frame to pandas, takes its rows, and checks its length, ids and names."""

import difflib
from collections.abc import Hashable, Sequence
from typing import TypeGuard

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from .._utils.typing import CovariatesLike, Frame, Ints
from ._faults import brief


def to_pandas(table: CovariatesLike, columns: list[str] | None = None) -> pd.DataFrame:
    """A pandas frame from any frame or array, without needing pyarrow."""
    if isinstance(table, pd.DataFrame):
        return table if columns is None else table[columns]
    frame = nw.from_native(table, eager_only=True, pass_through=True)
    if not isinstance(frame, nw.DataFrame):
        return pd.DataFrame(table).rename(columns="x{}".format)
    names = columns or frame.columns
    return pd.DataFrame({name: _to_array(frame.get_column(name)) for name in names})


def _to_array(column: nw.Series) -> np.ndarray | pd.Categorical | pd.DatetimeIndex:
    """A column's values for pandas, with the time zone or order of levels that NumPy would lose."""
    values = column.to_numpy()
    if column.dtype == nw.Enum:
        return pd.Categorical(values, list(column.to_native().dtype.categories), ordered=True)
    if zone := getattr(column.dtype, "time_zone", None):
        return pd.DatetimeIndex(values).tz_localize("UTC").tz_convert(zone)
    return values


def covariates_of(X: CovariatesLike | None, n_rows: int) -> pd.DataFrame:
    """X as a pandas frame, which has no columns if X is None."""
    return to_pandas(np.empty((n_rows, 0)) if X is None else X)


def take_rows(X: CovariatesLike, rows: Ints) -> CovariatesLike:
    """These rows of a frame or an array, in its own library."""
    if isinstance(X, pd.DataFrame):
        return X.iloc[rows]
    frame = nw.from_native(X, eager_only=True, pass_through=True)
    if isinstance(frame, nw.DataFrame):
        return frame[rows].to_native()
    return sparse.csr_array(X)[rows] if sparse.issparse(X) else np.asarray(X)[rows]


def check_same_length(n_rows_of_X: int, n_records: int) -> None:
    if n_rows_of_X != n_records:
        raise ValueError(
            f"X has {n_rows_of_X} rows but y has {n_records}. Give one for each record."
        )


def check_unique_ids(X: pd.DataFrame) -> None:
    if not X.index.is_unique:
        raise ValueError("X's index repeats an id. Use X.reset_index(drop=True) to number them.")


def no_such_column(name: object, available: Sequence[object]) -> ValueError:
    """The error for a missing column, which suggests the nearest name and lists those available."""
    spelled = {str(column).casefold(): column for column in available}
    nearest = difflib.get_close_matches(str(name).casefold(), spelled, n=1)
    hint = f" Did you mean {spelled[nearest[0]]!r}?" if nearest else ""
    shown = ", ".join(repr(brief(column)) for column in available[:20])
    if len(available) > 20:
        shown += ", ..."
    return ValueError(f"There is no column {name!r}.{hint} The columns are {shown}.")


def is_frame(X: object) -> TypeGuard[Frame]:
    """Whether X is a data frame, of pandas, Polars or any other library."""
    return hasattr(X, "columns")


def index_of(X: object) -> pd.Index | None:
    return X.index if isinstance(X, pd.DataFrame | pd.Series) else None


def check_aligned(values: object, ids: pd.Index | None, name: str) -> None:
    """Refuse a Series whose index has the `ids` of X's rows, but in another order.

    Its values would be matched to the rows by position, and so to the wrong ones.
    """
    index = index_of(values)
    if ids is None or index is None or len(index) != len(ids) or index.equals(ids):
        return
    if index.isin(ids).all() and ids.isin(index).all():
        raise ValueError(
            f"{name} has the index of X in another order, and would be matched by position. X is "
            f"sorted by id: align it with {name}.loc[X.index]."
        )


def name_of(column: object) -> Hashable:
    """The name of a series of any library, or of a frame's first column; None for a bare array."""
    return next(iter(column.columns)) if is_frame(column) else getattr(column, "name", None)
