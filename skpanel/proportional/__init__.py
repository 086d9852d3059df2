"""Proportional means: the expected count is a baseline times exp(X @ coef)."""
