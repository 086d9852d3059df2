"""The report's section on the forecast, with the trend of the rate and a backtest."""

from dataclasses import replace
from functools import partial
from typing import TypedDict

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from ... import plot
from ..._cautions import collected, warn
from ..._solvers.assumptions.finding import LEVEL
from ..._solvers.likelihood.baselines.choice import PARAMETRIC
from ..._utils.typing import CovariatesLike, Floats
from ...base import Route
from ...data._new_subjects import with_new_subjects
from ...data._y_intervals import as_either
from ...exceptions import ConvergenceWarning
from ...forecasting._backtest import backtest, misses_too_far, n_inside
from ...forecasting._forecast import forecast, forecast_total
from ...forecasting._left_out import left_out
from ...forecasting._trend import NO_TREND, direction_of
from ...forecasting._units import unit_for_days
from ...proportional._gamma_frailty import GammaFrailtyRegressor
from ...proportional._joint_frailty import JointFrailtyRegressor
from ...proportional._likelihood import LikelihoodRegressor
from .. import _words as words
from .._analysis import FIGURE, Analysis
from .._document import PrintedColumn, PrintedTable, Section
from .._log import Refusal
from .._references import entry_of
from .._request import ForecastRequest

# The default level of the functions that forecast.
NINETY = "90%"
MOST_CUTS, MOST_PRINTED = 3, 10
TOTAL = ["mean", "lower", "upper"]


class _Window(TypedDict):
    """The keyword arguments that `forecast`, `forecast_total` and their plot all take."""

    start: Floats | None
    ahead: pd.DataFrame | None
    entry: pd.Series | None


def the_forecast(analysis: Analysis) -> Section | None:
    if (asked := analysis.request.forecast) is None:
        return None
    section = Section("The forecast")
    model = analysis.log.attempt(
        "The forecast", partial(_add_forecast, section, analysis, asked), bears_on_answer=True
    )
    if isinstance(model, Refusal):
        text = f"There is no forecast. {model.reason}"
        return Section(section.heading, [text], findings=[text])
    _add_trend(section, analysis, model)
    _add_backtest(section, analysis, model, asked)
    return section


def _forecaster(analysis: Analysis) -> BaseEstimator:
    """The fitted model that forecasts: the main one if it can, or one with a power baseline."""
    if analysis.route.imputed is not None:
        raise ValueError("A forecast cannot be pooled over imputed covariates.")
    main = analysis.estimator
    model: LikelihoodRegressor
    if not isinstance(main, LikelihoodRegressor):
        kind = JointFrailtyRegressor if analysis.has_deaths else GammaFrailtyRegressor
        model = kind(baseline="power", weight_type=analysis.weight_type)
    elif main.baseline in PARAMETRIC:
        model = main
    else:
        model = clone(main).set_params(baseline="power", n_knots=None)
    fit = analysis.fitted(model, analysis.seen)
    if not fit.converged_:
        raise ValueError("Its model did not converge; see the warnings.")
    return analysis.after_steps(fit)


def _covariates(analysis: Analysis) -> CovariatesLike:
    """The X for a forecast. Without covariates it has no columns, but its index still has ids."""
    return analysis.table[[]] if analysis.X is None else analysis.X


def _add_forecast(section: Section, analysis: Analysis, asked: ForecastRequest) -> BaseEstimator:
    """Add the totals, their figure and the table of subjects. Return the model that made them."""
    model = _forecaster(analysis)
    given = model, _covariates(analysis), analysis.request.y, asked.horizon
    window: _Window = {"start": asked.start, "ahead": asked.ahead, "entry": asked.entry}
    each = forecast(*given, **window)
    y = analysis.request.y
    panel = with_new_subjects(as_either(y), y)
    is_listed = panel.has_run
    each = each[is_listed if asked.is_kept is None else is_listed & asked.is_kept]
    total = partial(forecast_total, *given, **window, sample_weight=analysis.frequencies)
    totals = pd.DataFrame([total()], index=["All"])
    if analysis.group is not None:
        by_group = total(by=analysis.ordered_group)
        by_group.index = [f"{analysis.group.name} = {level}" for level in by_group.index]
        totals = pd.concat([totals, by_group])

    mean, lower, upper = map(words.number, totals[TOTAL].to_numpy()[0])
    section.findings.append(
        f"The forecast is {mean} more events in all, {asked.words} ({NINETY} interval {lower} "
        f"to {upper})."
    )
    if analysis.has_deaths:
        section.findings[-1] += " That is if nobody else dies, or is scrapped, in that time."
    omissions = left_out(panel, analysis.request.origin.warnings)[1]
    section.findings[-1] = " ".join([section.findings[-1], *omissions])
    estimator = Route.of(model).model
    name = f"{entry_of(estimator).name} with {_with_article(estimator.baseline)} baseline"
    assumes = "It assumes that nobody leaves, and that covariates and exposure stay as last seen."
    if analysis.has_deaths:
        assumes += (
            " It has no events for those who had a terminal event, and supposes that nobody else "
            "will have one, so it is too high if some do."
        )
    if analysis.frequencies is not None:
        assumes += " Its totals count each subject as often as its frequency says."
    elif analysis.request.sample_weight is not None:
        assumes += " Its model is weighted, and its totals are of the subjects in the data."
    assumes = " ".join([assumes, *asked.provisos])
    section.limits.append(assumes.replace("It assumes", "The forecast assumes"))
    section.blocks.append(f"{section.findings[-1]} It is by the {name}. {assumes}")
    section.methods.append(f"The forecast is by the {name}, with {NINETY} prediction intervals.")
    columns = [
        PrintedColumn.of_text("Subjects", totals.index),
        _counts("Events to come", totals),
    ]
    caption = "The totals. Limits do not add up, since errors partly cancel."
    section.blocks.append(PrintedTable("Forecast", caption, columns))
    drawn = partial(
        plot.forecast,
        *given,
        **window,
        unit=analysis.request.unit,
        sample_weight=analysis.frequencies,
    )
    analysis.draw(section, "the forecast", "The events so far, and those to come.", drawn)
    section.blocks.append(_subjects_table(each))
    return model


def _with_article(word: str) -> str:
    return f"an {word}" if word.startswith("e") else f"a {word}"


def _counts(heading: str, table: pd.DataFrame) -> PrintedColumn:
    """A column of forecasts, each printed as its mean and its limits, which are whole numbers."""
    column = PrintedColumn.of_intervals(heading, NINETY, table[TOTAL].to_numpy())
    printed = [
        f"{words.number(mean)} ({lower:,.0f} to {upper:,.0f})"
        for mean, lower, upper in table[TOTAL].to_numpy()
    ]
    return replace(column, printed=printed)


def _chance(chance: float) -> str:
    if 0 < chance < 0.01:
        return "< 1%"
    return "> 99%" if chance > 0.99 else f"{chance:.0%}"


def _subjects_table(each: pd.DataFrame) -> PrintedTable:
    each = each.sort_values("mean", ascending=False, kind="stable")
    columns = [
        PrintedColumn.of_text("Subject", each.index),
        _counts("Events to come", each),
        PrintedColumn.of_numbers("Chance of any", each["p_event"], _chance),
    ]
    caption = "The subjects with the most events to come."
    return PrintedTable("Forecast by subject", caption, columns, MOST_PRINTED)


def _add_trend(section: Section, analysis: Analysis, model: BaseEstimator) -> None:
    """Say whether the rate rises or falls, or that it does not follow the baseline, and draw it."""
    request, estimator = analysis.request, Route.of(model).model
    X = _covariates(analysis)
    checks = analysis.log.attempt("The forecast's checks", partial(analysis.assumptions_of, model))
    findings = [] if isinstance(checks, Refusal) else checks
    p_value = next((one.p_value for one in findings if one.assumption == "baseline"), np.nan)
    if p_value <= LEVEL:
        text = (
            f"The rate does not follow the forecast's {estimator.baseline} curve over time "
            f"({words.p_equals(p_value)}), so the forecast may be off by more than its interval."
        )
        section.doubts.append(text)
        section.blocks.append(text)
    elif estimator.baseline != "constant":
        with analysis.log.step("The trend of the rate", bears_on_answer=True):
            trends = estimator.baseline_summary(request.confidence).dropna()
        for name, row in trends.iterrows():
            section.blocks.append(_trend(str(name), row, estimator.baseline, request.level))
        if len(trends) == 1:
            section.findings.append(str(section.blocks[-1]))
    oldest = analysis.trial.panel.follow_up.max()
    unit, per = unit_for_days(oldest) if request.unit == "days" else (request.unit, 1)
    caption = "The rate that the forecast carries on. Points that stray from it speak against it."
    wear = partial(
        plot.wear, model, X, request.y, sample_weight=analysis.frequencies, unit=unit, per=per
    )
    analysis.draw(section, "the rate", caption, wear)


def _trend(name: str, row: pd.Series, baseline: str, level: str) -> str:
    """The sentence on the rate's trend, for one row of ``baseline_summary``."""
    verdict = direction_of(row, baseline) or "shows no clear trend"
    estimate = words.interval(
        row["estimate"], row["ci_lower"], row["ci_upper"], 2, f"{level} interval"
    )
    return (
        f"The rate of events {verdict} with time since entry: its {name} is {estimate}, where "
        f"{NO_TREND[baseline]} is a constant rate."
    )


def _backtest(
    analysis: Analysis, model: BaseEstimator, stretch: float, n_cuts: int
) -> pd.DataFrame:
    """Run a backtest, and refuse it if one of its fits did not converge.

    Such a fit has so wide an interval that it would pass for a success.
    """
    given = model, _covariates(analysis), analysis.request.y, stretch
    try:
        with collected() as cautions:
            table = backtest(*given, n_cuts=n_cuts, sample_weight=analysis.subject_weights)
    finally:
        # If the backtest then failed in some other way, this is the better reason to give.
        if any(caution.category is ConvergenceWarning for caution in cautions):
            raise ValueError("Without the last stretch, the fit does not converge.")
    warn(*cautions)
    return table


def _add_backtest(
    section: Section, analysis: Analysis, model: BaseEstimator, asked: ForecastRequest
) -> None:
    """Add a backtest of the forecast to the report's section, or the reason why there is none.

    It holds out as many stretches of follow-up as the data allow, up to `MOST_CUTS`.
    """
    for n_cuts in range(MOST_CUTS, 0, -1):
        test = partial(_backtest, analysis, model, asked.stretch, n_cuts)
        found = analysis.log.attempt("The backtest", test)
        if not isinstance(found, Refusal):
            break
    if isinstance(found, Refusal):
        section.blocks.append(f"There is no backtest. {found.reason}")
        section.limits.append("The forecast is untested: these data allow no backtest of it.")
        return
    text = (
        f"In a backtest, which forecasts the past without seeing it, the actual total was inside "
        f"the {NINETY} interval {n_inside(found)} of {words.counted(n_cuts, 'time')}."
    )
    if misses_too_far(found):
        text += " Allow a wider margin than the forecast's interval."
        section.doubts.append(text)
    else:
        section.findings.insert(1, text)
    columns = [
        PrintedColumn.of_numbers("Stretch", found.index),
        _counts("Forecast", found),
        PrintedColumn.of_numbers("Actual", found["actual"]),
        PrintedColumn.of_numbers(
            "Subjects inside their own intervals", found["covered"], "{:.0%}".format
        ),
    ]
    caption = (
        "The backtest. Stretch 1 is the last of each subject's follow-up, back to a visit at least "
        f"{analysis.duration(asked.stretch)} before its end."
    )
    section.blocks += [text, PrintedTable("Backtest", caption, columns)]
    caption = "The backtest's totals, and its forecasts for subjects from the least to the most."
    size = 1.2 * FIGURE[0], FIGURE[1]
    analysis.draw(section, "the backtest", caption, partial(plot.backtest, found), size)
