"""The joint frailty model beside the gamma frailty, and the estimands beside R's mets."""

import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import skpanel as sp

from .measure import duration, seconds, traced

# For each estimand it prints the least time of the repeats, and the two arms' estimates.
METS = """
suppressMessages(library(mets))
given <- commandArgs(TRUE)
rows <- read.csv(given[1])
rows$treatment <- factor(rows$treated)
until <- as.numeric(given[2])
total <- function() {
  fit <- recurrentMarginal(Event(since, time, status) ~ strata(treatment) + cluster(id), rows)
  sapply(0:1, function(arm) max(fit$mu[fit$strata == arm & fit$times <= until]))
}
while_alive <- function() {
  fit <- WA_recurrent(Event(since, time, status) ~ treatment + cluster(id), rows, time = until)
  coef(fit$RAW$ratio.means)
}
for (estimand in list(total, while_alive)) {
  least <- Inf
  for (k in seq_len(as.integer(given[3]))) {
    least <- min(least, system.time(found <- estimand())[["elapsed"]])
  }
  cat(least, format(found, digits = 12), "\\n")
}
"""
TIME = 1.5


def speed_joint_frailty(run):
    """A fit with its errors, against the gamma frailty's with the same baseline."""
    for n in run.size((1000, 10_000, 100_000), (200,)):
        for exact, baseline in [
            (False, "spline"),
            (False, "step"),
            (False, "constant"),
            (True, "spline"),
        ]:
            X, y = sp.datasets.make_deaths(n, exact=exact, random_state=0)
            joint, gamma = (
                kind(baseline=baseline)
                for kind in (sp.JointFrailtyRegressor, sp.GammaFrailtyRegressor)
            )
            calls = [partial(model.fit, X, y) for model in (joint, gamma)]
            ours, theirs = seconds(calls, run.size(3, 1))
            yield {
                "Subjects": f"{n:,}",
                "Data": "exact times" if exact else "visits",
                "Baseline": baseline,
                "Time": duration(ours),
                "Gamma frailty": duration(theirs),
                "Ratio": f"{ours / theirs:.1f}",
                "Bytes per subject": f"{traced(joint, X, y) / n:.0f}",
            }


def _by_mets(X, y, repeats):
    """For the total and the while-alive rate, mets's time and estimates; or None without it."""
    has_mets = ["Rscript", "-e", "library(mets)"]
    if not shutil.which("Rscript") or subprocess.run(has_mets, capture_output=True).returncode:
        return None
    rows = pd.DataFrame({"id": y["subject"] + 1, "since": y["since"], "time": y["time"]})
    rows["status"] = np.where(y["terminal"], 2, y["count"]).astype(int)
    rows["treated"] = X["treated"].to_numpy()
    with tempfile.TemporaryDirectory() as folder:
        table, script = Path(folder, "rows.csv"), Path(folder, "time.R")
        rows.to_csv(table, index=False)
        script.write_text(METS)
        command = ["Rscript", script, table, str(TIME), str(repeats)]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return np.array([line.split() for line in printed.splitlines()[-2:]], dtype=float)


def _means(X, y, estimand):
    model = sp.PoissonLikelihoodRegressor(baseline="constant").fit(X, y)
    return sp.adjusted_means(model, X, y, TIME, by="treated", estimand=estimand)["mean"]


def speed_estimands(run):
    """Each arm's estimand with its error, from exact times, beside mets where R has it."""
    for n in run.size((1000, 10_000, 100_000), (200,)):
        X, y = sp.datasets.make_deaths(n, exact=True, random_state=0)
        repeats = run.size(3 if n < 100_000 else 1, 1)
        mets = _by_mets(X, y, repeats)
        for k, estimand in enumerate(("total", "while-alive")):
            (ours,) = seconds([partial(_means, X, y, estimand)], repeats)
            row = {"Subjects": f"{n:,}", "Estimand": estimand, "Ours": duration(ours)}
            if mets is not None:
                apart = np.abs(_means(X, y, estimand) / mets[k, 1:] - 1).max()
                row |= {"mets": duration(mets[k, 0]), "Times as fast": f"{mets[k, 0] / ours:.1f}"}
                row["Relative difference"] = f"{apart:.0e}"
            yield row


TABLES = [speed_joint_frailty, speed_estimands]
