"""What resamples cannot show of a variance: the leverage, and the degrees of freedom."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import rankdata

from .._solvers.likelihood.totals import constant_rate
from .._solvers.uncertainty.sandwich import Reference, check_alone, sandwich
from .._utils.arrays import safe_ratio, sum_by
from .._utils.typing import Flags, Floats
from ..base import Model
from ..data._flat_table import Response
from ..data._study import Study

# Percentiles have no correction. They fall short if leverage widens a standard error by this
# factor, or if the variance rests on as few degrees of freedom as this.
SHORTFALL, FEW_DF = 1.06, 10


def check_enough(study: Study) -> None:
    if len(study.subject_row) == 1:
        raise ValueError(
            "Resampling draws whole subjects, and there is only one. Fit "
            "PoissonLikelihoodRegressor alone, with baseline='power' or 'constant': its errors "
            "and forecasts then come from the model."
        )


@dataclass(frozen=True, eq=False)
class SmallSample:
    """The corrections that a plain regression of the same study needs."""

    reference: Reference
    # The matrix A for which A V A' is its corrected covariance, if V is its plain one; (p, p)
    stretch: Floats
    # The columns that rest on one subject or cluster, whose variance no resample can show.
    unknown: Flags
    cautions: tuple[str, ...] = ()
    percentile_cautions: tuple[str, ...] = ()

    def covariance(self, samples: Floats) -> Floats:
        """Of resampled coefficients, corrected."""
        deviations = (samples - samples.mean(axis=0)) @ self.stretch.T
        covariance = deviations.T @ deviations / (len(samples) - 1)
        covariance[self.unknown, self.unknown] = np.inf
        return covariance


def small_sample(
    study: Study, names: list[str], n_resamples: int, model: Model | None
) -> SmallSample:
    """The regression is of the totals, for a fitted `model` of ratios, and otherwise of ranks."""
    identity, none = np.eye(len(names)), np.zeros(len(names), dtype=bool)
    if not names or len(names) != len(study.names):
        units = study.size if study.groups is None else study.groups.max() + 1
        return SmallSample(Reference(max(units - 2, 1), n_resamples=n_resamples), identity, none)
    fitted, influence = _working_fit(study, model)
    plain = sandwich(study, influence, None)
    corrected = sandwich(study, influence, fitted)
    reference = replace(corrected.reference, n_resamples=n_resamples)
    if model is None:
        # A direction's errors are its paper's, and have a warning of their own.
        return SmallSample(reference, identity, none if study.groups is None else corrected.unknown)

    named = replace(study, names=tuple(names))
    cautions, percentile_cautions = [], []
    short = np.diag(corrected.covariance) > SHORTFALL**2 * np.diag(plain.covariance)
    if study.groups is None:
        short |= corrected.reference.each(len(short)) < FEW_DF
        cautions = check_alone(named, corrected.unknown)
    if short.any():
        percentile_cautions.append(
            f"Few {'subjects' if study.groups is None else 'clusters'} carry the information on "
            f"{named.listed(short)}, and there percentile intervals are too narrow. Use "
            "interval='normal', which corrects for that."
        )
    stretch = _stretch(plain.covariance, corrected.covariance)
    return SmallSample(
        reference, stretch, corrected.unknown, tuple(cautions), tuple(percentile_cautions)
    )


def _working_fit(study: Study, model: Model | None) -> tuple[Floats, Floats]:
    """Each row's weight in the regression, and its influence on the coefficients."""
    Z, weight, y = study.whitening.Z, study.weight, study.y
    fitted: Floats
    if model is None:
        fitted = np.ones(len(Z))
        outcome = rankdata(y.value if isinstance(y, Response) else safe_ratio(y.total, y.watched))
        residual = outcome - (weight @ outcome + Z @ ((weight * outcome) @ Z)) / weight.sum()
    else:
        mean = constant_rate(study)[1]
        if study.level is not None:
            mean *= study.level_ratio(mean)
        factor = model._residual_weight(study.by_subject(mean))[study.subject]
        fitted, residual = factor * mean, factor * (y.total - mean)
    level = np.zeros(len(Z), dtype=np.intp) if study.level is None else study.level
    totals = sum_by(level, Z * (weight * fitted)[:, None], level.max() + 1)
    centred = Z - safe_ratio(totals, np.bincount(level, weight * fitted)[:, None])[level]
    information = centred.T * (weight * fitted) @ centred
    return fitted, centred * residual[:, None] @ (
        np.linalg.pinv(information) @ study.whitening.to_raw.T
    )


def _stretch(plain: Floats, corrected: Floats) -> Floats:
    """The square root of corrected × plain⁻¹, which is the same however the columns are coded.

    With fewer clusters than columns, it leaves alone the directions in which both are 0.
    """
    scale = np.sqrt(np.diag(plain))
    unit = safe_ratio(1, scale)
    variances, axes = np.linalg.eigh(plain * unit * unit[:, None])
    kept = variances > 1e-10
    # In these coordinates the plain covariance is the identity.
    inwards = axes[:, kept].T * unit / np.sqrt(variances[kept, None])
    outwards = axes[:, kept] * scale[:, None] * np.sqrt(variances[kept])
    ratios, turn = np.linalg.eigh(inwards @ corrected @ inwards.T)
    growth = turn * (np.sqrt(np.maximum(ratios, 1)) - 1) @ turn.T
    return np.eye(len(plain)) + outwards @ growth @ inwards
