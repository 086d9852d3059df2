"""``skpanel fit``: the effects of covariates."""

from argparse import Namespace
from functools import partial

import numpy as np
import pandas as pd

from ... import plot
from ..._utils.params import check_confidence
from ..._utils.typing import Floats
from ...base import COUNT, TERMINAL, Route, check_exponentiate
from ...proportional._joint_frailty import JointFrailtyRegressor
from ...rank._weighted import WeightedRankRegressor
from .._checks import add_checks
from .._data import read_design
from .._fitted import Fitted
from .._models import (
    choose_errors,
    estimates_of,
    make_estimator,
    meaning_of,
)
from .._output import Report, coefficients_report, tabulate

DIRECTION = (
    "A direction weighs the covariates against each other; --model poisson-likelihood gives ratios."
)
OF_COUNTS = "The events, while a subject lives:"
OF_TERMINAL = "The terminal event, as {} between subjects of equal frailty:"
HELD_POWER = "The power of the frailty was held at {:g}, and the intervals take it to be right."


def run(args: Namespace) -> Report:
    model = make_estimator(args, args.param)
    errors = choose_errors(model, args)
    check_confidence(args.confidence)
    check_exponentiate(model, args.exponentiate)
    data = read_design(args, args.cluster, args.sample_weight)
    if data.covariates is None and (errors != "closed-form" or args.plot):
        raise ValueError("Resampling and --plot need coefficients. Give --covariates or --formula.")

    fit = Fitted.of(args, model, errors, data, {"coefficients": meaning_of(args)})
    view = {"confidence": args.confidence, "exponentiate": args.exponentiate}
    report = _report_of_part(args, fit, COUNT)
    if isinstance(fit.model, JointFrailtyRegressor):
        _add_terminal(report, args, fit, fit.model)
    report.draw = partial(plot.forest, fit.source, references=data.references, **view)
    if data.covariates is None:
        report.columns.update(estimates_of(fit.model))
    if isinstance(model, WeightedRankRegressor):
        report.above.append(DIRECTION)
    if args.check:
        add_checks(report, fit, args)
    return report


def _report_of_part(args: Namespace, fit: Fitted, part: str) -> Report:
    """The table of one part's coefficients, which is empty for a model without covariates."""
    df: Floats = np.empty(0)
    if fit.data.covariates is None:
        table = fit.source.summary()
    else:
        coefficients = Route.of(fit.source).coefficients()
        table = coefficients.table(args.confidence, args.exponentiate, part)
        df = coefficients.estimates(part).df
    ratios = meaning_of(args, part) if args.exponentiate else None
    return coefficients_report(fit.data.y, fit.about, table, df, ratios)


def _add_terminal(
    report: Report, args: Namespace, fit: Fitted, model: JointFrailtyRegressor
) -> None:
    """Add the hazard ratios, and give the frailty's variance and power columns in the CSV."""
    if model.frailty_power_std_error_ == 0:
        report.above.append(HELD_POWER.format(model.frailty_power_))
    if fit.data.covariates is None:
        return
    terminal = _report_of_part(args, fit, TERMINAL)
    assert terminal.shown is not None
    report.table = pd.concat({COUNT: report.table, TERMINAL: terminal.table}, names=["part"])
    report.above += ["", OF_COUNTS]
    heading = OF_TERMINAL.format(meaning_of(args, TERMINAL))
    report.below += [heading, tabulate(terminal.shown.rename_axis(None))]
    estimates = estimates_of(model)
    for name in ("frailty_variance", "frailty_power", "frailty_power_std_error"):
        report.columns[name] = estimates[name]
