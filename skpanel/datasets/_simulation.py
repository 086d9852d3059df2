"""Helpers that the simulators share, to draw visit times, Poisson counts and gamma frailties."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._utils.arrays import offsets_of
from .._utils.typing import Floats, Ints, Records
from ..data._flat_table import Panel
from ..data._y_subjects import to_records


def schedule(n_visits: Ints, draw: Callable[[Ints], Floats], follow_up: Floats | None) -> Panel:
    """A table of visits whose counts are all 0, with `n_visits` drawn for each subject.

    `draw` is given the subject of each visit, and returns its time. Tied visits become one.
    """
    n = len(n_visits)
    subject = np.repeat(np.arange(n, dtype=np.intp), n_visits)
    time = draw(subject)
    time = time[np.lexsort((time, subject))]
    new = (np.diff(time, prepend=0) != 0) | (np.diff(subject, prepend=-1) != 0)
    offsets = offsets_of(np.bincount(subject[new], minlength=n))
    panel = Panel(offsets, time[new], np.zeros(new.sum()), np.zeros(n), np.zeros(n, dtype=bool))
    return replace(panel, follow_up=panel.last_visit if follow_up is None else follow_up)


def with_poisson_counts(visits: Panel, mean: Floats, rng: np.random.Generator) -> Records:
    """A target with the counts of a Poisson process that has this cumulative mean at each visit."""
    count = rng.poisson(mean - visits.at_previous_visit(mean))
    return to_records(replace(visits, count=count.astype(float)))


def check_coef(coef: ArrayLike, size: int | None = None) -> Floats:
    values = np.atleast_1d(np.asarray(coef, dtype=float))
    if values.ndim != 1 or not np.isfinite(values).all() or len(values) != (size or len(values)):
        raise ValueError(f"coef must be {size or 'a sequence of'} finite numbers; got {coef!r}.")
    return values


def named(X: Floats) -> pd.DataFrame:
    """X as a frame, with the columns x1, x2, ..."""
    return pd.DataFrame(X, columns=[f"x{k + 1}" for k in range(X.shape[1])])


def gamma_frailty(rng: np.random.Generator, variance: float, n: int) -> Floats:
    """Draw `n` gamma frailties with mean 1 and this variance. A variance of 0 gives ones."""
    return rng.gamma(1 / variance, variance, n) if variance else np.ones(n)
