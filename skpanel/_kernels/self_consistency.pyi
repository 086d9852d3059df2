from typing import Any

from .._utils.typing import Floats, Ints

def find_nodes(
    offsets: Ints, cell: Ints, count: Floats, exposed: Any, n_cells: int, keep_last: bool
) -> tuple[Ints, Ints, Ints, Ints, Ints, Ints]: ...
def spread(mass: Floats, last: Ints, first: Ints, n_cells: int) -> Floats: ...

class Likelihood:
    def __init__(
        self, left: Ints, right: Ints, count: Floats, exposure: Floats, offset: float
    ) -> None: ...
    def maximise(self, mass: Floats, tol: float, max_iter: int) -> tuple[int, float]: ...

def frailty_scale(
    total: Floats, shape: Floats, share: Floats, shrinkage: float, limit: float
) -> float: ...
