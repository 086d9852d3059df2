"""What all estimators share: checking, the solve step that resamplers repeat, and storing."""

import warnings
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from ._solvers.curves import MeanCurve, check_times, linear_index
from ._solvers.wald import coefficient_table
from ._utils.parallel import one_blas_thread
from ._utils.typing import Floats, Records
from .data._checks import Labels
from .data._covariates import plain_numbers, refuse_text
from .data._flat import Panel
from .data._study import Study, check_clusters, check_weights
from .data._targets import as_panel
from .metrics import panel_concordance

__all__: list[str] = []


@dataclass
class Solution:
    """A solver's answer. It carries its warnings, so that a resample can be judged in silence."""

    coef: Floats
    n_iter: int
    # Why the fit has not converged, with the cure; None if it has.
    failure: str | None = None
    cautions: list[str] = field(default_factory=list)
    covariance: Floats | None = None
    curve: MeanCurve | None = None
    # Further fitted attributes, by name.
    attributes: dict[str, Any] = field(default_factory=dict)


class Model(BaseEstimator, ABC):
    """An estimator whose fit is ``_study``, ``_solve`` and ``_store``: the resamplers' protocol."""

    # Whether exp(coef) is a ratio of means or of time scales.
    _has_ratios: ClassVar[bool] = False
    _curve: MeanCurve

    def _check_params(self) -> None:
        """Refuse parameter values that no data could make valid."""

    def _target(self, y: Any, ids: Any) -> Any:
        return as_panel(y, ids)

    @abstractmethod
    def _solve(self, study: Study, start: Solution | None) -> Solution:
        """Fit without changing self. A resample has `start`, and needs no covariance."""

    def _fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None
    ) -> tuple[Study, Solution]:
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            delattr(self, name)
        self._check_params()
        study = self._study(X, y, sample_weight, groups)
        with one_blas_thread:
            solution = self._solve(study, None)
        self._store(solution)
        self._describe_subjects(X, y, sample_weight)
        for caution in solution.cautions:
            warnings.warn(caution, stacklevel=3)
        if solution.failure:
            warnings.warn(solution.failure, ConvergenceWarning, stacklevel=3)
        return study, solution

    def _study(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> Study:
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        ids = X.index if isinstance(X, pd.DataFrame) else None
        values = self._covariates(X, reset=True)
        target = self._target(y, ids)
        n = len(target)
        if values.shape[1] == 0:
            values = np.empty((n, 0))
        if len(values) != n:
            raise ValueError(f"X has {len(values)} rows but y has {n}. Give one row per subject.")
        codes = None if groups is None else check_clusters(groups, n)
        weight = check_weights(sample_weight, n, ids)
        return Study(values, target, weight, self._feature_names(), codes).reweighted(weight)

    def _store(self, solution: Solution) -> None:
        self.n_iter_, self.converged_ = solution.n_iter, solution.failure is None
        if solution.curve is not None:
            self._curve = solution.curve
        for name, value in solution.attributes.items():
            setattr(self, name, value)

    def _describe_subjects(self, X: Any, y: Any, sample_weight: Any) -> None:
        """Store any attributes with a value for each subject, even one of weight 0."""

    def _feature_names(self) -> tuple[str, ...]:
        unnamed = (f"x{k}" for k in range(getattr(self, "n_features_in_", 0)))
        return tuple(getattr(self, "feature_names_in_", unnamed))

    def _covariates(self, X: Any, reset: bool = False) -> Floats:
        if not reset:
            check_is_fitted(self, "n_iter_")
        if (values := plain_numbers(X)) is not None:
            validate_data(self, X, reset=reset, skip_check_array=True)
        else:
            refuse_text(X)
            options = {"accept_sparse": "csr", "dtype": np.float64, "ensure_all_finite": False}
            values = validate_data(self, X, reset=reset, order="C", **options)
            values = values.toarray() if sparse.issparse(values) else values
        if not (finite := np.isfinite(values)).all():
            row, column = np.argwhere(~finite)[0]
            kind = "a missing value (NaN)" if np.isnan(values[row, column]) else "an infinite value"
            labels = Labels(X.index if isinstance(X, pd.DataFrame) else None)
            cure = "Correct or impute it, or leave the subject out."
            labels.refuse(row, self._feature_names()[column], kind, cure)
        return values

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "n_iter_")


class Regressor(RegressorMixin, Model):
    """A model with coefficients."""

    def fit(self, X: ArrayLike, y: Records, sample_weight: ArrayLike | None = None) -> Self:
        """Estimate the coefficients.

        Parameters
        ----------
        X : array-like of shape (n_subjects, n_features)
            Numeric covariates, without an intercept.
        y : structured ndarray of shape (n_subjects,)
            As from :func:`~skpanel.make_panel`.
        sample_weight : array-like of shape (n_subjects,), optional
            Frequency weights: 2 counts a subject twice, and 0 leaves it out.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._fit(X, y, sample_weight)
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """Compute the index ``X @ coef_``.

        Parameters
        ----------
        X : array-like of shape (n_subjects, n_features)
            Covariates.

        Returns
        -------
        index : ndarray of shape (n_subjects,)
            Higher means more events, or a larger response.
        """
        return linear_index(self._covariates(X), self.coef_)

    def score(self, X: ArrayLike, y: Records, sample_weight: ArrayLike | None = None) -> float:
        """Compute the :func:`~skpanel.metrics.panel_concordance` of the index.

        Parameters
        ----------
        X : array-like of shape (n_subjects, n_features)
            Covariates.
        y : structured ndarray of shape (n_subjects,)
            As from :func:`~skpanel.make_panel`.
        sample_weight : array-like of shape (n_subjects,), optional
            Weights of the subjects.

        Returns
        -------
        score : float
            0.5 for chance; higher is better.
        """
        return panel_concordance(y, self.predict(X), sample_weight=sample_weight)

    def summary(self, confidence: float = 0.95, *, exponentiate: bool = False) -> pd.DataFrame:
        """Tabulate the coefficients.

        Parameters
        ----------
        confidence : float, default=0.95
            The level of the intervals.
        exponentiate : bool, default=False
            Give ``coef`` and the interval as ratios. ``std_error`` stays on the log scale.

        Returns
        -------
        table : DataFrame
            Indexed by feature, with ``coef`` and, if the model has a closed-form covariance,
            ``std_error``, ``z``, ``p_value``, ``ci_lower`` and ``ci_upper``. A coefficient that
            the scaling fixes at ±1 has no test: its ``z`` and ``p_value`` are NaN.
        """
        check_is_fitted(self)
        check_exponentiate(self, exponentiate)
        std_errors = getattr(self, "std_errors_", None)
        return coefficient_table(
            self._feature_names(), self.coef_, std_errors, confidence, exponentiate
        )

    def _store(self, solution: Solution) -> None:
        self.coef_ = solution.coef
        if solution.covariance is not None:
            self.covariance_ = solution.covariance
            self.std_errors_ = np.sqrt(np.diag(solution.covariance))
        super()._store(solution)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


class MeanModel(Model):
    """A model that estimates a baseline mean function."""

    def predict_mean(self, X: ArrayLike, times: ArrayLike) -> Floats:
        """Compute expected cumulative counts.

        Parameters
        ----------
        X : array-like of shape (n_subjects, n_features)
            Covariates.
        times : array-like of shape (n_times,)
            Times since entry. The data say nothing past the last visit of the study, so there
            the baseline stays at its last value.

        Returns
        -------
        mean : ndarray of shape (n_subjects, n_times)
            The expected number of events by each time.
        """
        values = self._covariates(X)
        return self._curve.table(values, check_times(times))


def check_events(panel: Panel) -> None:
    if not panel.count.any():
        raise ValueError(
            "The study has no events, so there is nothing to estimate. Check the count column, "
            "and that subjects with events have positive weight."
        )


def check_exponentiate(model: Any, exponentiate: bool) -> None:
    if exponentiate and not getattr(model, "_has_ratios", True):
        raise ValueError(
            f"{type(model).__name__} estimates a direction, and exponentials of it are not "
            "ratios. Use exponentiate=False."
        )
