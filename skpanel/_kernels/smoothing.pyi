from typing import Any

from .._utils.typing import Floats, Ints

COLUMNS: int
WINDOW: int
LAGS: Ints

def kernel_sums(
    sweep: Any, position: Floats, values: Floats, table: Floats, parity: float
) -> Floats: ...
def rough_pulls(sweep: Any, position: Floats, table: Floats) -> Floats: ...
