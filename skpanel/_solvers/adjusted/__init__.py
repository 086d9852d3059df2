"""An arm's mean count, had all the subjects been in it. The manual's page is doc/methods/means.rst.

course.py       the subjects' time and their counts, in the form that the other files read
completed.py    each subject's count over a window, with what nobody saw filled in
predicted.py    what the model expects of each subject under one arm
calibration.py  the regression of those counts on the model's ordering of the subjects
calibrated.py   the multiples of the model's means that it gives, in an arm and in a subgroup
average.py      an arm's mean, by the model or calibrated, with its first-order changes
errors.py       from those changes to a covariance, in closed form

A *piece* is a stretch of a subject's time with one row of covariates, as `CovariateHistories`
makes them. A
*part* of a study is a choice of pieces, such as those of one type of event or of one subgroup.
"""
