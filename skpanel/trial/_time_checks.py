"""Checks that the fitted baseline is known at the times for which a mean is asked."""

import numpy as np

from .._cautions import WarningKind, warn
from .._solvers.curves import CHOOSE_VISIT_TIME, EXTRAPOLATED_BASELINE, Query
from .._utils.messages import Either, Text
from ..base import FittedMean
from ..data._flat_table import Panel
from ..data._study import Study
from ..exceptions import (
    ExtrapolationWarning,
)
from ._fitted_trial import FittedTrial

# A step baseline at time t is trusted if the last fifth of the time before t has ten visits. A
# study of under 100 subjects needs only one for every ten subjects.
SHORTLY, ENOUGH_VISITS = 0.2, 10

EARLIER_TIME = "Choose an earlier time, or a spline baseline."
UNSTEADY_BASELINE = WarningKind(
    "unsteady-baseline",
    ExtrapolationWarning,
    meaning="A step baseline is estimated only at the visits. At the time that was asked for, most "
    "subjects have left, or few were seen shortly before, or no event has been found yet. The "
    "means at that time may be far off.",
    finding="Few subjects are seen {when}, so a step baseline is unsteady at {time:g}.",
    cures=[EARLIER_TIME, CHOOSE_VISIT_TIME],
)
PAST_THE_STUDY = Either(
    "{name} is {time:g}, past the last visit of the study, at {last_visit:g}. Give an earlier one, "
    "in the unit of y; or, to extrapolate, use a likelihood model with baseline='power' or "
    "'constant'.",
    "{name} is {time:g}, past the last visit of the study, at {last_visit:g}. Give an earlier one, "
    "in the unit of --time; or, to extrapolate, use a likelihood model with --param baseline=power "
    "or constant.",
)


def check_baseline_reaches(trial: FittedTrial, mean: FittedMean, query: Query, name: Text) -> None:
    """Refuse times that the baseline does not reach, and warn of those where it is unsteady.

    `name` is what the messages call the argument that gave the times.
    """
    latest, end = float(query.times.max()), float(trial.refit.study.y.time.max())
    if latest > end * (1 + 1e-9):
        if mean.parametric_form is None:
            raise ValueError(Text(PAST_THE_STUDY, name=name, time=latest, last_visit=end))
        warn(EXTRAPOLATED_BASELINE(name=name, time=latest, last_visit=end))
        return
    cautions = query.cautions(mean.curve, CHOOSE_VISIT_TIME)
    if mean.curve.has_steps and latest > mean.horizon * (1 + 1e-9):
        when = Text("after time {horizon:g}", horizon=float(mean.horizon))
        cautions.append(UNSTEADY_BASELINE(when=when, time=latest, cures=[EARLIER_TIME]))
    if mean.curve.has_steps and not cautions:
        times = query.times.max(axis=0).tolist()
        if unseen := [time for time in times if not _is_seen(trial.refit.study, time)]:
            when = Text("shortly before time {time:g}, or no event is", time=unseen[0])
            cautions.append(UNSTEADY_BASELINE(when=when, time=unseen[0], cures=[CHOOSE_VISIT_TIME]))
    warn(*cautions)


def _is_seen(study: Study[Panel], time: float) -> bool:
    """Whether some event was found by this time, and enough visits come shortly before it.

    A row of exact event times watches its subject throughout, so any part of it counts as a visit.
    """
    panel, latest = study.y, time * (1 + 1e-9)
    earliest = time - SHORTLY * (time - panel.entry.min())
    if earliest >= time:
        return True
    seen_from = np.where(panel.is_exact, panel.since, panel.time)
    is_near = panel.is_visit & (seen_from <= latest) & (panel.time > earliest)
    enough = min(ENOUGH_VISITS, len(study.subject_row) / 10)
    return bool(is_near.sum() >= enough and panel.count[panel.time <= latest].any())
