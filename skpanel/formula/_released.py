"""Builds the columns for a Formula that was fitted and pickled by an earlier release.

Such a Formula holds formulaic's ModelSpec. What that learned is filed under the text of each call,
so only formulaic can apply it to new data.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from formulaic import ModelSpec
from formulaic.errors import FormulaicError
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform

from .._utils.typing import Floats
from ._functions import LEARNERS
from ._levels import codes_of
from ._table import Categories, operands


def _with_defaults(name: str) -> Callable[..., object]:
    """Formulaic's transform of this name, with our defaults for its options."""

    @stateful_transform
    def transform(x: object, *args: object, _state: dict, **options: object) -> object:
        return TRANSFORMS[name](x, *args, _state=_state, **LEARNERS[name] | options)

    return transform


@stateful_transform
def _category(values: object, *args: object, _state: dict, **options: object) -> object:
    """Formulaic's ``C()``, but it refuses a new level in place of coding it as the reference."""
    labels = pd.Series(np.asarray(values))
    if "levels" in _state:
        codes_of(labels, "C()", _state["levels"])
    return TRANSFORMS["C"](values, *args, **options)


def replay(spec: ModelSpec, table: pd.DataFrame, levels: dict[str, list]) -> Floats:
    """Build the columns for this table, from the spec and levels that an earlier release kept."""
    categories = {name: Categories(levels=known, ordered=False) for name, known in levels.items()}
    data = pd.DataFrame(operands(table, table.columns, categories, pools=False))
    functions = {name: _with_defaults(name) for name in ("bs", "cr", "cc")}
    functions |= {"C": _category, "sqrt": np.sqrt, "log1p": np.log1p}
    try:
        with np.errstate(all="ignore"):
            matrix = spec.get_model_matrix(data, context=functions)
    except (FormulaicError, TypeError) as error:
        raise ValueError(f"The formula cannot be evaluated: {error}") from error
    return matrix.to_numpy(float)[:, matrix.columns != "Intercept"]
