"""What the predictive distribution of new counts needs of a fit, beyond its mean function."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ..._utils.stored import RenamedFields
from ..._utils.typing import Floats, Ints
from ...data._flat_periods import Periods
from ...data._flat_table import Panel
from ...data._study import Study
from ..assumptions.whole_counts import are_whole
from ..curves import MeanCurve
from .covariance import JointCovariance
from .fit import Fit
from .level_errors import LevelErrors, Noise
from .level_factors import LevelFactors
from .negative_binomial import Totals, best_variance


@dataclass(frozen=True, eq=False)
class Predictive(RenamedFields):
    """The spread of counts within and between subjects, and the uncertainty of the estimates.

    Real counts come in bursts, and so say less about a subject's rate than Poisson counts would.
    A forecast allows for that by dividing the totals N and M by the dispersion φ. Whatever the
    model's own factor, it takes the subjects' rates to follow a gamma law of variance θ.
    """

    _old_names: ClassVar = {"uncertainty": "covariance"}

    # φ, the Pearson dispersion within subjects; and θ, fitted again to N/φ and M/φ
    dispersion: float
    variance: float
    # Whether a forecast learns from the subject's own counts.
    uses_history: bool
    covariance: JointCovariance
    # The time from the first entry to the last visit.
    length: float
    # The errors of the levels' factors, if the model has fixed effects.
    levels: LevelErrors | None = None
    # The time of the first entry.
    first_entry: float = 0.0
    # Whether the counts were whole numbers. If not, φ and θ depend on their unit.
    has_whole_counts: bool = True

    @classmethod
    def of(cls, fit: Fit, uses_history: bool, robust: bool) -> "Predictive":
        study = fit.problem.study
        panel = study.y
        total = study.by_subject(panel.total)
        mean = study.by_subject(fit.means.run_mean)
        dispersion = max(dispersion_within(fit)[0], 1.0)
        first_entry = float(panel.entry[panel.n_visits > 0].min())
        return cls(
            dispersion=dispersion,
            variance=_variance(fit, total, mean, dispersion),
            uses_history=uses_history,
            covariance=JointCovariance.of(fit, robust),
            length=float(panel.time.max()) - first_entry,
            first_entry=first_entry,
            has_whole_counts=are_whole(panel.count),
        )

    def with_levels(self, study: Study[Panel], fit: Fit, factors: LevelFactors) -> "Predictive":
        """Add the uncertainty of the fixed effects of a column of labels in X, such as clinics."""
        noise = Noise(self.dispersion, self.variance)
        return replace(self, levels=LevelErrors.of(study, fit, factors, noise))

    def by_history(self, study: Study[Panel], fit: Fit, factors: LevelFactors) -> "Predictive":
        """Make forecasts learn from a subject's counts, if each subject has a fixed effect.

        The fitted effect, observed over expected, would forecast no more events for a subject who
        has had none. So it is shrunk towards the average, as a frailty is.
        """
        totals = Totals.of(study.by_subject(study.y.total) / self.dispersion, study.subject_weight)
        mean = study.by_subject(factors.run_mean) / self.dispersion
        variance = best_variance(totals, mean, tol=1e-3)
        levels = LevelErrors.of_average(study, fit, factors, Noise(self.dispersion, variance))
        return replace(self, variance=variance, uses_history=True, levels=levels)


def _variance(fit: Fit, total: Floats, mean: Floats, dispersion: float) -> float:
    """The gamma frailty variance that best fits `total` and `mean`, each over `dispersion`."""
    if fit.variance > 0 and dispersion == 1:
        return float(fit.variance)
    weight = fit.problem.study.subject_weight
    total, mean = total / dispersion, mean / dispersion
    excess = weight @ ((total - mean) ** 2 - total)
    if excess <= 0:
        return 0.0
    # Every fit runs this search, so it starts from the best guess at hand.
    guess = np.clip(fit.variance or excess / (weight @ mean**2), 0.01, 10)
    return best_variance(Totals.of(total, weight), mean, float(guess), tol=1e-3)


def dispersion_within(fit: Fit) -> tuple[float, float]:
    """The Pearson dispersion of the counts within subjects, and its degrees of freedom.

    It is Σ w (m − μ̃)² / μ̃ over its degrees of freedom, for the weights w. μ̃ is the mean of the
    count m given its subject's total N: its fitted mean times N / M. Counts of 0 drop out of the
    sum, which is Σ w m² / μ̃ − Σ w N.
    """
    study, events = fit.problem.study, fit.problem.events
    panel, weight = study.y, study.subject_weight
    total, mean = study.by_subject(panel.total), study.by_subject(fit.means.run_mean)
    if panel.is_instant.any():
        run, count, expected = _in_periods(fit)
        n_counts = np.bincount(study.subject[run], minlength=len(weight)).astype(float)
        has_events = count > 0
        run, count, expected = run[has_events], count[has_events], expected[has_events]
    else:
        run = events.run[panel.is_visit[events.intervals]]
        count, expected = events.count, fit.means.visit_mean
        n_counts = study.by_subject(panel.by_subject(panel.is_visit.astype(float)))
    subject = study.subject[run]
    squares = (weight[subject] * count) @ (count / expected * (mean[subject] / total[subject]))
    df = weight @ np.where(total > 0, n_counts - 1, 0)
    return float((squares - weight @ total) / df) if df > 0 else 1.0, float(df)


def _in_periods(fit: Fit) -> tuple[Ints, Floats, Floats]:
    """Count events at exact times in regular periods, and keep the counts at visits as they are.

    Return the panel's row, the count and the expected count of each period or visit that expects
    events.
    """
    panel = fit.problem.study.y
    periods = Periods.of(panel)
    curve = MeanCurve(fit.baseline.curve(), np.empty(0), np.empty(0))
    index = np.log(fit.means.rate)[periods.run]
    rises = curve.rise(index, periods.since, periods.time, panel.stratum[periods.run])
    expected = periods.by_count(rises)
    some = expected > 0
    return periods.run[periods.is_last][some], periods.count[some], expected[some]
