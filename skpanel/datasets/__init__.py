"""Simulators for the papers' designs, and real trials."""

from ._rank import make_monotone_index, make_transformation

__all__ = ["make_monotone_index", "make_transformation"]
