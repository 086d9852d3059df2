"""What the baselines with a formula share: Λ = λ G(t), where G may have one parameter, its trend.

The parameters c are log λ and any trend: the shape of a power, or the growth of an exponential.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from ...._cautions import Caution, WarningKind
from ...._utils.typing import Floats
from ....exceptions import ConvergenceWarning
from ...design import fixed_width
from ...newton import Maximum, climb
from ..events import Events
from .protocol import Baseline, BaselineFit, Basis, Designs

NO_TREND = WarningKind(
    "trend-not-identified",
    ConvergenceWarning,
    meaning="The shape of a power baseline, or the growth of an exponential one, has no finite "
    "estimate. The value that is printed for it is arbitrary, and so are means at other times "
    "than those of the visits.",
    finding="The {trend} of the {baseline} baseline is infinite or not identified, as when all "
    "visits are at one time or all events in one period.",
    cures=["Use {argument:baseline='constant'}."],
)


class ParametricCurve(ABC):
    """A fitted baseline mean function with a formula, which can be read past the last visit."""

    @abstractmethod
    def __call__(self, times: Floats) -> Floats: ...

    @property
    @abstractmethod
    def study_end(self) -> float:
        """The last visit of the study."""

    @property
    @abstractmethod
    def log_scale(self) -> float:
        """log λ, where the mean is λ t^shape or the rate λ exp(growth t), in the user's time."""

    @property
    @abstractmethod
    def trend(self) -> float:
        """The shape of a power, or the growth of an exponential in the user's unit of time."""

    @property
    def trend_unit(self) -> float:
        """The factor that converts the solver's shape or slope to `trend`, in the user's time."""
        return 1.0


def whole_design(columns: Floats, factor: float = 1.0) -> sparse.csr_array:
    """The design ``factor * columns.T``, in sparse form but with every entry stored."""
    size, n = columns.shape
    column = np.empty((n, size), dtype=np.int32)
    value = np.empty((n, size))
    # Filling a column at a time is faster than transposing.
    for k in range(size):
        column[:, k] = k
        np.multiply(columns[k], factor, out=value[:, k])
    return fixed_width(column, value, size)


@dataclass(frozen=True, eq=False)
class Rises:
    """The increments of a parametric baseline of level 1, over the intervals and the runs.

    A run is a stretch of one subject's time with constant covariates. If the baseline has a shape
    or growth, two more rows hold the increments' first and second derivatives in it.
    """

    # The trend, on the scale that Newton's method works on, such as the logarithm of a shape.
    point: float
    # (1 or 3, n_intervals) and (1 or 3, n_runs)
    intervals: Floats
    runs: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class ParametricFit(BaselineFit):
    """A fitted constant, power or exponential baseline: `level` times a function of time."""

    level: float
    rises: Rises
    formula: ParametricCurve
    derivatives: Basis
    # −Σ (∂ℓ/∂ΔΛ) ∂²ΔΛ/∂trend²; None without a trend.
    trend_curvature: float | None

    def designs(self) -> Designs:
        size = self.size()
        intervals = whole_design(self.rises.intervals[:size], self.level)
        runs = whole_design(self.rises.runs[:size], self.level)
        # They have no zeros, so their entries serve as dense transposes.
        return Designs(
            intervals, runs, intervals.data.reshape(-1, size).T, runs.data.reshape(-1, size).T
        )

    def curvature(self, observed: Floats, expected: Floats) -> Floats | None:
        """The information that comes from the baseline's second derivatives, or None.

        Only a shape or growth has any: the entries for the log level are scores, and 0 at the
        maximum.
        """
        return None if self.trend_curvature is None else np.diag([0, self.trend_curvature])

    def size(self) -> int:
        return 1 if self.trend_curvature is None else 2

    def curve(self) -> ParametricCurve:
        return self.formula

    def basis(self) -> Basis:
        return self.derivatives


class ParametricBaseline(Baseline):
    """A baseline that is a level times a formula in time. The best level has a closed form."""

    @abstractmethod
    def curves(self, level: float, point: float) -> tuple[ParametricCurve, Basis]:
        """The baseline mean function, and its derivatives in its parameters, at any times.

        `point` is the shape or growth, on the scale that Newton's method works on.
        """

    def with_best_level(
        self,
        risk: Floats,
        rises: Rises,
        trend_curvature: float | None = None,
        failure: Caution | None = None,
    ) -> ParametricFit:
        """Complete the fit with the level that makes the expected total equal the observed."""
        level = float(self.events.weighted_count.sum() / (risk @ rises.runs[0]))
        formula, derivatives = self.curves(level, rises.point)
        return ParametricFit(
            interval_rise=level * rises.intervals[0],
            run_rise=level * rises.runs[0],
            stopped_by=failure,
            level=level,
            rises=rises,
            formula=formula,
            derivatives=derivatives,
            trend_curvature=trend_curvature,
        )


@dataclass(frozen=True, eq=False)
class _TrendEvaluation:
    """The log likelihood per event of a baseline's shape or growth, with its level profiled out."""

    value: float
    score: Floats
    information: Floats
    curvature: float
    warm_start: Rises


class TrendBaseline(ParametricBaseline):
    """A power or exponential baseline, whose shape or growth is found by Newton's method.

    On the scale that the method works on, 0 gives a constant rate.
    """

    def __init__(self, events: Events, tol: float) -> None:
        self.events = events
        self.tol = tol

    @abstractmethod
    def rises(self, point: float) -> Rises:
        """The increments of the baseline at level 1, and two derivatives in its shape or growth.

        `point` is that shape or growth, on the scale that Newton's method works on.
        """

    @abstractmethod
    def failure(self, maximum: Maximum) -> Caution | None:
        """The warning that says why the shape or growth has no estimate, or None if it has one."""

    def at_point(self, point: float, score: float, information: float) -> tuple[float, float]:
        """Convert the score and information of the shape or growth to the scale of `point`.

        That is the scale that Newton's method works on, such as the logarithm of a shape.
        """
        return score, information

    def fit(self, risk: Floats, share: Floats, start: BaselineFit | None) -> ParametricFit:
        assert start is None or isinstance(start, ParametricFit)
        rises = self.rises(0.0) if start is None else start.rises
        evaluate = partial(self._evaluate, risk, share)
        maximum, found = climb(evaluate, np.array([rises.point]), rises, self.tol, 100)
        curvature = found.curvature * self.events.weighted_count.sum()
        return self.with_best_level(risk, found.warm_start, curvature, self.failure(maximum))

    def _evaluate(
        self, risk: Floats, share: Floats, point: Floats, rises: Rises
    ) -> _TrendEvaluation:
        """The profile log likelihood per event, and its derivatives, at a shape or growth.

        It is Σ_j π_j log a_j − log S, where π_j is visit j's share of the weighted events. For the
        increments ΔG of the baseline at level 1, a_j = Σ share ΔG over the visit's intervals, and S
        = Σ risk ΔG over all follow-up. Below, each is followed by its first two derivatives in the
        shape or growth.
        """
        if point[0] != rises.point:
            rises = self.rises(float(point[0]))
        events = self.events
        proportion = events.weighted_count / events.weighted_count.sum()
        a, a1, a2 = (events.by_visit(row * share) for row in rises.intervals)
        S, S1, S2 = rises.runs @ risk
        log_slope = a1 / a
        curvature = S2 / S - proportion @ (a2 / a)
        score, information = self.at_point(
            rises.point,
            score=proportion @ log_slope - S1 / S,
            information=curvature + proportion @ log_slope**2 - (S1 / S) ** 2,
        )
        return _TrendEvaluation(
            value=proportion @ np.log(a) - np.log(S),
            score=np.array([score]),
            information=np.array([[information]]),
            curvature=curvature,
            warm_start=rises,
        )
