"""Numerical pieces that several model families share."""
