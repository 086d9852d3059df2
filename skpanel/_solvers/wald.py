"""Estimates with their uncertainty, and the table of coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc, stdtr, stdtrit

from .._utils.cautions import warn
from .._utils.params import check_confidence
from .._utils.typing import Floats
from .sandwich import Reference

# SciPy's t functions do not all take infinite degrees of freedom.
NORMAL = 1e15


def two_sided(z: Floats, df: Any) -> Floats:
    return 2 * stdtr(np.minimum(df, NORMAL), -np.abs(z))


def hotelling(statistic: float, q: int, df: float) -> float:
    """The p-value of a chi-square form in q terms, whose covariance has `df` degrees of freedom."""
    if np.isinf(df):
        return float(chdtrc(q, statistic))
    left = max(df - q + 1, min(df, 1))
    return float(fdtrc(q, left, statistic / q * left / (left + q - 1)))


def critical_value(confidence: float, df: Any) -> Floats:
    return stdtrit(np.minimum(df, NORMAL), (1 + confidence) / 2)


@dataclass(frozen=True, eq=False)
class Estimates:
    """What a fitted model or resampler knows of its coefficients."""

    names: Sequence[str]
    coef: Floats
    covariance: Floats | None = None
    reference: Reference = field(default_factory=Reference)
    # What a reader of the tests and intervals must be told.
    cautions: Sequence[str] = ()
    # A direction has no Wald test. Its score test takes that part of the table over.
    score_test: Any = None

    def table(
        self, confidence: float, exponentiate: bool = False, ends: Any = None
    ) -> pd.DataFrame:
        """Wald tests, with t intervals or with those whose `ends` are given."""
        check_confidence(confidence)
        warn(*self.cautions)
        columns = {"coef": self.coef}
        if self.covariance is not None:
            columns |= self._wald_columns(np.sqrt(np.diag(self.covariance)), confidence, ends)
        if self.score_test is not None:
            columns = self.score_test.amend(columns, confidence)
        if exponentiate:
            with np.errstate(over="ignore"):
                for name in columns.keys() & {"coef", "ci_lower", "ci_upper"}:
                    columns[name] = np.exp(columns[name])
        return pd.DataFrame(columns, index=pd.Index(self.names, name="feature"))

    def _wald_columns(self, errors: Floats, confidence: float, ends: Any) -> dict[str, Floats]:
        coef, df = self.coef, self.reference.each(len(self.coef))
        testable = (errors > 0) & (errors < np.inf)
        z = np.divide(coef, errors, out=np.full(len(coef), np.nan), where=testable)
        if ends is None:
            ends = coef + np.outer([-1, 1], critical_value(confidence, df) * errors)
        lower, upper = np.where(np.isinf(errors), [[-np.inf], [np.inf]], ends)
        tests = {"std_error": errors, "z": z, "p_value": two_sided(z, df)}
        return tests | {"ci_lower": lower, "ci_upper": upper}
