"""Tests and confidence intervals for a direction. rank/__init__.py defines the terms.

A Wald test of a direction is invalid, and changes with the covariates' units, so the tests are
score tests and the default intervals invert them. Each module imports only from those that are
listed after it.

====================  ==========================================================================
score_test.py         ScoreTest, which a fitted model keeps and asks for tests and intervals
intervals.py          the search for the values of each coefficient that the test accepts
zero_tests.py         the test that one or more coefficients are 0
ratio_tests.py        the test that a coefficient has some other value
ratio_hypothesis.py   the set of directions in which a coefficient has a given value
pair_score.py         the score statistic, its variance and its degrees of freedom
fieller.py            Fieller's interval, an alternative that is made from standard errors
====================  ==========================================================================
"""
