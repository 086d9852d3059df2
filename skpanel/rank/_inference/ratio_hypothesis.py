"""The hypothesis that a coefficient has a given ratio to another, or to the length of the rest."""

from dataclasses import dataclass
from functools import cached_property
from math import cos, sin, sqrt, tan

import numpy as np

from ..._utils.symmetric import eigen
from ..._utils.typing import Floats
from .._estimation.landscape import unit
from .._estimation.smoothed import Sphere, at_right_angles


@dataclass(frozen=True, eq=False)
class RatioHypothesis(Sphere):
    """The hypothesis that a coefficient has a given ratio to another, or to the length of the rest.

    It is the set of whitened unit vectors b at which ``top @ b`` is tan(angle) times the length of
    ``bottom @ b``. ``top @ b`` is the coefficient that is tested. ``bottom @ b`` is the anchor's
    coefficient (the one fixed at ±1) or, if there is no anchor, the vector of all the other
    coefficients. With one row in `bottom`, the length keeps its sign and the set lies in a plane.
    With more rows it lies on a cone, which closes to a tip as the angle approaches π/2.
    """

    top: Floats  # (p,)
    bottom: Floats  # (m, p)
    angle: float

    @property
    def is_plane(self) -> bool:
        return len(self.bottom) == 1

    def _heading(self, beta: Floats) -> Floats:
        """The coefficients in the ratio's denominator at `beta`, scaled to unit length; (m,).

        If there is only one, or all are 0, the result has equal positive entries.
        """
        coef = self.bottom.dot(beta)
        length = sqrt(coef.dot(coef))
        return unit(np.ones(len(coef))) if self.is_plane or length == 0 else coef / length

    def normal(self, beta: Floats) -> Floats:
        """The gradient at `beta` of the hypothesis's constraint; it points to larger ratios."""
        length = self._heading(beta).dot(self.bottom)
        return cos(self.angle) * self.top - sin(self.angle) * length

    def _bend(self, beta: Floats) -> Floats:
        """Minus the Hessian of the constraint; (p, p)."""
        heading = self._heading(beta)
        length = heading @ self.bottom @ beta
        if self.is_plane or length == 0:
            return np.zeros((len(beta), len(beta)))
        turning = self.bottom - heading[:, None] * (heading @ self.bottom)
        return turning.T @ turning * (sin(self.angle) / length)

    def onto(self, beta: Floats) -> Floats:
        for _ in range(1 if self.is_plane else 3):
            normal = self.normal(beta)
            beta = beta - normal * (normal.dot(beta) / normal.dot(normal))
        if self.is_plane:
            return unit(beta)
        # Newton's steps only come near the cone. Changing the tested coefficient lands on it.
        coef = self.bottom @ beta
        missing = tan(self.angle) * sqrt(coef @ coef) - self.top @ beta
        return unit(beta + missing * self._alone)

    @cached_property
    def _alone(self) -> Floats:
        """The whitened step that adds 1 to the tested coefficient and changes no other; (p,).

        It is used only when the ratio's denominator is the length of all the other coefficients.
        """
        step = at_right_angles(self.bottom)[:, 0]
        return step / (self.top @ step)

    def tangents(self, beta: Floats) -> Floats:
        return at_right_angles(np.array([beta, self.normal(beta)]))

    def curvature(self, beta: Floats, slope: Floats, hessian: Floats) -> tuple[Floats, Floats]:
        normal = self.normal(beta)
        multiplier = slope @ normal / (normal @ normal)
        return super().curvature(beta, slope, hessian + multiplier * self._bend(beta))

    def dimension(self, beta: Floats, estimate: Floats) -> float:
        """The degrees of freedom for the test of this hypothesis, given its fit `beta`.

        They count the ways in which chance can carry the `estimate` off the plane or cone of
        coefficients that satisfy the hypothesis. That is 1 for a plane, or where the cone looks
        flat from the estimate. It is m at the cone's tip, since a coefficient is 1 only if all the
        m others are 0. A curvature κ at a distance d adds (κd / (1 + κd))².
        """
        if self.is_plane:
            return 1.0
        normal, tangents = self.normal(beta), self.tangents(beta)
        distance = -(normal @ estimate) / (normal @ normal)
        bends = eigen(distance * tangents.T @ self._bend(beta) @ tangents)[0]
        return 1 + sum((bend / (1 + bend)) ** 2 for bend in bends.tolist() if bend > 0)
