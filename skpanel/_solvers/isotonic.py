"""The pseudo-likelihood's step baseline, fitted to cumulative counts by isotonic regression.

It supplies the comparison sets of profile.py, which play the part of Cox's risk sets. A set holds
the visits at one time, or in one block of times, and its events y are the cumulative counts at
those visits.
"""

from typing import Self

import numpy as np
from scipy import sparse
from scipy.optimize import isotonic_regression

from .._utils.arrays import sum_by
from .._utils.typing import Floats, Ints
from ..data._flat_table import Panel
from .design import FEW_CELLS
from .profile import Breslow, Sets


class VisitSets(Sets):
    """Visits grouped by time, so that each is compared with its group as in a Cox risk set.

    Set l has the visits at the times ``panel.grid[edges[l]:edges[l + 1]]``.
    """

    def __init__(self, panel: Panel, total: Floats, events: Floats, edges: Ints) -> None:
        self.panel = panel
        self.total = total
        self.events = events
        self.edges = edges
        of_time = np.repeat(np.arange(len(events), dtype=np.int32), np.diff(edges))
        self.of_visit = of_time[panel.cell]
        self.members = self._by_visit(np.ones(len(panel.time)))
        # In a small study, making a sparse matrix or its transpose costs more than using it.
        self.members_transposed = self.members.T

    @classmethod
    def of(cls, panel: Panel, weight: Floats) -> Self:
        """Make one set for each distinct visit time."""
        n_times = len(panel.grid)
        events = sum_by(panel.cell, panel.cumulative * weight[panel.subject], n_times)
        return cls(panel, panel.by_subject(panel.cumulative), events, np.arange(n_times + 1))

    def _by_visit(self, values: Floats) -> sparse.csr_array | Floats:
        """Sum the visits' values into a matrix of subjects by sets, which is sparse if large."""
        shape = (len(self.panel), len(self.events))
        if shape[0] * shape[1] <= FEW_CELLS:
            cell = self.panel.subject * shape[1] + self.of_visit
            return sum_by(cell, values, shape[0] * shape[1]).reshape(shape)
        return sparse.csr_array((values, self.of_visit, self.panel.offsets), shape=shape)

    def at_risk(self, of_subjects: Floats) -> Floats:
        return self.members_transposed @ of_subjects

    def over_sets(self, of_sets: Floats) -> Floats:
        return self.members @ of_sets

    def over_events(self, of_sets: Floats) -> Floats:
        return self._by_visit(self.panel.cumulative) @ of_sets


class IsotonicSets(VisitSets):
    """Visits grouped by time, for fitting a step baseline that may not fall.

    The baseline is the isotonic regression of each set's total of cumulative counts over its total
    of weighted rates, with the latter as weights. Sets that get the same value are pooled.
    """

    def fit(self, risk: Floats, start: Sets | None = None) -> Breslow:
        size = self.at_risk(risk)
        found = isotonic_regression(self.events / size, weights=size)
        firsts = found.blocks[:-1]
        if isinstance(start, VisitSets) and np.array_equal(start.edges, found.blocks):
            pooled = start
        else:
            events = np.add.reduceat(self.events, firsts)
            pooled = VisitSets(self.panel, self.total, events, found.blocks)
        return Breslow(pooled, found.weights, found.x[firsts])


def at_each_time(baseline: Breslow) -> Floats:
    """The baseline mean function at each distinct visit time."""
    assert isinstance(baseline.sets, VisitSets)
    return np.repeat(baseline.level, np.diff(baseline.sets.edges))
