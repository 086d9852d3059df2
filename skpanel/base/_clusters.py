"""The clusters of a fit's subjects, which the forecast of a total needs again."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._utils.typing import Ints
from ..data._flat_table import Panel
from ..data._study import Study


@dataclass(frozen=True, eq=False)
class Clusters:
    """The cluster of each subject in a fit."""

    # The subjects' ids, or None if they had only positions.
    ids: np.ndarray | None
    # The number of each subject's cluster, or −1 for a subject that was left out of the fit.
    number: Ints

    @classmethod
    def of_study(cls, study: Study[Panel], index: pd.Index | None, n_rows: int) -> "Clusters":
        """Record the cluster of each subject in a study that was given clusters.

        `index` and `n_rows` are the pandas index and the length of the user's X. They supply the
        subjects' ids and their number if y has no ids.
        """
        assert study.groups is not None
        ids = study.y.with_ids(index).ids
        number = np.full(n_rows if ids is None else len(ids), -1, dtype=np.intp)
        number[study.y.owner] = study.groups
        return cls(ids.to_numpy() if ids is not None and ids.is_unique else None, number)

    def of(self, ids: pd.Index | None, n_subjects: int) -> Ints | None:
        """The clusters of these subjects, numbered from 0, or None if none of them was in the fit.

        Subjects are matched by their `ids` or, failing that, by position. A new subject is a
        cluster of its own.
        """
        if self.ids is not None and ids is not None:
            place = pd.Index(self.ids).get_indexer(ids)
            number = np.where(place < 0, -1, self.number[place])
        elif n_subjects == len(self.number):
            number = self.number
        else:
            return None
        if (number < 0).all():
            return None
        own = -1 - np.arange(n_subjects)
        return np.unique(np.where(number < 0, own, number), return_inverse=True)[1]
