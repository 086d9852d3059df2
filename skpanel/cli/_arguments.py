"""The command's arguments."""

import argparse
import sys
from collections.abc import Callable
from typing import Any, NoReturn

# The keys of the tables in _models, which cannot be imported without scikit-learn.
MODELS = ["weighted-rank", "poisson-likelihood", "pseudo-likelihood", "augmented-equation",
          "conditional-likelihood", "sun-wei", "hu-sun-wei", "accelerated-mean",
          "joint"]  # fmt: skip
RESAMPLERS = ["random-weighting", "bootstrap", "smoothed-bootstrap", "multiplier"]
# A repeated flag adds to the list.
MANY: dict[str, Any] = {"nargs": "+", "action": "extend"}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today could become ambiguous in a later release.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"skpanel: error: {message}. See `{self.prog} --help`.\n")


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


def _add_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="text, Excel, Parquet, SAS, Stata or SPSS; one row per visit")
    add = parser.add_argument_group("columns").add_argument
    add("--id", required=True, metavar="COLUMN", help="the subject")
    add("--time", required=True, metavar="COLUMN", help="the time since entry, or the visit's date")
    add("--count", required=True, metavar="COLUMN", help="new events since the previous visit")
    add("--cumulative", action="store_true", help="the counts are totals since entry instead")
    add("--follow-up", metavar="COLUMN", help="the end of follow-up (default: the last visit)")
    add("--terminal", metavar="COLUMN", help="whether follow-up ended with a terminal event")
    add("--start", metavar="COLUMN", help="the date of entry, when times are dates")
    add("--missing", choices=["raise", "drop"], default="raise", help="drop incomplete subjects?")
    add("--blank", choices=["raise", "carry"], default="raise", help="carry: no count, no visit")
    add = parser.add_argument_group("the file, where it is ambiguous").add_argument
    add("--categorical", **MANY, default=[], metavar="COLUMN", help="read numbers as labels")
    add("--encoding", help="such as cp1250")
    add("--delimiter", help="one character, or tab")
    add("--decimal", choices=[".", ","], metavar="MARK", help="a point or a comma")
    add("--date-order", choices=["dmy", "mdy", "ymd"], help="the order of day, month and year")
    add("--sheet", help="the name of an Excel sheet")


def _add_run(parser: argparse.ArgumentParser, resamples: str, plot: str) -> None:
    add = parser.add_argument_group("running and output").add_argument
    add("--resamples", type=_at_least(2), metavar="N", help=resamples)
    add("--jobs", type=int, default=1, metavar="N", help="workers; -1 for all cores (default: 1)")
    add("--seed", type=_at_least(0), default=0, metavar="N", help="the random seed (default: 0)")
    add("--format", choices=["table", "csv", "json"], default="table", help="default: table")
    add("--plot", metavar="FILE", help=f"save {plot}, as .png, .pdf or .svg")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="skpanel", description="Analyse recurrent events counted at visits.")
    version = sys.modules[__name__.partition(".")[0]].__version__
    parser.add_argument("--version", action="version", version=f"skpanel {version}")
    commands = parser.add_subparsers(dest="command", required=True)

    demo = commands.add_parser("demo", help="analyse a simulated trial, beside the true values")
    _add_run(demo, "the number of resamples (default: 200)", "a forest plot")

    fit = commands.add_parser("fit", help="estimate the effects of covariates")
    _add_file(fit)
    add = fit.add_argument_group("the model").add_argument
    add("--covariates", **MANY, required=True, metavar="COLUMN", help="text is dummy-coded")
    add("--model", choices=MODELS, default="weighted-rank", help="default: weighted-rank")
    pairs: dict[str, Any] = MANY | {"type": _assignment, "default": []}
    add("--param", **pairs, metavar="NAME=VALUE", help="set the estimator's, such as adjust=both")
    add("--reference", **pairs, metavar="COLUMN=LEVEL", help="default: the first level")
    add("--errors", choices=["closed-form", *RESAMPLERS], help="default: those that suit the model")
    add("--cluster", metavar="COLUMN", help="resample whole clusters, such as centres")
    add("--confidence", type=float, default=0.95, metavar="LEVEL", help="default: 0.95")
    add("--exponentiate", action="store_true", help="print ratios")
    _add_run(
        fit, "resample this often, even if there is a closed form (default: 200)", "a forest plot"
    )

    compare = commands.add_parser("compare", help="test that groups have the same mean function")
    _add_file(compare)
    add = compare.add_argument_group("the test").add_argument
    add("--group", required=True, metavar="COLUMN", help="the groups to compare")
    add("--method", choices=["park-sun-zhao", "sun-fang"], default="park-sun-zhao")
    weights = ["unit", "at-risk", "at-risk-product"]
    add("--weight", **MANY, choices=weights, help="default: unit; several give the maximum test")
    add("--alternative", choices=["two-sided", "greater", "less"], default="two-sided")
    _add_run(compare, "take the p-value from this many permutations", "the mean functions")
    return parser
