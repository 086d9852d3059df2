from .._utils.typing import Floats, Ints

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
