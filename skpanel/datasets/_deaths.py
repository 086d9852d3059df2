"""Simulates a trial in which the subjects who are most prone to events are the first to die."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._utils.parallel import as_generator
from .._utils.params import check_count, check_flag, check_positive
from .._utils.typing import Flags, Floats, Records, Seed
from ..data._y_intervals import make_intervals
from ._simulation import check_coef, gamma_frailty, schedule, with_poisson_counts

# In a year: the rate of events, the hazard of death, and the hazard of leaving for other reasons.
RATE, HAZARD, LEAVING = 3.0, 0.3, 1 / 8
YEARS, VISITS_A_YEAR = 2, 3


def make_deaths(
    n_subjects: int = 300,
    *,
    coef: float = 0.0,
    hazard_ratio: float = 2.5,
    frailty_variance: float = 0.8,
    frailty_power: float = 1.0,
    exact: bool = False,
    random_state: Seed = None,
) -> tuple[pd.DataFrame, Records]:
    """Simulate a trial of two years from the joint frailty model.

    A control subject with the gamma frailty u has 3u events a year, and the hazard of death
    0.3 u ** `frailty_power`. Others leave with the hazard 1/8. Visits come every four months, and
    the events after a subject's last visit are never counted. By default the treatment does nothing
    to the events, and kills.

    Parameters
    ----------
    n_subjects : int, default=300
        The number of subjects, each of whom is treated on the toss of a coin.
    coef : float, default=0.0
        The logarithm of the factor by which the treatment multiplies the rate of events.
    hazard_ratio : float, default=2.5
        The factor by which it multiplies the hazard of death.
    frailty_variance : float, default=0.8
        The variance of the frailty, whose mean is 1.
    frailty_power : float, default=1.0
        The power of the frailty in the hazard. With 0, death has nothing to do with the events.
    exact : bool, default=False
        Give the time of every event until death or leaving, in place of the counts at visits.
    random_state : int, RandomState or Generator, optional
        The seed.

    Returns
    -------
    X : DataFrame
        The indicator ``treated``.
    y : structured ndarray
        The counts, with follow-up times and deaths. Some subjects have no visits. With `exact`, it
        has the interval layout, and X has a row for each of its records.

    Examples
    --------
    >>> import warnings
    >>> import skpanel as sp
    >>> X, y = sp.datasets.make_deaths(20_000, random_state=0)
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     misled = sp.GammaFrailtyRegressor().fit(X, y)
    >>> misled.coef_.round(2), caught[0].message.code
    (array([-0.14]), 'deaths-as-drop-out')
    >>> sp.JointFrailtyRegressor().fit(X, y).coef_.round(2)
    array([0.03])
    """
    check_count("n_subjects", n_subjects, 1)
    check_positive("hazard_ratio", hazard_ratio)
    check_positive("frailty_variance", frailty_variance, or_zero=True)
    check_flag("exact", exact)
    if not np.isfinite(frailty_power):
        raise ValueError(f"frailty_power must be a finite number; got {frailty_power!r}.")
    rng, n = as_generator(random_state), n_subjects
    treated = rng.integers(2, size=n)
    frailty = gamma_frailty(rng, frailty_variance, n)
    rate = RATE * frailty * np.exp(check_coef(coef, 1) * treated)
    with np.errstate(divide="ignore", over="ignore"):
        death = rng.exponential(size=n) / (HAZARD * hazard_ratio**treated * frailty**frailty_power)
    end = np.minimum(death, np.minimum(rng.exponential(1 / LEAVING, n), YEARS))
    X, died = pd.DataFrame({"treated": treated}), death == end
    if exact:
        y = _with_exact_times(rate, end, died, rng)
        return X.rename_axis("subject").iloc[y["subject"]], y

    n_visits = np.floor(end * VISITS_A_YEAR).astype(np.intp)
    first = np.cumsum(n_visits) - n_visits
    visits = schedule(n_visits, lambda i: (np.arange(len(i)) - first[i] + 1) / VISITS_A_YEAR, end)
    mean = rate[visits.subject] * visits.time
    return X, with_poisson_counts(replace(visits, terminal=died), mean, rng)


def _with_exact_times(rate: Floats, end: Floats, died: Flags, rng: np.random.Generator) -> Records:
    """A y with a row up to each event of a Poisson process, and a last row up to the `end`."""
    events = schedule(rng.poisson(rate * end), lambda i: end[i] * (1 - rng.random(len(i))), end)
    subject = np.append(events.subject, np.arange(len(end)))
    since, time = np.append(events.since, events.last_visit), np.append(events.time, end)
    is_last = np.arange(len(time)) >= len(events.time)
    order = np.argsort(subject, kind="stable")
    columns = (subject[order], since[order], time[order], 1.0 * ~is_last[order])
    return make_intervals(*columns, exact=True, terminal=(is_last & died[subject])[order])
