"""The joint model of counts, visits and a terminal event, of Zhou, Zhang, Sun and Sun (2017).

Equation numbers are the paper's, and the manual's page is doc/methods/joint.rst. β, γ and η are the
effects on the counts, on the visits and on the terminal event. A *pattern* is a distinct row of
covariates. Its *peers* at a time are the subjects that it is compared with then, who form its
comparison set.

`_regressor.py` has the estimator and `_peers.py` its estimating equations. `_multiplier.py` and
`_supremum.py` serve the standard errors and the test of lack of fit.
"""
