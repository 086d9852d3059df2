"""The flat form of the interval layout."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._utils.arrays import offsets_of
from .._utils.typing import Flags, Floats, Ints
from ._checks import Labels
from ._flat_subjects import Panel

# A field needs a default to take the place of Panel's property. Every field is always given.
_GIVEN: Any = None


@dataclass(frozen=True, eq=False)
class Runs(Panel):
    """A Panel whose "subjects" are runs: unbroken intervals of one owner, with equal covariates.

    They are in order of stratum, owner and time. An interval that ends without a visit has the
    count 0, and the next one reports its events.

    Exact events lie at the end of their interval until `merged` gives them an instant of their
    own. An instant adds no time at risk: the interval before it includes its time.
    """

    entry: Floats = _GIVEN
    exposure: Floats = _GIVEN
    stratum: Ints = _GIVEN
    owner: Ints = _GIVEN
    # For each interval: whether it ends in a visit, whether it is exact, and its user's row.
    is_visit: Flags = _GIVEN
    is_exact: Flags = _GIVEN
    row: Ints = _GIVEN
    # The labels that `owner` and `stratum` number.
    ids: np.ndarray = _GIVEN
    strata: np.ndarray = _GIVEN

    @property
    def reported(self) -> Floats:
        return self.count[self.is_visit][self.visit]

    @property
    def since(self) -> Floats:
        since = self.at_previous_visit(self.time)
        since[self.offsets[:-1]] = self.entry
        return since

    @cached_property
    def is_instant(self) -> Flags:
        return self.since == self.time

    @cached_property
    def _grid(self) -> tuple[Floats, Ints]:
        """An interval that ends between visit times falls in the cell of the one before."""
        times, cell = super()._grid
        seen = np.zeros(len(times), dtype=bool)
        seen[cell[self.is_visit]] = True
        return times[seen], (np.cumsum(seen, dtype=np.intp) - 1)[cell]

    @cached_property
    def entry_cell(self) -> Ints:
        cell = np.append(-1, self.cell[self.offsets[1:-1] - 1]).astype(np.intp)
        # Most runs start where the one before ends, and need no search.
        apart = self.entry != np.append(0, self.last_visit[:-1])
        cell[apart] = np.searchsorted(self.grid, self.entry[apart], side="right") - 1
        return cell

    @cached_property
    def series(self) -> Ints:
        """For each run, the number of its owner's record in its stratum."""
        return np.cumsum(np.diff(self.stratum * len(self.ids) + self.owner, prepend=-1) != 0) - 1

    def select(self, keep: Flags) -> "Runs":
        part = super().select(keep)
        kept = keep[self.subject]
        runs = replace(
            self,
            **{name: getattr(part, name) for name in Panel.__dataclass_fields__},
            **{name: getattr(self, name)[keep] for name in _BY_RUN},
            **{name: getattr(self, name)[kept] for name in _BY_INTERVAL},
        )
        runs._take_sorts(part)
        return runs

    def varies(self, values: np.ndarray) -> Flags:
        """For each owner, whether these values, one for each of the user's rows, vary within it."""
        found = np.zeros(len(self.ids), dtype=bool)
        if (values != values[0]).any():
            values = values[self.row]
            owner = self.owner[self.subject]
            one = np.empty(len(self.ids), dtype=values.dtype)
            one[owner] = values
            found[owner[values != one[owner]]] = True
        return found

    def check_constant(
        self,
        values: np.ndarray,
        name: str,
        cure: str = "It must be the same on all of a subject's rows.",
    ) -> None:
        """Refuse values, one for each of the user's rows, that vary within an owner."""
        if (wrong := self.varies(values)).any():
            Labels(self.ids).refuse(wrong.argmax(), name, "several values", cure)

    def merged(self, X: Floats) -> "Runs":
        """From one run for each row: the longest runs, without the rows of no exposure.

        A cut that changes nothing is undone, so it cannot change a fit. Exact events get instants.
        """
        return self._joined(X)._with_instants()

    def _joined(self, X: Floats) -> "Runs":
        rows = self
        if not (exposed := self.exposure > 0).all():
            last = np.diff(self.visit[exposed], append=-1) != 0
            count = np.where(last, self.reported[exposed], 0.0)
            rows = replace(self.select(exposed), is_visit=last, count=count)
        if len(rows) == 0:
            raise ValueError("Every exposure is 0, so there is nothing to estimate. Check it.")
        X = X.take(rows.row, axis=0)
        series = rows.series
        goes_on = (series[1:] == series[:-1]) & (rows.entry[1:] == rows.time[:-1])
        for column in (rows.exposure, *X.T):
            goes_on &= column[1:] == column[:-1]
        if not goes_on.any():
            return rows
        first = np.append(True, ~goes_on)
        ends = np.append(~goes_on, True)
        kept = ends | rows.is_visit
        return replace(
            rows,
            offsets=offsets_of(np.bincount((np.cumsum(first) - 1)[kept])),
            time=rows.time[kept],
            count=rows.count[kept],
            follow_up=rows.time[ends],
            terminal=rows.terminal[first],
            **{name: getattr(rows, name)[first] for name in _BY_RUN},
            **{name: getattr(rows, name)[kept] for name in _BY_INTERVAL},
        )

    def _with_instants(self) -> "Runs":
        """Each exact interval with events cut in two: a stretch with none, and an instant."""
        is_cut = self.is_exact & (self.count > 0)
        if not is_cut.any():
            return self
        pieces = np.where(is_cut, 2, 1)
        source = np.repeat(np.arange(len(pieces)), pieces)
        first_piece = offsets_of(pieces)
        count = self.count[source]
        count[first_piece[:-1][is_cut]] = 0
        return replace(
            self,
            offsets=first_piece[self.offsets],
            time=self.time[source],
            count=count,
            **{name: getattr(self, name)[source] for name in _BY_INTERVAL},
        )


_BY_RUN = ("entry", "exposure", "stratum", "owner")
_BY_INTERVAL = ("is_visit", "is_exact", "row")
