"""The levels of a fixed effect: which of them say anything, and which can be compared."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._utils.arrays import count_before, renumbered
from ..._utils.typing import Flags, Floats, Ints
from ...data._flat_table import Panel
from ...data._study import Study
from .factors import FactorGroups


def informative_rows(study: Study[Panel], level_name: str) -> Flags:
    """Those of levels with events and at least two counts. Any other level fits itself exactly."""
    panel, level = study.y, study.level
    assert level is not None
    n_counts = np.bincount(level[panel.subject], panel.is_visit, level.max() + 1)
    is_informative = (np.bincount(level, panel.total) > 0) & (n_counts > 1)
    if not is_informative.any():
        raise ValueError(
            f"No {level_name} has both events and two or more counts, so there is nothing to "
            "compare. Absorb wider groups, or use PoissonLikelihoodRegressor."
        )
    return is_informative[level] & (panel.n_visits > 0)


def restricted(study: Study[Panel], rows: Flags) -> Study[Panel]:
    """These rows, with their levels and clusters numbered afresh."""
    part = study if rows.all() else study.reweighted(np.where(rows, study.weight, 0))
    assert part.level is not None
    groups = None if part.groups is None else renumbered(part.groups)
    return replace(part, level=renumbered(part.level), groups=groups)


@dataclass(frozen=True, eq=False)
class Absorbed:
    """The levels of a study in which all are informative."""

    levels: FactorGroups
    # N, with the weights; and one of the level's strata; (n_levels,)
    count: Floats
    stratum: Ints
    # A baseline is known only up to a factor. So, of the levels that it links, one is a reference.
    linked: Ints
    is_reference: Flags

    @classmethod
    def of(cls, study: Study[Panel], has_steps: bool) -> "Absorbed":
        level = study.level
        assert level is not None
        levels = FactorGroups.of(level)
        count = levels.total(study.weight * study.y.total)
        stratum = np.empty(levels.size, dtype=np.intp)
        stratum[level] = study.stratum
        linked, _ = linked_sets(level, _stretches(study.y) if has_steps else study.stratum)
        # The level with the most events is the steadiest reference.
        order = np.argsort(count, kind="stable")
        reference = np.zeros(linked.max() + 1, dtype=np.intp)
        reference[linked[order]] = order
        return cls(levels, count, stratum, linked, reference[linked] == np.arange(levels.size))

    def average(self, of_levels: Floats) -> Floats:
        """For each level, the mean over the events of those that are linked with it."""
        totals = np.bincount(self.linked, self.count * of_levels)
        return (totals / np.bincount(self.linked, self.count))[self.linked]


def linked_sets(level: Ints, part: Ints) -> tuple[Ints, Ints]:
    """Each run joins its level to its part of the baseline. Number what hangs together.

    The results are for each level and for each part.
    """
    n_levels, n_parts = level.max() + 1, part.max() + 1
    if n_parts == 1:
        return np.zeros(n_levels, dtype=np.intp), np.zeros(1, dtype=np.intp)
    size = n_levels + n_parts
    graph = sparse.coo_array((np.ones(len(level)), (level, n_levels + part)), shape=(size, size))
    number = connected_components(graph, directed=False)[1].astype(np.intp)
    return number[:n_levels], number[n_levels:]


def _stretches(panel: Panel) -> Ints:
    """For each run, its stretch of its stratum's visit times. No run reaches from one to the next.

    So a step baseline could be multiplied by another factor in each.
    """
    start = panel.stratum * (len(panel.grid) + 1)
    first = start + panel.entry_cell + 1
    last = np.maximum(start + panel.at_last_visit(panel.cell), first)
    size = last.max() + 1
    going_on = np.cumsum(np.bincount(first, minlength=size) - np.bincount(last, minlength=size))
    return count_before(going_on == 0)[first]
