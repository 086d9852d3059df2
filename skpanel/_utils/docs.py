"""Descriptions of parameters and attributes that many docstrings share.

`documented` copies them into each docstring, so that each page of the manual stands alone.
"""

import re
from textwrap import indent
from typing import TypeVar

Documented = TypeVar("Documented")

TEXTS = {
    "X": """X : array-like of shape (n_subjects, n_features)
    Covariates, as the model takes them.""",
    "y": """y : structured ndarray of shape (n_subjects,)
    The visits and counts, as from :func:`~skpanel.panel_from_frame`.""",
    "either_y": """y : structured ndarray
    The visits and counts, with a record for each row of X: as from
    :func:`~skpanel.panel_from_frame` or :func:`~skpanel.intervals_from_frame`.""",
    "model": """model : fitted estimator
    A model, or any nesting of pipelines, searches, selectors and resamplers around one.""",
    "confidence": """confidence : float, default=0.95
    The level of the intervals.""",
    "exponentiate": """exponentiate : bool, default=False
    Give ``coef`` and the interval as ratios. ``std_error`` stays on the log scale.""",
    "interval": """interval : {"auto", "test", "normal", "percentile"}, default="auto"
    "test", for a rank model only, gives the values that its score test accepts. "normal" is the
    estimate plus and minus a t quantile times the standard error, and "percentile" takes quantiles
    of the resampled coefficients. "auto" is "test" for a rank model, and "normal" for any other.
    The p-values do not depend on this.""",
    "times": """times : array-like of shape (n_times,) or (n_subjects, n_times)
    Times since entry, or a row of them for each subject. Durations count in days. A step or
    spline baseline stays at its last value past the last visit of the study, with a warning.
    It warns too if all subjects entered late, since it then counts from the first entry.
interpolate : bool, default=False
    Join a step baseline's values at the visit times by straight lines. Without this, a time
    inside a wide gap between visits gives a warning.
stratum : label or array-like of shape (n_subjects,), optional
    The stratum whose baseline is used, if the model has several. For several types of event, a
    pipeline takes it from the column ``type`` of X.""",
    "small_sample": """small_sample : bool, default=True
    Correct the standard errors for leverage, and refer to t distributions. False gives the plain
    sandwich with the normal distribution, as other software prints it.""",
    "weight_type": """weight_type : {"frequency", "probability"}, default="frequency"
    What `sample_weight` holds: numbers of identical subjects, or inverse probabilities of being
    sampled, whose scale changes nothing.""",
    "newton": """max_iter : int, default=100
    The greatest number of Newton steps.
tol : float
    The fit has converged when a step moves the standardised coefficients by less than this.""",
    "knots": """n_knots : int, optional
    The spline's number of interior knots. By default ceil(K^(1/3)) + 1 for K distinct visit
    times, and at most K − 3.
knots : {"quantile", "uniform"}, default="quantile"
    Put the knots at quantiles of the distinct visit times, or space them evenly.""",
    "baseline": """baseline : {"step", "spline", "constant", "power", "exponential"}, default="step"
    A step function that may jump at any visit time; a monotone cubic spline; a constant rate; the
    mean scale × t^shape, the Crow–AMSAA model; or the rate scale × exp(growth × t). Only the last
    three can be extrapolated past the last visit.""",
    "likelihood": """log_likelihood_ : float
    The log-likelihood at its maximum, including all its constant terms.
aic_ : float
    Akaike's criterion. Each jump of a step baseline counts as a parameter. If the counts are not
    whole numbers, this and the log-likelihood depend on their unit, and a warning says so.
scale_, shape_, shape_std_error_ : float
    For a constant or power baseline: the mean at X = 0 is ``scale_ * t**shape_``.
growth_, growth_std_error_ : float
    For an exponential baseline: the rate at X = 0 is ``scale_ * exp(growth_ * t)``.
knots_ : ndarray
    The interior knots of a spline baseline.
strata_ : ndarray
    The strata, if there are several. The baseline's attributes then have an entry for each.""",
    "ratios": """coef_ : ndarray of shape (n_features,)
    Logarithms of mean ratios. A column of an interaction that only repeats the baseline, such as
    the type of event in ``arm * type``, has 0 here and no row in `summary`.
covariance_ : ndarray of shape (n_features, n_features)
    Their robust covariance, which allows for every other estimated part of the model.
std_errors_ : ndarray of shape (n_features,)
    Their standard errors.
df_ : ndarray of shape (n_features,)
    The degrees of freedom of each one's t distribution; infinite for the normal distribution.""",
    "fitted": """n_iter_ : int
    The number of iterations.
converged_ : bool
    Whether the fit converged to a finite estimate. If not, `fit` warns.
n_features_in_ : int
    The number of columns of X.
feature_names_in_ : ndarray of shape (n_features,)
    Their names, if X had any.""",
    "running": """n_jobs : int, optional
    The number of joblib workers; -1 for all cores.
random_state : int, RandomState or Generator, optional
    One seed gives the same result for any `n_jobs` and any joblib backend.
verbose : int, default=0
    If positive, show a progress bar on standard error.""",
    "n_resamples": """n_resamples : int, default=200
    The number of resamples.""",
    "resampled": """estimator_ : estimator
    The estimator fitted to all the data.
coef_ : ndarray of shape (n_features,)
    Its coefficients.
coef_samples_ : ndarray of shape (n_samples, n_features)
    The coefficients in each resample that did not fail.
covariance_ : ndarray of shape (n_features, n_features)
    Their covariance, corrected for leverage in a model of ratios.
std_errors_ : ndarray of shape (n_features,)
    The standard errors, which are the square roots of its diagonal.
df_ : ndarray of shape (n_features,)
    The degrees of freedom of each one's t distribution.
n_failed_ : int
    The number of resamples that raised an error or did not converge. If any did, `fit` warns; if
    more than half did, it raises an error.""",
    "rank_search": """solver : {"auto", "coordinate"}, default="auto"
    "auto" finds the global maximum for one covariate, and for two with up to 5,000 distinct
    covariate rows. Otherwise it runs exact line searches from many starts, in linear memory.
    "coordinate" is the algorithm of Liu, Yuan and Sun, which stops at a local maximum and takes
    at most 10,000 distinct rows.
smoothing : None, "auto" or float, default=None
    Replace each pair's indicator by a normal distribution function with this bandwidth, in
    standard deviations of the index. "auto" is 2 n^(−1/3), halved for as long as that shows a
    bias. The smoothed estimator is more efficient and has closed-form standard errors.
init : array-like of shape (n_features,), optional
    The coefficients from which "coordinate" starts (by default, equal standardised effects), or
    from which the smoothed objective is climbed. The default search adds them to its own starts.
max_iter : int, default=100
    The greatest number of cycles of line searches, or of Newton steps.""",
    "rank_fit": """objective_ : float
    The exact pair sum at `coef_`, divided by n² − n.
bandwidth_ : float or None
    The bandwidth used.
covariance_ : ndarray of shape (n_features, n_features)
    The sandwich covariance; only with `smoothing`.
std_errors_ : ndarray of shape (n_features,)
    The standard errors; only with `smoothing`.""",
    "forecast": """model : fitted estimator
    A model with a full likelihood, such as :class:`~skpanel.GammaFrailtyRegressor` or
    :class:`~skpanel.PoissonLikelihoodRegressor`, or any nesting of pipelines and searches around
    one.
X : array-like or None
    Covariates, of subjects in the fit or of new ones.
y : structured ndarray or None
    Their histories, in either layout; None for new subjects without visits. In the interval
    layout a subject keeps the exposure of its last row.
horizon : float or array-like of shape (n_subjects,)
    The length of the window. Only a constant, power or exponential baseline reaches past the data.
    A subject whose follow-up ended in a terminal event gets 0.
start : float or array-like of shape (n_subjects,), optional
    The time since entry at which the window opens; by default each subject's last visit. With
    `entry`, it may be a date on the calendar, or ``"last"`` for the latest visit of all.
ahead : DataFrame, optional
    Values that some columns of X will have, or the ``exposure``, with a row for each subject,
    indexed by id. For values that change within the window, such as a season's, index the rows by
    ``until``, the time from its opening up to which each holds; or by id and ``until``. By default
    a subject keeps the values of its last row.
confidence : float, default=0.9
    The level of the intervals.""",
    "parts": """part : {"count", "terminal", "visit", "all"}, default="count"
    Which coefficients to give, or all of them, indexed by part and feature. Those of the terminal
    event are the log hazard ratios of a :class:`~skpanel.JointFrailtyRegressor`. A
    :class:`~skpanel.MultiplierBootstrap` has those, and the coefficients of the visits too.""",
    "part": """part : {"count", "terminal", "visit"}, default="count"
    Which coefficients of a joint model to use, as in :func:`~skpanel.summary`.""",
    "frequencies": """sample_weight : array-like, optional
    For each row of X, the number of identical subjects that its subject stands for.""",
    "check_weights": """sample_weight : array-like, optional
    The weights that `fit` was given, if any.""",
    "fitted_data": """X, y : array-like
    The data that the model was fitted to, in either layout. X may have further columns.""",
    "as_in_fit": """groups, sample_weight : array-like, optional
    The clusters and the weights that `fit` was given, if any.""",
    "arms": """by : str
    The column of X that holds the arm. It must not change within a subject.
reference : label, optional
    The level to compare with. By default that of the model's coefficients, or else the first.""",
    "propensity": """propensity : classifier or pipeline, optional
    A model of which arm a subject is in, for arms that were not assigned at random. A copy is
    fitted to `by` from the other columns of X, at each subject's first row, and each subject is
    weighted by the inverse chance of its own arm. The means are then right if either this or the
    calibrated model is. Poor overlap between the arms gives a warning.""",
    "multiplicity": """multiplicity : {None, "dunnett", "holm"}, default=None
    How to allow for comparing several levels with the reference. "dunnett" gives simultaneous
    intervals and adjusted p-values, and "holm" adjusts only the p-values. Each time and each type
    of event is a family of its own.""",
    "ax": """ax : matplotlib Axes, optional
    Where to draw.""",
}


def documented(public: Documented, more: dict[str, str] | None = None) -> Documented:
    """Replace each line such as ``{confidence}`` in the docstring by the text of that name."""
    if public.__doc__:
        fill = re.compile(r"^( *)\{(\w+)\}$", re.MULTILINE)
        texts = TEXTS | (more or {})
        public.__doc__ = fill.sub(lambda line: indent(texts[line[2]], line[1]), public.__doc__)
    return public
