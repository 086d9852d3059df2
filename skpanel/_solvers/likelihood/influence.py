"""The scores of a likelihood, and the influences on its estimates, for each run.

A run is a stretch of one subject's time with constant covariates. A subject's part is the total
over its runs, and none of them includes the subject's weight. With fixed effects, each score is
adjusted for the fitted factor of the run's level: it loses the run's residual times the derivative
of that level's log expected total.
"""

import numpy as np
from scipy import sparse

from ..._utils.arrays import offsets_of, safe_ratio
from ..._utils.typing import Floats
from ..design import SHORT_BASELINE, is_best_dense, scaled_rows, solve_within
from .derivatives import MeanSlopes
from .fit import Fit
from .poisson import LikelihoodValue, Problem


def point_scores(fit: Fit) -> Floats:
    """The scores of the coefficients and any log frailty variances, by row of the panel.

    A row's score of the coefficients is its covariates times its observed less its fitted count.
    """
    covariates, p = fit.problem.covariates, len(fit.problem.covariates)
    by_parameter = np.empty((len(fit.evaluation.score), len(fit.problem.weight)))
    if (levels := fit.level_slopes) is not None:
        covariates = covariates - levels.groups.by_run(levels.log_in_coef())
    np.multiply(covariates, _residuals(fit.evaluation), out=by_parameter[:p])
    by_parameter[p:] = fit.parameter_scores()
    return by_parameter.T


def baseline_scores(problem: Problem, at: LikelihoodValue) -> Floats | sparse.csr_array:
    """The scores of the baseline's parameters, by row of the panel. The matrix is dense if small.

    In the symbols of __init__.py, a row is Σ_k (n_k / ΔΛ_k) A_k − u ρ C_r. It is not adjusted for
    fixed effects: `level_scores` is what must be subtracted for them.
    """
    means, designs = at.means, at.designs
    first = offsets_of(np.bincount(problem.events.run, minlength=len(means.rate)))
    observed = scaled_rows(designs.intervals, means.count_per_rise, first)
    rate = means.factor * means.rate
    if not is_best_dense(designs.runs):
        return sparse.csr_array(observed - scaled_rows(designs.runs, rate))
    # A large fit uses the most memory here, so only one dense array is made at a time.
    scores = observed.toarray()
    del observed
    scores -= (designs.runs_by_parameter * rate).T
    return scores


def level_scores(at: LikelihoodValue, levels: MeanSlopes, directions: Floats) -> Floats:
    """What to subtract from each panel row's baseline score because fixed effects are estimated.

    It is taken along the k columns of `directions`, in the baseline's parameters; (k, n_runs).
    """
    return levels.groups.by_run((levels.log_in_baseline @ directions).T) * _residuals(at)


def _add_baseline_scores(
    total: Floats,
    problem: Problem,
    at: LikelihoodValue,
    directions: Floats,
    levels: MeanSlopes | None = None,
) -> None:
    """Add to `total` each panel row's baseline score along the k columns of `directions`.

    `total` is (k, n_runs). With `levels`, the scores are adjusted for fixed effects.
    """
    scores = baseline_scores(problem, at).T
    # A few directions at a time, so that no second array as large as `total` is made.
    for first in range(0, len(total), SHORT_BASELINE):
        some = slice(first, first + SHORT_BASELINE)
        total[some] += directions[:, some].T @ scores
        if levels is not None:
            total[some] -= level_scores(at, levels, directions[:, some])


def influence(fit: Fit) -> Floats:
    """The derivative of the coefficients in the weight of each row of the panel; (n_runs, p).

    It is the inverse information times the efficient score, which is the score of the coefficients
    and any frailty variances, less its projection on the baseline's score.
    """
    to_raw = fit.problem.study.whitening.to_raw
    steps = fit.inverse_information[:, : len(to_raw)] @ to_raw.T
    return _scores_along(fit, steps, -fit.evaluation.projection @ steps)


def _scores_along(fit: Fit, of_point: Floats, of_baseline: Floats) -> Floats:
    """Each panel row's scores along k directions in all the parameters; (n_runs, k).

    The columns of `of_point` are the directions' parts in the coefficients and any log frailty
    variances, and those of `of_baseline` are their parts in the baseline's parameters.
    """
    study, at, p = fit.problem.study, fit.evaluation, len(fit.problem.covariates)
    along = study.whitening.times(of_point[:p])
    if (levels := fit.level_slopes) is not None:
        along -= levels.groups.by_run(of_point[:p].T @ levels.log_in_coef())
    along *= _residuals(at)
    if len(scores := fit.parameter_scores()):
        for row, steps in zip(along, of_point[p:].T, strict=True):
            row += steps @ scores
    _add_baseline_scores(along, fit.problem, at, of_baseline, levels)
    return along.T


def influence_on(fit: Fit, in_coef: Floats, in_baseline: Floats, in_variance: Floats) -> Floats:
    """Each panel row's influence on k functions of the estimates; (n_runs, k).

    The arguments hold each function's derivatives g in the coefficients, the baseline's parameters
    and any log frailty variances. The influence is the row's scores times x = I⁻¹g, for the
    information I. The docstring of `JointCovariance.variances` has the formulas for x.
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
    """Each panel row's weight in the small-sample correction, and subjects' Pearson residuals.

    A row's weight is its expected information, since the observed one would inflate a large count
    twice. The residuals are None unless each subject has a single frailty.
    """
    frailty, run_mean, mean = fit.frailties, fit.means.run_mean, fit.point.mean
    if frailty is None:
        return run_mean, None
    dispersion = frailty.dispersion(mean)
    weight = run_mean / frailty.groups.by_run(dispersion)
    if len(frailty.variance) > 1:
        return weight, None
    return weight, safe_ratio(frailty.count - mean, np.sqrt(mean * dispersion))


def scores_of_added(problem: Problem, at: LikelihoodValue, added: Floats) -> Floats:
    """Each panel row's efficient scores, for a test of adding covariates to a fit without any.

    The `added` covariates, (n_runs, k), must be constant over each visit's intervals.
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
