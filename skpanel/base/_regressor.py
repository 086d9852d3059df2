"""The base classes of models that give each subject a risk score, with or without coefficients."""

from abc import abstractmethod
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._cautions import WarningKind, warn
from .._solvers.curves import linear_index
from .._solvers.uncertainty.sandwich import Reference
from .._solvers.uncertainty.wald import DirectionTest, Estimates
from .._utils.arrays import with_zeros, without
from .._utils.docs import documented
from .._utils.messages import Either, Text
from .._utils.typing import CovariatesLike, Floats, LabelsLike, Records
from ..data._frames import check_aligned, index_of
from ..data._y_intervals import is_intervals
from ..data._y_subjects import as_panel
from ..exceptions import DataWarning, SkpanelWarning
from ._columns import Columns
from ._expected import Expected
from ._mean import FittedMean, MeanModel, no_mean_function
from ._model import Model, SolutionT
from ._parts import COUNT, Parts
from ._scores import concordance_of, deviance_explained

CLUSTERS_NOT_USED = WarningKind(
    "clusters-not-used",
    DataWarning,
    meaning="Clusters were given to a model that has no closed-form standard errors. Clusters "
    "change only standard errors and tests, so they have no effect on this fit.",
    finding="{estimator:{model}} has no closed-form standard errors, so {argument:groups} changes "
    "nothing here.",
    cures=[Either("Pass groups to the fit of {resampler}.", "Add {estimator:{resampler}}.")],
)
NO_STANDARD_ERRORS = WarningKind(
    "no-standard-errors",
    SkpanelWarning,
    meaning="A summary was asked of a model whose standard errors can be found only by "
    "resampling. The table has the coefficients, but no standard errors, tests or intervals.",
    finding="{estimator:{model}} has no closed-form standard errors, so its summary has only coef.",
    cures=[
        Either(
            "For errors, tests and intervals, fit {resampler}({model}()).",
            "For errors, tests and intervals, use {estimator:{resampler}}.",
        )
    ],
)


class Predictor(RegressorMixin, Model[SolutionT]):
    """A model that gives each subject an index, which is higher where more events are expected."""

    # Where only a splitter is meant to get the groups, metadata routing must not stop at `fit`.
    __metadata_request__fit: ClassVar = {"groups": False}
    # The name of the resampler to recommend, if the model has no closed-form standard errors.
    _resampler: ClassVar[str] = "Bootstrap"
    _score_test: DirectionTest | None = None

    @documented
    def fit(
        self,
        X: CovariatesLike | None,
        y: Records,
        sample_weight: ArrayLike | None = None,
        groups: LabelsLike | None = None,
    ) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like of shape (n_subjects, n_features)
            Numeric covariates, without an intercept.
        {either_y}
        sample_weight : array-like of shape (n_subjects,), optional
            By default frequencies: 2 counts a subject twice, and 0 leaves it out. In the interval
            layout there is one for each row.
        groups : array-like of shape (n_subjects,), optional
            Labels of clusters, such as centres, for closed-form standard errors and tests. The
            coefficients do not depend on them.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._fit(X, y, sample_weight, groups)
        if groups is not None and not (hasattr(self, "covariance_") or self._score_test):
            warn(CLUSTERS_NOT_USED(model=type(self).__name__, resampler=self._resampler))
        return self

    def predict(self, X: CovariatesLike | None) -> Floats:
        """Compute the index, such as ``X @ coef_``. For counts, use ``predict_mean``.

        Parameters
        ----------
        X : array-like of shape (n_subjects, n_features)
            Covariates.

        Returns
        -------
        index : ndarray of shape (n_subjects,)
            Higher means more events, or a larger response.
        """
        return self._index(self._covariates(X))

    @abstractmethod
    def _index(self, X: Floats) -> Floats:
        """The risk score, such as ``X @ coef_``, of each row of an X that is already checked."""

    @documented
    def score(
        self, X: CovariatesLike | None, y: Records, sample_weight: ArrayLike | None = None
    ) -> float:
        """Compute the :func:`~skpanel.metrics.panel_concordance` of the index.

        In the interval layout, where that has no meaning, it is the share of the Poisson deviance
        that the model explains, against one constant rate.

        Parameters
        ----------
        X : array-like of shape (n_subjects, n_features)
            Covariates.
        {either_y}
        sample_weight : array-like of shape (n_subjects,), optional
            Weights of the subjects.

        Returns
        -------
        score : float
            Higher is better. Chance gives a concordance of 0.5, and explains a share of 0.
        """
        if is_intervals(y):
            if not isinstance(self, MeanModel):
                raise no_mean_function(self)
            check_is_fitted(self)
            expected = Expected(FittedMean(self, Columns(self)), X, y)
            return deviance_explained(expected, sample_weight)
        check_aligned(sample_weight, index_of(X), "sample_weight")
        index = self.predict(X)
        return concordance_of(as_panel(y, index_of(X)), index, sample_weight)


class Regressor(Predictor[SolutionT]):
    """A model whose risk score is the linear predictor ``X @ coef_``."""

    _reference = Reference()

    def _index(self, X: Floats) -> Floats:
        return linear_index(X, without(self.coef_, self._left_out))

    @documented
    def summary(self, confidence: float = 0.95, *, exponentiate: bool = False) -> pd.DataFrame:
        """Tabulate the coefficients.

        Parameters
        ----------
        {confidence}
        {exponentiate}

        Returns
        -------
        table : DataFrame
            Indexed by feature, with ``coef`` and, if the model has a closed-form covariance,
            ``std_error``, ``z``, ``p_value``, ``ci_lower`` and ``ci_upper``. An infinite
            coefficient has no test: its ``z`` and ``p_value`` are NaN.
        """
        check_exponentiate(self, exponentiate)
        return self._inference().table(confidence, exponentiate)

    def _inference(self, resampled: bool = False) -> Estimates:
        """The coefficients, with the covariance and the warnings that a summary needs.

        If `resampled`, the caller has a covariance of its own, so the lack of one gives no warning.
        """
        check_is_fitted(self)
        covariance, cautions = getattr(self, "covariance_", None), self._reservations
        if covariance is None and self._score_test is None and not resampled:
            cautions = (NO_STANDARD_ERRORS(model=type(self).__name__, resampler=self._resampler),)
        names, coef = self._feature_names(), without(self.coef_, self._left_out)
        if covariance is not None:
            covariance = without(covariance, self._left_out, axes=(0, 1))
        return Estimates(names, coef, covariance, self._reference, cautions, self._score_test)

    def _parts(self) -> Parts:
        """The estimates of each part of the model, of which only a joint model has several."""
        return {COUNT: self._inference()}

    def _store(self, solution: SolutionT) -> None:
        self.coef_ = with_zeros(solution.coef, self._left_out)
        if solution.covariance is not None:
            self.covariance_ = with_zeros(solution.covariance, self._left_out, axes=(0, 1))
            self.std_errors_ = np.sqrt(np.diag(self.covariance_))
        if solution.reference is not None:
            self._reference = solution.reference
            self.df_ = with_zeros(solution.reference.each(len(solution.coef)), self._left_out)
        super()._store(solution)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def has_ratios(model: BaseEstimator) -> bool:
    """Whether exp(coef) is known to be a ratio of means or of time scales."""
    return isinstance(model, Model) and model._has_ratios


def check_exponentiate(model: BaseEstimator, exponentiate: bool) -> None:
    """Refuse to exponentiate the coefficients of a model for which the results are not ratios."""
    if exponentiate and isinstance(model, Model) and not has_ratios(model):
        raise ValueError(
            Text(
                "{estimator:{model}} estimates a direction, and exponentials of it are not ratios. "
                "{omit}, or use {estimator:GammaFrailtyRegressor}, which gives ratios.",
                model=type(model).__name__,
                omit=Text(Either("Use exponentiate=False", "Omit --exponentiate")),
            )
        )
