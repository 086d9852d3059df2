"""Fleets that are followed until today, whose subjects share good and bad periods."""

import numpy as np
import pandas as pd

import skpanel as sp


def with_period_effects(
    seed,
    n=500,
    periods=24,
    ahead=1,
    *,
    shock=0,
    drift=0,
    season=0,
    sites=1,
    site_shock=0,
    site_effect=0,
    rate=1,
    variance=0.5,
    shape=1,
    staggered=False,
):
    """Simulate X and y in the interval layout, and each subject's count in the periods `ahead`.

    X has z, the `site`, and `winter` for half of each 12 periods, when log rates rise by `season`.
    With `staggered`, subjects enter throughout the first half of the periods.
    """
    rng = np.random.default_rng(seed)
    size = periods + ahead
    z, site = rng.normal(size=n), np.arange(n) % sites
    winter = np.arange(size) % 12 < 6
    effect = (
        shock * rng.normal(size=size) + drift * rng.normal(size=size).cumsum() + season * winter
    )
    local = site_shock * rng.normal(size=(sites, size)) + site_effect * rng.normal(size=(sites, 1))
    frailty = rng.gamma(1 / variance, variance, n) if variance else np.ones(n)
    entry = rng.integers(periods // 2 if staggered else 1, size=n)
    age = np.maximum(np.arange(size + 1) - entry[:, None], 0)
    rise = periods * np.diff((age / periods) ** shape)
    count = rng.poisson(
        rate * (frailty * np.exp(0.3 * z))[:, None] * rise * np.exp(effect + local[site])
    )
    subject, period = np.nonzero(age[:, 1 : periods + 1])
    columns = {"z": z[subject], "site": site[subject], "winter": 1.0 * winter[period]}
    times = age[subject, period], age[subject, period + 1]
    y = sp.make_intervals(subject, *times, count[subject, period])
    return pd.DataFrame(columns, index=subject), y, count[:, periods:].sum(axis=1)
