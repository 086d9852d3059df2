"""The likelihood with a gamma frailty of variance θ: its score, its information and its maximum.

    ℓ(b, log θ, c) = Σ_j w m log μ + Σ_i w f(N_i, M_i, θ),

with f as in negative_binomial.py, and the symbols of __init__.py. Since ∂f/∂M is minus the
frailty's posterior mean û, the scores of b and c are those of the Poisson likelihood with the
factor u = û. So, given û, the baseline solves the Poisson problem. On its own that EM step creeps,
so a Newton step in all the parameters predicts û for the next one.

Where each type of event has its own frailty, i stands for a subject's events of one type, and θ is
that type's. A θ of 0 is no parameter for as long as it stays there.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._utils.arrays import renumbered, safe_ratio
from ..._utils.typing import Floats, Ints
from ..newton import LONGEST_STEP, Maximum, Overflow, newton_step
from . import poisson
from .baselines.protocol import BaselineFit
from .factors import FactorGroups, MeanSlopes, information_lost, solve_damped
from .negative_binomial import (
    Frailties,
    Totals,
    best_variance,
    frailty_terms,
    posterior_mean,
    variance_derivatives,
)
from .poisson import ExpectedCounts, Fit, LikelihoodValue, Problem, fit_means

# A log θ to within this serves where more steps will follow.
ROUGH = 0.1


@dataclass(frozen=True, eq=False)
class Subjects:
    """The runs that share each frailty, and their total counts."""

    levels: FactorGroups
    totals: Totals
    # For each θ: the frailties that have it, and their totals.
    kinds: list[tuple[slice, Totals]]

    @classmethod
    def of(cls, problem: Problem, types: Ints | None = None) -> "Subjects":
        """`types` numbers each run's type of event, if each type has its own frailty."""
        study = problem.study
        if types is None:
            totals = Totals.of(study.by_subject(study.y.total), study.subject_weight)
            return cls(FactorGroups.of(study.subject), totals, [(slice(None), totals)])
        levels = FactorGroups.of(renumbered(types * len(study.subject_row) + study.subject))
        one_run = np.unique(levels.by_run(np.arange(levels.size)), return_index=True)[1]
        count, weight = levels.total(study.y.total), study.weight[one_run]
        ends = np.cumsum(np.bincount(types[one_run]))
        parts = map(slice, np.append(0, ends), ends)
        kinds = [(part, Totals.of(count[part], weight[part])) for part in parts]
        return cls(levels, Totals.of(count, weight), kinds)

    def each_kind(self, variance: Floats) -> Iterator[tuple[slice, Totals, float]]:
        for (part, totals), own in zip(self.kinds, np.atleast_1d(variance), strict=True):
            yield part, totals, float(own)

    def for_each(self, variance: Floats) -> Floats:
        """Each frailty's θ; or one for all."""
        if len(self.kinds) == 1:
            return variance
        return np.repeat(variance, [len(totals.count) for _, totals in self.kinds])

    def posterior(self, mean: Floats, variance: Floats) -> Floats:
        """û."""
        return posterior_mean(self.totals, mean, self.for_each(variance))

    def terms(self, mean: Floats, variance: Floats) -> float:
        """Σ w f."""
        kinds = self.each_kind(variance)
        return sum(frailty_terms(totals, mean[part], own) for part, totals, own in kinds)

    def best_variance(self, mean: Floats, start: Floats) -> Floats:
        kinds = self.each_kind(start)
        return np.array(
            [best_variance(totals, mean[part], own, ROUGH) for part, totals, own in kinds]
        )


@dataclass(frozen=True, eq=False)
class Point:
    """b and θ, with the baseline that solves the Poisson problem for some factors u near û."""

    coef: Floats
    variance: Floats
    means: ExpectedCounts
    # u, and M; (n_subjects,)
    factor: Floats
    mean: Floats
    # ℓ, without the factorials
    value: float


@dataclass(frozen=True, eq=False)
class Score:
    """The gradient of ℓ."""

    # In b, (p,); in each log θ; and in c, (q,)
    coef: Floats
    variance: Floats
    baseline: Floats


def score(
    problem: Problem, subjects: Subjects, point: Point, slopes: MeanSlopes, variance_scores: Floats
) -> Score:
    """The gamma frailty's score. With D = ∂M/∂b and G = ∂M/∂c:

        ∂ℓ/∂b     = Σ_r w z (N_r − û M_r) = Σ_r w z N_r − Σ_i w û D_i
        ∂ℓ/∂log θ = Σ_i w ∂f/∂log θ,  whose terms come from `variance_derivatives`
        ∂ℓ/∂c     = Σ_i w (u − û) G_i

    The last holds because c solves the Poisson problem with the factors u.
    """
    weight = subjects.totals.weight
    posterior = subjects.posterior(point.mean, point.variance)
    parts = [part for part, _, own in subjects.each_kind(point.variance) if own > 0]
    observed = problem.covariates @ (problem.weight * point.means.run_count)
    return Score(
        coef=observed - slopes.in_coef @ (weight * posterior),
        variance=np.array([weight[part] @ variance_scores[part] for part in parts]),
        baseline=slopes.times_baseline(weight * (point.factor - posterior)),
    )


@dataclass(frozen=True, eq=False)
class FrailtyEvaluation(LikelihoodValue):
    """Its point is (b, log θ)."""

    slopes: MeanSlopes
    # ∂f/∂log θ; (n_subjects,)
    variance_scores: Floats
    # I_cc⁻¹ ∂ℓ/∂c, the Newton step of c if b and θ stayed; (q,)
    baseline_step: Floats


def evaluate(problem: Problem, subjects: Subjects, point: Point) -> FrailtyEvaluation:
    """The score and information of (b, log θ), with c profiled out.

    The blocks of b and c are the Poisson likelihood's, less `information_lost` for the sensitivity

        s = −w ∂û/∂M = w û θ / (1 + θM),

    in which u stands for û; the two agree at the maximum. Those with τ = log θ are

        I_bτ = Σ t D,    I_cτ = Σ t G,    t = w ∂û/∂τ = w θ (N − M) / (1 + θM)².
    """
    totals, means, variance = subjects.totals, point.means, subjects.for_each(point.variance)
    designs = means.baseline.designs()
    slopes = MeanSlopes.of(problem, means, designs, subjects.levels)
    dispersion = 1 + variance * point.mean
    sensitivity = totals.weight * point.factor * variance / dispersion
    known = poisson.information(problem, means, designs)
    lost = information_lost(slopes, sensitivity)

    kinds = [kind for kind in subjects.each_kind(point.variance) if kind[2] > 0]
    p, variance_scores = len(point.coef), np.zeros(len(point.mean))
    of_point = np.zeros((p + len(kinds), p + len(kinds)))
    of_point[:p, :p] = known.bb - lost.bb
    columns: list[Floats] = [known.cb - lost.cb]
    for k, (part, own_totals, own) in enumerate(kinds, p):
        mean = point.mean[part]
        variance_scores[part], of_point[k, k] = variance_derivatives(own_totals, mean, own)
        in_variance = np.zeros(len(point.mean))
        in_variance[part] = own_totals.weight * own * (own_totals.count - mean)
        in_variance /= dispersion**2
        of_point[:p, k] = of_point[k, :p] = slopes.in_coef @ in_variance
        columns.append(slopes.times_baseline(in_variance))
    with_baseline = np.column_stack(columns)
    gradient = score(problem, subjects, point, slopes, variance_scores)

    targets = np.column_stack([with_baseline, gradient.baseline])
    free = means.baseline.free_directions()
    of_baseline, solution, is_singular = solve_damped(free, known.cc, lost.cc, targets)
    projection, baseline_step = solution[:, :-1], solution[:, -1]
    return FrailtyEvaluation(
        means,
        designs,
        value=point.value,
        score=np.append(gradient.coef, gradient.variance) - with_baseline.T @ baseline_step,
        information=of_point - with_baseline.T @ projection,
        baseline_information=of_baseline,
        projection=projection,
        is_singular=is_singular,
        slopes=slopes,
        variance_scores=variance_scores,
        baseline_step=baseline_step,
    )


@dataclass(frozen=True, eq=False)
class Step:
    """A Newton step in b and log θ, and the change in each log M that it predicts."""

    coef: Floats
    log_variance: Floats
    log_mean: Floats

    @classmethod
    def along(cls, direction: Floats, found: FrailtyEvaluation, point: Point) -> "Step":
        """With a step d of (b, log θ), c moves by I_cc⁻¹ ∂ℓ/∂c − H d."""
        baseline_step = found.baseline_step - found.projection @ direction
        p, log_variance = len(point.coef), np.zeros(len(point.variance))
        log_variance[point.variance > 0] = direction[p:]
        change = found.slopes.change(direction[:p], baseline_step)
        return cls(direction[:p], log_variance, safe_ratio(change, point.mean))

    def longest(self) -> float:
        """The largest move of a parameter."""
        return float(np.abs(np.append(self.coef, self.log_variance)).max())


@dataclass(frozen=True, eq=False)
class Start:
    """A guess of b and of θ, which may be 0; and the Poisson baseline and M_r at that b."""

    coef: Floats
    variance: Floats | float
    baseline: BaselineFit
    run_mean: Floats

    @classmethod
    def at(cls, coef: Floats, means: ExpectedCounts, variance: Floats | float = 0.0) -> "Start":
        return cls(coef, variance, means.baseline, means.run_mean)


def maximise(
    problem: Problem, start: Start, tol: float, max_iter: int, types: Ints | None = None
) -> Fit:
    """Newton and EM steps in turn. If the best θ is 0, the fit is the Poisson one."""
    subjects, p = Subjects.of(problem, types), len(start.coef)
    mean = subjects.levels.total(start.run_mean)
    variance = subjects.best_variance(mean, np.resize(start.variance, len(subjects.kinds)))
    point = _em_step(problem, subjects, start.coef, variance, mean, start.baseline)
    is_full_step = True
    n_iter = 0
    while True:
        n_iter += 1
        if not is_full_step or point.variance.min() < 1e-3:
            point = _with_best_variance(subjects, point)
        if not point.variance.any():
            return poisson.maximise(problem, point.coef, tol, max_iter, point.means.baseline)
        found = evaluate(problem, subjects, point)
        direction, inverse, flat = newton_step(
            found.score / problem.n_events, found.information / problem.n_events
        )
        step = Step.along(direction, found, point)
        settled = _is_settled(subjects, point, step, tol)
        if settled or n_iter == max_iter:
            flat_in_coef = flat[:p, flat[:p].any(axis=0)]
            maximum = Maximum(point.coef, n_iter, settled, inverse, flat_in_coef, direction)
            return Fit(problem, found, maximum, _frailties(subjects, point, found))
        # It is as large as the data, and the next step has no use for it.
        del found
        point, is_full_step = _advance(problem, subjects, point, step)


def _frailties(subjects: Subjects, point: Point, found: FrailtyEvaluation) -> Frailties:
    sizes = [len(totals.count) for _, totals in subjects.kinds]
    return Frailties(
        point.variance,
        of_run=subjects.levels.by_run(np.arange(subjects.levels.size)),
        kind=np.repeat(np.arange(len(sizes)), sizes),
        count=subjects.totals.count,
        mean=point.mean,
        scores=found.variance_scores,
    )


def _em_step(
    problem: Problem,
    subjects: Subjects,
    coef: Floats,
    variance: Floats,
    predicted_mean: Floats,
    start: BaselineFit,
) -> Point:
    """Fit the baseline, with the posterior means for this prediction of M as the factors."""
    factor = subjects.posterior(predicted_mean, variance)
    means = fit_means(problem, coef, start, subjects.levels.by_run(factor))
    mean = subjects.levels.total(means.run_mean)
    value = means.log_terms + subjects.terms(mean, variance)
    return Point(coef, variance, means, factor, mean, value)


def _advance(problem: Problem, subjects: Subjects, point: Point, step: Step) -> tuple[Point, bool]:
    """The next point, and whether it took the whole step.

    A step that loses is shortened. What is left in the end is a plain EM step, which gains.
    """
    longest = max(step.longest(), np.abs(step.log_mean).max())
    most = LONGEST_STEP / max(longest, LONGEST_STEP)
    start = point.means.baseline
    for size in (most, most / 2, most / 8):
        coef = point.coef + size * step.coef
        variance = point.variance * np.exp(size * step.log_variance)
        predicted_mean = point.mean * np.exp(size * step.log_mean)
        try:
            trial = _em_step(problem, subjects, coef, variance, predicted_mean, start)
        except Overflow:
            continue
        # Over a tiny step, the change in value is lost in rounding.
        if trial.value >= point.value - 1e-11 * abs(trial.value) or step.longest() < 1e-3:
            return trial, size == 1
        start = trial.means.baseline
    return _em_step(problem, subjects, point.coef, point.variance, point.mean, start), False


def _with_best_variance(subjects: Subjects, point: Point) -> Point:
    variance = subjects.best_variance(point.mean, point.variance)
    value = point.means.log_terms + subjects.terms(point.mean, variance)
    return replace(point, variance=variance, value=value)


def _is_settled(subjects: Subjects, point: Point, step: Step, tol: float) -> bool:
    """Whether the step is short, and u is û. A factor common to all subjects is the baseline's."""
    lag = np.log(point.factor / subjects.posterior(point.mean, point.variance))
    # A slight variance is known only roughly, and matters as little.
    in_variance = step.log_variance * np.minimum(1, point.variance)
    moves = np.concatenate([step.coef, in_variance, [step.log_mean.std(), lag.std()]])
    return bool(np.abs(moves).max() < 10 * tol) and not point.means.baseline.is_rough
