"""The supremum over the covariates in the test of lack of fit."""

import numpy as np

from .._utils.typing import Floats

# Patterns are compared with each other in blocks of about this many pairs.
BLOCK_PAIRS = 1_000_000


def largest_over_x(X: Floats, residuals: Floats) -> Floats:
    """At each time, the largest absolute sum of residuals over covariate rows that are at most x.

    A row is at most x if it is so in every column, and x runs over the rows of X. X holds the
    distinct covariate rows in lexical order, and `residuals` is (len(X), n_times).
    """
    if X.shape[1] == 1:
        return np.abs(np.cumsum(residuals, axis=0)).max(axis=0)
    largest = np.zeros(residuals.shape[1])
    for rows in np.array_split(X, len(X) ** 2 // BLOCK_PAIRS + 1):
        below = np.ones((len(rows), len(X)), dtype=bool)
        for column, bound in zip(X.T, rows.T, strict=True):
            below &= column <= bound[:, None]
        largest = np.maximum(largest, np.abs(below @ residuals).max(axis=0, initial=0))
    return largest
