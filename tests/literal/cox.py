"""Cox's partial likelihood with Breslow's ties, as a loop over the deaths."""

import numpy as np
from scipy.optimize import minimize


def cox(start, stop, died, X, weight, stratum):
    def loss(coef):
        risk, total = weight * np.exp(X @ coef), 0.0
        for i in np.flatnonzero(died):
            at_risk = (start < stop[i]) & (stop[i] <= stop) & (stratum == stratum[i])
            total -= weight[i] * (X[i] @ coef - np.log(risk[at_risk].sum()))
        return total

    return minimize(loss, np.zeros(X.shape[1]), method="BFGS", jac="3-point", tol=1e-9).x
