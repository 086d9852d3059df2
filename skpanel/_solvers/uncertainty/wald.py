"""Estimates with their uncertainty, and the table of coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc, stdtr, stdtrit

from ..._cautions import Caution, warn
from ..._utils.params import check_confidence
from ..._utils.typing import Floats
from .sandwich import Reference

# This stands for infinite degrees of freedom, which not all of SciPy's t functions take.
NORMAL = 1e15


def two_sided(z: Floats, df: Floats | float) -> Floats:
    """The two-sided p-value of a t statistic with these degrees of freedom."""
    return 2 * stdtr(np.minimum(df, NORMAL), -np.abs(z))


def p_value_of(z: Floats, df: Floats | float, alternative: str) -> Floats:
    if alternative == "two-sided":
        return two_sided(z, df)
    return stdtr(np.minimum(df, NORMAL), z if alternative == "less" else -z)


def equality_p_value(estimates: Floats, errors: Floats, df: Floats) -> float:
    """Welch's test that independent estimates, each with its degrees of freedom, have one mean."""
    k, weight = len(estimates), errors**-2.0
    squares = weight @ (estimates - np.average(estimates, weights=weight)) ** 2
    noise = np.sum((1 - weight / weight.sum()) ** 2 / np.minimum(df, NORMAL)) / (k**2 - 1)
    if noise < 1e-12:
        return float(chdtrc(k - 1, squares))
    return float(fdtrc(k - 1, 1 / (3 * noise), squares / (k - 1) / (1 + 2 * (k - 2) * noise)))


def hotelling(statistic: float, q: float, df: float) -> float:
    """The p-value of a Wald statistic for q contrasts, by Hotelling's F distribution.

    `df` is the degrees of freedom of their estimated covariance. If it is infinite, the test is the
    chi-square.
    """
    if np.isinf(df):
        return float(chdtrc(q, statistic))
    left = max(df - q + 1, min(df, 1))
    return float(fdtrc(q, left, statistic / q * left / (left + q - 1)))


def critical_value(confidence: float, df: Floats | float) -> Floats:
    """The t quantile by which a standard error is multiplied for a two-sided interval."""
    return stdtrit(np.minimum(df, NORMAL), (1 + confidence) / 2)


class DirectionTest(Protocol):
    """The score test of a rank model's coefficients, which are only a direction.

    It takes the place of the Wald test, which is not valid for them.
    """

    # The column whose coefficient is fixed at ±1, or None if the coefficients have unit length.
    anchor: int | None

    @property
    def z(self) -> Floats: ...

    def df(self, column: int) -> float: ...

    def p_value(self, column: int) -> float: ...

    def joint(self, columns: list[int]) -> tuple[float, int, float]: ...

    def intervals(self, coef: Floats, confidence: float) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Estimates:
    """A model's or resampler's coefficients, with all that their tests and intervals need."""

    names: Sequence[str]
    coef: Floats
    covariance: Floats | None = None
    reference: Reference = field(default_factory=Reference)
    # Warnings that are given with every table or test of these estimates. If there is no
    # covariance, the first says why.
    cautions: Sequence[Caution] = ()
    # For a rank model, this gives the tests and, by default, the intervals.
    score_test: DirectionTest | None = None
    # Further warnings for a rank model, given only if its intervals are not from the score test.
    wald_cautions: Sequence[Caution] = ()

    @property
    def df(self) -> Floats:
        """The degrees of freedom of each coefficient's t test; infinite for a normal test."""
        if self.score_test is None:
            return self.reference.each(len(self.coef))
        return np.array([self.score_test.df(k) for k in range(len(self.coef))])

    def table(
        self,
        confidence: float,
        exponentiate: bool = False,
        ends: Floats | None = None,
        interval: str = "auto",
    ) -> pd.DataFrame:
        """The table of coefficients with their tests and intervals, as `summary` returns it.

        For a percentile or Fieller's `interval`, give its lower and upper limits as the rows of
        `ends`.
        """
        check_confidence(confidence)
        test = self.score_test
        if interval == "test" and test is None:
            raise ValueError(
                "interval='test' inverts the rank score test, which only a rank model has, and "
                "only if it was not stored with Wald tests. Use interval='auto'."
            )
        warn(*self.cautions)
        columns = {"coef": self.coef}
        if self.covariance is not None:
            columns |= self._wald_columns(np.sqrt(np.diag(self.covariance)), confidence, ends)
        if test is not None:
            p_value = np.array([test.p_value(k) for k in range(len(self.coef))])
            columns |= {"z": test.z, "p_value": p_value}
            if interval in ("auto", "test"):
                columns["ci_lower"], columns["ci_upper"] = test.intervals(self.coef, confidence)
            elif self.covariance is not None:
                warn(*self.wald_cautions)
                if test.anchor is None:
                    columns |= {end: columns[end].clip(-1, 1) for end in ("ci_lower", "ci_upper")}
        if exponentiate:
            with np.errstate(over="ignore"):
                for name in columns.keys() & {"coef", "ci_lower", "ci_upper"}:
                    columns[name] = np.exp(columns[name])
        return pd.DataFrame(columns, index=pd.Index(self.names, name="feature"))

    def _wald_columns(
        self, errors: Floats, confidence: float, ends: Floats | None
    ) -> dict[str, Floats]:
        coef, df = self.coef, self.reference.each(len(self.coef))
        testable = (errors > 0) & (errors < np.inf)
        z = np.divide(coef, errors, out=np.full(len(coef), np.nan), where=testable)
        if ends is None:
            ends = coef + np.outer([-1, 1], critical_value(confidence, df) * errors)
        lower, upper = np.where(np.isinf(errors), [[-np.inf], [np.inf]], ends)
        tests = {"std_error": errors, "z": z, "p_value": two_sided(z, df)}
        return tests | {"ci_lower": lower, "ci_upper": upper}
