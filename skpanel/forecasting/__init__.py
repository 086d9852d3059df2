"""Forecasts of each subject's events and of their total, and the checks of those forecasts."""
