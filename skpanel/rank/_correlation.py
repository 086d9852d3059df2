"""The rank correlation estimator for numeric and censored responses."""

from typing import Self

import pandas as pd
from numpy.typing import ArrayLike

from .._utils.docs import documented
from .._utils.params import check_choice
from .._utils.typing import CovariatesLike, LabelsLike, TargetLike
from ..data._flat_table import Response
from ..data._frames import check_aligned, index_of
from ..data._y_response import as_response
from ..metrics import concordance
from ._base import RankRegressor


@documented
class RankCorrelationRegressor(RankRegressor):
    """Maximum rank correlation with random effects (Lin, Luo, Xie and Chen, 2017).

    An unknown increasing function of the response is linear in the covariates, plus an error of
    any law. Coefficients may vary between subjects or clusters, symmetrically about a mean, and
    it is that mean which is estimated.

    Parameters
    ----------
    censoring : {"right", "left"}, default="right"
        The side on which a response from :func:`make_survival` is censored.
    {rank_search}
    anchor : None, int or str, default=0
        The column whose coefficient is scaled to +1 or −1; it must have a clear effect. None
        scales `coef_` to unit length.
    {weight_type}

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The coefficients, scaled as `anchor` says. A positive one means a larger response, such as
        longer survival.
    {rank_fit}
    {fitted}

    Examples
    --------
    >>> from skpanel import RankCorrelationRegressor
    >>> from skpanel.datasets import make_transformation
    >>> X, y, _ = make_transformation(20_000, censored=True, random_state=0)
    >>> RankCorrelationRegressor(smoothing="auto").fit(X, y).coef_.round(1)
    array([ 1., -1.,  1.,  1.])
    """

    def __init__(
        self,
        *,
        censoring: str = "right",
        solver: str = "auto",
        smoothing: float | str | None = None,
        anchor: int | str | None = 0,
        init: ArrayLike | None = None,
        max_iter: int = 100,
        weight_type: str = "frequency",
    ) -> None:
        self.censoring = censoring
        self.solver = solver
        self.smoothing = smoothing
        self.anchor = anchor
        self.init = init
        self.max_iter = max_iter
        self.weight_type = weight_type

    def fit(
        self,
        X: CovariatesLike | None,
        y: TargetLike,
        sample_weight: ArrayLike | None = None,
        groups: LabelsLike | None = None,
    ) -> Self:
        """Estimate the coefficients.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Numeric covariates, with fixed or random effects.
        y : array-like of shape (n_samples,)
            Numbers, or a structured array of an event flag and a time, whatever their names.
        sample_weight : array-like of shape (n_samples,), optional
            Frequencies or inverse probabilities, as `weight_type` says.
        groups : array-like of shape (n_samples,), optional
            Cluster labels, for the tests and, with `smoothing`, the covariance. The coefficients do
            not depend on them.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._fit(X, y, sample_weight, groups)
        return self

    def score(
        self, X: CovariatesLike | None, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Compute the :func:`~skpanel.metrics.concordance` of the index.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Covariates.
        y : array-like of shape (n_samples,)
            Numbers, or a censored response.
        sample_weight : array-like of shape (n_samples,), optional
            Weights of the samples.

        Returns
        -------
        score : float
            0.5 for chance, 1 for a perfect order.
        """
        check_aligned(sample_weight, index_of(X), "sample_weight")
        index = self.predict(X)
        return concordance(y, index, censoring=self.censoring, sample_weight=sample_weight)

    def _check_params(self) -> None:
        check_choice("censoring", self.censoring, ("right", "left"))
        super()._check_params()

    def _target(self, y: TargetLike, ids: pd.Index | None) -> Response:
        return as_response(y, self.censoring)

    @property
    def _sign(self) -> int:
        return 1 if self.censoring == "right" else -1
