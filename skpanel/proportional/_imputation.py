"""The solver of the augmented estimating equations of Wang, Ma and Yan.

It finds the fixed point of their imputation, by a faster route than imputing event by event.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from .._solvers.likelihood.totals import poisson_regression
from .._solvers.newton import Maximum
from .._solvers.npmle import POISSON, Npmle
from .._utils.typing import Floats
from ..data._flat_table import Panel
from ..data._study import Study

# The baseline's last jump is taken to be growing without limit after this many rounds, or when the
# expected total has grown by this factor.
PATIENCE, RUNAWAY = 30, 1.5


@dataclass(frozen=True)
class Round:
    """The result of one round of imputation.

    `maximum` is its regression, `level` the expected total at the mean covariates, and `gap` how
    far the round moved the estimates.
    """

    maximum: Maximum
    level: float
    gap: float


class EventImputation:
    """Alternates between the shape of the baseline and a regression of the completed counts.

    Write the baseline as Λ = c Φ, where the shape Φ rises to 1. Given each subject's prior mean, Φ
    maximises a likelihood. Given Φ, a Poisson regression renews the prior means. The methods yield
    rounds without end, and the caller stops when the gap is small. `a` is the shrinkage.
    """

    def __init__(self, study: Study[Panel], shrinkage: float, tol: float) -> None:
        self.study = study
        self.a = shrinkage
        self.tol = tol / 10
        self.npmle = Npmle(study.y, study.weight, study.y.cell, len(study.y.grid), keep_last=True)
        self.mean = np.average(study.y.total, weights=study.weight)

    def _reached(self) -> Floats:
        """The share of the baseline's final value that is reached at each subject's last visit."""
        return np.append(0, np.cumsum(self.npmle.mass))[self.npmle.exit]

    def towards_fitted(self, point: Floats | None) -> Iterator[Round]:
        """Yield rounds of imputation that shrink each subject towards its own fitted total.

        They start from the coefficients `point`. The imputed events at first help to set the jumps
        of the baseline. With rare events, the last jump can then grow without limit, because the
        few subjects who reach the end need not outweigh the noise in what is imputed to all the
        others. If it does, or the rounds are slow to converge, they start again, and only the
        subjects who are still followed set each jump.
        """
        rounds = self._rounds(point, imputed_jumps=True)
        yield next(rounds)
        settled = next(rounds)
        yield settled
        for found in islice(rounds, PATIENCE):
            if found.level > RUNAWAY * settled.level:
                break
            yield found
        self.npmle.mass[:] = 1 / len(self.npmle.mass)
        yield from self._rounds(settled.maximum.point, imputed_jumps=False)

    def _rounds(self, point: Floats | None, imputed_jumps: bool) -> Iterator[Round]:
        """Yield rounds of imputation and regression, starting from the coefficients `point`.

        `imputed_jumps` says whether imputed events help to set the baseline's jumps. Take a subject
        with the count m and the mean μ at the end of the study, who left at the share Φ of the
        baseline. With the shrinkage a, its completed total less μ is (m − μΦ) (μ + a) / (μΦ + a).
        So each round is a Poisson regression with the exposure Φ and the weight (μ + a) / (μΦ + a).
        """
        Z, total, weight = self.study.whitening.Z, self.study.y.total, self.study.weight
        a = self.a
        p = Z.shape[1]
        accelerate = _Anderson()
        gap = 1.0
        state = np.r_[np.zeros(p) if point is None else point, np.log(self.mean), self._reached()]
        while True:
            point = state[:p]
            level = np.exp(state[p])
            reached = np.maximum(state[p + 1 :], 0)
            mean = level * np.exp(np.clip(Z @ point, -200, 200))
            risk = weight * (total + a) / (reached + a / mean)
            tol = float(np.clip(gap / 100, self.tol, max(self.tol, 1e-3)))
            if imputed_jumps:
                # Each subject has its own offset, a / μ, but the kernel takes only one. The
                # exposures make up the difference.
                self.npmle.solve(risk * (reached + a / level), a / level, tol)
            else:
                self.npmle.solve(risk, POISSON, tol)
                self.npmle.mass /= self.npmle.mass.sum()
            reached = self._reached()
            seen = reached > 0
            trust = weight * reached * (mean + a) / (mean * reached + a)
            maximum, level = poisson_regression(
                Z[seen], total[seen] / reached[seen], trust[seen], point, self.tol, 100
            )
            image = np.r_[maximum.point, np.log(level), reached]
            gap = 0 if maximum.flat.size else np.abs(image - state).max()
            yield Round(maximum, level, max(gap, tol))
            state = accelerate(state, image)

    def towards_baseline(self, point: Floats | None, origin: Floats) -> Iterator[Round]:
        """Yield rounds of imputation that shrink every subject towards the mean at `origin`.

        `origin` is a row of covariates. All subjects then have the same prior mean c, so the search
        is over that one number.
        """
        whitening, total, weight = self.study.whitening, self.study.y.total, self.study.weight
        at_origin = (origin - whitening.centre) @ whitening.to_raw
        log_c = np.log(self.mean)
        previous = None
        while True:
            offset = self.a / np.exp(log_c)
            self.npmle.solve(weight * (total + self.a), offset, self.tol)
            reached = self._reached()
            imputed = (total + self.a) * np.maximum(1 - reached, 0) / (reached + offset)
            maximum, level = poisson_regression(
                whitening.Z, total + imputed, weight, point, self.tol, 100
            )
            point = maximum.point
            gap = np.log(level) + at_origin @ point - log_c
            yield Round(maximum, level, abs(gap))
            # The plain iteration has a slope between −1 and 0; the secant finds it.
            slope = -1 if previous is None else (gap - previous[1]) / (log_c - previous[0])
            previous = log_c, gap
            log_c = log_c + np.clip(gap / np.clip(-slope, 0.05, 2), -3, 3)


class _Anderson:
    """Anderson's acceleration, which extrapolates a fixed-point iteration from its last moves.

    The plain iteration is very slow when few subjects reach the end of the study.
    """

    DEPTH, LONGEST = 4, 0.5

    def __init__(self) -> None:
        self.images: list[Floats] = []
        self.moves: list[Floats] = []

    def __call__(self, state: Floats, image: Floats) -> Floats:
        move = image - state
        # A longer move than the last means that a jump of Φ has come or gone, so the earlier moves
        # would mislead.
        keep = 0 if self.moves and move @ move > self.moves[-1] @ self.moves[-1] else self.DEPTH
        first = max(len(self.moves) - keep, 0)
        self.images = [*self.images[first:], image]
        self.moves = [*self.moves[first:], move]
        if len(self.moves) == 1:
            return image
        mix = np.linalg.lstsq(np.diff(self.moves, axis=0).T, move, rcond=1e-8)[0]
        leap = -mix @ np.diff(self.images, axis=0)
        length = np.abs(leap).max()
        if length > self.LONGEST:
            leap *= self.LONGEST / length
        return image + leap
