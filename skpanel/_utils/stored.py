"""Base classes that bring the state in an earlier release's pickle up to date.

Classes and functions that have moved since then are listed in old_names.py.
"""

import inspect
from typing import ClassVar


class RenamedFields:
    """A stored object whose pickles may have some of its fields under their former names."""

    _old_names: ClassVar[dict[str, str]] = {}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({self._old_names.get(name, name): v for name, v in state.items()})


class Upgraded:
    """An estimator whose pickles gain the parameters that were added after they were made."""

    # For each new parameter whose default differs from what earlier releases did, the value that
    # gives their behaviour.
    _as_released: ClassVar[dict[str, object]] = {}

    def __setstate__(self, state: dict[str, object]) -> None:
        parameters = inspect.signature(type(self)).parameters.values()
        added = {
            p.name: self._as_released.get(p.name, p.default)
            for p in parameters
            if p.default is not p.empty
        }
        super().__setstate__(added | state)  # type: ignore[misc]
