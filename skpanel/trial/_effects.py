"""The effect of moving subjects from one group to another, as a model's coefficients give it."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._cautions import warn
from .._solvers.uncertainty.means import Interval
from .._utils.typing import Floats
from ..base import Route
from ..formula._levels import codes_of
from ..summaries._fitted_model import contrast

# In a large study, ratios within this factor agree even outside each other's intervals.
CLOSE = 1.05


def steps_between(
    table: pd.DataFrame, by: Hashable, levels: list, design: Callable[[pd.DataFrame], pd.DataFrame]
) -> Floats:
    """How the model's columns change as each row moves from the first level of `by` to each other.

    `design` turns a table like X into the model's columns. The shape is (n_rows, n_levels − 1, p).
    """
    column = table[by]
    examples = np.unique(codes_of(column, str(by), levels), return_index=True)[1]

    def with_all_at(place: int) -> Floats:
        moved = table.copy()
        moved[by] = column.array[np.full(len(table), examples[place])]
        return design(moved).to_numpy()

    at_reference = with_all_at(0)
    return np.stack([with_all_at(place) - at_reference for place in range(1, len(levels))], axis=1)


def average_step(step: Floats) -> tuple[Floats, bool]:
    """The mean change in the model's columns on moving to another arm, and whether it varies.

    `step` has that change for each row of X.
    """
    return step.mean(axis=0), not np.allclose(step, step[0])


@dataclass(frozen=True)
class Effect:
    """An estimated ratio with its interval and test. A rank model gives only the sign and test."""

    is_more: bool
    p_value: float
    ratio: float = np.nan
    lower: float = np.nan
    upper: float = np.nan

    @classmethod
    def of(cls, model: BaseEstimator, weights: Floats, confidence: float) -> "Effect":
        """The effect that is this weighted sum of a fitted model's coefficients."""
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
        """The effect that is a ratio of two groups' adjusted means."""
        return cls(ratio.estimate > 1, ratio.p_value, ratio.estimate, ratio.lower, ratio.upper)

    def is_clear(self, confidence: float) -> bool:
        """Whether the test rejects, at this confidence, that there is no effect."""
        return self.p_value < 1 - confidence

    def rules_out(self, ratio: float) -> bool:
        """Whether `ratio` is outside this interval, and 5% or more away from this estimate."""
        is_close = max(ratio / self.ratio, self.ratio / ratio) < CLOSE
        return not (is_close or self.lower <= ratio <= self.upper)
