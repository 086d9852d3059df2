"""What lets the pickles of earlier releases load."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

PACKAGE = __name__.partition(".")[0]


def keep_old_name(old: str, new: str, *classes: str) -> None:
    """Let pickles find these classes under a module's former name, without importing it yet."""

    def find(name: str) -> Any:
        if name not in classes:
            raise AttributeError(name)
        return getattr(import_module(f"{PACKAGE}.{new}"), name)

    module = sys.modules[f"{PACKAGE}.{old}"] = ModuleType(f"{PACKAGE}.{old}")
    vars(module)["__getattr__"] = find
