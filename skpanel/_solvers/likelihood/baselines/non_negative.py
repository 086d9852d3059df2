"""A baseline that is a non-negative combination of increasing functions, such as I-splines.

It is linear in the coefficients c of a sparse basis, and so are its increments: ΔΛ_k = A_k c and
ΔΛ_r = C_r c. The increasing functions are sums of that basis: c = sums @ α, with α ≥ 0.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from ...._utils.typing import Floats
from ...convergence import BASELINE_NOT_CONVERGED, FEWER_KNOTS
from ...design import gram
from ..events import Events
from .protocol import Baseline, BaselineFit, Basis, Curve, Designs

MAX_ITER = 200
NOT_CONVERGED = BASELINE_NOT_CONVERGED(
    finding="The spline baseline did not converge.", cures=[FEWER_KNOTS]
)


@dataclass(frozen=True, eq=False, kw_only=True)
class NonNegativeFit(BaselineFit):
    """A fitted baseline that is a sum of increasing functions, with the weights `alpha` ≥ 0."""

    family: "NonNegative"
    alpha: Floats

    def designs(self) -> Designs:
        return self.family.designs

    def free_directions(self) -> Floats:
        return self.family.sums[:, self.alpha > 0]

    def size(self) -> int:
        return len(self.family.sums)

    def n_parameters(self) -> int:
        return len(self.alpha)

    def curve(self) -> Curve:
        return self.family.curve(self.family.sums @ self.alpha)

    def basis(self) -> Basis:
        return self.family.basis()


class NonNegative(Baseline):
    """A baseline that is a non-negative combination of increasing functions.

    A subclass gives the designs of its basis, the `sums` that make increasing functions of that
    basis, and a first `guess` of α, whose scale does not matter.
    """

    def __init__(
        self, events: Events, designs: Designs, sums: Floats, guess: Floats, tol: float
    ) -> None:
        self.events = events
        self.designs = designs
        self.tol = tol
        # A function that rises where nobody is watched has no information, and stays out.
        is_watched = designs.runs.sum(axis=0) @ sums > 1e-9
        self.sums = sums[:, is_watched]
        self.guess = guess[is_watched]

    @abstractmethod
    def curve(self, coef: Floats) -> Curve:
        """The baseline mean function that has these coefficients of the basis functions."""

    def basis(self) -> Basis:
        """A function that gives the baseline's derivatives in its coefficients at any times.

        A subclass needs it only if its models forecast.
        """
        raise NotImplementedError

    def fit(self, risk: Floats, share: Floats, start: BaselineFit | None) -> NonNegativeFit:
        assert start is None or isinstance(start, NonNegativeFit)
        cost = self.designs.runs_transposed @ risk @ self.sums
        alpha, converged = self._maximise(cost, share, self.guess if start is None else start.alpha)
        coef = self.sums @ alpha
        # Where the curve is flat, rounding can make it fall.
        return NonNegativeFit(
            interval_rise=np.maximum(self.designs.intervals @ coef, 0),
            run_rise=np.maximum(self.designs.runs @ coef, 0),
            stopped_by=None if converged else NOT_CONVERGED,
            family=self,
            alpha=alpha,
        )

    def _maximise(self, cost: Floats, share: Floats, alpha: Floats) -> tuple[Floats, bool]:
        """Find the best weights α ≥ 0 of the increasing functions, starting from `alpha`.

        Return α, and whether it converged. Newton's method maximises Σ count × log(mean) − cost'α,
        over the visits' weighted counts and their `_visit_means`. At the maximum no score is
        positive, and the score is 0 wherever α is above 0.
        """
        events, count = self.events, self.events.weighted_count
        alpha = alpha * (count.sum() / (cost @ alpha))
        for _ in range(MAX_ITER):
            mean = self._visit_means(share, alpha)
            per_rise = share * events.by_interval(count / mean)
            score = self.designs.intervals_transposed @ per_rise @ self.sums - cost
            violation = max((score / cost).max(), alpha @ np.abs(score) / (alpha @ cost))
            if violation <= self.tol:
                return alpha, True
            of_basis = gram(self.designs.intervals, share, events.visits, count / mean**2)
            information = self.sums.T @ (of_basis @ self.sums)
            # The ridge holds a coefficient that no event informs, and leaves the optimum alone.
            information += np.diag(1e-11 * (np.diag(information) + cost**2 / count.sum()))
            try:
                step = _newton_target(alpha, score, information) - alpha
            except (np.linalg.LinAlgError, RuntimeError):
                break
            size = _step_size(count, self._visit_means(share, step) / mean, cost @ step)
            if size == 0:
                break
            alpha = np.maximum(alpha + size * step, 0)
        return alpha, False

    def _visit_means(self, share: Floats, alpha: Floats) -> Floats:
        """For each visit, the sum over its intervals of `share` times the baseline's increment.

        It is linear in `alpha`, the weights of the increasing functions.
        """
        return self.events.by_visit(share * (self.designs.intervals @ (self.sums @ alpha)))


def _newton_target(alpha: Floats, score: Floats, information: Floats) -> Floats:
    """The weights ≥ 0 that maximise the log likelihood's quadratic approximation at `alpha`.

    They are found by non-negative least squares.
    """
    scale = np.sqrt(np.diag(information))
    root = np.linalg.cholesky(information / np.outer(scale, scale))
    target = root.T @ (alpha * scale) + solve_triangular(root, score / scale, lower=True)
    return nnls(root.T, target, maxiter=50 * len(alpha))[0] / scale


def _step_size(count: Floats, relative_change: Floats, cost_change: float) -> float:
    """The fraction of a Newton step to take, or 0 if none raises the likelihood.

    It is the first of 1, 1/2, ... that gains and leaves each visit's mean above a tenth of what it
    was. The whole step changes those means by the proportions `relative_change`, and the expected
    total by `cost_change`.
    """
    size = 1.0
    while size > 1e-9:
        is_inside = size * relative_change.min() > -0.9
        if is_inside and count @ np.log1p(size * relative_change) >= size * cost_change:
            return size
        size /= 2
    return 0.0
