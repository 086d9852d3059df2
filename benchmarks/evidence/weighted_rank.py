"""Liu, Yuan and Sun."""

from itertools import product

import numpy as np

import skpanel as sp
from skpanel.datasets import make_monotone_index
from tests.literal import rank as literal
from tests.studies import reference, trial

from ..runner import by, coverage, figures

TRUTH = np.array([-1, 1]) / np.sqrt(2)
# Tables 3 and 4 at n = 100: the standard deviations, then the coverages.
PUBLISHED = {
    ("sqrt", "a"): (0.0899, 0.0662, 95.5, 95.0),
    ("sqrt", "b"): (0.1068, 0.0852, 97.1, 94.9),
    ("sqrt", "c"): (0.0911, 0.0755, 96.1, 95.1),
    ("sqrt", "d"): (0.0893, 0.0685, 97.0, 96.4),
    ("exp", "a"): (0.1031, 0.0805, 95.7, 94.8),
    ("exp", "b"): (0.0938, 0.0712, 96.8, 95.9),
    ("exp", "c"): (0.0778, 0.0590, 96.1, 96.3),
    ("exp", "d"): (0.1187, 0.1018, 96.1, 93.1),
}


def _intervals(seed, link, design):
    X, y = make_monotone_index(100, design=design, link=link, random_state=seed)
    exact = sp.RandomWeighting(sp.WeightedRankRegressor(), 100, random_state=seed).fit(X, y)
    return exact.coef_, exact.std_errors_


@by("Coefficient", "β₁", "β₂")
def weighted_rank_intervals(run):
    """Tables 3 and 4 at n = 100; 500 studies, 100 random weightings each."""
    for (link, design), published in PUBLISHED.items():
        coef, error = run.replicate(_intervals, 500, link, design).swapaxes(0, 1)
        yield {
            "Design": f"({design}) {link}",
            "SD": figures(coef.std(axis=0, ddof=1)),
            "SD, paper": figures(published[:2]),
            "Mean SE": figures(error.mean(axis=0)),
            "Coverage": figures(coverage(coef, error, TRUTH), 1),
            "Coverage, paper": figures(published[2:], 1),
        }


def _smoothed(seed, design, n):
    X, y = make_monotone_index(n, design=design, random_state=seed)
    model = sp.WeightedRankRegressor(smoothing="auto").fit(X.to_numpy(), y)
    return model.coef_, model.std_errors_


@by("Coefficient", "β₁", "β₂")
def weighted_rank_smoothed(run):
    """smoothing="auto" with its sandwich, for g(Z) = √Z; 500 studies."""
    for n, design in product((100, 400), "abcd"):
        coef, error = run.replicate(_smoothed, 500, design, n).swapaxes(0, 1)
        yield {
            "n": n,
            "Design": f"({design})",
            "Bias": figures(coef.mean(axis=0) - TRUTH),
            "SD": figures(coef.std(axis=0, ddof=1)),
            "Coverage": figures(coverage(coef, error, TRUTH), 1),
        }


def _against_restarts(seed, design, p):
    X, y = make_monotone_index(
        100, design=design, coef=[-0.5, 0.5, 0.5, -0.5][:p], random_state=seed
    )
    X, Y = X.to_numpy(), literal.panel_weights(y)
    if p == 2:
        best = literal.circle_maximum(Y, X)
    else:
        starts = np.random.default_rng(seed).normal(size=(10, p))
        best = max(literal.pair_sum(Y, X @ literal.coordinate_ascent(Y, X, b)) for b in starts)
    return literal.pair_sum(Y, sp.WeightedRankRegressor().fit(X, y).predict(X)) / best - 1


def weighted_rank_search(run):
    """The default solver's pair sum at n = 100, over designs (a) to (d)."""
    for p, rival, n_studies in [(2, "every cell", 25), (4, "best of 10 coordinate ascents", 125)]:
        gain = 100 * np.ravel([run.replicate(_against_restarts, n_studies, d, p) for d in "abcd"])
        yield {
            "Covariates": p,
            "Against": rival,
            "Studies": len(gain),
            "Equal or better, %": figures(100 * np.mean(gain >= 0), 1),
            "Worst, %": figures(gain.min()),
            "Best, %": figures(gain.max()),
        }


@by("Coefficient", "log number", "thiotepa", "pyridoxine")
def weighted_rank_bladder(run):
    """Table 5: log number, thiotepa and pyridoxine; 1,000 random weightings."""
    entry = reference("weighted_rank")
    X, y = trial(entry)
    model = sp.RandomWeighting(sp.WeightedRankRegressor(), run.size(1000, 5), random_state=0)
    model.fit(X, y)
    ours = {"coef": model.coef_, "std_error": model.std_errors_}
    for source, fit in [("skpanel", ours), ("paper", entry["published"])]:
        index = (X.to_numpy() * fit["coef"]).sum(axis=1)
        yield {
            "Source": source,
            "Coefficients": figures(fit["coef"]),
            "Standard errors": figures(fit["std_error"]),
            "Pair sum": f"{literal.pair_sum(literal.panel_weights(y), index):,.0f}",
        }


TABLES = [
    weighted_rank_intervals,
    weighted_rank_smoothed,
    weighted_rank_search,
    weighted_rank_bladder,
]
