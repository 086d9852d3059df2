"""Eigenvalues and inverses of small symmetric matrices.

LAPACK is called directly, because NumPy's wrappers take longer than the work itself.
"""

import numpy as np
from scipy.linalg.lapack import dsyevd

from .typing import Floats


def eigen(matrix: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues in rising order, and their vectors as columns."""
    if matrix.size == 0:
        return np.empty(0), np.empty((0, 0))
    values, vectors, failure = dsyevd(matrix, lower=True)
    if failure:
        raise np.linalg.LinAlgError("Eigenvalues did not converge")
    return values, vectors


def pseudo_inverse(covariance: Floats, negligible: float) -> Floats:
    """The pseudo-inverse, in which eigenvalues below `negligible` times the largest count as 0."""
    values, vectors = eigen(covariance)
    kept = values > negligible * values[-1]
    vectors = vectors[:, kept]
    return vectors / values[kept] @ vectors.T
