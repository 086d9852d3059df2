"""Whole fits, beside NumPy transcriptions of the papers and beside SurPyval."""

from functools import partial

import numpy as np
from surpyval.recurrent import PanelCountRegression
from threadpoolctl import threadpool_limits

import skpanel as sp
from skpanel.datasets import make_joint, make_monotone_index
from tests.literal import rank as literal
from tests.literal.joint import Joint
from tests.studies import reference, trial

from .measure import duration, seconds
from .scaling import FIVE


def _row(fit, study, rival, theirs, ours, check):
    return {
        "Fit": fit,
        "Study": study,
        "Against": rival,
        "Theirs": duration(theirs),
        "Ours": duration(ours),
        "Times as fast": f"{theirs / ours:.1f}",
        "Check": check,
    }


def _weighted_rank_study(n, seed, repeats):
    X, y = make_monotone_index(n, coef=FIVE, random_state=seed)
    X, init, found = X.to_numpy(), np.ones(5), {}

    def transcription():
        found["Y"] = literal.panel_weights(y)
        found["coef"] = literal.coordinate_ascent(found["Y"], X, init)

    models = [sp.WeightedRankRegressor(solver="coordinate", init=init), sp.WeightedRankRegressor()]
    times = seconds([transcription, *(partial(model.fit, X, y) for model in models)], repeats)
    theirs = literal.pair_sum(found["Y"], X @ found["coef"])
    return times, [literal.pair_sum(found["Y"], model.predict(X)) / theirs for model in models]


def _weighted_rank(run):
    for n, n_studies, repeats in run.size([(200, 10, 5), (2000, 3, 1)], [(60, 1, 1)]):
        studies = [_weighted_rank_study(n, seed, repeats) for seed in range(n_studies)]
        times, sums = (np.mean(part, axis=0) for part in zip(*studies, strict=True))
        for solver, ours, ratio in zip(("coordinate", "auto"), times[1:], sums, strict=True):
            check = f"pair sum {100 * (ratio - 1):+.4f}%"
            yield _row(f"weighted rank, {solver}", f"n = {n:,}", "NumPy", times[0], ours, check)


def _surpyval(X, y, how, model, repeats):
    visits, found = sp.panel_to_frame(X, y), []
    rows = [visits[names].to_numpy() for names in ("time", list(X), "count", "id")]
    fits = [
        lambda: found.append(PanelCountRegression.fit(*rows, how=how)),
        partial(model.fit, X, y),
    ]
    return *seconds(fits, repeats), np.abs(found[-1].params - model.coef_).max()


def _likelihoods(run):
    n, skin = run.size(10_000, 100), trial(reference("accelerated_mean"))
    large = make_monotone_index(n, coef=[-0.5, 0.3, 0.2], random_state=0)
    for study, data, repeats in [
        ("skin cancer", skin, run.size(15, 1)),
        (f"n = {n:,}", large, 1),
    ]:
        for fit, how, model in [
            ("Poisson likelihood", "MLE", sp.PoissonLikelihoodRegressor()),
            ("pseudo-likelihood", "pseudo", sp.PseudoLikelihoodRegressor()),
        ]:
            theirs, ours, gap = _surpyval(*data, how, model, repeats)
            if gap > 1e-4:
                raise AssertionError(f"{fit} differs from SurPyval by {gap} on {study}")
            yield _row(
                fit, study, f"SurPyval {how}", theirs, ours, f"coefficients within {gap:.0e}"
            )
    theirs, ours, _ = _surpyval(*skin, "MLE", sp.AcceleratedMeanRegressor(), run.size(15, 1))
    yield _row("accelerated mean", "skin cancer", "SurPyval MLE", theirs, ours, "another model")


def _joint(run):
    n, model, found = run.size(200, 40), sp.JointPanelRegressor(), []
    X, y = make_joint(n, covariate="uniform", random_state=0)
    fits = [lambda: found.append(Joint(X.to_numpy(), y)), partial(model.fit, X, y)]
    theirs, ours = seconds(fits, run.size(7, 1))
    gap = np.abs(found[-1].beta - model.coef_).max()
    yield _row(
        "joint, continuous", f"n = {n}", "NumPy", theirs, ours, f"coefficients within {gap:.0e}"
    )


def speed_peers(run):
    """Whole fits against a peer or a transcription."""
    # As in our own fits. With more threads, the rivals' small solves can slow down many times over.
    with threadpool_limits(1, "blas"):
        return [*_weighted_rank(run), *_likelihoods(run), *_joint(run)]


TABLES = [speed_peers]
