"""Simulates the failures of a fleet of machines, with a record for each interval of their use."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._utils.parallel import as_generator
from .._utils.params import check_count, check_positive
from .._utils.typing import Records, Seed
from ..data._y_intervals import make_intervals
from ._simulation import check_coef, gamma_frailty

MOST_INSPECTIONS = 8


def make_fleet(
    n_machines: int = 100,
    *,
    coef: ArrayLike = (0.8, -0.5),
    shape: float = 1.5,
    frailty_variance: float = 0.5,
    gaps: float = 0.0,
    random_state: Seed = None,
) -> tuple[pd.DataFrame, Records]:
    """Simulate the failures of machines that enter late, and whose load and use change.

    Time is a machine's age in years. Half are bought new, and the others at an age of up to three.
    Each has four to eight inspections, from one to four quarters apart. At full use and with
    covariates of 0, the mean number of failures by age t is t^shape.

    Parameters
    ----------
    n_machines : int, default=100
        The number of machines.
    coef : array-like of shape (2,), default=(0.8, −0.5)
        The true coefficients of ``load`` and ``upgraded``.
    shape : float, default=1.5
        The shape of the power baseline. Above 1, machines wear out.
    frailty_variance : float, default=0.5
        The variance of each machine's gamma frailty, whose mean is 1.
    gaps : float, default=0.0
        The chance that an interval's record is lost. A machine's first interval is always kept.
    random_state : int, RandomState or Generator, optional
        The seed.

    Returns
    -------
    X : DataFrame
        A row for each interval, indexed by ``machine``: the ``load``, from 0 to 1, which is set at
        each inspection, and the indicator ``upgraded``, which is constant.
    y : structured ndarray
        The failures, in the interval layout. The exposure is the share of the time in use.

    Examples
    --------
    >>> import skpanel as sp
    >>> X, y = sp.datasets.make_fleet(10_000, random_state=0)
    >>> model = sp.GammaFrailtyRegressor(baseline="power").fit(X, y)
    >>> model.coef_.round(1), round(model.shape_, 1)
    (array([ 0.8, -0.5]), 1.5)
    """
    check_count("n_machines", n_machines, 1)
    check_positive("shape", shape)
    check_positive("frailty_variance", frailty_variance, or_zero=True)
    check_positive("gaps", gaps, or_zero=True)
    if gaps >= 1:
        raise ValueError(f"gaps is a chance, and must be below 1; got {gaps!r}.")
    beta = check_coef(coef, 2)
    rng = as_generator(random_state)
    n = n_machines

    is_used = rng.integers(2, size=n) == 1
    entry = np.where(is_used, rng.integers(1, 13, n) / 4, 0)
    length = rng.integers(1, 5, (n, MOST_INSPECTIONS)) / 4
    is_seen = np.arange(MOST_INSPECTIONS) < rng.integers(4, MOST_INSPECTIONS + 1, (n, 1))
    is_seen[:, 1:] &= rng.random((n, MOST_INSPECTIONS - 1)) >= gaps
    machine = np.nonzero(is_seen)[0]
    time = (entry[:, None] + length.cumsum(axis=1))[is_seen]
    since = time - length[is_seen]

    load = rng.random(len(time))
    use = rng.uniform(0.25, 1, len(time))
    columns = {"load": load, "upgraded": rng.integers(2, size=n)[machine]}
    X = pd.DataFrame(columns, index=pd.Index(machine, name="machine"))
    mean = use * np.exp(X.to_numpy() @ beta) * (time**shape - since**shape)
    count = rng.poisson(mean * gamma_frailty(rng, frailty_variance, n)[machine])
    return X, make_intervals(machine, since, time, count, exposure=use)
