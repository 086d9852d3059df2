"""The test of whether visits follow the counts, for models that add up cumulative counts.

In those models, a subject who is seen more often has more weight. Suppose that the number of visits
says nothing about a subject's counts, or says the same whatever its covariates. Then the
coefficients do not change when the subjects who are seen often are weighted down. This module makes
Hausman's test of that.
"""

from dataclasses import dataclass

import numpy as np

from ..._cautions import WarningKind
from ..._utils.arrays import safe_ratio, sum_at_risk, sum_by
from ..._utils.messages import Text
from ..._utils.typing import Floats, Ints
from ...data._flat_table import Panel
from ...data._study import Study
from ...exceptions import AssumptionWarning
from ..likelihood.totals import poisson_regression
from .counts import cumulative_counts
from .finding import LEVEL, SIZEABLE, Finding, in_words
from .frailty_fit import WITH_DEATHS, advised
from .score import linear_p_values, p_values
from .visits import ROUGH, raw_estimate

_ATTENDANCE_DEPENDS = (
    "How often subjects are seen depends on their counts and on {differing:list} ({p}), in a way "
    "that this model does not allow."
)
_USE_FRAILTY = "If visits follow the counts seen so far, use {estimator:GammaFrailtyRegressor}."
VISITS_AFTER_COUNTS = WarningKind(
    "visits-after-counts",
    AssumptionWarning,
    meaning="The number of a subject's visits depends on its counts, and differs with a covariate, "
    "as when the controls are recalled after a bad count. A model that adds up cumulative counts "
    "gives more weight to those who are seen often, so that covariate's coefficient is biased.",
    finding=_ATTENDANCE_DEPENDS + " That biases the coefficient of {columns:list} and its test.",
    cures=[_USE_FRAILTY, WITH_DEATHS],
)


def check_attendance(study: Study[Panel]) -> list[Finding]:
    """Test whether the coefficients change when frequent visitors are weighted down.

    A column is tested only if the number of visits differs with it. Its p-value is the larger of
    that for this difference and that for the change in its coefficient. For any other column, a
    wrong form of the mean would set the test off as often as visits that follow the counts would.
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
    unmoved = suspect.sum() * p_values(study, shift, as_seen.terms - if_even.terms)
    of_column = np.clip(unmoved, alike, 1)
    p_value = float(of_column.min())
    if p_value > LEVEL:
        return [Finding("visits", p_value)]

    differing, p = study.named(of_column <= LEVEL), in_words(p_value)
    errors = np.linalg.norm(as_seen.terms, axis=0)
    biased = (of_column <= LEVEL) & (np.abs(shift) > SIZEABLE * errors)
    if not biased.any():
        seen = Text(_ATTENDANCE_DEPENDS, differing=differing, p=p)
        return [Finding.harmless("visits", p_value, seen, differing)]
    columns = study.named(biased)
    advice = VISITS_AFTER_COUNTS(
        cures=[advised(study, _USE_FRAILTY)],
        columns=columns,
        differing=differing,
        p_value=p_value,
        p=p,
    )
    return [Finding("visits", p_value, True, advice)]


def _usual_visits(study: Study[Panel]) -> Floats:
    """The Nelson–Aalen estimate of the mean number of visits, by each subject's last visit."""
    panel, n_times = study.y, len(study.y.grid)
    exit = panel.at_last_visit(panel.cell + 1)
    visits = sum_by(panel.cell, study.weight[panel.subject], n_times)
    return np.append(0, np.cumsum(visits / sum_at_risk(exit, study.weight, n_times)))[exit]


def _evening_weights(n_visits: Ints, expected: Floats) -> Floats:
    """The weight (1 − 1/λ)ⁿ⁻¹ of each subject, who has n visits where λ are expected.

    If n is Poisson with a mean of λu, then n times this weight has the mean λu exp(−u). So subjects
    with a frailty u are reweighted in the same way for every λ. The simpler weight 1/n fails in
    that, because more subjects are never seen where λ is small.
    """
    return (1 - 1 / np.maximum(expected, 1)) ** np.maximum(n_visits - 1, 0)


@dataclass(frozen=True, eq=False)
class _Regression:
    coef: Floats
    # The independent terms whose squares add up to the variances of the coefficients.
    terms: Floats
    fitted: Floats


def _regression(study: Study[Panel], total: Floats | Ints, exposure: Floats) -> _Regression:
    """Fit a Poisson regression of each subject's total on its covariates, with this exposure."""
    Z, weight = study.whitening.Z, study.weight
    rate = safe_ratio(total, exposure)
    maximum, level = poisson_regression(Z, rate, weight * exposure, None, *ROUGH)
    fitted = level * exposure * np.exp(Z @ maximum.point)
    n_events = weight @ total
    scores = (Z - (weight * fitted) @ Z / n_events) * (total - fitted)[:, None]
    coef, terms = raw_estimate(study, maximum.point, scores @ maximum.inverse / n_events)
    return _Regression(coef, terms, fitted)
