"""Mean functions without covariates, and tests that compare groups."""
