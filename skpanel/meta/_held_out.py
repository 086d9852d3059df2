"""Making a user's learner validate itself on whole subjects.

A subject's rows share a frailty. A learner that held out only some of them would be rewarded for
learning that frailty, which tells nothing about new subjects.
"""

from numbers import Integral

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import BaseCrossValidator, BaseShuffleSplit, check_cv

from .._cautions import Caution, WarningKind
from .._utils.typing import Ints
from ..exceptions import AssumptionWarning
from ._boosting import Rates, count_trees, held_out, stops_early
from ._encoding import Features, as_frame, text_as_categories

STOPPING_ON_ROWS = WarningKind(
    "early-stopping-on-rows",
    AssumptionWarning,
    meaning="The learner of a FlexibleMeanRegressor stops early by holding out rows, and subjects "
    "have several rows each. The held-out rows are not independent of the others, so the learner "
    "stops too late and overfits.",
    finding="{learner} stops early on rows of subjects that it also trains on, so it will stop too "
    "late.",
    cures=[
        "Switch that off, and choose its size by a search around this model, with cv=PanelKFold()."
    ],
)


def by_subject(learner: BaseEstimator, X: Features, rates: Rates) -> BaseEstimator:
    """A copy of the learner that stops early and cross-validates by subject, where possible."""
    learner = clone(learner)
    if isinstance(learner, HistGradientBoostingRegressor) and learner.scoring == "loss":
        folds = held_out(learner, rates) if stops_early(learner, len(rates.rate)) else []
        if folds:
            table = as_frame(text_as_categories(X))
            starts = [np.ones(len(rates.rate))] * len(folds)
            n_trees = count_trees(learner, table, rates, folds, starts)[0]
            learner.set_params(early_stopping=False, max_iter=n_trees)
        return learner
    for name, cv in learner.get_params().items():
        is_splitter = cv is None or isinstance(cv, Integral | BaseCrossValidator | BaseShuffleSplit)
        if name.split("__")[-1] == "cv" and is_splitter:
            learner.set_params(**{name: _splits(check_cv(cv), rates.subject)})
    return learner


def _splits(cv: BaseCrossValidator, subject: Ints) -> list[tuple[Ints, Ints]]:
    subjects, place = np.unique(subject, return_inverse=True)
    return [
        (np.flatnonzero(np.isin(place, train)), np.flatnonzero(np.isin(place, test)))
        for train, test in cv.split(subjects)
    ]


def row_cautions(learner: BaseEstimator, n_rows: int) -> list[Caution]:
    """Warn if any part of the learner still stops early on rows that it chooses itself."""
    for part in [learner, *learner.get_params().values()]:
        if isinstance(part, HistGradientBoostingRegressor):
            stops = stops_early(part, n_rows)
        elif isinstance(part, BaseEstimator):
            params = part.get_params(deep=False)
            stops = bool(params.get("early_stopping", params.get("n_iter_no_change")))
        else:
            continue
        if stops:
            return [STOPPING_ON_ROWS(learner=type(part).__name__)]
    return []
