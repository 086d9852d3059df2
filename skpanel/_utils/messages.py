"""The text of errors and warnings, kept with its facts so that it can be worded for each reader.

Someone who calls Python should read ``missing="drop"`` where someone at the shell reads
``--missing drop``. A `Text` is the sentence for Python, and it remembers the template and the facts
that it was made from. The command fills in the same template again, with its own `Wording`.
"""

import string
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeVar, cast

# A list in a message is cut short after this many entries. The facts keep all of them.
MOST_LISTED = 10


class Either(NamedTuple):
    """Two templates, for advice that the command cannot give by swapping an argument for a flag."""

    python: str
    command: str


Template = str | Either
Fact = TypeVar("Fact")


class Wording:
    """The names of arguments and estimators for someone who calls Python."""

    def choose(self, either: Either) -> str:
        return either.python

    def argument(self, name: str, value: str | None) -> str:
        """An argument alone, or set to a `value` that is written as in Python."""
        return name if value is None else f"{name}={value}"

    def estimator(self, name: str) -> str:
        return name


PYTHON = Wording()


class Text(str):
    """A message, made by filling in a template as `str.format` does.

    A template has four more kinds of field:

    - ``{argument:follow_up}`` or ``{argument:missing="drop"}`` names an argument;
    - ``{estimator:GammaFrailtyRegressor}`` names an estimator;
    - ``{columns:list}`` quotes the first ten entries of the list ``columns``;
    - ``{n:row has|rows have}`` gives the first words if the number ``n`` is 1, and else the second.

    Whatever comes from the user must be a fact, and never part of the template. A fact may be a
    Text itself. Two of them can be put together by ``+`` or `joined`, but an f-string keeps only
    the sentence for Python.
    """

    template: Template
    facts: dict[str, object]

    def __new__(cls, template: Template, /, **facts: object) -> Self:
        text = super().__new__(cls, fill(template, facts, PYTHON))
        text.template, text.facts = template, facts
        return text

    def worded(self, wording: Wording) -> str:
        return fill(self.template, self.facts, wording)

    def with_facts(self, facts: dict[str, object]) -> "Text":
        return Text(self.template, **facts)

    def __add__(self, other: str) -> "Text":
        return joined([self, other], "")

    def __radd__(self, other: str) -> "Text":
        return joined([other, self], "")

    def __getnewargs_ex__(self) -> tuple[tuple[object, ...], dict[str, object]]:
        return (self.template,), self.facts


def joined(parts: Iterable[str], separator: str = " ") -> Text:
    """Like `str.join`, but any Text among the parts can still be worded for the command."""
    facts = {f"part{k}": part for k, part in enumerate(parts)}
    return Text(separator.join(f"{{{name}}}" for name in facts), **facts)


def worded(message: str, wording: Wording) -> str:
    """A Text in this wording. A plain string is the same for every reader."""
    return message.worded(wording) if isinstance(message, Text) else message


def message_of(raised: BaseException) -> str:
    """The message of an error or a warning, as a Text if it was given one."""
    first = raised.args[0] if len(raised.args) == 1 else None
    return first if isinstance(first, Text) else str(raised)


def renamed(fact: Fact, names: Mapping[str, str]) -> Fact:
    """A message or a fact, in which each name that is a key of `names` becomes that key's value."""
    changed: object = fact
    if isinstance(fact, Text):
        changed = fact.with_facts({key: renamed(one, names) for key, one in fact.facts.items()})
    elif isinstance(fact, str):
        changed = names.get(fact, fact)
    elif isinstance(fact, list):
        changed = [renamed(entry, names) for entry in fact]
    return cast(Fact, changed)


def fill(template: Template, facts: Mapping[str, object], wording: Wording) -> str:
    chosen = wording.choose(template) if isinstance(template, Either) else template
    return _Formatter(wording).vformat(chosen, (), facts)


@dataclass(frozen=True)
class _Namer:
    """Stands in the fields ``argument`` and ``estimator``, and words what follows the colon."""

    name: Callable[[str], str]

    def __format__(self, specification: str) -> str:
        return self.name(specification)


class _Formatter(string.Formatter):
    def __init__(self, wording: Wording) -> None:
        self.wording = wording

    def get_value(
        self, key: int | str, args: Sequence[object], kwargs: Mapping[str, object]
    ) -> object:
        if key == "argument":
            return _Namer(self._argument)
        if key == "estimator":
            return _Namer(self.wording.estimator)
        fact = kwargs[str(key)]
        return fact.worded(self.wording) if isinstance(fact, Text) else fact

    def _argument(self, specification: str) -> str:
        name, is_set, value = specification.partition("=")
        return self.wording.argument(name, value if is_set else None)

    def format_field(self, value: object, format_spec: str) -> str:
        if isinstance(value, _Namer):
            return format(value, format_spec)
        if "|" in format_spec:
            singular, plural = format_spec.split("|")
            return singular if value == 1 else plural
        if format_spec == "list":
            assert isinstance(value, list), "A fact that is to be listed must be a list."
            shown = [repr(entry) for entry in value[:MOST_LISTED]]
            return ", ".join([*shown, "..."] if len(value) > MOST_LISTED else shown)
        return format(value, format_spec)
