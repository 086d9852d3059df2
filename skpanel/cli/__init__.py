"""The ``skpanel`` command."""

import os
import re
import sys
import warnings
from collections.abc import Sequence

from ._arguments import build_parser
from ._commands import COMMANDS
from ._output import render

__all__ = ["main"]

FILE_OPTIONS = "missing|categorical|encoding|delimiter|decimal|date_order|sheet"
MODEL_OPTIONS = "solver|smoothing|anchor|baseline|adjust|visits|peers"


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments; by default those of the process.

    Returns
    -------
    status : int
        0 on success, 2 for a mistake in the arguments or the data, and 130 after Ctrl-C.

    Examples
    --------
    >>> from skpanel.cli import main
    >>> main(["demo", "--resamples", "20"])
    200 subjects, ...
    0
    """
    args = build_parser().parse_args(argv)
    cautions: list[str] = []

    def caution(message: Warning | str, *_: object, **__: object) -> None:
        cautions.append(_for_the_shell(message))
        print(f"skpanel: warning: {cautions[-1]}", file=sys.stderr)

    try:
        with warnings.catch_warnings(action="default", category=UserWarning):
            warnings.showwarning = caution
            text = render(COMMANDS[args.command](args), args.format, cautions)
        encoding = sys.stdout.encoding or "utf-8"
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, OSError, ImportError) as error:
        message = str(error)
        if isinstance(error, OSError) and error.filename:
            message = f"{error.filename}: {error.strerror}."
        print(f"skpanel: error: {_for_the_shell(message)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("skpanel: interrupted", file=sys.stderr)
        return 130
    return 0


def _for_the_shell(message: object) -> str:
    """One line, with flags in place of keyword arguments."""
    text = " ".join(str(message).split())
    text = re.sub(rf'\b({FILE_OPTIONS})=(?=")', lambda m: f"--{m[1].replace('_', '-')} ", text)
    text = re.sub(rf"\b({MODEL_OPTIONS})='?(\w+)'?", r"--param \1=\2", text)
    return text.replace("`start`", "--start").replace("use cumulative=False", "omit --cumulative")
