"""Intervals for a direction: the values of each coefficient that the score test accepts."""

from dataclasses import dataclass
from itertools import count

import numpy as np

from ..._utils.typing import Floats, Ints
from .._estimation.landscape import unit
from .pair_score import deviate, deviate_of, rank_residuals
from .ratio_hypothesis import RatioHypothesis
from .ratio_tests import RatioTests
from .zero_tests import ZeroTests

RIGHT_ANGLE = np.pi / 2
# The longest step of the search, in radians. A longer one might pass over all the values that the
# test rejects.
LONGEST_STEP = 0.4
# The search for an end stops, and interpolates, once a test statistic is this near the critical
# value.
CLOSE_ENOUGH = 0.05


def inverted_test(test: ZeroTests, coef: Floats, confidence: float) -> Floats:
    """The lower and upper ends of every coefficient's confidence interval; (2, p).

    If the data show no effect of any column, each interval spans all possible values.
    """
    p, critical = len(coef), deviate(1 - confidence)
    evidence = np.array([_against_zero(test, k) for k in range(p)])
    direction = test.sign * coef
    side = np.where(np.where(direction == 0, evidence, direction) < 0, -1, 1)

    # These are the ends for each coefficient times its side. They start as the whole range.
    ends = np.outer([-1, 1], np.full(p, 1.0 if test.anchor is None else np.inf))
    # An anchor's coefficient is ±1, as is that of a single column, so only its sign is in doubt.
    anchor = 0 if p == 1 else test.anchor
    if anchor is not None:
        ends[:, anchor] = (1 if side[anchor] * evidence[anchor] > critical else -1), 1
    if p > 1 and (np.abs(evidence).max() > critical or _for_any_effect(test) > critical):
        ratio_tests = RatioTests(test.scorer, test.ranks, direction)
        for k in range(p):
            if k != anchor:
                ends[:, k] = IntervalSearch(test, ratio_tests, k, direction, side, critical).ends()

    lower, upper = np.sort(test.sign * side * ends, axis=0)
    # An end that is the estimate itself must not miss it by rounding.
    return np.array([np.minimum(lower, coef), np.maximum(upper, coef)])


def _against_zero(test: ZeroTests, column: int) -> float:
    """The test that this column has no effect, as a signed normal deviate."""
    score = test.score([column])
    return deviate_of(score.z[0], score.df)


def _for_any_effect(test: ZeroTests) -> float:
    """The test that no column has an effect, as a normal deviate."""
    x = rank_residuals(test.study)
    return deviate(test.scorer.p_value_of_any_effect(x, test.scorer.of_all_pairs(x)))


@dataclass(frozen=True)
class TestedValue:
    """One hypothesised value of a coefficient, with the result of testing it.

    The value is held as an `angle`, whose tangent is the coefficient's standardised ratio to a
    reference coefficient, or to the length of all the others.
    """

    angle: float
    evidence: float  # a normal deviate, positive if the data ask for a larger angle
    beta: Floats  # where the fit for a nearby value should start


class IntervalSearch:
    """The search for the two ends of one coefficient's confidence interval, by inverting a test.

    Coefficients are multiplied by `side`, which is ±1 for each, so that every estimate is positive.
    The search runs over the angle whose tangent is the coefficient's ratio to the anchor's (the one
    fixed at ±1), or to the length of all the others, in standardised units. The score is also 0
    opposite the maximum, so the search goes outwards from the estimate and stops at the first value
    that is rejected. Throughout, `way` is 1 for larger angles and −1 for smaller ones.
    """

    def __init__(
        self,
        test: ZeroTests,
        ratio_tests: RatioTests,
        column: int,
        coef: Floats,
        side: Ints,
        critical: float,
    ) -> None:
        self.test = test
        self.ratio_tests = ratio_tests
        self.column = column
        self.side = side
        self.critical = critical
        whitening = test.study.whitening
        self.others = [k for k in range(len(side)) if k != column]
        if test.anchor is not None:
            self.others = [test.anchor]
        size = np.abs(coef[self.others])
        heading = unit(size if size.any() else np.ones(len(size)))
        scale = 1 / np.linalg.norm(heading / whitening.scale[self.others])
        self.top = side[column] * whitening.scale[column] * whitening.to_raw[column]
        self.bottom = side[self.others, None] * scale * whitening.to_raw[self.others]
        # This factor turns the tangent of an angle into a ratio in the units of X.
        self.ratio_scale = scale / whitening.scale[column]

        height = abs(self.top @ ratio_tests.estimate)
        length = np.linalg.norm(self.bottom @ ratio_tests.estimate)
        self.angle = float(np.arctan2(height, length))
        # The first step is the half width of the delta method's interval, if that is short.
        normal = RatioHypothesis(self.top, self.bottom, self.angle).normal(ratio_tests.estimate)
        half_width = critical * ratio_tests.std_error(normal)
        radius = np.hypot(height, length)
        is_short = 0 < half_width < LONGEST_STEP * radius
        self.first_step = half_width / radius if is_short else LONGEST_STEP

    def ends(self) -> tuple[float, float]:
        """The lower and upper confidence limits for the coefficient times its estimate's sign."""
        estimate = self.trial(self.angle, self.ratio_tests.estimate)
        low = self.end_towards_zero(estimate, 0, -1)
        pole = self.trial(RIGHT_ANGLE, estimate.beta) if len(self.others) == 1 else None
        if pole is not None and self.excess(pole, 1) <= 0:
            # The denominator may be 0, so the ratio has no upper bound. The denominator may even
            # have the other sign, and the ratios on that branch may reach further down.
            high = RIGHT_ANGLE
            if low > -RIGHT_ANGLE:
                low = min(low, np.pi - self.end_towards_zero(pole, np.pi, 1))
        else:
            high = self.end(estimate, 1, RIGHT_ANGLE)
        return self.coefficient(low), self.coefficient(high)

    def coefficient(self, angle: float) -> float:
        """Convert the search's `angle`, the arctangent of a ratio, to the scale of `coef_`."""
        at_unit_length = self.test.anchor is None
        if abs(angle) >= RIGHT_ANGLE:
            return float(np.copysign(1 if at_unit_length else np.inf, angle))
        ratio = self.ratio_scale * np.tan(angle)
        return float(ratio / np.hypot(1, ratio) if at_unit_length else ratio)

    def trial(self, angle: float, start: Floats) -> TestedValue:
        """Test the hypothesis that the coefficient has the value that `angle` stands for.

        The other coefficients are refitted under it, beginning at `start`. At a multiple of π/2
        some coefficient is 0. The summary's own test of 0 is used there, so that the intervals
        agree with its p-values.
        """
        test, side = self.test, self.side
        if angle % np.pi == 0:
            evidence = np.cos(angle) * side[self.column] * _against_zero(test, self.column)
        elif angle % RIGHT_ANGLE == 0 and len(self.others) == 1:
            other = self.others[0]
            evidence = -np.sin(angle) * side[other] * _against_zero(test, other)
        elif angle % RIGHT_ANGLE == 0:
            evidence = -np.sin(angle) * deviate(test.joint(self.others)[2])
        elif test.rests_on_one_cluster[[self.column, *self.others]].any():
            evidence = 0
        else:
            hypothesis = RatioHypothesis(self.top, self.bottom, angle)
            start = self.ratio_tests.fit(hypothesis, start)
            evidence = self.ratio_tests.evidence(hypothesis, start)
        return TestedValue(angle, evidence, start)

    def excess(self, trial: TestedValue, way: int) -> float:
        """How far the test statistic of `trial` exceeds the critical value, on one side.

        It is positive if the tested value is rejected as too large, when `way` is 1, or as too
        small, when `way` is −1.
        """
        return -way * trial.evidence - self.critical

    def end_towards_zero(self, start: TestedValue, zero: float, way: int) -> float:
        """The end of the interval on the side of `zero`, an angle at which the coefficient is 0.

        It lies past that angle exactly when the test accepts that the coefficient is 0.
        """
        at_zero = self.trial(zero, start.beta)
        if self.excess(at_zero, way) > 0:
            return self.end(start, way, zero)
        return self.end(at_zero, way, zero + way * RIGHT_ANGLE)

    def end(self, inner: TestedValue, way: int, limit: float) -> float:
        """Find one end of the interval, by stepping out from `inner` until the test rejects.

        The steps go to larger angles if `way` is 1, and to smaller ones if it is −1. Return the
        angle where rejection begins, or `limit` if that comes first.
        """
        if self.excess(inner, way) >= 0:
            return inner.angle
        # The estimate is not quite where the score is 0, so the two ends are not equally far.
        step = self.first_step * -self.excess(inner, way) / self.critical
        while inner.angle != limit:
            step = float(np.clip(step, self.first_step / 8, LONGEST_STEP))
            is_last = step >= abs(limit - inner.angle)
            outer = self.trial(limit if is_last else inner.angle + way * step, inner.beta)
            excess = self.excess(outer, way)
            if excess > 0:
                return self.crossing(inner, outer, way)
            gain = excess - self.excess(inner, way)
            # A little past the secant's root, so that the next trial is likely to be rejected.
            step *= min(-1.2 * excess / gain, 3) if gain > 0 else 3
            inner = outer
        return limit

    def crossing(self, inner: TestedValue, outer: TestedValue, way: int) -> float:
        """Find where rejection begins, between the accepted `inner` and the rejected `outer`."""
        previous, latest = inner, outer
        for n_trials in count():
            below, above = self.excess(inner, way), self.excess(outer, way)
            gap = outer.angle - inner.angle
            if min(-below, above) < CLOSE_ENOUGH or abs(gap) < self.first_step / 30:
                break
            # Try the secant through the last two trials, but bisect if the test moves in jumps.
            angle = inner.angle + gap / 2
            rise = self.excess(latest, way) - self.excess(previous, way)
            if n_trials < 4 and rise != 0:
                run = latest.angle - previous.angle
                secant = latest.angle - self.excess(latest, way) * run / rise
                if 0 < (secant - inner.angle) / gap < 1:
                    angle = secant
            previous, latest = latest, self.trial(angle, inner.beta)
            if self.excess(latest, way) > 0:
                outer = latest
            else:
                inner = latest
        return inner.angle + gap * below / (below - above)
