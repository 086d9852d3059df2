"""The rank score test that one or more coefficients are 0."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._solvers.pairs import make_sweep
from ..._solvers.uncertainty.leverage import resting_on_one_unit
from ..._solvers.uncertainty.wald import two_sided
from ..._utils.arrays import mid_ranks
from ..._utils.parallel import one_blas_thread
from ..._utils.typing import Flags, Floats
from ...data._study import Study
from .._estimation import smoothed
from .._estimation.landscape import Landscape
from .._estimation.rough_peak import rough_peak
from .pair_score import PairScore, Scorer, residuals_beside


class ZeroTests:
    """Rank score tests that columns have no effect, comparing subjects who are otherwise alike.

    Subjects are alike if they are close in the linear predictor that is fitted without the tested
    columns. `anchor` is the position of the column whose coefficient is fixed at ±1, if there is
    one, and `sign` is −1 if the response was negated for the solver. Each test is computed once and
    then kept.
    """

    def __init__(self, study: Study, anchor: int | None, sign: int) -> None:
        self.study = study
        self.anchor = anchor
        self.sign = sign
        self._scores: dict[tuple[int, ...], PairScore] = {}

    @cached_property
    def scorer(self) -> Scorer:
        return Scorer(self.study, make_sweep(self.study.y, self.study.weight))

    @cached_property
    def ranks(self) -> Floats:
        """The ranks of each column, standardised to mean 0 and variance 1; (n, p)."""
        weight = self.study.weight
        ranks = np.column_stack([mid_ranks(column, weight) - 0.5 for column in self.study.X.T])
        return ranks / np.sqrt(weight @ ranks**2 / weight.sum())

    @cached_property
    def rests_on_one_cluster(self) -> Flags:
        """Whether one cluster alone determines each column's effect, which then has no test."""
        if self.study.groups is None:
            return np.zeros(len(self.study.names), dtype=bool)
        return resting_on_one_unit(self.study)

    def score(self, columns: list[int]) -> PairScore:
        """The rank score for the hypothesis that these columns have no effect.

        Its sign is not turned back if the response was negated for the solver.
        """
        key = tuple(columns)
        if key not in self._scores:
            with one_blas_thread:
                score = self._score(columns)
            if self.rests_on_one_cluster[columns].any():
                score.value[:] = np.nan
            self._scores[key] = score
        return self._scores[key]

    def _score(self, columns: list[int]) -> PairScore:
        study, tested = self.study, self.ranks[:, columns]
        others = [k for k in range(len(study.names)) if k not in columns]
        if not others:
            return self.scorer.of_all_pairs(tested)
        rest = replace(study, X=study.X[:, others], names=tuple(study.names[k] for k in others))
        beta: Floats = np.ones(1)
        if len(others) > 1:
            beta = _best_direction(Landscape(rest))
        index = rest.whitening.Z @ beta
        x = residuals_beside(tested, rest.whitening.Z, index, study.weight)
        return self.scorer.of_neighbours(x, index)

    def joint(self, columns: list[int]) -> tuple[float, int, float]:
        """Test these columns together. Return the chi-square statistic, its df and its p-value."""
        return self.score(columns).joint()

    @property
    def z(self) -> Floats:
        """The test statistic of each column alone, with the sign of its effect on the response."""
        return self.sign * np.array([self.score([k]).z[0] for k in range(len(self.study.names))])

    def df(self, column: int) -> float:
        return self.score([column]).df

    def p_value(self, column: int) -> float:
        score = self.score([column])
        return float(two_sided(score.z, score.df)[0])


def _best_direction(landscape: Landscape) -> Floats:
    """The whitened coefficients, of unit length, that maximise the smoothed rank objective.

    A large study gets a quick approximation, which is well within a standard error of them.
    """
    if landscape.is_large:
        return rough_peak(landscape, None).beta
    return smoothed.maximise(landscape, smoothed.auto_bandwidth(landscape.size), None, 100).beta
