"""Two-arm trials whose drop-out is known, for the sensitivity analysis and the sample size."""

import numpy as np
import pandas as pd
from scipy.special import expit

from skpanel._utils.arrays import offsets_of
from skpanel.data._flat_table import Panel
from skpanel.data._y_subjects import to_records


def _records(times, counts, seen):
    times = np.broadcast_to(np.asarray(times, dtype=float), seen.shape)
    last = np.max(times * seen, axis=1)
    offsets = offsets_of(seen.sum(axis=1))
    return to_records(Panel(offsets, times[seen], 1.0 * counts[seen], last, last < 0))


def leaving_after_bad_counts(seed, n=200, with_y=True):
    """Four visits. Subjects leave with chance 0.45 after a count of 3 or more, and otherwise 0.05.

    Beside X and y, it returns the totals had all stayed, and had the treated who left gone on at
    the controls' rate.
    """
    rng = np.random.default_rng([seed, 27])
    X = pd.DataFrame({"arm": np.arange(n) % 2, "z": rng.normal(size=n)})
    as_control = (rng.gamma(1, 1, n) * np.exp(0.3 * X["z"].to_numpy()))[:, None]
    counts = rng.poisson(as_control * np.exp(-0.5 * X[["arm"]].to_numpy()), (n, 4))
    leaves = rng.random((n, 4)) < np.where(counts >= 3, 0.45, 0.05)
    seen = np.cumsum(leaves, axis=1) - leaves == 0
    jumped = np.where(seen, counts, rng.poisson(as_control, (n, 4)))
    y = _records([1, 2, 3, 4], counts, seen) if with_y else None
    return X, y, counts.sum(axis=1), jumped.sum(axis=1)


def planned(seed, size, ratio, *, mean, frailty_variance, visits, dropout, **_):
    """A trial that goes as `sample_size` assumes, with the `size` that it gives."""
    rng = np.random.default_rng([seed, 28])
    arm = np.repeat([0, 1], [size["control"], size["treated"]])
    by_visit = mean if np.ndim(mean) else mean * np.divide(visits, visits[-1])
    rate = ratio**arm * rng.gamma(1 / frailty_variance, frailty_variance, len(arm))
    counts = rng.poisson(np.outer(rate, np.diff(by_visit, prepend=0)))
    hazard = -np.log1p(-np.resize(dropout, 2)) / visits[-1]
    leaves = rng.exponential(1 / hazard[arm])
    return pd.DataFrame({"arm": arm}), _records(visits, counts, np.less(visits, leaves[:, None]))


# The arms' true means in the marker design, by the last of its four visits.
MARKER_MEANS = 4 * np.exp(0.6**2 / 2) * np.exp([0, -0.3])


def marker(seed, n=300, *, confounded=False, dropout=0.0, rate=1.0):
    """A period's mean is u exp(0.6 z − 0.3 arm), for a gamma frailty u of variance 0.5.

    X has the `arm`, `z`, and the skewed `marker` exp(z). If it is confounded, the arm's chance is
    expit(z). `dropout` is the chance of leaving after each visit.
    """
    rng = np.random.default_rng([seed, 34])
    z = rng.normal(size=n)
    arm = 1 * (rng.random(n) < (expit(z) if confounded else 0.5))
    mean = rate * rng.gamma(2, 0.5, n) * np.exp(0.6 * z - 0.3 * arm)
    leaves = rng.random((n, 4)) < dropout
    seen = np.cumsum(leaves, axis=1) - leaves == 0
    X = pd.DataFrame({"arm": arm, "z": z, "marker": np.exp(z)})
    return X, _records([1, 2, 3, 4], rng.poisson(mean[:, None], (n, 4)), seen)


def two_confounders(seed, n=300):
    """A rare trait both raises the rate and makes treatment likely. The `age` does nothing."""
    rng = np.random.default_rng([seed, 35])
    severe = 1 * (rng.random(n) < 0.3)
    arm = 1 * (rng.random(n) < 0.25 + 0.55 * severe)
    mean = rng.gamma(2, 0.5, n) * np.exp(1.5 * severe - 0.3 * arm)
    X = pd.DataFrame({"arm": arm, "severe": severe, "age": rng.normal(60, 10, n)})
    return X, _records([1, 2, 3, 4], rng.poisson(mean[:, None], (n, 4)), np.ones((n, 4), bool))


def with_blanks(seed, n=300, how="at random"):
    """The confounded marker design, with 40% of z blank. X has the `arm` and `z`.

    They are blank "at random"; or "by the counts", more often for the treated and the quiet; or z
    is "skewed", as exp(z), or "a flag" that is the confounder itself.
    """
    X, y = two_confounders(seed, n) if how == "a flag" else marker(seed, n, confounded=True)
    z = X[{"a flag": "severe", "skewed": "marker"}.get(how, "z")]
    chance = 0.4
    if how == "by the counts":
        is_quiet = np.array([count.sum() < 3 for count in y["count"]])
        chance = 0.15 + 0.2 * X["arm"] + 0.35 * is_quiet
    is_blank = np.random.default_rng([seed, 36]).random(n) < chance
    return X[["arm"]].assign(z=z.mask(is_blank)), y
