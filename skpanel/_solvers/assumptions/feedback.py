"""The test of whether a covariate responds to a subject's earlier counts.

If it does not, its next value says nothing about the counts so far.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._cautions import WarningKind
from ..._utils.arrays import safe_ratio
from ..._utils.messages import Text
from ...data._flat_table import Panel
from ...data._study import Study
from ...exceptions import AssumptionWarning
from ..curves import MeanCurve
from ..likelihood.baselines.protocol import Baseline
from .counts import new_counts, time_off_risk, usual_interval
from .finding import LEVEL, Finding, in_words
from .frailty_fit import WITH_DEATHS, advised, shift_by_frailty
from .score import Scores

_RESPONDS = (
    "{column!r} tends to {direction} after high counts ({p}), and this model needs covariates that "
    "do not respond to a subject's counts, lagged or not."
)
_USE_FRAILTY = (
    "If covariates respond only to the counts that were seen, and not to a subject's underlying "
    "rate, use {estimator:GammaFrailtyRegressor}."
)
_USE_FIXED_EFFECTS = (
    "If they follow only a lasting trait of the subject, use {estimator:FixedEffectsRegressor}."
)
_NOT_FREQUENCIES = (
    "If the weights are sampling weights, and not numbers of identical subjects, this may be "
    "chance: set {argument:weight_type='probability'}."
)
FEEDBACK = WarningKind(
    "feedback",
    AssumptionWarning,
    meaning="A covariate that changes over time responds to the subject's earlier counts, as when "
    "a dose is raised after a bad month. Its coefficient then mixes that response with the "
    "covariate's effect.",
    finding=_RESPONDS + " That biases the coefficient of {column!r}{detail}.",
    cures=[_USE_FRAILTY, WITH_DEATHS, _USE_FIXED_EFFECTS, _NOT_FREQUENCIES],
)


def check_feedback(
    study: Study[Panel], curve: MeanCurve, baseline: Callable[[], Baseline]
) -> list[Finding]:
    """Test whether the counts in the time before a covariate changes are related to that change.

    Each change is added to the mean as a column, over one usual interval before it happens. With
    regular visits, that amounts to adding the covariate's value in the next interval. A fixed
    length is used because the length of the last row may depend on when an event ended it.
    """
    panel = study.y
    goes_on = np.append(np.diff(panel.series) == 0, False)
    # A pause after an event hides when a covariate changed, and ties the changes to the counts.
    if not goes_on.any() or time_off_risk(study) > 0:
        return []
    change = np.where(goes_on[:, None], np.roll(study.X, -1, axis=0) - study.X, 0)
    changing = np.flatnonzero(change.any(axis=0))
    if len(changing) == 0:
        return []
    cut = np.maximum(panel.last_visit - usual_interval(study), panel.entry)
    counts = new_counts(study, curve, cut=cut)
    added = counts.after_cut((change / study.whitening.scale).T[changing])
    # Only rows with a next interval are compared, since the lack of one is a matter of drop-out.
    has_next = np.concatenate([goes_on, np.ones(len(counts.run) - len(panel), dtype=bool)])
    weight = has_next * counts.expected.sum(axis=0) * study.weight[counts.run]
    added -= np.outer(safe_ratio(added @ weight, float(weight.sum())), has_next)
    test = Scores.of(study, counts, added).test_last(len(added))
    if test.p_value is None:
        return []
    if test.p_value > LEVEL:
        return [Finding("feedback", test.p_value)]
    k = np.abs(test.z).argmax()
    facts: dict[str, Any] = {
        "column": study.names[changing[k]],
        "direction": "rise" if test.z[k] > 0 else "fall",
        "p_value": test.p_value,
        "p": in_words(test.p_value),
    }
    # Weights that are wrongly taken for frequencies repeat each subject's luck.
    of_weights = [_NOT_FREQUENCIES] if study.groups is None and study.copies.max() > 1 else []
    if study.is_within_subjects:
        detail = ", which comes from a comparison within subjects"
        advice = FEEDBACK(cures=[advised(study, _USE_FRAILTY), *of_weights], detail=detail, **facts)
        return [Finding("feedback", test.p_value, True, advice)]
    suspect = np.arange(len(study.names)) == changing[k]
    shift = shift_by_frailty(study, suspect, baseline)
    if shift is None:
        seen = Text(_RESPONDS, **facts)
        return [Finding.harmless("feedback", test.p_value, seen, study.named(suspect))]
    cures = [advised(study, _USE_FRAILTY), _USE_FIXED_EFFECTS, *of_weights]
    advice = FEEDBACK(cures=cures, detail=shift.detail(curve.coef), **facts)
    return [Finding("feedback", test.p_value, True, advice)]
