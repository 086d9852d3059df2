"""The groups of a study, and checks that they can be compared."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import fdtrc

from .._cautions import Caution, WarningKind
from .._solvers.assumptions import drop_out
from .._solvers.assumptions.counts import new_counts
from .._solvers.assumptions.deaths import FOR_GROUPS, check_deaths, check_deaths_by_totals
from .._solvers.assumptions.feedback import check_feedback
from .._solvers.assumptions.finding import cautions_of
from .._solvers.assumptions.frailty_fit import MAX_ITER, TOL
from .._solvers.curves import MeanCurve
from .._solvers.likelihood.climb import maximise
from .._solvers.likelihood.factors.none import NoFactor
from .._solvers.likelihood.poisson import Problem
from .._utils.arrays import renumbered, sum_by
from .._utils.messages import Either, Text
from .._utils.typing import Floats, Ints, LabelsLike, Records
from ..base import check_events
from ..data._faults import brief, plain
from ..data._flat_table import Panel
from ..data._frames import index_of, name_of
from ..data._lifetimes import Lifetimes, has_terminal_events
from ..data._merging import merged
from ..data._study import GivenRows, Study
from ..data._weights_and_groups import check_groups
from ..data._y_intervals import as_either
from ..exceptions import AssumptionWarning
from ._steps import step_baseline

UNEQUAL_VISITS = WarningKind(
    "unequal-visits",
    AssumptionWarning,
    meaning="The tests of Park, Sun and Zhao and of Sun and Fang assume that all groups are "
    "visited alike. Here the groups differ in how often or how long they are seen, which these "
    "tests can mistake for a difference in their counts.",
    finding="The groups' visit schedules differ: the {feature} averages {least:.3g} in group "
    "{lowest!r} and {most:.3g} in group {highest!r}. The test assumes that they do not differ, so "
    "its p-value may mislead.",
    cures=["Use {argument:method='likelihood'}, which allows for different schedules."],
)


@dataclass(frozen=True, eq=False)
class GroupedStudy:
    """The data of a test of groups.

    `of_run` has the group of each run of the panel, as a position among the `labels`, and `of_row`
    that of each of the user's rows. A run is a stretch of one subject's follow-up in one group.
    """

    panel: Panel
    of_run: Ints
    of_row: Ints
    labels: np.ndarray
    # What the user calls the column of groups.
    name: str
    # When the subjects were at risk of a terminal event, if any had one.
    lifetimes: Lifetimes | None = None

    @cached_property
    def subject(self) -> Ints:
        """The number of each run's subject."""
        return renumbered(self.panel.owner)

    @cached_property
    def of_subject(self) -> Ints | None:
        """Each subject's group, or None if some subject is in more than one."""
        group = np.empty(self.subject.max() + 1, dtype=np.intp)
        group[self.subject] = self.of_run
        return group if (group[self.subject] == self.of_run).all() else None

    def sizes(self, with_events: bool = False) -> Ints:
        """The number of subjects who are ever in each group, or who have events while in it."""
        k = len(self.labels)
        pairs = self.subject * k + self.of_run
        pairs = pairs[self.panel.total > 0] if with_events else pairs
        return np.bincount(np.flatnonzero(np.bincount(pairs)) % k, minlength=k)

    def with_indicators(self, names: list[str]) -> Study[Panel]:
        """A study whose covariates, with these `names`, mark each group but the first."""
        coded = np.eye(len(self.labels))[:, 1:]
        study = Study(coded[self.of_run], self.panel, np.ones(len(self.panel)), tuple(names))
        if self.lifetimes is None:
            return study
        given = GivenRows(coded[self.of_row], np.ones(len(self.of_row)), study.names)
        return replace(study, lifetimes=self.lifetimes, given=given)


def grouped_study(X: LabelsLike, y: Records) -> GroupedStudy:
    """Read the data of a test of groups, and refuse groups that cannot be compared."""
    rows = as_either(y, index_of(X))
    if (shape := np.shape(cast(ArrayLike, X))) not in ((len(y),), (len(y), 1)):
        raise ValueError(
            f"X has shape {shape}. Give {len(y)} labels, one for each record of y, such as the "
            "column of X that was read with it."
        )
    group, labels = check_groups(X, len(y), "X")
    names = labels.tolist()
    if len(labels) < 2:
        raise ValueError(f"There is only one group, {names}. Give subjects from two or more.")
    panel = merged(rows, group[:, None].astype(float))
    lives = Lifetimes.of(y, panel) if has_terminal_events(y) else None
    study = GroupedStudy(panel, group[panel.row], group, labels, str(name_of(X) or "group"), lives)
    sizes = study.sizes()
    if sizes.min() == 0:
        raise ValueError(f"Group {names[sizes.argmin()]!r} has no time at risk. Leave it out.")
    if sizes.min() < 2:
        raise ValueError(
            f"Group {names[sizes.argmin()]!r} has only one subject, so its variance cannot be "
            "estimated. Merge it with another group, or leave it out."
        )
    check_events(panel)
    if panel.is_plain:
        _check_visits_overlap(panel, study.of_run, names)
    else:
        _check_changes_at_visits(panel, study.of_run)
        _check_at_risk_together(panel, study.of_run, names)
    return study


def _check_visits_overlap(panel: Panel, group: Ints, names: list) -> None:
    seen = np.flatnonzero(panel.n_visits)
    first = np.full(len(names), np.inf)
    last = np.zeros(len(names))
    np.minimum.at(first, group[seen], panel.time[panel.offsets[seen]])
    np.maximum.at(last, group[seen], panel.last_visit[seen])
    if last.min() == 0:
        raise ValueError(f"Group {names[last.argmin()]!r} has no visits. Leave it out.")
    if first.max() > last.min():
        raise ValueError(
            f"The groups do not overlap in time: the visits of {names[last.argmin()]!r} end before "
            f"those of {names[first.argmax()]!r} begin. Check that times are measured from entry."
        )


def _check_changes_at_visits(panel: Panel, group: Ints) -> None:
    """Refuse a subject whose group changes between two visits, so that one count spans both."""
    is_parted = ~panel.is_visit[:-1] & (np.diff(group[panel.subject]) != 0)
    if is_parted.any():
        k = is_parted.argmax()
        cure = Either(
            "Fit PoissonLikelihoodRegressor(baseline='spline') with the group as a covariate.",
            "Use `skpanel fit --model poisson-likelihood --param baseline=spline`, with the group "
            "as a covariate.",
        )
        template = (
            "Subject {subject!r} changes its group at time {time:g}, between two visits, so its "
            "next count belongs to neither group alone. {cure}"
        )
        subject = brief(panel.subject_ids[int(panel.owner[panel.subject[k]])])
        raise ValueError(Text(template, subject=subject, time=panel.time[k], cure=Text(cure)))


def _check_at_risk_together(panel: Panel, group: Ints, names: list) -> None:
    """Refuse a group that never shares a time at risk, within a stratum, with another."""
    # A complex number holds the pair of a stratum and a time, and sorts in that order.
    ends = np.tile(panel.stratum, 2) + 1j * np.append(panel.entry, panel.last_visit)
    times, place = np.unique(ends, return_inverse=True)
    steps = np.repeat([1.0, -1.0], len(panel))
    everyone = np.cumsum(sum_by(place, steps, len(times)))
    for k, name in enumerate(names):
        own = np.cumsum(sum_by(place, steps * np.tile(group == k, 2), len(times)))
        if ((own > 0) & (everyone > own)).any():
            continue
        if panel.n_strata > 1:
            raise ValueError(
                f"Group {name!r} never shares a stratum with another group at the same time, and "
                "groups are compared only within a stratum. If the strata are the groups, read the "
                "data without strata."
            )
        raise ValueError(
            f"The groups do not overlap in time: {name!r} is never at risk when another group is, "
            "so its effect cannot be told from that of time. Check that times are measured from "
            "entry."
        )


def check_drop_out(study: GroupedStudy) -> list[Caution]:
    """Warn if drop-out, death or a change of group follows the counts and misleads the test."""
    names = [f"{study.name}[{label}]" for label in study.labels[1:]]
    if study.panel.is_plain:
        indicated = study.with_indicators([str(label) for label in study.labels[1:]])
        deaths = check_deaths_by_totals(study.with_indicators(names), cures=[FOR_GROUPS])
        return cautions_of(drop_out.check_drop_out_is_alike(indicated) + deaths)
    # The checks need a fit with a ratio for each group, and a group without events has none.
    if not study.sizes(with_events=True).all():
        return []
    indicated = study.with_indicators(names)
    baseline = partial(step_baseline, study.panel, indicated.weight, TOL / 10, is_free=True)
    problem = Problem.of(indicated, baseline())
    fit = maximise(problem, NoFactor.guess(problem), TOL, MAX_ITER)
    if fit.failure():
        return []
    coef: Floats = indicated.whitening.to_raw @ fit.maximum.point
    curve = MeanCurve(fit.baseline.curve(), coef, indicated.whitening.centre)
    counts = partial(new_counts, indicated, curve)
    return cautions_of(
        drop_out.check_drop_out(indicated, counts, coef, baseline)
        + check_feedback(indicated, curve, baseline)
        + check_deaths(indicated, counts, [FOR_GROUPS])
    )


def check_schedules(panel: Panel, group: Ints, labels: np.ndarray) -> list[Caution]:
    """Warn if the groups differ in their numbers of visits, last visits or early visits.

    Each of those gets an analysis of variance. The groups must explain over 1% of its variance,
    with a p-value below 0.0005.
    """
    n, k = len(panel), len(labels)
    middle = panel.time[panel.order[(len(panel.time) - 1) // 2]]
    features = {
        "number of visits": panel.n_visits.astype(float),
        "time of the last visit": panel.last_visit,
        "number of early visits": panel.by_subject((panel.time <= middle).astype(float)),
    }
    for name, values in features.items():
        if values.min() == values.max():
            continue
        means = sum_by(group, values, k) / np.bincount(group)
        share = min(np.var(means[group]) / np.var(values), 1 - 1e-12)
        if share > 0.01 and fdtrc(k - 1, n - k, share / (1 - share) * (n - k) / (k - 1)) < 5e-4:
            caution = UNEQUAL_VISITS(
                feature=name,
                least=float(means.min()),
                lowest=plain(labels[means.argmin()]),
                most=float(means.max()),
                highest=plain(labels[means.argmax()]),
            )
            return [caution]
    return []
