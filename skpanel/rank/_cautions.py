"""Warnings about data that cannot pin a rank estimate down."""

import numpy as np

from .._utils.typing import Floats
from ..data._study import Study
from ._landscape import Landscape, robust_spread
from ._smoothed import auto_bandwidth

# A covariate with no more values than this cannot pin the direction down to a point.
DISCRETE_VALUES = 20


def most_values(X: Floats) -> int:
    """The most distinct values in any column, counted only until that is many."""
    for rows in (X[:: len(X) // 40 + 1], X):
        most = 1 + np.count_nonzero(np.diff(np.sort(rows, axis=0), axis=0), axis=0).max()
        if most > DISCRETE_VALUES:
            break
    return int(most)


def cautions(
    study: Study, land: Landscape, coef: Floats, anchor: int | None, smoothing: float | str | None
) -> list[str]:
    if land.n_features == 1:
        alone = "With one covariate only its sign is identified, so it has no standard error."
        return [] if smoothing is None else [f"{alone} Add a covariate, or use another model."]
    found = []
    if most_values(land.X) <= min(DISCRETE_VALUES, study.size / 2):
        found.append(
            "No covariate is continuous, so the direction is identified only up to a cell: the "
            f"data fix only the order of the {land.n_units} covariate patterns. Rely on that "
            "order, not on the ratios of the coefficients or their standard errors."
        )
    if anchor is not None:
        effect = robust_spread(land.X[:, anchor] * coef[anchor]) / robust_spread(land.X @ coef)
        if effect < np.clip(2 / np.sqrt(study.size), 0.02, 0.25):
            found.append(
                f"The effect of the anchor {study.names[anchor]!r} is near zero, so the other "
                "coefficients, which are ratios to it, are unstable. Anchor on a covariate with a "
                "clear effect, or use anchor=None."
            )
    if not isinstance(smoothing, str | None) and smoothing < auto_bandwidth(study.size) / 8:
        found.append(
            f"smoothing={smoothing:g} is narrow for this many subjects, so the closed-form "
            "standard errors are likely too small. Use RandomWeighting, or smoothing='auto'."
        )
    return found
