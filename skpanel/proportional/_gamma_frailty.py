"""The negative binomial likelihood, which is the Poisson likelihood with a gamma frailty."""

from .._solvers.likelihood.factors.gamma import GammaLaw
from .._utils.docs import documented
from ._frailty_likelihood import FrailtyRegressor


@documented
class GammaFrailtyRegressor(FrailtyRegressor):
    """Proportional means with a gamma frailty: the negative binomial likelihood.

    Each subject's rate is multiplied by an unobserved factor of mean 1. Where subjects differ much,
    this is more efficient than :class:`PoissonLikelihoodRegressor`, and it can
    :func:`forecast` from a subject's own history. It takes both layouts, and X may be None.

    Parameters
    ----------
    {baseline}
    {knots}
    robust : bool, default=True
        Take the standard errors from the sandwich, which needs neither a gamma frailty nor Poisson
        counts. False takes them from the model, with the normal law.
    shared_frailty : bool, default=True
        With several types of event, whether one frailty multiplies all of a subject's rates. False
        gives each type its own frailty and variance. The robust standard errors are still by
        subject, so they allow for any link between the types. A forecast is of all types together,
        and learns from the subject's total.
    {newton}
    {small_sample}
    {weight_type}

    Attributes
    ----------
    {ratios}
    frailty_variance_ : float or ndarray of shape (n_types,)
        The variance of the factor; 0, with the Poisson fit, if the data are not overdispersed.
        With ``shared_frailty=False``, there is one for each type of event.
    frailty_p_value_ : float
        The likelihood ratio test that no variance is above 0. For one variance, it refers to half
        a chi-square on one degree of freedom.
    frailty_correlation_ : ndarray of shape (n_types, n_types)
        With ``shared_frailty=False``, the correlation between the types' frailties, by the method
        of moments. It is 0 for a type whose variance is 0.
    types_ : ndarray of shape (n_types,)
        With ``shared_frailty=False``, the types of event in the order of those attributes.
    {likelihood}
    {fitted}

    Examples
    --------
    >>> from skpanel import GammaFrailtyRegressor
    >>> from skpanel.datasets import load_bladder
    >>> X, y = load_bladder()
    >>> model = GammaFrailtyRegressor(baseline="power")
    >>> model = model.fit(X[["log_number", "thiotepa", "pyridoxine"]], y)
    >>> model.coef_.round(2), round(model.frailty_variance_, 2), round(model.shape_, 2)
    (array([ 0.85, -1.02,  0.06]), 2.88, 0.74)
    """

    _law = GammaLaw()
