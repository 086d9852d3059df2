"""Cross-validation that keeps each subject's rows together."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from ._utils.parallel import as_generator
from ._utils.params import check_count, check_flag
from ._utils.typing import CovariatesLike, Flags, Ints, LabelsLike, Records, Seed
from .data._frames import index_of
from .data._weights_and_groups import check_groups, number_clusters
from .data._y_intervals import as_either, subject_of_rows

__all__: list[str] = []


class PanelKFold(BaseCrossValidator):
    """Split a study into folds by subject, each with a similar share of subjects with events.

    Use it in place of ``StratifiedKFold``, which cannot read a panel target, and of ``GroupKFold``.
    It takes y in either layout, and keeps each subject's rows together without `groups`. If it is
    given `groups`, it keeps each of those clusters together.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds.
    shuffle : bool, default=True
        Whether to deal the subjects out in random order.
    random_state : int, RandomState or Generator, optional
        The seed of that order.

    Examples
    --------
    >>> from skpanel import PanelKFold, make_intervals
    >>> y = make_intervals(list("aabcd"), [0, 1, 0, 0, 0], [1, 2, 1, 1, 1], [0, 3, 1, 0, 0])
    >>> [test.tolist() for _, test in PanelKFold(2, shuffle=False).split(None, y)]
    [[0, 1, 3], [2, 4]]
    """

    __metadata_request__split: ClassVar = {"groups": True}

    def __init__(
        self, n_splits: int = 5, *, shuffle: bool = True, random_state: Seed = None
    ) -> None:
        check_count("n_splits", n_splits, 2)
        check_flag("shuffle", shuffle)
        if random_state is not None and not shuffle:
            raise ValueError("random_state has no effect without shuffle=True. Omit it.")
        self.n_splits = n_splits
        self.shuffle = shuffle
        self.random_state = random_state

    def get_n_splits(self, X: object = None, y: object = None, groups: object = None) -> int:
        """Give the number of folds."""
        return self.n_splits

    def split(
        self, X: CovariatesLike | None, y: Records | None = None, groups: LabelsLike | None = None
    ) -> Iterator[tuple[Ints, Ints]]:
        """Yield the positions of each training set and test set, for this X and panel target y."""
        panel = as_either(y)
        assert y is not None  # as_either has refused that
        n = len(y)
        unit, _ = check_groups(subject_of_rows(y), n)
        events = np.zeros(n)
        events[panel.row] = panel.total
        clusters = number_clusters(groups, n, index_of(X))
        if clusters is not None:
            if len(np.unique(unit * n + clusters)) > unit.max() + 1:
                raise ValueError("groups parts a subject's rows. Give each subject one cluster.")
            unit = clusters
        n_units = unit.max(initial=-1) + 1
        if n_units < self.n_splits:
            raise ValueError(
                f"{n_units} subjects are too few for {self.n_splits} folds. Use fewer."
            )
        rng = as_generator(self.random_state) if self.shuffle else None
        fold = deal(np.bincount(unit, events) > 0, self.n_splits, rng)[unit]
        for k in range(self.n_splits):
            yield np.flatnonzero(fold != k), np.flatnonzero(fold == k)


def deal(has_events: Flags, n_folds: int, rng: np.random.Generator | None) -> Ints:
    """Give each subject or cluster a fold, by dealing them out in turn, those with events first."""
    order = np.arange(len(has_events)) if rng is None else rng.permutation(len(has_events))
    order = order[np.argsort(~has_events[order], kind="stable")]
    return np.argsort(order) % n_folds
