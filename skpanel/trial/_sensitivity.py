"""The effect of a treatment under several assumptions about the subjects who left early.

δ is the factor by which the rate of a treated subject is multiplied after it leaves.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from sklearn.base import BaseEstimator

from .._cautions import WarningKind, warn
from .._solvers.assumptions.whole_counts import check_whole
from .._solvers.completion import CompletedParts, Completion
from .._solvers.curves import as_times
from .._solvers.uncertainty.arms import ResampledArms
from .._solvers.uncertainty.draws import Weights, draw_exponential, report_failures
from .._solvers.uncertainty.wald import critical_value, two_sided
from .._utils.arrays import sum_by
from .._utils.docs import documented
from .._utils.messages import Either, Text, message_of
from .._utils.parallel import one_blas_thread, repeat
from .._utils.params import check_confidence, check_count, check_positive, must_be
from .._utils.typing import CovariatesLike, Floats, LabelsLike, Records, Seed, WeightsLike
from ..base import Refit, Route, Solution, lacking
from ..exceptions import (
    SkpanelWarning,
)
from ..proportional._gamma_frailty import GammaFrailtyRegressor
from ..proportional._joint_frailty import JointFrailtyRegressor
from ..proportional._likelihood import LikelihoodSolution, PoissonLikelihoodRegressor
from ._arms import Arms
from ._covariate_histories import CovariateHistories
from ._fitted_trial import FittedTrial
from ._leavers import completion_of, ended_early
from ._time_checks import check_baseline_reaches

# The tipping point is sought between 0 and MOST_DELTA. For that, each resample is solved at N_NODES
# values of δ from 1 upwards, and at two below 1.
MOST_DELTA, N_NODES = 100.0, 8
# The weights on the two arms' log means that give the log ratio of treated to reference.
CONTRAST = np.array([-1.0, 1.0])

NO_TIPPING_POINT = WarningKind(
    "no-tipping-point",
    SkpanelWarning,
    meaning="However the treated subjects who left are taken to have gone on, from no events to a "
    "hundred times their own rate, the conclusion is the same. The row of the tipping point is "
    "blank.",
    finding="No delta from 0 to {most_delta:g} changes the conclusion: it has no tipping point.",
)
NOT_FOR_JOINT_FRAILTY = Text(
    "This analysis does not model deaths, so it cannot take {estimator:JointFrailtyRegressor}. To "
    "vary the events between a last visit and a death, give {argument:delta} to {means}. For those "
    "who left alive, use {estimator:GammaFrailtyRegressor} here.",
    means=Text(Either("adjusted_means", "`skpanel means`")),
)


@documented
def dropout_sensitivity(
    model: BaseEstimator,
    X: CovariatesLike,
    y: Records,
    *,
    by: Hashable,
    end: float,
    reference: Hashable | None = None,
    deltas: Sequence[float] = (1.5, 2),
    groups: LabelsLike | None = None,
    sample_weight: WeightsLike | None = None,
    confidence: float = 0.95,
    n_resamples: int = 200,
    n_jobs: int | None = None,
    random_state: Seed = None,
    verbose: int = 0,
) -> pd.DataFrame:
    """Estimate the ratio of two arms' means, if those who left went on as before or fared worse.

    Each subject's count is completed to `end`, in the light of its own counts, by the gamma frailty
    model. The completed counts are regressed on the model's columns, and the whole procedure is
    repeated with random weights. A subject with a terminal event is not carried on, and a warning
    says how many there are. See :doc:`/trial`.

    Parameters
    ----------
    model : fitted estimator
        A :class:`GammaFrailtyRegressor`, or any nesting of pipelines, searches and resamplers
        around one. A :class:`PoissonLikelihoodRegressor` is fitted again with a frailty.
    {fitted_data}
    {arms}
    end : float
        The planned end of follow-up. A subject has left if its last visit is earlier by more than
        half the median gap between visits, or by more than a tenth of `end`.
    deltas : sequence of float, default=(1.5, 2)
        Factors of the rate of the treated subjects who left.
    {as_in_fit}
    {confidence}
    {n_resamples}
    {running}

    Returns
    -------
    table : DataFrame
        With ``delta``, ``ratio``, ``ci_lower``, ``ci_upper`` and ``p_value``. The rows say how the
        treated who left went on: at the rate of their ``"own arm"``; with a
        ``"jump to reference"``; or at a multiple of their own, as in ``"delta 1.5"``. The
        ``"tipping point"`` is the delta nearest to 1 at which a limit of the interval is 1. It is
        infinite if none of the treated left; and NaN, with a warning, if none up to 100 will do.

    Examples
    --------
    >>> import skpanel as sp
    >>> X, y = sp.datasets.make_two_sample(effect=-0.3, frailty_variance=0.25, random_state=0)
    >>> model = sp.GammaFrailtyRegressor(baseline="constant").fit(X, y)
    >>> running = {"n_resamples": 50, "random_state": 0}
    >>> sp.dropout_sensitivity(model, X, y, by="group", end=10, **running).round(2)
                       delta  ratio  ci_lower  ci_upper  p_value
    assumption
    own arm             1.00   0.78      0.65      0.94     0.01
    jump to reference    NaN   0.81      0.69      0.95     0.01
    delta 1.5           1.50   0.83      0.68      1.01     0.06
    delta 2             2.00   0.87      0.72      1.07     0.18
    tipping point       1.46   0.83      0.68      1.00     0.05
    """
    check_confidence(confidence)
    check_count("n_resamples", n_resamples, 2)
    asked = _checked_deltas(deltas)
    end = _checked_end(end)
    trial = _with_frailty(model, X, y, groups, sample_weight)
    arms = Arms.of(trial, by, reference)
    if len(arms.levels) != 2:
        raise ValueError(
            f"Column {arms.name!r} has {len(arms.levels)} levels, and this compares two arms. Fit "
            "the model to the subjects of two."
        )
    study = trial.refit.study
    if not (events := np.bincount(arms.of_subject, study.by_subject(study.y.total))).all():
        message = (
            "The level {level!r} of {by!r} has no events, so no account of those who left gives a "
            "ratio. {means} gives a limit for its mean."
        )
        means = Text(Either("adjusted_means", "`skpanel means`"))
        raise ValueError(
            Text(message, level=arms.levels[events.argmin()], by=arms.name, means=means)
        )
    histories = CovariateHistories.of(trial, arms)
    at_end = histories.query(0, np.array([end]))
    check_baseline_reaches(trial, trial.route.mean_function(), at_end, Text("{argument:end}"))
    left_at = study.last_visit[study.subject]
    warn(*trial.route.mean_function().check_observed(left_at, np.array([end]), study.stratum))
    trial.warn_of_fit()
    warn(*check_whole(study.y.count, "the frailty that completes the counts, and these ratios"))

    with one_blas_thread:
        found = Scenarios.of(
            trial.refit, arms, completion_of(trial, arms, histories, end), n_resamples
        )
        nodes = found.nodes()
        solved = np.concatenate([[1], asked, nodes])
        job = _Resample(trial.refit, found.completion, solved, found.coefficients(solved))
        attempts = repeat(
            job, n_resamples, n_jobs=n_jobs, random_state=random_state, verbose=verbose
        )
        report_failures([one for one in attempts if isinstance(one, str)], n_resamples)
        samples = np.array([one for one in attempts if not isinstance(one, str)]).T
        found = replace(found, n_resamples=samples.shape[1])

        rows = {"own arm": found.row(1.0, samples[1], confidence)}
        rows["jump to reference"] = found.row(None, samples[0], confidence)
        for delta, sample in zip(asked, samples[2:], strict=False):
            rows[f"delta {delta:g}"] = found.row(delta, sample, confidence)
        if len(nodes):
            rows["tipping point"] = found.tipping_point(samples[-len(nodes) :], confidence)
        else:
            rows["tipping point"] = rows["own arm"] | {"delta": np.inf}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("assumption")
    has_left = ended_early(trial, end)[0]
    left = np.bincount(arms.of_subject[has_left], minlength=2).tolist()
    table.attrs |= {"confidence": confidence, "left": dict(zip(arms.levels, left, strict=True))}
    return table


def _checked_deltas(deltas: Sequence[float]) -> Floats:
    given = list(deltas) if np.iterable(deltas) and not isinstance(deltas, str) else [deltas]
    for delta in given:
        check_positive(Text(Either("Each of deltas", "Each --delta")), delta, or_zero=True)
    return np.array(given, dtype=float)


def _checked_end(end: float) -> float:
    times = as_times(end, "end")
    if times.size != 1 or not 0 < times.item() < np.inf:
        raise must_be("end", "one time after 0, the same for all subjects", end)
    return times.item()


def _with_frailty(
    model: BaseEstimator,
    X: CovariatesLike,
    y: Records,
    groups: LabelsLike | None,
    sample_weight: WeightsLike | None,
) -> FittedTrial:
    """Join the model with its data, and fit it again with a gamma frailty if it has none.

    Without a frailty, subjects who left after high counts would be completed as average ones.
    """
    last = Route.of(model).model
    if isinstance(last, JointFrailtyRegressor):
        raise ValueError(NOT_FOR_JOINT_FRAILTY)
    if not isinstance(last, GammaFrailtyRegressor | PoissonLikelihoodRegressor):
        better = Text("{estimator:GammaFrailtyRegressor}")
        raise lacking(last, "gives no law for a subject's further counts", better)
    trial = FittedTrial.of(model, X, y, groups, sample_weight)
    if isinstance(last, GammaFrailtyRegressor):
        return trial
    frailty = GammaFrailtyRegressor(**last.get_params())
    return replace(trial, refit=trial.refit.by_another(frailty))


def _complete(completion: Completion, solution: Solution) -> CompletedParts:
    assert isinstance(solution, LikelihoodSolution)
    return completion.complete(solution.curve, solution.frailty_variance)


@dataclass(frozen=True, eq=False)
class _Resample:
    """The job that repeats the whole analysis of drop-out once, with random weights.

    It returns the log ratio of the arms' means under a jump to reference, and then for each of
    `deltas`, the factors on the rate of treated subjects after they leave. If the resample fails,
    it returns the message that says why.
    """

    refit: Refit
    completion: Completion
    deltas: Floats
    # The study's own coefficients in each scenario, from which the regressions start.
    start: Floats

    def __call__(self, rng: np.random.Generator) -> Floats | str:
        study = self.refit.study
        weight = Weights(draw_exponential, study)(rng)
        try:
            solution = self.refit.resolved(weight)
            # A failure that the study shares, such as a clinic without events, has been warned of
            # already, and is no reason to drop the resample.
            if solution.failure and not self.refit.solution.failure:
                return solution.failure
            completed, weight = _complete(self.completion, solution), weight[study.subject_row]
            coef = self.completion.regress(completed, weight, self.deltas, self.start)
        except (ValueError, ArithmeticError) as error:
            return message_of(error)
        assert solution.curve is not None
        return self.completion.log_ratios(coef, solution.curve, weight)


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Estimates the ratio of two arms' means under each assumption about those who left early.

    It holds the study with their counts imputed, and computes each row of the table that
    `dropout_sensitivity` returns.
    """

    refit: Refit
    arms: Arms
    completion: Completion
    completed: CompletedParts
    # The share of the treated arm's completed count that δ multiplies.
    share: float
    n_resamples: int

    @classmethod
    def of(cls, refit: Refit, arms: Arms, completion: Completion, n_resamples: int) -> "Scenarios":
        completed = _complete(completion, refit.solution)
        arm, weight = arms.of_subject[completed.subject], refit.study.subject_weight
        _, without, with_own = completed.totals(arm, 2, weight, np.array([0.0, 1.0]))
        if not without.all():
            level = arms.levels[int(without.argmin())]
            raise ValueError(f"The arm {level!r} has no events by the end. Give a later end.")
        return cls(refit, arms, completion, completed, 1 - without[1] / with_own[1], n_resamples)

    def coefficients(self, deltas: Floats) -> Floats:
        """The coefficients of the completed counts' regression, in each scenario of drop-out.

        The first row is for the jump to reference. Then comes one for each of `deltas`, the factors
        on the rate of treated subjects after they leave.
        """
        study = self.refit.study
        start = np.append(0, study.whitening.from_raw(self.refit.solution.coef))
        return self.completion.regress(self.completed, study.subject_weight, deltas, start)

    def growth(self, delta: Floats | float) -> Floats:
        """The log of the factor by which the treated arm's completed count grows at this `delta`.

        `delta` multiplies the rate of treated subjects after they leave, so the result is 0 at 1.
        The log ratio of the arms is nearly linear in it, so it is the scale on which to
        interpolate.
        """
        return np.log1p(self.share * (np.asarray(delta) - 1))

    def nodes(self) -> Floats:
        """The grid of δ at which every resample is solved, for finding the tipping point.

        δ multiplies the rate of treated subjects after they leave. The values lie closest together
        near 1. There are none if δ has no effect, as when no treated subject left.
        """
        if self.share < 1e-9:
            return np.empty(0)
        above = self.growth(MOST_DELTA) * np.linspace(0, 1, N_NODES) ** 2
        steps = np.append(self.growth(0) * np.array([1, 0.5]), above)
        return np.maximum(1 + np.expm1(steps) / self.share, 0)

    def row(self, delta: float | None, samples: Floats, confidence: float) -> dict[str, float]:
        """The ratio of the arms' means, with its interval and p-value, in one scenario of drop-out.

        The rate of treated subjects is multiplied by `delta` after they leave or, if that is None,
        jumps to the reference arm's. `samples` holds the resamples' log ratios in that scenario.
        """
        study, completed, curve = self.refit.study, self.completed, self.refit.solution.curve
        assert curve is not None
        deltas = np.array([] if delta is None else [delta])
        coef = self.coefficients(deltas)[-1:]
        (log_ratio,) = self.completion.log_ratios(coef, curve, study.subject_weight)

        n = len(study.subject_row)
        total = completed.totals(completed.subject, n, np.ones(n), deltas)[-1]
        rate = np.exp(self.completion.design @ coef[0])[completed.cell]
        mean = sum_by(completed.subject, completed.amount * rate, n)
        resampled = ResampledArms.of(study, self.arms.of_subject, total, mean, self.n_resamples)
        error = samples.std(ddof=1) * resampled.widening(CONTRAST)
        df = resampled.reference.df(CONTRAST[None])
        width = critical_value(confidence, df) * error
        return {
            "delta": np.nan if delta is None else delta,
            "ratio": np.exp(log_ratio),
            "ci_lower": np.exp(log_ratio - width),
            "ci_upper": np.exp(log_ratio + width),
            "p_value": float(two_sided(log_ratio / error, df)),
        }

    def tipping_point(self, samples: Floats, confidence: float) -> dict[str, float]:
        """The result at the δ nearest to 1 at which a confidence limit of the arms' ratio equals 1.

        δ multiplies the rate of treated subjects after they leave. `samples` holds the resamples'
        log ratios at each δ in `nodes`, and a spline interpolates between them. If there is no such
        δ, it warns and gives NaN.
        """
        nodes = self.nodes()
        spline = CubicSpline(self.growth(nodes), samples)

        def row(delta: float) -> dict[str, float]:
            return self.row(delta, spline(self.growth(delta)), confidence)

        def log_limit(delta: float, name: str) -> float:
            return float(np.log(row(delta)[name]))

        on_the_way = pd.DataFrame([row(delta) for delta in nodes])
        roots = [
            brentq(log_limit, nodes[k], nodes[k + 1], args=(name,), xtol=1e-6)
            for name in ("ci_lower", "ci_upper")
            for k in np.flatnonzero(np.diff(on_the_way[name].to_numpy() > 1))
        ]
        if roots:
            return row(min(roots, key=lambda delta: abs(np.log(max(delta, 1e-300)))))
        warn(NO_TIPPING_POINT(most_delta=MOST_DELTA))
        return dict.fromkeys(on_the_way.columns, np.nan)
