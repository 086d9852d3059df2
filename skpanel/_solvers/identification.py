"""What the interval layout can leave unknown: some of the baseline, or a covariate's effect."""

import numpy as np

from .._utils.typing import Flags, Floats, Ints
from ..data._flat import sum_at_risk, sum_by
from ..data._runs import Runs
from ..data._study import Study


def check_identified(study: Study, baseline: str) -> list[str]:
    """Refuse covariates that only repeat the stratum or time, and warn of unwatched stretches."""
    runs = study.y
    if not isinstance(runs, Runs):
        return []
    Z, is_flexible = study.whitening.Z, baseline in ("step", "spline")
    if study.names and runs.stratum.any():
        _refuse(study, _within(Z, runs.stratum), "the stratum")
    if study.names and is_flexible:
        _refuse(study, _within_times(runs, Z), "time")
        for clock in (runs.last_visit, runs.entry):
            # A run of several visits shows that its covariates do not follow the clock.
            if runs.n_visits.max() == 1 and clock.std() > 0:
                along = (clock - clock.mean()) @ Z / clock.std() / len(Z)
                centred = np.atleast_2d(np.cov(Z.T, bias=True))
                _refuse(study, centred - np.outer(along, along), "time")
    return _unwatched(runs) if is_flexible else []


def _within(Z: Floats, stratum: Ints) -> Floats:
    sizes = np.maximum(np.bincount(stratum), 1)[:, None]
    centred = Z - (sum_by(stratum, Z, len(sizes)) / sizes).take(stratum, axis=0)
    return centred.T @ centred / len(Z)


def _within_times(runs: Runs, Z: Floats) -> Floats:
    """The mean covariance of Z among those of one stratum who are watched at one visit time."""
    size = len(runs.grid) + 1
    entry, exit = runs.entry_cell + 1, runs.at_last_visit(runs.cell) + 1
    total, pairs = np.zeros((Z.shape[1],) * 2), 0.0
    for k in np.unique(runs.stratum):
        rows = runs.stratum == k
        values = np.column_stack([np.ones(rows.sum()), Z[rows]])
        sums = sum_at_risk(exit[rows], values, size) - sum_at_risk(entry[rows], values, size)
        means = sums[:, 1:] / np.maximum(sums[:, :1], 0.5)
        total += (Z[rows].T * (exit - entry)[rows]) @ Z[rows] - sums[:, 1:].T @ means
        pairs += sums[:, 0].sum()
    return total / pairs


def _refuse(study: Study, covariance: Floats, what: str) -> None:
    values, vectors = np.linalg.eigh(covariance)
    repeats: Flags = study.whitening.columns_along(vectors[:, values < 1e-10])
    if repeats.any():
        cure = (
            ", or use baseline='constant'"
            if what == "time"
            else "; in a formula, write x + x:type for x * type"
        )
        raise ValueError(
            f"Column {study.listed(repeats)} only repeats {what}, so it is collinear with the "
            f"baseline and has no effect to estimate. Remove it{cure}."
        )


def _unwatched(runs: Runs) -> list[str]:
    for k in np.unique(runs.stratum):
        rows = runs.stratum == k
        entry, exit = np.sort(runs.entry[rows]), np.sort(runs.last_visit[rows])
        # Nobody is watched between the i-th exit and the next entry, if that comes later.
        start = np.append(0, exit[:-1])
        widest = int(np.argmax(entry - start))
        if entry[widest] - start[widest] > 0.01 * exit[-1]:
            where = f" in stratum {runs.strata.tolist()[k]!r}" if len(runs.strata) > 1 else ""
            return [
                f"Nobody covers the times ({start[widest]:g}, {entry[widest]:g}]{where}, so the "
                "baseline is unknown there. The coefficients are sound, but means that reach "
                "across that stretch are not: take differences, or use baseline='power'."
            ]
    return []
