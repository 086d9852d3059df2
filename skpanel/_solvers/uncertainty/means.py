"""The arms' means with their intervals, and their differences and ratios to the reference's."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from ..._utils.arrays import safe_ratio
from ..._utils.typing import Flags, Floats
from .arms import ResampledArms
from .multiplicity import Dunnett, holm
from .sandwich import Reference
from .wald import critical_value, hotelling, two_sided

# The exponential of more than this overflows.
LARGEST_LOG = 600
# Points on the edge of the joint region of two log means.
CIRCLE = np.exp(2j * np.pi * np.arange(2048) / 2048)


@dataclass(frozen=True)
class Interval:
    """An estimate and its limits; and for a comparison, the p-value of no difference."""

    estimate: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    error: float = np.nan
    p_value: float = np.nan


@dataclass(frozen=True, eq=False)
class NoEvents:
    """An arm without events, whose mean is 0. Its limit is the mean that makes that unlikely."""

    # The events that each subject or cluster would be expected to show for a mean of 1, and the
    # number of identical ones that it stands for.
    expected: Floats
    copies: Floats
    # Of a gamma frailty, as the other arms show it.
    variance: float

    def limit(self, tail: float) -> float:
        """The mean at which no event has the chance `tail`."""
        least = -np.log(tail) / (self.copies @ self.expected)
        if self.variance == 0:
            return float(least)

        def excess(log_mean: float) -> float:
            terms = np.log1p(self.variance * np.exp(log_mean) * self.expected) / self.variance
            return float(self.copies @ terms + np.log(tail))

        if excess(LARGEST_LOG / 2) < 0:
            return np.inf
        return float(np.exp(brentq(excess, np.log(least) - 1, LARGEST_LOG / 2)))


@dataclass(frozen=True, eq=False)
class ArmMeans:
    """The arms' means, with the reference first, and the uncertainty of their logarithms."""

    mean: Floats
    covariance: Floats
    reference: Reference
    # Whether a difference is judged by the log means too, so that it agrees with the ratio.
    is_all_in_logs: bool
    # Only if the covariance is from resamples.
    resampled: ResampledArms | None = None
    without_events: dict[int, NoEvents] = field(default_factory=dict)

    @property
    def unknown(self) -> list[int]:
        """The arms whose mean is 0 for want of subjects, and not of events."""
        is_zero = (self.mean == 0) & self.mean.any()
        return [arm for arm in np.flatnonzero(is_zero).tolist() if arm not in self.without_events]

    def without(self, is_unknown: Flags) -> "ArmMeans":
        none = {arm: one for arm, one in self.without_events.items() if not is_unknown[arm]}
        covariance = self.covariance * np.outer(~is_unknown, ~is_unknown)
        return replace(
            self, mean=self.mean * ~is_unknown, covariance=covariance, without_events=none
        )

    def _error(self, in_logs: Floats) -> tuple[float, float]:
        """Of a weighted sum of the log means, with its degrees of freedom."""
        error = np.sqrt(max(float(in_logs @ self.covariance @ in_logs), 0))
        if error == 0:
            return 0.0, np.inf
        if self.resampled is not None:
            error *= self.resampled.widening(in_logs)
        return float(error), self.reference.df(in_logs[None])

    def _against_reference(self, arm: int) -> Floats:
        only = np.eye(len(self.mean))
        return only[arm] - only[0]

    def of_arm(self, arm: int, confidence: float) -> Interval:
        if arm in self.without_events:
            return Interval(0.0, 0.0, self.without_events[arm].limit((1 - confidence) / 2), 0.0)
        if arm in self.unknown:
            return Interval()
        mean = self.mean[arm]
        error, df = self._error(np.eye(len(self.mean))[arm])
        spread = _spread(error, df, confidence)
        return Interval(mean, mean / spread, mean * spread, mean * error)

    def ratio(self, arm: int, confidence: float) -> Interval:
        """It is NaN where neither mean is above 0."""
        if not self.mean[[0, arm]].all():
            return self._ratio_with_zero(arm, confidence)
        ratio = self.mean[arm] / self.mean[0]
        error, df = self._error(self._against_reference(arm))
        spread = _spread(error, df, confidence)
        p_value = float(two_sided(safe_ratio(np.log(ratio), error), df))
        return Interval(ratio, ratio / spread, ratio * spread, error, p_value)

    def _ratio_with_zero(self, arm: int, confidence: float) -> Interval:
        """The other arm's mean is taken to have a gamma law, as for a Poisson count."""
        empty, other = (arm, 0) if self.mean[0] else (0, arm)
        if empty not in self.without_events or self.mean[other] == 0:
            return Interval()
        tail = (1 - confidence) / 2
        # The events that would make the same limit, if the empty arm had the other's mean.
        expected = -np.log(tail) * self.mean[other] / self.without_events[empty].limit(tail)
        variance = max(self._error(np.eye(len(self.mean))[other])[0] ** 2, 1e-12)
        growth = np.expm1(np.minimum(-variance * np.log(tail), LARGEST_LOG))
        limit = float(safe_ratio(growth, variance * expected, np.inf))
        p_value = min(2 * np.exp(-np.log1p(variance * expected) / variance), 1)
        if empty == arm:
            return Interval(0.0, 0.0, limit, p_value=p_value)
        return Interval(np.inf, 1 / limit, np.inf, p_value=p_value)

    def difference(self, arm: int, confidence: float) -> Interval:
        difference = self.mean[arm] - self.mean[0]
        error, df = self._error(self._against_reference(arm) * self.mean)
        if {0, arm} & self.without_events.keys():
            own, of_reference = self.of_arm(arm, confidence), self.of_arm(0, confidence)
            below = np.hypot(own.estimate - own.lower, of_reference.upper - of_reference.estimate)
            above = np.hypot(own.upper - own.estimate, of_reference.estimate - of_reference.lower)
            p_value = self.ratio(arm, confidence).p_value
            p_value = 1.0 if np.isnan(p_value) else p_value
            return Interval(difference, difference - below, difference + above, error, p_value)
        if self.is_all_in_logs and self.mean[[0, arm]].all():
            ratio = self.ratio(arm, confidence)
            return Interval(difference, *self._over_region(arm, ratio), error, ratio.p_value)
        width = float(critical_value(confidence, df)) * error
        p_value = float(two_sided(safe_ratio(difference, error), df))
        return Interval(difference, difference - width, difference + width, error, p_value)

    def _over_region(self, arm: int, ratio: Interval) -> tuple[float, float]:
        """The least and the greatest difference on the ellipse of the two log means whose shadow
        is the ratio's interval. They have one sign exactly if that interval leaves out 1."""
        pair = np.array([np.eye(len(self.mean))[0], self._against_reference(arm)])
        (own, shared), (_, of_ratio) = pair @ self.covariance @ pair.T
        width = np.log(ratio.upper / ratio.estimate)
        along = safe_ratio(shared, of_ratio)
        across = np.sqrt(np.maximum(safe_ratio(own, of_ratio) - along**2, 0))
        move = np.minimum(width * (along * CIRCLE.real + across * CIRCLE.imag), LARGEST_LOG / 2)
        in_ratio = np.minimum(width * CIRCLE.real, LARGEST_LOG / 2)
        differences = self.mean[0] * np.exp(move) * (ratio.estimate * np.exp(in_ratio) - 1)
        return float(differences.min()), float(differences.max())

    def compared(self, kind: str, confidence: float, multiplicity: str | None) -> list[Interval]:
        """The "ratio" or the "difference" of each arm but the reference."""
        arms = range(1, len(self.mean))
        compare = self.ratio if kind == "ratio" else self.difference
        joint = None
        if multiplicity == "dunnett":
            is_in_logs = kind == "ratio" or self.is_all_in_logs
            joint = self._law_of_ratios if is_in_logs else self._joint_law(self.mean)
        level = confidence if joint is None else joint.each_at(confidence)
        found = [compare(arm, level) for arm in arms]
        p_values = np.array([one.p_value for one in found])
        if joint is not None:
            p_values = np.array([joint.adjusted(p_value) for p_value in p_values])
        elif multiplicity == "holm":
            p_values = holm(p_values)
        return [
            replace(one, p_value=float(p_value))
            for one, p_value in zip(found, p_values, strict=True)
        ]

    @property
    def _comparisons(self) -> Floats:
        return np.array([self._against_reference(arm) for arm in range(1, len(self.mean))])

    @cached_property
    def _law_of_ratios(self) -> Dunnett:
        return self._joint_law(1.0)

    def _joint_law(self, scale: Floats | float) -> Dunnett:
        """Of the comparisons of the log means, each times its `scale`."""
        rows = self._comparisons * scale
        # A comparison with an arm without events is taken as independent of the others.
        rows[(self.mean[1:] == 0) | (self.mean[0] == 0)] = 0
        covariance = rows @ self.covariance @ rows.T
        errors = np.sqrt(np.diag(covariance).clip(0))
        correlation = safe_ratio(covariance, np.outer(errors, errors))
        np.fill_diagonal(correlation, 1)
        return Dunnett(correlation, float(np.median([self._error(row)[1] for row in rows])))

    def equality_p_value(self) -> float:
        """Of the test that all the arms have one mean. NaN if one of them has no events."""
        if not self.mean.all():
            return np.nan
        rows = self._comparisons
        covariance = rows @ self.covariance @ rows.T
        errors = np.array([self._error(row)[0] for row in rows])
        z = safe_ratio(rows @ np.log(self.mean), errors)
        plain = np.sqrt(np.diag(covariance))
        correlation = safe_ratio(covariance, np.outer(plain, plain))
        rank = np.linalg.matrix_rank(correlation, 1e-8, hermitian=True)
        if rank == 0:
            return np.nan
        statistic = z @ np.linalg.pinv(correlation, 1e-8, hermitian=True) @ z
        return hotelling(float(statistic), int(rank), self.reference.df(rows))


def _spread(error: float, df: float, confidence: float) -> float:
    """The factor between an estimate and its limits, given the error of its logarithm."""
    return float(np.exp(np.minimum(critical_value(confidence, df) * error, LARGEST_LOG)))
