"""Completes the counts of subjects who left early, and fits a Poisson regression to the result.

A subject who left with N events, where M were expected, has the frailty û = (ν + N) / (ν + M), for
a gamma frailty of variance θ = 1/ν. Its remaining time adds û times an expected count: at its own
arm's rate, at the reference arm's, or at δ times its own. The regression's equations are linear in
the counts, so these conditional means can stand for the counts, and nothing is drawn.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._utils.arrays import safe_ratio, sum_by
from .._utils.typing import Flags, Floats, Ints
from .curves import MeanCurve

MOST_STEPS = 100
# Newton's method stops when its step promises less than this gain in log likelihood for each event.
TOL = 1e-7


@dataclass(frozen=True, eq=False)
class Stretches:
    """Stretches (start, stop] of the subjects' time, over each of which the covariates are fixed.

    A stretch's `cell` is the position of its covariates in a table that the caller keeps.
    """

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
        """The rise of the baseline over each stretch, multiplied by the exposure."""
        rise = curve.rise(np.zeros(len(self.start)), self.start, self.stop, self.stratum)
        # Where the curve is flat, rounding can make it fall.
        return self.exposure * np.maximum(rise, 0)

    def mean(self, curve: MeanCurve, index: Floats) -> Floats:
        """Each stretch's expected count at an exposure of 1.

        `index` is the linear predictor of each distinct row of covariates, to which `cell` points.
        """
        return np.maximum(curve.rise(index[self.cell], self.start, self.stop, self.stratum), 0)

    @property
    def length(self) -> Floats:
        return self.stop - self.start

    def until(self, end: float) -> "Stretches":
        return self.within(0, end)

    def within(self, since: float, until: float) -> "Stretches":
        """The stretches cut to (since, until]. One that lies outside is kept, with length 0."""
        return replace(self, start=self.start.clip(since, until), stop=self.stop.clip(since, until))

    def take(self, is_kept: Flags) -> "Stretches":
        rows = np.flatnonzero(is_kept)
        return self.cut(rows, self.start[rows], self.stop[rows], self.exposure[rows])

    def cut(self, rows: Ints, start: Floats, stop: Floats, exposure: Floats) -> "Stretches":
        """Copy the stretches at `rows`, giving them these new times and exposures."""
        stratum = None if self.stratum is None else self.stratum[rows]
        return Stretches(self.subject[rows], self.cell[rows], start, stop, exposure, stratum)


@dataclass(frozen=True, eq=False)
class SharedCounts:
    """Visits whose count must be shared out among the intervals that it covers.

    That is so if its events may lie after the study's planned end, or under several values of the
    covariates. Each array has an entry for each interval that those visits report.
    """

    # Each interval in full, and cut off at the end; and the number of its visit.
    whole: Stretches
    by_end: Stretches
    visit: Ints
    # The visit's count, on each of its intervals.
    reported: Floats

    def expected(self, curve: MeanCurve, rate: Floats) -> Floats:
        """Each interval's expected part of its visit's count, up to the study's planned end.

        `rate` is the rate ratio of each distinct row of covariates.
        """
        rate = rate[self.whole.cell]
        visit_mean = sum_by(self.visit, rate * self.whole.amount(curve), 0)[self.visit]
        return self.reported * safe_ratio(rate * self.by_end.amount(curve), visit_mean)


@dataclass(frozen=True, eq=False)
class CompletedParts:
    """Observed and imputed counts, in parts that each have one subject and fixed covariates."""

    subject: Ints
    cell: Ints
    # The rise of the baseline times the exposure, which is the regression's offset.
    amount: Floats
    # The count that is the same in every scenario.
    settled: Floats
    # The count still to come for a treated subject who left: at its own arm's rate, and at the
    # reference arm's.
    own: Floats
    jumped: Floats

    def totals(self, label: Ints, size: int, weight: Floats, deltas: Floats) -> Floats:
        """Add up the weighted completed counts by `label`, with a row for each scenario.

        Each part of the counts has one of `size` labels. In the first row, treated subjects who
        left jump to the reference arm's rate. Then there is a row for each δ in `deltas`, in which
        they go on at δ times their own arm's rate.
        """
        weight = weight[self.subject]
        settled, own, jumped = (
            sum_by(label, weight * part, size) for part in (self.settled, self.own, self.jumped)
        )
        return settled + np.vstack([jumped, np.outer(deltas, own)])


@dataclass(frozen=True, eq=False)
class Completion:
    """A two-arm study up to its planned end, ready for any fit to impute its drop-outs' counts."""

    # The distinct rows of covariates, which are the cells; and the regression's design for them,
    # whose first column is the intercept.
    cells: Floats
    design: Floats
    # Each subject's total of observed events, N.
    total: Floats
    # The time that was watched: all of it, and cut off at the end.
    watched: Stretches
    watched_by_end: Stretches
    # The events that are known to lie in each watched stretch before the end, and the visits whose
    # events must be shared out.
    certain: Floats
    shared: SharedCounts
    # The time from each subject's last visit to the end. For each stretch of it: its cell if the
    # subject were in the reference arm, and whether the subject is a treated one who left.
    left: Stretches
    left_reference: Ints
    is_changed: Flags
    # All the time to the end with every subject in the treated arm, and the cells of the same
    # stretches in the reference arm.
    whole: Stretches
    whole_reference: Ints

    def complete(self, curve: MeanCurve, variance: float) -> CompletedParts:
        """Complete the counts by a gamma frailty model with this mean curve and this variance θ."""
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
        """Fit a Poisson regression to the completed counts under each scenario for drop-outs.

        Each fit begins at `start` and gives a row of coefficients: first for the jump to reference,
        and then for each multiplier of the treated drop-outs' rate in `deltas`.
        """
        size = len(self.cells)
        amount = sum_by(completed.cell, weight[completed.subject] * completed.amount, size)
        totals = completed.totals(completed.cell, size, weight, deltas)
        seen = amount > 0
        return poisson_regressions(self.design[seen], amount[seen], totals[:, seen], start)

    def log_ratios(self, coef: Floats, curve: MeanCurve, weight: Floats) -> Floats:
        """For each row of `coef`, the log ratio of the treated arm's adjusted mean to the other's.

        Without interactions, that is the arm's coefficient.
        """
        amount = weight[self.whole.subject] * self.whole.amount(curve)
        treated = sum_by(self.whole.cell, amount, len(self.cells))
        reference = sum_by(self.whole_reference, amount, len(self.cells))
        rates = np.exp(coef @ self.design.T)
        return np.log(rates @ treated / (rates @ reference))


def poisson_regressions(design: Floats, amount: Floats, totals: Floats, start: Floats) -> Floats:
    """Fit a Poisson regression to each row of `totals`, and return a row of coefficients for each.

    The means are amount × exp(design @ coef). Each Newton step is shortened so that it moves no log
    mean by more than 1, which keeps the likelihood rising.
    """
    coef = np.array(np.broadcast_to(start, (len(totals), design.shape[1])))
    n_events = totals.sum(axis=1)
    # A group without events has an infinite coefficient, whose information tends to 0. The ridge
    # keeps the system solvable.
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
