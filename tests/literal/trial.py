"""A trial's answers, one subject at a time, from nothing but `fit` and `predict_mean`."""

import numpy as np
from scipy.stats import norm
from sklearn.base import clone
from sklearn.linear_model import PoissonRegressor

import skpanel as sp


def standardised(model, X, time, by, levels, weight):
    """With a record for each subject."""
    counts = [sp.predict_mean(model, X.assign(**{by: level}), [time])[:, 0] for level in levels]
    return np.average(counts, axis=1, weights=weight)


def completed_counts(fit, X, y, time):
    """Each subject's count by this time, by a fitted gamma frailty."""
    nu, counts = 1 / fit.frailty_variance_, []
    for i, record in enumerate(y):
        visits = np.append(0, record["time"])
        whole, by_then = (
            fit.predict_mean(X.iloc[[i]], [times])[0] for times in (visits, visits.clip(0, time))
        )
        shares = [
            part / rise if count else 0
            for part, rise, count in zip(
                np.diff(by_then), np.diff(whole), record["count"], strict=True
            )
        ]
        left = fit.predict_mean(X.iloc[[i]], [time])[0, 0] - by_then[-1]
        frailty = (nu + record["count"].sum()) / (nu + whole[-1])
        counts.append(record["count"] @ shares + frailty * left)
    return np.array(counts)


def calibrated(fit, X, y, time, weight, chance=1):
    """The means of arms 0 and 1. `chance` is each subject's propensity for its own arm."""
    counts, found, losses = completed_counts(fit, X, y, time), np.zeros((2, 2)), np.zeros(2)
    for arm in (0, 1):
        predicted = fit.predict_mean(X.assign(arm=arm), [time])[:, 0]
        below = np.sign(predicted[:, None] - predicted) / 2 + 0.5
        design = np.column_stack([np.ones(len(X)), norm.ppf(below @ weight / weight.sum())])
        own = weight / chance * (X["arm"] == arm).to_numpy()
        own *= weight[X["arm"] == arm].sum() / own.sum()
        for k, offset in enumerate([np.zeros(len(X)), np.log(predicted)]):
            # Newton's method, with a standard normal prior for the slope.
            coef, prior = np.zeros(2), np.diag([0, 1])
            for _ in range(200):
                mean = np.exp(design @ coef + offset)
                score = design.T @ (own * (counts - mean)) - prior @ coef
                coef += np.linalg.solve(design.T * (own * mean) @ design + prior, score).clip(-1, 1)
            found[k, arm] = np.average(mean, weights=weight)
            losses[k] += own @ (mean - counts * np.log(mean)) + coef[1] ** 2 / 2
    return found[losses.argmin()]


def slopes_in_weights(estimate, weight, units, step=1e-4):
    """The change of estimate(weight) as each unit's weights are multiplied; (n_units, k)."""
    rows = []
    for unit in np.unique(units):
        nudge = step * (units == unit)
        rows.append((estimate(weight * (1 + nudge)) - estimate(weight * (1 - nudge))) / (2 * step))
    return np.array(rows)


def completed_ratios(model, X, y, end, deltas, weight, left_before):
    """For the jump to reference and then each δ. The arm is the first column of X."""
    fit = clone(model).fit(X, y, sample_weight=weight)
    nu = 1 / fit.frailty_variance_
    totals, spans = [], []
    for i, record in enumerate(y):
        own = X.iloc[[i]]

        def mean(time, row=own):
            return fit.predict_mean(row, [time])[0, 0]

        seen = last = 0
        for time, count in zip(record["time"], record["count"], strict=True):
            if count:
                seen += (
                    count
                    * (mean(min(time, end)) - mean(min(last, end)))
                    / (mean(time) - mean(last))
                )
            last = time
        frailty = (nu + record["count"].sum()) / (nu + mean(last))
        stop = min(last, end) if record["terminal"] else end
        rest = frailty * (mean(stop) - mean(min(last, end)))
        control = own.assign(arm=0)
        jumped = frailty * (mean(stop, control) - mean(min(last, end), control))
        if own["arm"].iloc[0] == 1 and last < left_before:
            totals.append([seen + jumped, *(seen + delta * rest for delta in deltas)])
        else:
            totals.append([seen + rest] * (1 + len(deltas)))
        spans.append(mean(stop, X.iloc[[0]]))
    regression = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-12)
    fits = (regression.fit(X, total / spans, weight * spans) for total in np.transpose(totals))
    return np.exp([fit.coef_[0] for fit in fits])
