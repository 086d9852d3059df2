"""The standard errors of a joint frailty model's hazard ratios, and of its frailty's power."""

import numpy as np

from ...uncertainty.sandwich import Reference, Sandwich, plain_sandwich, sandwich
from ..factors.joint import JointFrailty
from ..fit import Fit
from ..influence import influence_on


def terminal_errors(
    fit: Fit, frailty: JointFrailty, is_robust: bool, is_corrected: bool
) -> tuple[Sandwich, float]:
    """The covariance of η, for the columns that the hazard depends on; and the error of γ.

    In the small-sample correction, a subject weighs as much as the deaths that are expected of it.
    """
    study, deaths, n_free = fit.problem.study, frailty.deaths, len(frailty.free)
    # The derivatives in τ of each η, and last of γ.
    slopes = np.zeros((deaths.columns.sum() + 1, n_free + frailty.directions.shape[1]))
    slopes[:-1, n_free:] = deaths.to_raw()[deaths.columns] @ frailty.directions
    slopes[-1, n_free - 1] = frailty.is_power_free
    p, none = len(study.names), np.zeros(len(slopes) - 1, dtype=bool)
    if not is_robust:
        covariance = slopes @ fit.inverse_information[p:, p:] @ slopes.T
        return Sandwich(covariance[:-1, :-1], Reference(), none), float(np.sqrt(covariance[-1, -1]))

    in_coef, in_baseline = (np.zeros((len(slopes), k)) for k in (p, fit.baseline.size()))
    influence = influence_on(fit, in_coef, in_baseline, slopes)
    of_power = float(np.sqrt(plain_sandwich(study, influence[:, -1:])[0, 0]))
    expected = frailty.integrals(fit.point.mean).expected_deaths / np.bincount(study.subject)
    fitted = expected[study.subject] if is_corrected else None
    return sandwich(study.with_columns(deaths.columns), influence[:, :-1], fitted), of_power
