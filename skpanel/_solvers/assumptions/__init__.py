"""Tests of a model's assumptions, and of whether a broken assumption moves a coefficient."""
