"""Checks that groups of subjects can be compared."""

import numpy as np
from scipy.special import fdtrc

from .._cautions import Caution, WarningKind
from .._solvers.assumptions.drop_out import check_drop_out_is_alike
from .._solvers.assumptions.finding import cautions_of
from .._utils.arrays import sum_by
from .._utils.typing import Ints, LabelsLike, Records
from ..base import check_events
from ..data._faults import plain
from ..data._flat_table import Panel
from ..data._frames import index_of
from ..data._study import make_study
from ..data._weights_and_groups import check_groups
from ..data._y_intervals import with_fixed_covariates
from ..exceptions import AssumptionWarning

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


def grouped_study(X: LabelsLike, y: Records) -> tuple[Panel, Ints, np.ndarray]:
    """Read the data of a test of groups, and refuse groups that cannot be compared.

    Return the visits and counts as a `Panel`, each subject's group as a number from 0, and the
    groups' labels.
    """
    refusal = (
        "MeanFunctionTest needs one record for each subject, and y has the interval layout. "
        "PoissonLikelihoodRegressor takes that, and wald_test then compares the groups."
    )
    panel = with_fixed_covariates(y, index_of(X), refusal)
    group, labels = check_groups(X, len(panel), "X")
    names = labels.tolist()
    if len(labels) < 2:
        raise ValueError(f"There is only one group, {names}. Give subjects from two or more.")
    sizes = np.bincount(group)
    if sizes.min() < 2:
        raise ValueError(
            f"Group {names[sizes.argmin()]!r} has only one subject, so its variance cannot be "
            "estimated. Merge it with another group, or leave it out."
        )
    check_events(panel)
    seen = np.flatnonzero(panel.n_visits)
    first = np.full(len(labels), np.inf)
    last = np.zeros(len(labels))
    np.minimum.at(first, group[seen], panel.time[panel.offsets[seen]])
    np.maximum.at(last, group[seen], panel.last_visit[seen])
    if last.min() == 0:
        raise ValueError(f"Group {names[last.argmin()]!r} has no visits. Leave it out.")
    if first.max() > last.min():
        raise ValueError(
            f"The groups do not overlap in time: the visits of {names[last.argmin()]!r} end before "
            f"those of {names[first.argmax()]!r} begin. Check that times are measured from entry."
        )
    return panel, group, labels


def check_drop_out(panel: Panel, group: Ints, labels: np.ndarray) -> list[Caution]:
    """Warn if drop-out depends on the counts in ways that differ by group. No test allows that."""
    indicators = np.eye(len(labels))[group, 1:]
    names = tuple(map(str, labels[1:]))
    study = make_study(indicators, panel, np.ones(len(panel)), names, None, probability=False)
    return cautions_of(check_drop_out_is_alike(study))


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
