"""Encoding a table of numbers, labels and missing values, for trees and for a linear model."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from .._utils.typing import Floats

# What a learner is given.
Features: TypeAlias = pd.DataFrame | np.ndarray | sparse.csr_array

# Histogram boosting takes 255 bins, of which one is for missing values ("gaps"). Any levels beyond
# the commonest, and any that the fit did not see, count as missing.
MAX_LEVELS = 254


@dataclass(frozen=True)
class Numbers:
    """The encoding of a numeric column, which is learned from its values in the fit."""

    low: float
    high: float
    mean: float
    spread: float
    has_gaps: bool
    # Where a tree may split.
    cuts: Floats

    @classmethod
    def of(cls, column: pd.Series) -> "Numbers":
        values = _as_floats(column)
        seen = values[np.isfinite(values)]
        has_gaps = bool(np.isnan(values).any())
        distinct = np.unique(seen)
        if len(distinct) < 2:
            return cls(0, 0, 0, 1, has_gaps, np.empty(0))
        if len(distinct) <= MAX_LEVELS:
            cuts = (distinct[:-1] + distinct[1:]) / 2
        else:
            cuts = np.quantile(seen, np.arange(1, MAX_LEVELS) / MAX_LEVELS)
        return cls(distinct[0], distinct[-1], seen.mean(), seen.std(), has_gaps, cuts)

    @property
    def width(self) -> int:
        return 2 if self.has_gaps else 1

    def design(self, column: pd.Series) -> Floats:
        """The standardised column for a linear model, with an indicator of any missing values.

        Values are clipped to the range of the fit, so that predictions are flat beyond it, as a
        tree's are.
        """
        values = _as_floats(column)
        z = np.nan_to_num((np.clip(values, self.low, self.high) - self.mean) / self.spread)
        return np.column_stack([z, np.isnan(values)] if self.has_gaps else [z])

    def binned(self, column: pd.Series) -> Floats:
        """The number of each value's bin, for trees.

        With weights, scikit-learn would take far longer to find its own bins than to grow trees.
        """
        values = _as_floats(column)
        # A gap is not left as NaN, since scikit-learn fails if a fold has nothing else.
        gap = -1 if self.has_gaps else np.searchsorted(self.cuts, self.mean)
        return np.where(np.isnan(values), gap, np.searchsorted(self.cuts, values)).astype(float)


@dataclass(frozen=True)
class Levels:
    """The encoding of a column of text or categories, which is learned from the fit's values."""

    levels: pd.Index
    has_gaps: bool

    @classmethod
    def of(cls, column: pd.Series) -> "Levels":
        # Ties keep their order of appearance, so that no result depends on the levels' names.
        codes, levels = pd.factorize(column.astype(object))
        commonest = np.argsort(-np.bincount(codes[codes >= 0]), kind="stable")[:MAX_LEVELS]
        return cls(levels[commonest], bool((codes < 0).any()) or len(levels) > MAX_LEVELS)

    @property
    def width(self) -> int:
        return len(self.levels) + 1 if self.has_gaps else len(self.levels)

    def design(self, column: pd.Series) -> Floats:
        """An indicator for every level, so that a penalty draws them towards their average."""
        return np.equal.outer(self.binned(column).codes, np.arange(self.width)).astype(float)

    def binned(self, column: pd.Series) -> "pd.Categorical[int]":
        codes = self.levels.get_indexer(pd.Index(column.astype(object), dtype=object))
        if self.has_gaps:
            codes[codes < 0] = len(self.levels)
        return pd.Categorical.from_codes(codes, pd.RangeIndex(self.width))


@dataclass(frozen=True)
class Encoding:
    """The encodings of all the columns of X."""

    columns: list[Numbers | Levels]

    @classmethod
    def of(cls, X: Features) -> "Encoding":
        return cls(
            [
                Levels.of(column) if _holds_labels(column) else Numbers.of(column)
                for _, column in as_frame(X).items()
            ]
        )

    @property
    def width(self) -> int:
        """The number of columns in the design."""
        return sum(seen.width for seen in self.columns)

    def table(self, X: Features) -> pd.DataFrame:
        """X as the trees take it, with bins for numbers and categories for labels."""
        frame = as_frame(X)
        converted = {k: seen.binned(frame.iloc[:, k]) for k, seen in enumerate(self.columns)}
        return pd.DataFrame(converted, index=range(len(frame))).set_axis(frame.columns, axis=1)

    def design(self, X: Features) -> Floats:
        """X as the design matrix of a linear model."""
        frame = as_frame(X)
        return np.hstack([seen.design(frame.iloc[:, k]) for k, seen in enumerate(self.columns)])


def text_as_categories(X: Features) -> Features:
    if not isinstance(X, pd.DataFrame):
        return X
    return X.astype({name: "category" for name, column in X.items() if _holds_labels(column)})


def text_as_codes(X: Features) -> pd.DataFrame | None:
    """X with a number in place of each label, or None if it has no labels."""
    frame = pd.DataFrame() if sparse.issparse(X) else as_frame(X)
    if not any(_holds_labels(column) for _, column in frame.items()):
        return None
    return frame.apply(lambda column: column.factorize()[0] if _holds_labels(column) else column)


def as_frame(X: Features) -> pd.DataFrame:
    if isinstance(X, sparse.sparray | sparse.spmatrix):
        raise TypeError("Boosting takes no sparse X. Make it dense, or give another learner.")
    return pd.DataFrame(X)


def _holds_labels(column: pd.Series) -> bool:
    kind = pd.api.types.infer_dtype(column)
    return kind in ("categorical", "string", "bytes", "mixed", "mixed-integer")


def _as_floats(column: pd.Series) -> Floats:
    kind = pd.api.types.infer_dtype(column)
    if kind.startswith(("date", "time", "period")):
        raise ValueError(f"Column {column.name!r} holds dates or durations. Convert it to numbers.")
    try:
        return column.to_numpy(dtype=float, na_value=np.nan)
    except ValueError as error:
        raise ValueError(
            f"Column {column.name!r} held numbers in the fit, and now holds text. Correct it."
        ) from error
