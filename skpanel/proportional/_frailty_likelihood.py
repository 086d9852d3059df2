"""What the estimators with a frailty in their likelihood share, whatever the frailty's law."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from scipy.special import chdtrc, comb

from .._solvers.assumptions.counts import new_counts
from .._solvers.assumptions.deaths import check_deaths_by_frailty
from .._solvers.assumptions.finding import Finding
from .._solvers.assumptions.identification import check_identified
from .._solvers.assumptions.whole_counts import USE_POISSON, check_whole
from .._solvers.likelihood.climb import maximise
from .._solvers.likelihood.factors.frailty import Frailty, FrailtyLaw
from .._solvers.likelihood.factors.none import NoFactor
from .._solvers.likelihood.factors.protocol import Guess
from .._solvers.likelihood.fit import Fit
from .._solvers.likelihood.negative_binomial import Totals, best_variance
from .._solvers.likelihood.poisson import Problem, fit_means
from .._utils.arrays import renumbered
from .._utils.messages import Text
from .._utils.params import check_flag
from .._utils.typing import CovariatesLike, Floats, Ints, OtherFrame
from ..base import check_events
from ..data._event_types import EventTypes
from ..data._flat_table import Panel
from ..data._study import Study
from ._base import warm_start
from ._likelihood import LikelihoodRegressor, LikelihoodSolution

# The Poisson fit gives only a start and a log likelihood to compare with. A wide tolerance is
# enough for that, since the error of the log likelihood is about its square.
POISSON_TOL = 1e-4
BY_UNIT = "the frailty variance, and with it this model's ratios, means, intervals and likelihood"


@dataclass(kw_only=True)
class FrailtySolution(LikelihoodSolution):
    """The result of a fit with a frailty.

    The types of event, their variances and their correlation are None unless each type has its own
    frailty.
    """

    types: list | None = None
    type_variances: Floats | None = None
    correlation: Floats | None = None

    @property
    def n_variances(self) -> int:
        return 1 if self.types is None else len(self.types)


class FrailtyRegressor(LikelihoodRegressor):
    """The base of the frailty estimators. A subclass adds only a docstring and its `_law`."""

    _law: ClassVar[FrailtyLaw]
    _has_frailty = True

    def __init__(
        self,
        *,
        baseline: str = "step",
        n_knots: int | None = None,
        knots: str = "quantile",
        robust: bool = True,
        shared_frailty: bool = True,
        max_iter: int = 100,
        tol: float = 1e-7,
        small_sample: bool = True,
        weight_type: str = "frequency",
    ) -> None:
        super().__init__(
            baseline=baseline,
            n_knots=n_knots,
            knots=knots,
            max_iter=max_iter,
            tol=tol,
            small_sample=small_sample,
            weight_type=weight_type,
        )
        self.robust = robust
        self.shared_frailty = shared_frailty

    def _check_params(self) -> None:
        super()._check_params()
        check_flag("robust", self.robust)
        check_flag("shared_frailty", self.shared_frailty)
        if not (self.robust or self.shared_frailty):
            raise ValueError(
                Text(
                    "With {argument:shared_frailty=False}, errors from the model would take a "
                    "subject's types of event to be independent. Use {argument:robust=True}."
                )
            )

    def _is_without_covariates(self, X: CovariatesLike | None) -> bool:
        # The frailty alone is worth a fit, with any baseline.
        is_empty_table = isinstance(X, OtherFrame) and len(X.columns) == 0
        return is_empty_table or super()._is_without_covariates(X)

    def _solve(self, study: Study[Panel], start: LikelihoodSolution | None) -> FrailtySolution:
        fit, solution = self._fit_counts(study, start)
        if start is None:
            self._complete(solution, fit, self.robust, solution.n_variances)
        return solution

    def _fit_counts(
        self, study: Study[Panel], start: LikelihoodSolution | None
    ) -> tuple[Fit, FrailtySolution]:
        """Maximise the likelihood of the counts. The solution has no standard errors yet."""
        check_events(study.y)
        if not self.robust and start is None and (study.groups is not None or study.probability):
            raise ValueError(
                Text(
                    "Errors from the model cannot allow for clusters or probability weights. Use "
                    "{argument:robust=True}."
                )
            )
        cautions = [] if start else check_identified(study, self.baseline)
        problem, knots = self._problem(study, start)
        types = self._types(study, start)
        of_run = None if types is None else renumbered(types.of_run)
        if start is None:
            guess, without_frailty = self._guess_from_poisson(problem, of_run)
        else:
            guess = self._guess_from_sample(problem, of_run, start)
        fit = maximise(problem, guess, self.tol, self.max_iter)

        solution = FrailtySolution.of(fit, knots)
        solution.frailty_variance = fit.variance
        if types is not None:
            _add_types(solution, fit, types)
        if start is None:
            ratio = max(2 * (fit.log_likelihood() - without_frailty), 0)
            solution.frailty_p_value = (
                _p_value(ratio, solution.n_variances) if fit.frailties else 1.0
            )
            solution.cautions += cautions + check_whole(study.y.count, BY_UNIT, USE_POISSON)
        return fit, solution

    def _types(self, study: Study[Panel], start: LikelihoodSolution | None) -> EventTypes | None:
        """The types of event that have their own frailties, if any do."""
        if self.shared_frailty:
            return None
        if (types := EventTypes.of(study.y)) is None and start is None:
            raise ValueError(
                Text(
                    "{argument:shared_frailty=False} gives each type of event its own frailty, and "
                    "these data have one type. Read a count column for each type, or use "
                    "{argument:shared_frailty=True}."
                )
            )
        return types

    def _store(self, solution: LikelihoodSolution) -> None:
        super()._store(solution)
        assert isinstance(solution, FrailtySolution)
        self.frailty_variance_: Floats | float = solution.frailty_variance
        self.frailty_p_value_ = solution.frailty_p_value
        if solution.type_variances is not None:
            self.types_ = np.array(solution.types)
            self.frailty_variance_ = solution.type_variances
            self.frailty_correlation_ = np.asarray(solution.correlation)

    def _guess_from_poisson(self, problem: Problem, types: Ints | None) -> tuple[Guess, float]:
        """Start from the maximum without a frailty. Return also that maximum's log likelihood."""
        fit = maximise(problem, NoFactor.guess(problem), POISSON_TOL, self.max_iter)
        guess = Frailty.guess(problem, self._law, fit.maximum.point, fit.means, types=types)
        return guess, fit.log_likelihood()

    def _guess_from_sample(
        self, problem: Problem, types: Ints | None, start: LikelihoodSolution
    ) -> Guess:
        """Start a resample from the whole sample's solution, unless that failed."""
        coef = warm_start(problem.study, start)
        if coef is None:
            return self._guess_from_poisson(problem, types)[0]
        means = fit_means(problem, coef)
        return Frailty.guess(problem, self._law, coef, means, start.frailty_variance, types)

    def _residual_weight(self, mean: Floats) -> Floats:
        return 1 / (1 + np.mean(self.frailty_variance_) * mean)

    def _test_assumptions(self, study: Study[Panel], solution: LikelihoodSolution) -> list[Finding]:
        """Test only the shape of the baseline, and the terminal event if it has no model.

        With a frailty, drop-out and covariates may depend on the counts seen so far. No data can
        show whether they depend on more than that.
        """
        curve, variance = solution.curve, solution.frailty_variance
        found = self._test_baseline(study, solution, partial(new_counts, study, curve, variance))
        if self._models_terminal_event:
            return found
        return found + check_deaths_by_frailty(study, curve, variance)


def _add_types(solution: FrailtySolution, fit: Fit, types: EventTypes) -> None:
    """Store the frailty variance of each type of event, and the frailties' correlations.

    Also store the variance of one gamma frailty for all the types together.
    """
    study = fit.problem.study
    solution.types = [types.labels[k] for k in np.unique(types.of_run)]
    solution.type_variances = np.zeros(len(solution.types))
    solution.correlation = np.eye(len(solution.types))
    if fit.frailties is not None:
        solution.type_variances = fit.frailties.variance
        solution.correlation = fit.frailties.correlation(study, fit.point.mean)
    totals = Totals.of(study.by_subject(study.y.total), study.subject_weight)
    solution.frailty_variance = best_variance(totals, study.by_subject(fit.means.run_mean))


def _p_value(ratio: float, n_variances: int) -> float:
    """The p-value of the likelihood `ratio` statistic, for all frailty variances being 0.

    Under that hypothesis, each variance is estimated above 0 in half of all studies, and then adds
    a χ²₁.
    """
    above = np.arange(1, n_variances + 1)
    return float(comb(n_variances, above) @ chdtrc(above, ratio) / 2**n_variances)
