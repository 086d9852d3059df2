"""Poisson regression of one total per subject, and the groups without events that it reveals."""

import numpy as np

from .._utils.typing import Floats
from ..data._study import Study
from .newton import Maximum, newton

# The weight of a run that shares a count with another, and so has no total of its own.
SHARED = 1e-3


def poisson_regression(
    Z: Floats, total: Floats, weight: Floats, start: Floats | None, tol: float, max_iter: int
) -> tuple[Maximum, float]:
    """The slopes, and the mean at Z = 0, which is profiled out."""
    columns, events = np.ascontiguousarray(Z.T), weight @ total
    observed, size = columns @ (weight * total) / events, np.nan

    def objective(b: Floats) -> tuple[float, Floats, Floats]:
        nonlocal size
        risk = weight * np.exp(b @ columns)
        size = risk.sum()
        mean = columns @ risk / size
        centred = columns - mean[:, None]
        return observed @ b - np.log(size), observed - mean, (centred * risk) @ centred.T / size

    maximum = newton(objective, np.zeros(len(columns)) if start is None else start, tol, max_iter)
    return maximum, float(events / size)


def constant_rate(study: Study) -> tuple[Maximum, Floats]:
    """A rough regression of the totals on the time that they span, and its fitted totals."""
    panel, Z, length = study.y, study.whitening.Z, study.y.watched
    weight = study.weight * length
    if not panel.is_visit.all():
        weight[panel.subject[np.bincount(panel.visit)[panel.visit] > 1]] *= SHARED
    maximum, level = poisson_regression(Z, panel.total / (length + 1e-300), weight, None, 1e-3, 30)
    return maximum, level * length * np.exp(Z @ maximum.point)


def eventless_group(study: Study) -> str | None:
    """Name an infinite coefficient that shrinkage would hide behind a finite one."""
    Z, has_events = study.whitening.Z, study.y.total > 0
    among = Z[has_events] - Z[has_events].mean(axis=0)
    if np.linalg.eigvalsh(among.T @ among)[0] > 1e-9 * len(among):
        return None
    return poisson_regression(Z, 1.0 * has_events, study.weight, None, 1e-6, 100)[0].failure(study)
