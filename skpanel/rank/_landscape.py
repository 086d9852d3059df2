"""A pair sum as a function of the direction, in whitened coordinates."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from .._kernels.line_search import LineSearch
from .._kernels.pair_sums import PairLookup, dense_pair_sum, net_matrix
from .._kernels.short_steps import Climber
from .._solvers.pairs import make_sweep
from .._utils.typing import Floats
from ..data._flat import distinct_rows
from ..data._study import Study

# Up to this many units, the default solver holds the matrix of pairs (8 MB).
DENSE_UNITS = 1000
# A value this many central ranges beyond the central 80% of its column is an outlier.
OUTLYING = 5


class Landscape:
    """Subjects with equal covariates tie in every direction, so they form one unit.

    Units are in lexical order, which makes a search independent of the order of the rows.
    If `robust`, outlying values do not set the scale, where they would squeeze the maximum into a
    corner of the sphere; `bulk` is then the study with those values pulled in.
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
        self.sweep = make_sweep(study.y, study.weight).merged(self.unit_of, self.n_units)
        self.is_dense = self.n_units <= DENSE_UNITS

    @cached_property
    def net(self) -> Floats:
        return net_matrix(self.sweep)

    @cached_property
    def line(self) -> LineSearch:
        return LineSearch(self.net)

    @cached_property
    def climber(self) -> Climber:
        return Climber(self.Z, self.net if self.is_dense else PairLookup(self.sweep))

    @cached_property
    def total(self) -> float:
        """The weight of all pairs."""
        return sum(self.sweep.sums(np.zeros(self.n_units)))

    def height(self, beta: Floats) -> float:
        """The pair sum, less a constant, at a direction that ties no units."""
        if self.is_dense:
            return dense_pair_sum(self.net, self.Z @ beta) / 2
        right, _, wrong = self.sweep.sums(self.Z @ beta)
        return (right - wrong) / 2

    def best_on_line(self, beta: Floats, direction: Floats) -> Floats:
        return unit(beta + self.line.best_step(self.Z @ beta, self.Z @ direction) * direction)


def unit(vector: Floats) -> Floats:
    return vector / np.sqrt(vector @ vector)


def _central_range(values: Floats) -> Floats:
    sample = np.sort(values[:: len(values) // 10_000 + 1], axis=0)
    return sample[[len(sample) // 10, -1 - len(sample) // 10]]


def robust_spread(values: Floats) -> float:
    """The standard deviation, or that of a normal law with the same central 80% if it is less."""
    low, high = _central_range(values)
    return float(min(values.std(), (high - low) / 2.563 or np.inf))


def _without_outliers(study: Study, distinct: Floats) -> Study | None:
    low, high = _central_range(distinct)
    margin = np.where(high > low, OUTLYING * (high - low), np.inf)
    if (distinct >= low - margin).all() and (distinct <= high + margin).all():
        return None
    return replace(study, X=study.X.clip(low - margin, high + margin))
