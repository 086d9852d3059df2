"""The ``skpanel`` command."""

import os
import re
import sys
import warnings
from collections.abc import Sequence

from ._arguments import build_parser

__all__ = ["main"]

FILE_OPTIONS = "missing|blank|categorical|encoding|delimiter|decimal|date_order|sheet"
MODEL_OPTIONS = "solver|smoothing|anchor|baseline|adjust|visits|peers"
PHRASES = {
    "`start`": "--start",
    "use cumulative=False": "omit --cumulative",
    "use cumulative=True": "add --cumulative",
    # The command has no imputer.
    ' To pass it to an imputer, use missing="keep".': "",
}
LONGEST_MESSAGE = 800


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
    try:
        _run(argv)
    except (ValueError, OSError, ImportError, MemoryError) as error:
        message = str(error)
        if isinstance(error, OSError) and error.filename:
            message = f"{error.filename}: {error.strerror}."
        if isinstance(error, MemoryError):
            message = "There is not enough memory. Use fewer rows, columns or --jobs."
        print(f"skpanel: error: {_for_the_shell(message)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("skpanel: interrupted", file=sys.stderr)
        return 130
    return 0


def _run(argv: Sequence[str] | None) -> None:
    args = build_parser().parse_args(argv)
    # These take seconds to import. --help must not wait for them, and Ctrl-C may come meanwhile.
    from ._commands import COMMANDS
    from ._figure import Figure
    from ._output import render

    cautions: list[str] = []

    def caution(message: Warning | str, *_: object, **__: object) -> None:
        cautions.append(_for_the_shell(message))
        print(f"skpanel: warning: {cautions[-1]}", file=sys.stderr)

    with warnings.catch_warnings(action="default", category=UserWarning):
        warnings.showwarning = caution
        figure = None if args.plot is None else Figure(args.plot, getattr(args, "file", None))
        report = COMMANDS[args.command](args)
        _print(render(report, args.format, cautions))
        if figure:
            figure.save(report.draw)


def _print(text: str) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would complain again when it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _for_the_shell(message: object) -> str:
    """One line, with flags in place of keyword arguments."""
    text = " ".join(str(message).split())
    for keyword, flag in PHRASES.items():
        text = text.replace(keyword, flag)
    text = re.sub(rf'\b({FILE_OPTIONS})=(?=")', lambda m: f"--{m[1].replace('_', '-')} ", text)
    text = re.sub(rf"\b({MODEL_OPTIONS})='?(\w+)'?", r"--param \1=\2", text)
    # A message may quote a long cell. It names the fault at its start, and the cure at its end.
    half = LONGEST_MESSAGE // 2
    return text if len(text) <= LONGEST_MESSAGE else f"{text[:half]} ... {text[-half:]}"
