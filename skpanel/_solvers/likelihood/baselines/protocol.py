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
    """The derivatives in c of the baseline's rises: A, (n_intervals, q), and C, (n_runs, q)."""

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
        """C' as a dense array. Ask for it only if `is_best_dense` holds for C."""
        if isinstance(self.runs_transposed, np.ndarray):
            return self.runs_transposed
        return self.runs_transposed.toarray("C")

    def runs_times(self, scale: Floats, columns: Floats) -> Floats:
        """Σ_r scale_r C_r v_r', for columns v of shape (k, n_runs); (q, k)."""
        if not is_best_dense(self.runs):
            return times_columns(self.runs_transposed, columns * scale)
        return (self.runs_by_parameter * scale) @ columns.T


@dataclass(frozen=True, eq=False, kw_only=True)
class BaselineFit(ABC):
    """The best mean function Λ for given rates."""

    # ΔΛ_k; (n_intervals,). At an instant it is the jump of a step function, or the slope of a
    # smooth one.
    interval_rise: Floats
    # ΔΛ_r; (n_runs,)
    run_rise: Floats
    # The warning that says why this is not the maximum, if it is not.
    failure: Caution | None = None
    # Whether the fit stopped early on purpose. Fitting again from it, for the same rates, must
    # give a fit that is not rough.
    is_rough: bool = False
    # The number of iterations that the fit took, for a step function only.
    n_iter: int = 0

    @abstractmethod
    def designs(self) -> Designs:
        """The derivatives in c of the rises over the intervals and over the runs."""

    def free_directions(self) -> Floats | None:
        """The directions, as columns, in which c is not held by a constraint; None for all."""
        return None

    def curvature(self, observed: Floats, expected: Floats) -> Matrix | None:
        """The part of I_cc that comes from the second derivatives of Λ, if there is one.

        The score of c is `observed` − `expected`; (q,) each.
        """
        return None

    @abstractmethod
    def size(self) -> int:
        """The number q of parameters in c."""

    def n_parameters(self) -> int:
        """The number of the baseline's parameters that the AIC counts."""
        return self.size()

    @abstractmethod
    def curve(self) -> Curve | tuple[Curve, ...]:
        """The fitted Λ as a function of time, or one such function for each stratum."""

    @abstractmethod
    def basis(self) -> Basis | tuple[Basis, ...]:
        """∂Λ/∂c as a function of time, or one such function for each stratum."""


class Baseline(ABC):
    """A family of mean functions, prepared for these events. Fitting it does not change it."""

    events: Events

    @abstractmethod
    def fit(self, risk: Floats, share: Floats, start: BaselineFit | None) -> BaselineFit:
        """Maximise Σ_j w m log(Σ_k share_k ΔΛ_k) − Σ_r risk_r ΔΛ_r, which is ℓ but for a constant.

        `risk` is w u ρ, (n_runs,); and `share` is ρ_k over its total in the visit, (n_intervals,).
        `start` is an earlier fit of this baseline, if there is one.
        """
