"""Whether visits follow the counts, for the models that add up a subject's cumulative counts.

A subject who is seen more often weighs more in those. If that says nothing of its counts, or says
the same whatever its covariates, the coefficients stay when those who are seen often are weighted
down. This is Hausman's test of that.
"""

from dataclasses import dataclass

import numpy as np

from ..._utils.arrays import safe_ratio, sum_at_risk, sum_by
from ..._utils.typing import Floats, Ints
from ...data._flat_table import Panel
from ...data._study import Study
from ..likelihood.totals import poisson_regression
from .counts import cumulative_counts
from .finding import LEVEL, SIZEABLE, Finding, in_words
from .score import linear_p_values, p_values
from .visits import ROUGH, raw_estimate


def check_attendance(study: Study[Panel]) -> list[Finding]:
    """Only columns with which the number of visits differs are tested, and the larger p is given.

    The others would show a wrong form of the mean as often as this fault.
    """
    n_visits, usual = study.y.n_visits, _usual_visits(study)
    if not study.names or np.abs(n_visits - usual).max() < 1e-6:
        return []
    # Bonferroni's bound allows for the number of columns.
    alike = np.minimum(len(study.names) * linear_p_values(study, n_visits - usual), 1)
    suspect = alike <= LEVEL
    if not suspect.any():
        return [Finding("visits", float(alike.min()))]

    evened = _evening_weights(n_visits, _regression(study, n_visits, usual).fitted)
    counts = cumulative_counts(study, np.zeros(len(study.names)))
    total, mean = counts.observed.sum(axis=0), counts.expected.sum(axis=0)
    as_seen = _regression(study, total, mean)
    if_even = _regression(study, total * evened, mean * evened)
    shift = as_seen.coef - if_even.coef
    unmoved = suspect.sum() * p_values(shift, as_seen.terms - if_even.terms)
    of_column = np.clip(unmoved, alike, 1)
    p_value = float(of_column.min())
    if p_value > LEVEL:
        return [Finding("visits", p_value)]

    differing = study.listed(of_column <= LEVEL)
    seen = (
        f"How often subjects are seen depends on their counts and on {differing} "
        f"({in_words(p_value)}), in a way that this model does not allow."
    )
    errors = np.linalg.norm(as_seen.terms, axis=0)
    biased = (of_column <= LEVEL) & (np.abs(shift) > SIZEABLE * errors)
    if not biased.any():
        return [Finding.harmless("visits", p_value, seen, differing)]
    advice = (
        f"{seen} That biases the coefficient of {study.listed(biased)} and its test. "
        "GammaFrailtyRegressor holds if visits follow the counts seen so far."
    )
    return [Finding("visits", p_value, True, advice)]


def _usual_visits(study: Study[Panel]) -> Floats:
    """Nelson and Aalen's mean number of visits, at each subject's last."""
    panel, n_times = study.y, len(study.y.grid)
    exit = panel.at_last_visit(panel.cell + 1)
    visits = sum_by(panel.cell, study.weight[panel.subject], n_times)
    return np.append(0, np.cumsum(visits / sum_at_risk(exit, study.weight, n_times)))[exit]


def _evening_weights(n_visits: Ints, expected: Floats) -> Floats:
    """(1 − 1/λ)ⁿ⁻¹, for n visits where λ are expected.

    If n is Poisson with a mean of λu, n times this has the mean λu exp(−u), so a frailty u is
    reweighted alike for every λ. With 1/n it is not, as more are never seen where λ is small.
    """
    return (1 - 1 / np.maximum(expected, 1)) ** np.maximum(n_visits - 1, 0)


@dataclass(frozen=True, eq=False)
class _Regression:
    coef: Floats
    # The independent terms of their variance.
    terms: Floats
    fitted: Floats


def _regression(study: Study[Panel], total: Floats | Ints, exposure: Floats) -> _Regression:
    """The Poisson regression of a total for each subject."""
    Z, weight = study.whitening.Z, study.weight
    rate = safe_ratio(total, exposure)
    maximum, level = poisson_regression(Z, rate, weight * exposure, None, *ROUGH)
    fitted = level * exposure * np.exp(Z @ maximum.point)
    n_events = weight @ total
    scores = (Z - (weight * fitted) @ Z / n_events) * (total - fitted)[:, None]
    coef, terms = raw_estimate(study, maximum.point, scores @ maximum.inverse / n_events)
    return _Regression(coef, terms, fitted)
