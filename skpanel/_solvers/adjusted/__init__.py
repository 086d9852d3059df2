"""An arm's mean count, had all the subjects been in it. The manual's page is doc/methods/means.rst.

course.py       the subjects' time and their counts, in the form that the other files read
posterior.py    each subject's frailty, given its events and any death
completed.py    each subject's count over a window, with what nobody saw filled in
predicted.py    what the model expects of each subject under one arm
calibration.py  the regression of those counts on the model's ordering of the subjects
calibrated.py   the factors by which that regression corrects the model's means
average.py      an arm's mean, by the model or calibrated, with its derivatives
dependence.py   the derivatives of a quantity with respect to the fit
errors.py       the covariance of the means in closed form, from those derivatives

For the means that allow for death:

lives.py        the subjects' lives, and the time in them that no visit reported
censoring.py    the weights by which those who are followed stand for all who are alive
surviving.py    what a joint frailty model expects of each subject under one arm
living.py       an arm's mean events, deaths and time alive

A *piece* is a stretch of a subject's time with one row of covariates; `CovariateHistories`, in
trial/_covariate_histories.py, makes them. A *part* of a study is a choice of pieces, such as those
of one type of event or of one subgroup. A name such as ``in_count`` or ``in_log_offset`` holds the
derivatives of some quantity in (with respect to) the counts, or in the logarithms of the offsets.
"""
