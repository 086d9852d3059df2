"""A joint frailty model's posterior frailties, by plain quadrature from its public predictions."""

import numpy as np
from scipy import integrate, optimize, stats


def expectation(function, variance):
    """The mean of a function of a gamma frailty."""
    density = stats.gamma(1 / variance, scale=variance).pdf
    log_u = np.linspace(-40, 5, 3001)
    u = np.exp(log_u)
    return integrate.trapezoid(function(u) * density(u) * u, log_u)


def hazard_by(model, x, time):
    """The cumulative hazard at a frailty of 1 that gives the model's chance of survival."""
    alive = model.predict_survival(x, [time]).item()
    power, variance = model.frailty_power_, model.frailty_variance_

    def excess(hazard):
        return expectation(lambda u: np.exp(-hazard * u**power), variance) - alive

    return optimize.brentq(excess, 0, 100)


def mean_frailty(model, hazard, died=False, count=0, mean=0):
    """The mean frailty of those with this hazard and fate, and this count of the expected mean."""
    power, variance = model.frailty_power_, model.frailty_variance_

    def likelihood(u):
        return u ** (count + power * died) * np.exp(-u * mean - hazard * u**power)

    return expectation(lambda u: u * likelihood(u), variance) / expectation(likelihood, variance)
