"""The hazard ratios of a joint frailty model, with their errors from resamples."""

from dataclasses import replace

import numpy as np

from .._solvers.curves import MeanCurve
from .._solvers.likelihood.deaths.mortality import JointCurve
from .._solvers.uncertainty.draws import RESAMPLES_FAILED
from .._solvers.uncertainty.wald import Estimates
from .._utils.typing import Flags, Floats

NO_HAZARD_RATIO = (
    "In {n_failed} of {n_resamples} resamples a hazard ratio is 0 or infinite, as when a group has "
    "no terminal events. {n_failed:It is|They are} left out of the hazard ratios' standard errors, "
    "which may be too small."
)


def resampled_hazard_ratios(
    own: Estimates, columns: Flags, curves: list[MeanCurve]
) -> tuple[Estimates, Floats]:
    """Give a model's `own` log hazard ratios the covariance of those in the resamples' `curves`.

    `columns` marks the covariates that have a hazard ratio. Return also the resampled values.
    """
    assert own.covariance is not None
    joint = [curve for curve in curves if isinstance(curve, JointCurve)]
    samples = np.array([curve.hazard.coef[columns] for curve in joint])
    is_finite = np.array([curve.has_hazard_ratio[columns] for curve in joint])
    unknown = np.isinf(np.diag(own.covariance))
    is_kept = is_finite[:, ~unknown].all(axis=1)
    cautions = list(own.cautions)
    if n_failed := int(np.count_nonzero(~is_kept)):
        cautions.append(
            RESAMPLES_FAILED(finding=NO_HAZARD_RATIO, n_failed=n_failed, n_resamples=len(joint))
        )
    if is_kept.sum() < 2:
        unknown[:] = True
    else:
        samples = samples[is_kept]
    covariance = np.atleast_2d(np.cov(samples, rowvar=False))
    covariance[unknown, unknown] = np.inf
    reference = replace(own.reference, n_resamples=len(samples))
    return replace(own, covariance=covariance, reference=reference, cautions=cautions), samples
