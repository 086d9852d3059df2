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
    """Two versions of a message's template: one for Python, and one for the command line.

    It is for advice that cannot be reworded just by swapping an argument for its flag.
    """

    python: str
    command: str


Template = str | Either
Fact = TypeVar("Fact")


class Wording:
    """How a message names arguments and estimators, here for someone who calls Python.

    The command line has a subclass, which names its flags instead.
    """

    def choose(self, either: Either) -> str:
        return either.python

    def argument(self, name: str, value: str | None) -> str:
        """How a message writes the argument `name`: alone, or as ``name=value``.

        The `value` is text, written as it would be in Python.
        """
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
    """Join messages as `str.join` does, into one that the command line can still reword."""
    facts = {f"part{k}": part for k, part in enumerate(parts)}
    return Text(separator.join(f"{{{name}}}" for name in facts), **facts)


def worded(message: str, wording: Wording) -> str:
    """The message as `wording` puts it, such as with command-line flags in place of arguments.

    Only a Text can be reworded. A plain string is returned unchanged.
    """
    return message.worded(wording) if isinstance(message, Text) else message


def message_of(raised: BaseException) -> str:
    """The message of an error or a warning: its own Text, which can be reworded, or else a str."""
    first = raised.args[0] if len(raised.args) == 1 else None
    return first if isinstance(first, Text) else str(raised)


def renamed(fact: Fact, names: Mapping[str, str]) -> Fact:
    """Rename the columns that a message mentions, by the mapping `names` from old to new.

    `fact` is a Text, or one of the values that fill in its template. Any string among those values
    that is a key of `names` is replaced, even inside a list or another Text.
    """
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
    return _Formatter(wording).vformat(chosen, (), facts) if "{" in chosen else chosen


@dataclass(frozen=True)
class _Namer:
    """Fills a template's field such as ``{argument:tol}``, by calling `name` on the ``tol``.

    It serves the fields ``argument`` and ``estimator``.
    """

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
