"""Tables with a row for each stretch of a subject's time, to the interval layout."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from .._utils.cautions import warn
from .._utils.params import check_choice
from .._utils.typing import Flags, Floats, Ints, Records
from ._blanks import CARRY_HINT, KEEP_HINT, never_changes, settle_missing, without_empty_rows
from ._checks import Labels, check_entry_counts, new_events, plain
from ._flat import Panel, offsets_of
from ._frames import as_names, check_once, number_subjects, select
from ._intervals import build_intervals
from ._lookalikes import warn_of_lookalikes
from ._rows import Rows
from ._texts import documented_reader
from ._ties import merge_near_ties

# The column that tells several types of event apart, and what joins it to a further stratum.
TYPE, CROSSED = "type", ", "
# X names its lagged columns under this key of its attrs, so that a forecast can warn of them.
LAGGED = "lagged"
GAP_HINT = 'If the events are unknown, use blank="gap".'


@documented_reader
def intervals_from_frame(
    frame: Any,
    *,
    id: str,
    time: str,
    count: str | Sequence[str],
    covariates: Sequence[str] = (),
    since: str | None = None,
    exposure: str | None = None,
    stratum: str | None = None,
    lagged: Sequence[str] = (),
    blank: str = "raise",
    cumulative: bool = False,
    start: str | None = None,
    missing: str = "raise",
) -> tuple[pd.DataFrame, Records]:
    """Build covariates and a target in the interval layout from a table.

    This layout takes covariates that change, late entry, gaps, exposure and several types of
    event. See :doc:`/data` for the rules.

    Parameters
    ----------
    frame : pandas or polars DataFrame
        One row for each stretch of a subject's time, in any order.
    {interval_columns}
    {missing}

    Returns
    -------
    {intervals}

    Examples
    --------
    >>> import pandas as pd
    >>> from skpanel import intervals_from_frame
    >>> visits = pd.DataFrame({"id": "a", "week": [2, 6], "new": [1, 3], "dose": [5, 10]})
    >>> X, y = intervals_from_frame(visits, id="id", time="week", count="new", covariates=["dose"])
    >>> X["dose"].tolist(), y["since"], y["time"]
    ([5, 10], array([0., 2.]), array([2., 6.]))
    """
    check_choice("missing", missing, ("raise", "drop", "keep"))
    check_choice("blank", blank, ("raise", "carry", "gap"))
    names = Columns.of(id, time, count, covariates, since, exposure, stratum, lagged, start)
    table = select(frame, names.wanted)
    if names.made and TYPE in (*names.covariates, stratum) and TYPE in frame.columns:
        raise ValueError(_TYPE_IS_TAKEN)
    table = _without_padding(table, names)
    line = Timeline(table, names, blank, cumulative)
    hints = dict.fromkeys(names.covariates, KEEP_HINT)
    hints |= dict.fromkeys(names.counts, f"{CARRY_HINT} {GAP_HINT}")
    complete = settle_missing(line.table, line.absent(missing), id, missing, hints)
    if len(complete) < len(table):
        line = Timeline(complete, names, blank, cumulative)
    line.check()
    return _stacked(line)


_TYPE_IS_TAKEN = (
    f"Several count columns give a new column {TYPE!r}, and the table has one already. Rename it."
)


@dataclass(frozen=True)
class Columns:
    """The user's columns by role. Those that are `made` are not in the table."""

    id: str
    time: str
    counts: list[str]
    covariates: list[str]
    since: str | None
    exposure: str | None
    stratum: str | None
    lagged: list[str]
    start: str | None
    made: list[str]

    @classmethod
    def of(
        cls,
        id: str,
        time: str,
        count: str | Sequence[str],
        covariates: Sequence[str],
        since: str | None,
        exposure: str | None,
        stratum: str | None,
        lagged: Sequence[str],
        start: str | None,
    ) -> Self:
        counts, covariates, lagged = as_names(count), as_names(covariates), as_names(lagged)
        for option, given in (("count", counts), ("covariates", covariates), ("lagged", lagged)):
            check_once(option, given)
        if not counts:
            raise ValueError("count names no column. Give one for each type of event.")
        made = [] if isinstance(count, str) else [TYPE]
        if made and TYPE in lagged:
            raise ValueError(_TYPE_IS_TAKEN)
        covariates += [name for name in lagged if name not in covariates]
        stratum = None if stratum in made else stratum
        return cls(id, time, counts, covariates, since, exposure, stratum, lagged, start, made)

    @property
    def read_covariates(self) -> list[str]:
        return [name for name in self.covariates if name not in self.made]

    @property
    def wanted(self) -> list[str]:
        optional = filter(None, (self.since, self.exposure, self.stratum, self.start))
        return [self.id, self.time, *self.counts, *self.read_covariates, *optional]

    @property
    def steady(self) -> list[str]:
        """The columns that may describe a whole subject."""
        found = [*self.read_covariates, *filter(None, (self.stratum, self.start))]
        varying = (self.time, self.since, self.exposure, *self.counts, *self.lagged)
        return [name for name in found if name not in varying]


def _without_padding(table: pd.DataFrame, names: Columns) -> pd.DataFrame:
    """No row without a time or a count; and no subject's constant blank for want of a visit."""
    table, absent = without_empty_rows(table, names.id)
    no_visit, subject = absent[names.counts].all(axis=1), table[names.id]
    for name in names.steady:
        if (spare := absent[name] & no_visit).any() and never_changes(table[name], subject):
            known = table[name].groupby(subject, observed=True).transform("first")
            table[name] = table[name].where(~spare, known)
    is_padding = no_visit & absent[[names.time, names.since or names.time]].all(axis=1)
    if is_padding.all():
        raise ValueError(f"No row has a time in column {names.time!r}. Give one row per interval.")
    _warn_of_lost(pd.Index(subject[is_padding].unique()).difference(subject[~is_padding].unique()))
    return table[~is_padding].reset_index(drop=True)


def _warn_of_lost(ids: pd.Index) -> None:
    if len(ids):
        shown = ", ".join(repr(plain(name)) for name in ids[:10]) + ", ..." * (len(ids) > 10)
        warn(f"{len(ids)} subjects have no interval with known events, and are left out: {shown}.")


class Timeline:
    """A table's rows in order of time within each series: a subject, or one of its strata."""

    def __init__(self, table: pd.DataFrame, names: Columns, blank: str, cumulative: bool) -> None:
        self.names, self.blank, self.cumulative = names, blank, cumulative
        subject, ids = number_subjects(table[names.id])
        rows = Rows(table, subject, Labels(ids))
        time = rows.elapsed(names.time, names.start)
        since = time if names.since is None else rows.elapsed(names.since, names.start)
        both = np.append(since, time)
        valid = (both >= 0) & (both < np.inf)
        both[valid] = merge_near_ties(both[valid])
        since, time = np.split(both, 2)
        series = subject
        if names.stratum is not None:
            series = _series(subject, pd.factorize(table[names.stratum])[0], since, time)
        order = np.lexsort((since, time, series))
        self.table = table.iloc[order].reset_index(drop=True)
        self.rows = Rows(self.table, subject[order], rows.labels)
        self.is_first = np.diff(series[order], prepend=-1) != 0
        self.series, self.time = np.cumsum(self.is_first) - 1, time[order]
        self.since = self.before(self.time, 0) if names.since is None else since[order]

        opens = self.is_first & (self.since == self.time) & bool(names.lagged or cumulative)
        self.is_entry = opens | ((self.time == 0) & ~(self.since > 0))
        self.is_blank = self.table[names.counts].isna()
        self.no_visit = self.is_blank.all(axis=1).to_numpy()
        self.is_used = ~self.is_entry & ~(self.no_visit & (blank == "gap"))

    def before(self, values: np.ndarray, at_first: float) -> np.ndarray:
        return np.where(self.is_first, at_first, np.roll(values, 1))

    def latest(self, is_marked: Flags) -> Ints:
        """For each row, the last marked row before it in its series; -1 if there is none."""
        marked = np.maximum.accumulate(np.where(is_marked, np.arange(len(is_marked)), -1))
        marked = self.before(marked, -1)
        return np.where((marked >= 0) & (self.series[marked] == self.series), marked, -1)

    def measured(self, name: str) -> Ints:
        """The row that gives each row its value of a lagged covariate."""
        return self.latest(self.table[name].notna().to_numpy() | ~self.no_visit | self.is_entry)

    def absent(self, missing: str) -> pd.DataFrame:
        """The blank cells that some interval needs."""
        names, needed = self.names, {}
        for name in names.read_covariates if missing != "keep" else ():
            needed[name] = self.is_used
            if name in names.lagged:
                sources = self.measured(name)[self.is_used]
                needed[name] = np.isin(np.arange(len(self.table)), sources)
        needed |= dict.fromkeys(filter(None, (names.since, names.exposure)), self.is_used)
        needed |= dict.fromkeys(filter(None, [names.stratum]), self.is_used)
        needed |= dict.fromkeys(names.counts, self.is_used & (self.blank == "raise"))
        needed |= dict.fromkeys(filter(None, (names.time, names.start)), np.ones_like(self.is_used))
        return pd.DataFrame({name: self.table[name].isna() & rows for name, rows in needed.items()})

    def check(self) -> None:
        names, rows = self.names, self.rows
        rows.labels.check_amounts(self.time, rows.subject, names.time)
        if names.start is not None:
            rows.check_constant(names.start)
        rows.check_covariates(names.read_covariates)
        for name in names.lagged:
            self.refuse_if(
                self.is_used & (self.measured(name) < 0),
                name,
                "no earlier value for the row {row}",
                "A lagged covariate needs its value at entry: add a row at time 0 or, for a late "
                "entry, one that begins and ends then.",
            )

    def refuse_if(self, wrong: Flags, name: str, problem: str, cure: str) -> None:
        k = wrong.argmax()
        row = f"({self.since[k]:g}, {self.time[k]:g}]"
        self.rows.refuse_if(wrong, name, problem.format(row=row), cure)

    def events(self, name: str) -> tuple[Ints, Floats]:
        """The rows that are intervals for this count column, and their new events."""
        subject, labels = self.rows.subject, replace(self.rows.labels, count=name)
        count, is_visit = self.rows.numbers(name), ~self.is_blank[name].to_numpy()
        labels.check_amounts(count[is_visit], subject[is_visit], name)
        check_entry_counts(subject, count, self.time == 0, labels)
        kept = ~self.is_entry & (is_visit | (self.blank != "gap"))
        if self.cumulative:
            previous = self.latest(kept | self.is_entry)
            self.refuse_if(
                kept & np.where(previous < 0, ~self.is_first, self.since > self.time[previous]),
                name,
                "a cumulative count that crosses a gap before the row {row}",
                "It does not show when those events fell. Give the new events of each row or, if "
                'only a visit was missed, cover that time and use blank="carry".',
            )
            previous = self.latest(is_visit)
            before = np.where(previous < 0, 0, count[previous])
            count = new_events(subject, self.time, count, before, self.time > self.since, labels)
        else:
            # An empty interval with events is no entry row, and is refused with the others.
            kept |= self.is_entry & (count > 0)
        return np.flatnonzero(kept), count[kept]

    def warn_of_lookalikes(self, name: str, rows: Ints, count: Floats) -> None:
        names, visits = self.names, rows[~np.isnan(count)]
        offsets = offsets_of(np.unique(self.series[visits], return_counts=True)[1])
        time, no_deaths = self.time[visits], np.zeros(len(offsets) - 1, dtype=bool)
        panel = Panel(offsets, time, count[~np.isnan(count)], time[offsets[1:] - 1], no_deaths)
        # Counts may well rise with the exposure.
        may_rise = self.cumulative or names.exposure is not None
        labels = Labels(time=names.time, count=name)
        warn_of_lookalikes(panel, labels, may_rise, has_start=bool(names.start or names.since))


def _series(subject: Ints, stratum: Ints, since: Floats, time: Floats) -> Ints:
    """Strata run side by side if any subject is in two at once; otherwise subjects move on."""
    order = np.lexsort((time, subject))
    one, two = order[:-1], order[1:]
    at_once = (time[one] == time[two]) | (since[two] < time[one])
    differ = (stratum[one] != stratum[two]) & (np.minimum(stratum[one], stratum[two]) >= 0)
    if (at_once & differ & (subject[one] == subject[two])).any():
        return subject * (stratum.max() + 2) + stratum + 1
    return subject


def _stacked(line: Timeline) -> tuple[pd.DataFrame, Records]:
    """The intervals of every type of event, with each subject's together."""
    names, table, ids = line.names, line.table, line.rows.labels.ids
    events = [line.events(name) for name in names.counts]
    rows, count = map(np.concatenate, zip(*events, strict=True))
    if len(rows) == 0:
        raise ValueError("The table has only entry rows and gaps. Give some intervals with counts.")
    kind = np.repeat(np.array(names.counts, dtype=object), [len(part) for part, _ in events])
    order = np.argsort(line.rows.subject[rows], kind="stable")
    rows, count, kind = rows[order], count[order], kind[order]
    subject = line.rows.subject[rows]

    stratum = None if names.stratum is None else table[names.stratum].iloc[rows].to_numpy()
    if names.made:
        stratum = kind if stratum is None else kind + CROSSED + stratum.astype(str).astype(object)
    exposure = None if names.exposure is None else line.rows.numbers(names.exposure)[rows]
    called = {"subject": names.id, "since": names.since or names.time, "time": names.time}
    called |= {"count": ", ".join(names.counts), "exposure": names.exposure or "exposure"}
    called["stratum"] = names.stratum or "stratum"
    times = line.since[rows], line.time[rows]
    y = build_intervals(ids[subject], *times, count, exposure, stratum, called)

    _warn_of_lost(ids[np.bincount(subject, minlength=len(ids)) == 0])
    for name, found in zip(names.counts, events, strict=True):
        line.warn_of_lookalikes(name, *found)
    X = pd.DataFrame(index=pd.RangeIndex(len(rows)))
    for name in names.covariates:
        source = line.measured(name)[rows] if name in names.lagged else rows
        X[name] = kind if name in names.made else table[name].iloc[source].reset_index(drop=True)
    X = X.set_axis(ids[subject])
    if names.lagged:
        X.attrs[LAGGED] = names.lagged
    return X, y
