"""The one route to what a fit offers, through pipelines, searches, selectors and resamplers.

``Route.of(estimator)`` finds the model inside those wrappers. Its methods are then:

=================  ==============  ====================================
ask for            and get         of a model that subclasses
=================  ==============  ====================================
``coefficients``   Coefficients    Regressor, or any within a resampler
``mean_function``  FittedMean      MeanModel
``likelihood``     Predictive      LikelihoodModel
``clusters``       Clusters        LikelihoodModel
``resamples``      Resamples       any within a resampler
``refit``          Refit           Model
=================  ==============  ====================================

If blanks were imputed, there is a fit to each completed copy of X, and only the coefficients are
pooled here. An analysis that can pool its own answers runs on each of the ``completed_fits``.

Only base/ reads a model's private attributes. An analysis of a fit uses these results instead.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.feature_selection import RFE, SelectorMixin
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._cautions import WarningKind, renaming, warn
from .._solvers.assumptions.whole_counts import COUNT_EVENTS, COUNTS_NOT_WHOLE
from .._solvers.likelihood.predictive import Predictive
from .._solvers.uncertainty.wald import Estimates
from .._utils.messages import Text
from .._utils.typing import CovariatesLike, LabelsLike, TargetLike, WeightsLike
from ..exceptions import DataWarning
from ._clusters import Clusters
from ._columns import Columns, transformers
from ._imputed import Imputed
from ._mean import FittedMean, LikelihoodModel, MeanModel, no_mean_function
from ._model import Model, has_probability_weights, lacking
from ._parts import COUNT, check_part, table_of_parts
from ._refit import Refit
from ._regressor import Regressor, has_ratios
from ._resampled import Resampled, Resamples

WEIGHTS_NOT_GIVEN = WarningKind(
    "weights-not-given",
    DataWarning,
    meaning="A model that was fitted with unequal weights was checked or backtested without them. "
    "A check's p-values then do not hold if the weights are frequencies, or depend on the counts. "
    "A backtest then fits an unweighted model, which may forecast differently.",
    finding="The model was fitted with unequal weights, and the check counts subjects equally. Its "
    "p-values do not hold if the weights are frequencies or depend on the counts.",
    cures=["Give it the same {argument:sample_weight}."],
)


@dataclass(frozen=True)
class Coefficients:
    """A model's coefficients and their uncertainty, under the user's names."""

    # The estimator that holds the covariance: the model itself, or a wrapper around it.
    source: Regressor | Resampled | Imputed
    columns: Columns
    # Whether the exponentials of the coefficients are ratios of means or of time scales.
    are_ratios: bool
    converged: bool

    @property
    def parts(self) -> list[str]:
        """The names of the model's parts that have coefficients, such as "count" and "terminal"."""
        return list(self.source._parts())

    @property
    def _user_names(self) -> dict[str, str]:
        return dict(zip(self.source._inference().names, self.columns.names, strict=False))

    def estimates(self, part: str = COUNT) -> Estimates:
        """A part's coefficients and covariance, with the user's names in place of x0, x1, ..."""
        parts = {COUNT: self.source._inference()} if part == COUNT else self.source._parts()
        check_part(part, parts)
        found, names = parts[part], self.columns.names
        if part != COUNT:
            names = list(map(self._user_names.__getitem__, found.names))
        cautions = [self.columns.renamed(caution) for caution in found.cautions]
        return replace(found, names=names, cautions=cautions)

    def table(
        self, confidence: float, exponentiate: bool, part: str = COUNT, **options: str
    ) -> pd.DataFrame:
        """The table of coefficients, with the user's column names in its index and warnings.

        It is the ``summary`` of `source`, which is the model or the wrapper that holds its
        covariance.
        """

        def table_of(name: str) -> pd.DataFrame:
            # The summary of a model with one part does not take that argument.
            given = options if name == COUNT else options | {"part": name}
            return self.source.summary(confidence, exponentiate=exponentiate, **given)

        with renaming(self.columns.user_names):
            table = table_of_parts(self.parts, part, table_of)
        return table.rename(index=self._user_names, level="feature")


@dataclass(frozen=True)
class Route:
    """A fitted model taken out of its wrappers, with any resampler and preceding transformers."""

    model: BaseEstimator
    resampler: Resampled | None
    columns: Columns
    # The wrapper that imputed blanks, if there is one. The other fields then describe its first
    # fit.
    imputed: Imputed | None = None

    @classmethod
    def of(cls, outer: BaseEstimator) -> "Route":
        """Unwrap a fitted estimator, through any nesting of wrappers, down to the model inside."""
        model, resampler, imputed = outer, None, None
        steps: list[BaseEstimator] = []
        while (inner := _inside(model)) is not None:
            if isinstance(model, Pipeline):
                steps += transformers(model)
            elif isinstance(model, RFE):
                # Only RFE's inner model sees the selected columns. That of other selectors saw them
                # all.
                steps.append(model)
            elif isinstance(model, Resampled):
                resampler = model
            elif isinstance(model, Imputed):
                imputed = model
            model = inner
        check_is_fitted(model)
        return cls(model, resampler, Columns(model, tuple(steps)), imputed)

    def coefficients(self) -> Coefficients:
        model = self.model
        source = model if self.resampler is None else self.resampler
        if not (isinstance(source, Regressor | Resampled) and np.size(getattr(model, "coef_", ()))):
            raise lacking(
                model,
                "has no coefficients to report here",
                Text(
                    "a skpanel regressor with covariates, such as "
                    "{estimator:PoissonLikelihoodRegressor}"
                ),
            )
        if self.imputed is not None:
            return Coefficients(
                self.imputed, self.columns, has_ratios(model), self.imputed.converged_
            )
        converged = model.converged_ if isinstance(model, Model) else True
        return Coefficients(source, self.columns, has_ratios(model), converged)

    def mean_function(self) -> FittedMean:
        if not isinstance(self.model, MeanModel):
            raise no_mean_function(self.model)
        self._check_single()
        return FittedMean(self.model, self.columns)

    def likelihood(self) -> Predictive:
        """The dispersion, frailty variance and parameter covariance that a forecast needs.

        A model without a full likelihood has none of them, and is refused. They take the counts
        for numbers of events, so there is a warning if the fit's were not whole.
        """
        model = self.mean_function().model
        if not isinstance(model, LikelihoodModel) or model._predictive is None:
            raise lacking(
                model,
                "gives no forecasts, which need the baseline of a full likelihood",
                Text(
                    "a new fit of {estimator:GammaFrailtyRegressor} or "
                    "{estimator:PoissonLikelihoodRegressor}; or, where subjects die, of "
                    "{estimator:JointFrailtyRegressor}"
                ),
            )
        if not model._predictive.has_whole_counts:
            by_unit = (
                "the frailties, the limits of forecasts and fitted rates, and an event's chance"
            )
            warn(COUNTS_NOT_WHOLE(answers=by_unit, cures=[COUNT_EVENTS]))
        return model._predictive

    def clusters(self) -> Clusters | None:
        """The clusters of the fit, or None unless the model is a likelihood that was given some."""
        return self.model._clusters if isinstance(self.model, LikelihoodModel) else None

    def resamples(self) -> Resamples | None:
        """The fits to the resamples, or None if there is no resampler around the model."""
        return None if self.resampler is None else self.resampler._resamples()

    def refit(
        self,
        X: CovariatesLike | None,
        y: TargetLike,
        groups: LabelsLike | None = None,
        sample_weight: WeightsLike | None = None,
    ) -> Refit:
        """Fit a copy of the model to these data, after the transformers that are fitted already."""
        if not isinstance(self.model, Model):
            raise lacking(
                self.model,
                "is not a skpanel regressor, so its assumptions are unknown here",
                Text("a model such as {estimator:PoissonLikelihoodRegressor}"),
            )
        self._check_single()
        seen = None if X is None else self.columns.transform(X)
        return Refit.of(self.model, seen, y, groups, sample_weight, self.has_probability_weights)

    def _check_single(self) -> None:
        """Refuse a model that imputed blanks, for a question whose answers cannot be pooled."""
        if self.imputed is not None:
            raise ValueError(
                "MultipleImputation pools coefficients, tests, predicted means and adjusted means, "
                "and cannot pool this. Ask it of each fit in estimators_, with its copy of X from "
                "complete(X). If it is a step of a pipeline, put it around the pipeline instead."
            )

    @property
    def was_clustered(self) -> bool:
        return isinstance(self.model, Model) and self.model._is_clustered

    @property
    def has_probability_weights(self) -> bool:
        fits = (self.model, self.resampler)
        return any(fit is not None and has_probability_weights(fit) for fit in fits)

    @property
    def was_weighted(self) -> bool:
        """Whether the fit had unequal weights."""
        return isinstance(self.model, Model) and self.model._is_weighted


def completed_fits(
    model: BaseEstimator, X: CovariatesLike
) -> list[tuple[BaseEstimator, CovariatesLike]]:
    """Pair each of a model's fits with its copy of X. Only imputation gives more than one."""
    outer = model
    while not isinstance(outer, Imputed | Pipeline) and (inner := _inside(outer)) is not None:
        outer = inner
    if not isinstance(outer, Imputed):
        return [(model, X)]
    copies = outer.complete(X)
    return list(zip(outer.estimators_, copies, strict=True))


def _inside(outer: BaseEstimator) -> BaseEstimator | None:
    """The fitted estimator that this one is wrapped around, if any."""
    if isinstance(outer, FrozenEstimator):
        return outer.estimator
    if isinstance(outer, Pipeline):
        return outer[-1]
    if isinstance(outer, Imputed):
        check_is_fitted(outer)
        return outer.estimators_[0]
    if isinstance(outer, Resampled | SelectorMixin):
        return getattr(outer, "estimator_", None)
    # The searches have no public base class.
    if hasattr(outer, "cv_results_"):
        if not hasattr(outer, "best_estimator_"):
            raise ValueError("The search kept no model. Fit it with refit=True.")
        return outer.best_estimator_
    return None
