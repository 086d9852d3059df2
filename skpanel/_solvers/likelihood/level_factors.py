"""Every level's factor, as a multiple of the average, from a fit to the informative levels."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._utils.arrays import safe_ratio, sum_by
from ..._utils.typing import Flags, Floats, Ints
from ...data._flat_table import Panel
from ...data._study import Study
from ..curves import MeanCurve
from .absorbed import linked_sets
from .fixed import FixedFit


@dataclass(frozen=True, eq=False)
class LevelFactors:
    """The average level is the one whose factor, given to all, would keep the expected total.

    Strata that no level links have an average each.
    """

    labels: pd.Index
    # N / M, or 1 where the fit expects nothing; (n_labels,)
    factor: Floats
    # Each stratum's set of linked strata, and what its fitted baseline must be multiplied by
    linked: Ints
    scale: Floats
    # Each run's expected count at the average level; (n_runs,)
    run_mean: Floats
    # The rows that were fitted, their levels' numbers, and how many have no finite factor
    informative: Study[Panel]
    fitted: Ints
    n_unbounded: int

    @classmethod
    def of(
        cls, study: Study[Panel], rows: Flags, fit: FixedFit, labels: pd.Index
    ) -> "LevelFactors":
        """`rows` marks the informative ones."""
        assert study.level is not None
        panel, part = study.y, fit.problem.study
        run_mean = np.empty(len(rows))
        run_mean[rows] = fit.means.run_mean
        run_mean[~rows] = _expected(study, ~rows, fit)

        # A baseline that runs away does so after the last visit of the other levels.
        is_bounded = ~fit.is_unbounded[part.level]
        weight = study.weight
        if is_bounded.any() and not is_bounded.all():
            weight = weight * (panel.last_visit <= part.y.last_visit[is_bounded].max())
        linked = linked_sets(study.level, study.stratum)[1]
        own_set, n_sets = linked[study.stratum], linked.max() + 1
        observed = sum_by(own_set, weight * panel.total, n_sets)
        expected = sum_by(own_set, weight * run_mean, n_sets)
        scale = safe_ratio(observed, np.where(observed > 0, expected, 0), otherwise=1)[linked]
        run_mean *= scale[study.stratum]

        count = sum_by(study.level, study.weight * panel.total, len(labels))
        mean = sum_by(study.level, study.weight * run_mean, len(labels))
        factor = safe_ratio(count, mean, otherwise=1)
        fitted = np.flatnonzero(np.bincount(study.level, rows))
        n_unbounded = int(fit.is_unbounded.sum())
        return cls(labels, factor, linked, scale, run_mean, part, fitted, n_unbounded)

    def as_series(self) -> pd.Series:
        return pd.Series(self.factor, self.labels, name="factor")

    def cautions(self) -> list[str]:
        if self.n_unbounded == 0:
            return []
        return [
            f"The factors of {self.n_unbounded} of the levels cannot be told from the baseline, "
            "since no other level covers the times of their events. The coefficients are sound, "
            "but means that reach those times are not: for those, use a smoother baseline."
        ]


def _expected(study: Study[Panel], rows: Flags, fit: FixedFit) -> Floats:
    """The totals of runs that were not in the fit, for a factor of 1."""
    panel, whitening = study.y, fit.problem.study.whitening
    curve = MeanCurve(fit.baseline.curve(), whitening.to_raw @ fit.maximum.point, whitening.centre)
    spans = panel.entry[rows], panel.last_visit[rows]
    rises = curve.rise(curve.index(study.X[rows]), *spans, study.stratum[rows])
    return panel.exposure[rows] * np.maximum(rises, 0)
