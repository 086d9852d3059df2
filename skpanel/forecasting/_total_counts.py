"""The law of a total over subjects, with the swings that they share."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._solvers.likelihood.period_effects import (
    ClusterPeriodEffects,
    Contrasts,
    ForecastSensitivity,
    Ledger,
    PeriodEffects,
    reach_of_shocks,
)
from .._solvers.uncertainty.wald import critical_value
from .._utils.arrays import count_before, membership, safe_ratio, sum_by
from .._utils.typing import Floats, Ints
from ..base import Expected
from ..data._flat_periods import Periods
from ._horizon import ForecastWindow
from ._subject_counts import Future, History, RateStretches, Slopes, count_law

# A history with more visits has periods of several; exact times are counted in so many.
MOST_PERIODS, EXACT_PERIODS = 120, 24
# Of a baseline with more parameters, the swings allow only for the level.
MOST_TERMS = 200

# Variances of the totals, and their degrees of freedom.
Part = tuple[Floats, float]


@dataclass(frozen=True, eq=False)
class Calendar:
    """Periods of one `width`, counted back from each subject's `origin`."""

    origin: Floats
    width: float
    n_periods: int

    @classmethod
    def of(cls, past: Expected, window: ForecastWindow) -> "Calendar":
        """The windows are taken to open on one day, and the periods end at the latest visit."""
        panel = past.panel
        unseen = (window.opens - past.last_visit)[(window.length > 0) & (past.last_visit > 0)]
        origin = window.opens - (unseen.min() if len(unseen) else 0)
        if len(panel.time) == 0:
            return cls(origin, 1.0, 1)
        first = np.full(len(origin), np.inf)
        np.minimum.at(first, panel.owner[panel.subject], panel.since)
        # A few long histories must not leave most periods almost empty.
        extent = float(np.quantile((origin - first)[first < np.inf], 0.95))
        is_counted = ~panel.is_exact[panel.is_visit]
        spans = sum_by(panel.visit, panel.time - panel.since, 0)[is_counted]
        if 2 * len(spans) > len(is_counted) + np.count_nonzero(panel.is_exact):
            # The mean of the usual spans, since months differ in length.
            usual = np.quantile(spans, 0.5, method="lower")
            width = float(spans[np.abs(spans - usual) <= usual / 4].mean())
        else:
            width = extent / EXACT_PERIODS
        if not 0 < width < extent:
            return cls(origin, 1.0, 1)
        width *= np.ceil(round(extent / width) / MOST_PERIODS)
        return cls(origin, width, round(extent / width))

    @property
    def cuts(self) -> Floats:
        return self.width * np.arange(1 - self.n_periods, 0)


def _working(mean: Floats, slopes: Slopes) -> sparse.csr_array:
    """The derivatives in the level, the coefficients and the baseline."""
    blocks = [sparse.csr_array(np.column_stack([mean, slopes.coef]))]
    if slopes.baseline.shape[1] <= MOST_TERMS:
        blocks.append(slopes.baseline)
    return sparse.hstack(blocks, format="csr")


def _ledger(history: History, pieces: Periods, period: Ints, n_periods: int) -> Ledger:
    stretches = RateStretches.of_runs(history.past, pieces.run, pieces.since, pieces.time)
    mean, copies = history.mean(stretches), history.copies[stretches.owner]
    in_periods = membership(period, n_periods, mean).T
    slopes = sparse.hstack([in_periods, _working(mean, history.slopes(stretches))], format="csr")
    expected = pieces.by_count(copies * mean)
    some = expected > 0
    by_count = membership(count_before(pieces.is_last), len(expected), copies)[some]
    subject = stretches.owner[pieces.is_last][some]
    count = history.copies[subject] * pieces.count[some]
    return Ledger(count, expected[some], subject, history.copies, by_count @ slopes, n_periods)


class TotalLaws:
    """What the history says of any total in these windows. Groups have `label`s from 0."""

    def __init__(self, history: History, window: ForecastWindow, label: Ints | None = None) -> None:
        self.history = history
        self.window = window
        past = history.past
        self.label = np.zeros(len(history), dtype=np.intp) if label is None else label
        self.members = membership(self.label, int(self.label.max()) + 1, history.copies)
        self.calendar = Calendar.of(past, window)
        origin = self.calendar.origin[past.panel.owner]
        self.pieces, self.period = Periods.around(past.panel, origin, self.calendar.cuts)
        self.ledger = _ledger(history, self.pieces, self.period, self.calendar.n_periods)
        self.response = ForecastSensitivity.of(self.ledger, history.trust)
        self.contrasts = Contrasts.of(self.ledger, history.predictive.dispersion)
        # One subject shares with nobody, and the dispersion has its swings.
        can_tell = self.contrasts.are_enough and len(history) > 1
        self.swings = PeriodEffects.of(self.contrasts) if can_tell else None
        self.cluster = (
            None if history.clusters is None else history.clusters.of(past.labels, len(history))
        )
        self.local = [
            (grouping, ClusterPeriodEffects.of(self.ledger, grouping, history.spread))
            for grouping in (self.cluster, label)
            if grouping is not None and grouping.any()
        ]

    def law(self, future: Future, confidence: float) -> dict[str, Floats]:
        """A negative binomial, widened as t is wider than the normal by Satterthwaite's rule."""
        noise, error = future.usual_variance(self.members)
        error_df = self.history.predictive.covariance.df if self.history.clusters else np.inf
        parts = [(noise, np.inf), (error, error_df), *self._shared(future)]
        variance = np.sum([part for part, _ in parts], axis=0)
        doubt = np.sum([part**2 / df for part, df in parts], axis=0)
        df = safe_ratio(variance**2, doubt, np.inf)
        variance *= (critical_value(confidence, df) / critical_value(confidence, np.inf)) ** 2
        law = count_law(self.members @ future.mean, variance, confidence)
        return {name: law[name] for name in ("mean", "lower", "upper")}

    def _forecasts(self, future: Future) -> sparse.csr_array:
        """Each subject's part of each total; (n_totals, n_subjects)."""
        return membership(self.label, self.members.shape[0], self.history.copies * future.mean)

    def response_of(self, future: Future) -> Floats:
        """The derivatives of each total's logarithm in the past swings."""
        forecasts = self._forecasts(future)
        onward = _working(self.members @ future.mean, future.onward.combined(self.members))
        return self.response.shares(forecasts, onward.toarray())

    def _shared(self, future: Future) -> list[Part]:
        """The variances that come from what all subjects share, and those of one cluster."""
        forecasts = self._forecasts(future)
        total = self.members @ future.mean
        response = self.response_of(future)

        closes = self.window.opens.copy()
        np.maximum.at(closes, future.stretches.owner, future.stretches.time)
        gap, length = (
            safe_ratio(forecasts @ time, total) / self.calendar.width
            for time in (self.window.opens - self.calendar.origin, closes - self.window.opens)
        )
        reach = reach_of_shocks(response, length)
        parts, of_whole = self._of_clusters(future, reach)
        if self.swings is not None:
            shared, df = self.swings.variance(response, gap, length)
            # The swings of the whole include the average of its clusters' own.
            parts.append((total**2 * np.maximum(shared - of_whole, 0), df))
        return parts

    def _of_clusters(self, future: Future, reach: Floats) -> tuple[list[Part], Floats]:
        """Of the fit's clusters or the totals' groups, whichever share more; and the relative
        variance that their passing swings would give to a total of all the subjects."""
        history = self.history
        parts: list[Part] = []
        of_whole = np.zeros_like(reach)
        unlearnt = 1 / (1 + history.trust * history.expected)
        coming, expected = history.copies * future.mean, history.copies * history.expected
        for cluster, local in self.local:
            n_clusters = int(cluster.max()) + 1

            def by_cell(values: Floats, cluster: Ints = cluster) -> sparse.csr_array:
                return sparse.csr_array((values, (self.label, cluster)))

            passing = local.passing * reach * by_cell(coming).power(2).sum(axis=1)
            # A lasting effect is missed as far as frailties shrink, unless the fit's level has it.
            missed = by_cell(coming * unlearnt)
            in_level = sum_by(cluster, expected * unlearnt, n_clusters)
            in_level = safe_ratio(in_level, in_level.sum())
            all_missed = missed.sum(axis=1)
            squares = missed.power(2).sum(axis=1) - 2 * all_missed * (missed @ in_level)
            lasting = local.lasting * np.maximum(squares + all_missed**2 * (in_level @ in_level), 0)

            if np.sum(passing + lasting) > sum(part.sum() for part, _ in parts):
                df = (n_clusters - 1) * max(self.calendar.n_periods - 1, 1)
                parts = [(passing, df), (lasting, n_clusters - 1)]
                shares = safe_ratio(sum_by(cluster, coming, 0), coming.sum())
                of_whole = local.passing * reach * (shares @ shares)
        return parts, of_whole

    def cautions(self, is_planned: bool) -> list[str]:
        """`is_planned` says that the user gave covariates for the window."""
        found = []
        if self.history.clusters and self.cluster is None and self.history.expected.any():
            found.append(
                "The fit had clusters, but these subjects cannot be matched with them, so the "
                "interval ignores what a cluster's subjects share. Give X the fit's index of ids."
            )
        if len(self.history) == 1:
            # Its dispersion has its swings, but allows for no pattern in them.
            contrasts = Contrasts.of(self.ledger, dispersion=1)
            if contrasts.are_enough:
                found += self._of_seasons(PeriodEffects.of(contrasts), contrasts, is_planned)
            return found
        if self.swings is None:
            return [
                *found,
                "The history has too few periods to tell whether the subjects share good and bad "
                "ones, so the interval of a total assumes none. If they do, it is too narrow.",
            ]
        if self.swings.have_trend(self.contrasts):
            found.append(
                "The rate of all subjects has moved steadily away from the model's, so the "
                "forecast will lag behind it, by more than its interval allows. Try another "
                "baseline, such as baseline='exponential', and check it with a backtest."
            )
        return found + self._of_seasons(self.swings, self.contrasts, is_planned)

    def _of_seasons(
        self, swings: PeriodEffects, contrasts: Contrasts, is_planned: bool
    ) -> list[str]:
        found = []
        if cycle := swings.season(contrasts):
            found.append(
                f"The swings that the subjects share follow the seasons, with a cycle of about "
                f"{cycle * self.calendar.width:.3g}. The forecast takes them for chance. Add a "
                "covariate for the season, and give its values over the horizon as ahead."
            )
        if not is_planned and (name := self._seasonal_covariate()):
            found.append(
                f"{name!r} rises and falls for all subjects together, as a season does, but the "
                "forecast keeps its last value. Give its values over the horizon as ahead."
            )
        return found

    def _seasonal_covariate(self) -> str | None:
        """One that the period largely explains, and that crosses its mean again and again."""
        past, pieces = self.history.past, self.pieces
        length = pieces.time - pieces.since
        watched = sum_by(self.period, length, self.calendar.n_periods)
        for name, column in zip(past.fit.columns.names, past.covariates.T, strict=False):
            values = column[pieces.run] - np.average(column[pieces.run], weights=length)
            means = safe_ratio(sum_by(self.period, values * length, len(watched)), watched)
            n_crossings = np.count_nonzero(np.diff(means[watched > 0] > 0))
            # In a long history a period has several months, and so explains less of a month's flag.
            is_shared = 3 * watched @ means**2 > length @ values**2
            if np.ptp(column) > 0 and is_shared and n_crossings >= 3:
                return name
        return None
