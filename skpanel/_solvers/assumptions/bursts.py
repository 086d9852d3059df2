"""The test of whether events that come in bursts mislead the joint frailty model.

That model takes a subject's counts to be Poisson, given its frailty. Counts that vary more say less
of the frailty than it believes, and a death says relatively more. So it finds too weak a link, and
corrects for the deaths too little.
"""

from collections.abc import Callable

from scipy.special import chdtrc

from ..._cautions import Caution, WarningKind
from ...exceptions import AssumptionWarning
from .finding import LEVEL, SIZEABLE, Finding, in_words

# Less dispersion than this moves no estimate enough to be worth a second fit.
SLIGHT = 1.1

_SEEN = "Each subject's counts vary {dispersion:.1f} times as much as Poisson counts would ({p})."
ALLOW = "Use {argument:dispersion='auto'}, which allows for the bursts."
FIT_AND_ALLOW = (
    "Use {estimator:JointFrailtyRegressor} with {argument:dispersion='auto'}, which allows for the "
    "bursts."
)
EVENTS_IN_BURSTS = WarningKind(
    "events-in-bursts",
    AssumptionWarning,
    meaning="The joint frailty model learns a subject's frailty from its counts, which it takes to "
    "be Poisson. If events come in bursts, it trusts those counts too much, and misjudges the link "
    "between the frailty and the terminal event. Its ratios then keep part of the bias of a model "
    "that takes the terminal event as drop-out.",
    finding=_SEEN + " That hides part of their link to the terminal event, and shifts the {ratio} "
    "of {column!r} by about {shift:.1f} standard errors.",
    cures=[ALLOW, FIT_AND_ALLOW],
)


def check_bursts(
    dispersion: float, df: float, shifts: Callable[[], dict[tuple[str, str], float]]
) -> list[Finding]:
    """Test the Pearson `dispersion` within subjects, which has `df` degrees of freedom.

    `shifts` gives the standard errors by which allowing for it would move each estimate. Its keys
    are pairs such as ("hazard ratio", "arm").
    """
    if df <= 0:
        return []
    p_value = float(chdtrc(df, dispersion * df))
    if p_value > LEVEL:
        return [Finding("bursts", p_value)]
    p = in_words(p_value)
    moved = shifts() if dispersion >= SLIGHT else {}
    if max(moved.values(), default=0) < SIZEABLE:
        return [Finding.harmless("bursts", p_value, _SEEN.format(dispersion=dispersion, p=p))]
    (ratio, column), shift = max(moved.items(), key=lambda item: item[1])
    caution = EVENTS_IN_BURSTS(
        dispersion=dispersion, p=p, ratio=ratio, column=column, shift=shift, cures=[ALLOW]
    )
    return [Finding("bursts", p_value, True, caution)]


def of_completed_counts(caution: Caution) -> Caution:
    """The warning of bursts, reworded for a fit that the user sees only in completed counts."""
    finding = _SEEN + (
        " That misleads the joint frailty model that fills in the events after each last visit, so "
        "those before a death may be too few."
    )
    dispersion, p = caution.facts["dispersion"], caution.facts["p"]
    return EVENTS_IN_BURSTS(finding=finding, cures=[FIT_AND_ALLOW], dispersion=dispersion, p=p)
