"""The library's messages in the command's words, with flags for arguments and estimators."""

import ast
import shlex
from collections.abc import Collection
from dataclasses import dataclass

from .._utils.messages import Either, Wording
from ._flags import MODELS, RESAMPLERS

# The arguments whose flag is not their own name with dashes.
OTHER_FLAGS = {"groups": "cluster", "deltas": "delta", "n": "subjects", "n_cuts": "backtest"}
ESTIMATOR_FLAGS = {kind: f"--model {name}" for name, kind in MODELS.items()}
ESTIMATOR_FLAGS |= {kind: f"--errors {name}" for name, kind in RESAMPLERS.items()}


@dataclass(frozen=True)
class CommandWording(Wording):
    """The wording for one subcommand, whose `options` are the names under which it keeps flags."""

    options: Collection[str] = ()

    def choose(self, either: Either) -> str:
        return either.command

    def argument(self, name: str, value: str | None) -> str:
        name = OTHER_FLAGS.get(name, name)
        if name not in self.options and "param" in self.options:
            return f"--param {name}" if value is None else f"--param {name}={_as_typed(value)}"
        flag = f"--{name.replace('_', '-')}"
        return flag if value in (None, "True") else f"{flag} {_as_typed(value)}"

    def estimator(self, name: str) -> str:
        return ESTIMATOR_FLAGS.get(name, name)


def _as_typed(value: str) -> str:
    """A value that is written as in Python, as it would be typed at the shell."""
    if value[:1] in ("'", '"'):
        return shlex.quote(ast.literal_eval(value))
    return value
