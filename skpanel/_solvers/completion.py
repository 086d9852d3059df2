"""Counts completed for those who left, and their Poisson regression.

A subject who left with N events, where M were expected, has the frailty û = (ν + N) / (ν + M). Its
time left adds û times an expected count: at its own rate, at the reference arm's, or at δ times
its own. The regression's equations are linear in the counts, so these conditional means serve.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._utils.arrays import safe_ratio, sum_by
from .._utils.typing import Flags, Floats, Ints
from .curves import MeanCurve

MOST_STEPS = 100
# The last Newton step promises a gain in log likelihood below this, per event.
TOL = 1e-7


@dataclass(frozen=True, eq=False)
class Stretches:
    """Stretches (start, stop] of the subjects' time. `cell` numbers their covariates."""

    subject: Ints
    cell: Ints
    start: Floats
    stop: Floats
    exposure: Floats
    stratum: Ints | None

    @classmethod
    def joined(cls, parts: list["Stretches"]) -> "Stretches":
        def of_all(name: str) -> np.ndarray:
            return np.concatenate([vars(part)[name] for part in parts])

        stratum = None if parts[0].stratum is None else of_all("stratum")
        times = of_all("start"), of_all("stop")
        return cls(of_all("subject"), of_all("cell"), *times, of_all("exposure"), stratum)

    def amount(self, curve: MeanCurve) -> Floats:
        """The expected counts at an index of 0."""
        rise = curve.rise(np.zeros(len(self.start)), self.start, self.stop, self.stratum)
        # Where the curve is flat, rounding can make it fall.
        return self.exposure * np.maximum(rise, 0)

    def mean(self, curve: MeanCurve, index: Floats) -> Floats:
        """The expected counts at an exposure of 1, given the index of each cell."""
        return np.maximum(curve.rise(index[self.cell], self.start, self.stop, self.stratum), 0)

    @property
    def length(self) -> Floats:
        return self.stop - self.start

    def until(self, end: float) -> "Stretches":
        return self.within(0, end)

    def within(self, since: float, until: float) -> "Stretches":
        """Cut to this time. One that lies outside it is left with no length."""
        return replace(self, start=self.start.clip(since, until), stop=self.stop.clip(since, until))

    def take(self, is_kept: Flags) -> "Stretches":
        rows = np.flatnonzero(is_kept)
        return self.cut(rows, self.start[rows], self.stop[rows], self.exposure[rows])

    def cut(self, rows: Ints, start: Floats, stop: Floats, exposure: Floats) -> "Stretches":
        """Stretches with these times and exposures, and otherwise like the given rows."""
        stratum = None if self.stratum is None else self.stratum[rows]
        return Stretches(self.subject[rows], self.cell[rows], start, stop, exposure, stratum)


@dataclass(frozen=True, eq=False)
class SharedCounts:
    """Visits whose events may lie after the end, or in several cells; a stretch an interval."""

    whole: Stretches
    by_end: Stretches
    visit: Ints
    # The visit's count, on each of its intervals.
    reported: Floats

    def expected(self, curve: MeanCurve, rate: Floats) -> Floats:
        """The part of each count that falls in each interval by the end."""
        rate = rate[self.whole.cell]
        visit_mean = sum_by(self.visit, rate * self.whole.amount(curve), 0)[self.visit]
        return self.reported * safe_ratio(rate * self.by_end.amount(curve), visit_mean)


@dataclass(frozen=True, eq=False)
class CompletedParts:
    """Parts of the subjects' counts by the end; each array has an entry for each part."""

    subject: Ints
    cell: Ints
    # The baseline's amount; and the counts that are the same whatever the leavers did.
    amount: Floats
    settled: Floats
    # The treated leavers' counts to come, at their own rate and at the reference's.
    own: Floats
    jumped: Floats

    def totals(self, label: Ints, size: int, weight: Floats, deltas: Floats) -> Floats:
        """By label, a row for the jump to reference and then one for each δ."""
        weight = weight[self.subject]
        settled, own, jumped = (
            sum_by(label, weight * part, size) for part in (self.settled, self.own, self.jumped)
        )
        return settled + np.vstack([jumped, np.outer(deltas, own)])


@dataclass(frozen=True, eq=False)
class Completion:
    """A study up to an end, in the parts that completing it needs."""

    # The distinct covariates; and a design that spans them, with an intercept first.
    cells: Floats
    design: Floats
    # N; (n_subjects,)
    total: Floats
    # The time under watch: all of it, and up to the end.
    watched: Stretches
    watched_by_end: Stretches
    # The events that are known to lie in each of those by the end, and the others.
    certain: Floats
    shared: SharedCounts
    # The time left; its cells in the reference arm; and whether it is a treated leaver's.
    left: Stretches
    left_reference: Ints
    is_changed: Flags
    # All the time to the end, in the treated arm; and its cells in the reference arm.
    whole: Stretches
    whole_reference: Ints

    def complete(self, curve: MeanCurve, variance: float) -> CompletedParts:
        """By a gamma frailty model with this mean and this θ = 1/ν."""
        rate, watched, left = np.exp(curve.index(self.cells)), self.watched, self.left
        mean = sum_by(watched.subject, rate[watched.cell] * watched.amount(curve), len(self.total))
        frailty = (1 + variance * self.total) / (1 + variance * mean)
        amount_left = left.amount(curve)
        own = frailty[left.subject] * amount_left * rate[left.cell]
        jumped = frailty[left.subject] * amount_left * rate[self.left_reference]

        shared = self.shared.expected(curve, rate)
        parts = watched, self.shared.whole, left
        none = np.zeros(len(self.certain) + len(shared))
        amounts = self.watched_by_end.amount(curve), np.zeros_like(shared), amount_left
        return CompletedParts(
            subject=np.concatenate([part.subject for part in parts]),
            cell=np.concatenate([part.cell for part in parts]),
            amount=np.concatenate(amounts),
            settled=np.concatenate([self.certain, shared, np.where(self.is_changed, 0, own)]),
            own=np.append(none, np.where(self.is_changed, own, 0)),
            jumped=np.append(none, np.where(self.is_changed, jumped, 0)),
        )

    def regress(
        self, completed: CompletedParts, weight: Floats, deltas: Floats, start: Floats
    ) -> Floats:
        """The coefficients of the design: for the jump to reference, and then for each δ."""
        size = len(self.cells)
        amount = sum_by(completed.cell, weight[completed.subject] * completed.amount, size)
        totals = completed.totals(completed.cell, size, weight, deltas)
        seen = amount > 0
        return poisson_regressions(self.design[seen], amount[seen], totals[:, seen], start)

    def log_ratios(self, coef: Floats, curve: MeanCurve, weight: Floats) -> Floats:
        """Of the adjusted means. Without interactions, that is the arm's coefficient."""
        amount = weight[self.whole.subject] * self.whole.amount(curve)
        treated = sum_by(self.whole.cell, amount, len(self.cells))
        reference = sum_by(self.whole_reference, amount, len(self.cells))
        rates = np.exp(coef @ self.design.T)
        return np.log(rates @ treated / (rates @ reference))


def poisson_regressions(design: Floats, amount: Floats, totals: Floats, start: Floats) -> Floats:
    """Of each row of `totals`, with the mean amount × exp(design @ coef), all at once.

    The steps are Newton's. None moves a log mean by more than 1, which keeps them uphill.
    """
    coef = np.array(np.broadcast_to(start, (len(totals), design.shape[1])))
    n_events = totals.sum(axis=1)
    # A group without events has an infinite coefficient, and in the end no information.
    ridge = 1e-12 * n_events[:, None, None] * np.eye(design.shape[1])
    for _ in range(MOST_STEPS):
        means = amount * np.exp(coef @ design.T)
        score = (totals - means) @ design
        information = np.array([(design.T * mean) @ design for mean in means]) + ridge
        step = np.linalg.solve(information, score[..., None])[..., 0]
        coef += step / np.maximum(np.abs(step @ design.T).max(axis=1, keepdims=True), 1)
        if (np.sum(score * step, axis=1) < TOL * n_events).all():
            return coef
    raise ValueError("The regression of the completed counts did not converge. Simplify the model.")
