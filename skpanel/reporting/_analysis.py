"""The groups, comparisons and units that all the sections of a report share."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd
from sklearn.base import BaseEstimator

from .._models import MODEL_OF_FLAG
from .._utils.messages import Text
from .._utils.typing import Floats
from ..base import Route
from ..data._event_types import EventTypes
from ..data._lifetimes import has_terminal_events
from ..formula._levels import check_complete, reference_first
from ..plot._rows import references_of
from ..proportional._fixed_effects import FixedEffectsRegressor
from ..proportional._joint_frailty import JointFrailtyRegressor
from ..summaries._describe import times_of
from ..trial._effects import steps_between
from ..trial._fitted_trial import few_levels
from ..trial._group_means import before_and_after
from ..trial._modifiers import Modifier, modifiers_of
from . import _words as words
from ._compared import Comparison, of_changes, of_columns, of_groups, within
from ._document import Picture, Section
from ._exposure import AtRisk
from ._log import Refusal
from ._main_fit import MainFit

# Without a group, the effects of at most this many columns are put in words.
MOST_COMPARED = 6
FIGURE = (6.8, 4.2)
JOINT_FRAILTY = MODEL_OF_FLAG["joint-frailty"]
NEEDS_JOINT_FRAILTY = "For those, use {estimator:JointFrailtyRegressor}."


class Analysis(MainFit):
    """A report's fitted model and data, with the comparisons, units and figures of its sections."""

    @cached_property
    def references(self) -> dict[str, Hashable]:
        of_formulas = references_of([self.trial.route], list(self.design.columns))
        return of_formulas | dict(self.request.references)

    @cached_property
    def group(self) -> pd.Series | None:
        return None if self.request.by is None else self.trial.column(self.request.by)

    @cached_property
    def levels(self) -> list:
        """The values of the column that defines the report's groups, with the reference first."""
        if self.group is None:
            return []
        name, levels = str(self.group.name), few_levels(self.group)
        cure = "A report needs each subject's group. Fill it in, or leave the subject out."
        check_complete(self.given_table[self.group.name], name, cure)
        written = str(self.references.get(name))
        reference = next((level for level in levels if str(level) == written), None)
        return [_plain(level) for level in reference_first(name, levels, reference)]

    def named(self, column: Hashable, level: Hashable) -> Hashable:
        """A level as the user's file has it, which may be a word such as yes where X has 1."""
        words: Mapping[Any, str] = self.request.flag_words.get(str(column), {})
        return words.get(level, level)

    @cached_property
    def level_names(self) -> list:
        """The `levels` as they are printed."""
        return [self.named(self.request.by, level) for level in self.levels]

    @property
    def ordered_group(self) -> pd.Series | None:
        if self.group is None:
            return None
        ordered = self.group.astype(object).astype(pd.CategoricalDtype(self.levels, ordered=True))
        return ordered.cat.rename_categories(self.level_names)

    def _steps_of(self, table: pd.DataFrame) -> Floats:
        assert self.group is not None
        return steps_between(table, self.group.name, self.levels, self.design_of)

    @cached_property
    def _steps(self) -> Floats:
        return self._steps_of(self.table)

    @cached_property
    def of_groups(self) -> list[Comparison]:
        """A comparison of each group with the reference group, as weights on the coefficients.

        The list is empty if the report has no groups, or if the model does not use their column.
        """
        if self.group is None:
            return []
        return of_groups(self.group.name, self.level_names, self._steps)

    @cached_property
    def modifiers(self) -> list[Modifier]:
        """The columns by which the model lets the groups' ratios differ."""
        if self.group is None or not any(one.is_average for one in self.of_groups):
            return []
        found = modifiers_of(self.trial, self.group.name, self._steps_of)
        in_words = self.request.flag_words
        return [self._in_words(one) if one.column in in_words else one for one in found]

    def _in_words(self, modifier: Modifier) -> Modifier:
        subgroups = {
            f"{modifier.column} = {self.named(modifier.column, level)}": subgroup
            for subgroup in modifier.subgroups.values()
            for level in subgroup.values or ()
        }
        return replace(modifier, subgroups=subgroups)

    @property
    def before_and_after(self) -> Modifier | None:
        return before_and_after(self.modifiers)

    @cached_property
    def of_changes(self) -> list[Comparison]:
        """Each group's ratio to the reference after an intervention, over that ratio before it.

        The list is empty unless the group interacts with a column that marks the time after some
        change.
        """
        if self.before_and_after is None:
            return []
        return of_changes(self.of_groups, self._steps, self.table, self.before_and_after)

    @cached_property
    def types(self) -> EventTypes | None:
        return EventTypes.of(self.trial.panel)

    @cached_property
    def of_columns(self) -> list[Comparison]:
        return of_columns(self.design, self.table, self.references, self.named)

    @cached_property
    def compared(self) -> list[Comparison]:
        """The comparisons that head the report if it uses coefficients, and not adjusted means.

        Where the effect of the group differs between subgroups, there is one for each subgroup.
        """
        parts = [within(self.of_groups, self._steps, self.table, one) for one in self.modifiers]
        in_parts = [comparison for part in parts for comparison in part]
        return self.of_changes or in_parts or self.of_groups or self.of_columns[:MOST_COMPARED]

    def answers_by_coefficients(self, means: object) -> bool:
        """Whether the report's main result must come from coefficients, and not from means.

        That is so if `means`, the groups' adjusted means, is None or a Refusal, or if a model with
        fixed effects compares groups.
        """
        has_levels = isinstance(self.estimator, FixedEffectsRegressor)
        return means is None or isinstance(means, Refusal) or (has_levels and bool(self.of_groups))

    @property
    def group_changes(self) -> bool:
        """Whether some subject is in several groups in turn."""
        panel = self.trial.panel
        if self.group is None:
            return False
        return bool(panel.varies(pd.factorize(self.group)[0]).any())

    @property
    def has_estimates(self) -> bool:
        """Whether the fit gives any estimate to report.

        It does if it converged. So does a fit with infinite coefficients if the report has groups,
        since their adjusted means can still be estimated.
        """
        return self.is_converged or (self.group is not None and self.n_infinite > 0)

    @cached_property
    def has_deaths(self) -> bool:
        """Whether some subject whose weight is above 0 had a terminal event."""
        y = self.request.y
        return has_terminal_events(y) and bool((y["terminal"] * self.trial.weight > 0).any())

    @property
    def is_joint_frailty(self) -> bool:
        return isinstance(self.estimator, JointFrailtyRegressor)

    @cached_property
    def joint_frailty(self) -> BaseEstimator | Refusal:
        """The main model if it is a joint frailty model, or else one that is fitted as it was."""
        if self.is_joint_frailty:
            return self.model if self.is_converged else Refusal("The fit did not converge.")
        if self.route.imputed is not None or isinstance(self.estimator, FixedEffectsRegressor):
            return Refusal(self.log.reword(Text(NEEDS_JOINT_FRAILTY)))

        def fit() -> BaseEstimator:
            model = self.fitted(self.like_main(JOINT_FRAILTY), self.seen)
            if not Route.of(model).coefficients().converged:
                raise ValueError("The joint frailty model did not converge; see the warnings.")
            return self.after_steps(model)

        return self.log.attempt(f"The {JOINT_FRAILTY.name}", fit)

    @cached_property
    def last_visits(self) -> Floats:
        """The time of each subject's last visit."""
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
        # It needs Matplotlib, which a workbook does without.
        from ._drawing import as_svg

        return as_svg(plot, size, self.request.unit)


def _plain(level: Hashable) -> Hashable:
    """The level as it is printed: a code of 1.0 becomes 1, which is equal to it."""
    return int(level) if isinstance(level, float) and level.is_integer() else level
