"""The search for the direction that maximises the pair sum. rank/__init__.py defines the terms.

Each module imports only from those that are listed after it.

==============  ================================================================================
maximum.py      the three ways to fit: exactly, by the paper's coordinate ascent, and smoothly
exact.py        the maximisers of the exact pair sum
rough_peak.py   a quick approximation to the smoothed maximum, where the exact search starts
smoothed.py     the smoothed objective, its maximum, and each subject's influence on that
landscape.py    a study prepared for the search: its units, whitened covariates and pair weights
budget.py       how many starts and steps the exact search is given
walls.py        the list of walls, which speeds up the search when the covariates are discrete
==============  ================================================================================
"""
