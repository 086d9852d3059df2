"""Cumulative residual processes of a model with a baseline, freed from the error of its fit.

Each process is a sum over subjects. From it is taken the part that the model's own estimating
functions explain, for a small working set of parameters: the coefficients, and a few smooth changes
of the baseline. What is left does not depend on how the model was fitted, to first order, so
random multiples of the subjects' terms give its null law without any refit.
"""

from dataclasses import dataclass

import numpy as np

from .._kernels.records import running_totals
from .._solvers.curves import AcceleratedCurve
from .._solvers.expected import Expected
from .._solvers.frailty import Totals
from .._utils.typing import Floats, Ints
from ..data._flat import Panel, offsets_of, sum_by

# The thresholds of a covariate, for its form and for its effect over time; and those of time.
FORM_STEPS, SHAPE_STEPS, TIME_STEPS = 20, 6, 12
BASELINE_KNOTS = 6
# More subjects than this are pooled into as many sums, which are still independent.
MOST_UNITS = 2000
# Where visits may be informative, a subject's residual is (m + a) / (fitted + a) − 1 for this a.
SHRINKAGE = 0.1
# A visit close to time 0 is far from the next in log time, and counts for no more than this.
LONGEST_STRETCH = 2.0
# Past this leverage a subject fits itself, and its terms are only rounding.
MOST_LEVERAGE = 0.9


@dataclass(frozen=True, eq=False)
class Process:
    """`terms` is by unit, step along the `axis`, and threshold; a path is its largest at a step."""

    covariate: str
    kind: str
    axis: Floats
    terms: Floats
    # Only for a form: the share of each unit's residual that the fit has taken up.
    leverage: Floats | None = None

    def paths(self, multipliers: Floats) -> Floats:
        sums = np.tensordot(multipliers, self.terms, 1)
        return np.abs(sums).max(axis=2) / np.sqrt(len(self.terms))

    def simulated(self, normal: Floats) -> Floats:
        """Signs suit residuals within subjects. For the skewed totals they reject too often."""
        if self.leverage is None:
            return self.paths(np.sign(normal))
        return self.paths(normal / np.sqrt(1 - self.leverage))


def processes(expected: Expected, unit: Ints) -> list[Process]:
    """`unit` numbers each run's subject or cluster."""
    residuals, run = _Residuals(expected, unit), expected.panel.subject
    columns = dict(zip(expected.route.names, residuals.X.T, strict=False))
    if len(columns) != 1 and np.ptp(expected.index) > 0:
        columns["(index)"] = expected.index
    times, when = _steps(expected.panel.time, TIME_STEPS)
    found = []
    for name, values in columns.items():
        levels, level = _steps(values, FORM_STEPS)
        form = residuals.form(level[run], values[run])
        found.append(Process(name, "form", levels, form, residuals.leverage))
        found.append(
            Process(name, "time", times, residuals.shape(when, _steps(values, SHAPE_STEPS)[1][run]))
        )
    if getattr(expected.model, "baseline", None) in ("constant", "power"):
        found.append(Process("(baseline)", "time", times, residuals.shape(when, None)))
    # A binary covariate has no form to check: its process is 0 but for rounding.
    return [p for p in found if np.abs(p.terms).max() > 1e-7 * np.abs(residuals.between).max()]


def _steps(values: Floats, most: int) -> tuple[Floats, Ints]:
    """Thresholds at quantiles, and the first of them that each value does not exceed."""
    levels = np.unique(values)
    if len(levels) > most:
        levels = np.unique(np.quantile(values, np.arange(1, most + 1) / most, method="lower"))
    return levels, np.searchsorted(levels, values)


class _Residuals:
    """Two residuals for each interval. Column 0 is the residual, and the rest its derivatives."""

    def __init__(self, expected: Expected, unit: Ints) -> None:
        panel, mean = expected.panel, expected.mean
        owner, visit = panel.owner[panel.subject], panel.visit
        self.X = expected.X if isinstance(expected.X, np.ndarray) else expected.X.numbers()
        self.unit = unit[panel.subject] % MOST_UNITS
        by_coef, by_baseline, change = _directions(expected, self.X)

        # A carried interval takes its share of its visit's count, and of the change in its mean.
        of_visit = sum_by(visit, mean, 0)[visit]
        share = np.divide(mean, of_visit, out=1.0 * panel.is_visit, where=of_visit > 0)
        count = share * panel.reported
        change = share[:, None] * sum_by(visit, change, visit[-1] + 1)[visit]
        total, fitted = expected.by_owner(count), expected.by_owner(mean)
        variance = 1 / SHRINKAGE
        if not getattr(expected.model, "_allows_informative_visits", False):
            variance = Totals(total, np.ones(len(total))).best_variance(fitted)
        total, fitted, of_total = total[owner], fitted[owner], expected.by_owner(change)[owner]

        def given(frailty: Floats, pull: Floats) -> Floats:
            slope = change - (pull * mean)[:, None] * of_total
            return np.column_stack([count - frailty * mean, frailty[:, None] * slope])

        pull = variance / (1 + variance * fitted)
        self.between = given((1 + variance * total) / (1 + variance * fitted), pull)
        rows = by_coef * np.sqrt(mean / (1 + variance * fitted))[:, None]
        hat = np.sum(rows @ np.linalg.pinv(rows.T @ rows, 1e-10, hermitian=True) * rows, axis=1)
        self.leverage = np.minimum(self._by_unit(hat), MOST_LEVERAGE)
        pull = np.divide(1, fitted, out=np.zeros(len(mean)), where=fitted > 0)
        within = given(total * pull, pull) * (fitted > 0)[:, None]
        # At each visit, the cumulative count less its fitted share of the subject's total.
        series = offsets_of(np.bincount(panel.series[panel.subject]))
        so_far = [running_totals(series, column.copy()) for column in within.T]
        # Weighted by the step in log time to the next interval, it totals the score for a power.
        log_time = _in_rate(panel, np.log(panel.since + 1e-300), np.log(panel.time))
        stretch = np.minimum(np.diff(log_time, append=0), LONGEST_STRETCH)
        stretch[series[1:] - 1] = 0
        self.so_far = np.transpose(so_far) * stretch[:, None]

        equations = np.hstack(
            [
                self._by_unit(self.between[:, :1] * by_coef),
                self._by_unit(within[:, :1] * by_baseline),
            ]
        )
        jacobian = np.vstack([by_coef.T @ self.between[:, 1:], by_baseline.T @ within[:, 1:]])
        # The error of the working parameters that each unit causes.
        self.errors = equations @ np.linalg.pinv(jacobian, 1e-8).T

    def _by_unit(self, values: Floats) -> Floats:
        return sum_by(self.unit, values, self.unit.max() + 1)

    def _terms(self, residuals: Floats, cell: Ints, size: int) -> Floats:
        n = len(self.errors)
        terms = sum_by(self.unit * size + cell, residuals[:, 0], n * size).reshape(n, size)
        return terms - self.errors @ sum_by(cell, residuals[:, 1:], size).T

    def form(self, level: Ints, values: Floats) -> Floats:
        """Of the cumulative residual, integrated along the covariate, which sees a bend better."""
        cumulative = np.cumsum(self._terms(self.between, level, level.max() + 1), axis=1)
        centres = np.bincount(level, values) / np.bincount(level) / values.std()
        return np.cumsum(cumulative * np.diff(centres, append=centres[-1]), axis=1)[..., None]

    def shape(self, when: Ints, level: Ints | None) -> Floats:
        level = 0 * when if level is None else level
        shape = (len(self.errors), when.max() + 1, level.max() + 1)
        terms = self._terms(self.so_far, when * shape[2] + level, shape[1] * shape[2])
        terms = terms.reshape(shape).cumsum(axis=1).cumsum(axis=2)
        below = np.cumsum(np.bincount(level)) / len(level)
        return terms if shape[2] == 1 else (terms - below * terms[..., -1:])[..., :-1]


def _directions(expected: Expected, X: Floats) -> tuple[Floats, Floats, Floats]:
    """For each interval: the weights of the equations between and within subjects, and the
    derivatives of its mean in the working parameters."""
    panel, run, curve = expected.panel, expected.panel.subject, expected.curve
    if not hasattr(expected.model, "coef_"):
        X = expected.index[:, None]
    Z = ((X - X.mean(axis=0)) / (X.std(axis=0) + 1e-300))[run]
    ends = panel.since, panel.time
    reached = [expected.rise(run, 0 * time, time) for time in ends]
    clocks = [curve.log_clock(expected.index[run], np.maximum(t, panel.time / 1e3)) for t in ends]

    baseline = getattr(expected.model, "baseline", None)
    if baseline in ("constant", "power"):
        powers = np.arange(1 + (baseline == "power"))
        bases = [(clock - clocks[1].mean())[:, None] ** powers for clock in clocks]
    else:
        knots = np.unique(
            np.quantile(clocks[1], np.linspace(0.02, 0.98, BASELINE_KNOTS), method="lower")
        )
        bases = [
            np.transpose([np.interp(c, knots, hat) for hat in np.eye(len(knots))]) for c in clocks
        ]
    slopes: list = [1.0, 1.0]
    if isinstance(curve, AcceleratedCurve):
        # The slope of log Λ in log time, from a smooth curve through its steps.
        some = reached[1] > 0
        smooth = np.polyfit(
            clocks[1][some], np.log(reached[1][some]), 2, w=reached[1][some] ** 0.25
        )
        slopes = [np.maximum(np.polyval(np.polyder(smooth), clock), 0) for clock in clocks]
    in_coef = Z * (reached[1] * slopes[1] - reached[0] * slopes[0])[:, None]

    stratum = np.zeros(len(panel), np.intp) if expected.stratum is None else expected.stratum
    member = 1.0 * (stratum[run, None] == np.unique(stratum))

    def in_strata(columns: Floats) -> Floats:
        return (member[:, :, None] * columns[:, None]).reshape(len(run), -1)

    in_baseline = in_strata(reached[1][:, None] * bases[1] - reached[0][:, None] * bases[0])
    by_baseline = in_strata(_in_rate(panel, *bases)[:, 1:])
    return np.hstack([member, Z]), by_baseline, np.hstack([in_coef, in_baseline])


def _in_rate(panel: Panel, at_start: Floats, at_end: Floats) -> Floats:
    """What a change in log Λ does to the log of each interval's mean, if the rate is constant."""
    return ((panel.time * at_end.T - panel.since * at_start.T) / (panel.time - panel.since)).T
