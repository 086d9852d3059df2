"""Learning a formula's design from one table, and building its columns for any table."""

import math
from collections.abc import Hashable, Iterable, Mapping
from itertools import product
from typing import TypedDict

import numpy as np
import pandas as pd

from .._cautions import WarningKind, warn
from .._utils.typing import Flags, Floats
from ..exceptions import SkpanelWarning
from ._factors import Category, NumericFactor, check_rows_stand_alone, contrasts_of, evaluate
from ._functions import Marked
from ._levels import check_complete, codes_of, levels_of, pooled, reference_first
from ._syntax import Expression, read_factor
from ._table import Categories, categories_of, check_comparisons, holds_numbers, operands
from ._terms import ABSORB_INSTEAD, Block, Parsed, blocks_of, check_width

# With more levels than this, indicators are slow to fit and their coefficients are often infinite.
# A fixed effect has neither fault.
MANY_LEVELS = 100

REFERENCE_NOT_USED = WarningKind(
    "reference-not-used",
    SkpanelWarning,
    meaning="A reference level was given for a column that the formula uses only inside a "
    "calculation, such as log(dose). No indicators are made of that column, so the reference "
    "changes nothing.",
    finding="The reference level of {column!r} has no effect, since the formula takes that column "
    "only as a number.",
    cures=["Omit it, or add the column as a term."],
)
DIVISION_IN_FORMULA = WarningKind(
    "division-in-formula",
    SkpanelWarning,
    meaning="The formula has a / between two measurements. In a formula that sign nests one term "
    "within another and does not divide, so the model has the first and their product, and not "
    "their ratio.",
    finding="In a formula, / gives {numerator!r} and its product with {denominator!r}.",
    cures=["For their ratio, write I({ratio})."],
)
SUBTRACTION_IN_FORMULA = WarningKind(
    "subtraction-in-formula",
    SkpanelWarning,
    meaning="The formula has a - before a term that it does not otherwise contain. In a formula "
    "that sign removes a term and does not subtract, so here it changes nothing.",
    finding="In a formula, - removes a term, and {term!r} is not there to remove.",
    cures=["Correct its name, or write a difference inside I()."],
)
MANY_INDICATORS = WarningKind(
    "many-levels",
    SkpanelWarning,
    meaning=f"A category in the formula has more than {MANY_LEVELS} levels, and gets an indicator "
    "column for each. The fit is slow, and a level without events has an infinite coefficient.",
    finding="{column!r} has {n_levels:,} levels.",
    cures=[ABSORB_INSTEAD],
)

Factors = Mapping[str, NumericFactor | Category]


class Learned(TypedDict):
    """What `Formula.fit` learns of one factor, such as ``arm`` or ``bs(age)``: levels or knots."""

    text: str  # the factor as it was written
    states: list[dict]  # the centres, scales and knots that its functions learned
    levels: list | None  # None if the factor gives numbers
    column: str | None  # the column whose own values are its labels, if there is one


class FittedTerms(TypedDict):
    """All that `Formula.fit` learns, from which the same columns can be built for new data.

    It is plain data, so a pickle needs no class of ours or formulaic's.
    """

    factors: dict[str, Learned]  # by alias
    blocks: list[Block]
    categories: dict[str, Categories]  # for each column that holds no numbers
    pools: bool  # whether new levels are allowed


def learn(
    parsed: Parsed,
    table: pd.DataFrame,
    reference: Mapping[str, Hashable],
    min_frequency: int | None,
) -> tuple[FittedTerms, dict[str, list]]:
    """Learn a formula's levels, knots and coding from a table.

    Return the fitted terms, and the levels of each column that is a category somewhere in them.
    """
    text = {name for name in parsed.columns if not holds_numbers(table[name])}
    labelled = text | set(reference) | {factor.marked for factor in parsed.factors.values()}
    levels = {
        name: reference_first(name, levels_of(table[name]), reference.get(name))
        for name in parsed.columns
        if name in labelled
    }
    categories = {name: categories_of(table[name], levels[name]) for name in levels if name in text}
    # If a formula has both C(dose) and dose, the first is the category and the second is the
    # number.
    both_ways = {factor.inside_c for factor in parsed.factors.values()} - text
    sources = {
        alias: factor.inside_c if factor.alone in {None, *both_ways} else factor.alone
        for alias, factor in parsed.factors.items()
    }
    for name in reference:
        if name not in text and name not in sources.values():
            warn(REFERENCE_NOT_USED(column=name))
    for name in [name for name in levels if name in sources.values()]:
        levels[name] = pooled(table[name], name, levels[name], min_frequency, reference.get(name))

    values = operands(table, parsed.columns, categories, pools=False)
    design = FittedTerms(
        factors={}, blocks=[], categories=categories, pools=min_frequency is not None
    )
    factors = {}
    for alias, factor in parsed.factors.items():
        check_comparisons(factor, categories)
        column = sources[alias] if sources[alias] in levels else None
        learned = Learned(text=factor.text, states=[], levels=None, column=column)
        found = evaluate(factor, values, len(table), learned["states"])
        if factor.alone is None and factor.marked is None:
            check_rows_stand_alone(factor, values, found, learned["states"])
        if isinstance(found, Marked) and found.levels is not None:
            learned["levels"] = list(found.levels)
        elif column is not None:
            learned["levels"] = levels[column]
        elif isinstance(found, Marked):
            labels = found.data.set_axis(table.index)
            learned["levels"] = _computed_levels(labels, factor.label, min_frequency)
        design["factors"][alias] = learned
        factors[alias] = _coded(factor, found, learned, table, design["pools"])
    _check_slips(parsed, factors)
    design["blocks"] = _blocks(parsed, factors)
    _check_many_levels(factors)
    for alias, coded in factors.items():
        if isinstance(coded, Category) and (column := design["factors"][alias]["column"]):
            # C() may name another base than the column's first level.
            levels[column] = sorted(levels[column], key=lambda level: level not in coded.left_out)
    return design, levels


def _computed_levels(labels: pd.Series, name: str, min_frequency: int | None) -> list:
    """The levels of a category that an expression computes, such as ``C(age // 10)``."""
    check_complete(labels, name)
    levels = reference_first(name, levels_of(labels.astype("category")), None)
    return pooled(labels, name, levels, min_frequency, None)


def _coded(
    factor: Expression,
    found: NumericFactor | Marked[pd.Series],
    learned: Learned,
    table: pd.DataFrame,
    pools: bool,
) -> NumericFactor | Category:
    """Turn a factor's values into numbers, or into a category with the levels that were learned."""
    levels = learned["levels"]
    column = learned["column"]
    if levels is None and isinstance(found, NumericFactor):
        return found
    if column is not None and levels is not None:
        codes = codes_of(table[column], column, levels, pools)
    elif isinstance(found, Marked) and levels is not None:
        codes = codes_of(found.data.set_axis(table.index), factor.label, levels, pools)
    else:
        raise ValueError(
            f"The term {factor.label!r} gives numbers for some rows and labels for others. Make it "
            "give one kind."
        )
    options = found if isinstance(found, Marked) else Marked(None)
    contrasts = contrasts_of(options.contrasts, levels, factor.label)
    return Category(codes, levels, factor, contrasts, options.spans_intercept)


def _check_slips(parsed: Parsed, factors: Factors) -> None:
    """Refuse or warn where *, / or - between terms seems to have been meant as arithmetic."""

    def is_measurement(alias: str) -> bool:
        """Whether a factor holds numbers other than 0 and 1.

        A flag or a category is its own square, and may well have others nested in it.
        """
        factor = factors.get(alias)
        return isinstance(factor, NumericFactor) and not np.isin(factor.values, (0, 1)).all()

    label = {alias: factor.label for alias, factor in parsed.written.items()}
    code = {alias: factor.in_python for alias, factor in parsed.written.items()}
    for alias in filter(is_measurement, parsed.slips.squared):
        raise ValueError(
            f"In a formula, {label[alias]!r} crossed with itself is only itself. Write a power "
            f"inside I(), as in I({code[alias]}**2)."
        )
    for above, below in parsed.slips.divided:
        if is_measurement(above) and is_measurement(below):
            ratio = f"{code[above]} / {code[below]}"
            warn(DIVISION_IN_FORMULA(numerator=label[above], denominator=label[below], ratio=ratio))
    for term in parsed.slips.subtracted:
        warn(SUBTRACTION_IN_FORMULA(term=":".join(label[alias] for alias in term)))


def _check_many_levels(factors: Factors) -> None:
    for factor in factors.values():
        if isinstance(factor, Category) and len(factor.levels) > MANY_LEVELS:
            warn(MANY_INDICATORS(column=factor.factor.stem, n_levels=len(factor.levels)))


def _blocks(parsed: Parsed, factors: Factors) -> list[Block]:
    """Decide how each term is coded in columns, and refuse a formula that would give too many.

    Each term's size is checked before that, since each category doubles the work of coding it.
    """
    full = {alias: len(factor.names(reduced=False)) for alias, factor in factors.items()}
    for term in parsed.terms:
        check_width(math.prod(full[alias] for alias in term) - 1)
    blocks = blocks_of(parsed, {alias: factor.spans_intercept for alias, factor in factors.items()})
    check_width(sum(_width(block, factors) for block in blocks))
    if [] not in parsed.terms:
        for term in parsed.terms:
            if all(factors[alias].spans_intercept for alias in term):
                raise ValueError(
                    "With '- 1' or '0 +', a category keeps all its levels, which are collinear "
                    "with the baseline. Leave that out: a formula here never gives an intercept."
                )
    return blocks


def _width(block: Block, factors: Factors) -> int:
    return math.prod(len(factors[a].names(reduced)) for a, reduced in block["reduced"].items())


def build(design: FittedTerms, table: pd.DataFrame) -> tuple[Floats, list[str]]:
    """Build the formula's columns for this table. Return their values and their names."""
    names = list(table.columns)
    values = operands(table, names, design["categories"], design["pools"])
    factors = {}
    for alias, learned in design["factors"].items():
        factor = read_factor(learned["text"], names)
        found = evaluate(factor, values, len(table), learned["states"])
        factors[alias] = _coded(factor, found, learned, table, design["pools"])

    labels: list[str] = []
    matrix = np.empty((sum(_width(block, factors) for block in design["blocks"]), len(table)))
    for block in design["blocks"]:
        parts = [(factors[alias], reduced) for alias, reduced in block["reduced"].items()]
        new = _crossed_names(factor.names(reduced) for factor, reduced in parts)
        columns = _crossed(factor.columns(reduced) for factor, reduced in parts)
        np.multiply(columns, block["scale"], out=matrix[len(labels) : len(labels) + len(new)])
        labels += new
    return matrix.T, labels


def _crossed_names(names: Iterable[list[str]]) -> list[str]:
    """The names of an interaction's columns, in which the first factor varies fastest."""
    return [":".join(reversed(parts)) for parts in product(*reversed(list(names)))]


def _crossed(parts: Iterable[Floats | Flags]) -> Floats | Flags:
    """The columns of an interaction: every product of one column from each factor.

    Each of the `parts` has one factor's columns as its rows, and so does the result. The first
    factor varies fastest, as in `_crossed_names`.
    """
    crossed, *others = parts
    for part in others:
        # Values that are not finite are refused later, by an error that names the subject.
        with np.errstate(all="ignore"):
            crossed = np.concatenate(part[:, None, :] * crossed, dtype=float)
    return crossed
