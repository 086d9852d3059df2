"""The three ways to fit a rank model: coordinate ascent, multi-start search and smoothing."""

from dataclasses import dataclass, replace

from ..._solvers.uncertainty.sandwich import plain_sandwich
from ..._utils.typing import Floats
from ...data._study import Study
from . import exact, smoothed
from .budget import SWEEP_UNITS
from .landscape import DISCRETE_VALUES, Landscape, most_values
from .rough_peak import Peak

SMALLEST_BANDWIDTH = 1e-4


@dataclass(frozen=True)
class Direction:
    """A rank model's estimated coefficients, as a whitened unit vector in `ascent.beta`.

    An unsmoothed fit may add the point that its search started from. A smoothed fit adds its
    bandwidth and each subject's influence.
    """

    ascent: smoothed.Ascent
    # The rough smoothed maximum that an exact search started from.
    peak: Peak | None = None
    # The bandwidth that was used; None for the exact objective.
    bandwidth: float | None = None
    # The derivative of a smoothed maximum with respect to each subject's weight, (n, p). It is None
    # if the objective is exact, or is flat at the maximum.
    influence: Floats | None = None


def by_coordinates(landscape: Landscape, init: Floats | None, max_iter: int) -> Direction:
    """Maximise the unsmoothed rank objective by the coordinate ascent of Liu, Yuan and Sun."""
    ascent = exact.coordinate_ascent(landscape, init, max_iter)
    if most_values(landscape.X) <= DISCRETE_VALUES:
        ascent = _centred(landscape, ascent)
    return Direction(ascent)


def exactly(
    landscape: Landscape, init: Floats | None, hint: Peak | None, max_iter: int, centre: bool
) -> Direction:
    """Maximise the unsmoothed rank objective by the default search.

    The objective is a step function, so a whole region of coefficients attains the maximum. With
    `centre`, the middle of that region is returned. A resample gives the maximum of the full
    sample's smoothed objective as `hint`.
    """
    peak = None
    if landscape.n_features == 2 and landscape.n_units <= SWEEP_UNITS:
        ascent = exact.sweep_circle(landscape)
    else:
        ascent, peak = exact.search(landscape, init, hint, max_iter)
    return Direction(_centred(landscape, ascent) if centre else ascent, peak)


def _centred(landscape: Landscape, ascent: smoothed.Ascent) -> smoothed.Ascent:
    """Move the estimate to the middle of the region of coefficients that order subjects alike.

    It is left as it is if the study has too many distinct covariate rows for that.
    """
    if not landscape.is_dense:
        return ascent
    return replace(ascent, beta=exact.centre_of_cell(landscape, ascent.beta))


def smoothly(
    study: Study,
    landscape: Landscape,
    init: Floats | None,
    bandwidth: float,
    max_iter: int,
    may_narrow: bool,
) -> Direction:
    """Maximise the smoothed objective, and find each subject's influence on the maximum.

    If `may_narrow`, the bandwidth is halved for as long as halving it moves the estimate by more
    than chance would.
    """
    ascent = smoothed.maximise(landscape, bandwidth, init, max_iter)
    influence = smoothed.influence(landscape, ascent.beta, bandwidth, study.weight)
    may_narrow = may_narrow and most_values(landscape.X) > DISCRETE_VALUES
    while may_narrow and influence is not None and bandwidth > 2 * SMALLEST_BANDWIDTH:
        covariance = plain_sandwich(replace(study, groups=None), influence)
        if not smoothed.is_biased(landscape, ascent.beta, bandwidth, covariance):
            break
        narrower = smoothed.SmoothedObjective(landscape, bandwidth / 2)
        trial = smoothed.ascend(narrower, ascent.beta, smoothed.TOL, max_iter)
        of_trial = smoothed.influence(landscape, trial.beta, bandwidth / 2, study.weight)
        if of_trial is None or not trial.converged:
            break
        ascent = trial
        influence = of_trial
        bandwidth /= 2
    return Direction(ascent, bandwidth=bandwidth, influence=influence)
