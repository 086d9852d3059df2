"""The distribution of a future total count over subjects, allowing for period effects.

Those are the good and bad periods that all subjects share. They are estimated in
_solvers/likelihood/period_effects.py.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._cautions import Caution, WarningKind
from .._solvers.likelihood.period_effects import (
    ClusterPeriodEffects,
    ForecastSensitivity,
    PeriodContrasts,
    PeriodCounts,
    PeriodEffects,
    variance_of_unit_shocks,
)
from .._solvers.uncertainty.wald import critical_value
from .._utils.arrays import count_before, membership, safe_ratio, sum_by
from .._utils.messages import Either
from .._utils.typing import Floats, Ints
from ..base import Expected
from ..data._flat_periods import Periods
from ..exceptions import AssumptionWarning, DataWarning, SmallSampleWarning
from ._future_covariates import SEASON_HELD_FIXED
from ._horizon import ForecastWindow
from ._subject_counts import Future, History, RateStretches, Slopes, count_law

# In a history with more visits than this, each period spans several of them.
MOST_PERIODS = 120
# A history of exact times is divided into this many periods.
EXACT_PERIODS = 24
# If a baseline has more parameters than this, the period effects allow only for its level.
MOST_TERMS = 200

# One component of each total's variance, and its degrees of freedom.
Part = tuple[Floats, float]

CLUSTERS_NOT_MATCHED = WarningKind(
    "clusters-not-matched",
    DataWarning,
    meaning="The model was fitted with clusters, but a total or a backtest was given subjects "
    "whose clusters it cannot find. Its intervals ignore what the subjects of one cluster share, "
    "and may be too narrow.",
    finding="The fit had clusters, but these subjects cannot be matched with them, so the "
    "intervals ignore what a cluster's subjects share.",
    cures=["Give X the fit's index of ids."],
)
TOO_FEW_PERIODS = WarningKind(
    "too-few-periods",
    SmallSampleWarning,
    meaning="Period effects, the good and bad periods that all subjects share, cannot be estimated "
    "from fewer than four periods, or when the baseline has absorbed them. The interval of a total "
    "then assumes none, and is the narrowest that is plausible.",
    finding="The history has too few periods to tell whether the subjects share good and bad ones, "
    "so the interval of a total assumes none. If they do, it is too narrow.",
)
UNMODELLED_TREND = WarningKind(
    "unmodelled-trend",
    AssumptionWarning,
    meaning="The rate of all subjects together has drifted in one direction from the fitted "
    "baseline, by more than chance explains. A forecast does not continue that drift.",
    finding="The rate of all subjects has moved steadily away from the model's, so the forecast "
    "will lag behind it, by more than its interval allows.",
    cures=[
        "Try another baseline, such as {argument:baseline='exponential'}, and check it with a "
        "backtest."
    ],
)
UNMODELLED_SEASONS = WarningKind(
    "unmodelled-seasons",
    AssumptionWarning,
    meaning="The good and bad periods that all subjects share repeat in a cycle, which the model "
    "lacks. The forecast's mean ignores the season, and its interval is wider than it need be.",
    finding="The period effects that the subjects share follow the seasons, with a cycle of about "
    "{cycle:.3g}. The forecast takes them for chance.",
    cures=[
        Either(
            "With dates, use add_seasons. Otherwise add a covariate for the season, and give its "
            "values over the horizon as ahead.",
            "With dates, add --season (not for report).",
        )
    ],
)


@dataclass(frozen=True, eq=False)
class PeriodGrid:
    """Periods of equal `width`, counted back from an `origin` in each subject's own time."""

    origin: Floats
    width: float
    n_periods: int

    @classmethod
    def of(cls, past: Expected, window: ForecastWindow) -> "PeriodGrid":
        """Choose periods that are as long as the usual time between visits.

        All the windows are taken to open on one day, and the last period ends at the latest visit.
        """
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
        # An exact row without events may only be a part of the next one.
        if len(spans) > 2 * np.count_nonzero(panel.is_exact & (panel.count > 0)):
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
        """The boundaries between the periods, as negative times from the origin."""
        return self.width * np.arange(1 - self.n_periods, 0)


def _in_parameters(mean: Floats, slopes: Slopes) -> sparse.csr_array:
    """The derivatives of some expected counts in the model's parameters, as one matrix.

    It has a row for each count. The columns are for the logarithm of a factor common to all the
    counts, for the coefficients, and for the baseline's parameters unless there are more than
    `MOST_TERMS`.
    """
    blocks = [sparse.csr_array(np.column_stack([mean, slopes.coef]))]
    if slopes.baseline.shape[1] <= MOST_TERMS:
        blocks.append(slopes.baseline)
    return sparse.hstack(blocks, format="csr")


def _period_counts(history: History, pieces: Periods, period: Ints, n_periods: int) -> PeriodCounts:
    """Gather the past counts, their means and their derivatives, to estimate period effects.

    Period effects are the good and bad periods that all subjects share. `pieces` are the study's
    intervals, cut at the boundaries of the periods, and `period` numbers the period that each lies
    in.
    """
    stretches = RateStretches.of_runs(history.past, pieces.run, pieces.since, pieces.time)
    mean, copies = history.mean(stretches), history.copies[stretches.owner]
    in_periods = membership(period, n_periods, mean).T
    slopes = sparse.hstack(
        [in_periods, _in_parameters(mean, history.slopes(stretches))], format="csr"
    )
    # Those who die have had more events than the model's mean, and that is no effect of a period.
    copies = copies * history.past.frailty_by_fate[stretches.owner]
    expected = pieces.by_count(copies * mean)
    some = expected > 0
    by_count = membership(count_before(pieces.is_last), len(expected), copies)[some]
    subject = stretches.owner[pieces.is_last][some]
    count = history.copies[subject] * pieces.count[some]
    return PeriodCounts(
        count, expected[some], subject, history.copies, by_count @ slopes, n_periods
    )


class TotalLaws:
    """The predictive distribution of the total count of all the subjects, or of each group.

    It allows for period effects, the good and bad periods that subjects share, which it estimates
    from the `history`. With a `label` from 0 for each subject, there is a total for each group.
    """

    def __init__(self, history: History, window: ForecastWindow, label: Ints | None = None) -> None:
        self.history = history
        self.window = window
        past = history.past
        self.label = np.zeros(len(history), dtype=np.intp) if label is None else label
        self.members = membership(self.label, int(self.label.max()) + 1, history.copies)
        self.grid = PeriodGrid.of(past, window)
        origin = self.grid.origin[past.panel.owner]
        self.pieces, self.period = Periods.around(past.panel, origin, self.grid.cuts)
        self.counts = _period_counts(history, self.pieces, self.period, self.grid.n_periods)
        self.sensitivity = ForecastSensitivity.of(self.counts, history.trust)
        self.contrasts = PeriodContrasts.of(self.counts, history.predictive.dispersion)
        # A single subject's good and bad periods are already in its dispersion.
        can_tell = self.contrasts.are_enough and len(history) > 1
        self.effects = PeriodEffects.of(self.contrasts) if can_tell else None
        self.cluster = (
            None if history.clusters is None else history.clusters.of(past.labels, len(history))
        )
        self.local = [
            (grouping, ClusterPeriodEffects.of(self.counts, grouping, history.spread))
            for grouping in (self.cluster, label)
            if grouping is not None and grouping.any()
        ]

    def law(self, future: Future, confidence: float) -> dict[str, Floats]:
        """The mean and the limits of each total, from a negative binomial distribution.

        Its variance is estimated, so it is widened by as much as Student's t, with Satterthwaite's
        degrees of freedom, is wider than the normal.
        """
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
        """Each subject's weighted forecast, in a matrix of groups (rows) by subjects (columns).

        A row sums to that group's forecast total.
        """
        return membership(self.label, self.members.shape[0], self.history.copies * future.mean)

    def response_of(self, future: Future) -> Floats:
        """How much each forecast total depends on each past period's having been good or bad.

        The result has the derivatives of each total's logarithm with respect to the past period
        effects, which all subjects share. It has a row for each total.
        """
        forecasts = self._forecasts(future)
        onward = _in_parameters(self.members @ future.mean, future.onward.combined(self.members))
        return self.sensitivity.shares(forecasts, onward.toarray())

    def _shared(self, future: Future) -> list[Part]:
        """The components of each total's variance that come from effects which subjects share.

        Each is a pair of the variances, one for each total, and their degrees of freedom.
        """
        forecasts = self._forecasts(future)
        total = self.members @ future.mean
        response = self.response_of(future)

        closes = self.window.opens.copy()
        np.maximum.at(closes, future.stretches.owner, future.stretches.time)
        gap, length = (
            safe_ratio(forecasts @ time, total) / self.grid.width
            for time in (self.window.opens - self.grid.origin, closes - self.window.opens)
        )
        reach = variance_of_unit_shocks(response, length)
        parts, of_whole = self._of_clusters(future, reach)
        if self.effects is not None:
            shared, df = self.effects.variance(response, gap, length)
            # The period effects of the whole already include the average of its clusters' own.
            parts.append((total**2 * np.maximum(shared - of_whole, 0), df))
        return parts

    def _of_clusters(self, future: Future, reach: Floats) -> tuple[list[Part], Floats]:
        """The components of each total's variance that come from effects shared in a cluster.

        The clusters are those of the fit or the groups of the totals, whichever share more. `reach`
        is the relative variance that independent period effects of variance 1 would give to each
        total.

        Return the components, each with its degrees of freedom; and the relative variance that the
        clusters' period effects would give to a total of all the subjects.
        """
        history = self.history
        parts: list[Part] = []
        of_whole = np.zeros_like(reach)
        expected = history.expected * history.past.frailty_by_fate
        unlearnt = 1 / (1 + history.trust * expected)
        coming, expected = history.copies * future.mean, history.copies * expected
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
                df = (n_clusters - 1) * max(self.grid.n_periods - 1, 1)
                parts = [(passing, df), (lasting, n_clusters - 1)]
                shares = safe_ratio(sum_by(cluster, coming, 0), coming.sum())
                of_whole = local.passing * reach * (shares @ shares)
        return parts, of_whole

    def cautions(self, has_values_ahead: bool) -> list[Caution]:
        """The warnings that the prediction intervals of the forecast totals may be wrong.

        With `has_values_ahead`, the user gave future covariates, so there is no warning that a
        seasonal covariate is held at its last value.
        """
        found = []
        if self.history.clusters and self.cluster is None and self.history.expected.any():
            found.append(CLUSTERS_NOT_MATCHED())
        if len(self.history) == 1:
            # The dispersion allows for the size of one subject's period effects, but not a pattern.
            contrasts = PeriodContrasts.of(self.counts, dispersion=1)
            if contrasts.are_enough:
                found += self._of_seasons(PeriodEffects.of(contrasts), contrasts, has_values_ahead)
            return found
        if self.effects is None:
            return [*found, TOO_FEW_PERIODS()]
        if self.effects.have_trend(self.contrasts):
            found.append(UNMODELLED_TREND())
        return found + self._of_seasons(self.effects, self.contrasts, has_values_ahead)

    def _of_seasons(
        self, effects: PeriodEffects, contrasts: PeriodContrasts, has_values_ahead: bool
    ) -> list[Caution]:
        """The warnings of a season that the model lacks, or that the forecast holds fixed."""
        found = []
        if cycle := effects.season(contrasts):
            found.append(UNMODELLED_SEASONS(cycle=float(cycle * self.grid.width)))
        if not has_values_ahead and (name := self._seasonal_covariate()):
            found.append(SEASON_HELD_FIXED(column=name))
        return found

    def _seasonal_covariate(self) -> str | None:
        """The name of a covariate that behaves like a season, if there is one.

        Such a covariate rises and falls for all subjects together: the period of time explains much
        of its variance, and it crosses its mean again and again.
        """
        past, pieces = self.history.past, self.pieces
        length = pieces.time - pieces.since
        watched = sum_by(self.period, length, self.grid.n_periods)
        for name, column in zip(past.fit.columns.names, past.covariates.T, strict=False):
            values = column[pieces.run] - np.average(column[pieces.run], weights=length)
            means = safe_ratio(sum_by(self.period, values * length, len(watched)), watched)
            n_crossings = np.count_nonzero(np.diff(means[watched > 0] > 0))
            # In a long history a period has several months, and so explains less of a month's flag.
            is_shared = 3 * watched @ means**2 > length @ values**2
            if np.ptp(column) > 0 and is_shared and n_crossings >= 3:
                return name
        return None
