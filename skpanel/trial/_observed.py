"""Each arm's counts as they were seen, beside those that its adjusted mean implies."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._solvers.adjusted.course import Window
from .._utils.arrays import safe_ratio, sum_by
from .._utils.typing import Flags, Floats
from ..summaries._describe import times_of
from ._standardised import Quantity, Standardised

# A gap between observed and expected events matters if it is over this share of the arm's events,
# and is significant at this level.
SIZEABLE, LEVEL = 0.1, 0.05


def observed_and_expected(copy: Standardised, window: Window) -> pd.DataFrame:
    """Compare each arm's events with those expected while its own subjects were watched.

    The table has a row for each arm, with its `subjects`, its `events`, its `time` at risk (times
    any exposure) and its `expected` events, all weighted. Two flags say why observed and expected
    differ, if they do: `is_from_leaving` if the subjects who left early account for the gap, and
    `is_unexplained` if a gap remains after allowing for them.
    """
    trial, plan, averages = copy.trial, copy.plan, copy.averages
    weight, arm, n_arms = averages.weight, plan.arm, len(copy.arms.levels)
    is_in = trial.subject >= 0
    time = times_of(trial.panel.select(is_in), trial.subject[is_in])[1]
    fit = averages.completer
    observed = fit.count.sum(axis=0)
    expected, in_window = averages.expected(copy.parts(Quantity(window)), window)

    def by_arm(values: Floats) -> Floats:
        return sum_by(arm, weight * values, n_arms)

    def matters(residual: Floats) -> Flags:
        """For each arm, whether its subjects' total residual is sizeable and significant."""
        residual = residual * plan.inverse_chance
        study = trial.refit.study
        unit, copies = study.units[0][study.subject_row], study.units[1]
        terms = sum_by(unit, np.eye(n_arms)[arm] * (weight * residual)[:, None], len(copies))
        gap, error = np.abs(by_arm(residual)), np.sqrt(1 / copies @ terms**2)
        total = by_arm(plan.inverse_chance * observed)
        return (
            (total > 0) & (gap > SIZEABLE * total) & (gap > ndtri(1 - LEVEL / 2 / n_arms) * error)
        )

    # If those with many events left early, fewer are seen than the mean implies, and rightly so.
    from_leaving = np.zeros(len(arm))
    if plan.is_calibrated:
        usual = safe_ratio(by_arm(expected), by_arm(in_window))[arm] * in_window
        frailty = safe_ratio(np.sum(fit.posterior * fit.mean, axis=0), fit.mean.sum(axis=0), 1)
        from_leaving = (frailty - 1) * (expected - usual)
    is_unexplained = matters(observed - expected - from_leaving)
    columns = {"subjects": np.ones(len(arm)), "events": observed, "time": time}
    table = pd.DataFrame(
        {name: by_arm(v) for name, v in (columns | {"expected": expected}).items()}
    )
    is_from_leaving = matters(observed - expected) & matters(from_leaving) & ~is_unexplained
    return table.assign(is_unexplained=is_unexplained, is_from_leaving=is_from_leaving)
