"""Warnings that point at the user's own line, and that one thread can silence for itself."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[1])
_silent = ContextVar("silent", default=False)


def warn(*messages: str, category: type[Warning] = UserWarning) -> None:
    if _silent.get() or not messages:
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, category, stacklevel=level)


@contextmanager
def silently() -> Iterator[None]:
    """Unlike ``warnings.catch_warnings``, this leaves the other threads alone."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)
