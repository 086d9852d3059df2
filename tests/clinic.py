"""The clinic design: a two-arm trial that is no paper's, for trying methods away from home."""

import numpy as np
import pandas as pd

from skpanel import make_intervals, make_panel
from skpanel._utils.arrays import offsets_of
from skpanel.data._flat_table import Panel
from skpanel.data._y_subjects import to_records

QUARTERLY = (3, 6, 9, 12)
TWO_AND_SIX = ((6, 12), (2, 4, 6, 8, 10, 12))


def clinic(
    seed,
    sizes=(100, 100),
    coef=(-0.5, 0.3),
    *,
    mean=4,
    variance=1,
    dropout=(0.3, 0.3),
    schedules=(QUARTERLY, QUARTERLY),
    jitter=0.3,
    shapes=(1, 1),
    effect=None,
    lognormal=False,
    last=12,
):
    """Arms and a normal z; `mean` events by month 12, times a frailty and any `effect(X, rng)`.

    Drop-out is exponential, with these shares by month 12. The first visit is always kept.
    """
    rng, n = np.random.default_rng(seed), sum(sizes)
    arm = np.repeat([0, 1], sizes)
    X = pd.DataFrame({"arm": arm, "z": rng.normal(size=n)})
    frailty = rng.gamma(1 / variance, variance, n) if variance else np.ones(n)
    if lognormal:
        frailty = rng.lognormal(-np.log1p(variance) / 2, np.sqrt(np.log1p(variance)), n)
    rate = mean * frailty * np.exp(X.to_numpy() @ coef + (effect(X, rng) if effect else 0))
    planned = np.full((2, max(map(len, schedules))), np.inf)
    for k, months in enumerate(schedules):
        planned[k, : len(months)] = months
    time = np.sort(planned[arm] + jitter * rng.normal(size=(n, planned.shape[1])), axis=1)
    leaves = 12 * rng.exponential(size=n) / (1e-12 - np.log1p(-np.array(dropout)))[arm]
    end = np.maximum(np.minimum(leaves, last + 5 * jitter), time[:, 0])
    seen = time <= end[:, None]
    clock = (np.where(seen, time, 0) / 12) ** np.array(shapes)[arm, None]
    count = rng.poisson((np.asarray(rate)[:, None] * np.diff(clock, prepend=0))[seen])
    panel = Panel(offsets_of(seen.sum(axis=1)), time[seen], 1.0 * count, end, np.zeros(n, bool))
    return X, to_records(panel)


def one_visit(seed, n=200, shape=1):
    """Each subject is counted once, at a time from 0.1 to 2; Λ = 4 t^shape, with a frailty."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"arm": np.arange(n) % 2, "z": rng.normal(size=n)})
    time = rng.uniform(0.1, 2, n)
    count = rng.poisson(4 * rng.gamma(1, 1, n) * np.exp(X.to_numpy() @ [-0.5, 0.3]) * time**shape)
    return X, make_panel(time[:, None], count[:, None])


def changing_doses(seed, n=200, coef=(0.5, -0.5), variance=0.5):
    """Late entry, a gap, exposure, and a dose that also changes between visits; Λ = 3 t^0.7."""
    rng = np.random.default_rng(seed)
    edges = np.cumsum(rng.uniform(0.2, 1, (n, 7)), axis=1)
    edges -= edges[:, :1] * (rng.random((n, 1)) < 0.5)
    X = pd.DataFrame({"dose": rng.normal(size=6 * n), "arm": np.repeat(np.arange(n) % 2, 6)})
    exposure = rng.choice([0.5, 1, 2], (n, 6))
    rate = exposure * np.exp(X.to_numpy() @ coef).reshape(n, 6)
    frailty = rng.gamma(1 / variance, variance, (n, 1)) if variance else 1
    count = 1.0 * rng.poisson(frailty * rate * 3 * np.diff(edges**0.7))
    for k in (0, 3, 4):
        carried = rng.random(n) < 0.4
        count[:, k + 1] += count[:, k] * carried
        count[carried, k] = np.nan
    kept = np.column_stack([np.ones((n, 2)), rng.random(n) < 0.7, np.ones((n, 3))]).ravel() > 0
    columns = np.repeat(np.arange(n), 6), edges[:, :-1], edges[:, 1:], count, exposure
    *columns, exposure = (column.ravel()[kept] for column in columns)
    return X[kept].reset_index(drop=True), make_intervals(*columns, exposure=exposure)
