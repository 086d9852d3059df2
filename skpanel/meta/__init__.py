"""Estimators that wrap another: to calibrate it, learn with it, select or impute for it."""
