"""The shape Φ of the baseline, from the likelihood conditional on each subject's total count.

Φ is the baseline mean function divided by its last value. Conditioning on the totals removes any
frailty, so the models for informative visits estimate Φ in this way.
"""

import numpy as np

from .._cautions import Caution, WarningKind
from .._utils.messages import Text
from .._utils.typing import Flags, Floats, Ints
from ..data._flat_table import Panel
from ..exceptions import AssumptionWarning
from .npmle import Npmle

SEEN_PAST_BASELINE = WarningKind(
    "last-visits-past-baseline",
    AssumptionWarning,
    meaning="The models for informative visits learn the shape of the baseline only from subjects "
    "who have events and several visits. Many subjects are last seen well after the times that "
    "those cover, so their expected counts are unknown and the coefficients may be biased.",
    finding="{share:.0%} of the subjects are last seen after the times that repeated visits "
    "cover, where this model cannot estimate the baseline, so the coefficients may be biased.",
    cures=["Leave out those visits, or use {estimator:PoissonLikelihoodRegressor}."],
)


def timed_subjects(panel: Panel) -> Flags:
    """Mark the subjects with events and two or more visits, who inform the baseline's shape."""
    return (panel.total > 0) & (panel.n_visits > 1)


def check_timed(panel: Panel) -> Flags:
    """Mark the subjects with events and two or more visits, and refuse a study that has none.

    Only they inform the shape of the baseline.
    """
    timed = timed_subjects(panel)
    if not timed.any():
        raise ValueError(
            Text(
                "No subject with events has two or more visits, so the shape of the baseline "
                "cannot be estimated from within subjects. Use "
                "{estimator:PoissonLikelihoodRegressor}."
            )
        )
    return timed


def conditional_npmle(
    panel: Panel, weight: Floats, cell: Ints, timed: Flags
) -> tuple[Npmle, Floats]:
    """Set up the estimate of the baseline's shape, conditional on each subject's total count.

    Only the `timed` subjects count, and `cell` is each visit's position on the grid of times.
    Return the solver, not yet run, and the exposures to pass to its `solve`.
    """
    return Npmle(panel, weight, cell, cell.max() + 1, timed), weight * panel.total * timed


def last_identified_cell(panel: Panel, weight: Floats, cell: Ints, timed: Flags) -> int:
    """The position of the last grid time at which the baseline's shape is identified.

    The likelihood is conditional on the totals of the `timed` subjects, and `cell` is each visit's
    position on the grid. A subject links the shape at its first event to that at its last visit,
    and subjects whose spans overlap form a chain. Past the end of the chain with the most subjects,
    the likelihood is flat or rises without limit.
    """
    first = (panel.count > 0) & (panel.at_previous_visit(panel.cumulative) == 0)
    onset, exit = cell[first & timed[panel.subject]], panel.at_last_visit(cell)[timed]
    order = np.argsort(onset)
    latest_exit = np.maximum.accumulate(exit[order])
    chain = np.cumsum(onset[order] > np.append(-1, latest_exit[:-1]))
    main = np.bincount(chain, weight[timed][order]).argmax()
    return int(latest_exit[chain == main][-1])


def check_last_visits(weight: Floats, last_visit: Floats, end: float) -> list[Caution]:
    """Warn if many subjects are last seen well after `end`, past which the baseline is unknown."""
    late = weight @ (last_visit > 1.1 * end)
    if late <= max(2, 0.05 * weight.sum()):
        return []
    return [SEEN_PAST_BASELINE(share=float(late / weight.sum()))]
