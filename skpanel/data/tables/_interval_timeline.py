"""Sorts the rows of a table of intervals by time, checks them, and reads their events."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..._utils.messages import Either, Text, joined
from ..._utils.typing import Flags, Floats, Ints
from .._checks import Labels
from .._faults import Cell
from .._flat_table import Panel
from .._flatten_subjects import check_entry_counts, new_events
from .._rules import IDLE_CURE, REPEAT_CURE, Rules
from ._column_values import Rows, number_subjects
from ._interval_roles import ColumnRoles
from ._interval_times import ends_with_follow_up, lists_subject, read_times

TIES_HINT = Text(
    Either(
        "If the rows are tied events, set exact=True.", "If the rows are tied events, add --exact."
    )
)
GAPS_HINT = Text("If each time is the gap since the row before, use {argument:gaps=True}.")
AT_ENTRY_HINT = Text(
    "Counting starts at entry, so remove the row. If it only gives the values at entry, name a "
    "column that is 0 for it, and 1 for events, with {argument:count}."
)
ZERO_GAP_CURE = "Merge the two visits into one, or correct the gap."
NEGATIVE_CURE = Text(
    "An exposure is at least 0. If the column holds logarithms, as a regression's offset does, "
    "give their exponentials as {argument:total_exposure}."
)
CROSSED_GAP_CURE = Text(
    "It does not show when those events fell. Give the new events of each row or, if only a visit "
    'was missed, cover that time and use {argument:blank="carry"}.'
)


class Timeline:
    """A user's table of intervals, sorted by subject and time, with methods that check it.

    The rows are in order of time within each series. A series is a subject's rows or, if subjects
    are in several strata at once, its rows in one stratum. An entry row only gives values at the
    start of a series, and is not an interval.
    """

    def __init__(
        self, table: pd.DataFrame, names: ColumnRoles, blank: str, cumulative: bool
    ) -> None:
        self.names = names
        self.blank = blank
        self.cumulative = cumulative
        subject, ids = number_subjects(table[names.id])
        rows = Rows(table, subject, ids, Labels())
        since, time, follow_up = read_times(rows, names)
        series = subject
        if names.stratum is not None:
            series = _series(subject, pd.factorize(table[names.stratum])[0], since, time)
        is_exact = np.full(len(time), names.exact) if names.flag is None else rows.flags(names.flag)
        order = np.lexsort((*_among_ties(rows, names, is_exact, cumulative), since, time, series))
        self.is_exact = is_exact[order]
        self.table = table.iloc[order]
        self.rows = Rows(self.table, subject[order], ids, Labels(time=names.time))
        self.is_first = np.diff(series[order], prepend=-1) != 0
        self.series = np.cumsum(self.is_first) - 1
        self.time = time[order]
        self.follow_up = follow_up[order]
        self.since = self.before(self.time, 0) if names.since is None else since[order]

        self.is_listing = lists_subject(self.table, names)
        self.is_entry = (self.time == 0) & ~(self.since > 0)
        if names.lagged or cumulative:
            self.is_entry |= self.is_first & (self.since == self.time)
        self.is_blank = self.table[names.counts].isna()
        self.no_visit = self.is_blank.all(axis=1).to_numpy()
        # The rows that are intervals for at least one type of event.
        self.is_used = ~self.is_entry
        if blank == "gap":
            self.is_used &= ~self.no_visit

    def before(self, values: np.ndarray, at_first: float) -> np.ndarray:
        """For each row, the entry of `values` in its subject's previous row, or else `at_first`.

        If subjects are in several strata at once, only rows of the same stratum count.
        """
        return np.where(self.is_first, at_first, np.roll(values, 1))

    def latest(self, is_marked: Flags) -> Ints:
        """For each row, the position of its subject's last earlier row that is marked, or -1.

        If subjects are in several strata at once, only rows of the same stratum count.
        """
        marked = np.maximum.accumulate(np.where(is_marked, np.arange(len(is_marked)), -1))
        marked = self.before(marked, -1)
        return np.where((marked >= 0) & (self.series[marked] == self.series), marked, -1)

    def measured(self, name: str) -> Ints:
        """For each row, the position of the row that supplies its lagged covariate `name`, or -1.

        That is the subject's last earlier row that is a visit, gives the values at entry, or has a
        value in this column.
        """
        return self.latest(self.table[name].notna().to_numpy() | ~self.no_visit | self.is_entry)

    def holding(self, name: str, rows: Ints) -> Ints:
        """These `rows`, but for a gap that is blank in `name` the last row that has a value."""
        if self.is_used[rows].all():
            return rows
        is_known = self.table[name].notna().to_numpy()
        earlier = self.latest(is_known)[rows]
        return np.where((is_known | self.is_used)[rows] | (earlier < 0), rows, earlier)

    def source(self, name: str, rows: Ints, is_after: Flags | None = None) -> Ints:
        """The rows from which these `rows` take a covariate: themselves, unless it is lagged.

        Where `is_after`, it is for the time after the row, when the row's own measurement holds.
        """
        if name not in self.names.lagged:
            return self.holding(name, rows)
        before = self.measured(name)[rows]
        before = np.where(before < 0, rows, before)
        if is_after is None:
            return before
        return np.where(is_after & self.table[name].notna().to_numpy()[rows], rows, before)

    @property
    def is_unvisited(self) -> Flags:
        """Mark the rows of the subjects that have no interval, but only entry rows and gaps."""
        return np.bincount(self.rows.subject, self.is_used)[self.rows.subject] == 0

    def lacking(self, missing: str) -> dict[str, Flags]:
        """By column, mark the first row of each subject without an interval, if it lacks a value.

        The values are those that its time at risk of a terminal event needs.
        """
        names = self.names
        if names.terminal is None or not (first := self.is_first & self.is_unvisited).any():
            return {}
        needed = [*(() if missing == "keep" else names.read_covariates), names.stratum]
        # Where some enter late, a row without times does not say when its subject entered.
        if (self.since[self.is_first] > 0).any():
            needed.append(names.since)
        return {name: first & self.table[name].isna().to_numpy() for name in filter(None, needed)}

    def absent(self, missing: str) -> pd.DataFrame:
        """A frame that marks the blank cells whose values some interval needs."""
        names = self.names
        # A last row's values hold on until the end of follow-up.
        holds_on = np.append(self.is_first[1:], True) & (self.follow_up > self.time) & self.is_exact
        needed: dict[str, Flags] = {}
        for name in names.read_covariates if missing != "keep" else ():
            needed[name] = self.is_used | holds_on
            if name in names.lagged:
                sources = self.measured(name)[self.is_used]
                needed[name] = np.isin(np.arange(len(self.table)), sources) | holds_on
        needed |= dict.fromkeys(filter(None, [names.since]), self.is_used)
        needed |= dict.fromkeys(
            filter(None, (names.exposure, names.stratum)), self.is_used | holds_on
        )
        needed |= dict.fromkeys(filter(None, [names.flag]), self.is_used & ~self.no_visit)
        needed |= dict.fromkeys(names.counts, self.is_used & (self.blank == "raise"))
        needed[names.time] = ~(ends_with_follow_up(self.table, names) | self.is_listing)
        everywhere = np.ones_like(self.is_used)
        needed |= dict.fromkeys(filter(None, (names.start, names.follow_up)), everywhere)
        if names.terminal is not None:
            is_given = self.table[names.terminal].notna().to_numpy()
            needed[names.terminal] = ~np.isin(self.rows.subject, self.rows.subject[is_given])
            # Others who lack a value can be left out, but a death must not be lost.
            for name, lacks in self.lacking(missing).items():
                dead = self.rows.subject[self.rows.flags(names.terminal)]
                needed[name] = needed[name] | (lacks & np.isin(self.rows.subject, dead))
        return pd.DataFrame({name: self.table[name].isna() & rows for name, rows in needed.items()})

    def check(self) -> None:
        """Check the times and covariates. The counts and exposures are checked by `events`."""
        names = self.names
        rows = self.rows
        rows.labels.check_amounts(self.time, rows.subject, names.time)
        if names.start is not None:
            rows.check_constant(names.start)
        rows.check_covariates(names.read_covariates)
        for name in names.lagged:
            self.refuse_if(
                self.is_used & (self.measured(name) < 0),
                name,
                "no earlier value for the row ({}, {}]",
                "A lagged covariate needs its value at entry: add a row at time 0 or, for a late "
                "entry, one that begins and ends then.",
                is_knock_on=True,
            )

    def span(self, k: int | np.intp) -> tuple[Cell, Cell, Cell]:
        """The cells that say where the k-th row begins and ends, for an error to quote."""
        names = self.names
        labels = self.rows.labels
        if names.since is not None:
            since = labels.cell(k, names.since)
        elif not self.is_first[k]:
            since = replace(self.end_cell(k - 1), row=None)
        elif names.start is not None and not names.gaps:
            since = labels.cell(k, names.start)
        else:
            since = Cell(None, names.time, 0)
        # The third names the row, even if the time that is quoted is not in it.
        return since, self.end_cell(k), labels.cell(k, names.time)

    def end_cell(self, k: int | np.intp) -> Cell:
        """The k-th row's time, for an error to quote: as it was typed, or the sum of its gaps."""
        if self.names.gaps:
            return Cell(None, self.names.time, self.time[k])
        return self.rows.labels.cell(k, self.names.time)

    def refuse_if(
        self, wrong: Flags, name: str, problem: str, cure: str, is_knock_on: bool = False
    ) -> None:
        """Raise an error for the first row that `wrong` marks, if there is one.

        The error states the `problem` in the column `name`, and then the `cure`. Two pairs of
        braces in `problem` quote the row's start and end times.
        """
        if wrong.any():
            k = wrong.argmax()
            self.rows.labels.refuse(
                self.rows.subject[k], name, problem, cure, *self.span(k), is_knock_on=is_knock_on
            )

    def events(self, name: str) -> tuple[Ints, Floats]:
        """Check the count column `name`, and return the rows that it covers and their new events.

        The rows are positions in the sorted table, without those that only give values at entry or
        that are gaps. A count is NaN where there was no visit.
        """
        subject = self.rows.subject
        labels = replace(self.rows.labels, count=name)
        count = self.rows.numbers(name)
        is_visit = ~self.is_blank[name].to_numpy()
        self.rows.check_amounts(count, name, is_visit)
        if name in self.names.added:
            at_entry = (self.time == 0) & (count > 0)
            self.rows.refuse_if(at_entry, self.names.time, "an event at entry", AT_ENTRY_HINT)
        check_entry_counts(subject, count, self.time == 0, labels)
        kept = ~self.is_entry
        if self.blank == "gap":
            kept &= is_visit
        if self.cumulative:
            previous = self.latest(kept | self.is_entry)
            self.refuse_if(
                kept & np.where(previous < 0, ~self.is_first, self.since > self.time[previous]),
                name,
                "a cumulative count that crosses a gap before the row ({}, {}]",
                CROSSED_GAP_CURE,
                is_knock_on=True,
            )
            is_later = (self.time > self.since) | self.is_exact
            count = new_events(subject, self.time, count, self.latest(is_visit), is_later, labels)
        else:
            # An empty interval with events is not an entry row. Keep it, so that it is refused.
            kept |= self.is_entry & (count > 0)
        if self.names.since is None:
            self.check_repeats(kept)
        elif kept.any():
            self.check_spans(kept)
        self.check_exposure(kept, count)
        return np.flatnonzero(kept), count[kept]

    def check_spans(self, kept: Flags) -> None:
        """Check that each of the `kept` rows ends after it starts, and overlaps no other.

        A row of exactly timed events may have no length. The same rules are applied again when y is
        built, but by then the rows' numbers and dates are lost.
        """
        rows = np.flatnonzero(kept)
        time = self.time[rows]
        given = {"entry": self.since, "owner": self.series, "is_exact": self.is_exact}
        panel = Panel(
            offsets=np.arange(len(rows) + 1, dtype=np.intp),
            time=time,
            count=np.zeros(len(rows)),
            follow_up=time,
            terminal=np.zeros(len(rows), dtype=bool),
            given={"row": rows, **{column: values[rows] for column, values in given.items()}},
        )
        ids = self.rows.ids[self.rows.subject[self.is_first]]
        labels = replace(self.rows.labels.for_rows(rows), ids=ids, since=str(self.names.since))
        _RulesQuotingCells(labels, timeline=self).check_times(panel)

    def check_repeats(self, kept: Flags) -> None:
        """Check the rows that repeat a time, in a table that does not say where its rows begin.

        Only exact events may do so. They must agree with the row before on its other values, since
        nothing says which of the two rows covers the time that leads up to them.
        """
        is_instant = kept & (self.since == self.time)
        if not is_instant.any():
            return
        names = self.names
        labels = self.rows.labels
        if (is_empty := is_instant & ~self.is_exact).any():
            k = is_empty.argmax()
            problem = "a repeated visit time, {}, and so an empty or reversed interval,"
            cells = self.end_cell(k), labels.cell(k, names.time), labels.cell(k - 1, names.time)
            cure = joined([REPEAT_CURE, TIES_HINT, GAPS_HINT])
            if names.gaps:
                cure = joined([ZERO_GAP_CURE, TIES_HINT])
            labels.refuse(self.rows.subject[k], names.time, problem, cure, *cells)
        for name in (*names.read_covariates, *filter(None, [names.factor])):
            codes = pd.factorize(self.table[name])[0]
            if (wrong := is_instant & (codes != np.roll(codes, 1))).any():
                k = wrong.argmax()
                labels.refuse(
                    self.rows.subject[k],
                    name,
                    "two rows at the time {}, with the values {!r} and {!r},",
                    "Merge them into one row, with the value that held until then.",
                    self.end_cell(k),
                    labels.cell(k - 1, name),
                    labels.cell(k, name),
                )

    def check_exposure(self, kept: Flags, count: Floats) -> None:
        """Check the exposures of the `kept` rows, and that a row with events has some exposure."""
        if (name := self.names.exposure) is None:
            return
        exposure = self.rows.amounts(name)
        self.rows.refuse_if(kept & (exposure < 0), name, "a negative value, {},", NEGATIVE_CURE)
        self.rows.check_amounts(exposure, name, kept)
        has_length = self.time > self.since
        if self.names.is_total:
            self.refuse_if(
                kept & ~has_length & (exposure > 0),
                name,
                "a total exposure for the row ({}, {}], which has no length,",
                "Add it to the row that ends at that time, and enter 0 here.",
            )
        previous = self.latest(kept)
        # Skip a row that follows one without a visit, since its events may belong to that one.
        stands_alone = self.is_exact | (previous < 0) | ~np.isnan(count[previous])
        self.refuse_if(
            kept & has_length & stands_alone & (exposure == 0) & (count > 0),
            name,
            "events with zero exposure ({}, {}],",
            IDLE_CURE,
            is_knock_on=True,
        )

    def exposure(self) -> Floats:
        """Each row's exposure as a factor of the rate. A total is divided by the row's length."""
        assert self.names.exposure is not None
        given = self.rows.amounts(self.names.exposure)
        if not self.names.is_total:
            return given
        length = self.time - self.since
        has_length = length > 0
        factor = np.divide(given, length, out=np.ones(len(given)), where=has_length)
        # A row of no length takes the exposure of the row that ends at its time.
        host = self.latest(has_length & self.is_used)
        return np.where(has_length | (host < 0), factor, factor[host])


@dataclass(frozen=True)
class _RulesQuotingCells(Rules):
    """The checks of a Panel's times, with errors that quote the user's row numbers and values."""

    timeline: Timeline = field(kw_only=True)

    def refuse(
        self, panel: Panel, wrong: Flags, column: str, problem: str, cure: str, span: int = 1
    ) -> None:
        if wrong.any():
            first = int(wrong.argmax())
            cells = [
                cell for k in panel.row[first : first + span] for cell in self.timeline.span(k)[:2]
            ]
            problem = problem.format(rows=" and ".join(["({}, {}]"] * span))
            self.labels.refuse(panel.owner[first], column, f"{problem},", cure, *cells)


def _among_ties(
    rows: Rows, names: ColumnRoles, is_exact: Flags, cumulative: bool
) -> list[np.ndarray]:
    """The keys by which to sort rows that share their times, for `numpy.lexsort`.

    A visit comes before exact events, the row with the total exposure before those without, and
    cumulative counts in rising order.
    """
    if not is_exact.any():
        return []
    keys = [np.nan_to_num(rows.numbers(name)) for name in names.counts if cumulative]
    if names.is_total and names.exposure is not None:
        keys.append(-rows.amounts(names.exposure))
    return [*keys, is_exact]


def _series(subject: Ints, stratum: Ints, since: Floats, time: Floats) -> Ints:
    """Number the sequences of rows that follow one another in time, and give each row's number.

    If any subject is in two strata at once, each subject has a sequence in each stratum. Otherwise
    subjects move from one stratum to another, and each has a single sequence.
    """
    order = np.lexsort((time, subject))
    one, two = order[:-1], order[1:]
    at_once = (time[one] == time[two]) | (since[two] < time[one])
    differ = (stratum[one] != stratum[two]) & (np.minimum(stratum[one], stratum[two]) >= 0)
    if (at_once & differ & (subject[one] == subject[two])).any():
        return subject * (stratum.max() + 2) + stratum + 1
    return subject
