"""The Study that a solver is given: checked covariates, outcomes, weights and clusters."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, Generic, TypeVar

import numpy as np

from .._cautions import Caution
from .._utils.arrays import distinct_rows, renumbered, safe_ratio, sum_by
from .._utils.messages import Either, Text, joined
from .._utils.typing import Flags, Floats, Ints, Records
from ._checks import Labels
from ._faults import brief
from ._flat_table import Panel, Response
from ._lifetimes import Lifetimes, has_terminal_events, with_unvisited
from ._merging import merged
from ._weights_and_groups import fractional_frequencies
from ._whitening import Whitening, whiten

Target = TypeVar("Target", Panel, Response)
_ROW_WEIGHTS_CURE = Text(
    "For weights that change with time, as in a marginal structural model, use "
    "{estimator:PoissonLikelihoodRegressor} with {argument:weight_type='probability'}."
)


@dataclass(frozen=True, eq=False)
class GivenRows:
    """The covariates and the weight of each of the user's rows, and the names of the covariates."""

    X: Floats
    weight: Floats
    names: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Study(Generic[Target]):
    """The checked data of one fit, without the subjects of weight 0.

    `X`, `weight`, `groups` and `level` have a row for each run of `y`, or for each numeric
    response. A run is a stretch of one subject's follow-up with fixed covariates. `names` are those
    of the columns of X. `groups` numbers the clusters and `level` the fixed effects, if there are
    any.
    """

    X: Floats
    y: Target
    weight: Floats
    names: tuple[str, ...]
    groups: Ints | None = None
    # Whether the weights are inverse probabilities, scaled to mean 1, and not frequencies.
    probability: bool = False
    # The user's own covariates, for a model that hands them to a learner untouched. X then has one
    # column, which holds each row's position in this table.
    table: Any = None
    # For fixed effects, the number of each row's level. Each level has a free factor of the rate.
    level: Ints | None = None
    # Whether a subject's weight changes with time, as in a marginal structural model.
    has_row_weights: bool = False
    # When the subjects were at risk of a terminal event, if any had one. It is never cut down, so
    # ask for `lives`.
    lifetimes: Lifetimes | None = None
    # The rows that the lifetimes refer to, with those of subjects who had no visit.
    given: GivenRows | None = None

    @cached_property
    def subject(self) -> Ints:
        """The number of each row's subject, who has several rows if its covariates change.

        A gap in follow-up, another stratum or a change of exposure also starts a new row.
        """
        if isinstance(self.y, Panel) and not self.y.is_plain:
            return renumbered(self.y.owner)
        return np.arange(len(self.weight), dtype=np.intp)

    @cached_property
    def subject_row(self) -> Ints:
        """The position of one row of each subject: the earliest, if weights change with time."""
        row = np.empty(self.subject.max() + 1, dtype=np.intp)
        if self.has_row_weights and isinstance(self.y, Panel):
            latest_first = np.argsort(-self.y.entry, kind="stable")
            row[self.subject[latest_first]] = latest_first
        else:
            row[self.subject] = np.arange(len(self.subject))
        return row

    @cached_property
    def lives(self: "Study[Panel]") -> Lifetimes | None:
        """The lifetimes of the study's subjects, whose `owner` is numbered as `subject` is."""
        if self.lifetimes is None:
            return None
        number = np.full(self.lifetimes.owner[-1] + 1, -1)
        number[self.y.owner] = self.subject
        owner = number[self.lifetimes.owner]
        lives = replace(self.lifetimes, owner=owner)
        return lives if owner.min() >= 0 else lives.select(owner >= 0)

    @property
    def stratum(self) -> Ints:
        return self.y.stratum if isinstance(self.y, Panel) else np.zeros(len(self.y), np.intp)

    @cached_property
    def subject_weight(self) -> Floats:
        return self.weight[self.subject_row]

    @property
    def last_visit(self: "Study[Panel]") -> Floats:
        """The time of each subject's last visit, over all of its rows and strata."""
        if self.y.is_plain:
            return self.y.last_visit
        last = np.zeros(len(self.subject_row))
        np.maximum.at(last, self.subject, self.y.last_visit)
        return last

    def by_subject(self, values: Floats) -> Floats:
        """Each subject's total of values that are given for each row."""
        if isinstance(self.y, Panel) and not self.y.is_plain:
            return sum_by(self.subject, values, len(self.subject_row))
        return values

    @property
    def copies(self) -> Floats:
        """For each subject, how many identical subjects it stands for: its frequency weight.

        The number is at least 1, and is always 1 with probability weights.
        """
        weight = self.subject_weight
        return np.ones(len(weight)) if self.probability else np.maximum(weight, 1)

    @cached_property
    def units(self) -> tuple[Ints, Floats]:
        """Number the independent units, which are the clusters if there are any, or the subjects.

        Return the unit of each row, and for each unit the number of identical copies that it stands
        for under frequency weights. A cluster stands for one.
        """
        if self.groups is None:
            return self.subject, self.copies
        return self.groups, np.ones(self.groups.max() + 1)

    def by_unit(self, values: Floats) -> Floats:
        """Total these values, one for each row, by cluster or, without clusters, by subject."""
        if self.groups is None:
            return self.by_subject(values)
        return sum_by(self.groups, values, self.groups.max() + 1)

    @property
    def size(self) -> float:
        """The sample size: the subjects' total weight, or their number if that is greater."""
        return max(float(self.subject_weight.sum()), len(self.subject_weight))

    @cached_property
    def is_within_subjects(self) -> bool:
        """Whether there are fixed effects, and no two subjects share one."""
        if self.level is None:
            return False
        owner = np.empty(self.level.max() + 1, dtype=np.intp)
        owner[self.level] = self.subject
        return bool((owner[self.level] == self.subject).all())

    def level_ratio(self: "Study[Panel]", mean: Floats) -> Floats:
        """Each row's estimated fixed effect: observed over expected events in the row's level.

        A level is a group, such as a clinic, that shares a fixed effect. `mean` has each row's
        expected count without that effect, and both totals are weighted.
        """
        assert self.level is not None
        observed = np.bincount(self.level, self.weight * self.y.total)
        return safe_ratio(observed, np.bincount(self.level, self.weight * mean))[self.level]

    def weight_cautions(self) -> list[Caution]:
        """The warnings about the weights that should come with any standard error or test."""
        return [] if self.probability else fractional_frequencies(self.weight)

    def reweighted(self, weight: Floats) -> "Study[Target]":
        """The study with these weights for its rows, and without the rows that get 0."""
        if (keep := weight > 0).all():
            return replace(self, weight=weight)
        return replace(
            self,
            X=self.X[keep],
            y=self.y.select(keep),
            weight=weight[keep],
            groups=None if self.groups is None else self.groups[keep],
            level=None if self.level is None else self.level[keep],
        )

    def with_target(self, y: Target) -> "Study[Target]":
        """The study with another y for the same rows. It shares this one's whitened covariates."""
        other = replace(self, y=y)
        vars(other)["whitening"] = self.whitening
        return other

    def without_covariates(self) -> "Study[Target]":
        return self._with_columns(np.zeros(self.X.shape[1], dtype=bool))

    def with_columns(self, kept: Flags) -> "Study[Target]":
        return self if kept.all() else self._with_columns(kept)

    def _with_columns(self, kept: Flags) -> "Study[Target]":
        names, lifetimes = tuple(compress(self.names, kept)), self.lifetimes
        if lifetimes is not None and lifetimes.X.size:
            lifetimes = replace(lifetimes, X=lifetimes.X[:, kept])
        return replace(self, X=self.X[:, kept], names=names, lifetimes=lifetimes)

    def canonical(self: "Study[Panel]") -> "Study[Panel]":
        """The study with identical subjects merged, in an order that does not depend on the user's.

        A solver that climbs a step function then takes the same path, to the last bit, however the
        rows were sorted.
        """
        rows, place = distinct_rows(np.column_stack([self.y.record_ranks(), self.X]))
        return Study(
            self.X[rows], self.y.take(rows), sum_by(place, self.weight, len(rows)), self.names
        )

    def named(self, columns: Flags) -> list[str]:
        """The names of the covariates that `columns` marks."""
        return list(compress(self.names, columns))

    @cached_property
    def whitening(self) -> Whitening:
        return whiten(self.X, self.weight, self.names)


def make_study(
    X: Floats,
    y: Target,
    weight: Floats,
    names: tuple[str, ...],
    groups: Ints | None,
    probability: bool,
    takes_row_weights: bool = False,
    records: Records | None = None,
    models_terminal_event: bool = False,
) -> Study[Target]:
    """Build a study from arrays that have an entry for each of the user's rows.

    Rows of weight 0 are left out, and a subject's consecutive rows are joined where nothing changes
    between them. The weights are inverse probabilities if `probability` is true. They may then
    change within a subject, if the model `takes_row_weights`.

    The user's y, given as `records`, supplies the lifetimes. For a fit that `models_terminal_event`
    they have covariates, and the study keeps the subjects of the interval layout without a visit.
    """
    has_row_weights, lifetimes, given = False, None, None
    if isinstance(y, Panel):
        has_row_weights = _check_row_weights(y, weight, takes_row_weights and probability)
        if groups is not None:
            _check_one_per_subject(y, groups, "groups")
        y = merged(y, np.column_stack([X, weight]) if has_row_weights else X)
        if records is not None and has_terminal_events(records):
            lifetimes = Lifetimes.of(records, y)
            # A last column of labels to absorb has no name among the covariates.
            given = GivenRows(X[:, : len(names)], weight, names)
            if models_terminal_event:
                lifetimes, y = lifetimes.with_covariates(X), with_unvisited(y, records)
        if "row" in y.given:
            X = X.take(y.row, axis=0)
            weight = weight[y.row]
            groups = None if groups is None else groups[y.row]
    study = Study(
        X,
        y,
        weight,
        names,
        groups,
        probability,
        has_row_weights=has_row_weights,
        lifetimes=lifetimes,
        given=given,
    )
    study = study.reweighted(weight)
    if study.groups is not None:
        labels, groups = np.unique(study.groups, return_inverse=True)
        # If each cluster has one subject, the study is treated as having no clusters.
        study = replace(study, groups=groups if len(labels) < len(study.subject_row) else None)
    if probability:
        study = replace(study, weight=study.weight / study.subject_weight.mean())
    return study


def _check_one_per_subject(rows: Panel, values: np.ndarray, name: str, *cures: str) -> None:
    """Refuse the `values` of the argument `name` if they differ among the rows of a subject."""
    if rows.has_one_run_each or not (varies := rows.varies(values)).any():
        return
    template = Either(
        "Subject {subject!r} has several values in column {name!r}.",
        "Subject {subject!r} has several values in the column of {argument:{name}}.",
    )
    finding = Text(template, subject=brief(rows.subject_ids[int(varies.argmax())]), name=name)
    raise ValueError(joined([finding, "It must be the same on all of a subject's rows.", *cures]))


def _check_row_weights(rows: Panel, weight: Floats, are_allowed: bool) -> bool:
    """Tell whether any subject's weight changes with time.

    A change is refused unless such weights `are_allowed` and it happens at a visit.
    """
    if not are_allowed:
        _check_one_per_subject(rows, weight, "sample_weight", _ROW_WEIGHTS_CURE)
        return False
    if not rows.varies(weight).any():
        return False
    is_parted = ~rows.is_visit[:-1] & (np.diff(weight[rows.row]) != 0) & (np.diff(rows.series) == 0)
    if is_parted.any():
        cure = "One count has one weight, so give the rows that a visit reports the same one."
        problem = "a change between two visits"
        Labels(rows.ids).refuse(rows.owner[is_parted.argmax()], "sample_weight", problem, cure)
    return True
