"""How many starts and steps are given to the search of the unsmoothed rank objective."""

import math
from dataclasses import dataclass, replace

# The most units for which all pairs are held in memory: by the paper's coordinate ascent (1.3 GB),
# by the global search for two covariates (330 MB), and by the default search (8 MB).
COORDINATE_UNITS, SWEEP_UNITS, DENSE_UNITS = 10_000, 5_000, 1_000
# With at most this many units, and this many walls per unit, it is faster to try every wall at each
# step than to keep the units sorted.
WALL_UNITS, WALLS_PER_UNIT = 200, 14
# With this many units or more, the objective is so nearly smooth that a few short steps finish the
# climb.
MANY_UNITS = 20_000


@dataclass(frozen=True)
class Budget:
    """How many starts and steps are given to the search of the unsmoothed rank objective.

    The search is `Race` in _kernels/climb.pyx. It climbs from many starts by line searches, and
    drops the worse half of them after each round. The winner then takes last rounds until one of
    them gains nothing.
    """

    # The number of starts near the smoothed maximum, and the scale of the largest offset from it.
    near: int
    radius: float
    # The number of starts anywhere on the sphere. Their first steps may be as long as `WIDE`.
    far: int
    # The number of line searches for each start in the first round, and for the winner in each of
    # its last rounds.
    steps: int
    last_steps: int
    # The longest step along the sphere.
    longest_step: float
    # The search ends when a last round gains no more than this, in units of chi-square.
    negligible: float
    # When the matrix of pairs is not held, a pair's net weight is cached if the ranks of its units
    # are at most this far apart.
    band: int

    # A step this long turns the direction by 76 degrees.
    WIDE = 4.0
    # Each round drops the lower half of the starts; the rest take more steps, and shorter ones.
    MORE_STEPS, SHORTER = 1.3, 0.8

    @classmethod
    def of(cls, n_units: int, p: int, is_resample: bool) -> "Budget":
        """The search's settings for `n_units` distinct rows of `p` covariates."""
        # The exact maximum lies about this far from the smoothed one.
        scale = n_units ** (-2 / 3)
        is_large = n_units >= MANY_UNITS
        # Small studies have many peaks, and cheap steps. A resample's error averages out over the
        # resamples, so it gets few starts.
        starts = int(min(48, 4800 / n_units) / 5 if is_resample else min(64, 5600 / n_units))
        is_dense = n_units <= DENSE_UNITS
        return cls(
            near=max(starts, 1),
            radius=5 * scale,
            # With few units, the highest peak need not be near the smoothed one.
            far=int(starts * min(0.25, 12 / n_units)),
            steps=3 * p,
            last_steps=p * (5 if is_dense else 1 if is_large or is_resample else 2),
            # A step costs the pairs that it reorders, about its length × n_units for each unit.
            longest_step=min(3 * scale, (3 if is_large else 25) / n_units),
            # With many units there is always some tiny gain left, so it must be ignored.
            negligible=0 if is_dense else 1e-3 if is_large else 1e-4,
            band=8 if is_large else 96,
        )

    @classmethod
    def among_walls(cls, n_walls: int, n_units: int, p: int, is_resample: bool) -> "Budget":
        """The search's settings for discrete covariates, where the objective has few jumps.

        It jumps at `n_walls` hyperplanes, on each of which some of the `n_units` distinct covariate
        rows tie. Long steps are then cheap, and replace many starts.
        """
        usual = cls.of(n_units, p, is_resample)
        starts = math.ceil(math.sqrt(n_walls) / 3) * (1 if is_resample else 8)
        return replace(
            usual,
            near=min(starts, usual.near),
            radius=usual.radius / 2,
            far=0 if starts < usual.near and is_resample else usual.far,
            longest_step=min(cls.WIDE, max(300 / n_walls, usual.longest_step)),
        )
