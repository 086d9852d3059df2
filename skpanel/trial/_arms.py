"""The arms of a trial, and the checks that the fitted model can compare them."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from .._cautions import Caution, WarningKind, warn
from .._utils.arrays import safe_ratio, sum_by
from .._utils.messages import Either, Text
from .._utils.typing import Flags, Floats, Ints
from ..exceptions import (
    ExtrapolationWarning,
)
from ..formula import Formula
from ..formula._levels import codes_of, reference_first
from ._fitted_trial import FittedTrial, few_levels

# A column counts as tied to an arm if, without a tie, at least this many of the arm's subjects
# would be expected to break the pattern.
TIED = 7

COLUMN_TIED_TO_ARM = WarningKind(
    "column-tied-to-arm",
    ExtrapolationWarning,
    meaning="In the data, some column goes together with the arm, as another arm's indicator or a "
    "product with the arm does. The model does not know of the tie, so the column stays as it is "
    "when subjects are put in another arm. The means are then for subjects who could not exist.",
    finding="All subjects with {by!r} at {level!r} have {pattern}, so giving the others that level "
    "makes subjects unlike any seen.",
    cures=[
        Either(
            "If the column codes an arm or an interaction, let Formula build it from a single "
            "column.",
            "If the column codes an arm or an interaction, let --formula build it from a single "
            "column.",
        )
    ],
)


@dataclass(frozen=True, eq=False)
class Arms:
    """The arms of a trial: the levels of the column that is compared, with the reference first."""

    column: pd.Series
    levels: list
    # The position in `levels` of each row of X, and of each subject of the study.
    of_row: Ints
    of_subject: Ints

    @classmethod
    def of(cls, trial: FittedTrial, by: Hashable, reference: Hashable | None) -> "Arms":
        """The arms in the column `by`. They are refused if the model cannot compare them."""
        column = trial.column(by)
        name = str(column.name)
        levels = few_levels(column)
        if reference is None:
            reference = _reference_of_model(trial, column, levels)
        levels = reference_first(name, levels, reference)
        of_row = codes_of(column, name, levels)
        trial.panel.check_constant(of_row, name)
        arms = cls(column, levels, of_row, trial.by_subject(of_row))
        arms._check_each_level(trial)
        arms._check_use(trial)
        return arms

    @classmethod
    def of_everyone(cls, trial: FittedTrial) -> "Arms":
        """A single arm that holds all the subjects, for means that compare no groups."""
        of_row = np.zeros(len(trial.table), dtype=np.intp)
        return cls(pd.Series(of_row, name="all"), ["all"], of_row, trial.by_subject(of_row))

    @property
    def name(self) -> str:
        return str(self.column.name)

    def given(self, table: pd.DataFrame, level: Ints | int) -> pd.DataFrame:
        """A copy of a table like X, with its rows assigned to the arm whose position is `level`.

        `level` is one position in `levels`, or one for each row.
        """
        if len(self.levels) == 1:
            return table
        example = np.unique(self.of_row, return_index=True)[1]
        changed = table.copy(deep=False)
        changed[self.column.name] = self.column.array[example[np.resize(level, len(table))]]
        return changed

    def _check_each_level(self, trial: FittedTrial) -> None:
        """Refuse an arm that is one subject or cluster, and arms that never share a stratum."""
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
        """Refuse an arm column that the model ignores, and warn of a covariate derived from it.

        Both show when every subject is moved to the next arm, by which of the model's columns
        change.
        """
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
        if caution := self._tied_column(before[one_row][:, stays], names):
            warn(caution)

    def _tied_column(self, values: Floats, names: list[str]) -> Caution | None:
        """A warning of the first column that seems derived from the arm, unknown to the model.

        Such a column, like a hand-made interaction, is constant or collinear with another in one
        arm only. `values` has a row for each subject, and the columns that stay when the arm is
        changed.
        """
        for k, level in enumerate(self.levels):
            is_own = self.of_subject == k
            tied = partial(COLUMN_TIED_TO_ARM, by=self.name, level=level)
            for name, column in zip(names, values.T, strict=True):
                own = column[is_own]
                if np.ptp(own) == 0 and len(own) * np.mean(column != own[0]) >= TIED:
                    return tied(column=name, pattern=Text("one value of {column!r}", column=name))
            if pair := _tied_pair(values, is_own):
                other, name = names[pair[0]], names[pair[1]]
                pattern = Text("{column!r} in step with {other!r}", column=name, other=other)
                return tied(column=name, pattern=pattern)
        return None


def _tied_pair(values: Floats, is_own: Flags) -> tuple[int, int] | None:
    """The positions of two columns that are collinear among the marked subjects only, if any are.

    Age and arm × age are such a pair, among the subjects of one arm.
    """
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
    """The level that the model's coefficients compare the others with, or None if it is unclear."""
    name, first = str(column.name), None
    for step in trial.route.columns.steps:
        if isinstance(step, Formula) and name in step.levels_ and step.levels_[name][0] in levels:
            first = step.levels_[name][0]
            if name in (step.reference or {}):
                return first
    # Put one subject in each arm in turn. The reference is the only arm that sets no indicator.
    example = np.unique(codes_of(column, name, levels), return_index=True)[1]
    table = trial.table.iloc[np.zeros_like(example)].copy()
    table[column.name] = column.array[example]
    coded = trial.numbers(table)
    coded = coded[:, np.ptp(coded, axis=0) > 0]
    is_zero, has_indicator = (coded == 0).all(axis=1), (coded == 1).any(axis=1)
    if is_zero.sum() == 1 and (is_zero | has_indicator).all():
        return levels[int(is_zero.argmax())]
    return first
