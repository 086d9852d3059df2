"""A mean model in which any scikit-learn regressor takes the place of exp(X'β)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import MetadataRouter, get_routing_for_object
from sklearn.utils.validation import check_is_fitted, has_fit_parameter, validate_data

from .._cautions import WarningKind
from .._solvers.assumptions.counts import new_counts
from .._solvers.assumptions.deaths import FOR_RATIOS, check_deaths
from .._solvers.assumptions.finding import Finding
from .._solvers.convergence import ITERATION_LIMIT, MORE_ITERATIONS
from .._solvers.curves import MeanCurve
from .._solvers.likelihood.baselines.choice import check_baseline, choose_baseline
from .._solvers.likelihood.events import Events
from .._solvers.likelihood.poisson import Problem, fit_baseline_alone, fit_means
from .._utils.docs import documented
from .._utils.params import check_count, check_positive
from .._utils.progress import running_clock
from .._utils.typing import Flags, Floats
from ..base import (
    InheritsRequests,
    MeanModel,
    Predictor,
    Solution,
    check_events,
    fit_arguments,
    is_routing,
    request_of,
)
from ..data._covariates import refuse_empty, refuse_text
from ..data._flat_table import Panel
from ..data._study import GivenRows, Study
from ..exceptions import SkpanelWarning
from ._boosting import LEAST_RATE, BoostedPoisson, DefaultTrees, Rates, default_trees, tuned
from ._encoding import Features, text_as_codes
from ._held_out import by_subject, row_cautions
from ._table import CovariateRows

SCORING_IGNORED = WarningKind(
    "scoring-ignored",
    SkpanelWarning,
    meaning="The parameter scoring was set on the default learner of FlexibleMeanRegressor. That "
    "learner always chooses its number of trees by the Poisson loss, so the setting has no effect.",
    finding="The default learner stops by the Poisson loss, and ignores scoring.",
)


@dataclass(frozen=True, eq=False)
class LearnedCurve(MeanCurve):
    """A baseline times the rate that a fitted learner predicts, but at least the rate `least`."""

    learner: BaseEstimator = None
    least: float = 0.0

    # X has the type Any because it is a CovariateRows here, and an array in every other model.
    def index(self, X: Any) -> Floats:
        rate = np.asarray(self.learner.predict(X.given_to(self.learner)), dtype=float).ravel()
        if not ((rate >= -self.least) & (rate < np.inf)).all():
            raise ValueError(
                f"{type(self.learner).__name__} predicts a negative or undefined count, "
                f"{rate.min():.3g}. Use a learner with Poisson loss, or a forest."
            )
        return np.log(np.maximum(rate, self.least))


@dataclass(kw_only=True)
class LearnedSolution(Solution):
    # The fitted learner, whose settings a resample keeps.
    learner: BaseEstimator


@documented
class FlexibleMeanRegressor(
    InheritsRequests, Predictor[LearnedSolution], MeanModel[LearnedSolution]
):
    """A baseline times any function of the covariates, which a scikit-learn regressor learns.

    It alternates between the baseline, by the Poisson likelihood, and the learner, which is fitted
    to each row's count per unit of baseline, with that amount as its weight. It takes both layouts,
    and passes X on with any missing values, text and categories. In the interval layout, boosting
    stops early, and a learner with a ``cv`` cross-validates, on whole subjects.

    Parameters
    ----------
    estimator : regressor, optional
        It must take ``sample_weight`` and predict a mean count. The default starts from the
        log-linear Poisson fit, and boosts small trees as far as they help on held-out subjects. A
        search reaches the trees' parameters, which are those of ``HistGradientBoostingRegressor``,
        as ``estimator__<name>``.
    baseline : {"spline", "step", "constant", "power", "exponential"}, default="spline"
        A monotone cubic spline, a step function, or a parametric form.
    {knots}
    max_iter : int, default=100
        The greatest number of rounds, each of which fits the learner and then the baseline.
    tol : float, default=1e-6
        The fit has converged when a round moves the baseline by less than this share, or no longer
        raises the likelihood. With trees, the latter soon happens.
    verbose : int, default=0
        If positive, show the stage and the time of a long fit on standard error.

    Attributes
    ----------
    estimator_ : regressor
        The fitted learner. It predicts the count over an average follow-up.
    {fitted}

    Examples
    --------
    >>> import skpanel as sp
    >>> X, y = sp.datasets.make_monotone_index(1000, design="b", random_state=0)
    >>> model = sp.FlexibleMeanRegressor().fit(X, y)
    >>> model.predict_mean(X[:1] * 0, [2, 4]).round()
    array([[ 8., 16.]])
    """

    _takes_intervals = True
    # The learner is given no groups, and its own score is not used.
    _inherited: ClassVar = {("fit", "sample_weight"): None}

    def __init__(
        self,
        estimator: BaseEstimator | None = None,
        *,
        baseline: str = "spline",
        n_knots: int | None = None,
        knots: str = "quantile",
        max_iter: int = 100,
        tol: float = 1e-6,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.baseline = baseline
        self.n_knots = n_knots
        self.knots = knots
        self.max_iter = max_iter
        self.tol = tol
        self.verbose = verbose

    def _learner(self) -> BaseEstimator:
        return default_trees() if self.estimator is None else self.estimator

    def set_params(self, **params: object) -> Self:
        """Set parameters, which may be those of the default learner."""
        if any(name.startswith("estimator__") for name in params):
            self.estimator = params.pop("estimator", self.estimator)
            self.estimator = self._learner()
        return super().set_params(**params)

    def _check_params(self) -> None:
        check_baseline(self)
        check_count("max_iter", self.max_iter, 1)
        check_positive("tol", self.tol)
        _weight_argument(self._learner())
        _check_weights_are_routed(self._learner())

    def _covariates(self, X: Any, reset: bool = False) -> Any:
        """Check X, and return it unconverted as a `CovariateRows`, for predictions.

        In a fit (`reset`), return instead one column of row numbers. It stands in for X while the
        study's rows are reordered, and is then used to look them up.
        """
        if not reset:
            check_is_fitted(self)
        table = CovariateRows(X)
        if len(table.shape) != 2:
            raise ValueError("X must be a table with a row for each record. Reshape your data.")
        # A selector may have kept no column, which leaves the default learner the baseline alone.
        may_be_empty = isinstance(table.X, pd.DataFrame) and isinstance(
            self._learner(), DefaultTrees
        )
        if reset and not may_be_empty:
            refuse_empty(table)
        validate_data(self, table.X, reset=reset, skip_check_array=True)
        return np.arange(len(table), dtype=float)[:, None] if reset else table

    def _study(self, X: Any, *given: Any, **options: Any) -> Study:
        return replace(super()._study(X, *given, **options), names=(), table=CovariateRows(X))

    def _as_numbers(self, X: Any) -> Floats:
        return X.numbers()

    def _index(self, X: Any) -> Floats:
        return self._curve.index(X)

    def _solve(self, study: Study[Panel], start: LearnedSolution | None) -> LearnedSolution:
        check_events(study.y)
        with running_clock("Preparing", self.verbose > 0 and start is None) as announce:
            return self._alternate(study, start, announce)

    def _alternate(
        self, study: Study[Panel], start: LearnedSolution | None, announce: Callable[[str], None]
    ) -> LearnedSolution:
        X = study.table[study.X[:, 0].astype(np.intp)]
        learner = self._learner()
        rounds = _Rounds(self, study, X, announce)
        cautions = []
        if isinstance(learner, DefaultTrees) and start is not None:
            # A resample keeps the penalty and the number of trees.
            learner = start.learner
        elif isinstance(learner, DefaultTrees):
            # The trees are judged against the log-linear fit, with that fit's own baseline.
            rounds.run(BoostedPoisson(learner))
            seen, rates = rounds.rates()
            if learner.scoring != "loss":
                cautions = [SCORING_IGNORED()]
            announce("Choosing the number of trees")
            learner = tuned(learner, X[seen].X, rates)
        elif len(study.subject_row) < len(X):
            seen, rates = rounds.rates()
            learner = by_subject(learner, X[seen].X, rates)
            cautions = row_cautions(learner, len(X))
        return replace(rounds.run(learner), cautions=cautions)

    def _test_assumptions(self, study: Study[Panel], solution: LearnedSolution) -> list[Finding]:
        """Test the terminal event, in a model whose one covariate is the learned index."""
        if study.given is None:
            return []
        assert solution.curve is not None
        index = solution.curve.index(study.table)[:, None]
        X = index[study.X[:, 0].astype(np.intp)]
        curve = MeanCurve(solution.curve.baseline, np.ones(1), np.zeros(1))
        given = GivenRows(index, study.given.weight, ("index",))
        linear = replace(study, X=X, names=given.names, given=given)
        counts = partial(new_counts, linear, curve)
        # A learner may predict one rate for all.
        varied = linear.with_columns(np.ptp(X, axis=0) > 1e-9)
        return check_deaths(varied, counts, [FOR_RATIOS], of_mean=True)

    def _store(self, solution: LearnedSolution) -> None:
        super()._store(solution)
        self.estimator_ = solution.learner

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags = get_tags(self._learner()).input_tags
        return tags


class _Rounds:
    """Fits the covariates' regressor and the baseline mean function in turn, until they settle.

    A second `run` starts from the last baseline.
    """

    def __init__(
        self,
        model: FlexibleMeanRegressor,
        study: Study[Panel],
        X: CovariateRows,
        announce: Callable[[str], None],
    ) -> None:
        self.announce = announce
        self.study = study
        self.X = X
        self.max_iter = model.max_iter
        self.tol = model.tol
        events = Events.of(study.y, study.weight)
        baseline = choose_baseline(model, events, study.weight, model.tol / 10, {})
        self.problem = Problem.of(study.without_covariates(), baseline)
        self.means = fit_means(self.problem, np.empty(0))

    def amount(self) -> Floats:
        """Each row's exposure times the baseline's rise over it, scaled to a mean of 1."""
        amount = self.study.y.exposure * self.means.baseline.run_rise
        return amount / np.average(amount, weights=self.study.weight)

    def rates(self) -> tuple[Flags, Rates]:
        """A mask of the rows over which the baseline rises, and those rows' rates and weights.

        A row's rate is its count divided by its `amount`: its exposure times that rise, rescaled.
        """
        study = self.study
        amount = self.amount()
        seen = amount > 0
        rate = self.means.run_count[seen] / amount[seen]
        return seen, Rates(rate, (study.weight * amount)[seen], study.subject[seen])

    def run(self, learner: BaseEstimator) -> LearnedSolution:
        """Alternate until the baseline settles, or the likelihood stops rising."""
        value = -np.inf
        n_iter = 0
        settled = False
        while n_iter < self.max_iter and not settled:
            n_iter += 1
            self.announce(f"Round {n_iter} of the learner and the baseline")
            before = self.amount()
            last_value = value
            curve = self._learn(clone(learner))
            # The learner's rate is one more factor of a row's exposure.
            exposure = self.study.y.exposure * np.exp(curve.index(self.X))
            problem = replace(self.problem, exposure=exposure)
            self.means = fit_baseline_alone(problem, self.means.baseline)
            value = self.means.log_terms
            settled = np.abs(self.amount() - before).max() < self.tol or value <= last_value
        failure = self.means.baseline.failure
        if not settled:
            failure = ITERATION_LIMIT(what="fit", n_iter=n_iter, cures=[MORE_ITERATIONS])
        curve = replace(curve, baseline=self.means.baseline.curve())
        return LearnedSolution(np.empty(0), n_iter, failure, curve=curve, learner=curve.learner)

    def _learn(self, learner: BaseEstimator) -> LearnedCurve:
        seen, rates = self.rates()
        X = self.X[seen].given_to(learner)
        try:
            _fit_learner(learner, X, rates)
        except ValueError:
            if _is_text_at_fault(learner, X, rates):
                refuse_text(X)
            raise
        least = LEAST_RATE * float(np.average(self.means.run_count, weights=self.study.weight))
        return LearnedCurve((), np.empty(0), np.empty(0), learner, least)


def _fit_learner(learner: BaseEstimator, X: Features, rates: Rates) -> None:
    learner.fit(X, rates.rate, **fit_arguments(learner, {_weight_argument(learner): rates.weight}))


def _is_text_at_fault(learner: BaseEstimator, X: Features, rates: Rates) -> bool:
    """Whether a learner that could not be fitted to X can be, once its labels become numbers."""
    if (coded := text_as_codes(X)) is None:
        return False
    try:
        _fit_learner(clone(learner), coded, rates)
    except (ValueError, TypeError, AttributeError):
        return False
    return True


def _check_weights_are_routed(learner: BaseEstimator) -> None:
    """Refuse a pipeline or a search that would keep the weights from the regressor inside it."""
    routes = isinstance(get_routing_for_object(learner), MetadataRouter) if is_routing() else False
    if routes and request_of(learner, "fit", "sample_weight") is False:
        raise ValueError(
            "The learner declines sample_weight, which carries each subject's length of follow-up. "
            "Call set_fit_request(sample_weight=True) on its regressor."
        )


def _weight_argument(learner: BaseEstimator) -> str:
    """The name of the argument by which the learner's ``fit`` takes weights."""
    if isinstance(learner, Pipeline):
        name = _weight_argument(learner[-1])
        return name if is_routing() else f"{learner.steps[-1][0]}__{name}"
    if not (has_fit_parameter(learner, "sample_weight") or hasattr(learner, "cv")):
        raise ValueError(
            f"{type(learner).__name__} takes no sample_weight, which carries each subject's length "
            "of follow-up. Use a learner that does, such as HistGradientBoostingRegressor."
        )
    return "sample_weight"
