"""The table of coefficients."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from .._utils.params import check_confidence
from .._utils.typing import Floats


def coefficient_table(
    names: Sequence[str],
    coef: Floats,
    std_errors: Floats | None,
    confidence: float,
    exponentiate: bool,
    samples: Floats | None = None,
) -> pd.DataFrame:
    """Wald tests, with normal intervals or, given `samples`, percentile intervals."""
    check_confidence(confidence)
    columns = {"coef": coef}
    if std_errors is not None:
        tail = (1 - confidence) / 2
        # A coefficient that the scaling fixes at ±1 has nothing to test.
        z = np.divide(coef, std_errors, out=np.full(len(coef), np.nan), where=std_errors > 0)
        if samples is None:
            lower, upper = coef + ndtri(tail) * std_errors, coef - ndtri(tail) * std_errors
        else:
            lower, upper = np.where(
                np.isinf(std_errors),
                [[-np.inf], [np.inf]],
                np.quantile(samples, [tail, 1 - tail], 0),
            )
        columns |= {"std_error": std_errors, "z": z, "p_value": 2 * ndtr(-np.abs(z))}
        columns |= {"ci_lower": lower, "ci_upper": upper}
    if exponentiate:
        with np.errstate(over="ignore"):
            for name in columns.keys() & {"coef", "ci_lower", "ci_upper"}:
                columns[name] = np.exp(columns[name])
    return pd.DataFrame(columns, index=pd.Index(names, name="feature"))
