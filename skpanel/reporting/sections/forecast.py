"""The forecast, with the trend of the rate and a backtest."""

import warnings
from dataclasses import replace
from functools import partial
from typing import TypedDict

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import ConvergenceWarning

from ... import plot
from ..._solvers.assumptions.finding import LEVEL
from ..._solvers.likelihood.baselines.choice import PARAMETRIC
from ..._utils.typing import CovariatesLike, Floats
from ...base import Route
from ...data.tables._calendar import YEAR
from ...forecasting._backtest import backtest, misses_too_far
from ...forecasting._forecast import forecast, forecast_total
from ...proportional._gamma_frailty import GammaFrailtyRegressor
from ...proportional._likelihood import LikelihoodRegressor
from .. import _words as words
from .._analysis import FIGURE, Analysis
from .._catalogue import entry_of
from .._document import PrintedColumn, PrintedTable, Section
from .._log import Refusal
from .._request import Prospect

# The level of the functions that forecast.
NINETY = "90%"
MOST_CUTS, MOST_PRINTED = 3, 10
TOTAL = ["mean", "lower", "upper"]


class _Window(TypedDict):
    start: Floats | None
    ahead: pd.DataFrame | None


def the_forecast(analysis: Analysis) -> Section | None:
    if (prospect := analysis.request.prospect) is None:
        return None
    section = Section("The forecast")
    analysis.log.add(section.heading, prospect.warnings, bears_on_answer=True)
    model = analysis.log.attempt(
        "The forecast", partial(_add_forecast, section, analysis, prospect), bears_on_answer=True
    )
    if isinstance(model, Refusal):
        text = f"There is no forecast. {model.reason}"
        return Section(section.heading, [text], findings=[text])
    _add_trend(section, analysis, model)
    _add_backtest(section, analysis, model, prospect)
    return section


def _forecaster(analysis: Analysis) -> BaseEstimator:
    """The main model if it can forecast, and otherwise the nearest that can."""
    if analysis.route.imputed is not None:
        raise ValueError("A forecast cannot be pooled over imputed covariates.")
    main = analysis.estimator
    model: LikelihoodRegressor
    if not isinstance(main, LikelihoodRegressor):
        model = GammaFrailtyRegressor(baseline="power", weight_type=analysis.weight_type)
    elif main.baseline in PARAMETRIC:
        model = main
    else:
        model = clone(main).set_params(baseline="power", n_knots=None)
    fit = analysis.fitted(model, analysis.seen)
    if not fit.converged_:
        raise ValueError("Its model did not converge; see the warnings.")
    return analysis.after_steps(fit)


def _covariates(analysis: Analysis) -> CovariatesLike:
    """Even without covariates, X names the subjects."""
    return analysis.table[[]] if analysis.X is None else analysis.X


def _add_forecast(section: Section, analysis: Analysis, prospect: Prospect) -> BaseEstimator:
    model = _forecaster(analysis)
    given = model, _covariates(analysis), analysis.request.y, prospect.horizon
    window: _Window = {"start": prospect.start, "ahead": prospect.ahead}
    each = forecast(*given, **window)
    each = each if prospect.is_kept is None else each[prospect.is_kept]
    total = partial(forecast_total, *given, **window, sample_weight=analysis.frequencies)
    totals = pd.DataFrame([total()], index=["All"])
    if analysis.group is not None:
        by_group = total(by=analysis.ordered_group)
        by_group.index = [f"{analysis.group.name} = {level}" for level in by_group.index]
        totals = pd.concat([totals, by_group])

    mean, lower, upper = map(words.number, totals[TOTAL].to_numpy()[0])
    section.findings.append(
        f"The forecast is {mean} more events in all, {prospect.words} ({NINETY} interval {lower} "
        f"to {upper})."
    )
    estimator = Route.of(model).model
    name = f"{entry_of(estimator).name} with {_with_article(estimator.baseline)} baseline"
    assumes = "It assumes that nobody leaves, and that covariates and exposure stay as last seen."
    if analysis.frequencies is not None:
        assumes += " Its totals count each subject as often as its frequency says."
    elif analysis.request.sample_weight is not None:
        assumes += " Its model is weighted, and its totals are of the subjects in the data."
    assumes = " ".join([assumes, *prospect.provisos])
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
        entry=prospect.entry,
        unit=analysis.request.unit,
        sample_weight=analysis.frequencies,
    )
    analysis.draw(section, "the forecast", "The events so far, and those to come.", drawn)
    section.blocks.append(_subjects_table(each))
    return model


def _with_article(word: str) -> str:
    return f"an {word}" if word.startswith("e") else f"a {word}"


def _counts(heading: str, table: pd.DataFrame) -> PrintedColumn:
    """A mean, with limits that are whole numbers."""
    column = PrintedColumn.of_intervals(heading, NINETY, table[TOTAL].to_numpy())
    printed = [
        f"{words.number(mean)} ({lower:,.0f} to {upper:,.0f})"
        for mean, lower, upper in table[TOTAL].to_numpy()
    ]
    return replace(column, printed=printed)


def _chance(chance: float) -> str:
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
    request, estimator = analysis.request, Route.of(model).model
    X = _covariates(analysis)
    checks = analysis.log.attempt("The forecast's checks", partial(analysis.assumptions_of, model))
    p_value = np.nan if isinstance(checks, Refusal) else checks["p_value"].get("baseline", np.nan)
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
    is_long = request.unit == "days" and analysis.trial.panel.follow_up.max() > 2 * YEAR
    scale = {"unit": "years", "per": YEAR} if is_long else {"unit": request.unit}
    caption = "The rate that the forecast carries on. Points that stray from it speak against it."
    wear = partial(plot.wear, model, X, request.y, sample_weight=analysis.frequencies, **scale)
    analysis.draw(section, "the rate", caption, wear)


def _trend(name: str, row: pd.Series, baseline: str, level: str) -> str:
    constant = 1 if baseline == "power" else 0
    verdict = "shows no clear trend"
    if row["ci_lower"] > constant:
        verdict = "rises"
    elif row["ci_upper"] < constant:
        verdict = "falls"
    estimate = words.interval(
        row["estimate"], row["ci_lower"], row["ci_upper"], 2, f"{level} interval"
    )
    return (
        f"The rate of events {verdict} with time since entry: its {name} is {estimate}, where "
        f"{constant} is a constant rate."
    )


def _backtest(
    analysis: Analysis, model: BaseEstimator, stretch: float, n_cuts: int
) -> pd.DataFrame:
    """A fit that failed has so wide an interval that it would pass for a success."""
    try:
        with warnings.catch_warnings(action="error", category=ConvergenceWarning):
            given = model, _covariates(analysis), analysis.request.y, stretch
            return backtest(*given, n_cuts=n_cuts, sample_weight=analysis.subject_weights)
    except ConvergenceWarning:
        raise ValueError("Without the last stretch, the fit does not converge.") from None


def _add_backtest(
    section: Section, analysis: Analysis, model: BaseEstimator, prospect: Prospect
) -> None:
    for n_cuts in range(MOST_CUTS, 0, -1):
        test = partial(_backtest, analysis, model, prospect.stretch, n_cuts)
        found = analysis.log.attempt("The backtest", test)
        if not isinstance(found, Refusal):
            break
    if isinstance(found, Refusal):
        section.blocks.append(f"There is no backtest. {found.reason}")
        section.limits.append("The forecast is untested: these data allow no backtest of it.")
        return
    is_inside = found["actual"].between(found["lower"], found["upper"])
    text = (
        f"In a backtest, which forecasts the past without seeing it, the actual total was inside "
        f"the {NINETY} interval {is_inside.sum()} of {words.counted(n_cuts, 'time')}."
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
        f"{analysis.duration(prospect.stretch)} before its end."
    )
    section.blocks += [text, PrintedTable("Backtest", caption, columns)]
    caption = "The backtest's totals, and its forecasts for subjects from the least to the most."
    size = 1.2 * FIGURE[0], FIGURE[1]
    analysis.draw(section, "the backtest", caption, partial(plot.backtest, found), size)
