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
    """The groups of runs that share one value of a factor. No indicator of a group is built."""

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
        """Add up the runs' values in each group, without weights."""
        return of_runs if self.label is None else sum_by(self.label, of_runs, self.size)

    def by_run(self, of_groups: np.ndarray) -> np.ndarray:
        """Repeat each group's value, on the last axis, for each of its runs."""
        return of_groups if self.label is None else of_groups.take(self.label, axis=-1)

    def last_runs(self) -> Ints:
        """The position of the last run of each group."""
        if self.label is None:
            return np.arange(self.size)
        last = np.empty(self.size, dtype=np.intp)
        last[self.label] = np.arange(len(self.label))
        return last


@dataclass(frozen=True, eq=False)
class Guess:
    """A place for the climb to start from or to try, at which the baseline is yet to be fitted."""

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
    """A guess, with the baseline that maximises the Poisson likelihood for its factors u."""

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
    """The first and second derivatives of each group's f. The factor has k free parameters τ."""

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
    """A Newton step in b, τ and c together."""

    # The changes of b, (p,), and of τ, (k,)
    coef: Floats
    parameters: Floats
    # The change in each group's log M that the step predicts. It is empty without a factor.
    log_mean: Floats
    # Twice the gain in ℓ that a step of c alone would bring, divided by the number of events.
    baseline_gain: float = 0.0


class Factor(ABC):
    """A kind of factor, prepared for one study, with one value of τ. It never changes."""

    groups: FactorGroups
    # Whether each group's factor is a parameter, as a fixed effect is, and not a random variable.
    is_estimated: ClassVar[bool] = False

    @abstractmethod
    def terms(self, mean: Floats) -> float:
        """Σ w f, for the groups' expected totals M."""

    @abstractmethod
    def derivatives(self, point: Point) -> FactorDerivatives | None:
        """The derivatives of f at this point, or None if the factor is known to be 1."""

    @abstractmethod
    def trials(self, point: Point, step: Step) -> Iterator[Guess]:
        """The places to try in turn, from the whole step to ever safer ones."""

    @abstractmethod
    def is_settled(self, point: Point, step: Step, tol: float) -> bool:
        """Whether the point is the maximum to within `tol`, judging by the step that is left."""

    def revised(self, mean: Floats, is_whole_step: bool) -> "Factor":
        """The factor to go on with after a step. It may have a better τ for these totals M.

        It may also be `NoFactor`, if this one has vanished.
        """
        return self
