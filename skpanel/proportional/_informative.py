"""Estimators that let visits and follow-up depend on an unobserved frailty."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._cautions import WarningKind
from .._solvers.assumptions.deaths import check_deaths_by_rates
from .._solvers.assumptions.drop_out import check_last_counts
from .._solvers.assumptions.finding import Finding
from .._solvers.assumptions.whole_counts import USE_CONDITIONAL, check_whole
from .._solvers.conditional_shape import (
    check_last_visits,
    check_timed,
    conditional_npmle,
    last_identified_cell,
    timed_subjects,
)
from .._solvers.convergence import ITERATION_LIMIT, MORE_ITERATIONS
from .._solvers.curves import MeanCurve, Steps
from .._solvers.likelihood.totals import eventless_group, poisson_regression
from .._utils.docs import documented
from .._utils.messages import Text
from .._utils.params import check_choice, check_positive
from .._utils.typing import Floats
from ..base import MeanModel, Solution, SolutionT, check_events
from ..data._flat_table import Panel
from ..data._study import Study
from ..exceptions import ConvergenceWarning, DataWarning
from ._base import ProportionalRegressor, warm_start
from ._imputation import EventImputation

# A subject's total is divided by the share of the baseline that it reached. Below this share it
# would dominate the regression, so it is left out.
SMALLEST_SHAPE = 0.005
# A resample may take this many times `max_iter`. One fit in 200 needs over 100 rounds, so most
# bootstraps would otherwise lose a resample.
MORE_IN_A_RESAMPLE = 5

EARLY_LEAVERS = WarningKind(
    "early-leavers-left-out",
    DataWarning,
    meaning="The conditional likelihood model divides each subject's count by the share of the "
    "baseline that was reached at the last visit, and leaves out subjects for whom that share is "
    "nearly 0. Those are over a tenth of the subjects, or have over a fiftieth of the events.",
    finding="{n_left_out} of {n_subjects} subjects {n_left_out:was|were} last seen before the "
    "baseline reached {share:.1%} of its total, and {n_left_out:is|are} left out of the "
    "regression.",
    cures=["Use {estimator:AugmentedEquationRegressor}, which keeps all subjects."],
)
MOSTLY_EARLY_LEAVERS = WarningKind(
    "most-subjects-left-out",
    ConvergenceWarning,
    meaning="The conditional likelihood model left out more than half of the subjects, because "
    "its baseline was still nearly 0 at their last visits. The coefficients rest on the few who "
    "stayed, so the fit counts as failed.",
    finding=EARLY_LEAVERS.finding,
    cures=EARLY_LEAVERS.cures,
)


@dataclass(kw_only=True)
class ConditionalSolution(Solution):
    # The number of subjects who left too early to enter the regression.
    n_excluded: int


@dataclass(kw_only=True)
class AugmentedSolution(Solution):
    """The fit of the augmented estimating equations, with the settings that resamples must keep."""

    # The covariates at which shrink_to="baseline" reads the baseline.
    origin: Floats
    # The a in a subject's frailty (m + a) / (M + a).
    shrinkage: float


class _InformativeVisits(ProportionalRegressor[SolutionT], MeanModel[SolutionT]):
    """The base of the estimators for informative visits: a mean function and a test of drop-out."""

    _allows_informative_visits = True

    def _test_assumptions(self, study: Study[Panel], solution: Solution) -> list[Finding]:
        assert solution.curve is not None
        found = check_last_counts(study, solution.curve, solution.coef)
        return found + check_deaths_by_rates(study, solution.curve)


@documented
class ConditionalLikelihoodRegressor(_InformativeVisits[ConditionalSolution]):
    """Proportional means under informative visits (Huang, Wang and Zhang, 2006).

    The shape Φ of the baseline comes from the likelihood conditional on each subject's total,
    which is free of the frailty. The totals, divided by Φ at the last visit, are then regressed
    on the covariates. Subjects whose Φ is below 0.005 are left out of that regression.

    Parameters
    ----------
    max_iter : int, default=100
        The most Newton steps.
    tol : float, default=1e-6
        The tolerance for the standardised coefficients and for the optimality conditions of Φ.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        Logarithms of mean ratios. :class:`Bootstrap` gives standard errors.
    n_excluded_ : int
        The number of subjects left out of the regression. They have almost no follow-up, so there
        is a warning only if they are a tenth of the subjects or have a fiftieth of the events.
    {fitted}

    Examples
    --------
    >>> from skpanel import ConditionalLikelihoodRegressor
    >>> from skpanel.datasets import make_monotone_index
    >>> X, y = make_monotone_index(2000, coef=[-0.5, 0.3], random_state=0)
    >>> ConditionalLikelihoodRegressor().fit(X, y).coef_.round(1)
    array([-0.5,  0.3])
    """

    def __init__(self, *, max_iter: int = 100, tol: float = 1e-6) -> None:
        self.max_iter = max_iter
        self.tol = tol

    def _solve(self, study: Study[Panel], start: Solution | None) -> ConditionalSolution:
        check_events(study.y)
        panel, whitening = study.y, study.whitening
        timed = check_timed(panel)
        end = last_identified_cell(panel, study.weight, panel.cell, timed)
        timed &= panel.last_visit <= panel.grid[end]
        npmle, exposure = conditional_npmle(panel, study.weight, panel.cell, timed)
        npmle.solve(exposure, 0, self.tol)
        shape = npmle.values()
        reached = panel.at_last_visit(shape[panel.cell])
        kept = reached >= SMALLEST_SHAPE
        total = panel.total[kept] / reached[kept]
        maximum, level = poisson_regression(
            whitening.Z[kept],
            total,
            study.weight[kept],
            warm_start(study, start),
            self.tol,
            self.max_iter,
        )

        coef = whitening.to_raw @ maximum.point
        solution = ConditionalSolution(
            coef,
            maximum.n_iter,
            maximum.failure(study) or npmle.failure(self.tol),
            curve=MeanCurve(Steps.through(panel.grid, level * shape), coef, whitening.centre),
            n_excluded=int(np.sum(~kept)),
        )
        solution.cautions += check_last_visits(study.weight, panel.last_visit, panel.grid[end])
        copies, events = study.copies, study.copies * panel.total
        early, n = copies[~kept & (panel.n_visits > 0)].sum(), copies.sum()
        if 10 * early > n or 50 * events[~kept].sum() > events.sum():
            is_most = 2 * early > n
            kind = MOSTLY_EARLY_LEAVERS if is_most else EARLY_LEAVERS
            caution = kind(n_left_out=round(early), n_subjects=round(n), share=SMALLEST_SHAPE)
            if is_most:
                solution.failure = caution
            else:
                solution.cautions.append(caution)
        return solution

    def _store(self, solution: ConditionalSolution) -> None:
        super()._store(solution)
        self.n_excluded_ = solution.n_excluded


@documented
class AugmentedEquationRegressor(_InformativeVisits[AugmentedSolution]):
    """Proportional means under informative follow-up (Wang, Ma and Yan, 2013).

    Events after a subject's last visit are imputed at the subject's own rate, and the completed
    counts are regressed on the covariates, until the two agree.

    Parameters
    ----------
    shrinkage : "auto" or float, default="auto"
        The a in a subject's frailty (m + a) / (M + a), for a total m and a prior mean M. "auto" is
        min(0.1, 3 m̄ n^(−2/3)) for n subjects with a mean total of m̄, so that its bias under
        informative drop-out vanishes as studies grow.
    shrink_to : {"fitted", "baseline"}, default="fitted"
        M is the subject's own fitted total or, as in the R package spef, the baseline at X = 0.
        That pulls every subject towards X = 0: it is biased when events are rare, and depends on
        how X is coded.
    max_iter : int, default=100
        The most rounds of imputation. A resample may take five times as many.
    tol : float, default=1e-6
        The tolerance for the standardised coefficients and for the baseline.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        Logarithms of mean ratios. :class:`Bootstrap` gives standard errors.
    origin_ : ndarray of shape (n_features,)
        Where ``shrink_to="baseline"`` reads the baseline: at 0, but for a column that lies further
        from 0 than its own range, such as a calendar year, at its mean.
    shrinkage_ : float
        The shrinkage that was used, which matters when `shrinkage` is "auto".
    {fitted}

    Examples
    --------
    >>> from skpanel import AugmentedEquationRegressor
    >>> from skpanel.datasets import make_monotone_index
    >>> X, y = make_monotone_index(2000, coef=[-0.5, 0.3], random_state=0)
    >>> AugmentedEquationRegressor().fit(X, y).coef_.round(1)
    array([-0.5,  0.3])
    """

    _as_released: ClassVar = {"shrink_to": "baseline"}

    def __init__(
        self,
        *,
        shrinkage: float | str = "auto",
        shrink_to: str = "fitted",
        max_iter: int = 100,
        tol: float = 1e-6,
    ) -> None:
        self.shrinkage = shrinkage
        self.shrink_to = shrink_to
        self.max_iter = max_iter
        self.tol = tol

    def _check_params(self) -> None:
        super()._check_params()
        check_choice("shrink_to", self.shrink_to, ("fitted", "baseline"))
        if self.shrinkage != "auto":
            check_positive(Text("{argument:shrinkage}, if not 'auto',"), self.shrinkage)

    def _solve(self, study: Study[Panel], start: AugmentedSolution | None) -> AugmentedSolution:
        check_events(study.y)
        panel, weight, whitening = study.y, study.weight, study.whitening
        origin = _origin(study) if start is None else start.origin
        shrinkage = self._shrinkage(study) if start is None else start.shrinkage
        imputation = EventImputation(study, shrinkage, self.tol)
        if self.shrink_to == "fitted":
            rounds = imputation.towards_fitted(warm_start(study, start))
        else:
            rounds = imputation.towards_baseline(warm_start(study, start), origin)
        latest = next(rounds)
        n_iter = 1
        most = self.max_iter if start is None else MORE_IN_A_RESAMPLE * self.max_iter
        while n_iter < most and latest.gap >= self.tol:
            latest = next(rounds)
            n_iter += 1

        maximum = latest.maximum
        npmle = imputation.npmle
        coef = whitening.to_raw @ maximum.point
        failure = eventless_group(study) or maximum.failure(study)
        if latest.gap >= self.tol and npmle.violation < np.inf:
            failure = failure or ITERATION_LIMIT(
                what="imputation", n_iter=n_iter, cures=[MORE_ITERATIONS]
            )
        failure = failure or npmle.failure(self.tol)
        steps = Steps.through(panel.grid, latest.level * npmle.values())
        curve = MeanCurve(steps, coef, whitening.centre)
        solution = AugmentedSolution(
            coef, n_iter, failure, curve=curve, origin=origin, shrinkage=shrinkage
        )
        if start is None:
            by_unit = "how far each subject's rate is shrunk, and with it this model's estimates"
            solution.cautions += check_whole(panel.count, by_unit, USE_CONDITIONAL)
        timed = timed_subjects(panel)
        if start is None and timed.any():
            end = last_identified_cell(panel, weight, panel.cell, timed)
            solution.cautions += check_last_visits(study.weight, panel.last_visit, panel.grid[end])
        return solution

    def _store(self, solution: AugmentedSolution) -> None:
        super()._store(solution)
        self.origin_ = solution.origin
        self.shrinkage_ = solution.shrinkage

    def _shrinkage(self, study: Study[Panel]) -> float:
        """The constant a in a subject's frailty, (observed + a) / (expected + a).

        It is the one that was given, or the automatic one for this study.
        """
        if not isinstance(self.shrinkage, str):
            return self.shrinkage
        mean = np.average(study.y.total, weights=study.weight)
        return min(0.1, 3 * mean * study.size ** (-2 / 3))


def _origin(study: Study[Panel]) -> Floats:
    """The covariates at which to read the baseline: 0, or the mean of a column far from 0."""
    low, high = study.X.min(axis=0), study.X.max(axis=0)
    return np.where(np.maximum(low, -high) > high - low, study.whitening.centre, 0)
