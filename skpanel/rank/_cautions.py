"""Warnings about data that cannot pin a rank estimate down, or that mislead it."""

from dataclasses import dataclass

import numpy as np

from .._utils.symmetric import pseudo_inverse
from .._utils.typing import Floats
from ..data._study import Study
from ._estimation.landscape import DISCRETE_VALUES, Landscape, most_values
from ._estimation.smoothed import auto_bandwidth
from ._inference.pair_score import PairScore, Scorer, rank_residuals
from ._inference.score_test import ScoreTest

# An anchor is weak above this p-value. Beyond this z over all pairs, it needs no closer look.
WEAK_ANCHOR, CLEAR_ANCHOR = 0.01, 6.0
# The paper's intervals cover too little if the direction's error is above this many radians, or
# if the clusters give fewer degrees of freedom than this.
ROUGH_DIRECTION, MANY_CLUSTERS = 0.12, 30
ONLY_A_SIGN = (
    "With one covariate only its sign is identified, so it has no standard error. Its test is "
    "valid."
)
TOO_NARROW = (
    "The study is too small to fix the direction well, so intervals from standard errors or "
    "percentiles may be too narrow. Use interval='test', the default."
)


def check_design(study: Study, landscape: Landscape, smoothing: float | str | None) -> list[str]:
    if landscape.n_features == 1:
        return [] if smoothing is None else [ONLY_A_SIGN]
    found = []
    if most_values(landscape.X) <= min(DISCRETE_VALUES, study.size / 2):
        found.append(
            "No covariate is continuous, so the direction is identified only up to a cell: the "
            f"data fix only the order of the {landscape.n_units} covariate patterns. Rely on that "
            "order, the tests and their intervals, not on the coefficients or their errors."
        )
    if not isinstance(smoothing, str | None) and smoothing < auto_bandwidth(study.size) / 8:
        found.append(
            f"smoothing={smoothing:g} is narrow for this many subjects, so the closed-form "
            "standard errors are likely too small. Use RandomWeighting, or smoothing='auto'."
        )
    return found


@dataclass(frozen=True)
class Evidence:
    """What the score over all pairs shows."""

    # The variables that it tests, each column's residual ranks; (n, p)
    tested: Floats
    cautions: list[str]
    # Whether the study is too small for intervals from standard errors.
    is_rough: bool


def weigh_evidence(study: Study, landscape: Landscape, test: ScoreTest) -> Evidence:
    x = rank_residuals(study)
    scorer = Scorer(study, landscape.sweep.unmerged())
    score = scorer.of_all_pairs(x)
    p_value = scorer.p_value_of_any_effect(x, score)
    found = []
    if p_value > 0.05 and landscape.n_features > 1:
        found.append(
            f"The data show no direction at all (p = {p_value:.2g} for any effect), so the "
            "coefficients may be noise. Report them only with their tests and intervals."
        )
    is_rough = landscape.n_features > 1 and (
        _angular_error(study, x, score) > ROUGH_DIRECTION or score.df < MANY_CLUSTERS
    )
    if test.anchor is not None and abs(score.z[test.anchor]) < CLEAR_ANCHOR:
        found += check_anchor(test)
    return Evidence(x, found, is_rough)


def _angular_error(study: Study, x: Floats, score: PairScore) -> float:
    """The standard error, in radians, of the direction of the score of `x` over all pairs."""
    spread = pseudo_inverse((x.T * study.weight) @ x, 1e-10)
    towards = spread @ score.value
    length = score.value @ towards
    if length <= 0:
        return np.inf
    across = np.sum(spread * score.covariance) - towards @ score.covariance @ towards / length
    return float(np.sqrt(max(float(across), 0) / (len(towards) - 1) / length))


def check_anchor(test: ScoreTest) -> list[str]:
    names = test.study.names
    if len(names) == 1 or test.anchor is None:
        return []
    p_value = test.p_value(test.anchor)
    if p_value <= WEAK_ANCHOR:
        return []
    best = int(np.abs(np.nan_to_num(test.z)).argmax())
    cure = "No covariate has a clear effect: use anchor=None."
    if test.p_value(best) <= WEAK_ANCHOR:
        cure = f"Anchor on {names[best]!r}, which has the clearest effect, or use anchor=None."
    return [
        f"The effect of the anchor {names[test.anchor]!r} is near zero beside its error (p = "
        f"{p_value:.2g}), so the other coefficients, which are ratios to it, are unstable. {cure}"
    ]
