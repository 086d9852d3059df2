"""The step baseline of the cumulative counts, for the criterion of profile.py."""

import numpy as np
from scipy import sparse
from scipy.optimize import isotonic_regression

from .._utils.typing import Floats, Ints
from ..data._flat import Panel, sum_by
from .curves import Steps
from .profile import Baseline


class CumulativeSteps(Baseline):
    """Treats the cumulative counts as independent. If `monotone`, this is isotonic regression."""

    def __init__(self, panel: Panel, weight: Floats, monotone: bool = True) -> None:
        self.panel, self.monotone = panel, monotone
        self.total = panel.by_subject(panel.cumulative)
        self.sums = sum_by(panel.cell, panel.cumulative * weight[panel.subject], len(panel.grid))
        self.blocks = self._incidence(np.ones(len(panel.time)), panel.cell, len(panel.grid))
        # In a small study, making a sparse matrix or its transpose costs more than using it.
        self.by_cell = self.by_block = self.blocks.T
        self.edges: Ints = np.empty(0, dtype=np.intp)

    def _incidence(self, values: Floats, column: Ints, size: int) -> sparse.csr_array:
        shape = (len(self.panel), size)
        return sparse.csr_array((values, column, self.panel.offsets), shape=shape)

    def _pool(self, edges: Ints) -> None:
        if not np.array_equal(edges, self.edges):
            block = np.repeat(np.arange(len(edges) - 1, dtype=np.int32), np.diff(edges))
            self.blocks = self._incidence(self.blocks.data, block[self.panel.cell], len(edges) - 1)
            self.edges, self.by_block = edges, self.blocks.T

    def fit(self, risk: Floats) -> tuple[float, Floats]:
        size, sums = self.by_cell @ risk, self.sums
        self.values = sums / size
        if self.monotone:
            pooled = isotonic_regression(self.values, weights=size)
            self._pool(pooled.blocks)
            self.values, size = pooled.x, pooled.weights
            sums = np.add.reduceat(sums, self.edges[:-1])
        self.size, self.level = size, sums / size
        return sums[sums > 0] @ np.log(self.level[sums > 0]), self.blocks @ self.level

    def project(self, risk_z: Floats) -> Floats:
        self.mean = self.by_block @ risk_z / self.size[:, None]
        return self.blocks @ (self.mean * self.level[:, None])

    def projected_counts(self) -> Floats:
        counts = self._incidence(self.panel.cumulative, self.blocks.indices, len(self.level))
        return counts @ self.mean

    def curve(self) -> Steps:
        return Steps.through(self.panel.grid, self.values)
