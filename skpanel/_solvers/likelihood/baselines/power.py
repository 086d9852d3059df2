"""The mean function λ t^shape, and the constant rate, whose shape is 1."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...._cautions import Caution, WarningKind
from ...._utils.typing import Floats
from ....exceptions import ConvergenceWarning
from ...newton import Maximum
from ..events import Events
from .parametric import (
    NO_TREND,
    ParametricBaseline,
    ParametricCurve,
    ParametricFit,
    Rises,
    TrendBaseline,
    whole_design,
)
from .protocol import BaselineFit

# The powers of this many intervals stay in the processor's cache.
BLOCK = 8192
# A shape below this was falling to 0, and only rounding stopped it.
LEAST_SHAPE = 1e-3
FALLS_TOO_FAST = WarningKind(
    "rate-falls-too-fast",
    ConvergenceWarning,
    meaning="The rate of a power baseline cannot fall faster than 1/t, and these data do. The "
    "fitted shape is stuck at 0, and forecasts are too high.",
    finding="The rate falls faster than 1/t, which a power baseline cannot follow: its shape is "
    "stuck at 0, and its forecasts are too high.",
    cures=["Use {argument:baseline='exponential'}."],
)


def _logs(times: Floats, unit: float) -> Floats:
    """log(times / unit). Time 0 gets a finite logarithm so low that any power of the time is 0."""
    return np.log(times / unit, out=np.full(np.shape(times), -1e100), where=times > 0)


@dataclass(frozen=True, eq=False)
class Power(ParametricCurve):
    """Λ(t) = level × (t / unit)^shape. The unit is the last visit, so that no power overflows."""

    level: float
    shape: float
    unit: float

    def __call__(self, times: Floats) -> Floats:
        return self.level * (times / self.unit) ** self.shape

    @property
    def study_end(self) -> float:
        return self.unit

    @property
    def log_scale(self) -> float:
        return float(np.log(self.level) - self.shape * np.log(self.unit))

    @property
    def trend(self) -> float:
        return self.shape


@dataclass(frozen=True, eq=False)
class PowerBasis:
    """The derivatives of a power curve in its log level and, if `size` is 2, in its shape."""

    curve: Power
    size: int

    def __call__(self, times: Floats) -> sparse.csr_array:
        mean = self.curve(times)
        return whole_design(np.array([mean, mean * _logs(times, self.curve.unit)])[: self.size])


class ConstantBaseline(ParametricBaseline):
    """The baseline Λ = λt, whose rate is constant."""

    def __init__(self, events: Events) -> None:
        panel = events.panel
        self.events = events
        self.unit = float(panel.time.max())
        start, end = events.spans()
        lengths = end - start
        # An event at an exact time has the slope of Λ there, in place of a rise.
        lengths[events.instants()] = 1
        watched = panel.last_visit - panel.entry
        self.rises = Rises(0.0, lengths[None] / self.unit, watched[None] / self.unit)

    def curves(self, level: float, point: float) -> tuple[Power, PowerBasis]:
        line = Power(level, 1.0, self.unit)
        return line, PowerBasis(line, 1)

    def fit(self, risk: Floats, share: Floats, start: BaselineFit | None) -> ParametricFit:
        return self.with_best_level(risk, self.rises)


class PowerBaseline(TrendBaseline):
    """The baseline Λ = λ t^shape. Newton's method works on the logarithm of the shape."""

    def __init__(self, events: Events, tol: float) -> None:
        super().__init__(events, tol)
        panel = events.panel
        self.unit = float(panel.time.max())
        # The logarithms of the starts and of the ends; (2, n_intervals) and (2, n_runs)
        self.interval_logs = _logs(np.array(events.spans()), self.unit)
        self.run_logs = _logs(np.array([panel.entry, panel.last_visit]), self.unit)
        self.instants = events.instants()
        self.instant_time = panel.time[events.intervals[self.instants]]

    def curves(self, level: float, point: float) -> tuple[Power, PowerBasis]:
        power = Power(level, float(np.exp(point)), self.unit)
        return power, PowerBasis(power, 2)

    def at_point(self, point: float, score: float, information: float) -> tuple[float, float]:
        shape = np.exp(point)
        return shape * score, shape**2 * information - shape * score

    def failure(self, maximum: Maximum) -> Caution | None:
        # From time 0, a rate of 1/t would give infinitely many events.
        if maximum.point[0] < np.log(LEAST_SHAPE) and self.events.panel.entry.min() > 0:
            return FALLS_TOO_FAST()
        if maximum.flat.size or not maximum.settled:
            return NO_TREND(trend="shape", baseline="power")
        return None

    def rises(self, point: float) -> Rises:
        shape = float(np.exp(point))
        intervals = _power_differences(self.interval_logs, shape)
        # An event at an exact time has the slope, shape t^shape / t, in place of a difference.
        log = self.interval_logs[1, self.instants]
        factors = np.array([np.full_like(log, shape), 1 + shape * log, log * (2 + shape * log)])
        intervals[:, self.instants] = np.exp(shape * log) / self.instant_time * factors
        return Rises(point, intervals, _power_differences(self.run_logs, shape))


def _power_differences(logs: Floats, shape: float) -> Floats:
    """The increments of t^shape (log t)^d over n spans of time, for d = 0, 1, 2; (3, n).

    The two rows of `logs` are log t at the starts and at the ends of the spans.
    """
    differences = np.empty((3, logs.shape[1]))
    for first in range(0, logs.shape[1], BLOCK):
        block = slice(first, first + BLOCK)
        power = np.exp(shape * logs[:, block])
        for row in differences[:, block]:
            np.subtract(power[1], power[0], out=row)
            power *= logs[:, block]
    return differences
