"""Any regressor of counts in place of exp(X'β)."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn import get_config
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted, has_fit_parameter, validate_data

from .._solvers.baselines.choice import check_baseline, choose_baseline
from .._solvers.baselines.protocol import Events
from .._solvers.curves import MeanCurve
from .._solvers.likelihood import Likelihood
from .._utils.docs import documented
from .._utils.params import check_count, check_positive
from .._utils.typing import Floats
from ..base import MeanModel, Predictor, Solution, check_events
from ..data._covariates import refuse_empty
from ..data._frames import to_pandas
from ..data._study import Study

# A forest may predict 0 where it saw no events. No rate is less than this share of the mean.
LEAST_RATE = 1e-6


class Table:
    """Covariates as the user gave them, which only the learner reads."""

    def __init__(self, X: Any) -> None:
        if hasattr(X, "columns"):
            self.X = to_pandas(X)
        else:
            self.X = sparse.csr_array(X) if sparse.issparse(X) else np.asarray(X)
        self.shape = self.X.shape

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: Any) -> "Table":
        return Table(getattr(self.X, "iloc", self.X)[rows])

    def numbers(self) -> Floats:
        """For model checks: categories by their codes, and missing values at the median."""
        frame = pd.DataFrame(self.X.toarray() if sparse.issparse(self.X) else self.X)
        frame = frame.apply(lambda c: c if c.dtype.kind in "biuf" else c.factorize(sort=True)[0])
        return frame.astype(float).fillna(frame.median()).fillna(0).to_numpy()


@dataclass(frozen=True, eq=False)
class LearnedCurve(MeanCurve):
    learner: Any = None
    least: float = 0.0

    def index(self, X: Any) -> Floats:
        rate = np.asarray(self.learner.predict(X.X), dtype=float).ravel()
        if not ((rate >= -self.least) & (rate < np.inf)).all():
            raise ValueError(
                f"{type(self.learner).__name__} predicts a negative or undefined count, "
                f"{rate.min():.3g}. Use a learner with Poisson loss, or a forest."
            )
        return np.log(np.maximum(rate, self.least))


@documented
class FlexibleMeanRegressor(Predictor, MeanModel):
    """A baseline times any function of the covariates, which a scikit-learn regressor learns.

    It alternates between the baseline, by the Poisson likelihood, and the learner, which is fitted
    to each row's count per unit of baseline, with that amount as its weight. It takes both layouts,
    and passes X on untouched, with any missing values and categories.

    Parameters
    ----------
    estimator : regressor, optional
        It must take ``sample_weight`` and predict a mean count. By default, histogram boosting with
        Poisson loss, small trees and early stopping. A search reaches its parameters as
        ``estimator__<name>``.
    baseline : {"spline", "step", "constant", "power"}, default="spline"
        A monotone cubic spline, a step function, a constant rate or a power of time.
    {knots}
    max_iter : int, default=100
        The most rounds.
    tol : float, default=1e-6
        The fit has converged when a round moves the baseline by less than this share, or no longer
        raises the likelihood, as soon happens with trees.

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
    array([[ 9., 18.]])
    """

    _takes_intervals = True

    def __init__(
        self,
        estimator: Any = None,
        *,
        baseline: str = "spline",
        n_knots: int | None = None,
        knots: str = "quantile",
        max_iter: int = 100,
        tol: float = 1e-6,
    ) -> None:
        self.estimator = estimator
        self.baseline = baseline
        self.n_knots = n_knots
        self.knots = knots
        self.max_iter = max_iter
        self.tol = tol

    def _learner(self) -> Any:
        if self.estimator is not None:
            return self.estimator
        return HistGradientBoostingRegressor(
            loss="poisson",
            max_leaf_nodes=6,
            max_iter=500,
            early_stopping=True,
            validation_fraction=0.2,
            random_state=0,
        )

    def set_params(self, **params: Any) -> Self:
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

    def _covariates(self, X: Any, reset: bool = False) -> Any:
        if not reset:
            check_is_fitted(self)
        if len((table := Table(X)).shape) != 2:
            raise ValueError("X must be a table with a row for each record. Reshape your data.")
        refuse_empty(table)
        validate_data(self, table.X, reset=reset, skip_check_array=True)
        return np.arange(len(table), dtype=float)[:, None] if reset else table

    def _study(self, X: Any, *given: Any, **options: Any) -> Study:
        return replace(super()._study(X, *given, **options), names=(), table=Table(X))

    def _index(self, X: Any) -> Floats:
        return self._curve.index(X)

    def _solve(self, study: Study, start: Solution | None) -> Solution:
        check_events(study.y)
        X, weight = study.table[study.X[:, 0].astype(np.intp)], study.weight
        events = Events(study.y, weight)
        baseline = choose_baseline(self, events, weight, self.tol / 10, {})
        fit, empty = Likelihood(study.without_covariates(), events, baseline), np.empty(0)
        fit.fit_baseline(empty)
        amount, value, settled, n_iter = fit.fitted, -np.inf, False, 0
        while n_iter < self.max_iter and not settled:
            n_iter, before = n_iter + 1, amount / np.average(amount, weights=weight)
            learner, seen = clone(self._learner()), before > 0
            given = {_weight_argument(learner): (weight * before)[seen]}
            learner.fit(X[seen].X, fit.total[seen] / before[seen], **given)
            least = LEAST_RATE * float(np.average(fit.total, weights=weight))
            curve = LearnedCurve(None, empty, empty, learner, least)
            # The learner's rate is one more factor of a row's exposure.
            fit.exposure = study.y.exposure * np.exp(curve.index(X))
            last, value = value, fit.fit_baseline(empty)
            if baseline.is_rough:
                value = fit.fit_baseline(empty)
            amount = study.y.exposure * baseline.reach
            moved = np.abs(amount / np.average(amount, weights=weight) - before).max()
            settled = moved < self.tol or value <= last
        failure = (
            None if settled else f"The fit did not converge in {n_iter} rounds. Raise max_iter."
        )
        curve = replace(curve, baseline=baseline.curve())
        attributes = {"estimator_": learner}
        return Solution(
            empty, n_iter, failure or baseline.failure, curve=curve, attributes=attributes
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags = get_tags(self._learner()).input_tags
        return tags


def _weight_argument(learner: Any) -> str:
    """The name under which its fit takes weights."""
    if isinstance(learner, Pipeline):
        routed = get_config()["enable_metadata_routing"]
        name = _weight_argument(learner[-1])
        return name if routed else f"{learner.steps[-1][0]}__{name}"
    if not (has_fit_parameter(learner, "sample_weight") or hasattr(learner, "cv")):
        raise ValueError(
            f"{type(learner).__name__} takes no sample_weight, which carries each subject's length "
            "of follow-up. Use a learner that does, such as HistGradientBoostingRegressor."
        )
    return "sample_weight"
