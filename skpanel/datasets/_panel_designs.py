"""Simulates the panel counts of papers on two-sample tests, accelerated means and joint models."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._utils.parallel import as_generator
from .._utils.params import check_choice, check_count, check_positive
from .._utils.typing import Floats, Ints, Records, Seed
from ..data._flat_table import Panel
from ..data._y_subjects import to_records
from ._simulation import check_coef, gamma_frailty, named, schedule, with_poisson_counts


def make_two_sample(
    n_per_group: int = 100,
    *,
    effect: float = 0.0,
    case: str = "I",
    frailty_variance: float = 0.0,
    n_groups: int = 2,
    random_state: Seed = None,
) -> tuple[pd.DataFrame, Records]:
    """Simulate section 4 of Park, Sun and Zhao (2007).

    A subject has from 1 to c visits, at distinct times among 1, ..., c.

    Parameters
    ----------
    n_per_group : int, default=100
        The size of each group.
    effect : float, default=0.0
        The last group's mean is t exp(effect).
    case : {"I", "II"}, default="I"
        In case I, c = 10 and the other groups have mean t. In case II, c = 40 and they have mean
        5.5 √t, so that the curves cross.
    frailty_variance : float, default=0.0
        The variance of a gamma frailty: 0 for Poisson processes, 0.25 for the paper's mixed ones.
    n_groups : int, default=2
        The number of groups.
    random_state : int, RandomState or Generator, optional
        The seed.

    Returns
    -------
    X : DataFrame
        One column, ``group``, numbered from 0.
    y : structured ndarray
        The panel counts.

    Examples
    --------
    >>> from skpanel.datasets import make_two_sample
    >>> X, y = make_two_sample(2, random_state=0)
    >>> X["group"].tolist()
    [0, 0, 1, 1]
    """
    check_count("n_per_group", n_per_group, 1)
    check_count("n_groups", n_groups, 1)
    check_choice("case", case, ("I", "II"))
    check_positive("frailty_variance", frailty_variance, or_zero=True)
    rng = as_generator(random_state)
    n = n_per_group * n_groups
    c = 10 if case == "I" else 40
    group = np.repeat(np.arange(n_groups), n_per_group)
    n_visits = rng.integers(1, c + 1, n)
    attended = rng.permuted(np.arange(c) < n_visits[:, None], axis=1)
    visits = schedule(n_visits, lambda _: np.nonzero(attended)[1] + 1.0, None)
    t = visits.time
    is_last = group[visits.subject] == n_groups - 1
    mean = np.where(is_last, t * np.exp(effect), t if case == "I" else 5.5 * np.sqrt(t))
    mean *= gamma_frailty(rng, frailty_variance, n)[visits.subject]
    return pd.DataFrame({"group": group}), with_poisson_counts(visits, mean, rng)


def make_accelerated_mean(
    n_subjects: int = 100,
    *,
    case: str = "I",
    frailty: str = "gamma",
    coef: ArrayLike = (-1.0, -1.0),
    random_state: Seed = None,
) -> tuple[pd.DataFrame, Records]:
    """Simulate section 3 of Chiou, Xu, Yan and Huang (2018).

    Subjects with a frailty above 1 have up to eight visits, at exponential times with mean 2,
    truncated at 10. The others have up to six, uniform on (0, 10).

    Parameters
    ----------
    n_subjects : int, default=100
        The number of subjects.
    case : {"I", "II", "III", "IV"}, default="I"
        The baseline mean is 2t in cases I and III, and t² in II and IV. Events are Poisson in I
        and II. In III and IV they are a stationary renewal process with uniform gaps, on the
        scale of the subject's mean.
    frailty : {"gamma", "uniform"}, default="gamma"
        Gamma with mean 1 and variance 0.5, or uniform on (0, 2).
    coef : array-like of shape (2,), default=(−1, −1)
        The true coefficients of a Bernoulli and a uniform covariate.
    random_state : int, RandomState or Generator, optional
        The seed.

    Returns
    -------
    X : DataFrame
        The covariates.
    y : structured ndarray
        The panel counts.

    Examples
    --------
    >>> from skpanel.datasets import make_accelerated_mean
    >>> X, y = make_accelerated_mean(50, case="III", frailty="uniform", random_state=0)
    >>> X.shape
    (50, 2)
    """
    check_count("n_subjects", n_subjects, 1)
    check_choice("case", case, ("I", "II", "III", "IV"))
    check_choice("frailty", frailty, ("gamma", "uniform"))
    rng = as_generator(random_state)
    n = n_subjects
    X = np.column_stack([rng.integers(0, 2, n), rng.random(n)])
    latent = gamma_frailty(rng, 0.5, n) if frailty == "gamma" else rng.uniform(0, 2, n)

    def draw(subject: Ints) -> Floats:
        u = 1 - rng.random(len(subject))
        return np.where(latent[subject] > 1, -2 * np.log1p(u * np.expm1(-5)), 10 * u)

    visits = schedule(rng.integers(1, np.where(latent > 1, 9, 7)), draw, None)
    clock = visits.time * np.exp(X @ check_coef(coef, 2))[visits.subject]
    mean = latent[visits.subject] * (2 * clock if case in ("I", "III") else clock**2)
    counts = with_poisson_counts if case in ("I", "II") else _with_renewal_counts
    return named(X), counts(visits, mean, rng)


def make_joint(
    n_subjects: int = 200,
    *,
    coef: ArrayLike = 0.5,
    visit_coef: float = 0.5,
    terminal_coef: float = 0.5,
    dependence: tuple[float, float] = (1.0, 1.0),
    frailty_variance: float = 0.5,
    covariate: str = "binary",
    random_state: Seed = None,
) -> tuple[pd.DataFrame, Records]:
    """Simulate section 5 of Zhou, Zhang, Sun and Sun (2017).

    Death has the baseline hazard 1/4, and censoring is uniform on (2, 10) and ends by 6. Visits
    and events are Poisson processes whose rates share the death time's error ε.

    Parameters
    ----------
    n_subjects : int, default=200
        The number of subjects.
    coef : float or array-like, default=0.5
        The effect β of the covariate on the events. A sequence gives the coefficients of x, x², and
        so on; X still holds x alone.
    visit_coef, terminal_coef : float, default=0.5
        Its effects γ on the rate of visits, and η on the hazard of death.
    dependence : pair of float, default=(1, 1)
        (φ₁, φ₂): events are multiplied by exp(φ₁ ε / 5), and visits by exp(−φ₂ ε / 5).
    frailty_variance : float, default=0.5
        The variance of a further gamma frailty of the events, which the paper does not state.
    covariate : {"binary", "uniform"}, default="binary"
        Bernoulli with mean 1/2, as in the paper, or uniform on (−1, 1).
    random_state : int, RandomState or Generator, optional
        The seed.

    Returns
    -------
    X : DataFrame
        One covariate.
    y : structured ndarray
        The panel counts, with follow-up times and deaths. Some subjects have no visits.

    Examples
    --------
    >>> from skpanel.datasets import make_joint
    >>> X, y = make_joint(5000, random_state=0)
    >>> print(y["terminal"].mean().round(1))
    0.8
    """
    check_count("n_subjects", n_subjects, 1)
    check_choice("covariate", covariate, ("binary", "uniform"))
    check_positive("frailty_variance", frailty_variance, or_zero=True)
    rng = as_generator(random_state)
    n = n_subjects
    x = rng.integers(0, 2, n).astype(float) if covariate == "binary" else rng.uniform(-1, 1, n)
    error = -rng.gumbel(size=n)
    death = 4 * np.exp(error - terminal_coef * x)
    censoring = np.minimum(rng.uniform(2, 10, n), 6)
    end = np.minimum(death, censoring)
    visit_rate = rng.uniform(0.5, 1.5, n) * np.exp(visit_coef * x - dependence[1] * error / 5)
    visits = schedule(
        rng.poisson(visit_rate * end), lambda i: end[i] * (1 - rng.random(len(i))), end
    )
    index = x * np.polynomial.polynomial.polyval(x, check_coef(coef))
    rate = gamma_frailty(rng, frailty_variance, n) * np.exp(index + dependence[0] * error / 5)
    visits = replace(visits, terminal=death <= censoring)
    return named(x[:, None]), with_poisson_counts(visits, rate[visits.subject] * visits.time, rng)


def _with_renewal_counts(visits: Panel, mean: Floats, rng: np.random.Generator) -> Records:
    """Draw a y for these visits from a renewal process with this cumulative `mean` at each visit.

    On the scale of the mean, the gaps between events are uniform on (0, 2). The time to the first
    event has the stationary distribution, so that the mean is exact.
    """
    event = 2 - 2 * np.sqrt(rng.random(len(visits)))
    total = np.zeros(len(mean))
    open_visits = np.arange(len(mean))
    while len(open_visits):
        open_visits = open_visits[event[visits.subject[open_visits]] <= mean[open_visits]]
        total[open_visits] += 1
        waiting = np.unique(visits.subject[open_visits])
        event[waiting] += rng.uniform(0, 2, len(waiting))
    return to_records(replace(visits, count=total - visits.at_previous_visit(total)))
