"""Regression with a baseline profiled out.

Cox's partial likelihood and the criteria with a step function of cumulative counts have one form:

    Σ w_i [ total_i z_i'b + Σ_j y_ij log(a_ij'c) − exp(z_i'b) C_i'c ]

for a baseline with parameters c. A Baseline says what a and C are, and solves for c. Here the
information of c is diagonal; likelihood.py has the baselines where it is not.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from .._utils.typing import Floats
from .newton import Maximum, newton


class Baseline(ABC):
    """Each method refers to the latest call of the one before."""

    total: Floats

    @abstractmethod
    def fit(self, risk: Floats) -> tuple[float, Floats]:
        """Maximise over c, given w exp(z'b). Return Σ w y log(a'c), and C_i'c for each subject."""

    @abstractmethod
    def project(self, risk_z: Floats) -> Floats:
        """Find h = −dc/db, given the rows w exp(z'b) z. Return C_i'h for each subject."""

    @abstractmethod
    def projected_counts(self) -> Floats:
        """Σ_j y_ij a_ij'h / a_ij'c for each subject."""


@dataclass
class Profile:
    """The criterion as a function of b alone, per event."""

    Z: Floats
    weight: Floats
    baseline: Baseline

    def __call__(self, b: Floats) -> tuple[float, Floats, Floats]:
        Z, observed = self.Z, self.weight * self.baseline.total
        index = Z @ b
        self.rate = np.exp(index)
        risk = self.weight * self.rate
        self.events = observed.sum()
        if not 0 < risk.min() <= risk.max() < 1e200:
            return -np.inf, b, np.eye(len(b))
        log_terms, self.exposure = self.baseline.fit(risk)
        risk_z = Z * risk[:, None]
        self.shift = self.baseline.project(risk_z)
        expected = risk * self.exposure
        value = observed @ index + log_terms - expected.sum()
        information = risk_z.T @ (Z * self.exposure[:, None] - self.shift)
        score = (observed - expected) @ Z
        return value / self.events, score / self.events, information / self.events

    def maximise(self, start: Floats | None, tol: float, max_iter: int) -> Maximum:
        start = np.zeros(self.Z.shape[1]) if start is None else start
        self.maximum = newton(self, start, tol, max_iter)
        return self.maximum

    @property
    def fitted(self) -> Floats:
        """Each subject's expected total."""
        return self.rate * self.exposure

    def influence(self) -> Floats:
        """The derivative of the maximiser in each subject's weight."""
        residual = self.baseline.total - self.fitted
        score = self.Z * residual[:, None] + self.rate[:, None] * self.shift
        return (score - self.baseline.projected_counts()) @ self.maximum.inverse / self.events
