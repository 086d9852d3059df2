"""The weighted rank estimator for panel counts."""

from numpy.typing import ArrayLike

from .._solvers.assumptions.finding import Finding
from .._solvers.likelihood.totals import eventless_group
from .._utils.docs import documented
from ..base import check_events
from ..data._flat_table import Panel
from ..data._study import Study
from ._assumptions import check_assumed_follow_up, check_visits_and_drop_out
from ._base import RankRegressor, RankSolution


@documented
class WeightedRankRegressor(RankRegressor):
    """Weighted rank regression for panel counts (Liu, Yuan and Sun).

    The expected count is any increasing function of ``X @ coef``, which may also depend on time
    and on a subject's unobserved traits. Visits and follow-up may depend on those traits too.
    Only the direction of the coefficients is identified.

    Parameters
    ----------
    {rank_search}
    anchor : None, int or str, default=None
        None scales `coef_` to unit length. A column's position or name scales its coefficient to
        +1 or −1.
    {weight_type}

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The coefficients, scaled as `anchor` says. A positive one means more events.
    {rank_fit}
    {fitted}

    Examples
    --------
    >>> from skpanel import WeightedRankRegressor
    >>> from skpanel.datasets import make_monotone_index
    >>> X, y = make_monotone_index(2000, coef=[-0.6, 0.8], random_state=0)
    >>> WeightedRankRegressor().fit(X, y).coef_.round(1)
    array([-0.6,  0.8])
    """

    def __init__(
        self,
        *,
        solver: str = "auto",
        smoothing: float | str | None = None,
        anchor: int | str | None = None,
        init: ArrayLike | None = None,
        max_iter: int = 100,
        weight_type: str = "frequency",
    ) -> None:
        self.solver = solver
        self.smoothing = smoothing
        self.anchor = anchor
        self.init = init
        self.max_iter = max_iter
        self.weight_type = weight_type

    def _solve(self, study: Study[Panel], start: RankSolution | None) -> RankSolution:
        check_events(study.y)
        solution = super()._solve(study, start)
        if start is None:
            solution.cautions += check_assumed_follow_up(study)
            if len(study.names) > 1 and (caution := eventless_group(study)):
                solution.cautions.append(caution)
        return solution

    def _test_assumptions(self, study: Study[Panel], solution: RankSolution) -> list[Finding]:
        assert solution.evidence is not None
        return check_visits_and_drop_out(study, solution.evidence.tested)
