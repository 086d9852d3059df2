from .._utils.typing import Floats, Ints

def weighted_gram(
    offsets: Ints,
    column: Ints,
    value: Floats,
    scale: Floats,
    starts: Ints | None,
    order: Ints | None,
    weight: Floats,
    size: int,
) -> Floats: ...
