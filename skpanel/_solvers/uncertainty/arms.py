"""The small-sample correction for estimates of each arm's mean, and of their contrasts."""

from dataclasses import dataclass, replace

import numpy as np

from ..._utils.arrays import safe_ratio
from ..._utils.typing import Floats, Ints
from ...data._study import Study
from .leverage import WorkingRegression
from .sandwich import Correction, Reference, terms_of


def correction_for_arms(
    study: Study, arm: Floats, fitted: Floats, pearson: Floats | None = None
) -> Correction:
    """The small-sample correction for the logarithms of the arms' means.

    `arm` has each row's indicators of the arms, (n_rows, n_arms). `fitted` has each row's fitted
    total, and `pearson` each subject's Pearson residual, if the model knows that. The degrees of
    freedom that the design allows are taken to be those of the arms' unadjusted means.
    """
    weight = study.weight * fitted
    # An arm in which nobody reached a visit has no weight.
    weights = safe_ratio(arm * np.sqrt(weight * weight.sum())[:, None], weight @ arm)
    return Correction.of(WorkingRegression.of(study, fitted), pearson, weights)


@dataclass(frozen=True, eq=False)
class ResampledArms:
    """The small-sample correction for log means whose covariance comes from resamples.

    Resamples understate the variance in a small study, as an uncorrected sandwich does. So the
    sandwich of the arms' residuals is computed with and without its correction, and the resampled
    errors are widened in the same ratio.
    """

    # The terms of a sandwich, plain and corrected; (n_units, n_arms)
    plain: Floats
    corrected: Floats
    reference: Reference

    @classmethod
    def of(
        cls, study: Study, level: Ints, total: Floats, mean: Floats, n_resamples: int
    ) -> "ResampledArms":
        """Build the correction from each subject's arm, and its observed and expected counts."""
        arm = np.eye(level.max() + 1)[level[study.subject]]
        # A subject's rows share its totals by their time.
        watched = study.y.watched
        part = safe_ratio(watched, study.by_subject(watched)[study.subject], otherwise=1)
        fitted = part * mean[study.subject]
        residual = part * (total - mean)[study.subject]
        if not study.names:
            study = replace(study, X=arm[:, 1:], names=("arm",) * (arm.shape[1] - 1))
        correction = correction_for_arms(study, arm, fitted)
        plain = terms_of(study, safe_ratio(arm * residual[:, None], (study.weight * fitted) @ arm))
        corrected = correction.corrected(plain)
        reference = replace(correction.reference(corrected), n_resamples=n_resamples)
        return cls(plain, corrected, reference)

    def widening(self, contrast: Floats) -> float:
        """The factor by which this contrast's resampled standard error falls short."""
        plain, corrected = self.plain @ contrast, self.corrected @ contrast
        return float(np.sqrt(safe_ratio(corrected @ corrected, plain @ plain, otherwise=1)))
