"""How much a study can tell of a variance, for the resamplers' t reference and their warning."""

from dataclasses import replace

import numpy as np
from scipy.stats import rankdata

from .._solvers.sandwich import Reference, sandwich
from .._solvers.totals import constant_rate
from .._utils.typing import Flags, Floats
from ..data._flat import Response
from ..data._study import Study

# Resampling does not correct for leverage. It falls short if that would widen a standard error by
# this factor, or if the variance rests on as few degrees of freedom as this.
SHORTFALL, FEW_DF = 1.06, 10


def check_enough(study: Study) -> None:
    if len(study.subject_row) == 1:
        raise ValueError(
            "Resampling draws whole subjects, and there is only one. Fit "
            "PoissonLikelihoodRegressor alone, with baseline='power' or 'constant': its errors "
            "and forecasts then come from the model."
        )


def working_reference(
    study: Study, names: list[str], n_resamples: int, by_ranks: bool
) -> tuple[Reference, Flags, list[str]]:
    """From the influences of a plain regression: of the totals or, for a rank model, of ranks.

    The flags mark the columns that rest on one unit, whose variance no resample can show.
    """
    unknown = np.zeros(len(names), dtype=bool)
    if not names or len(names) != len(study.names):
        units = study.size if study.groups is None else study.groups.max() + 1
        return Reference(max(units - 2, 1), n_resamples=n_resamples), unknown, []
    Z, weight = study.whitening.Z, study.weight
    fitted: Floats
    if by_ranks:
        y, fitted = study.y, np.ones(len(Z))
        outcome = rankdata(y.value if isinstance(y, Response) else y.total / (y.watched + 1e-300))
        residual = outcome - (weight @ outcome + Z @ ((weight * outcome) @ Z)) / weight.sum()
    else:
        fitted = constant_rate(study)[1]
        residual = study.y.total - fitted
    centred = Z - np.average(Z, axis=0, weights=weight * fitted)
    influence = (
        centred * residual[:, None] @ np.linalg.pinv(centred.T * (weight * fitted) @ centred)
    )
    plain, corrected = sandwich(study, influence, None), sandwich(study, influence, fitted)

    short = np.diag(corrected.covariance) > SHORTFALL**2 * np.diag(plain.covariance)
    if study.groups is None:
        short |= corrected.reference.each(len(short)) < FEW_DF
    reference = replace(corrected.reference, n_resamples=n_resamples)
    if study.groups is not None or not by_ranks:
        unknown = corrected.unknown
    # A rank model has a warning of its own.
    if by_ranks or not (short := short | unknown).any():
        return reference, unknown, []
    columns = replace(study, names=tuple(names)).listed(short)
    caution = (
        f"Few {'subjects' if study.groups is None else 'clusters'} carry the information on "
        f"{columns}, and there resampled intervals miss their level: most are too narrow, and the "
        "accelerated model's too wide. Read them with caution or, where its assumptions hold, use "
        "the closed form of PoissonLikelihoodRegressor."
    )
    return reference, unknown, [caution]
