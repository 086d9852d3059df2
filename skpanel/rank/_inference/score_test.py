"""The rank score test and its intervals, in the form that a fitted model keeps."""

from dataclasses import replace
from typing import Any

from ..._utils.parallel import one_blas_thread
from ..._utils.typing import Floats
from ...data._study import Study
from .intervals import inverted_test
from .zero_tests import ZeroTests


class ScoreTest(ZeroTests):
    """The tests of a fitted rank model's coefficients, and the intervals that invert them.

    It keeps its own copy of the study and computes each result when it is first asked for, so that
    a fit pays nothing for a test that nobody reads.
    """

    def __init__(self, study: Study, anchor: int | None, sign: int) -> None:
        super().__init__(replace(study, X=study.X.copy(), y=replace(study.y)), anchor, sign)
        self._intervals: dict[float, Floats] = {}

    def __getstate__(self) -> dict[str, object]:
        return {"study": self.study, "anchor": self.anchor, "sign": self.sign}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore the data alone. Results that an earlier release stored may be wrong."""
        super().__init__(state["study"], state["anchor"], state["sign"])
        self._intervals = {}

    def intervals(self, coef: Floats, confidence: float) -> Floats:
        """The lower and upper ends of the values that the test accepts around the fit's `coef`."""
        if confidence not in self._intervals:
            with one_blas_thread:
                self._intervals[confidence] = inverted_test(self, coef, confidence)
        return self._intervals[confidence].copy()
