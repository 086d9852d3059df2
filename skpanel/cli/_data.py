"""From the flags to ``(X, y)``, in the layout that they ask for."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from .._utils.cautions import warn
from .._utils.typing import Records
from ..data._checks import brief
from ..data.files._read import read_intervals, read_panel
from ..formula import Formula, columns_of, levels_of
from ._arguments import LIKELIHOODS

MOST_LEVELS = 100
READ_OPTIONS = ("id", "time", "cumulative", "start", "missing", "blank", "encoding", "delimiter",
                "decimal", "date_order", "sheet")  # fmt: skip
SUBJECT_OPTIONS = ("follow_up", "terminal")
INTERVAL_OPTIONS = ("since", "exposure", "stratum", "lagged")


def interval_flag(args: Namespace) -> str | None:
    """A flag that asks for the interval layout, if any does."""
    given = {f"--{name}": getattr(args, name, None) for name in (*INTERVAL_OPTIONS, "varying")}
    given |= {"--blank gap": args.blank == "gap", "--count with several columns": args.count[1:]}
    return next((flag for flag, value in given.items() if value), None)


def read(args: Namespace, columns: list[str], labels: list[str]) -> tuple[pd.DataFrame, Records]:
    """These columns and any that --varying and --lagged name; the `labels` as text."""
    options = {name: getattr(args, name) for name in READ_OPTIONS}
    options["categorical"] = [*args.categorical, *labels]
    options["count"] = args.count if len(args.count) > 1 else args.count[0]
    if (flag := interval_flag(args)) is None:
        options |= {name: getattr(args, name) for name in SUBJECT_OPTIONS}
        return read_panel(args.file, covariates=columns, **options)
    if args.follow_up or args.terminal:
        raise ValueError(
            f"With {flag}, rows are intervals, which have no --follow-up or --terminal. Omit those."
        )
    options |= {name: getattr(args, name) for name in INTERVAL_OPTIONS}
    return read_intervals(args.file, covariates=joined(columns, args.varying), **options)


def joined(first: list[str], more: Sequence[str]) -> list[str]:
    return [*first, *(name for name in dict.fromkeys(more) if name not in first)]


def as_groups(column: pd.Series) -> pd.Series:
    """Numeric labels sort by value, unless the file gives them an order."""
    codes = pd.to_numeric(column.astype(object), errors="coerce")
    return codes if codes.notna().all() and not getattr(column.dtype, "ordered", False) else column


@dataclass
class Design:
    """What a model is fitted to."""

    X: pd.DataFrame
    y: Records
    clusters: pd.Series | None
    references: dict[str, str]

    @property
    def covariates(self) -> pd.DataFrame | None:
        return self.X if len(self.X.columns) else None


def read_design(args: Namespace, cluster: str | None = None) -> Design:
    if (flag := interval_flag(args)) and args.model not in LIKELIHOODS:
        takers = " or ".join(f"--model {name}" for name in LIKELIHOODS)
        raise ValueError(
            f"With {flag}, rows are intervals, which the model {args.model} cannot take. "
            f"Use {takers}."
        )
    chosen, changing = dict(args.reference), [*args.varying, *args.lagged]
    marked: list[str]
    if args.formula is None:
        (columns, marked), source = (joined(args.covariates, changing), []), "among --covariates"
    else:
        (columns, marked), source = columns_of(args.formula), "in --formula"
    for option in ("reference", "varying", "lagged"):
        named = chosen if option == "reference" else getattr(args, option)
        if stray := [name for name in named if name not in columns]:
            raise ValueError(f"--{option} names {stray[0]!r}, which is not {source}.")
    extra = [cluster] if cluster and cluster not in columns else []
    table, y = read(args, [*columns, *extra], [*chosen, *marked, *extra])
    references = {
        name: _reference(name, table[name], chosen.get(name))
        for name in columns
        if table[name].dtype.kind == "O"
    }
    if args.formula is None:
        X = _dummy_code(table[columns], references)
    else:
        X = Formula(args.formula, reference=references).fit_transform(table[columns])
    return Design(X, y, table[cluster] if cluster else None, references)


def _reference(name: str, column: pd.Series, chosen: str | None) -> str:
    """The reference level of a text column, whose labels match in any letter case."""
    levels = levels_of(column)
    if not 1 < len(levels) <= MOST_LEVELS:
        raise ValueError(
            f"Column {name!r} has {len(levels)} different labels, such as "
            f"{brief(levels[0])!r}. Give a covariate from 2 to {MOST_LEVELS}, or leave it out."
        )
    wanted = (levels[0] if chosen is None else chosen).strip().casefold()
    if not (found := [level for level in levels if level.casefold() == wanted]):
        raise ValueError(f"Column {name!r} has no level {chosen!r}. It has {levels}.")
    if alone := [level for level in levels if column.index[column == level].nunique() == 1]:
        warn(
            f"Only one subject has {brief(alone[0])!r} in column {name!r}, so standard errors "
            "that involve it are not valid. If it is a slip or means missing, correct it."
        )
    return found[0]


def _dummy_code(table: pd.DataFrame, references: dict[str, str]) -> pd.DataFrame:
    """Not through a formula, which would run as Python: a column may have any name."""
    columns = {}
    for name, column in table.items():
        if name not in references:
            columns[name] = column
            continue
        levels = [level for level in levels_of(column) if level != references[name]]
        dummies = {f"{name}[{level}]": column == level for level in levels}
        if taken := [dummy for dummy in dummies if dummy in table or dummy in columns]:
            raise ValueError(
                f"Column {name!r} gives the indicator {taken[0]!r}, which is the name of another "
                "covariate. Rename one of them."
            )
        columns |= dummies
    return pd.DataFrame(columns, index=table.index)
