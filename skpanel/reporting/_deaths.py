"""Computes the deaths by group and their hazard ratios, which several sections quote."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._utils.typing import Ints
from ..data._flat_table import Panel
from ..formula._levels import codes_of
from ..trial._effects import Effect
from ..trial._fitted_trial import FittedTrial
from ..trial._hazard_ratios import HazardRatios
from ..trial._mortality import Mortality
from ._analysis import Analysis
from ._compared import Comparison
from ._log import Refusal

DEATHS = "The hazard ratios"


@dataclass(frozen=True, eq=False)
class DeathFigures:
    """Who died, and Cox's hazard ratios or the reason why there are none."""

    mortality: Mortality
    cox: HazardRatios | Refusal
    # The hazard ratio of each group against the reference, and of each covariate that has one.
    of_groups: list[tuple[Comparison, Effect]]
    of_columns: list[tuple[Comparison, Effect]]
    # Whether the subjects had visits, and every death has the time of its subject's last one.
    are_at_visits: bool

    @property
    def share(self) -> float:
        """The share of the subjects who died."""
        return self.mortality.deaths.sum() / self.mortality.n_subjects

    def ratio_for(self, comparison: Comparison) -> Effect | None:
        """The hazard ratio for the same comparison, or for the one of which it is a subgroup's."""
        for one, effect in [*self.of_groups, *self.of_columns]:
            if f"{comparison.label}, ".startswith(f"{one.label}, "):
                return effect
        return None


def deaths_of(analysis: Analysis) -> DeathFigures | None:
    """The study's terminal events, or None if it has none."""
    if not analysis.has_deaths:
        return None
    confidence = analysis.request.confidence

    def estimate() -> HazardRatios:
        copies = [(_weighted(analysis, one), _covariates(analysis, one)) for one in analysis.trials]
        return HazardRatios.of(copies, confidence)

    cox = analysis.log.attempt(DEATHS, estimate, bears_on_answer=True)
    mortality = _mortality(analysis, analysis.trial)
    found = DeathFigures(mortality, cox, [], [], _are_at_visits(mortality, analysis.trial.panel))
    if isinstance(cox, Refusal):
        return found
    names, none = analysis.level_names, np.empty(0)
    for name, effect in zip(names[1:], cox.of_arms, strict=True):
        assert analysis.group is not None
        found.of_groups.append(
            (Comparison.of_level(analysis.group.name, name, names[0], none, False), effect)
        )
    for one in analysis.of_columns:
        effect = cox.of_covariates(pd.Series(one.weights, analysis.design.columns), confidence)
        if not np.isnan(effect.ratio):
            found.of_columns.append((one, effect))
    return found


def _are_at_visits(mortality: Mortality, panel: Panel) -> bool:
    # A subject's only row is its whole follow-up, and no visit.
    if panel.is_exact.any() or np.bincount(panel.series, panel.n_visits).max() < 2:
        return False
    lives = mortality.lives
    last_visit = np.zeros(len(panel.subject_ids))
    np.maximum.at(last_visit, panel.owner, panel.last_visit)
    return bool((lives.stop <= last_visit[lives.owner])[lives.died].all())


def _mortality(analysis: Analysis, trial: FittedTrial) -> Mortality:
    request, group = analysis.request, analysis.group
    arm: Ints = np.zeros(len(trial.table), dtype=np.intp)
    if group is not None:
        arm = codes_of(group, str(group.name), analysis.levels)
    return Mortality.of(trial, request.y, arm, request.groups, analysis.frequencies is not None)


def _weighted(analysis: Analysis, trial: FittedTrial) -> Mortality:
    mortality, propensity = _mortality(analysis, trial), analysis.request.propensity
    if propensity is None or analysis.group is None:
        return mortality
    return mortality.with_propensity(propensity, trial.table.drop(columns=analysis.group.name))


def _covariates(analysis: Analysis, trial: FittedTrial) -> pd.DataFrame:
    """The model's columns with everyone in the reference group, so that each group has one ratio.

    The group's own columns, and its products with others, then repeat the rest or are constant.
    """
    table, group = trial.table, analysis.group
    if group is not None:
        example = codes_of(group, str(group.name), analysis.levels).argmin()
        table = table.copy()
        table[group.name] = group.array[np.full(len(table), example)]
    return analysis.design_of(table)
