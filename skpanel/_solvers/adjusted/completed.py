"""Each subject's count over a window, with what nobody saw filled in.

A count whose visit reaches beyond the window is shared out in proportion to the model's means. Time
that nobody watched adds the model's mean for it, times û = (1 + θN) / (1 + θM). That is the
subject's frailty given its N events, where M were expected.
"""

from dataclasses import dataclass

import numpy as np

from ..._utils.arrays import safe_ratio, sum_by
from ..._utils.typing import Flags, Floats, Ints
from ..completion import Stretches
from ..curves import MeanCurve
from ..likelihood.negative_binomial import Totals, best_variance
from .course import Course, Window

# How a quantity depends on the fitted means: sets of stretches, each with the quantity's derivative
# in every stretch's mean count at an exposure of 1.
Dependence = list[tuple[Stretches, Floats]]


@dataclass(frozen=True, eq=False)
class Completer:
    """Imputes each subject's count for the time in which it was not observed.

    It uses the fitted mean in the subject's own arm, times the subject's posterior frailty.
    """

    course: Course
    curve: MeanCurve
    # For each piece: its linear index x'β, and the position of its frailty in a flattened array of
    # shape (n_kinds, n_subjects).
    index: Floats
    frailty: Ints
    # θ, (n_kinds, 1); and N and M, (n_kinds, n_subjects). Each type of event that has a frailty of
    # its own is a kind. Otherwise there is one.
    variance: Floats
    count: Floats
    mean: Floats
    # The stretches of the course that were watched, and the expected count in each.
    watched: Stretches
    watched_mean: Floats

    @classmethod
    def of(
        cls,
        course: Course,
        curve: MeanCurve,
        index: Floats,
        frailty: Ints,
        weight: Floats,
        variance: float | None,
    ) -> "Completer":
        """Total each subject's observed and expected events, which give its posterior frailty.

        For each stretch of time with one row of covariates, `index` has its linear predictor, and
        `frailty` numbers its frailty. If the frailty's `variance` is None, it is estimated from the
        totals.
        """
        shape = int(frailty.max()) // course.n_subjects + 1, course.n_subjects
        size = shape[0] * shape[1]
        watched = course.stretches.take(course.is_watched)
        watched_mean = watched.exposure * watched.mean(curve, index)
        mean = sum_by(frailty[watched.cell], watched_mean, size).reshape(shape)
        count = sum_by(frailty[course.found.cell], course.count * course.is_last, size)
        count = count.reshape(shape)
        variances = [
            best_variance(Totals.of(own, weight), expected) if variance is None else variance
            for own, expected in zip(count, mean, strict=True)
        ]
        by_kind = np.array(variances)[:, None]
        return cls(course, curve, index, frailty, by_kind, count, mean, watched, watched_mean)

    @property
    def posterior(self) -> Floats:
        """The posterior mean (1 + θN) / (1 + θM) of each subject's gamma frailty of variance θ.

        N events were observed where M were expected. The result has a column for each subject. It
        has one row, or a row for each type of event if each has a frailty of its own.
        """
        return (1 + self.variance * self.count) / (1 + self.variance * self.mean)

    def complete(self, part: Flags, window: Window) -> "CompletedCounts":
        """Each subject's count in the window: its observed events, plus those imputed for the rest.

        Only the pieces of time that `part` marks are counted. A piece is a stretch of a subject's
        time with one row of covariates.
        """
        course, found = self.course, self.course.found
        is_alone = np.bincount(course.visit)[course.visit] == 1
        is_inside = (found.start >= window.since) & (found.stop <= window.until)
        is_outside = (found.start >= window.until) | (found.stop <= window.since)
        is_certain = course.is_exact | (is_alone & (is_inside | is_outside))
        is_counted = course.is_last & (window.since < found.stop) & (found.stop <= window.until)
        certain = course.count * (is_certain & is_counted & part[found.cell])
        seen = sum_by(found.subject, certain, course.n_subjects)
        split = self._split_visits(~is_certain, part, window)
        seen += sum_by(split.whole.subject, split.count * split.share, course.n_subjects)

        unwatched = course.stretches.take(~course.is_watched & part[course.stretches.cell])
        unwatched = unwatched.within(window.since, window.until)
        mean = unwatched.exposure * unwatched.mean(self.curve, self.index)
        left = sum_by(self.frailty[unwatched.cell], mean, self.mean.size).reshape(self.mean.shape)
        return CompletedCounts(self, seen, split, unwatched, left)

    def _split_visits(self, rows: Flags, part: Flags, window: Window) -> "SplitVisits":
        """Find how much of its visit's count each interval marked by `rows` adds to a total.

        The total is over the window, and over the stretches of time that `part` marks. A visit's
        events are shared out in proportion to the fitted means.
        """
        whole, visit = self.course.found.take(rows), self.course.visit[rows]
        inside = whole.within(window.since, window.until)
        exposure = whole.exposure * part[whole.cell]

        def by_visit(values: Floats) -> Floats:
            return sum_by(visit, values, 0)[visit]

        visit_mean = by_visit(whole.exposure * whole.mean(self.curve, self.index))
        # A curve that is flat over a visit cannot share out its events, so time does.
        by_time = safe_ratio(exposure * inside.length, by_visit(whole.exposure * whole.length))
        by_mean = safe_ratio(exposure * inside.mean(self.curve, self.index), visit_mean)
        share = np.where(visit_mean > 0, by_mean, by_time)
        count = self.course.count[rows]
        per_mean = safe_ratio(count, visit_mean)
        in_whole = -per_mean * whole.exposure * by_visit(share)
        return SplitVisits(whole, inside, count, share, in_whole, per_mean * exposure)


@dataclass(frozen=True, eq=False)
class SplitVisits:
    """Intervals whose visit's count is shared out, since only some of its time may be totalled.

    The rest may lie outside the window, or outside the part of the study, such as a subgroup, that
    is counted.
    """

    # Each interval in full, and cut to the window.
    whole: Stretches
    inside: Stretches
    # The count at the interval's visit, and the share of it that this interval contributes.
    count: Floats
    share: Floats
    # The derivatives of the visit's contribution in the mean counts of `whole` and of `inside`.
    in_whole: Floats
    in_inside: Floats


@dataclass(frozen=True, eq=False)
class CompletedCounts:
    """Each subject's count over a window: its observed events, plus those imputed for the rest.

    It covers one part of the study, such as one type of event or one subgroup.
    """

    completer: Completer
    # Each subject's observed events, including its share of those of the split visits.
    seen: Floats
    split: SplitVisits
    # The time that nobody watched, and its expected count at a frailty of 1, which has the shape
    # (n_kinds, n_subjects).
    unwatched: Stretches
    left: Floats

    @property
    def count(self) -> Floats:
        return self.seen + np.sum(self.completer.posterior * self.left, axis=0)

    def dependence(self, factor: Floats) -> Dependence:
        """The derivatives of Σ factor × count, over the subjects, with respect to the fitted means.

        The result is a list of pairs: some stretches of time, and the derivative in each one's
        expected count at an exposure of 1.
        """
        fit, split, unwatched = self.completer, self.split, self.unwatched
        in_left = factor * fit.posterior
        in_mean = -in_left * self.left * fit.variance / (1 + fit.variance * fit.mean)
        return [
            (split.whole, factor[split.whole.subject] * split.in_whole),
            (split.inside, factor[split.whole.subject] * split.in_inside),
            (unwatched, in_left.ravel()[fit.frailty[unwatched.cell]] * unwatched.exposure),
            (fit.watched, in_mean.ravel()[fit.frailty[fit.watched.cell]] * fit.watched.exposure),
        ]

    def in_variance(self, factor: Floats) -> Floats:
        """The derivatives of Σ factor × count, over the subjects, in each log frailty variance."""
        fit = self.completer
        slope = fit.variance * (fit.count - fit.mean) / (1 + fit.variance * fit.mean) ** 2
        return slope * self.left @ factor
