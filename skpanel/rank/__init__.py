"""Rank estimators, which maximise a weighted count of correctly ordered pairs of subjects.

The manual's pages are doc/methods/weighted_rank.rst and rank_correlation.rst. Read `_base.py`
first. Each entry of this map imports only from entries that are listed after it.

================  ==============================================================================
_weighted.py      WeightedRankRegressor, for panel counts
_correlation.py   RankCorrelationRegressor, for a numeric or censored response
_base.py          the parameters, the fit and the summary that those two share
_assumptions.py   the tests of what the weighted model assumes about visits and drop-out
_cautions.py      the warnings that the data do not determine the coefficients
_inference/       the rank score test and the confidence intervals
_estimation/      the search for the coefficients that maximise the count
================  ==============================================================================

These words are used throughout:

index
    A subject's linear predictor, s = x'β.
direction
    The coefficients up to a positive factor, which is all that the order of the indices can
    identify. The solvers hold it as `beta`, a unit vector of coefficients for the whitened
    covariates Z. `coef` is the same direction for the user's covariates X.
anchor
    The column whose coefficient is scaled to +1 or −1, so that the others are ratios to it.
pair weight
    Y_ij, which is earned if subject i has a higher index than j. The *net* weight is Y_ij − Y_ji.
    A `Sweep` of _solvers/pairs.py lists all the pair weights in linear space.
pair sum
    The objective, which is the total of the pair weights that a direction earns. It is a step
    function of the direction. The *smoothed* objective puts a normal distribution function, whose
    scale is the *bandwidth*, in the place of each step.
unit
    A distinct row of covariates. Its subjects tie in every direction, so they are merged.
wall, cell
    A wall is the set of directions in which two units tie. The walls cut the sphere of directions
    into cells, and the pair sum is constant in each cell.
"""
