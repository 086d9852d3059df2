"""The covariates of a flexible model, which are passed to its learner without conversion."""

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.ensemble import HistGradientBoostingRegressor

from .._utils.typing import CovariatesLike, Flags, Floats, Ints, OtherFrame
from ..data._frames import to_pandas
from ._encoding import Features, text_as_categories


class CovariateRows:
    """A frame, an array or a sparse matrix, with one way to select its rows."""

    def __init__(self, X: CovariatesLike | sparse.csr_array) -> None:
        self.X: Features
        if isinstance(X, OtherFrame):
            self.X = to_pandas(X)
        elif isinstance(X, sparse.sparray | sparse.spmatrix):
            self.X = sparse.csr_array(X)
        else:
            self.X = np.asarray(X)
        self.shape: tuple[int, ...] = self.X.shape

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: Ints | Flags) -> "CovariateRows":
        return CovariateRows(
            self.X.iloc[rows] if isinstance(self.X, pd.DataFrame) else self.X[rows]
        )

    def given_to(self, learner: BaseEstimator) -> Features:
        """X in the form that this learner takes. Boosting needs its text as categories."""
        is_boosting = isinstance(learner, HistGradientBoostingRegressor)
        return text_as_categories(self.X) if is_boosting else self.X

    def numbers(self) -> Floats:
        """X as numbers, for model checks. Labels become codes, and missing numbers the median."""
        frame = pd.DataFrame(self.X.toarray() if isinstance(self.X, sparse.csr_array) else self.X)
        frame = frame.apply(_as_numbers)
        return frame.astype(float).fillna(frame.median()).fillna(0).to_numpy()


def _as_numbers(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "biuf":
        return column
    return pd.Series(column.factorize(sort=True)[0], column.index)
