"""The accelerated mean estimator."""

from dataclasses import dataclass

import numpy as np

from .._cautions import Caution, WarningKind
from .._solvers.assumptions.deaths import FOR_RATIOS, check_deaths_by_rates
from .._solvers.assumptions.drop_out import check_last_counts
from .._solvers.assumptions.finding import Finding
from .._solvers.assumptions.whole_counts import USE_CONDITIONAL, check_whole
from .._solvers.conditional_shape import check_last_visits, last_identified_cell
from .._solvers.curves import AcceleratedCurve, Steps
from .._solvers.likelihood.totals import eventless_group
from .._utils.arrays import distinct_rows
from .._utils.docs import documented
from .._utils.params import check_count, check_positive
from .._utils.typing import CovariatesLike, Floats, TargetLike, WeightsLike
from ..base import Expected, MeanModel, Regressor, Route, Solution, check_events
from ..data._flat_table import Panel
from ..data._study import Study
from ..data._weights_and_groups import check_weights
from ..exceptions import AssumptionWarning, ConvergenceWarning
from ._equation import AcceleratedEquation, PiecewiseLinearEquation, frailties
from ._spectral import solve

# The solver aims at the first share of `tol` in a fit, and at the second in a resample. Going from
# the second to the first is half of the work, and moves the spread of resamples by less than 1%.
GOAL, RESAMPLE_GOAL = 0.1, 0.5

_SHORT_FOLLOW_UP = (
    "Subjects with events in a very short follow-up make it jump. Raise {argument:shrinkage}."
)
_NO_ROOT = (
    "A flat baseline, or a schedule of few visit times, can leave it without a root. Raise "
    "{argument:max_iter}, or use a proportional means model."
)
EQUATION_NOT_SOLVED = WarningKind(
    "equation-not-solved",
    ConvergenceWarning,
    meaning="The accelerated mean model's estimating equation is a step function, and the solver "
    "found no coefficients that bring it near 0. Those that are reported are the best that it "
    "tried.",
    finding="The estimating equation did not converge: it is still {size:,.2f} standard errors "
    "from 0.",
    cures=[_SHORT_FOLLOW_UP, _NO_ROOT],
)
COARSE_SCHEDULE = WarningKind(
    "coarse-schedule",
    AssumptionWarning,
    meaning="The accelerated mean model uses only the order of the visit times after the "
    "covariates have rescaled them. With few distinct times, a wide range of coefficients gives "
    "the same order, however many subjects there are.",
    finding="The visits fall on only {n_times} transformed {n_times:time|times}, so the "
    "coefficients are identified only to within about {gap:.1g}.",
    cures=["With a fixed schedule and discrete covariates, use a proportional means model."],
)


@dataclass(kw_only=True)
class AcceleratedSolution(Solution):
    # The length of the estimating equation at the estimate, in its own standard errors.
    equation_size: float


@documented
class AcceleratedMeanRegressor(Regressor[AcceleratedSolution], MeanModel[AcceleratedSolution]):
    """The accelerated mean model under informative visits (Chiou, Xu, Yan and Huang, 2018).

    A subject's expected count is Z Λ(t exp(X @ coef)). The frailty Z has mean 1 and any law, and
    visits may depend on it in any way. The last visit is taken as the end of follow-up.

    Parameters
    ----------
    shrinkage : float, default=0.1
        The a in a subject's frailty (m + a) / (Λ + a), for a total m and the fitted mean Λ at the
        last visit. 0 gives the paper's equation (5), which short follow-up can break.
    max_iter : int, default=200
        The most evaluations of the equation.
    tol : float, default=0.25
        The equation is a step function, and may have no root. The fit has converged when
        `equation_size_` is below this; the solver aims at a tenth of it, or half in a resample.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        Logarithms of the factors by which time runs faster. :class:`SmoothedBootstrap` gives
        standard errors.
    equation_size_ : float
        The length of the estimating equation at `coef_`, in its own standard errors. If the
        equation jumps across 0 there, it is the least length between the two sides.
    frailty_ : ndarray of shape (n_subjects,)
        Each subject's estimated frailty, on the scale of mean 1.
    frailty_variance_ : float
        The variance of Z, by moments, without the Poisson noise that `frailty_` carries.
    {fitted}

    Examples
    --------
    >>> from skpanel import AcceleratedMeanRegressor
    >>> from skpanel.datasets import make_accelerated_mean
    >>> X, y = make_accelerated_mean(2000, case="II", random_state=0)
    >>> AcceleratedMeanRegressor().fit(X, y).coef_.round()
    array([-1., -1.])
    """

    _has_ratios = _allows_informative_visits = True
    _resampler = "SmoothedBootstrap"

    def __init__(self, *, shrinkage: float = 0.1, max_iter: int = 200, tol: float = 0.25) -> None:
        self.shrinkage = shrinkage
        self.max_iter = max_iter
        self.tol = tol

    def _check_params(self) -> None:
        check_positive("shrinkage", self.shrinkage, or_zero=True)
        check_count("max_iter", self.max_iter, 1)
        check_positive("tol", self.tol)

    def _solve(self, study: Study[Panel], start: Solution | None) -> AcceleratedSolution:
        check_events(study.y)
        study = study.canonical()
        equation = AcceleratedEquation(study, self.shrinkage)
        origin = np.zeros(len(study.names))
        first = origin if start is None or start.failure else study.whitening.from_raw(start.coef)
        goal = self.tol * (GOAL if start is None else RESAMPLE_GOAL)
        best, n_iter = solve(equation, first, goal, self.tol, self.max_iter)
        if best.size > self.tol and not best.failure:
            # A step baseline is arbitrary between the times of a schedule, so try a piecewise
            # linear one. Its root is accepted if the visit times cannot tell it from the best point
            # so far.
            linear, _ = solve(
                PiecewiseLinearEquation(study, self.shrinkage),
                best.point,
                goal,
                self.tol,
                self.max_iter,
            )
            if linear.size <= self.tol and np.linalg.norm(linear.point - best.point) < _resolution(
                study
            ):
                best = linear

        failure = eventless_group(study) or best.failure
        if best.size > self.tol and not failure:
            failure = EQUATION_NOT_SOLVED(size=float(best.size), cures=[_likely_cure(study)])
        rescaled = best.rescaled
        end = last_identified_cell(study.y, study.weight, rescaled.cell, equation.timed)
        baseline = Steps.through(
            rescaled.log_times[: end + 1], best.scale * best.shape[: end + 1], -np.inf
        )
        reached = rescaled.log_times[study.y.at_last_visit(rescaled.cell)] - rescaled.log_times[end]
        curve = AcceleratedCurve(baseline, best.coef, study.whitening.centre)
        size = float(best.size)
        solution = AcceleratedSolution(best.coef, n_iter, failure, curve=curve, equation_size=size)
        solution.cautions += check_last_visits(study.weight, np.exp(np.minimum(reached, 1)), 1)
        if not failure:
            solution.cautions += _check_schedule(study, rescaled.log_times)
        if start is None:
            by_unit = "the subjects' frailties, and with them this model's estimates"
            solution.cautions += check_whole(study.y.count, by_unit, USE_CONDITIONAL)
        return solution

    def _store(self, solution: AcceleratedSolution) -> None:
        super()._store(solution)
        self.equation_size_ = solution.equation_size

    def _test_assumptions(self, study: Study[Panel], solution: Solution) -> list[Finding]:
        assert solution.curve is not None
        found = check_last_counts(study, solution.curve, None)
        return found + check_deaths_by_rates(study, solution.curve, FOR_RATIOS)

    def _describe_study(
        self,
        study: Study[Panel],
        X: CovariatesLike | None,
        y: TargetLike,
        sample_weight: WeightsLike | None,
    ) -> None:
        super()._describe_study(study, X, y, sample_weight)
        expected = Expected(Route.of(self).mean_function(), X, np.asarray(y))
        panel = expected.panel
        mean = expected.curve.at(expected.index, panel.last_visit)
        self.frailty_ = frailties(panel.total, mean, self.shrinkage)
        weight = check_weights(sample_weight, len(panel))
        self.frailty_variance_ = _frailty_variance(panel.total, mean, weight)


def _resolution(study: Study[Panel]) -> float:
    """How closely the visit times can determine the coefficients.

    It is half the widest gap between the logarithms of the central 90% of the visit times.
    """
    low, high = np.quantile(study.y.time, [0.05, 0.95])
    central = study.y.grid[(study.y.grid >= low) & (study.y.grid <= high)]
    return float(np.diff(np.log(central)).max(initial=0)) / 2


def _likely_cure(study: Study[Panel]) -> str:
    """The advice to give for this study when the estimating equation could not be solved.

    It depends on whether any subject has events within a very short follow-up.
    """
    panel = study.y
    is_short = panel.last_visit < 0.05 * np.median(panel.last_visit)
    return _SHORT_FOLLOW_UP if (is_short & (panel.total > 0)).any() else _NO_ROOT


def _check_schedule(study: Study[Panel], log_times: Floats) -> list[Caution]:
    """Warn if the rescaled times are so few that their gaps exceed the sampling error.

    Only the order of those times matters, so the coefficients can move freely within the gaps.
    """
    pattern = distinct_rows(study.X)[1][study.y.subject]
    # Coefficients of exactly 0 tie times that any others would tell apart.
    n_times = len(np.unique(pattern * len(study.y.grid) + study.y.cell))
    gap = np.ptp(log_times) / (n_times - 1)
    if gap <= 2 / np.sqrt(study.size):
        return []
    return [COARSE_SCHEDULE(n_times=n_times, gap=float(gap))]


def _frailty_variance(total: Floats, mean: Floats, weight: Floats) -> float:
    """Estimate the variance of the frailty Z from the moment E[(m − Λ)² − m] = Λ² Var Z.

    Here m is a subject's `total` and Λ its fitted `mean`. Subjects count about equally, except that
    those with a small Λ count less.
    """
    weight = weight * (mean > 0) / (mean + 0.5) ** 2
    return max(float(weight @ ((total - mean) ** 2 - total) / (weight @ mean**2)), 0.0)
