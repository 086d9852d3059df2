"""The three steps of every fit: check, solve and store."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from .._cautions import Caution, is_silenced, warn
from .._solvers.assumptions.finding import Finding, cautions_of
from .._solvers.curves import MeanCurve
from .._solvers.uncertainty.sandwich import Reference, check_clusters
from .._utils.arrays import without
from .._utils.messages import Either, Text
from .._utils.parallel import one_blas_thread
from .._utils.params import check_choice
from .._utils.stored import Upgraded
from .._utils.typing import CovariatesLike, Floats, LabelsLike, TargetLike, WeightsLike
from ..data._absorbed import AbsorbedColumn, refuse_absorbed
from ..data._checks import Labels
from ..data._covariates import as_dense, plain_names, plain_numbers, refuse_empty, refuse_text
from ..data._flat_table import Panel, Response
from ..data._frames import check_same_length, index_of, is_frame, to_pandas
from ..data._study import Study, make_study
from ..data._weights_and_groups import check_weights, number_clusters
from ..data._y_intervals import as_either, with_fixed_covariates


@dataclass
class Solution:
    """What a solver returns. It holds its warnings, so that a resample need not issue them.

    A model with more to return subclasses it, with keyword-only fields, and stores those in
    `_store`.
    """

    coef: Floats
    n_iter: int
    # Why the fit has not converged, with the cure; None if it has.
    failure: Caution | None = None
    cautions: list[Caution] = field(default_factory=list)
    covariance: Floats | None = None
    reference: Reference | None = None
    curve: MeanCurve | None = None


@dataclass(frozen=True)
class Batch:
    """The coefficients of several resamples, and for each the reason that it failed, or None."""

    coef: Floats  # (n_resamples, p)
    failures: list[Caution | None]


# A function that fits several resamples, given a row of positive weights for each.
BatchSolver = Callable[[Floats], Batch]
SolutionT = TypeVar("SolutionT", bound=Solution)


class Model(Upgraded, BaseEstimator, ABC, Generic[SolutionT]):
    """The base class of skpanel's models, whose fit has three steps.

    `_study` checks the data, `_solve` finds the estimates, and `_store` sets the fitted attributes.
    A resampler checks the data once, and then calls `_solve` for each set of weights.
    """

    # Whether exp(coef) is a ratio of means or of time scales.
    _has_ratios: ClassVar[bool] = False
    _curve: MeanCurve
    n_features_in_: int
    _is_clustered = False
    _is_weighted = False
    # Whether this is the copy that `Refit` makes, which may keep more of its fit than a user's
    # model.
    _is_refit = False
    # Whether visits may depend on a subject's frailty.
    _allows_informative_visits: ClassVar[bool] = False
    # Whether a subject's probability weight may change from row to row.
    _takes_row_weights: ClassVar[bool] = False
    # Whether the terminal event has a model of its own, in the same likelihood as the counts.
    _models_terminal_event: ClassVar[bool] = False
    # Whether a column of X can hold the labels of a fixed effect; and that column, once fitted.
    _takes_levels: ClassVar[bool] = False
    _absorbed: AbsorbedColumn | None = None
    # The positions, among the covariates, of those that only repeat the baseline.
    _left_out: tuple[int, ...] = ()
    # Warnings about the tests and intervals, which are issued only when a summary is asked for.
    _reservations: tuple[Caution, ...] = ()

    @property
    def _takes_intervals(self) -> bool:
        """Whether the model accepts a y whose rows are intervals of time, and not subjects."""
        return False

    def _check_params(self) -> None:
        """Refuse parameter values that no data could make valid."""

    def _target(self, y: TargetLike, ids: pd.Index | None) -> Panel | Response:
        """Check y and flatten it. `ids` is the index of X."""
        if self._takes_intervals:
            return as_either(y, ids)
        return with_fixed_covariates(y, ids, _refusal_of_intervals(type(self).__name__))

    def _columns_to_leave_out(self, study: Study) -> list[int]:
        """The positions of the covariates that the baseline makes redundant.

        They get no coefficient. A formula such as ``arm * type`` gives such columns along with
        those that are wanted, since each type of event has its own baseline.
        """
        return []

    @abstractmethod
    def _solve(self, study: Study, start: SolutionT | None) -> SolutionT:
        """Find the estimates, without changing self.

        For a resample, `start` is the solution for the whole study, and no covariance is needed.
        """

    def _batch_solver(self, study: Study, start: SolutionT) -> BatchSolver | None:
        """A solver for many resamples at once, or None if the model has none faster than `_solve`.

        The solver must release the GIL, since it is run on threads.
        """
        return None

    def _test_assumptions(self, study: Study, solution: SolutionT) -> list[Finding]:
        """Test those of the model's assumptions that these data can test."""
        return []

    def _residual_weight(self, mean: Floats) -> Floats:
        """The weight of each subject's residual in the estimating equations, given its mean."""
        return np.ones(len(mean))

    def _fit(
        self,
        X: CovariatesLike | None,
        y: TargetLike,
        sample_weight: WeightsLike | None = None,
        groups: LabelsLike | None = None,
        probability: bool = False,
    ) -> tuple[Study, SolutionT]:
        """Check, solve and store, and then issue the warnings. Return the study and its solution.

        With `probability`, the weights are inverse probabilities whatever the model's
        `weight_type`.
        """
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            delattr(self, name)
        self._check_params()
        if not self._takes_levels:
            refuse_absorbed(X)
        probability = has_probability_weights(self) or probability
        self._left_out = ()
        with one_blas_thread:
            study = self._study(X, y, sample_weight, groups, probability)
            self._left_out = tuple(self._columns_to_leave_out(study))
            study = study.with_columns(~np.isin(np.arange(len(study.names)), self._left_out))
            cautions = check_clusters(study)
            solution = self._solve(study, None)
            if not (solution.failure or is_silenced()):
                findings = self._test_assumptions(study, solution)
                cautions += cautions_of(findings)
        self._reservations = tuple(study.weight_cautions())
        self._is_clustered = study.groups is not None
        self._is_weighted = bool(np.ptp(study.weight) > 0)
        self._store(solution)
        self._describe_study(study, X, y, sample_weight)
        warn(*cautions, *solution.cautions)
        if solution.failure:
            warn(solution.failure)
        return study, solution

    def _study(
        self,
        X: CovariatesLike | None,
        y: TargetLike,
        sample_weight: WeightsLike | None,
        groups: LabelsLike | None,
        probability: bool = False,
    ) -> Study:
        """Check the user's data, and put them in the form that `_solve` takes."""
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        ids = index_of(X)
        values = self._covariates(X, reset=True)
        target = self._target(y, ids)
        n = len(y) if isinstance(target, Panel) else len(target)
        if values.shape[1] == 0:
            values = np.empty((n, 0))
        check_same_length(len(values), n)
        if isinstance(target, Panel) and target.n_strata > 1:
            self.strata_ = target.strata
        weight, clusters = check_weights(sample_weight, n, ids), number_clusters(groups, n, ids)
        return make_study(
            values,
            target,
            weight,
            self._feature_names(),
            clusters,
            probability,
            takes_row_weights=self._takes_row_weights,
            records=y if isinstance(y, np.ndarray) else None,
            models_terminal_event=self._models_terminal_event,
        )

    def _store(self, solution: SolutionT) -> None:
        """Set the fitted attributes from a solution."""
        self.n_iter_, self.converged_ = solution.n_iter, solution.failure is None
        if solution.curve is not None:
            self._curve = solution.curve

    def _describe_study(
        self,
        study: Study,
        X: CovariatesLike | None,
        y: TargetLike,
        sample_weight: WeightsLike | None,
    ) -> None:
        """Store what the model keeps about the study's subjects, including any of weight 0.

        The fit to a resample skips this step.
        """

    def _feature_names(self) -> tuple[str, ...]:
        """The names of the covariates whose effects are estimated."""
        return tuple(self._estimated_among(self._column_names()))

    def _estimated_among(self, columns: Sequence[str]) -> list[str]:
        """From the names of X's columns, keep those whose effects are estimated.

        That drops a column that labels fixed effects, and any that the baseline makes redundant.
        """
        names = list(columns)
        if self._absorbed is not None:
            del names[self._absorbed.position]
        return [name for k, name in enumerate(names) if k not in self._left_out]

    def _column_names(self) -> tuple[str, ...]:
        """The names of all the columns of X, or x0, x1, ... if it had none."""
        unnamed = (f"x{k}" for k in range(getattr(self, "n_features_in_", 0)))
        return tuple(getattr(self, "feature_names_in_", unnamed))

    def _is_without_covariates(self, X: CovariatesLike | None) -> bool:
        """Whether X has no columns, and the model can fit a baseline alone."""
        return False

    def _covariates(self, X: CovariatesLike | None, reset: bool = False) -> Floats:
        """The checked columns of X, as the solver and the fitted curve take them."""
        return without(self._all_covariates(X, reset), self._left_out)

    def _all_covariates(self, X: CovariatesLike | None, reset: bool) -> Floats:
        """Check X and convert it to floats. With `reset`, as in a fit, record its columns too."""
        if not reset:
            check_is_fitted(self, "n_iter_")
        if self._is_without_covariates(X) if reset else self.n_features_in_ == 0:
            self.n_features_in_ = 0
            return np.empty((1 if X is None else len(X), 0))
        if X is None:
            raise ValueError(
                f"X is None, but this {type(self).__name__} needs covariates. Give X; for a mean "
                "function without any, use MeanFunction."
            )
        refuse_empty(X)
        # An older scikit-learn does not see the names of a newer Polars frame.
        X = to_pandas(X) if is_frame(X) else X
        if (values := plain_numbers(X)) is not None:
            if reset and (names := plain_names(X)) is not None:
                self.feature_names_in_, self.n_features_in_ = names, len(names)
            else:
                validate_data(self, X, reset=reset, skip_check_array=True)
        else:
            refuse_text(X)
            options = {"accept_sparse": "csr", "dtype": np.float64, "ensure_all_finite": False}
            values = as_dense(validate_data(self, X, reset=reset, order="C", **options))
        if not (finite := np.isfinite(values)).all():
            row, column = np.argwhere(~finite)[0]
            kind = "a missing value (NaN)" if np.isnan(values[row, column]) else "an infinite value"
            labels = Labels(index_of(X))
            cure = "Correct or impute it, or leave the subject out."
            labels.refuse(row, self._column_names()[column], kind, cure)
        return values

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "n_iter_")


@cache
def _refusal_of_intervals(model: str) -> Text:
    """The error's text for a model that needs a row of y per subject, and was given intervals.

    It is cached because every fit of such a model prepares it.
    """
    template = Either(
        "{model} needs one record for each subject, and y has the interval layout. "
        "PoissonLikelihoodRegressor, GammaFrailtyRegressor, JointFrailtyRegressor, "
        "FixedEffectsRegressor, FlexibleMeanRegressor and MeanFunction take that.",
        "{estimator:{model}} needs one record for each subject, and these data have the interval "
        "layout. {estimator:PoissonLikelihoodRegressor}, {estimator:GammaFrailtyRegressor}, "
        "{estimator:JointFrailtyRegressor} and {estimator:FixedEffectsRegressor} take that.",
    )
    return Text(template, model=model)


def lacking(model: BaseEstimator, fault: str, better: str) -> ValueError:
    """The error for a model that cannot answer a question: "<model> <fault>. Use <better>."

    Give `fault` or `better` as a Text if it names an argument or an estimator.
    """
    template = "{estimator:{model}} {fault}. Use {better}."
    return ValueError(Text(template, model=type(model).__name__, fault=fault, better=better))


def left_out_by(estimator: BaseEstimator) -> tuple[int, ...]:
    """The positions of covariates that the baseline makes redundant, which get 0 in `coef_`."""
    return estimator._left_out if isinstance(estimator, Model) else ()


def has_probability_weights(estimator: BaseEstimator) -> bool:
    weight_type = getattr(estimator, "weight_type", "frequency")
    check_choice("weight_type", weight_type, ("frequency", "probability"))
    return weight_type == "probability"


def check_events(panel: Panel) -> None:
    """Refuse a study that has no events."""
    if not panel.count.any():
        raise ValueError(
            "The study has no events, so there is nothing to estimate. Check the count column, "
            "and that subjects with events have positive weight."
        )
