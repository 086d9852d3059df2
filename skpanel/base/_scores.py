"""Concordance and Poisson deviance, which a model's `score` and the public metrics share."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import kl_div

from .._cautions import WarningKind, warn
from .._solvers.pairs import check_comparable, make_sweep
from .._utils.typing import Floats, WeightsLike
from ..data._checks import Labels
from ..data._flat_table import Panel, Response
from ..data._weights_and_groups import check_weights
from ..exceptions import ExtrapolationWarning
from ._expected import Expected

# A smaller expected count is raised to this, since an event at a mean of 0 has infinite deviance.
LEAST_MEAN = 1e-6

EVENTS_ON_FLAT_BASELINE = WarningKind(
    "events-on-flat-baseline",
    ExtrapolationWarning,
    meaning="Some of the visits being scored found events over a time in which the fitted baseline "
    "does not rise, as a step baseline often does not for held-out subjects. Each has a very large "
    "deviance, so the score says little about the other visits.",
    finding="The baseline is flat over {n_visits} of these visits with events, and that dominates "
    "the score.",
    cures=[
        "To score held-out subjects, use {argument:baseline='spline'} or "
        "{argument:baseline='power'}."
    ],
)


def deviance_explained(expected: Expected, sample_weight: WeightsLike | None) -> float:
    """The share of the new counts' Poisson deviance that is explained, against a constant rate."""
    visits = expected.periods
    weight = expected.visit_weights(sample_weight, visits)
    count = visits.panel.count
    constant = visits.watched * (weight @ count) / (weight @ visits.watched)
    if (null := weight @ deviance(count, constant)) <= 2 * LEAST_MEAN * weight.sum():
        raise ValueError("These counts do not vary, so there is nothing to score. Hold out more.")
    mean = visits.mean * expected.frailty_at(visits)
    if missed := np.count_nonzero((mean < LEAST_MEAN) & (weight * count > 0)):
        warn(EVENTS_ON_FLAT_BASELINE(n_visits=int(missed)))
    return float(1 - weight @ deviance(count, mean) / null)


def deviance(count: Floats, mean: Floats) -> Floats:
    """The Poisson deviance of each count from its mean."""
    return 2 * kl_div(count, np.maximum(mean, LEAST_MEAN))


def concordance_of(
    y: Panel | Response, index: ArrayLike, sample_weight: WeightsLike | None
) -> float:
    """The weighted share of comparable pairs of subjects that a risk score orders rightly.

    `index` has each subject's score, which should be higher where there are more events. A tie
    counts half.
    """
    index = np.asarray(index, dtype=float)
    if index.shape != (len(y),):
        raise ValueError(f"index has shape {index.shape}. Give {len(y)} numbers, one per subject.")
    if np.isnan(index).any():
        Labels().refuse(
            int(np.isnan(index).argmax()), "index", "a missing value", Labels.if_missing
        )
    weight = check_weights(sample_weight, len(y))
    check_comparable(y.select(weight > 0))
    right, tied, wrong = make_sweep(y, weight).sums(index)
    return (right + tied / 2) / (right + tied + wrong)
