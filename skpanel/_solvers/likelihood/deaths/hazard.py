"""The hazard of death, h(t) exp(x'η), whose baseline h is constant between a few knots.

Each stratum has its own baseline. Its knots are quantiles of the times of its deaths, so that
every piece has some, and a stratum without deaths has the hazard 0. The symbols are in __init__.py.
"""

from dataclasses import dataclass

import numpy as np

from ...._utils.arrays import cross_products, safe_ratio, sum_by
from ...._utils.typing import Flags, Floats, Ints
from ....data._flat_table import Panel
from ....data._lifetimes import Lifetimes
from ....data._study import Study
from ....data._whitening import Whitening, whiten
from ...curves import MeanCurve
from ...newton import Maximum, newton

MOST_PIECES = 12


@dataclass(frozen=True, eq=False)
class CumulativeHazard:
    """The integral of a hazard that has each of the `rates` from one of the `starts` to the next.

    The last rate goes on for ever.
    """

    starts: Floats
    rates: Floats

    def __call__(self, times: Floats) -> Floats:
        if len(self.starts) == 0:
            return np.zeros(np.shape(times))
        by_start = np.append(0, np.cumsum(self.rates[:-1] * np.diff(self.starts)))
        after_last = np.maximum(np.subtract(times, self.starts[-1]), 0)
        return np.interp(times, self.starts, by_start) + self.rates[-1] * after_last


def time_in_pieces(starts: Floats, since: Floats | float, until: Floats) -> Floats:
    """How much of each span (since, until] lies in each piece of time; (n_pieces, n_spans)."""
    ends = np.append(starts, np.inf)[1:]
    time = np.empty((len(starts), len(until)))
    for row, start, end in zip(time, starts, ends, strict=True):
        np.maximum(np.minimum(until, end) - np.maximum(since, start), 0, out=row)
    return time


@dataclass(frozen=True, eq=False)
class Spells:
    """Stretches of time with fixed covariates, over which `n_subjects` accumulate their hazards."""

    subject: Ints
    n_subjects: int
    # The whitened covariates, (p, n_spells); and the time in each piece, (n_pieces, n_spells)
    covariates: Floats
    time: Floats

    def at(self, point: Floats) -> "Hazards":
        p = len(self.covariates)
        by_piece = np.exp(point[p:])[:, None] * self.time
        by_piece *= np.exp(point[:p] @ self.covariates)
        of_spells = by_piece.sum(axis=0)
        return Hazards(self, by_piece, of_spells, sum_by(self.subject, of_spells, self.n_subjects))


@dataclass(frozen=True, eq=False)
class Hazards:
    """The cumulative hazards at one value of ψ: by piece and spell, by spell, and by subject."""

    spells: Spells
    by_piece: Floats
    of_spells: Floats
    total: Floats

    def log_slopes(self) -> Floats:
        """The derivatives of each subject's log H in ψ, or 0 where H is 0; (k, n_subjects)."""
        spells = self.spells
        slopes = np.vstack([spells.covariates * self.of_spells, self.by_piece])
        slopes = sum_by(spells.subject, slopes.T, spells.n_subjects).T
        return slopes * safe_ratio(1, self.total)

    def curvature(self, weight: Floats) -> Floats:
        """Σ weight (∂²H / ∂ψ∂ψ') / H over the subjects, whose weights must not be negative."""
        covariates = self.spells.covariates
        weight = safe_ratio(weight, self.total)[self.spells.subject]
        across = (covariates * weight) @ self.by_piece.T
        own = cross_products(covariates, weight * self.of_spells)
        return np.block([[own, across], [across.T, np.diag(self.by_piece @ weight)]])


@dataclass(frozen=True, eq=False)
class Deaths:
    """The data of a study's deaths, with an entry for each subject in `died` and `weight`."""

    died: Floats
    weight: Floats
    # What multiplies ψ in the log hazard at each subject's death, or 0; (k, n_subjects)
    at_death: Floats
    # All of each subject's time at risk, with that before a late entry; and that time alone, for
    # the subjects whose numbers are in `late`.
    at_risk: Spells
    before_entry: Spells
    late: Ints
    # The columns of X that the hazard depends on, and their whitening.
    columns: Flags
    whitening: Whitening
    # Where the pieces of each baseline start, and the number of each stratum's baseline.
    starts: list[Floats]
    hazard_of_stratum: Ints

    @classmethod
    def of(cls, study: Study[Panel], lives: Lifetimes) -> "Deaths":
        n, weight = len(study.subject_weight), study.subject_weight[lives.owner]
        baseline = lives.hazard_of_stratum[lives.stratum]
        is_own = baseline == np.arange(lives.hazard_of_stratum.max() + 1)[:, None]
        starts = [_starts(lives.select(own), weight[own]) for own in is_own]
        columns = varying_within(lives.X, baseline)
        whitening = whiten(lives.X[:, columns], weight, tuple(study.named(columns)))
        covariates = np.ascontiguousarray(whitening.Z.T)

        def time_in(since: Floats | float, until: Floats) -> Floats:
            each = zip(starts, is_own, strict=True)
            return np.vstack([own * time_in_pieces(one, since, until) for one, own in each])

        # Someone who enters late has survived from the first entry, with its first covariates.
        waited = time_in(0.0, np.where(lives.is_first, lives.start, 0))
        is_late = waited.any(axis=0)
        at_risk = Spells(lives.owner, n, covariates, time_in(lives.start, lives.stop) + waited)
        late = lives.owner[is_late]
        before = Spells(np.arange(len(late)), len(late), covariates[:, is_late], waited[:, is_late])

        dead, first_piece = lives.owner[lives.died], len(covariates)
        at_death = np.zeros((len(covariates) + len(waited), n))
        at_death[:first_piece, dead] = covariates[:, lives.died]
        for one, own in zip(starts, is_own & lives.died, strict=True):
            piece = np.searchsorted(one[1:], lives.stop[own])
            at_death[first_piece + piece, lives.owner[own]] = 1
            first_piece += len(one)
        return cls(
            died=np.bincount(dead, minlength=n).astype(float),
            weight=study.subject_weight,
            at_death=at_death,
            at_risk=at_risk,
            before_entry=before,
            late=late,
            columns=columns,
            whitening=whitening,
            starts=starts,
            hazard_of_stratum=lives.hazard_of_stratum,
        )

    @property
    def number(self) -> float:
        """The weighted number of deaths."""
        return float(self.weight @ self.died)

    def without_frailty(self, tol: float) -> Maximum:
        """Maximise the likelihood of the deaths alone, for a power of 0.

        The flat directions of the result are those in which ψ is infinite, as for an arm without
        deaths. They are the same with a frailty.
        """
        time = self.at_risk.time.copy()
        time[:, np.searchsorted(self.at_risk.subject, self.late)] -= self.before_entry.time
        spells = Spells(self.at_risk.subject, len(self.died), self.at_risk.covariates, time)
        share = self.weight / self.number
        observed, p = self.at_death @ share, len(spells.covariates)

        def objective(point: Floats) -> tuple[float, Floats, Floats]:
            hazards = spells.at(point)
            expected = share * hazards.total
            score = observed - hazards.log_slopes() @ expected
            return observed @ point - expected.sum(), score, hazards.curvature(expected)

        crude = np.log(observed[p:] / (time @ share[spells.subject]))
        return newton(objective, np.append(np.zeros(p), crude), tol, 200)

    def infinite_columns(self, alone: Maximum) -> Flags:
        """Of the `columns` of the hazard, mark those whose η has no finite maximum."""
        along = alone.flat[: self.columns.sum()]
        return self.whitening.columns_along(np.where(np.abs(along) > 1e-4, along, 0))

    def to_raw(self) -> Floats:
        """The matrix that turns ψ into η, with a row of zeros for each column that is left out."""
        matrix = np.zeros((len(self.columns), len(self.at_death)))
        matrix[self.columns, : self.columns.sum()] = self.whitening.to_raw
        return matrix

    def curve(self, point: Floats) -> MeanCurve:
        """The cumulative hazard at a frailty of 1, with a baseline for each stratum."""
        ends = np.cumsum([len(one) for one in self.starts])
        rates = np.split(np.exp(point[self.columns.sum() :]), ends[:-1])
        each = [CumulativeHazard(self.starts[k], rates[k]) for k in self.hazard_of_stratum]
        centre = np.zeros(len(self.columns))
        centre[self.columns] = self.whitening.centre
        return MeanCurve(tuple(each) if len(each) > 1 else each[0], self.to_raw() @ point, centre)


def _starts(lives: Lifetimes, weight: Floats) -> Floats:
    """Where the pieces of one baseline start. There are about as many as the deaths' cube root."""
    times, place = np.unique(lives.stop[lives.died], return_inverse=True)
    if len(times) == 0 or not (lives.stop > lives.start).any():
        return np.empty(0)
    by_time = np.cumsum(sum_by(place, weight[lives.died], len(times)))
    n_pieces = int(np.clip(np.cbrt(by_time[-1]) + 0.5, 1, MOST_PIECES))
    # The margin keeps rounding from choosing between two deaths.
    shares = np.arange(1, n_pieces) / n_pieces - 1e-9
    knots = np.unique(times[np.searchsorted(by_time, shares * by_time[-1])])
    first = lives.start.min()
    return np.append(first, knots[(first < knots) & (knots < times[-1])])


def varying_within(X: Floats, baseline: Ints) -> Flags:
    """Mark the columns that repeat neither the baselines nor the columns before them.

    With several types of event, the columns of another type are 0 in all of a subject's spells.
    """
    size = np.bincount(baseline)
    within = X - safe_ratio(sum_by(baseline, X, len(size)), size[:, None])[baseline]
    # The mean of a constant column is off by its rounding.
    within[:, np.abs(within).max(axis=0) <= 1e-12 * np.abs(X).max(axis=0)] = 0
    left = safe_ratio(within, np.linalg.norm(within, axis=0))
    gram, kept = left.T @ left, np.zeros(X.shape[1], dtype=bool)
    for k in range(len(kept)):
        if gram[k, k] > 1e-10:
            kept[k] = True
            gram = gram - np.outer(gram[k], gram[k] / gram[k, k])
    return kept
