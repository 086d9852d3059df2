"""``skpanel report``: from a file to a page or a workbook."""

import shlex
import textwrap
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd

from ..._cautions import collected, silently, warn
from ..._models import MODEL_OF_FLAG
from ..._utils.params import check_confidence
from ..._utils.text import visible
from ...data._lifetimes import has_terminal_events
from ...forecasting._calendar import written
from ...forecasting._units import Horizon
from ...reporting import _words as words
from ...reporting._document import Section
from ...reporting._report import destination_of, write_report
from ...reporting._request import N_RESAMPLES, ForecastRequest, Origin, Request
from .._data import ModelInputs, joined, read_design
from .._fitted import Fitted
from .._flag_words import flag_words
from .._forecast_flags import ForecastFlags
from .._models import make_estimator, make_propensity, running
from .._output import Report
from .._register import Register
from .._uninspected import with_uninspected
from .._wording import CommandWording

WIDTH = 96
ROLES = {
    "id": "the subject",
    "time": "the time of each row",
    "start": "the entry",
    "since": "when each row begins",
    "follow_up": "the end of follow-up",
    "terminal": "the terminal event",
    "exposure": "the exposure",
    "total_exposure": "each row's total exposure",
    "stratum": "the stratum",
    "cluster": "the cluster",
    "sample_weight": "the weight",
}
BLANKS = {
    "carry": "A row with a blank count is taken as no visit, so the next visit counts its events.",
    "gap": "A row with a blank count is left out, since its events are unknown.",
}


def run(args: Namespace) -> Report:
    destination = destination_of(args.output, "--output", args.file)
    options = running(args)
    check_confidence(args.confidence)
    horizon = _horizon(args)

    group = [args.group] if args.group else []
    try:
        with collected() as cautions:
            data = read_design(args, args.cluster, args.sample_weight, group)
            if horizon is not None:
                data = with_uninspected(args, data, cautions)
            register = Register.read(
                args, data, data.ids, joined([], [name for name, _ in args.leave_out])
            )
            unit = register.unit(args.unit)
    finally:
        # The warnings are printed even if the reading failed, since they may explain why.
        warn(*cautions)
    forecast = None if horizon is None else _forecast_request(args, horizon, data, register, unit)
    args.model = _model_for(args, data)
    model = make_estimator(args, args.param)
    # This fit is silent and unresampled, since the report repeats it and keeps its warnings.
    entry, errors = MODEL_OF_FLAG[args.model], "closed-form"
    if args.missing == "impute" and entry.needs_resampler:
        # The fits are pooled by their standard errors, so each needs its own.
        errors = entry.resampler.flag
    with silently():
        fit = Fitted.of(args, model, errors, data, {})
    table = data.table.copy(deep=False)
    # The command gives lagged columns their last values, so their mark must not cause a warning.
    table.attrs = {}
    notes = _notes(args, register, has_warnings=bool(cautions))
    command = shlex.join(["skpanel", *args.argv])
    request = Request(
        model=fit.model if data.covariates is None else fit.from_table,
        X=table,
        y=data.y,
        origin=Origin(Path(args.file).name, notes, cautions, command, CommandWording.of(args).line),
        by=args.group,
        title=args.title,
        weight_type=args.weight_type or "frequency",
        estimand=args.estimand,
        delta=args.delta,
        propensity=make_propensity(args),
        multiplicity=args.multiplicity,
        exposure=args.exposure,
        total_exposure=args.total_exposure,
        references=data.references,
        flag_words=flag_words(args, data, data.table.columns),
        forecast=forecast,
        unit=unit,
        confidence=args.confidence,
        n_resamples=N_RESAMPLES if args.resamples is None else args.resamples,
        **fit.as_in_fit,
        **options,
    )
    document = write_report(request, destination)
    closing = f"The report, with its checks and its limits, is in {visible(args.output)}."
    text = [visible(document.subtitle), *_in_short(document.sections[0]), closing]
    return Report(None, {}, pd.DataFrame(), below=text)


def _model_for(args: Namespace, data: ModelInputs) -> str:
    """The value of --model, which by default is the joint frailty model if anyone died."""
    # That model has one frailty for all the types of event.
    if args.is_model_named or dict(args.param).get("shared_frailty") == "False":
        return args.model
    counted = data.y if data.weights is None else data.y[data.weights.to_numpy() > 0]
    return "joint-frailty" if has_terminal_events(counted) else args.model


def _horizon(args: Namespace) -> Horizon | None:
    if args.horizon is not None:
        if (horizon := Horizon.parse(args.horizon)).number == 0:
            raise ValueError("--horizon must be above 0. Omit it for no forecast.")
        return horizon
    if args.opening or args.leave_out or args.ahead:
        raise ValueError("--from, --leave-out and --ahead are for a forecast. Give --horizon.")
    return None


def _forecast_request(
    args: Namespace, horizon: Horizon, data: ModelInputs, register: Register, unit: str | None
) -> ForecastRequest:
    """The forecast that the flags ask for, with the words in which the report describes it."""
    asked = ForecastFlags.read(args, horizon, data, register)
    length = words.duration(horizon.number, f"{horizon.unit}s" if horizon.unit else unit)
    opening = "each last visit" if asked.opening is None else written(asked.opening)
    if not isinstance(opening, str):
        opening = f"time {opening:g}"
    provisos = [f"The exception is {name}, which is set to {value}." for name, value in args.ahead]
    if n_out := int(np.sum(~asked.is_kept)):
        values = words.listed([f"{name} = {value}" for name, value in args.leave_out])
        provisos.append(f"It leaves out {words.counted(n_out, 'subject')} with {values}.")
    # "The year after 2030-01-01" would be taken for 2031.
    word = "after" if asked.opening is None else "from"
    return ForecastRequest(
        f"in the {length.removeprefix('1 ')} {word} {opening}",
        asked.horizon,
        horizon.shortest,
        provisos,
        asked.start,
        asked.ahead,
        asked.entry,
        asked.is_kept,
    )


def _notes(args: Namespace, register: Register, has_warnings: bool) -> list[str]:
    """The report's paragraph on how the file was read, and on what was left out of it."""
    counts = "the events since entry" if args.cumulative else "the new events"
    roles = [f"“{vars(args)[name]}” as {role}" for name, role in ROLES.items() if vars(args)[name]]
    if args.count:
        counts = "what happened" if args.event else counts
        roles.insert(2 if args.id else 1, f"{_quoted(args.count)} as {counts}")
    sheet = f"The sheet “{args.sheet}” of " if args.sheet else "The file "
    read = [f"{sheet}{Path(args.file).name} was read with {words.listed(roles)}."]
    if args.id is None:
        read.append("Each row is a subject of its own.")
    if not args.count:
        read.append("Each row with a time is one event.")
    if args.event:
        read.append(f"The events are the rows with {_quoted(args.event)}.")
    if args.terminal_event:
        read.append(f"The terminal events are those with {_quoted(args.terminal_event)}.")
    if args.gaps:
        read.append("A row's time is the gap since its subject's previous row.")
    if register.has_dates:
        read.append("Its dates became days since entry.")
    if args.exact or args.event:
        flagged = f" that “{args.exact}” flags" if isinstance(args.exact, str) else ""
        read.append(f"The events of a row{flagged} happened at its very time.")
    if args.lagged:
        read.append(f"The values of {words.listed(args.lagged)} hold until the next visit.")
    left_out = [BLANKS[args.blank]] if args.blank in BLANKS else []
    if not has_warnings:
        left_out.append("No subject was left out.")
    return [" ".join([*read, *left_out])]


def _quoted(names: list[str]) -> str:
    return words.listed([f"“{name}”" for name in names])


def _in_short(answer: Section) -> list[str]:
    """The report's answer as paragraphs for the terminal, in the same order as on the page.

    They omit the warnings, which have been printed already.
    """
    doubts = [f"Doubt: {text}" for text in answer.doubts]
    if doubts:
        doubts.insert(0, "There is reason to doubt the answer below.")
    return [
        textwrap.fill(visible(text), WIDTH, break_on_hyphens=False)
        for text in [*answer.opening, *doubts, *answer.findings]
    ]
