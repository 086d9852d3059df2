"""The estimating equation of Sun and Wei (2000), with its weights for drop-out."""

from dataclasses import replace

import numpy as np

from .._solvers.cox import RiskSets, accumulate
from .._solvers.newton import Maximum, newton
from .._solvers.profile import fit_profile
from .._utils.arrays import sum_at_risk
from .._utils.messages import Text
from .._utils.typing import Floats
from ..data._flat_table import Panel
from ..data._study import Study


class Dropout:
    """A Cox model of the follow-up time C, which gives each visit a weight for drop-out.

    That weight, `inverse_chance`, is 1 / P(C ≥ t | X) at the visit's time t.
    """

    def __init__(self, study: Study[Panel], tol: float, max_iter: int) -> None:
        self.panel = panel = study.y
        self.sets = RiskSets.of_endings(panel.follow_up, np.ones(len(panel), bool), study.weight)
        self.profile = fit_profile(study, self.sets, None, tol, max_iter)
        at = self.profile.evaluation
        self.earlier = np.searchsorted(self.sets.times, panel.grid)[panel.cell]
        self.hazard = accumulate(at.baseline.level)[self.earlier]
        exponent = self.hazard * at.rate[panel.subject]
        if exponent.max() > 200:
            raise ValueError(
                Text(
                    "The follow-up model gives an observed visit no chance at all. Look for "
                    "extreme covariates, or use {argument:adjust='visits'}."
                )
            )
        self.inverse_chance = np.exp(exponent)

    def effect(self, factor: Floats, counts: Floats) -> Floats:
        """Each subject's influence on a weighted sum of counts, through the drop-out model.

        The sum is Σ_ij factor_i counts_ij. `factor` has a row for each subject i. `counts` has an
        entry for each visit j, already multiplied by `inverse_chance`. The result has a row for
        each subject: the derivatives in its weight, by way of the Cox model alone.
        """
        panel, sets, at = self.panel, self.sets, self.profile.evaluation
        rate = at.rate[:, None]
        jumps = at.baseline.level[:, None]
        terms = (factor * rate)[panel.subject] * counts[:, None]
        per_jump = sum_at_risk(self.earlier, terms, len(sets.times))
        per_coef = panel.by_subject(terms * self.hazard[:, None]).T @ self.profile.Z
        per_coef -= per_jump.T @ (at.set_mean * jumps)
        per_event = per_jump / at.baseline.size[:, None]
        compensator = rate * sets.over_sets(per_event * jumps)
        return per_event[sets.cell] - compensator + self.profile.influence() @ per_coef.T


def solve_sun_wei(
    study: Study[Panel],
    dropout: Dropout | None,
    tol: float,
    max_iter: int,
    with_influence: bool = True,
) -> tuple[Maximum, Floats | None]:
    """Solve Σ z S exp(−z'b) = 0, where S is the sum of a subject's cumulative counts.

    Return the root and, if `with_influence`, each subject's influence on it.
    """
    panel, weight, Z = study.y, study.weight, study.whitening.Z
    counts = panel.cumulative if dropout is None else panel.cumulative * dropout.inverse_chance
    sums = panel.by_subject(counts)
    maximum = _root(Z, weight * sums, tol, max_iter)
    if not with_influence:
        return maximum, None
    index = np.where(sums > 0, Z @ maximum.point, np.inf)
    discount = np.exp(index.min() - index)
    # The second term is the subject's effect on the centring.
    score = Z * (sums * discount - np.average(sums * discount, weights=weight))[:, None]
    if dropout is not None:
        score += dropout.effect(Z * (weight * discount)[:, None], counts)
    return maximum, score @ maximum.inverse / (weight @ (sums * discount))


def _root(Z: Floats, sums: Floats, tol: float, max_iter: int) -> Maximum:
    """Solve Sun and Wei's equation Σ z S exp(−z'b) = 0 for b, where S is `sums`.

    It minimises log Σ S exp(−z'b), whose gradient is 0 at the root.
    """
    Z = Z[sums > 0]
    sums = sums[sums > 0] / sums.sum()

    def objective(b: Floats) -> tuple[float, Floats, Floats]:
        index = Z @ b
        terms = sums * np.exp(index.min() - index)
        mean = terms @ Z / terms.sum()
        spread = (Z - mean).T @ ((Z - mean) * terms[:, None]) / terms.sum()
        return index.min() - np.log(terms.sum()), mean, spread

    maximum = newton(objective, np.zeros(Z.shape[1]), tol, max_iter)
    if not maximum.flat.size:
        return maximum
    # Newton's method does not move where the function is linear. Step that way, so that an infinite
    # coefficient at least has the right sign.
    downhill = maximum.flat @ (objective(maximum.point)[1] @ maximum.flat)
    return replace(maximum, point=maximum.point + 10 * downhill / (np.linalg.norm(downhill) + 1e-9))
