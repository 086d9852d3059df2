"""What the answers for a trial share: a model with its own data again, and the arms."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning

from .._cautions import warn
from .._solvers.curves import Query
from .._utils.arrays import safe_ratio, sum_by
from .._utils.typing import CovariatesLike, Flags, Floats, Ints, LabelsLike, Records, WeightsLike
from ..base import FittedMean, Refit, Route, n_columns_seen
from ..data._flat_table import Panel
from ..data._frames import is_frame, no_such_column, to_pandas
from ..data._study import Study
from ..data._weights_and_groups import check_weights
from ..data._y_intervals import as_either
from ..formula import Formula, levels_of
from ..formula._levels import codes_of, reference_first

MOST_LEVELS = 30
# A value is tied to a level if chance would have given this many of its subjects another.
TIED = 7
# A step baseline is read from the visits in this last share of the time, and needs so many.
SHORTLY, ENOUGH_VISITS = 0.2, 10


@dataclass(frozen=True, eq=False)
class FittedTrial:
    """A fitted model, with the data that it was fitted to."""

    route: Route
    refit: Refit
    # X; and whether the user gave it as a bare array.
    table: pd.DataFrame
    is_array: bool
    # y, with a run for each row of X.
    panel: Panel
    # For each row of X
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
        return cls(route, refit, table, not is_frame(X), as_either(y).with_ids(table.index), weight)

    def for_model(self, table: pd.DataFrame) -> CovariatesLike:
        """A table like X, as the user would have given it to the model."""
        return _for_model(self.route, table, self.is_array)

    def numbers(self, table: pd.DataFrame) -> Floats:
        """The columns that have coefficients, for a table like X."""
        mean = self.route.mean_function()
        return mean.as_numbers(mean.covariates(self.for_model(table)))

    @property
    def row(self) -> Ints:
        """The row of X for each run."""
        return self.panel.row

    @cached_property
    def subject(self) -> Ints:
        """Each run's subject, as the study numbers them; −1 for one that is not in it."""
        is_in = np.bincount(self.refit.study.y.owner, minlength=len(self.panel.subject_ids)) > 0
        return np.where(is_in, np.cumsum(is_in) - 1, -1)[self.panel.owner]

    def by_subject(self, of_rows: np.ndarray) -> np.ndarray:
        """The study's subjects' values of something that is the same on all their rows."""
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
        if self.is_array and isinstance(name, int) and 0 <= name < self.table.shape[1]:
            return self.table.iloc[:, name]
        if not isinstance(name, str | int):
            raise ValueError(f"by must be the name of a column of X; got a {type(name).__name__}.")
        if name not in self.table:
            raise ValueError(f"by: {no_such_column(name, list(self.table))}")
        return self.table[name]

    def check_constant(self, codes: Ints, name: str) -> None:
        self.panel.check_constant(codes, name)

    def warn_of_fit(self) -> None:
        warn(*self.refit.study.weight_cautions())
        if failure := self.refit.solution.failure:
            warn(self.route.columns.renamed(failure), category=ConvergenceWarning)


def _for_model(route: Route, table: pd.DataFrame, is_array: bool) -> CovariatesLike:
    if is_array:
        return table.to_numpy()
    if n_columns_seen(route.model) == 0:
        return table[[]]
    known = route.columns.names_taken
    if known is None or known == list(table) or not set(known) <= set(table):
        return table
    return table[known]


def few_levels(column: pd.Series) -> list:
    levels = levels_of(column)
    if len(levels) > MOST_LEVELS:
        raise ValueError(
            f"Column {column.name!r} has {len(levels)} values, and by takes at most {MOST_LEVELS} "
            "levels. Group them in a column of their own, as pandas.cut does."
        )
    return levels


@dataclass(frozen=True, eq=False)
class Arms:
    """The levels of the column that is compared, with the reference first."""

    column: pd.Series
    levels: list
    # The place among them of each row of X, and of each subject of the study.
    of_row: Ints
    of_subject: Ints

    @classmethod
    def of(cls, trial: FittedTrial, by: Hashable, reference: Hashable | None) -> "Arms":
        column = trial.column(by)
        name = str(column.name)
        levels = few_levels(column)
        if reference is None:
            reference = _reference_of_model(trial, column, levels)
        levels = reference_first(name, levels, reference)
        of_row = codes_of(column, name, levels)
        trial.check_constant(of_row, name)
        arms = cls(column, levels, of_row, trial.by_subject(of_row))
        arms._check_each_level(trial)
        arms._check_use(trial)
        return arms

    @classmethod
    def of_everyone(cls, trial: FittedTrial) -> "Arms":
        """All the subjects as one arm, which keeps them as they are."""
        of_row = np.zeros(len(trial.table), dtype=np.intp)
        return cls(pd.Series(of_row, name="all"), ["all"], of_row, trial.by_subject(of_row))

    @property
    def name(self) -> str:
        return str(self.column.name)

    def given(self, table: pd.DataFrame, level: Ints | int) -> pd.DataFrame:
        """The table with its rows put in these arms. The column keeps its type."""
        if len(self.levels) == 1:
            return table
        example = np.unique(self.of_row, return_index=True)[1]
        changed = table.copy(deep=False)
        changed[self.column.name] = self.column.array[example[np.resize(level, len(table))]]
        return changed

    def _check_each_level(self, trial: FittedTrial) -> None:
        study = trial.refit.study
        arm = self.of_subject[study.subject]
        unit, copies = study.units
        for k, level in enumerate(self.levels):
            if copies[np.unique(unit[arm == k])].sum() < 2:
                kind = "subject" if study.groups is None else "cluster"
                raise ValueError(
                    f"The level {level!r} of {self.name!r} has a single {kind}, so its mean has no "
                    "interval. Merge it with another, or leave it out."
                )
        sizes = sum_by(study.stratum, np.eye(len(self.levels))[arm], study.stratum.max() + 1)
        if np.count_nonzero(sizes, axis=1).max() == 1:
            raise ValueError(
                f"No stratum holds two levels of {self.name!r}, so the model does not compare "
                "them. Make it a covariate, and not the stratum."
            )

    def _check_use(self, trial: FittedTrial) -> None:
        """Move every subject to the next arm, and see which of the model's columns follow."""
        moved = self.given(trial.table, (self.of_row + 1) % len(self.levels))
        before, after = trial.numbers(trial.table), trial.numbers(moved)
        stays: Flags = (before == after).all(axis=0)
        if stays.all():
            raise ValueError(
                f"The model does not use {self.name!r}, so all its levels have one mean. Give a "
                f"column that it uses, or add this one. It has {trial.route.columns.names}."
            )
        one_row = trial.by_subject(np.arange(len(before)))
        names = [name for name, on in zip(trial.route.columns.names, stays, strict=True) if on]
        if tie := self._tie(before[one_row][:, stays], names):
            warn(
                f"{tie}, so giving the others that level makes subjects unlike any seen. If the "
                "column codes an arm or an interaction, let Formula build it from a single column."
            )

    def _tie(self, values: Floats, names: list[str]) -> str | None:
        """In words, a column that follows the arm in the data, though not in the model."""
        for k, level in enumerate(self.levels):
            is_own = self.of_subject == k
            who = f"All subjects with {self.name!r} at {level!r} have"
            for name, column in zip(names, values.T, strict=True):
                own = column[is_own]
                if np.ptp(own) == 0 and len(own) * np.mean(column != own[0]) >= TIED:
                    return f"{who} one value of {name!r}"
            if pair := _tied_pair(values, is_own):
                return f"{who} {names[pair[1]]!r} in step with {names[pair[0]]!r}"
        return None


def _tied_pair(values: Floats, is_own: Flags) -> tuple[int, int] | None:
    """Two columns that lie on a line among these subjects only, as age and arm × age do."""
    own = values[is_own]
    centre, spread = own.mean(axis=0), own.std(axis=0) * (np.ptp(own, axis=0) > 0)
    scaled = safe_ratio(values - centre, spread)
    correlation = scaled[is_own].T @ scaled[is_own] / len(own)
    for one, two in np.argwhere(np.triu(np.abs(correlation) > 1 - 1e-10, 1)):
        is_off = np.abs(scaled[:, two] - correlation[one, two] * scaled[:, one]) > 1e-3
        # Any two subjects lie on a line.
        if (len(own) - 2) * is_off.mean() >= TIED:
            return int(one), int(two)
    return None


def _reference_of_model(trial: FittedTrial, column: pd.Series, levels: list) -> Hashable | None:
    """The level that the coefficients compare with, however the model's columns were made."""
    name, first = str(column.name), None
    for step in trial.route.columns.steps:
        if isinstance(step, Formula) and name in step.levels_ and step.levels_[name][0] in levels:
            first = step.levels_[name][0]
            if name in (step.reference or {}):
                return first
    # One subject in each arm in turn. The reference is the only arm without an indicator.
    example = np.unique(codes_of(column, name, levels), return_index=True)[1]
    table = trial.table.iloc[np.zeros_like(example)].copy()
    table[column.name] = column.array[example]
    coded = trial.numbers(table)
    coded = coded[:, np.ptp(coded, axis=0) > 0]
    is_zero, has_indicator = (coded == 0).all(axis=1), (coded == 1).any(axis=1)
    if is_zero.sum() == 1 and (is_zero | has_indicator).all():
        return levels[int(is_zero.argmax())]
    return first


def check_readable(trial: FittedTrial, mean: FittedMean, query: Query, name: str) -> None:
    """Refuse times that the baseline does not reach, and warn of those where it is unsteady."""
    latest, end = query.times.max(), trial.refit.study.y.time.max()
    if latest > end * (1 + 1e-9):
        past = f"{name} is {latest:g}, past the last visit of the study, at {end:g}."
        if mean.parametric_form is None:
            raise ValueError(
                f"{past} Give an earlier one, in the unit of y; or, to extrapolate, use a "
                "likelihood model with baseline='power' or 'constant'."
            )
        warn(f"{past} The answer rests on the baseline's form, which no data support that far.")
        return
    cure = "Choose a time of the visits, or a spline baseline."
    cautions = query.cautions(mean.curve, cure)
    if mean.curve.has_steps and latest > mean.horizon * (1 + 1e-9):
        cautions.append(
            f"Few subjects are seen after time {mean.horizon:g}, so a step baseline is unsteady "
            f"at {latest:g}. Choose an earlier time, or a spline baseline."
        )
    if mean.curve.has_steps and not cautions:
        times = query.times.max(axis=0)
        unseen = [time for time in times if not _is_seen(trial.refit.study, time)]
        if unseen:
            cautions.append(
                f"Few subjects are seen shortly before time {unseen[0]:g}, or no event is, so a "
                f"step baseline cannot be read there. {cure}"
            )
    warn(*cautions)


def _is_seen(study: Study[Panel], time: float) -> bool:
    """Whether some event was found by this time, and enough visits come shortly before it.

    An exact row watches its subject all the while, so any part of it counts as a visit.
    """
    panel, latest = study.y, time * (1 + 1e-9)
    earliest = time - SHORTLY * (time - panel.entry.min())
    if earliest >= time:
        return True
    seen_from = np.where(panel.is_exact, panel.since, panel.time)
    is_near = panel.is_visit & (seen_from <= latest) & (panel.time > earliest)
    enough = min(ENOUGH_VISITS, len(study.subject_row) / 10)
    return bool(is_near.sum() >= enough and panel.count[panel.time <= latest].any())
