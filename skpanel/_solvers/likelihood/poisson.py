"""The Poisson likelihood of counts at visits, with its baseline profiled out.

    ℓ(b, c) = Σ_j w m_j log μ_j − Σ_r w u_r M_r,    μ_j = Σ_k ρ_k ΔΛ_k,    M_r = ρ_r ΔΛ_r,

less terms that are free of b and c. The factor u is known here: it is 1, or whatever climb.py
assumes for a frailty or a fixed effect. The symbols are listed in __init__.py. The steps are
`fit_means`, `information` and `profile`.
"""

from dataclasses import dataclass

import numpy as np

from ..._utils.typing import Floats
from ...data._flat_table import Panel
from ...data._study import Study
from ..design import Matrix, gram, solve_within, times_columns
from ..newton import check_risk
from .baselines.protocol import Baseline, BaselineFit, Designs
from .events import Events


@dataclass(frozen=True, eq=False)
class Problem:
    """The data of a likelihood, and the kind of baseline to fit to them."""

    study: Study[Panel]
    baseline: Baseline
    # z; (p, n_runs). Arithmetic on a few long rows is several times as fast as on many short ones.
    covariates: Floats
    # e; (n_runs,)
    exposure: Floats
    # Σ w m
    n_events: float
    # N_r, if no visit reports several intervals. Otherwise it depends on the point.
    run_count: Floats | None

    @classmethod
    def of(cls, study: Study[Panel], baseline: Baseline) -> "Problem":
        events = baseline.events
        return cls(
            study,
            baseline,
            covariates=np.ascontiguousarray(study.whitening.Z.T),
            exposure=study.y.exposure,
            n_events=float(events.weighted_count.sum()),
            run_count=events.by_run(events.count) if events.visit is None else None,
        )

    @property
    def events(self) -> Events:
        return self.baseline.events

    @property
    def weight(self) -> Floats:
        return self.study.weight


@dataclass(frozen=True, eq=False)
class ExpectedCounts:
    """The expected counts for given coefficients and frailties, with the best baseline for them."""

    baseline: BaselineFit
    # u, for each run or one for all of them
    factor: Floats | float
    # ρ, w u ρ, M_r and N_r; (n_runs,)
    rate: Floats
    risk: Floats
    run_mean: Floats
    run_count: Floats
    # μ; (n_visits,)
    visit_mean: Floats
    # ρ_k / μ, which is ∂ log μ / ∂ΔΛ_k; and m times that, which is n_k / ΔΛ_k; (n_intervals,)
    log_mean_slope: Floats
    count_per_rise: Floats
    # Σ w m log μ
    log_terms: float


def fit_means(
    problem: Problem, coef: Floats, start: BaselineFit | None = None, factor: Floats | float = 1.0
) -> ExpectedCounts:
    """Fit the baseline of the Poisson likelihood at `coef`, and return the expected counts.

    `factor` is a known multiplier of the rates, and `start` an earlier fit to begin from. It raises
    Overflow if a rate is out of range.
    """
    events = problem.events
    rate = problem.exposure * np.exp(coef @ problem.covariates)
    risk = problem.weight * rate * factor
    check_risk(risk)
    interval_rate = rate[events.run]
    if events.visit is None:
        share = np.ones(len(interval_rate))
    else:
        share = interval_rate / events.by_interval(events.by_visit(interval_rate))
    baseline = problem.baseline.fit(risk, share, start)

    visit_mean = events.by_visit(interval_rate * baseline.interval_rise)
    log_mean_slope = interval_rate / events.by_interval(visit_mean)
    count_per_rise = log_mean_slope * events.by_interval(events.count)
    run_count = problem.run_count
    if run_count is None:
        run_count = events.by_run(count_per_rise * baseline.interval_rise)
    return ExpectedCounts(
        baseline,
        factor,
        rate,
        risk,
        run_mean=rate * baseline.run_rise,
        run_count=run_count,
        visit_mean=visit_mean,
        log_mean_slope=log_mean_slope,
        count_per_rise=count_per_rise,
        log_terms=events.log_terms(visit_mean),
    )


def fit_baseline_alone(problem: Problem, start: BaselineFit | None = None) -> ExpectedCounts:
    """Maximise the likelihood of a problem that has no covariates, to the full tolerance."""
    means = fit_means(problem, np.empty(0), start)
    if means.baseline.is_rough:
        return fit_means(problem, np.empty(0), means.baseline)
    return means


@dataclass(frozen=True, eq=False)
class Information:
    """The observed information in blocks, for the p coefficients b and q baseline parameters c.

    `bb` is (p, p), `cb` is (q, p) and `cc` is (q, q).
    """

    bb: Floats
    cb: Floats
    cc: Matrix


def information(problem: Problem, means: ExpectedCounts, designs: Designs) -> Information:
    """The observed information, for fixed u.

        I_bb = Σ_r w u M_r z z'  − Σ_k w n_k d_k d_k'
        I_cb = Σ_r w u ρ C_r z'  − Σ_k w (n_k / ΔΛ_k) A_k d_k'
        I_cc = Σ_j w m g_j g_j'  + the baseline's own curvature,    g_j = Σ_k (ρ_k / μ) A_k

    d_k is z_k less its mean over the visit's intervals, weighted by n. So the sums with d are what
    is lost by not knowing in which interval the events fell, and are 0 if a visit has only one.
    """
    events, baseline = problem.events, means.baseline
    weighted_per_rise = means.count_per_rise * problem.weight[events.run]

    cb = designs.runs_times(means.risk, problem.covariates)
    bb = problem.study.whitening.gram(means.risk * baseline.run_rise)
    if events.visit is not None:
        part_of_visit = means.log_mean_slope * baseline.interval_rise
        deviations = problem.covariates.take(events.run, axis=1)
        for row in deviations:
            row -= events.by_interval(events.by_visit(row * part_of_visit))
        weighted_deviations = deviations * weighted_per_rise
        cb -= times_columns(designs.intervals_transposed, weighted_deviations)
        weighted_deviations *= baseline.interval_rise
        bb -= weighted_deviations @ deviations.T

    cc = gram(designs.intervals, means.log_mean_slope, events.visits, events.weighted_count)
    curvature = baseline.curvature(
        observed=designs.intervals_transposed @ weighted_per_rise,
        expected=designs.runs_transposed @ means.risk,
    )
    return Information(bb, cb, cc if curvature is None else cc + curvature)


@dataclass(frozen=True, eq=False)
class LikelihoodValue:
    """A log likelihood and its derivatives at one point, with the baseline profiled out.

    The point has P parameters: the coefficients, and then any log frailty variances.
    """

    means: ExpectedCounts
    designs: Designs
    # ℓ, without the factorials; its gradient, (P,); and minus its Hessian, (P, P)
    value: float
    score: Floats
    information: Floats
    # I_cc, (q, q); and H, (q, P)
    baseline_information: Matrix
    projection: Floats
    # Whether I_cc is not positive definite, so that H is only a stand-in.
    is_singular: bool


def evaluate(problem: Problem, coef: Floats) -> LikelihoodValue:
    """Fit the baseline for these coefficients, and return the profile likelihood there."""
    return profile(problem, fit_means(problem, coef))


def profile(problem: Problem, means: ExpectedCounts) -> LikelihoodValue:
    """The Poisson profile log likelihood, score and information, with no frailty or fixed effect.

    The score of the coefficients b is the weighted sum of covariates times residuals. It has no
    term for the change in the baseline's parameters c, whose score is 0 at their best. The
    information is I_bb − I_bc I_cc⁻¹ I_cb.
    """
    designs = means.baseline.designs()
    blocks = information(problem, means, designs)
    projection = _projection(blocks, means.baseline.free_directions())
    is_singular = projection is None
    if projection is None:
        projection = np.zeros_like(blocks.cb)
    expected = problem.weight * means.run_mean
    return LikelihoodValue(
        means,
        designs,
        value=means.log_terms - expected.sum(),
        score=problem.covariates @ (problem.weight * means.run_count - expected),
        information=blocks.bb - blocks.cb.T @ projection,
        baseline_information=blocks.cc,
        projection=projection,
        is_singular=is_singular,
    )


def _projection(blocks: Information, free: Floats | None) -> Floats | None:
    """Solve for ``cc⁻¹ cb``, minus the derivative of the best baseline in the coefficients.

    Return None if the baseline's information `cc` is singular.
    """
    projection = solve_within(free, blocks.cc, blocks.cb)
    if projection is not None:
        explained = np.sum(blocks.cb * projection, axis=0)
        if (explained <= 2 * np.diag(blocks.bb)).all():
            return projection
    # Where two places for a jump fit equally well, the profile has a kink and H is unbounded. A
    # wide ridge then gives a step that leaves the kink.
    return solve_within(free, blocks.cc, blocks.cb, ridge=1e-3)
