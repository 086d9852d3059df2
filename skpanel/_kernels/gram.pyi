from .._utils.typing import Floats, Ints

def weighted_gram(
    offsets: Ints, column: Ints, value: Floats, weight: Floats, size: int
) -> Floats: ...
