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

# An error lists at most this many faults.
MOST_LISTED = 10
Result = TypeVar("Result")
# The subjects' ids, as the user gave them.
Ids: TypeAlias = pd.Index | np.ndarray | ExtensionArray


def plain(value: object) -> object:
    """Turn a NumPy scalar into a Python one, so that a message shows 3 and not np.int64(3)."""
    return value.item() if isinstance(value, np.generic) else value


def brief(value: object) -> object:
    """A value as a message should quote it: long text is cut short after 60 characters."""
    return value[:60] + "..." if isinstance(value, str) and len(value) > 63 else plain(value)


def as_typed(value: object) -> object:
    """A cell's value as its user would write it: 3 for 3.0, and a date without its midnight."""
    if isinstance(value, float | np.floating):
        # Going through text keeps a single-precision 0.1 from becoming 0.10000000149.
        number = float(f"{float(str(value)):.15g}")
        return int(number) if number.is_integer() and abs(number) < 1e15 else number
    if isinstance(value, datetime.date):
        return str(value).removesuffix(" 00:00:00")
    # A workbook's dates have become text by now.
    return brief(value.removesuffix(" 00:00:00") if isinstance(value, str) else value)


@dataclass(frozen=True)
class Cell:
    """One of the user's values, which an error may quote.

    Its `row` counts from 0. It is None if the value is not from a table, or if the error should not
    name its row.
    """

    row: int | None
    column: str
    value: object


@dataclass(frozen=True)
class Fault:
    """One thing that is wrong in a user's table, and the advice on how to correct it (`cure`).

    The `problem` continues the sentence "Subject 'a' has ...", and has a pair of braces for each of
    the `cells` that it quotes. The `cure` may be a Text. The `subject` is None if it is not known.
    """

    subject: str | None
    column: str
    problem: str
    cure: str
    cells: tuple[Cell, ...] = ()
    # Whether a fault in another row, or that row's removal, could cause this one. Such a fault is
    # listed only if its subject has no other.
    is_knock_on: bool = False

    @property
    def rows(self) -> list[int]:
        """The positions in the table of the rows that are at fault."""
        return sorted({cell.row for cell in self.cells if cell.row is not None})

    def finding(self, place: str = "") -> str:
        """The sentence that says what is wrong, opening with a `place` such as "Line 5"."""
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
    """Make one error that lists these faults of a table, in order of row.

    Consecutive faults with the same advice give it only once. `numbers` has each row's number in
    its file. Without it, rows count from 1.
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
    """Return ``read(table)``, or raise one error that lists up to ten of the table's faults.

    Each time that a row is found at fault, it is set aside and the rest are read again. So a check
    need only report its first fault, and a sound table costs nothing more. The index of the table
    numbers its rows from 0, and `read` must keep it.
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
    """The first fault that reading the table finds in a row, or None if it finds none."""
    if len(table) == 0:
        return None
    try:
        with silently():
            read(table)
    except TableError as error:
        return error.faults[0]
    except ValueError:
        # An error about the whole table may only be the result of setting rows aside.
        return None
    return None
