"""The proportional means estimators."""

import numpy as np

import skpanel as sp
from skpanel.datasets import make_monotone_index
from tests.studies import reference, trial

from ..runner import by, figures
from .weighted_rank import TRUTH

RIVALS = {
    "WR": sp.WeightedRankRegressor(),
    "AEE": sp.PoissonLikelihoodRegressor(),
    "ML": sp.PoissonLikelihoodRegressor(baseline="spline", knots="uniform"),
    "MPL": sp.PseudoLikelihoodRegressor(),
    "EE": sp.SunWeiRegressor(),
}
# Table 1 of Liu, Yuan and Sun at n = 100: the biases of the rivals, in their order.
TABLE_1 = {
    "a": [
        (0.0093, 0.0004),
        (0.0010, -0.0017),
        (0.0014, -0.0026),
        (0.0017, -0.0029),
        (-0.0032, -0.0077),
    ],
    "b": [
        (0.0191, 0.0056),
        (0.3368, -0.2431),
        (0.3363, -0.2428),
        (0.3449, -0.2524),
        (0.4133, -0.3122),
    ],
    "c": [
        (0.0151, 0.0051),
        (0.2683, -0.1886),
        (0.2679, -0.1886),
        (0.2775, -0.1975),
        (0.3524, -0.2538),
    ],
    "d": [
        (0.0066, -0.0024),
        (0.1105, -0.0745),
        (0.1104, -0.0745),
        (0.1164, -0.0785),
        (0.1797, -0.1211),
    ],
}


def _rivals(seed, design):
    X, y = make_monotone_index(100, design=design.replace("d′", "a"), random_state=seed)
    if design == "d′":
        # One more event per unit of time turns design (a) into t (g e + 1).
        rng = np.random.default_rng([seed, 1])
        counts = [row["count"] + rng.poisson(np.diff(row["time"], prepend=0)) for row in y]
        y = sp.make_panel(y["time"], counts, follow_up=y["follow_up"])
    return [model.fit(X.to_numpy(), y).coef_ - TRUTH for model in RIVALS.values()]


@by("Coefficient", "β₁", "β₂")
def weighted_rank_bias(run):
    """Table 1 of Liu, Yuan and Sun at n = 100; 500 studies."""
    for design, published in [*TABLE_1.items(), ("d′", TABLE_1["d"])]:
        errors = run.replicate(_rivals, 500, design).swapaxes(0, 1)
        for name, error, paper in zip(RIVALS, errors, published, strict=True):
            yield {
                "Design": f"({design})",
                "Estimator": name,
                "Bias": figures(error.mean(axis=0)),
                "Bias, paper": figures(paper),
                "Simulation error": figures(error.std(axis=0, ddof=1) / np.sqrt(len(error))),
                "MSE": figures(np.mean(error**2, axis=0), 4),
            }


@by("Coefficient", "log number", "thiotepa", "pyridoxine")
def proportional_bladder(run):
    """Table 5 of Liu, Yuan and Sun: log number, thiotepa and pyridoxine."""
    entry = reference("proportional_means")[0]
    X, y = trial(entry)
    for name in ("AEE", "ML", "MPL", "EE"):
        yield {
            "Estimator": name,
            "Coefficients": figures(RIVALS[name].fit(X, y).coef_, 4),
            "Paper": figures(entry["published"][name], 4),
            "Corrected SE": figures(RIVALS[name].std_errors_),
        }


TABLES = [weighted_rank_bias, proportional_bladder]
