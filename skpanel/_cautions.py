"""Warnings as values: how each kind is defined, and where those that arise are sent.

A `WarningKind` stands beside the code that detects it. Calling it with the facts gives a `Caution`,
which a solver can return and a fitted model can keep. `warn` sends a caution on: to Python's
warnings unless this thread is collecting its cautions or has silenced them.
"""

import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Self

from ._utils.messages import PYTHON, Either, Template, Text, Wording, fill, renamed
from .exceptions import SkpanelWarning


class Caution(Text):
    """One warning, held as a value until it is issued. Its text is a finding and then advice."""

    code: str
    category: type[SkpanelWarning]
    cure_templates: tuple[Template, ...]

    def __new__(
        cls,
        code: str,
        category: type[SkpanelWarning],
        template: Template,
        cure_templates: tuple[Template, ...],
        facts: dict[str, object],
    ) -> Self:
        caution = str.__new__(cls, _sentences([template, *cure_templates], facts, PYTHON))
        caution.code, caution.category, caution.facts = code, category, facts
        caution.template, caution.cure_templates = template, cure_templates
        return caution

    @property
    def finding(self) -> Text:
        """The part of the warning that says what was found and its effect, without the advice."""
        return Text(self.template, **self.facts)

    @property
    def cures(self) -> tuple[Text, ...]:
        return tuple(filter(None, (Text(cure, **self.facts) for cure in self.cure_templates)))

    def worded(self, wording: Wording) -> str:
        return _sentences([self.template, *self.cure_templates], self.facts, wording)

    def with_facts(self, facts: dict[str, object]) -> "Caution":
        return Caution(self.code, self.category, self.template, self.cure_templates, facts)

    def __getnewargs_ex__(self) -> tuple[tuple[object, ...], dict[str, object]]:
        return (self.code, self.category, self.template, self.cure_templates, self.facts), {}


def _sentences(templates: list[Template], facts: dict[str, object], wording: Wording) -> str:
    # A cure that one reader cannot follow has an empty template for that reader.
    return " ".join(filter(None, (fill(template, facts, wording) for template in templates)))


@dataclass(frozen=True)
class WarningKind:
    """The definition of one warning: its code, class, meaning, and templates for its message.

    The manual's page of warnings is made from all of these definitions.
    """

    # Users' programs rely on the code, so once released it keeps its meaning.
    code: str
    category: type[SkpanelWarning]
    # For the manual: when the warning arises, and what it does to the answer.
    meaning: str
    # The template of what was found. It and the cures are filled in from the same facts.
    finding: Template
    cures: Sequence[Template] = ()

    def __post_init__(self) -> None:
        assert not isinstance(self.cures, str | Either), "The cures are a list of templates."

    def __call__(
        self,
        *,
        finding: Template | None = None,
        cures: Sequence[Template] | None = None,
        **facts: object,
    ) -> Caution:
        """A warning of this kind, with these facts.

        Give `cures` if only some of the kind's apply to this case, and `finding` if the kind's
        template cannot describe it.
        """
        chosen = tuple(self.cures if cures is None else cures)
        assert all(cure in self.cures for cure in chosen), "The manual must list every cure."
        return Caution(self.code, self.category, finding or self.finding, chosen, facts)


FROM_EARLIER_RELEASE = WarningKind(
    "from-earlier-release",
    SkpanelWarning,
    meaning="The model was pickled by a release whose warnings had no codes, and it kept this "
    "warning as plain text.",
    finding="{text}",
    cures=["Fit the model again to get this warning with its own code."],
)

_PACKAGE = str(Path(__file__).parent)
Receiver = Callable[[Caution], None]


def _issue(caution: Caution) -> None:
    """Issue a warning through `warnings.warn`, as coming from the first caller outside skpanel."""
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(caution.category(caution), stacklevel=level)


# Where this thread's cautions go. With None, they are dropped.
_receiver: ContextVar[Receiver | None] = ContextVar("receiver", default=_issue)


def warn(*cautions: Caution) -> None:
    """Issue these warnings, unless this thread is collecting them or has silenced them."""
    if (receive := _receiver.get()) is not None:
        for caution in cautions:
            is_stored_text = not isinstance(caution, Caution)
            receive(FROM_EARLIER_RELEASE(text=caution) if is_stored_text else caution)


@contextmanager
def _sending_to(receiver: Receiver | None) -> Iterator[None]:
    token = _receiver.set(receiver)
    try:
        yield
    finally:
        _receiver.reset(token)


@contextmanager
def collected() -> Iterator[list[Caution]]:
    """A context that gathers this thread's skpanel warnings in a list, and does not issue them."""
    cautions: list[Caution] = []
    with _sending_to(cautions.append):
        yield cautions


def silently() -> AbstractContextManager[None]:
    """A context that discards this thread's skpanel warnings.

    Unlike ``warnings.catch_warnings``, it affects no other thread.
    """
    return _sending_to(None)


def omitting(kind: WarningKind) -> AbstractContextManager[None]:
    """A context that discards this thread's warnings of one kind, and passes on the others."""
    receive = _receiver.get()
    return _sending_to(None if receive is None else partial(_send_others, receive, kind.code))


def _send_others(receive: Receiver, code: str, caution: Caution) -> None:
    if caution.code != code:
        receive(caution)


def is_silenced() -> bool:
    return _receiver.get() is None


def renaming(names: Mapping[str, str]) -> AbstractContextManager[None]:
    """A context in which skpanel's warnings rename the columns that they mention, by `names`.

    The warnings are then issued, collected or discarded as they were before.
    """
    receive = _receiver.get()
    return _sending_to(None if receive is None else partial(_send_renamed, receive, names))


def _send_renamed(receive: Receiver, names: Mapping[str, str], caution: Caution) -> None:
    receive(renamed(caution, names))
