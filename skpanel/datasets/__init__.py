"""Simulators for the papers' designs, and real trials."""

from ._processes import make_accelerated_mean, make_joint, make_two_sample
from ._rank import make_monotone_index, make_transformation
from ._trials import load_bladder, load_epilepsy

__all__ = [
    "load_bladder",
    "load_epilepsy",
    "make_accelerated_mean",
    "make_joint",
    "make_monotone_index",
    "make_transformation",
    "make_two_sample",
]
