"""When the data cannot estimate the frailty's power, at what value it is held, and the warning."""

from ...._cautions import Caution, WarningKind
from ....exceptions import SmallSampleWarning
from ..factors.joint import JointFrailty
from .hazard import Deaths

# With fewer deaths than this, or with counts that show no frailty at this level of significance,
# the frailty's power is held at the usual value.
FEW_DEATHS, FRAILTY_LEVEL, USUAL_POWER = 10, 0.05, 1.0

TRY_POWERS = "To see how much that matters, set {argument:frailty_power} to 0, 1 and 2 in turn."
POWER_NOT_ESTIMATED = WarningKind(
    "power-not-estimated",
    SmallSampleWarning,
    meaning="The joint frailty model multiplies the hazard of the terminal event by a power of the "
    "frailty. The data cannot estimate that power if there are few terminal events, if the "
    "subjects hardly differ, or if the likelihood rises with it without end. It is then held at a "
    "stated value, and the intervals take that value to be right.",
    finding="With only {n_deaths:g} terminal {n_deaths:event|events}, the power of the frailty "
    "cannot be estimated. It is held at {power:g}, so a subject with twice the rate of events is "
    "taken to have twice the hazard.",
    cures=[TRY_POWERS],
)
NO_CLEAR_FRAILTY = (
    "The subjects' counts differ little more than chance explains (p = {p_value:.2f}), so the "
    "power of the frailty cannot be estimated. It is held at {power:g}."
)
NO_FRAILTY = (
    "The subjects differ no more than chance explains, so the frailty has no variance and its "
    "power cannot be estimated. The counts and the terminal event are fitted as if unrelated."
)
AT_BOUND = (
    "The likelihood still rises where the power of the frailty reaches its bound, so the power "
    "cannot be estimated, and is held at {power:g}. The hazard ratios depend much on it."
)


def power_to_hold(chosen: float | None, deaths: Deaths, p_value: float | None) -> float | None:
    """The power that the user has `chosen`; or the usual one, if the data cannot estimate it.

    `p_value` is that of a frailty in the counts alone. The result is None if the power is free.
    """
    if chosen is not None:
        return float(chosen)
    assert p_value is not None
    return USUAL_POWER if deaths.number < FEW_DEATHS or p_value > FRAILTY_LEVEL else None


def check_power(frailty: JointFrailty, held: float | None, p_value: float | None) -> list[Caution]:
    """The warning, with its reason, if the fitted power was not estimated.

    It was `held` at this value from the start, or else is None.
    """
    if frailty.is_power_free:
        return []
    if frailty.variance[0] == 0:
        return [POWER_NOT_ESTIMATED(finding=NO_FRAILTY, cures=[])]
    power, n_deaths = frailty.power, float(f"{frailty.deaths.number:.3g}")
    if held is None:
        return [POWER_NOT_ESTIMATED(finding=AT_BOUND, power=power)]
    if frailty.deaths.number < FEW_DEATHS:
        return [POWER_NOT_ESTIMATED(n_deaths=n_deaths, power=power)]
    return [POWER_NOT_ESTIMATED(finding=NO_CLEAR_FRAILTY, p_value=p_value, power=power)]
