"""A warning when X and y no longer list the same subjects in the same order.

They are matched by position, so sorting one alone gives a wrong fit that looks like any other. X's
index names the subject of each row, and in the interval layout so does y. With a record for each
subject, y has no ids. So a reader makes each record's times a view of one array, which remembers
the ids. `numpy.save` and pickle store only the views' values.
"""

import numpy as np
import pandas as pd

from .._cautions import WarningKind, warn
from .._kernels.records import identities
from .._utils.typing import Floats, Ints, Records
from ..exceptions import DataWarning
from ._faults import brief

# At most about this many doubtful records are traced to their subjects, since that is slow.
MOST_TRACED = 200

MISMATCHED_ROWS = WarningKind(
    "mismatched-rows",
    DataWarning,
    meaning="X and y list the subjects in different orders, as when only one of them was sorted. "
    "They are paired by position, so subjects get other subjects' covariates, and the answer is "
    "wrong.",
    finding="X and y no longer match: at position {position}, X has subject {subject_in_X!r} and "
    "y has subject {subject_in_y!r}.",
    cures=[
        "They are paired by position, so sort or select both alike, as in X.iloc[rows], y[rows].",
        "If you meant to mix them, use X.reset_index(drop=True).",
    ],
)


class VisitTimes(np.ndarray):
    """One array of all of a study's visit times, which remembers the subjects' ids.

    Subject ``ids[i]`` has the slice ``offsets[i]:offsets[i + 1]``. Each record of y holds a view of
    its slice, so it can be traced to its subject even after y is reordered.
    """

    ids: pd.Index | None = None
    offsets: Ints
    # The memory address of each subject's array of times, as the reader made it. Addresses can be
    # compared for all subjects at once.
    records: Ints

    def owner(self, record: Floats) -> int | None:
        """The position of the subject whose times are `record`.

        It is None if the record is empty, or is not a view of this array.
        """
        if _source(record) is not self or len(record) == 0:
            return None
        position = (record.ctypes.data - self.ctypes.data) // self.itemsize
        return int(np.searchsorted(self.offsets, position, side="right")) - 1


def copy_of_times(time: Floats) -> Floats:
    """A read-only copy of a study's visit times, to which the subjects' ids can be attached.

    It is a plain array, but it and its slices are views of a VisitTimes, which holds the ids.
    """
    source = VisitTimes(len(time))
    source[:] = time
    source.flags.writeable = False
    return source.view(np.ndarray)


def remember_ids(y: Records, ids: pd.Index, offsets: Ints) -> None:
    """Store the subjects' ids behind y's visit times, so a fit can tell if X or y was reordered.

    The times in y must be slices of an array from `copy_of_times`, cut at these `offsets`.
    """
    # Whole numbers without a name cannot be told from the row numbers of a reset index.
    if ids.name is None and ids.dtype.kind in "iu":
        return
    if (source := _source(y["time"][0])) is not None:
        source.ids = ids.copy()
        source.offsets = offsets
        source.records = _identities(y)


def warn_of_mismatched_records(y: Records, index: pd.Index | None) -> None:
    """Warn if y, with a record for each subject, is in another order than the `index` of X."""
    if index is None or len(index) != len(y) or len(y) == 0:
        return
    source = _source(y["time"][0])
    if source is None or source.ids is None or index.names != source.ids.names:
        return
    claimed = np.arange(len(y)) if index.equals(source.ids) else source.ids.get_indexer(index)
    if (claimed < 0).any():
        # The subjects have been given other ids.
        return
    doubtful = np.flatnonzero(source.records[claimed] != _identities(y))
    for row in doubtful[:: len(doubtful) // MOST_TRACED + 1]:
        owner = source.owner(y["time"][row])
        if owner is not None and owner != claimed[row]:
            _warn(row, index[row], source.ids[owner])
            return


def warn_of_mismatched_intervals(y: Records, index: pd.Index | None) -> None:
    """Warn if y, in the interval layout, is in another order than the `index` of X.

    The index is taken for the ids only if it has a name, and holds y's subjects rearranged.
    """
    if index is None or index.name is None or len(index) != len(y):
        return
    labels = np.asarray(index)
    subject = y["subject"]
    if labels.dtype.kind not in "iufO" or index.hasnans:
        return
    if not (differs := labels != subject).any():
        return
    codes, distinct = pd.factorize(np.concatenate([labels[differs], subject[differs]]))
    in_X, in_y = (np.bincount(half, minlength=len(distinct)) for half in np.split(codes, 2))
    if (in_X == in_y).all():
        row = differs.argmax()
        _warn(row, labels[row], subject[row])


def _source(record: object) -> VisitTimes | None:
    """The array of a whole study's visit times of which `record` is a view, or else None."""
    while isinstance(record, np.ndarray) and not isinstance(record, VisitTimes):
        record = record.base
    return record if isinstance(record, VisitTimes) else None


def _identities(y: Records) -> Ints:
    return identities(np.array(y["time"], dtype=object))


def _warn(row: np.intp, in_X: object, in_y: object) -> None:
    warn(MISMATCHED_ROWS(position=int(row), subject_in_X=brief(in_X), subject_in_y=brief(in_y)))
