"""``skpanel forecast``: each subject's coming events, their totals, and the checks of those."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import TypedDict

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from ... import plot
from ..._utils.params import check_confidence
from ..._utils.text import visible
from ..._utils.typing import Floats
from ...base import Expected, Route
from ...data._faults import plain
from ...forecasting._backtest import backtest, misses_too_far
from ...forecasting._forecast import forecast, forecast_total
from ...forecasting._frailties import frailties
from ...proportional._likelihood import LikelihoodRegressor
from .._ahead import values_ahead, with_seasons
from .._data import ModelInputs, as_groups, joined, read_design
from .._models import about_fit, about_model, make_estimator
from .._outlook import YEAR, Horizon, Outlook, written
from .._output import Report, short, tabulate
from .._register import Register

MOST_SHOWN = 10
WHOLE_LIMITS = {"lower": int, "upper": int}


class _Options(TypedDict):
    """What the forecasts and their plot all take."""

    start: Floats | None
    ahead: pd.DataFrame | None
    confidence: float


def run(args: Namespace) -> Report:
    # Only a baseline with a formula reaches past the data.
    params = [("baseline", "power"), *args.param]
    estimator = make_estimator(args, params)
    assert isinstance(estimator, LikelihoodRegressor)
    check_confidence(args.confidence)
    horizon = Horizon.parse(args.horizon)
    _check_flags(args)

    read = read_design(args, args.cluster, args.sample_weight)
    labels = joined([], [*filter(None, [args.group]), *(name for name, _ in args.leave_out)])
    register = Register.read(args, read, read.ids, labels)
    unit = register.unit(args.unit) or args.time
    data = with_seasons(read, register) if args.season else read
    model, X = _fitted(estimator, data)
    past = Expected(Route.of(model).mean_function(), X, data.y)
    outlook = Outlook.of(args, horizon, register, past)

    given = model, X, data.y, outlook.horizons
    ahead = values_ahead(args, data, register, outlook)
    options = _Options(start=outlook.start, ahead=ahead, confidence=args.confidence)
    table = forecast(*given, **options).rename_axis("id")
    if register.has_dates:
        table["last_visit"] = [written(date) for date in outlook.last_visit]
    table = table[outlook.is_kept]
    about = about_model(args, params) | about_fit(estimator, data) | _about(args, register, outlook)
    # Probability weights do not say how many subjects there are, so only the fit has them.
    copies = None if estimator.weight_type == "probability" else data.weights
    total = partial(forecast_total, *given, **options, sample_weight=copies)
    about["total"] = total().to_dict()

    most = table.sort_values("mean", ascending=False, kind="stable")[:MOST_SHOWN]
    report = Report(read.y, about, table, shown=most.astype(WHOLE_LIMITS))
    _add_wear(report, estimator, args.confidence, register.has_dates)
    report.above += [
        "",
        f"The {len(most)} subjects at most risk; --format csv gives all {len(table):,}.",
    ]
    if args.group:
        _add_groups(report, args, register, outlook, total, past.subject_weights(copies))
    if args.frailties:
        found = frailties(model, X, data.y, confidence=args.confidence)
        _add_frailties(report, args, found.rename_axis("id")[outlook.is_kept])
    if args.backtest:
        cuts = {"n_cuts": args.backtest, "confidence": args.confidence}
        found = backtest(model, X, data.y, horizon.shortest, sample_weight=data.weights, **cuts)
        _add_backtest(report, args, found)

    entry = register.entry if register.has_dates else None
    report.draw = partial(
        plot.forecast, *given, **options, entry=entry, unit=unit, sample_weight=copies
    )
    unit, per = _unit_of_age(args, register, outlook)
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
) -> tuple[BaseEstimator, pd.DataFrame | None]:
    """A model that takes the file's own columns, so that those can be given new values; and X."""
    estimator.fit(data.covariates, data.y, sample_weight=data.weights, groups=data.clusters)
    if data.covariates is None:
        return estimator, data.table
    table = data.table.copy(deep=False)
    # The command gives every lagged column its last value.
    table.attrs = {}
    return make_pipeline(FunctionTransformer(data.code).fit(table), estimator), table


def _about(args: Namespace, register: Register, outlook: Outlook) -> dict[str, object]:
    about: dict[str, object] = {"cluster": args.cluster, "horizon": outlook.length}
    if args.sample_weight:
        about["sample_weight"] = args.sample_weight
    about["unit"] = register.unit(args.unit)
    if outlook.opening is not None:
        about["from"] = written(outlook.opening)
    elif register.has_dates:
        about["from"] = "each subject's last visit"
    if args.leave_out:
        about["left_out"] = int((~outlook.is_kept).sum())
    return about | {"ahead": dict(args.ahead), "confidence": args.confidence}


def _unit_of_age(args: Namespace, register: Register, outlook: Outlook) -> tuple[str, float]:
    if not register.has_dates:
        return args.unit or args.time, 1
    oldest = (outlook.last_visit - register.entry).max()
    return ("years", YEAR) if oldest > pd.Timedelta(days=2 * YEAR) else ("days", 1)


def _add_wear(report: Report, model: LikelihoodRegressor, confidence: float, in_days: bool) -> None:
    if model.baseline not in ("power", "exponential") or not model.converged_:
        return
    table = model.baseline_summary(confidence).dropna()
    report.keys["wear"] = table.rename_axis("parameter").reset_index()
    is_shape = model.baseline == "power"
    constant = 1 if is_shape else 0
    factor, per = (YEAR, " a year") if in_days and not is_shape else (1, "")
    for name, row in table.iterrows():
        verdict = "may be constant"
        if row["ci_lower"] > constant:
            verdict = "rises with age"
        elif row["ci_upper"] < constant:
            verdict = "falls with age"
        estimate, lower, upper = factor * row[["estimate", "ci_lower", "ci_upper"]]
        report.above.append(
            f"Wear: the rate {verdict}; {visible(str(name))} = {estimate:.3g}{per} ({lower:.3g} to "
            f"{upper:.3g}), p = {short(row['p_value'])} for a constant rate"
        )


def _with_whole(table: pd.DataFrame, counts: str) -> pd.DataFrame:
    return table.astype({counts: int}) if (table[counts] % 1 == 0).all() else table


def _add_table(report: Report, args: Namespace, key: str, table: pd.DataFrame) -> None:
    report.keys[key] = table.reset_index()
    if args.format == "csv":
        report.table = table


def _add_groups(
    report: Report,
    args: Namespace,
    register: Register,
    outlook: Outlook,
    total_by: Callable[..., pd.DataFrame | pd.Series],
    copies: Floats,
) -> None:
    column = register.last[args.group]
    if (is_blank := column.isna() & outlook.is_kept).any():
        raise ValueError(
            f"Subject {plain(is_blank.idxmax())!r} has no value in column {args.group!r}, so it is "
            "in no group. Fill it in."
        )
    # A subject that is left out adds nothing to any group.
    groups = as_groups(column.fillna(column.dropna().iloc[0]))
    table = pd.DataFrame(total_by(by=groups)).rename_axis("group")
    sizes = pd.Series(copies * outlook.is_kept, groups.index).groupby(groups, observed=True).sum()
    table.insert(0, "subjects", sizes.reindex(table.index, fill_value=0))
    table = _with_whole(table[table["subjects"] > 0], "subjects")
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
        tabulate(_with_whole(worst, "observed").rename_axis(None)),
    ]


def _add_backtest(report: Report, args: Namespace, table: pd.DataFrame) -> None:
    _add_table(report, args, "backtest", table)
    report.keys["calibration"] = pd.DataFrame(table.attrs["calibration"])
    report.more_figures["plot_backtest"] = partial(plot.backtest, table)
    n_inside = table["actual"].between(table["lower"], table["upper"]).sum()
    advice = "\nAllow a wider margin than the forecast's interval." if misses_too_far(table) else ""
    report.below += [
        f"Backtest: the actual total was inside its interval in {n_inside} of {len(table)}. Cut 1 "
        "hides each subject's last stretch;\ncovered is the share of subjects inside their own "
        f"intervals.{advice}",
        tabulate(_with_whole(table, "actual").astype(WHOLE_LIMITS).reset_index(), index=False),
    ]
