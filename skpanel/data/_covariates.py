"""Checks of X that come before scikit-learn's."""

from collections.abc import Hashable
from typing import cast

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd
from scipy import sparse

from .._utils.messages import Either, Text
from .._utils.typing import Floats
from ._frames import to_pandas
from ._sparse_design import WIDE


def plain_numbers(X: object) -> Floats | None:
    """X as floats if it is a NumPy array or a pandas frame of numbers, or else None.

    This is a short cut past scikit-learn's checks, which take longer than a small fit.
    """
    if type(X) is np.ndarray and X.ndim == 2 and X.size and _is_numeric(X.dtype):
        return np.ascontiguousarray(X, dtype=float)
    if isinstance(X, pd.DataFrame) and X.size and all(map(_is_numeric, X.dtypes)):
        # A frame is stored by columns, and transposing a wide one costs as much as a step of a fit.
        values = X.to_numpy(float)
        return values if X.shape[1] >= WIDE else np.ascontiguousarray(values)
    return None


def plain_names(X: object) -> np.ndarray | None:
    """A pandas frame's column names, or None unless they are distinct strings.

    They are returned as scikit-learn stores them in ``feature_names_in_``.
    """
    names = X.columns.tolist() if isinstance(X, pd.DataFrame) else []
    if names and all(type(name) is str for name in names) and len(set(names)) == len(names):
        return np.array(names, dtype=object)
    return None


def as_dense(X: object) -> np.ndarray:
    if isinstance(X, sparse.sparray | sparse.spmatrix):
        return cast(sparse.csr_array, X).toarray()
    return np.asarray(X)


def _is_numeric(dtype: object) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def refuse_empty(X: object) -> None:
    """Refuse an X that has no columns."""
    shape = tuple(getattr(X, "shape", ()))
    if shape[1:] == (0,):
        template = Either(
            "X has 0 feature(s) (shape={shape}) while a minimum of 1 is required. Name the "
            "columns with covariates=[...] when you read the data; without any, use MeanFunction. "
            "If a selector kept no column, follow it with a model that can fit a baseline alone, "
            "such as GammaFrailtyRegressor.",
            "This model needs --covariates or --formula.",
        )
        raise ValueError(Text(template, shape=shape))


def refuse_text(X: object) -> None:
    """Refuse columns of text, dates or more than two categories, and say how to encode them."""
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
            template = Either(
                "Column {column!r} holds {kind}. Start a pipeline with skpanel.Formula, as in "
                "make_pipeline(Formula('arm + age'), model), or with OneHotEncoder(drop='first'). "
                "To adjust for many levels, such as clinics, use {model}.",
                "Column {column!r} holds {kind}. Name it in --formula. To adjust for many levels, "
                "such as clinics, use {model}.",
            )
            kind = "text" if is_text else "categories"
            raise ValueError(Text(template, column=name, kind=kind, model=model_absorbing(name)))


def model_absorbing(column: Hashable) -> Text:
    """Words for an error message that name the model with a fixed effect per level of `column`."""
    template = Either(
        "FixedEffectsRegressor(absorb={column!r})",
        "{estimator:FixedEffectsRegressor} {argument:absorb} {column!r}",
    )
    return Text(template, column=column)
