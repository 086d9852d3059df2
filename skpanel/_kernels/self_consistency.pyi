from typing import Any

from .._utils.typing import Floats, Ints

def find_nodes(
    offsets: Ints,
    cell: Ints,
    entry: Ints,
    count: Floats,
    exposed: Any,
    n_cells: int,
    keep_last: bool,
) -> tuple[Ints, Ints, Ints, Ints, Ints, Ints]: ...
def spread(mass: Floats, last: Ints, first: Ints, n_cells: int) -> Floats: ...

class Likelihood:
    def __init__(
        self,
        left: Ints,
        right: Ints,
        count: Floats,
        exposure: Floats,
        offset: float,
        share: Floats | None = None,
    ) -> None: ...
    def gradient(self, mass: Floats) -> tuple[float, Floats, Floats]: ...
    def improvement(self, mass: Floats, trial: Floats) -> float: ...
    def information(self, mass: Floats) -> Floats: ...
    def maximise(self, mass: Floats, tol: float, max_iter: int) -> tuple[int, float]: ...

def frailty_scale(
    total: Floats, shape: Floats, share: Floats, shrinkage: float, limit: float
) -> float: ...
def stabbing_nodes(left: Ints, right: Ints, m: int) -> Any: ...
def renumbered(number: Ints, left: Ints, right: Ints) -> tuple[Ints, Ints]: ...
def merged_intervals(
    number: Ints, left: Ints, right: Ints, count: Floats
) -> tuple[Ints, Ints, Floats]: ...
