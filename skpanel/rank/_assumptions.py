"""The tests of what the weighted rank model assumes about visits and drop-out."""

from scipy.special import chdtrc

from .._cautions import Caution
from .._solvers.assumptions.attendance import check_attendance
from .._solvers.assumptions.deaths import FOR_RATIOS, check_deaths_by_totals
from .._solvers.assumptions.drop_out import check_drop_out_is_alike
from .._solvers.assumptions.finding import Finding
from .._solvers.assumptions.visits import check_follow_up, check_visits, follow_up_is_assumed
from .._solvers.pairs import make_sweep
from .._utils.typing import Floats
from ..data._flat_table import Panel
from ..data._study import Study
from ._inference.pair_score import Scorer


def check_visits_and_drop_out(study: Study[Panel], x: Floats) -> list[Finding]:
    """Test whether the visits, drop-out or attendance depend on the covariates in a harmful way.

    The test of the visits refits the model to altered counts, and each fit would cost a search. So
    the rank score over all pairs stands in for the estimate. `x` holds the variables of that score,
    which are the columns' residual ranks.
    """

    def estimate(study: Study[Panel]) -> tuple[Floats, Floats]:
        score = Scorer(study, make_sweep(study.y, study.weight)).of_all_pairs(x)
        return score.value, score.terms

    found = check_visits(study, estimate) + check_drop_out_is_alike(study) + check_attendance(study)
    return found + check_deaths_by_totals(study, cures=[FOR_RATIOS])


def check_assumed_follow_up(study: Study[Panel]) -> list[Caution]:
    """Warn if follow-up was taken to end at the last visit, and the covariates predict that end.

    Where they do not predict it, the false end treats both subjects of a pair alike, and does no
    harm.
    """
    if not follow_up_is_assumed(study.y):
        return []
    weight = study.weight
    end = study.y.follow_up - weight @ study.y.follow_up / weight.sum()
    slopes = (weight * end) @ study.whitening.Z
    explained = slopes @ slopes / weight.sum() / (weight @ end**2)
    return check_follow_up(study.y) if chdtrc(len(slopes), study.size * explained) < 0.001 else []
