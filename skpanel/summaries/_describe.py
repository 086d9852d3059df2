"""The table that describes a study's subjects, events and covariates, like a paper's Table 1."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._cautions import WarningKind, warn
from .._utils.arrays import safe_ratio, sum_by, weighted_median
from .._utils.docs import documented
from .._utils.params import check_choice
from .._utils.typing import (
    CovariatesLike,
    Flags,
    Floats,
    Ints,
    LabelsLike,
    Records,
    WeightsLike,
)
from ..data._flat_table import Panel
from ..data._flatten_intervals import in_order
from ..data._frames import check_aligned, index_of, no_such_column, to_pandas
from ..data._lifetimes import has_terminal_events
from ..data._weights_and_groups import check_groups, check_weights
from ..data._y_intervals import as_either
from ..exceptions import (
    DataWarning,
)
from ..formula import levels_of

MOST_LEVELS = 30

GROUP_CHANGES_BETWEEN_VISITS = WarningKind(
    "group-changes-between-visits",
    DataWarning,
    meaning="Some subjects change group between two visits, so it is not known in which group the "
    "events of the later visit happened. The description shares them out by time, which pulls the "
    "groups' rates towards each other.",
    finding="The group changes between visits, so their events are shared out by time, which makes "
    "the groups' rates look more alike than they are.",
    cures=["Fit a model to get the ratio of the rates."],
)


@documented
def describe(
    X: CovariatesLike | None,
    y: Records,
    by: str | LabelsLike | None = None,
    *,
    sample_weight: WeightsLike | None = None,
    weight_type: str = "frequency",
) -> pd.DataFrame:
    """Describe a study: its size, its events and its covariates, for each group and for all.

    Parameters
    ----------
    X : DataFrame, array-like or None
        Covariates, which may hold text and missing values.
    {either_y}
    by : str or array-like, optional
        The column that defines the groups, or a label for each row.
    sample_weight : array-like, optional
        A weight for each row, the same on all of a subject's. Every figure is weighted.
    weight_type : {"frequency", "probability"}, default="frequency"
        Probability weights are scaled so that they total the number of subjects.

    Returns
    -------
    table : DataFrame
        A column for each group, and ``"all"``. ``follow_up`` is the total time, ``event_rate`` is
        per unit of counted time and exposure, and ``dispersion`` is 1 if all subjects share one
        Poisson rate; that of a cost is in the cost's unit. A numeric covariate has its mean and
        standard deviation, at each subject's first row. A category has the number of subjects who
        are ever at each level. An exact row is no visit.

        ``terminal_events`` counts the deaths, including any before a first visit, and ``follow_up``
        is the time alive. If there are deaths, two last rows have ``terminal_event_share``, their
        share of the subjects, and ``terminal_event_rate``, their number per unit of ``follow_up``.
        A subject who changes group has its death in the group that it was then in.

    Examples
    --------
    >>> import skpanel as sp
    >>> X, y = sp.datasets.load_epilepsy()
    >>> sp.describe(X[["progabide", "age"]], y, by="progabide").round(1)
                              0       1     all
    subjects               28.0    31.0    59.0
    visits                112.0   124.0   236.0
    events                961.0   987.0  1948.0
    follow_up             224.0   248.0   472.0
    event_rate              4.3     4.0     4.1
    subjects_with_events   28.0    30.0    58.0
    terminal_events         0.0     0.0     0.0
    median_visits           4.0     4.0     4.0
    median_follow_up        8.0     8.0     8.0
    dispersion             35.7    91.2    62.8
    age, mean              29.0    27.7    28.3
    age, sd                 6.0     6.6     6.3
    """
    counted, has_deaths = as_either(y, index_of(X)), has_terminal_events(y)
    keeps_all = has_deaths and len(counted) < len(y)
    panel = _with_uncounted(counted, y) if keeps_all else counted
    table = to_pandas(np.empty((len(y), 0)) if X is None else X)
    if len(table) != len(y):
        raise ValueError(f"X has {len(table)} rows but y has {len(y)}. Give one for each record.")
    if isinstance(by, str):
        if by not in table:
            raise no_such_column(by, list(table))
        by, table = table[by], table.drop(columns=by)
    row = panel.row
    weight = _weights(panel, check_weights(sample_weight, len(y), index_of(X)), row, weight_type)
    counts = weight[row] > 0
    groups, spread = {}, panel
    if by is not None:
        check_aligned(by, index_of(X), "by")
        group, labels = check_groups(by, len(y), str(getattr(by, "name", None) or "by"))
        if "all" in (names := labels.tolist()):
            raise ValueError("A group is called 'all', which is the last column's name. Rename it.")
        if counted.parts_visits(group[counted.row]):
            warn(GROUP_CHANGES_BETWEEN_VISITS())
            spread = replace(counted, count=counted.spread_count)
            spread = _with_uncounted(spread, y) if keeps_all else spread
        groups = {label: counts & (group[row] == k) for k, label in enumerate(names)}
        groups = {label: rows for label, rows in groups.items() if rows.any()}
    columns = {}
    for label, rows in (groups | {"all": counts}).items():
        first = row[rows][_first_runs(panel, rows)]
        events = _events(spread if label in groups else panel, rows, weight[row])
        covariates = _covariates(table, weight, first, row[rows], panel.owner[rows])
        columns[label] = events | covariates | (_mortality(events) if has_deaths else {})
    return pd.DataFrame(columns, dtype=float)


def _with_uncounted(counted: Panel, y: Records) -> Panel:
    """A run for every record of the interval layout, with the counts and visits of `counted`.

    That adds the time alive after a subject's last visit, and the subjects without any visit.
    """
    rows = in_order(y)
    count, is_visit = np.zeros(len(y)), np.zeros(len(y), dtype=bool)
    count[counted.row], is_visit[counted.row] = counted.count, counted.is_visit & ~counted.is_exact
    return rows.with_columns(count=count[rows.row], is_visit=is_visit[rows.row])


def _mortality(events: dict[str, float]) -> dict[str, float]:
    """The figures on terminal events that follow from a group's others."""
    deaths, time = events["terminal_events"], events["follow_up"]
    return {
        "terminal_event_share": deaths / events["subjects"],
        "terminal_event_rate": deaths / time if time > 0 else np.nan,
    }


def _weights(panel: Panel, weight: Floats, row: Ints, weight_type: str) -> Floats:
    """The weight of each row of X. Probability weights are scaled to average 1 by subject."""
    check_choice("weight_type", weight_type, ("frequency", "probability"))
    panel.check_constant(weight, "sample_weight")
    if weight_type == "frequency":
        return weight
    of_subjects = weight[row][np.unique(panel.owner, return_index=True)[1]]
    return weight / of_subjects[of_subjects > 0].mean()


def _first_runs(panel: Panel, rows: Flags) -> Ints:
    """The position of each subject's earliest run, among the runs that `rows` marks.

    A run is a subject's consecutive intervals that share one row of X.
    """
    order = np.argsort(panel.entry[rows], kind="stable")
    return order[np.unique(panel.owner[rows][order], return_index=True)[1]]


def _events(panel: Panel, rows: Flags, run_weight: Floats) -> dict[str, float]:
    """The figures on subjects, visits, events and follow-up that `describe` gives for one group.

    `rows` marks the group's runs in `panel`. A run is a subject's consecutive intervals that share
    one row of X.
    """
    part = panel.select(rows)
    _, first, owner = np.unique(part.owner, return_index=True, return_inverse=True)
    weight = run_weight[rows][first]

    def total(of_subjects: np.ndarray) -> float:
        return float(weight @ of_subjects)

    events = np.bincount(owner, part.total)
    follow_up, watched = times_of(part, owner)
    # Several types of event share their visits.
    ends = pd.DataFrame({"owner": owner[part.subject], "time": part.time})
    seen = ends[part.is_visit & ~part.is_exact]
    visits = np.bincount(seen.drop_duplicates()["owner"], minlength=len(events))
    rate = total(events) / total(watched) if watched.any() else np.nan
    on = watched > 0
    expected = rate * watched[on]
    pearson = weight[on] @ ((events[on] - expected) ** 2 / expected) if rate > 0 else np.nan
    return {
        "subjects": weight.sum(),
        "visits": total(visits),
        "events": total(events),
        "follow_up": total(follow_up),
        "event_rate": rate,
        "subjects_with_events": weight[events > 0].sum(),
        "terminal_events": weight[np.bincount(owner, part.terminal) > 0].sum(),
        "median_visits": weighted_median(visits.astype(float), weight),
        "median_follow_up": weighted_median(follow_up.astype(float), weight),
        "dispersion": _per_degree(float(pearson), weight[on]),
    }


def times_of(panel: Panel, owner: Ints) -> tuple[Floats, Floats]:
    """Each subject's length of follow-up, and its observed time at risk multiplied by its exposure.

    `owner` numbers the subject of each of the panel's runs of consecutive intervals. Time that
    several types of event share is counted once.
    """
    spans = pd.DataFrame({"owner": owner, "entry": panel.entry, "end": panel.follow_up})
    spans = spans.sort_values(["owner", "entry"])
    covered = spans.groupby("owner")["end"].cummax().groupby(spans["owner"]).shift(fill_value=0)
    uncovered = (spans["end"] - np.maximum(spans["entry"], covered)).clip(0)
    follow_up = sum_by(spans["owner"].to_numpy(), uncovered.to_numpy(), 0)
    length = sum_by(owner, panel.follow_up - panel.entry, 0)
    return follow_up, sum_by(owner, panel.watched, 0) * safe_ratio(follow_up, length, otherwise=1)


def _per_degree(squares: float, weight: Floats) -> float:
    """A weighted sum of squares divided by its degrees of freedom, or NaN if it has none."""
    return squares / (weight.sum() - 1) if weight.sum() > 1 else np.nan


def _covariates(
    table: pd.DataFrame, weight: Floats, first: Ints, rows: Ints, owner: Ints
) -> dict[str, float]:
    """The covariates' means, standard deviations and counts that `describe` gives for one group.

    `rows` are the group's rows of X, and `owner` has the subject of each. `first` holds the
    earliest row of each subject.
    """
    found = {}
    for name, everyone in table.items():
        column = everyone.iloc[first]
        is_known = column.notna().to_numpy()
        if everyone.dtype.kind in "biuf":
            values, known = column[is_known].to_numpy(float), weight[first][is_known]
            mean = np.average(values, weights=known) if len(values) else np.nan
            found[f"{name}, mean"] = mean
            if not everyone.dropna().isin([0, 1]).all():
                found[f"{name}, sd"] = np.sqrt(_per_degree(known @ (values - mean) ** 2, known))
        elif len(levels := levels_of(everyone)) <= MOST_LEVELS:
            for level in levels:
                has_it = everyone.iloc[rows].isin([level]).to_numpy()
                one_each = np.unique(owner[has_it], return_index=True)[1]
                found[f"{name}[{level}]"] = weight[rows[has_it][one_each]].sum()
        else:
            found[f"{name}, levels"] = column.nunique()
        if everyone.isna().any():
            found[f"{name}, missing"] = weight[first][~is_known].sum()
    return found
