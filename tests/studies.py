"""Real trials, reference values and awkward random studies for the tests."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skpanel import make_intervals, make_panel, panel_from_frame, panel_to_frame

from .cautions import ignoring

FOLDER = Path(os.environ.get("SKPANEL_REFERENCE_DATA", "../shared/data"))


def data_file(name):
    if not (FOLDER / name).exists():
        reason = f"{name} is not in {FOLDER}; set SKPANEL_REFERENCE_DATA"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return FOLDER / name


def reference(section):
    return json.loads(data_file("reference.json").read_text())[section]


def trial(entry):
    """The study that an entry of the reference file describes."""
    columns = {key: entry[key] for key in ("time", "count", "terminal") if key in entry}
    covariates = entry.get("covariates") or [entry["group"]]
    frame = pd.read_csv(data_file(entry["file"]))
    # This file does record only the visits with a recurrence.
    expected = ["times-look-like-events"] if entry["file"] == "bladder_116.csv" else []
    with ignoring(*expected):
        return panel_from_frame(frame, id="id", covariates=covariates, **columns)


def awkward_study(seed, n=25, p=3):
    """Empty records and zero weights; tied times in even seeds, tied covariates in every third."""
    rng = np.random.default_rng(seed)
    X = rng.integers(0, 3, (n, p)) / 10 if seed % 3 == 0 else rng.normal(size=(n, p))
    clock = np.arange(1.0, 9) if seed % 2 == 0 else rng.uniform(0, 8, 300)
    times = [np.sort(rng.choice(clock, rng.integers(0, 5), replace=False)) for _ in range(n)]
    rate = np.exp(0.4 * X[:, 0] / X[:, 0].std()) * rng.gamma(3, 1 / 3, n)
    counts = [rng.poisson(r * np.diff(t, prepend=0)) for r, t in zip(rate, times, strict=True)]
    follow_up = [t.max(initial=0) + rng.integers(0, 3) for t in times]
    y = make_panel(times, counts, follow_up=follow_up, terminal=rng.random(n) < 0.4)
    return X, y, rng.exponential(size=n) * (rng.random(n) > 0.15)


def ordinary_study(seed=0, n=120, continuous_times=False):
    """Overdispersed proportional means, with shared visit times and some deaths."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.normal(size=n), rng.integers(0, 2, n), rng.uniform(-1, 1, n)])
    clock = rng.uniform(0.2, 12, 20 * n) if continuous_times else np.arange(1.0, 13)
    times = [np.sort(rng.choice(clock, rng.integers(2, 7), replace=False)) for _ in range(n)]
    rate = 0.6 * np.exp(X @ [0.6, -0.5, 0.3]) * rng.gamma(4, 1 / 4, n)
    counts = [rng.poisson(r * np.diff(t, prepend=0)) for r, t in zip(rate, times, strict=True)]
    y = make_panel(times, counts, terminal=rng.random(n) < 0.35)
    return pd.DataFrame(X, columns=["marker", "arm", "dose"]), y


def jackknife_covariance(model, X, y, groups=None, step=1e-4):
    """The sandwich, from numerical derivatives of coef_ in each subject's or cluster's weight."""
    groups = np.arange(len(y)) if groups is None else groups
    slopes = []
    for group in np.unique(groups):
        nudge = step * (groups == group)
        up = model.fit(X, y, sample_weight=1 + nudge).coef_
        slopes.append((up - model.fit(X, y, sample_weight=1 - nudge).coef_) / (2 * step))
    return np.transpose(slopes) @ slopes


def as_intervals(X, y):
    visits = panel_to_frame(X, y)
    since = visits.groupby("id")["time"].shift(fill_value=0)
    return visits[list(X)], make_intervals(visits["id"], since, visits["time"], visits["count"])
