"""Checks of X that come before scikit-learn's."""

from typing import Any

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd

from ._frames import to_pandas


def plain_numbers(X: Any) -> Any:
    """X as floats if it is a plain numeric table. scikit-learn's checks outlast a small fit."""
    if type(X) is np.ndarray and X.ndim == 2:
        dtypes = [X.dtype]
    elif isinstance(X, pd.DataFrame):
        dtypes = list(X.dtypes)
    else:
        return None
    if X.size and all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in dtypes):
        return np.ascontiguousarray(X.to_numpy(float) if hasattr(X, "iloc") else X, dtype=float)
    return None


def refuse_empty(X: Any) -> None:
    if (shape := tuple(getattr(X, "shape", ())))[1:] == (0,):
        raise ValueError(
            f"X has 0 feature(s) (shape={shape}) while a minimum of 1 is required. Name the "
            "columns with covariates=[...] when you read the data; without any, use MeanFunction."
        )


def refuse_text(X: Any) -> None:
    if isinstance(X, list | tuple):
        X = np.array(X, dtype=object)
    if isinstance(X, np.ndarray):
        if X.ndim != 2 or X.dtype.kind not in "OSU":
            return
    elif not (isinstance(X, pd.DataFrame) or nw.dependencies.is_into_dataframe(X)):
        return
    frame = to_pandas(X)
    for k, (name, dtype) in enumerate(frame.dtypes.items()):
        if dtype.kind in "mM":
            raise ValueError(f"Column {name!r} holds dates or durations. Convert it to numbers.")
        is_text = dtype.kind not in "biuf" and any(
            isinstance(v, str | bytes) for v in frame.iloc[:, k]
        )
        if is_text or len(getattr(dtype, "categories", ())) > 2:
            raise ValueError(
                f"Column {name!r} holds {'text' if is_text else 'categories'}. Start a pipeline "
                "with skpanel.Formula, as in make_pipeline(Formula('arm + age'), model), or with "
                "OneHotEncoder(drop='first')."
            )
