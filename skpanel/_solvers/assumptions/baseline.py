"""Whether a parametric baseline has the right shape."""

import numpy as np

from ..._utils.typing import Floats
from ...data._flat_table import Panel
from ...data._study import Study
from .counts import Counts
from .finding import LEVEL, SIZEABLE, Finding, in_words
from .score import Scores


def check_baseline_shape(
    study: Study[Panel], counts: Counts, kind: str, errors: Floats
) -> list[Finding]:
    """Give each of a few periods a factor of its own.

    A wrong shape biases a coefficient only if its column goes with the times that were watched.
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
    named = f"an {kind}" if kind == "exponential" else f"a {kind}"
    seen = (
        f"The rate does not follow {named} baseline ({in_words(test.p_value)}): between the times "
        f"{counts.edges[k]:g} and {counts.edges[k + 1]:g} there are {ratios[k]:.2f} times "
        "as many events as it gives."
    )
    step = scores.step(0)
    shift = study.whitening.to_raw @ step[: len(study.names)]
    moved = np.abs(shift) > SIZEABLE * errors
    if not moved.any():
        return [Finding.harmless("baseline", test.p_value, seen)]
    advice = (
        f"{seen} That biases the coefficient of {study.listed(moved)}, with which the times under "
        "watch differ. Use baseline='spline' or 'step'. Those cannot forecast past the data: for "
        "that, compare the baselines that have a formula by a backtest."
    )
    return [Finding("baseline", test.p_value, True, advice)]
