"""Each subject's count over a window, with what nobody saw filled in.

A count whose visit reaches beyond the window is shared out in proportion to the model's means. Time
that nobody watched adds the model's mean for it, times the subject's posterior frailty û.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._utils.arrays import safe_ratio, sum_by
from ..._utils.typing import Flags, Floats, Ints
from ..completion import Stretches
from ..curves import MeanCurve
from ..likelihood.deaths.mortality import JointCurve
from ..likelihood.negative_binomial import Totals, best_variance
from .course import Course, Window
from .dependence import Dependence, Slopes
from .lives import Lives
from .posterior import Posterior

# A function that gives the weight of the events in each of some stretches of time.
Weigh = Callable[[Stretches], Floats | float]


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
    # N and M, (n_kinds, n_subjects), and the frailties that they imply. Each type of event that has
    # a frailty of its own is a kind. Otherwise there is one.
    count: Floats
    mean: Floats
    given: Posterior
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
        lives: Lives | None,
    ) -> "Completer":
        """Total each subject's observed and expected events, which give its posterior frailty.

        For each stretch of time with one row of covariates, `index` has its linear predictor, and
        `frailty` numbers its frailty. If the frailty's `variance` is None, it is estimated from the
        totals. A joint frailty model has its own law, and its posterior knows of the `lives` too.
        """
        shape = int(frailty.max()) // course.n_subjects + 1, course.n_subjects
        size = shape[0] * shape[1]
        watched = course.stretches.take(course.is_watched)
        watched_mean = watched.exposure * watched.mean(curve, index)
        mean = sum_by(frailty[watched.cell], watched_mean, size).reshape(shape)
        count = sum_by(frailty[course.found.cell], course.count * course.is_last, size)
        count = count.reshape(shape)
        if isinstance(curve, JointCurve):
            assert lives is not None
            given = Posterior.of_joint(count, mean, lives.died, lives.hazard(curve), curve)
        else:
            variances = [
                best_variance(Totals.of(own, weight), expected) if variance is None else variance
                for own, expected in zip(count, mean, strict=True)
            ]
            given = Posterior.of_gamma(count, mean, np.array(variances)[:, None])
        return cls(course, curve, index, frailty, count, mean, given, watched, watched_mean)

    @property
    def posterior(self) -> Floats:
        """The posterior mean of each subject's frailty; (n_kinds, n_subjects)."""
        return self.given.frailty

    def complete(
        self,
        part: Flags,
        window: Window,
        unwatched: Stretches | None = None,
        weigh: Weigh = lambda stretches: 1.0,
    ) -> "CompletedCounts":
        """Each subject's count in the window: its observed events, plus those imputed for the rest.

        Only the pieces of time that `part` marks are counted. A piece is a stretch of a subject's
        time with one row of covariates. The time to impute is `unwatched`, or by default all that
        nobody watched. Each event counts as much as `weigh` says for its time.
        """
        course, found = self.course, self.course.found
        is_alone = np.bincount(course.visit)[course.visit] == 1
        is_inside = (found.start >= window.since) & (found.stop <= window.until)
        is_outside = (found.start >= window.until) | (found.stop <= window.since)
        is_certain = course.is_exact | (is_alone & (is_inside | is_outside))
        is_counted = course.is_last & (window.since < found.stop) & (found.stop <= window.until)
        rows = is_certain & is_counted & part[found.cell]
        certain = replace(found, start=np.where(course.is_exact, found.stop, found.start)).take(
            rows
        )
        certain_count = course.count[rows] * weigh(certain)
        split = self._split_visits(~is_certain, part, window, weigh)

        if unwatched is None:
            unwatched = course.stretches.take(~course.is_watched)
        unwatched = unwatched.take(part[unwatched.cell]).within(window.since, window.until)
        unwatched = replace(unwatched, exposure=unwatched.exposure * weigh(unwatched))
        mean = unwatched.exposure * unwatched.mean(self.curve, self.index)
        return CompletedCounts(self, certain, certain_count, split, unwatched, mean)

    def _split_visits(
        self, rows: Flags, part: Flags, window: Window, weigh: Weigh
    ) -> "SplitVisits":
        """Find how much of its visit's count each interval marked by `rows` adds to a total.

        The total is over the window, and over the stretches of time that `part` marks. A visit's
        events are shared out in proportion to the fitted means.
        """
        whole, visit = self.course.found.take(rows), self.course.visit[rows]
        inside = whole.within(window.since, window.until)
        exposure = whole.exposure * part[whole.cell] * weigh(inside)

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
    # The times of the events that are known to lie in the window, and their counts.
    certain: Stretches
    certain_count: Floats
    split: SplitVisits
    # The time that nobody watched, and each stretch's expected count at a frailty of 1.
    unwatched: Stretches
    unwatched_mean: Floats

    @cached_property
    def seen(self) -> Floats:
        """Each subject's observed events, including its share of those of the split visits."""
        n, split = self.completer.course.n_subjects, self.split
        shared = sum_by(split.whole.subject, split.count * split.share, n)
        return sum_by(self.certain.subject, self.certain_count, n) + shared

    @cached_property
    def left(self) -> Floats:
        """The expected count in the unwatched time, at a frailty of 1; (n_kinds, n_subjects)."""
        fit = self.completer
        left = sum_by(fit.frailty[self.unwatched.cell], self.unwatched_mean, fit.mean.size)
        return left.reshape(fit.mean.shape)

    @property
    def count(self) -> Floats:
        return self.seen + np.sum(self.completer.posterior * self.left, axis=0)

    def in_time(self) -> tuple[Stretches, Floats]:
        """The stretches of time that make up the counts, and how much each adds."""
        fit, split = self.completer, self.split
        imputed = fit.posterior.ravel()[fit.frailty[self.unwatched.cell]] * self.unwatched_mean
        amounts = np.concatenate([self.certain_count, split.count * split.share, imputed])
        return Stretches.joined([self.certain, split.inside, self.unwatched]), amounts

    def dependence(self, factor: Floats) -> Dependence:
        """The derivatives of Σ factor × count, over the subjects, with respect to the fit."""
        fit, split, unwatched = self.completer, self.split, self.unwatched
        in_left, in_frailty, given = factor * fit.posterior, factor * self.left, fit.given
        in_mean = in_frailty * given.in_mean
        means: Slopes = [
            (split.whole, factor[split.whole.subject] * split.in_whole),
            (split.inside, factor[split.whole.subject] * split.in_inside),
            (unwatched, in_left.ravel()[fit.frailty[unwatched.cell]] * unwatched.exposure),
            (fit.watched, in_mean.ravel()[fit.frailty[fit.watched.cell]] * fit.watched.exposure),
        ]
        return Dependence(
            means,
            in_variance=np.sum(in_frailty * given.in_variance, axis=1),
            in_power=float(np.sum(in_frailty * given.in_power)),
            in_log_hazard=np.sum(in_frailty * given.in_log_hazard, axis=0),
        )

    def through_weights(self, factor: Floats) -> float:
        """No subject's weight changes another's count, except through the fit."""
        return 0.0
