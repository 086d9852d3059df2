"""The weight of each pair of subjects in the rank estimators and the concordance.

The weights are held as a sequence whose length is linear in the size of the data.
"""

from dataclasses import dataclass

import numpy as np

from .._kernels.pair_sums import swept_pair_sums
from .._utils.typing import Floats, Ints
from ..data._flat_table import Panel, Response


@dataclass(frozen=True, eq=False)
class Sweep:
    """The weights of all pairs of subjects, as a sequence of updates and queries.

    Each unit carries two running totals, A and B. An update adds its `a` and `b` to those of its
    unit. A query pairs its unit u with every unit v: ranking u above v earns a B[v], and ranking v
    above u earns b A[v]. The kernels of _kernels/pair_sums.pyx read this form.

    `subject`, `unit`, `query`, `a` and `b` have an entry for each step of the sequence. A unit is a
    set of subjects who always tie, and `unit_of` gives each subject's.
    """

    subject: Ints
    unit: Ints
    query: np.ndarray
    a: Floats
    b: Floats
    unit_of: Ints
    n_units: int

    @property
    def n_subjects(self) -> int:
        return len(self.unit_of)

    def merged(self, unit_of: Ints, n_units: int) -> "Sweep":
        """The same pair weights, with the subjects put into groups that always tie in rank.

        `unit_of` is the number of each subject's group.
        """
        unit = unit_of[self.subject]
        return Sweep(self.subject, unit, self.query, self.a, self.b, unit_of, n_units)

    def unmerged(self) -> "Sweep":
        """The same pair weights, with each subject ranked alone and not in a group of ties."""
        return self.merged(np.arange(self.n_subjects, dtype=np.intp), self.n_subjects)

    def sums(self, index: Floats) -> tuple[float, float, float]:
        """The total weights of the concordant, the tied and the discordant pairs.

        `index` is the score by which to rank each unit, which is a group of subjects who always
        tie.
        """
        return swept_pair_sums(self, np.unique(index, return_inverse=True)[1])


def check_comparable(y: Panel | Response) -> None:
    """Refuse outcomes in which no two subjects can be compared, and so nothing can be ranked."""
    if isinstance(y, Response):
        if not (y.observed & (y.value < y.value.max())).any():
            raise ValueError(
                f"No two of the responses (n_samples={len(y)}) can be ordered: they are all equal, "
                "or censored before any is observed. Ranking needs more observed responses."
            )
        return
    # A shortcut for all but tiny studies: the subject who is followed longest has a partner.
    longest = y.follow_up.argmax()
    if (
        y.n_visits[longest]
        and np.sum((y.total > 0) & (y.follow_up >= y.time[y.offsets[longest]])) > 1
    ):
        return
    seen = np.flatnonzero(y.n_visits)
    first, end = y.time[y.offsets[seen]], y.follow_up[seen]
    has_events = y.total[seen] > 0
    onset = y.time[(y.count > 0) & (y.at_previous_visit(y.cumulative) == 0)]
    # Partners are first seen by the subject's exit, and still followed at its first event.
    partners = np.searchsorted(np.sort(first), np.sort(end[has_events]), side="right").sum()
    partners -= np.searchsorted(np.sort(end), np.sort(onset), side="left").sum()
    if partners <= len(onset):
        raise ValueError(
            "No two subjects can be compared: no events are seen while another subject is "
            "under observation. Ranking needs more subjects with events."
        )


def make_sweep(y: Panel | Response, weight: Floats) -> Sweep:
    """Build the weight that ranking one subject above another earns, for all pairs at once.

    It comes from the outcomes `y`, and is multiplied by both subjects' `weight`.
    """
    return _panel_sweep(y, weight) if isinstance(y, Panel) else _response_sweep(y, weight)


def _panel_sweep(panel: Panel, weight: Floats) -> Sweep:
    """The pair weights Y_ij = U_ij V_ij of panel counts.

    Over the time that both subjects are followed, U_ij is the sum of i's cumulative counts and V_ij
    is j's number of visits. The running total A holds U and B holds V, and a pair is counted when
    the first of its subjects leaves.
    """
    n, order = len(panel), panel.order
    leaving = np.argsort(panel.follow_up)
    exits = np.searchsorted(panel.time[order], panel.follow_up[leaving], side="right")
    exits += 2 * np.arange(n)
    size = len(order) + 2 * n
    subject, query = np.empty(size, dtype=np.intp), np.zeros(size, dtype=np.uint8)
    a, b = np.empty(size), np.empty(size)

    visit = np.ones(size, dtype=bool)
    visit[exits] = visit[exits + 1] = False
    subject[visit], a[visit], b[visit] = panel.subject[order], panel.cumulative[order], 1
    # The subject withdraws its own totals, and then meets all who remain.
    U, V = panel.by_subject(panel.cumulative)[leaving], panel.n_visits[leaving]
    subject[exits], a[exits], b[exits] = leaving, -U, -V
    subject[exits + 1], a[exits + 1], b[exits + 1], query[exits + 1] = leaving, U, V, 1
    scale = weight[subject]
    return Sweep(subject, subject, query, a * scale, b * scale, np.arange(n, dtype=np.intp), n)


def _response_sweep(response: Response, weight: Floats) -> Sweep:
    """The pair weights of a response: an observed value should rank below every larger one.

    The sweep runs from the largest response down.
    """
    n, observed = len(response), np.flatnonzero(response.observed)
    # The stable sort keeps queries first, so that equal responses form no pair.
    subject = np.concatenate([observed, np.arange(n, dtype=np.intp)])
    order = np.argsort(-response.value[subject], kind="stable")
    subject, query = subject[order], order < len(observed)
    scale = weight[subject]
    return Sweep(
        subject, subject, query.view(np.uint8), scale * ~query, scale * query, np.arange(n), n
    )
