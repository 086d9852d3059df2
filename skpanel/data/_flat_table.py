"""The one flat table that solvers and kernels read, whichever layout ``y`` had.

The table has two levels. An *interval* is a stretch of time with a count. A *run* is a series of
one subject's intervals, without a gap, over which nothing else changes: it has one row of X. With a
record for each subject, each subject is a single run. In the interval layout each of the user's
rows begins as a run, and `_merging.py` joins them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
import pandas as pd
from pandas.util import hash_array

from .._kernels.records import running_totals
from .._utils.arrays import count_before, offsets_of, rising_order, safe_ratio, sum_by
from .._utils.typing import Flags, Floats, Ints
from ._checks import Labels

# A sample of this many visits is enough to tell whether the subjects share their visit times.
SAMPLED = 5000
# The columns that a reader need not give: those with an entry for each run, and those with an entry
# for each interval.
OF_RUNS = ("entry", "exposure", "stratum", "owner", "row")
OF_INTERVALS = ("is_visit", "is_exact")
Values = TypeVar("Values", bound=np.ndarray)


class optional_column(Generic[Values]):
    """A decorator for a column that a Panel may lack; the decorated method gives its default.

    The property returns the column of its name from ``Panel.given``, if it is there. The defaults
    are not stored, so a study pays only for the columns that it has.
    """

    def __init__(self, usual: Callable[["Panel"], Values]) -> None:
        self.usual, self.name, self.__doc__ = usual, usual.__name__, usual.__doc__

    def __get__(self, panel: "Panel", owner: type | None = None) -> Values:
        return panel.given[self.name] if self.name in panel.given else self.usual(panel)  # type: ignore[return-value]


@dataclass(frozen=True, eq=False)
class Panel:
    """A study's checked visit times and counts, as flat arrays with an entry for each interval.

    The intervals are grouped into runs, each a stretch of one subject's follow-up with fixed
    covariates. Run i has the intervals ``offsets[i]:offsets[i + 1]``, in order of time, and the
    runs are in order of stratum, subject and time.

    An interval that ends without a visit has the count 0, and the next visit reports its events.
    Exactly timed events lie at the end of their interval, until `merged` gives them an instant, an
    interval of no length, of their own. An instant adds no time at risk, because the interval
    before it includes its time.
    """

    offsets: Ints
    # For each interval: its end, and the new events that were counted then.
    time: Floats
    count: Floats
    # For each run: when its follow-up ended, and whether a terminal event, such as death, ended it.
    follow_up: Floats
    terminal: Flags
    # The optional columns that the reader gave, by name.
    given: Mapping[str, np.ndarray] = field(default_factory=dict)
    # The labels that `owner` and `stratum` number, or None if the study has none.
    ids: pd.Index | None = None
    strata: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.follow_up)

    def __setstate__(self, state: dict[str, np.ndarray]) -> None:
        """Load a pickle, which may be from an earlier release.

        Those stored each optional column as a field, and had a `row` for each interval.
        """
        vars(self).update(state)
        if "given" not in state:
            given = {name: vars(self).pop(name) for name in OF_RUNS + OF_INTERVALS if name in state}
            if given:
                given["row"] = given["row"][self.offsets[:-1]]
                vars(self)["ids"] = pd.Index(state["ids"])
            vars(self)["given"] = given

    @optional_column
    def entry(self) -> Floats:
        """The start time of each run (a stretch of a subject's time with fixed covariates)."""
        return np.zeros(len(self))

    @optional_column
    def exposure(self) -> Floats:
        """Each run's exposure: a known factor of its mean count, such as the units in service.

        A run is a stretch of one subject's follow-up with fixed covariates.
        """
        return np.ones(len(self))

    @optional_column
    def stratum(self) -> Ints:
        """The number of each run's stratum. The runs of one stratum share a baseline.

        A run is a stretch of one subject's follow-up with fixed covariates.
        """
        return np.zeros(len(self), dtype=np.intp)

    @optional_column
    def owner(self) -> Ints:
        """The subject's number for each run (a stretch of follow-up with fixed covariates)."""
        return np.arange(len(self), dtype=np.intp)

    @optional_column
    def row(self) -> Ints:
        """The first row in the user's X of each run (a stretch of time with fixed covariates)."""
        return np.arange(len(self), dtype=np.intp)

    @optional_column
    def is_visit(self) -> Flags:
        """Whether each interval ends in a visit, at which its events were counted."""
        return np.ones(len(self.time), dtype=bool)

    @optional_column
    def is_exact(self) -> Flags:
        """Whether each interval's events happened at its end, and none before."""
        return np.zeros(len(self.time), dtype=bool)

    def with_columns(self, **columns: np.ndarray) -> "Panel":
        """The same table with other values in these columns, whether optional or not."""
        optional = {name: columns.pop(name) for name in OF_RUNS + OF_INTERVALS if name in columns}
        return replace(self, given={**self.given, **optional}, **columns)  # type: ignore[arg-type]

    def with_ids(self, index: pd.Index | None) -> "Panel":
        """A Panel that takes X's `index` as its subjects' ids, unless it has ids already."""
        return self if self.ids is not None or index is None else replace(self, ids=index)

    @property
    def subject_ids(self) -> pd.Index:
        """The subjects' ids or, if they have none, their positions."""
        return pd.RangeIndex(self.owner.max(initial=-1) + 1) if self.ids is None else self.ids

    @property
    def n_strata(self) -> int:
        return 1 if self.strata is None else len(self.strata)

    @property
    def has_run(self) -> Flags:
        """For each subject, whether it has any run. One whose rows were never counted has none."""
        return np.bincount(self.owner, minlength=len(self.subject_ids)) > 0

    @property
    def has_terminal_event(self) -> Flags:
        """For each subject, whether its follow-up ended in a terminal event, such as death.

        A subject with several types of event has that marked in `terminal` once for each type.
        """
        return np.bincount(self.owner[self.terminal], minlength=len(self.subject_ids)) > 0

    def stratum_labels(self) -> np.ndarray | None:
        """The user's label for each run's stratum, or None if y had no field for strata.

        A run is a stretch of one subject's follow-up with fixed covariates.
        """
        return None if self.strata is None else self.strata[self.stratum]

    @property
    def is_interval_layout(self) -> bool:
        """Whether the user's y had a record for each interval, and not one for each subject.

        Where possible, test a property of the data instead, such as `is_plain`.
        """
        return "entry" in self.given

    @cached_property
    def has_one_run_each(self) -> bool:
        """Whether each subject has one unbroken stretch of follow-up, with one row of X."""
        return "owner" not in self.given or np.bincount(self.owner).max(initial=0) <= 1

    @cached_property
    def is_plain(self) -> bool:
        """Whether these are ordinary panel counts: visits from time 0, with fixed covariates.

        There are then no gaps, exposures, strata or exactly timed events, and every interval ends
        in a visit.
        """
        if self.n_strata > 1 or not self.has_one_run_each:
            return False
        usual = {"entry": 0, "exposure": 1, "is_visit": True, "is_exact": False}
        return all((self.given[name] == usual[name]).all() for name in usual.keys() & self.given)

    @property
    def _are_all_visits(self) -> bool:
        return "is_visit" not in self.given or bool(self.is_visit.all())

    @cached_property
    def n_visits(self) -> Ints:
        """The number of intervals in each run, including any that end without a visit.

        A run is a stretch of one subject's follow-up with fixed covariates.
        """
        return np.diff(self.offsets)

    @cached_property
    def subject(self) -> Ints:
        """For each interval, the position of the run that it belongs to.

        A run is a stretch of one subject's follow-up with fixed covariates. Where each subject has
        just one, this is the position of the subject.
        """
        return np.repeat(np.arange(len(self), dtype=np.intp), self.n_visits)

    @cached_property
    def series(self) -> Ints:
        """For each run, a number that identifies its pair of subject and stratum.

        A run is a stretch of one subject's follow-up with fixed covariates.
        """
        if self.has_one_run_each:
            return np.arange(len(self), dtype=np.intp)
        is_new = (np.diff(self.owner) != 0) | (np.diff(self.stratum) != 0)
        return np.append(0, np.cumsum(is_new, dtype=np.intp))

    @cached_property
    def cumulative(self) -> Floats:
        """The cumulative count at the end of each interval, from the start of its run.

        A run is a stretch of one subject's follow-up with fixed covariates.
        """
        return running_totals(self.offsets, self.count)

    @cached_property
    def total(self) -> Floats:
        """The total count of each run (a stretch of a subject's time with fixed covariates)."""
        # Reading this from `cumulative` would keep that array, which few models need.
        return self.at_last_visit(running_totals(self.offsets, self.count))

    @cached_property
    def last_visit(self) -> Floats:
        """The time at which each run's last interval ends, or its entry if it has no visits.

        A run is a stretch of one subject's follow-up with fixed covariates.
        """
        last = self.at_last_visit(self.time)
        return last if self.n_visits.all() else np.maximum(last, self.entry)

    @property
    def since(self) -> Floats:
        """The start of each interval."""
        since = self.at_previous_visit(self.time)
        if "entry" in self.given:
            seen = slice(None) if self.n_visits.all() else self.n_visits > 0
            since[self.offsets[:-1][seen]] = self.entry[seen]
        return since

    @cached_property
    def entry_cell(self) -> Ints:
        """For each run, the position of the last distinct visit time at or before its start.

        The positions are in `grid`, and −1 means that there is no such time, or that the run has no
        visits. A run is a stretch of one subject's follow-up with fixed covariates.
        """
        if "entry" not in self.given:
            return np.full(len(self), -1, dtype=np.intp)
        cell = np.append(-1, self.cell[self.offsets[1:-1] - 1]).astype(np.intp)
        # Most runs start where the one before ends, and need no search.
        apart = self.entry != np.append(0, self.last_visit[:-1])
        apart[1:] |= self.n_visits[:-1] == 0
        cell[apart] = np.searchsorted(self.grid, self.entry[apart], side="right") - 1
        cell[self.n_visits == 0] = -1
        return cell

    @cached_property
    def is_instant(self) -> Flags:
        """Whether each interval has no length, so that it holds the events of one exact time."""
        is_exact = self.is_exact
        return self.since == self.time if is_exact.any() else is_exact

    @cached_property
    def visit(self) -> Ints:
        """For each interval, the number of the visit at which its events are counted.

        Visits are numbered from 0 through the whole table. An interval that ends without a visit
        has the number of the next one.
        """
        return count_before(self.is_visit)

    @property
    def reported(self) -> Floats:
        """For each interval, the count at the visit that reports its events."""
        return self.count if self._are_all_visits else self.count[self.is_visit][self.visit]

    @property
    def watched(self) -> Floats:
        """Each run's time at risk: the time over which events were counted, times its exposure.

        A run is a stretch of one subject's follow-up with fixed covariates.
        """
        return (self.last_visit - self.entry) * self.exposure

    @property
    def spread_count(self) -> Floats:
        """Each interval's share of the count at the visit that reports its events.

        The shares are in proportion to length times exposure. Exactly timed events stay in their
        own interval.
        """
        length = (self.time - self.since) * self.exposure[self.subject]
        reported = sum_by(self.visit, length, 0)[self.visit]
        share = safe_ratio(length, reported)
        is_exact = self.is_exact[self.is_visit][self.visit]
        return np.where(is_exact, self.count, self.reported * share)

    def varies(self, values: np.ndarray) -> Flags:
        """For each subject, whether these values, one for each row of X, differ among its rows."""
        found = np.zeros(len(self.subject_ids), dtype=bool)
        if not self.has_one_run_each and (values != values[0]).any():
            values = values[self.row]
            one = np.empty(len(found), dtype=values.dtype)
            one[self.owner] = values
            found[self.owner[values != one[self.owner]]] = True
        return found

    def check_constant(
        self,
        values: np.ndarray,
        name: str,
        cure: str = "It must be the same on all of a subject's rows.",
    ) -> None:
        """Refuse values, one for each row of X, that differ among the rows of a subject."""
        if not self.has_one_run_each and (wrong := self.varies(values)).any():
            Labels(self.ids).refuse(wrong.argmax(), name, "several values", cure)

    def parts_visits(self, label: Ints) -> bool:
        """Whether some subject's `label` changes other than at a visit, so a count spans two.

        `label` has an entry for each run. A run is a stretch of one subject's follow-up with fixed
        covariates.
        """
        return bool((~self.is_visit[:-1] & (np.diff(label[self.subject]) != 0)).any())

    @cached_property
    def order(self) -> Ints:
        """The positions of the intervals, in order of their ends."""
        return rising_order(self.time)

    @cached_property
    def _grid(self) -> tuple[Floats, Ints]:
        """The sorted distinct visit times, and for each interval a position among them.

        The position is that of the last visit time at or before the interval's end, or −1. The two
        arrays are exposed as `grid` and `cell`.
        """
        times, cell = self._distinct_ends()
        if self._are_all_visits:
            return times, cell
        seen = np.zeros(len(times), dtype=bool)
        seen[cell[self.is_visit]] = True
        return times[seen], (np.cumsum(seen, dtype=np.intp) - 1)[cell]

    def _distinct_ends(self) -> tuple[Floats, Ints]:
        """The distinct ends of all intervals, in order, and each interval's position among them."""
        sample = self.time[:: len(self.time) // SAMPLED + 1]
        if len(self.time) > SAMPLED and 10 * len(np.unique(sample)) < len(sample):
            # A few shared times are found faster by a hash table than by a sort.
            cell, times = pd.factorize(self.time, sort=True, size_hint=SAMPLED)
            return times, cell
        ordered = self.time[self.order]
        new = np.ones(len(ordered), dtype=bool)
        new[1:] = ordered[1:] != ordered[:-1]
        cell = np.empty(len(ordered), dtype=np.intp)
        cell[self.order] = np.cumsum(new) - 1
        return ordered[new], cell

    @property
    def grid(self) -> Floats:
        """The distinct visit times."""
        return self._grid[0]

    @property
    def cell(self) -> Ints:
        """For each interval, the position of the last distinct visit time at or before its end.

        The positions are in `grid`, and −1 means that there is no such time.
        """
        return self._grid[1]

    def at_last_visit(self, values: np.ndarray) -> np.ndarray:
        """From `values` with an entry for each interval, take that of each run's last interval.

        A run is a stretch of one subject's follow-up with fixed covariates. A subject without
        visits gets 0.
        """
        if (seen := self.n_visits > 0).all():
            return values[self.offsets[1:] - 1]
        last = np.zeros(len(self), dtype=values.dtype)
        last[seen] = values[self.offsets[1:][seen] - 1]
        return last

    def at_previous_visit(self, values: np.ndarray) -> np.ndarray:
        """For each interval, the entry of `values` for the interval before it in the same run.

        A run is a stretch of one subject's follow-up with fixed covariates. Its first interval gets
        0.
        """
        previous = np.empty_like(values)
        previous[1:] = values[:-1]
        previous[self.offsets[:-1][self.n_visits > 0]] = 0
        return previous

    def by_subject(self, values: Floats) -> Floats:
        """Total `values`, which has an entry for each interval, within each run.

        A run is a stretch of one subject's follow-up with fixed covariates. The totals are by
        subject only where each subject has one run.
        """
        return sum_by(self.subject, values, len(self))

    def record_ranks(self) -> Ints:
        """A number for each run, which two runs share if they have the same visits and counts.

        A run is a stretch of one subject's follow-up with fixed covariates. The numbers depend
        neither on the order of the subjects nor on the unit of time.
        """
        position = np.arange(len(self.time)) - self.offsets[self.subject]
        visits = hash_array(
            hash_array(self.cell * len(self.time) + position) + hash_array(self.count)
        )
        running = np.append(np.uint64(0), np.cumsum(visits))
        return np.unique(np.diff(running[self.offsets]), return_inverse=True)[1]

    def with_counts(self, count: Floats) -> "Panel":
        """A Panel with the same visits and other counts, which reuses any sorting of the times."""
        other = replace(self, count=count)
        vars(other).update({k: v for k, v in vars(self).items() if k in ("order", "_grid")})
        return other

    def on_grid(self, step: float) -> "Panel":
        """Round the visit times to positive multiples of `step`, and merge a subject's ties.

        Merged visits add their counts. This is only for ordinary panel counts (see `is_plain`).
        """
        time = np.maximum(np.round(self.time / step), 1) * step
        is_last = (np.diff(time, append=np.inf) != 0) | (np.diff(self.subject, append=-1) != 0)
        n_visits = np.bincount(self.subject[is_last], minlength=len(self))
        count = sum_by(count_before(is_last), self.count, 0)
        last = np.zeros(len(self))
        last[self.subject] = time
        follow_up = np.maximum(self.follow_up, last)
        return Panel(offsets_of(n_visits), time[is_last], count, follow_up, self.terminal)

    def select(self, keep: Flags) -> "Panel":
        """A Panel of only the runs that `keep` marks.

        A run is a stretch of one subject's follow-up with fixed covariates. Each keeps its
        subject's number (`owner`) and its `row` of X, and any sorting of the times that was already
        done is reused.
        """
        is_kept = keep.take(self.subject)
        # Indexing by positions is several times as fast as by an irregular mask.
        runs, visits = np.flatnonzero(keep), np.flatnonzero(is_kept)
        given = {"owner": runs, "row": runs}
        for name, column in self.given.items():
            given[name] = column.take(runs if name in OF_RUNS else visits)
        part = Panel(
            offsets_of(self.n_visits.take(runs)),
            self.time.take(visits),
            self.count.take(visits),
            self.follow_up.take(runs),
            self.terminal.take(runs),
            given,
            self.ids,
            self.strata,
        )
        if self.has_one_run_each:
            vars(part)["has_one_run_each"] = True
        if "_grid" in vars(self) and 10 * len(self.grid) < len(self.time) and self._are_all_visits:
            cell = self.cell.take(visits)
            is_seen = np.bincount(cell, minlength=len(self.grid)) > 0
            vars(part)["_grid"] = self.grid[is_seen], count_before(is_seen).take(cell)
        elif "order" in vars(self):
            in_order = self.order.compress(is_kept.take(self.order))
            vars(part)["order"] = count_before(is_kept).take(in_order)
        return part

    def without(self, dropped: Flags, is_followed: Flags | bool = False) -> "Panel":
        """A Panel without the `dropped` runs, whose subjects' follow-up still ends as it did.

        A dropped run may end in a terminal event, or be followed beyond its last visit, or be
        marked in `is_followed`. Its end then passes to the last run before it that remains, of the
        same subject and stratum.
        """
        has_end = self.terminal | (self.follow_up > self.last_visit) | is_followed
        closes = np.flatnonzero(dropped & has_end)
        if len(closes) == 0:
            return self.select(~dropped)
        heir = np.maximum.accumulate(np.where(dropped, -1, np.arange(len(self))))[closes]
        has_heir = (heir >= 0) & (self.series[heir] == self.series[closes])
        heir, closes = heir[has_heir], closes[has_heir]
        follow_up, terminal = self.follow_up.copy(), self.terminal.copy()
        np.maximum.at(follow_up, heir, self.follow_up[closes])
        terminal[heir[self.terminal[closes]]] = True
        return self.with_columns(follow_up=follow_up, terminal=terminal).select(~dropped)

    def take(self, rows: Ints) -> "Panel":
        """A Panel of the subjects at the positions `rows`, in that order.

        A repeated position becomes a new subject. This is only for ordinary panel counts (see
        `is_plain`).
        """
        lengths = self.n_visits[rows]
        offsets = offsets_of(lengths)
        visits = np.arange(offsets[-1]) + np.repeat(self.offsets[rows] - offsets[:-1], lengths)
        return Panel(
            offsets,
            self.time[visits],
            self.count[visits],
            self.follow_up[rows],
            self.terminal[rows],
        )


@dataclass(frozen=True, eq=False)
class Response:
    """A checked numeric response: each subject's `value`, and whether it is `observed`.

    A value that is not observed is censored.
    """

    value: Floats
    observed: Flags

    def __len__(self) -> int:
        return len(self.value)

    def select(self, keep: Flags) -> "Response":
        return Response(self.value[keep], self.observed[keep])
