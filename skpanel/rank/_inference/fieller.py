"""Fieller's interval for coefficients that are given as ratios to one chosen coefficient."""

import numpy as np
from scipy.special import ndtri

from ..._utils.typing import Floats


def fieller(
    coef: Floats, std_errors: Floats, with_anchor: Floats, confidence: float
) -> tuple[Floats, Floats]:
    """The lower and upper ends of Fieller's interval for each ratio in `coef`.

    The interval holds the ratios θ at which a Wald test accepts that numerator − θ denominator = 0.
    `with_anchor` holds the covariance of each ratio with the denominator's relative error, and last
    the variance of that error. The test of θ = coef − d then has the variance se² + 2 d covariance
    + d² variance.
    """
    z = ndtri((1 + confidence) / 2)
    lean, room = z**2 * with_anchor[:-1], 1 - z**2 * with_anchor[-1]
    if room <= 0:
        # The denominator may be 0, so no finite interval has this confidence.
        width = np.where(std_errors > 0, np.inf, 0)
        return coef - width, coef + width
    width = np.sqrt(lean**2 + room * (z * std_errors) ** 2)
    return coef - (lean + width) / room, coef - (lean - width) / room
