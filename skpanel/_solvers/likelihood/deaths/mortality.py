"""What a fitted joint frailty model keeps of its deaths, to predict from."""

from dataclasses import dataclass

from ...._utils.arrays import sum_by
from ...._utils.typing import Flags, Floats, Ints
from ....data._lifetimes import Lifetimes
from ...curves import MeanCurve
from .integrals import JointLaw


@dataclass(frozen=True, eq=False, kw_only=True)
class JointCurve(MeanCurve):
    """The mean count if nobody died, together with the model of the deaths."""

    law: JointLaw
    # The cumulative hazard of death at a frailty of 1. It takes the same covariates and strata as
    # the mean count, and no exposure.
    hazard: MeanCurve
    # For each covariate, whether the data gave it a finite hazard ratio.
    has_hazard_ratio: Flags
    # What a subject's observed and expected totals are divided by before they inform its frailty.
    dispersion: float

    def hazard_of(self, lives: Lifetimes, stratum: Ints | None, n_subjects: int) -> Floats:
        """Each subject's H: its cumulative hazard in its spells, and before a late entry.

        The spells have their covariates. `stratum` has their positions among the model's strata.
        """
        since = lives.start * ~lives.is_first
        rises = self.hazard.rise(self.hazard.index(lives.X), since, lives.stop, stratum)
        return sum_by(lives.owner, rises, n_subjects)
