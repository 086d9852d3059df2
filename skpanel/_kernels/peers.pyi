from typing import Any

from .._utils.typing import Floats

class PeerSweep:
    def __init__(
        self, layout: Any, sets: Any, values: Floats, amounts: Floats, weight: Floats
    ) -> None: ...
    def block(self, low: int, high: int) -> Floats: ...
    def departures(self, low: int, high: int, level: Floats, weight: Floats) -> Floats: ...
    def transposed(
        self,
        low: int,
        high: int,
        of_size: Floats,
        of_amount: Floats,
        subjects: Floats,
        visits: Floats,
    ) -> None: ...
    def equation(
        self, first: int, last: int, Z: Floats, rate: Floats, time_weight: Floats
    ) -> tuple[float, Floats, Floats]: ...

def perturbed_residuals(
    linear: Floats, shifted: Floats, inverse: Floats, level: Floats, exposure: Floats, rate: Floats
) -> Floats: ...
