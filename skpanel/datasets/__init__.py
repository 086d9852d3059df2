"""Simulators for the papers' designs, and real studies."""

from ._fleet import make_fleet
from ._processes import make_accelerated_mean, make_joint, make_two_sample
from ._rank import make_monotone_index, make_transformation
from ._trials import load_bladder, load_epilepsy, load_ships

__all__ = [
    "load_bladder",
    "load_epilepsy",
    "load_ships",
    "make_accelerated_mean",
    "make_fleet",
    "make_joint",
    "make_monotone_index",
    "make_transformation",
    "make_two_sample",
]
