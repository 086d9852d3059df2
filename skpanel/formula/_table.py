"""The columns that a formula reads: their checks, and the form in which expressions get them."""

from collections.abc import Iterable, Mapping
from numbers import Number
from typing import TypedDict

import pandas as pd

from .._utils.messages import Either, Text
from .._utils.typing import Frame
from ..data._checks import Labels, as_numbers
from ..data._frames import no_such_column, to_pandas
from ._levels import codes_of, listed
from ._syntax import Expression


class Categories(TypedDict):
    """The levels of a categorical column that a formula reads, and whether they are ordered."""

    levels: list
    ordered: bool


def as_frame(X: Frame) -> pd.DataFrame:
    if not hasattr(X, "columns"):
        raise ValueError(
            "A formula needs named columns. Give X as a data frame, and keep it one through "
            "any earlier step with set_output(transform='pandas')."
        )
    return to_pandas(X)


def select(frame: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The named columns of the frame. Any that is absent, has blanks or holds dates is refused."""
    for name in names:
        if complete_column(frame, name).dtype.kind in "mM":
            raise ValueError(f"Column {name!r} holds dates or durations. Convert it to numbers.")
    return frame[names].infer_objects()


def complete_column(frame: pd.DataFrame, name: str) -> pd.Series:
    """The one column of this name, of any type, without missing values."""
    if name not in frame:
        raise no_such_column(name, list(frame))
    column = frame[name]
    if isinstance(column, pd.DataFrame):
        raise ValueError(f"Several columns are called {name!r}. Rename or remove all but one.")
    if (missing := column.isna().to_numpy()).any():
        cure = Text(
            Either(
                "Put MultipleImputation around the pipeline, or leave the subject out.",
                "Fill it in, or leave the subject out.",
            )
        )
        Labels(frame.index).refuse(missing.argmax(), name, "a missing value (NaN)", cure)
    return column


def holds_numbers(column: pd.Series) -> bool:
    """Whether a column holds numbers. Flags count, and so do the Decimals that databases give."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    return column.dtype.kind in "biuf" or all(isinstance(value, Number) for value in column)


def categories_of(column: pd.Series, levels: list) -> Categories:
    """The levels that a categorical column has inside a formula, and whether they are ordered.

    They are the given `levels`, except that an ordered categorical keeps all its own, even unused
    ones, so that ``grade > 'mild'`` still works in a fold where nobody is mild.
    """
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        return Categories(levels=column.cat.categories.tolist(), ordered=True)
    return Categories(levels=levels, ordered=False)


def operands(
    table: pd.DataFrame, names: Iterable[str], categories: Mapping[str, Categories], pools: bool
) -> dict[str, pd.Series]:
    """The named columns as floats, booleans or categoricals, for a formula's code to work on.

    If `pools` is true, an unordered category may have labels that the fit did not see.
    """
    found = {}
    for name in names:
        column = table[name]
        if name in categories:
            levels = categories[name]["levels"]
            ordered = categories[name]["ordered"]
            if pools and not ordered:
                levels = list(dict.fromkeys([*levels, *column.drop_duplicates().tolist()]))
            codes = codes_of(column, name, levels)
            found[name] = pd.Series(pd.Categorical.from_codes(codes, pd.Index(levels), ordered))
        elif column.dtype.kind == "b":
            found[name] = pd.Series(column.to_numpy(bool))
        else:
            found[name] = pd.Series(as_numbers(column, repr(name)))
    return found


def check_comparisons(factor: Expression, categories: Mapping[str, Categories]) -> None:
    """Refuse a comparison, such as ``arm == 'Drug'``, that can never match the column's values.

    That is so if the constant is text where the column has numbers, or the reverse, or if it
    differs from a level only in letter case.
    """
    for name, value in factor.compared:
        start = f"The term {factor.label!r} compares column {name!r} with {value!r}, but it holds"
        if name not in categories:
            if isinstance(value, str):
                otherwise = Either("read the column as labels", "name the column in --categorical")
                raise ValueError(
                    f"{start} numbers. Write a number, which is 1 for a file's yes and 0 for its "
                    "no, or " + Text(otherwise) + "."
                )
            continue
        levels = categories[name]["levels"]
        if value in levels:
            continue
        is_other_type = all(isinstance(level, str) != isinstance(value, str) for level in levels)
        if is_other_type or str(value).casefold() in (str(level).casefold() for level in levels):
            raise ValueError(f"{start} the labels {listed(levels)}. Write one as it stands there.")
