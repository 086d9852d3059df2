"""The subjects' time, cut where covariates change and where observation starts or stops."""

from dataclasses import dataclass

import numpy as np

from ..._utils.arrays import count_before, safe_ratio, sum_by
from ..._utils.typing import Flags, Floats, Ints
from ...data._flat_table import Panel
from ..completion import Stretches


@dataclass(frozen=True)
class Window:
    """The time (since, until] over which events are counted."""

    since: float
    until: float


@dataclass(frozen=True, eq=False)
class Course:
    """All of each subject's time, observed or not, and the visits that found events.

    The time is first divided into pieces, each with one row of covariates, and those are cut into
    stretches where observation starts and stops. A stretch's `cell` is the number of its piece.
    """

    # These cover all time once for each subject and type of event. Time that nobody watched has the
    # subject's average exposure or, if it was never watched, that of its run.
    stretches: Stretches
    is_watched: Flags
    # The intervals of the visits that found events. For each: the number of its visit, that
    # visit's count, and whether the events happened exactly at the visit.
    found: Stretches
    visit: Ints
    count: Floats
    is_exact: Flags
    # Whether an interval is the last of its visit.
    is_last: Flags
    n_subjects: int

    @classmethod
    def of(cls, panel: Panel, pieces: Stretches, run: Ints) -> "Course":
        """Cut the subjects' time where observation starts and stops; find the visits with events.

        `pieces` divides all time into stretches with one row of covariates. For each, `run` has the
        position in `panel` of the consecutive intervals that have that row.
        """
        n_subjects = int(pieces.subject.max()) + 1
        entry = np.clip(panel.entry[run], pieces.start, pieces.stop)
        exit = np.clip(panel.last_visit[run], entry, pieces.stop)
        exposure = panel.exposure[run]
        watched_time = sum_by(pieces.subject, exit - entry, n_subjects)
        exposed_time = sum_by(pieces.subject, exposure * (exit - entry), n_subjects)
        usual = safe_ratio(exposed_time, watched_time)[pieces.subject]
        usual = np.where(watched_time[pieces.subject] > 0, usual, exposure)

        # Each piece has up to three stretches: before its row, during it, and after it.
        starts = np.concatenate([pieces.start, entry, exit])
        stops = np.concatenate([entry, exit, pieces.stop])
        kept = np.flatnonzero(starts < stops)
        third, piece = np.divmod(kept, len(run))
        is_watched = third == 1
        exposures = np.where(is_watched, exposure[piece], usual[piece])
        stretches = pieces.cut(piece, starts[kept], stops[kept], exposures)

        piece_of_run = np.full(len(panel), -1)
        piece_of_run[run[piece[is_watched]]] = piece[is_watched]
        reported = panel.reported
        rows = np.flatnonzero((reported > 0) & (piece_of_run[panel.subject] >= 0))
        piece = piece_of_run[panel.subject[rows]]
        found = pieces.cut(piece, panel.since[rows], panel.time[rows], exposure[piece])
        is_last = panel.is_visit[rows]
        is_exact = panel.is_exact[panel.is_visit][panel.visit[rows]]
        visit = count_before(is_last)
        return cls(
            stretches, is_watched, found, visit, reported[rows], is_exact, is_last, n_subjects
        )
