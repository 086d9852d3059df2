"""A baseline for each stratum, seen as one."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from ..._utils.typing import Floats
from ...data._runs import Runs
from ..curves import Steps
from ..design import block_diagonal
from .protocol import Baseline, Events

# Given a stratum's events, its weights and its number.
Factory = Callable[[Events, Floats, int], Baseline]


def make_baseline(events: Events, weight: Floats, factory: Factory) -> Baseline:
    if isinstance(events.panel, Runs) and len(events.panel.strata) > 1:
        return Stratified(events.panel, weight, factory)
    return factory(events, weight, 0)


class Stratified(Baseline):
    """Runs are in order of stratum, so the parts stand end to end."""

    def __init__(self, runs: Runs, weight: Floats, factory: Factory) -> None:
        self.parts: list[Baseline] = []
        sizes = []
        for k in range(len(runs.strata)):
            part = runs.select(rows := runs.stratum == k)
            events = Events(part, weight[rows])
            self.parts.append(factory(events, weight[rows], k) if part.count.any() else _Zero(part))
            sizes.append((len(part), len(events.intervals)))
        self.runs, self.intervals = np.cumsum(sizes, axis=0)[:-1].T

    def fit(self, risk: Floats, share: Floats) -> None:
        pieces = np.split(risk, self.runs), np.split(share, self.intervals)
        for part, own_risk, own_share in zip(self.parts, *pieces, strict=True):
            part.fit(own_risk, own_share)
        self.rise = np.concatenate([part.rise for part in self.parts])
        self.reach = np.concatenate([part.reach for part in self.parts])
        self.failure = next(filter(None, (part.failure for part in self.parts)), None)
        self.is_rough = any(part.is_rough for part in self.parts)

    def designs(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        rises, reaches = zip(*(part.designs() for part in self.parts), strict=True)
        self.sizes = [design.shape[1] for design in reaches]
        return _diagonal(rises), _diagonal(reaches)

    def free(self) -> Floats | None:
        blocks = [free for part in self.parts if (free := part.free()) is not None]
        return block_diag(*blocks) if blocks else None

    def curvature(self, pull: Floats, cost: Floats) -> Any:
        scores = np.split(np.array([pull, cost]), np.cumsum(self.sizes)[:-1], axis=1)
        blocks = [part.curvature(*own) for part, own in zip(self.parts, scores, strict=True)]
        if not any(np.ndim(block) for block in blocks):
            return 0
        empty = (sparse.csr_array((size, size)) for size in self.sizes)
        return block_diagonal([b if np.ndim(b) else e for b, e in zip(blocks, empty, strict=True)])

    def n_parameters(self) -> int:
        return sum(part.n_parameters() for part in self.parts)

    def curve(self) -> tuple:
        return tuple(part.curve() for part in self.parts)

    def basis(self) -> Any:
        return tuple(part.basis() for part in self.parts)


def _diagonal(designs: tuple[sparse.csr_array, ...]) -> sparse.csr_array:
    shift = np.cumsum([0, *(design.shape[1] for design in designs)])
    column = np.concatenate([design.indices + k for design, k in zip(designs, shift, strict=False)])
    offsets = np.cumsum(np.concatenate([[0], *(np.diff(design.indptr) for design in designs)]))
    value = np.concatenate([design.data for design in designs])
    return sparse.csr_array((value, column, offsets), shape=(len(offsets) - 1, shift[-1]))


def no_basis(times: Floats) -> sparse.csr_array:
    return sparse.csr_array((len(times), 0))


class _Zero(Baseline):
    """A stratum without events says nothing of the coefficients."""

    def __init__(self, runs: Runs) -> None:
        self.rise, self.reach = np.empty(0), np.zeros(len(runs))

    def fit(self, risk: Floats, share: Floats) -> None:
        """Its maximum is 0 whatever the rates."""

    def designs(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        return no_basis(self.rise), no_basis(self.reach)

    def curve(self) -> Steps:
        return Steps(np.empty(0), np.zeros(1), np.empty(0))

    def basis(self) -> Any:
        return no_basis
