"""Studies from the joint frailty model whose frailties are known."""

import shlex
from dataclasses import dataclass

import numpy as np
import pandas as pd

import skpanel as sp

VISITS = np.arange(1, 7) / 3


@dataclass
class Mortal:
    """A table with a row for each visit, and one more for any follow-up after the last."""

    rows: pd.DataFrame
    # By subject: the covariates, frailty, rate of events with it, and the end of follow-up.
    subjects: pd.DataFrame

    def by_interval(self, columns=("treated", "z"), **options):
        rows = self.rows
        ends = rows["subject"], rows["since"], rows["time"], rows["count"]
        y = sp.make_intervals(*ends, terminal=rows["died"], **options)
        return rows.set_index("subject")[list(columns)], y

    def by_subject(self):
        visits = dict(list(self.rows.dropna().groupby("subject")))
        subjects, none = self.subjects, self.rows[:0]
        times, counts = (
            [visits.get(k, none)[name].to_numpy() for k in subjects.index]
            for name in ("time", "count")
        )
        y = sp.make_panel(times, counts, follow_up=subjects["end"], terminal=subjects["died"])
        return subjects[["treated", "z"]], y

    def saved(self, folder):
        """Save the rows, and return the file's path with the flags that read it."""
        self.rows.astype({"died": int}).to_csv(path := folder / "mortal.csv", index=False)
        flags = "--id subject --time time --count count --blank carry --terminal died"
        return f"{shlex.quote(str(path))} {flags}"


def mortal(seed, n=300, power=1.0, shape=1.0, bend=0.0, burst=1, is_late=False):
    """The design of `make_deaths`, with a second covariate z whose effect may `bend`.

    The mean count is 3u t ** `shape`, and events come `burst` at a time. If entry `is_late`, half
    of the subjects are recruited at the second visit time, if they live to it.
    """
    rng = np.random.default_rng(seed)
    treated, z, u = rng.integers(2, size=n), rng.normal(size=n), rng.gamma(1 / 0.8, 0.8, n)
    death = rng.exponential(size=n) / (0.3 * 2.5**treated * np.exp(0.3 * z) * u**power)
    entry = is_late * rng.integers(2, size=n) * VISITS[1]
    end = np.minimum(death, np.minimum(entry + rng.exponential(8, n), VISITS[-1]))
    rate = 3 * u * np.exp(0.3 * z + bend * z**2)
    columns = {"treated": treated, "z": z, "u": u, "rate": rate, "entry": entry, "end": end}
    subjects = pd.DataFrame(columns | {"died": death == end})[end > entry].reset_index(drop=True)

    grid = pd.DataFrame({"since": np.append(0, VISITS[:-1]), "visit": VISITS})
    rows = subjects.reset_index(names="subject").merge(grid, how="cross")
    rows = rows.query("entry <= since < end").reset_index(drop=True)
    rows["time"] = np.minimum(rows["visit"], rows["end"])
    mean = rows["rate"] * (rows["time"] ** shape - rows["since"] ** shape)
    count = burst * rng.poisson(mean / burst)
    rows["count"] = np.where(rows["time"] == rows["visit"], count, np.nan)
    rows["died"] &= rows["time"] == rows["end"]
    return Mortal(rows, subjects)
