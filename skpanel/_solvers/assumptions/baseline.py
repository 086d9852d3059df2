"""The test of whether a parametric baseline has the right shape."""

from typing import Any

import numpy as np

from ..._cautions import WarningKind
from ..._utils.messages import Either, Text
from ..._utils.typing import Floats
from ...data._flat_table import Panel
from ...data._study import Study
from ...exceptions import AssumptionWarning
from .counts import Counts
from .finding import LEVEL, SIZEABLE, Finding, in_words
from .score import Scores

_WRONG_SHAPE = (
    "The rate does not follow {article} {baseline} baseline ({p}): between the times {start:g} and "
    "{end:g} there are {ratio:.2f} times as many events as it gives."
)
BASELINE_SHAPE = WarningKind(
    "baseline-shape",
    AssumptionWarning,
    meaning="The rate changes over time in a way that the constant, power or exponential baseline "
    "cannot follow. That biases the coefficient of any covariate whose values are observed at "
    "different times, as when one arm is followed for longer.",
    finding=_WRONG_SHAPE + " That biases the coefficient of {columns:list}, because subjects who "
    "differ in it are observed at different times.",
    cures=[
        Either("Use baseline='spline' or 'step'.", "Use {argument:baseline='spline'} or step."),
        "Those cannot forecast past the data, so for a forecast, compare the baselines that have a "
        "formula by a backtest.",
    ],
)


def check_baseline_shape(
    study: Study[Panel], counts: Counts, kind: str, errors: Floats
) -> list[Finding]:
    """Test a parametric baseline against one in which each of a few periods has its own factor.

    A wrong shape biases a coefficient only if its column is associated with the times at which
    subjects were observed. So it matters only if those factors would move a coefficient by a
    sizeable part of its standard error, which is in `errors`.
    """
    scores = Scores.of(study, counts, np.empty((0, len(study.y))))
    n_periods, identity = len(counts.expected), np.eye(len(scores.information))
    others, periods = identity[:-n_periods], identity[-n_periods:]
    # What the baseline's own parameters do to the periods' log rates.
    own = [np.ones(n_periods)]
    middle = (counts.edges[:-1] + counts.edges[1:]) / 2
    if kind == "power":
        own.append(np.log(middle))
    elif kind == "exponential":
        own.append((middle - middle.mean()) / np.ptp(counts.edges))
    if n_periods <= len(own):
        return []
    test = scores.test(periods[len(own) :], np.vstack([others, own @ periods]))
    if test.p_value is None:
        return []
    if test.p_value > LEVEL:
        return [Finding("baseline", test.p_value)]

    ratios = (counts.observed @ study.weight) / np.maximum(counts.expected @ study.weight, 1e-9)
    k = int(np.abs(ratios - 1).argmax())
    facts: dict[str, Any] = {
        "article": "an" if kind == "exponential" else "a",
        "baseline": kind,
        "p_value": test.p_value,
        "p": in_words(test.p_value),
        "start": float(counts.edges[k]),
        "end": float(counts.edges[k + 1]),
        "ratio": float(ratios[k]),
    }
    step = scores.step(0)
    shift = study.whitening.to_raw @ step[: len(study.names)]
    moved = np.abs(shift) > SIZEABLE * errors
    if not moved.any():
        return [Finding.harmless("baseline", test.p_value, Text(_WRONG_SHAPE, **facts))]
    advice = BASELINE_SHAPE(columns=study.named(moved), **facts)
    return [Finding("baseline", test.p_value, True, advice)]
