"""A fitted model together with its data, from which every question about a trial starts."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from .._cautions import warn
from .._solvers.likelihood.deaths.mortality import JointCurve
from .._utils.arrays import safe_ratio, sum_by
from .._utils.messages import Either, Text, message_of
from .._utils.typing import CovariatesLike, Floats, Ints, LabelsLike, Records, WeightsLike
from ..base import Model, Refit, Route, n_columns_seen
from ..data._flat_table import Panel
from ..data._frames import is_frame, no_such_column, to_pandas
from ..data._lifetimes import with_unvisited
from ..data._weights_and_groups import check_weights
from ..data._y_intervals import as_either
from ..formula import levels_of

MOST_LEVELS = 30


@dataclass(frozen=True, eq=False)
class FittedTrial:
    """A fitted model, with the data that it was fitted to."""

    # The way through any pipelines and resamplers to the model, and the model's fit repeated on
    # these data.
    route: Route
    refit: Refit
    # X as a DataFrame, and whether the user gave it as a bare array.
    table: pd.DataFrame
    is_array: bool
    # y and any labels of clusters, as the user gave them.
    y: Records
    groups: LabelsLike | None
    # The sample weight of each row of X.
    weight: Floats

    @classmethod
    def of(
        cls,
        model: BaseEstimator,
        X: CovariatesLike,
        y: Records,
        groups: LabelsLike | None,
        sample_weight: WeightsLike | None,
    ) -> "FittedTrial":
        """Join a model with the data that the user gives, and refuse any but those of its fit."""
        route = Route.of(model)
        if X is None:
            raise ValueError("X is None. Give the covariates that the model was fitted to.")
        if route.was_clustered and groups is None:
            raise ValueError("The model was fitted with groups. Give the same groups here.")
        if route.was_weighted and sample_weight is None:
            raise ValueError("The model was fitted with weights. Give the same sample_weight here.")
        table = to_pandas(X)
        refit = route.refit(_for_model(route, table, not is_frame(X)), y, groups, sample_weight)
        if not refit.is_as_original():
            raise ValueError(
                "The model was not fitted to these data. Its intervals allow for the fit, so give "
                "it the same X, y and sample_weight."
            )
        weight = check_weights(sample_weight, len(table))
        return cls(route, refit, table, not is_frame(X), y, groups, weight)

    def by_another(self, model: Model) -> "FittedTrial":
        """The trial with another model, fitted to the same columns after the same transformers."""
        route = self.route
        seen = route.columns.transform(self.for_model(self.table))
        given = self.y, self.groups, self.weight, route.has_probability_weights
        refit = Refit.of(self.refit.original, seen, *given, other=model)
        route = Route(refit.model, None, replace(route.columns, model=refit.model))
        return replace(self, route=route, refit=refit)

    @cached_property
    def panel(self) -> Panel:
        """The flat table of y, with a run for each row of X whose events were counted.

        For a model of the deaths, a subject without any visit has a run too.
        """
        panel = as_either(self.y)
        if isinstance(self.refit.solution.curve, JointCurve):
            panel = _with_usual_exposures(with_unvisited(panel, self.y))
        return panel.with_ids(self.table.index)

    def for_model(self, table: pd.DataFrame) -> CovariatesLike:
        """Put a table that has the columns of X into the form in which the model was given X."""
        return _for_model(self.route, table, self.is_array)

    def numbers(self, table: pd.DataFrame) -> Floats:
        """The numeric columns that the coefficients multiply, made from a table like X."""
        mean = self.route.mean_function()
        return mean.as_numbers(mean.covariates(self.for_model(table)))

    @property
    def row(self) -> Ints:
        """The position in X of the covariates of each run, or series of intervals, in `panel`."""
        return self.panel.row

    @cached_property
    def subject(self) -> Ints:
        """For each run of intervals in `panel`, its subject's number in the fitted study.

        It is −1 if the fit left that subject out. A run is a subject's consecutive intervals that
        share one row of X.
        """
        is_in = np.bincount(self.refit.study.y.owner, minlength=len(self.panel.subject_ids)) > 0
        return np.where(is_in, np.cumsum(is_in) - 1, -1)[self.panel.owner]

    def by_subject(self, of_rows: np.ndarray) -> np.ndarray:
        """Reduce values that are equal on all of a subject's rows of X to one for each subject."""
        is_in = self.subject >= 0
        values = np.empty(len(self.refit.study.subject_row), dtype=of_rows.dtype)
        values[self.subject[is_in]] = of_rows[self.row[is_in]]
        return values

    def first_rows(self) -> Ints:
        """The earliest row of X for each of the study's subjects."""
        runs = np.flatnonzero(self.subject >= 0)
        runs = runs[np.argsort(self.panel.entry[runs], kind="stable")]
        return self.row[runs[np.unique(self.subject[runs], return_index=True)[1]]]

    def ids(self) -> pd.Index:
        """The labels of the study's subjects."""
        return self.panel.subject_ids[np.unique(self.panel.owner[self.subject >= 0])]

    def column(self, name: Hashable) -> pd.Series:
        """The column of X that the argument `by` names, by its position if X was an array."""
        if self.is_array and isinstance(name, int) and 0 <= name < self.table.shape[1]:
            return self.table.iloc[:, name]
        if not isinstance(name, str | int):
            raise ValueError(f"by must be the name of a column of X; got a {type(name).__name__}.")
        if name not in self.table:
            raise ValueError("by: " + message_of(no_such_column(name, list(self.table))))
        return self.table[name]

    def stratum_of(self, run: Ints) -> Ints | None:
        """The position among the model's strata of each run's stratum, or None without strata.

        `run` has positions in `panel`. A run is a subject's consecutive intervals that share one
        row of X.
        """
        panel, mean = self.panel, self.route.mean_function()
        if panel.strata is None or mean.strata is None:
            return None
        return mean.place_of(panel.strata[panel.stratum[run]])

    def warn_of_fit(self) -> None:
        """Repeat the fit's warnings about its weights and its convergence."""
        warn(*self.refit.study.weight_cautions())
        if failure := self.refit.solution.failure:
            warn(self.route.columns.renamed(failure))


def _with_usual_exposures(panel: Panel) -> Panel:
    """Give each run without a visit its stratum's average exposure, since y keeps none for it."""
    if (is_seen := panel.n_visits > 0).all() or "exposure" not in panel.given:
        return panel
    exposed, time = (
        sum_by(panel.stratum, amount, panel.n_strata)
        for amount in (panel.watched, panel.last_visit - panel.entry)
    )
    usual = safe_ratio(exposed, time, otherwise=1)[panel.stratum]
    return panel.with_columns(exposure=np.where(is_seen, panel.exposure, usual))


def _for_model(route: Route, table: pd.DataFrame, is_array: bool) -> CovariatesLike:
    """The table as an array if X was one, or else with only the columns that the model takes."""
    if is_array:
        return table.to_numpy()
    if n_columns_seen(route.model) == 0:
        return table[[]]
    known = route.columns.names_taken
    if known is None or known == list(table) or not set(known) <= set(table):
        return table
    return table[known]


def few_levels(column: pd.Series) -> list:
    """The levels of a column, which is refused if it has too many to compare."""
    levels = levels_of(column)
    if len(levels) > MOST_LEVELS:
        found = (
            "Column {column!r} has {n_levels} values, and at most {most} levels can be compared. "
            "Group them in a column of their own"
        )
        message = Either(found + ", as pandas.cut does.", found + ".")
        raise ValueError(Text(message, column=column.name, n_levels=len(levels), most=MOST_LEVELS))
    return levels
