"""Rank estimators, which maximise a weighted count of correctly ordered pairs."""
