"""The variation of the estimates and of the residual process, by normal multipliers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._kernels.peers import PeerSweep, perturbed_residuals
from .._solvers.cox import RiskSets
from .._solvers.profile import Profile
from .._utils.typing import Floats
from ..data._flat import sum_by
from ._peers import Equation, PeerSets

# Times are taken in blocks of about this many cells, which keeps memory linear.
BLOCK_CELLS = 250_000


@dataclass(frozen=True)
class _Fitted:
    """A block of times at the estimates. Arrays start with the axes of patterns and times."""

    times: slice
    # For each equation: 1 / S0, the peers' rate D / S0, and the pattern's exposure n e.
    inverse: Floats
    level: Floats
    exposure: Floats
    # Equations × covariates × cells: how far a residual in each cell moves the root.
    lever: Floats
    # For the counts: the residual, and minus its derivative in the coefficients.
    residual: Floats
    slope: Floats


class Variation:
    """Ω₁ to Ω₉ of Zhou et al. The equations are (6), for β + γ, and then (7), for γ."""

    def __init__(self, equations: list[Equation], terminal: Profile | None, to_raw: Floats) -> None:
        self.equations, self.terminal, self.to_raw = equations, terminal, to_raw
        self.layout, self.sets = equations[0].layout, equations[0].sets
        layout, n_times = self.layout, len(self.layout.times)
        self.rate = np.exp(np.column_stack([layout.Z @ e.maximum.point for e in equations]))
        self.values = self.rate[layout.pattern] * layout.weight[:, None]
        self.amounts = np.hstack([e.weighted for e in equations])
        width = max(BLOCK_CELLS // len(layout.Z), 1)
        self.blocks = [(max(high - width, 0), high) for high in range(n_times, 0, -width)]
        if terminal is not None:
            self.eta_influence = terminal.influence() * layout.weight[:, None]

    def _walk_fitted(self) -> Iterator[_Fitted]:
        layout, p = self.layout, self.layout.Z.shape[1]
        moments = self.values[:, :, None] * layout.Z[layout.pattern][:, None]
        values = np.hstack([self.values, moments.reshape(-1, 2 * p)])
        sweep = PeerSweep(layout, self.sets, values, self.amounts, layout.weight)
        for low, high in self.blocks:
            size, first, peer, own, members = np.split(sweep.block(low, high), [2, -5, -3, -1], 2)
            inverse = np.divide(1, size, out=np.zeros(size.shape), where=size > 0)
            level, exposure = peer * inverse, members * self.rate[:, None]
            centred = layout.Z[:, None, None] - first.reshape(*size.shape, p) * inverse[..., None]
            lever = []
            for k, equation in enumerate(self.equations):
                score = centred[:, :, k] * equation.time_weight[low:high, None]
                lever.append(equation.maximum.inverse @ score.reshape(-1, p).T / equation.events)
            expected = exposure * level
            slope = expected[..., :1] * centred[:, :, 0]
            residual = (own - expected)[..., 0]
            yield _Fitted(
                slice(low, high), inverse, level, exposure, np.array(lever), residual, slope
            )

    @cached_property
    def _only_block(self) -> list[_Fitted]:
        return list(self._walk_fitted())

    def _fitted(self) -> Iterator[_Fitted]:
        return iter(self._only_block) if len(self.blocks) == 1 else self._walk_fitted()

    def _perturbed_sets(self, normal: Floats) -> tuple[Floats, PeerSets]:
        """η* − η, and the comparison sets under η* and Λ*."""
        if self.terminal is None:
            return np.zeros(len(self.to_raw)), self.sets
        cox, weighted = self.terminal.baseline, normal * self.layout.weight
        assert isinstance(cox, RiskSets)
        change = normal @ self.eta_influence
        deaths = sum_by(cox.cell, weighted[cox.subject], len(cox.times))
        martingale = deaths - cox.jumps * cox.at_risk(weighted * self.terminal.rate)
        jumps = cox.jumps * (1 - cox.mean @ change) + martingale / cox.size
        return change, PeerSets(self.layout, self.terminal.maximum.point + change, cox.times, jumps)

    def _increments(self, normal: Floats, sets: PeerSets) -> Iterator[tuple[_Fitted, Floats]]:
        """The perturbed residuals, which every Ω sums in its own way."""
        layout = self.layout
        values = self.values * normal[:, None]
        amounts = self.amounts * normal[layout.visit_subject, None]
        linear = PeerSweep(layout, self.sets, values, amounts, layout.weight * normal)
        shifted = PeerSweep(layout, sets, self.values, self.amounts, layout.weight)
        for fit in self._fitted():
            span = fit.times.start, fit.times.stop
            sums = linear.block(*span), shifted.block(*span)
            yield fit, perturbed_residuals(*sums, fit.inverse, fit.level, fit.exposure, self.rate)

    def _changes(self, increments: Iterator[tuple[_Fitted, Floats]]) -> Floats:
        """The change in each equation's root."""
        changes = np.zeros((2, len(self.to_raw)))
        for fit, residual in increments:
            changes += (fit.lever @ residual.reshape(-1, 2).T[:, :, None])[..., 0]
        return changes

    def coefficients(self, normal: Floats) -> Floats:
        """The changes in β, γ and η, end to end, for one multiplier per subject."""
        eta, sets = self._perturbed_sets(normal)
        both, gamma = self._changes(self._increments(normal, sets))
        return (np.array([both - gamma, gamma, eta]) @ self.to_raw.T).ravel()

    def flat_directions(self) -> list[Floats]:
        """For β, γ and η, the directions in which the data have no information."""
        both, gamma = (equation.maximum.flat for equation in self.equations)
        eta = np.eye(len(self.to_raw)) if self.terminal is None else self.terminal.maximum.flat
        return [np.hstack([both, gamma]), gamma, eta]

    def residual_path(self, normal: Floats | None = None) -> Floats:
        """The largest |F(t, x)| over x at each time: observed, or simulated by equation (9)."""
        if normal is None:
            return self._envelope(lambda: (fit.residual for fit in self._fitted()))
        sets = self._perturbed_sets(normal)[1]
        kept = list(self._increments(normal, sets)) if len(self.blocks) == 1 else None

        def increments() -> Iterator[tuple[_Fitted, Floats]]:
            return self._increments(normal, sets) if kept is None else iter(kept)

        change = self._changes(increments())[0]
        return self._envelope(
            lambda: (residual[..., 0] - fit.slope @ change for fit, residual in increments())
        )

    def _envelope(self, residuals: Callable[[], Iterator[Floats]]) -> Floats:
        """Blocks come last to first, so cumulative sums are counted down from the totals."""
        end = sum(block.sum(axis=1, keepdims=True) for block in residuals())
        path = np.empty(len(self.layout.times))
        for (low, high), block in zip(self.blocks, residuals(), strict=True):
            running = np.cumsum(block, axis=1)
            end = end - running[:, -1:]
            path[low:high] = self._largest_over_x(end + running)
        return path / np.sqrt(self.layout.weight.sum())

    def _largest_over_x(self, by_pattern: Floats) -> Floats:
        X = self.layout.X
        if X.shape[1] == 1:
            return np.abs(np.cumsum(by_pattern, axis=0)).max(axis=0)
        largest = np.zeros(by_pattern.shape[1])
        for rows in np.array_split(X, len(X) ** 2 // (4 * BLOCK_CELLS) + 1):
            below = np.ones((len(rows), len(X)), dtype=bool)
            for column, bound in zip(X.T, rows.T, strict=True):
                below &= column <= bound[:, None]
            largest = np.maximum(largest, np.abs(below @ by_pattern).max(axis=0, initial=0))
        return largest
