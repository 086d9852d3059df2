"""What a report holds, in no format."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from . import _words as words


@dataclass(frozen=True)
class PrintedColumn:
    """As a page prints it, and as a sheet stores it: an interval is three columns there."""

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
    def of_p_values(cls, cells: Iterable[float]) -> "PrintedColumn":
        return cls.of_numbers("p-value", cells, words.p_value)

    @classmethod
    def of_intervals(
        cls, heading: str, level: str, rows: Iterable[Iterable[float]], decimals: int = 2
    ) -> "PrintedColumn":
        """Each row has an estimate and its two limits."""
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
        """Whether it ends in sentences."""
        return not self.columns[-1].is_numeric

    @property
    def is_wide(self) -> bool:
        """Whether a narrow screen sets the cells of a row under each other."""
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
    # For the answer: what it found, what speaks against that, and what it cannot tell.
    findings: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    limits: list[str] = field(default_factory=list)
    # Whether its findings stand first there.
    leads_the_answer: bool = False
    # For the methods: sentences, and keys of the catalogue's references.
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
