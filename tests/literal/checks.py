"""The cumulative residual processes of a power baseline, with loops and numerical derivatives."""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.stats import nbinom


class PowerCheck:
    """Every method gives a row of terms for each subject. Covariates have few distinct values."""

    def __init__(self, X, y, scale, shape, coef):
        self.X, self.y, self.theta = X, y, np.array([np.log(scale), shape, *coef])
        self.m = np.array([count.sum() for count in y["count"]])
        self.M = self.fitted(self.theta)

        def loss(v):
            return -nbinom.logpmf(self.m, 1 / v, 1 / (1 + v * self.M)).sum()

        self.v = minimize_scalar(loss, bounds=(0.01, 20), options={"xatol": 1e-9}).x

    def fitted(self, theta):
        last = np.array([time[-1] for time in self.y["time"]])
        return np.exp(theta[0] + self.X @ theta[2:]) * last ** theta[1]

    def between(self, theta):
        M = self.fitted(theta)
        return (self.m - M) / (1 + self.v * M)

    def so_far(self, theta, i):
        time, count = self.y["time"][i], self.y["count"][i]
        return np.cumsum(count) - self.m[i] * (time / time[-1]) ** theta[1]

    def mean_log_time(self, i):
        ends = np.append(0, self.y["time"][i])
        return np.diff([t * np.log(t) - t if t else 0 for t in ends]) / np.diff(ends)

    def equations(self, theta):
        within = [
            np.diff(self.so_far(theta, i), prepend=0) @ self.mean_log_time(i)
            for i in range(len(self.y))
        ]
        between = self.between(theta)
        return np.column_stack([between, self.X * between[:, None], within])

    def freed(self, terms):
        """Less what the estimating functions explain."""

        def slope(function):
            steps = 1e-6 * np.eye(len(self.theta))
            rises = [function(self.theta + h) - function(self.theta - h) for h in steps]
            return np.sum(rises, axis=1) / 2e-6

        error = self.equations(self.theta) @ np.linalg.inv(slope(self.equations))
        return terms(self.theta) - np.tensordot(error, slope(terms), 1)

    def leverage(self):
        A = np.column_stack([np.ones(len(self.X)), self.X])
        W = np.diag(self.M / (1 + self.v * self.M))
        return np.diag(A @ np.linalg.inv(A.T @ W @ A) @ A.T @ W)

    def form(self, k):
        """The integral of the cumulative residual up to each value's successor."""
        x, values = self.X[:, k], np.unique(self.X[:, k])
        spread = np.repeat(x, [len(time) for time in self.y["time"]]).std()
        hinge = np.maximum(np.append(values[1:], values[-1]) - x[:, None], 0) / spread
        return self.freed(lambda theta: hinge * self.between(theta)[:, None])

    def time(self, k, times):
        x, values = self.X[:, k], np.unique(self.X[:, k])[:-1]
        below = 1.0 * (x[:, None] <= values)
        below -= np.average(below, axis=0, weights=[len(time) for time in self.y["time"]])

        def terms(theta):
            found = np.zeros((len(x), len(times), len(values)))
            for i, visits in enumerate(self.y["time"]):
                steps = np.minimum(np.diff(self.mean_log_time(i)), 2)
                for j, step in enumerate(steps):
                    found[i] += (
                        np.outer(visits[j] <= times, below[i]) * self.so_far(theta, i)[j] * step
                    )
            return found

        return self.freed(terms)
