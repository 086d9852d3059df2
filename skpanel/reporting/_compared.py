"""What a report compares with what, and a model's estimate of that."""

import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._cautions import warn
from .._solvers.uncertainty.means import Interval
from .._utils.typing import Floats
from ..base import Route
from ..formula._levels import codes_of
from ..plot._rows import CROSSING, LEVEL, term_of
from ..summaries._fitted_model import contrast
from ..trial._modifiers import Modifier

LOGARITHM = re.compile(r"log\((\w+)\)")


@dataclass(frozen=True, eq=False)
class Comparison:
    label: str
    # The words before and after "had 0.8 times as many events".
    subjects: str
    against: str
    # Of the model's coefficients; (p,).
    weights: Floats
    # Whether the effect differs between subjects, so that this is its geometric mean.
    is_average: bool = False

    @classmethod
    def of_level(
        cls, name: Hashable, level: Hashable, reference: Hashable, weights: Floats, is_average: bool
    ) -> "Comparison":
        return cls(
            f"{name} = {level} against {reference}",
            f"Subjects with {name} = {level}",
            f"those with {name} = {reference}",
            weights,
            is_average,
        )


def steps_between(
    table: pd.DataFrame, by: Hashable, levels: list, design: Callable[[pd.DataFrame], pd.DataFrame]
) -> Floats:
    """How the model's columns change as each row moves from the first level to each other.

    The shape is (n_rows, n_levels − 1, p).
    """
    column = table[by]
    examples = np.unique(codes_of(column, str(by), levels), return_index=True)[1]

    def with_all_at(place: int) -> Floats:
        moved = table.copy()
        moved[by] = column.array[np.full(len(table), examples[place])]
        return design(moved).to_numpy()

    at_reference = with_all_at(0)
    return np.stack([with_all_at(place) - at_reference for place in range(1, len(levels))], axis=1)


def of_groups(by: Hashable, levels: list, steps: Floats) -> list[Comparison]:
    """Each level against the first. There are none if the model does not use the column."""
    if not steps.any():
        return []
    return [
        Comparison.of_level(by, level, levels[0], step.mean(axis=0), not np.allclose(step, step[0]))
        for level, step in zip(levels[1:], steps.swapaxes(0, 1), strict=True)
    ]


def within(
    comparisons: list[Comparison], steps: Floats, table: pd.DataFrame, modifier: Modifier
) -> list[Comparison]:
    """The groups' comparisons in each subgroup."""
    found = []
    for comparison, step in zip(comparisons, steps.swapaxes(0, 1), strict=True):
        for label, subgroup in modifier.subgroups.items():
            own = step[subgroup.marks(table)]
            subjects = f"For {label}, s{comparison.subjects[1:]}"
            weights, is_average = own.mean(axis=0), not np.allclose(own, own[0])
            named = f"{comparison.label}, for {label}"
            found.append(Comparison(named, subjects, comparison.against, weights, is_average))
    return found


def of_changes(
    comparisons: list[Comparison], steps: Floats, table: pd.DataFrame, modifier: Modifier
) -> list[Comparison]:
    """The ratio of the groups after a change, over their ratio before it."""
    before, after = modifier.subgroups
    parts = within(comparisons, steps, table, modifier)
    return [
        Comparison(
            f"{comparison.label}, from {before} to {after}",
            f"For {after}, s{comparison.subjects[1:]}",
            f"they would have had if their rate had changed from {before} as it did for "
            f"{comparison.against}",
            second.weights - first.weights,
            first.is_average or second.is_average,
        )
        for comparison, first, second in zip(comparisons, parts[::2], parts[1::2], strict=True)
    ]


def of_columns(
    design: pd.DataFrame, table: pd.DataFrame, references: Mapping[str, Hashable]
) -> list[Comparison]:
    """The columns whose coefficients have a meaning alone, as a spline's or a product's do not."""
    names = list(design.columns)
    terms = {name: _term(name, table) for name in names}
    found = []
    for name, weights in zip(names, np.eye(len(names)), strict=True):
        others = set(terms.values()) - {terms[name]}
        uses = _columns_in(terms[name], table)
        if len(uses) > 1 and CROSSING.search(name):
            continue
        if any(uses & _columns_in(other, table) for other in others):
            continue
        level = LEVEL.fullmatch(name)
        if level and level[1] in references:
            found.append(
                Comparison.of_level(level[1], level[2], references[level[1]], weights, False)
            )
        elif level and name not in table:
            continue
        elif (logged := LOGARITHM.fullmatch(name)) and logged[1] in table and name not in table:
            subjects = f"Subjects with twice the {logged[1]}"
            label = f"{logged[1]}, per doubling"
            found.append(Comparison(label, subjects, "others", np.log(2) * weights))
        elif name in table and not np.array_equal(design[name], table[name]):
            subjects = f"Subjects with {name} higher by 1, on the model's own scale,"
            found.append(Comparison(f"{name}, as transformed", subjects, "others", weights))
        elif design[name].isin([0, 1]).all():
            found.append(Comparison.of_level(name, 1, 0, weights, False))
        else:
            subjects = f"Subjects with {name} higher by 1"
            found.append(Comparison(f"{name}, per unit", subjects, "others", weights))
    return found


def _term(name: str, table: pd.DataFrame) -> str:
    return name if name in table else term_of(name)


def _columns_in(term: str, table: pd.DataFrame) -> set[str]:
    """Those of X that a term is made of."""
    if term in table:
        return {term}
    return {str(name) for name in table if re.search(rf"(?<!\w){re.escape(str(name))}(?!\w)", term)}


@dataclass(frozen=True)
class Effect:
    """A rank model has only the sign and the test."""

    is_more: bool
    p_value: float
    ratio: float = np.nan
    lower: float = np.nan
    upper: float = np.nan

    @classmethod
    def of(cls, model: BaseEstimator, comparison: Comparison, confidence: float) -> "Effect":
        weights = comparison.weights
        if not weights.any():
            raise ValueError("The model has no coefficient for it.")
        estimates = Route.of(model).coefficients().estimates()
        if (test := estimates.score_test) is None:
            row = contrast(model, weights, confidence, exponentiate=True).iloc[0]
            return cls(row["coef"] > 1, *row[["p_value", "coef", "ci_lower", "ci_upper"]])
        if np.count_nonzero(weights) > 1:
            raise ValueError("The rank test takes one column, and this comparison spans several.")
        column = int(np.flatnonzero(weights)[0])
        if np.isnan(p_value := test.p_value(column)):
            raise ValueError("The comparison rests on a single subject or cluster.")
        warn(*estimates.cautions)
        return cls(test.z[column] * weights[column] > 0, p_value)

    @classmethod
    def of_ratio(cls, ratio: Interval) -> "Effect":
        return cls(ratio.estimate > 1, ratio.p_value, ratio.estimate, ratio.lower, ratio.upper)

    def is_clear(self, confidence: float) -> bool:
        """Whether the data rule out no effect."""
        return self.p_value < 1 - confidence
