"""Tables of observed and expected events by period of time, for the score tests of assumptions."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._kernels.periods import share_out
from ..._utils.arrays import safe_ratio, sum_by
from ..._utils.typing import Floats, Ints
from ...data._flat_table import Panel
from ...data._study import Study
from ..curves import MeanCurve
from ..likelihood.deaths.fates import Fates
from ..likelihood.deaths.mortality import JointCurve

# In the score tests, a factor for each of this many periods stands in for the baseline.
N_PERIODS = 4
# The most steps in a rate that is estimated for a model without a baseline.
MOST_STEPS = 50
# Pauses that follow more than this share of the events are taken for part of the study's design.
PAUSED = 0.05


@dataclass(frozen=True, eq=False)
class Counts:
    """A table of the observed and expected events in each period of time, for each row.

    A row is a run, which is a subject's consecutive intervals with one row of X. If each run was
    cut in two at some time, a row is the part on one side of the cut.
    """

    # (n_periods, n_rows) each
    observed: Floats
    expected: Floats
    # The run that each row belongs to.
    run: Ints
    # The information matrix of the periods' log rates. It is not diagonal, because a count that
    # spans several periods cannot tell them apart.
    period_information: Floats
    # The times at which the periods start and end; (n_periods + 1,)
    edges: Floats
    # For a frailty of variance 1 / ν, each subject's 1 / (ν + its total). None without a frailty.
    absorbed: Floats | None = None

    def after_cut(self, of_runs: Floats) -> Floats:
        """Pad values with zeros, so that they apply only to the time after each run's cut.

        A run is a subject's consecutive intervals that share one row of X. `of_runs` has a column
        for each. The result has one for each row of this table, where the runs' parts before their
        cuts come last.
        """
        return np.pad(of_runs, [(0, 0), (0, len(self.run) - of_runs.shape[1])])

    def refitted(self, factor: Floats, weight: Floats) -> "Counts":
        """Multiply each row's expected counts by its factor, and rescale to each period's total.

        This is only for the result of `cumulative_counts`, whose information is diagonal.
        """
        expected = self.expected * factor
        expected *= safe_ratio(self.observed @ weight, expected @ weight)[:, None]
        return replace(self, expected=expected, period_information=np.diag(expected @ weight))


def _copies(study: Study[Panel]) -> Floats:
    """For each run, the number of identical subjects that it stands for.

    The periods and lengths that a test uses must be those of the study with every copy written out.
    """
    return study.copies[study.subject]


def period_edges(study: Study[Panel]) -> Floats:
    """The times that divide the study into periods with about equal numbers of visits."""
    panel, copies = study.y, _copies(study)
    places = np.arange(1, N_PERIODS) * (copies @ panel.n_visits - 1) // N_PERIODS
    if (copies == 1).all():
        ends = np.sort(panel.time)[places.astype(np.intp)]
    else:
        so_far = np.cumsum(copies[panel.subject[panel.order]])
        ends = panel.time[panel.order[np.searchsorted(so_far, places, side="right")]]
    return np.append(panel.entry.min(), np.union1d(ends, panel.time.max()))


def usual_interval(study: Study[Panel]) -> float:
    """The mean time between visits or exact events."""
    panel, copies = study.y, _copies(study)
    n_visits = copies[panel.subject[panel.is_visit & ~panel.is_instant]].sum()
    return float(copies @ (panel.last_visit - panel.entry) / n_visits)


def time_off_risk(study: Study[Panel]) -> float:
    """The longest pause in a record after an exact event, as when treatment prevents another.

    It is 0 unless such pauses are part of the study's design.
    """
    panel, is_instant = study.y, study.y.is_instant
    if not is_instant.any():
        return 0.0
    goes_on = panel.at_last_visit(is_instant)[:-1] & (np.diff(panel.series) == 0)
    pauses = (panel.entry[1:] - panel.last_visit[:-1])[goes_on]
    copies = _copies(study)
    n_paused, n_events = copies[:-1][goes_on] @ (pauses > 0), copies[panel.subject] @ is_instant
    return float(pauses.max()) if n_paused > PAUSED * n_events else 0.0


def _mean_by(
    study: Study[Panel], curve: MeanCurve, index: Floats, runs: Ints, times: Floats
) -> Floats:
    """The fitted cumulative means at `times`, at an exposure of 1, of the study's rows `runs`.

    `index` has the linear predictor of every row of the study. The last axis of `times` has an
    entry for each of `runs`, or a single one that all share.
    """
    if not isinstance(curve.baseline, tuple):
        return curve.for_rises().at(index[runs], times)
    index = index[runs]
    mean = np.empty((*times.shape[:-1], len(index)))
    for part, rows in curve.parts(study.stratum[runs]):
        own_times = times if times.shape[-1] == 1 else times[..., rows]
        mean[..., rows] = part.for_rises().at(index[rows], own_times)
    return mean


def new_counts(
    study: Study[Panel], curve: MeanCurve, variance: float = 0.0, cut: Floats | None = None
) -> Counts:
    """Tabulate the observed and expected events of each row of the study, by period of time.

    Each visit's count is shared among the periods that it spans, in proportion to the fitted mean.
    The expected counts include the posterior mean of a gamma frailty with this `variance`. If that
    is infinite, each subject is compared only with itself. In a study with fixed effects, they
    include the factor of each level instead.

    If `cut` gives a time for each row of the study, the table first has the rows' parts after those
    times. They are followed by the earlier parts of the rows that have one.
    """
    panel, edges = study.y, period_edges(study)
    mean_by = partial(_mean_by, study, curve, curve.index(study.X))
    runs = np.arange(len(panel))
    end = mean_by(panel.subject, panel.time)
    start = panel.at_previous_visit(end)
    if panel.entry.any():
        seen = panel.n_visits > 0
        start[panel.offsets[:-1][seen]] = mean_by(runs, panel.entry)[seen]
    mean = panel.by_subject(end - start) * panel.exposure
    factor, absorbed = _factors(study, curve, mean, variance)

    after, before, information = share_out(
        panel.subject,
        panel.is_visit.view(np.uint8),
        panel.count,
        start,
        end,
        mean_by(runs, edges[:, None]),
        None if cut is None else mean_by(runs, cut),
        factor * panel.exposure,
        study.weight,
    )
    if len(instants := np.flatnonzero(panel.is_instant)):
        run, time, count = panel.subject[instants], panel.time[instants], panel.count[instants]
        period = np.searchsorted(edges, time) - 1
        is_early = np.zeros(len(run), dtype=bool) if cut is None else time <= cut[run]
        for table, which in ((after, ~is_early), (before, is_early)):
            np.add.at(table[0], (period[which], run[which]), count[which])
    if cut is not None:
        is_cut = cut > panel.entry
        after = np.concatenate([after, before[..., is_cut]], axis=2)
        runs = np.append(runs, runs[is_cut])
    observed, expected = after
    if len(instants):
        # An exact event lies in a known period, so it loses no information.
        copies = _copies(study)
        exact = copies[run] @ count / (copies[panel.subject] @ panel.count)
        information = exact * np.diag(expected @ study.weight[runs]) + (1 - exact) * information
    return Counts(observed, expected, runs, information, edges, absorbed)


def _factors(
    study: Study[Panel], curve: MeanCurve, mean: Floats, variance: float
) -> tuple[Floats, Floats | None]:
    """The fixed effect or posterior frailty by which each row's expected count is multiplied.

    `mean` has those counts, and `variance` is the gamma frailty's. The second value is each
    subject's 1 / (1 / variance + its observed total), which measures the information that its
    frailty absorbs. It is None without a frailty. The `curve` of a joint frailty model makes both
    depend on the subject's death or survival too.
    """
    if study.level is not None:
        return study.level_ratio(mean), None
    if variance == 0:
        return np.ones(len(mean)), None
    total, fitted = study.by_subject(study.y.total), study.by_subject(mean)
    if isinstance(curve, JointCurve) and (lives := study.lives) is not None:
        posterior, absorbed = Fates(curve, lives, lives.stratum).as_fitted(total, fitted)
        return posterior[study.subject], absorbed
    posterior = safe_ratio(1 / variance + total, 1 / variance + fitted)
    return posterior[study.subject], safe_ratio(1, 1 / variance + total)


def cumulative_counts(study: Study[Panel], coef: Floats) -> Counts:
    """Tabulate observed and expected cumulative counts by period, for a model without a baseline.

    As in the pseudo-likelihood, each visit contributes its subject's count so far. The expected
    value comes from an average rate since time 0, which is estimated in many small steps.
    """
    panel, edges = study.y, period_edges(study)
    ratio = np.exp((study.X - study.whitening.centre) @ coef)
    weight, expected = study.weight[panel.subject], ratio[panel.subject] * panel.time
    # Steps are shorter at first, where a rate changes fastest.
    n_steps = min(np.sqrt(_copies(study) @ panel.n_visits) / 2, MOST_STEPS)
    step = (np.sqrt(panel.time / edges[-1]) * n_steps).astype(np.intp)
    rate = safe_ratio(
        np.bincount(step, weight * panel.cumulative), np.bincount(step, weight * expected)
    )
    expected *= rate[step]

    shape = len(edges) - 1, len(panel)
    cell = np.searchsorted(edges[1:], panel.time) * len(panel) + panel.subject
    observed = sum_by(cell, panel.cumulative, shape[0] * shape[1]).reshape(shape)
    expected = sum_by(cell, expected, shape[0] * shape[1]).reshape(shape)
    information = np.diag(expected @ study.weight)
    return Counts(observed, expected, np.arange(len(panel)), information, edges)
