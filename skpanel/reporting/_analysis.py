"""The main model with its data, which every section of a report questions."""

import io
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.feature_selection import SelectorMixin
from sklearn.pipeline import make_pipeline

from .._utils.cautions import renaming, warn
from .._utils.optional import require
from .._utils.typing import CovariatesLike, Floats, WeightsLike
from ..analysis._describe import times_of
from ..analysis._modifiers import Modifier, modifiers_of
from ..analysis._trial import Trial, few_levels
from ..base import (
    MeanModel,
    Model,
    Predictor,
    Route,
    completed_fits,
    lacking,
    n_columns_seen,
)
from ..data._covariates import as_dense
from ..data._event_types import EventTypes
from ..data._flat_intervals import Runs
from ..data._frames import to_pandas
from ..data._y_intervals import as_either
from ..diagnostics import check_assumptions
from ..formula._levels import check_complete, reference_first
from ..inference._base import Resampler
from ..plot._rows import references_of
from ..plot._style import name_the_unit
from ..proportional._fixed_effects import FixedEffectsRegressor
from . import _words as words
from ._catalogue import Entry, entry_of
from ._compared import Comparison, of_changes, of_columns, of_groups, steps_between, within
from ._document import Picture, Section
from ._exposure import AtRisk
from ._log import Log, Refusal
from ._request import Request

MAIN = "The main model"
# The main model's intervals are the answer, so they get at least the resamplers' default.
MAIN_RESAMPLES = 200
# Without a group, so many columns are put in words and given to the other models.
MOST_COMPARED = 6
FIGURE = (6.8, 4.2)


@dataclass(eq=False)
class Analysis:
    request: Request
    log: Log
    has_pictures: bool
    # The fit with its data; or, if blanks were imputed, each fit with its completed copy.
    trials: list[Trial]
    # The user's model, or a copy inside a resampler if it had no standard errors.
    model: BaseEstimator
    # The same, unless blanks were imputed. It is then the fit to the first copy.
    single: BaseEstimator

    @classmethod
    def of(cls, request: Request, log: Log, has_pictures: bool) -> "Analysis":
        if not isinstance(model := Route.of(request.model).model, Predictor):
            better = "a regressor; GammaFrailtyRegressor needs no covariates"
            raise lacking(model, "has no effects or checks for a report", better)
        panel = as_either(request.y)
        rows = request.y["subject"] if isinstance(panel, Runs) else range(len(panel))
        X = pd.DataFrame(index=pd.Index(rows)) if request.X is None else request.X
        with log.step(MAIN, bears_on_answer=True):
            fits = completed_fits(request.model, X)
            given = request.y, request.groups, request.sample_weight
            trials = [Trial.of(fit, complete, *given) for fit, complete in fits]
            analysis = cls(request, log, has_pictures, trials, request.model, fits[0][0])
            analysis._fit_again()
        return analysis

    @property
    def trial(self) -> Trial:
        return self.trials[0]

    @property
    def table(self) -> pd.DataFrame:
        """The user's X, with any columns that the model does not take, and without blanks."""
        return self.trial.table

    @property
    def given_table(self) -> pd.DataFrame:
        """The same with its blanks."""
        return self.table if self.request.X is None else to_pandas(self.request.X)

    def _fit_again(self) -> None:
        """For the warnings of the fit, and for standard errors if it has none."""
        route = self.trial.route
        if any(isinstance(step, SelectorMixin) for step in route.columns.steps):
            warn(
                "The covariates were selected with these same data. The intervals and p-values do "
                "not allow for that, so they may overstate the evidence."
            )
        if route.resampler is None and self.entry.resampler and self.estimator.converged_:
            n_resamples = max(self.request.n_resamples, MAIN_RESAMPLES)
            self.model = self.after_steps(self.with_errors(route.model, self.seen, n_resamples))
            self.single = self.model
            return
        with renaming(route.columns.renamed):
            self.fitted(route.model, self.seen)
        if isinstance(resampler := route.resampler, Resampler) and resampler.n_failed_:
            warn(
                f"{resampler.n_failed_} of {resampler.n_resamples} resamples failed and are left "
                "out, so the standard errors may be too small."
            )

    def fitted(self, model: BaseEstimator, X: CovariatesLike | None) -> BaseEstimator:
        """A copy, fitted as the main model was."""
        request = self.request
        with warnings.catch_warnings():
            # Its resampler takes the groups.
            warnings.filterwarnings("ignore", ".* so groups changes nothing here")
            return clone(model).fit(
                X, request.y, sample_weight=request.sample_weight, groups=request.groups
            )

    def with_errors(
        self, model: BaseEstimator, X: CovariatesLike | None, n_resamples: int
    ) -> BaseEstimator:
        """A fitted copy, inside a resampler if it needs one."""
        if (resampler := entry_of(model).resampler) is None:
            return self.fitted(model, X)
        return self.resampled(resampler, model, X, n_resamples)

    def resampled(
        self,
        resampler: type[Resampler],
        model: BaseEstimator,
        X: CovariatesLike | None,
        n_resamples: int,
    ) -> Resampler:
        request = self.request
        if n_resamples == 0:
            raise ValueError("It needs resampling, and none was asked for.")
        around = resampler(
            model,
            n_resamples,
            weight_type=self.weight_type,
            n_jobs=request.n_jobs,
            random_state=request.random_state,
            verbose=request.verbose,
        )
        return around.fit(X, request.y, request.groups, request.sample_weight)

    def assumptions_of(self, fit: BaseEstimator, X: CovariatesLike | None = None) -> pd.DataFrame:
        """Of a fit to the user's X, or else to this one."""
        request = self.request
        X = self.X if X is None else X
        return check_assumptions(
            fit, X, request.y, groups=request.groups, sample_weight=request.sample_weight
        )

    def after_steps(self, fit: BaseEstimator) -> BaseEstimator:
        """A fit to `seen`, as one that takes X."""
        steps = self.trial.route.columns.steps
        return make_pipeline(*steps, fit) if steps else fit

    @cached_property
    def seen(self) -> CovariatesLike | None:
        """X, after the steps that lead to the main model."""
        return None if self.X is None else self.trial.route.columns.transform(self.X)

    @cached_property
    def route(self) -> Route:
        return Route.of(self.model)

    @property
    def estimator(self) -> Model:
        return self.trial.refit.original

    @property
    def entry(self) -> Entry:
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
        """For what describes subjects, which weights that change with time cannot."""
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
        """Without any columns that the model does not take."""
        return self.trial.for_model(self.table) if n_columns_seen(self.estimator) else None

    def design_of(self, table: pd.DataFrame) -> pd.DataFrame:
        """The model's columns, as numbers, for a table like X."""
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

    @cached_property
    def references(self) -> dict[str, Hashable]:
        of_formulas = references_of([self.trial.route], list(self.design.columns))
        return of_formulas | dict(self.request.references)

    @cached_property
    def group(self) -> pd.Series | None:
        return None if self.request.by is None else self.trial.column(self.request.by)

    @cached_property
    def levels(self) -> list:
        """The group's, with the reference first."""
        if self.group is None:
            return []
        name, levels = str(self.group.name), few_levels(self.group)
        cure = "A report needs each subject's group. Fill it in, or leave the subject out."
        check_complete(self.given_table[self.group.name], name, cure)
        written = str(self.references.get(name))
        reference = next((level for level in levels if str(level) == written), None)
        return [_plain(level) for level in reference_first(name, levels, reference)]

    @property
    def ordered_group(self) -> pd.Series | None:
        if self.group is None:
            return None
        return self.group.astype(object).astype(pd.CategoricalDtype(self.levels, ordered=True))

    def _steps_of(self, table: pd.DataFrame) -> Floats:
        assert self.group is not None
        return steps_between(table, self.group.name, self.levels, self.design_of)

    @cached_property
    def _steps(self) -> Floats:
        return self._steps_of(self.table)

    @cached_property
    def of_groups(self) -> list[Comparison]:
        """Empty without a group, or if the model does not use it."""
        return [] if self.group is None else of_groups(self.group.name, self.levels, self._steps)

    @cached_property
    def modifiers(self) -> list[Modifier]:
        """The columns by which the model lets the groups' ratios differ."""
        if self.group is None or not any(one.is_average for one in self.of_groups):
            return []
        return modifiers_of(self.trial, self.group.name, self._steps_of)

    @property
    def before_and_after(self) -> Modifier | None:
        return next((one for one in self.modifiers if one.is_before_and_after), None)

    @cached_property
    def of_changes(self) -> list[Comparison]:
        """Empty unless the groups are compared before and after a change."""
        if self.before_and_after is None:
            return []
        return of_changes(self.of_groups, self._steps, self.table, self.before_and_after)

    @cached_property
    def types(self) -> EventTypes | None:
        return EventTypes.of(self.trial.panel)

    @cached_property
    def of_columns(self) -> list[Comparison]:
        return of_columns(self.design, self.table, self.references)

    @cached_property
    def compared(self) -> list[Comparison]:
        """What the coefficients can say of the question. An effect that differs comes in parts."""
        parts = [within(self.of_groups, self._steps, self.table, one) for one in self.modifiers]
        in_parts = [comparison for part in parts for comparison in part]
        return self.of_changes or in_parts or self.of_groups or self.of_columns[:MOST_COMPARED]

    def answers_by_coefficients(self, means: object) -> bool:
        """Whether the answer cannot be a ratio of these means, which may be a refusal or None."""
        has_levels = isinstance(self.estimator, FixedEffectsRegressor)
        return means is None or isinstance(means, Refusal) or (has_levels and bool(self.of_groups))

    @property
    def group_changes(self) -> bool:
        """Whether some subject is in several groups in turn."""
        panel = self.trial.panel
        if self.group is None or not isinstance(panel, Runs):
            return False
        return bool(panel.varies(pd.factorize(self.group)[0]).any())

    @property
    def is_converged(self) -> bool:
        return (self.route.imputed or self.estimator).converged_

    @property
    def has_estimates(self) -> bool:
        """A fit that fails only by infinite coefficients still has the groups' means."""
        return self.is_converged or (self.group is not None and self.n_infinite > 0)

    @property
    def n_infinite(self) -> int:
        """How many directions of the coefficients have no finite estimate."""
        maximised = self.trial.refit.maximised()
        return 0 if maximised is None else maximised.fit.maximum.flat.shape[1]

    @cached_property
    def last_visits(self) -> Floats:
        """Each subject's."""
        panel = self.trial.panel
        return pd.Series(panel.last_visit).groupby(panel.owner).max().to_numpy()

    def duration(self, time: float) -> str:
        return words.duration(time, self.request.unit)

    @cached_property
    def at_risk(self) -> AtRisk:
        return AtRisk.of(self.request, self.trial.panel)

    @cached_property
    def rate_unit(self) -> tuple[float, str]:
        """The time or exposure that every rate of the report is for, and its name."""
        panel = self.trial.panel
        return self.at_risk.per(panel.total.sum() / times_of(panel, panel.owner)[1].sum())

    def draw(
        self,
        section: Section,
        name: str,
        caption: str,
        plot: Callable[..., object],
        size: tuple[float, float] = FIGURE,
    ) -> None:
        """Add a picture to the section, or a line that says why there is none."""
        if not self.has_pictures:
            return
        svg = self.log.attempt(f"The figure of {name}", lambda: self._as_svg(plot, size))
        if isinstance(svg, Refusal):
            section.blocks.append(f"There is no figure of {name}. {svg.reason}")
        else:
            section.blocks.append(Picture(caption, svg))

    def _as_svg(self, plot: Callable[..., object], size: tuple[float, float]) -> str:
        matplotlib = require("matplotlib", "A report", "report")
        figures = require("matplotlib.figure", "A report", "report")
        # Text stays text, so the reader's fonts draw any script. The salt makes a rerun the same.
        settings = {"svg.fonttype": "none", "svg.hashsalt": "skpanel", "text.usetex": False}
        with matplotlib.rc_context(settings), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
            figure = figures.Figure(size, layout="constrained")
            plot(ax=figure.subplots())
            name_the_unit(figure, self.request.unit)
            svg = io.StringIO()
            figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
        return svg.getvalue()


def _plain(level: Hashable) -> Hashable:
    """A code of 1.0 reads as 1, which is equal to it."""
    return int(level) if isinstance(level, float) and level.is_integer() else level
