"""``skpanel fit``: the effects of covariates."""

from argparse import Namespace
from functools import partial

import numpy as np

from ... import plot
from ..._utils.params import check_confidence
from ...base import Route, check_exponentiate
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
from .._output import Report, coefficients_report

DIRECTION = (
    "A direction weighs the covariates against each other; --model poisson-likelihood gives ratios."
)


def run(args: Namespace) -> Report:
    model = make_estimator(args, args.param)
    errors = choose_errors(model, args)
    check_confidence(args.confidence)
    check_exponentiate(model, args.exponentiate)
    data = read_design(args, args.cluster, args.sample_weight)
    if data.covariates is None and (errors != "closed-form" or args.plot):
        raise ValueError("Resampling and --plot need coefficients. Give --covariates or --formula.")

    meaning = meaning_of(args)
    fit = Fitted.of(args, model, errors, data, {"coefficients": meaning})
    view = {"confidence": args.confidence, "exponentiate": args.exponentiate}
    table = fit.source.summary(**view)
    df = Route.of(fit.source).coefficients().estimates().df if len(table) else np.empty(0)
    report = coefficients_report(
        data.y, fit.about, table, df, meaning if args.exponentiate else None
    )
    report.draw = partial(plot.forest, fit.source, references=data.references, **view)
    if data.covariates is None:
        report.columns.update(estimates_of(fit.model))
    if isinstance(model, WeightedRankRegressor):
        report.above.append(DIRECTION)
    if args.check:
        add_checks(report, fit, args)
    return report
