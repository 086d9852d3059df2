"""Imports optional dependencies, with an error that says which extra to install."""

from importlib import import_module
from types import ModuleType


def require(module: str, purpose: str, extra: str) -> ModuleType:
    """Import an optional module. If it is absent, say that `purpose` needs it, and which extra."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}. Install the {extra!r} extra, with "
            f'pip install ".[{extra}]" in skpanel\'s source folder.'
        ) from error
