from .._utils.typing import Floats, Ints

def group_effects(
    offsets: Ints, cell: Ints, cumulative: Floats, group: Ints, n_groups: int, weight: Floats
) -> tuple[Floats, Floats, Floats]: ...
