"""What a likelihood asks of a baseline. A new kind subclasses `Baseline` and `BaselineFit`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from ...._cautions import Caution
from ...._utils.typing import Floats
from ...curves import Curve
from ...design import FEW_CELLS, Matrix, is_best_dense, times_columns
from ..events import Events

# A function that gives the derivatives of Λ in c, with a row for each time. Fitted models store it.
Basis: TypeAlias = Callable[[Floats], sparse.csr_array]


@dataclass(frozen=True, eq=False)
class Designs:
    """The derivatives of the baseline's increments in its q parameters.

    `intervals` is A, (n_intervals, q), for the intervals with events. `runs` is C, (n_runs, q), for
    the stretches of a subject's time with constant covariates.
    """

    intervals: sparse.csr_array
    runs: sparse.csr_array
    # The transposes are kept because, in a small study, making one costs more than using it.
    intervals_transposed: sparse.csc_array | Floats
    runs_transposed: sparse.csc_array | Floats

    @classmethod
    def of(cls, intervals: sparse.csr_array, runs: sparse.csr_array) -> "Designs":
        if max(intervals.shape[0], runs.shape[0]) * runs.shape[1] <= FEW_CELLS:
            return cls(intervals, runs, intervals.toarray().T, runs.toarray().T)
        return cls(intervals, runs, intervals.T, runs.T)

    @cached_property
    def runs_by_parameter(self) -> Floats:
        """``runs.T`` as a dense array. Ask for it only if ``is_best_dense(runs)`` holds."""
        if isinstance(self.runs_transposed, np.ndarray):
            return self.runs_transposed
        return self.runs_transposed.toarray("C")

    def runs_times(self, scale: Floats, columns: Floats) -> Floats:
        """``runs.T @ (columns * scale).T``, for `columns` of shape (k, n_runs).

        The result has a row for each parameter of the baseline, and k columns.
        """
        if not is_best_dense(self.runs):
            return times_columns(self.runs_transposed, columns * scale)
        return (self.runs_by_parameter * scale) @ columns.T


@dataclass(frozen=True, eq=False, kw_only=True)
class BaselineFit(ABC):
    """The baseline mean function that maximises the Poisson likelihood for given rate ratios."""

    # ΔΛ_k; (n_intervals,). At an instant it is the jump of a step function, or the slope of a
    # smooth one.
    interval_rise: Floats
    # ΔΛ_r; (n_runs,)
    run_rise: Floats
    # The warning that the solver gave when it stopped, if any. Others read `failure`.
    stopped_by: Caution | None = None
    # Whether the fit stopped early on purpose. Fitting again from it, for the same rates, must
    # give a fit that is not rough.
    is_rough: bool = False
    # The number of iterations that the fit took, for a step function only.
    n_iter: int = 0

    @property
    def failure(self) -> Caution | None:
        """The warning that says why this is not the maximum, or None if it is."""
        return self.stopped_by

    @abstractmethod
    def designs(self) -> Designs:
        """The derivatives of the baseline's increments with respect to its parameters."""

    def free_directions(self) -> Floats | None:
        """The directions, as columns, in which no constraint holds the baseline's parameters.

        None means that all directions are free.
        """
        return None

    def curvature(self, observed: Floats, expected: Floats) -> Matrix | None:
        """The part of the baseline's information that its second derivatives give, if any.

        The score of its parameters is `observed` − `expected`.
        """
        return None

    @abstractmethod
    def size(self) -> int:
        """The number of the baseline's parameters, which is the length of its score."""

    def n_parameters(self) -> int:
        """The number of the baseline's parameters that the AIC counts."""
        return self.size()

    @abstractmethod
    def curve(self) -> Curve | tuple[Curve, ...]:
        """The fitted baseline mean function, or one for each stratum."""

    @abstractmethod
    def basis(self) -> Basis | tuple[Basis, ...]:
        """A function of time that gives the baseline's derivatives in its parameters.

        With strata, there is one such function for each.
        """


class Baseline(ABC):
    """A family of baseline mean functions, prepared for one study. Fitting does not change it."""

    events: Events

    @abstractmethod
    def fit(self, risk: Floats, share: Floats, start: BaselineFit | None) -> BaselineFit:
        """Maximise the Poisson likelihood over the baseline Λ, holding the rate ratios fixed.

        But for a constant, its logarithm is Σ_j count_j log(Σ_k share_k ΔΛ_k) − Σ_r risk_r ΔΛ_r.
        Visit j has a weighted count and covers the intervals k, and a run r is a stretch of one
        subject's time with constant covariates.

        `risk` is each run's weight times its rate, with any frailty or fixed effect. `share` is
        each interval's rate over their total in its visit. `start` is an earlier fit of this
        baseline, if there is one.
        """
