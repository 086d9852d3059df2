"""Simulates data for rank estimators, as in Liu, Yuan and Sun, and in Lin, Luo, Xie and Chen."""

from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from .._utils.parallel import as_generator
from .._utils.params import check_choice, check_count
from .._utils.typing import Floats, Ints, Records, Seed
from ..data._y_response import make_survival
from ._simulation import check_coef, named, schedule, with_poisson_counts


def make_monotone_index(
    n_subjects: int = 100,
    *,
    design: str = "a",
    link: str = "sqrt",
    coef: ArrayLike = (-(0.5**0.5), 0.5**0.5),
    random_state: Seed = None,
) -> tuple[pd.DataFrame, Records]:
    """Simulate section 3 of Liu, Yuan and Sun.

    Follow-up is uniform on (1, 10) and ends by 8, with three to six uniform visits. The latent
    variable Z is gamma with shape 2 and scale 2.

    Parameters
    ----------
    n_subjects : int, default=100
        The number of subjects.
    design : {"a", "b", "c", "d"}, default="a"
        With g = g(Z) and e = exp(X @ coef), the mean at time t is (a) t g e, (b) t (g + e + 1),
        (c) t (g + e) or (d) t g + e. Only (a) has proportional means.
    link : {"sqrt", "exp"}, default="sqrt"
        g(Z) is √Z or exp(−Z / 5).
    coef : array-like, default=(−1/√2, 1/√2)
        The true coefficients. The second covariate is exponential, and any others are normal.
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
    >>> from skpanel.datasets import make_monotone_index
    >>> X, y = make_monotone_index(50, design="b", random_state=0)
    >>> X.shape, y.shape
    ((50, 2), (50,))
    """
    check_count("n_subjects", n_subjects, 1)
    check_choice("design", design, ("a", "b", "c", "d"))
    check_choice("link", link, ("sqrt", "exp"))
    rng = as_generator(random_state)
    beta = check_coef(coef)
    n = n_subjects
    X = rng.standard_normal((n, len(beta)))
    X[:, 1:2] = rng.standard_exponential((n, 1))
    latent = rng.gamma(2, 2, n)
    end = np.minimum(rng.uniform(1, 10, n), 8)
    visits = schedule(rng.integers(3, 7, n), lambda i: end[i] * (1 - rng.random(len(i))), end)
    t = visits.time
    g = (np.sqrt(latent) if link == "sqrt" else np.exp(-latent / 5))[visits.subject]
    e = np.exp(X @ beta)[visits.subject]
    mean = {"a": t * g * e, "b": t * (g + e + 1), "c": t * (g + e), "d": t * g + e}[design]
    return named(X), with_poisson_counts(visits, mean, rng)


def make_transformation(
    n_subjects: int = 200,
    *,
    error: str = "normal",
    random_effect: str = "normal",
    correlation: float = 0.2,
    censored: bool = False,
    cluster_size: int = 1,
    coef: ArrayLike = (1.0, -1.0, 1.0, 1.0),
    random_state: Seed = None,
) -> tuple[pd.DataFrame, Records, Ints]:
    """Simulate section 5 of Lin, Luo, Xie and Chen (2017).

    The logarithm of the response is linear in normal covariates, of which the first has mean 1
    and the last has a random effect with variance 1.

    Parameters
    ----------
    n_subjects : int, default=200
        The number of clusters.
    error : {"normal", "extreme_value"}, default="normal"
        The law of the error.
    random_effect : {"normal", "logistic", "gamma", "lognormal"}, default="normal"
        The law of the random effect. The last two are skewed, against the model's assumption.
    correlation : float, default=0.2
        The correlation of any two covariates, in [0, 1).
    censored : bool, default=False
        Censor 40% of the responses, at uniform times.
    cluster_size : int, default=1
        The number of rows that share one random effect.
    coef : array-like, default=(1, −1, 1, 1)
        The true coefficients; the last is the mean of the random effect.
    random_state : int, RandomState or Generator, optional
        The seed.

    Returns
    -------
    X : DataFrame
        The covariates, with `cluster_size` rows per subject.
    y : ndarray
        The responses; if `censored`, as from :func:`~skpanel.make_survival`.
    groups : ndarray
        The cluster of each row.

    Examples
    --------
    >>> from skpanel.datasets import make_transformation
    >>> X, y, groups = make_transformation(3, cluster_size=2, random_state=0)
    >>> X.shape, groups
    ((6, 4), array([0, 0, 1, 1, 2, 2]))
    """
    check_count("n_subjects", n_subjects, 1)
    check_count("cluster_size", cluster_size, 1)
    check_choice("error", error, ("normal", "extreme_value"))
    check_choice("random_effect", random_effect, ("normal", "logistic", "gamma", "lognormal"))
    if not 0 <= correlation < 1:
        raise ValueError(f"correlation must be in [0, 1); got {correlation!r}.")
    rng = as_generator(random_state)
    design = (tuple(check_coef(coef)), error, random_effect, correlation)
    groups = np.repeat(np.arange(n_subjects), cluster_size)
    X, time = _responses(rng, groups, *design)
    if not censored:
        return named(X), time, groups
    limit = _censoring_bound(*design) * rng.random(len(time))
    return named(X), make_survival(np.minimum(time, limit), time <= limit), groups


def _responses(
    rng: np.random.Generator,
    groups: Ints,
    coef: tuple[float, ...],
    error: str,
    law: str,
    correlation: float,
) -> tuple[Floats, Floats]:
    """Draw the covariates and uncensored responses, with a random effect for each cluster."""
    n = len(groups)
    n_clusters = groups[-1] + 1
    X = np.sqrt(1 - correlation) * rng.standard_normal((n, len(coef)))
    X += np.sqrt(correlation) * rng.standard_normal((n, 1))
    X[:, 0] += 1
    deviation = {
        "normal": lambda: rng.standard_normal(n_clusters),
        "logistic": lambda: rng.logistic(0, np.sqrt(3) / np.pi, n_clusters),
        "gamma": lambda: rng.standard_exponential(n_clusters) - 1,
        "lognormal": lambda: rng.lognormal(-np.log(2) / 2, np.sqrt(np.log(2)), n_clusters) - 1,
    }[law]()
    noise = rng.standard_normal(n) if error == "normal" else -rng.gumbel(size=n)
    return X, np.exp(np.minimum(X @ coef + deviation[groups] * X[:, -1] + noise, 700))


@cache
def _censoring_bound(coef: tuple[float, ...], error: str, law: str, correlation: float) -> float:
    """The bound τ for which censoring times that are uniform on (0, τ) censor 40% of responses."""
    rng = np.random.default_rng(0)
    _, time = _responses(rng, np.arange(100_000), coef, error, law, correlation)
    return np.exp(brentq(lambda x: np.minimum(time / np.exp(x), 1).mean() - 0.4, -50, 50))
