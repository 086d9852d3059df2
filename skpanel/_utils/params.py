"""Checks of parameter values."""

from collections.abc import Callable, Sequence
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from .messages import Text
from .typing import Floats


def argument_named(name: str) -> Text:
    """An argument's name for use in a message, which the command line prints as its flag.

    A `name` that is already a Text is returned unchanged.
    """
    return name if isinstance(name, Text) else Text("{argument:{name}}", name=name)


def must_be(name: str, requirement: str, value: object) -> ValueError:
    """Make the ValueError "`name` must be `requirement`; got `value`." for a bad argument.

    The command line prints the name as its flag, unless `name` is a Text, which is printed as it
    is.
    """
    template = "{name} must be {requirement}; got {value}."
    facts = {"name": argument_named(name), "requirement": requirement, "value": repr(value)}
    return ValueError(Text(template, **facts))


def check_choice(name: str, value: object, choices: Sequence[str | None]) -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise must_be(name, f"one of {', '.join(map(repr, choices))}", value)


def check_flag(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise must_be(name, "True or False", value)


def check_count(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise must_be(name, f"a whole number, at least {least}", value)


def check_positive(name: str, value: object, *, or_zero: bool = False) -> None:
    if isinstance(value, Real) and not isinstance(value, bool):
        is_positive = 0 < float(value) < np.inf
        if is_positive or (or_zero and value == 0):
            return
    raise must_be(name, "0 or a positive number" if or_zero else "a positive number", value)


def check_confidence(confidence: object) -> None:
    if not (isinstance(confidence, float | np.floating) and 0 < confidence < 1):
        raise must_be("confidence", "between 0 and 1, such as 0.95", confidence)


def weights_at(function: Callable[..., ArrayLike], times: Floats, name: str) -> Floats:
    """Evaluate a user's weight function at these times, whether or not it takes arrays."""
    try:
        values = np.array(np.broadcast_to(function(times.copy()), times.shape), dtype=float)
    except (TypeError, ValueError):
        values = np.array([function(time) for time in times], dtype=float)
    if (
        values.shape != times.shape
        or not ((values >= 0) & (values < np.inf)).all()
        or not values.any()
    ):
        raise ValueError(
            f"{name} must give one finite number, at least 0, for each visit time, and not only 0."
        )
    return values
