"""How often a report doubts the answer of a study that is sound."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.pipeline import make_pipeline

import skpanel as sp
from tests import imperfect
from tests.clinic import clinic
from tests.fleets import with_period_effects
from tests.reporting.pages import text_of
from tests.trials import marker

from ..runner import percent

# The other models' estimates, which are all that can raise a doubt, do not depend on this number.
RESAMPLES = 10
EFFECT = -0.3


def _trial(design, seed):
    X, y, *given = design(seed)
    given = given[0] if given else {}
    return sp.GammaFrailtyRegressor().fit(X, y, **given), X, y, given | {"by": "arm"}


def _in_true_form(seed):
    X, y = marker(seed, dropout=0.1)
    return X[["arm", "z"]], y


def _fleet(seed, horizon):
    """Sixty machines at six sites, which differ, with twelve periods of history."""
    X, y, _ = with_period_effects(
        seed, 60, 12, sites=6, site_effect=0.3, rate=0.5, shape=1.3, staggered=True
    )
    model = make_pipeline(sp.Formula("C(site) + z"), sp.GammaFrailtyRegressor()).fit(X, y)
    return model, X, y, {"by": "site", "horizon": horizon}


def _fleet_of_the_manual(seed):
    X, y = sp.datasets.make_fleet(random_state=seed)
    X["site"] = np.resize(list("abcdef"), y["subject"].max() + 1)[y["subject"]]
    formula = sp.Formula(" + ".join(X.columns))
    model = make_pipeline(formula, sp.GammaFrailtyRegressor()).fit(X, y)
    return model, X, y, {"by": "site", "horizon": 0.5}


def _doubted(seed, study):
    """Whether the answer is doubted, and whether anything at all stands before it."""
    model, X, y, options = study(seed)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "report.xlsx")
        text = text_of(sp.report(model, X, y, path, n_resamples=RESAMPLES, **options))
    return "reason to doubt" in text, "Before you rely on it" in text


TRIALS = {
    "the clinic": clinic,
    "the clinic, 15 + 15": partial(clinic, sizes=(15, 15)),
    "the clinic, 60 + 10": partial(clinic, sizes=(60, 10)),
    "the clinic, rare events": partial(clinic, mean=0.4),
    "the marker, in its true form": _in_true_form,
    "ideal, no effect": imperfect.ideal,
    "a falling rate, unequal drop-out": partial(imperfect.unequal_drop_out, effect=EFFECT),
    "leaving after bad counts": partial(imperfect.leaving_after_counts, effect=EFFECT),
    "a dose by lot": partial(imperfect.dose_by_lot, effect=EFFECT),
    "the bladder trial's visits": partial(imperfect.bladder_visits, effect=EFFECT),
    "12 unequal sites": partial(imperfect.sites, n_sites=12, n_treated=6, spread=1),
    "70% structural zeros": partial(imperfect.structural_zeros, effect=EFFECT),
    "a heavy tail at 25 + 75": partial(imperfect.heavy_tail, effect=EFFECT),
}
STUDIES = {name: partial(_trial, design) for name, design in TRIALS.items()} | {
    "a fleet of six sites": partial(_fleet, horizon=None),
    "the same, with a forecast": partial(_fleet, horizon=2),
    "make_fleet in six sites, with a forecast": _fleet_of_the_manual,
}


def false_doubts(run):
    """Sound studies (%) whose report has a doubt; and those with a doubt or a warning on top."""
    for name, study in STUDIES.items():
        found = run.replicate(_doubted, 300, study)
        row = {"Design": name, "Studies": len(found), "Doubted": percent(found[:, 0])}
        yield row | {"Doubted or warned": percent(found[:, 1])}


TABLES = [false_doubts]
