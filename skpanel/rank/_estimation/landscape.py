"""A pair sum as a function of the direction, in whitened coordinates."""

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

# A value this many central ranges beyond the central 80% of its column is an outlier.
OUTLYING = 5
# A covariate with no more values than this cannot pin the direction down to a point.
DISCRETE_VALUES = 20


class Landscape:
    """Subjects with equal covariates tie in every direction, so they form one unit.

    Units are in lexical order, which makes a search independent of the order of the rows.
    If `robust`, outlying values do not set the scale, where they would squeeze the maximum into a
    corner of the sphere; `bulk` is then the study with those values winsorised.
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
        """Without what belongs to one set of weights and is made when asked for."""
        return {k: v for k, v in vars(self).items() if k not in ("net", "line")}

    def reweighted(self, study: Study) -> "Landscape":
        """The same subjects with other positive weights, in the same coordinates."""
        other = copy(self)
        factor = (study.weight / self.weight)[self.sweep.subject]
        other.sweep = replace(self.sweep, a=self.sweep.a * factor, b=self.sweep.b * factor)
        other.weight = study.weight
        other.total = float(self.totals(study.weight))
        return other

    def totals(self, weights: Floats) -> Floats:
        """The `total` for each row of other weights. It only sets scales, so this is rough."""
        return self.total * (weights.sum(axis=-1) / self.weight.sum()) ** 2

    def without_outliers(self) -> "Landscape":
        """It has the same coordinates, and no outlier to move its smoothed maximum aside."""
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
        return net_matrix(self.sweep)

    @cached_property
    def line(self) -> LineSearch:
        return LineSearch(self.net)

    @cached_property
    def walls(self) -> Walls | None:
        """If they are few, which they are only if the covariates have few values."""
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
        if self.walls is not None:
            return WallClimber(self.walls, net)
        return InversionClimber(self.Z, net)

    def climber(self, near: Floats, band: int) -> Climber:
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
        """The weight of all pairs."""
        sweep = self.sweep
        asks = sweep.query.view(bool)
        held = [np.cumsum(np.where(asks, 0, values))[asks] for values in (sweep.b, sweep.a)]
        return float(sweep.a[asks] @ held[0] + sweep.b[asks] @ held[1])

    def heights(self, betas: Floats) -> Floats:
        """The pair sum, less a constant, at each of these directions, which tie no units."""
        if self.is_dense:
            return dense_pair_sums(self.net, betas @ self.Z.T) / 2
        return np.array([self.sweep.sums(index) for index in betas @ self.Z.T]) @ [0.5, 0, -0.5]

    def best_on_line(self, beta: Floats, direction: Floats) -> Floats:
        return unit(beta + self.line.best_step(self.Z @ beta, self.Z @ direction) * direction)


def unit(vector: Floats) -> Floats:
    return vector / np.sqrt(vector @ vector)


def most_values(X: Floats) -> int:
    """The most distinct values in any column, counted only until that is many."""
    for rows in (X[:: len(X) // 40 + 1], X):
        most = 1 + np.count_nonzero(np.diff(np.sort(rows, axis=0), axis=0), axis=0).max()
        if most > DISCRETE_VALUES:
            break
    return int(most)


def _central_range(values: Floats) -> Floats:
    sample = np.sort(values[:: len(values) // 10_000 + 1], axis=0)
    return sample[[len(sample) // 10, -1 - len(sample) // 10]]


def _without_outliers(study: Study, distinct: Floats) -> Study | None:
    low, high = _central_range(distinct)
    margin = np.where(high > low, OUTLYING * (high - low), np.inf)
    if (distinct >= low - margin).all() and (distinct <= high + margin).all():
        return None
    return replace(study, X=study.X.clip(low - margin, high + margin))
