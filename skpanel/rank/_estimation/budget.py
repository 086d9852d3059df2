"""How hard the search for the exact maximum tries, and why."""

import math
from dataclasses import dataclass, replace

# The most distinct covariate rows, or units, for which all pairs are held: by the paper's
# algorithm (1.3 GB), by the sweep of the circle (330 MB), and by the search (8 MB).
COORDINATE_UNITS, SWEEP_UNITS, DENSE_UNITS = 10_000, 5_000, 1_000
# Up to this many units, and walls for each, it is faster to try every wall at each step than to
# keep the units in order.
WALL_UNITS, WALLS_PER_UNIT = 200, 14
# Past this many, the objective is so nearly smooth that a few short steps finish the climb.
MANY_UNITS = 20_000


@dataclass(frozen=True)
class Budget:
    # Starts near the smoothed maximum, and the distance of the furthest from it.
    near: int
    radius: float
    # Starts anywhere on the sphere, which first take steps as long as `WIDE`.
    far: int
    # The line searches of each start in the first round; and of the winner, in each last round.
    steps: int
    last_steps: int
    # The longest step along the sphere.
    longest_step: float
    # A last round may gain this many units of chi-square, and still count as none.
    negligible: float
    # Without the matrix of pairs, how far apart two units may rank and have their weight kept.
    band: int

    # A step this long turns the direction by 76 degrees.
    WIDE = 4.0
    # Each round drops the lower half of the starts; the rest take more steps, and shorter ones.
    MORE_STEPS, SHORTER = 1.3, 0.8

    @classmethod
    def of(cls, n_units: int, p: int, is_resample: bool) -> "Budget":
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
            # With many units some gain is always left.
            negligible=0 if is_dense else 1e-3 if is_large else 1e-4,
            band=8 if is_large else 96,
        )

    @classmethod
    def among_walls(cls, n_walls: int, n_units: int, p: int, is_resample: bool) -> "Budget":
        """With few walls, long steps are cheap, and do the work of many starts."""
        usual = cls.of(n_units, p, is_resample)
        starts = math.ceil(math.sqrt(n_walls) / 3) * (1 if is_resample else 8)
        return replace(
            usual,
            near=min(starts, usual.near),
            radius=usual.radius / 2,
            far=0 if starts < usual.near and is_resample else usual.far,
            longest_step=min(cls.WIDE, max(300 / n_walls, usual.longest_step)),
        )
