"""The text, tables and figures of a report, before they are written as a page or a workbook."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from . import _words as words


@dataclass(frozen=True)
class PrintedColumn:
    """A column of a table, both as a page prints it and as a sheet stores it.

    An interval is one cell of text on a page, and three columns of numbers in a sheet.
    """

    heading: str
    printed: list[str]
    stored: Mapping[str, Sequence[str | float]]
    is_numeric: bool = True

    @classmethod
    def of_text(cls, heading: str, cells: Iterable[object]) -> "PrintedColumn":
        texts = [str(cell) for cell in cells]
        return cls(heading, texts, {heading: texts}, is_numeric=False)

    @classmethod
    def of_numbers(
        cls, heading: str, cells: Iterable[float], form: Callable[[float], str] = words.number
    ) -> "PrintedColumn":
        values = [float(cell) for cell in cells]
        return cls(heading, [form(value) for value in values], {heading: values})

    @classmethod
    def stacked(cls, parts: Sequence["PrintedColumn"]) -> "PrintedColumn":
        """One column from several with the same heading, each below the one before."""
        first, printed = parts[0], [cell for part in parts for cell in part.printed]
        stored = {name: [v for part in parts for v in part.stored[name]] for name in first.stored}
        return cls(first.heading, printed, stored, first.is_numeric)

    @classmethod
    def of_p_values(cls, cells: Iterable[float]) -> "PrintedColumn":
        return cls.of_numbers("p-value", cells, words.p_value)

    @classmethod
    def of_intervals(
        cls, heading: str, level: str, rows: Iterable[Iterable[float]], decimals: int = 2
    ) -> "PrintedColumn":
        """A column from rows that each have an estimate and its lower and upper limits."""
        triples = [[float(value) for value in row] for row in rows]
        names = [heading, f"{heading}, lower {level} limit", f"{heading}, upper {level} limit"]
        return cls(
            f"{heading} ({level} interval)",
            [words.interval(value, lower, upper, decimals) for value, lower, upper in triples],
            {name: [row[k] for row in triples] for k, name in enumerate(names)},
        )


@dataclass(frozen=True)
class PrintedTable:
    # The name of its sheet.
    name: str
    caption: str
    columns: list[PrintedColumn]
    # A page prints no more rows than this. A sheet has all.
    most_printed: int | None = None
    # Whether a page prints the first column as headings, over the rows that share a value.
    is_grouped: bool = False

    @property
    def is_wordy(self) -> bool:
        """Whether the last column holds sentences, and not numbers."""
        return not self.columns[-1].is_numeric

    @property
    def is_wide(self) -> bool:
        """Whether the table is too wide for a narrow screen, where its cells are stacked."""
        return self.is_wordy or sum(column.is_numeric for column in self.columns) > 3

    @property
    def printed_rows(self) -> list[tuple[str, ...]]:
        return list(
            zip(*(column.printed[: self.most_printed] for column in self.columns), strict=True)
        )


@dataclass(frozen=True)
class Picture:
    caption: str
    svg: str


@dataclass(frozen=True)
class Items:
    heading: str
    items: list[str]
    is_alert: bool = False


@dataclass(frozen=True)
class Code:
    text: str


# A string is a paragraph.
Block = str | PrintedTable | Picture | Items | Code


@dataclass
class Section:
    heading: str
    blocks: list[Block] = field(default_factory=list)
    # A line under the heading, which no reader may miss.
    caveat: str = ""
    # Sentences for the answer: what was found, what speaks against it, and what is not known.
    findings: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    limits: list[str] = field(default_factory=list)
    # Sentences with which the answer begins, even before its doubts.
    opening: list[str] = field(default_factory=list)
    # Whether its findings stand first in the answer.
    leads_the_answer: bool = False
    # Sentences for the section on methods, and the keys of the references that they cite.
    methods: list[str] = field(default_factory=list)
    references: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Document:
    title: str
    subtitle: str
    # The answer is the first.
    sections: list[Section]

    @property
    def tables(self) -> list[PrintedTable]:
        blocks = (block for section in self.sections for block in section.blocks)
        return [block for block in blocks if isinstance(block, PrintedTable)]
