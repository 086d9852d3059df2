"""The one algorithm that maximises every likelihood of counts. The symbols are in __init__.py.

It is given a `Problem`, which has what was observed and the kind of baseline, and a first `Guess`,
which has the kind of factor. Since ∂f/∂M = −û, the best baseline is that of the Poisson likelihood
with û as a known factor of the rate. Fitting those two in turn is the EM algorithm, which creeps.
So a Newton step in all the parameters predicts the û that the next fit of the baseline assumes:

1. Fit the baseline to the Poisson likelihood, for the guessed b and the assumed factors u.
2. Find the score and information of b and τ there, with the baseline profiled out.
3. Find the Newton step. Stop if the factor's rule says that it is short enough.
4. Otherwise do 1 and 2 at each of the factor's trials in turn, until one does not lose. Go to 3.
"""

from dataclasses import replace

import numpy as np

from ..newton import Maximum, Overflow, is_finite, newton_step
from .baselines.protocol import BaselineFit
from .derivatives import evaluate, step_along
from .factors.protocol import Guess, Point, Step
from .fit import Fit
from .poisson import LikelihoodValue, Problem, fit_means


def maximise(problem: Problem, guess: Guess, tol: float, max_iter: int) -> Fit:
    """Maximise the likelihood over the coefficients, baseline and any frailty or fixed effects.

    Raise Overflow if it cannot be computed at the starting `guess`.
    """
    # A trial may overflow. That is noticed from its results, and the trial is dropped.
    with np.errstate(all="ignore"):
        return _climb(problem, guess, tol, max_iter)


def _climb(problem: Problem, guess: Guess, tol: float, max_iter: int) -> Fit:
    point, found = _arrive(problem, fit_point(problem, guess))
    n_iter, n_events = 1, problem.n_events
    while True:
        direction, inverse, flat = newton_step(found.score / n_events, found.information / n_events)
        step = step_along(problem, found, direction)
        factor, baseline = point.factor, point.means.baseline
        settled = factor.is_settled(point, step, tol)
        if (settled and not baseline.is_rough) or n_iter == max_iter:
            break
        # The evaluation is as large as the data, and the next step has no use for it.
        del found
        if settled:
            # Only the baseline's fit was rough. Finish it, and look at the step again.
            again = Guess(point.coef, factor, point.assumed, baseline)
            point, found = _arrive(problem, fit_point(problem, again))
        elif moved := _advance(problem, point, step):
            point, found = moved
            del moved
            # A frailty that vanishes leaves the Poisson likelihood, whose climb is counted afresh.
            n_iter = n_iter + 1 if type(point.factor) is type(factor) else 1
        else:
            # No trial gains, so the climb ends here without having settled.
            found = evaluate(problem, point)
            break
    # Only a flat direction that involves b makes a coefficient infinite.
    in_coef = flat[: len(point.coef)]
    flat = in_coef[:, in_coef.any(axis=0)]
    maximum = Maximum(point.coef, n_iter, settled, inverse, flat, direction)
    return Fit(problem, point, found, maximum, step)


def fit_point(problem: Problem, guess: Guess, latest: BaselineFit | None = None) -> Point:
    """Fit the baseline for the guess's coefficients and frailties, and find the log likelihood.

    This is the M step of EM. Fixed effects are treated as frailties are. The fit starts from the
    guess's own baseline, or else from `latest`.
    """
    factor, groups = guess.factor, guess.factor.groups
    by_run = 1.0 if guess.assumed is None else groups.by_run(guess.assumed)
    means = fit_means(problem, guess.coef, guess.baseline or latest, by_run)
    mean = groups.total(groups.weighted(means.run_mean))
    value = means.log_terms + factor.terms(mean)
    return Point(guess.coef, factor, guess.assumed, mean, means, value)


def _advance(problem: Problem, point: Point, step: Step) -> tuple[Point, LikelihoodValue] | None:
    """Try the Newton step and then safer ones, and take the first that keeps the likelihood up.

    Return the new point and the derivatives there, or None if every trial loses or overflows.
    """
    latest = point.means.baseline
    for guess in point.factor.trials(point, step):
        try:
            trial = fit_point(problem, guess, latest)
            latest = trial.means.baseline
            if trial.value >= guess.least_value:
                return _arrive(problem, trial, guess.is_whole_step)
        except Overflow:
            continue
    return None


def _arrive(
    problem: Problem, point: Point, is_whole_step: bool = True
) -> tuple[Point, LikelihoodValue]:
    """Let any frailty revise its variance at a new point, and differentiate the likelihood there.

    Return the revised point and its derivatives.
    """
    factor = point.factor.revised(point.mean, is_whole_step)
    if type(factor) is not type(point.factor):
        point = fit_point(problem, Guess(point.coef, factor), point.means.baseline)
    elif factor is not point.factor:
        value = point.means.log_terms + factor.terms(point.mean)
        point = replace(point, factor=factor, value=value)
    found = evaluate(problem, point)
    if not is_finite(found):
        raise Overflow
    return point, found
