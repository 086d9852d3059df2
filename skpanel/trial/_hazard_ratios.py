"""Cox's hazard ratios of the terminal event, such as death.

A Poisson likelihood with a step baseline, on exact rows of the lifetimes, is Cox's model with
Breslow's ties. So it has late entry, changing covariates, strata, weights and clusters.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from .._cautions import silently
from .._solvers.likelihood.deaths.hazard import varying_within
from .._solvers.likelihood.fit import Fit
from .._solvers.uncertainty.pooling import pool
from .._solvers.uncertainty.wald import Estimates, critical_value, two_sided
from .._utils.typing import Flags, Floats
from ..data._y_intervals import make_intervals
from ..proportional._likelihood import LikelihoodSolution, PoissonLikelihoodRegressor
from ._effects import Effect
from ._mortality import Mortality

# With fewer deaths than this for each column, the covariates are left out.
DEATHS_PER_COLUMN = 4
UNKNOWN = Effect(False, np.nan)


@dataclass(frozen=True)
class HazardRatios:
    """The hazard ratio of each arm against the reference, and Cox's model that gave them."""

    # A ratio is 0 or infinite, with one limit, if only one of the two arms had deaths while both
    # were followed. It is NaN if neither had.
    of_arms: list[Effect]
    # The model's coefficients, with the arms' first, and the names of its other columns.
    estimates: Estimates | None
    covariates: list[str]
    # Whether there were covariates, and the deaths were too few to allow for them.
    lacks_covariates: bool

    @classmethod
    def of(cls, copies: list[tuple[Mortality, pd.DataFrame]], confidence: float) -> "HazardRatios":
        """Estimate the ratios, pooled over the completed copies of a study if it has several.

        Each copy comes with its covariates besides the arm, which have a row for each row of X.
        """
        first = copies[0][0]
        effects = {arm: _bound(first, arm, confidence) for arm in range(1, first.n_arms)}
        arms = [arm for arm, bound in effects.items() if bound is None]
        # Where an arm's ratio is 0 or infinite, its subjects tell nothing about the others'.
        copies = [(one.select(np.isin(one.arm, [0, *arms])), table) for one, table in copies]
        is_used = np.all([_independent(one, arms, table) for one, table in copies], axis=0)
        names, found = list(copies[0][1].columns[is_used]), None
        n_deaths = copies[0][0].deaths.sum()
        if names and n_deaths >= DEATHS_PER_COLUMN * (len(arms) + len(names)):
            found = _pooled([_cox(one, arms, table[names]) for one, table in copies])
        used = [] if found is None else names
        if found is None and arms:
            found = _pooled([_cox(one, arms, table[[]]) for one, table in copies])
        if found is not None:
            rows = zip(arms, np.eye(len(found.coef)), strict=False)
            effects |= {arm: _effect(found, row, confidence) for arm, row in rows}
        return cls([one or UNKNOWN for one in effects.values()], found, used, used != names)

    def of_covariates(self, weights: pd.Series, confidence: float) -> Effect:
        """The hazard ratio whose logarithm is the sum of the named coefficients, so weighted."""
        if self.estimates is None or weights.drop(self.covariates).any():
            return UNKNOWN
        of_arms = np.zeros(len(self.estimates.coef) - len(self.covariates))
        return _effect(self.estimates, np.append(of_arms, weights[self.covariates]), confidence)


def _bound(mortality: Mortality, arm: int, confidence: float) -> Effect | None:
    """The ratio and its one limit, if the arm or the reference had no deaths; and otherwise None.

    Given who was at risk, the chance that every death falls in the one arm is a product over the
    deaths. The limit is the ratio at which that chance is the interval's tail.
    """
    died, at_risk = mortality.lives.died, mortality.at_risk[:, [0, arm]]
    of_death, copies = mortality.arm[died], mortality.copies[died]
    of_reference, of_arm = (at_risk.all(axis=1) & (of_death == k) for k in (0, arm))
    if of_reference.any() == of_arm.any():
        return None if of_arm.any() else UNKNOWN
    is_more, counted = bool(of_arm.any()), of_reference | of_arm
    odds = (at_risk[counted, 1] / at_risk[counted, 0]) ** (-1 if is_more else 1)

    def log_chance(log_ratio: float) -> float:
        return -float(copies[counted] @ np.log1p(np.exp(log_ratio) * odds))

    tail = np.log((1 - confidence) / 2)
    limit = float(np.exp(brentq(lambda log_ratio: log_chance(log_ratio) - tail, -600, 600)))
    p_value = min(1.0, 2 * float(np.exp(log_chance(0))))
    if is_more:
        return Effect(True, p_value, np.inf, 1 / limit, np.inf)
    return Effect(False, p_value, 0.0, 0.0, limit)


def _design(mortality: Mortality, arms: list[int], table: pd.DataFrame) -> Floats:
    of_arms = mortality.arm[:, None] == np.array(arms, dtype=np.intp)
    return np.column_stack([of_arms, table.to_numpy(float)[mortality.lives.row]])


def _independent(mortality: Mortality, arms: list[int], table: pd.DataFrame) -> Flags:
    """Mark the covariates that the strata, the arms and the earlier covariates do not determine.

    A column for a type of event is one that they do, since a lifetime has only one type's rows.
    """
    return varying_within(_design(mortality, arms, table), mortality.hazard)[len(arms) :]


class _PlainCox(PoissonLikelihoodRegressor):
    """Has Cox's own standard errors, which need no sandwich if each subject dies at most once.

    The corrected sandwich would find no clear difference in 15 deaths against 1.
    """

    def _complete(
        self, solution: LikelihoodSolution, fit: Fit, robust: bool, n_of_frailty: int = 0
    ) -> None:
        super()._complete(solution, fit, False, n_of_frailty)


def _cox(mortality: Mortality, arms: list[int], table: pd.DataFrame) -> Estimates | None:
    """Cox's coefficients of these arms and covariates, or None if they have no finite estimate."""
    lives, X = mortality.lives, _design(mortality, arms, table)
    start, stop = mortality.ranks
    rows = np.flatnonzero(stop > start)
    subject, weight, kind = lives.owner[rows], mortality.copies[rows], "frequency"
    if np.ptp(mortality.weight) > 0:
        # A fit takes one kind of weight, so a subject that stands for several is repeated.
        times = np.ceil(weight).astype(np.intp)
        copy = np.arange(times.sum()) - np.repeat(np.cumsum(times) - times, times)
        subject = np.repeat(subject, times) * times.max() + copy
        weight = np.repeat(mortality.weight[rows] * weight / times, times)
        rows, kind = np.repeat(rows, times), "probability"
    clusters = None if mortality.cluster is None else mortality.cluster[rows]
    spells = (column[rows].astype(float) for column in (start, stop, lives.died))
    is_plain = kind == "frequency" and clusters is None
    model = _PlainCox() if is_plain else PoissonLikelihoodRegressor(weight_type=kind)
    # The warnings of this fit would speak of counts and visits.
    with silently():
        y = make_intervals(subject, *spells, stratum=mortality.hazard[rows], exact=True)
        model.fit(X[rows], y, sample_weight=weight, groups=clusters)
    found = model._inference()
    assert found.covariance is not None
    # A covariate's infinite coefficient, as of a site without deaths, leaves the arms' as they are.
    errors = np.diag(found.covariance)
    is_sound = model.converged_ or np.isinf(errors).any()
    return found if is_sound and np.isfinite(errors[: len(arms)]).all() else None


def _pooled(copies: list[Estimates | None]) -> Estimates | None:
    found = [one for one in copies if one is not None]
    if len(found) < len(copies):
        return None
    if len(found) == 1:
        return found[0]
    covariances = [one.covariance for one in found if one.covariance is not None]
    coef = np.array([one.coef for one in found])
    return Estimates(found[0].names, *pool(coef, covariances, [one.reference for one in found]))


def _effect(found: Estimates, weights: Floats, confidence: float) -> Effect:
    assert found.covariance is not None
    used = weights != 0
    variance = weights[used] @ found.covariance[np.ix_(used, used)] @ weights[used]
    if not 0 < variance < np.inf:
        return UNKNOWN
    estimate, error, df = weights @ found.coef, np.sqrt(variance), found.reference.df(weights[None])
    width = float(critical_value(confidence, df)) * error
    with np.errstate(over="ignore"):
        ratio, lower, upper = np.exp([estimate, estimate - width, estimate + width]).tolist()
    return Effect(ratio > 1, float(two_sided(estimate / error, df)), ratio, lower, upper)
