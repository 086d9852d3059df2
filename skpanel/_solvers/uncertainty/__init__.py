"""Standard errors, degrees of freedom, intervals and tests, from each subject's influence.

A subject's *influence* is the derivative of an estimate in that subject's weight. A *unit* is what
is independent: a cluster if the study has clusters, and otherwise a subject. A unit's *term* is its
influence, scaled so that the terms' cross products add up to the sandwich covariance.
"""
