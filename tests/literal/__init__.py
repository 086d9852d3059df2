"""Slow, literal transcriptions of the papers: the oracles for the fast code."""
