"""When each subject was at risk of the terminal event, such as death, and whether it came.

That is more time than the flat table holds, which is only the time whose events were counted. A
subject can also die after its last visit, before its first, or while its exposure is 0.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._utils.arrays import offsets_of
from .._utils.typing import Flags, Floats, Ints, Records
from ._checks import fields_of
from ._event_types import EventTypes
from ._flat_table import OF_RUNS, Panel
from ._flatten_intervals import in_order
from ._y_intervals import is_intervals
from .tables._interval_roles import CROSSED

OF_SPELLS = ("owner", "row", "start", "stop", "died", "stratum", "X")


@dataclass(frozen=True, eq=False)
class Lifetimes:
    """The spells (start, stop] in which the subjects were alive and followed.

    The spells are in order of subject and time, and each has one row of X. Every subject of y has
    at least one, which may have no length. Nobody is at risk in a gap between two spells. With
    several types of event, a subject's spells are the rows of its first type.
    """

    # The subject's number, as in `Panel.owner`, and the spell's row of the user's X.
    owner: Ints
    row: Ints
    start: Floats
    stop: Floats
    # Whether the spell ends in the terminal event.
    died: Flags
    # The number of its stratum, as in `Panel.stratum`.
    stratum: Ints
    # Its covariates, of which there are none until `with_covariates` is called; (n_spells, p)
    X: Floats
    # For each stratum, the number of its baseline hazard, which the types of event share.
    hazard_of_stratum: Ints

    def __len__(self) -> int:
        return len(self.owner)

    @classmethod
    def of(cls, y: Records, panel: Panel) -> "Lifetimes":
        """The lifetimes in a y of either layout, whose flat table is `panel`."""
        rows = in_order(y) if is_intervals(y) else panel
        # Within a stratum the rows are in order already.
        kept = np.arange(len(rows), dtype=np.intp)
        if rows.n_strata > 1:
            kept = np.lexsort((rows.entry, rows.follow_up, rows.owner))
        hazard: Ints = np.arange(rows.n_strata)
        if (types := EventTypes.of(rows)) is not None:
            kept, hazard = kept[_of_one_type(rows, types)[kept]], _without_type(rows, types)
        spells = cls(
            owner=rows.owner[kept],
            row=rows.row[kept],
            start=rows.entry[kept],
            stop=rows.follow_up[kept],
            died=rows.terminal[kept],
            stratum=rows.stratum[kept],
            X=np.empty((len(kept), 0)),
            hazard_of_stratum=hazard,
        )
        return spells._without_instants()

    def _without_instants(self) -> "Lifetimes":
        """Leave out each spell of no length that adjoins another, and mark each death just once."""
        if not (is_instant := self.start == self.stop).any():
            return self
        touches = (self.start[1:] == self.stop[:-1]) & (self.owner[1:] == self.owner[:-1])
        is_spare = np.append(False, touches) | np.append(touches & ~is_instant[1:], False)
        spells = self.select(~(is_instant & is_spare))
        has_died = np.bincount(self.owner, self.died) > 0
        return replace(spells, died=has_died[spells.owner] & spells.is_last)

    @property
    def is_first(self) -> Flags:
        """Whether each spell is the first of its subject."""
        return np.diff(self.owner, prepend=-1) != 0

    @property
    def is_last(self) -> Flags:
        """Whether each spell is the last of its subject."""
        return np.diff(self.owner, append=-1) != 0

    @property
    def includes_start(self) -> Flags:
        """Whether each spell's subject is at risk at the very instant at which it starts.

        Everyone is at risk at time 0, and so is a subject who dies at the instant of its entry.
        """
        is_entry = self.is_first | (self.start > np.roll(self.stop, 1))
        return is_entry & ((self.start == 0) | (self.died & (self.start == self.stop)))

    def select(self, keep: Flags) -> "Lifetimes":
        """Only the spells that `keep` marks."""
        return replace(self, **{name: getattr(self, name)[keep] for name in OF_SPELLS})

    def with_covariates(self, X: Floats) -> "Lifetimes":
        """Give each spell its row of X, and join a subject's spells where nothing changes."""
        spells = replace(self, X=X.take(self.row, axis=0))
        goes_on = self.start[1:] == self.stop[:-1]
        for column in (self.owner, self.stratum, *spells.X.T):
            goes_on &= column[1:] == column[:-1]
        if not goes_on.any():
            return spells
        is_first = np.append(True, ~goes_on)
        died = np.logical_or.reduceat(self.died, np.flatnonzero(is_first))
        stop = self.stop[np.append(~goes_on, True)]
        return replace(spells.select(is_first), stop=stop, died=died)


def has_terminal_events(y: Records) -> bool:
    """Whether any follow-up in a checked y, of either layout, ends in a terminal event."""
    return "terminal" in fields_of(y) and bool((np.asarray(y["terminal"]) == 1).any())


def _of_one_type(rows: Panel, types: EventTypes) -> Flags:
    """Mark each subject's rows of one type of event: the first that tells how its life ended."""
    preferred_last = np.lexsort((-types.of_run, rows.terminal, rows.time))
    chosen = np.empty(len(rows.subject_ids), dtype=np.intp)
    chosen[rows.owner[preferred_last]] = types.of_run[preferred_last]
    return types.of_run == chosen[rows.owner]


def _without_type(rows: Panel, types: EventTypes) -> Ints:
    """Number the strata by what their labels say besides the type of event."""
    assert rows.strata is not None
    if len(types.labels) == len(rows.strata):
        return np.zeros(rows.n_strata, dtype=np.intp)
    rest = pd.Index([str(label).partition(CROSSED)[2] for label in rows.strata])
    return rest.factorize(sort=True)[0]


def with_unvisited(panel: Panel, y: Records) -> Panel:
    """Give each subject of y who has no run, as it had no visit, a run without intervals.

    That is how a y with a record for each subject has such a subject. It gets a run in each of its
    strata, which is placed at the first entry into that stratum, and so adds no time to it.
    """
    if (has_run := panel.has_run).all():
        return panel
    rows = in_order(y)
    rows = rows.select(~has_run[rows.owner])
    last = np.diff(rows.series, append=-1) != 0
    first = np.roll(last, 1)
    first_entry = np.full(panel.n_strata, np.inf)
    np.minimum.at(first_entry, panel.stratum, panel.entry)
    added = {name: getattr(rows, name)[first] for name in OF_RUNS}
    added["entry"] = np.minimum(first_entry, panel.entry.max())[added["stratum"]]
    added["exposure"] = np.ones(len(added["entry"]))
    added["follow_up"], added["terminal"] = rows.time[last], rows.terminal[last]
    runs = {name: np.append(getattr(panel, name), more) for name, more in added.items()}
    order = np.lexsort((runs["owner"], runs["stratum"]))
    n_intervals = np.append(panel.n_visits, np.zeros(len(added["entry"]), dtype=np.intp))
    return panel.with_columns(
        offsets=offsets_of(n_intervals[order]), **{name: runs[name][order] for name in runs}
    )
