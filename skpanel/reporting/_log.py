"""The progress of a report, its warnings, and the steps that could not run."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

from tqdm import tqdm

from .._cautions import Caution, collected, warn
from .._utils.messages import message_of

Result = TypeVar("Result")
READING = "Reading the data"


@dataclass(frozen=True)
class Refusal:
    """Why a step of a report could not run, worded for a user of Python or of the command."""

    reason: str


@dataclass
class Arisen:
    """The steps of a report that gave one warning, and whether it affects the main result."""

    sources: list[str] = field(default_factory=list)
    # Whether it concerns a number that the answer quotes.
    bears_on_answer: bool = False


@dataclass
class Log:
    """Runs the steps of one report, and keeps their warnings apart from any other thread's."""

    # Turns one of the library's messages into the words of whoever asked for the report.
    reword: Callable[[str], str]
    verbose: int
    # Each distinct warning, in the order in which they arose.
    cautions: dict[Caution, Arisen] = field(default_factory=dict)
    begun: set[str] = field(default_factory=set)

    def add(self, source: str, cautions: Iterable[Caution], bears_on_answer: bool = False) -> None:
        for caution in cautions:
            arisen = self.cautions.setdefault(caution, Arisen())
            arisen.bears_on_answer |= bears_on_answer
            if source not in arisen.sources:
                arisen.sources.append(source)

    @contextmanager
    def step(self, source: str, bears_on_answer: bool = False) -> Iterator[None]:
        """Keep the warnings of this block under the name `source`, even if it ends in an error."""
        if self.verbose and source not in self.begun:
            tqdm.write(f"{source} ...", file=sys.stderr)
        self.begun.add(source)
        with collected() as cautions:
            try:
                yield
            finally:
                self.add(source, cautions, bears_on_answer)

    def attempt(
        self, source: str, work: Callable[[], Result], bears_on_answer: bool = False
    ) -> Result | Refusal:
        """Run a step that these data may not allow, and return its result or the reason why not."""
        try:
            with self.step(source, bears_on_answer):
                return work()
        except ValueError as error:
            return Refusal(self.reword(message_of(error)))

    def has_warned(self, source: str) -> bool:
        return any(source in arisen.sources for arisen in self.cautions.values())

    def withdraw(self, code: str, source: str) -> None:
        """Drop the warnings with this `code` that the step named `source` gave.

        It is for a problem that the report explains in its own text.
        """
        self.cautions = {
            caution: arisen
            for caution, arisen in self.cautions.items()
            if caution.code != code or source not in arisen.sources
        }

    def repeat_the_gravest(self) -> None:
        """Issue as Python warnings those that affect the report's main result.

        They then reach a user who does not open the report.
        """
        warn(*(caution for caution, arisen in self.cautions.items() if arisen.bears_on_answer))
