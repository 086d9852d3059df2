"""The parts of a joint model, each of which has its own table of coefficients."""

from collections.abc import Callable, Collection, Mapping

import pandas as pd

from .._solvers.uncertainty.wald import Estimates
from .._utils.messages import Text
from .._utils.params import check_choice

COUNT, VISIT, TERMINAL, ALL = "count", "visit", "terminal", "all"
# A fit's estimates by the name of their part. Every model has the part COUNT, which comes first.
Parts = Mapping[str, Estimates]

_IN_JOINT_PANEL = "{estimator:JointPanelRegressor} with {estimator:MultiplierBootstrap}"
_LACKING = {
    VISIT: f"This fit has no table for the visits. For one, use {_IN_JOINT_PANEL}.",
    TERMINAL: "This fit has no table for the terminal event. For one, use "
    f"{{estimator:JointFrailtyRegressor}}, or {_IN_JOINT_PANEL}.",
}


def check_part(part: str, parts: Collection[str], takes_all: bool = False) -> None:
    """Refuse a `part` that is not among a fit's `parts`, and name the models that have it."""
    if isinstance(part, str) and part in _LACKING and part not in parts:
        raise ValueError(Text(_LACKING[part]))
    check_choice("part", part, (*parts, ALL) if takes_all else tuple(parts))


def table_of_parts(
    parts: Collection[str], part: str, table_of: Callable[[str], pd.DataFrame]
) -> pd.DataFrame:
    """The table of one `part`, or those of all the `parts`, indexed by part and feature."""
    check_part(part, parts, takes_all=True)
    if part != ALL:
        return table_of(part)
    return pd.concat({name: table_of(name) for name in parts}, names=["part"])
