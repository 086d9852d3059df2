"""The hyperplanes of coefficients at which the rank objective can jump, whatever the weights."""

from dataclasses import dataclass

import numpy as np

from ..._utils.arrays import safe_ratio
from ..._utils.typing import Floats, Ints

# Normals that differ by less than this differ only by rounding.
SAME = 1e-12


@dataclass(frozen=True, eq=False)
class Walls:
    """The hyperplanes of coefficients on which two covariate rows have equal linear predictors.

    Each is called a wall, and is listed once, with the pairs of rows that it ties. Pairs whose
    differences in the covariates are parallel share one wall.
    """

    normals: Floats  # of unit length; (n_walls, p)
    # For each pair: the number of its wall, and which of its units has the higher and the lower
    # index on the side that the wall's normal points to.
    wall_of: Ints
    above: Ints
    below: Ints

    @classmethod
    def between(cls, Z: Floats) -> "Walls":
        """Find, for all pairs of rows of `Z`, the hyperplanes of coefficients that tie them."""
        # Any two vectors in general position serve: one orients the normals, and one sorts them.
        upwards, sideways = np.sin(np.arange(1, 2 * Z.shape[1] + 1) ** 2).reshape(2, -1)
        order = np.argsort(Z @ upwards)
        lower, higher = np.triu_indices(len(Z), 1)
        above, below = order[higher], order[lower]
        normals = unit_rows(Z.take(above, axis=0) - Z.take(below, axis=0))

        order = np.argsort(normals @ sideways)
        normals = normals.take(order, axis=0)
        change = np.diff(normals, axis=0)
        is_new = np.append(True, np.einsum("ij,ij->i", change, change) > SAME**2)
        wall_of = np.cumsum(is_new, dtype=np.intp) - 1
        return cls(normals[is_new], wall_of, above[order], below[order])


def unit_rows(rows: Floats) -> Floats:
    """Scale each row to unit length. A row of zeros is left as it is."""
    return rows * safe_ratio(1, np.sqrt(np.einsum("ij,ij->i", rows, rows)))[:, None]
