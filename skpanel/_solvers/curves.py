"""Fitted mean functions, small enough to keep one for each resample."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.typing import Floats


def linear_index(X: Floats, coef: Floats) -> Floats:
    """``X @ coef``, such that equal rows tie exactly, which BLAS does not promise."""
    index = np.zeros(len(X))
    for column, value in zip(X.T, coef, strict=True):
        index += column * value
    return index


def check_times(times: Any) -> Floats:
    times = np.atleast_1d(np.asarray(times, dtype=float))
    if times.ndim != 1 or not (times >= 0).all():
        raise ValueError("times must be a flat sequence of numbers, none negative or missing.")
    return times


@dataclass(frozen=True, eq=False)
class Steps:
    """A right-continuous step function that is 0 before its first jump."""

    jumps: Floats
    levels: Floats

    @classmethod
    def through(cls, times: Floats, values: Floats) -> "Steps":
        rises = np.diff(values, prepend=0) != 0
        return cls(times[rises], np.append(0.0, values[rises]))

    def __call__(self, times: Floats) -> Floats:
        return self.levels[np.searchsorted(self.jumps, times, side="right")]


@dataclass(frozen=True, eq=False)
class MeanCurve:
    """Expected cumulative counts: a baseline at X = centre, multiplied by exp(index)."""

    baseline: Callable[[Floats], Floats]
    coef: Floats
    centre: Floats

    def index(self, X: Floats) -> Floats:
        return linear_index(X - self.centre, self.coef)

    def log_clock(self, index: Floats, times: Floats) -> Floats:
        """The logarithm of the time at which the baseline is read."""
        return np.log(times)

    def baseline_at(self, index: Floats, times: Floats) -> Floats:
        return self.baseline(times)

    def at(self, index: Floats, times: Floats) -> Floats:
        return np.exp(index) * self.baseline(times)

    def table(self, X: Floats, times: Floats) -> Floats:
        return self.at(self.index(X)[:, None], times)


class AcceleratedCurve(MeanCurve):
    """The index multiplies time instead. The baseline takes the logarithm of that time."""

    def log_clock(self, index: Floats, times: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(times) + index

    def at(self, index: Floats, times: Floats) -> Floats:
        return self.baseline(self.log_clock(index, times))

    baseline_at = at
