"""The sampling variation of the joint model's estimates and residuals, by normal multipliers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._kernels.peers import PeerSweep, perturbed_residuals
from .._solvers.cox import RiskSets
from .._utils.arrays import sum_by
from .._utils.typing import Floats
from ._peers import PeerSets, Roots
from ._supremum import largest_over_x

# Times are taken in blocks of about this many cells, which keeps memory linear.
BLOCK_CELLS = 250_000
# Arrays of up to this many numbers are kept between draws, and larger ones are made again.
KEPT_NUMBERS = 20_000_000


@dataclass(frozen=True)
class _Fitted:
    """The joint model's fitted rates, residuals and their derivatives, over a block of times.

    Each array's first axis is the distinct covariate row, and its second is the time.
    """

    times: slice
    # For each equation: 1 / S0; the peers' rate, D / S0; and the pattern's exposure, which is e
    # times the weight of its members who are still followed.
    inverse: Floats
    level: Floats
    exposure: Floats
    # For each equation and covariate: how far a residual in each cell moves the root.
    root_slope: Floats
    # For the equation of the counts: the residual, and minus its derivative with respect to the
    # coefficients.
    residual: Floats
    slope: Floats


class Variation:
    """Turns one normal multiplier per subject into a draw of the joint model's estimation errors.

    It can also draw the cumulative residuals, for the test of lack of fit. It computes the terms Ω₁
    to Ω₉ of Zhou et al. Wherever an axis runs over the two estimating equations, (6) for the counts
    (β + γ) comes first and (7) for the visits (γ) second.

    A *pattern* is a distinct covariate row, and its *peers* at a time are the subjects that it is
    compared with. Over those peers, S0 is the total of w e, for the weight w and e = exp(z'b); S1
    is the total of w e z; and D is the weighted total of the cumulative counts in (6), or of the
    visits in (7).
    """

    def __init__(self, roots: Roots, to_raw: Floats) -> None:
        self.roots = roots.counts, roots.visits
        self.terminal = roots.terminal
        self.to_raw = to_raw
        self.layout = layout = roots.counts.equation.layout
        self.sets = roots.counts.equation.sets
        # The next three have a column for each equation. This is each pattern's e = exp(z'b).
        self.rate = np.exp(np.column_stack([layout.Z @ root.maximum.point for root in self.roots]))
        # Each subject's term in S0 is its weight times e.
        self.values = self.rate[layout.pattern] * layout.weight[:, None]
        # Each visit's term in D is its amount times its subject's weight.
        self.amounts = np.hstack([root.equation.weighted for root in self.roots])

        # A cell is a pattern at a time. Blocks of times are taken from the last to the first.
        n_times = len(layout.times)
        self.n_cells = len(layout.Z) * n_times
        width = max(BLOCK_CELLS // len(layout.Z), 1)
        self.blocks = [(max(high - width, 0), high) for high in range(n_times, 0, -width)]

        # Each subject's influence on η is (n, p), and its influence on the two roots is (n, 2p).
        self.eta_influence: Floats = np.zeros((len(layout.weight), len(to_raw)))
        if self.terminal is not None:
            self.eta_influence = self.terminal.influence() * layout.weight[:, None]
        self.influence = self._linear_terms()

    @property
    def times(self) -> Floats:
        return self.layout.times

    def __getstate__(self) -> dict[str, object]:
        """Leave the cached blocks out of a pickle. A worker computes them faster than it reads."""
        return {name: value for name, value in vars(self).items() if not name.startswith("_kept")}

    def _walk_fitted(self) -> Iterator[_Fitted]:
        """Compute fitted rates and residuals for blocks of visit times, from last to first."""
        layout = self.layout
        p = layout.Z.shape[1]
        moments = self.values[:, :, None] * layout.Z[layout.pattern][:, None]
        values = np.hstack([self.values, moments.reshape(-1, 2 * p)])
        sweep = PeerSweep(layout, self.sets, values, self.amounts, layout.weight)
        for low, high in self.blocks:
            # In each cell: the peers' S0, S1 and amounts D; the pattern's own amounts and weight.
            S0, S1, D, own, members = np.split(sweep.block(low, high), [2, -5, -3, -1], axis=2)
            inverse = np.divide(1, S0, out=np.zeros(S0.shape), where=S0 > 0)
            level = D * inverse
            exposure = members * self.rate[:, None]
            centred = layout.Z[:, None, None] - S1.reshape(*S0.shape, p) * inverse[..., None]
            root_slope = np.empty(centred.shape)
            for k, root in enumerate(self.roots):
                score = centred[:, :, k] * root.equation.time_weight[low:high, None]
                step = score.reshape(-1, p) @ root.maximum.inverse
                root_slope[:, :, k] = step.reshape(score.shape) / root.equation.events
            expected = exposure * level
            slope = expected[..., :1] * centred[:, :, 0]
            residual = (own - expected)[..., 0]
            yield _Fitted(slice(low, high), inverse, level, exposure, root_slope, residual, slope)

    @cached_property
    def _kept_blocks(self) -> list[_Fitted]:
        return list(self._walk_fitted())

    def _fitted(self) -> Iterator[_Fitted]:
        """Iterate over the fitted rates and residuals by blocks of times, cached if small."""
        is_small = self.n_cells * (7 + 3 * len(self.to_raw)) <= KEPT_NUMBERS
        return iter(self._kept_blocks) if is_small else self._walk_fitted()

    def _walk_levels(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """Yield what is needed to see how new comparison sets would move the estimates.

        For each block of times there are three things: its slice of the times; the rate in the
        comparison set of each covariate row at each time, in both estimating equations; and how far
        a change in each such rate moves that equation's solution.
        """
        for fit in self._walk_fitted():
            yield (
                fit.times,
                np.ascontiguousarray(fit.level),
                fit.root_slope * fit.exposure[..., None],
            )

    @cached_property
    def _kept_levels(self) -> list[tuple[slice, Floats, Floats]]:
        return list(self._walk_levels())

    def _linear_terms(self) -> Floats:
        """Each subject's weighted influence on the solutions of the count and visit equations.

        The comparison sets are held fixed. The result is (n_subjects, 2p), with the counts'
        equation first.
        """
        layout = self.layout
        p = len(self.to_raw)
        sweep = PeerSweep(layout, self.sets, self.values, self.amounts, layout.weight)
        # A subject enters the S0 of its peers, its own expected amounts, and its visits' amounts.
        as_peer = np.zeros((len(layout.weight), 2 * p))
        as_member = np.zeros_like(as_peer)
        by_visit = np.zeros((len(self.amounts), 2 * p))
        when = np.repeat(np.arange(len(layout.times)), np.diff(layout.visit_start))
        for fit in self._walk_fitted():
            low, high = fit.times.start, fit.times.stop
            cells = (*fit.level.shape[:2], 2 * p)
            per_peer = fit.root_slope * (fit.exposure * fit.inverse)[..., None]
            of_size = (per_peer * fit.level[..., None]).reshape(cells)
            sweep.transposed(low, high, of_size, -per_peer.reshape(cells), as_peer, by_visit)
            own = slice(layout.visit_start[low], layout.visit_start[high])
            by_visit[own] += fit.root_slope.reshape(cells)[
                layout.visit_pattern[own], when[own] - low
            ]
            expected = np.cumsum((fit.root_slope * fit.level[..., None]).reshape(cells), axis=1)
            there = np.flatnonzero(layout.exit > low)
            last = np.minimum(layout.exit[there], high) - low - 1
            as_member[there] += expected[layout.pattern[there], last]
        by_visit *= np.repeat(self.amounts, p, axis=1)
        terms = (as_peer - as_member) * np.repeat(self.values, p, axis=1)
        return terms + sum_by(layout.visit_subject, by_visit, len(terms))

    def _perturbed_sets(self, normal: Floats) -> tuple[Floats, PeerSets]:
        """Perturb the Cox model of the terminal event by one `normal` multiplier per subject.

        Return the change in its whitened coefficients, and the comparison sets under the perturbed
        model.
        """
        if self.terminal is None:
            return np.zeros(len(self.to_raw)), self.sets
        at = self.terminal.evaluation
        cox = at.baseline.sets
        hazard = at.baseline.level
        assert isinstance(cox, RiskSets)
        weighted = normal * self.layout.weight
        change = normal @ self.eta_influence
        deaths = sum_by(cox.cell, weighted[cox.subject], len(cox.times))
        martingale = deaths - hazard * cox.at_risk(weighted * at.rate)
        jumps = hazard * (1 - at.set_mean @ change) + martingale / at.baseline.size
        return change, PeerSets(self.layout, self.terminal.maximum.point + change, cox.times, jumps)

    def _increments(self, normal: Floats, sets: PeerSets) -> Iterator[tuple[_Fitted, Floats]]:
        """For each block of times, yield its fitted quantities and its perturbed residuals.

        `normal` has a multiplier for each subject, and `sets` are the comparison sets that those
        multipliers give.
        """
        layout = self.layout
        values = self.values * normal[:, None]
        amounts = self.amounts * normal[layout.visit_subject, None]
        linear = PeerSweep(layout, self.sets, values, amounts, layout.weight * normal)
        shifted = PeerSweep(layout, sets, self.values, self.amounts, layout.weight)
        for fit in self._fitted():
            span = fit.times.start, fit.times.stop
            sums = linear.block(*span), shifted.block(*span)
            yield fit, perturbed_residuals(*sums, fit.inverse, fit.level, fit.exposure, self.rate)

    def _changes(self, normal: Floats, sets: PeerSets) -> Floats:
        """How far one draw moves the solutions of the count and the visit equations; (2, p).

        `normal` has a multiplier for each subject, and `sets` are the comparison sets that those
        multipliers give.
        """
        changes = (normal @ self.influence).reshape(2, -1)
        if sets is self.sets:
            return changes
        shifted = PeerSweep(self.layout, sets, self.values, self.amounts, self.layout.weight)
        is_small = self.n_cells * (2 + 2 * len(self.to_raw)) <= KEPT_NUMBERS
        for times, level, weight in self._kept_levels if is_small else self._walk_levels():
            changes += shifted.departures(times.start, times.stop, level, weight)
        return changes

    def coefficients(self, normal: Floats) -> Floats:
        """One draw of the errors in the count, visit and terminal coefficients, in one vector.

        `normal` has a multiplier for each subject.
        """
        eta, sets = self._perturbed_sets(normal)
        both, gamma = self._changes(normal, sets)
        return (np.array([both - gamma, gamma, eta]) @ self.to_raw.T).ravel()

    def flat_directions(self) -> list[Floats]:
        """The directions in which the data do not determine the coefficients.

        There is one matrix each for the count, the visit and the terminal coefficients.
        """
        both, gamma = (root.maximum.flat for root in self.roots)
        eta = np.eye(len(self.to_raw)) if self.terminal is None else self.terminal.maximum.flat
        return [np.hstack([both, gamma]), gamma, eta]

    def residual_path(self, normal: Floats | None = None) -> Floats:
        """At each time, the largest absolute cumulative residual, for the test of lack of fit.

        The cumulative residual F(t, x) totals the counts' residuals up to time t, over subjects
        whose covariates are at most x, and the maximum is over x. Without the multipliers `normal`
        the path is the observed one. With them it is simulated by equation (9) of Zhou et al.
        """
        if normal is None:
            return self._envelope(lambda: (fit.residual for fit in self._fitted()))
        sets = self._perturbed_sets(normal)[1]
        change = self._changes(normal, sets)[0]
        return self._envelope(
            lambda: (r[..., 0] - fit.slope @ change for fit, r in self._increments(normal, sets))
        )

    def _envelope(self, residuals: Callable[[], Iterator[Floats]]) -> Floats:
        """At each time, the largest absolute total of residuals so far over covariates ≤ x.

        The maximum is over x, and is divided by the square root of the subjects' total weight.
        `residuals` yields blocks of times from last to first, so the cumulative sums are counted
        down from the totals.
        """
        kept = list(residuals()) if self.n_cells <= KEPT_NUMBERS else None
        end = sum(block.sum(axis=1, keepdims=True) for block in kept or residuals())
        path = np.empty(len(self.layout.times))
        for (low, high), block in zip(self.blocks, kept or residuals(), strict=True):
            running = np.cumsum(block, axis=1)
            end = end - running[:, -1:]
            path[low:high] = largest_over_x(self.layout.X, end + running)
        return path / np.sqrt(self.layout.weight.sum())
