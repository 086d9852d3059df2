"""Whether a covariate responds to earlier counts. If not, its next value cannot explain them."""

from collections.abc import Callable

import numpy as np

from ..._utils.arrays import safe_ratio
from ...data._flat_table import Panel
from ...data._study import Study
from ..curves import MeanCurve
from ..likelihood.baselines.protocol import Baseline
from .counts import new_counts, time_off_risk, usual_interval
from .finding import LEVEL, Finding, in_words
from .frailty_fit import shift_by_frailty
from .score import Scores


def check_feedback(
    study: Study[Panel], curve: MeanCurve, baseline: Callable[[], Baseline]
) -> list[Finding]:
    """Add each covariate's coming change, over the length of one usual interval before it.

    With regular visits that is its value in the next interval. Unlike "the last interval", it does
    not depend on where events happen to end the rows.
    """
    panel = study.y
    goes_on = np.append(np.diff(panel.series) == 0, False)
    # A pause after an event hides when a covariate changed, and ties the changes to the counts.
    if not goes_on.any() or time_off_risk(panel) > 0:
        return []
    change = np.where(goes_on[:, None], np.roll(study.X, -1, axis=0) - study.X, 0)
    changing = np.flatnonzero(change.any(axis=0))
    if len(changing) == 0:
        return []
    cut = np.maximum(panel.last_visit - usual_interval(panel), panel.entry)
    counts = new_counts(study, curve, cut=cut)
    added = counts.after_cut((change / study.whitening.scale).T[changing])
    # Only what has a next interval is compared. Whether there is one is a matter of drop-out.
    has_next = np.concatenate([goes_on, np.ones(len(counts.run) - len(panel), dtype=bool)])
    weight = has_next * counts.expected.sum(axis=0) * study.weight[counts.run]
    added -= np.outer(safe_ratio(added @ weight, float(weight.sum())), has_next)
    test = Scores.of(study, counts, added).test_last(len(added))
    if test.p_value is None:
        return []
    if test.p_value > LEVEL:
        return [Finding("feedback", test.p_value)]
    k = np.abs(test.z).argmax()
    seen = (
        f"{study.names[changing[k]]!r} tends to {'rise' if test.z[k] > 0 else 'fall'} after high "
        f"counts ({in_words(test.p_value)}), and this model needs covariates that do not respond "
        "to a subject's counts, lagged or not."
    )
    if study.is_within_subjects:
        advice = (
            f"{seen} That biases a comparison within subjects. GammaFrailtyRegressor holds if "
            "covariates respond only to the counts that were seen, and not to a subject's own rate."
        )
        return [Finding("feedback", test.p_value, True, advice)]
    suspect = np.arange(len(study.names)) == changing[k]
    shift = shift_by_frailty(study, suspect, baseline)
    if shift is None:
        return [Finding.harmless("feedback", test.p_value, seen, study.listed(suspect))]
    cure = (
        "GammaFrailtyRegressor holds if covariates respond only to the counts that were seen, and "
        "FixedEffectsRegressor() if they follow only a lasting trait of the subject."
    )
    advice = f"{seen} {shift.described(study.names, curve.coef)} {cure}"
    return [Finding("feedback", test.p_value, True, advice)]
