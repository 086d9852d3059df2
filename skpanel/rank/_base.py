"""What the rank estimators share: everything but the pair weights."""

from typing import Any

import numpy as np

from .._curves import linear_index
from .._pairs import check_comparable
from .._params import check_choice, check_count, check_positive
from .._typing import Floats
from ..base import Regressor, Solution
from ..data._frames import no_such_column
from ..data._study import Study
from ..data._targets import as_numbers
from . import _search, _smoothed
from ._landscape import Landscape, unit

SMALLEST_BANDWIDTH = 1e-4
# A covariate with no more values than this cannot pin the direction down to a point.
DISCRETE_VALUES = 20


class RankRegressor(Regressor):
    solver: str
    smoothing: float | str | None
    anchor: int | str | None
    init: Any
    max_iter: int

    def _check_params(self) -> None:
        check_choice("solver", self.solver, ("auto", "coordinate"))
        check_count("max_iter", self.max_iter, 1)
        if isinstance(self.smoothing, str):
            check_choice("smoothing, if not a number,", self.smoothing, (None, "auto"))
        elif self.smoothing is not None:
            check_positive("smoothing", self.smoothing)
            if self.smoothing < SMALLEST_BANDWIDTH:
                raise ValueError(
                    f"smoothing must be at least {SMALLEST_BANDWIDTH}; got {self.smoothing!r}. "
                    "Use smoothing=None for the exact objective."
                )
        if self.smoothing is not None and self.solver == "coordinate":
            raise ValueError(
                "solver='coordinate' maximises the exact objective. Use it with smoothing=None, "
                "or use solver='auto'."
            )

    def _solve(self, study: Study, start: Solution | None) -> Solution:
        land = Landscape(study)
        check_comparable(study.y)
        anchor, init = self._anchor(study), self._init(study)
        bandwidth = self._bandwidth(study, start)
        hint = None if start is None else self._direction(study, start.coef)
        if land.n_features == 1:
            ascent = _search.best_sign(land)
        elif bandwidth is not None:
            ascent = _smoothed.maximise(
                land, bandwidth, init if hint is None else hint, self.max_iter
            )
        else:
            ascent = self._maximise_exactly(land, init, hint)

        raw = land.whitening.to_raw @ ascent.beta
        norm = float(np.linalg.norm(raw) if anchor is None else abs(raw[anchor]))
        if norm == 0:
            raise ValueError("The anchor's coefficient is 0. Choose another anchor, or None.")
        solution = Solution(raw / norm, ascent.n_iter, attributes={"bandwidth_": bandwidth})
        if not ascent.converged:
            solution.failure = (
                f"{type(self).__name__} did not converge in {ascent.n_iter} iterations. Raise "
                "max_iter or, with smoothing, use a wider bandwidth."
            )
        if start is None:
            pair_sum = land.sweep.sums(linear_index(land.X, solution.coef))[0]
            solution.attributes["objective_"] = pair_sum / (study.size**2 - study.size)
            solution.cautions = self._cautions(study, land, raw, anchor)
            if bandwidth is not None:
                _add_covariance(solution, study, land, ascent.beta, norm, anchor)
        return solution

    def _maximise_exactly(
        self, land: Landscape, init: Floats | None, hint: Floats | None
    ) -> _smoothed.Ascent:
        if self.solver == "coordinate":
            ascent = _search.coordinate_ascent(land, init, self.max_iter)
            if _most_values(land.X) > DISCRETE_VALUES:
                return ascent
        elif land.n_features == 2 and land.n_units <= _search.SWEEP_UNITS:
            ascent = _search.sweep_circle(land)
        else:
            ascent = _search.search(land, init, hint, self.max_iter)
        if land.is_dense:
            ascent.beta = _search.centre_of_cell(land, ascent.beta)
        return ascent

    def _bandwidth(self, study: Study, start: Solution | None) -> float | None:
        if start is not None:
            return start.attributes["bandwidth_"]
        if self.smoothing == "auto":
            return _smoothed.auto_bandwidth(study.size)
        return None if self.smoothing is None else float(self.smoothing)

    def _anchor(self, study: Study) -> int | None:
        p = len(study.names)
        if isinstance(self.anchor, str):
            if self.anchor not in study.names:
                raise ValueError(f"anchor: {no_such_column(self.anchor, study.names)}")
            return study.names.index(self.anchor)
        if self.anchor is None:
            return None
        is_position = isinstance(self.anchor, int | np.integer) and not isinstance(
            self.anchor, bool
        )
        if not (is_position and -p <= self.anchor < p):
            raise ValueError(
                f"anchor must be None, a column name or a position below {p}; got {self.anchor!r}."
            )
        return self.anchor % p

    def _init(self, study: Study) -> Floats | None:
        if self.init is None:
            return None
        init = as_numbers(self.init, "init")
        if init.shape != (len(study.names),) or not np.isfinite(init).all() or not init.any():
            raise ValueError(
                f"init must be {len(study.names)} finite numbers, one per covariate and not all "
                f"zero; got {self.init!r}."
            )
        return self._direction(study, init)

    def _direction(self, study: Study, coef: Floats) -> Floats:
        """The point on the solver's sphere for these coefficients."""
        return unit(study.whitening.from_raw(coef))

    def _cautions(
        self, study: Study, land: Landscape, raw: Floats, anchor: int | None
    ) -> list[str]:
        cautions = []
        is_discrete = _most_values(land.X) <= min(DISCRETE_VALUES, study.size / 2)
        if is_discrete and land.n_features > 1 and self.smoothing is None:
            cautions.append(
                f"No covariate is continuous, so the direction is identified only up to a cell: "
                f"every direction that puts the {land.n_units} covariate patterns in the same "
                "order fits equally well. coef_ is the centre of that cell; rely on the order, "
                "not on the ratios."
            )
        weak = np.clip(2 / np.sqrt(study.size), 0.02, 0.25)
        if anchor is not None and abs(raw[anchor]) * land.whitening.scale[anchor] < weak:
            cautions.append(
                f"The effect of the anchor {study.names[anchor]!r} is near zero, so the other "
                "coefficients, which are ratios to it, are unstable. Anchor on a covariate with a "
                "clear effect, or use anchor=None."
            )
        return cautions


def _most_values(X: Floats) -> int:
    """The most distinct values in any column, counted only until that is many."""
    for rows in (X[:: len(X) // 200 + 1], X):
        most = max(len(np.unique(column)) for column in rows.T)
        if most > DISCRETE_VALUES:
            break
    return most


def _add_covariance(
    solution: Solution, study: Study, land: Landscape, beta: Floats, norm: float, anchor: int | None
) -> None:
    """The sandwich, carried from the sphere to the scale of coef_ by the delta method."""
    coef = solution.coef
    if len(coef) == 1:
        solution.covariance = np.zeros((1, 1))
        return
    influence = _smoothed.influence(land, beta, solution.attributes["bandwidth_"], study.weight)
    if influence is None:
        solution.failure = (
            "The smoothed objective is flat at the estimate, so there are no standard errors. "
            "Use a wider bandwidth."
        )
        return
    change = influence @ land.whitening.to_raw.T / norm
    stretch = change @ coef if anchor is None else change[:, anchor] * coef[anchor]
    solution.covariance = study.sandwich(change - np.outer(stretch, coef))
