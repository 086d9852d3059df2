"""The terminal event, such as death, in a joint frailty model. See doc/methods/deaths.rst.

A subject with the frailty u has the hazard of death u^γ h(t) exp(x'η).

integrals.py  a subject's likelihood, integrated over its frailty, with its derivatives
hazard.py     the data of the deaths, and each subject's cumulative hazard with its derivatives
mortality.py  what a fitted model keeps of all this, to predict from
fates.py      what subjects' deaths or survival say of their frailties, under a fitted model
power.py      when the power cannot be estimated, and is held
errors.py     the standard errors of the hazard ratios and of the power

The factor that gives them to the climb is in ../factors/joint.py. Beyond the symbols of
../__init__.py, these files use:

======  ===============  ==============================================================
symbol  name             meaning
======  ===============  ==============================================================
d       died             1 if a subject's follow-up ended in death, and otherwise 0
H       hazard           its cumulative hazard of death, at a frailty of 1
γ       power            the power of the frailty that multiplies the hazard
ψ       point            the hazard's parameters: η for whitened covariates, then log h
======  ===============  ==============================================================
"""
