"""Random values for the blank cells of a table, given its other cells and the outcome.

A drawn value is always one that its column has in some other row. So any formula that works for
the known values, such as a logarithm, works for the drawn ones too.
"""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import skew
from sklearn.base import BaseEstimator, clone

from .._utils.arrays import mid_ranks, safe_ratio, sum_by
from .._utils.sklearn_versions import IterativeImputer, logistic_regression
from .._utils.typing import Floats, Ints
from ..formula._table import holds_numbers
from ._outcomes import Outcomes

# A column with more labels, such as an id or a remark, is neither used nor filled.
MOST_LEVELS = 30
# The rounds of the imputer, if several columns have blanks.
N_ROUNDS = 10
# Products with measurements are used as predictors only if each has this many subjects.
SUBJECTS_PER_PRODUCT = 20


@dataclass(frozen=True, eq=False)
class Coded:
    """A column of X, coded as standardised numbers or indicators, which are NaN in its blanks."""

    # One column for a measurement, or an indicator for each label but the first.
    numbers: Floats
    # The position of each row's value among the distinct values, or −1 for a blank.
    code: Ints
    # For each distinct value, a row that has it.
    example: Ints
    is_measurement: bool

    @classmethod
    def of(cls, column: pd.Series) -> "Coded | None":
        """Code a column. The result is None if it holds dates, infinities or too many labels."""
        if column.dtype.kind in "mM":
            return None
        is_numeric = holds_numbers(column.dropna())
        code, values = pd.factorize(column.astype(float) if is_numeric else column, sort=is_numeric)
        is_known = code >= 0
        example = np.flatnonzero(is_known)[np.unique(code[is_known], return_index=True)[1]]
        is_measurement = is_numeric and len(values) > 2
        if is_measurement:
            known = np.asarray(values)[code[is_known]]
            if not np.isfinite(known).all():
                return None
            if abs(skew(known)) > 1:
                known = ndtri(mid_ranks(known, np.ones(len(known))))
            found = ((known - known.mean()) / known.std())[:, None]
        elif len(values) <= MOST_LEVELS:
            found = np.eye(len(values))[code[is_known], 1:]
        else:
            return None
        numbers = np.full((len(code), found.shape[1]), np.nan)
        numbers[is_known] = found
        return cls(numbers, code, example, is_measurement)

    @property
    def blanks(self) -> Ints:
        return np.flatnonzero(self.code < 0)

    def nearest(self, drawn: Floats) -> Ints:
        """For a numeric column, find the observed value that is nearest to each number `drawn`.

        The numbers are on the standardised scale. Return positions among the column's distinct
        values.
        """
        known = self.numbers[self.example, 0]
        return np.searchsorted((known[1:] + known[:-1]) / 2, drawn)


@dataclass(frozen=True, eq=False)
class Filler:
    """Draws values for the blanks of one table, whose rows are either subjects or intervals."""

    columns: dict[Hashable, Coded]
    # Further predictors, which have no blanks, such as the summaries of y.
    given: Floats
    weight: Floats
    imputer: BaseEstimator | None

    def draw(self, rng: np.random.Generator) -> dict[Hashable, Ints]:
        """Impute every missing value once, at random, and return the completed columns.

        Each value is given as its position among its column's distinct values.
        """
        codes = {name: column.code.copy() for name, column in self.columns.items()}
        incomplete = [name for name, column in self.columns.items() if len(column.blanks)]
        if not incomplete:
            return codes
        blocks = [column.numbers for column in self.columns.values()]
        numbers = self._imputed(np.hstack([*blocks, self.given]), len(incomplete), rng)
        ends = np.cumsum([block.shape[1] for block in blocks])
        for (name, column), end in zip(self.columns.items(), ends, strict=True):
            own, blanks = slice(end - column.numbers.shape[1], end), column.blanks
            if name not in incomplete:
                continue
            if column.is_measurement:
                codes[name][blanks] = column.nearest(numbers[blanks, own.start])
            else:
                codes[name][blanks] = self._labels(column, np.delete(numbers, own, axis=1), rng)
            numbers[:, own] = column.numbers[column.example[codes[name]]]
        return codes

    def _imputed(self, numbers: Floats, n_incomplete: int, rng: np.random.Generator) -> Floats:
        """The matrix `numbers` with every NaN filled in by the imputer.

        The imputer is fitted to a bootstrap sample of the rows, so that repeated imputations differ
        by its own uncertainty too.
        """
        rounds = 1 if n_incomplete == 1 else N_ROUNDS
        default = IterativeImputer(sample_posterior=True, max_iter=rounds, skip_complete=True)
        imputer = seeded(default if self.imputer is None else self.imputer, rng)
        n, is_blank = len(numbers), np.isnan(numbers)
        rows = rng.choice(n, n, p=self.weight / self.weight.sum())
        # Whatever was drawn, each incomplete column must have a known value and a blank.
        rows = np.append(rows, np.unique(np.append(is_blank.argmin(0), is_blank.argmax(0))))
        filled = np.asarray(imputer.fit(numbers[rows]).transform(numbers), dtype=float)
        filled = filled[:, : numbers.shape[1]]
        if filled.shape != numbers.shape or np.isnan(filled).any():
            raise ValueError(
                f"{type(imputer).__name__} did not fill every blank. As imputer, give one such as "
                "IterativeImputer(sample_posterior=True), or omit it."
            )
        return filled

    def _labels(self, column: Coded, others: Floats, rng: np.random.Generator) -> Ints:
        """Draw the missing values of a categorical column, as positions among its categories.

        They come from a randomly weighted logistic regression on the predictors `others`.
        """
        if len(column.example) == 1:
            return np.zeros(len(column.blanks), dtype=np.intp)
        is_known = column.code >= 0
        weight = self.weight[is_known] * rng.standard_exponential(is_known.sum())
        # The slight penalty only keeps a coefficient finite where a label is rare.
        regression = logistic_regression(penalty=0.1, max_iter=1000)
        regression.fit(others[is_known], column.code[is_known], weight / weight.mean())
        chances = regression.predict_proba(others[~is_known]).cumsum(axis=1)
        return np.sum(rng.random((len(chances), 1)) > chances[:, :-1], axis=1)


def seeded(estimator: BaseEstimator, rng: np.random.Generator) -> BaseEstimator:
    """A copy of the estimator with a new ``random_state``, in itself and in each of its parts."""
    names = [name for name in estimator.get_params() if name.rpartition("__")[2] == "random_state"]
    return clone(estimator).set_params(**{name: int(rng.integers(2**31)) for name in names})


@dataclass(frozen=True, eq=False)
class Blanks:
    """The blanks of X. Each call draws a new value for every one of them.

    A column that never changes within a subject gets one value for each subject.
    """

    table: pd.DataFrame
    outcomes: Outcomes
    weight: Floats
    imputer: BaseEstimator | None
    # The columns that a regression can use, with a value for each row.
    by_row: dict[Hashable, Coded]
    # The columns among them that never change within a subject, with a value for each subject.
    steady: dict[Hashable, Coded]

    @classmethod
    def of(
        cls, table: pd.DataFrame, outcomes: Outcomes, weight: Floats, imputer: BaseEstimator | None
    ) -> "Blanks":
        refuse_blank_columns(table)
        coded = {name: Coded.of(column) for name, column in table.items()}
        by_row = {name: column for name, column in coded.items() if column is not None}
        steady = {}
        for name, column in by_row.items():
            codes = pd.Series(column.code).where(column.code >= 0).groupby(outcomes.subject)
            if codes.nunique().max() <= 1:
                first = table[name].reset_index(drop=True).groupby(outcomes.subject).first()
                if (of_subjects := Coded.of(first)) is not None:
                    steady[name] = of_subjects
        return cls(table, outcomes, weight, imputer, by_row, steady)

    def rows(self) -> dict[Hashable, Ints]:
        """The blank rows of each column that has any, and that can be filled."""
        return {name: column.blanks for name, column in self.by_row.items() if len(column.blanks)}

    def __call__(self, rng: np.random.Generator) -> dict[Hashable, Ints]:
        """Impute each missing value by drawing a donor, a row of X whose value it is to take.

        Return each column's donors, in the order of its missing rows in `rows`.
        """
        subject, outcomes = self.outcomes.subject, self.outcomes
        changing = {name: one for name, one in self.by_row.items() if name not in self.steady}
        averages = [self._by_subject(column.numbers) for column in changing.values()]
        given = np.hstack([_with_products(outcomes.of_subjects, self.steady), *averages])
        weight = self._by_subject(self.weight[:, None])[:, 0]
        codes = Filler(self.steady, given, weight, self.imputer).draw(rng)

        donors: dict[Hashable, Ints] = {}
        complete = [outcomes.of_subjects[subject], outcomes.of_rows]
        for name, column in self.steady.items():
            donor = column.example[codes[name]]
            complete.append(column.numbers[donor][subject])
            known = np.flatnonzero(self.by_row[name].code >= 0)
            row_of = np.zeros(len(donor), dtype=np.intp)
            row_of[subject[known]] = known
            donors[name] = row_of[donor][subject]
        others = [self._of_other_rows(column.numbers) for column in changing.values()]
        codes = Filler(changing, np.hstack(complete + others), self.weight, self.imputer).draw(rng)
        donors |= {name: column.example[codes[name]] for name, column in changing.items()}
        return {name: donors[name][blanks] for name, blanks in self.rows().items()}

    def _totals(self, numbers: Floats) -> tuple[Floats, Floats]:
        """For each subject and column: the sum of the values that are not NaN, and their number."""
        subject, n = self.outcomes.subject, len(self.outcomes.of_subjects)
        return sum_by(subject, np.nan_to_num(numbers), n), sum_by(
            subject, 1.0 * ~np.isnan(numbers), n
        )

    def _by_subject(self, numbers: Floats) -> Floats:
        return safe_ratio(*self._totals(numbers))

    def _of_other_rows(self, numbers: Floats) -> Floats:
        """For each row, the mean of the known values on its subject's other rows."""
        total, count = (values[self.outcomes.subject] for values in self._totals(numbers))
        return safe_ratio(total - np.nan_to_num(numbers), count - ~np.isnan(numbers))


def refuse_blank_columns(table: pd.DataFrame) -> None:
    if len(empty := table.columns[table.isna().all()]):
        raise ValueError(
            f"Column {empty[0]!r} is wholly blank, so there is nothing to impute it from. Fill "
            "some of it in, or leave the column out."
        )


def _with_products(outcomes: Floats, columns: dict[Hashable, Coded]) -> Floats:
    """Predictors for imputation: the standardised summaries of y, and their interactions.

    The interactions are with each categorical column that has few levels and no missing value, such
    as the treatment arm. If a covariate modifies an arm's effect, its relation to the outcome
    differs between the arms. So does its relation to anything else that the outcome depends on. The
    complete numeric columns therefore get such interactions too, if there are enough subjects.
    """
    complete = [one for one in columns.values() if not len(one.blanks)]
    few = [one.numbers for one in complete if not one.is_measurement and one.numbers.shape[1] <= 3]
    n = len(outcomes)
    indicators = np.hstack([np.empty((n, 0)), *few])
    outcomes = safe_ratio(outcomes - outcomes.mean(axis=0), outcomes.std(axis=0))
    crossed = np.hstack([outcomes, *(one.numbers for one in complete if one.is_measurement)])
    if crossed.shape[1] * indicators.shape[1] * SUBJECTS_PER_PRODUCT > n:
        crossed = outcomes
    products = np.hstack([outcomes, (crossed[:, :, None] * indicators[:, None, :]).reshape(n, -1)])
    return products[:, products.any(axis=0)]
