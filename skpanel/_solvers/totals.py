"""Poisson regression of one total per subject, and the groups without events that it reveals."""

import numpy as np

from .._utils.typing import Floats
from ..data._study import Study
from .cox import RiskSets
from .newton import Maximum
from .profile import Profile


def poisson_regression(
    Z: Floats, total: Floats, weight: Floats, start: Floats | None, tol: float, max_iter: int
) -> tuple[Maximum, float]:
    """The slopes, and the mean at Z = 0. The intercept is a baseline with one jump."""
    n = len(Z)
    one_time = RiskSets(np.zeros(1), np.arange(n), np.zeros(n, np.intp), total, np.zeros(n), weight)
    return Profile(Z, weight, one_time).maximise(start, tol, max_iter), one_time.jumps[0]


def constant_rate(study: Study) -> tuple[Maximum, Floats]:
    """A rough regression of the totals on the time that they span, and its fitted totals."""
    Z, length = study.whitening.Z, study.y.watched
    rates, weight = (
        (study.y.total / (length + 1e-300))[length > 0],
        (study.weight * length)[length > 0],
    )
    maximum, level = poisson_regression(Z[length > 0], rates, weight, None, 1e-3, 30)
    return maximum, level * length * np.exp(Z @ maximum.point)


def eventless_group(study: Study) -> str | None:
    """Name an infinite coefficient that shrinkage would hide behind a finite one."""
    Z, has_events = study.whitening.Z, study.y.total > 0
    among = Z[has_events] - Z[has_events].mean(axis=0)
    if np.linalg.eigvalsh(among.T @ among)[0] > 1e-9 * len(among):
        return None
    return poisson_regression(Z, 1.0 * has_events, study.weight, None, 1e-6, 100)[0].failure(study)
