"""Each subject's expected frailty, given all that was seen of it, with its derivatives."""

from dataclasses import dataclass

from ..._utils.typing import Floats
from ..likelihood.deaths.integrals import HAZARD, LOG_VARIANCE, MEAN, POWER
from ..likelihood.deaths.mortality import JointCurve


@dataclass(frozen=True, eq=False)
class Posterior:
    """The posterior mean û of a frailty, given N events where M were expected.

    The arrays have a column for each subject. They have one row, or a row for each type of event
    if each has a frailty of its own.
    """

    frailty: Floats
    # The derivatives of û in M and in the logarithm of the frailty's variance θ; and, for a joint
    # frailty model, in its power and in the logarithm of the subject's cumulative hazard of death.
    in_mean: Floats
    in_variance: Floats
    in_power: Floats | float = 0.0
    in_log_hazard: Floats | float = 0.0

    @classmethod
    def of_gamma(cls, count: Floats, mean: Floats, variance: Floats) -> "Posterior":
        """The posterior of a gamma frailty, whose mean is (1 + θN) / (1 + θM)."""
        dispersion = 1 + variance * mean
        frailty, shrunk = (1 + variance * count) / dispersion, variance / dispersion
        return cls(frailty, -frailty * shrunk, shrunk * (count - mean) / dispersion)

    @classmethod
    def of_joint(
        cls, count: Floats, mean: Floats, died: Floats, hazard: Floats, curve: JointCurve
    ) -> "Posterior":
        """The posterior that also knows who `died` and who did not, after a cumulative `hazard`."""
        found = curve.law.given(
            count[0] / curve.dispersion, mean[0] / curve.dispersion, died, hazard
        )
        slopes = -found.hessian[MEAN, [MEAN, LOG_VARIANCE, POWER, HAZARD], None]
        slopes[0] /= curve.dispersion
        return cls(found.frailty[None], *slopes)
