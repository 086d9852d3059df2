"""Simulations and timings that are too slow for the tests. See doc/evidence.rst and speed.rst."""
