"""The estimands that allow for death, with loops, for a trial whose only column is the arm."""

import numpy as np


def ghosh_lin(rows, until):
    """One arm's total, time alive and chance of death, from rows of exact times.

    Each row has its `start`, `stop`, `count` at that stop, whether it `died` then, and a `weight`.
    """
    survival, total, alive, previous = 1.0, 0.0, 0.0, 0.0
    for time in sorted({*rows["stop"][rows["stop"] < until], until}):
        alive += survival * (time - previous)
        at_risk = rows["weight"][(rows["start"] < time) & (time <= rows["stop"])].sum()
        if at_risk > 0:
            now = rows[rows["stop"] == time]
            total += survival * (now["weight"] * now["count"]).sum() / at_risk
            survival *= 1 - (now["weight"] * now["died"]).sum() / at_risk
        previous = time
    return estimands(total, alive, 1 - survival)


def estimands(total, alive, dead):
    return {
        "total": total,
        "while-alive": total / alive,
        "composite": total + dead,
        "time-alive": alive,
    }


def posterior_frailty(count, mean, died, hazard, variance, power):
    """The mean of a gamma frailty given the events and the death, by the trapezoid rule."""
    log_u = np.linspace(-40, 6, 4001)
    u = np.exp(log_u)
    density = (1 / variance + count + power * died) * log_u
    density -= u * (1 / variance + mean) + u**power * hazard
    density = np.exp(density - density.max())
    return density @ u / density.sum()


def from_visits(subjects, mean_by, until, delta=1.0):
    """One arm's estimands from counts at visits, for its mean curve `mean_by` at a frailty of 1.

    Each subject has its `times` and `counts`, the `end` of its follow-up, whether it `died` then,
    and its posterior `frailty`.
    """
    ends = np.array([one["end"] for one in subjects])
    died = np.array([one["died"] for one in subjects])
    cuts = np.unique(np.concatenate([[0, until], ends, *(one["times"] for one in subjects)]))
    cuts = cuts[cuts <= until]
    rises = np.diff(mean_by(cuts))
    events = np.zeros(len(rises))
    for one in subjects:
        visits = np.append(0, one["times"])
        for start, stop, count in zip(visits, visits[1:], one["counts"], strict=False):
            whole = np.diff(mean_by(np.array([start, stop])))[0]
            events += ((start < cuts[1:]) & (cuts[1:] <= stop)) * count * rises / whole
        is_unseen = (visits[-1] < cuts[1:]) & (cuts[1:] <= one["end"])
        events += is_unseen * one["frailty"] * rises * (delta if one["died"] else 1)
    survival, total, alive = 1.0, 0.0, 0.0
    for start, stop, amount in zip(cuts, cuts[1:], events, strict=False):
        total += survival * amount / np.sum(ends >= stop)
        alive += survival * (stop - start)
        survival *= 1 - np.sum(died & (ends == stop)) / np.sum(ends >= stop)
    return estimands(total, alive, 1 - survival)
