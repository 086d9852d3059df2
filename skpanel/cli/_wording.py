"""The library's messages in the command's words, with flags for arguments and estimators."""

import ast
import shlex
from argparse import Namespace
from collections.abc import Collection
from dataclasses import dataclass

from .._models import MODEL_OF_FLAG, RESAMPLER_OF_FLAG
from .._utils.messages import Either, Wording, worded
from .._utils.text import visible

LONGEST_MESSAGE = 800
# The arguments whose flag is not their own name with dashes.
OTHER_FLAGS = {
    "by": "group",
    "groups": "cluster",
    "deltas": "delta",
    "n": "subjects",
    "n_cuts": "backtest",
}
ESTIMATOR_FLAGS = {entry.class_name: f"--model {flag}" for flag, entry in MODEL_OF_FLAG.items()} | {
    entry.class_name: f"--errors {flag}" for flag, entry in RESAMPLER_OF_FLAG.items()
}


@dataclass(frozen=True)
class CommandWording(Wording):
    """Rewords the library's messages for one subcommand, with flags in place of Python names.

    `options` holds the names under which argparse stores that subcommand's flags.
    """

    options: Collection[str] = ()

    @classmethod
    def of(cls, args: Namespace) -> "CommandWording":
        return cls(frozenset(vars(args)))

    def choose(self, either: Either) -> str:
        return either.command

    def argument(self, name: str, value: str | None) -> str:
        name = name if name in self.options else OTHER_FLAGS.get(name, name)
        if name not in self.options and "param" in self.options:
            return f"--param {name}" if value is None else f"--param {name}={_as_typed(value)}"
        flag = f"--{name.replace('_', '-')}"
        return flag if value in (None, "True") else f"{flag} {_as_typed(value)}"

    def estimator(self, name: str) -> str:
        return ESTIMATOR_FLAGS.get(name, name)

    def line(self, message: str) -> str:
        """One of the library's messages in this wording, as one line that is safe to print."""
        text = visible(" ".join(worded(message, self).split()))
        # A message may quote a long cell. It names the fault at its start, and the cure at its end.
        half = LONGEST_MESSAGE // 2
        return text if len(text) <= LONGEST_MESSAGE else f"{text[:half]} ... {text[-half:]}"


def _as_typed(value: str) -> str:
    """A value that is written as in Python, as it would be typed at the shell."""
    if value[:1] in ("'", '"'):
        return shlex.quote(ast.literal_eval(value))
    return value
