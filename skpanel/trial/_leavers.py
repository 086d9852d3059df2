"""Finds the subjects who left a trial early, and arranges the study for completing their counts."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._cautions import WarningKind, warn
from .._solvers.assumptions.counts import time_off_risk
from .._solvers.assumptions.deaths import FOR_SCENARIOS, check_deaths_by_frailty
from .._solvers.assumptions.finding import cautions_of
from .._solvers.completion import Completion, SharedCounts, Stretches
from .._utils.arrays import distinct_rows
from .._utils.typing import Flags, Floats, Ints
from ..data._flat_table import Panel
from ..exceptions import (
    DataWarning,
)
from ..proportional._likelihood import LikelihoodSolution
from ._arms import Arms
from ._covariate_histories import CovariateHistories
from ._fitted_trial import FittedTrial

# A final visit may come early by half the median gap between visits, but by no more than this share
# of the planned end.
MOST_EARLY = 0.1

TERMINAL_EVENTS_NOT_COMPLETED = WarningKind(
    "terminal-events-not-completed",
    DataWarning,
    meaning="Some subjects had a terminal event, such as death, before the planned end. The "
    "analysis of drop-out fills in no counts for them, so none of its scenarios covers them.",
    finding="The follow-up of {n_subjects} {n_subjects:subject|subjects} ended in a terminal "
    "event before {end:g}. {n_subjects:Its|Their} counts are not completed, so "
    "{n_subjects:it contributes|they contribute} only the time that {n_subjects:it was|they were} "
    "seen.",
)


def ended_early(trial: FittedTrial, end: float) -> tuple[Flags, Flags]:
    """Flags for the subjects who left before the final visit, and for those who died before it."""
    seen = trial.panel.select(trial.subject >= 0)
    is_early = _known_until(trial, end) < end - _tolerance(seen, end)
    is_terminal = _is_terminal(trial)
    return is_early & ~is_terminal, is_early & is_terminal


def _largest(trial: FittedTrial, of_runs: np.ndarray) -> Floats:
    """Each subject's largest value over all of its runs, with those whose exposure is 0.

    The fitted study lacks those runs, although the subject was still in the trial during them.
    """
    is_in = trial.subject >= 0
    largest = np.zeros(len(trial.refit.study.subject_row))
    np.maximum.at(largest, trial.subject[is_in], of_runs[is_in])
    return largest


def _is_terminal(trial: FittedTrial) -> Flags:
    return _largest(trial, trial.panel.terminal) > 0


def _known_until(trial: FittedTrial, end: float) -> Floats:
    """The time up to which each subject's count is known, which is usually its last visit.

    In some trials each event is followed by a pause off risk, for which there is no row. A record
    that stops at an event is then complete if such a pause can reach the `end`.
    """
    panel = trial.panel
    last = _largest(trial, panel.last_visit)
    if (pause := time_off_risk(trial.refit.study)) == 0:
        return last
    at_event = panel.at_last_visit(panel.is_exact & (panel.count > 0))
    stops_at_event = _largest(trial, np.where(at_event, panel.last_visit, 0)) == last
    is_paused = stops_at_event & ~_is_terminal(trial) & (last + pause >= end * (1 - 1e-9))
    return np.where(is_paused, np.maximum(last, end), last)


def _tolerance(panel: Panel, end: float) -> float:
    """How long before the planned end a subject's last visit may be, and still be the final one."""
    gaps = np.bincount(panel.visit, panel.time - panel.since)
    gaps = gaps[~panel.is_exact[panel.is_visit]]
    half_gap = np.median(gaps) / 2 if len(gaps) else 0
    return float(np.clip(half_gap, 1e-9 * end, MOST_EARLY * end))


def _warn_of_deaths(trial: FittedTrial) -> None:
    """Warn if the terminal events bias the gamma frailty fit, which completes the counts."""
    study, fit = trial.refit.study, trial.refit.solution
    assert isinstance(fit, LikelihoodSolution)
    found = check_deaths_by_frailty(study, fit.curve, fit.frailty_variance, [FOR_SCENARIOS])
    warn(*map(trial.route.columns.renamed, cautions_of(found)))


def completion_of(
    trial: FittedTrial, arms: Arms, histories: CovariateHistories, end: float
) -> Completion:
    """Divide each subject's time up to `end` into what was watched and what must be filled in.

    The result depends on no fitted parameter, so it serves the study and all of its resamples.
    """
    study, panel, mean = trial.refit.study, trial.panel, trial.route.mean_function()
    has_left, has_died = ended_early(trial, end)
    if has_died.any():
        warn(TERMINAL_EVENTS_NOT_COMPLETED(n_subjects=int(has_died.sum()), end=end))
    _warn_of_deaths(trial)
    runs = np.flatnonzero(trial.subject >= 0)
    own = mean.covariates(trial.for_model(trial.table))[trial.row]
    stacked = np.vstack([*histories.covariates, own[runs]])
    distinct, cell = distinct_rows(stacked)
    reference, treated = np.split(cell[: 2 * len(histories.run)], 2)
    cell_of_run = np.zeros(len(panel), dtype=np.intp)
    cell_of_run[runs] = cell[2 * len(histories.run) :]

    def stretches(run: Ints, cell: Ints, start: Floats, stop: Floats) -> Stretches:
        stratum = trial.stratum_of(run)
        return Stretches(trial.subject[run], cell, start, stop, panel.exposure[run], stratum)

    watched = stretches(runs, cell_of_run[runs], panel.entry[runs], panel.last_visit[runs])
    is_shared = _is_shared(panel, end) & (trial.subject[panel.subject] >= 0)
    certain = np.where(is_shared | (panel.time > end), 0, panel.count)
    run = panel.subject[is_shared]
    intervals = stretches(run, cell_of_run[run], panel.since[is_shared], panel.time[is_shared])
    visit = np.unique(panel.visit[is_shared], return_inverse=True)[1]

    known = np.where(_is_terminal(trial), end, _known_until(trial, end))
    since = np.maximum(histories.start, known[histories.subject])
    goes_on = since < np.minimum(histories.stop, end)
    is_treated = arms.of_subject[histories.subject] == 1
    in_own_arm = np.where(is_treated, treated, reference)
    left = stretches(
        histories.run[goes_on], in_own_arm[goes_on], since[goes_on], histories.stop[goes_on]
    )
    # Otherwise one who left while off risk would have no more events under any assumption.
    resumed = _latest_exposure(panel, histories)[goes_on]
    left = replace(left, exposure=np.where(has_left[left.subject], resumed, left.exposure))
    whole = stretches(histories.run, treated, histories.start, histories.stop).until(end)
    cells = stacked[distinct]
    whitened = (cells - study.whitening.centre) @ study.whitening.to_raw
    return Completion(
        cells=cells,
        design=np.column_stack([np.ones(len(cells)), whitened]),
        total=study.by_subject(study.y.total),
        watched=watched,
        watched_by_end=watched.until(end),
        certain=panel.by_subject(certain)[runs],
        shared=SharedCounts(intervals, intervals.until(end), visit, panel.reported[is_shared]),
        left=left.until(end),
        left_reference=reference[goes_on],
        is_changed=(is_treated & has_left[histories.subject])[goes_on],
        # Adjusted means are for an exposure of 1.
        whole=replace(whole, exposure=np.ones(len(histories.run))),
        whole_reference=reference,
    )


def _latest_exposure(panel: Panel, histories: CovariateHistories) -> Floats:
    """For each piece of the histories, the last exposure above 0 up to then, or else 0."""
    exposure = pd.Series(panel.exposure[histories.run])
    series = np.cumsum(histories.start == 0)
    return exposure.where(exposure > 0).groupby(series).ffill().fillna(0).to_numpy()


def _is_shared(panel: Panel, end: float) -> Flags:
    """Mark the intervals whose visit's count must be divided in proportion to the fitted means.

    They belong to a visit that found events, and that either reports several intervals or reaches
    across the trial's planned `end`.
    """
    is_exact = panel.is_exact[panel.is_visit][panel.visit]
    has_several = np.bincount(panel.visit)[panel.visit] > 1
    crosses = (panel.since < end) & (panel.time > end)
    return (has_several | crosses) & (panel.reported > 0) & ~is_exact
