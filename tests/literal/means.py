"""Mean functions, the two-sample tests and the proportional means methods, with dense matrices."""

import numpy as np
from scipy.optimize import brentq, root


class Visits:
    """One entry per visit, and a[v, k] = 1 where grid cell k lies in visit v's interval."""

    def __init__(self, y, stretch=None):
        stretch = np.ones(len(y)) if stretch is None else stretch
        times = [t * s for t, s in zip(y["time"], stretch, strict=True)]
        self.who = np.repeat(np.arange(len(y)), [len(t) for t in times])
        self.t, self.m = np.concatenate(times), np.concatenate(y["count"])
        self.N = np.concatenate([np.cumsum(c) for c in y["count"]])
        self.total = np.array([c.sum() for c in y["count"]])
        self.last = np.array([t.max(initial=0) for t in times])
        self.grid = np.unique(self.t)
        before = np.concatenate([np.r_[0, t][:-1] for t in times])
        self.a = 1.0 * ((before[:, None] < self.grid) & (self.grid <= self.t[:, None]))
        self.b = 1.0 * (self.grid <= self.last[:, None])

    def shared(self, jumps):
        """Each count shared over its interval in proportion to the jumps, totalled by cell."""
        some = self.m > 0
        return jumps * (self.m[some] / (self.a[some] @ jumps) @ self.a[some])


def isotonic(times, values, weights=None):
    """The max-min formula, as a right-continuous step function."""
    weights = np.ones(len(times)) if weights is None else weights
    s = np.unique(times)
    top = np.r_[0, np.cumsum([values[times == t].sum() for t in s])]
    bottom = np.r_[0, np.cumsum([weights[times == t].sum() for t in s])]
    fit = [
        max(((top[k + 1 :] - top[r]) / (bottom[k + 1 :] - bottom[r])).min() for r in range(k + 1))
        for k in range(len(s))
    ]
    return lambda t: np.r_[0, fit][np.searchsorted(s, t, side="right")]


def park_sun_zhao(y, group, weight):
    """θ and its variance for each group."""
    v, labels = Visits(y), np.unique(group)
    everyone = np.mean(v.t[:, None] <= v.last, axis=1)
    each = [np.mean(v.t[:, None] <= v.last[group == g], axis=1) for g in labels]
    W = weight(v.t) if callable(weight) else {
        "unit": np.ones(len(v.t)),
        "at_risk": everyone,
        "at_risk_product": np.prod(each, axis=0) / everyone ** (len(labels) - 1),
    }[weight]  # fmt: skip
    theta, variance = [], []
    for g in labels:
        own = group[v.who] == g
        mean = isotonic(v.t[own], v.N[own])(v.t)
        sums = [np.sum((W * (v.N - mean))[v.who == i]) for i in np.flatnonzero(group == g)]
        theta.append(W @ mean / len(y))
        variance.append(np.mean(np.square(sums)) / len(sums))
    return np.array(theta), np.array(variance)


def sun_fang(y, first):
    v = Visits(y)
    r = np.bincount(v.who, v.N - isotonic(v.t, v.N)(v.t), len(y))
    return r @ first / np.sqrt(np.sum(((first - first.mean()) * r) ** 2))


def solve(equation, p):
    result = root(equation, np.zeros(p), tol=1e-12)
    assert np.abs(result.fun).max() < 1e-6
    return result.x


def poisson_regression(X, total):
    D = np.column_stack([np.ones(len(X)), X])
    return solve(lambda b: D.T @ (total / total.mean() - np.exp(D @ b)), D.shape[1])[1:]


def pseudo_likelihood(X, y):
    v = Visits(y)

    def score(beta):
        e = np.exp(X @ beta)[v.who]
        return (v.N - e * isotonic(v.t, v.N, e)(v.t)) @ X[v.who]

    return solve(score, X.shape[1])


def poisson_likelihood(X, y, n_iter=4000):
    """Plain EM, with one Newton step for β in each M step."""
    v, beta = Visits(y), np.zeros(X.shape[1])
    jumps = np.ones(len(v.grid))
    for _ in range(n_iter):
        e = np.exp(X @ beta)
        jumps = v.shared(jumps) / (e @ v.b)
        mean = e * (v.b @ jumps)
        beta += np.linalg.solve(X.T @ (X * mean[:, None]), X.T @ (v.total - mean))
    return beta, np.cumsum(jumps)


def augmented_equations(X, y, a, shrink_to, n_iter=4000, start=None):
    v = Visits(y)
    beta, jumps = start or (np.zeros(X.shape[1]), np.ones(len(v.grid)) / len(v.grid))
    for _ in range(n_iter):
        r = np.exp(X @ beta) if shrink_to == "fitted" else 1
        imputed = (1 - v.b) * jumps * (r * (v.total + a) / (r * (v.b @ jumps) + a))[:, None]
        jumps = (v.shared(jumps) + imputed.sum(axis=0)) / np.exp(X @ beta).sum()
        mean = np.exp(X @ beta) * jumps.sum()
        residual = v.total + imputed.sum(axis=1) - mean
        beta += np.linalg.solve(X.T @ (X * mean[:, None]), X.T @ residual)
    return beta, np.cumsum(jumps)


def shape_at_last_visit(v, n_iter=4000):
    """The self-consistent algorithm of Chiou et al., section 2.2."""
    p, some = np.ones(len(v.grid)) / len(v.grid), v.total > 0
    for _ in range(n_iter):
        d = v.shared(p) + p * (v.total[some] / (v.b[some] @ p) @ (1 - v.b[some]))
        p = d / d.sum()
    return v.b @ p


def conditional_likelihood(X, y):
    v = Visits(y)
    shape = shape_at_last_visit(v)
    return poisson_regression(X[shape >= 0.005], v.total[shape >= 0.005] / shape[shape >= 0.005])


def accelerated_terms(X, y, alpha, a):
    """Each subject's term of the equation, and its frailty."""
    v = Visits(y, np.exp(X @ alpha))
    shape = shape_at_last_visit(v)
    c = brentq(lambda c: np.mean((v.total + a) / (c * shape + a)) - 1, 1e-9, 1e12)
    r = (v.total + a) / (c * shape + a)
    return (X - X.mean(axis=0)) * (r - 1)[:, None], r


def compared(X, who, amount, member):
    """Solve Σ amount (X − X̄) = 0, where X̄ is over the event's row of `member`."""

    def score(b):
        e = member * np.exp(X @ b)
        return amount @ (X[who] - e @ X / e.sum(axis=1, keepdims=True))

    return solve(score, X.shape[1])


def visit_coef(X, y):
    v = Visits(y)
    return compared(X, v.who, np.ones(len(v.t)), y["follow_up"] >= v.t[:, None])


def cox(X, end, event):
    """The coefficients, and Breslow's jump for each subject's event."""
    at_risk = end >= end[:, None]
    eta = compared(X, np.arange(len(X)), 1.0 * event, at_risk)
    return eta, event / (at_risk @ np.exp(X @ eta))


def sun_wei(X, y, adjust):
    v, X, end = Visits(y), X - X.mean(axis=0), y["follow_up"]
    N = v.N
    if adjust == "both":
        eta, jumps = cox(X, end, np.ones(len(y)))
        N = N / np.exp(-((end < v.t[:, None]) @ jumps) * np.exp(X @ eta)[v.who])
    b = solve(lambda b: (N * np.exp(-X @ b)[v.who]) @ X[v.who], X.shape[1])
    return b if adjust is None else b - visit_coef(X, y)


def hu_sun_wei(X, y, visits):
    v = Visits(y)
    if visits == "modelled":
        return compared(X, v.who, v.N, y["follow_up"] >= v.t[:, None]) - visit_coef(X, y)
    return compared(X, v.who, v.N, np.array([np.isin(v.t, t) for t in y["time"]]).T)
