"""The weighted rank estimator for panel counts."""

from numpy.typing import ArrayLike

from .._solvers.totals import eventless_group
from ..base import Solution, check_events
from ..data._study import Study
from ._base import RankRegressor


class WeightedRankRegressor(RankRegressor):
    """Weighted rank regression for panel counts (Liu, Yuan and Sun).

    The expected count is any increasing function of ``X @ coef``, which may also depend on time
    and on a subject's unobserved traits. Visits and follow-up may depend on those traits too.
    Only the direction of the coefficients is identified.

    Parameters
    ----------
    solver : {"auto", "coordinate"}, default="auto"
        "auto" finds the global maximum for one covariate, and for two with up to 5,000 distinct
        covariate rows. Otherwise it runs exact line searches from many starts, in linear memory.
        "coordinate" is the paper's algorithm, which stops at a local maximum and takes at most
        10,000 distinct rows.
    smoothing : None, "auto" or float, default=None
        Replace each pair's indicator by a normal distribution function with this bandwidth, in
        standard deviations of the index. "auto" is 2 n^(−1/3), halved for as long as that shows a
        bias. The smoothed estimator is more efficient and has closed-form standard errors.
    anchor : None, int or str, default=None
        None scales `coef_` to unit length. A column's position or name scales its coefficient to
        +1 or −1.
    init : array-like of shape (n_features,), optional
        The start for "coordinate" (by default, equal standardised effects) or for the smoothed
        objective; one more start for the default search.
    max_iter : int, default=100
        The most cycles of line searches, or Newton steps.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The direction. Positive means more events.
    objective_ : float
        The exact pair sum at `coef_`, divided by n² − n.
    bandwidth_ : float or None
        The bandwidth used.
    covariance_, std_errors_ : ndarray
        The sandwich covariance and standard errors; only with `smoothing`.
    n_iter_, converged_, n_features_in_, feature_names_in_
        As usual in scikit-learn.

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
    ) -> None:
        self.solver = solver
        self.smoothing = smoothing
        self.anchor = anchor
        self.init = init
        self.max_iter = max_iter

    def _solve(self, study: Study, start: Solution | None) -> Solution:
        check_events(study.y)
        solution = super()._solve(study, start)
        if start is None and len(study.names) > 1 and (message := eventless_group(study)):
            solution.cautions.append(message)
        return solution
