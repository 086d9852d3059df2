"""A separate baseline for each stratum, which the likelihood sees as a single baseline.

The panel's rows are in order of stratum, so the strata's rows, intervals and parameters stand end
to end.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from ...._cautions import Caution
from ...._utils.typing import Floats
from ...curves import Steps
from ...design import Matrix, block_diagonal
from ..events import Events
from .protocol import Baseline, BaselineFit, Basis, Curve, Designs

# A function that makes one stratum's baseline from its events, its runs' weights and its number.
Factory = Callable[[Events, Floats, int], Baseline]


def make_baseline(events: Events, weight: Floats, factory: Factory) -> Baseline:
    """Build a baseline by calling `factory`, once for each stratum if there are several."""
    if events.panel.n_strata > 1:
        return Stratified(events, weight, factory)
    return factory(events, weight, 0)


@dataclass(frozen=True, eq=False, kw_only=True)
class StratifiedFit(BaselineFit):
    """The fitted baselines of all the strata."""

    parts: tuple[BaselineFit, ...]

    @property
    def failure(self) -> Caution | None:
        return next(filter(None, (part.failure for part in self.parts)), None)

    def designs(self) -> Designs:
        own = [part.designs() for part in self.parts]
        return Designs.of(_diagonal([d.intervals for d in own]), _diagonal([d.runs for d in own]))

    def free_directions(self) -> Floats | None:
        # The strata's baselines are of one kind, and one without events has no parameters.
        own = [part.free_directions() for part in self.parts]
        blocks = [block for block in own if block is not None]
        return block_diag(*blocks) if blocks else None

    def curvature(self, observed: Floats, expected: Floats) -> Matrix | None:
        blocks: list[Matrix | None] = []
        first = 0
        for part in self.parts:
            own = slice(first, first + part.size())
            blocks.append(part.curvature(observed[own], expected[own]))
            first = own.stop
        if all(block is None for block in blocks):
            return None
        return block_diagonal(
            [
                sparse.csr_array((part.size(), part.size())) if block is None else block
                for part, block in zip(self.parts, blocks, strict=True)
            ]
        )

    def size(self) -> int:
        return sum(part.size() for part in self.parts)

    def n_parameters(self) -> int:
        return sum(part.n_parameters() for part in self.parts)

    def curve(self) -> tuple[Curve, ...]:
        return tuple(cast(Curve, part.curve()) for part in self.parts)

    def basis(self) -> tuple[Basis, ...]:
        return tuple(cast(Basis, part.basis()) for part in self.parts)


class Stratified(Baseline):
    """A baseline for each stratum. Given the rates, each is fitted to its stratum's data alone."""

    def __init__(self, events: Events, weight: Floats, factory: Factory) -> None:
        runs = events.panel
        self.events = events
        self.parts: list[Baseline] = []
        for k in range(runs.n_strata):
            rows = runs.stratum == k
            own = Events.of(runs.select(rows), weight[rows])
            self.parts.append(factory(own, weight[rows], k) if len(own.count) else _Zero(own))
        # Where each stratum but the first starts.
        self.first_runs = np.cumsum([len(part.events.panel) for part in self.parts[:-1]])
        self.first_intervals = np.cumsum([len(part.events.run) for part in self.parts[:-1]])

    def fit(self, risk: Floats, share: Floats, start: BaselineFit | None) -> StratifiedFit:
        assert start is None or isinstance(start, StratifiedFit)
        risks = np.split(risk, self.first_runs)
        shares = np.split(share, self.first_intervals)
        fits = tuple(
            part.fit(risks[k], shares[k], None if start is None else start.parts[k])
            for k, part in enumerate(self.parts)
        )
        return StratifiedFit(
            interval_rise=np.concatenate([fit.interval_rise for fit in fits]),
            run_rise=np.concatenate([fit.run_rise for fit in fits]),
            is_rough=any(fit.is_rough for fit in fits),
            n_iter=max(fit.n_iter for fit in fits),
            parts=fits,
        )


def _diagonal(designs: list[sparse.csr_array]) -> sparse.csr_array:
    """The block diagonal matrix of these designs."""
    shift = np.cumsum([0, *(design.shape[1] for design in designs)])
    column = np.concatenate([design.indices + k for design, k in zip(designs, shift, strict=False)])
    offsets = np.cumsum(np.concatenate([[0], *(np.diff(design.indptr) for design in designs)]))
    value = np.concatenate([design.data for design in designs])
    return sparse.csr_array((value, column, offsets), shape=(len(offsets) - 1, shift[-1]))


def no_basis(times: Floats) -> sparse.csr_array:
    """A matrix with a row for each time and no columns, for a stratum without events.

    It stands for the derivatives of that stratum's baseline, which has no parameters.
    """
    return sparse.csr_array((len(times), 0))


class _ZeroFit(BaselineFit):
    def designs(self) -> Designs:
        return Designs.of(no_basis(self.interval_rise), no_basis(self.run_rise))

    def size(self) -> int:
        return 0

    def curve(self) -> Steps:
        return Steps(np.empty(0), np.zeros(1), np.empty(0))

    def basis(self) -> Basis:
        return no_basis


class _Zero(Baseline):
    """The baseline of a stratum without events. It is 0, and says nothing of the coefficients."""

    def __init__(self, events: Events) -> None:
        self.events = events

    def fit(self, risk: Floats, share: Floats, start: BaselineFit | None) -> BaselineFit:
        return _ZeroFit(interval_rise=np.empty(0), run_rise=np.zeros(len(risk)))
