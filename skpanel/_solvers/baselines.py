"""Step baselines for the Poisson-type criteria of profile.py."""

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dposv
from scipy.optimize import isotonic_regression
from scipy.sparse.linalg import cg

from .._utils.typing import Floats, Ints
from ..data._flat import Panel, sum_by
from .cox import accumulate
from .curves import Steps
from .npmle import POISSON, Npmle
from .profile import Baseline

# Up to this many jumps, their information matrix is held whole.
DENSE_JUMPS = 1500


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


class IncrementSteps(Baseline):
    """Treats the new counts as independent: the Poisson likelihood."""

    def __init__(self, panel: Panel, weight: Floats, tol: float) -> None:
        self.panel, self.total, self.tol = panel, panel.total, tol
        self.npmle = Npmle(panel, weight, panel.cell, len(panel.grid))
        self.risk: Floats | None = None

    def fit(self, risk: Floats) -> tuple[float, Floats]:
        npmle = self.npmle
        # After a long step of the coefficients more steps will follow, so a rough baseline serves.
        step = 1.0 if self.risk is None else np.log(risk / self.risk).std()
        npmle.solve(risk, POISSON, float(np.clip(0.01 * step**2, self.tol, max(self.tol, 3e-3))))
        self.risk, self.is_rough = risk, npmle.violation > self.tol
        self.failure = npmle.failure(self.tol)
        # A mass that is still on its way to 0 is no free parameter.
        support = npmle.mass > 1e-14 * np.cumsum(npmle.mass)
        self.number, self.left, self.right, self.count = npmle.on_support(support)
        self.level = accumulate(npmle.mass[support])
        self.rise = self.level[self.right] - self.level[self.left]
        self.exit = self.number[npmle.exit]
        return float(self.count @ np.log(self.rise)), self.level[self.exit]

    def project(self, risk_z: Floats) -> Floats:
        """The information of the levels is the Laplacian of the graph of intervals."""
        size, link = len(self.level), self.count / self.rise**2
        target = sum_by(self.exit, risk_z, size)[1:]
        degree = (sum_by(self.left, link, size) + sum_by(self.right, link, size))[1:] * (1 + 1e-13)
        self.h = np.zeros((size, risk_z.shape[1]))
        if size <= DENSE_JUMPS:
            upper = -sum_by(self.left * size + self.right, link, size * size).reshape(size, size)
            _, self.h[1:], stalled = dposv(upper[1:, 1:] + np.diag(degree), target)
        else:
            upper = sparse.csr_array((link, (self.left, self.right)), shape=(size, size))[1:, 1:]
            laplacian = sparse.diags_array(degree) - upper - upper.T
            jacobi, stalled = sparse.diags_array(1 / degree), 0
            for k, column in enumerate(target.T):
                self.h[1:, k], status = cg(laplacian, column, rtol=1e-10, M=jacobi)
                stalled |= status
        if stalled:
            self.failure = "The baseline's information is singular. Look for extreme counts."
        return self.h[self.exit]

    def projected_counts(self) -> Floats:
        npmle, panel = self.npmle, self.panel
        left, right = self.number[npmle.left], self.number[npmle.right]
        pull = panel.count[npmle.visits] / (self.level[right] - self.level[left])
        terms = pull[:, None] * (self.h[right] - self.h[left])
        return sum_by(panel.subject[npmle.visits], terms, len(panel))

    def curve(self) -> Steps:
        return Steps.through(self.panel.grid, self.npmle.values())
