"""Poisson regression of one total per subject, and the groups without events that it reveals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._cautions import Caution
from ..._utils.arrays import cross_products, safe_ratio
from ..._utils.typing import Floats
from ...data._flat_table import Panel
from ...data._study import Study
from ..newton import Maximum, climb

# A run that shares a count with another has no total of its own, so its weight is cut by this.
SHARED = 1e-3


@dataclass(frozen=True)
class _TotalsEvaluation:
    """The Poisson log likelihood of the totals, per event, with the intercept profiled out."""

    value: float
    score: Floats
    information: Floats
    # S = Σ w exp(z'b)
    total_risk: float
    warm_start: None = None


def poisson_regression(
    Z: Floats,
    total: Floats,
    weight: Floats,
    start: Floats | None,
    tol: float,
    max_iter: int,
    gram: Callable[[Floats], Floats] | None = None,
) -> tuple[Maximum, float]:
    """Fit the slopes b and the level λ of E N = λ exp(z'b), for Z of shape (n, p).

    The best level is Σ w N / S, with S = Σ w exp(z'b). What is left, per event, is z̄'b − log S,
    where z̄ is the mean of z over the events. Its information is the variance of z under the risks.
    `gram`, if given, is a faster way to compute Σ weight z z' from the weights.
    """
    covariates = np.ascontiguousarray(Z.T)
    gram = gram or partial(cross_products, covariates)
    n_events = weight @ total
    observed = covariates @ (weight * total) / n_events

    def evaluate(coef: Floats, _: None) -> _TotalsEvaluation:
        risk = weight * np.exp(coef @ covariates)
        total_risk = risk.sum()
        expected = covariates @ risk / total_risk
        return _TotalsEvaluation(
            value=observed @ coef - np.log(total_risk),
            score=observed - expected,
            information=gram(risk / total_risk) - np.outer(expected, expected),
            total_risk=total_risk,
        )

    start = np.zeros(len(covariates)) if start is None else start
    maximum, found = climb(evaluate, start, None, tol, max_iter)
    return maximum, float(n_events / found.total_risk)


def constant_rate(study: Study[Panel]) -> tuple[Maximum, Floats]:
    """Roughly fit a Poisson regression whose rate is constant in time.

    Return its maximum, and the fitted total of each row of the panel.
    """
    panel, Z = study.y, study.whitening.Z
    length = panel.watched
    weight = study.weight * length
    if not panel.is_visit.all():
        shares_a_visit = np.bincount(panel.visit)[panel.visit] > 1
        weight[panel.subject[shares_a_visit]] *= SHARED
    rate = safe_ratio(panel.total, length)
    maximum, level = poisson_regression(Z, rate, weight, None, 1e-3, 30, study.whitening.gram)
    return maximum, level * length * np.exp(Z @ maximum.point)


def eventless_group(study: Study[Panel]) -> Caution | None:
    """The warning of an infinite coefficient, if the covariates single out a group without events.

    It is for models whose own estimate would be finite even then, and so would hide the problem.
    """
    Z, has_events = study.whitening.Z, study.y.total > 0
    among = Z[has_events] - Z[has_events].mean(axis=0)
    if np.linalg.eigvalsh(among.T @ among)[0] > 1e-9 * len(among):
        return None
    maximum, _ = poisson_regression(Z, has_events.astype(float), study.weight, None, 1e-6, 100)
    return maximum.failure(study)
