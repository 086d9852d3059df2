"""Whole analyses at the size of a trial, and the likelihoods beside one another."""

from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import skpanel as sp
from skpanel._cautions import silently
from skpanel.datasets import make_joint, make_monotone_index
from skpanel.diagnostics import lack_of_fit_test
from tests.clinic import changing_doses, clinic
from tests.literal import rank as literal
from tests.studies import reference, trial

from .measure import duration, seconds, traced
from .scaling import FIVE

CHECKED = [
    sp.PoissonLikelihoodRegressor(),
    sp.PoissonLikelihoodRegressor(baseline="power"),
    sp.GammaFrailtyRegressor(baseline="power"),
    sp.PseudoLikelihoodRegressor(),
    sp.SunWeiRegressor(),
    sp.HuSunWeiRegressor(visits="modelled"),
    sp.AugmentedEquationRegressor(),
    sp.AcceleratedMeanRegressor(),
    sp.JointPanelRegressor(),
    sp.WeightedRankRegressor(),
]


def _row(work, against, ours, theirs):
    row = {"Work": work, "Time": duration(ours), "Against": against, "Its time": duration(theirs)}
    return row | {"Ratio": f"{ours / theirs:.2f}"}


def _by_numpy(X, y, n_resamples):
    """The pair matrix is built once, and each resample starts at the estimate."""
    Y, rng = literal.panel_weights(y), np.random.default_rng(0)
    coef = literal.coordinate_ascent(Y, X, np.ones(X.shape[1]))
    for weight in rng.exponential(size=(n_resamples, len(y))):
        literal.coordinate_ascent(Y * np.outer(weight, weight), X, coef)


def _summary(X, y):
    return sp.WeightedRankRegressor().fit(X, y).summary()


def speed_rank_analysis(run):
    """A weighted rank analysis, against the paper's algorithm with 200 weightings in NumPy."""
    n_resamples = run.size(200, 2)
    one, two = (
        sp.RandomWeighting(sp.WeightedRankRegressor(), n_resamples, n_jobs=jobs, random_state=0)
        for jobs in (1, 2)
    )
    for name, (X, y) in {
        "bladder, 3 covariates": trial(reference("weighted_rank")),
        "skin, 4 covariates": trial(reference("accelerated_mean")),
        "simulated n = 200, 5 covariates": make_monotone_index(200, coef=FIVE, random_state=0),
    }.items():
        by_numpy = partial(_by_numpy, X.to_numpy(float), y, n_resamples)
        calls = [by_numpy, *(partial(call, X, y) for call in (_summary, one.fit, two.fit))]
        with threadpool_limits(1):
            theirs, summary, weighted, on_two = seconds(calls, run.size(15, 1))
        if not np.array_equal(one.coef_samples_, two.coef_samples_):
            raise AssertionError("The random weightings depend on the number of threads")
        yield {
            "Study": name,
            "NumPy": duration(theirs),
            "Weightings": duration(weighted),
            "Times as fast": f"{theirs / weighted:.1f}",
            "Gain from two threads": f"{weighted / on_two:.2f}",
            "Fit and summary": duration(summary),
            "Summary, times as fast": f"{theirs / summary:.1f}",
        }


def _large_summaries(n):
    """Discrete covariates are the slow case: their score has no linear expansion."""
    X, y = make_monotone_index(n, coef=FIVE, random_state=0)
    X = (X - X.mean()) / X.std()
    for name, columns in {
        "continuous": X,
        "binary": X > 0,
        "an age and three binary": (X.iloc[:, :4] > 0).assign(x1=(15 * X["x1"]).round()),
    }.items():
        model = sp.WeightedRankRegressor()
        fit, summary = seconds([partial(model.fit, columns, y), model.summary], 1)
        yield _row(f"weighted rank summary, n = 100,000, {name}", "its fit", summary, fit)


def speed_analysis(run):
    """Multiplier draws, checks and threads, each against the work that it goes with."""
    n_draws, (X, y) = (
        run.size(200, 2),
        make_joint(run.size(1000, 50), covariate="uniform", random_state=0),
    )
    fits = [sp.MultiplierBootstrap(sp.JointPanelRegressor(), n_draws), sp.JointPanelRegressor()]
    times = seconds([partial(fit.fit, X, y) for fit in fits], run.size(3, 1))
    yield _row("joint model, n = 1,000, 200 multiplier draws", "one fit", *times)

    X, y = trial(reference("accelerated_mean"))
    for model in (sp.PoissonLikelihoodRegressor(), sp.AcceleratedMeanRegressor()):
        calls = [
            partial(lack_of_fit_test, model.fit(X, y), X, y),
            partial(sp.Bootstrap(model, n_draws).fit, X, y),
        ]
        yield _row(
            f"check of ``{type(model).__name__}``, skin trial", "its bootstrap", *seconds(calls, 1)
        )

    yield from _large_summaries(run.size(100_000, 100))

    X, y = make_monotone_index(run.size(1_000_000, 100), coef=FIVE, random_state=0)

    def fit(threads):
        with threadpool_limits(threads):
            return sp.WeightedRankRegressor().fit(X, y).coef_

    found = []
    times = seconds([lambda k=k: found.append(fit(k)) for k in (2, 1)], 2)
    if not np.array_equal(*found[:2]):
        raise AssertionError("The weighted rank fit depends on the number of threads")
    yield _row("weighted rank, n = 1,000,000, two threads", "one thread", *times)


def _unchecked(model, X, y):
    # Where no warning can be seen, as in a resample, no assumption is tested.
    with silently():
        model.fit(X, y)


def speed_checks(run):
    """What the tests of assumptions add to a fit, in percent."""
    studies = {
        "Skin trial": trial(reference("accelerated_mean")),
        "Clinic, n = 300": clinic(0, (150, 150)),
        "Clinic, n = 10,000": clinic(0, run.size((5000, 5000), (50, 50))),
    }
    for model in CHECKED:
        row = {"Model": f"``{model!r}``"}
        for name, (X, y) in studies.items():
            calls = [partial(model.fit, X, y), partial(_unchecked, model, X, y)]
            checked, unchecked = seconds(calls, run.size(51 if len(y) < 1000 else 7, 1))
            row[name] = f"{100 * (checked / unchecked - 1):.0f}"
        yield row


def speed_intervals(run):
    """Changing covariates against as many visits with fixed ones. Every time is distinct."""
    for rows in run.size((1000, 10_000, 100_000, 1_000_000), (300,)):
        studies = (
            changing_doses(0, round(rows / 5.7)),
            make_monotone_index(round(rows / 4.5), random_state=0),
        )
        for baseline in ("step", "spline", "power"):
            model = sp.PoissonLikelihoodRegressor(baseline=baseline)
            calls = [partial(model.fit, *study) for study in studies]
            ours, theirs = seconds(calls, run.size(5 if rows > 10_000 else 15, 1))
            yield {
                "Rows": f"{rows:,}",
                "Baseline": baseline,
                "Time": duration(ours),
                "Subject layout": duration(theirs),
                "Ratio": f"{ours / theirs:.2f}",
                "Bytes per row": f"{traced(model, *studies[0]) / len(studies[0][1]):.0f}",
            }


def speed_frailty(run):
    """The gamma frailty model against the Poisson likelihood with the same baseline."""
    sizes = run.size((10_000, 1_000_000), (100,))
    for name, study in [
        ("bladder", trial(reference("weighted_rank"))),
        *((f"n = {n:,}", make_monotone_index(n, random_state=0)) for n in sizes),
    ]:
        for baseline in ("step", "spline", "constant", "power"):
            fits = [
                kind(baseline=baseline).fit
                for kind in (sp.GammaFrailtyRegressor, sp.PoissonLikelihoodRegressor)
            ]
            times = seconds(
                [partial(fit, *study) for fit in fits], 9 if len(study[1]) < 1000 else 1
            )
            yield _row(f"{name}, {baseline}", "Poisson", *times)


TABLES = [speed_rank_analysis, speed_analysis, speed_checks, speed_intervals, speed_frailty]
