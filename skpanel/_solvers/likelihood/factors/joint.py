"""A gamma frailty u that multiplies the rate of events, and whose power u^γ multiplies the hazard
of death (Liu, Wolfe and Huang 2004). The symbols are in ../deaths/__init__.py.

    f = d log(the hazard at death) + F(N, M, d, H) − F(0, 0, 0, H₀),

where F is the integral over the frailty. The last term is for a subject who entered late, and so
is known to have survived the hazard H₀. The parameters τ are log θ, γ and ψ, in that order. A θ of
0 or a γ that is held is not among them, nor is any direction in which ψ is infinite.

If the counts vary φ times as much as Poisson counts, N / φ events where M / φ were expected say as
much of the frailty as they do. The climb is then given φ times the likelihood of those smaller
counts, in which the counts' own terms are as they were, and f is multiplied by φ.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...._utils.arrays import safe_ratio
from ...._utils.typing import Floats
from ....data._flat_table import Panel
from ....data._study import Study
from ...curves import MeanCurve
from ...newton import LONGEST_STEP, Maximum
from ..deaths.hazard import Deaths, Hazards
from ..deaths.integrals import HAZARD, LOG_VARIANCE, MEAN, POWER, Integrals, JointLaw
from ..deaths.mortality import JointCurve
from ..fit import Fit
from ..negative_binomial import Totals, best_variance
from .frailty import ROUGH, Frailty, groups_and_kinds
from .gamma import GammaLaw
from .protocol import FactorDerivatives, Guess, Point

# The power is bounded, because the likelihood of a small study may rise with it for ever.
MOST_POWER = 5.0
# A variance below this is taken as 0.
LEAST_VARIANCE = 1e-4


@dataclass(frozen=True, eq=False)
class JointFrailty(Frailty):
    """One gamma frailty for each subject, which its events share with its death."""

    deaths: Deaths
    power: float
    is_power_free: bool
    # ψ, (k,); and, as orthonormal columns, the directions in which it is finite
    point: Floats
    directions: Floats
    # φ
    burstiness: float
    # The climb asks about one set of expected totals several times, so their integrals are kept.
    _latest: list[tuple[Floats, Integrals]] = field(default_factory=list, init=False)

    @classmethod
    def start(
        cls,
        study: Study[Panel],
        apart: Fit,
        deaths: Deaths,
        alone: Maximum,
        power: float | None,
        burstiness: float,
    ) -> Guess:
        """Start from the counts over `burstiness` fitted `apart`, and the deaths fitted `alone`.

        That is the maximum for a power of 0. A `power` that is given is held, and None frees it.
        """
        groups, kinds = groups_and_kinds(study, None)
        mean, variance = groups.total(apart.means.run_mean), apart.variance
        if variance == 0 and power:
            # A frailty that the counts alone do not show may still appear with the deaths.
            totals = Totals.of(kinds[0][1].count / burstiness + power * deaths.died, groups.weight)
            both = mean + power * deaths.at_risk.at(alone.point).total
            variance = best_variance(totals, both, tol=ROUGH) if power > 0 else 0.0
        complete = np.linalg.qr(alone.flat, mode="complete")[0]
        frailty = cls(
            GammaLaw(),
            groups,
            np.array([variance]),
            kinds,
            deaths,
            power=power or 0.0,
            is_power_free=power is None and variance > 0,
            point=alone.point,
            directions=complete[:, alone.flat.shape[1] :],
            burstiness=burstiness,
        )
        assumed = frailty.posterior(burstiness * mean)
        return Guess(
            apart.point.coef, frailty, assumed, apart.baseline if burstiness == 1 else None
        )

    @property
    def joint_law(self) -> JointLaw:
        return JointLaw(float(self.variance[0]), self.power)

    @property
    def free(self) -> list[int]:
        """Which of log θ and γ are parameters, by their places among the derivatives of F."""
        return [LOG_VARIANCE] * bool(self.variance[0]) + [POWER] * self.is_power_free

    @cached_property
    def hazards(self) -> Hazards:
        return self.deaths.at_risk.at(self.point)

    @cached_property
    def _before_entry(self) -> tuple[Hazards, Integrals]:
        hazards = self.deaths.before_entry.at(self.point)
        return hazards, self.joint_law.alive(hazards.total)

    def integrals(self, mean: Floats) -> Integrals:
        """Each subject's F and its derivatives, for the expected totals `mean`."""
        if not self._latest or self._latest[0][0] is not mean:
            totals = self.count / self.burstiness, mean / self.burstiness
            found = self.joint_law.given(*totals, self.deaths.died, self.hazards.total)
            self._latest[:] = [(mean, found)]
        return self._latest[0][1]

    def terms(self, mean: Floats) -> float:
        deaths, weight = self.deaths, self.groups.weight
        value = weight @ (self.point @ deaths.at_death + self.integrals(mean).value)
        return self.burstiness * float(value - weight[deaths.late] @ self._before_entry[1].value)

    def posterior(self, mean: Floats) -> Floats:
        return self.integrals(mean).frailty

    def derivatives(self, point: Point) -> FactorDerivatives:
        deaths, weight, found = self.deaths, self.groups.weight, self.integrals(point.mean)
        scores, slopes, information = self._chained(found, self.hazards, weight)
        scores[len(self.free) :] += self.directions.T @ deaths.at_death
        if len(deaths.late):
            hazards, survived = self._before_entry
            before = self._chained(survived, hazards, weight[deaths.late])
            scores[:, deaths.late] -= before[0]
            information -= before[2]
        phi, sensitivity = self.burstiness, found.hessian[MEAN, MEAN] / found.frailty
        return FactorDerivatives(
            found.frailty, sensitivity / phi, phi * scores, slopes, phi * information
        )

    def dispersion(self, mean: Floats) -> Floats:
        return self.burstiness + self.variance[0] * mean

    def _chained(
        self, found: Integrals, hazards: Hazards, weight: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """By the chain rule through H: ∂F/∂τ and ∂û/∂τ by subject, and −Σ w ∂²F/∂τ∂τ'."""
        free, second = self.free, found.hessian
        log_slopes = self.directions.T @ hazards.log_slopes()
        scores = np.vstack([found.gradient[free], found.gradient[HAZARD] * log_slopes])
        slopes = -np.vstack([second[MEAN, free], second[MEAN, HAZARD] * log_slopes])
        of_law = second[np.ix_(free, free)] @ weight
        across = (second[HAZARD, free] * weight) @ log_slopes.T
        curvature = hazards.curvature(weight * found.expected_deaths)
        of_hazard = (log_slopes * (weight * second[HAZARD, HAZARD])) @ log_slopes.T
        of_hazard -= self.directions.T @ curvature @ self.directions
        return scores, slopes, -np.block([[of_law, across], [across.T, of_hazard]])

    def moved(self, step: Floats) -> Self:
        n_free = len(self.free)
        power = self.power + step[n_free - 1] if self.is_power_free else self.power
        return replace(
            super().moved(step),
            power=float(np.clip(power, -MOST_POWER, MOST_POWER)) if self.is_power_free else power,
            point=self.point + self.directions @ step[n_free:],
        )

    def _foreseen(self, moved: Self, mean: Floats, log_change: Floats) -> Floats:
        """The posterior means after a step, to first order, which saves half of the integrals."""
        found, (old, new) = self.integrals(mean), (self.joint_law, moved.joint_law)
        slopes = found.hessian[MEAN]
        fall = slopes[MEAN] * mean / self.burstiness * log_change
        fall += slopes[POWER] * (new.power - old.power)
        fall += slopes[HAZARD] * np.log(safe_ratio(moved.hazards.total, self.hazards.total, 1))
        if old.variance > 0:
            fall += slopes[LOG_VARIANCE] * np.log(new.variance / old.variance)
        return found.frailty * np.exp(-(fall / found.frailty).clip(-LONGEST_STEP, LONGEST_STEP))

    def curve(self, counts: MeanCurve, alone: Maximum) -> JointCurve:
        """Add the model of the deaths to the fitted mean of the `counts`."""
        deaths, has_ratio = self.deaths, self.deaths.columns.copy()
        has_ratio[deaths.columns] = ~deaths.infinite_columns(alone)
        return JointCurve(
            counts.baseline,
            counts.coef,
            counts.centre,
            law=self.joint_law,
            hazard=deaths.curve(self.point),
            has_hazard_ratio=has_ratio,
            dispersion=self.burstiness,
        )

    def revised(self, mean: Floats, is_whole_step: bool) -> "JointFrailty":
        """Drop a frailty that has vanished, and hold a power that presses on its bound."""
        if 0 < self.variance[0] < LEAST_VARIANCE:
            return replace(self, variance=np.zeros(1), is_power_free=False)
        if self.is_power_free and abs(self.power) == MOST_POWER:
            score = self.groups.weight @ self.integrals(mean).gradient[POWER]
            score -= self.groups.weight[self.deaths.late] @ self._before_entry[1].gradient[POWER]
            return replace(self, is_power_free=False) if score * self.power > 0 else self
        return self
