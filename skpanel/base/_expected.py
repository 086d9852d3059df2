"""A fitted model's expected counts beside the observed ones, for y by subject or by interval."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._solvers.curves import LevelCurve
from .._solvers.likelihood.deaths.fates import Fates
from .._solvers.likelihood.deaths.mortality import JointCurve
from .._utils.arrays import offsets_of, sum_by
from .._utils.typing import CovariatesLike, Floats, Ints, Records, WeightsLike
from ..data._flat_periods import Periods
from ..data._flat_table import Panel
from ..data._flatten_intervals import in_order
from ..data._frames import check_same_length, index_of
from ..data._lifetimes import Lifetimes, has_terminal_events
from ..data._new_subjects import with_new_subjects
from ..data._weights_and_groups import check_weights
from ..data._y_intervals import as_either
from ..data._y_subjects import make_panel
from ._mean import FittedMean


class Expected:
    """A fitted model's expected counts for the data (X, y), beside the observed counts.

    `panel` is y as a flat table of runs, which are stretches of one subject's follow-up with one
    row of X. `covariates`, `stratum` and `index` (the risk score, such as ``X @ coef_``) have an
    entry for each run, and `mean` has one for each interval within the runs. If y is None, the rows
    of X are new subjects without visits. Those of the interval layout get a run only with
    `keeps_new`. Only a joint frailty model has `fates`, the subjects' deaths and survival.
    """

    def __init__(
        self, fit: FittedMean, X: CovariatesLike | None, y: Records | None, keeps_new: bool = False
    ) -> None:
        self.fit = fit
        self.curve = fit.curve
        labels = None
        if y is None:
            no_visits: list[list[float]] = [[]] * (1 if X is None else len(X))
            y = make_panel(no_visits, no_visits)
            labels = fit.strata_of(X, None)
        # The index of the user's X, and its length.
        self.given = index_of(X)
        self.n_rows = len(y)
        self.panel = as_either(y, self.given).with_ids(self.given)
        if keeps_new:
            self.panel = with_new_subjects(self.panel, y)
        if X is None:
            self.covariates = fit.without_covariates(len(y))
        else:
            self.covariates = fit.covariates(X)
        check_same_length(len(self.covariates), len(y))
        # The subjects' ids, and the row of X at which each run starts.
        self.ids = self.panel.subject_ids
        self.row = self.panel.row
        of_rows, self.covariates = self.covariates, self.covariates[self.row]
        if labels is None and fit.strata is not None:
            labels = self.panel.stratum_labels()
        self.index = self.curve.index(self.covariates)
        self.stratum = fit.place_of(labels)
        # Whether each subject had a terminal event, which one without a run may have had too.
        self.has_died = self.panel.has_terminal_event
        if has_terminal_events(y) and not self.panel.has_run.all():
            self.has_died = in_order(y).has_terminal_event
        self.fates: Fates | None = None
        if isinstance(self.curve, JointCurve):
            lives = Lifetimes.of(y, self.panel).with_covariates(of_rows)
            self.fates = Fates(self.curve, lives, self._strata_of(lives))

    def _strata_of(self, lives: Lifetimes) -> Ints | None:
        """The position of each spell's stratum among the model's strata, if it has any."""
        if self.stratum is None or self.panel.strata is None:
            return self.stratum
        return self.fit.place_of(self.panel.strata[lives.stratum])

    @cached_property
    def frailty_by_fate(self) -> Floats:
        """Each subject's mean frailty given only its death or survival; 1 in any other model."""
        return np.ones(len(self.ids)) if self.fates is None else self.fates.posterior()[0]

    def frailty_at(self, visits: "Visits") -> Floats | float:
        """The mean frailty of those who are seen at each of the `visits`; 1 in most models.

        In a joint frailty model it falls with time, as the frail die. It multiplies the expected
        count at a visit, whether that is of the new events or of all so far.
        """
        if self.fates is None:
            return 1.0
        return self.fates.frailty_at(self.panel.owner[visits.run], visits.panel.time)

    @property
    def labels(self) -> pd.Index | None:
        """The subjects' ids, or None if they have only positions."""
        return self.panel.ids

    def rise(self, runs: Ints, start: Floats, end: Floats) -> Floats:
        """The expected count over each interval (start, end], without a frailty.

        `runs` gives, for each interval, the position in `panel` of the run whose covariates,
        exposure and stratum apply. A run is a stretch of one subject's follow-up with one row of X.
        """
        stratum = None if self.stratum is None else self.stratum[runs]
        return self.panel.exposure[runs] * self.curve.rise(self.index[runs], start, end, stratum)

    @cached_property
    def mean(self) -> Floats:
        """The expected count of each interval."""
        # Where the curve is flat, rounding can make it fall.
        return np.maximum(self.rise(self.panel.subject, self.panel.since, self.panel.time), 0)

    @cached_property
    def last_visit(self) -> Floats:
        """The time of each subject's last visit, or 0 for a subject without visits."""
        last = np.zeros(len(self.ids))
        np.maximum.at(last, self.panel.owner, self.panel.last_visit)
        return last

    @property
    def level(self) -> Ints | None:
        """The number of each run's fixed effect, or None if the model has no fixed effects.

        A run is a stretch of one subject's follow-up with one row of X. If a column of X labels the
        fixed effects, all the labels that were not in the fit share the number 0.
        """
        if isinstance(self.curve, LevelCurve):
            return self.curve.levels(self.covariates) + 1
        return self.panel.owner if self.fit.has_fixed_effects else None

    def by_owner(self, values: Floats) -> Floats:
        """Total these values, one for each interval, by subject."""
        return sum_by(self.panel.owner[self.panel.subject], values, len(self.ids))

    @cached_property
    def visits(self) -> "Visits":
        """The observed and expected numbers of new events at each visit.

        If the time since the previous visit spans several rows of y, their expected counts are
        summed.
        """
        panel = self.panel
        if panel.is_plain:
            return Visits(panel, panel.subject, self.mean, panel.time - panel.since)
        run = np.flatnonzero(panel.is_visit)
        series = self._series(run, panel.time[run], panel.count[run])
        watched = sum_by(panel.visit, panel.watched, len(run))
        return Visits(series, run, sum_by(panel.visit, self.mean, len(run)), watched)

    @cached_property
    def periods(self) -> "Visits":
        """The observed and expected numbers of new events at each visit or in each period.

        Events with exact times are counted in regular periods. Without any, this is the same as
        `visits`.
        """
        if not self.panel.is_exact.any():
            return self.visits
        pieces = Periods.of(self.panel)
        run = pieces.run[pieces.is_last]
        mean = np.maximum(self.rise(pieces.run, pieces.since, pieces.time), 0)
        watched = (pieces.time - pieces.since) * self.panel.exposure[pieces.run]
        series = self._series(run, pieces.time[pieces.is_last], pieces.count)
        return Visits(series, run, pieces.by_count(mean), pieces.by_count(watched))

    def _series(self, run: Ints, time: Floats, count: Floats) -> Panel:
        """Arrange counts and their times as one series for each subject in each stratum.

        For each count, `run` is the position in `panel` of the stretch of follow-up in which it
        ends.
        """
        offsets = offsets_of(np.bincount(self.panel.series[run]))
        end = time[offsets[1:] - 1]
        return Panel(offsets, time, count, end, np.zeros(len(end), dtype=bool))

    def subject_weights(self, sample_weight: WeightsLike | None) -> Floats:
        """Each subject's weight, from one for each of the user's rows."""
        weight = check_weights(sample_weight, self.n_rows, self.given)
        cure = "This takes one weight for each subject, so omit those that change with time."
        self.panel.check_constant(weight, "sample_weight", cure)
        of_subjects = np.ones(len(self.ids))
        if self.fates is not None:
            # A subject without a visit has no run, but its death counts.
            of_subjects[self.fates.lives.owner] = weight[self.fates.lives.row]
        of_subjects[self.panel.owner] = weight[self.row]
        return of_subjects

    def visit_weights(
        self, sample_weight: WeightsLike | None, visits: "Visits | None" = None
    ) -> Floats:
        """The weight of each of the `visits`, from a weight for each of the user's rows."""
        run = (self.visits if visits is None else visits).run
        weight = check_weights(sample_weight, self.n_rows, self.given)[self.row][run]
        if not weight.any():
            raise ValueError("These subjects have no visits to score. Hold out more of them.")
        return weight


@dataclass(frozen=True, eq=False)
class Visits:
    """The observed and expected counts at a study's visits."""

    # The observed counts, with one run for each subject in each stratum.
    panel: Panel
    # For each visit: the run of `Expected.panel` that it ends, its expected count of new events,
    # and the length of time that it covers, times the exposure.
    run: Ints
    mean: Floats
    watched: Floats

    @property
    def cumulative_mean(self) -> Floats:
        """The expected number of events by each visit, since its subject entered the stratum."""
        return self.panel.with_counts(self.mean).cumulative
