"""The joint model's comparison sets and estimating equations. _kernels/peers.pyx sums them."""

from dataclasses import dataclass, replace

import numpy as np

from .._kernels.peers import PeerSweep
from .._solvers.curves import linear_index
from .._solvers.newton import Maximum, newton
from .._solvers.profile import Profile
from .._utils.arrays import distinct_rows, offsets_of
from .._utils.typing import Floats
from ..data._flat_table import Panel
from ..data._study import Study

# The kernel returns after about this many cells, so that Ctrl-C can interrupt a fit.
CELLS_PER_CALL = 5_000_000


class PatternTable:
    """The subjects grouped by distinct covariate row, and the visits in order of time.

    This is the layout that the compiled sums over comparison sets read. With `at_risk`, a subject
    is in a comparison set only while it is followed. No such set changes between two ends of
    follow-up, so with `merge` all the visits between them are given one time.
    """

    def __init__(self, study: Study[Panel], at_risk: bool, merge: bool) -> None:
        panel = study.y
        self.weight = study.weight
        self.follow_up = panel.follow_up
        first = np.ones(len(panel.grid), dtype=bool)
        if merge:
            ends = np.unique(panel.follow_up)
            epoch = np.searchsorted(ends, panel.grid) + np.searchsorted(ends, panel.grid, "right")
            first[1:] = epoch[1:] != epoch[:-1]
        self.times = panel.grid[first]
        rows, self.pattern = distinct_rows(study.X)
        self.X = study.X[rows]
        self.Z = np.ascontiguousarray(study.whitening.Z[rows])
        # The number of times at which a subject is followed, and at which it may be a peer.
        self.exit = np.searchsorted(self.times, panel.follow_up, side="right")
        self.stay = self.exit if at_risk else np.full(len(panel), len(self.times))
        self.by_stay = np.argsort(-self.exit)
        self.members = self.by_stay[np.argsort(self.pattern[self.by_stay], kind="stable")]
        self.member_start = offsets_of(np.bincount(self.pattern))
        self.visit_start = offsets_of(np.bincount((np.cumsum(first) - 1)[panel.cell]))
        self.visit_subject = panel.subject[panel.order]
        self.visit_pattern = self.pattern[self.visit_subject]


class PeerSets:
    """Which subjects each covariate row is compared with at each time, in the joint model.

    These comparison sets are Φ_j(t, X_i) in Zhou et al., and come from a Cox model of the terminal
    event. That model has the coefficients `eta`, and its baseline hazard has these `jumps` at the
    `death_times`. A subject's `risk` is its hazard ratio, and its `key` is its cumulative hazard at
    the end of follow-up. A subject is in a row's set at time t if its risk is at most the row's,
    and its key is at least the row's cumulative hazard at t.
    """

    def __init__(
        self, layout: PatternTable, eta: Floats, death_times: Floats, jumps: Floats
    ) -> None:
        hazard = np.append(0.0, np.cumsum(jumps))
        self.hazard = hazard[np.searchsorted(death_times, layout.times, side="right")]
        self.pattern_risk = np.exp(linear_index(layout.Z, eta).clip(-300, 300))
        self.risk = self.pattern_risk[layout.pattern]
        self.key = hazard[np.searchsorted(death_times, layout.follow_up, side="right")] * self.risk
        self.by_key = np.argsort(-self.key)
        self.key_rank = np.empty_like(self.by_key)
        self.key_rank[self.by_key] = np.arange(len(self.key))
        self.visit_risk = self.risk[layout.visit_subject]
        self.visit_key = self.key[layout.visit_subject]


class PeerEquation:
    """The joint model's estimating equation for either the counts or the visits.

    It compares the visits of subjects who share a covariate row with the visits of that row's
    comparison set. Each visit contributes an `amount`: its cumulative count in the equation for
    counts, (6) of Zhou et al., and 1 in the equation for visits, (7).
    """

    def __init__(
        self, layout: PatternTable, sets: PeerSets, amount: Floats, time_weight: Floats
    ) -> None:
        self.layout = layout
        self.sets = sets
        # The equation's weight at each time, W(t) or Q(t) in the paper; (n_times,)
        self.time_weight = time_weight
        # Each visit's amount times its subject's weight, in order of time; (n_visits, 1)
        self.weighted = (amount * layout.weight[layout.visit_subject])[:, None]
        self.events = np.repeat(time_weight, np.diff(layout.visit_start)) @ self.weighted[:, 0]
        # For each pattern, a row holds 1, z and the lower triangle of z z'.
        Z = layout.Z
        r, s = np.tril_indices(Z.shape[1])
        self._moments = np.column_stack([np.ones(len(Z)), Z, Z[:, r] * Z[:, s]])

    def __call__(self, b: Floats) -> tuple[float, Floats, Floats]:
        """Evaluate at `b` the concave function whose gradient is the estimating equation.

        Return its value, its gradient and minus its Hessian, each divided by `events`, the weighted
        total of what the visits contribute.
        """
        layout = self.layout
        rate = np.exp(layout.Z @ b)
        values = (self._moments * rate[:, None])[layout.pattern] * layout.weight[:, None]
        sweep = PeerSweep(layout, self.sets, values, self.weighted, layout.weight)
        size = CELLS_PER_CALL // (len(self.weighted) + len(values)) + 1
        parts = [
            sweep.equation(first, min(first + size, len(rate)), layout.Z, rate, self.time_weight)
            for first in range(0, len(rate), size)
        ]
        value, score, lower = (sum(part) / self.events for part in zip(*parts, strict=True))
        return float(value), score, lower + np.tril(lower, -1).T

    def solve(self, start: Floats, tol: float, max_iter: int) -> "Root":
        # Newton's method squares the error, so the last step needs no sweep to confirm it.
        found = newton(self, start, max(tol, np.sqrt(tol) / 3), max_iter)
        if found.settled:
            found = replace(found, point=found.point + found.step)
        return Root(self, found)


@dataclass(frozen=True, eq=False)
class Root:
    """One estimating equation of the joint model, with the whitened coefficients that solve it."""

    equation: PeerEquation
    maximum: Maximum


@dataclass(frozen=True, eq=False)
class Roots:
    """The solutions of the joint model's two equations and of its Cox model."""

    # Equation (6), for β + γ.
    counts: Root
    # Equation (7), for γ.
    visits: Root
    # The Cox model, for η; None if the study has no terminal events.
    terminal: Profile | None
