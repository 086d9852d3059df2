"""The joint frailty model, and the estimands of a trial in which subjects die."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

import skpanel as sp
from skpanel._cautions import collected
from skpanel._solvers.assumptions.deaths import DEATHS_AS_DROP_OUT

from ..runner import by, figures, percent

VISITS, HAZARD_RATIO = np.arange(1, 7) / 3, 2.5
ESTIMANDS = ("total", "while-alive")


@dataclass(frozen=True)
class Design:
    """That of ``make_deaths``, or a departure from it. The drug does nothing to the events."""

    name: str
    n: int
    power: float = 1.0
    is_lognormal: bool = False
    # The cumulative hazard is 0.6 (t / 2) ** shape, which is 0.3 t for the shape 1.
    shape: float = 1.0
    # The rate is multiplied by this in the last three months of life.
    surge: float = 1.0
    # The events come this many at a time.
    burst: int = 1
    # The joint frailty model's parameter of that name.
    dispersion: float | str = 1.0

    def lives(self, rng, treated):
        """Each subject's frailty, and its time of death."""
        n, spread = len(treated), np.log(1.8)
        if self.is_lognormal:
            frailty = rng.lognormal(-spread / 2, np.sqrt(spread), n)
        else:
            frailty = rng.gamma(1 / 0.8, 0.8, n)
        risk = 0.6 * HAZARD_RATIO**treated * frailty**self.power
        return frailty, 2 * (rng.exponential(size=n) / risk) ** (1 / self.shape)

    def mean_by(self, frailty, death, time):
        time = np.minimum(time, death)
        surging = (time - np.maximum(death - 0.25, 0)).clip(min=0)
        return 3 * frailty * (time + (self.surge - 1) * surging)

    def simulate(self, seed):
        rng = np.random.default_rng(seed)
        treated = rng.integers(2, size=self.n)
        frailty, death = self.lives(rng, treated)
        end = np.minimum(death, np.minimum(rng.exponential(8, self.n), 2))
        mean = self.mean_by(frailty[:, None], death[:, None], np.append(0, VISITS))
        counts = self.burst * rng.poisson(np.diff(mean) / self.burst)
        n_seen = np.searchsorted(VISITS, end, side="right")
        y = sp.make_panel(
            [VISITS[:k] for k in n_seen],
            [own[:k] for own, k in zip(counts, n_seen, strict=True)],
            follow_up=end,
            terminal=death == end,
        )
        return pd.DataFrame({"treated": treated}), y


@cache
def _true_values(design):
    """For each estimand by two years: the controls', the treated arm's, and their ratio."""
    values = []
    for arm in (0, 1):
        frailty, death = design.lives(np.random.default_rng(arm), np.full(4_000_000, arm))
        total = design.mean_by(frailty, death, 2).mean()
        values.append([total, total / np.minimum(death, 2).mean()])
    return np.column_stack([*values, np.divide(values[1], values[0])])


DESIGNS = [
    Design("power 1", 300),
    Design("power 1", 1000),
    Design("power 0.4", 300, power=0.4),
    Design("power 0.4", 1000, power=0.4),
    Design("lognormal frailty", 1000, is_lognormal=True),
    Design("rising hazard", 1000, shape=2),
    Design("surge before death", 1000, surge=3),
    Design("events in fours", 1000, burst=4),
    Design('events in fours, ``dispersion="auto"``', 1000, burst=4, dispersion="auto"),
]


def _coefficients(seed, design):
    X, y = design.simulate(seed)
    gamma = sp.GammaFrailtyRegressor().fit(X, y).summary()
    joint = sp.JointFrailtyRegressor(dispersion=design.dispersion).fit(X, y).summary(part="all")
    table, truth = pd.concat([gamma, joint]), [0, 0, np.log(HAZARD_RATIO)]
    return table["coef"] - truth, (table["ci_lower"] <= truth) & (truth <= table["ci_upper"])


def deaths_coefficients(run):
    """The coefficients in the deaths design, and in departures from it; 1,000 studies."""
    for design in DESIGNS:
        error, covered = np.moveaxis(run.replicate(_coefficients, 1000, design), 1, 0)
        yield {
            "Design": design.name,
            "n": f"{design.n:,}",
            "Gamma frailty: bias": figures(error[:, 0].mean()),
            "Gamma frailty: rejects, %": percent(1 - covered[:, 0]),
            "Events: bias": figures(error[:, 1].mean()),
            "Events: rejects, %": percent(1 - covered[:, 1]),
            "Death: bias": figures(error[:, 2].mean()),
            "Death: covers, %": percent(covered[:, 2]),
        }


def _estimands(seed, design):
    """For each estimand, for each arm and their ratio: the estimate and its two limits."""
    X, y = design.simulate(seed)
    model, found = sp.JointFrailtyRegressor(dispersion=design.dispersion).fit(X, y), []
    for estimand in ESTIMANDS:
        table = sp.adjusted_means(model, X, y, 2, by="treated", estimand=estimand)
        ratio = table[["ratio", "ratio_lower", "ratio_upper"]].to_numpy()[1]
        found.append([*table[["mean", "ci_lower", "ci_upper"]].to_numpy(), ratio])
    return found


@by("Of", "control", "treated", "ratio")
def deaths_estimands(run):
    """The total and the while-alive rate by two years, from counts at visits."""
    for design in DESIGNS:
        n_studies = 1000 if design.name == "power 1" else 400
        estimate, lower, upper = np.moveaxis(run.replicate(_estimands, n_studies, design), -1, 0)
        truth = _true_values(design)
        bias = 100 * (estimate.mean(axis=0) / truth - 1)
        covers = 100 * np.mean((lower <= truth) & (truth <= upper), axis=0)
        row = {"Design": design.name, "n": f"{design.n:,}"}
        for k, name in enumerate(map(str.capitalize, ESTIMANDS)):
            row[f"{name}: bias, %"] = figures(bias[k], 1)
            row[f"{name}: covers, %"] = figures(covers[k], 1)
        yield row


def _warned(seed, n, design, most_deaths):
    """Whether the gamma frailty finds a benefit, and whether it and the mean curve warn."""
    X, y = sp.datasets.make_deaths(n, random_state=seed, **design)
    y["terminal"] &= np.cumsum(y["terminal"]) <= most_deaths
    with collected() as of_fit:
        table = sp.GammaFrailtyRegressor(baseline="spline").fit(X, y).summary()
    with collected() as of_curve:
        sp.MeanFunction().fit(None, y)
    warned = [DEATHS_AS_DROP_OUT.code in {one.code for one in said} for said in (of_fit, of_curve)]
    return table["ci_upper"].iloc[0] < 0, *warned


def deaths_warnings(run):
    """How often a model that takes death as drop-out says that it may mislead; 300 studies."""
    for name, design, most_deaths in [
        ("the deaths design", {}, np.inf),
        ("exact times", {"exact": True}, np.inf),
        ("power 0.4", {"frailty_power": 0.4}, np.inf),
        ("power 0", {"frailty_power": 0}, np.inf),
        ("no frailty", {"frailty_variance": 0}, np.inf),
        ("equal hazards", {"hazard_ratio": 1}, np.inf),
        ("power 0, twelve deaths", {"frailty_power": 0}, 12),
    ]:
        for n in (300, 1000):
            benefit, fit, curve = run.replicate(_warned, 300, n, design, most_deaths).T
            yield {
                "Design": name,
                "n": f"{n:,}",
                "False benefit, %": percent(benefit),
                "Of those, unwarned, %": percent(1 - fit[benefit == 1]) if benefit.any() else "",
                "The fit warns, %": percent(fit),
                "The curve warns, %": percent(curve),
            }


TABLES = [deaths_coefficients, deaths_estimands, deaths_warnings]
