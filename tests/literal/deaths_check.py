"""The test of deaths that are taken as drop-out, with dense matrices and a row for each visit."""

import numpy as np
from scipy.stats import chi2

from .assumptions import _poisson


def residuals(X, end, died):
    """Each subject's death less its cumulative hazard, which is constant between quantiles."""
    times = np.sort(end[died])
    n_pieces = round(len(times) ** (1 / 3))
    knots = [times[-(-k * len(times) // n_pieces) - 1] for k in range(1, n_pieces)]
    edges = [0, *knots, np.inf]
    rows = [
        (i, k, min(end[i], edges[k + 1]) - edges[k], died[i] and end[i] <= edges[k + 1])
        for i in range(len(end))
        for k in range(n_pieces)
        if end[i] > edges[k]
    ]
    subject, piece, time, death = map(np.array, zip(*rows, strict=True))
    hazard = _poisson(np.column_stack([X[subject], np.eye(n_pieces)[piece]]), death, time)[1]
    return died - np.bincount(subject, hazard)


def link_and_bias(X, y, means, variance):
    """The p-value of the link, and each coefficient's bias in standard errors.

    `means` has each subject's fitted count for each of the periods between the shared visits.
    """
    residual, n_periods = residuals(X, y["follow_up"], y["terminal"]), means.shape[1]
    scores, information = [], 0
    for i, count in enumerate(y["count"]):
        mean, k = means[i, : len(count)], len(count)
        design = np.column_stack([np.tile(X[i], (k, 1)), np.eye(k, n_periods), [residual[i]] * k])
        slopes = design * mean[:, None]
        precision = np.linalg.inv(np.diag(mean) + variance * np.outer(mean, mean))
        scores.append(slopes.T @ precision @ (count - mean))
        information += slopes.T @ precision @ slopes
    scores = np.array(scores)
    influence = scores[:, :-1] @ np.linalg.inv(information[:-1, :-1])
    efficient = scores[:, -1] - influence @ information[:-1, -1]
    bias = influence.sum(axis=0) - np.linalg.solve(information, scores.sum(axis=0))[:-1]
    p_value = chi2.sf(efficient.sum() ** 2 / (efficient**2).sum(), 1)
    return p_value, (bias / np.linalg.norm(influence, axis=0))[: X.shape[1]]
