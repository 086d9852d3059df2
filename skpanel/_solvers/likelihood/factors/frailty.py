"""A frailty: a random factor u for each subject, with mean 1 and variance θ, from any law.

    f = log E[u^N exp(−u M)],    τ = log θ,

and û = −∂f/∂M is the frailty's mean given the subject's counts. A `FrailtyLaw` has the formulas of
one law, as in gamma.py, and `Frailty` does the rest.

If each type of event has its own frailty, a group is a subject's events of one type, and θ is that
type's. A θ of 0 is not a parameter for as long as it stays at 0.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...._utils.arrays import renumbered, safe_ratio
from ...._utils.typing import Floats, Ints
from ....data._flat_table import Panel
from ....data._study import Study
from ...newton import LONGEST_STEP
from ..negative_binomial import Totals, best_variance
from ..poisson import ExpectedCounts, Problem
from .none import NoFactor
from .protocol import Factor, FactorDerivatives, FactorGroups, Guess, Point, Step

# A search for log θ alone may stop at this tolerance, since Newton steps will follow.
ROUGH = 0.1
# Below this variance, a Newton step in log θ is too slow to reach 0 or to leave it.
SLIGHT = 1e-3


class FrailtyLaw(ABC):
    """The formulas for one family of frailties of mean 1.

    Each method is given the subjects' observed `totals` N with their weights w, their expected
    totals M as `mean`, of which some may be 0, and a `variance` θ that is above 0.
    """

    @abstractmethod
    def terms(self, totals: Totals, mean: Floats, variance: float) -> float:
        """The frailty's part of the log likelihood: the weighted sum of log E[u^N exp(−u M)].

        A subject has the frailty u, the observed total N and the expected total M.
        """

    @abstractmethod
    def posterior(self, totals: Totals, mean: Floats, variance: float) -> Floats:
        """The mean of each subject's frailty, given its counts."""

    @abstractmethod
    def posterior_slopes(
        self, totals: Totals, mean: Floats, variance: float
    ) -> tuple[Floats, Floats]:
        """Two derivatives of û, each subject's posterior mean frailty.

        The first is −∂ log û / ∂M for the expected total M, which is the posterior variance over û.
        The second is ∂û / ∂ log(variance).
        """

    @abstractmethod
    def variance_derivatives(
        self, totals: Totals, mean: Floats, variance: float
    ) -> tuple[Floats, float]:
        """Each subject's score of the log frailty variance, and its total weighted information."""

    def deciles(self, variance: float) -> tuple[float, float] | None:
        """The first and last deciles of the frailty, which a report quotes if a law gives them."""
        return None


@dataclass(frozen=True, eq=False)
class Frailty(Factor):
    """A frailty for each subject, or one for each subject and type of event."""

    law: FrailtyLaw
    groups: FactorGroups
    # θ of each type of event, or the one θ that all types share; (n_variances,)
    variance: Floats
    # For each θ: the groups that have it, and their observed totals.
    kinds: list[tuple[slice, Totals]]

    @classmethod
    def guess(
        cls,
        problem: Problem,
        law: FrailtyLaw,
        coef: Floats,
        means: ExpectedCounts,
        variance: float = 0.0,
        types: Ints | None = None,
    ) -> Guess:
        """Start at `coef`, with the best frailty variance for the Poisson fit's `means` there.

        The search for it begins at `variance`. If each type of event is to have its own frailty,
        `types` has the number of the type of each row of the panel.
        """
        groups, kinds = groups_and_kinds(problem.study, types)
        mean = groups.total(means.run_mean)
        frailty = cls(law, groups, np.full(len(kinds), variance), kinds)._with_best_variance(mean)
        return Guess(coef, frailty, frailty.posterior(mean), means.baseline)

    def _free_kinds(self) -> list[tuple[slice, Totals, float]]:
        """For each positive frailty variance: its slice of the frailties, their totals, itself.

        The totals are the observed counts of the subjects who have those frailties.
        """
        kinds = zip(self.kinds, self.variance.tolist(), strict=True)
        return [(part, totals, variance) for (part, totals), variance in kinds if variance > 0]

    def terms(self, mean: Floats) -> float:
        return sum(
            self.law.terms(totals, mean[part], own) if own else -float(totals.weight @ mean[part])
            for (part, totals), own in zip(self.kinds, self.variance.tolist(), strict=True)
        )

    def posterior(self, mean: Floats) -> Floats:
        """The posterior mean of each frailty, given the expected totals `mean`."""
        posterior = np.ones(len(mean))
        for part, totals, variance in self._free_kinds():
            posterior[part] = self.law.posterior(totals, mean[part], variance)
        return posterior

    def derivatives(self, point: Point) -> FactorDerivatives:
        kinds, size = self._free_kinds(), self.groups.size
        sensitivity, information = np.zeros(size), np.zeros((len(kinds), len(kinds)))
        scores, slopes = np.zeros((len(kinds), size)), np.zeros((len(kinds), size))
        for k, (part, totals, variance) in enumerate(kinds):
            given = totals, point.mean[part], variance
            sensitivity[part], slopes[k, part] = self.law.posterior_slopes(*given)
            scores[k, part], information[k, k] = self.law.variance_derivatives(*given)
        posterior = self.posterior(point.mean)
        return FactorDerivatives(posterior, sensitivity, scores, slopes, information)

    def moved(self, step: Floats) -> Self:
        """The frailty after this step in its parameters τ, which begin with the log variances."""
        variance, is_free = self.variance.copy(), self.variance > 0
        variance[is_free] *= np.exp(step[: is_free.sum()])
        return replace(self, variance=variance)

    def _foreseen(self, moved: Self, mean: Floats, log_change: Floats) -> Floats:
        """The posterior means under the `moved` frailty, if `mean` changes by this logarithm."""
        return moved.posterior(mean * np.exp(log_change))

    def trials(self, point: Point, step: Step) -> Iterator[Guess]:
        """Yield the Newton step, a half and an eighth of it, and an EM step, which cannot lose."""
        longest = np.abs(np.append(step.coef, step.parameters)).max()
        most = LONGEST_STEP / max(longest, np.abs(step.log_mean).max(), LONGEST_STEP)
        # Over a tiny step, the change in ℓ is lost in rounding.
        least_value = -np.inf if longest < 1e-3 else point.value - 1e-11 * abs(point.value)
        for size in (most, most / 2, most / 8):
            moved = self.moved(size * step.parameters)
            assumed = self._foreseen(moved, point.mean, size * step.log_mean)
            coef = point.coef + size * step.coef
            yield Guess(coef, moved, assumed, least_value=least_value, is_whole_step=size == 1)
        yield Guess(point.coef, self, self.posterior(point.mean), is_whole_step=False)

    def is_settled(self, point: Point, step: Step, tol: float) -> bool:
        """Whether the step is short, and the assumed frailties equal their posterior means.

        They may differ by a common factor, which the baseline takes up.
        """
        assert point.assumed is not None
        lag = np.log(point.assumed / self.posterior(point.mean))
        # A slight variance is known only roughly, and matters as little.
        scale = np.ones(len(step.parameters))
        scale[: np.count_nonzero(self.variance)] = np.minimum(1, self.variance[self.variance > 0])
        spreads = [step.log_mean.std(), lag.std()]
        moves = np.concatenate([step.coef, scale * step.parameters, spreads])
        return bool(np.abs(moves).max() < 10 * tol) and not point.means.baseline.is_rough

    def revised(self, mean: Floats, is_whole_step: bool) -> Factor:
        """Refit the frailty variances alone, after a shortened step or if one is near 0.

        Newton's method does badly there. If all of them come out as 0, drop the frailty.
        """
        if is_whole_step and self.variance.min() >= SLIGHT:
            return self
        best = self._with_best_variance(mean)
        return best if best.variance.any() else NoFactor(self.groups.by_run(self.groups.weight))

    def _with_best_variance(self, mean: Floats) -> "Frailty":
        variance = [
            best_variance(totals, mean[part], start, ROUGH, self.law.variance_derivatives)
            for (part, totals), start in zip(self.kinds, self.variance.tolist(), strict=True)
        ]
        return replace(self, variance=np.array(variance))

    @property
    def kind(self) -> Ints:
        """For each frailty, the position in `variance` of its type of event's variance."""
        return np.repeat(np.arange(len(self.kinds)), [len(own.count) for _, own in self.kinds])

    @property
    def count(self) -> Floats:
        """The observed total count of each subject, or of each subject and type of event."""
        return np.concatenate([totals.count for _, totals in self.kinds])

    def dispersion(self, mean: Floats) -> Floats:
        """The variance-to-mean ratio of each total, which under any law is 1 + variance × mean."""
        return 1 + self.variance[self.kind] * mean

    def correlation(self, study: Study[Panel], mean: Floats) -> Floats:
        """The correlation matrix of the frailties of the types of event, by the method of moments.

        Given the frailty u, the residual (N − M) / (1 + θM) has the mean (u − 1) M / (1 + θM).
        """
        weight, dispersion = study.subject_weight, self.dispersion(mean)
        cell = self.kind, study.subject[self.groups.last_runs()]
        residual, scale = np.zeros((2, len(self.variance), len(weight)))
        residual[cell], scale[cell] = (self.count - mean) / dispersion, mean / dispersion
        covariance = safe_ratio(residual * weight @ residual.T, scale * weight @ scale.T)
        correlation = safe_ratio(covariance, np.sqrt(np.outer(self.variance, self.variance)))
        np.fill_diagonal(correlation, 1)
        return correlation.clip(-1, 1)


def groups_and_kinds(
    study: Study[Panel], types: Ints | None
) -> tuple[FactorGroups, list[tuple[slice, Totals]]]:
    """Group the panel's rows by subject, or by type and subject if `types` is given.

    Also return, for each frailty variance, its slice of the groups and their observed totals.
    """
    if types is None:
        totals = Totals.of(study.by_subject(study.y.total), study.subject_weight)
        return FactorGroups.of(study.subject, totals.weight), [(slice(None), totals)]
    label = renumbered(types * len(study.subject_row) + study.subject)
    first_run = np.unique(label, return_index=True)[1]
    groups = FactorGroups.of(label, study.weight[first_run])
    count = groups.total(study.y.total)
    ends = np.cumsum(np.bincount(types[first_run]))
    parts = map(slice, np.append(0, ends), ends)
    return groups, [(part, Totals.of(count[part], groups.weight[part])) for part in parts]
