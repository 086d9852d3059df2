"""Backtests: hide the end of each history, forecast it, and compare that with what happened."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc, kl_div, ndtri
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from .._cautions import silently, warn
from .._solvers.convergence import FEWER_CUTS, UNCONVERGED_FIT
from .._solvers.curves import as_times
from .._utils.arrays import offsets_of, renumbered, safe_ratio, sum_by
from .._utils.docs import documented
from .._utils.messages import Text, message_of
from .._utils.params import check_confidence, check_count
from .._utils.typing import CovariatesLike, Floats, Ints, LabelsLike, Records, WeightsLike
from ..base import WEIGHTS_NOT_GIVEN, Expected, Route
from ..data._checks import fields_of
from ..data._flat_table import Panel
from ..data._frames import take_rows
from ..data._y_subjects import to_records
from ._horizon import ROUNDING, ForecastWindow
from ._subject_counts import Future, History, RateStretches
from ._total_counts import CLUSTERS_NOT_MATCHED, TotalLaws

N_TENTHS = 10
# The level of the test that the totals missed by too much.
MISSED = 0.01


@documented
def backtest(
    model: BaseEstimator,
    X: CovariatesLike | None,
    y: Records,
    horizon: ArrayLike,
    *,
    n_cuts: int = 3,
    confidence: float = 0.9,
    sample_weight: WeightsLike | None = None,
) -> pd.DataFrame:
    """Hide the last stretch of each subject's follow-up, fit again, and forecast it.

    A subject's history is cut at its last visit that is at least `horizon` before its end, and
    each further cut goes back as far again. Exact times are cut at that very time. A subject with
    no visit before a cut has no part in it. The hidden rows keep their covariates and exposure,
    so this checks the model, and not a guess at those. Where a cut leaves too few periods to tell,
    its total's interval assumes no period effects.

    A :class:`JointFrailtyRegressor` keeps the deaths and the ends of follow-up too, since hiding
    them would leave it none to fit. So its forecasts here know who went on to die.

    Parameters
    ----------
    model : estimator
        A model that can :func:`forecast`, or any nesting of pipelines, searches and resamplers
        around one. Every step is fitted again, with the fit's clusters. A search keeps the
        parameters that it chose. The model itself is not changed.
    {X}
    {either_y}
    horizon : float
        The length of a stretch. A duration counts in days.
    n_cuts : int, default=3
        The number of stretches.
    confidence : float, default=0.9
        The level of the intervals.
    sample_weight : array-like, optional
        The weights that `fit` was given, if any. Every fit gets them. Frequencies also count in
        the totals and the shares, and probability weights do not.

    Returns
    -------
    table : DataFrame
        A row for each ``cut``, of which 1 hides the last stretch: the total's ``mean``, ``lower``,
        ``upper`` and ``actual``; ``covered``, the share of subjects inside their own intervals;
        and ``deviance``, their mean Poisson deviance. :func:`skpanel.plot.backtest` draws it, with
        the calibration that it keeps in ``attrs``.

    Examples
    --------
    >>> import skpanel as sp
    >>> X, y = sp.datasets.load_epilepsy()
    >>> X = X[["log_baseline"]]
    >>> model = sp.GammaFrailtyRegressor(baseline="constant").fit(X, y)
    >>> sp.backtest(model, X, y, horizon=2, n_cuts=2).round(2)
           mean  lower  upper  actual  covered  deviance
    cut
    1    506.01  441.0  574.0   431.0     0.98      1.83
    2    510.90  449.0  576.0   496.0     0.88      4.35
    """
    check_confidence(confidence)
    check_count("n_cuts", n_cuts, 1)
    rows, tried = [], []
    for held_out in held_out_forecasts(model, X, y, horizon, n_cuts, sample_weight):
        future, actual = held_out.future, held_out.actual
        total = TotalLaws(future.history, held_out.window).law(future, confidence)
        is_tried = (held_out.window.length > 0) & (future.history.copies > 0)
        each = {name: values[is_tried] for name, values in future.of_each(confidence).items()}
        actual, copies = actual[is_tried], future.history.copies[is_tried]
        is_covered = (each["lower"] <= actual) & (actual <= each["upper"])
        rows.append(
            {name: float(values[0]) for name, values in total.items()}
            | {
                "actual": copies @ actual,
                "covered": np.average(is_covered, weights=copies),
                "deviance": 2 * np.average(kl_div(actual, each["mean"]), weights=copies),
            }
        )
        tried.append([each["mean"], actual, copies])
    table = pd.DataFrame(rows, index=pd.RangeIndex(1, n_cuts + 1, name="cut"))
    mean, actual, copies = np.hstack(tried)
    calibration = _calibration(mean, actual, copies, confidence)
    table.attrs = {"confidence": confidence, "calibration": calibration}
    return table


def n_inside(table: pd.DataFrame) -> int:
    """The number of rows of a backtest's table whose actual total is inside its interval."""
    return int(table["actual"].between(table["lower"], table["upper"]).sum())


def misses_too_far(table: pd.DataFrame) -> bool:
    """Whether a backtest's totals miss their intervals by more than chance explains.

    A right 90% interval misses once in three stretches a quarter of the time, so the number of
    misses says little. Their sizes, in half widths of the intervals, say more.
    """
    error = table["actual"] - table["mean"]
    reach = (table["upper"] - table["mean"]).where(error > 0, table["mean"] - table["lower"])
    z = ndtri((1 + table.attrs["confidence"]) / 2) * error / np.maximum(reach, 0.5)
    return bool(chdtrc(len(z), z @ z) < MISSED)


@dataclass(frozen=True, eq=False)
class HeldOutForecast:
    """A backtest's forecast of one held-out stretch of time, and each subject's actual count."""

    future: Future
    window: ForecastWindow
    actual: Floats


def held_out_forecasts(
    model: BaseEstimator,
    X: CovariatesLike | None,
    y: Records,
    horizon: ArrayLike,
    n_cuts: int,
    sample_weight: WeightsLike | None = None,
) -> list[HeldOutForecast]:
    """Check the arguments of `backtest`, and forecast each of `n_cuts` held-out stretches.

    Each forecast is from a fit to the data before its stretch. The latest stretch comes first.
    """
    length = as_times(horizon, "horizon")
    if length.shape != (1,) or not 0 < length[0] < np.inf:
        raise ValueError(
            Text("{argument:horizon} must be one finite time above 0, for a backtest.")
        )
    if y is None:
        raise ValueError("A backtest needs the subjects' histories. Give y.")
    try:
        Route.of(model)
    except NotFittedError:
        model = clone(model).fit(X, y)
    route, whole = Route.of(model), History.of(model, X, y)
    if route.was_weighted and sample_weight is None:
        finding = (
            "The model was fitted with unequal weights, and the backtest fits it without them."
        )
        warn(WEIGHTS_NOT_GIVEN(finding=finding))
    past = whole.past
    weight = None if sample_weight is None else past.subject_weights(sample_weight)
    cluster = None if whole.clusters is None else whole.clusters.of(past.labels, len(whole))
    if whole.clusters and cluster is None:
        warn(CLUSTERS_NOT_MATCHED())

    found = []
    end = past.last_visit
    for number in range(1, n_cuts + 1):
        # A visit that misses the cut only by rounding is before it.
        cut = end * (1 + ROUNDING) - length[0]
        before = _StudyPart.of(past, y, np.zeros_like(end), cut, past.fates is not None)
        fewer = Text("{argument:n_cuts={n_cuts}}", n_cuts=number - 1)
        if not before.count.any():
            problem = (
                f"With a horizon of {length[0]:g}, cut {number} leaves no events to fit: the "
                f"longest follow-up before it ends at {end.max():g}. Use a shorter horizon"
            )
            template = "{problem}, or {fewer}." if number > 1 else "{problem}."
            raise ValueError(Text(template, problem=problem, fewer=fewer))
        try:
            found.append(
                _forecast_at_cut(route, past, X, y, before, end, (cluster, weight), number)
            )
        except ValueError as error:
            template = "At cut {cut} of the backtest: {reason}"
            template += " Either that, or {fewer}." if number > 1 else ""
            text = Text(template, cut=number, reason=message_of(error), fewer=fewer)
            raise ValueError(text) from error
        end = before.end
    return found


@dataclass(frozen=True, eq=False)
class _StudyPart:
    """The part of a study whose counts became known between two times of each subject."""

    # For each record of this part: the user's row that it came from, its subject, and its start.
    rows: Ints
    owner: Ints
    since: Floats
    # The records, in the layout of the user's y.
    y: Records
    # For each subject of the study: its count in this part, and the part's last time, or 0 if none.
    count: Floats
    end: Floats

    @classmethod
    def of(
        cls, past: Expected, y: Records, after: Floats, until: Floats, keeps_lifetimes: bool = False
    ) -> "_StudyPart":
        """Take the counts that became known `after` one time of each subject and `until` another.

        A first part that `keeps_lifetimes` also has the rest of the follow-up, without its counts.
        """
        panel, n = past.panel, len(past.ids)
        owner = panel.owner[panel.subject]
        after, until = after[owner], until[owner]
        found_at = panel.time[panel.is_visit][panel.visit]
        # Time without events, before an exact one, is known as it passes.
        is_timed = panel.is_exact[panel.is_visit][panel.visit]
        since = np.where(is_timed, np.maximum(panel.since, after), panel.since)
        time = np.where(is_timed, np.minimum(panel.time, until), panel.time)
        kept = np.where(is_timed, since < time, (after < found_at) & (found_at <= until))
        count = np.where(time == panel.time, panel.count, 0)[kept]
        owner, since, time = owner[kept], since[kept], time[kept]
        end = np.zeros(n)
        np.maximum.at(end, owner, time)
        total = sum_by(owner, count, n)

        # The steps of a pipeline must be fitted again to rows of the kind that they first had.
        if panel.is_interval_layout:
            rows = panel.row[kept]
            records = y[rows]
            records["since"], records["time"] = since, time
            records["count"] = np.where((is_timed | panel.is_visit)[kept], count, np.nan)
            if keeps_lifetimes:
                rows, records = _with_uncounted_rest(y, rows, records)
                owner, since = past.ids.get_indexer(pd.Index(records["subject"])), records["since"]
            return cls(rows, owner, since, records, total, end)
        if keeps_lifetimes:
            rows, offsets = np.arange(n), offsets_of(np.bincount(owner, minlength=n))
            records = to_records(Panel(offsets, time, count, panel.follow_up, panel.terminal))
            return cls(rows, rows, np.zeros(n), records, total, end)
        rows, first, n_visits = np.unique(owner, return_index=True, return_counts=True)
        alive = np.zeros(len(rows), dtype=bool)
        records = to_records(Panel(offsets_of(n_visits), time, count, end[rows], alive))
        return cls(rows, rows, since[first], records, total, end)

    def covariates(self, X: CovariatesLike | None) -> CovariatesLike | None:
        return None if X is None else take_rows(X, self.rows)


def _with_uncounted_rest(y: Records, rows: Ints, shown: Records) -> tuple[Ints, Records]:
    """Add the rest of y to the intervals `shown`, which came from its `rows`, but count none of it.

    Return each record's row of y, and the records.
    """
    is_hidden = np.ones(len(y), dtype=bool)
    is_hidden[rows] = is_cut = shown["time"] < y["time"][rows]
    hidden = y.copy()
    hidden["since"][rows] = shown["time"]
    # That is how y holds the time after a subject's last visit.
    hidden["count"], hidden["exposure"] = np.nan, 0
    if "terminal" in fields_of(y):
        shown["terminal"][is_cut] = False
    rows = np.append(rows, np.flatnonzero(is_hidden))
    order = np.argsort(rows, kind="stable")
    return rows[order], np.append(shown, hidden[is_hidden])[order]


def _forecast_at_cut(
    route: Route,
    past: Expected,
    X: CovariatesLike | None,
    y: Records,
    before: _StudyPart,
    end: Floats,
    design: tuple[Ints | None, Floats | None],
    number: int,
) -> HeldOutForecast:
    """Fit the model to the data `before` a backtest's cut-off, and forecast up to `end`.

    `end` has a time for each subject. `design` has each subject's cluster and weight, or None in
    the place of either. `number` identifies the cut-off in a warning.
    """
    groups, weight = (None if values is None else values[before.owner] for values in design)
    subjects = np.unique(before.owner)
    earlier = before.covariates(X)
    with silently():
        model = _refitted(route, earlier, before.y, groups, weight)
        frequencies = None if route.has_probability_weights else weight
        history = History.of(model, earlier, before.y, frequencies)
        fit = history.past.fit
        # A subject without a history before the cut is not forecast.
        hidden = _StudyPart.of(past, y, before.end, np.where(before.end > 0, end, 0))
        later = Expected(fit, hidden.covariates(X), hidden.y)
    stretches = replace(
        RateStretches.watched(later),
        owner=np.searchsorted(subjects, hidden.owner[later.row]),
        since=hidden.since[later.row],
    )
    if not fit.model.converged_:
        warn(UNCONVERGED_FIT(cut=number, cures=[FEWER_CUTS]))
    window = ForecastWindow(before.end[subjects], np.where(before.end > 0, end, 0)[subjects])
    return HeldOutForecast(Future.of(history, stretches), window, hidden.count[subjects])


def _refitted(
    route: Route,
    X: CovariatesLike | None,
    y: Records,
    groups: LabelsLike | None,
    weight: WeightsLike | None,
) -> BaseEstimator:
    """A copy of the model and of the steps before it, fitted to these data.

    They are fitted apart, since only the model itself takes the clusters and the weights.
    """
    steps = [clone(step) for step in route.columns.steps]
    if steps and X is not None:
        X = make_pipeline(*steps, "passthrough").fit_transform(X, y)
    model = clone(route.model)
    if route.has_probability_weights:
        model.set_params(weight_type="probability")
    return make_pipeline(*steps, model.fit(X, y, sample_weight=weight, groups=groups))


def _calibration(
    mean: Floats, actual: Floats, copies: Floats, confidence: float
) -> dict[str, list[float]]:
    """The mean forecast and the mean actual count in each decile of a backtest's forecasts.

    Each forecast counts as `copies` subjects, and equal forecasts stay in one decile. The columns
    are plain lists, which pandas can compare and store in the ``attrs`` of the backtest's table.
    """
    order = np.argsort(mean)
    # The places that the quantiles would have if each subject were repeated.
    places = np.floor(np.arange(1, N_TENTHS) / N_TENTHS * (copies.sum() - 1))
    edges = mean[order][np.searchsorted(np.cumsum(copies[order])[:-1], places, side="right")]
    tenth = renumbered(np.searchsorted(edges * (1 + ROUNDING), mean))
    size = sum_by(tenth, copies, 0)
    means, actuals = (sum_by(tenth, copies * values, 0) / size for values in (mean, actual))
    squares = sum_by(tenth, copies * (actual - mean - (actuals - means)[tenth]) ** 2, 0)
    error = np.sqrt(safe_ratio(squares, size * np.maximum(size - 1, 0)))
    margin = ndtri((1 + confidence) / 2) * error
    table = {"mean": means, "actual": actuals, "lower": np.maximum(actuals - margin, 0)}
    table |= {
        "upper": actuals + margin,
        "forecasts": size if (size % 1).any() else size.astype(int),
    }
    return {name: values.tolist() for name, values in table.items()}
