"""Small-sample corrections of a resampled covariance: for leverage, and the degrees of freedom.

Resamples cannot show either. So both are taken from a simple working regression of the same study.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import rankdata

from .._cautions import Caution, WarningKind
from .._solvers.likelihood.totals import constant_rate
from .._solvers.uncertainty.sandwich import Reference, check_alone, sandwich
from .._utils.arrays import safe_ratio, sum_by
from .._utils.messages import Either, Text
from .._utils.typing import Flags, Floats
from ..base import Model
from ..data._flat_table import Response
from ..data._study import Study
from ..exceptions import SmallSampleWarning

# Percentile intervals are not corrected. They are too narrow if leverage widens a standard error by
# this factor, or if the variance has fewer degrees of freedom than this.
SHORTFALL, FEW_DF = 1.06, 10

FEW_CARRY_THE_EFFECT = WarningKind(
    "few-carry-the-effect",
    SmallSampleWarning,
    meaning="Percentile intervals were asked for, and a coefficient rests on only a few subjects "
    "or clusters. Percentiles have no small-sample correction, so its interval is too narrow.",
    finding="Few {units} carry the information on {columns:list}, and there percentile intervals "
    "are too narrow.",
    cures=["Use {argument:interval='normal'}, which corrects for that."],
)


def check_enough(study: Study) -> None:
    """Refuse a study of one subject, which cannot be resampled."""
    if len(study.subject_row) == 1:
        template = (
            "Resampling draws whole subjects, and there is only one. Fit "
            "{estimator:PoissonLikelihoodRegressor} alone, with {baselines}: its errors and "
            "forecasts then come from the model."
        )
        either = Either("baseline='power' or 'constant'", "--param baseline=power or constant")
        raise ValueError(Text(template, baselines=Text(either)))


@dataclass(frozen=True, eq=False)
class SmallSample:
    """The small-sample corrections for a resampled covariance: leverage and degrees of freedom.

    They are measured on a simple working regression of the same study.
    """

    reference: Reference
    # The matrix A that turns the plain covariance V into the corrected one, A V A'; (p, p)
    stretch: Floats
    # The columns that rest on one subject or cluster, whose variance no resample can show.
    unknown: Flags
    cautions: tuple[Caution, ...] = ()
    percentile_cautions: tuple[Caution, ...] = ()

    def covariance(self, samples: Floats) -> Floats:
        """The corrected covariance of these resampled coefficients, one resample in each row."""
        deviations = (samples - samples.mean(axis=0)) @ self.stretch.T
        covariance = deviations.T @ deviations / (len(samples) - 1)
        covariance[self.unknown, self.unknown] = np.inf
        return covariance


def small_sample(
    study: Study, names: list[str], n_resamples: int, model: Model | None
) -> SmallSample:
    """Find the leverage correction and the degrees of freedom for a resampled covariance.

    They come from comparing the plain and corrected sandwich of a simple working regression. For a
    fitted `model` whose coefficients are log ratios, that is a Poisson regression of the subjects'
    totals. If `model` is None, as for a rank model, it is a linear regression of the ranks of the
    outcome.
    """
    identity, none = np.eye(len(names)), np.zeros(len(names), dtype=bool)
    if not names or len(names) != len(study.names):
        units = study.size if study.groups is None else study.groups.max() + 1
        return SmallSample(Reference(max(units - 2, 1), n_resamples=n_resamples), identity, none)
    fitted, influence = _working_fit(study, model)
    plain = sandwich(study, influence, None)
    corrected = sandwich(study, influence, fitted)
    reference = replace(corrected.reference, n_resamples=n_resamples)
    if model is None:
        # A rank model's errors stay as its paper defines them, and have a warning of their own.
        return SmallSample(reference, identity, none if study.groups is None else corrected.unknown)

    named = replace(study, names=tuple(names))
    cautions, percentile_cautions = [], []
    short = np.diag(corrected.covariance) > SHORTFALL**2 * np.diag(plain.covariance)
    if study.groups is None:
        short |= corrected.reference.each(len(short)) < FEW_DF
        cautions = check_alone(named, corrected.unknown)
    if short.any():
        who = "subjects" if study.groups is None else "clusters"
        percentile_cautions.append(FEW_CARRY_THE_EFFECT(units=who, columns=named.named(short)))
    stretch = _stretch(plain.covariance, corrected.covariance)
    return SmallSample(
        reference, stretch, corrected.unknown, tuple(cautions), tuple(percentile_cautions)
    )


def _working_fit(study: Study, model: Model | None) -> tuple[Floats, Floats]:
    """Each row's weight and influence in a simple regression that stands in for the model.

    It is a Poisson regression of the totals or, if `model` is None, a linear regression of the
    outcome's ranks. The influence is on its coefficients, and has a column for each.
    """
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
    """The matrix A that widens the `plain` covariance V to the `corrected` one, as A V A'.

    It is the square root of corrected × plain⁻¹, which is the same however the columns are coded,
    except that it never narrows V. With fewer clusters than columns, both covariances are 0 in some
    directions, which it leaves alone.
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
