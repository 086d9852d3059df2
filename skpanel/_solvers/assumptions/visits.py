"""Whether the pattern of visits alone makes an effect, for the models that it can mislead."""

from collections.abc import Callable

import numpy as np

from ..._utils.typing import Floats
from ...data._flat_table import Panel
from ...data._study import Study
from ..cox import RiskSets, rate_model
from ..profile import Profile, fit_profile
from ..uncertainty.sandwich import terms_of
from .finding import LEVEL, SIZEABLE, Finding, in_words
from .score import linear_p_values, p_values

# The tolerance and the most steps of the check's own fits.
ROUGH = 1e-3, 20

# Given a study, an estimate for each covariate, and the independent terms of its variance.
Estimator = Callable[[Study[Panel]], tuple[Floats, Floats]]


def check_visits(study: Study[Panel], estimate: Estimator, *evidence: Floats) -> list[Finding]:
    """Estimate again with every count at its expectation under no effect.

    Further `evidence` has a p-value for each column, from another test of the assumption.
    """
    panel = study.y
    rate = study.weight @ panel.total / (study.weight @ panel.last_visit)
    null = study.with_target(panel.with_counts(rate * (panel.time - panel.since)))
    spurious, terms = estimate(null)
    tests = np.array([p_values(spurious, terms), *evidence])
    # Bonferroni's bound allows for the number of tests.
    of_column = np.minimum(tests.min(axis=0) * tests.size, 1)
    p_value = float(of_column.min())
    if p_value > LEVEL:
        return [Finding("visits", p_value)]
    errors = np.linalg.norm(estimate(study)[1], axis=0)
    biased = (of_column <= LEVEL) & (np.abs(spurious) > SIZEABLE * errors)
    if not biased.any():
        differing = study.listed(of_column <= LEVEL)
        seen = f"The visits differ with {differing} ({in_words(p_value)})."
        return [Finding.harmless("visits", p_value, seen, differing)]
    advice = (
        f"The pattern of visits alone gives {study.listed(biased)} an effect in this model, so its "
        "estimate and test are biased: the schedule or the drop-out differs with it in a way that "
        f"the model does not allow ({in_words(p_value)}). PoissonLikelihoodRegressor is safe from "
        "this, and so is AugmentedEquationRegressor if visits may also depend on a subject's own "
        "rate."
    )
    return [Finding("visits", p_value, True, advice)]


def equal_visit_rates(study: Study[Panel]) -> Floats:
    """For each column, the p-value of no link with the rate of visits."""
    panel, weight = study.y, study.weight
    rate = weight @ panel.n_visits / (weight @ panel.follow_up)
    # With one schedule for all, only rounding is left.
    return linear_p_values(study, np.round(panel.n_visits - rate * panel.follow_up, 9))


def check_modelled_visits(study: Study[Panel], visits: Profile | None = None) -> list[Finding]:
    """`check_visits` for equations that subtract the covariates' effect on the rate of visits."""
    visits = visits or rate_model(study, np.ones(len(study.y.time)), *ROUGH)

    def estimate(study: Study[Panel]) -> tuple[Floats, Floats]:
        counts = RiskSets.of_visits(study.y, study.y.cumulative, study.weight)
        both = fit_profile(study, counts, visits.maximum.point, *ROUGH)
        point = both.maximum.point - visits.maximum.point
        return raw_estimate(study, point, both.influence() - visits.influence())

    return check_visits(study, estimate)


def raw_estimate(study: Study[Panel], point: Floats, influence: Floats) -> tuple[Floats, Floats]:
    """Coefficients of X and the terms of their variance, from those of the whitened covariates."""
    to_raw = study.whitening.to_raw
    return to_raw @ point, terms_of(study, influence @ to_raw.T)


def check_follow_up(panel: Panel) -> list[str]:
    """For models that compare a subject with those who are still followed."""
    if not follow_up_is_assumed(panel):
        return []
    return [
        "Follow-up ends at the last visit for every subject, as it does when none is given. This "
        "model needs the real end of follow-up, and can be biased without it if visits or drop-out "
        "depend on the covariates. Give follow_up, or use PoissonLikelihoodRegressor, which does "
        "not need it."
    ]


def follow_up_is_assumed(panel: Panel) -> bool:
    """Where all end at one time, the last visit is the real end."""
    censored = ~panel.terminal & (panel.n_visits > 0)
    end = panel.follow_up[censored]
    return bool(len(end) and (end == panel.last_visit[censored]).all() and np.ptp(end) > 0)
