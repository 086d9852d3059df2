"""The model that a report is about, with its data, and the means to fit other models alike."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.feature_selection import SelectorMixin
from sklearn.pipeline import make_pipeline

from .._cautions import WarningKind, collected, renaming, warn
from .._models import ModelEntry, ResamplerEntry
from .._solvers.assumptions.finding import Finding
from .._solvers.uncertainty.draws import RESAMPLES_FAILED
from .._utils.messages import Text
from .._utils.typing import CovariatesLike, WeightsLike
from ..base import (
    MeanModel,
    Model,
    Predictor,
    Route,
    completed_fits,
    lacking,
    n_columns_seen,
)
from ..base._regressor import CLUSTERS_NOT_USED
from ..data._covariates import as_dense
from ..data._frames import to_pandas
from ..data._y_intervals import as_either, subject_of_rows
from ..diagnostics._assumptions import findings_of
from ..exceptions import AssumptionWarning
from ..inference._base import Resampler
from ..proportional._likelihood import LikelihoodRegressor
from ..trial._fitted_trial import FittedTrial
from ._log import Log
from ._references import entry_of
from ._request import Request

MAIN = "The main model"
# The main model's intervals are the answer, so they get at least the resamplers' default.
MAIN_RESAMPLES = 200
SELECTED_COVARIATES = WarningKind(
    "selected-covariates",
    AssumptionWarning,
    meaning="A report's main model follows a step that selected its covariates from the same data. "
    "Its intervals are then too narrow, and its p-values too small.",
    finding="The covariates were selected with these same data. The intervals and p-values do not "
    "allow for that, so they may overstate the evidence.",
    cures=["Choose the covariates beforehand, or select them on other subjects."],
)


@dataclass(eq=False)
class MainFit:
    """The model whose estimates are the answer of a report, with the data that it was fitted to."""

    request: Request
    log: Log
    has_pictures: bool
    # The fit with its data; or, if blanks were imputed, each fit with its completed copy.
    trials: list[FittedTrial]
    # The user's model, or a copy inside a resampler if it had no standard errors.
    model: BaseEstimator
    # That model again or, if blanks were imputed, its fit to the first completed copy.
    single: BaseEstimator

    @classmethod
    def of(cls, request: Request, log: Log, has_pictures: bool) -> Self:
        if not isinstance(model := Route.of(request.model).model, Predictor):
            better = Text("a regressor; {estimator:GammaFrailtyRegressor} needs no covariates")
            raise lacking(model, "has no effects or checks for a report", better)
        as_either(request.y)
        rows = subject_of_rows(request.y)
        X = pd.DataFrame(index=pd.Index(rows)) if request.X is None else request.X
        with log.step(MAIN, bears_on_answer=True):
            fits = completed_fits(request.model, X)
            given = request.y, request.groups, request.sample_weight
            trials = [FittedTrial.of(fit, complete, *given) for fit, complete in fits]
            main = cls(request, log, has_pictures, trials, request.model, fits[0][0])
            main._fit_again()
        return main

    @property
    def trial(self) -> FittedTrial:
        return self.trials[0]

    @property
    def table(self) -> pd.DataFrame:
        """The user's X, with any columns that the model does not take, and without blanks."""
        return self.trial.table

    @property
    def given_table(self) -> pd.DataFrame:
        """The user's X as it was given, with any blanks."""
        return self.table if self.request.X is None else to_pandas(self.request.X)

    def _fit_again(self) -> None:
        """Fit the user's model again, to gather its warnings for the report.

        A model without standard errors is fitted inside a resampler, which then takes its place.
        """
        route = self.trial.route
        if any(isinstance(step, SelectorMixin) for step in route.columns.steps):
            warn(SELECTED_COVARIATES())
        if route.resampler is None and self.entry.needs_resampler and self.estimator.converged_:
            n_resamples = max(self.request.n_resamples, MAIN_RESAMPLES)
            self.model = self.after_steps(
                self.resampled(self.entry.resampler, route.model, self.seen, n_resamples)
            )
            self.single = self.model
            return
        with renaming(route.columns.user_names):
            self.fitted(route.model, self.seen)
        if isinstance(resampler := route.resampler, Resampler) and resampler.n_failed_:
            failed, drawn = resampler.n_failed_, resampler.n_resamples
            reason = "It was given when the resampler was fitted."
            warn(RESAMPLES_FAILED(n_failed=failed, n_resamples=drawn, reason=reason, cures=[]))

    def fitted(self, model: BaseEstimator, X: CovariatesLike | None) -> BaseEstimator:
        """A copy of the model, fitted with the main model's y, weights and clusters."""
        request = self.request
        with collected() as cautions:
            fit = clone(model).fit(
                X, request.y, sample_weight=request.sample_weight, groups=request.groups
            )
        # A model that has no use for the clusters is given a resampler, which does use them.
        warn(*(caution for caution in cautions if caution.code != CLUSTERS_NOT_USED.code))
        return fit

    def resampled(
        self,
        resampler: ResamplerEntry,
        model: BaseEstimator,
        X: CovariatesLike | None,
        n_resamples: int,
    ) -> Resampler:
        """A copy of the model inside this resampler, fitted as the main model was."""
        request = self.request
        if n_resamples == 0:
            raise ValueError("It needs resampling, and none was asked for.")
        around = resampler.load()(
            model,
            n_resamples,
            weight_type=self.weight_type,
            n_jobs=request.n_jobs,
            random_state=request.random_state,
            verbose=request.verbose,
        )
        return around.fit(X, request.y, request.groups, request.sample_weight)

    def like_main(self, entry: ModelEntry) -> Model:
        """An unfitted model of this kind, with the main model's baseline and kind of weights."""
        main, model = self.estimator, entry.load()()
        if isinstance(model, LikelihoodRegressor):
            has_baseline = isinstance(main, LikelihoodRegressor)
            model.set_params(baseline=main.get_params()["baseline"] if has_baseline else "step")
        if "weight_type" in model.get_params():
            model.set_params(weight_type=self.weight_type)
        return model

    def assumptions_of(self, fit: BaseEstimator, X: CovariatesLike | None = None) -> list[Finding]:
        """Test the assumptions of a model that was fitted to this X, or by default the user's."""
        request = self.request
        X = self.X if X is None else X
        return findings_of(fit, X, request.y, request.groups, request.sample_weight)

    def after_steps(self, fit: BaseEstimator) -> BaseEstimator:
        """Put the transformers of the user's pipeline before a model fitted to their output.

        The result takes the user's own X. Without transformers, it is `fit` itself.
        """
        steps = self.trial.route.columns.steps
        return make_pipeline(*steps, fit) if steps else fit

    @cached_property
    def seen(self) -> CovariatesLike | None:
        """X as the model receives it, after the transformers of the user's pipeline."""
        return None if self.X is None else self.trial.route.columns.transform(self.X)

    @cached_property
    def route(self) -> Route:
        return Route.of(self.model)

    @property
    def estimator(self) -> Model:
        return self.trial.refit.original

    @property
    def entry(self) -> ModelEntry:
        return entry_of(self.estimator)

    @property
    def weight_type(self) -> str:
        return (
            "probability" if self.trial.route.has_probability_weights else self.request.weight_type
        )

    @property
    def has_row_weights(self) -> bool:
        return self.trial.refit.study.has_row_weights

    @property
    def subject_weights(self) -> WeightsLike | None:
        """The weights for tables that describe subjects, or None if they change with time."""
        return None if self.has_row_weights else self.request.sample_weight

    @property
    def weighting(self) -> str:
        """A sentence to end the caption of a table of the data, if the subjects have weights."""
        if self.request.sample_weight is None:
            return ""
        if self.has_row_weights:
            return " The figures are not weighted, since the weights change with time."
        if self.weight_type == "frequency":
            return " The figures are weighted: each subject counts as often as its frequency says."
        return " The figures are weighted, by weights that are scaled to total the subjects."

    @property
    def frequencies(self) -> WeightsLike | None:
        """The weights, if they say how many subjects there are."""
        return self.request.sample_weight if self.weight_type == "frequency" else None

    @property
    def X(self) -> CovariatesLike | None:
        """The user's X, without any columns that the model does not take."""
        return self.trial.for_model(self.table) if n_columns_seen(self.estimator) else None

    def design_of(self, table: pd.DataFrame) -> pd.DataFrame:
        """The model's numeric design matrix, for a table with the columns of the user's X."""
        route = self.trial.route
        names = route.columns.names
        if not names:
            return pd.DataFrame(index=table.index)
        given = self.trial.for_model(table)
        if isinstance(route.model, MeanModel):
            mean = route.mean_function()
            values = mean.as_numbers(mean.covariates(given))[:, : len(names)]
        else:
            values = as_dense(route.columns.transform(given))
        return pd.DataFrame(np.asarray(values, dtype=float), table.index, names)

    @cached_property
    def design(self) -> pd.DataFrame:
        return self.design_of(self.table)

    @property
    def is_converged(self) -> bool:
        return (self.route.imputed or self.estimator).converged_

    @property
    def n_infinite(self) -> int:
        """The number of independent combinations of coefficients that have no finite estimate."""
        maximised = self.trial.refit.maximised()
        return 0 if maximised is None else maximised.fit.maximum.flat.shape[1]
