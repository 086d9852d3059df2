"""What the climb asks of a factor. The symbols are listed in likelihood/__init__.py.

A factor multiplies the rate of each *group* of runs, such as a subject or a clinic, by an unknown
number. Once that number is integrated or maximised out, the log likelihood is

    ℓ(b, τ, c) = Σ_j w m log μ + Σ_g w f(M_g, τ),

where M is the group's expected total and τ holds any parameters of the factor's own. A `Factor` is
its f, with its derivatives, and its rules for how far to step and when to stop.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...._utils.arrays import sum_by
from ...._utils.typing import Floats, Ints
from ...design import Grouping
from ..baselines.protocol import BaselineFit
from ..poisson import ExpectedCounts


@dataclass(frozen=True, eq=False)
class FactorGroups:
    """The groups of the panel's rows that share a frailty or fixed effect, such as subjects.

    No indicator of a group is built.
    """

    # The number of each run's group, or None if each run is a group; and the runs by group.
    label: Ints | None
    grouping: Grouping
    # The weight w of each group's term f; (n_groups,)
    weight: Floats
    # Each run's weight in M, if a group can hold subjects of different weights; (n_runs,)
    run_weight: Floats | None = None

    @classmethod
    def of(cls, label: Ints, weight: Floats, run_weight: Floats | None = None) -> "FactorGroups":
        if np.array_equal(label, np.arange(len(label))):
            return cls(None, Grouping(), weight, run_weight)
        return cls(label, Grouping.by(label, len(weight)), weight, run_weight)

    @property
    def size(self) -> int:
        return len(self.weight)

    def weighted(self, of_runs: Floats) -> Floats:
        return of_runs if self.run_weight is None else self.run_weight * of_runs

    def total(self, of_runs: Floats) -> Floats:
        """Add up the values of the panel's rows in each group, without weights."""
        return of_runs if self.label is None else sum_by(self.label, of_runs, self.size)

    def by_run(self, of_groups: np.ndarray) -> np.ndarray:
        """Repeat each group's value, on the last axis, for each of its rows in the panel."""
        return of_groups if self.label is None else of_groups.take(self.label, axis=-1)

    def last_runs(self) -> Ints:
        """The position in the panel of each group's last row."""
        if self.label is None:
            return np.arange(self.size)
        last = np.empty(self.size, dtype=np.intp)
        last[self.label] = np.arange(len(self.label))
        return last


@dataclass(frozen=True, eq=False)
class Guess:
    """Coefficients and frailties or fixed effects to try, for which no baseline is fitted yet."""

    coef: Floats
    # The factor, which holds its own τ; and u, the prediction of each group's û, or None for 1.
    factor: "Factor"
    assumed: Floats | None = None
    # The fit of the baseline to start from. With None it is the climb's latest, if it has one.
    baseline: BaselineFit | None = None
    # The climb moves here only if ℓ is at least this.
    least_value: float = -np.inf
    # False if a Newton step had to be shortened to get here.
    is_whole_step: bool = True


@dataclass(frozen=True, eq=False)
class Point:
    """One iterate of the maximisation, with its expected counts and its log likelihood.

    It has the coefficients, the `assumed` frailties or fixed effects, and the baseline that
    maximises the Poisson likelihood for them.
    """

    coef: Floats
    factor: "Factor"
    # u, and M; (n_groups,)
    assumed: Floats | None
    mean: Floats
    means: ExpectedCounts
    # ℓ, without the factorials of the counts
    value: float


@dataclass(frozen=True, eq=False)
class FactorDerivatives:
    """The first and second derivatives of f, a frailty's or fixed effect's log likelihood term.

    They are in each group's expected total M and in k free parameters τ, such as a log variance.
    """

    # û = −∂f/∂M, and −∂ log û / ∂M; (n_groups,)
    posterior: Floats
    sensitivity: Floats
    # ∂f/∂τ, and ∂û/∂τ; (k, n_groups)
    scores: Floats
    posterior_slopes: Floats
    # −Σ w ∂²f/∂τ∂τ'; (k, k)
    information: Floats


@dataclass(frozen=True, eq=False)
class Step:
    """A joint Newton step in the coefficients, any log frailty variances and the baseline."""

    # The changes of b, (p,), and of τ, (k,)
    coef: Floats
    parameters: Floats
    # The change in each group's log M that the step predicts. It is empty without a factor.
    log_mean: Floats
    # Twice the gain in ℓ that a step of c alone would bring, divided by the number of events.
    baseline_gain: float = 0.0


class Factor(ABC):
    """What multiplies the rates in one study: a frailty, fixed effects, or nothing.

    It holds one value of any parameters of its own, such as a variance, and never changes.
    """

    groups: FactorGroups
    # Whether each group's factor is a parameter, as a fixed effect is, and not a random variable.
    is_estimated: ClassVar[bool] = False

    @abstractmethod
    def terms(self, mean: Floats) -> float:
        """The part of the log likelihood that depends on the groups' expected totals, `mean`.

        It is a weighted sum over the groups, with any frailty or fixed effect integrated or
        maximised out.
        """

    @abstractmethod
    def derivatives(self, point: Point) -> FactorDerivatives | None:
        """The derivatives of each group's term of the log likelihood, at this point.

        They are in its expected total and any log frailty variance. Return None if there is no
        frailty or fixed effect.
        """

    @abstractmethod
    def trials(self, point: Point, step: Step) -> Iterator[Guess]:
        """Yield the guesses to try in turn, from the whole Newton step to ever safer ones."""

    @abstractmethod
    def is_settled(self, point: Point, step: Step, tol: float) -> bool:
        """Whether the point is the maximum to within `tol`, judging by the step that is left."""

    def revised(self, mean: Floats, is_whole_step: bool) -> "Factor":
        """The frailty or fixed effects to go on with after a Newton step.

        A frailty may get a better variance for the expected totals `mean`, or become `NoFactor` if
        its variance has vanished.
        """
        return self
