"""The distribution of each subject's future count, given its history.

The symbols are those of doc/methods/forecasts.rst. A subject has had N events where the fit
expected M. The frailties have the variance θ, and φ is the dispersion of counts within subjects.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import sparse
from scipy.stats import nbinom
from sklearn.base import BaseEstimator

from .._cautions import WarningKind, warn
from .._solvers.curves import LevelCurve
from .._solvers.likelihood.predictive import Predictive
from .._utils.arrays import membership, safe_ratio, sum_by
from .._utils.messages import Text
from .._utils.typing import CovariatesLike, Floats, Ints, Records, WeightsLike
from ..base import Clusters, Expected, Route
from ..data._faults import plain
from ..exceptions import SmallSampleWarning

# The parameters' uncertainty is found for blocks of rows with about this many derivatives.
BLOCK_CELLS = 2_000_000
# Past this mean a count's limits lose their accuracy, and SciPy's search for them may never end.
LARGEST_MEAN = 1e12
# A difference that is less than this share of its terms is only their rounding.
CANCELLED = 1e-9

Derivatives = TypeVar("Derivatives", Floats, sparse.csr_array)

FORECAST_OF_EVENTLESS_LEVEL = WarningKind(
    "forecast-of-eventless-level",
    SmallSampleWarning,
    meaning="With fixed effects, a level that had no events has an estimated rate of exactly 0. "
    "The forecast of its subjects is then 0, with an interval of no width.",
    finding="{n_subjects} of these subjects {n_subjects:is|are} in a level that had no events, so "
    "{n_subjects:its|their} forecast is 0 and too sure.",
    cures=[
        "Use {estimator:GammaFrailtyRegressor} without the absorbed column, which gives them a "
        "chance of some."
    ],
)


@dataclass(frozen=True, eq=False)
class RateStretches:
    """Stretches (since, time] of the subjects' time, with what sets the rate in each."""

    owner: Ints
    since: Floats
    time: Floats
    exposure: Floats
    # The covariates after any steps of a pipeline, as the fitted curve takes them.
    covariates: Floats
    stratum: Ints | None

    @classmethod
    def of_runs(cls, study: Expected, runs: Ints, since: Floats, time: Floats) -> "RateStretches":
        """Intervals (since, time], each with the covariates, exposure and stratum of a run.

        A run is a stretch of one subject's follow-up with one row of X. `runs` gives the position
        of each interval's run in ``study.panel``.
        """
        panel = study.panel
        stratum = None if study.stratum is None else study.stratum[runs]
        covariates = study.covariates[runs]
        return cls(panel.owner[runs], since, time, panel.exposure[runs], covariates, stratum)

    @classmethod
    def watched(cls, study: Expected) -> "RateStretches":
        """A study's observed follow-up, as stretches that each have one subject and row of X."""
        panel = study.panel
        return cls.of_runs(study, np.arange(len(panel)), panel.entry, panel.last_visit)

    def until(self, end: Floats) -> "RateStretches":
        """The same stretches, cut short at each subject's `end`."""
        return replace(self, time=np.clip(end[self.owner], self.since, self.time))


@dataclass(frozen=True, eq=False)
class Slopes:
    """The derivatives of some expected counts, with a row for each count.

    They are taken with respect to the coefficients, the baseline's parameters and, in a model with
    fixed effects, the logarithm of each level's total count.
    """

    coef: Floats
    baseline: sparse.csr_array
    levels: sparse.csr_array

    def combined(self, weights: sparse.csr_array) -> "Slopes":
        """The derivatives of weighted sums of the counts, with one sum for each row of weights."""
        return Slopes(weights @ self.coef, weights @ self.baseline, weights @ self.levels)

    def __sub__(self, other: "Slopes") -> "Slopes":
        baseline, levels = self.baseline - other.baseline, self.levels - other.levels
        return Slopes(self.coef - other.coef, baseline, levels)


@dataclass(frozen=True, eq=False)
class History:
    """The subjects' counts so far, beside what a fit expects of them."""

    past: Expected
    predictive: Predictive
    clusters: Clusters | None
    # The number of identical subjects that each stands for in a total.
    copies: Floats

    @classmethod
    def of(
        cls,
        model: BaseEstimator,
        X: CovariatesLike | None,
        y: Records | None,
        frequencies: WeightsLike | None = None,
        keeps_new: bool = False,
    ) -> "History":
        route = Route.of(model)
        predictive = route.likelihood()
        past = Expected(route.mean_function(), X, y, keeps_new)
        warn(*past.curve.cautions(past.covariates))
        _warn_of_eventless_levels(past)
        if frequencies is not None and route.has_probability_weights:
            raise ValueError(
                "The model has probability weights, which do not say how many subjects there are. "
                "Omit sample_weight, for the total of the subjects who are given."
            )
        return cls(past, predictive, route.clusters(), past.subject_weights(frequencies))

    def __len__(self) -> int:
        return len(self.past.ids)

    @cached_property
    def observed(self) -> Floats:
        """Each subject's count so far, N."""
        return self.past.by_owner(self.past.panel.count)

    @cached_property
    def expected(self) -> Floats:
        """The count M that the fit expects of each subject so far, without its frailty."""
        return self.past.by_owner(self.past.mean)

    @property
    def spread(self) -> float:
        """The frailties' variance divided by the dispersion of counts within subjects.

        This ratio, θ/φ, is the weight of a subject's own counts in the estimate of its frailty.
        They count for less where events come in bursts.
        """
        return self.predictive.variance / self.predictive.dispersion

    @property
    def trust(self) -> float:
        """The weight that a forecast gives to a subject's own past counts.

        It is the frailties' variance over the dispersion within subjects, or 0 for a model that
        forecasts from covariates alone.
        """
        return self.spread if self.predictive.uses_history else 0.0

    def posterior(self, variance: float) -> tuple[Floats, Floats]:
        """The mean of each subject's frailty, and its variance over its squared mean.

        For gamma frailties of this `variance` θ, they are (1 + tN) / (1 + tM) and θ / (1 + tN),
        where t = θ/φ. A joint frailty model's are given the subject's death or survival too.
        """
        dispersion = self.predictive.dispersion
        observed, expected = self.observed / dispersion, self.expected / dispersion
        if self.past.fates is not None:
            return self.past.fates.posterior(observed, expected, variance)
        shape = 1 + variance * observed
        return shape / (1 + variance * expected), variance / shape

    @cached_property
    def learnt(self) -> tuple[Floats, Floats]:
        """The `posterior` that a forecast uses, which is the prior if it ignores past counts."""
        variance = self.predictive.variance
        if self.predictive.uses_history:
            return self.posterior(variance)
        return np.ones(len(self)), np.full(len(self), variance)

    @property
    def frailty(self) -> Floats:
        """Each subject's posterior mean frailty, which multiplies its forecast."""
        return self.learnt[0]

    @property
    def decline(self) -> Floats:
        """Minus the derivative of the logarithm of each `frailty` in its expected count so far."""
        frailty, relative = self.learnt
        return self.predictive.uses_history * frailty * relative / self.predictive.dispersion

    @cached_property
    def slopes_of_expected(self) -> Slopes:
        """The derivatives of each subject's expected count so far, in the model's parameters."""
        watched = RateStretches.watched(self.past)
        # A subject without visits is at time 0, where a curve of calendar years may overflow.
        since, time = np.where(
            watched.time > 0, [watched.since, watched.time], self.predictive.first_entry
        )
        watched = replace(watched, since=since, time=time)
        return self.slopes(watched).combined(membership(watched.owner, len(self)))

    def mean(self, stretches: RateStretches) -> Floats:
        """The expected count of each stretch, without a frailty."""
        curve = self.past.curve
        index = curve.index(stretches.covariates)
        rise = curve.rise(index, stretches.since, stretches.time, stretches.stratum)
        # Where the curve is flat, rounding can make it fall.
        return stretches.exposure * np.maximum(rise, 0)

    def slopes(self, stretches: RateStretches) -> Slopes:
        """The derivatives of each stretch's expected count with respect to the parameters."""
        curve, covariates = self.past.curve, stretches.covariates
        rate = stretches.exposure * np.exp(curve.index(covariates))
        of_rises = self.predictive.covariance.slopes(
            stretches.since, stretches.time, stretches.stratum
        )
        mean = self.mean(stretches)
        in_coef = mean[:, None] * curve.centred(covariates)
        in_baseline = sparse.csr_array(sparse.diags_array(rate) @ of_rises)
        errors = self.predictive.levels
        if errors is None:
            return Slopes(in_coef, in_baseline, sparse.csr_array((len(mean), 0)))
        # A level's factor makes up for a change in its expected total.
        rows = errors.rows(curve.levels(covariates), stretches.stratum)
        in_levels = sparse.csr_array(membership(rows, len(errors.variance), mean).T)
        return Slopes(
            _difference(in_coef, in_levels @ errors.in_coef),
            _difference(in_baseline, in_levels @ errors.in_baseline),
            in_levels,
        )

    def error(self, slopes: Slopes) -> Floats:
        """The delta-method variance of each quantity whose derivatives are a row of `slopes`.

        It is the variance that comes from the error in the fitted parameters.
        """
        n, size = slopes.baseline.shape
        step, variances = BLOCK_CELLS // (size + 1) + 1, self.predictive.covariance.variances
        blocks = (slice(first, first + step) for first in range(0, n, step))
        found = np.concatenate(
            [variances(slopes.coef[b], slopes.baseline[b].toarray()) for b in blocks]
        )
        if not np.isfinite(found).all():
            raise ValueError(
                "The fit's information is singular, so it cannot forecast. Simplify it."
            )
        if self.predictive.levels is not None:
            found += slopes.levels.power(2) @ self.predictive.levels.variance
        return found


@dataclass(frozen=True, eq=False)
class Future:
    """Each subject's forecast over some stretches of time.

    `mean` is its expected count, and `noise` is the variance that the count would have if the
    fitted parameters were the true ones.
    """

    history: History
    stretches: RateStretches
    mean: Floats
    noise: Floats
    # The derivatives of the mean with respect to the parameters. In `onward` the frailty is held
    # fixed, and in `slopes` it moves with them.
    onward: Slopes
    slopes: Slopes

    @classmethod
    def of(cls, history: History, stretches: RateStretches) -> "Future":
        _check_within_data(history.past, stretches)
        owner = stretches.owner
        with np.errstate(over="ignore", invalid="ignore"):
            mean = history.frailty * sum_by(owner, history.mean(stretches), len(history))
            noise = history.predictive.dispersion * mean + mean**2 * history.learnt[1]
        if not (is_sound := np.isfinite(noise) & (mean < LARGEST_MEAN)).all():
            k = int(is_sound.argmin())
            raise ValueError(
                f"The forecast of subject {plain(history.past.ids[k])!r} "
                "overflows. Check the unit of the horizon, the start, and the covariates."
            )
        with_frailty = membership(owner, len(history), history.frailty[owner])
        onward = history.slopes(stretches).combined(with_frailty)
        fall = sparse.diags_array(mean * history.decline, format="csr")
        slopes = onward - history.slopes_of_expected.combined(fall)
        return cls(history, stretches, mean, noise, onward, slopes)

    def of_each(self, confidence: float) -> dict[str, Floats]:
        """Each subject's forecast: its mean, prediction limits and chance of any event.

        They are the columns of the table that `forecast` returns.
        """
        return count_law(self.mean, self.noise + self.history.error(self.slopes), confidence)

    def usual_variance(self, members: sparse.csr_array) -> tuple[Floats, Floats]:
        """The two parts of each total's variance, if its subjects share nothing but the fit.

        They are the subjects' own noise and the fit's error. `members` has a row for each total.
        """
        return members @ self.noise, self.history.error(self.slopes.combined(members))


def _difference(whole: Derivatives, part: Derivatives) -> Derivatives:
    """`whole` less `part`, with exactly 0 wherever the two differ only by rounding.

    Fixed effects make up in full for some parameters, such as the baseline's scale. The period
    effects would take the rounding that is left for a parameter, however small it is.
    """
    rest = whole - part
    return rest * (abs(rest) > CANCELLED * abs(whole))


def _warn_of_eventless_levels(past: Expected) -> None:
    if not isinstance(past.curve, LevelCurve):
        return
    owners = np.unique(past.panel.owner[past.curve.without_events(past.covariates)])
    if len(owners):
        warn(FORECAST_OF_EVENTLESS_LEVEL(n_subjects=len(owners)))


def _check_within_data(past: Expected, stretches: RateStretches) -> None:
    end = stretches.time
    known = np.empty(len(end))
    for curve, rows in past.curve.parts(stretches.stratum):
        known[rows] = curve.end(end[rows])
    if (late := end > known * (1 + 1e-9)).any():
        k = late.argmax()
        template = (
            "The forecast of subject {subject!r} reaches time {time:g}, past the data's end at "
            "{end:g}. A step or spline baseline knows nothing there: use "
            "{argument:baseline='power'} or {argument:baseline='constant'}, or else an "
            "exponential one."
        )
        subject = plain(past.ids[stretches.owner[k]])
        raise ValueError(Text(template, subject=subject, time=float(end[k]), end=float(known[k])))


def count_law(mean: Floats, variance: Floats, confidence: float) -> dict[str, Floats]:
    """The mean, limits and chance of any event, for negative binomials with these moments."""
    some = mean > 0
    chance = np.clip(safe_ratio(mean, variance), 1e-12, 1 - 1e-9)
    size = np.where(some, mean * chance / (1 - chance), 1)
    tails = [[(1 - confidence) / 2], [(1 + confidence) / 2]]
    lower, upper = np.where(some, nbinom.ppf(tails, size, chance), 0)
    p_event = np.where(some, -np.expm1(size * np.log(chance)), 0)
    return {"mean": mean, "lower": lower, "upper": upper, "p_event": p_event}
