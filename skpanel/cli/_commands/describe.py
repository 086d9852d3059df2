"""``skpanel describe``: a table of subjects, events and covariates."""

from argparse import Namespace
from functools import partial
from typing import Any

from ... import plot
from ...summaries._describe import describe
from .._data import as_groups, joined, read, weights_in
from .._output import Report, short


def run(args: Namespace) -> Report:
    group = [args.group] if args.group else []
    columns = joined(args.covariates, group)
    X, y = read(args, joined(columns, [args.sample_weight] if args.sample_weight else []), group)
    weighting: dict[str, Any] = {
        "sample_weight": weights_in(X, args.sample_weight),
        "weight_type": args.weight_type or "frequency",
    }
    if args.sample_weight and args.sample_weight not in columns:
        X = X.drop(columns=args.sample_weight)
    X = X.assign(**{name: as_groups(X[name]) for name in group})
    table = describe(X, y, by=args.group, **weighting).rename(columns=str).rename_axis("statistic")
    shown = table.map(lambda n: f"{n:.0f}" if n % 1 == 0 else short(n), na_action="ignore")
    labels = X[args.group] if args.group else None
    draw = partial(plot.mean_functions, y, labels, random_state=0, **weighting)
    about = {"group": args.group, "sample_weight": args.sample_weight}
    return Report(y, about, table, draw, shown=shown)
