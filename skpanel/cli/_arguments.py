"""Each subcommand's arguments. Nothing here may import NumPy, for which --help would wait.

A subcommand is one function here, and ``run`` in the module of its name in ``_commands``.
"""

import os
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence
from functools import partial
from typing import NoReturn

from .._models import MODEL_OF_FLAG, model_flags
from .._utils.text import visible
from ._flags import (
    add_columns,
    add_comparison,
    add_design,
    add_errors,
    add_file,
    add_list,
    add_model,
    add_output,
    add_run,
    add_sample_weight,
    add_unit,
    add_window,
)

N_CUTS = "3"
# The flags of the file that take several values, and so may take its name for one.
REPEATABLE = ("count", "event", "terminal_event")
OF_RATIOS = [flag for flag, entry in MODEL_OF_FLAG.items() if entry.scale is not None]
AddFlags = Callable[[ArgumentParser], None]
# By name, in the order of --help: what each does, and what adds its flags.
_SUBCOMMANDS: dict[str, tuple[str, AddFlags]] = {}


def _subcommand(name: str, purpose: str) -> Callable[[AddFlags], AddFlags]:
    def register(add_flags: AddFlags) -> AddFlags:
        _SUBCOMMANDS[name] = (purpose, add_flags)
        return add_flags

    return register


@_subcommand("demo", "analyse a simulated trial, beside the true values")
def _demo(parser: ArgumentParser) -> None:
    add_run(parser, "the number of resamples (default: 200)")
    add_output(parser, "a forest plot")


@_subcommand("report", "write the answer, its checks and other models' answers; start here")
def _report(parser: ArgumentParser) -> None:
    add_file(parser, imputes=True)
    add = parser.add_argument_group("the report").add_argument
    add("--output", required=True, metavar="PATH", help="a page, .html, or a workbook, .xlsx")
    add("--group", "--by", metavar="COLUMN", help="the groups to compare, such as the arms")
    add_comparison(add)
    add("--title", help="the heading")
    add_unit(add)
    usual = "joint-frailty if there are terminal events, and otherwise gamma-frailty"
    add_design(add_model(parser, model_flags(), default=usual))
    add_window(parser, required=False)
    add_run(parser, "for the other models and the bands; 0 to omit those (default: 100)", 0)
    parser.set_defaults(model=None, format="table", season=False, error=parser.error)


@_subcommand("describe", "tabulate subjects, events and covariates")
def _describe(parser: ArgumentParser) -> None:
    add_file(parser)
    add = parser.add_argument_group("the table").add_argument
    add_columns(add, "--covariates", "the columns to summarise")
    add("--group", "--by", metavar="COLUMN", help="give each of these groups a column")
    add_sample_weight(add)
    add_unit(add_output(parser, "the mean functions"))


@_subcommand("fit", "estimate the effects of covariates")
def _fit(parser: ArgumentParser) -> None:
    add_file(parser, imputes=True)
    add = add_model(parser, model_flags(), default="weighted-rank")
    add_errors(parser, add)
    add("--exponentiate", action="store_true", help="print ratios")
    add("--check", action="store_true", help="test the model's fit and its assumptions")
    add_output(parser, "a forest plot")


@_subcommand("means", "estimate each arm's adjusted mean or rate, and the differences and ratios")
def _means(parser: ArgumentParser) -> None:
    add_file(parser, imputes=True)
    add_errors(parser, add_model(parser, model_flags(has_means=True)))
    add = parser.add_argument_group("the means").add_argument
    add("--group", "--by", required=True, metavar="COLUMN", help="the arm, among the covariates")
    add_list(add, "--at", type=float, required=True, metavar="TIME", help="count up to these times")
    add("--per", type=float, metavar="TIME", help="give rates for this much time, such as 365.25")
    methods = ["auto", "model", "calibrated"]
    add("--method", choices=methods, default="auto", help="calibrated: tie them to the counts")
    add("--types", choices=["sum", "each"], default="sum", help="of event (default: their sum)")
    exposures = "1, or each subject's own (default: observed with --total-exposure, or else unit)"
    add("--at-exposure", choices=["unit", "observed"], help=exposures)
    add_comparison(add)
    add_unit(add_output(parser, "the means and their differences"))


@_subcommand("contrast", "test an effect or a sum of effects, perhaps against a margin")
def _contrast(parser: ArgumentParser) -> None:
    add_file(parser, imputes=True)
    add_errors(parser, add_model(parser, OF_RATIOS))
    add = parser.add_argument_group("the test").add_argument
    add_list(add, "--effect", required=True, metavar="NAME[=WEIGHT]", help="as fit names them")
    add("--exponentiate", action="store_true", help="print a ratio, and take --margin as one")
    add("--margin", type=float, help="the value to test against (default: no effect)")
    add("--alternative", choices=["two-sided", "less", "greater"], default="two-sided")
    parts = "terminal: test hazard ratios, of a joint model (default: count)"
    add("--part", choices=["count", "terminal", "visit"], default="count", help=parts)
    add_output(parser, None)


@_subcommand("subgroups", "estimate an effect within subgroups, and test for interaction")
def _subgroups(parser: ArgumentParser) -> None:
    add_file(parser)
    add_errors(parser, add_model(parser, OF_RATIOS))
    add = parser.add_argument_group("the subgroups").add_argument
    add("--effect", required=True, metavar="NAME", help="as fit names it")
    add_list(add, "--by", required=True, metavar="COLUMN", help="their levels are the subgroups")
    add_output(parser, "a forest plot")


@_subcommand("sensitivity", "estimate the effect if those who dropped out fared worse")
def _sensitivity(parser: ArgumentParser) -> None:
    add_file(parser)
    joint = (
        "this analysis does not model deaths, so it cannot take joint-frailty. To vary the events "
        "between a last visit and a death, give --delta to `skpanel means`. For those who left "
        "alive, omit --model"
    )
    models = model_flags(completes_counts=True)
    add_design(add_model(parser, models, refusals={"joint-frailty": joint}))
    add = parser.add_argument_group("the drop-out").add_argument
    add("--group", "--by", required=True, metavar="COLUMN", help="the arm, among the covariates")
    add("--end", type=float, required=True, metavar="TIME", help="the planned end of follow-up")
    add_list(add, "--delta", type=float, help="factors of the treated's rate (default: 1.5 2)")
    add_run(parser, "the number of resamples (default: 200)")
    add_output(parser, None)


@_subcommand("sample-size", "find the size or the power of a two-arm trial")
def _sample_size(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("the trial")
    add = partial(group.add_argument, type=float)
    add("--ratio", required=True, help="the true ratio of the treated's mean to the controls'")
    add_list(add, "--mean", required=True, help="a control's count by the last visit, or by each")
    add("--frailty-variance", required=True, metavar="VARIANCE", help="as fit prints it")
    add_list(add, "--visits", required=True, metavar="TIME", help="the planned times")
    add_list(add, "--dropout", metavar="SHARE", help="lost by the end; or controls, then treated")
    add("--allocation", default=1.0, help="treated subjects for each control (default: 1)")
    add("--margin", default=1.0, help="the ratio to rule out (default: 1)")
    add("--alpha", default=0.05, help="the two-sided level (default: 0.05)")
    group.add_argument("--plain", action="store_true", help="without the small-sample correction")
    add = partial(group.add_mutually_exclusive_group().add_argument, type=float)
    add("--power", default=0.8, help="default: 0.8")
    add("--subjects", type=int, metavar="N", help="find the power of so many in all instead")
    add_output(parser, None)


@_subcommand("compare", "test that groups have the same mean function")
def _compare(parser: ArgumentParser) -> None:
    add_file(parser)
    add = parser.add_argument_group("the test").add_argument
    add("--group", required=True, metavar="COLUMN", help="the groups to compare")
    methods = ["auto", "park-sun-zhao", "sun-fang", "likelihood"]
    which = (
        "default: park-sun-zhao for ordinary visits, else likelihood, which allows any schedules"
    )
    add("--method", choices=methods, default=methods[0], help=which)
    weights = ["unit", "at-risk", "at-risk-product"]
    add_list(add, "--weight", choices=weights, help="default: unit; several give the maximum test")
    add("--alternative", choices=["two-sided", "greater", "less"], default="two-sided")
    add_run(parser, "permutations; 0 for the asymptotic p-value (default: by group size)", 0)
    add_unit(add_output(parser, "the mean functions"))


@_subcommand("forecast", "forecast each subject's events, and the total")
def _forecast(parser: ArgumentParser) -> None:
    add_file(parser)
    add = add_model(parser, model_flags(forecasts=True), confidence=0.9)
    add("--season", action="store_true", help="with dates, let the rate follow the time of year")
    add("--cluster", metavar="COLUMN", help="allow for what clusters, such as sites, share")
    add_sample_weight(add)
    add = add_window(parser, required=True)
    add("--group", "--by", metavar="COLUMN", help="add the total of each group")
    add("--frailties", action="store_true", help="add the subjects that are worst for their kind")
    stretches = "add forecasts of the last N stretches, beside what happened (default: 3)"
    add("--backtest", nargs="?", const=N_CUTS, metavar="N", help=stretches)
    add = add_output(parser, "the past and the forecast")
    add_unit(add)
    add("--plot-wear", metavar="FILE", help="save the rate against age, over the data")
    add("--plot-backtest", metavar="FILE", help="save the backtest and its calibration")


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"skpanel: error: {visible(message)}. See `{self.prog} --help`.\n")


def build_parser() -> ArgumentParser:
    # An abbreviation that works today could become ambiguous in a later release.
    parser = _Parser(
        prog="skpanel",
        description="Analyse recurrent events counted at visits.",
        allow_abbrev=False,
    )
    version = sys.modules[__name__.partition(".")[0]].__version__
    parser.add_argument("--version", action="version", version=f"skpanel {version}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, (purpose, add_flags) in _SUBCOMMANDS.items():
        add_flags(commands.add_parser(name, help=purpose, allow_abbrev=False))
    return parser


def _find_file(args: Namespace) -> None:
    """Set ``args.file`` when a flag took the file's name as its own value.

    That happens in `--count new trial.csv`. If no flag can have taken it, this is a usage error.
    """
    lists = [names for flag in REPEATABLE for names in vars(args)[flag] if len(names) > 1]
    lists.sort(key=lambda names: _is_file(names[-1]))
    if isinstance(args.exact, str) and (not lists or _is_file(args.exact)):
        args.file = args.exact
        args.exact = True
    elif lists:
        args.file = lists[-1].pop()
    else:
        args.error("the following arguments are required: file")


def _is_file(name: str) -> bool:
    return os.path.isfile(os.path.expanduser(name))


def _count_cuts(args: Namespace) -> None:
    """Convert --backtest, the number of stretches to hold out, to an integer.

    If the flag took the file's name as its value, as in `--backtest pumps.csv`, that becomes
    ``args.file`` and the number is the default.
    """
    if args.file is None and not args.backtest.isdecimal():
        args.file, args.backtest = args.backtest, N_CUTS
    if not args.backtest.isdecimal() or int(args.backtest) < 1:
        args.error(f"--backtest takes a whole number, at least 1, not {args.backtest!r}")
    args.backtest = int(args.backtest)


def _adjust_for_group(args: Namespace) -> None:
    """Make the group a covariate unless it is one already, since a report compares the groups."""
    named = [*args.covariates, *args.varying, *args.lagged, args.stratum, args.absorb]
    if args.group and args.formula is None and args.group not in named:
        args.covariates = [args.group, *args.covariates]
        args.categorical = [args.group, *args.categorical]


def parse(argv: Sequence[str] | None) -> Namespace:
    args = build_parser().parse_args(argv)
    args.argv = sys.argv[1:] if argv is None else list(argv)
    if "file" not in args:
        return args
    if vars(args).get("backtest") is not None:
        _count_cuts(args)
    if args.file is None:
        _find_file(args)
    for flag in REPEATABLE:
        setattr(args, flag, [name for names in vars(args)[flag] for name in names])
    args.event, args.terminal_event = args.event or None, args.terminal_event or None
    if not (args.count or args.exact):
        of_log = "a log in which each row is an event takes --exact and --follow-up instead"
        args.error(f"the following arguments are required: --count ({of_log})")
    if vars(args).get("imputations") and args.missing != "impute":
        args.error("--imputations is for --missing impute")
    if "model" in args and args.weight_type and not args.sample_weight:
        args.error("--weight-type says what --sample-weight holds. Name that column too")
    if args.command == "report":
        _adjust_for_group(args)
        # Whether the default is the joint frailty model is known only once the file is read.
        args.is_model_named, args.model = args.model is not None, args.model or "gamma-frailty"
    needs_covariates = "model" in args and not MODEL_OF_FLAG[args.model].takes_intervals
    if needs_covariates and not (args.covariates or args.formula or args.varying or args.lagged):
        args.error("the following arguments are required: --covariates or --formula")
    return args
