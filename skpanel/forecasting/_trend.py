"""Whether the rate that a forecast carries on rises or falls with time since entry."""

import pandas as pd

# For each baseline with a trend, the value of its parameter at which the rate is constant.
NO_TREND = {"power": 1, "exponential": 0}


def direction_of(row: pd.Series, baseline: str) -> str | None:
    """Whether a row of ``baseline_summary`` shows that the rate "rises" or "falls".

    It is None if the row's interval includes a constant rate.
    """
    if row["ci_lower"] > NO_TREND[baseline]:
        return "rises"
    return "falls" if row["ci_upper"] < NO_TREND[baseline] else None
