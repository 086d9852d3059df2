"""The rate exp(a + b t), which can rise or fall faster than any power of t."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...._cautions import Caution
from ...._utils.arrays import safe_ratio
from ...._utils.typing import Floats
from ...newton import Maximum
from ..events import Events
from .parametric import NO_TREND, ParametricCurve, Rises, TrendBaseline, whole_design

# For a smaller slope times half width than this, a series is more accurate than the closed form.
SMALL = 0.02


def _integrals(start: Floats, end: Floats, slope: float) -> Floats:
    """The averages of u^d exp(slope u) from start to end, for d = 0, 1, 2; (3, n).

    With the half width h and x = slope h, the weight exp(slope u) gives u the mean
    middle + h (coth x − 1/x), and the variance h² (1/x² − 1/sinh² x).
    """
    middle, half = (start + end) / 2, (end - start) / 2
    x = slope * half
    size = np.abs(x)
    at_top = np.exp(slope * middle + size)
    average = at_top * safe_ratio(-np.expm1(-2 * size), 2 * size, 1.0)

    square = x * x
    shift = x * (1 / 3 - square * (1 / 45 - square * 2 / 945))
    spread = 1 / 3 - square * (1 / 15 - square * 2 / 189)
    is_wide = size > SMALL
    inverse, coth = 1 / x[is_wide], 1 / np.tanh(x[is_wide])
    shift[is_wide] = coth - inverse
    spread[is_wide] = inverse**2 - coth**2 + 1
    mean = middle + half * shift
    return np.array([average, average * mean, average * (mean**2 + half**2 * spread)])


@dataclass(frozen=True)
class Clock:
    """Rescales time to u, which is −1 at the study's first entry and 1 at its last visit."""

    first: float
    last: float

    @property
    def unit(self) -> float:
        return (self.last - self.first) / 2

    def __call__(self, times: Floats) -> Floats:
        return (times - self.first) / self.unit - 1


@dataclass(frozen=True, eq=False)
class Exponential(ParametricCurve):
    """A mean function whose rate is level × exp(slope u), for the time u rescaled by `clock`.

    It is the integral of that rate from the time `origin`.
    """

    level: float
    slope: float
    clock: Clock
    origin: float = 0.0

    def __call__(self, times: Floats) -> Floats:
        return self.with_derivatives(np.ravel(times))[0].reshape(np.shape(times))

    def with_derivatives(self, times: Floats) -> Floats:
        """The mean function at `times`, and its first two derivatives in `slope`; (3, n)."""
        start = self.clock(np.full(len(times), self.origin))
        return self.level * (times - self.origin) * _integrals(start, self.clock(times), self.slope)

    def from_first_entry(self) -> "Exponential":
        return replace(self, origin=self.clock.first)

    @property
    def study_end(self) -> float:
        return self.clock.last

    @property
    def log_scale(self) -> float:
        return float(np.log(self.level) + self.slope * self.clock(np.zeros(1))[0])

    @property
    def trend(self) -> float:
        return self.slope / self.clock.unit

    @property
    def trend_unit(self) -> float:
        return 1 / self.clock.unit


@dataclass(frozen=True, eq=False)
class ExponentialBasis:
    """The derivatives of an exponential baseline in its log level and slope, at any times.

    Only their differences are used, so they are 0 when the first subject enters.
    """

    curve: Exponential

    def __call__(self, times: Floats) -> sparse.csr_array:
        return whole_design(self.curve.from_first_entry().with_derivatives(times)[:2])


class ExponentialBaseline(TrendBaseline):
    """The baseline whose rate is λ exp(slope u), where u is time rescaled to run from −1 to 1.

    Newton's method works on the slope itself.
    """

    def __init__(self, events: Events, tol: float) -> None:
        super().__init__(events, tol)
        panel = events.panel
        self.clock = Clock(float(panel.entry.min()), float(panel.time.max()))
        start, end = events.spans()
        self.interval_ends = self.clock(start), self.clock(end)
        self.run_ends = self.clock(panel.entry), self.clock(panel.last_visit)
        self.interval_length = end - start
        # An event at an exact time has the rate there, in place of a rise.
        self.interval_length[events.instants()] = 1
        self.run_length = panel.last_visit - panel.entry

    def curves(self, level: float, point: float) -> tuple[Exponential, ExponentialBasis]:
        curve = Exponential(level, point, self.clock)
        return curve, ExponentialBasis(curve)

    def failure(self, maximum: Maximum) -> Caution | None:
        if maximum.flat.size or not maximum.settled:
            return NO_TREND(trend="growth", baseline="exponential")
        return None

    def rises(self, point: float) -> Rises:
        intervals = self.interval_length * _integrals(*self.interval_ends, point)
        return Rises(point, intervals, self.run_length * _integrals(*self.run_ends, point))
