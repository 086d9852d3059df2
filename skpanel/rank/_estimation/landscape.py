"""A study prepared for evaluating and maximising the rank objective over the coefficients."""

from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._kernels.climb import Climber
from ..._kernels.inversions import InversionClimber
from ..._kernels.line_search import LineSearch
from ..._kernels.pair_sums import dense_pair_sums, net_matrix
from ..._kernels.walls import WallClimber
from ..._solvers.pairs import make_sweep
from ..._utils.arrays import distinct_rows
from ..._utils.typing import Floats
from ...data._study import Study
from .budget import DENSE_UNITS, MANY_UNITS, WALL_UNITS, WALLS_PER_UNIT, Budget
from .walls import Walls

# A value is an outlier if it lies outside the central 80% of its column by more than this many
# times the width of that range.
OUTLYING = 5
# A covariate with at most this many values counts as discrete.
DISCRETE_VALUES = 20


class Landscape:
    """A study prepared for maximising the rank objective: whitened covariates and pair weights.

    Subjects with equal covariates tie under any coefficients, so they are merged into one *unit*.
    `X` and its whitened form `Z` have a row for each unit, and `unit_of` gives each subject's. The
    units are in lexical order, which makes a search independent of the order of the rows. The
    landscape `is_dense` if it has so few units that the matrix of all their pairs can be held.

    If `robust`, outlying covariate values do not set the scale of the whitening, where they would
    squeeze the maximum into a corner of the sphere. If there are any, `bulk` is the study with
    those values winsorised.
    """

    def __init__(self, study: Study, robust: bool = False) -> None:
        self.whitening = study.whitening
        rows, self.unit_of = distinct_rows(study.X)
        self.X = study.X[rows]
        self.bulk = _without_outliers(study, self.X) if robust else None
        if self.bulk is not None:
            bulk = self.bulk.whitening
            self.whitening = replace(bulk, Z=(study.X - bulk.centre) @ bulk.to_raw)
        self.Z = np.ascontiguousarray(self.whitening.Z[rows])
        self.n_units, self.n_features = self.Z.shape
        self.size = study.size
        self.target = study.y
        self.weight = study.weight
        self.sweep = make_sweep(study.y, study.weight).merged(self.unit_of, self.n_units)
        self.is_dense = self.n_units <= DENSE_UNITS
        self.is_large = self.n_units >= MANY_UNITS

    def __getstate__(self) -> dict[str, object]:
        """Leave the cached matrices out of copies and pickles, since they depend on the weights."""
        return {k: v for k, v in vars(self).items() if k not in ("net", "line")}

    def reweighted(self, study: Study) -> "Landscape":
        """A copy with the subject weights of `study`, all positive, and the same whitening."""
        other = copy(self)
        factor = (study.weight / self.weight)[self.sweep.subject]
        other.sweep = replace(self.sweep, a=self.sweep.a * factor, b=self.sweep.b * factor)
        other.weight = study.weight
        other.total = float(self.totals(study.weight))
        return other

    def totals(self, weights: Floats) -> Floats:
        """The approximate total weight of all pairs, under each row of subject `weights`.

        It is used only to set scales.
        """
        return self.total * (weights.sum(axis=-1) / self.weight.sum()) ** 2

    def without_outliers(self) -> "Landscape":
        """A copy with winsorised covariates, so that no outlier moves its smoothed maximum."""
        if self.bulk is None:
            return self
        bulk = copy(self)
        Z = (self.bulk.X - self.whitening.centre) @ self.whitening.to_raw
        bulk.whitening = replace(self.whitening, Z=Z)
        bulk.Z = np.empty_like(self.Z)
        bulk.Z[self.unit_of] = Z
        return bulk

    @cached_property
    def net(self) -> Floats:
        """What the objective gains by ranking covariate row u above row v, rather than below.

        The matrix has an entry for each pair of distinct rows; (n_units, n_units).
        """
        return net_matrix(self.sweep)

    @cached_property
    def line(self) -> LineSearch:
        return LineSearch(self.net)

    @cached_property
    def walls(self) -> Walls | None:
        """The hyperplanes of coefficients on which two distinct covariate rows tie.

        They are listed only if the covariates have few values and the hyperplanes are few.
        Otherwise this is None.
        """
        if self.n_units > WALL_UNITS:
            return None
        if max(len(set(column)) for column in self.X.T.tolist()) > self.n_units / 2:
            return None
        walls = Walls.between(self.Z)
        return walls if len(walls.normals) <= WALLS_PER_UNIT * self.n_units else None

    def budget(self, is_resample: bool) -> Budget:
        if self.walls is None:
            return Budget.of(self.n_units, self.n_features, is_resample)
        n_walls = len(self.walls.normals)
        return Budget.among_walls(n_walls, self.n_units, self.n_features, is_resample)

    def dense_climber(self, net: Floats) -> Climber:
        """The fastest compiled line search of the rank objective, given its matrix of pairs.

        `net[u, v]` is the gain from ranking covariate row u above row v, rather than below.
        """
        if self.walls is not None:
            return WallClimber(self.walls, net)
        return InversionClimber(self.Z, net)

    def climber(self, near: Floats, band: int) -> Climber:
        """The fastest compiled line search of the rank objective around coefficients `near`.

        If the matrix of pairs is too large to hold, the weights of pairs at most `band` ranks apart
        are cached.
        """
        if self.is_dense:
            return self.dense_climber(self.net)
        # In this order, the pairs that a short step reorders are close in memory too.
        order = np.argsort(self.Z @ near)
        place = np.empty_like(order)
        place[order] = np.arange(len(order))
        sweep = self.sweep.merged(place[self.unit_of], self.n_units)
        return InversionClimber(self.Z[order], sweep, band)

    @cached_property
    def total(self) -> float:
        """The total weight of all pairs, which sets the scale of the objective."""
        sweep = self.sweep
        asks = sweep.query.view(bool)
        held = [np.cumsum(np.where(asks, 0, values))[asks] for values in (sweep.b, sweep.a)]
        return float(sweep.a[asks] @ held[0] + sweep.b[asks] @ held[1])

    def heights(self, betas: Floats) -> Floats:
        """The unsmoothed rank objective, less a constant, at each row of `betas`.

        No row of these whitened coefficients may tie two subjects whose covariates differ.
        """
        if self.is_dense:
            return dense_pair_sums(self.net, betas @ self.Z.T) / 2
        return np.array([self.sweep.sums(index) for index in betas @ self.Z.T]) @ [0.5, 0, -0.5]

    def best_on_line(self, beta: Floats, direction: Floats) -> Floats:
        """Maximise the unsmoothed rank objective over `beta` + t `direction`, for all t.

        Return the best point, scaled to unit length.
        """
        return unit(beta + self.line.best_step(self.Z @ beta, self.Z @ direction) * direction)


def unit(vector: Floats) -> Floats:
    return vector / np.sqrt(vector @ vector)


def most_values(X: Floats) -> int:
    """The largest number of distinct values in a column, exact only up to DISCRETE_VALUES."""
    for rows in (X[:: len(X) // 40 + 1], X):
        most = 1 + np.count_nonzero(np.diff(np.sort(rows, axis=0), axis=0), axis=0).max()
        if most > DISCRETE_VALUES:
            break
    return int(most)


def _central_range(values: Floats) -> Floats:
    """Each column's 10th and 90th percentiles, from a sample of about 10,000 rows at most."""
    sample = np.sort(values[:: len(values) // 10_000 + 1], axis=0)
    return sample[[len(sample) // 10, -1 - len(sample) // 10]]


def _without_outliers(study: Study, distinct: Floats) -> Study | None:
    """The study with its outlying covariate values winsorised, or None if it has none."""
    low, high = _central_range(distinct)
    margin = np.where(high > low, OUTLYING * (high - low), np.inf)
    if (distinct >= low - margin).all() and (distinct <= high + margin).all():
        return None
    return replace(study, X=study.X.clip(low - margin, high + margin))
