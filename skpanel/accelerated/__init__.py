"""The accelerated mean model, in which covariates make time run faster or slower.

`_regressor.py` has the estimator, `_equation.py` its estimating equation, and `_spectral.py` the
solver for that. The manual's page is doc/methods/accelerated.rst.
"""
