"""The default learner of `FlexibleMeanRegressor`: boosted trees that correct a log-linear fit.

Trees are added only as far as they improve the predictions for held-out subjects.

Each row has a rate r, which is its count per unit of baseline, and a weight w, which is that amount
of baseline. A tree cannot take an offset log μ, but fitting r / μ with the weights w μ has the same
Poisson likelihood.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.utils import Tags

from .._solvers.newton import newton
from .._utils.arrays import sum_by
from .._utils.parallel import as_generator
from .._utils.typing import Flags, Floats, Ints
from ..model_selection import deal
from ._encoding import Encoding, Features

# Ridge penalties, as shares of the information in a standardised column. The first only keeps the
# coefficients finite, and the last leaves a constant.
PENALTIES = (1e-4, 0.03, 0.3, 3.0, 1e4)
# A fit replaces a simpler one if its held-out loss is lower by this many standard errors.
CLEAR_GAIN = 1.5
# No more folds are fitted once this many subjects have been held out.
ENOUGH_SUBJECTS = 2000
# Trees are added this many at a time, between looks at the held-out loss.
BATCH = 25
# A forest may predict 0 where it saw no events. No rate is less than this share of the mean.
LEAST_RATE = 1e-6
# With more columns than this, the log-linear fit is too slow, and the trees start from a constant.
MAX_LINEAR_COLUMNS = 500


class DefaultTrees(HistGradientBoostingRegressor):
    """The boosted trees that `FlexibleMeanRegressor` uses by default.

    The subclass adds nothing. It lets them be recognised, whatever parameters a search sets.
    """


def default_trees() -> DefaultTrees:
    return DefaultTrees(
        loss="poisson",
        max_leaf_nodes=6,
        max_iter=500,
        early_stopping=True,
        validation_fraction=0.2,
        random_state=0,
    )


@dataclass(frozen=True)
class Rates:
    """What a regressor of event rates is fitted to: each row's rate, weight and subject.

    The rate is the row's count divided by the baseline mean's rise over the row, times any
    exposure. The weight is that divisor times the sample weight.
    """

    rate: Floats
    weight: Floats
    subject: Ints

    def __getitem__(self, rows: Flags) -> "Rates":
        return Rates(self.rate[rows], self.weight[rows], self.subject[rows])

    def relative_to(self, start: Floats) -> "Rates":
        """The rates divided by `start` and the weights times it, which acts as a Poisson offset.

        The predictions of a regressor that is fitted to them must be multiplied by `start`.
        """
        return Rates(self.rate / start, self.weight * start, self.subject)

    def loss(self, predicted: Floats) -> Floats:
        """Each row's negative Poisson log likelihood, apart from a constant."""
        predicted = np.maximum(predicted, LEAST_RATE * np.abs(predicted).mean())
        return self.weight * (predicted - self.rate * np.log(predicted))


class BoostedPoisson(RegressorMixin, BaseEstimator):
    """A log-linear fit with a ridge `penalty`, times `n_trees` of these boosted `trees`."""

    def __init__(
        self, trees: HistGradientBoostingRegressor, n_trees: int = 0, penalty: float = PENALTIES[0]
    ) -> None:
        self.trees = trees
        self.n_trees = n_trees
        self.penalty = penalty

    def fit(self, X: Features, y: Floats, sample_weight: Floats) -> Self:
        """Fit the log-linear model to the rates y, and then the trees to what it leaves."""
        self.encoding_ = Encoding.of(X)
        design = linear_design(self.trees, self.encoding_, X)
        self.linear_ = fit_linear(design, y, sample_weight, self.penalty)
        self.n_iter_ = self.n_trees
        if self.n_trees:
            start = self.linear_.predict(design)
            trees = clone(self.trees).set_params(max_iter=self.n_trees, early_stopping=False)
            self.trees_ = trees.fit(self.encoding_.table(X), y / start, sample_weight * start)
        return self

    def predict(self, X: Features) -> Floats:
        """Predict rates."""
        start = self.linear_.predict(linear_design(self.trees, self.encoding_, X))
        return start * self.trees_.predict(self.encoding_.table(X)) if self.n_iter_ else start

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def linear_design(trees: HistGradientBoostingRegressor, encoding: Encoding, X: Features) -> Floats:
    """The design matrix of the log-linear Poisson fit that the boosted trees start from.

    It has no columns, so that the fit is a constant, if the trees have monotonic constraints or X
    would need too many.
    """
    # A slope could break a constraint that the trees keep to.
    if trees.monotonic_cst is not None or not 0 < encoding.width <= MAX_LINEAR_COLUMNS:
        return np.zeros((np.shape(X)[0], 0))
    return encoding.design(X)


@dataclass(frozen=True)
class LogLinear:
    """The rate exp(a + x'b)."""

    intercept: float
    coef: Floats

    def predict(self, design: Floats) -> Floats:
        return np.exp(self.intercept + design @ self.coef)


def fit_linear(design: Floats, rate: Floats, weight: Floats, penalty: float) -> LogLinear:
    """Maximise the Poisson log likelihood per event, less penalty × |b|² / 2."""
    mean = np.average(rate, weights=weight)
    share, relative = weight / weight.sum(), rate / mean
    Z = np.column_stack([np.ones(len(design)), design])
    ridge = np.append(0, np.full(design.shape[1], penalty))

    def objective(b: Floats) -> tuple[float, Floats, Floats]:
        index = Z @ b
        fitted = np.exp(index)
        value = share @ (relative * index - fitted) - ridge @ b**2 / 2
        score = (share * (relative - fitted)) @ Z - ridge * b
        information = (Z.T * (share * fitted)) @ Z + np.diag(ridge)
        return value, score, information

    # The penalty makes it strictly concave, so there is always a maximum.
    b = newton(objective, np.zeros(Z.shape[1]), 1e-8, 200).point
    return LogLinear(np.log(mean) + b[0], b[1:])


def tuned(trees: HistGradientBoostingRegressor, X: Features, rates: Rates) -> BoostedPoisson:
    """An unfitted `BoostedPoisson`, its ridge penalty and number of trees cross-validated.

    They are the ones that best predict held-out subjects.
    """
    encoding = Encoding.of(X)
    table = encoding.table(X)
    folds = held_out(trees, rates)
    if table.shape[1] == 0 or not folds:
        return BoostedPoisson(trees)
    design = linear_design(trees, encoding, X)

    def starts_with(penalty: float) -> list[Floats]:
        """For each fold, all rows' rates as predicted by a log-linear fit to the other folds."""
        return [
            fit_linear(design[~out], rates.rate[~out], rates.weight[~out], penalty).predict(design)
            for out in folds
        ]

    starts = [starts_with(penalty) for penalty in PENALTIES]
    losses = [
        _by_subject(rates, folds, [s[out] for s, out in zip(start, folds, strict=True)])
        for start in starts
    ]
    best = int(np.argmin(np.sum(losses, axis=1)))
    best = best if _is_clear(losses[0] - losses[best], trees.tol) else 0
    if not stops_early(trees, len(table)):
        return BoostedPoisson(trees, trees.max_iter, PENALTIES[best])
    n_trees, predicted = count_trees(trees, table, rates, folds, starts[best])
    is_gain = _is_clear(losses[best] - _by_subject(rates, folds, predicted), trees.tol)
    return BoostedPoisson(trees, n_trees if is_gain else 0, PENALTIES[best])


def stops_early(trees: HistGradientBoostingRegressor, n_rows: int) -> bool:
    return n_rows > 10_000 if trees.early_stopping == "auto" else bool(trees.early_stopping)


def held_out(trees: HistGradientBoostingRegressor, rates: Rates) -> list[Flags]:
    """Deal the subjects into folds, and mark the rows of each fold that is to be held out.

    A fold is not used if the others have no events, or once enough subjects have been held out.
    """
    subject = np.unique(rates.subject, return_inverse=True)[1]
    n_subjects = subject.max() + 1
    share = trees.validation_fraction or 0.2
    # scikit-learn takes a whole number as the size of the held-out part.
    share = share if share < 1 else share / len(subject)
    n_folds = min(max(round(1 / share), 2), n_subjects)
    has_events = np.bincount(subject, rates.rate) > 0
    fold = deal(has_events, n_folds, as_generator(trees.random_state))[subject]
    n_used = min(n_folds, math.ceil(ENOUGH_SUBJECTS * n_folds / n_subjects))
    return [fold == k for k in range(n_used) if rates.rate[fold != k].any()]


def count_trees(
    trees: HistGradientBoostingRegressor,
    table: pd.DataFrame,
    rates: Rates,
    folds: Sequence[Flags],
    starts: Sequence[Floats],
) -> tuple[int, list[Floats]]:
    """Choose the number of boosted trees with the least held-out Poisson loss.

    `folds` mark the held-out rows, and `starts` holds each fold's log-linear predictions for all
    rows, which the trees multiply. Return the number, and the rates then predicted for each fold's
    held-out rows.
    """
    fits = [clone(trees).set_params(early_stopping=False, warm_start=True) for _ in folds]
    size, best = 0, 0
    while size < trees.max_iter and size - best < trees.n_iter_no_change:
        size = min(max(BATCH, 2 * size), trees.max_iter)
        loss = np.zeros(size)
        for fit, out, start in zip(fits, folds, starts, strict=True):
            train, test = rates.relative_to(start)[~out], rates[out]
            fit.set_params(max_iter=size).fit(table[~out], train.rate, train.weight)
            stages = fit.staged_predict(table[out])
            loss += [test.loss(start[out] * ratio).sum() for ratio in stages]
        best = int(loss.argmin()) + 1
    predicted = [
        start[out] * next(islice(fit.staged_predict(table[out]), best - 1, None))
        for fit, out, start in zip(fits, folds, starts, strict=True)
    ]
    return best, predicted


def _by_subject(rates: Rates, folds: Sequence[Flags], predicted: Sequence[Floats]) -> Floats:
    """Each held-out subject's total Poisson loss, from the rates `predicted` for each fold."""
    losses = [rates[out].loss(rate) for out, rate in zip(folds, predicted, strict=True)]
    subject = np.concatenate([rates.subject[out] for out in folds])
    return sum_by(np.unique(subject, return_inverse=True)[1], np.concatenate(losses), 0)


def _is_clear(gain: Floats, tol: float) -> bool:
    """Whether the mean of `gain` exceeds `tol` by `CLEAR_GAIN` standard errors.

    `gain` is how far each held-out subject's loss falls when one fit replaces another.
    """
    return bool(gain.mean() > tol + CLEAR_GAIN * gain.std() / np.sqrt(len(gain)))
