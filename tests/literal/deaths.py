"""The likelihood of the joint frailty model, one subject at a time, from a table of rows."""

import numpy as np
import pandas as pd
from scipy.integrate import quad
from scipy.special import gammaln, logsumexp
from scipy.stats import gamma

COVARIATES = ["arm", "dose"]


def untidy_table(seed, n, *, exact=False, late=True):
    """A study with a changing dose, exposures, gaps, late entry, and deaths before any visit.

    A blank count is reported by the next visit, if there is one. With `exact`, no count is blank.
    """
    rng, rows = np.random.default_rng(seed), []
    for subject in range(n):
        frailty, arm = rng.gamma(1 / 0.7, 0.7), rng.integers(2)
        since = rng.uniform(0, 1) if late and subject % 3 == 1 else 0.0
        uncounted = 0
        for _ in range(5):
            dose, exposure = rng.normal(), rng.uniform(0.5, 1.5)
            time = since + rng.uniform(0.3, 0.7)
            death = since + rng.exponential(4 / (frailty**0.8 * np.exp(0.5 * arm + 0.3 * dose)))
            rate = 2 * frailty * exposure * np.exp(0.4 * dose - 0.3 * arm)
            event = since + rng.exponential(1 / rate) if exact else np.inf
            time = min(time, death, event)
            uncounted += time == event if exact else rng.poisson(rate * (time - since))
            is_visit = exact or (time < death and rng.random() < 0.8)
            count = uncounted if is_visit else np.nan
            rows.append((subject, since, time, count, exposure, arm, dose, time == death))
            if time == death:
                break
            uncounted *= not is_visit
            since = time + 0.2 * (is_visit and late and rng.random() < 0.1)
    columns = ["subject", "since", "time", "count", "exposure", *COVARIATES, "died"]
    return pd.DataFrame(rows, columns=columns).astype({"count": float})


class JointLikelihood:
    """For the mean scale t^shape, and a hazard that changes at the `knots`.

    The parameters are β, η, log θ, γ, log scale, log shape, and the log hazard of each piece.
    """

    def __init__(self, table, knots, exact=False):
        self.subjects = [rows.to_dict("records") for _, rows in table.groupby("subject")]
        self.edges, self.exact = np.r_[table["since"].min(), knots, np.inf], exact

    def pieces(self, point, rows):
        """The terms without the frailty; and N, M, d, H, and the part of H before entry."""
        beta, eta, (scale, shape), levels = point[:2], point[2:4], np.exp(point[6:8]), point[8:]

        def hazard(row, since, time):
            spent = np.diff(np.clip(self.edges, since, time))
            return np.exp(eta @ [row["arm"], row["dose"]]) * (np.exp(levels) @ spent)

        before = hazard(rows[0], 0, rows[0]["since"])
        value, count, mean, total, unreported = 0.0, 0.0, 0.0, before, 0.0
        for row in rows:
            risk = scale * row["exposure"] * np.exp(beta @ [row["arm"], row["dose"]])
            unreported += risk * (row["time"] ** shape - row["since"] ** shape)
            total += hazard(row, row["since"], row["time"])
            if not np.isnan(row["count"]):
                density = risk * shape * row["time"] ** (shape - 1) if self.exact else unreported
                value += row["count"] * np.log(density) - gammaln(row["count"] + 1)
                count, mean, unreported = count + row["count"], mean + unreported, 0.0
        last = rows[-1]
        if last["died"]:
            value += levels[np.sum(self.edges[1:] < last["time"])] + eta @ [
                last["arm"],
                last["dose"],
            ]
        return value, count, mean, float(last["died"]), total, before

    def by_subject(self, point, integral):
        variance, power = np.exp(point[4]), point[5]
        value, count, mean, died, total, before = np.transpose(
            [self.pieces(point, rows) for rows in self.subjects]
        )
        none = np.zeros(len(value))
        value += integral(variance, power, count, mean, died, total)
        return value - integral(variance, power, none, none, none, before)


def by_quadrature(variance, power, *columns):
    """log E[u^(N + γd) exp(−u M − u^γ H)], by SciPy's adaptive quadrature in u."""
    law = gamma(1 / variance, scale=variance)

    def one(count, mean, died, hazard):
        def integrand(u):
            return u ** (count + power * died) * np.exp(-u * mean - u**power * hazard) * law.pdf(u)

        parts = (quad(integrand, *ends, epsabs=0, epsrel=1e-10)[0] for ends in [(0, 1), (1, 200)])
        return np.log(sum(parts))

    return np.array([one(*values) for values in zip(*columns, strict=True)])


def on_a_grid(variance, power, count, mean, died, hazard, n_nodes=600):
    """The same, on one fine grid of log u = 2 sinh s."""
    s, step = np.linspace(-7, 2.5, n_nodes, retstep=True)
    v, nu = 2 * np.sinh(s)[:, None], 1 / variance
    with np.errstate(over="ignore"):
        logs = (nu + count + power * died) * v - (nu + mean) * np.exp(v)
        logs -= hazard * np.exp(np.minimum(power * v, 700))
    return logsumexp(logs, b=2 * step * np.cosh(s)[:, None], axis=0) + nu * np.log(nu) - gammaln(nu)


def in_closed_form(variance, power, count, mean, died, hazard):
    """The same, for a power of 0 or 1."""
    nu, shape = 1 / variance, 1 / variance + count + power * died
    value = gammaln(shape) - gammaln(nu) + nu * np.log(nu)
    return value - shape * np.log(nu + mean + power * hazard) - (1 - power) * hazard
