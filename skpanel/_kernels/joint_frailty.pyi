from .._utils.typing import Floats

def integrate(
    nu: float, power: float, count: Floats, mean: Floats, died: Floats, hazard: Floats
) -> tuple[Floats, Floats, Floats, Floats]: ...
