"""The score and information of a likelihood that may have a frailty or fixed effects.

An estimated frailty or fixed effect follows its own counts, and so makes up for part of any change
in their expected total. The counts therefore say less about the coefficients and the baseline than
they would if it were known. The symbols are in __init__.py.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._utils.arrays import cross_products, safe_ratio
from ..._utils.typing import Floats
from ..design import Matrix, gram, group_totals, solve_within
from . import poisson
from .baselines.protocol import Designs
from .factors.protocol import FactorGroups, Point, Step
from .poisson import Information, LikelihoodValue, Problem


@dataclass(frozen=True, eq=False)
class MeanSlopes:
    """The derivatives of the expected total M of each group that shares a frailty or fixed effect.

    They are D = Σ_r M_r z in the coefficients, and G = Σ_r ρ C_r in the baseline's q parameters. G
    would have n_groups × q entries, so the maximisation forms only its products.
    """

    groups: FactorGroups
    # M, (n_groups,); and D', (p, n_groups)
    mean: Floats
    in_coef: Floats
    # ρ, with each run's weight in M; and C
    rate: Floats
    designs: Designs

    @classmethod
    def of(cls, problem: Problem, point: Point, designs: Designs) -> "MeanSlopes":
        groups = point.factor.groups
        run_mean = groups.weighted(point.means.run_mean)
        in_coef = np.empty((len(problem.covariates), groups.size))
        for row, covariate in zip(in_coef, problem.covariates, strict=True):
            row[:] = groups.total(run_mean * covariate)
        return cls(groups, point.mean, in_coef, groups.weighted(point.means.rate), designs)

    def times_baseline(self, of_groups: Floats) -> Floats:
        """The gradient, in the baseline's parameters, of a weighted sum of expected totals.

        `of_groups` has the weight of each group that shares a frailty or fixed effect.
        """
        return self.designs.runs_transposed @ (self.rate * self.groups.by_run(of_groups))

    def log_change(self, coef_step: Floats, baseline_step: Floats) -> Floats:
        """The first-order change in each group's log expected total, for these steps.

        A group, such as a subject or a clinic, shares one frailty or fixed effect.
        """
        by_baseline = self.groups.total(self.rate * (self.designs.runs @ baseline_step))
        return safe_ratio(by_baseline + coef_step @ self.in_coef, self.mean)

    def log_in_coef(self) -> Floats:
        """The derivatives of each group's log expected total in the coefficients; (p, n_groups).

        They are the group's mean covariates, weighted by the expected counts.
        """
        return self.in_coef / self.mean

    @cached_property
    def log_in_baseline(self) -> sparse.csr_array:
        """The derivatives of each group's log expected total in the baseline's parameters."""
        share = self.rate / self.groups.by_run(self.mean)
        return group_totals(self.designs.runs, share, self.groups.grouping)

    def information_lost(self, sensitivity: Floats) -> Information:
        """The information that is lost because the frailties or fixed effects are unknown.

        Its blocks are Σ s D D', Σ s G D' and Σ s G G', where D and G are the derivatives of a
        group's expected total in the coefficients and the baseline. The `sensitivity` s is the
        group's weight times the rate at which its estimated effect falls as that total rises.
        """
        designs, by_run = self.designs, self.groups.by_run
        cb = designs.runs_times(by_run(sensitivity) * self.rate, by_run(self.in_coef))
        cc = gram(designs.runs, self.rate, self.groups.grouping, sensitivity)
        return Information(cross_products(self.in_coef, sensitivity), cb, cc)


@dataclass(frozen=True, eq=False)
class FactorValue(LikelihoodValue):
    """A profile log likelihood with a frailty or fixed effects, and its derivatives at one point.

    The score and information are those of the coefficients, and then of any log frailty variances.
    """

    slopes: MeanSlopes
    # ∂f/∂τ; (k, n_groups)
    parameter_scores: Floats
    # ∂ℓ/∂c; and I_cc⁻¹ times that, the Newton step of c if b and τ stayed; (q,)
    baseline_score: Floats
    baseline_step: Floats


def evaluate(problem: Problem, point: Point) -> LikelihoodValue:
    """The score and information of (b, τ), with c profiled out. The scores are

        ∂ℓ/∂b = Σ_r w z N_r − Σ_g w û D,    ∂ℓ/∂τ = Σ_g w ∂f/∂τ,    ∂ℓ/∂c = Σ_g w (u − û) G.

    The last holds because c maximises the Poisson likelihood for the factors u. The information of
    b and c is that likelihood's, less `information_lost`. There u stands for û, which it equals at
    the maximum. The blocks with τ are I_bτ = Σ t D and I_cτ = Σ t G, for t = w ∂û/∂τ.
    """
    means, weight = point.means, point.factor.groups.weight
    of_factor = point.factor.derivatives(point)
    if of_factor is None:
        return poisson.profile(problem, means)
    assert point.assumed is not None
    designs = means.baseline.designs()
    slopes = MeanSlopes.of(problem, point, designs)

    observed = problem.covariates @ (problem.weight * means.run_count)
    coef_score = observed - slopes.in_coef @ (weight * of_factor.posterior)
    score = np.append(coef_score, of_factor.scores @ weight)
    baseline_score = slopes.times_baseline(weight * (point.assumed - of_factor.posterior))

    known = poisson.information(problem, means, designs)
    lost = slopes.information_lost(weight * point.assumed * of_factor.sensitivity)
    p, t = len(point.coef), weight * of_factor.posterior_slopes
    information = np.empty((len(score), len(score)))
    information[:p, :p], information[p:, p:] = known.bb - lost.bb, of_factor.information
    information[:p, p:] = slopes.in_coef @ t.T
    information[p:, :p] = information[:p, p:].T
    with_baseline = np.column_stack([known.cb - lost.cb, *map(slopes.times_baseline, t)])

    targets = np.column_stack([with_baseline, baseline_score])
    free = means.baseline.free_directions()
    of_baseline, solution, is_singular = _solve_damped(free, known.cc, lost.cc, targets)
    projection, baseline_step = solution[:, :-1], solution[:, -1]
    return FactorValue(
        means,
        designs,
        value=point.value,
        score=score - with_baseline.T @ baseline_step,
        information=information - with_baseline.T @ projection,
        baseline_information=of_baseline,
        projection=projection,
        is_singular=is_singular,
        slopes=slopes,
        parameter_scores=of_factor.scores,
        baseline_score=baseline_score,
        baseline_step=baseline_step,
    )


def step_along(problem: Problem, found: LikelihoodValue, direction: Floats) -> Step:
    """Complete a Newton step with the change that it predicts in each group's log expected total.

    `direction` is the step d of the coefficients and any log frailty variances. The baseline's
    parameters c move with it, by I_cc⁻¹ ∂ℓ/∂c − H d. Without a frailty or fixed effects, there is
    nothing to add.
    """
    p = len(problem.covariates)
    if not isinstance(found, FactorValue):
        return Step(direction, np.empty(0), np.empty(0))
    baseline_step = found.baseline_step - found.projection @ direction
    log_mean = found.slopes.log_change(direction[:p], baseline_step)
    gain = float(found.baseline_score @ found.baseline_step) / problem.n_events
    return Step(direction[:p], direction[p:], log_mean, gain)


def _solve_damped(
    free: Floats | None, known: Matrix, lost: Matrix, targets: Floats
) -> tuple[Matrix, Floats, bool]:
    """Solve for `targets` with the baseline's information, which is `known` − `lost`.

    Return that information, the solution, and whether those two are only stand-ins. Far from the
    maximum the information need not be positive definite. Then less is subtracted, until it is.
    """
    for damping in (1, 0.9, 0.5, 0):
        information = known - damping * lost
        solution = solve_within(free, information, targets)
        if solution is not None:
            return information, solution, damping < 1
    return information, np.zeros_like(targets), True
