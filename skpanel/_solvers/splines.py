"""A monotone spline baseline for the Poisson-type criteria of profile.py."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from .._kernels.gram import weighted_gram
from .._utils.typing import Floats
from ..data._flat import Panel, sum_by
from .profile import Baseline

DEGREE = 3
MAX_ITER = 200
# Up to this many cells, a design is faster held whole.
DENSE_CELLS = 100_000


@dataclass(frozen=True, eq=False)
class Spline:
    """A B-spline that stays at its last value past its last knot."""

    knots: Floats
    coef: Floats

    @property
    def end(self) -> float:
        return float(self.knots[-1])

    def __call__(self, times: Floats) -> Floats:
        return BSpline(self.knots, self.coef, DEGREE)(np.minimum(times, self.knots[-1]))


class MonotoneSpline(Baseline):
    """A non-negative combination of I-splines.

    An I-spline is a tail sum of B-splines. The designs are kept in the sparse B-spline basis, and
    `sums` carries the few parameters across.
    """

    def __init__(
        self, panel: Panel, weight: Floats, interior: Floats, increments: bool, tol: float
    ) -> None:
        end = panel.grid[-1]
        self.knots = np.concatenate([np.zeros(DEGREE + 1), interior, np.full(DEGREE + 1, end)])
        self.tol = tol
        y = panel.count if increments else panel.cumulative
        rows = np.flatnonzero(y > 0)
        self.A = self._basis(panel.time[rows])
        if increments:
            self.A = self.A - self._basis(panel.at_previous_visit(panel.time)[rows])
            self.C = self._basis(panel.last_visit)
        else:
            visits = (np.ones(len(y)), np.arange(len(y)), panel.offsets)
            self.C = sparse.csr_array(visits, shape=(len(panel), len(y))) @ self._basis(panel.time)
        self.y, self.subject = y[rows], panel.subject[rows]
        self.count, self.total = self.y * weight[self.subject], panel.by_subject(y)
        size = self.A.shape[1]
        self._entries = self.A.indptr.astype(np.intp), self.A.indices.astype(np.intp), self.A.data
        if len(y) * size <= DENSE_CELLS:
            self.A, self.C = self.A.toarray(), self.C.toarray()
        self.sums = np.tri(size)[:, 1:]
        # The I-spline coefficients of a straight line.
        self.alpha = (self.knots[DEGREE + 1 : -1] - self.knots[1:size]) / end

    def _basis(self, times: Floats) -> Any:
        # Every time is in range; with `extrapolate`, SciPy skips a slow check of that.
        return BSpline.design_matrix(times, self.knots, DEGREE, extrapolate=True)

    def _mean(self, alpha: Floats) -> Floats:
        return self.A @ (self.sums @ alpha)

    def fit(self, risk: Floats) -> tuple[float, Floats]:
        """Newton steps, each the solution of a non-negative least squares problem."""
        cost = risk @ self.C @ self.sums
        alpha = self.alpha * (self.count.sum() / (cost @ self.alpha))
        mean = self._mean(alpha)
        self.failure = (
            "The spline baseline did not converge. Use fewer knots, and look for extreme counts."
        )
        for _ in range(MAX_ITER):
            slope = (self.count / mean) @ self.A @ self.sums - cost
            gram = weighted_gram(*self._entries, self.count / mean**2, len(self.sums))
            # The ridge holds a coefficient that no event informs, and leaves the optimum alone.
            self.information = self.sums.T @ (gram @ self.sums)
            self.information += np.diag(
                1e-11 * (np.diag(self.information) + cost**2 / self.count.sum())
            )
            off = max((slope / cost).max(), alpha @ np.abs(slope) / (alpha @ cost))
            if off <= self.tol:
                self.failure = None
                break
            try:
                step = self._newton_target(alpha, slope) - alpha
            except (np.linalg.LinAlgError, RuntimeError):
                break
            change, size = self._mean(step) / mean, 1.0
            while size > 1e-9 and not (
                size * change.min() > -0.9
                and self.count @ np.log1p(size * change) >= size * (cost @ step)
            ):
                size /= 2
            if size <= 1e-9:
                break
            alpha = np.maximum(alpha + size * step, 0)
            mean = self._mean(alpha)
        self.alpha, self.mean = alpha, mean
        return float(self.count @ np.log(mean)), self.C @ (self.sums @ alpha)

    def _newton_target(self, alpha: Floats, slope: Floats) -> Floats:
        scale = np.sqrt(np.diag(self.information))
        root = np.linalg.cholesky(self.information / np.outer(scale, scale))
        target = root.T @ (alpha * scale) + solve_triangular(root, slope / scale, lower=True)
        return nnls(root.T, target, maxiter=50 * len(alpha))[0] / scale

    def project(self, risk_z: Floats) -> Floats:
        free = self.alpha > 0
        sums = self.sums[:, free]
        target = sums.T @ (self.C.T @ risk_z)
        self.h = sums @ _solve_scaled(self.information[np.ix_(free, free)], target)
        return self.C @ self.h

    def projected_counts(self) -> Floats:
        terms = (self.y / self.mean)[:, None] * (self.A @ self.h)
        return sum_by(self.subject, terms, len(self.total))

    def curve(self) -> Spline:
        return Spline(self.knots, self.sums @ self.alpha)


def _solve_scaled(matrix: Floats, target: Floats) -> Floats:
    """Solve a symmetric system, leaving out any direction that rounding has emptied."""
    scale = np.sqrt(np.diag(matrix))[:, None]
    return np.linalg.lstsq(matrix / scale / scale.T, target / scale, rcond=1e-14)[0] / scale
