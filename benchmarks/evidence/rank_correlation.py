"""Lin, Luo, Xie and Chen (2017)."""

from itertools import product

import numpy as np
import pandas as pd

import skpanel as sp
from skpanel.datasets import make_transformation
from tests.studies import data_file, reference

from ..runner import by, covers, figures

TRUTH = np.array([-1, 1, 1])
# Table, n, random effect, censored: the paper's standard deviations for normal, then for
# extreme-value errors. It leaves out the mean of a skewed random effect, and so do we.
PUBLISHED = {
    (1, 200, "normal", False): (0.1417, 0.1584, 0.1899, 0.1627, 0.1733, 0.2133),
    (1, 400, "normal", False): (0.1058, 0.1200, 0.1395, 0.1160, 0.1320, 0.1523),
    (1, 200, "logistic", False): (0.1451, 0.1520, 0.1781, 0.1534, 0.1597, 0.1761),
    (1, 400, "logistic", False): (0.1054, 0.1209, 0.1254, 0.1157, 0.1295, 0.1409),
    (1, 200, "gamma", False): (0.1365, 0.1475, 0.1444, 0.1716),
    (1, 400, "gamma", False): (0.1023, 0.1148, 0.1141, 0.1229),
    (1, 200, "lognormal", False): (0.1338, 0.1439, 0.1474, 0.1639),
    (1, 400, "lognormal", False): (0.0985, 0.1083, 0.1098, 0.1207),
    (2, 400, "normal", True): (0.1290, 0.1415, 0.1668, 0.1443, 0.1602, 0.1803),
    (2, 400, "logistic", True): (0.1244, 0.1376, 0.1556, 0.1360, 0.1560, 0.1680),
    (2, 400, "gamma", True): (0.1195, 0.1367, 0.1445, 0.1557),
    (2, 400, "lognormal", True): (0.1197, 0.1300, 0.1323, 0.1489),
    (4, 200, "normal", False): (0.1544, 0.1815, 0.2014, 0.1708, 0.2085, 0.2152),
    (4, 400, "normal", True): (0.1371, 0.1685, 0.1785, 0.1560, 0.1887, 0.1995),
    (5, 200, "normal", False): (0.1057, 0.1198, 0.1390, 0.1139, 0.1333, 0.1557),
    (5, 200, "normal", True): (0.1250, 0.1405, 0.1636, 0.1439, 0.1541, 0.1863),
}
WEIGHTINGS = 40


def _by_sandwich(seed, design):
    X, y, groups = make_transformation(**design, random_state=seed)
    fit = sp.RankCorrelationRegressor(smoothing="auto").fit(X.to_numpy(), y, groups=groups)
    coef, error, *_, lower, upper = fit.summary(interval="fieller").to_numpy()[1:].T
    return coef, covers(coef, error, TRUTH), (lower <= TRUTH) & (upper >= TRUTH)


def _by_weighting(seed, design):
    X, y, groups = make_transformation(**design, random_state=seed)
    fit = sp.RandomWeighting(sp.RankCorrelationRegressor(), WEIGHTINGS, random_state=seed)
    fit.fit(X.to_numpy(), y, groups)
    return fit.coef_[1:], covers(fit.coef_[1:], fit.std_errors_[1:], TRUTH)


def _rows(run, study, n_studies, columns):
    for (table, n, law, censored), published in PUBLISHED.items():
        for error, paper in zip(
            ("normal", "extreme_value"), np.reshape(published, (2, -1)), strict=True
        ):
            design = {
                "n_subjects": n,
                "random_effect": law,
                "error": error,
                "censored": censored,
                "correlation": 0.5 if table == 4 else 0.2,
                "cluster_size": 2 if table == 5 else 1,
            }
            k = len(paper)
            coef, *covered = run.replicate(study, n_studies, design)[..., :k].swapaxes(0, 1)
            rates = (figures(100 * hits.mean(axis=0), 1) for hits in covered)
            yield {
                "Table": table,
                "n": n,
                "Effect, error": f"{law}, {error.replace('_', ' ')}{', censored' * censored}",
                "Bias": figures(coef.mean(axis=0) - TRUTH[:k], 2),
                "SD": figures(coef.std(axis=0, ddof=1)),
                "SD, paper": figures(paper),
            } | dict(zip(columns, rates, strict=True))


@by("Coefficient", "β₁", "β₂", "μ")
def rank_correlation_sandwich(run):
    """Tables 1, 2, 4 and 5 with smoothing="auto" and the sandwich; 2,000 studies."""
    return _rows(run, _by_sandwich, 2000, ["Coverage", "Coverage, Fieller"])


@by("Coefficient", "β₁", "β₂", "μ")
def rank_correlation_weighting(run):
    """Tables 1, 2, 4 and 5 with the exact objective; 800 studies, 40 weightings each."""
    return _rows(run, _by_weighting, 800, ["Coverage"])


@by("Coefficient", "β₁", "β₂", "μ")
def rank_correlation_limit(run):
    """One study of 300,000 subjects with a normal random effect, for the bias that remains."""
    n = run.size(300_000, 300)
    for correlation, censored in product((0.2, 0.5), (False, True)):
        X, y, _ = make_transformation(n, correlation=correlation, censored=censored, random_state=0)
        fit = sp.RankCorrelationRegressor(smoothing="auto").fit(X, y)
        yield {
            "Correlation": correlation,
            "Censored": "yes" if censored else "no",
            "Error": figures(fit.coef_[1:] - TRUTH),
            "Standard error": figures(fit.std_errors_[1:]),
        }


@by("Covariate", "sex", "time")
def rank_correlation_framingham(run):
    """Table 6: sex and time, relative to age in years; 500 random weightings."""
    entry = reference("rank_correlation")
    frame = pd.read_csv(data_file(entry["file"]))
    X = frame[["age", "sex"]].assign(time=(frame["year"] - 5) / 10)
    model = sp.RandomWeighting(sp.RankCorrelationRegressor(), run.size(500, 5), random_state=0)
    for source, groups in [("skpanel, by person", frame["id"]), ("skpanel, by row", None)]:
        model.fit(X, frame["cholesterol"], groups)
        yield {
            "Source": source,
            "Coefficients": figures(model.coef_[1:]),
            "Standard errors": figures(model.std_errors_[1:]),
            "Sex / time": figures(model.coef_[1] / model.coef_[2]),
            "Pair sum": f"{model.estimator_.objective_ * len(X) * (len(X) - 1):,.0f}",
        }
    paper = entry["published"]
    yield {
        "Source": "paper (scale not stated)",
        "Coefficients": figures([paper["sex"], paper["time"]]),
        "Standard errors": figures(paper["std_error"]),
        "Sex / time": figures(paper["sex"] / paper["time"]),
        "Pair sum": "",
    }


TABLES = [
    rank_correlation_sandwich,
    rank_correlation_weighting,
    rank_correlation_limit,
    rank_correlation_framingham,
]
