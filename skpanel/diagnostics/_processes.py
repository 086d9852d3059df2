"""The cumulative residual processes of a model with a baseline, adjusted for its being fitted.

Each process is a sum of terms, one for each subject. The part of it that the model's estimating
functions explain is subtracted, for a small set of working parameters: the coefficients, and a few
smooth changes of the baseline. To first order, what is left does not depend on how the model was
fitted. So random multiples of the subjects' terms give its null distribution, without any refit.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from tqdm import tqdm

from .._kernels.records import running_totals
from .._solvers.assumptions.whole_counts import event_size
from .._solvers.likelihood.deaths.fates import Fates
from .._solvers.likelihood.negative_binomial import Totals, best_variance, variance_derivatives
from .._utils.arrays import offsets_of, safe_ratio, sum_by
from .._utils.typing import Floats, Ints
from ..base import Expected
from ._directions import directions
from ._pieces import Pieces

# The most thresholds: of a covariate in the checks of its form and of its effect over time, and of
# time itself.
FORM_STEPS, SHAPE_STEPS, TIME_STEPS = 20, 6, 12
BASELINE, INDEX = "(baseline)", "(index)"
# Any more subjects than this are pooled into this many sums, which are still independent.
MOST_UNITS = 2000
# Where visits may be informative, a subject's residual is (m + a) / (fitted + a) − 1 for this a.
SHRINKAGE = 0.1
# Distances in log time are capped at this, since a visit close to time 0 is very far from the next.
LONGEST_STRETCH = 2.0
# Leverages are capped at this. Beyond it a subject is fitted exactly, and its terms are rounding.
MOST_LEVERAGE = 0.9


@dataclass(frozen=True, eq=False)
class Units:
    """The subjects or clusters, or pools of them, whose residuals are taken as independent."""

    # Each run's unit, and its weight.
    number: Ints
    weight: Floats
    # How many independent subjects each unit's weight stands for.
    copies: Floats

    @classmethod
    def of(cls, unit: Ints, weight: Floats, are_copies: bool) -> "Units":
        """Pool the subjects or clusters into fewer independent groups, if there are many.

        `unit` and `weight` have the subject or cluster and the weight of each row of covariates.
        With `are_copies` the weights are frequencies, and only those of equal frequency share a
        pool.
        """
        distinct, kind = np.unique(np.maximum(are_copies * weight, 1), return_inverse=True)
        pools, number = np.unique(kind * MOST_UNITS + unit % MOST_UNITS, return_inverse=True)
        return cls(number, weight, distinct[pools // MOST_UNITS])


@dataclass(frozen=True, eq=False)
class Process:
    """A cumulative residual process, which checks one covariate's "form" or its effect over "time".

    `terms` has each subject's or cluster's contribution at each step, and at each threshold of the
    covariate; (n_units, n_steps, n_thresholds). `axis` has the time or the covariate's value at
    each step.
    """

    covariate: str
    kind: str
    axis: Floats
    terms: Floats
    copies: Floats
    # Only for terms of totals: the share of each unit's residual that the fit has taken up.
    leverage: Floats | None = None

    def paths(self, multipliers: Floats) -> Floats:
        """The process's path for each row of `multipliers`, which weight subjects or clusters.

        At each step, it is the absolute weighted sum of their residuals, at the covariate's
        threshold where that is largest, over the root of their number. Multipliers of 1 give the
        observed path.
        """
        sums = np.tensordot(multipliers, self.terms, 1)
        return np.abs(sums).max(axis=2) / np.sqrt(len(self.terms))

    def simulated(self, normal: Floats) -> Floats:
        """Paths under the model, from a row of standard normal draws for each path.

        Residuals within subjects are multiplied by the draws' signs. Totals are skewed, and with
        signs the test would reject too often, so they are multiplied by the draws themselves.
        """
        if self.leverage is None:
            return self.paths(np.sign(normal) / np.sqrt(self.copies))
        return self.paths(normal / np.sqrt(self.copies * (1 - self.leverage)))


def processes(
    expected: Expected,
    unit: Ints,
    verbose: int = 0,
    weight: Floats | None = None,
    are_copies: bool = False,
) -> list[Process]:
    """Build the cumulative residual processes of the lack-of-fit test that these data allow.

    Each covariate has one for its form and one for its effect over time, and a parametric baseline
    has one. `unit` and `weight` have the subject or cluster and the weight of each row of
    covariates in `expected`. With `are_copies`, a weight is a number of identical subjects.
    """
    units = Units.of(unit, np.ones(len(unit)) if weight is None else weight, are_copies)
    pieces = Pieces.of(expected)
    X = expected.fit.as_numbers(expected.covariates)
    index, level = expected.index, expected.level
    residuals: _Residuals
    if level is not None:
        residuals = _GivenLevel(expected, pieces, X, units, level)
        # The levels' factors follow the counts, so no threshold may rest on them.
        index = X @ expected.curve.coef
    elif expected.fit.allows_informative_visits:
        residuals = _GivenTotal(expected, pieces, X, units)
    elif expected.fates is not None:
        residuals = _GivenFate(expected, pieces, X, units, expected.fates)
    else:
        residuals = _GivenPast(expected, pieces, X, units)
    columns = dict(zip(expected.fit.columns.names, X.T, strict=False))
    if len(columns) != 1 and np.ptp(index) > 0:
        columns[INDEX] = index
    found, run = [], pieces.run
    for name, values in tqdm(columns.items(), "Residuals", disable=not verbose, leave=False):
        found.append(residuals.form(name, values))
        found.append(residuals.time(name, _steps(values, SHAPE_STEPS)[1][run]))
    if expected.fit.parametric_form:
        found.append(residuals.time(BASELINE, np.zeros_like(run)))
    # A binary covariate has no form to check: its process is 0 but for rounding.
    rounding = 1e-7 * np.abs(residuals.between).max()
    return [process for process in found if np.abs(process.terms).max() > rounding]


def _steps(values: Floats, most: int) -> tuple[Floats, Ints]:
    """Bin values at quantiles: return at most `most` upper edges, and the bin of each value."""
    levels = np.unique(values)
    if len(levels) > most:
        levels = np.unique(np.quantile(values, np.arange(1, most + 1) / most, method="lower"))
    return levels, np.searchsorted(levels, values)


class _Residuals(ABC):
    """A fit's residuals, from which the lack-of-fit test's cumulative processes are made.

    Subclasses differ in how they estimate the frailty. An array of residuals has a row for each
    stretch of time in `pieces`. Its first column is m − frailty × μ, for the count m and its mean
    μ. The others are minus its derivatives in the working parameters, which are the coefficients
    and a few smooth changes of the baseline.
    """

    # The residuals for a frailty of (1 + θ m) / (1 + θ M), with the subject's totals m and M.
    between: Floats
    # For each unit: the error of the working parameters that it causes, and its leverage.
    errors: Floats
    leverage: Floats

    def __init__(
        self, expected: Expected, pieces: Pieces, X: Floats, units: Units, owner: Ints | None = None
    ) -> None:
        """Total the observed and expected counts that share each frailty or fixed effect.

        By default those are a subject's. Otherwise `owner` numbers the fixed effect of each row of
        X.
        """
        self.pieces, self.unit, self.copies = pieces, units.number[pieces.run], units.copies
        self.weight = units.weight[pieces.run]
        n_owners = len(expected.ids) if owner is None else owner.max() + 1
        self.owner = (expected.panel.owner if owner is None else owner)[pieces.run]
        self.by_coef, self.by_baseline, self.change = directions(expected, pieces, X)

        # A piece takes its share of the count that it is reported in.
        self.count = pieces.reported
        self.count_change: Floats | None = None
        if not pieces.is_last.all():
            shared = pieces.shared(pieces.mean)
            share = np.divide(pieces.mean, shared, out=1.0 * pieces.is_last, where=shared > 0)
            self.count = share * pieces.reported
            self.count_change = self.change - share[:, None] * pieces.shared(self.change)
            self.count_change *= safe_ratio(pieces.reported, shared)[:, None]
        # A frailty follows one subject's counts, and a level's factor its weighted total.
        weight = 1.0 if owner is None else self.weight
        self.total, self.fitted, self.fitted_change = (
            sum_by(self.owner, (weight * values.T).T, n_owners)
            for values in (self.count, pieces.mean, self.change)
        )

    def given(self, frailty: Floats, decline: Floats) -> Floats:
        """The weighted residuals, count − frailty × mean, in the first column of an array.

        The other columns are minus their derivatives in the fit's parameters. Each `frailty`
        depends on its subject's expected total, and `decline` is minus the derivative of its
        logarithm in that total.
        """
        owner, mean = self.owner, self.pieces.mean
        slope = self.fitted_change.take(owner, axis=0)
        slope *= -(decline[owner] * mean)[:, None]
        slope += self.change
        slope *= frailty[owner, None]
        if self.count_change is not None:
            slope -= self.count_change
        residuals = np.column_stack([self.count - frailty[owner] * mean, slope])
        residuals *= self.weight[:, None]
        return residuals

    def shrunk(self, variance: float) -> tuple[Floats, Floats]:
        """Residuals given the posterior gamma frailties, and each subject's or cluster's leverage.

        The means are multiplied by (1 + θN) / (1 + θM), where θ is `variance` and a subject had N
        events where M were expected.
        """
        spread = 1 + variance * self.fitted
        leverage = self.leverage_of(self.weight * self.pieces.mean / spread[self.owner])
        return self.given((1 + variance * self.total) / spread, variance / spread), leverage

    def leverage_of(self, information: Floats) -> Floats:
        """Each subject's or cluster's leverage, from the `information` of each residual."""
        rows = self.by_coef * np.sqrt(information)[:, None]
        hat = np.sum(rows @ np.linalg.pinv(rows.T @ rows, 1e-10, hermitian=True) * rows, axis=1)
        return np.minimum(self.by_unit(hat) / self.copies, MOST_LEVERAGE)

    def equations(self, residuals: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Each subject's or cluster's part of some estimating equations, and their derivatives.

        Each column of `weights` gives one equation, Σ weight × residual = 0. The second value is
        minus the equations' Jacobian in the fit's parameters.
        """
        return self.by_unit(residuals[:, :1] * weights), weights.T @ residuals[:, 1:]

    def by_unit(self, values: Floats) -> Floats:
        return sum_by(self.unit, values, len(self.copies))

    def terms(self, residuals: Floats, cell: Ints, size: int) -> Floats:
        """Each subject's or cluster's total residual in each bin, adjusted for the fit's error.

        `cell` has each residual's bin, out of `size` bins. What the error of the fitted parameters
        explains is subtracted.
        """
        n = len(self.errors)
        terms = sum_by(self.unit * size + cell, residuals[:, 0], n * size).reshape(n, size)
        return terms - self.errors @ sum_by(cell, residuals, size)[:, 1:].T

    def form(self, name: str, values: Floats) -> Process:
        """The process that checks the functional form of the covariate with these values.

        The cumulative residual is integrated along the covariate, which detects a bend more often.
        """
        levels, level = _steps(values, FORM_STEPS)
        level, values = level[self.pieces.run], values[self.pieces.run]
        cumulative = np.cumsum(self.terms(self.between, level, level.max() + 1), axis=1)
        centres = np.bincount(level, values) / np.bincount(level) / values.std()
        terms = np.cumsum(cumulative * np.diff(centres, append=centres[-1]), axis=1)
        return Process(name, "form", levels, terms[..., None], self.copies, self.leverage)

    def contrasts(self, residuals: Floats, when: Ints, level: Ints) -> Floats:
        """The total residual up to each threshold of a covariate, less its share of the whole.

        The result has an axis for the subjects or clusters, one for the steps of time, and one for
        the thresholds. `when` has each residual's step of time, and `level` its bin of the
        covariate. The share is the fraction of the residuals that lie up to the threshold. With a
        single bin, the result is the overall total.
        """
        shape = (len(self.errors), when.max() + 1, level.max() + 1)
        terms = self.terms(residuals, when * shape[2] + level, shape[1] * shape[2])
        terms = terms.reshape(shape).cumsum(axis=2)
        below = np.cumsum(np.bincount(level)) / len(level)
        return terms if shape[2] == 1 else (terms - below * terms[..., -1:])[..., :-1]

    @abstractmethod
    def time(self, name: str, level: Ints) -> Process:
        """The cumulative residual process that checks if a covariate's effect changes over time.

        `level` has each residual's bin of the covariate. If all are in one bin, the process checks
        the shape of the baseline instead.
        """


class _ByInterval(_Residuals):
    """Residuals whose process over time weights each interval by a hinge function of log time."""

    def prepare_time(self, expected: Expected, weight: Floats) -> None:
        """Bin log time into steps, and build the hinge function that weights the residuals at each.

        A hinge falls linearly in log time until its step ends, and is 0 after. Each is centred with
        `weight`, which has each residual's information.
        """
        pieces = self.pieces
        # Rounding must not part equal windows.
        log_time = pieces.log_time
        steps, self.when = _steps(log_time.round(9), TIME_STEPS)
        self.times = np.exp(steps - 1)
        centres = np.bincount(self.when, log_time) / np.bincount(self.when)
        clock = np.append(0, np.cumsum(np.minimum(np.diff(centres), LONGEST_STRETCH)))
        # A row for each step that a piece can be in, and a column for each step of the process.
        hinges = np.maximum(np.append(clock[1:], clock[-1]) - clock[:, None], 0)
        by_step = np.bincount(self.when, weight)
        self.hinges = hinges - by_step @ hinges / by_step.sum()
        n_counts = np.bincount(expected.panel.owner[pieces.run], pieces.is_last)
        self.are_totals = np.median(n_counts[n_counts > 0]) < 2

    def time(self, name: str, level: Ints) -> Process:
        terms = self.hinges.T @ self.contrasts(self.between, self.when, level)
        leverage = self.leverage if self.are_totals else None
        return Process(name, "time", self.times, terms, self.copies, leverage)


class _GivenPast(_ByInterval):
    """Residuals whose sums are scores of the gamma frailty's likelihood.

    Each sum is therefore a weighted sum of the counts less their means given the subject's past. So
    the test remains valid if doses and leaving follow earlier counts.
    """

    def __init__(self, expected: Expected, pieces: Pieces, X: Floats, units: Units) -> None:
        super().__init__(expected, pieces, X, units)
        weight = np.ones(len(self.total))
        weight[expected.panel.owner] = units.weight
        # The frailty is fitted to numbers of events, so that the unit of a cost changes nothing.
        size = event_size(expected.panel.count)
        totals, fitted = Totals.of(self.total / size, weight), self.fitted / size
        of_events = best_variance(totals, fitted)
        variance = of_events / size
        self.between, self.leverage = self.shrunk(variance)
        weights = np.hstack([self.by_coef, self.by_baseline])
        equations, jacobian = self.equations(self.between, weights)
        if variance > 0:
            # Where the weights follow the counts, the error of log θ matters too.
            scores, information = variance_derivatives(totals, fitted, of_events)
            scores, information = size * scores, size * information
            in_frailty = variance * (self.total - self.fitted) / (1 + variance * self.fitted) ** 2
            in_frailty *= weight
            in_mean = in_frailty[self.owner] * pieces.mean
            self.between = np.column_stack([self.between, in_mean])
            by_piece = (weight * scores)[self.owner] / np.bincount(self.owner)[self.owner]
            equations = np.column_stack([equations, self.by_unit(by_piece)])
            last_row = np.append(in_frailty @ self.fitted_change, information)
            jacobian = np.vstack([np.column_stack([jacobian, in_mean @ weights]), last_row])
        self.errors = equations @ np.linalg.pinv(jacobian, 1e-8).T

        spread = 1 + variance * self.fitted[self.owner]
        self.prepare_time(expected, self.weight * pieces.mean / spread)


class _GivenFate(_ByInterval):
    """Residuals whose sums are scores of the joint frailty model's likelihood.

    The frailty is given the subject's death or survival as well as its counts. The terms are not
    adjusted for the fit of the frailty's law and of the hazard. Those maximise the same likelihood,
    which can only make the sums vary less, so the test errs on the safe side.
    """

    def __init__(
        self, expected: Expected, pieces: Pieces, X: Floats, units: Units, fates: Fates
    ) -> None:
        super().__init__(expected, pieces, X, units)
        frailty, relative = fates.as_fitted(self.total, self.fitted)
        self.between = self.given(frailty, relative * frailty)
        weights = np.hstack([self.by_coef, self.by_baseline])
        equations, jacobian = self.equations(self.between, weights)
        self.errors = equations @ np.linalg.pinv(jacobian, 1e-8).T

        prior, variance = fates.posterior()
        share = prior / (1 + variance * prior * self.fitted)
        information = self.weight * pieces.mean * share[self.owner]
        self.leverage = self.leverage_of(information)
        self.prepare_time(expected, information)


class _GivenLevel(_ByInterval):
    """Residuals for a model with fixed effects: each count less its share of its level's total.

    A subject's or cluster's contribution is adjusted for the estimated effects of its levels, which
    others in those levels help to fit.
    """

    def __init__(
        self, expected: Expected, pieces: Pieces, X: Floats, units: Units, level: Ints
    ) -> None:
        super().__init__(expected, pieces, X, units, level)
        inverse = safe_ratio(1, self.fitted)
        is_fitted = self.fitted[self.owner, None] > 0
        self.between = self.given(self.total * inverse, inverse) * is_fitted
        # Each piece's share of its level, and each unit's residual in each level.
        self.share = self.weight * pieces.mean * inverse[self.owner]
        shape = len(self.copies), len(inverse)
        self.by_level = sparse.csr_array((self.between[:, 0], (self.unit, self.owner)), shape)

        weights = np.hstack([self.by_coef, self.by_baseline])
        weights -= sum_by(self.owner, weights * self.share[:, None], len(inverse))[self.owner]
        equations, jacobian = self.equations(self.between, weights)
        self.errors = equations @ np.linalg.pinv(jacobian, 1e-8).T
        fitted = self.share * self.total[self.owner]
        rows = weights * np.sqrt(fitted)[:, None]
        hat = np.sum(rows @ np.linalg.pinv(rows.T @ rows, 1e-10, hermitian=True) * rows, axis=1)
        leverage = (self.by_unit(hat) + self._share_of_levels(shape)) / self.copies
        self.leverage = np.minimum(leverage, MOST_LEVERAGE)
        self.prepare_time(expected, fitted)

    def _share_of_levels(self, shape: tuple[int, int]) -> Floats:
        """Each subject's or cluster's mean share of the expected count of its fixed-effect levels.

        The mean is weighted by those shares, and leaves out any level that it has to itself.
        """
        shares = sparse.csr_array((self.share, (self.unit, self.owner)), shape)
        shares.data[shares.data > 1 - 1e-8] = 0
        return safe_ratio(shares.power(2).sum(axis=1), shares.sum(axis=1))

    def terms(self, residuals: Floats, cell: Ints, size: int) -> Floats:
        shares = sparse.csr_array((self.share, (self.owner, cell)), (len(self.fitted), size))
        return super().terms(residuals, cell, size) - (self.by_level @ shares).toarray()


class _GivenTotal(_Residuals):
    """Residuals given each subject's total, which remain valid if visits depend on the frailty."""

    def __init__(self, expected: Expected, pieces: Pieces, X: Floats, units: Units) -> None:
        super().__init__(expected, pieces, X, units)
        self.between, self.leverage = self.shrunk(1 / SHRINKAGE / event_size(expected.panel.count))
        is_fitted = self.fitted > 0
        inverse = safe_ratio(1, self.fitted)
        within = self.given(self.total * inverse, inverse) * is_fitted[self.owner, None]
        equations, jacobian = zip(
            self.equations(self.between, self.by_coef),
            self.equations(within, self.by_baseline),
            strict=True,
        )
        self.errors = np.hstack(equations) @ np.linalg.pinv(np.vstack(jacobian), 1e-8).T

        # At each visit, the cumulative count less its fitted share of the subject's total.
        series = offsets_of(np.bincount(expected.panel.series[pieces.run]))
        so_far = [running_totals(series, column.copy()) for column in within.T]
        # Weighted by the step in log time to the next interval, it totals the score for a power.
        stretch = np.minimum(np.diff(pieces.log_time, append=0), LONGEST_STRETCH)
        stretch[series[1:] - 1] = 0
        self.so_far = np.transpose(so_far) * stretch[:, None]
        self.times, self.when = _steps(pieces.time, TIME_STEPS)

    def time(self, name: str, level: Ints) -> Process:
        terms = self.contrasts(self.so_far, self.when, level).cumsum(axis=1)
        return Process(name, "time", self.times, terms, self.copies)
