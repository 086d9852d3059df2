"""Estimates of each subject's frailty: how far its rate exceeds what its covariates explain."""

import numpy as np
import pandas as pd
from scipy.special import gammaincinv, softmax
from sklearn.base import BaseEstimator

from .._cautions import WarningKind, warn
from .._solvers.likelihood.negative_binomial import Totals, best_variance, frailty_terms
from .._utils.arrays import safe_ratio
from .._utils.docs import documented
from .._utils.params import check_confidence
from .._utils.typing import CovariatesLike, Floats, Records
from ..exceptions import DataWarning
from ._subject_counts import History

# With more subjects than this, the error of the frailty's variance no longer matters.
MANY_SUBJECTS = 1000
N_VARIANCES = 400
# A joint frailty model needs a quadrature at each variance, so it takes only one in this many.
JOINT_STRIDE = 4

EQUAL_FRAILTIES = WarningKind(
    "equal-frailties",
    DataWarning,
    meaning="The estimated variance of the frailties is 0, so each subject's estimate is 1 and "
    "they cannot be ranked. In a small study, the intervals still allow for subjects who differ.",
    finding="The subjects differ no more than chance explains, so every frailty is 1.",
)
IN_BURSTS = (
    "Each subject's counts vary {dispersion:.2f} times as much as Poisson counts would. Allowing "
    "for that, as a fit's frailty variance does not, the subjects differ no more than chance "
    "explains, so every frailty is 1."
)


@documented
def frailties(
    model: BaseEstimator, X: CovariatesLike | None, y: Records, *, confidence: float = 0.9
) -> pd.DataFrame:
    """Estimate the factor by which each subject's rate differs from that of others like it.

    It is the subject's observed over its expected count, drawn towards 1 as far as chance could
    explain the difference. The interval allows for bursts of events, and for the error of the fit.
    A :class:`JointFrailtyRegressor` also learns from the subject's death or survival.

    Parameters
    ----------
    model : fitted estimator
        A model that can :func:`forecast`, or any nesting of pipelines and searches around one.
    {X}
    {either_y}
    confidence : float, default=0.9
        The level of the intervals.

    Returns
    -------
    table : DataFrame
        A row for each subject: its ``observed`` count, the count ``expected`` of its covariates,
        age and exposure, and its ``frailty``, with the limits ``lower`` and ``upper``. A subject
        whose ``lower`` is above 1 has more events than those three explain.

    Examples
    --------
    >>> import skpanel as sp
    >>> X, y = sp.datasets.make_fleet(random_state=0)
    >>> model = sp.GammaFrailtyRegressor(baseline="power").fit(X, y)
    >>> sp.frailties(model, X, y).nlargest(2, "lower").round(1)
        observed  expected  frailty  lower  upper
    65      33.0       7.3      3.8    2.6    5.2
    70      15.0       3.4      3.2    1.9    4.9
    """
    check_confidence(confidence)
    if y is None:
        raise ValueError("Frailties need the subjects' histories. Give y.")
    history = History.of(model, X, y)
    observed, expected = history.observed, history.expected
    dispersion = history.predictive.dispersion
    frailty = history.posterior(history.predictive.variance)[0]
    if history.spread == 0:
        warn(EQUAL_FRAILTIES(finding=IN_BURSTS if dispersion > 1 else None, dispersion=dispersion))

    # The posterior's moments for each θ, with the error of M; (n_variances, n_subjects)
    variances, weight = _plausible_variances(history)
    means, relative = np.stack([history.posterior(variance) for variance in variances], axis=1)
    relative += (means * relative / dispersion) ** 2 * history.error(history.slopes_of_expected)
    mean = weight @ means
    scale = weight @ (means**2 * relative + (means - mean) ** 2) / mean
    tails = np.array([[1 - confidence], [1 + confidence]]) / 2
    lower, upper = np.where(scale > 0, scale * gammaincinv(safe_ratio(mean, scale, 1), tails), mean)
    columns = {"observed": observed, "expected": expected, "frailty": frailty}
    limits = {"lower": np.minimum(lower, frailty), "upper": np.maximum(upper, frailty)}
    return pd.DataFrame(columns | limits, index=history.past.ids)


def _plausible_variances(history: History) -> tuple[Floats, Floats]:
    """Values of the frailties' variance θ and their posterior weights, for a flat prior on √θ.

    The likelihood of θ can be rebuilt only from the subjects that the model was fitted to. For
    other subjects, and for a large study, the one value is the fit's estimate.
    """
    estimate, dispersion = history.predictive.variance, history.predictive.dispersion
    count, mean = history.observed / dispersion, history.expected / dispersion
    fates, ones = history.past.fates, np.ones(len(history))
    if len(history) > MANY_SUBJECTS:
        return np.array([estimate]), np.ones(1)
    totals = Totals.of(count, ones)
    best = best_variance(totals, mean) if fates is None else fates.best_variance(count, mean, ones)
    if not np.isclose(best, estimate, 0.01):
        return np.array([estimate]), np.ones(1)
    variances = np.linspace(0, 3 * np.sqrt(estimate) + 1, N_VARIANCES) ** 2
    if fates is None:
        likelihood = np.array([frailty_terms(totals, mean, one) for one in variances])
    else:
        variances = variances[::JOINT_STRIDE]
        likelihood = np.array([fates.likelihood(count, mean, one).value.sum() for one in variances])
    # Cox and Reid's adjustment, for the level and the coefficients that were fitted to the totals.
    information = np.sum(mean / (1 + variances[:, None] * mean), axis=1)
    n_fitted = min(len(history.past.curve.coef) + 1, len(history) / 2)
    adjustment = n_fitted / 2 * np.log(safe_ratio(information, information[0], 1))
    return variances, softmax(likelihood - adjustment)
