"""One more factor of the rate for each level of a grouping, which follows the level's own counts.

A gamma frailty's posterior mean is such a factor, u = (ν + N) / (ν + M), with subjects as the
levels. So is a fixed effect, u = N / M. Either makes up for part of any change in M, so the counts
say less of b and c than they would if u were known. No indicator of a level is ever built.
"""

from dataclasses import dataclass

import numpy as np

from ..._utils.arrays import cross_products, sum_by
from ..._utils.typing import Floats, Ints
from ..design import Grouping, Matrix, gram, solve_within
from .baselines.protocol import Designs
from .poisson import ExpectedCounts, Information, Problem


@dataclass(frozen=True, eq=False)
class FactorGroups:
    """The runs, in groups that share a factor. `label` is None if each run is its own."""

    label: Ints | None
    size: int
    grouping: Grouping

    @classmethod
    def of(cls, label: Ints) -> "FactorGroups":
        size = int(label.max()) + 1
        if np.array_equal(label, np.arange(len(label))):
            return cls(None, size, Grouping())
        return cls(label, size, Grouping.by(label, size))

    def total(self, of_runs: Floats) -> Floats:
        return of_runs if self.label is None else sum_by(self.label, of_runs, self.size)

    def by_run(self, of_levels: np.ndarray) -> np.ndarray:
        return of_levels if self.label is None else of_levels.take(self.label, axis=-1)


@dataclass(frozen=True, eq=False)
class MeanSlopes:
    """The derivatives of each level's mean M: D = Σ_r M_r z in b, and G = Σ_r ρ C_r in c.

    G would have n_levels × q entries, so only its products are formed.
    """

    levels: FactorGroups
    # D'; (p, n_levels)
    in_coef: Floats
    # ρ, and C
    rate: Floats
    designs: Designs

    @classmethod
    def of(
        cls,
        problem: Problem,
        means: ExpectedCounts,
        designs: Designs,
        levels: FactorGroups,
        weight: Floats | float = 1.0,
    ) -> "MeanSlopes":
        """Where a level has several subjects, its M is a total with each run's `weight`."""
        run_mean = weight * means.run_mean
        in_coef = np.empty((len(problem.covariates), levels.size))
        for row, covariate in zip(in_coef, problem.covariates, strict=True):
            row[:] = levels.total(run_mean * covariate)
        return cls(levels, in_coef, weight * means.rate, designs)

    def times_baseline(self, of_levels: Floats) -> Floats:
        """G'v, for a vector v with an entry for each level; (q,)."""
        return self.designs.runs_transposed @ (self.rate * self.levels.by_run(of_levels))

    def change(self, coef_step: Floats, baseline_step: Floats) -> Floats:
        """The change of each M, to first order; (n_levels,)."""
        by_baseline = self.levels.total(self.rate * (self.designs.runs @ baseline_step))
        return by_baseline + coef_step @ self.in_coef


def information_lost(slopes: MeanSlopes, sensitivity: Floats) -> Information:
    """What the factors take from the information: Σ s D D', Σ s G D' and Σ s G G'.

    The `sensitivity` s is −w ∂u/∂M; (n_levels,).
    """
    designs, levels = slopes.designs, slopes.levels
    cb = designs.runs_times(levels.by_run(sensitivity) * slopes.rate, levels.by_run(slopes.in_coef))
    cc = gram(designs.runs, slopes.rate, levels.grouping, sensitivity)
    return Information(cross_products(slopes.in_coef, sensitivity), cb, cc)


def solve_damped(
    free: Floats | None, known: Matrix, lost: Matrix, targets: Floats
) -> tuple[Matrix, Floats, bool]:
    """I_cc, I_cc⁻¹ `targets`, and whether they are only stand-ins.

    Far from the maximum I_cc need not be positive definite. With less taken from it, it is.
    """
    for damping in (1, 0.9, 0.5, 0):
        information = known - damping * lost
        solution = solve_within(free, information, targets)
        if solution is not None:
            return information, solution, damping < 1
    return information, np.zeros_like(targets), True
