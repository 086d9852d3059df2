"""The groups of flags that several subcommands take. Nothing here may import NumPy."""

import argparse
from collections.abc import Callable, Mapping
from functools import partial

from .._models import RESAMPLER_OF_FLAG

# A parser's or a group's ``add_argument``.
Add = Callable[..., argparse.Action]


def add_list(add: Add, flag: str, **options: object) -> None:
    """Add a flag that takes several values. If it is repeated, it adds to the list."""
    add(flag, nargs="+", action="extend", **options)


def add_columns(add: Add, flag: str, help: str) -> None:
    add_list(add, flag, default=[], metavar="COLUMN", help=help)


class _OneColumn(argparse.Action):
    """An argparse action for a flag that takes one column, which records any repeat of the flag.

    The last value wins. Other programs allow such repeats, so the command warns of them later.
    """

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: object,
        option_string: str | None = None,
    ) -> None:
        if (earlier := getattr(namespace, self.dest)) not in (None, values):
            replaced = {"flag": option_string, "column": values, "earlier": earlier}
            namespace.repeated = [*getattr(namespace, "repeated", []), replaced]
        setattr(namespace, self.dest, values)


def _at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"give a whole number, at least {least}, not {text!r}")
        return int(text)

    return whole_number


def _assignment(text: str) -> tuple[str, str]:
    # The name may itself start with "=", as a column can.
    name, sign, value = text[1:].partition("=")
    if not sign:
        raise argparse.ArgumentTypeError(f"write NAME=VALUE, not {text!r}")
    return text[0] + name, value


def add_value(add: Add, flag: str, help: str) -> None:
    """Add a flag that takes COLUMN=VALUE, and may be repeated."""
    add(flag, action="append", type=_assignment, default=[], metavar="COLUMN=VALUE", help=help)


def add_file(parser: argparse.ArgumentParser, imputes: bool = False) -> None:
    """Add the file, and the flags that say what its columns are and how it is read.

    With `imputes`, the subcommand can pool its answer over completed copies of the table.
    """
    kinds = "text, Excel, Parquet, SAS, Stata or SPSS; a row for each visit, event or subject"
    # `parse` requires it, after looking among the values of the flags that take several.
    parser.add_argument("file", help=kinds).required = False
    add = parser.add_argument_group("columns").add_argument
    add("--id", metavar="COLUMN", help="the subject; omit it only if each has just one row")
    add("--time", required=True, metavar="COLUMN", help="the time since entry, or the row's date")
    counts = "new events since the previous row; several for types of event"
    add("--count", nargs="+", action="append", default=[], metavar="COLUMN", help=counts)
    add("--cumulative", action="store_true", help="the counts are totals since entry instead")
    add("--follow-up", metavar="COLUMN", help="the end of follow-up (default: the last row)")
    add("--terminal", metavar="COLUMN", help="whether follow-up ended with a terminal event")
    add("--start", metavar="COLUMN", help="the date of entry, when times are dates")
    on_missing, missing = ["raise", "drop"], "for any other empty cell. drop: leave out its subject"
    if imputes:
        on_missing.append("impute")
        missing += "; impute: draw blank covariates many times, and pool"
    add("--missing", choices=on_missing, default="raise", help=missing)
    if imputes:
        add("--imputations", type=_at_least(2), metavar="N", help="how many times (default: 20)")
    blanks = "for an empty count. carry: no visit; gap: unknown events"
    add("--blank", choices=["raise", "carry", "gap"], default="raise", help=blanks)
    _add_events(parser)
    _add_intervals(parser)
    add = parser.add_argument_group("the file, where it is ambiguous").add_argument
    add_columns(add, "--categorical", "read numbers as labels")
    add("--encoding", help="such as cp1250")
    add("--delimiter", help="one character, or tab")
    add("--decimal", choices=[".", ","], metavar="MARK", help="a point or a comma")
    add("--date-order", choices=["dmy", "mdy", "ymd"], help="the order of day, month and year")
    add("--sheet", help="the name of an Excel sheet")


def _add_events(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("rows as events, with their exact times").add_argument
    exact = "the events happened at --time itself; in all rows, or those that COLUMN flags"
    add("--exact", nargs="?", const=True, default=False, metavar="COLUMN", help=exact)
    add_codes = partial(add, nargs="+", action="append", default=[], metavar="VALUE")
    add_codes("--event", help="--count holds codes or words, and these are events; implies --exact")
    add_codes("--terminal-event", help="the codes that end a subject's life")
    add("--gaps", action="store_true", help="--time is the time since the subject's previous row")


def _add_intervals(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("rows as intervals of time").add_argument
    add("--since", metavar="COLUMN", help="when the row begins (default: at the previous row)")
    add("--exposure", metavar="COLUMN", help="a factor of the rate, such as units in service")
    add("--total-exposure", metavar="COLUMN", help="person-time or hours run over the whole row")
    add("--stratum", metavar="COLUMN", help="labels that each get a baseline")
    add_columns(add, "--varying", "covariates that change, and hold during the row")
    add_columns(add, "--lagged", "covariates measured at a visit, which hold until the next")


def add_model(
    parser: argparse.ArgumentParser,
    models: list[str],
    confidence: float = 0.95,
    default: str = "gamma-frailty",
    refusals: Mapping[str, str] | None = None,
) -> Add:
    """Add the flags that choose one of these `models`, its covariates and its parameters.

    Return the ``add_argument`` method of their group in the help, so that the caller can add more.
    `refusals` has the reason for any model that a user would expect among them.
    """

    def model(name: str) -> str:
        if refusals and name in refusals:
            raise argparse.ArgumentTypeError(refusals[name])
        return name

    group = parser.add_argument_group("the model")
    add = group.add_mutually_exclusive_group().add_argument
    add_columns(add, "--covariates", "text is dummy-coded")
    add("--formula", help='such as "arm * male + log(prior)"; it runs as Python')
    add = group.add_argument
    add("--model", type=model, choices=models, default=default, help=f"default: {default}")
    absorb = "for fixed-effects, its labels (default: each subject)"
    add("--absorb", action=_OneColumn, metavar="COLUMN", help=absorb)
    if "joint-frailty" in models:
        power = (
            "for joint-frailty, hold the power of the frailty in the hazard (default: estimate it)"
        )
        add("--frailty-power", type=float, metavar="POWER", help=power)
    add_pairs = partial(add_list, add, type=_assignment, default=[])
    baselines = "baseline=step, spline, constant, power or exponential"
    add_pairs("--param", metavar="NAME=VALUE", help=f"set the model's, such as {baselines}")
    add_pairs("--reference", metavar="COLUMN=LEVEL", help="default: the first level")
    level = f"default: {confidence}"
    add("--confidence", type=float, default=confidence, metavar="LEVEL", help=level)
    return add


def add_sample_weight(add: Add) -> None:
    add("--sample-weight", metavar="COLUMN", help="each subject's weight; by default a frequency")
    kinds = "frequency: numbers of identical subjects; probability: inverse chances, as in a survey"
    add("--weight-type", choices=["frequency", "probability"], help=kinds)


def add_comparison(add: Add) -> None:
    """Add the flags that say how the groups' means are compared."""
    estimands = ["hypothetical", "total", "while-alive", "composite", "time-alive"]
    add("--estimand", choices=estimands, help="hypothetical: if nobody died; the rest allow for it")
    surge = "multiply the events between a last visit and a death"
    add("--delta", type=float, default=1.0, metavar="FACTOR", help=surge)
    add("--propensity", metavar="FORMULA", help="weight by the chance of each group, given these")
    add("--multiplicity", choices=["dunnett", "holm"], help="allow for comparing several groups")


def add_design(add: Add) -> None:
    """Add the flags that say how the subjects were sampled: their clusters and weights."""
    cluster = "allow for clusters of subjects, such as centres"
    add("--cluster", action=_OneColumn, metavar="COLUMN", help=cluster)
    add_sample_weight(add)


def add_errors(parser: argparse.ArgumentParser, add: Add) -> None:
    add(
        "--errors",
        choices=["closed-form", *RESAMPLER_OF_FLAG],
        help="default: those that suit the model",
    )
    add_design(add)
    add_run(parser, "resample this often, even if there is a closed form (default: 200)")


def add_window(parser: argparse.ArgumentParser, required: bool) -> Add:
    add = parser.add_argument_group("the forecast").add_argument
    length = 'in the unit of --time; with dates, days or such as "1 year"'
    add("--horizon", required=required, metavar="LENGTH", help=length)
    opening = "a date or time; or last, the file's latest visit (default: each subject's own)"
    add("--from", dest="opening", metavar="WHEN", help=opening)
    add_value(add, "--leave-out", "subjects not to forecast, as by status=scrapped")
    add_value(add, "--ahead", "a covariate or exposure that all will have")
    return add


def add_unit(add: Add) -> None:
    add("--unit", metavar="WORD", help="what --time counts, such as months; dates count days")


def add_run(parser: argparse.ArgumentParser, resamples: str, least: int = 2) -> None:
    add = parser.add_argument_group("running").add_argument
    add("--resamples", type=_at_least(least), metavar="N", help=resamples)
    add("--jobs", type=int, default=1, metavar="N", help="workers; -1 for all cores (default: 1)")
    add("--seed", type=_at_least(0), default=0, metavar="N", help="the random seed (default: 0)")


def add_output(parser: argparse.ArgumentParser, plot: str | None) -> Add:
    add = parser.add_argument_group("output").add_argument
    add("--format", choices=["table", "csv", "json"], default="table", help="default: table")
    if plot:
        add("--plot", metavar="FILE", help=f"save {plot}, as .png, .pdf or .svg")
    parser.set_defaults(plot=None, error=parser.error)
    return add
