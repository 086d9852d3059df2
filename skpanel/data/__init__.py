"""Targets, tables and files, and the flat layout that the estimators work on."""
