"""Each run's part of the scores, and so its influence on the estimates.

A subject's part is the total over its runs. None of them includes the weight w. With fixed effects,
each score is freed of the factor's: it loses the run's residual, times its level's slope of log M.
"""

import numpy as np
from scipy import sparse

from ..._utils.arrays import offsets_of, safe_ratio
from ..._utils.typing import Floats
from ..design import SHORT_BASELINE, is_best_dense, scaled_rows, solve_within
from .fixed import FixedEvaluation
from .poisson import Fit, LikelihoodValue, Problem


def point_scores(fit: Fit) -> Floats:
    """z (N_r − u M_r); and, with a frailty, ∂f/∂log θ on one run of each subject. (n_runs, P)"""
    problem, p = fit.problem, len(fit.problem.covariates)
    by_parameter = np.empty((len(fit.evaluation.score), len(problem.weight)))
    covariates, at = problem.covariates, fit.evaluation
    if isinstance(at, FixedEvaluation):
        covariates = covariates - at.slopes.levels.by_run(at.coef_slopes())
    np.multiply(covariates, _residuals(at), out=by_parameter[:p])
    if fit.frailties is not None:
        by_parameter[p:] = fit.frailties.scores_by_run()
    return by_parameter.T


def baseline_scores(problem: Problem, at: LikelihoodValue) -> Floats | sparse.csr_array:
    """Each run's score of c, Σ_k (n_k / ΔΛ_k) A_k − u ρ C_r; (n_runs, q). It is dense if small.

    The levels' part is left to `level_scores`.
    """
    means, designs = at.means, at.designs
    first = offsets_of(np.bincount(problem.events.run, minlength=len(means.rate)))
    observed = scaled_rows(designs.intervals, means.count_per_rise, first)
    rate = means.factor * means.rate
    if not is_best_dense(designs.runs):
        return sparse.csr_array(observed - scaled_rows(designs.runs, rate))
    # In place and in turn, since a large fit holds the most at this point.
    scores = observed.toarray()
    del observed
    scores -= (designs.runs_by_parameter * rate).T
    return scores


def level_scores(at: FixedEvaluation, directions: Floats) -> Floats:
    """What the levels' factors take from the score of c, times directions (q, k); (k, n_runs)."""
    return at.slopes.levels.by_run((at.baseline_slopes @ directions).T) * _residuals(at)


def _add_baseline_scores(
    total: Floats, problem: Problem, at: LikelihoodValue, directions: Floats
) -> None:
    """Add to `total`, (k, n_runs), the whole score of c times directions (q, k)."""
    scores = baseline_scores(problem, at).T
    # A few at a time, so that no second array of that size is made.
    for first in range(0, len(total), SHORT_BASELINE):
        some = slice(first, first + SHORT_BASELINE)
        total[some] += directions[:, some].T @ scores
        if isinstance(at, FixedEvaluation):
            total[some] -= level_scores(at, directions[:, some])


def influence(fit: Fit) -> Floats:
    """The derivative of β in each run's weight; (n_runs, p).

    It is the inverse information times the efficient score: the point's, less H' times that of c.
    """
    to_raw = fit.problem.study.whitening.to_raw
    steps = fit.inverse_information[:, : len(to_raw)] @ to_raw.T
    return _scores_along(fit, steps, -fit.evaluation.projection @ steps)


def _scores_along(fit: Fit, of_point: Floats, of_baseline: Floats) -> Floats:
    """Each run's scores times k directions, with the parts (P, k) and (q, k); (n_runs, k)."""
    study, at, p = fit.problem.study, fit.evaluation, len(fit.problem.covariates)
    along = study.whitening.times(of_point[:p])
    if isinstance(at, FixedEvaluation):
        along -= at.slopes.levels.by_run(of_point.T @ at.coef_slopes())
    along *= _residuals(at)
    if fit.frailties is not None:
        scores = fit.frailties.scores_by_run()
        for row, steps in zip(along, of_point[p:].T, strict=True):
            row += steps @ scores
    _add_baseline_scores(along, fit.problem, at, of_baseline)
    return along.T


def influence_on(fit: Fit, in_coef: Floats, in_baseline: Floats, in_variance: Floats) -> Floats:
    """Each run's influence on k functions with these derivatives in β, c and log θ; (n_runs, k).

    It is the run's scores times x = I⁻¹g, whose parts `JointCovariance.variances` sets out.
    """
    problem, at = fit.problem, fit.evaluation
    held = solve_within(fit.baseline.free_directions(), at.baseline_information, in_baseline.T)
    if held is None:
        raise ValueError("The baseline's information is singular. Use a simpler baseline.")
    in_point = -in_baseline @ at.projection
    in_point += np.hstack([in_coef @ problem.study.whitening.to_raw, in_variance])
    steps = in_point @ fit.inverse_information
    directions = held.T - steps @ at.projection.T
    return _scores_along(fit, steps.T, directions.T)


def working_model(fit: Fit) -> tuple[Floats, Floats | None]:
    """For the small-sample correction: each run's weight and, with a frailty, Pearson residuals.

    The weight is the expected information. The observed one would inflate a large count twice.
    """
    frailties, run_mean = fit.frailties, fit.means.run_mean
    if frailties is None:
        return run_mean, None
    dispersion = frailties.dispersion
    weight = run_mean / dispersion[frailties.of_run]
    if len(frailties.variance) > 1:
        return weight, None
    return weight, safe_ratio(
        frailties.count - frailties.mean, np.sqrt(frailties.mean * dispersion)
    )


def scores_of_added(problem: Problem, at: LikelihoodValue, added: Floats) -> Floats:
    """The efficient scores, at 0, of columns (n_runs, k) added to a fit of the baseline alone.

    The columns must be constant over each visit's intervals.
    """
    cross = at.designs.runs_transposed @ (added * at.means.risk[:, None])
    free = at.means.baseline.free_directions()
    projection = solve_within(free, at.baseline_information, cross)
    scores = added * _residuals(at)[:, None]
    if projection is not None:
        _add_baseline_scores(scores.T, problem, at, -projection)
    return scores


def _residuals(at: LikelihoodValue) -> Floats:
    return at.means.run_count - at.means.factor * at.means.run_mean
