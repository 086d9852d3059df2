"""Tells which strata stand for types of event, of which a subject is at risk all at once."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._utils.typing import Ints
from ._flat_table import Panel
from .tables._interval_roles import CROSSED


@dataclass(frozen=True, eq=False)
class EventTypes:
    """A study's types of event: their `labels`, and the number of each run's type in `of_run`.

    A run is a stretch of one subject's follow-up with fixed covariates.
    """

    labels: list
    of_run: Ints

    @classmethod
    def of(cls, panel: Panel) -> "EventTypes | None":
        """The types of event in a study, or None if it has only one.

        Strata are types if some subject is in two of them at once. A subject who moves from one
        stratum to another does not make them so.
        """
        if panel.strata is None or not _overlap(panel, panel.owner):
            return None
        # A reader labels a stratum by its type, followed by any further label.
        first_parts = pd.Index([str(label).split(CROSSED)[0] for label in panel.strata])
        kind, labels = first_parts.factorize()
        of_run = kind[panel.stratum]
        if len(labels) < len(kind) and not _overlap(panel, panel.owner * len(labels) + of_run):
            return cls(labels.tolist(), of_run)
        return cls(panel.strata.tolist(), panel.stratum)


def _overlap(runs: Panel, label: Ints) -> bool:
    """Whether two stretches of follow-up that have the same `label` overlap in time.

    `label` has an entry for each stretch in `runs`, such as the number of its subject.
    """
    if runs.n_strata == 1:
        return False
    order = np.lexsort((runs.entry, label))
    starts_early = runs.entry[order][1:] < runs.last_visit[order][:-1]
    return bool((starts_early & (np.diff(label[order]) == 0)).any())
