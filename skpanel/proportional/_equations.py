"""The estimators of proportional means by estimating equations that need no baseline."""

from dataclasses import dataclass

import numpy as np

from .._cautions import Caution, WarningKind
from .._solvers.assumptions.attendance import check_attendance
from .._solvers.assumptions.deaths import check_deaths_by_totals
from .._solvers.assumptions.drop_out import check_drop_out_by_totals
from .._solvers.assumptions.finding import Finding
from .._solvers.assumptions.visits import (
    ROUGH,
    check_follow_up,
    check_modelled_visits,
    check_visits,
    equal_visit_rates,
    raw_estimate,
)
from .._solvers.cox import rate_model
from .._solvers.isotonic import VisitSets
from .._solvers.newton import Maximum
from .._solvers.profile import Profile, fit_profile
from .._solvers.uncertainty.leverage import ALONE
from .._utils.arrays import safe_ratio
from .._utils.docs import documented
from .._utils.messages import Text
from .._utils.params import check_choice
from .._utils.typing import Floats
from ..base import Solution, check_events
from ..data._flat_table import Panel
from ..data._study import Study
from ..exceptions import DataWarning
from ._base import ClosedForm, warm_start
from ._sun_wei import Dropout, solve_sun_wei

_ONLY_SHARED_TIMES = (
    "{argument:visits='conditional'} compares only subjects who are seen at the very same time."
)
_SHARE_TIMES = "Use {argument:visits='modelled'}, or round the times to the schedule of the study."
FEW_SHARED_TIMES = WarningKind(
    "few-shared-times",
    DataWarning,
    meaning="The conditional equations of Hu, Sun and Wei learn nothing from a visit at a time "
    "when nobody else is seen. Most visits are of that kind, so most of the data go unused.",
    finding="Only {share:.0%} of the visits are at a shared time. " + _ONLY_SHARED_TIMES,
    cures=[_SHARE_TIMES],
)


@dataclass(kw_only=True)
class EquationSolution(Solution):
    """The result of a fit, with any auxiliary models, which the tests of assumptions reuse."""

    # The Andersen–Gill model of the visits.
    visits: Profile | None
    # The Cox model of follow-up time.
    dropout: Dropout | None = None


class _EquationRegressor(ClosedForm[EquationSolution]):
    """What the estimators of Sun and Wei and of Hu, Sun and Wei share."""

    def _visit_model(self, study: Study[Panel]) -> Profile:
        """Fit the Andersen–Gill model of the rate of visits."""
        return rate_model(study, np.ones(len(study.y.time)), self.tol, self.max_iter)

    def _solution(
        self,
        study: Study[Panel],
        main: Maximum,
        influence: Floats | None,
        fitted: Floats,
        visits: Profile | None,
    ) -> EquationSolution:
        """Build the solution: the `main` equation's root, less any visit model's coefficients.

        `influence` is each subject's influence on that root, or None for a resample, which needs no
        standard errors. `fitted` holds the means for the small-sample correction.
        """
        # With a visit model, the main equation has estimated β + γ.
        point = main.point if visits is None else main.point - visits.maximum.point
        coef = study.whitening.to_raw @ point
        solution = EquationSolution(coef, main.n_iter, main.failure(study), visits=visits)
        maxima = [main]
        if visits is not None:
            maxima.append(visits.maximum)
            solution.failure = solution.failure or visits.maximum.failure(study, "visit model's ")
            solution.cautions += check_follow_up(study.y)
        if influence is not None:
            if visits is not None:
                influence = influence - visits.influence()
            on_coef = influence @ study.whitening.to_raw.T
            self._add_errors(solution, study, on_coef, fitted, *maxima)
        return solution


@documented
class SunWeiRegressor(_EquationRegressor):
    """Proportional means by the estimating equation of Sun and Wei (2000).

    Each subject contributes the sum of its cumulative counts over its visits. That sum grows with
    the number of visits and the length of follow-up, so the estimate is biased unless they are
    free of the covariates or adjusted for.

    Parameters
    ----------
    adjust : {None, "visits", "both"}, default=None
        "visits" subtracts the covariates' effect on the rate of visits, from an Andersen–Gill
        model. "both" also weights each count by the inverse chance of still being followed, from
        a Cox model of follow-up time.
    {newton}
    {small_sample}
    {weight_type}

    Attributes
    ----------
    {ratios}
    {fitted}

    Examples
    --------
    >>> from skpanel import SunWeiRegressor
    >>> from skpanel.datasets import make_monotone_index
    >>> X, y = make_monotone_index(5000, coef=[-0.5, 0.3], random_state=0)
    >>> SunWeiRegressor(adjust="visits").fit(X, y).coef_.round(1)
    array([-0.5,  0.3])
    """

    def __init__(
        self,
        *,
        adjust: str | None = None,
        max_iter: int = 100,
        tol: float = 1e-8,
        small_sample: bool = True,
        weight_type: str = "frequency",
    ) -> None:
        self.adjust = adjust
        self.max_iter = max_iter
        self.tol = tol
        self.small_sample = small_sample
        self.weight_type = weight_type

    def _check_params(self) -> None:
        super()._check_params()
        check_choice("adjust", self.adjust, (None, "visits", "both"))

    def _solve(self, study: Study[Panel], start: Solution | None) -> EquationSolution:
        check_events(study.y)
        dropout = Dropout(study, self.tol, self.max_iter) if self.adjust == "both" else None
        visits = None if self.adjust is None else self._visit_model(study)
        main, influence = solve_sun_wei(study, dropout, self.tol, self.max_iter, start is None)
        solution = self._solution(study, main, influence, np.ones(len(study.y)), visits)
        if dropout is not None and not solution.failure:
            solution.failure = dropout.profile.maximum.failure(study, "follow-up model's ")
        solution.dropout = dropout
        return solution

    def _residual_weight(self, mean: Floats) -> Floats:
        return safe_ratio(1, mean)

    def _test_assumptions(self, study: Study[Panel], solution: EquationSolution) -> list[Finding]:
        visits = solution.visits

        def estimate(study: Study[Panel]) -> tuple[Floats, Floats]:
            main, influence = solve_sun_wei(study, solution.dropout, *ROUGH)
            assert influence is not None
            if visits is None:
                return raw_estimate(study, main.point, influence)
            point = main.point - visits.maximum.point
            return raw_estimate(study, point, influence - visits.influence())

        # The estimate of the bias from visits is noisy. Unequal rates of visits often show well
        # before it does, so they count as evidence too.
        evidence = [equal_visit_rates(study)] if visits is None else []
        return [
            *check_visits(study, estimate, *evidence),
            *check_drop_out_by_totals(study, solution.coef),
            *check_attendance(study),
            *check_deaths_by_totals(study, solution.coef),
        ]


@documented
class HuSunWeiRegressor(_EquationRegressor):
    """Proportional means by the estimating equations of Hu, Sun and Wei (2003).

    At each visit, the subject's covariates are compared with those of a set of other subjects,
    with the cumulative count as the weight.

    Parameters
    ----------
    visits : {"conditional", "modelled"}, default="conditional"
        "conditional" compares with those seen at that very time. It needs no model of the visits,
        but needs shared visit times. "modelled" compares with all who are still followed, and
        subtracts the covariates' effect on the rate of visits.
    {newton}
    {small_sample}
    {weight_type}

    Attributes
    ----------
    {ratios}
    {fitted}

    Examples
    --------
    >>> from skpanel import HuSunWeiRegressor
    >>> from skpanel.datasets import make_monotone_index
    >>> X, y = make_monotone_index(5000, coef=[-0.5, 0.3], random_state=0)
    >>> HuSunWeiRegressor(visits="modelled").fit(X, y).coef_.round(1)
    array([-0.5,  0.3])
    """

    def __init__(
        self,
        *,
        visits: str = "conditional",
        max_iter: int = 100,
        tol: float = 1e-8,
        small_sample: bool = True,
        weight_type: str = "frequency",
    ) -> None:
        self.visits = visits
        self.max_iter = max_iter
        self.tol = tol
        self.small_sample = small_sample
        self.weight_type = weight_type

    def _check_params(self) -> None:
        super()._check_params()
        check_choice("visits", self.visits, ("conditional", "modelled"))

    def _solve(self, study: Study[Panel], start: Solution | None) -> EquationSolution:
        check_events(study.y)
        panel = study.y
        if self.visits == "conditional":
            # Whiten first, so that the error for a constant column comes before that for unshared
            # times.
            _ = study.whitening
            cautions = _check_shared(panel)
            visits = None
            sets = VisitSets.of(panel, study.weight)
            profile = fit_profile(study, sets, warm_start(study, start), self.tol, self.max_iter)
        else:
            cautions = []
            visits = self._visit_model(study)
            profile = rate_model(study, panel.cumulative, self.tol, self.max_iter)
        influence = None
        if start is None:
            corrects_sets = visits is None and self.small_sample
            influence = _left_out_of_sets(study, profile) if corrects_sets else profile.influence()
        solution = self._solution(
            study, profile.maximum, influence, profile.evaluation.mean, visits
        )
        solution.cautions += cautions
        return solution

    def _test_assumptions(self, study: Study[Panel], solution: EquationSolution) -> list[Finding]:
        found = (
            [] if self.visits == "conditional" else check_modelled_visits(study, solution.visits)
        )
        found += check_drop_out_by_totals(study, solution.coef) + check_attendance(study)
        return found + check_deaths_by_totals(study, solution.coef)


def _left_out_of_sets(study: Study[Panel], profile: Profile) -> Floats:
    """Each subject's influence, with each visit compared only with the others at its time.

    The plain influences compare a visit with a set that includes itself. Where only a few visits
    share a time, that makes them far too small.
    """
    panel = study.y
    at = profile.evaluation
    steps = at.baseline
    i = panel.subject
    own = study.weight / study.copies * at.rate
    # The sandwich already corrects for a subject's share of the whole study, so that part is taken
    # out of the factor.
    whole = own / (study.weight @ at.rate)
    share = own[i] / steps.size[panel.cell]
    factor = (1 - whole[i]) / np.maximum(1 - share, 1 - ALONE)
    residual = factor * (panel.cumulative - at.rate[i] * steps.level[panel.cell])
    terms = (profile.Z[i] - at.set_mean[panel.cell]) * residual[:, None]
    return panel.by_subject(terms) @ profile.maximum.inverse / profile.n_events


def _check_shared(panel: Panel) -> list[Caution]:
    """Warn if few visits share their time with another visit, and refuse if none can be used."""
    shared = np.bincount(panel.cell)[panel.cell] > 1
    if not panel.cumulative[shared].any():
        fault = "No visit time after an event is shared by two subjects."
        raise ValueError(Text(f"{fault} {_ONLY_SHARED_TIMES} {_SHARE_TIMES}"))
    return [FEW_SHARED_TIMES(share=float(shared.mean()))] if shared.mean() < 0.5 else []
