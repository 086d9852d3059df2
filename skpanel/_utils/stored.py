"""What lets the pickles of earlier releases load."""

import inspect
import sys
from importlib import import_module
from types import ModuleType
from typing import Any, ClassVar

PACKAGE = __name__.partition(".")[0]


def keep_old_name(old: str, new: str, *classes: str) -> None:
    """Let pickles find these classes under a module's former name, without importing it yet."""

    def find(name: str) -> Any:
        if name not in classes:
            raise AttributeError(name)
        return getattr(import_module(f"{PACKAGE}.{new}"), name)

    module = sys.modules[f"{PACKAGE}.{old}"] = ModuleType(f"{PACKAGE}.{old}")
    vars(module)["__getattr__"] = find


class Upgraded:
    """An estimator whose pickles gain the parameters that were added after they were made."""

    # Where a new parameter's default is not what earlier releases did, the value that is.
    _as_released: ClassVar[dict[str, Any]] = {}

    def __setstate__(self, state: dict[str, Any]) -> None:
        parameters = inspect.signature(type(self)).parameters.values()
        added = {
            p.name: self._as_released.get(p.name, p.default)
            for p in parameters
            if p.default is not p.empty
        }
        super().__setstate__(added | state)  # type: ignore[misc]
