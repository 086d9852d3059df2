"""The columns of a table of visits, as checked numbers, times and flags."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._utils.typing import Flags, Floats, Ints
from ._checks import Labels, plain

WRITTEN_DATE = r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}"


class Rows:
    """Reads the columns of a table whose rows belong to known subjects."""

    def __init__(self, table: pd.DataFrame, subject: Ints, labels: Labels) -> None:
        self.table, self.subject, self.labels = table, subject, labels
        self.first = np.unique(subject, return_index=True)[1]

    def refuse_if(self, wrong: Any, name: str, problem: str, cure: str) -> None:
        if wrong.any():
            row = wrong.argmax()
            problem = problem.format(value=plain(self.table[name].iloc[row]))
            self.labels.refuse(self.subject[row], name, problem, cure)

    def check_constant(self, name: str) -> None:
        codes = pd.factorize(self.table[name])[0]
        self.refuse_if(
            codes != codes[self.first][self.subject],
            name,
            "a value that changes between visits, to {value!r},",
            "It must be constant within a subject: use the value at entry on every row.",
        )

    def numbers(self, name: str) -> Floats:
        column = self.table[name]
        if column.dtype.kind in "cmM":
            raise ValueError(f"Column {name!r} has type {column.dtype}. Convert it to numbers.")
        if not types.is_numeric_dtype(column):
            column = pd.to_numeric(column.astype(object), errors="coerce")
            wrong = column.isna() & self.table[name].notna()
            self.refuse_if(wrong, name, "{value!r}, which is not a number,", "Correct it.")
        return column.to_numpy(dtype=float, na_value=np.nan)

    def elapsed(self, name: str, start: str | None) -> Floats:
        """Time since entry; in days if the columns hold dates or durations."""
        column, dates, day = self.table[name], self.dates(name), pd.Timedelta(days=1)
        if start is None:
            if dates is not None:
                raise ValueError(
                    f"Column {name!r} holds dates. Name the column of entry dates with `start`."
                )
            return (column / day).to_numpy() if column.dtype.kind == "m" else self.numbers(name)
        entry = self.dates(start)
        if dates is None and entry is None:
            elapsed = self.numbers(name) - self.numbers(start)
        elif dates is None or entry is None:
            raise ValueError(
                f"Of the columns {name!r} and {start!r}, one holds dates and the other does not. "
                "Give both as dates, or both as numbers."
            )
        else:
            elapsed = ((dates - entry) / day).to_numpy(dtype=float)
        self.refuse_if(elapsed < 0, name, "{value}, before entry,", f"Correct it or {start!r}.")
        return elapsed

    def dates(self, name: str) -> pd.Series | None:
        """The column as dates, if that is what it holds."""
        column = self.table[name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.astype(object)
        kind = types.infer_dtype(column, skipna=True)
        if types.is_numeric_dtype(column):
            # Dates typed without separators would subtract as plain numbers, in silence.
            digits = np.nan_to_num(self.numbers(name), posinf=0, neginf=0)
            if not _mostly_dates(digits // 10_000, digits % 10_000, digits):
                if _mostly_dates(digits % 10_000, digits // 10_000, digits):
                    cure = "Write dates with separators, or with the year first."
                    self.refuse_if(digits > 0, name, "{value}, which looks like a date,", cure)
                return None
            column = column.map("{:.0f}".format, na_action="ignore")
        elif not (
            kind.startswith("date") or (kind == "string" and column.str.match(WRITTEN_DATE).any())
        ):
            return None
        dates = pd.to_datetime(column, format="ISO8601", utc=True, errors="coerce")
        cure = "Correct it, or convert the column with pandas.to_datetime."
        self.refuse_if(
            dates.isna() & column.notna(), name, "{value!r}, which is no ISO date,", cure
        )
        return dates

    def terminal(self, name: str, time: Floats) -> Flags:
        flag = Labels(self.labels.ids[self.subject]).as_flags(self.table[name].to_numpy(), name)
        n = len(self.first)
        latest = pd.Series(time).groupby(self.subject).transform("max").to_numpy()
        somewhere_off = np.bincount(self.subject[~flag], minlength=n) > 0
        self.refuse_if(
            flag & (time < latest) & somewhere_off[self.subject],
            name,
            "a terminal event before the last visit",
            "Flag it on all of the subject's rows, or on the last alone.",
        )
        return np.bincount(self.subject[flag], minlength=n) > 0


def _mostly_dates(year: Floats, rest: Floats, digits: Floats) -> bool:
    """Whether most numbers are a year of our times beside a month and a day, in either order."""
    if not np.any(digits > 1e6):
        return False
    low, high = np.minimum(rest // 100, rest % 100), np.maximum(rest // 100, rest % 100)
    fits = (year >= 1900) & (year < 2100) & (low >= 1) & (low <= 12) & (high <= 31)
    return bool(2 * np.sum(fits & (digits % 1 == 0)) > np.sum(digits > 0))
