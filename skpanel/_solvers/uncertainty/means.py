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

# Logarithms are capped here, so that their exponentials do not overflow.
LARGEST_LOG = 600
# No smaller p-value can be told from 0 by its level of confidence.
LEAST_P = 1e-15
# Points on the unit circle, as complex numbers, from which the edge of the joint confidence region
# of two log means is made.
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
    """What is needed for the upper limit of an arm that had no events, and so has the mean 0."""

    # The events that each subject or cluster would be expected to show for a mean of 1, and the
    # number of identical ones that it stands for.
    expected: Floats
    copies: Floats
    # The variance of a gamma frailty, as estimated from the subjects of the other arms.
    variance: float

    def limit(self, tail: float) -> float:
        """The mean at which the chance of seeing no event in the arm is `tail`."""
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
    # The covariance of the log means, and its degrees of freedom.
    covariance: Floats
    reference: Reference
    # Whether a difference's interval and test are made from the log means too, so that they agree
    # with the ratio's.
    is_all_in_logs: bool
    # The small-sample correction, if the covariance is from resamples.
    resampled: ResampledArms | None = None
    without_events: dict[int, NoEvents] = field(default_factory=dict)
    # For times alive: the length of time that was asked for; and, for each arm without a death in
    # it, the total time for which its subjects were followed.
    longest: float = np.inf
    without_deaths: dict[int, float] = field(default_factory=dict)

    @property
    def unknown(self) -> list[int]:
        """The arms whose mean is stored as 0 because too few subjects were seen to estimate it."""
        is_zero = (self.mean == 0) & self.mean.any()
        return [arm for arm in np.flatnonzero(is_zero).tolist() if arm not in self.without_events]

    def without(self, is_unknown: Flags) -> "ArmMeans":
        """A copy in which the marked arms' means are unknown, which is stored as a mean of 0."""
        none = {arm: one for arm, one in self.without_events.items() if not is_unknown[arm]}
        covariance = self.covariance * np.outer(~is_unknown, ~is_unknown)
        return replace(
            self, mean=self.mean * ~is_unknown, covariance=covariance, without_events=none
        )

    def _error(self, in_logs: Floats) -> tuple[float, float]:
        """The standard error and degrees of freedom of a weighted sum of the log means."""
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
        """One arm's mean, with an interval that is symmetric on the log scale."""
        if arm in self.without_events:
            return Interval(0.0, 0.0, self.without_events[arm].limit((1 - confidence) / 2), 0.0)
        if arm in self.unknown:
            return Interval()
        mean = self.mean[arm]
        error, df = self._error(np.eye(len(self.mean))[arm])
        spread = _spread(error, df, confidence)
        lower, upper = mean / spread, min(mean * spread, self.longest)
        if arm in self.without_deaths:
            # The time alive under the constant hazard at which no death has the tail's chance.
            hazard = -np.log((1 - confidence) / 2) / self.without_deaths[arm]
            lower = min(lower, -np.expm1(-hazard * self.longest) / hazard)
        return Interval(mean, lower, upper, mean * error)

    def ratio(self, arm: int, confidence: float) -> Interval:
        """The ratio of an arm's mean to the reference's. It is NaN if both means are 0.

        Its `error` is that of its logarithm.
        """
        if not self.mean[[0, arm]].all():
            return self._ratio_with_zero(arm, confidence)
        if {0, arm} & self.without_deaths.keys():
            return self._ratio_without_deaths(arm, confidence)
        ratio = self.mean[arm] / self.mean[0]
        error, df = self._error(self._against_reference(arm))
        spread = _spread(error, df, confidence)
        p_value = float(two_sided(safe_ratio(np.log(ratio), error), df))
        return Interval(ratio, ratio / spread, ratio * spread, error, p_value)

    def _ratio_with_zero(self, arm: int, confidence: float) -> Interval:
        """The ratio when one of the two arms had no events, so that it is 0 or infinite.

        For its finite limit, the other arm's mean is given a gamma distribution, as a Poisson
        count's would be.
        """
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

    def _ratio_without_deaths(self, arm: int, confidence: float) -> Interval:
        """The ratio of two times alive, one of which has no standard error for want of deaths.

        Its limits are the values r at which a limit of the arm's mean less r times the reference's
        is 0, so they agree with those of the difference.
        """
        own, of_reference = self.of_arm(arm, confidence), self.of_arm(0, confidence)
        lower = _least_ratio(own, of_reference)
        upper = float(safe_ratio(1, _least_ratio(of_reference, own), np.inf))
        gap = self.mean[arm] - self.mean[0]

        def excess(log_p: float) -> float:
            return self._margins(arm, -np.expm1(log_p))[int(gap < 0)] - abs(gap)

        p_value = LEAST_P
        if excess(0) >= 0:
            p_value = 1.0
        elif excess(np.log(LEAST_P)) > 0:
            p_value = float(np.exp(brentq(excess, np.log(LEAST_P), 0)))
        error = self._error(self._against_reference(arm))[0]
        return Interval(own.estimate / of_reference.estimate, lower, upper, error, p_value)

    def _margins(self, arm: int, confidence: float) -> tuple[float, float]:
        """How far a difference's limits lie below and above it, from the two arms' own limits."""
        own, of_reference = self.of_arm(arm, confidence), self.of_arm(0, confidence)
        below = np.hypot(own.estimate - own.lower, of_reference.upper - of_reference.estimate)
        above = np.hypot(own.upper - own.estimate, of_reference.estimate - of_reference.lower)
        return below, above

    def difference(self, arm: int, confidence: float) -> Interval:
        """An arm's mean less the reference's.

        If either arm had no events, or for times alive no deaths, the interval is put together from
        the two arms' own limits.
        """
        difference = self.mean[arm] - self.mean[0]
        error, df = self._error(self._against_reference(arm) * self.mean)
        if {0, arm} & {*self.without_events, *self.without_deaths}:
            below, above = self._margins(arm, confidence)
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
        """The confidence limits of an arm's mean less the reference's, made to agree with `ratio`.

        They are the least and the greatest difference on the confidence ellipse of the two log
        means whose projection is the ratio's interval. So they have one sign exactly if that
        interval leaves out 1.
        """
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
        """Each other arm's "ratio" to the reference or "difference" from it, as `kind` says.

        Dunnett's `multiplicity` adjusts the intervals and the p-values, and Holm's only the
        p-values.
        """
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
        """The joint distribution of the comparisons of each arm with the reference.

        Each log mean is multiplied by its `scale`, which is 1 for ratios and the mean for
        differences.
        """
        rows = self._comparisons * scale
        # A comparison with an arm without events is taken as independent of the others.
        rows[(self.mean[1:] == 0) | (self.mean[0] == 0)] = 0
        covariance = rows @ self.covariance @ rows.T
        errors = np.sqrt(np.diag(covariance).clip(0))
        correlation = safe_ratio(covariance, np.outer(errors, errors))
        np.fill_diagonal(correlation, 1)
        return Dunnett(correlation, float(np.median([self._error(row)[1] for row in rows])))

    def equality_p_value(self) -> float:
        """The p-value of the test that all the arms have one mean.

        It is NaN if an arm has no events or, for times alive, no deaths.
        """
        if self.without_deaths or not self.mean.all():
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


def _least_ratio(over: Interval, under: Interval) -> float:
    """The lower limit of the ratio of two independent estimates, from their own limits."""
    first = over.estimate**2 - (over.estimate - over.lower) ** 2
    second = under.estimate**2 - (under.upper - under.estimate) ** 2
    product = over.estimate * under.estimate
    return float(first / (product + np.sqrt(max(product**2 - first * second, 0))))


def _spread(error: float, df: float, confidence: float) -> float:
    """The factor between an estimate and its limits, given the error of its logarithm."""
    return float(np.exp(np.minimum(critical_value(confidence, df) * error, LARGEST_LOG)))
