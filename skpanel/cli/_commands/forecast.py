"""``skpanel forecast``: print each subject's coming events, their totals, and a backtest."""

from argparse import Namespace
from functools import partial
from typing import TypedDict

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from ... import plot
from ..._cautions import collected, warn
from ..._utils.params import check_confidence
from ..._utils.text import visible
from ..._utils.typing import Floats
from ...base import Expected, Route
from ...data._lifetimes import has_terminal_events
from ...data.tables._calendar import YEAR
from ...forecasting._backtest import backtest, misses_too_far, n_inside
from ...forecasting._calendar import written
from ...forecasting._forecast import forecast, forecast_total
from ...forecasting._frailties import frailties
from ...forecasting._groups import totals_with_sizes
from ...forecasting._left_out import left_out
from ...forecasting._trend import NO_TREND, direction_of
from ...forecasting._units import Horizon, unit_for_days
from ...proportional._likelihood import LikelihoodRegressor
from .._data import ModelInputs, as_groups, joined, read_design
from .._flag_words import flag_words
from .._forecast_flags import ForecastFlags, with_seasons
from .._models import about_fit, about_model, make_estimator
from .._output import Report, short, tabulate
from .._register import Register
from .._uninspected import with_uninspected

MOST_SHOWN = 10
NO_HISTORY = (
    "The events come in bursts, which explains all of that frailty variance. So a subject's own\n"
    "count does not change its forecast."
)
IF_ALIVE = "These are the events to come if nobody else dies, or is scrapped, in the window."
WHOLE_LIMITS = {"lower": int, "upper": int}


class _Options(TypedDict):
    """The keyword arguments that `forecast`, `forecast_total` and their plot all take."""

    start: Floats | None
    ahead: pd.DataFrame | None
    entry: pd.Series | None
    confidence: float


def run(args: Namespace) -> Report:
    # Only a baseline with a formula reaches past the data.
    params = [("baseline", "power"), *args.param]
    estimator = make_estimator(args, params)
    assert isinstance(estimator, LikelihoodRegressor)
    check_confidence(args.confidence)
    horizon = Horizon.parse(args.horizon)
    _check_flags(args)

    try:
        with collected() as of_reading:
            read = read_design(args, args.cluster, args.sample_weight)
        read = with_uninspected(args, read, of_reading)
    finally:
        warn(*of_reading)
    labels = joined([], [*filter(None, [args.group]), *(name for name, _ in args.leave_out)])
    register = Register.read(args, read, read.ids, labels)
    unit = register.unit(args.unit) or args.time
    data = with_seasons(read, register) if args.season else read
    model, X = _fitted(estimator, data)
    asked = ForecastFlags.read(args, horizon, data, register)

    given = model, X, data.y, asked.horizon
    options = _Options(
        start=asked.start, ahead=asked.ahead, entry=asked.entry, confidence=args.confidence
    )
    table = forecast(*given, **options).rename_axis("id")
    if register.has_dates:
        table["last_visit"] = [written(date) for date in asked.calendar.last_visit]
    is_listed = asked.is_kept & asked.calendar.panel.has_run
    table = table[is_listed]
    about = about_model(args, params) | about_fit(estimator, data) | _about(args, register, asked)
    # Probability weights do not say how many subjects there are, so only the fit has them.
    copies = None if estimator.weight_type == "probability" else data.weights
    total = partial(forecast_total, *given, **options, sample_weight=copies)
    about["total"] = total().to_dict()

    most = table.sort_values("mean", ascending=False, kind="stable")[:MOST_SHOWN]
    report = Report(read.y, about, table, shown=most.astype(WHOLE_LIMITS))
    report.keys["not_forecast"], omissions = left_out(asked.calendar.panel, of_reading)
    report.above += map(visible, omissions)
    predictive = Route.of(model).likelihood()
    if predictive.variance == 0 < getattr(estimator, "frailty_variance_", 0):
        report.above.append(NO_HISTORY)
    if has_terminal_events(data.y):
        report.above.append(IF_ALIVE)
    _add_wear(report, estimator, args.confidence, register.has_dates)
    report.above += [
        "",
        f"The {len(most)} subjects at most risk; --format csv gives all {len(table):,}.",
    ]
    if args.group:
        weights = Expected(Route.of(model).mean_function(), X, data.y).subject_weights(copies)
        column = register.last[args.group]
        groups = as_groups(column.dropna()).reindex(column.index)
        totals = totals_with_sizes(total, groups, is_listed, weights)
        words = flag_words(args, read, [args.group]).get(args.group, {})
        _add_groups(report, args, totals.rename(index=words))
    if args.frailties:
        found = frailties(model, X, data.y, confidence=args.confidence)
        _add_frailties(report, args, found.rename_axis("id")[is_listed])
    if args.backtest:
        cuts = {"n_cuts": args.backtest, "confidence": args.confidence}
        found = backtest(model, X, data.y, horizon.shortest, sample_weight=data.weights, **cuts)
        _add_backtest(report, args, found)

    report.draw = partial(plot.forecast, *given, **options, unit=unit, sample_weight=copies)
    unit, per = unit_for_days(asked.calendar.age.max()) if register.has_dates else (unit, 1)
    wear = partial(plot.wear, model, X, data.y, confidence=args.confidence, unit=unit, per=per)
    report.more_figures["plot_wear"] = partial(wear, sample_weight=copies)
    return report


def _check_flags(args: Namespace) -> None:
    if args.plot_backtest and not args.backtest:
        raise ValueError("--plot-backtest draws a backtest. Add --backtest.")
    asked = [f"--{name}" for name in ("group", "frailties", "backtest") if vars(args)[name]]
    if args.format == "csv" and len(asked) > 1:
        raise ValueError(
            f"CSV holds one table, and {' and '.join(asked)} each give one. Ask for one at a time, "
            "or use --format json."
        )


def _fitted(
    estimator: LikelihoodRegressor, data: ModelInputs
) -> tuple[BaseEstimator, pd.DataFrame]:
    """Fit the estimator. Return a model that takes the file's uncoded columns, and their table.

    The model is a pipeline whose first step codes them, unless there are no covariates. The
    forecast is given the file's own columns as its X, so that --ahead can change them.
    """
    estimator.fit(data.covariates, data.y, sample_weight=data.weights, groups=data.clusters)
    if data.covariates is None:
        return estimator, data.table
    table = data.table.copy(deep=False)
    # The command gives lagged columns their last values, so their mark must not cause a warning.
    table.attrs = {}
    return make_pipeline(FunctionTransformer(data.code).fit(table), estimator), table


def _about(args: Namespace, register: Register, asked: ForecastFlags) -> dict[str, object]:
    """The forecast's settings, such as its horizon and start, to print above its table."""
    about: dict[str, object] = {"cluster": args.cluster, "horizon": asked.length}
    if args.sample_weight:
        about["sample_weight"] = args.sample_weight
    about["unit"] = register.unit(args.unit)
    if asked.opening is not None:
        about["from"] = written(asked.opening)
    elif register.has_dates:
        about["from"] = "each subject's last visit"
    if args.leave_out:
        about["left_out"] = int((~asked.is_kept).sum())
    return about | {"ahead": dict(args.ahead), "confidence": args.confidence}


def _add_wear(report: Report, model: LikelihoodRegressor, confidence: float, in_days: bool) -> None:
    """Say whether the rate rises or falls with age, if the baseline has a trend."""
    if model.baseline not in NO_TREND or not model.converged_:
        return
    table = model.baseline_summary(confidence).dropna()
    report.keys["wear"] = table.rename_axis("parameter").reset_index()
    factor, per = (YEAR, " a year") if in_days and model.baseline == "exponential" else (1, "")
    for name, row in table.iterrows():
        direction = direction_of(row, model.baseline)
        verdict = f"{direction} with age" if direction else "may be constant"
        estimate, lower, upper = factor * row[["estimate", "ci_lower", "ci_upper"]]
        report.above.append(
            f"Wear: the rate {verdict}; {visible(str(name))} = {estimate:.3g}{per} ({lower:.3g} to "
            f"{upper:.3g}), p = {short(row['p_value'])} for a constant rate"
        )


def _as_integers(table: pd.DataFrame, counts: str) -> pd.DataFrame:
    """The table with its column of `counts` as integers, unless some are fractions."""
    return table.astype({counts: int}) if (table[counts] % 1 == 0).all() else table


def _add_table(report: Report, args: Namespace, key: str, table: pd.DataFrame) -> None:
    """Add a table to the JSON output under `key`. In CSV it replaces the subjects' forecasts."""
    report.keys[key] = table.reset_index()
    if args.format == "csv":
        report.table = table


def _add_groups(report: Report, args: Namespace, table: pd.DataFrame) -> None:
    table = _as_integers(table.rename_axis("group"), "subjects")
    _add_table(report, args, "groups", table)
    report.below += [
        f"Totals by {visible(args.group)}. Their limits do not add up, since errors partly cancel.",
        tabulate(table.astype(WHOLE_LIMITS).rename_axis(None)),
    ]


def _add_frailties(report: Report, args: Namespace, table: pd.DataFrame) -> None:
    _add_table(report, args, "frailties", table)
    worst = table.sort_values("lower", ascending=False, kind="stable")[:MOST_SHOWN]
    report.below += [
        f"The {len(worst)} worst for their covariates and age. A frailty of 2 is twice the rate of "
        f"others like it;\nthe lower limit is above 1 for {(table['lower'] > 1).sum():,} of "
        f"{len(table):,}.",
        tabulate(_as_integers(worst, "observed").rename_axis(None)),
    ]


def _add_backtest(report: Report, args: Namespace, table: pd.DataFrame) -> None:
    _add_table(report, args, "backtest", table)
    report.keys["calibration"] = pd.DataFrame(table.attrs["calibration"])
    report.more_figures["plot_backtest"] = partial(plot.backtest, table)
    advice = "\nAllow a wider margin than the forecast's interval." if misses_too_far(table) else ""
    report.below += [
        f"Backtest: the actual total was inside its interval in {n_inside(table)} of {len(table)}. "
        "Cut 1 hides each subject's last stretch;\ncovered is the share of subjects inside their "
        f"own intervals.{advice}",
        tabulate(_as_integers(table, "actual").astype(WHOLE_LIMITS).reset_index(), index=False),
    ]
