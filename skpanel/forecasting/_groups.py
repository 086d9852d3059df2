"""The groups of subjects whose totals are forecast."""

from collections.abc import Callable, Sized

import numpy as np
import pandas as pd

from .._utils.typing import CovariatesLike, Flags, Floats, Ints, LabelsLike
from ..base import Expected
from ..data._faults import plain
from ..data._frames import check_aligned, is_frame, no_such_column, to_pandas
from ..data._weights_and_groups import check_groups
from ._continuing_runs import latest_runs


def numbered_groups(
    past: Expected, X: CovariatesLike | None, by: str | LabelsLike
) -> tuple[Ints, pd.Index]:
    """The number of each subject's group, and the labels of the groups in that order.

    A subject whose rows have several labels is in the group of its last row.
    """
    if isinstance(by, str):
        if not is_frame(X):
            raise ValueError(f"by names the column {by!r}, but X is no data frame. Give labels.")
        if by not in X.columns:
            raise ValueError(f"by: {no_such_column(by, list(X.columns))}")
        by = to_pandas(X, [by])[by]
    size = len(by) if isinstance(by, Sized) else None
    if size not in (past.n_rows, len(past.ids)):
        raise ValueError(
            f"by must be the name of a column, or a label for each of the {len(past.ids)} subjects "
            "or for each row of X."
        )
    is_by_row = size == past.n_rows
    check_aligned(by, past.given if is_by_row else past.ids, "by")
    codes, labels = check_groups(by, past.n_rows if is_by_row else len(past.ids), "by")
    used, label = np.unique(
        codes[past.row[latest_runs(past)]] if is_by_row else codes, return_inverse=True
    )
    name = by.name if isinstance(by, pd.Series | pd.Index) else None
    return label, pd.Index(labels[used], name="group" if name is None else name)


def totals_with_sizes(
    forecast_total: Callable[..., pd.DataFrame | pd.Series],
    groups: pd.Series,
    is_kept: Flags,
    copies: Floats,
) -> pd.DataFrame:
    """Each group's forecast total, after a column with its number of ``subjects``.

    `forecast_total` lacks only its argument `by`. Each subject has a label in `groups`, and counts
    as its number of `copies`. One that is not kept in the forecast needs no label, and a group of
    only such subjects gets no row.
    """
    if (is_blank := groups.isna() & is_kept).any():
        raise ValueError(
            f"Subject {plain(is_blank.idxmax())!r} has no value in column {groups.name!r}, so it "
            "is in no group. Fill it in."
        )
    # A subject that is left out adds nothing to whichever group it is put in.
    groups = groups.fillna(groups.dropna().iloc[0])
    table = pd.DataFrame(forecast_total(by=groups))
    sizes = pd.Series(copies * is_kept, groups.index).groupby(groups, observed=True).sum()
    table.insert(0, "subjects", sizes.reindex(table.index, fill_value=0))
    return table[table["subjects"] > 0]
