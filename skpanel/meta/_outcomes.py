"""The summaries of y that an imputer uses as predictors.

Values that were imputed without regard to the counts would weaken every covariate's effect.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._cautions import silently
from .._solvers.assumptions.whole_counts import event_size
from .._utils.arrays import sum_by
from .._utils.typing import Floats, Ints, Records, TargetLike
from ..base import Expected, Route
from ..data._checks import fields_of
from ..data._event_types import EventTypes
from ..data._flat_table import Panel
from ..data._lifetimes import Lifetimes, has_terminal_events
from ..data._y_intervals import subject_of_rows
from ..proportional._likelihood import PoissonLikelihoodRegressor


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Columns that summarise y, for each subject and for each row of X."""

    # The number of each row's subject.
    subject: Ints
    of_subjects: Floats
    of_rows: Floats

    @classmethod
    def of(cls, y: TargetLike) -> "Outcomes":
        """Summarise y. A count m becomes log((m + ½) / (M + ½)) and the square of that.

        M is the count that a model without covariates expects over the same time.
        """
        y = np.asarray(y)
        subject = pd.factorize(subject_of_rows(y))[0]
        if "count" not in fields_of(y):
            # A rank model may take a number for each subject, and whether it is censored.
            columns = [y[name] for name in fields_of(y)] or [y]
            values = np.column_stack(columns).astype(float)
            return cls(subject, values, values)

        with silently():
            pooled = PoissonLikelihoodRegressor().fit(None, y)
            expected = Expected(Route.of(pooled).mean_function(), None, y)
        panel, n = expected.panel, subject.max() + 1
        totals = np.column_stack(
            [panel.by_subject(panel.spread_count), panel.by_subject(expected.mean)]
        )
        totals /= event_size(panel.count)
        types = EventTypes.of(panel)
        kind = np.zeros(len(panel), dtype=np.intp) if types is None else types.of_run
        of_subjects = [
            _log_ratio(sum_by(subject[expected.row], totals * (kind == k)[:, None], n))
            for k in np.unique(kind)
        ]
        of_subjects.append(_of_deaths(y, panel, subject))
        of_rows = _log_ratio(sum_by(expected.row, totals, len(y)))
        return cls(subject, np.column_stack(of_subjects), of_rows)


def _of_deaths(y: Records, panel: Panel, subject: Ints) -> Floats:
    """Whether each subject had a terminal event, and the Nelson–Aalen hazard that it lived through.

    An imputation needs both to keep the hazard ratios. `subject` numbers the subject of each row.
    """
    n = subject.max() + 1
    if not has_terminal_events(y):
        return np.zeros(n)
    lives = Lifetimes.of(y, panel)
    times = np.sort(lives.stop[lives.died])
    entered, left = (np.searchsorted(np.sort(ends), times) for ends in (lives.start, lives.stop))
    hazard = np.append(0, np.cumsum(1 / np.maximum(entered - left, 1)))
    at_start, at_stop = hazard[np.searchsorted(times, [lives.start, lives.stop], side="right")]
    return sum_by(subject[lives.row], np.column_stack([lives.died, at_stop - at_start]), n)


def _log_ratio(totals: Floats) -> Floats:
    """The log ratio of observed to expected totals, and its square.

    The square is there because a large count says more about a covariate than a small one does.
    """
    observed, expected = totals.T
    ratio = np.log((observed + 0.5) / (expected + 0.5))
    return np.column_stack([ratio, ratio**2])
