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
def stabbing_nodes(left: Ints, right: Ints, m: int) -> Any: ...
def renumbered(number: Ints, left: Ints, right: Ints) -> tuple[Ints, Ints]: ...
def merged_intervals(
    number: Ints, left: Ints, right: Ints, count: Floats
) -> tuple[Ints, Ints, Floats]: ...
