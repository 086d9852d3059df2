"""The progress of a report, its warnings, and the steps that could not run."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TypeVar

from tqdm import tqdm

from .._cautions import warn

Result = TypeVar("Result")
READING = "Reading the data"


@dataclass(frozen=True)
class Refusal:
    """Why a step gave nothing."""

    reason: str


@dataclass
class Caution:
    sources: list[str] = field(default_factory=list)
    # Whether it concerns a number that the answer quotes.
    bears_on_answer: bool = False


@contextmanager
def collected(messages: list[str]) -> Iterator[None]:
    """Keep the warnings about data and fits. Those about software pass on."""
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield
    finally:
        for one in caught:
            if issubclass(one.category, UserWarning | RuntimeWarning):
                messages.append(str(one.message))
            else:
                warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)


@dataclass
class Log:
    reword: Callable[[str], str]
    verbose: int
    # By their text, in the order in which they arose.
    cautions: dict[str, Caution] = field(default_factory=dict)
    begun: set[str] = field(default_factory=set)

    def add(self, source: str, messages: Iterable[str], bears_on_answer: bool = False) -> None:
        for message in messages:
            caution = self.cautions.setdefault(message, Caution())
            caution.bears_on_answer |= bears_on_answer
            if source not in caution.sources:
                caution.sources.append(source)

    @contextmanager
    def step(self, source: str, bears_on_answer: bool = False) -> Iterator[None]:
        if self.verbose and source not in self.begun:
            tqdm.write(f"{source} ...", file=sys.stderr)
        self.begun.add(source)
        messages: list[str] = []
        try:
            with collected(messages):
                yield
        finally:
            self.add(source, messages, bears_on_answer)

    def attempt(
        self, source: str, work: Callable[[], Result], bears_on_answer: bool = False
    ) -> Result | Refusal:
        """A step that these data may not allow."""
        try:
            with self.step(source, bears_on_answer):
                return work()
        except ValueError as error:
            return Refusal(self.reword(str(error)))

    def has_warned(self, source: str) -> bool:
        return any(source in caution.sources for caution in self.cautions.values())

    def repeat_the_gravest(self) -> None:
        """For whoever runs the report in a script, and does not open it."""
        warn(*(text for text, caution in self.cautions.items() if caution.bears_on_answer))
