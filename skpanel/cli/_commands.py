"""What each subcommand does: read, call an estimator, and describe the result."""

import sys
import warnings
from argparse import Namespace
from functools import partial
from typing import Any

import pandas as pd

from .. import plot
from .._utils.params import check_confidence
from .._utils.typing import Records
from ..base import check_exponentiate
from ..data._checks import brief
from ..data.files._read import read_panel
from ..datasets import make_monotone_index
from ..inference._weights import RandomWeighting
from ..nonparametric._comparison import MeanFunctionTest
from ..rank._weighted import WeightedRankRegressor
from ._models import MODELS, RESAMPLERS, choose_errors, make_estimator
from ._output import Report

DEFAULT_RESAMPLES = 200
MOST_LEVELS = 100
READ_OPTIONS = ("id", "time", "count", "cumulative", "follow_up", "terminal", "start", "missing",
                "blank", "encoding", "delimiter", "decimal", "date_order", "sheet")  # fmt: skip


def demo(args: Namespace) -> Report:
    truth = {"biomarker": -(0.5**0.5), "exposure": 0.5**0.5}
    X, y = make_monotone_index(200, coef=list(truth.values()), random_state=args.seed)
    n_resamples = args.resamples or DEFAULT_RESAMPLES
    model = RandomWeighting(WeightedRankRegressor(), n_resamples, **_running(args))
    table = model.fit(X.set_axis(list(truth), axis=1), y).summary()
    table.insert(0, "true", list(truth.values()))
    about: dict[str, Any] = {"data": "simulated", "model": "weighted-rank"}
    about |= {"errors": "random-weighting", "resamples": n_resamples, "seed": args.seed}
    return Report(y, about, table, partial(plot.forest, model))


def fit(args: Namespace) -> Report:
    model = make_estimator(args.model, args.param)
    errors = choose_errors(args.model, model, args.errors, bool(args.resamples or args.cluster))
    check_confidence(args.confidence)
    check_exponentiate(model, args.exponentiate)
    chosen = dict(args.reference)
    if stray := [name for name in chosen if name not in args.covariates]:
        raise ValueError(f"--reference names {stray[0]!r}, which is not among --covariates.")
    extra = [args.cluster] if args.cluster and args.cluster not in args.covariates else []
    table, y = _read(args, [*args.covariates, *extra], [*chosen, *extra])
    X, references = _dummy_code(table[args.covariates], chosen)

    meaning = MODELS[args.model][3].removeprefix("logarithms of " * args.exponentiate)
    about: dict[str, Any] = {
        "model": args.model,
        "parameters": dict(args.param),
        "coefficients": meaning,
    }
    about |= {"confidence": args.confidence, "errors": errors}
    if errors == "closed-form":
        fitted = model.fit(X, y)
    else:
        model = RESAMPLERS[errors](model, args.resamples or DEFAULT_RESAMPLES, **_running(args))
        fitted = model.fit(X, y, table[args.cluster] if args.cluster else None).estimator_
        about |= {"resamples": model.n_resamples, "failed": model.n_failed_, "seed": args.seed}
    about |= {
        "cluster": args.cluster,
        "reference_levels": references,
        "converged": fitted.converged_,
    }
    view = {"confidence": args.confidence, "exponentiate": args.exponentiate}
    return Report(y, about, model.summary(**view), partial(plot.forest, model, **view))


def compare(args: Namespace) -> Report:
    X, y = _read(args, [args.group], [args.group])
    # Numeric labels sort by value, unless the file gives them an order.
    codes = pd.to_numeric(X[args.group].astype(object), errors="coerce")
    if codes.notna().all() and not getattr(X[args.group].dtype, "ordered", False):
        X = codes.to_frame()
    test = MeanFunctionTest(
        method=args.method.replace("-", "_"),
        weight=[name.replace("-", "_") for name in args.weight or ["unit"]],
        alternative=args.alternative,
        n_permutations=args.resamples or 0,
        **_running(args),
    ).fit(X, y)
    table = test.summary()
    shared = ["method", "groups", "alternative"]
    about = table.iloc[0][shared].to_dict() | {"seed": args.seed if args.resamples else None}
    draw = partial(plot.mean_functions, y, X, n_jobs=args.jobs, random_state=args.seed)
    return Report(y, about, table.drop(columns=shared), draw)


COMMANDS = {"demo": demo, "fit": fit, "compare": compare}


def _running(args: Namespace) -> dict[str, Any]:
    if args.jobs == 0:
        raise ValueError("--jobs cannot be 0. Give a number of workers, or -1 for all cores.")
    return {"n_jobs": args.jobs, "random_state": args.seed, "verbose": int(sys.stderr.isatty())}


def _read(
    args: Namespace, covariates: list[str], labels: list[str]
) -> tuple[pd.DataFrame, Records]:
    options = {name: getattr(args, name) for name in READ_OPTIONS}
    categorical = [*args.categorical, *labels]
    return read_panel(args.file, covariates=covariates, categorical=categorical, **options)


def _dummy_code(table: pd.DataFrame, chosen: dict[str, str]) -> tuple[pd.DataFrame, dict[str, str]]:
    """An indicator for each level of a text column but its reference, and those references."""
    columns, references = {}, {}
    for name, column in table.items():
        if column.dtype.kind != "O":
            columns[name] = column
            continue
        levels = _levels(column)
        if not 1 < len(levels) <= MOST_LEVELS:
            raise ValueError(
                f"Column {name!r} has {len(levels)} different labels, such as "
                f"{brief(levels[0])!r}. Give a covariate from 2 to {MOST_LEVELS}, or leave it out."
            )
        wanted = chosen.get(name, levels[0]).strip().casefold()
        if not (found := [level for level in levels if level.casefold() == wanted]):
            raise ValueError(f"Column {name!r} has no level {chosen[name]!r}. It has {levels}.")
        references[name] = found[0]
        if alone := [level for level in levels if (column == level).sum() == 1]:
            warnings.warn(
                f"Only one subject has {brief(alone[0])!r} in column {name!r}, so standard errors "
                "that involve it are not valid. If it is a slip or means missing, correct it.",
                stacklevel=1,
            )
        dummies = {f"{name}[{level}]": column == level for level in levels if level != found[0]}
        if taken := [dummy for dummy in dummies if dummy in table or dummy in columns]:
            raise ValueError(
                f"Column {name!r} gives the indicator {taken[0]!r}, which is the name of another "
                "covariate. Rename one of them."
            )
        columns |= dummies
    return pd.DataFrame(columns), references


def _levels(column: pd.Series) -> list[str]:
    """In the file's own order if it has one; otherwise by value, or alphabetically."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return list(column.cat.remove_unused_categories().cat.categories)
    levels = list(column.unique())
    is_numeric = pd.to_numeric(pd.Series(levels), errors="coerce").notna().all()
    return sorted(levels, key=float if is_numeric else str.casefold)
