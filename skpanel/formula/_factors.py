"""Evaluating one factor of a formula, and checking that no row's value depends on other rows."""

import ast
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues
from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts
from formulaic.utils.cast import as_columns

from .._utils.messages import joined
from .._utils.typing import Flags, Floats, Ints
from ..data._checks import as_numbers
from ._failures import explained
from ._functions import Marked, functions
from ._levels import listed
from ._syntax import Expression
from ._table import holds_numbers

# That check evaluates a factor on TRIED_TOGETHER random rows at once, and on TRIED_ALONE of them
# one by one. The rows with extreme values are added to both.
TRIED_TOGETHER = 64
TRIED_ALONE = 3
# It also halves the table in as many ways as it takes to separate every pair of rows, but stops
# before it has evaluated this many rows in all.
TRIED_IN_HALVES = 100_000


@dataclass(frozen=True)
class NumericFactor:
    """A factor that is one column of numbers, or several, as a spline is."""

    values: Floats  # (n_columns, n_rows)
    labels: list[str]
    # If the columns sum to a constant, the one that can be left out.
    redundant: int | None = None

    @property
    def spans_intercept(self) -> bool:
        """Whether the columns sum to a constant, so that one of them can be left out."""
        return self.redundant is not None

    def names(self, reduced: bool) -> list[str]:
        return [name for k, name in enumerate(self.labels) if not (reduced and k == self.redundant)]

    def columns(self, reduced: bool) -> Floats:
        if reduced and self.redundant is not None:
            return np.delete(self.values, self.redundant, axis=0)
        return self.values


@dataclass(frozen=True)
class Category:
    """A factor that gives each row a level. `codes` has each row's position among the `levels`.

    Where a method takes `reduced`, that asks for one column fewer than there are levels.
    """

    codes: Ints
    levels: list
    factor: Expression
    contrasts: Contrasts
    spans_intercept: bool

    @cached_property
    def left_out(self) -> list:
        """The reference level, which gets no indicator, in a list.

        The list is empty for contrasts other than treatment contrasts.
        """
        if not isinstance(self.contrasts, TreatmentContrasts):
            return []
        shown = set(self.contrasts.get_coding_column_names(self.levels, reduced_rank=True))
        return [level for level in self.levels if level not in shown]

    def names(self, reduced: bool) -> list[str]:
        form = self.contrasts.get_factor_format(self.levels, reduced_rank=reduced)
        fields = self.contrasts.get_coding_column_names(self.levels, reduced_rank=reduced)
        if self.factor.alone is not None or self.factor.label.endswith(")"):
            form = form.replace("[T.", "[")
        return [form.format(name=self.factor.stem, field=field) for field in fields]

    def columns(self, reduced: bool) -> Floats | Flags:
        if not isinstance(self.contrasts, TreatmentContrasts):
            coding = self.contrasts.get_coding_matrix(self.levels, reduced_rank=reduced)
            return np.asarray(coding, dtype=float).T[:, self.codes]
        # Indicators need no matrix of levels by levels.
        shown = set(self.contrasts.get_coding_column_names(self.levels, reduced_rank=reduced))
        kept = np.flatnonzero([level in shown for level in self.levels])
        return kept[:, None] == self.codes


def contrasts_of(given: object, levels: list, label: str) -> Contrasts:
    """The contrasts for the second argument of ``C()``, given in any form that formulaic takes."""
    if given is None:
        return TreatmentContrasts()
    if isinstance(given, type):
        given = given()
    try:
        contrasts = given if isinstance(given, Contrasts) else CustomContrasts(given)
        contrasts.get_coding_column_names(levels)
        if isinstance(contrasts, CustomContrasts):
            contrasts.get_coding_matrix(levels)
    except (ValueError, IndexError) as error:
        raise ValueError(
            f"The contrasts in {label!r} do not fit the levels {listed(levels)}. Name one of those "
            "as the base, or give a matrix with a row for each."
        ) from error
    return contrasts


def evaluate(
    factor: Expression, operands: Mapping[str, pd.Series], n_rows: int, states: list[dict]
) -> NumericFactor | Marked[pd.Series]:
    """Run a factor's code on the columns in `operands`, and return its numbers or its labels.

    `states` holds what functions such as ``bs`` have learned. The first evaluation fills it.
    """
    code = compile(ast.fix_missing_locations(ast.Expression(factor.code)), "<formula>", "eval")
    try:
        with np.errstate(all="ignore"):
            result = eval(code, functions(states) | {"_X": operands})
        return _numbers_or_labels(result, factor.label, n_rows)
    except Exception as error:
        # The user's own Python can fail in any way.
        start = f"The term {factor.label!r} cannot be evaluated:"
        raise ValueError(joined([start, explained(error, factor, operands)])) from error


def _numbers_or_labels(
    result: object, label: str, n_rows: int
) -> NumericFactor | Marked[pd.Series]:
    """Convert whatever a factor's code returned to columns of numbers, or to a series of labels."""
    if isinstance(result, Marked):
        values = _as_series(result.data, n_rows)
        return Marked(values, result.contrasts, result.levels, result.spans_intercept)
    columns = as_columns(result)
    if not isinstance(columns, dict):
        values = _as_series(columns, n_rows)
        if not holds_numbers(values):
            return Marked(values)
        return NumericFactor(as_numbers(values, "it")[None], [label])
    redundant = None
    if isinstance(columns, FactorValues) and columns.__formulaic_metadata__.spans_intercept:
        redundant = list(columns).index(columns.__formulaic_metadata__.drop_field)
    matrix = np.array([as_numbers(_as_series(part, n_rows), "it") for part in columns.values()])
    return NumericFactor(matrix, [f"{label}[{field}]" for field in columns], redundant)


def _as_series(values: Any, n_rows: int) -> pd.Series:
    """Convert whatever the user's code gave to a series with one value for each row."""
    if isinstance(values, Marked):
        values = values.data
    if isinstance(values, FactorValues):
        values = values.__wrapped__
    if np.ndim(values) == 0:
        values = [values] * n_rows
    if np.shape(values) != (n_rows,):
        raise ValueError("it must give one value for each row")
    return pd.Series(values).reset_index(drop=True)


def check_rows_stand_alone(
    factor: Expression,
    operands: Mapping[str, pd.Series],
    whole: NumericFactor | Marked[pd.Series],
    states: list[dict],
) -> None:
    """Refuse a factor whose value for a row changes with the other rows that it is evaluated on.

    Such a factor would mean something else for new subjects. `whole` is its value on all the rows.
    """
    for rows in _subsets_to_try(factor, operands, whole):
        few = {name: operands[name].iloc[rows].reset_index(drop=True) for name in factor.columns}
        try:
            agrees = _agrees(evaluate(factor, few, len(rows), states), whole, rows)
        except ValueError:
            agrees = False
        if not agrees:
            raise ValueError(
                f"The term {factor.label!r} uses a statistic of a column, or otherwise depends on "
                "the other rows, so it would change with the subjects that it is applied to. Write "
                "the number itself, make the column beforehand, or use center() or scale(), which "
                "learn theirs once."
            )


def _subsets_to_try(
    factor: Expression, operands: Mapping[str, pd.Series], whole: NumericFactor | Marked[pd.Series]
) -> Iterator[Ints]:
    """Yield subsets of rows on which to test that a factor's value in a row ignores other rows.

    First come some rows together, out of order and with repeats; then single rows; then halves of
    the table. A cap at a percentile changes only the extreme rows, so those are among the single
    ones. A mean by family may change only a few siblings, whom one of the halvings will separate.
    """
    results = (
        list(whole.values) if isinstance(whole, NumericFactor) else [pd.factorize(whole.data)[0]]
    )
    inputs = [operands[name] for name in factor.columns]
    numbers = [column.to_numpy() for column in inputs if column.dtype.kind in "bf"]
    extremes = [row for x in (*numbers, *results[:1]) for row in (x.argmin(), x.argmax())]
    n_rows = len(results[0])
    rng = np.random.default_rng(0)
    drawn = rng.integers(n_rows, size=TRIED_TOGETHER)
    yield np.append(drawn, extremes)
    for row in {*extremes, *drawn[:TRIED_ALONE]}:
        yield np.array([row])
    number = rng.permutation(n_rows)
    for digit in range(min((n_rows - 1).bit_length(), TRIED_IN_HALVES // n_rows)):
        is_odd = number // 2**digit % 2 == 1
        yield np.flatnonzero(is_odd)
        yield np.flatnonzero(~is_odd)


def _agrees(
    part: NumericFactor | Marked[pd.Series], whole: NumericFactor | Marked[pd.Series], rows: Ints
) -> bool:
    """Whether a factor's values on these `rows` alone equal its values there in the whole table."""
    if isinstance(part, Marked) and isinstance(whole, Marked):
        labels = whole.data.iloc[rows].reset_index(drop=True)
        return part.data.astype(object).equals(labels.astype(object))
    if (
        isinstance(part, NumericFactor)
        and isinstance(whole, NumericFactor)
        and part.labels == whole.labels
    ):
        # Rounding can depend on the number of rows, as it does in a product of matrices.
        expected = whole.values[:, rows]
        size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
        return np.allclose(part.values, expected, rtol=0, atol=1e-12 * size, equal_nan=True)
    return False
