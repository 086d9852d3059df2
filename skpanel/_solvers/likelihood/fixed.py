"""The Poisson likelihood with a free factor u for each level l, such as a clinic or a subject.

Given b and c, the best factor is û = N / M, for the level's weighted totals. What is left is

    ℓ(b, c) = Σ_j w m log μ + Σ_l N (log û − 1).

That is the gamma frailty's likelihood at an infinite variance, and it is climbed as in frailty.py:
the baseline solves the Poisson problem for factors u, and a Newton step predicts the next u.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._utils.typing import Flags, Floats
from ..design import group_totals
from ..newton import LONGEST_STEP, Maximum, Overflow, newton_step
from . import poisson
from .absorbed import Absorbed
from .baselines.protocol import BaselineFit
from .factors import MeanSlopes, information_lost, solve_damped
from .poisson import ExpectedCounts, Fit, LikelihoodValue, Problem, fit_means

# When all else has settled, a log factor that would still move this far is on its way to ±∞.
RUNAWAY = 0.3


@dataclass(frozen=True, eq=False)
class Point:
    """b, with the baseline that solves the Poisson problem for some factors u near û."""

    coef: Floats
    means: ExpectedCounts
    # u, and M; (n_levels,)
    factor: Floats
    mean: Floats
    # ℓ, without the factorials
    value: float


def _em_step(
    problem: Problem, absorbed: Absorbed, coef: Floats, factor: Floats, start: BaselineFit | None
) -> Point:
    means = fit_means(problem, coef, start, absorbed.levels.by_run(factor))
    mean = absorbed.levels.total(problem.weight * means.run_mean)
    value = means.log_terms + absorbed.count @ (np.log(absorbed.count / mean) - 1)
    return Point(coef, means, factor, mean, float(value))


@dataclass(frozen=True, eq=False)
class FixedEvaluation(LikelihoodValue):
    slopes: MeanSlopes
    # M; (n_levels,)
    mean: Floats
    # I_cc⁻¹ ∂ℓ/∂c, the Newton step of c if b stayed, (q,); and twice what that step would gain
    baseline_step: Floats
    baseline_gain: float

    def coef_slopes(self) -> Floats:
        """∂ log M / ∂b, which is each level's mean of z; (p, n_levels)."""
        return self.slopes.in_coef / self.mean

    @cached_property
    def baseline_slopes(self) -> sparse.csr_array:
        """∂ log M / ∂c; (n_levels, q)."""
        levels = self.slopes.levels
        share = self.slopes.rate / levels.by_run(self.mean)
        return group_totals(self.designs.runs, share, levels.grouping)


def evaluate(problem: Problem, absorbed: Absorbed, point: Point) -> FixedEvaluation:
    """The score and information of b, with the factors and c profiled out.

        ∂ℓ/∂b = Σ_r w z N_r − Σ_l û D,    ∂ℓ/∂c = Σ_l (u − û) G,

    for D = ∂M/∂b and G = ∂M/∂c. The blocks of the information are the Poisson likelihood's, less
    `information_lost` for the sensitivity u / M. A reference level keeps its factor, and so has
    û = u and no sensitivity.
    """
    means = point.means
    designs = means.baseline.designs()
    slopes = MeanSlopes.of(problem, means, designs, absorbed.levels, problem.weight)
    best = np.where(absorbed.is_reference, point.factor, absorbed.count / point.mean)
    coef_score = problem.covariates @ (problem.weight * means.run_count) - slopes.in_coef @ best
    baseline_score = slopes.times_baseline(point.factor - best)

    known = poisson.information(problem, means, designs)
    lost = information_lost(slopes, np.where(absorbed.is_reference, 0, point.factor / point.mean))
    with_baseline = known.cb - lost.cb
    targets = np.column_stack([with_baseline, baseline_score])
    free = means.baseline.free_directions()
    of_baseline, solution, is_singular = solve_damped(free, known.cc, lost.cc, targets)
    projection, baseline_step = solution[:, :-1], solution[:, -1]
    return FixedEvaluation(
        means,
        designs,
        value=point.value,
        score=coef_score - with_baseline.T @ baseline_step,
        information=known.bb - lost.bb - with_baseline.T @ projection,
        baseline_information=of_baseline,
        projection=projection,
        is_singular=is_singular,
        slopes=slopes,
        mean=point.mean,
        baseline_step=baseline_step,
        baseline_gain=float(baseline_score @ baseline_step),
    )


@dataclass(frozen=True, eq=False)
class Step:
    """A Newton step in b, and the change in each log M that it predicts."""

    coef: Floats
    log_mean: Floats

    @classmethod
    def along(
        cls, direction: Floats, found: FixedEvaluation, absorbed: Absorbed, point: Point
    ) -> "Step":
        """The baseline takes up a change that is common to all levels, so that is left out."""
        baseline_step = found.baseline_step - found.projection @ direction
        log_mean = found.slopes.change(direction, baseline_step) / point.mean
        return cls(direction, log_mean - absorbed.average(log_mean))

    def ever_shorter(self) -> Iterator["Step"]:
        """The steps to try in turn.

        A level that shares no jump of a step baseline with the others has a flat likelihood, along
        which Newton's method wants its M at 0. So a step is tried without such leaps too.
        """
        most = LONGEST_STEP / max(np.abs(self.coef).max(initial=0), LONGEST_STEP)
        log_mean = np.clip(most * self.log_mean, -LONGEST_STEP, LONGEST_STEP)
        for size in (1, 1 / 2, 1 / 8):
            yield Step(size * most * self.coef, size * log_mean)
            for leaps in (log_mean < -RUNAWAY, np.abs(log_mean) > RUNAWAY):
                if leaps.any():
                    yield Step(size * most * self.coef, np.where(leaps, 0, size * log_mean))


@dataclass(frozen=True, eq=False, kw_only=True)
class FixedFit(Fit):
    evaluation: FixedEvaluation
    absorbed: Absorbed
    # û; and whether it has no finite estimate, as the baseline has none at the level's times
    factor: Floats
    is_unbounded: Flags


def maximise(
    problem: Problem, absorbed: Absorbed, coef: Floats | None, tol: float, max_iter: int
) -> FixedFit:
    """Newton and EM steps in turn, from the factors of a constant rate."""
    coef = np.zeros(len(problem.covariates)) if coef is None else coef
    watched = problem.weight * problem.study.y.watched * np.exp(coef @ problem.covariates)
    factor = absorbed.count / absorbed.levels.total(watched)
    with np.errstate(all="ignore"):
        point = _em_step(problem, absorbed, coef, factor / absorbed.average(factor), None)
        n_iter = 0
        while True:
            n_iter += 1
            fit, step = _fit_at(problem, absorbed, point, n_iter, tol)
            if fit.maximum.settled or n_iter == max_iter:
                return fit
            # It is as large as the data, and the next step has no use for it.
            del fit
            point = _advance(problem, absorbed, point, step)


def _fit_at(
    problem: Problem, absorbed: Absorbed, point: Point, n_iter: int, tol: float
) -> tuple[FixedFit, Step]:
    found = evaluate(problem, absorbed, point)
    if not np.isfinite(found.information).all():
        raise Overflow
    n_events = problem.n_events
    direction, inverse, flat = newton_step(found.score / n_events, found.information / n_events)
    step = Step.along(direction, found, absorbed, point)
    # The factors are judged by the counts that they leave unexplained, as some may never settle.
    lag = np.abs(absorbed.count - point.factor * point.mean).sum() / n_events
    moves = np.append(np.abs(direction), [lag, found.baseline_gain / n_events])
    settled = bool(moves.max() < tol) and not point.means.baseline.is_rough
    maximum = Maximum(point.coef, n_iter, settled, inverse, flat, direction)
    fit = FixedFit(
        problem=problem,
        evaluation=found,
        maximum=maximum,
        absorbed=absorbed,
        factor=absorbed.count / point.mean,
        is_unbounded=np.abs(step.log_mean) > RUNAWAY,
    )
    return fit, step


def _advance(problem: Problem, absorbed: Absorbed, point: Point, step: Step) -> Point:
    """By the first step that does not lose; or else by a plain EM step, which gains."""
    best, start = absorbed.count / point.mean, point.means.baseline
    for trial in step.ever_shorter():
        factor = best * np.exp(-trial.log_mean)
        try:
            found = _em_step(problem, absorbed, point.coef + trial.coef, factor, start)
        except Overflow:
            continue
        # Over a tiny step, the change in value is lost in rounding.
        if found.value >= point.value - 1e-11 * problem.n_events:
            return found
    return _em_step(problem, absorbed, point.coef, best, start)


def as_exposures(fit: FixedFit, scale: Floats) -> FixedFit:
    """The same maximum with the factors in the exposures, so that its means are the fitted counts.

    Each stratum's baseline is multiplied by its `scale`, which linked strata must share.
    """
    absorbed = fit.absorbed
    factor = fit.factor / scale[absorbed.stratum]
    problem = replace(fit.problem, exposure=fit.problem.exposure * absorbed.levels.by_run(factor))
    point = _em_step(problem, absorbed, fit.maximum.point, np.ones(len(factor)), fit.baseline)
    found = evaluate(problem, absorbed, point)
    return replace(fit, problem=problem, evaluation=found, factor=factor)
