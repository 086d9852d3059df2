"""Reads a file as ``(X, y)``, with a record for each subject or each interval as the flags ask."""

import re
from argparse import Namespace
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial

import pandas as pd

from .._cautions import WarningKind, warn
from .._models import model_flags
from .._utils.typing import Records
from ..data._faults import brief
from ..data._y_intervals import as_either
from ..data.files._read import read_intervals, read_panel
from ..exceptions import DataWarning
from ..formula import Formula, levels_of
from ..formula._terms import Parsed, parse
from ..meta._filling import refuse_blank_columns

MOST_LEVELS = 100
NUMBER = re.compile(r"[-+−]?[\d.,' ]+(e[-+]?\d+)?|true|false", re.IGNORECASE)
READ_OPTIONS = ("id", "time", "cumulative", "follow_up", "terminal", "start", "missing", "blank",
                "encoding", "delimiter", "decimal", "date_order", "sheet")  # fmt: skip
INTERVAL_OPTIONS = ("since", "exposure", "total_exposure", "exact", "stratum", "lagged", "event",
                    "terminal_event", "gaps")  # fmt: skip
LEVEL_OF_ONE_SUBJECT = WarningKind(
    "level-of-one-subject",
    DataWarning,
    meaning="A label of a covariate in the file belongs to a single subject. It is often a slip of "
    "typing, or a word for a missing value.",
    finding="Only one subject has {level!r} in column {column!r}, so standard errors that involve "
    "it are not valid.",
    cures=["If it is a slip or means missing, correct it."],
)
REPEATED_FLAG = WarningKind(
    "repeated-flag",
    DataWarning,
    meaning="A flag that takes one column was given twice, as other programs allow. Only the last "
    "column is used.",
    finding="{flag} takes one column, so {column!r} replaces {earlier!r}.",
)


def warn_of_repeated_flags(args: Namespace) -> None:
    """Warn of each flag that takes one column but was given twice, so that the last one wins.

    The parser only notes them, since it may not import what warnings need.
    """
    warn(*(REPEATED_FLAG(**facts) for facts in getattr(args, "repeated", [])))


def interval_flag(args: Namespace) -> str | None:
    """The first of the user's flags that needs the rows to be read as intervals, or None."""
    for name in (*INTERVAL_OPTIONS, "varying"):
        if vars(args)[name]:
            return f"--{name.replace('_', '-')}"
    if vars(args).get("season"):
        return "--season"
    if args.blank == "gap":
        return "--blank gap"
    return "--count with several columns" if len(args.count) > 1 else None


def read(args: Namespace, columns: list[str], labels: list[str]) -> tuple[pd.DataFrame, Records]:
    """Read y, and X with these `columns` and those of --varying and --lagged. `labels` are text."""
    options = {name: vars(args)[name] for name in READ_OPTIONS}
    if args.missing == "impute":
        options["missing"] = "keep"
    options["categorical"] = [*args.categorical, *labels]
    options["count"] = args.count if len(args.count) > 1 else next(iter(args.count), None)
    if interval_flag(args) is None:
        return read_panel(args.file, covariates=columns, **options)
    options |= {name: vars(args)[name] for name in INTERVAL_OPTIONS}
    return read_intervals(args.file, covariates=joined(columns, args.varying), **options)


def joined(first: list[str], more: Sequence[str]) -> list[str]:
    return [*first, *(name for name in dict.fromkeys(more) if name not in first)]


def as_groups(column: pd.Series) -> pd.Series:
    """The column with numeric labels sorted by value, unless the file gives them an order."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        return column
    labels = column.astype(object)
    if pd.to_numeric(labels, errors="coerce").isna().any():
        return column
    # They stay text: "1.1" and "1.10" are two groups.
    return labels.astype(pd.CategoricalDtype(levels_of(labels), ordered=True))


@dataclass
class ModelInputs:
    """The X, y, clusters and weights read from a file, and the uncoded columns behind X."""

    X: pd.DataFrame
    y: Records
    clusters: pd.Series | None
    references: dict[str, str]
    # The file's columns, those of them that were read as labels, and what makes X of them.
    table: pd.DataFrame
    labels: list[str]
    code: Callable[[pd.DataFrame], pd.DataFrame]
    weights: pd.Series | None = None

    @property
    def ids(self) -> pd.Index:
        """The subjects' ids, in the order in which a forecast lists them."""
        return as_either(self.y).with_ids(self.X.index).subject_ids

    @property
    def covariates(self) -> pd.DataFrame | None:
        return self.X if len(self.X.columns) else None


def absorbed_column(args: Namespace) -> str | None:
    """The column of fixed effects, whether --absorb, --param or the formula's bar names it."""
    in_formula = None if args.formula is None else parse(args.formula).absorbed
    named = [args.absorb, in_formula, dict(args.param).get("absorb")]
    names = list(dict.fromkeys(name for name in named if name is not None))
    if not names:
        return None
    if len(names) > 1:
        raise ValueError(f"Only one column can be absorbed, and {names} are named. Choose one.")
    if args.model != "fixed-effects":
        raise ValueError(
            f"The model {args.model} cannot absorb {names[0]!r}. Use --model fixed-effects."
        )
    return names[0]


def weights_in(table: pd.DataFrame, name: str | None) -> pd.Series | None:
    if name is not None and table[name].dtype.kind not in "biuf":
        raise ValueError(f"Column {name!r} holds text, and --sample-weight needs numbers.")
    return None if name is None else table[name]


def read_design(
    args: Namespace, cluster: str | None = None, weight: str | None = None, more: Sequence[str] = ()
) -> ModelInputs:
    """Read the file, and code its covariates as --covariates or --formula asks.

    The table also gets the columns in `more`, which are read as labels unless the model uses them.
    """
    flag = interval_flag(args)
    if flag and args.model not in (able := model_flags(takes_intervals=True)):
        if not (args.terminal or args.terminal_event):
            able = model_flags(takes_intervals=True, needs_terminal_events=False)
        takers = " or ".join(f"--model {name}" for name in able)
        raise ValueError(
            f"With {flag}, rows are intervals, which the model {args.model} cannot take. "
            f"Use {takers}."
        )
    chosen, absorb = dict(args.reference), absorbed_column(args)
    if args.formula is None:
        columns = joined(args.covariates, [*args.varying, *args.lagged])
        columns = [name for name in columns if name != absorb]
        labels = marked = list(chosen)
        computed: set[str] = set()
        source = "among --covariates"
    else:
        parsed = parse(args.formula)
        columns = parsed.columns
        marked = [*chosen, *(f.marked for f in parsed.factors.values() if f.marked is not None)]
        # A file's yes must not become 1 where the formula matches it against text.
        as_text = [name for factor in parsed.factors.values() for name in factor.as_text]
        labels = joined([], [*marked, *as_text])
        computed = _computed_with(parsed) - set(as_text)
        source = "in --formula"
    named_by = {"reference": list(chosen), "varying": args.varying, "lagged": args.lagged}
    for option, named in named_by.items():
        used = [*columns, absorb, *(_of_propensity(args) if option == "varying" else [])]
        if stray := [name for name in named if name not in used]:
            raise ValueError(f"--{option} names {stray[0]!r}, which is not {source}.")
    extra = joined([], [name for name in (cluster, absorb, *more) if name and name not in columns])
    wanted = joined([*columns, *extra], [*_of_propensity(args), *filter(None, [weight])])
    table, y = read(args, wanted, [*labels, *extra])
    # Nor may its 1 become "1" in a category that the formula also computes with.
    if numeric := [name for name in labels if name in computed and _spells_numbers(table[name])]:
        labels = [name for name in labels if name not in numeric]
        table, y = read(args, wanted, [*labels, *extra])
    complete = _without_blanks(table) if args.missing == "impute" else table
    references = {
        name: _reference(name, table[name], chosen.get(name))
        for name in columns
        if table[name].dtype.kind == "O" or name in marked
    }
    if args.formula is None:
        others = {
            name: [level for level in levels_of(table[name]) if level != reference]
            for name, reference in references.items()
        }
        covariates: Callable[[pd.DataFrame], pd.DataFrame] = partial(
            _dummy_code, names=columns, levels=others
        )
    else:
        formula = Formula(args.formula, reference=references).fit(complete)
        references = {name: formula.levels_[name][0] for name in references}
        covariates = formula.transform
    code = partial(_with_absorbed, covariates, absorb)
    shown = {name: str(level) for name, level in references.items()}
    clusters = table[cluster] if cluster else None
    weights = weights_in(table, weight)
    return ModelInputs(code(complete), y, clusters, shown, table, [*labels, *extra], code, weights)


def _of_propensity(args: Namespace) -> list[str]:
    formula = vars(args).get("propensity")
    if formula is None:
        return []
    if args.group is None:
        raise ValueError("--propensity gives the chance of each group. Name them with --group.")
    columns = parse(formula).columns
    if args.group in columns:
        raise ValueError(
            f"--propensity predicts {args.group!r}, so it cannot use it. Give only the columns "
            'that the group may have depended on, such as "age + stage".'
        )
    return columns


def _without_blanks(table: pd.DataFrame) -> pd.DataFrame:
    """The table with a neighbour's value in each blank, from which to learn levels and knots."""
    refuse_blank_columns(table)
    return table.ffill().bfill().infer_objects()


def _with_absorbed(
    covariates: Callable[[pd.DataFrame], pd.DataFrame], absorb: str | None, table: pd.DataFrame
) -> pd.DataFrame:
    X = covariates(table)
    if absorb is not None:
        X[absorb] = table[absorb].array
    return X


def _computed_with(parsed: Parsed) -> set[str]:
    """The columns that a formula may need as numbers, even if it also uses them as categories.

    They are those inside an expression, such as ``log(dose)``, and those that appear both bare and
    in ``C()``.
    """
    factors = parsed.factors.values()
    expressions = [factor for factor in factors if factor.alone is None and factor.marked is None]
    bare = {factor.alone for factor in factors if factor.alone is not None}
    inside = {name for factor in expressions for name in factor.columns}
    return inside | bare.intersection(factor.marked for factor in factors)


def _spells_numbers(labels: pd.Series) -> bool:
    return all(NUMBER.fullmatch(label) for label in labels.unique())


def is_level(level: Hashable, written: str) -> bool:
    written = written.strip().casefold()
    if isinstance(level, str):
        return level.casefold() == written
    number = {"true": "1", "false": "0"}.get(written, written.replace(",", "."))
    return level == pd.to_numeric(number, errors="coerce")


def _reference(name: str, column: pd.Series, chosen: str | None) -> Hashable:
    """The level that was `chosen` as the reference, in any letter case, or else the first."""
    levels = levels_of(column)
    if not 1 < len(levels) <= MOST_LEVELS:
        absorb = f" To adjust for them, use --model fixed-effects --absorb {name}."
        raise ValueError(
            f"Column {name!r} has {len(levels)} different labels, such as "
            f"{brief(levels[0])!r}. Give a covariate from 2 to {MOST_LEVELS}, or leave it out."
            f"{absorb if len(levels) > 1 else ''}"
        )
    found = [level for level in levels if chosen is None or is_level(level, chosen)]
    if not found:
        raise ValueError(f"Column {name!r} has no level {chosen!r}. It has {levels}.")
    if alone := [level for level in levels if column.index[column == level].nunique() == 1]:
        warn(LEVEL_OF_ONE_SUBJECT(level=brief(alone[0]), column=name))
    return found[0]


def _dummy_code(
    table: pd.DataFrame, names: list[str], levels: dict[str, list[Hashable]]
) -> pd.DataFrame:
    """These columns, with an indicator for each of the `levels` in place of a category.

    This does not go through a formula, which would run as Python, since a column may have any name.
    """
    columns: dict[str, pd.Series] = {}
    for name in names:
        column = table[name]
        if name not in levels:
            columns[name] = column
            continue
        dummies = {f"{name}[{level}]": column == level for level in levels[name]}
        if taken := [dummy for dummy in dummies if dummy in names or dummy in columns]:
            raise ValueError(
                f"Column {name!r} gives the indicator {taken[0]!r}, which is the name of another "
                "covariate. Rename one of them."
            )
        columns |= dummies
    return pd.DataFrame(columns, index=table.index)
