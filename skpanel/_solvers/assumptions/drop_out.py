"""Whether leaving follows the counts. If it does not, the future cannot explain the past."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ..._utils.typing import Floats
from ...data._flat_table import Panel
from ...data._study import Study
from ..curves import MeanCurve
from ..likelihood.baselines.protocol import Baseline
from .counts import Counts, cumulative_counts, new_counts, time_off_risk, usual_interval
from .finding import LEVEL, SIZEABLE, Finding, in_words
from .frailty_fit import shift_by_frailty
from .score import Scores, linear_p_values

# With more covariates, leaving is crossed only with their combination that best predicts it.
MOST_PRODUCTS = 6
# The working model is fitted until Newton's step changes the log means by less than this.
CLOSE = 0.15

_STAY_DEPENDS = "How long subjects stay in the study depends on their counts"
_UNUSUAL_LAST = "Subjects tend to leave just after a count that is unusual for them"
_FRAILTY_HOLDS = "GammaFrailtyRegressor holds if subjects leave because of the counts seen so far"
_EITHER_MAY_HOLD = (
    f"{_FRAILTY_HOLDS}, and AugmentedEquationRegressor if they leave because of their own rate."
)
_SEEMS_ALIKE = (
    "Leaving that is alike for all biases only the baseline, and it does not clearly differ with "
    "any covariate. A small study can hide that, so compare the coefficients with another model's."
)


@dataclass(frozen=True, eq=False)
class _Leaving:
    """The scores of a measure of leaving, and of its products with the covariates."""

    # For each run, the time from its subject's last visit to the study's.
    missed: Floats
    # The measure and its products, as rows.
    added: Floats
    scores: Scores

    def p_value(self) -> float | None:
        """That leaving has no link with the counts."""
        p_value = self.scores.test_last(len(self.added)).p_value
        study = self.scores.study
        if p_value is None or p_value > LEVEL or not study.names:
            return p_value
        # An effect that changes with time also gives those who leave early unusual counts.
        changing = _crossed_columns(study, self.missed - self.missed.mean())
        beside = Scores.of(study, self.scores.counts, self.added, changing)
        return max(p_value, beside.test_last(len(self.added)).p_value or 0)

    def alike(self) -> Floats:
        """For each column, the p-value that neither leaving nor that link differs with it."""
        how_much = linear_p_values(self.scores.study, self.missed)
        who = 2 * ndtr(-np.abs(self.scores.test_last(len(self.added) - 1).z))
        return np.minimum(2 * np.minimum(how_much, who), 1)


def check_drop_out(
    study: Study[Panel],
    counts: Callable[[], Counts],
    coef: Floats,
    baseline: Callable[[], Baseline],
) -> list[Finding]:
    """For the Poisson likelihood: add the time that a subject missed, and its products with X."""
    missed = _time_missed(study)
    if missed is None:
        return []
    added = _with_products(study, missed - missed.mean())
    leaving = _Leaving(missed, added, Scores.of(study, counts(), added))
    return _judged(leaving, leaving.p_value(), _STAY_DEPENDS, _EITHER_MAY_HOLD, coef, baseline)


def check_drop_out_by_totals(study: Study[Panel], coef: Floats) -> list[Finding]:
    """Likewise, for an estimating equation in the cumulative counts."""
    missed = _time_missed(study)
    if missed is None:
        return []
    leaving = _by_cumulative_counts(study, missed, coef)
    return _judged(leaving, leaving.p_value(), _STAY_DEPENDS, _EITHER_MAY_HOLD, coef)


def check_drop_out_is_alike(study: Study[Panel], coef: Floats | None = None) -> list[Finding]:
    """For a model that lets leaving follow a subject's rate, in one way whatever its covariates.

    It is misled if leaving both follows the counts and differs with a covariate, so the p-value
    is the larger of those two tests'. `coef` has its log mean ratios, if it gives any.
    """
    missed = _time_missed(study)
    if missed is None:
        return []
    p = len(study.names)
    leaving = _by_cumulative_counts(study, missed, np.zeros(p) if coef is None else coef)
    p_value = leaving.p_value()
    if p_value is not None:
        p_value = max(p_value, min(p * float(leaving.alike().min()), 1))
    seen = f"{_STAY_DEPENDS} and on their covariates"
    return _judged(leaving, p_value, seen, _EITHER_MAY_HOLD, coef)


def check_last_counts(study: Study[Panel], curve: MeanCurve, coef: Floats | None) -> list[Finding]:
    """For a model that lets leaving follow a subject's own rate in any way.

    Given its total, a subject's counts then say nothing of when it left. So the last count of one
    who misses a visit is no higher than its share.
    """
    missed = _time_missed(study)
    if missed is None:
        return []
    panel = study.y
    counts = new_counts(study, curve, variance=np.inf, cut=panel.at_last_visit(panel.since))
    left = _with_products(study, np.minimum(missed / usual_interval(panel), 1))
    added = counts.after_cut(left)
    leaving = _Leaving(missed, added, Scores.of(study, counts, added))
    return _judged(leaving, leaving.p_value(), _UNUSUAL_LAST, f"{_FRAILTY_HOLDS}.", coef)


def check_leaving_within(study: Study[Panel], curve: MeanCurve, errors: Floats) -> list[Finding]:
    """Likewise, for a comparison within subjects, whose coefficients have these `errors`.

    It matters if a factor of their own for those last counts would move a coefficient.
    """
    missed = _time_missed(study)
    if missed is None:
        return []
    panel, usual = study.y, usual_interval(study.y)
    last = study.last_visit[study.subject]
    # A row that ends at an event is no fixed stretch of time.
    cut = np.clip(last - usual, panel.entry, panel.last_visit)
    counts = new_counts(study, curve, cut=cut)
    scores = Scores.of(study, counts, counts.after_cut(np.minimum(missed / usual, 1)[None]))
    p_value = scores.test_last(1).p_value
    if p_value is None:
        return []
    if p_value > LEVEL:
        return [Finding("drop-out", p_value)]
    seen = f"{_UNUSUAL_LAST} ({in_words(p_value)}), which this model does not allow."
    shift = study.whitening.to_raw @ scores.step(0)[: len(errors)]
    moved = np.abs(shift) > SIZEABLE * errors
    if not moved.any():
        return [Finding.harmless("drop-out", p_value, seen)]
    advice = f"{seen} That biases the coefficient of {study.listed(moved)}. {_FRAILTY_HOLDS}."
    return [Finding("drop-out", p_value, True, advice)]


def _time_missed(study: Study[Panel]) -> Floats | None:
    """For each run, from its subject's last visit to the study's, less any pause after events.

    None if nobody left, or nobody was followed after an event: that is a study of survival.
    """
    last = study.last_visit[study.subject]
    end = last.max() - time_off_risk(study.y)
    eventful = study.y.count > 0
    if last[last > 0].min() > end * (1 - 1e-9):
        return None
    if (study.y.time[eventful] == last[study.y.subject[eventful]]).all():
        return None
    return np.maximum(end - last, 0)


def _with_products(study: Study[Panel], leaving: Floats) -> Floats:
    """It and its products with the covariates, as rows, on a scale near 1."""
    leaving = leaving / np.abs(leaving).max()
    return np.vstack([leaving, _crossed_columns(study, leaving) * leaving])


def _crossed_columns(study: Study[Panel], leaving: Floats) -> Floats:
    """The covariates as rows or, if they are many, their combination that predicts leaving."""
    whitening = study.whitening
    if len(study.names) <= MOST_PRODUCTS:
        return ((study.X - whitening.centre) / whitening.scale).T
    slopes = (study.weight * leaving / np.abs(leaving).max()) @ whitening.Z / study.weight.sum()
    return (whitening.Z @ slopes)[None]


def _by_cumulative_counts(study: Study[Panel], missed: Floats, coef: Floats) -> _Leaving:
    """A score test is freed of the errors of the other parameters only while those are small."""
    counts = cumulative_counts(study, coef)
    added = _with_products(study, missed - missed.mean())
    for _ in range(20):
        scores = Scores.of(study, counts, added)
        step = scores.step(len(added))[: len(coef)]
        if step @ step < CLOSE**2:
            break
        change = study.whitening.Z @ step
        counts = counts.refitted(np.exp(change / max(1, np.abs(change).max() / 2)), study.weight)
    return _Leaving(missed, added, scores)


def _judged(
    leaving: _Leaving,
    p_value: float | None,
    seen: str,
    cure: str,
    coef: Floats | None,
    baseline: Callable[[], Baseline] | None = None,
) -> list[Finding]:
    if p_value is None:
        return []
    if p_value > LEVEL:
        return [Finding("drop-out", p_value)]
    seen = f"{seen} ({in_words(p_value)}), which this model does not allow."
    study = leaving.scores.study
    if not study.names:
        return [Finding("drop-out", p_value, False, f"{seen} That can bias the baseline. {cure}")]
    suspect = leaving.alike() <= LEVEL
    if not suspect.any():
        return [Finding("drop-out", p_value, False, f"{seen} {_SEEMS_ALIKE} {cure}")]
    shift = shift_by_frailty(study, suspect, baseline)
    if shift is None:
        return [Finding.harmless("drop-out", p_value, seen, study.listed(suspect))]
    advice = f"{seen} {shift.described(study.names, coef)} {cure}"
    return [Finding("drop-out", p_value, True, advice)]
