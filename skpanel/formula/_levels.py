"""The levels of a category: their order, their pooling, and each row's place among them."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._utils.messages import Either, Text
from .._utils.typing import Ints
from ..data._checks import Labels
from ..data._faults import brief

OTHER = "(other)"
MOST_LISTED = 20


def levels_of(column: pd.Series) -> list:
    """A column's distinct values: in its own order if categorical, or else by value or alphabet."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories().cat.categories.tolist()
    # The spelling settles ties, such as "1.1" and "1.10", which the order of the rows must not.
    levels = sorted(column.dropna().drop_duplicates().tolist(), key=str)
    if pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").notna().all():
        return sorted(levels, key=float)
    return sorted(levels, key=lambda level: str(level).casefold())


def listed(levels: list) -> str:
    """The levels as a list for a message, cut short if there are many."""
    shown = ", ".join(repr(brief(level)) for level in levels[:MOST_LISTED])
    return f"[{shown}, ...]" if len(levels) > MOST_LISTED else f"[{shown}]"


def reference_first(name: str, levels: list, reference: Hashable | None) -> list:
    """The levels of column `name`, with the reference moved to the front. One level is refused."""
    if len(levels) < 2:
        raise ValueError(f"Column {name!r} has only the level {levels}. Leave it out.")
    if reference is None:
        return levels
    if reference not in levels:
        raise ValueError(f"Column {name!r} has no level {reference!r}. It has {listed(levels)}.")
    return sorted(levels, key=lambda level: level != reference)


def pooled(
    values: pd.Series, name: str, levels: list, min_frequency: int | None, spared: Hashable | None
) -> list:
    """The levels, with those of fewer than `min_frequency` rows replaced by OTHER, at the end.

    The level `spared` is kept however rare it is.
    """
    if min_frequency is None:
        return levels
    rows = np.bincount(codes_of(values, name, levels), minlength=len(levels))
    kept = [
        level
        for level, n in zip(levels, rows, strict=True)
        if n >= min_frequency or level == spared
    ]
    if len(kept) < len(levels) and OTHER not in kept:
        kept.append(OTHER)
    if len(kept) < 2:
        raise ValueError(
            f"No level of {name!r} has {min_frequency} rows, so all would be pooled. Lower "
            "min_frequency, or leave it out."
        )
    return kept


def check_complete(values: pd.Series, name: str, cure: str = "Give every subject a level.") -> None:
    if (missing := values.isna().to_numpy()).any():
        Labels(values.index).refuse(missing.argmax(), name, "a missing value (NaN)", cure)


def codes_of(values: pd.Series, name: str, levels: list, pools: bool = False) -> Ints:
    """The position of each value among the levels.

    An unknown value is refused unless `pools` is true. It then counts as OTHER or, if there is no
    such level, as the first.
    """
    place = {level: k for k, level in enumerate(levels)}
    elsewhere = place.get(OTHER, 0) if pools else -1
    check_complete(values, name)
    rows, distinct = pd.factorize(values)
    codes = np.array([place.get(value, elsewhere) for value in distinct.tolist()], np.intp)[rows]
    if (codes < 0).any():
        problem = f"the new level {brief(values.iloc[codes.argmin()])!r}"
        template = Either(
            "The fit knows only {levels}: correct it, or pool rare and new levels with the "
            "formula's min_frequency.",
            "The fit knows only {levels}: correct it.",
        )
        cure = Text(template, levels=listed(levels))
        Labels(values.index).refuse(codes.argmin(), name, problem, cure)
    return codes
