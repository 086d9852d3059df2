"""Turns the names of columns and terms into weights on a model's coefficients."""

import difflib
import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from .._utils.typing import Floats

# The name of a column or a term; or a contrast's weights, either by column name or one for every
# column.
ContrastLike = str | Mapping[str, float] | pd.Series | Sequence[float] | Floats


def factors_of(name: str) -> list[str]:
    """The sorted variables in a column's name, without levels: "b:a[x]" gives ["a", "b"]."""
    factors = re.sub(r"\[.*?\](?=:|$)|\s|`", "", name).split(":")
    return sorted(re.sub(r"^C\((.*)\)$", r"\1", factor) for factor in factors)


def rows_for(item: ContrastLike, names: Sequence[str]) -> Floats:
    """The weights on the columns `names`, with a row for each contrast that `item` stands for.

    The name of a formula's term, such as a categorical variable, gives a row for each of its
    columns. A column's name, or a dict or array of weights, gives one row.
    """
    if isinstance(item, str):
        columns = [name == item for name in names]
        if not any(columns) and not re.search(r"\](:|$)", item):
            columns = [factors_of(name) == factors_of(item) for name in names]
        if not any(columns):
            raise _unknown(item, names)
        return np.eye(len(names))[columns]
    if isinstance(item, Mapping | pd.Series):
        if stray := [name for name in item.keys() if name not in names]:  # noqa: SIM118
            raise _unknown(stray[0], names)
        item = [item.get(name, 0) for name in names]
    row = np.asarray(item, dtype=float)
    if row.shape != (len(names),) or not np.isfinite(row).all() or not row.any():
        raise ValueError(
            f"A contrast needs a finite weight for each of the columns {list(names)}, and not only "
            f"0; got {item!r}."
        )
    return row[None]


def _unknown(name: object, names: Sequence[str]) -> ValueError:
    """The error for a name that is no column or term of the model, with a likely correction."""
    terms = [re.sub(r"\[.*?\](?=:|$)", "", column) for column in names]
    nearest = difflib.get_close_matches(str(name), [*names, *terms], n=1, cutoff=0.4)
    nearest = [term for term in terms if re.search(rf"\({re.escape(str(name))}\b", term)] or nearest
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    if re.search(" [-+] ", str(name)):
        hint = " Give a contrast as a dict of weights, such as {'a': 1, 'b': -1}."
    return ValueError(f"The model has no column or term {name!r}.{hint} It has {list(names)}.")
