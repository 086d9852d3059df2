"""The kinds of baseline mean function that a likelihood can fit. See protocol.py first."""
