"""Equation (5) of Chiou et al., with shrinkage on the scale of the counts."""

from dataclasses import dataclass

import numpy as np

from .._kernels.self_consistency import frailty_scale
from .._solvers.curves import linear_index
from .._solvers.npmle import check_timed, conditional_npmle
from .._utils.typing import Flags, Floats, Ints
from ..data._study import Study

# The optimality conditions of Φ are pursued to the first tolerance, and must hold to the second.
SHAPE_GOAL, SHAPE_TOL = 1e-4, 1e-3
# No fitted mean exceeds the largest count by this factor unless the scale is infinite.
LARGEST_SCALE = 1e14
MOST_PIECES = 12


@dataclass(frozen=True)
class Evaluation:
    point: Floats
    coef: Floats
    # The equation per subject, the inverse of its covariance, and its length in standard errors.
    value: Floats
    precision: Floats
    size: float
    # The transformed grid, each visit's cell in it, and Λ there.
    log_times: Floats
    cell: Ints
    baseline: Floats
    failure: str | None


def frailties(total: Floats, mean: Floats, shrinkage: float) -> Floats:
    """(m + a) / (Λ + a). Without shrinkage, no events where none are expected gives 1."""
    if shrinkage > 0:
        return (total + shrinkage) / (mean + shrinkage)
    with np.errstate(divide="ignore"):
        return np.divide(total, mean, out=np.ones(len(total)), where=(total > 0) | (mean > 0))


class Equation:
    """Each evaluation estimates Φ on the transformed scale, starting from the last estimate."""

    def __init__(self, study: Study, shrinkage: float) -> None:
        self.study, self.shrinkage = study, shrinkage
        self.centred = np.asfortranarray(study.X - study.whitening.centre)
        self.log_time, self.share = np.log(study.y.time), study.weight / study.weight.sum()
        self.order = np.arange(len(self.log_time), dtype=np.intp)
        # Φ at the visits in order of transformed time. The ranks change little between steps.
        self.sorted_shape: Floats | None = None
        self.n_evaluations, self.timed = 0, check_timed(study.y)

    def __call__(self, point: Floats) -> Evaluation:
        study, panel, Z = self.study, self.study.y, self.study.whitening.Z
        coef = study.whitening.to_raw @ point
        clock = self.log_time + linear_index(self.centred, coef)[panel.subject]
        self.order = self.order[np.argsort(clock[self.order])]
        clock = clock[self.order]
        new = np.ones(len(clock), dtype=bool)
        new[1:] = clock[1:] > clock[:-1]
        place, cell = np.cumsum(new) - 1, np.empty_like(self.order)
        cell[self.order] = place

        shape, stalled = self._shape(clock[new], cell, place, new)
        self.n_evaluations += 1

        reached = panel.at_last_visit(shape[cell])
        scale, ratio, failure = self._scale(reached)
        terms = Z * (ratio - 1)[:, None]
        value = self.share @ terms
        variance = terms.T @ (terms * self.share[:, None]) + 1e-12 * np.eye(len(point))
        precision = study.size * np.linalg.inv(variance)
        size = np.sqrt(value @ precision @ value)
        return Evaluation(
            point, coef, value, precision, size, clock[new], cell, scale * shape, failure or stalled
        )

    def _shape(
        self, log_times: Floats, cell: Ints, place: Ints, new: Flags
    ) -> tuple[Floats, str | None]:
        """Φ on the transformed grid, and why it did not converge, if it did not."""
        npmle, exposure = conditional_npmle(self.study.y, self.study.weight, cell, self.timed)
        if self.sorted_shape is not None:
            npmle.start_from(self.sorted_shape[new])
        if not npmle.solve(exposure, 0, SHAPE_GOAL, 30) and npmle.violation > SHAPE_TOL:
            npmle.solve(exposure, 0, SHAPE_TOL)
        shape = npmle.values()
        self.sorted_shape = shape[place]
        return shape, npmle.failure(SHAPE_TOL)

    def _scale(self, reached: Floats) -> tuple[float, Floats, str | None]:
        """The c for which the frailties under Λ = c Φ have mean 1, and those frailties."""
        total, a = self.study.y.total, self.shrinkage
        early = (total > 0) & (reached < 1 / LARGEST_SCALE)
        if a == 0:
            informative = (total > 0) | (reached > 0)
            ratio = total / np.maximum(reached, 1 / LARGEST_SCALE)
            scale = self.share @ ratio / (self.share @ informative)
            ratio, infinite = np.where(informative, ratio / scale, 1), early.any()
        else:
            limit = LARGEST_SCALE * total.max()
            scale = frailty_scale(total, reached, self.share, a, limit)
            ratio, infinite = frailties(total, min(scale, limit) * reached, a), scale > limit
            ratio /= self.share @ ratio
        if not infinite:
            return scale, ratio, None
        failure = (
            f"{early.sum()} subjects have events within a follow-up so short that the fitted "
            "baseline is still 0, which makes their frailty explode. Raise shrinkage, or leave out "
            "the shortest follow-ups."
        )
        return scale, ratio, failure


class JoinedEquation(Equation):
    """The equation with Φ linear between the times of a schedule, which makes it continuous.

    Small coefficients leave the transformed times in clusters. The likelihood then says nothing
    of how a step function rises within a cluster, though the equation turns on just that.
    """

    def _shape(
        self, log_times: Floats, cell: Ints, place: Ints, new: Flags
    ) -> tuple[Floats, str | None]:
        panel, weight = self.study.y, self.study.weight * self.timed
        shares = np.linspace(0, 1, MOST_PIECES + 1)[1:-1]
        knots = np.unique(np.append(0, np.quantile(panel.time, shares, method="lower")))
        knots = knots[knots < panel.grid[-1]]
        pieces = np.clip(np.exp(log_times)[:, None] - knots, 0, np.diff(knots, append=np.inf))
        some = (panel.count > 0) & self.timed[panel.subject]
        rises = (pieces[cell] - panel.at_previous_visit(pieces[cell]))[some]
        reached = pieces[panel.at_last_visit(cell)[self.timed]]
        count, total = (
            (weight[panel.subject] * panel.count)[some],
            (weight * panel.total)[self.timed],
        )
        slopes = np.ones(len(knots))
        for _ in range(1000):
            gain = count / (rises @ slopes) @ rises
            before, slopes = slopes, slopes * gain / (total / (reached @ slopes) @ reached + 1e-300)
            if np.abs(slopes - before).max() < SHAPE_GOAL * slopes.max():
                return pieces @ slopes / (pieces[-1] @ slopes), None
        return pieces @ slopes / (pieces[-1] @ slopes), "The baseline did not converge. Raise tol."
