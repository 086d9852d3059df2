"""Checks that the fitted baseline is known at the times for which a mean is asked."""

import numpy as np

from .._cautions import warn
from .._solvers.curves import Query
from ..base import FittedMean
from ..data._flat_table import Panel
from ..data._study import Study
from ._fitted_trial import FittedTrial

# A step baseline is read from the visits in this last share of the time, and needs so many.
SHORTLY, ENOUGH_VISITS = 0.2, 10


def check_baseline_reaches(trial: FittedTrial, mean: FittedMean, query: Query, name: str) -> None:
    """Refuse times that the baseline does not reach, and warn of those where it is unsteady."""
    latest, end = query.times.max(), trial.refit.study.y.time.max()
    if latest > end * (1 + 1e-9):
        past = f"{name} is {latest:g}, past the last visit of the study, at {end:g}."
        if mean.parametric_form is None:
            raise ValueError(
                f"{past} Give an earlier one, in the unit of y; or, to extrapolate, use a "
                "likelihood model with baseline='power' or 'constant'."
            )
        warn(f"{past} The answer rests on the baseline's form, which no data support that far.")
        return
    cure = "Choose a time of the visits, or a spline baseline."
    cautions = query.cautions(mean.curve, cure)
    if mean.curve.has_steps and latest > mean.horizon * (1 + 1e-9):
        cautions.append(
            f"Few subjects are seen after time {mean.horizon:g}, so a step baseline is unsteady "
            f"at {latest:g}. Choose an earlier time, or a spline baseline."
        )
    if mean.curve.has_steps and not cautions:
        times = query.times.max(axis=0)
        unseen = [time for time in times if not _is_seen(trial.refit.study, time)]
        if unseen:
            cautions.append(
                f"Few subjects are seen shortly before time {unseen[0]:g}, or no event is, so a "
                f"step baseline cannot be read there. {cure}"
            )
    warn(*cautions)


def _is_seen(study: Study[Panel], time: float) -> bool:
    """Whether some event was found by this time, and enough visits come shortly before it.

    An exact row watches its subject all the while, so any part of it counts as a visit.
    """
    panel, latest = study.y, time * (1 + 1e-9)
    earliest = time - SHORTLY * (time - panel.entry.min())
    if earliest >= time:
        return True
    seen_from = np.where(panel.is_exact, panel.since, panel.time)
    is_near = panel.is_visit & (seen_from <= latest) & (panel.time > earliest)
    enough = min(ENOUGH_VISITS, len(study.subject_row) / 10)
    return bool(is_near.sum() >= enough and panel.count[panel.time <= latest].any())
