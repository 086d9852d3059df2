"""What a model expects of each subject, and how an average of that moves with the data."""

from dataclasses import dataclass

import numpy as np

from ..._utils.arrays import safe_ratio, sum_by
from ..._utils.typing import Floats
from ..completion import Stretches
from .completed import Dependence


@dataclass(frozen=True, eq=False)
class Linearisation:
    """Some of the first-order changes of an average. Arrays are by subject."""

    # How it depends on the fit: through its means under this arm, and through each log θ.
    dependence: Dependence
    in_variance: Floats | float = 0.0
    # A subject's influence by its own count in a calibration, and its leverage there.
    by_count: Floats | float = 0.0
    leverage: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class Predictions:
    """What the model expects of each subject under one arm, in one part and window."""

    stretches: Stretches
    # The mean count and the time, each with the subject's own exposure and with the one asked for.
    own: Floats
    own_time: Floats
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
        """`mean` has each stretch's count at an exposure of 1."""

        def totals(factor: Floats | float) -> tuple[Floats, Floats]:
            return (
                sum_by(stretches.subject, factor * mean, n_subjects),
                sum_by(stretches.subject, factor * stretches.length, n_subjects),
            )

        rate = safe_ratio(*totals(1.0))
        log_rate = np.log(rate, out=np.zeros(len(rate)), where=rate > 0)
        return cls(stretches, *totals(stretches.exposure), *totals(exposure), exposure, log_rate)

    def dependence(self, in_log_own: Floats | float, in_log_asked: Floats | float) -> Dependence:
        """Of a quantity with these derivatives in the logarithms of `own` and of `asked`."""
        subject = self.stretches.subject
        factor = safe_ratio(in_log_own, self.own)[subject] * self.stretches.exposure
        factor += safe_ratio(in_log_asked, self.asked)[subject] * self.exposure
        return [(self.stretches, factor)]
