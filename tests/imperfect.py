"""Studies that are not ideal. The column "arm" has no effect unless `effect` gives it one.

Each design returns X, y and what else `fit` takes. Unless it says otherwise, it has four shared
visits, a mean of 4, a gamma frailty of variance 1, and a normal z with the coefficient 0.3.
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

from skpanel import make_intervals, make_panel

from .clinic import clinic
from .studies import data_file


def _subjects(seed, sizes, effect=0.0):
    """The generator, X, each subject's ratio of means, and its frailty."""
    rng = np.random.default_rng([seed, 24])
    X = pd.DataFrame({"arm": np.repeat([0, 1], sizes), "z": rng.normal(size=sum(sizes))})
    return rng, X, np.exp(X.to_numpy() @ [effect, 0.3]), rng.gamma(1, 1, len(X))


def _counts(rng, rate, n_visits=4):
    return rng.poisson(rate[:, None], (len(rate), n_visits))


def _panel(counts, leaves=None):
    """Visits at 1, 2, ..., up to the first after which a subject leaves."""
    seen = np.full(len(counts), counts.shape[1])
    if leaves is not None:
        seen = np.where(leaves.any(axis=1), leaves.argmax(axis=1) + 1, seen)
    times = [np.arange(1.0, k + 1) for k in seen]
    return make_panel(times, [row[:k] for row, k in zip(counts, seen, strict=True)])


def ideal(seed, effect=0.0):
    """The clinic design, with shared visit times."""
    return *clinic(seed, coef=(effect, 0.3), jitter=0), {}


def unequal_drop_out(seed, effect=0.0):
    """A falling rate; 10% of the controls and 50% of the treated leave, for no reason."""
    options = {"dropout": (0.1, 0.5), "shapes": (0.5, 0.5), "jitter": 0}
    return *clinic(seed, (150, 150), (effect, 0.3), **options), {}


def skewed_column(seed):
    """Treatment is likelier with a high z, which enters as the skewed column exp(z)."""
    rng, X, _, frailty = _subjects(seed, (100, 100))
    counts = _counts(rng, frailty * np.exp(0.8 * X["z"].to_numpy()))
    X["arm"] = 1 * (rng.random(len(X)) < expit(1.5 * X["z"]))
    return X.assign(z=np.exp(X["z"])), _panel(counts), {}


def leaving_after_counts(seed, effect=0.0):
    """Six visits. A control leaves with chance 0.6 after a count of 3 or more."""
    rng, X, ratio, frailty = _subjects(seed, (150, 150), effect)
    counts = _counts(rng, ratio * frailty, 6)
    is_control = (X["arm"] == 0).to_numpy()[:, None]
    return X, _panel(counts, is_control & (counts >= 3) & (rng.random(counts.shape) < 0.6)), {}


def leaving_for_other_reasons(seed, effect=0.0):
    """Likewise, but as many of the treated leave, at random."""
    rng, X, ratio, frailty = _subjects(seed, (150, 150), effect)
    counts = _counts(rng, ratio * frailty, 6)
    is_control = (X["arm"] == 0).to_numpy()[:, None]
    chance = np.where(is_control, np.where(counts >= 3, 0.6, 0), 0.06)
    return X, _panel(counts, rng.random(counts.shape) < chance), {}


def leaving_with_frailty(seed, effect=0.0, arms=(0,)):
    """Six visits. In these arms, a frailty above 1.5 gives a chance of 0.3 to leave after each."""
    rng, X, ratio, frailty = _subjects(seed, (150, 150), effect)
    counts = _counts(rng, ratio * frailty, 6)
    may_leave = (X["arm"].isin(arms).to_numpy() & (frailty > 1.5))[:, None]
    return X, _panel(counts, may_leave & (rng.random(counts.shape) < 0.3)), {}


def dose_after_counts(seed, effect=0.0, chances=(0.1, 0.8)):
    """A dose for the next interval has these chances after a count below 2, and of 2 or more."""
    rng, X, ratio, frailty = _subjects(seed, (100, 100))
    dose, counts = np.zeros((2, len(X), 4))
    for j in range(4):
        was_bad = counts[:, j - 1] >= 2
        dose[:, j] = rng.random(len(X)) < np.where(was_bad, chances[1], chances[0])
        counts[:, j] = rng.poisson(ratio * frailty * np.exp(effect * dose[:, j]))
    subject, since = np.divmod(np.arange(dose.size), 4)
    X = pd.DataFrame({"arm": dose.ravel(), "z": X["z"].to_numpy()[subject]}, index=subject)
    return X, make_intervals(subject, since, since + 1, counts.ravel()), {}


def weights_of_doses(X, y):
    """For that design: the product so far of each dose's chance, over its chance given the past."""
    rows = pd.DataFrame({"id": y["subject"], "visit": y["time"], "dose": X["arm"].to_numpy()})
    rows["was_bad"] = pd.Series(y["count"]).groupby(rows["id"]).shift() >= 2

    def chance(*given):
        share = rows.groupby(["visit", *given])["dose"].transform("mean")
        return share.where(rows["dose"] == 1, 1 - share)

    return (chance() / chance("was_bad")).groupby(rows["id"]).cumprod().to_numpy()


def dose_by_lot(seed, effect=0.0):
    return dose_after_counts(seed, effect, chances=(0.3, 0.3))


def sites(seed, n_sites, n_treated, spread=0.0):
    """Whole sites of about 20 are treated, and differ by a gamma factor of variance 0.2.

    `spread` is the standard deviation of the logarithms of their sizes.
    """
    sizes = np.random.default_rng([seed, 1]).lognormal(np.log(20), spread, n_sites)
    site = np.repeat(np.arange(n_sites), np.maximum(sizes.round().astype(int), 2))
    n = np.sum(site >= n_sites - n_treated)
    rng, X, ratio, frailty = _subjects(seed, (len(site) - n, n))
    shared = rng.gamma(5, 0.2, n_sites)[site]
    return X, _panel(_counts(rng, ratio * frailty * shared)), {"groups": site}


def structural_zeros(seed, effect=0.0):
    """At 50 + 50, 70% of the subjects can have no events. The others have a mean of 13."""
    rng, X, ratio, _ = _subjects(seed, (50, 50), effect)
    return X, _panel(_counts(rng, ratio * (rng.random(len(X)) < 0.3) / 0.3)), {}


def heavy_tail(seed, effect=0.0):
    """At 25 + 75, a lognormal frailty with σ = 1.5."""
    rng, X, ratio, _ = _subjects(seed, (25, 75), effect)
    return X, _panel(_counts(rng, ratio * rng.lognormal(-(1.5**2) / 2, 1.5, len(X)))), {}


def small_centres(seed, effect=0.0):
    """Indicators of 30 centres, each with two subjects an arm."""
    rng, X, ratio, frailty = _subjects(seed, (60, 60), effect)
    centre = np.arange(len(X)) % 30
    counts = _counts(rng, ratio * frailty * rng.gamma(5, 0.2, 30)[centre])
    indicators = pd.get_dummies(centre, prefix="centre", drop_first=True, dtype=float)
    return X.join(indicators), _panel(counts), {}


def bladder_visits(seed, effect=0.0):
    """The arms and real visit times of the bladder trial, where the treated come twice as often."""
    arm, times = _bladder_schedule()
    rng, X, ratio, frailty = _subjects(seed, np.bincount(arm), effect)
    times = [times[k] for k in np.argsort(arm, kind="stable")]
    means = [0.15 * r * np.diff(t, prepend=0) for r, t in zip(ratio * frailty, times, strict=True)]
    return X, make_panel(times, map(rng.poisson, means)), {}


@cache
def _bladder_schedule():
    subjects = pd.read_csv(data_file("bladder_85.csv")).groupby("id")
    return subjects["thiotepa"].first().to_numpy(), [
        rows["month"].to_numpy() for _, rows in subjects
    ]


def leaving_when_well(seed, effect=0.0):
    """Six visits. The treated stop coming with chance 0.4 after a visit without events."""
    rng, X, ratio, frailty = _subjects(seed, (150, 150), effect)
    counts = _counts(rng, ratio * frailty, 6)
    is_treated = (X["arm"] == 1).to_numpy()[:, None]
    return X, _panel(counts, is_treated & (counts == 0) & (rng.random(counts.shape) < 0.4)), {}


def recall_after_counts(seed, effect=0.0):
    """Of eight visits, a control skips the next with chance 0.7 after a count below 2."""
    rng, X, ratio, frailty = _subjects(seed, (150, 150), effect)
    counts = _counts(rng, ratio * frailty / 2, 8)
    skips = (X["arm"] == 0).to_numpy()[:, None] & (counts < 2) & (rng.random(counts.shape) < 0.7)
    seen = ~np.roll(skips, 1, axis=1)
    seen[:, [0, -1]] = True
    totals = [row[kept] for row, kept in zip(counts.cumsum(axis=1), seen, strict=True)]
    times = [np.flatnonzero(kept) + 1.0 for kept in seen]
    return X, make_panel(times, [np.diff(total, prepend=0) for total in totals]), {}


def contagion(seed, effect=0.0):
    """No frailty, but half of a count adds to the next mean. Half of the treated leave early."""
    rng, X, ratio, _ = _subjects(seed, (150, 150), effect)
    counts = np.zeros((len(X), 6))
    for j in range(6):
        counts[:, j] = rng.poisson(ratio / 2 + counts[:, j - 1] / 2)
    is_treated = (X["arm"] == 1).to_numpy()[:, None]
    return X, _panel(counts, is_treated & (rng.random(counts.shape) < 0.13)), {}
