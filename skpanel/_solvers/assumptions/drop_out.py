"""Tests of whether subjects leave the study because of their counts.

If they do not, the time at which a subject later leaves says nothing about its earlier counts. So
each test adds a measure of leaving to the fitted mean, and asks whether it explains anything.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ..._cautions import WarningKind
from ..._utils.messages import Text, joined
from ..._utils.typing import Floats
from ...data._flat_table import Panel
from ...data._study import Study
from ...exceptions import AssumptionWarning
from ..curves import MeanCurve
from ..likelihood.baselines.protocol import Baseline
from .counts import Counts, new_counts, time_off_risk, usual_interval
from .finding import LEVEL, SIZEABLE, Finding, in_words
from .frailty_fit import WITH_DEATHS, advised, shift_by_frailty
from .score import Scores, linear_p_values, roughly_fitted

# With more covariates, leaving is crossed only with their combination that best predicts it.
MOST_PRODUCTS = 6

_STAY_DEPENDS = (
    "How long subjects stay in the study depends on their counts{also} ({p}), which this model "
    "does not allow."
)
_UNUSUAL_LAST = (
    "Subjects tend to leave just after a count that is unusual for them ({p}), which this model "
    "does not allow."
)
_BIASES = " That biases the coefficient of {columns:list}{detail}."
_USE_FRAILTY = (
    "If subjects leave because of the counts seen so far, use {estimator:GammaFrailtyRegressor}."
)
INFORMATIVE_DROP_OUT = WarningKind(
    "informative-drop-out",
    AssumptionWarning,
    meaning="Subjects who leave early have higher or lower counts than those who stay, and leaving "
    "differs with a covariate. Those who remain are then not comparable, so that covariate's "
    "coefficient is biased.",
    finding=_STAY_DEPENDS + _BIASES,
    cures=[
        _USE_FRAILTY,
        WITH_DEATHS,
        "If they leave because of their own underlying rate, use "
        "{estimator:AugmentedEquationRegressor}.",
    ],
)
LEAVING_AFTER_COUNTS = WarningKind(
    "leaving-after-counts",
    AssumptionWarning,
    meaning="The last count of subjects who leave is high or low compared with their own earlier "
    "counts. The model lets leaving depend on a subject's underlying rate, but not on a count, so "
    "a coefficient is biased.",
    finding=_UNUSUAL_LAST + _BIASES,
    cures=[_USE_FRAILTY, WITH_DEATHS],
)
_SEEMS_ALIKE = (
    "Leaving does not clearly differ with any covariate, and if it is alike for all subjects it "
    "biases only the baseline. A small study can hide a difference, so compare the coefficients "
    "with another model's."
)


@dataclass(frozen=True, eq=False)
class _Leaving:
    """The score test of whether subjects who drop out early have unusual counts.

    It adds to the fitted mean a measure of how early each left, and that measure's products with
    the covariates.
    """

    # For each run, the time from its subject's last visit to the study's.
    missed: Floats
    # The measure and its products, as rows.
    added: Floats
    scores: Scores

    def p_value(self) -> float | None:
        """The p-value for the hypothesis that leaving is unrelated to the counts."""
        p_value = self.scores.test_last(len(self.added)).p_value
        study = self.scores.study
        if p_value is None or p_value > LEVEL or not study.names:
            return p_value
        # An effect that changes with time also gives those who leave early unusual counts.
        changing = _crossed_columns(study, self.missed - self.missed.mean())
        beside = Scores.of(study, self.scores.counts, self.added, changing)
        return max(p_value, beside.test_last(len(self.added)).p_value or 0)

    def alike(self) -> Floats:
        """For each column, the p-value for the hypothesis that leaving does not differ with it.

        Leaving can differ in its amount, or in how it is related to the counts.
        """
        how_much = linear_p_values(self.scores.study, self.missed)
        who = 2 * ndtr(-np.abs(self.scores.test_last(len(self.added) - 1).z))
        return np.minimum(2 * np.minimum(how_much, who), 1)


def check_drop_out(
    study: Study[Panel],
    counts: Callable[[], Counts],
    coef: Floats,
    baseline: Callable[[], Baseline],
) -> list[Finding]:
    """Test that drop-out is unrelated to the counts, as the Poisson likelihood assumes.

    It is a score test of adding to the model the time that a subject missed, and that time's
    products with X.
    """
    missed = _time_missed(study)
    if missed is None:
        return []
    added = _with_products(study, missed - missed.mean())
    leaving = _Leaving(missed, added, Scores.of(study, counts(), added))
    return _judged(leaving, leaving.p_value(), INFORMATIVE_DROP_OUT, _STAY_DEPENDS, coef, baseline)


def check_drop_out_by_totals(study: Study[Panel], coef: Floats) -> list[Finding]:
    """Test that drop-out is unrelated to the counts, for a model fitted to cumulative counts."""
    missed = _time_missed(study)
    if missed is None:
        return []
    leaving = _by_cumulative_counts(study, missed, coef)
    return _judged(leaving, leaving.p_value(), INFORMATIVE_DROP_OUT, _STAY_DEPENDS, coef)


def check_drop_out_is_alike(study: Study[Panel], coef: Floats | None = None) -> list[Finding]:
    """Test drop-out for a model that lets it follow a subject's rate, if it does so alike for all.

    Such a model is misled only if leaving both follows the counts and differs with a covariate, so
    the p-value is the larger of those two tests'. `coef` has the model's log mean ratios, if it
    estimates any.
    """
    missed = _time_missed(study)
    if missed is None:
        return []
    p = len(study.names)
    leaving = _by_cumulative_counts(study, missed, np.zeros(p) if coef is None else coef)
    p_value = leaving.p_value()
    if p_value is not None:
        p_value = max(p_value, min(p * float(leaving.alike().min()), 1))
    also = " and on their covariates"
    return _judged(leaving, p_value, INFORMATIVE_DROP_OUT, _STAY_DEPENDS, coef, also=also)


def check_last_counts(study: Study[Panel], curve: MeanCurve, coef: Floats | None) -> list[Finding]:
    """Test drop-out for a model that lets it follow a subject's own rate in any way.

    Given a subject's total, its counts should then say nothing about when it left. So the last
    count of a subject who misses a visit should match its expected share of that total.
    """
    missed = _time_missed(study)
    if missed is None:
        return []
    panel = study.y
    counts = new_counts(study, curve, variance=np.inf, cut=panel.at_last_visit(panel.since))
    left = _with_products(study, np.minimum(missed / usual_interval(study), 1))
    added = counts.after_cut(left)
    leaving = _Leaving(missed, added, Scores.of(study, counts, added))
    return _judged(leaving, leaving.p_value(), LEAVING_AFTER_COUNTS, _UNUSUAL_LAST, coef)


def check_leaving_within(study: Study[Panel], curve: MeanCurve, errors: Floats) -> list[Finding]:
    """Test whether the last counts of subjects who leave are unusual, in a fixed-effects model.

    It matters if a separate factor for those counts would move a coefficient by a sizeable part of
    its standard error, which is in `errors`.
    """
    missed = _time_missed(study)
    if missed is None:
        return []
    panel, usual = study.y, usual_interval(study)
    last = study.last_visit[study.subject]
    # The last row may end at an event, so a fixed length of time is used in its place.
    cut = np.clip(last - usual, panel.entry, panel.last_visit)
    counts = new_counts(study, curve, cut=cut)
    scores = Scores.of(study, counts, counts.after_cut(np.minimum(missed / usual, 1)[None]))
    p_value = scores.test_last(1).p_value
    if p_value is None:
        return []
    if p_value > LEVEL:
        return [Finding("drop-out", p_value)]
    p = in_words(p_value)
    shift = study.whitening.to_raw @ scores.step(0)[: len(errors)]
    moved = np.abs(shift) > SIZEABLE * errors
    if not moved.any():
        return [Finding.harmless("drop-out", p_value, Text(_UNUSUAL_LAST, p=p))]
    cures, columns = [advised(study, _USE_FRAILTY)], study.named(moved)
    advice = LEAVING_AFTER_COUNTS(cures=cures, columns=columns, detail="", p_value=p_value, p=p)
    return [Finding("drop-out", p_value, True, advice)]


def _time_missed(study: Study[Panel]) -> Floats | None:
    """For each row of the study, the time from its subject's last visit to the study's end.

    Any pause that follows events by design is taken off. The result is None if drop-out has no
    test: when nobody left, or when nobody was followed after an event, as in a study of survival.
    """
    last = study.last_visit[study.subject]
    end = last.max() - time_off_risk(study)
    eventful = study.y.count > 0
    if last[last > 0].min() > end * (1 - 1e-9):
        return None
    if (study.y.time[eventful] == last[study.y.subject[eventful]]).all():
        return None
    return np.maximum(end - last, 0)


def _with_products(study: Study[Panel], leaving: Floats) -> Floats:
    """Stack `leaving`, a measure of early drop-out, on its products with the covariates.

    Each variable is a row of the result, on a scale near 1.
    """
    leaving = leaving / np.abs(leaving).max()
    return np.vstack([leaving, _crossed_columns(study, leaving) * leaving])


def _crossed_columns(study: Study[Panel], leaving: Floats) -> Floats:
    """The standardised covariates, as rows, whose interactions with drop-out are tested.

    If they are many, it is only their linear combination that best predicts `leaving`, a measure of
    early drop-out.
    """
    whitening = study.whitening
    if len(study.names) <= MOST_PRODUCTS:
        return ((study.X - whitening.centre) / whitening.scale).T
    slopes = (study.weight * leaving / np.abs(leaving).max()) @ whitening.Z / study.weight.sum()
    return (whitening.Z @ slopes)[None]


def _by_cumulative_counts(study: Study[Panel], missed: Floats, coef: Floats) -> _Leaving:
    """Set up the score test of drop-out, in a working model of the cumulative counts.

    `missed` has each subject's time from its last visit to the study's end. The working model
    starts from `coef`.
    """
    added = _with_products(study, missed - missed.mean())
    return _Leaving(missed, added, roughly_fitted(study, coef, added))


def _judged(
    leaving: _Leaving,
    p_value: float | None,
    kind: WarningKind,
    seen_template: str,
    coef: Floats | None,
    baseline: Callable[[], Baseline] | None = None,
    also: str = "",
) -> list[Finding]:
    """Turn the p-value of a test of drop-out into a finding, with advice if it is significant.

    The finding matters if adding a gamma frailty moves the coefficient of a covariate with which
    drop-out differs. `kind` is the warning that is then given, and `seen_template` is its first
    sentence. That is also used alone, for a fault that does not matter.
    """
    if p_value is None:
        return []
    if p_value > LEVEL:
        return [Finding("drop-out", p_value)]
    study, p = leaving.scores.study, in_words(p_value)
    seen = Text(seen_template, also=also, p=p)
    cures = [cure for cure in kind.cures if cure != WITH_DEATHS]
    if study.lifetimes is not None:
        cures = [WITH_DEATHS]
    if not study.names or not (suspect := leaving.alike() <= LEVEL).any():
        effect = _SEEMS_ALIKE if study.names else "That can bias the baseline."
        return [Finding("drop-out", p_value, False, joined([seen, effect, *map(Text, cures)]))]
    shift = shift_by_frailty(study, suspect, baseline)
    if shift is None:
        return [Finding.harmless("drop-out", p_value, seen, study.named(suspect))]
    columns = [study.names[shift.column]]
    # The gamma frailty's coefficient is no yardstick where those who leave have died.
    detail = shift.detail(coef if study.lifetimes is None else None)
    advice = kind(cures=cures, columns=columns, detail=detail, also=also, p_value=p_value, p=p)
    return [Finding("drop-out", p_value, True, advice)]
