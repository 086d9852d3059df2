"""What a model expects of each subject, and how an average of that depends on the data."""

from dataclasses import dataclass

import numpy as np

from ..._utils.arrays import safe_ratio, sum_by
from ..._utils.typing import Floats
from ..completion import Stretches
from .dependence import Dependence


@dataclass(frozen=True, eq=False)
class Linearisation:
    """One additive part of the derivatives of an arm's mean, from which its error is computed.

    It holds the derivatives with respect to the fit, and the influence and leverage of each
    subject's own count.
    """

    # The derivatives in what the model has fitted, under this arm.
    dependence: Dependence
    # A subject's influence through its own count in a calibration, and its leverage there.
    by_count: Floats | float = 0.0
    leverage: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class Predictions:
    """Each subject's expected count and time at risk in a window, had it been in one given arm.

    It covers one part of the study, such as one type of event or one subgroup.
    """

    stretches: Stretches
    # Each subject's expected count and its time at risk, both multiplied by its own exposure.
    own: Floats
    own_time: Floats
    # The same two with the exposure that the user asked for, which is either its own or 1.
    asked: Floats
    asked_time: Floats
    # The exposure asked for, on each stretch.
    exposure: Floats
    # The logarithm of the rate at an exposure of 1; or 0 for a subject of whom nothing is expected.
    log_rate: Floats

    @classmethod
    def of(
        cls, stretches: Stretches, mean: Floats, exposure: Floats, n_subjects: int
    ) -> "Predictions":
        """Total, for each subject, the expected counts and the lengths of its stretches of time.

        `mean` has each stretch's expected count at an exposure of 1. The totals are made at the
        stretches' own exposures, and again at `exposure`.
        """

        def totals(factor: Floats | float) -> tuple[Floats, Floats]:
            return (
                sum_by(stretches.subject, factor * mean, n_subjects),
                sum_by(stretches.subject, factor * stretches.length, n_subjects),
            )

        rate = safe_ratio(*totals(1.0))
        log_rate = np.log(rate, out=np.zeros(len(rate)), where=rate > 0)
        return cls(stretches, *totals(stretches.exposure), *totals(exposure), exposure, log_rate)

    def dependence(self, in_log_own: Floats | float, in_log_asked: Floats | float) -> Dependence:
        """A quantity's derivatives with respect to the fit, through these predictions.

        The arguments are its derivatives in the logarithms of each subject's expected totals: that
        at its `own` exposure, and that at the exposure `asked` for.
        """
        subject = self.stretches.subject
        factor = safe_ratio(in_log_own, self.own)[subject] * self.stretches.exposure
        factor += safe_ratio(in_log_asked, self.asked)[subject] * self.exposure
        return self.through(factor)

    def through(self, in_mean: Floats) -> Dependence:
        """The same, from its derivative in each stretch's expected count at an exposure of 1."""
        return Dependence([(self.stretches, in_mean)])
