"""``skpanel means``: each arm's adjusted mean or rate, and the differences and ratios."""

from argparse import Namespace
from contextlib import nullcontext
from functools import partial

import pandas as pd

from ... import plot
from ..._cautions import omitting, silently
from ..._models import MODEL_OF_FLAG
from ..._solvers.assumptions.deaths import DEATHS_AS_DROP_OUT
from ..._utils.text import visible
from ...base import Regressor
from ...data._lifetimes import has_terminal_events
from ...proportional._joint_frailty import JointFrailtyRegressor
from ...trial._deaths import COMPOSITE, HYPOTHETICAL, TIME_ALIVE, TOTAL, WHILE_ALIVE
from ...trial._means import adjusted_means
from .._fitted import Fitted, read_trial, reference_of
from .._flag_words import flag_words
from .._models import choose_errors, make_estimator, make_propensity
from .._output import Report, tabulate

MEAN = ["mean", "std_error", "ci_lower", "ci_upper"]
DIFFERENCE = ["difference", "difference_std_error", "difference_lower", "difference_upper"]
RATIO = ["ratio", "ratio_lower", "ratio_upper"]
# What each estimand that allows for death is called in the heading of its table.
WITH_DEATHS = {
    TOTAL: "mean count, with no events after a death,",
    WHILE_ALIVE: "rate of events while alive,",
    COMPOSITE: "mean count, with a death as one more event,",
    TIME_ALIVE: "mean time alive",
}
REFITTED = "a joint frailty model of the same covariates"
ALLOWING = {
    None: "",
    "dunnett": ", with Dunnett's simultaneous intervals and p-values",
    "holm": ", with Holm's adjusted p-values",
}


def run(args: Namespace) -> Report:
    model = make_estimator(args, args.param)
    estimand = args.estimand or HYPOTHETICAL
    errors = _errors_of_means(model, args, estimand)
    if args.plot and args.types == "each":
        raise ValueError("--plot draws one curve for each group. Omit it, or --types each.")
    data = read_trial(args, [args.group])
    # The other estimands come from a joint frailty model, which does not take death as drop-out.
    with nullcontext() if estimand == HYPOTHETICAL else omitting(DEATHS_AS_DROP_OUT):
        fit = Fitted.of(args, model, errors, data, {"group": args.group, "per": args.per})
    is_observed = args.total_exposure and estimand != TIME_ALIVE
    exposure = args.at_exposure or ("observed" if is_observed else "unit")
    estimate = partial(
        adjusted_means,
        fit.from_table,
        data.table,
        data.y,
        by=args.group,
        reference=reference_of(args, data, args.group),
        method=args.method,
        estimand=estimand,
        delta=args.delta,
        propensity=make_propensity(args),
        multiplicity=args.multiplicity,
        types=args.types,
        exposure=exposure,
        confidence=args.confidence,
        **fit.as_in_fit,
    )
    words = flag_words(args, data, [args.group]).get(args.group, {})
    table = _in_words(estimate(args.at, per=args.per), words)
    about = fit.about | {"method": table.attrs["method"]}
    about |= {name: vars(args)[name] for name in ("propensity", "multiplicity") if vars(args)[name]}
    what, at = "mean" if table.attrs["per"] is None else "rate", ""
    if estimand != HYPOTHETICAL:
        about |= {"estimand": estimand, "per": table.attrs["per"]}
        about |= {"delta": args.delta} if args.delta != 1 else {}
        about |= {"estimated_with": REFITTED} if table.attrs["refitted"] else {}
    if name := estimand != TIME_ALIVE and (args.exposure or args.total_exposure):
        about["exposure"] = exposure
        at = ", at an exposure of 1" if exposure == "unit" else f", at the subjects' own {name}"
    if estimand == HYPOTHETICAL and has_terminal_events(data.y):
        at += ", if nobody died"

    labelled, heading = _labelled(table), WITH_DEATHS.get(estimand, what)
    report = Report(
        data.y,
        about,
        table.rename_axis(["level", *table.index.names[1:]]),
        partial(plot.adjusted_means, table),
        shown=labelled[MEAN].rename(columns={"mean": what}),
        above=[
            "",
            visible(f"Each {heading} up to a time{at}, had all the subjects been in that group:"),
        ],
        below=_comparisons(labelled, args.multiplicity),
    )
    adds_rates = name and args.per is None and estimand == HYPOTHETICAL
    if adds_rates and min(args.at) > 0 and args.format == "table":
        with silently():
            rates = _labelled(_in_words(estimate(args.at, per=1), words))
        rates = rates[MEAN].rename(columns={"mean": "rate"})
        unit = args.total_exposure or f"{name} × {args.unit or 'time'}"
        report.below[:0] = [visible(f"As rates, for each unit of {unit}:"), tabulate(rates)]
    if args.propensity:
        _add_balance(report, table, words)
    return report


def _errors_of_means(model: Regressor, args: Namespace, estimand: str) -> str:
    """The value of --errors by which the means get their intervals."""
    errors, entry = choose_errors(model, args), MODEL_OF_FLAG[args.model]
    is_joint = isinstance(model, JointFrailtyRegressor) and model.baseline != "step"
    if estimand != HYPOTHETICAL and not is_joint:
        if args.resamples or args.errors not in (None, "closed-form"):
            raise ValueError(
                f"--estimand {estimand} fits a joint frailty model in place of this one, whose "
                "resamples would go unused. Omit --errors and --resamples, or use --model "
                "joint-frailty with a smooth baseline."
            )
        return "closed-form"
    if errors == "closed-form" and not entry.has_closed_form_means:
        if args.errors:
            raise ValueError(f"The means of the model {args.model} need resamples. Omit --errors.")
        return entry.resampler.flag
    return errors


def _in_words(table: pd.DataFrame, words: dict[int, str]) -> pd.DataFrame:
    return table.rename(index=words, level=0)


def _labelled(table: pd.DataFrame) -> pd.DataFrame:
    labelled = table.rename(index="{:g}".format, level=-1)
    return labelled.rename_axis([None] * labelled.index.nlevels)


def _comparisons(labelled: pd.DataFrame, multiplicity: str | None) -> list[str]:
    compared = labelled.dropna(subset="difference")
    differences = compared[[*DIFFERENCE, "p_value"]].set_axis(
        ["difference", *MEAN[1:], "p_value"], axis=1
    )
    ratios = compared[RATIO].set_axis(["ratio", *MEAN[2:]], axis=1)
    heading = f"Against {visible(str(labelled.index[0][0]))}{ALLOWING[multiplicity]}:"
    return [heading, tabulate(differences), tabulate(ratios)]


def _add_balance(report: Report, table: pd.DataFrame, words: dict[int, str]) -> None:
    balance = report.keys["balance"] = pd.DataFrame(table.attrs["balance"])
    balance["level"] = [words.get(level, level) for level in balance["level"]]
    sizes = table["effective_sample_size"].groupby(level=0, sort=False).first()
    each = ", ".join(f"{size:,.1f} for {level}" for level, size in sizes.items())
    report.below += [
        "The balance: each group's mean less the reference's, in standard deviations, before and "
        "after weighting.",
        tabulate(balance, index=False),
        visible(f"The effective sample size is {each}."),
    ]
