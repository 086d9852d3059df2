"""Runs the functions that make the manual's tables."""

import argparse
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

RESULTS = Path(__file__).parents[1] / "doc" / "results"
LIST = re.compile(r"[−\d.]+(, [−\d.]+)+")


@dataclass
class Run:
    quick: bool
    jobs: int
    studies: int | None = None

    def size(self, full, quick):
        return quick if self.quick else full

    def replicate(self, function, n_replicates, *args):
        """Stack function(seed, *args) over the seeds 0, 1, 2, ..."""
        seeds = range(self.size(self.studies or n_replicates, 2))
        calls = (delayed(_quietly)(function, seed, *args) for seed in seeds)
        return np.array(Parallel(n_jobs=self.jobs)(calls), dtype=float)


def _quietly(function, *args):
    # Convergence and failed resamples are counted in the tables instead.
    with warnings.catch_warnings(action="ignore"):
        return function(*args)


def figures(values, digits=3):
    return ", ".join(f"{value:z.{digits}f}".replace("-", "−") for value in np.atleast_1d(values))


def percent(hits):
    return figures(100 * np.mean(hits), 1)


def plain_errors(resampler):
    """As the papers have them, without the correction for leverage."""
    return resampler.coef_samples_.std(axis=0, ddof=1)


def covers(estimates, std_errors, truth):
    """Whether each 95% normal interval holds the truth."""
    return np.abs(estimates - truth) <= 1.959964 * std_errors


def coverage(estimates, std_errors, truth):
    return 100 * np.mean(covers(estimates, std_errors, truth), axis=0)


def by(column, *labels):
    """Name the parts of a table whose cells list several figures, such as one per coefficient."""

    def mark(table):
        table.parts = column, labels
        return table

    return mark


def one_to_a_cell(rows, column=None, labels=()):
    """Give each part a row of its own. Any other cell stands only in the first."""
    for row in rows:
        lists = {k: v.split(", ") for k, v in row.items() if column and LIST.fullmatch(str(v))}
        first = next(iter(lists), None)
        for part in range(max(map(len, lists.values()), default=1)):
            spread = {}
            for name, value in row.items():
                if name == first:
                    spread[column] = labels[part]
                values = lists.get(name, [value])
                spread[name] = values[part] if part < len(values) else ""
            yield spread


def make_table(table, run):
    rows = _quietly(lambda: list(table(run)))
    return pd.DataFrame(one_to_a_cell(rows, *getattr(table, "parts", ())), dtype=object).fillna("")


def main(description, modules):
    tables = {table.__name__: table for module in modules for table in module.TABLES}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(tables)}; by default all")
    parser.add_argument("--quick", action="store_true", help="only show that everything runs")
    parser.add_argument("--jobs", type=int, default=-1, help="workers for the simulations")
    parser.add_argument("--studies", type=int, help="try a design on this many studies")
    parser.add_argument("--save", action="store_true", help="replace the tables in doc/results")
    args = parser.parse_args()
    if unknown := set(args.tables) - set(tables):
        parser.error(f"no such table: {', '.join(sorted(unknown))}")
    if (args.quick or args.studies) and args.save:
        parser.error("--quick and --studies give no figures worth saving")
    for name in args.tables or tables:
        table = make_table(tables[name], Run(args.quick, args.jobs, args.studies))
        print(f"\n{name}: {tables[name].__doc__}\n{table.to_string(index=False)}", flush=True)
        if args.save:
            table.to_csv(RESULTS / f"{name}.csv", index=False)
