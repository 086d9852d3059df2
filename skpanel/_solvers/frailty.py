"""The likelihood with a gamma frailty of variance θ: negative binomial in each subject's total.

Given the frailties' posterior means, the baseline solves the Poisson problem. On its own that EM
step creeps, so a Newton step in all the parameters predicts the means for the next one.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import digamma, gammaln, polygamma

from .._utils.typing import Floats
from .design import Grouping, gram
from .likelihood import Likelihood
from .newton import LONGEST_STEP, Maximum, newton_step

# Outside these, a variance is 0 or infinite to within rounding.
LEAST, MOST = 1e-6, 1e6


class Totals:
    """The subjects' totals, and what a frailty adds to their Poisson log likelihood."""

    def __init__(self, total: Floats, weight: Floats) -> None:
        self.total, self.weight = total, weight
        # The gamma functions are needed only at the few distinct totals.
        self.distinct, self.place = np.unique(total, return_inverse=True)
        self.mass = np.bincount(self.place, weight)

    def value(self, variance: float, mean: Floats) -> float:
        """Less Σ count log(mean) and the factorials; for θ = 0 it is −Σ mean."""
        if variance == 0:
            return float(-self.weight @ mean)
        nu = 1 / variance
        gammas = self.mass @ (
            gammaln(nu + self.distinct) - gammaln(nu) - self.distinct * np.log(nu)
        )
        return float(gammas - self.weight @ ((nu + self.total) * np.log1p(variance * mean)))

    def derivatives(self, variance: float, mean: Floats) -> tuple[Floats, float]:
        """In log θ: each subject's score, and the information."""
        nu, N = 1 / variance, self.distinct
        excess = (self.total - mean) / (nu + mean)
        score = nu * (
            np.log1p(variance * mean) + excess - (digamma(nu + N) - digamma(nu))[self.place]
        )
        bend = self.mass @ np.diff(polygamma(1, [nu + 0 * N, nu + N]), axis=0)[0]
        bend += self.weight @ ((variance * mean + excess) / (nu + mean))
        return score, float(self.weight @ score - nu**2 * bend)

    def best_variance(self, mean: Floats, start: float = 0.0, tol: float = 1e-6) -> float:
        """The maximiser for these means, by Newton's method inside a bracket."""
        if self.weight @ ((self.total - mean) ** 2 - self.total) <= 0 and not start:
            return 0.0
        low, high, at = np.log(LEAST), np.log(MOST), np.log(start or 0.5)
        for _ in range(100):
            score, information = self.derivatives(np.exp(at), mean)
            slope = self.weight @ score
            low, high = (at, high) if slope > 0 else (low, at)
            step = np.clip(slope / (abs(information) + 1e-300), -2, 2)
            if not low <= at + step <= high:
                step = (low + high) / 2 - at
            at += step
            if abs(step) < tol:
                break
        return float(np.exp(at)) if at > np.log(2 * LEAST) else 0.0

    def posterior(self, variance: float, mean: Floats) -> Floats:
        return (1 + variance * self.total) / (1 + variance * mean)


class FrailtyLikelihood(Likelihood):
    """The point is b and then, unless θ is 0, log θ."""

    variance = 0.0

    @cached_property
    def totals(self) -> Totals:
        return Totals(self.study.by_subject(self.study.y.total), self.study.subject_weight)

    @cached_property
    def _subjects(self) -> Grouping:
        return Grouping.by(self.study.subject, len(self.totals.total))

    def maximise_with_frailty(
        self, b: Floats, variance: float, tol: float, max_iter: int
    ) -> Maximum:
        """From a fitted baseline at b, such as that of the Poisson maximum."""
        study, totals, p = self.study, self.totals, len(b)
        mean = study.by_subject(self.fitted)
        self.variance = totals.best_variance(mean, variance, 0.1)
        change: Floats = np.zeros(len(mean))
        step: Floats = np.zeros(p + 1)
        before, size, self.value = self.variance, 1.0, -np.inf
        for n_iter in range(1, max_iter + 1):
            # A step that loses is halved. What is left in the end is an EM step, which gains.
            for size in (size, size / 2, size / 8, 0):  # noqa: B020
                self.variance = before * np.exp(size * step[p])
                predicted = mean * np.exp(size * change)
                self.frailty = totals.posterior(self.variance, predicted)[study.subject]
                log_terms = self.fit_baseline(point := b + size * step[:p])
                value = log_terms + totals.value(self.variance, study.by_subject(self.fitted))
                if value >= self.value - 1e-11 * abs(value) or np.abs(step).max() < 1e-3:
                    break
            b, mean, self.value = point, study.by_subject(self.fitted), value
            if size < 1 or self.variance < 1e-3:
                self.variance = totals.best_variance(mean, self.variance, 0.1)
                self.value = log_terms + totals.value(self.variance, mean)
            if self.variance == 0:
                self.frailty = 1.0
                return replace(self.maximise(b, tol, max_iter), n_iter=n_iter)
            step, change, inverse, flat = self._newton_step(mean)
            lag = np.log(self.frailty[study.subject_row] / totals.posterior(self.variance, mean))
            # A slight variance is known only roughly, and matters as little.
            moves = np.r_[step[:p], step[p] * min(1, self.variance), change.std(), lag.std()]
            settled = bool(np.abs(moves).max() < 10 * tol) and not self.baseline.is_rough
            if settled:
                break
            before, size = (
                self.variance,
                min(1, LONGEST_STEP / (np.abs(np.r_[step, change]).max() + 1e-300)),
            )
        self.maximum = Maximum(b, n_iter, settled, inverse, flat[:p, flat[:p].any(axis=0)], step)
        return self.maximum

    def _newton_step(self, mean: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The step in (b, log θ), the change in the log means, and `newton_step`'s matrices."""
        study, totals, weight = self.study, self.totals, self.totals.weight
        variance, subject, p = self.variance, study.subject, self.Z.shape[1]
        used, posterior = self.frailty[study.subject_row], totals.posterior(variance, mean)
        of_b, between, of_c = self.blocks()
        slopes = study.by_subject(self.fitted[:, None] * self.Z)
        self.variance_scores, of_variance = totals.derivatives(variance, mean)
        # The derivatives of the posterior mean: minus that in the mean, and that in log θ.
        in_mean = weight * used * variance / (1 + variance * mean)
        in_variance = weight * variance * (totals.total - mean) / (1 + variance * mean) ** 2
        lag = weight * (used - posterior)
        by_subject = np.column_stack([-in_mean[:, None] * slopes, in_variance, lag])
        with_c = self.transposed[1] @ (self.rate[:, None] * by_subject[subject])
        with_c[:, :p] += between
        coupling = gram(self.reaches, self.rate, self._subjects, in_mean)
        # Far from the maximum the information need not be positive. Less of the frailty's is.
        for damping in (1, 0.9, 0.5, 0):
            self.of_c = of_c - damping * coupling
            if (h := self.project(self.of_c, with_c)) is not None:
                break
        self.is_singular = h is None or damping < 1
        h = 0 * with_c if h is None else h
        information = np.zeros((p + 1, p + 1))
        information[:p] = slopes.T @ by_subject[:, : p + 1]
        information[:p, :p] += of_b
        information[p] = *information[:p, p], of_variance
        self.h, rest = h[:, :-1], h[:, -1]
        score = np.append((self.weight * self.total) @ self.Z - (weight * posterior) @ slopes, 0)
        score[p] = weight @ self.variance_scores
        score, information = (
            score - with_c[:, :-1].T @ rest,
            information - with_c[:, :-1].T @ self.h,
        )
        step, inverse, flat = newton_step(score / self.n_events, information / self.n_events)
        moved = study.by_subject(self.rate * (self.reaches @ (rest - self.h @ step)))
        return step, (moved + slopes @ step[:p]) / (mean + 1e-300), inverse, flat

    def scores(self) -> Floats:
        if self.variance == 0:
            return super().scores()
        of_variance = np.zeros(len(self.Z))
        of_variance[self.study.subject_row] = self.variance_scores
        return np.column_stack([super().scores(), of_variance])
