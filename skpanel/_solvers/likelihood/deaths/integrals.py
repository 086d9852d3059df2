"""The likelihood of a subject's events and death, integrated over its gamma frailty u:

    F = log E[u^(N + γd) exp(−u M − u^γ H)].

By Louis's identity, a first derivative of F is the posterior mean of that derivative of the log
integrand. A second derivative is its posterior mean too, plus the covariance of the first ones.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, gammaln, polygamma

from ...._kernels.joint_frailty import integrate
from ...._utils.typing import Floats

# The order of the derivatives. Those in the hazard are multiplied by H, once for each time that
# they are taken, which keeps them finite where H is 0.
MEAN, HAZARD, POWER, LOG_VARIANCE = range(4)


@dataclass(frozen=True, eq=False)
class Integrals:
    """Each subject's F, (n,); its gradient, (4, n); and its second derivatives, (4, 4, n)."""

    value: Floats
    gradient: Floats
    hessian: Floats

    @property
    def frailty(self) -> Floats:
        """The posterior mean of each subject's frailty."""
        return -self.gradient[MEAN]

    @property
    def expected_deaths(self) -> Floats:
        """The posterior mean of u^γ H, whose total is the number of deaths at the maximum."""
        return -self.gradient[HAZARD]


@dataclass(frozen=True)
class JointLaw:
    """A gamma frailty of mean 1 and this `variance`, whose `power` multiplies the death hazard."""

    variance: float
    power: float

    def given(
        self, count: Floats | float, mean: Floats | float, died: Floats | float, hazard: Floats
    ) -> Integrals:
        """The integrals of subjects with `count` events where `mean` were expected.

        Each has `died` or not, after the cumulative `hazard`.
        """
        count, mean, died, hazard = (
            np.ascontiguousarray(np.broadcast_to(values, len(hazard)), dtype=float)
            for values in (count, mean, died, hazard)
        )
        if self.variance == 0:
            gradient: Floats = np.zeros((4, len(hazard)))
            gradient[MEAN], gradient[HAZARD] = -1, -hazard
            return Integrals(-mean - hazard, gradient, np.zeros((4, 4, len(hazard))))
        nu = 1 / self.variance
        value, gradient, hessian, (by_log, by_square) = integrate(
            nu, self.power, count, mean, died, hazard
        )
        # The kernel leaves out the gamma density's constant, and its slopes lack these factors.
        value += nu * np.log(nu) - nu - gammaln(nu)
        gradient[LOG_VARIANCE] += np.log(nu) - digamma(nu)
        factor = np.array([-1, -1, 1, -nu])[:, None]
        gradient *= factor
        hessian *= factor * factor[:, None]
        hessian[HAZARD, POWER] -= by_log
        hessian[POWER, HAZARD] -= by_log
        hessian[POWER, POWER] -= by_square
        of_density = nu - nu**2 * polygamma(1, nu)
        hessian[LOG_VARIANCE, LOG_VARIANCE] += of_density - gradient[LOG_VARIANCE]
        return Integrals(value, gradient, hessian)

    def alive(self, hazard: Floats) -> Integrals:
        """The integrals of subjects of whom nothing is known, but that they survived this `hazard`.

        The exponential of the value is the chance of that, and `frailty` is the survivors' mean.
        """
        return self.given(0.0, 0.0, 0.0, hazard)
