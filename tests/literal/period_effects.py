"""The variance that period effects give to a total, for a balanced panel and dense matrices."""

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import minimize_scalar


def variance_of_log_total(observed, expected, terms, future_terms, n_ahead, dispersion):
    """The variance of log(actual / forecast), and the number of contrasts that it rests on.

    `observed` and `expected` are the totals of the past periods. `terms` has the derivatives of
    their logarithms in the baseline's parameters, and `future_terms` has those of the forecast's.
    """
    n = len(observed)
    contrasts = null_space(terms.T).T
    r = contrasts @ (observed / expected - 1)
    weighted = terms.T * expected
    learnt = future_terms @ np.linalg.solve(weighted @ terms, weighted)
    error = np.r_[-learnt, np.full(n_ahead, 1 / n_ahead)]

    period = np.arange(1, n + n_ahead + 1)
    variances, likelihoods = [], []
    for K in (np.eye(len(period)), np.minimum.outer(period, period)):

        def deviance(v, K=K):
            covariance = contrasts @ (np.diag(dispersion / expected) + v * K[:n, :n]) @ contrasts.T
            return np.linalg.slogdet(covariance)[1] + r @ np.linalg.solve(covariance, r)

        best = minimize_scalar(deviance, bounds=(0, 0.2), options={"xatol": 1e-10})
        variances.append(best.x * error @ K @ error)
        likelihoods.append(-best.fun / 2)
    weights = np.exp(likelihoods - np.max(likelihoods))
    return np.average(variances, weights=weights), len(r)
