"""The Poisson likelihood of counts at visits, with its baseline profiled out.

A visit's mean is the total, over the intervals that it reports, of exposure × exp(z'b) × the
baseline's rise. The information has three blocks: of b, of the baseline's c, and between them.
"""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from .._utils.typing import Floats
from ..data._flat import sum_by
from ..data._study import Study
from .baselines.protocol import Baseline, Events
from .design import gram, solve, times_columns
from .newton import Maximum, newton
from .totals import constant_rate

LARGE = 2000


class Likelihood:
    """As a function of b, per event. Every attribute refers to the latest point."""

    def __init__(self, study: Study, events: Events, baseline: Baseline) -> None:
        self.study, self.events, self.baseline = study, events, baseline
        self.Z, self.weight, self.exposure = study.whitening.Z, study.weight, study.y.exposure
        # Arithmetic on a few long rows is several times as fast as on many short ones.
        self.columns = np.ascontiguousarray(self.Z.T)
        self.n_events = float(events.weighted.sum())
        self.share: Floats = np.ones(len(events.run))
        self.total = sum_by(events.run, events.by_interval(events.count), len(self.Z))
        # Each run's frailty, one more factor of its rate.
        self.frailty: Any = 1.0
        self.is_singular = False
        self.rises: Any = None

    def fit_baseline(self, b: Floats) -> float:
        """Fit it for these coefficients. Return Σ count log(mean), or −inf if a rate overflows."""
        events = self.events
        self.rate = self.exposure * np.exp(b @ self.columns)
        self.risk = self.weight * self.rate * self.frailty
        if not 0 < self.risk.min() <= self.risk.max() < 1e200:
            return -np.inf
        rates = self.rate[events.run]
        if events.visit is not None:
            self.share = rates / events.by_interval(events.by_visit(rates))
        self.baseline.fit(self.risk, self.share)
        self.fitted = self.rate * self.baseline.reach
        self.mean = events.by_visit(rates * self.baseline.rise)
        # The derivative of a visit's log mean in each of its intervals' rises.
        self.lever = rates / events.by_interval(self.mean)
        self.pull = self.lever * events.by_interval(events.count)
        if events.visit is not None:
            self.total = sum_by(events.run, self.pull * self.baseline.rise, len(self.Z))
        return float(events.weighted @ np.log(self.mean))

    def blocks(self) -> tuple[Floats, Floats, Any]:
        """The information of b, between c and b, and of c."""
        events = self.events
        rises, self.reaches = self.baseline.designs()
        if rises is not self.rises:
            self.rises, self.transposed = rises, (rises.T, self.reaches.T)
        rises_t, reaches_t = self.transposed
        risk_z = self.columns * self.risk
        between = times_columns(reaches_t, risk_z)
        of_b = np.multiply(risk_z, self.baseline.reach, out=risk_z) @ self.columns.T
        if events.visit is not None:
            # What is lost by not knowing in which interval a visit's events fell.
            part, apart = self.lever * self.baseline.rise, self.columns.take(events.run, axis=1)
            for z in apart:
                z -= events.by_interval(events.by_visit(z * part))
            pulled = apart * (self.pull * self.weight[events.run])
            of_b -= (pulled * self.baseline.rise) @ apart.T
            between -= times_columns(rises_t, pulled)
        of_c = gram(self.rises, self.lever, events.visits, events.weighted)
        score = rises_t @ (self.pull * self.weight[events.run]), reaches_t @ self.risk
        extra = self.baseline.curvature(*score)
        return of_b, between, of_c + extra if np.ndim(extra) else of_c

    def project(self, of_c: Any, targets: Floats, ridge: float = 1e-12) -> Floats | None:
        """Solve for c, within the directions in which it is free."""
        if (free := self.baseline.free()) is None:
            return solve(of_c, targets, ridge)
        solution = solve(free.T @ (of_c @ free), free.T @ targets, ridge)
        return None if solution is None else free @ solution

    def __call__(self, b: Floats) -> tuple[float, Floats, Floats]:
        if (log_terms := self.fit_baseline(b)) == -np.inf:
            return log_terms, b, np.eye(len(b))
        of_b, between, self.of_c = self.blocks()
        # Where two ways of placing a jump tie, the profile has a kink and −dc/db no bound. A wider
        # ridge then gives a step to leave it by.
        for ridge in (1e-12, 1e-3):
            h = self.project(self.of_c, between, ridge)
            if h is not None and (np.sum(between * h, axis=0) <= 2 * np.diag(of_b)).all():
                break
        self.is_singular, self.h = h is None, 0 * between if h is None else h
        expected = self.weight * self.fitted
        score = self.columns @ (self.weight * self.total - expected)
        found = log_terms - expected.sum(), score, of_b - between.T @ self.h
        self.value = found[0]
        return tuple(part / self.n_events for part in found)  # type: ignore[return-value]

    def maximise(self, start: Floats | None, tol: float, max_iter: int) -> Maximum:
        start = self._first_guess() if start is None else start
        self.maximum = newton(self, start, tol, max_iter)
        if self.baseline.is_rough and (left := max_iter - self.maximum.n_iter):
            polished = newton(self, self.maximum.point, tol, left + 1)
            self.maximum = replace(polished, n_iter=self.maximum.n_iter + polished.n_iter - 1)
        return self.maximum

    def _first_guess(self) -> Floats:
        """In a large study, a constant rate costs little beside the steps that it saves."""
        if len(self.Z) > LARGE and self.Z.size:
            guess = constant_rate(self.study)[0]
            if not guess.failure(self.study):
                return guess.point
        return np.zeros(self.Z.shape[1])

    def failure(self) -> str | None:
        singular = "The baseline's information is singular. Look for extreme counts or weights."
        found = self.maximum.failure(self.study) or self.baseline.failure
        return found or (singular if self.is_singular else None)

    def log_likelihood(self) -> float:
        events = self.events
        return float(self.value - events.weighted @ (gammaln(events.count + 1) / events.count))

    def scores(self) -> Floats:
        """Each run's part of the score of b."""
        return (self.columns * (self.total - self.frailty * self.fitted)).T

    def efficient_scores(self) -> Floats:
        """Those, less what the baseline's own score accounts for."""
        scores, rate = self.scores(), self.frailty * self.rate
        for column, h in zip(scores.T, self.h.T, strict=True):
            column += rate * (self.reaches @ h)
            column -= sum_by(self.events.run, self.pull * (self.rises @ h), len(column))
        return scores

    def scores_of(self, Z: Floats) -> Floats:
        """The efficient scores of these columns at 0, in place of those that were fitted."""
        other = copy(self)
        h = self.project(self.of_c, between := self.transposed[1] @ (Z * self.risk[:, None]))
        other.columns, other.h = Z.T, 0 * between if h is None else h
        return other.efficient_scores()

    def influence(self) -> Floats:
        """The derivative of the maximiser in each run's weight."""
        return (self.maximum.inverse / self.n_events @ self.efficient_scores().T).T

    def baseline_scores(self) -> tuple[sparse.csr_array, Floats, Any]:
        """The terms of the score of c: rows, a factor for each, and the run that it belongs to."""
        rows = sparse.vstack([self.rises, self.reaches], format="csr")
        run = np.concatenate([self.events.run, np.arange(len(self.Z))])
        return rows, np.concatenate([self.pull, -self.frailty * self.rate]), run
