"""Faults in the rows of a table, and a search that lists several of them at once."""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from .._cautions import silently
from .._utils.messages import joined

MOST_LISTED = 10
Result = TypeVar("Result")
# What the user calls each subject.
Ids: TypeAlias = pd.Index | np.ndarray | ExtensionArray


def plain(value: object) -> object:
    """A Python scalar, whose repr carries no NumPy type name."""
    return value.item() if isinstance(value, np.generic) else value


def brief(value: object) -> object:
    """A value for a message, which a long cell must not flood."""
    return value[:60] + "..." if isinstance(value, str) and len(value) > 63 else plain(value)


def first_ten(ids: Ids, end: str = "") -> str:
    """Subjects for a message. A list that is whole closes with `end`."""
    shown = ", ".join(repr(plain(name)) for name in ids[:10])
    return f"{shown}, ..." if len(ids) > 10 else f"{shown}{end}"


def as_typed(value: object) -> object:
    """A cell as its user would write it: 3 for 3.0, and a date without its midnight."""
    if isinstance(value, float | np.floating):
        # Text is the way from single precision that adds no digits.
        number = float(f"{float(str(value)):.15g}")
        return int(number) if number.is_integer() and abs(number) < 1e15 else number
    if isinstance(value, datetime.date):
        return str(value).removesuffix(" 00:00:00")
    # A workbook's dates have become text by now.
    return brief(value.removesuffix(" 00:00:00") if isinstance(value, str) else value)


@dataclass(frozen=True)
class Cell:
    """A value that a message may quote. Its `row` counts from 0, and is None without a table."""

    row: int | None
    column: str
    value: object


@dataclass(frozen=True)
class Fault:
    """What is wrong. The `problem` has a pair of braces for each of the `cells` that it quotes."""

    subject: str | None
    column: str
    problem: str
    cure: str
    cells: tuple[Cell, ...] = ()
    # Whether another row's fault or absence could cause it, so that one for a subject is enough.
    is_knock_on: bool = False

    @property
    def rows(self) -> list[int]:
        return sorted({cell.row for cell in self.cells if cell.row is not None})

    def finding(self, place: str = "") -> str:
        problem = self.problem
        if self.cells:
            problem = problem.format(*(as_typed(cell.value) for cell in self.cells))
        if self.subject is None:
            return f"{place} has {problem}."
        opening = f"{place}: " if place else ""
        return f"{opening}Subject {self.subject} has {problem} in column {self.column!r}."


class TableError(ValueError):
    """An error that lists faults in the rows of a table.

    Its message is its `lines`, which the command shortens one by one. It keeps the `faults` too, so
    that a reader of files can list them again with the file's own line numbers.
    """

    def __init__(self, lines: list[str], faults: Sequence[Fault]) -> None:
        super().__init__(joined(lines, "\n"))
        self.lines, self.faults = lines, faults

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.lines, self.faults), vars(self)


def table_error(
    faults: Sequence[Fault], row_word: str = "Row", numbers: pd.Index | None = None
) -> TableError:
    """The error that lists these faults in order of row. Neighbours with one cure give it once.

    `numbers` has each row's number in its file. Without it, rows count from 1.
    """

    def place(fault: Fault) -> str:
        named = [str(row + 1 if numbers is None else numbers[row]) for row in fault.rows]
        word = row_word if len(named) == 1 else f"{row_word}s"
        return f"{word} {' and '.join(named)}"

    listed = sorted(faults[:MOST_LISTED], key=lambda fault: fault.rows)
    lines: list[str] = []
    for cure, alike in groupby(listed, key=lambda fault: fault.cure):
        lines += [fault.finding(place(fault)) for fault in alike]
        lines[-1] = joined([lines[-1], cure])
    if len(faults) > MOST_LISTED:
        lines.insert(0, f"The table has more than {MOST_LISTED} faults. Among them:")
    elif len(faults) > 1:
        lines.insert(0, f"The table has {len(faults)} faults.")
    if numbers is None:
        lines[-1] = joined([lines[-1], "(Rows count from 1.)"])
    return TableError(lines, faults)


def listing_faults(
    read: Callable[[pd.DataFrame], Result], table: pd.DataFrame, id: str | None
) -> Result:
    """``read(table)``. If a row is at fault, set it aside and read again, to find the others.

    So a check need only report its first fault, and a sound table costs nothing more. The index
    of the table numbers its rows from 0, and `read` must keep it.
    """
    try:
        return read(table)
    except TableError as error:
        faults = list(error.faults)
    rest = table.drop(index=faults[0].rows)
    while len(faults) <= MOST_LISTED and (fault := _next_fault(read, rest)):
        if fault.is_knock_on and fault.subject in [other.subject for other in faults]:
            rest = rest[~rest[id].isin([rest.at[fault.rows[0], id]])].copy()
        else:
            faults.append(fault)
            rest = rest.drop(index=fault.rows)
    raise table_error(faults)


def _next_fault(read: Callable[[pd.DataFrame], object], table: pd.DataFrame) -> Fault | None:
    if len(table) == 0:
        return None
    try:
        with silently():
            read(table)
    except TableError as error:
        return error.faults[0]
    except ValueError:
        # What is wrong with the table as a whole may come of the rows that were set aside.
        return None
    return None
